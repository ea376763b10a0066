"""An independence proposal: every walker's next point is drawn from one distribution.

Parameters are drawn one after another, each cut to its prior's range, with a centre and
width that are polynomials in those drawn before. That follows curved ridges, leans on bounds, and
wastes no draw outside them. Its density is known exactly, so the Metropolis-Hastings factor makes
the move exact however poor the fit.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.run import LogUniform, Prior


class Coordinates:
    """Points are by [point, parameter]."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._logged = np.flatnonzero([isinstance(prior, LogUniform) for prior in priors])
        ends = np.array([(prior.low, prior.high) for prior in priors], float)
        far = np.array([prior.quantile(np.array([1e-12, 1 - 1e-12])) for prior in priors])
        self.ends = np.where(np.isfinite(ends), ends, far).T
        """The lowest and the highest point."""

    def of(self, points: Floats) -> Floats:
        flat = points.copy()
        flat[:, self._logged] = np.log(points[:, self._logged])
        return flat

    def points(self, flat: Floats) -> Floats:
        points = flat.copy()
        points[:, self._logged] = np.exp(flat[:, self._logged])
        return points

    def ln_stretch(self, flat: Floats) -> Floats:
        """ln of the volume of points in a unit volume of coordinates."""
        return flat[:, self._logged].sum(axis=1)


_WIDENING = 2.0
_ROOT_2PI = np.sqrt(2 * np.pi)
# If the range holds less of the normal than this, every draw is from the Cauchy distribution.
_LEAST_MASS = 1e-200


class _Range(NamedTuple):
    ends: Floats
    """In widths from the centre."""
    side: Floats
    """-1 where the normal is mirrored, since its integral keeps its digits in the lower tail."""
    below: Floats
    """That integral at each end."""


class Conditionals(NamedTuple):
    """One parameter given those before it: a skewed normal, cut to a range.

    It is the sinh-arcsinh family: sinh(d asinh(t) - skew) / d is normal, where t is the distance
    from the centre in widths, and d below 1 makes the tails heavier. A small share is drawn from a
    Cauchy distribution instead, so that walkers do not stick in a tail that the fit has missed.
    Skew and lightness may be the same for all points.
    """

    centre: Floats
    ln_width: Floats
    skew: Floats
    ln_lightness: Floats
    low: Floats
    high: Floats

    def draw(self, fraction: Floats, wide: Flags, wide_share: float) -> tuple[Floats, Floats]:
        """Values, and ln of their density."""
        width, lightness = np.exp(self.ln_width), np.exp(self.ln_lightness)
        (low, high), side, (first, last) = span = self._range(width)
        normal = side * ndtri((first + (last - first) * fraction).clip(1e-300, 1 - 1e-16))
        t = _sinh((_arcsinh(normal * lightness) + self.skew) / lightness)
        if (wide := wide | (np.abs(last - first) < _LEAST_MASS)).any():
            start, end = np.arctan(span.ends[:, wide] / _WIDENING)
            t[wide] = _WIDENING * np.tan(start + (end - start) * fraction[wide])
        t = t.clip(low, high)
        return self.centre + width * t, self._ln_density(t, span, wide_share)

    def ln_density(self, z: Floats, wide_share: float) -> Floats:
        width = np.exp(self.ln_width)
        return self._ln_density((z - self.centre) / width, self._range(width), wide_share)

    def ln_density_and_slopes(self, z: Floats) -> tuple[Floats, Floats]:
        """Without the wide share. The slopes are by each of the first four arrays."""
        width, lightness = np.exp(self.ln_width), np.exp(self.ln_lightness)
        t = (np.stack([z, self.low, self.high]) - self.centre) / width
        angle = lightness * _arcsinh(t)
        normal = _sinh(angle - self.skew) / lightness
        ln_mass = _ln_mass(normal[1], normal[2]) + math.log(_ROOT_2PI)
        cosh, root = np.sqrt(1 + (normal * lightness) ** 2), np.sqrt(1 + t * t)
        ln_density = np.log(cosh[0] / root[0]) - 0.5 * normal[0] ** 2 - ln_mass - self.ln_width

        at_low, at_high = np.exp((-0.5 * normal[1:] ** 2 - ln_mass).clip(-50))
        by_normal = np.stack([-normal[0], at_low, -at_high])
        by_angle = by_normal * cosh / lightness
        by_angle[0] += normal[0] * lightness / cosh[0]
        by_t = by_angle * lightness / root
        by_t[0] -= t[0] / root[0] ** 2
        slopes = [
            -by_t.sum(axis=0) / width,
            -(by_t * t).sum(axis=0) - 1,
            -by_angle.sum(axis=0),
            (by_angle * angle - by_normal * normal).sum(axis=0),
        ]
        return ln_density, np.array(slopes)

    def _normal(self, t: Floats) -> Floats:
        lightness = np.exp(self.ln_lightness)
        return _sinh(lightness * _arcsinh(t) - self.skew) / lightness

    def _range(self, width: Floats) -> _Range:
        ends = (np.array([self.low, self.high]) - self.centre) / width
        normal = self._normal(ends)
        side = np.copysign(1.0, -normal[0] - normal[1])
        return _Range(ends, side, ndtr(side * normal))

    def _ln_density(self, t: Floats, span: _Range, wide_share: float) -> Floats:
        (low, high), mass = span.ends, np.abs(span.below[1] - span.below[0])
        share = np.where(mass < _LEAST_MASS, 1.0, wide_share)
        squared = self._normal(t) ** 2
        stretch = np.sqrt((1 + squared * np.exp(2 * self.ln_lightness)) / (1 + t * t))
        plain = np.exp(-0.5 * np.minimum(squared, 1200)) * stretch / mass.clip(_LEAST_MASS)
        angle = np.arctan2(_WIDENING * (high - low), _WIDENING**2 + low * high)
        wide = _WIDENING / ((_WIDENING**2 + t * t) * angle)
        return np.log((1 - share) / _ROOT_2PI * plain + share * wide) - self.ln_width


