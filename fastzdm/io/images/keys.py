"""One [[images]] block of a run file."""

from collections.abc import Mapping
from dataclasses import astuple
from numbers import Real
from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fastzdm.datatypes.catalogues import PECULIAR_VELOCITY
from fastzdm.datatypes.images import DEPTHS, Box, Circle, Images, Region
from fastzdm.datatypes.model import GalaxyCounts, Model
from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.images import bands
from fastzdm.io.options import When, conflicts, is_on, option
from fastzdm.io.tables.binding import Columns, Where
from fastzdm.io.tables.findings import is_by_table
from fastzdm.io.tables.quantities import LOCALISATIONS
from fastzdm.physics.optical.clustering import can_cluster, clustered_field
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN

TABLES = ("localisations", "candidates")
Z_OUTLIERS = 0.05
STATE_DEPTH = f"State the depth: {', '.join(DEPTHS)}, or its m50, width and share."
_WIDEST = 180 * 3600

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Side = Annotated[_Number, Field(gt=0, le=_WIDEST)]
_Share = Annotated[_Number, Field(ge=0, lt=1)]
_Dec = Annotated[_Number, Field(ge=-90, le=90)]
_Flag = Annotated[bool, Field(strict=True)]
# Enough for a zero point.
_LARGEST_OFFSET = 40.0
_PATH = {
    "Aggarwal2021": "PATH",
    "James2026PATH": "host models in PATH, and the depths of images",
    "Driver2016": "the counts of field galaxies",
}


def _depth_of(images: Images, image: int) -> dict[str, float]:
    depth = {"m50": images.m50[image], "width": images.completeness_width[image]}
    return depth | ({"share": images.share[image]} if images.share[image] < 1 else {})


def _depth(images: Images) -> object:
    """The first image's, as are the limits and the mask. Unequal images cannot be written."""
    if not len(images):
        return None
    if images.catalogue and not (depths := images.catalogue.depths).is_measured:
        return {"m50": depths.m50[0], "width": depths.width[0], "share": depths.share[0]}
    return "measured" if images.bands or images.catalogue else _depth_of(images, 0)


def _measured_depth(images: Images) -> dict[str, dict[str, float]] | None:
    if not images.bands:
        return None
    names, first = np.unique(images.bands.name, return_index=True)
    return {str(name): _depth_of(images, k) for name, k in zip(names, first, strict=True)}


def _magnitudes(images: Images) -> list[float] | None:
    limits = np.append(images.bright_limit[:1], images.faint_limit[:1])
    return np.clip(limits, MAG_MIN, MAG_MAX).tolist() if np.isfinite(limits).any() else None


def _radius(images: Images) -> object:
    if images.region:
        return images.region.radius if isinstance(images.region, Circle) else None
    return False if images.list_radius is None else "farthest"


def _galaxies(images: Images) -> Any:
    return images.catalogue.galaxies if images.catalogue else images.candidates


def _of_catalogue(default: object, key: str) -> Any:
    return option(
        default,
        "model",
        When(lambda value: value not in (None, default), needs={"catalogue": is_on}),
        value=lambda images: getattr(images.catalogue, key, None),
        acts=lambda images: images.catalogue,
    )


def _within(column: str) -> Any:
    low, high = LOCALISATIONS[column].range
    return Field(ge=low, le=high)


