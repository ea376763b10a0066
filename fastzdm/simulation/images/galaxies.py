"""How bursts are imaged, and draws of galaxies' magnitudes, sizes, redshifts and offsets."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator
from scipy.special import gammainc

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.images import Circle, Region
from fastzdm.datatypes.model import FieldRedshifts, GalaxySizes, HostModel
from fastzdm.errors import InputError
from fastzdm.io.files.settings import Number, Settings
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.physics.optical.galaxies import (
    MAG_MAX,
    MAG_MIN,
    OFFSET_CUT,
    completeness,
    counts_brighter,
    median_log_size,
)
from fastzdm.physics.optical.reporting import usual_region
from fastzdm.simulation.bursts.envelope import Z_EDGES
from fastzdm.simulation.draws import Columns, Conditional

_Arcsec = Annotated[Number, Field(ge=1e-4, le=3600)]
_Share = Annotated[Number, Field(ge=0, le=1)]

Tables = dict[object, Conditional]


class Observing(Settings):
    """The options that a run file has no key for."""

    error: tuple[_Arcsec, _Arcsec]
    redshifts: Literal["none", "all", "best"]
    z_error: tuple[_Share, _Share]
    """Below the measured redshift, and above it."""
    correction: bool
    catalogue: Any
    z_outliers: _Share = 0.0
    z_phot: Literal["likelihood", "posterior"] = "likelihood"
    shapes: bool = False
    masked: _Share = 0.0
    clustered: bool = False

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if any(self.z_error) and self.redshifts == "none":
            raise ValueError('z_error needs redshifts = "all" or "best"')
        if any(self.z_error) and not all(self.z_error):
            raise ValueError("z_error must be above zero on both sides")
        if (self.z_outliers or self.z_phot == "posterior") and not any(self.z_error):
            raise ValueError("z_outliers and z_phot describe photometric redshifts: give z_error")
        if self.clustered and self.catalogue is not None:
            raise ValueError("a catalogue brings its own clustering: leave out clustered")
        return self

    def needing_images(self) -> list[str]:
        """The options in use that mean nothing without images."""
        used = {
            'redshifts = "best"': self.redshifts == "best",
            "catalogue": self.catalogue is not None,
            "an unequal z_error": self.z_error[0] != self.z_error[1],
            "z_phot": self.z_phot == "posterior",
        } | {name: getattr(self, name) for name in ("z_outliers", "shapes", "masked", "clustered")}
        return [name for name, is_used in used.items() if is_used]


class Imaging:
    """Every image of a sample has this error, depth and cut-out."""

    def __init__(self, observing: Observing, spec: ImagesSpec) -> None:
        self.observing, self.depth = observing, spec.stated_depth()
        self.major, self.minor = max(observing.error), min(observing.error)
        self.bright, self.faint = spec.magnitudes or (-np.inf, np.inf)
        self.region: Region = spec.region or usual_region(self.major)
        self.tables: Tables = {}
        """What draws have tabulated. Those of one model may share it."""

    @property
    def magnitudes(self) -> Floats:
        """A fine grid across what can be listed."""
        return np.linspace(max(self.bright, MAG_MIN), min(self.faint, MAG_MAX), 7001)

    @property
    def reach(self) -> float:
        """The farthest that a candidate can lie from the localisation."""
        if isinstance(self.region, Circle):
            return self.region.radius
        return float(np.hypot(self.region.east_west, self.region.north_south) / 2)

    def chance_listed(self, mag: Floats) -> Floats:
        """P(O|m) before its share, for a galaxy inside the cut-out."""
        within = (mag >= self.bright) & (mag <= self.faint)
        return completeness(mag, self.depth.m50, self.depth.width) * within


_MAGNITUDES = np.linspace(MAG_MIN, MAG_MAX, 701)
_RADII = OFFSET_CUT * np.linspace(0, 1, 4001) ** 2
# The axis ratio of a disc seen edge on.
_THICKNESS = 0.2


def draw_host_magnitudes(
    rng: Generator,
    z: Floats,
    hosts: HostModel,
    given: Mapping[str, float],
    tables: Tables | None = None,
) -> Floats:
    """An r magnitude from P(m|z) for each redshift. `given` are the model's parameters."""
    tables = {} if tables is None else tables
    if (key := tuple(given.items())) not in tables:
        tables[key] = Conditional(lambda m, z: hosts.density(m, z, **given), _MAGNITUDES, Z_EDGES)
    magnitudes = tables[key]
    if not (possible := magnitudes.possible(z)).all():
        raise InputError(
            f"no host has a magnitude of {MAG_MIN:g} to {MAG_MAX:g} at z = {z[~possible][0]:.3g}",
            field="hosts",
            remedy="Change the host model or its parameters.",
        )
    return magnitudes.draw(rng, z)


def draw_field_redshifts(
    rng: Generator, mag: Floats, field: FieldRedshifts, tables: Tables | None = None
) -> Floats:
    """A redshift from P_F(z|m) for each r magnitude."""
    tables = {} if tables is None else tables
    if "field" not in tables:
        edges = field.z_max * np.linspace(1e-3, 1, 801) ** 2
        tables["field"] = Conditional(field.density, edges, _MAGNITUDES)
    redshifts = tables["field"]
    if not (possible := redshifts.possible(mag)).all():
        raise InputError(
            f"a galaxy of magnitude {mag[~possible][0]:.1f} has no possible redshift",
            field="field_redshifts",
            remedy="Give the model a floor above zero.",
        )
    return redshifts.draw(rng, mag)


def draw_looks(rng: Generator, mag: Floats, sizes: GalaxySizes, shapes: bool) -> Columns:
    """Sizes, and with `shapes` those of inclined discs with the same area within them."""
    size = 10 ** rng.normal(median_log_size(mag, sizes), sizes.scatter)
    if not shapes:
        return {"size": size}
    ratio = np.sqrt(_THICKNESS**2 + (1 - _THICKNESS**2) * rng.random(len(mag)) ** 2)
    angle = rng.uniform(0, 180, len(mag))
    return {"size": size / np.sqrt(ratio), "axis_ratio": ratio, "position_angle": angle}


def draw_offsets(rng: Generator, count: int, profile: str, theta0: float) -> Floats:
    """Distances from the host's centre, in half-light radii."""
    within = {
        "exponential": gammainc(2, _RADII / theta0),
        "uniform": _RADII**2,
        "core": _RADII - np.log1p(_RADII),
    }[profile]
    return np.interp(rng.random(count) * within[-1], within, _RADII)


def in_any_direction(rng: Generator, distance: Floats) -> Floats:
    """Two rows: east and north."""
    angle = rng.uniform(0, 2 * np.pi, len(distance))
    return distance * np.array([np.sin(angle), np.cos(angle)])


def turned(along: Floats, across: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """East and north, from offsets along and across an axis at this position angle."""
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return along * sin + across * cos, along * cos - across * sin


def measured_redshifts(rng: Generator, z: Floats, error: float | Floats) -> Floats:
    """With a Gaussian error. A file cannot hold a negative redshift, so those are reflected."""
    return np.abs(z + error * rng.standard_normal(len(z)))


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
    z[chosen & from_field] = draw_field_redshifts(
        rng, mag[chosen & from_field], field, imaging.tables
    )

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