# NumPy's own sinh and arcsinh take three times as long, for digits near zero that are not needed.
def _sinh(x: Floats) -> Floats:
    grown = np.exp(x)
    return 0.5 * (grown - 1 / grown)


def _arcsinh(x: Floats) -> Floats:
    return np.copysign(np.log(np.abs(x) + np.sqrt(1 + x * x)), x)


def _ln_mass(low: Floats, high: Floats) -> Floats:
    """Of a standard normal between these ends."""
    ends = np.array([np.minimum(low, -high), np.minimum(high, -low)], float)
    # Most lie so far out that the integral is 0 or 1, and it is the slowest step of a fit.
    near = (ends[1] < 5) | (ends > -5) & (ends < 5)
    below = (ends > 0).astype(float)
    below[near] = ndtr(ends[near])
    return np.log((below[1] - below[0]).clip(_LEAST_MASS)).astype(low.dtype)


# About this share of the points have one parameter drawn wider.
_WIDE_SHARE = 0.15
# Products level off this many standard deviations out, beyond the points that were seen.
_REACH = 3.5
# ln width, skew and ln lightness level off toward these sizes.
BOUNDS = (12.0, 2.0, 0.5)


@dataclass(frozen=True, eq=False)
class Shape:
    """All the numbers of a proposal. Checkpoints store them."""

    order: Integers
    """The parameters, as they are drawn. The other arrays follow it."""
    mean: Floats
    whitening: Floats
    """Lower triangular: turns offsets from the mean into uncorrelated ones of unit size."""
    weights: Floats
    """By [centre, ln width, skew or ln lightness, parameter, term]. The last two are constants."""


