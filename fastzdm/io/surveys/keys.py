"""The keys of a [[survey]] block and of its telescope, and zdm's names for them."""

from dataclasses import astuple
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fastzdm.datatypes.reporting import ImageKind
from fastzdm.io.files.settings import Number, Settings, Whole
from fastzdm.io.options import When, conflicts, is_on, matches, option
from fastzdm.io.tables.binding import Columns, Where

NO_TELESCOPE = "none"
_LIST = {"likelihood": "conditional"}
_WIDTHS_NEED_A_TELESCOPE = When(
    True, conflicts={"telescope": NO_TELESCOPE}, why="widths need a telescope"
)
_WITH_A_HOST = ("seen", "confident")
_NEEDS_A_RULE = When(needs={"reported": _WITH_A_HOST}, why='"confident" will do too')
_NEEDS_PATH = When(needs={"reported": "confident"})


def _imaging_keys(kind: ImageKind) -> dict[str, Any]:
    sides = astuple(kind.region) if kind.region else ()
    return {
        "error": [kind.major, kind.minor],
        "depth": {"m50": kind.m50, "width": kind.width, "share": kind.share},
        "magnitudes": [kind.bright, kind.faint],
        "radius": sides[0] if len(sides) == 1 else None,
        "box": sides if len(sides) == 2 else None,
        "galaxy_counts": kind.galaxy_counts,
        "density_scale": kind.density_scale,
        "images": kind.images,
        "bright_hosts": kind.bright_hosts or None,
    }


class TelescopeSettings(Settings):
    like: Any = None
    """A named telescope or a survey file, whose values the other keys override."""
    frequency: Annotated[Number, Field(ge=10, le=1e5)] | None = None
    """The centre of the band, in MHz. Required."""
    bandwidth: Annotated[Number, Field(gt=0, le=1e5)] | None = None
    """In MHz; needed only for `max_delay_samples`."""
    time_resolution: Annotated[Number, Field(ge=1e-6, le=1e5)] | None = None
    """In ms. Required."""
    channel_width: Annotated[Number, Field(ge=0, le=1e4)] | None = None
    """In MHz. Required."""
    fluence_threshold: Annotated[Number, Field(ge=1e-6, le=1e7)] | None = None
    """In Jy ms, for a 1 ms burst at the beam's centre. Required."""
    snr_threshold: Annotated[Number, Field(ge=1, le=1e4)] | None = None
    """The lowest S/N of a detection. Required, unless every row has one."""
    beam: Any = None
    """`"gaussian"` (the default), a table of `B` and `solid_angle` in sr, or the prefix of zdm's
    `_bins.npy` and `_hist.npy`."""
    diameter: Annotated[Number, Field(le=1e7)] | None = None
    """In m. A Gaussian beam's FWHM is 1.22 λ/D."""
    beams: Annotated[Number, Field(gt=1e-6, le=1e7)] | None = None
    """The number of Gaussian beams (default 1)."""
    beam_threshold: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """A Gaussian beam's lowest B (default 0.001). A measured beam loses the faintest bins that give
    this fraction of its Euclidean rate."""
    drift_scan: bool | None = None
    """If true, the beam table gives the `days` that a source spends at each B."""
    width_bias: Any = None
    """[How width raises the threshold](model.md#radio-options): `"StdDev"` (the default),
    `"Quadrature"`, `"Sammons"`, `"CHIME"`, or a table of `DM` and `efficiency`."""
    max_width_samples: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """The widest burst searched, in samples."""
    max_width_method: Annotated[Whole, Field(ge=0, le=4)] | None = None
    """Wider bursts are unaffected (0), are lost (1), or have a higher threshold (2). Methods 3 and
    4 are 1 and 2 with DM smearing included."""
    max_dm: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """The highest DM searched."""
    max_delay_samples: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """The same limit, as a delay across the band in samples."""
    dm_mask: Any = None
    """In place of those limits, a table of `DM` and `acceptance`, which is 1 below the table and 0
    above."""


class RedshiftCut(Settings):
    max_dm: Annotated[Number, Field(gt=0)]


class Correction(Settings):
    frb: str | int
    column: str
    """A quantity, such as DM or Z."""
    value: str | Number
    """A number, or a cell as the table might hold it. Empty is unknown."""
    reason: Annotated[str, Field(min_length=1)]


class KnownFaults(Settings):
    exclude: dict[str, str] = Field(default_factory=dict)
    corrections: list[Correction] = Field(default_factory=list)
    telescope: dict[str, Number] = Field(default_factory=dict)