class Depth(BaseModel):
    """The completeness of an image, in r: P(O|m) = share / (1 + exp((m - m50) / width))."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    m50: Annotated[_Number, _within("m50")]
    width: Annotated[_Number, _within("m50_width")]
    share: Annotated[_Number, Field(gt=0, le=1)] = 1.0


class ImagesSpec(BaseModel):
    """An [[images]] block. Its tables are paths, or astropy or pandas tables."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    localisations: Any = option(..., "columns")
    """A table or folder of [localisations](formats.md#localisations)."""
    candidates: Any = option(
        None,
        "columns",
        When(cites=_PATH, parameters=("theta0",)),
        value=lambda images: images.source,
    )
    """A table or folder of [candidates](formats.md#candidates), or an archive such as
    `"archive:legacy"`."""
    catalogue: Any = option(
        None,
        "data",
        When(
            conflicts={
                "candidates": is_on,
                "radius": lambda value: isinstance(value, float),
                "box": is_on,
                "measured_depth": is_on,
                "masked": lambda value: value not in (False, "found"),
                "density_scale": lambda value: value != 1,
                "decals_counts": True,
                "without_candidates": "not imaged",
            },
            why="that is for cut-outs",
            parameters=("host_share",),
            skips=("field",),
        ),
        value=lambda images: images.catalogue and images.catalogue.content,
    )
    """In place of `candidates`, a [wide catalogue](your-data.md#wide-catalogues): a table, or
    `"glade"`."""
    declinations: tuple[_Dec, _Dec] | None = _of_catalogue(None, "declinations")
    """With a catalogue, the survey's range in Dec (default: that of its bursts)."""
    peculiar_velocity: Annotated[_Number, Field(ge=0, le=3000)] = _of_catalogue(
        PECULIAR_VELOCITY, "peculiar_velocity"
    )
    """Added to a catalogue's redshift errors, in km/s."""
    neighbour_radius: Annotated[_Number, Field(ge=10, le=18000)] | None = _of_catalogue(
        None, "neighbour_radius"
    )
    """Arcsec within which a catalogue's galaxies trace unlisted hosts (default: holding about
    30)."""
    depth: Depth | Literal["measured"] | None = option(
        None,
        "columns",
        When(
            "measured",
            fits=("field",),
            conflicts={
                "masked": lambda value: value not in (False, "found"),
                "density_scale": "counts",
                "decals_counts": True,
            },
            why="both would be set by the same galaxies, and count their loss twice",
        ),
        value=_depth,
    )
    """The [depth](your-data.md#depth): a name, `{ m50, width, share }`, or `"measured"`."""
    measured_depth: dict[str, Depth] | None = option(
        None, "columns", When(needs={"depth": "measured"}), value=_measured_depth
    )
    """What `"measured"` found in each band, as a fit stores it."""
    magnitudes: tuple[_Number, _Number] | None = option(None, "columns", value=_magnitudes)
    """The list's bright and faint limits, in r before extinction."""
    radius: float | Literal[False, "farthest"] = option(
        "farthest",
        "columns",
        When(("farthest", False), skips=("field",)),
        value=_radius,
        acts=lambda images: not images.catalogue,
    )
    """The [radius searched](your-data.md#the-searched-region), in arcsec. `false` takes every list
    as complete."""
    box: tuple[_Side, _Side] | None = option(
        None,
        "columns",
        When(
            conflicts={"radius": lambda value: isinstance(value, float)}, why="give one, not both"
        ),
        value=lambda images: astuple(images.region) if isinstance(images.region, Box) else None,
    )
    """In place of `radius`, the full side in arcsec, or `[east_west, north_south]`."""
    band_offsets: str | dict[str, float] = option("measured", "columns")
    """What turns other bands into r: real hosts' colours, `"paper"`, or your own, as in `{ i = 0.3
    }`."""
    band: str | None = option(None, "columns")
    """The band of the magnitudes (default: the heading's, else r)."""
    galaxy_counts: GalaxyCounts | None = option(None, "data")
    """As in `[model]`. Lists from the Legacy Surveys, Pan-STARRS and SDSS keep faint stars, and
    default to `"path"`."""
    density_scale: float | Literal["counts"] = option(1.0, "data", When("counts", fits=("field",)))
    """Multiplies the density of field galaxies, for lists with too many objects. `"counts"`
    measures the factor."""
    decals_counts: _Flag = option(False, "data")
    """Add DECaLS's excess of bright galaxies to that density."""
    ebv: _Flag | Annotated[_Number, Field(ge=0, le=bands.MOST_EBV)] | None = option(None, "columns")
    """E(B-V) on the SFD scale. `true` reads it from a column, and `false` ignores that column."""
    masked: _Flag | _Share | Literal["found"] = option(
        "found", "columns", value=lambda images: images.masked.any().item() and images.masked[0]
    )
    """The chance that a host is hidden by a star or a gap; by default it is found in a column or
    the archive."""
    without_candidates: Literal["empty", "not imaged"] | None = option(None, "columns")
    """Whether a burst without candidates was `"not imaged"`, or its image is `"empty"`. You are
    asked if the localisations are a public catalogue."""
    shapes: _Flag = option(
        False,
        "model",
        When(True, cites={"Gupta2016": "offsets from elliptical hosts"}),
        value=lambda images: bool((_galaxies(images).axis_ratio < 1).any()),
    )
    """Treat hosts as ellipses. Fit `theta0` again if you do."""
    clustering: _Flag | None = option(
        None, "model", When(True, cites={"Wang2013": "the clustering of galaxies"})
    )
    """Allow for [galaxy clustering](model.md#clustering). It is on by default with the
    `"luminosity"` field."""
    stars: Literal["bright", "all"] = option("bright", "columns")
    """Remove an archive's point sources only where they are bright, or remove `"all"`."""
    kron_radii: Literal["converted", "raw"] = option("converted", "columns")
    """Pan-STARRS's Kron radii become half-light radii, unless this is `"raw"`."""
    z_phot: Literal["likelihood", "posterior"] = option(
        "likelihood",
        "model",
        value=lambda images: "posterior" if images.z_phot_is_posterior else "likelihood",
    )
    """Use `"posterior"` for photometric redshifts that were estimated from the magnitudes, as
    archives' are."""
    z_phot_err: Annotated[_Number, Field(gt=0, le=5)] | None = option(None, "columns")
    """The error of photometric redshifts that give none."""
    z_outliers: _Share = option(Z_OUTLIERS, "model")
    """The fraction of photometric redshifts that are wrong."""
    columns: dict[str, Any] | None = option(None, "columns")
    """As in `[[survey]]`. Write `columns.candidates` or `columns.localisations` to address one
    table."""
    where: dict[str, Any] | None = option(None, "columns")
    """As in `[[survey]]`. Write `columns.candidates` or `columns.localisations` to address one
    table."""

    @property
    def names_an_archive(self) -> bool:
        return isinstance(self.candidates, str) and self.candidates.startswith("archive:")

    @property
    def offsets(self) -> Mapping[str, float]:
        return bands.offsets_from(self.band_offsets)

    @property
    def region(self) -> Region | None:
        """The one that is stated."""
        if isinstance(self.radius, float):
            return Circle(self.radius)
        return Box(*self.box) if self.box else None

    def stated_depth(self) -> Depth:
        """For what has no galaxies to measure one from: a simulation, or a prediction."""
        if not isinstance(self.depth, Depth):
            raise InputError("there are no images to measure", field="depth", remedy=STATE_DEPTH)
        return self.depth

    def with_clustering(self, model: Model) -> Self:
        """Real galaxies cluster, so that is the default wherever the model allows it."""
        if self.clustering:
            clustered_field(model)
        on = can_cluster(model) if self.clustering is None else self.clustering
        return self.model_copy(update={"clustering": on})

    def with_counts(self, usual: GalaxyCounts) -> Self:
        """DECaLS's excess is over PATH's curve."""
        counts = self.galaxy_counts or ("path" if self.decals_counts else usual)
        return self.model_copy(update={"galaxy_counts": counts})

    @field_validator("localisations", "candidates", "catalogue")
    @classmethod
    def _path_or_table(cls, source: object, info: ValidationInfo) -> object:
        if isinstance(source, PathLike):
            return fspath(source)
        if (
            (source is None and info.field_name == "localisations")
            or isinstance(source, int | float | list)
            or (isinstance(source, str) and not source)
        ):
            raise ValueError("give the path of a file or folder")
        return source

    @field_validator("depth", mode="before")
    @classmethod
    def _named_depth(cls, depth: object) -> object:
        names = [*DEPTHS, "measured"]
        if isinstance(depth, str):
            if (name := depth.lower()) not in names:
                raise ValueError(f"unknown depth {depth!r}. {did_you_mean(depth, names)}")
            return Depth(m50=DEPTHS[name][0], width=DEPTHS[name][1]) if name in DEPTHS else name
        if isinstance(depth, int | float | list):
            raise ValueError(f"write {{ m50 = 24.0, width = 0.55 }} or one of {', '.join(names)}")
        return None if depth is None else Depth.model_validate(depth)

    @field_validator("measured_depth")
    @classmethod
    def _by_band(cls, depths: dict[str, Depth] | None) -> dict[str, Depth] | None:
        return depths and {bands.band_name(band): depth for band, depth in depths.items()}

    @field_validator("magnitudes")
    @classmethod
    def _bright_then_faint(cls, limits: tuple[float, float] | None) -> tuple[float, float] | None:
        if limits and not max(limits[0], MAG_MIN) < min(limits[1], MAG_MAX):
            raise ValueError("give the bright limit and then the faint one: magnitudes = [14, 22]")
        return limits

    @field_validator("declinations")
    @classmethod
    def _south_then_north(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("give the southern end and then the northern, such as [-10, 90]")
        return ends

    @field_validator("radius", mode="plain")
    @classmethod
    def _arcsec_or_rule(cls, radius: object) -> object:
        if radius is None or radius is False or radius == "farthest":
            return "farthest" if radius is None else radius
        if isinstance(radius, Real) and radius is not True and 0 < float(radius) <= _WIDEST:
            return float(radius)
        raise ValueError(f"give arcsec, above 0 and up to {_WIDEST}, or false")

    @field_validator("box", mode="before")
    @classmethod
    def _square(cls, box: object) -> object:
        return (box, box) if isinstance(box, int | float) else box

    @field_validator("band_offsets", mode="before")
    @classmethod
    def _named_or_own(cls, offsets: object) -> object:
        if isinstance(offsets, Mapping):
            numbers = (isinstance(v, int | float) and v is not True for v in offsets.values())
            if all(numbers) and all(abs(v) <= _LARGEST_OFFSET for v in offsets.values()):
                return offsets
        elif isinstance(offsets, str) and offsets in bands.OFFSETS:
            return offsets
        raise ValueError('give "paper", "measured", or magnitudes to add, such as { i = 0.3 }')

    @field_validator("band")
    @classmethod
    def _known_band(cls, band: str | None, info: ValidationInfo) -> str | None:
        if band is None or (choice := info.data.get("band_offsets")) is None:
            return None
        # The paper does not tell I from i.
        name = bands.band_name(band.lower() if choice == "paper" else band)
        if name not in bands.offsets_from(choice):
            raise ValueError(f"it has no offset from r. {bands.offset_remedy(name)}")
        return name

    @field_validator("columns", "where")
    @classmethod
    def _checked_choices(cls, choices: Any, info: ValidationInfo) -> Any:
        kind: TypeAdapter[Any] = TypeAdapter(Columns if info.field_name == "columns" else Where)
        if choices and is_by_table(choices):
            return {table: kind.validate_python(part) for table, part in choices.items()}
        return choices and kind.validate_python(choices)

    @field_validator("density_scale", mode="before")
    @classmethod
    def _factor_or_counts(cls, scale: object) -> object:
        is_factor = isinstance(scale, int | float) and not isinstance(scale, bool)
        if scale != "counts" and not (is_factor and 1e-3 <= scale <= 1e3):  # type: ignore[operator]
            raise ValueError('give a factor from 0.001 to 1000, or "counts"')
        return scale

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if found := list(conflicts(type(self), dict(self))):
            raise ValueError("; ".join(found))
        if self.candidates is None and self.catalogue is None:
            raise ValueError("give candidates, or one catalogue for all bursts")
        if self.depth == "measured" and self.names_an_archive:
            raise ValueError('an archive gives each image its own depth: leave out "measured"')
        return self
