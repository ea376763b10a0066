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
_NEEDS_A_RULE = When(needs={"reported": _WITH_A_HOST}, why='or "confident"')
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
    """A built-in telescope or a survey file, whose values the other keys override."""
    frequency: Annotated[Number, Field(ge=10, le=1e5)] | None = None
    """The centre of the band, in MHz. Needed."""
    bandwidth: Annotated[Number, Field(gt=0, le=1e5)] | None = None
    """In MHz. Only `max_delay_samples` needs it."""
    time_resolution: Annotated[Number, Field(ge=1e-6, le=1e5)] | None = None
    """In ms. Needed."""
    channel_width: Annotated[Number, Field(ge=0, le=1e4)] | None = None
    """In MHz. Needed."""
    fluence_threshold: Annotated[Number, Field(ge=1e-6, le=1e7)] | None = None
    """In Jy ms, for a 1 ms burst at the beam's centre. Needed."""
    snr_threshold: Annotated[Number, Field(ge=1, le=1e4)] | None = None
    """The lowest S/N that counts as a detection. Needed unless every row has its own."""
    beam: Any = None
    """`"gaussian"` (the default), a table of `B` and `solid_angle` in sr, or the prefix of zdm's
    `_bins.npy` and `_hist.npy`."""
    diameter: Annotated[Number, Field(le=1e7)] | None = None
    """In m. A Gaussian beam's FWHM is 1.22 wavelengths over this."""
    beams: Annotated[Number, Field(gt=1e-6, le=1e7)] | None = None
    """The number of Gaussian beams; 1 by default."""
    beam_threshold: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """For a Gaussian beam, the lowest B; 0.001 by default. For a measured beam, a higher value
    drops the faintest bins that give this share of its rate, for Euclidean source counts."""
    drift_scan: bool | None = None
    """True for a drift scan, whose beam table gives the `days` that a source spends at each B, in
    place of solid angles."""
    width_bias: Any = None
    """How width raises the threshold: `"StdDev"` (the default), `"Quadrature"`, `"Sammons"`,
    `"CHIME"`, or a table of `DM` and `efficiency`."""
    max_width_samples: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """The widest burst searched, in samples."""
    max_width_method: Annotated[Whole, Field(ge=0, le=4)] | None = None
    """For wider bursts: 0 changes nothing, 1 finds none, and 2 raises the threshold. 3 and 4 are as
    1 and 2, but count DM smearing in the width."""
    max_dm: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """The highest DM searched."""
    max_delay_samples: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """The highest DM searched, as a delay across the band in samples. Ignored if `max_dm` is
    given."""
    dm_mask: Any = None
    """A table of `DM` and `acceptance`, the share of bursts that the search keeps: 1 below the
    table's DMs and 0 above. It replaces the two limits above."""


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
    """A table of bursts, or `"zdm:NAME"`. Without it the survey has no bursts."""
    name: Annotated[str, Field(min_length=1, max_length=100)] | None = option(
        None, "nothing", inherited=True
    )
    """The survey's name in results; by default the file's."""
    telescope: Any = option(
        None,
        "model",
        When(NO_TELESCOPE, needs=_LIST, why="only a conditional survey can do without one"),
        value=lambda survey: True if survey.telescope else NO_TELESCOPE,
        inherited=True,
    )
    """A telescope's name, or a table of its keys; by default the file's own. `"none"` fits a list
    without any telescope's selection."""
    telescopes: dict[str, Any] | None = option(
        None,
        "model",
        When(needs=_LIST, why="only a conditional survey can have several"),
        When(conflicts={"telescope": is_on}, why="give one of them, not both"),
    )
    """For a list whose column `found_by` names each row's telescope: `{ name = telescope }`, for
    names that are not known or mean another."""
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
    """`"conditional"` fits each DM given its redshift, for a list of localised bursts."""
    columns: Columns = option(dict, "columns")
    """Which heading holds a quantity, and in what unit."""
    where: Where = option(dict, "columns")
    """The rows to keep, by value or range."""
    duplicates: Literal["refuse", "first", "last"] = option("refuse", "columns")
    """Which to keep of several rows with one name."""
    exclude: list[str | int] | dict[str, str] = option(list, "columns")
    """Bursts to leave out: a list of names, or `{ name = "reason" }`."""
    corrections: list[Correction] = option(list, "columns")
    """Single values to correct, each as `{ frb, column, value, reason }`."""
    known_faults: bool | KnownFaults = option(True, "columns")
    """Mend the known faults of zdm's survey files."""
    min_latitude: Annotated[Number, Field(ge=0, lt=90)] | None = option(None, "columns")
    """Leave out bursts this many degrees or fewer from the Galactic plane."""
    max_dm_ism: Annotated[Number, Field(gt=0)] | None = option(None, "columns")
    """Leave out bursts with this DM_ISM or more."""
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
    """The secure redshifts to use: `"complete"` (the default), `{ max_dm = 500 }`, `"all"` or
    `"none"`. `"header"` is zdm's rule: all, unless the file's header has a cut."""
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
    """Which bursts were reported: `"all"`, those whose host was `"seen"`, or those of whose host
    classic PATH was `"confident"`. You are asked if too few fields are empty or doubtful."""
    unreported: Literal["absent", "listed"] | None = option(
        None,
        "kind",
        _NEEDS_A_RULE,
        When("listed", kind="with the rest listed"),
        value=lambda survey: survey.unreported if survey.rule else None,
    )
    """The other bursts are `"absent"` from the table (the default), or `"listed"` with neither
    image nor redshift."""
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] | None = option(
        None,
        "model",
        _NEEDS_PATH,
        value=lambda survey: survey.confidence if survey.reported == "confident" else None,
    )
    """The posterior that a confident host had to exceed; 0.9 by default."""
    confidence_unseen: Annotated[Number, Field(ge=0, lt=1)] | None = option(
        None,
        "model",
        _NEEDS_PATH,
        value=lambda survey: survey.confidence_unseen if survey.reported == "confident" else None,
    )
    """The prior P(U) that the observers gave PATH; 0.1 by default."""
    imaging: Any = option(
        None,
        "model",
        _NEEDS_A_RULE,
        value=lambda survey: [*map(_imaging_keys, survey.imaging)] or None,
    )
    """How bursts without an image were followed up, such as `{ error = 0.5, depth =
    "desi-legacy" }`. By default, as those with one were."""
    z_error: Annotated[Number, Field(ge=0, le=5)] | None = option(None, "columns")
    """The error of a redshift whose row gives none."""
    dm_ism: Annotated[Number, Field(ge=0, le=1e4)] | None = option(None, "model")
    """DM_ISM of a burst whose row gives none. A survey without bursts takes this, or 30."""
    max_dm: Annotated[Number, Field(gt=0, le=1e9)] | None = option(
        None, "columns", When(needs=_LIST, why="otherwise it belongs under [survey.telescope]")
    )
    """For a list: the highest DM searched, where a row gives none."""
    use_p_association: bool | None = option(
        None, "model", value=lambda survey: bool((survey.bursts.p_association < 1).any())
    )
    """Weigh each host by the column `p_association`. By default a column that is there is used."""
    use_dm_halo: bool | None = option(
        None, "model", value=lambda survey: bool(np.isfinite(survey.bursts.dm_halo).any())
    )
    """The same for the column `DM_halo`, each burst's own halo DM."""
    use_dm_foreground: bool | None = option(
        None,
        "model",
        value=lambda s: bool((s.bursts.dm_foreground + s.bursts.foreground_error).any()),
    )
    """The same for the column `DM_foreground`, which is subtracted from each DM."""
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
    """Make the likelihood conditional on each measured width. It is so by default, except with
    `use_count`, repeaters, evolving widths, or a width parameter that varies."""
    widths_include_smearing: bool | None = option(
        None, "columns", _WIDTHS_NEED_A_TELESCOPE, value=lambda _: False
    )
    """Take the sampling time and DM smearing out of the listed widths. By default this is done if
    there are four or more, and at most a tenth lie below those."""
    thresholds: Literal["own", "shared"] | None = option(
        None,
        "model",
        When("own", conflicts={"repeaters": True}, why="sources were watched at no one threshold"),
        value=lambda survey: "own" if (survey.bursts.threshold_ratio != 1).any() else "shared",
    )
    """Whether each burst has its own fluence threshold, from the column `THRESH`. Needed if that
    column spans more than a factor of 1.5."""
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
    """Fit each source's number of bursts; by default as in `[model]`. One of the two is needed if
    a source repeats."""
    use_count: bool = option(False, "data", When(True, conflicts=_LIST, why="that has no count"))
    """Fit the number of bursts too. This needs `exposure`."""
    exposure: Annotated[Number, Field(gt=0, le=1e9)] | None = option(
        None, "data", acts=lambda survey: survey.use_count
    )
    """Days observed; for a drift scan, the solid angle in sr."""
    count: Annotated[Whole, Field(ge=0, le=10**9)] | None = option(
        None, "data", acts=lambda survey: survey.use_count
    )
    """The number of bursts found in that exposure (with repeaters, of sources); by default, the
    number that the run keeps."""
    fields: Annotated[Number, Field(gt=0, le=1e9)] | None = option(None, "model")
    """The number of fields of a pointed survey."""
    field_time: Annotated[Number, Field(gt=0, le=1e9)] | None = option(
        None, "model", inherited=True
    )
    """Days on each field, which repeaters need; by default `exposure` / `fields`."""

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