@cache
def terms(dimensions: int) -> Integers:
    """By [factor, term]: which three of 1, z_1, z_2, ... each term is the product of.

    They are all the terms up to the second degree, and the cubes, in the order of the parameters.
    The last parameter has none after it to need them.
    """
    factors = [(0, 0, 0)]
    for latest in range(1, dimensions):
        factors += [(latest, other, 0) for other in range(latest + 1)] + [(latest,) * 3]
    return np.array(factors).T


def term_values(z: Floats) -> Floats:
    """By [term, point], from z[parameter, point]."""
    values, tame = np.ones((terms(len(z)).shape[1], z.shape[1])), np.empty_like(z)
    known = 1
    for index in range(len(z) - 1):
        known += _add_terms(values[known:], tame[: index + 1], z[index])
    return values


def _add_terms(values: Floats, tame: Floats, z: Floats) -> int:
    """Fill in the last row of `tame` and its parameter's terms. Gives their number."""
    count = len(tame)
    latest = np.minimum(np.maximum(z, -_REACH), _REACH, out=tame[-1])
    np.multiply(tame, latest, out=values[1 : count + 1])
    values[0], values[count + 1] = z, values[count] * latest
    return count + 2


def conditionals(weights: Floats, values: Floats, low: Floats, high: Floats) -> Conditionals:
    """From a `Shape`'s weights and the values of the parameters that come before."""
    centre, spread = weights[:2] @ values
    free = zip((spread, *weights[2:, ..., :1]), BOUNDS, strict=True)
    ln_width, skew, ln_lightness = (bound * np.tanh(value / bound) for value, bound in free)
    return Conditionals(centre, ln_width, skew, ln_lightness, low, high)


