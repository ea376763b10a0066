"""Redshift distributions: each burst's before and after its image, and the factors of the odds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.kernels.simd.lanes import LANES
from fastzdm.likelihood.numerics.grids import deposit_linearly
from fastzdm.likelihood.optical.odds import MatchedCandidates, Odds
from fastzdm.likelihood.pipeline.runner import Pipeline
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.likelihood.radio.secure_hosts import SecureHosts
from fastzdm.likelihood.radio.sources import Sources
from fastzdm.physics.radio.sources import LN10

# As a share of z. A larger error rounds a step off into a slope.
_SHARP_ERROR = 0.05
_ERRORS_CLEARED = 2.5


@dataclass(frozen=True, eq=False)
class Redshifts:
    """Densities per unit z, one row a burst, in the order of `Likelihood.terms`.

    `density @ dz` integrates a row. Rows of bursts without an image are NaN where they need one.
    """

    z: Floats
    dz: Floats
    radio: Floats
    """p(z|x_rad), which ignores a secure host's redshift."""
    unseen: Floats
    """P(z|U)."""
    without_spectrum: Floats
    """After the image: the part that goes to U and to candidates with no sharp redshift.

    The rest lies at those redshifts, with the candidates' `p_host`.
    """


@dataclass(frozen=True, eq=False)
class Forecast:
    """A survey's expected detections."""

    z: Floats
    dz: Floats
    dm: Floats
    """Extragalactic DM, on a grid that coarsens upward."""
    ddm: Floats
    dm_given_z: Floats
    """p(DM_EG|z) before any selection, one row a redshift."""
    detected: Floats
    """p(z, DM_EG) of detections, one row a redshift: `dz @ detected @ ddm` is one."""
    per_day: float
    """Detections per unit of exposure: per day, or for a drift scan per sr."""


def _at_own_points(odds: Odds) -> tuple[np.ndarray, ...]:
    """For each point: its candidate, position in z, weight, P(m|z), and p(z|x_rad) weighted."""
    work, points, matches = odds.work, odds.points, odds.matches
    own = np.flatnonzero(np.isin(points.owner, odds.measured))
    candidate = np.flatnonzero(odds.at_points)[np.searchsorted(odds.measured, points.owner[own])]
    burst = matches.burst[matches.owner[candidate]]
    ln_integral = np.nan_to_num(work.integrals[0]["ln_integral"][burst])
    redshift = np.exp(work.ln_at_points[0, own] - ln_integral) * points.weight[own]
    position = np.where(points.width[own] > 0, np.maximum(points.position[own], 1), np.nan)
    mixed, ln_factor = work.at_points[0, own].T
    return candidate, position, points.weight[own], mixed * np.exp(ln_factor), redshift


def _at_nodes(odds: Odds) -> tuple[np.ndarray, ...]:
    """The same for the redshifts that are summed on the grid."""
    work, broad = odds.work, odds.broad
    owner, block = broad.blocks_of(slice(None))
    candidate, node = broad.candidates[owner], LANES * block[:, None] + np.arange(LANES)
    image = work.images[odds.matches.owner[candidate]]
    reach = work.integrals[0]["reach"][image["burst"], None]
    probability = np.where(node < reach, work.probability[0][image["burst"][:, None], node], 0)
    weights = work.mag_weights.reshape(-1, 4)[candidate]
    weights = weights / weights.sum(axis=1, keepdims=True)
    by_block = work.density[0].reshape(*work.density.shape[1:3], -1, LANES)
    rows = (by_block[image["population"], odds.mag_row[candidate] + k, block] for k in range(4))
    magnitude = sum(weights[:, k, None] * row for k, row in enumerate(rows))
    columns = node, broad.likelihood, np.maximum(magnitude, 0), broad.likelihood * probability
    return np.repeat(candidate, LANES), *(column.ravel() for column in columns)


class MeasuredCandidates:
    """The factors in the odds of candidates with redshifts, which an evaluation does not keep.

    Each factor is averaged over a photometric redshift's error.
    """

    def __init__(self, odds: Odds) -> None:
        self._odds, self._chosen = odds, np.flatnonzero(odds.matches.has_z)
        parts = zip(_at_own_points(odds), _at_nodes(odds), strict=True)
        candidate, self._position, self._weight, self._magnitude, self._redshift = map(
            np.concatenate, parts
        )
        self._owner = (np.cumsum(odds.matches.has_z) - 1)[candidate]
        self._image = odds.matches.owner[candidate]

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self._owner, values, len(self._chosen)).astype(float)

    def factors(self) -> tuple[Floats, Floats, Floats]:
        """P(m|z), p(z|x_rad) and P_F(z|m)."""
        p_redshift = np.maximum(self._summed(self._redshift), 0)
        # Where the burst rules the redshift out, P(m|z) is averaged over the error alone.
        weight = np.where(p_redshift[self._owner] > 1e-250, self._redshift, self._weight)
        p_mag = self._summed(weight * self._magnitude) / self._summed(weight)
        return p_mag, p_redshift, self._odds.field_redshift

    def photometric_odds(self) -> Floats:
        """The odds of candidates with photometric redshifts, spread over [image, z]."""
        work, blurred = self._odds.work, ~np.isnan(self._position)
        scale = self._odds.positions()[self._chosen] / self._odds.field_redshift
        scale *= 1 - self._odds.matches.outliers
        odds = (self._redshift * self._magnitude * scale[self._owner])[blurred]
        redshifts = work.density.shape[3]
        flat = np.add(self._position, self._image * redshifts)[blurred]
        return deposit_linearly(flat, odds, len(work.images) * redshifts).reshape(-1, redshifts)