class SurveySettings(Settings):
    file: Any = option(None, "columns")
    """The table of bursts, or `"zdm:NAME"`. A forecast needs none."""
    name: Annotated[str, Field(min_length=1, max_length=100)] | None = option(
        None, "nothing", inherited=True
    )
    """The survey's name in results (default: the file's)."""
    telescope: Any = option(
        None,
        "model",
        When(NO_TELESCOPE, needs=_LIST, why="only a conditional survey can do without one"),
        value=lambda survey: True if survey.telescope else NO_TELESCOPE,
        inherited=True,
    )
    """A [named telescope](your-data.md#the-telescope), or a table of its keys (default: the file's
    own)."""
    telescopes: dict[str, Any] | None = option(
        None,
        "model",
        When(needs=_LIST, why="only a conditional survey can have several"),
        When(conflicts={"telescope": is_on}, why="give one of them, not both"),
    )
    """For a list, the telescope that each name in the column `found_by` stands for."""
    likelihood: Literal["full", "conditional"] = option(
        "full",
        "kind",
        When("full", kind="full"),
        When(
            "conditional",
            kind="conditional",
            skips=("redshift",),
            cites=dict.fromkeys(("Macquart2020", "Connor2025"), "the conditional likelihood"),
        ),
    )
    """`"conditional"` fits each DM given its redshift, as a
    [list](your-data.md#lists-of-localised-bursts)."""
    columns: Columns = option(dict, "columns")
    """[Which heading holds each quantity](formats.md#your-own-headings)."""
    where: Where = option(dict, "columns")
    """Which rows to keep."""
    duplicates: Literal["refuse", "first", "last"] = option("refuse", "columns")
    """Of several rows with one name, keep the `"first"` or `"last"`."""
    exclude: list[str | int] | dict[str, str] = option(list, "columns")
    """Bursts to leave out: a list of names, or `{ name = "reason" }`."""
    corrections: list[Correction] = option(list, "columns")
    """Values to change, each as `{ frb, column, value, reason }`."""
    known_faults: bool | KnownFaults = option(True, "columns")
    """Correct the [faults of zdm's files](installing.md#faults-of-the-public-files)."""
    min_latitude: Annotated[Number, Field(ge=0, lt=90)] | None = option(None, "columns")
    """Leave out bursts within this many degrees of the Galactic plane."""
    max_dm_ism: Annotated[Number, Field(gt=0)] | None = option(None, "columns")
    """Leave out bursts with at least this DM_ISM."""
    redshifts: Literal["all", "complete", "none", "header"] | RedshiftCut | None = option(
        None,
        "columns",
        When(
            lambda value: value not in (None, "all", "header"),
            conflicts=_LIST,
            why="that takes every redshift. Give any limit on DM as max_dm",
        ),
        When(
            lambda value: value not in (None, "all"),
            conflicts={"reported": _WITH_A_HOST},
            why='that or "confident" accounts for the missing redshifts',
        ),
        value=lambda _: "all",
    )
    """Which redshifts to use: those at DMs where they are
    [`"complete"`](your-data.md#selection-effects) (the default), those below `{ max_dm = 500 }`,
    `"all"` or `"none"`. `"header"` follows the file's cut, as zdm does."""
    reported: Literal["all", "seen", "confident"] | None = option(
        None,
        "kind",
        When("seen", kind="reported if seen", skips=("unseen",)),
        When(
            "confident",
            kind="reported if confident",
            skips=("offset", "unseen", "field"),
            cites={"Aggarwal2021": "PATH"},
        ),
        *(
            When(rule, conflicts=_LIST, why="that needs no correction", parameters=("theta0",))
            for rule in _WITH_A_HOST
        ),
    )
    """[Which bursts were published](your-data.md#selection-effects): `"all"`, `"seen"` or
    `"confident"`."""
    unreported: Literal["absent", "listed"] | None = option(
        None,
        "kind",
        _NEEDS_A_RULE,
        When("listed", kind="with the rest listed"),
        value=lambda survey: survey.unreported if survey.rule else None,
    )
    """The others are `"absent"` from the table (the default), or `"listed"` with neither image nor
    redshift."""
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] | None = option(
        None,
        "model",
        _NEEDS_PATH,
        value=lambda survey: survey.confidence if survey.reported == "confident" else None,
    )
    """The PATH posterior that a confident host exceeded (default 0.9)."""
    confidence_unseen: Annotated[Number, Field(ge=0, lt=1)] | None = option(
        None,
        "model",
        _NEEDS_PATH,
        value=lambda survey: survey.confidence_unseen if survey.reported == "confident" else None,
    )
    """The prior P(U) that PATH was given (default 0.1)."""
    imaging: Any = option(
        None,
        "model",
        _NEEDS_A_RULE,
        value=lambda survey: [*map(_imaging_keys, survey.imaging)] or None,
    )
    """How bursts without an image were followed up: `error` in arcsec, and `depth`, `magnitudes`,
    `radius`, `box`, `galaxy_counts` and `density_scale` as in `[[images]]`. `bright_hosts = true`
    admits hosts beyond the bright limit. Several such tables are weighted by their `images`."""
    z_error: Annotated[Number, Field(ge=0, le=5)] | None = option(None, "columns")
    """The redshift error of rows that give none."""
    dm_ism: Annotated[Number, Field(ge=0, le=1e4)] | None = option(None, "model")
    """DM_ISM of rows that give none, or of a survey without bursts (default 30)."""
    max_dm: Annotated[Number, Field(gt=0, le=1e9)] | None = option(
        None, "columns", When(needs=_LIST, why="otherwise it belongs under [survey.telescope]")
    )
    """For a list, the highest DM searched."""
    use_p_association: bool | None = option(
        None, "model", value=lambda survey: bool((survey.bursts.p_association < 1).any())
    )
    """If false, ignore the matching column."""
    use_dm_halo: bool | None = option(
        None, "model", value=lambda survey: bool(np.isfinite(survey.bursts.dm_halo).any())
    )
    """If false, ignore the matching column."""
    use_dm_foreground: bool | None = option(
        None,
        "model",
        value=lambda s: bool((s.bursts.dm_foreground + s.bursts.foreground_error).any()),
    )
    """If false, ignore the matching column."""
    given_widths: bool | None = option(
        None,
        "kind",
        When(
            True,
            kind="given the widths",
            skips=("width",),
            conflicts=dict.fromkeys(("use_count", "repeaters", "widths_evolve"), True),
        ),
        _WIDTHS_NEED_A_TELESCOPE,
    )
    """Condition on the measured widths, since a misfitting width distribution biases `gamma`. It is
    on by default, except with counts, repeaters, or evolving or varying width parameters."""
    widths_include_smearing: bool | None = option(
        None, "columns", _WIDTHS_NEED_A_TELESCOPE, value=lambda _: False
    )
    """Remove the sampling time and DM smearing from the listed widths. By default this is done
    unless some widths are too narrow to include them."""
    thresholds: Literal["own", "shared"] | None = option(
        None,
        "model",
        When("own", conflicts={"repeaters": True}, why="sources were watched at no one threshold"),
        value=lambda survey: "own" if (survey.bursts.threshold_ratio != 1).any() else "shared",
    )
    """Bursts have their `"own"` fluence thresholds, from `THRESH`, or a `"shared"` one."""
    repeaters: bool | None = option(
        None,
        "data",
        When(
            True,
            cites={"James2023": "the model of repeaters"},
            parameters=("log_r_min", "log_r_max", "gamma_rep"),
        ),
        acts=lambda survey: survey.telescope,
        inherited=True,
    )
    """Fit each source's number of bursts (default: as in `[model]`)."""
    use_count: bool = option(False, "data", When(True, conflicts=_LIST, why="that has no count"))
    """Fit the number of bursts too. Take care: published exposures disagree about the rate, and a
    cut on the sky changes them."""
    exposure: Annotated[Number, Field(gt=0, le=1e9)] | None = option(
        None, "data", acts=lambda survey: survey.use_count
    )
    """Days observed; for a drift scan, the solid angle in sr."""
    count: Annotated[Whole, Field(ge=0, le=10**9)] | None = option(
        None, "data", acts=lambda survey: survey.use_count
    )
    """The bursts, or with repeaters the sources, found in that exposure (default: those kept)."""
    fields: Annotated[Number, Field(gt=0, le=1e9)] | None = option(None, "model")
    """The number of fields of a pointed survey."""
    field_time: Annotated[Number, Field(gt=0, le=1e9)] | None = option(
        None, "model", inherited=True
    )
    """Days on each field, which repeaters need (default `exposure` / `fields`)."""

    @property
    def is_plain_list(self) -> bool:
        return matches(self.telescope, NO_TELESCOPE)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if found := list(conflicts(type(self), dict(self))):
            raise ValueError("; ".join(found))
        return self


ZDM_TELESCOPE_KEYS = {
    "FBAR": "frequency",
    "BW": "bandwidth",
    "TRES": "time_resolution",
    "FRES": "channel_width",
    "THRESH": "fluence_threshold",
    "SNRTHRESH": "snr_threshold",
    "BEAM": "beam",
    "DIAM": "diameter",
    "NBEAMS": "beams",
    "BTHRESH": "beam_threshold",
    "WBIAS": "width_bias",
    "MAX_IW": "max_width_samples",
    "MAXWMETH": "max_width_method",
    "MAX_DM": "max_dm",
    "MAX_IDT": "max_delay_samples",
    "DMMASK": "dm_mask",
}
ZDM_SURVEY_KEYS = {
    "TOBS": "exposure",
    "NORM_FRB": "count",
    "DMG": "dm_ism",
    "Z_PHOTO": "z_error",
    "NFIELDS": "fields",
    "TFIELD": "field_time",
}
