"""Which candidates get a redshift, and what is measured."""

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.protocols import FieldRedshifts
from fastzdm.physics.optical.galaxies import counts_brighter
from fastzdm.simulation.columns import Columns
from fastzdm.simulation.images.galaxies import draw_field_redshifts, turned
from fastzdm.simulation.images.imaging import Imaging

# A posterior is tabulated to this many errors, at this many points, for this many galaxies at once.
_REACH, _POINTS, _AT_ONCE = 5, 50, 2000


def follow_up(
    rng: Generator, listed: Columns, theta: Floats, imaging: Imaging, field: FieldRedshifts | None
) -> Columns:
    """The candidates' `z`, `z_error` and `z_skew`. `theta` is each image's position angle."""
    observing, count = imaging.observing, len(listed["z"])
    if observing.redshifts == "none":
        return {"z": np.full(count, np.nan), "z_error": np.zeros(count)}
    assert field is not None
    chosen = _best_of_each_image(listed, theta, imaging) | (observing.redshifts == "all")
    z, mag = listed["z"].copy(), listed["mag"]
    from_field = np.isnan(z)
    if observing.z_outliers:
        from_field |= rng.random(count) < observing.z_outliers
    z[chosen & from_field] = draw_field_redshifts(rng, mag[chosen & from_field], field)

    z -= _errors(rng, count, *observing.z_error)
    below, above = (np.where(chosen, side, 0.0) for side in observing.z_error)
    if observing.z_phot == "posterior":
        rows = np.flatnonzero(chosen)
        for part in np.split(rows, np.arange(_AT_ONCE, len(rows), _AT_ONCE)):
            found = _posteriors(z[part], mag[part], *observing.z_error, field)
            z[part], below[part], above[part] = found
    # A file cannot hold a negative redshift, so those are reflected.
    measured = {"z": np.where(chosen, np.abs(z), np.nan), "z_error": (below + above) / 2}
    if (below != above).any():
        measured["z_skew"] = (above - below) / np.where(chosen, above + below, 1)
    return measured


def _best_of_each_image(listed: Columns, theta: Floats, imaging: Imaging) -> Flags:
    """By a rough PATH score, which knows neither the true host nor any parameter."""
    # Turning onto an axis is its own inverse.
    along, across = turned(listed["east"], listed["north"], theta[listed["image"]])
    long, short = (axis**2 + listed["size"] ** 2 for axis in (imaging.major, imaging.minor))
    score = -(along**2 / long + across**2 / short + np.log(long * short)) / 2
    score -= np.log(counts_brighter(listed["mag"], "path"))
    highest = np.full(len(theta), -np.inf)
    np.maximum.at(highest, listed["image"], score)
    return score == highest[listed["image"]]


def _errors(rng: Generator, count: int, below: float, above: float) -> Floats:
    """The true redshift less the measured one: a split normal."""
    pull = -rng.standard_normal(count)
    if below == above:
        return above * pull
    return np.abs(pull) * np.where(rng.random(count) * (below + above) < below, -below, above)


def _posteriors(
    z: Floats, mag: Floats, below: float, above: float, field: FieldRedshifts
) -> tuple[Floats, Floats, Floats]:
    """The mode and the two errors of a split normal that sums up the likelihood times P_F."""
    low = np.maximum(z - _REACH * below, 0)
    high = np.maximum(z + _REACH * above, low + above)
    grid = np.linspace(low, high, 2 * _POINTS + 1)[1::2]
    pull = (grid - z) / np.where(grid < z, below, above)
    weight = np.exp(-(pull**2) / 2) * field.density(grid, mag)
    weight /= weight.sum(axis=0)
    mean = (weight * grid).sum(axis=0)
    variance, third = ((weight * (grid - mean) ** power).sum(axis=0) for power in (2, 3))
    # With d = above - below, a split normal has mean = mode + sqrt(2 / pi) d,
    # variance = (1 - 2 / pi) d^2 + above * below, and a third moment near sqrt(2 / pi) d variance.
    root = np.sqrt(2 / np.pi)
    d = np.clip(third / variance**1.5 / root, -1.2, 1.2) * np.sqrt(variance)
    error = np.sqrt(variance - (3 / 4 - 2 / np.pi) * d**2)
    return mean - root * d, error - d / 2, error + d / 2
