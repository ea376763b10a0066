"""The options of `hosts` and `predict`: one burst, its image, the model, and what to give back."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

import fastzdm
from fastzdm.cli.options import JsonOption, numbers, parse_values, refuse_overrides
from fastzdm.cli.printing import tell
from fastzdm.errors import InputError, warn

if TYPE_CHECKING:
    from astropy.table import Table

    from fastzdm.association.burst import Burst
    from fastzdm.classic import Classic
    from fastzdm.datatypes.run import Run
    from fastzdm.inference.mcmc.result import FitResult


Radius = float | Literal["false"] | None

_USUAL_DEPTH_WIDTH = 0.55


@Parameter(name="*", group=Group("One burst", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class BurstOptions:
    dm: float | None = None
    """Total DM in pc/cm^3."""
    dm_ism: float | None = None
    """The Milky Way's ISM DM. Without it, NE2025's at the position."""
    snr: float | None = None
    """S/N at detection. Integrated over if not given, as are width and B."""
    width: float | None = None
    """In ms, with scattering."""
    beam: float | None = None
    """B: the beam's sensitivity at the burst, 1 at its centre."""
    ra: str | None = None
    """Degrees, or hours as 21:22:58.9."""
    dec: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """Degrees, or -79:23:51.3."""
    foreground: str | None = None
    """A known foreground's DM, such as a cluster's: DM, or DM,ERROR."""
    tau: str | None = None
    """The scattering time in ms, or a limit as "<0.1", for a run with scattering."""

    def burst(self, name: str | None = None) -> "Burst":
        if self.dm is None:
            raise InputError("the burst's DM is not given", remedy="Add --dm.")
        more: dict[str, Any] = {}
        if self.foreground:
            given = numbers(self.foreground, "--foreground", "DM", "DM,ERROR")
            more |= zip(("dm_foreground", "foreground_error"), given, strict=False)
        if self.tau:
            (more["tau"],) = numbers(self.tau.removeprefix("<"), "--tau", "TAU", "<LIMIT")
            more["tau_is_limit"] = self.tau.startswith("<")
        return fastzdm.Burst(self.dm, self.dm_ism, self.snr, self.width, self.beam, name, **more)

    def position(self) -> dict[str, str]:
        if self.ra is None or self.dec is None:
            raise InputError("the burst's position is not given", remedy="Add --ra and --dec.")
        return {"ra": self.ra, "dec": self.dec}


@Parameter(name="*", group=Group("Model", sort_key=4))
@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    telescope: str | None = None
    """craco, craft-ics, chime, zdm:NAME, a survey file, or one of the run's surveys."""
    hosts: str | None = None
    """The host model: the run's, else luminosity. Or loudas25, marnoch23 or naive."""
    fit: Path | None = None
    """A fit's folder: average over its posterior."""

    def run_and_fit(
        self, run: str | None, overrides: list[str]
    ) -> "tuple[Run | None, FitResult | None]":
        if self.fit is not None:
            refuse_overrides(overrides, "With --fit")
            fit = fastzdm.load_fit(self.fit)
            return fastzdm.run_for_fit(fit, run), fit
        if run:
            return fastzdm.read_run(run, overrides=overrides), None
        refuse_overrides(overrides, "Without a run")
        return None, None


def _offsets(text: str) -> str | dict[str, float]:
    remedy = "Write, for instance, i=0.3."
    return parse_values(text.split(","), "--band-offsets", remedy) if "=" in text else text


def parse_depth(text: str) -> str | dict[str, float]:
    if not text[:1].isdigit():
        return text
    given = numbers(text, "--depth", "M50,WIDTH", "M50,WIDTH,SHARE", "M50")
    if len(given) == 1:
        warn(f"--depth: taking DESI Legacy's width of {_USUAL_DEPTH_WIDTH} mag; M50,WIDTH sets it")
    return {"width": _USUAL_DEPTH_WIDTH} | dict(zip(("m50", "width", "share"), given, strict=False))


_PASSED_ON = (
    "band", "ebv", "masked", "z_phot", "z_phot_err", "z_outliers", "clustering",
)  # fmt: skip