class Energies(NamedTuple):
    """log10 erg, for each sharp redshift of a listed host or of a candidate, in a fixed order."""

    least: Floats
    most: Floats
    """Above `least` where z has an error, or the burst's S/N, width or B is unknown."""
    chance: Floats
    """That a candidate is the host; one for a listed host."""


NO_ENERGIES = Energies(*np.zeros((3, 0)))


def measured_energies(pipeline: Pipeline) -> Energies:
    """At the point that the pipeline has just evaluated."""
    from scipy.interpolate import CubicSpline

    layout, matches, odds = pipeline.layout, pipeline[MatchedCandidates], pipeline.get(Odds)
    burst = pipeline[SecureHosts].bursts if pipeline.get(SecureHosts) else np.zeros(0, np.int64)
    z, error, chance = layout.bursts.z[burst], layout.bursts.z_error[burst], np.ones(len(burst))
    if odds:
        p_host = odds.odds() / np.exp(odds.work.terms[0]["ln_optical"])[matches.owner]
        burst, chance = np.append(burst, matches.burst[matches.owner]), np.append(chance, p_host)
        z = np.append(z, matches.gather(lambda images: images.candidates.z))
        error = np.append(error, matches.gather(lambda images: images.candidates.z_error))
    sharp = (burst < layout.detected) & (error < _SHARP_ERROR * z)
    if not sharp.any():
        return NO_ENERGIES

    own, grid = pipeline[BurstIntegrals].work.bursts[burst[sharp]], layout.grids.redshift
    ends = z[sharp] + _ERRORS_CLEARED * np.outer([-1, 1], error[sharp])
    position, ln_energy = (
        grid.position(ends),
        np.array([own["lowest_fluence"], own["highest_fluence"]]),
    )
    for index, ln_factor in enumerate(pipeline[Sources].work.ln_factor[0]):
        if (here := own["telescope"] == index).any():
            ln_energy[:, here] += CubicSpline(np.arange(grid.count), ln_factor)(position[:, here])
    return Energies(ln_energy[0] / LN10, ln_energy[1] / LN10, chance[sharp])


def _normalised(mass: Floats) -> Floats:
    """On the inner nodes, without the slightly negative weights beside an energy limit."""
    inner = np.maximum(mass[:, 1:-1], 0)
    with np.errstate(invalid="ignore"):
        return inner / inner.sum(axis=1, keepdims=True)


def redshift_distributions(pipeline: Pipeline) -> Redshifts:
    """p(z|x_rad), P(z|U) ~ p(z|x_rad) P(U|z), and the density after the image, by [burst, z]."""
    layout, stage, matches = pipeline.layout, pipeline.get(Odds), pipeline[MatchedCandidates]
    (z, dz), probability = (
        layout.grids.redshift.inner_nodes(),
        pipeline[BurstIntegrals].probability(),
    )
    radio, unseen, after = np.full((3, len(layout.bursts), len(z)), np.nan)
    radio[layout.order[: layout.detected]] = _normalised(probability) / dz
    if stage is None:
        return Redshifts(z, dz, radio, unseen, after)

    work, imaged, terms = stage.work, layout.order[matches.burst], stage.work.terms[0]
    population, magnitudes = work.images["population"], work.density.shape[2]
    probability, missed = (
        probability[matches.burst],
        work.unseen[0, population, work.images["kind"]],
    )
    unseen[imaged] = _normalised(probability * missed) / dz

    plain = np.flatnonzero(matches.by_magnitude)
    image = matches.owner[plain]
    by_magnitude = np.zeros((len(imaged), layout.populations * magnitudes))
    cells = (
        image[:, None],
        (population[image] * magnitudes + stage.mag_row[plain])[:, None] + np.arange(4),
    )
    np.add.at(
        by_magnitude, cells, work.mag_weights.reshape(-1, 4)[plain] * stage.positions()[plain, None]
    )
    mass = _normalised(
        probability * (missed + by_magnitude @ work.density[0].reshape(-1, len(z) + 2))
    )
    odds = stage.priors(with_redshifts=False) * stage.positions()
    mass *= (terms["p_unseen"] + np.bincount(image, odds[plain], len(imaged)))[:, None]
    mass += MeasuredCandidates(stage).photometric_odds()[:, 1:-1]
    after[imaged] = mass / np.exp(terms["ln_optical"])[:, None] / dz
    return Redshifts(z, dz, radio, unseen, after)