def whitened(shape: Shape, flat: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """z, and the ends of each one's range given those before it, by [parameter, point]."""
    ordered, scale = flat[:, shape.order].T, np.diag(shape.whitening)[:, None]
    z = shape.whitening @ (ordered - shape.mean[:, None])
    low, high = z + scale * (ends[:, shape.order, None] - ordered)
    return z, low, high


class Proposal:
    """A density q fitted to the posterior, which can be drawn from and evaluated."""

    def __init__(self, shape: Shape, priors: Sequence[Prior]) -> None:
        self.shape, self._coordinates = shape, Coordinates(priors)
        self._ends = self._coordinates.of(self._coordinates.ends)
        self._wide_share = _WIDE_SHARE / max(len(priors), 3)

    @classmethod
    def normal(cls, mean: Floats, covariance: Floats, priors: Sequence[Prior]) -> Self:
        """In `Coordinates`, and cut to the priors' ranges."""
        coordinates = Coordinates(priors)
        span = np.ptp(coordinates.of(coordinates.ends), axis=0)
        covariance = covariance + np.diag(1e-8 * np.diag(covariance) + (1e-12 * span) ** 2)
        # What the data pin down is best described in terms of what they leave free.
        order = np.argsort(-np.diag(covariance) / span**2, kind="stable")
        root = np.linalg.cholesky(covariance[np.ix_(order, order)])
        # Laid out as a checkpoint gives it back, since BLAS rounds by the layout.
        whitening = np.ascontiguousarray(solve_triangular(root, np.eye(len(order)), lower=True))
        weights = np.zeros((4, len(priors), terms(len(priors)).shape[1]))
        return cls(Shape(order, mean[order], whitening, weights), priors)

    @property
    def covariance(self) -> Floats:
        """Of the points that it was fitted to, in `Coordinates`."""
        root = np.linalg.inv(self.shape.whitening)[np.argsort(self.shape.order)]
        return root @ root.T

    def arrays(self, prefix: str) -> dict[str, Floats]:
        return {prefix + name: array for name, array in vars(self.shape).items()}

    def draw(self, count: int, random: np.random.RandomState) -> Floats:
        return self.draw_with_density(count, random)[0]

    def draw_with_density(self, count: int, random: np.random.RandomState) -> tuple[Floats, Floats]:
        shape, dimensions = self.shape, len(self.shape.order)
        wide = random.random((dimensions, count)) < self._wide_share
        fractions = random.random((dimensions, count))
        ends = self._ends[:, shape.order] - shape.mean
        offsets = np.zeros((dimensions, count))
        tame, values = np.empty_like(offsets), np.ones((shape.weights.shape[2], count))
        known, ln_density = 1, np.log(np.diag(shape.whitening)).sum()
        for index, row in enumerate(shape.whitening):
            shift = row @ offsets
            low, high = shift + row[index] * ends[:, index, None]
            given = conditionals(shape.weights[:, index, :known], values[:known], low, high)
            z, own = given.draw(fractions[index], wide[index], self._wide_share)
            offsets[index], ln_density = (z - shift) / row[index], ln_density + own
            if index + 1 < dimensions:
                known += _add_terms(values[known:], tame[: index + 1], z)
        flat = (offsets.T + shape.mean)[:, np.argsort(shape.order)]
        points = np.clip(self._coordinates.points(flat), *self._coordinates.ends)
        return points, ln_density - self._coordinates.ln_stretch(flat)

    def ln_density(self, points: Floats) -> Floats:
        low, high = self._coordinates.ends
        flat = self._coordinates.of(np.clip(points, low, high))
        z, *ends = whitened(self.shape, flat, self._ends)
        given = conditionals(self.shape.weights, term_values(z), *ends)
        ln_density = given.ln_density(z, self._wide_share).sum(axis=0)
        ln_density += np.log(np.diag(self.shape.whitening)).sum()
        inside = ((points >= low) & (points <= high)).all(axis=1)
        return np.where(inside, ln_density - self._coordinates.ln_stretch(flat), -np.inf)


class Mixture:
    """Draws from each of several proposals in its share of cases.

    A walker in a tail that only one of them reaches can leave for wherever any of them does. Taking
    turns with the proposals would not let it.
    """

    def __init__(self, parts: "Sequence[Density]", shares: Floats) -> None:
        self.parts, self._shares = parts, shares

    def arrays(self, prefix: str) -> dict[str, Floats]:
        return numbered_arrays(self.parts, prefix) | {f"{prefix}shares": self._shares}

    def draw(self, count: int, random: np.random.RandomState) -> Floats:
        counts = zip(self.parts, random.multinomial(count, self._shares), strict=True)
        points = np.concatenate([part.draw(some, random) for part, some in counts if some])
        return points[random.permutation(count)]

    def draw_with_density(self, count: int, random: np.random.RandomState) -> tuple[Floats, Floats]:
        points = self.draw(count, random)
        return points, self.ln_density(points)

    def ln_density(self, points: Floats) -> Floats:
        each = np.array([part.ln_density(points) for part in self.parts])
        return np.logaddexp.reduce(each + np.log(self._shares)[:, None])


Density = Proposal | Mixture


def mixed(parts: Sequence[Density], weights: Floats) -> Density:
    return Mixture(parts, weights / weights.sum()) if len(parts) > 1 else parts[0]


def stored_density(
    arrays: Mapping[str, Any], priors: Sequence[Prior], prefix: str
) -> Density | None:
    """The one whose `arrays` these hold, if they do."""
    if f"{prefix}shares" in arrays:
        return Mixture(numbered_densities(arrays, priors, prefix), arrays[f"{prefix}shares"])
    if f"{prefix}order" not in arrays:
        return None
    return Proposal(Shape(*(arrays[prefix + field.name] for field in fields(Shape))), priors)


def numbered_arrays(densities: Sequence[Density], prefix: str) -> dict[str, Floats]:
    """Several, as a checkpoint stores them."""
    each = (density.arrays(f"{prefix}{number} ") for number, density in enumerate(densities))
    return {name: array for arrays in each for name, array in arrays.items()}


def numbered_densities(
    arrays: Mapping[str, Any], priors: Sequence[Prior], prefix: str
) -> list[Density]:
    """Those that `numbered_arrays` stored."""
    found: list[Density] = []
    while density := stored_density(arrays, priors, f"{prefix}{len(found)} "):
        found.append(density)
    return found