@Parameter(name="*", group=Group("Its image", sort_key=2))
@dataclass(frozen=True, kw_only=True)
class ImageOptions:
    candidates: Path | None = None
    """A table of galaxies: ra, dec, ang_size (half-light, arcsec), mag, and optionally z."""
    archive: str | None = None
    """In place of that: legacy (DESI Legacy Surveys), panstarrs (Pan-STARRS1), or auto for the
    first of them that covers it. The position is sent there."""
    catalogue: str | None = None
    """Or, for a wide localisation: glade, or a table of galaxies across the sky."""
    depth: str | None = None
    """vlt-fors2, desi-legacy, pan-starrs, or in r M50,WIDTH or M50,WIDTH,SHARE. Archives and
    catalogues have their own."""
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
    band_offsets: str | None = None
    """What turns other bands into r: measured (the default), paper, or such as i=0.3,g=-0.7."""
    extinction: float | None = None
    """Galactic extinction in magnitudes."""
    ebv: float | None = None
    """E(B-V), in place of that."""
    masked: float | None = None
    """The chance that the host lies behind a star, or in a gap."""
    shapes: bool = False
    """Take the galaxies as ellipses, from axis_ratio and position_angle or a catalogue's own."""
    clustering: Annotated[bool | None, Parameter(name="--clustered", negative="--no-clustered")] = (
        None
    )
    """Whether galaxies are taken to cluster, as they are by default."""
    z_phot: Literal["likelihood", "posterior"] | None = None
    """Whether photometric redshifts have already used the magnitudes, as a posterior has."""
    z_phot_err: Annotated[float | None, Parameter(name="--z-error")] = None
    """The error of photometric redshifts that state none."""
    z_outliers: float | None = None
    """The share of photometric redshifts that are wholly wrong; 0.05 by default."""
    name: str | None = None
    """The burst's name, which picks it from a run, or its rows from tables of several bursts."""

    @property
    def has_depth(self) -> bool:
        return bool(self.depth or self.archive or self.catalogue) or str(
            self.candidates
        ).startswith("archive:")

    def block(self, burst: BurstOptions, radius: Radius) -> dict[str, Any]:
        """As [[images]] would have it."""
        sources = {
            "a table": self.candidates,
            "an archive": self.archive,
            "a catalogue": self.catalogue,
        }
        if len(given := [name for name, source in sources.items() if source is not None]) > 1:
            raise InputError(f"both {given[0]} and {given[1]} are given", remedy="Choose one.")
        if not given:
            remedy = "Add --candidates, or --archive auto, or --catalogue glade."
            raise InputError("no table of galaxies is given", remedy=remedy)
        keys = {key: getattr(self, key) for key in _PASSED_ON} | {
            "localisations": self._localisation(burst),
            "candidates": f"archive:{self.archive}" if self.archive else self.candidates,
            "catalogue": self.catalogue,
            "depth": self.depth and parse_depth(self.depth),
            "magnitudes": self.magnitudes
            and numbers(self.magnitudes, "--magnitudes", "BRIGHT,FAINT"),
            "band_offsets": self.band_offsets and _offsets(self.band_offsets),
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


@Parameter(name="*", group=Group("Classic PATH", sort_key=6))
@dataclass(frozen=True, kw_only=True)
class ClassicOptions:
    classic: bool = False
    """Give classic PATH's posteriors: beside ours, or alone without a DM, telescope or depth."""
    prior: Literal["inverse", "equal", "inverse-size", "inverse-area"] | None = None
    """Its prior. The default, inverse, is 1/N(<m), one over the density of brighter galaxies. The
    last two divide that by the half-light radius or its square."""
    p_unseen: float | None = None
    """Its prior P(U); 0.1 by default. With 0, it needs no --radius."""
    confident: Path | None = None
    """Write to this folder a radio-only run of the bursts with a confident host."""
    threshold: float = 0.95
    """The classic posterior above which a host is confident; 0.95 by default."""
    bright_hosts: Path | None = None
    """A table of frb, mag and z. Its hosts that are too bright for the catalogue are confident."""
    no_correction: bool = False
    """Leave the rule out of that run, so that it is fitted as if it were complete."""

    def choices(self, radius: Radius) -> "Classic | None":
        for name in ("bright_hosts", "threshold", "no_correction"):
            if getattr(self, name) != getattr(ClassicOptions, name) and not self.confident:
                flag = f"--{name.replace('_', '-')}"
                raise InputError(f"{flag} belongs to --confident", remedy="Add that, or drop it.")
        if self == ClassicOptions():
            return None
        stated: dict[str, Any] = {"p_unseen": self.p_unseen, "prior": self.prior}
        stated = {key: value for key, value in stated.items() if value is not None}
        return fastzdm.Classic(**stated, radius=None if radius == "false" else radius)


@Parameter(name="*", group=Group("Output", sort_key=5))
@dataclass(frozen=True, kw_only=True)
class Outputs:
    out: Path | None = None
    """A row for each candidate, as .csv, .ecsv or .fits; or for one burst a page, as .html."""
    per_burst: bool = False
    """For a run, a row for each burst instead: its best candidate, and its redshift's quantiles."""
    plot: Path | None = None
    """Draw the field, or a run's most ambiguous fields, in this .png or .pdf file."""
    image: Path | None = None
    """Your own FITS image of one burst's field, to put behind the chart."""
    json: JsonOption = False
    force: bool = False
    """Replace existing files."""

    @property
    def page(self) -> Path | None:
        return self.out if self.out and self.out.suffix.lower() == ".html" else None

    def check(self, one_burst: bool) -> None:
        """Before any work is done, or any position sent."""
        if (self.page or self.image) and not one_burst:
            cause = f"{'a page' if self.page else '--image'} is for one burst"
            remedy = "Pick one with --name, or describe one, starting with --dm."
            raise InputError(cause, remedy=remedy)
        if self.per_burst and one_burst:
            raise InputError("--per-burst is for a run", remedy="Leave out the burst's options.")
        if self.image and not (self.plot or self.page):
            raise InputError("--image goes behind a chart", remedy="Add --plot or --out FILE.html.")
        if self.out and not self.page:
            from fastzdm.io.tables.writer import check_table_path

            check_table_path(self.out, self.force)
        if self.plot:
            from fastzdm.report.plots.style import check_figure_path

            check_figure_path(self.plot, self.force)

    def write(self, table: "Table") -> None:
        from fastzdm.io.tables.writer import write_table

        if self.out and not self.page:
            write_table(table, self.out, self.force)

    def tell_of_files(self) -> None:
        if written := [str(path) for path in (self.out, self.plot) if path]:
            tell(f"Wrote {' and '.join(written)}")
