"""Redshift distributions: each burst's before and after its image, and measured energies."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.display import Brief
from fastzdm.errors import InputError
from fastzdm.likelihood.outputs.cells import MOST_CELLS, cell_edges, cell_means
from fastzdm.likelihood.pipeline.runner import Pipeline
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.likelihood.radio.secure_hosts import SecureHosts
from fastzdm.likelihood.radio.sources import Sources
from fastzdm.physics.radio.sources import LN10
from fastzdm.units import DM, in_unit

# As a share of z. A larger error rounds a step off into a slope.
_SHARP_ERROR = 0.05
_ERRORS_CLEARED = 2.5


@dataclass(frozen=True, eq=False)
class Redshifts(Brief):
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
class Forecast(Brief):
    """A survey's expected detections. Its cells are uneven, until `on_grid` chooses others."""

    z: Floats
    dz: Floats
    dm: Floats
    """Extragalactic DM."""
    ddm: Floats
    dm_given_z: Floats
    """p(DM_EG|z) before any selection, one row a redshift."""
    detected: Floats
    """p(z, DM_EG) of detections, one row a redshift: `dz @ detected @ ddm` is one."""
    per_day: float
    """Detections per unit of exposure: per day, or for a drift scan per sr."""

    @property
    def probability(self) -> Floats:
        """Each cell's share of the detections, by [z, DM]. This is the array to sum."""
        return self.detected * np.outer(self.dz, self.ddm)

    def on_grid(self, z: ArrayLike | None = None, dm: ArrayLike | None = None) -> "Forecast":
        """In cells with these centres, which meet half-way. What lies outside them is left out."""
        from scipy.interpolate import PchipInterpolator

        z, dm = in_unit(z, "", "z"), in_unit(dm, DM, "dm")
        if (
            np.size(self.z if z is None else z) * np.size(self.dm if dm is None else dm)
            > MOST_CELLS
        ):
            raise InputError(f"the grid has over {MOST_CELLS:,} cells", remedy="Take fewer.")
        new = self
        if dm is not None:
            edges = cell_edges(dm, "dm")
            detected, given_z = cell_means(
                self.dm, np.array([self.detected, self.dm_given_z]), edges
            )
            dm = np.array(dm, float)
            new = replace(new, dm=dm, ddm=np.diff(edges), detected=detected, dm_given_z=given_z)
        if z is not None:
            edges, z = cell_edges(z, "z"), np.array(z, float)
            detected = cell_means(self.z, new.detected, edges, axis=0)
            with np.errstate(over="ignore"):  # It takes the reciprocals of slopes.
                at_z = PchipInterpolator(self.z, new.dm_given_z, extrapolate=False)
            given_z = np.maximum(at_z(np.maximum(z, self.z[0])), 0)
            new = replace(new, z=z, dz=np.diff(edges), detected=detected, dm_given_z=given_z)
        return new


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

    layout = pipeline.layout
    burst = pipeline[SecureHosts].bursts if pipeline.get(SecureHosts) else np.zeros(0, np.int64)
    z, error, chance = layout.bursts.z[burst], layout.bursts.z_error[burst], np.ones(len(burst))
    for odds in pipeline.host_stages:
        matches, p_host = odds.matches, odds.chances().p_host
        burst, chance = np.append(burst, matches.burst[matches.owner]), np.append(chance, p_host)
        z = np.append(z, matches.gather(lambda images: images.candidates.z))
        error = np.append(error, matches.gather(lambda images: images.candidates.z_error))
    sharp = (burst < layout.detected) & (error < _SHARP_ERROR * z)
    if not sharp.any():
        return NO_ENERGIES

    own, grid = pipeline[BurstIntegrals].work.tables.bursts[burst[sharp]], layout.grids.redshift
    ends = z[sharp] + _ERRORS_CLEARED * np.outer([-1, 1], error[sharp])
    position, ln_energy = (
        grid.position(ends),
        np.array([own["lowest_fluence"], own["highest_fluence"]]),
    )
    for index, ln_factor in enumerate(pipeline[Sources].work.ln_factor[0]):
        if (here := own["telescope"] == index).any():
            ln_energy[:, here] += CubicSpline(np.arange(grid.count), ln_factor)(position[:, here])
    return Energies(ln_energy[0] / LN10, ln_energy[1] / LN10, chance[sharp])


def _normalised(mass: Floats, total: Floats | float = 1.0) -> Floats:
    """On the inner nodes, without the slightly negative weights beside an energy limit."""
    inner = np.maximum(mass[:, 1:-1], 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        inner *= (total / inner.sum(axis=1))[:, None]
    return inner


def redshift_distributions(pipeline: Pipeline) -> Redshifts:
    """p(z|x_rad), P(z|U) ~ p(z|x_rad) P(U|z), and the density after the image, by [burst, z]."""
    layout = pipeline.layout
    z, dz = layout.grids.redshift.inner_nodes()
    radio, unseen, after = np.full((3, len(layout.bursts), len(z)), np.nan)

    def fill(density: Floats, rows: Integers, mass: Floats) -> None:
        density[layout.order[rows]] = np.divide(mass, dz, out=mass)

    fill(radio, np.arange(layout.detected), _normalised(pipeline[BurstIntegrals].probability()))
    for stage in pipeline.host_stages:
        missed, seen, photometric = stage.by_redshift()
        seen += missed
        mass = _normalised(seen, seen.sum(axis=1))
        mass += photometric[:, 1:-1]
        mass /= np.exp(stage.ln_optical())[:, None]
        fill(after, stage.matches.burst, mass)
        fill(unseen, stage.matches.burst, _normalised(missed))
    return Redshifts(z, dz, radio, unseen, after)
