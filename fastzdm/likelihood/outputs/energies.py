"""The energies of bursts at their measured redshifts, where a hard limit makes ln L step."""

from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.likelihood.pipeline.runner import Pipeline
from fastzdm.physics.radio.energy import LN10

# As a share of z. A larger error rounds a step off into a slope.
_SHARP_ERROR = 0.05
_ERRORS_CLEARED = 2.5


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

    layout, matches, odds = pipeline.layout, pipeline.matches, pipeline.odds
    burst = pipeline.secure.bursts if pipeline.secure else np.zeros(0, np.int64)
    z, error, chance = layout.bursts.z[burst], layout.bursts.z_error[burst], np.ones(len(burst))
    if odds:
        p_host = odds.odds() / np.exp(odds.work.terms[0]["ln_optical"])[matches.owner]
        burst, chance = np.append(burst, matches.burst[matches.owner]), np.append(chance, p_host)
        z = np.append(z, matches.gather(lambda images: images.candidates.z))
        error = np.append(error, matches.gather(lambda images: images.candidates.z_error))
    sharp = (burst < layout.detected) & (error < _SHARP_ERROR * z)
    if not sharp.any():
        return NO_ENERGIES

    own, grid = pipeline.bursts.work.bursts[burst[sharp]], layout.grids.redshift
    ends = z[sharp] + _ERRORS_CLEARED * np.outer([-1, 1], error[sharp])
    position, ln_energy = (
        grid.position(ends),
        np.array([own["lowest_fluence"], own["highest_fluence"]]),
    )
    for index, ln_factor in enumerate(pipeline.sources.work.ln_factor[0]):
        if (here := own["telescope"] == index).any():
            ln_energy[:, here] += CubicSpline(np.arange(grid.count), ln_factor)(position[:, here])
    return Energies(ln_energy[0] / LN10, ln_energy[1] / LN10, chance[sharp])
