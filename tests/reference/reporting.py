"""Q(z), the chance that a burst is reported, and its terms of ln L."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import expit, gammainc
from scipy.stats import qmc

from fastzdm.datatypes.images import Ellipse
from tests.reference import listed_hosts
from tests.reference.clustering import MAG
from tests.reference.grids import COARSE_Z, FINE_Z, share_between
from tests.reference.optical import CONTROL_VALUES
from tests.reference.positions import inside_region

_IMAGES, _MAGNITUDES = 4000, 13


def _brighter(mag, counts):
    t = (mag - 15) / 15
    bernstein = [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]
    return 10 ** np.tensordot(CONTROL_VALUES[counts], bernstein, 1)


def _offsets(uniform, theta0):
    """In half-light radii, as complex numbers, from two rows of uniform ones."""
    r = np.linspace(0, 6, 2001)
    within = gammainc(2, r / theta0)
    return np.interp(uniform[0] * within[-1], within, r) * np.exp(2j * np.pi * uniform[1])


@cache
def _pass_rates(kind, rule, sizes, theta0):
    """q(m) P(inside|m), P(inside|m) and q0, by running classic PATH on images drawn here.

    It suits a circle of error about as large as the galaxies, which magnitude limits keep small.
    """
    rng, radius, error = np.random.default_rng(3), kind.region.radius, kind.major
    assumed = _offsets(qmc.Sobol(2, seed=0).random(128).T, 0.5)

    def size_at(mag):
        return 10 ** rng.normal(np.interp(mag, sizes.mag, sizes.log_size), sizes.scatter)

    def prior_and_fit(mag, size, place):
        apart = np.abs(place[..., None] + size[..., None] * assumed) / error
        fit = np.exp(-(apart**2) / 2).mean(axis=-1) / (2 * np.pi * error**2)
        return 1 / _brighter(mag, "path"), fit

    def passes(prior, fit):
        seen = (1 - rule.unseen) * prior / np.maximum(prior.sum(1, keepdims=True), 1e-300) * fit
        return seen.max(1) > rule.confidence * (seen.sum(1) + rule.unseen / (np.pi * radius**2))

    grid = np.linspace(kind.bright, kind.faint, 500)
    counts = _brighter(grid, kind.galaxy_counts) * np.pi * radius**2
    number = rng.poisson(counts[-1] - counts[0], _IMAGES)
    shape = _IMAGES, number.max()
    mag = np.interp(rng.uniform(counts[0], counts[-1], shape), counts, grid)
    place = radius * np.sqrt(rng.random(shape)) * np.exp(2j * np.pi * rng.random(shape))
    prior, fit = prior_and_fit(mag, size_at(mag), place)
    prior *= np.arange(shape[1]) < number[:, None]
    prior *= rng.random(shape) < kind.share * expit((kind.m50 - mag) / kind.width)

    nodes, rows = np.linspace(kind.bright, kind.faint, _MAGNITUDES), []
    for mag in np.repeat(nodes[:, None], _IMAGES, axis=1):
        size = size_at(mag)
        place = size * _offsets(rng.random((2, _IMAGES)), theta0)
        place += error * np.array([1, 1j]) @ rng.standard_normal((2, _IMAGES))
        both = map(np.column_stack, zip((prior, fit), prior_and_fit(mag, size, place), strict=True))
        inside = np.abs(place) < radius
        rows.append([np.mean(passes(*both) & inside), inside.mean()])
    return *(np.interp(MAG.x, nodes, row) for row in np.transpose(rows)), passes(prior, fit).mean()


def _of_kind(kind, rule, optical):
    listed = kind.share * expit((kind.m50 - MAG.x) / kind.width)
    listed *= share_between(kind.bright, kind.faint, MAG.edges[:-1], MAG.edges[1:])
    model, theta0 = optical.model, optical.values["theta0"]
    if rule.confident:
        passing, inside, hostless = _pass_rates(replace(kind, images=1), rule, model.sizes, theta0)
        return listed * passing + (1 - listed * inside) * hostless
    if kind.region is None:
        return listed
    place = Ellipse(0, 0, kind.major, kind.minor)
    return listed * inside_region(place, kind.region, MAG.x, model, theta0)


class Reporting:
    """For a survey that has a rule. `opticals` are those of single sources and of repeaters."""

    def __init__(self, survey, opticals, imaged):
        self.survey, self._opticals = survey, opticals
        self._imaged = {name: imaged[name] for name in survey.bursts.name if name in imaged}
        assert survey.reported == "seen" or not self._imaged
        self._known = {}

    def _by_magnitude(self, name, optical):
        if name is not None:
            return optical.seen(*self._imaged[name])
        if kinds := self.survey.imaging:
            each = [_of_kind(kind, self.survey.rule, optical) for kind in kinds]
            return np.average(each, 0, [kind.images for kind in kinds])
        return np.mean([optical.seen(*image) for image in self._imaged.values()], axis=0)

    def _chances(self, name):
        """Q by [population, coarse z]: of this burst's image, else the mean."""
        if (name := name if name in self._imaged else None) not in self._known:
            self._known[name] = [
                optical.over_hosts(self._by_magnitude(name, optical)) for optical in self._opticals
            ]
        return self._known[name]

    def radio_terms(self, radio, burst, in_cell):
        """`in_cell` is f dz in each fine cell."""
        name, absent = self.survey.bursts.name[burst], self.survey.unreported == "absent"
        thinned = _Thinned(radio, self._chances(name), absent)
        whole, reported = in_cell.sum(), in_cell @ thinned.chance(burst, FINE_Z.x)
        if name not in self._imaged and not np.isnan(self.survey.bursts.z[burst]):
            return listed_hosts.in_full(thinned, burst, reported)
        integral = whole if name in self._imaged else reported if absent else whole - reported
        return {"ln_radio": np.log(integral / thinned.rate_for(burst))}

    def typical_rates(self, radio):
        """R, split between single sources and repeaters as the reported ones are."""
        parts = (np.array(radio.typical_kinds) * self._chances(None)) @ COARSE_Z.dx
        return parts / parts.sum() * sum(radio.typical_rates)


class _Thinned:
    """What `listed_hosts.in_full` asks of a `Radio`, with f Q for f and R' Q for R'."""

    def __init__(self, radio, chances, absent):
        self._radio, self._chances, self._absent = radio, chances, absent
        self.survey, self.values = radio.survey, radio.values

    def chance(self, burst, z):
        return np.interp(z, COARSE_Z.x, self._chances[self._radio.lines.repeated(burst)])

    def f(self, burst, z, edges=None):
        return self._radio.f(burst, z, edges) * self.chance(burst, z)

    def _on_grid(self, burst):
        kinds = self._radio.kinds_on_grid(burst)
        return sum(kind * chance for kind, chance in zip(kinds, self._chances, strict=False))

    def rate_for(self, burst):
        return self._on_grid(burst) @ COARSE_Z.dx if self._absent else self._radio.rate_for(burst)

    def rate_by_redshift(self, burst):
        """Scaled so that over `rate_for` it is the density of the reported redshifts."""
        on_grid = self._on_grid(burst)
        on_grid = on_grid * self.rate_for(burst) / (on_grid @ COARSE_Z.dx)
        return lambda z: np.interp(z, COARSE_Z.x, on_grid)
