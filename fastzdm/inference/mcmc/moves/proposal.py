"""An independence proposal: every walker's next point is drawn from one distribution.

Parameters are drawn one after another, each cut to its prior's range, with a centre and
width that are polynomials in those drawn before. That follows curved ridges, leans on bounds, and
wastes no draw outside them. Its density is known exactly, so the Metropolis-Hastings factor makes
the move exact however poor the fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.priors import Prior
from fastzdm.inference.mcmc.moves.conditionals import Conditionals
from fastzdm.inference.mcmc.moves.coordinates import Coordinates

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
    def __init__(self, shape: Shape, priors: Sequence[Prior]) -> None:
        self.shape, self._coordinates = shape, Coordinates(priors)
        self._ends = self._coordinates.of(self._coordinates.ends)
        self._wide_share = _WIDE_SHARE / max(len(priors), 3)

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Any], priors: Sequence[Prior], prefix: str = ""
    ) -> Self | None:
        names = [prefix + field.name for field in fields(Shape)]
        return cls(Shape(*(arrays[name] for name in names)), priors) if names[0] in arrays else None

    def arrays(self, prefix: str = "") -> dict[str, Floats]:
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

    def __init__(self, parts: Sequence[Proposal], shares: Floats) -> None:
        self._parts, self._shares = parts, shares

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Any], priors: Sequence[Prior], prefix: str
    ) -> Self | None:
        parts = numbered_proposals(arrays, priors, prefix)
        return cls(parts, arrays[f"{prefix}shares"]) if parts else None

    def arrays(self, prefix: str) -> dict[str, Floats]:
        return numbered_arrays(self._parts, prefix) | {f"{prefix}shares": self._shares}

    def draw_with_density(self, count: int, random: np.random.RandomState) -> tuple[Floats, Floats]:
        counts = zip(self._parts, random.multinomial(count, self._shares), strict=True)
        points = np.concatenate([part.draw(some, random) for part, some in counts if some])
        points = points[random.permutation(count)]
        return points, self.ln_density(points)

    def ln_density(self, points: Floats) -> Floats:
        each = np.array([part.ln_density(points) for part in self._parts])
        return np.asarray(logsumexp(each + np.log(self._shares)[:, None], axis=0))


def numbered_arrays(proposals: Sequence[Proposal], prefix: str) -> dict[str, Floats]:
    each = (proposal.arrays(f"{prefix}{number} ") for number, proposal in enumerate(proposals))
    return {name: array for arrays in each for name, array in arrays.items()}


def numbered_proposals(
    arrays: Mapping[str, Any], priors: Sequence[Prior], prefix: str
) -> list[Proposal]:
    found: list[Proposal] = []
    while proposal := Proposal.from_arrays(arrays, priors, f"{prefix}{len(found)} "):
        found.append(proposal)
    return found
