"""The options that describe one burst's image, for `hosts`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from cyclopts import Group, Parameter

from fastzdm.cli.burst_options import BurstOptions, Radius, numbers, parse_depth
from fastzdm.errors import InputError

_PASSED_ON = (
    "band", "band_offsets", "ebv", "masked", "z_phot", "z_phot_err", "z_outliers",
)  # fmt: skip


@Parameter(name="*", group=Group("Its image", sort_key=2))
@dataclass(frozen=True, kw_only=True)
class ImageOptions:
    candidates: Path | None = None
    """A table of galaxies: ra, dec, ang_size, mag, and optionally z."""
    archive: str | None = None
    """In place of that: legacy, panstarrs or auto. The position is sent there."""
    depth: str | None = None
    """vlt-fors2, desi-legacy, pan-starrs, or M50,WIDTH in r. An archive gives its own."""
    error: str | None = None
    """One sigma in arcsec: SIGMA, or A,B,THETA with A at THETA degrees east of north."""
    systematic: str | None = None
    """A systematic error to add, written like --error."""
    cl: float | None = None
    """The errors' confidence level along an axis, in per cent, if not one sigma."""
    localisation: Path | None = None
    """In place of position and error: a HEALPix or WCS map, a JSON file or a table."""
    magnitudes: str | None = None
    """The catalogue's limits, as BRIGHT,FAINT."""
    band: str | None = None
    """Such as g, r, i or z, if the table does not say."""
    band_offsets: Literal["paper", "measured"] | None = None
    """How other bands are put in r; by default as measured for real hosts."""
    extinction: float | None = None
    """Galactic extinction in magnitudes."""
    ebv: float | None = None
    """E(B-V), in place of that."""
    masked: float | None = None
    """The chance that the host lies behind a star, or in a gap."""
    shapes: bool = False
    """Take the galaxies as ellipses, from axis_ratio and position_angle or a catalogue's own."""
    z_phot: Literal["likelihood", "posterior"] | None = None
    """Whether photometric redshifts have already used the magnitudes, as a posterior has."""
    z_phot_err: float | None = None
    """The error of photometric redshifts that state none."""
    z_outliers: float | None = None
    """The share of photometric redshifts that are wholly wrong; 0.05 by default."""
    name: str | None = None
    """The burst's name, which picks its rows from tables of several bursts."""

    def block(self, burst: BurstOptions, radius: Radius) -> dict[str, Any]:
        """As [[images]] would have it."""
        if (self.candidates is None) == (self.archive is None):
            cause = "both a table and an archive are" if self.archive else "no table of galaxies is"
            remedy = "Choose one." if self.archive else "Add --candidates, or --archive auto."
            raise InputError(f"{cause} given", remedy=remedy)
        from_archive = self.archive or str(self.candidates).startswith("archive:")
        if self.depth is None and not from_archive:
            raise InputError("the image's depth is not given", remedy="Add --depth.")
        keys = {key: getattr(self, key) for key in _PASSED_ON} | {
            "localisations": self._localisation(burst),
            "candidates": self.candidates or f"archive:{self.archive}",
            "depth": self.depth and parse_depth(self.depth),
            "magnitudes": self.magnitudes
            and numbers(self.magnitudes, "--magnitudes", "BRIGHT,FAINT"),
            "radius": False if radius == "false" else radius,
            "shapes": self.shapes or None,
        }
        return {key: value for key, value in keys.items() if value is not None}

    def _localisation(self, burst: BurstOptions) -> object:
        stated = {"cl": self.cl, "extinction": self.extinction}
        row: dict[str, object] = {key: value for key, value in stated.items() if value is not None}
        if self.localisation:
            is_map = self.localisation.name.lower().endswith((".fits", ".fits.gz", ".fit"))
            ellipse = (burst.ra, burst.dec, self.error, self.systematic, self.cl)
            if any(part is not None for part in ellipse) or (row and not is_map):
                cause = "--localisation takes the place of the position and its errors"
                raise InputError(cause, remedy="Give one or the other; a table holds extinction.")
            return row | {"map": str(self.localisation)} if row else self.localisation
        if self.error is None:
            remedy = "Add --error, or give --localisation."
            raise InputError("the position's error is not given", remedy=remedy)
        for text, flag, end in (
            (self.error, "--error", ""),
            (self.systematic, "--systematic", "_sys"),
        ):
            if text is not None:
                given = numbers(text, flag, "SIGMA", "A,B,THETA")
                ellipse_ = given if len(given) == 3 else (given[0], given[0], 0.0)
                headings = f"a{end} [arcsec]", f"b{end} [arcsec]", f"theta{end}"
                row |= zip(headings, ellipse_, strict=True)
        return row | burst.position()
