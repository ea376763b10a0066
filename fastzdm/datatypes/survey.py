"""A survey: a telescope and the bursts that it found."""

# ruff: noqa: RUF009

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.reporting import ImageKind, Rule
from fastzdm.display import Brief, counted
from fastzdm.errors import InputError, some_of
from fastzdm.units import Exposure


@dataclass(frozen=True, eq=False)
class Beam(Brief):
    """Solid angle (sr) at each relative sensitivity B; for a drift scan, days per source."""

    sensitivity: Floats
    weight: Floats
    drift_scan: bool = False


@dataclass(frozen=True, eq=False)
class DMCurve(Brief):
    """A function of total DM, linear between its points. `dm` ascends."""

    dm: Floats
    value: Floats


@dataclass(frozen=True, eq=False)
class Telescope(Brief):
    """A survey's instrument and search, in MHz, ms and Jy ms."""

    frequency: float
    time_resolution: float
    channel_width: float
    fluence_threshold: float
    """For a 1 ms burst at the beam's centre."""
    beam: Beam
    snr_threshold: float = 10.0
    """For simulated and new bursts; a listed burst carries its own ratio to the threshold."""
    width_bias: Literal["StdDev", "Quadrature", "Sammons"] = "StdDev"
    efficiency: DMCurve | None = None
    """Replaces every effect of width: F_th = F1 / efficiency(DM), held at its end values."""
    max_width: float | None = None
    max_width_method: int = 0
    """zdm's MAXWMETH, 0 to 4."""
    acceptance: DMCurve | None = None
    """A(DM): 1 below the curve and 0 above it. A plain DM limit is a curve of one point."""


def _optional(fill: object) -> Any:
    """A column that holds `fill` for every burst unless it is given."""
    return field(default=None, metadata={"fill": fill})


@dataclass(frozen=True, eq=False)
class Bursts(Brief):
    """Columns of equal length. NaN marks an unknown S/N, width, B, redshift or position."""

    name: Names
    """Without a leading "FRB"."""
    row: Integers
    """Where each burst stands in its file, for messages."""
    dm: Floats
    dm_ism: Floats
    snr_ratio: Floats
    """s: S/N over its threshold, at least 1."""
    width: Floats
    beam: Floats
    z: Floats
    """A secure host's redshift. It is used only where the burst has no image."""
    z_error: Floats
    """Zero for a spectroscopic or unknown redshift."""
    repeats: Integers
    """N_rep: bursts seen from the source, at least 1."""
    ra: Floats
    dec: Floats
    dm_halo: Floats = _optional(np.nan)
    """The burst's own halo DM, in place of the model's; NaN for none."""
    dm_foreground: Floats = _optional(0.0)
    """A known foreground's DM, such as a cluster's, as observed."""
    foreground_error: Floats = _optional(0.0)
    """The error of those two, which adds in quadrature to the Galactic one."""
    max_dm: Floats = _optional(np.inf)
    """The highest total DM that was searched. Only a list uses it."""
    p_association: Floats = _optional(1.0)
    """The chance that `z` is the host's, by a method that did not use the DM."""
    tau: Floats = _optional(np.nan)
    """The scattering time at the survey's frequency. NaN if it or the width is unknown."""
    tau_is_limit: Flags = _optional(False)
    """Whether `tau` is an upper limit. If not, it is below the width."""
    found_by: Names = _optional("")
    """The telescope's name, for labels."""
    threshold_ratio: Floats = _optional(1.0)
    """The fluence threshold in force when the burst was found, over its telescope's."""

    def __post_init__(self) -> None:
        for column in fields(self):
            if getattr(self, column.name) is None:
                object.__setattr__(self, column.name, np.full(len(self), column.metadata["fill"]))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The parts end to end."""
        if len(parts) == 1:
            return parts[0]
        names = (column.name for column in fields(cls))
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    def __len__(self) -> int:
        return len(self.name)

    def _gist(self) -> str:
        return f"of {len(self):,}: {some_of(self.name[:4], 4)}{', ...' * (len(self) > 4)}"

    def take(self, index: Integers | Flags) -> Self:
        """The bursts that `index` picks, in its order. All of them in order are not copied."""
        if np.array_equal(np.arange(len(self))[index], np.arange(len(self))):
            return self
        return type(self)(**{f.name: getattr(self, f.name)[index] for f in fields(self)})


@dataclass(frozen=True, eq=False)
class Survey(Brief):
    """Bursts after every cut, and what normalises them."""

    name: str
    source: str
    """The file, for messages."""
    telescope: Telescope | None
    """None for a conditional survey that is only a list of DMs and redshifts."""
    bursts: Bursts
    default_dm_ism: float = 30.0
    """The sight line of a survey without bursts."""
    exposure: float | None = None
    """TOBS: days, or for a drift scan the solid angle in sr."""
    count: int | None = None
    """NORM_FRB: bursts (with repeaters, sources) found in that exposure."""
    use_count: bool = False
    """Whether the Poisson term for `count` enters the likelihood."""
    left_out: tuple[str, ...] = ()
    """Names of the file's bursts that a cut removed."""
    likelihood: Literal["full", "conditional"] = "full"
    """Conditional on each burst's redshift: all have one, and there are no images or counts."""
    given_widths: bool = False
    """Whether the likelihood is conditional on each measured width."""
    field_time: float | None = None
    """TFIELD: the days for which a pointed survey watched each field. Repeaters need it."""
    repeaters: bool | None = None
    """Whether each source's number of bursts is fitted. None follows the model."""
    given_widths_by_default: bool = False
    """Nobody asked for `given_widths`, so it yields where a width parameter is varied."""
    block: str = ""
    """The name of its [[survey]] block, which the telescopes of one list share."""
    reported: Literal["all", "seen", "confident"] = "all"
    """Which bursts were reported: all, or only those with a host."""
    unreported: Literal["absent", "listed"] = "absent"
    """Whether the others are among `bursts`, with neither image nor redshift."""
    confidence: float = Rule(True).confidence
    confidence_unseen: float = Rule(True).unseen
    imaging: tuple[ImageKind, ...] = ()
    """How bursts without an image were followed up; by default, as those with one were."""
    not_followed: tuple[str, ...] = ()
    """Listed bursts whose lack of a host says nothing."""

    def _gist(self) -> str:
        with_z = np.count_nonzero(~np.isnan(self.bursts.z))
        return f"{self.name}: {counted(len(self.bursts), 'burst')}, {with_z:,} with a redshift"

    @property
    def rule(self) -> Rule | None:
        """None if every burst was reported."""
        if self.reported == "all":
            return None
        return Rule(self.reported == "confident", self.confidence, self.confidence_unseen)

    @property
    def is_thinned(self) -> bool:
        """Whether bursts are missing from it for want of a host."""
        return self.reported != "all" and self.unreported == "absent"

    def fits_repeats(self, model: Model) -> bool:
        return model.repeaters if self.repeaters is None else self.repeaters

    def require_telescope(self) -> Telescope:
        if self.telescope is None:
            raise InputError(
                f"{self.name} is a list of bursts without a telescope, and this needs one",
                remedy="Choose another survey, or describe it under [survey.telescope].",
            )
        return self.telescope

    def check_unit_of(self, exposure: object) -> None:
        """A drift scan's exposure is a solid angle, and any other a time."""
        drifts = bool(self.telescope and self.telescope.beam.drift_scan)
        if isinstance(exposure, Exposure) and exposure.is_solid_angle != drifts:
            wanted = "a solid angle, as it is a drift scan" if drifts else "a time"
            raise InputError(f"that of {self.name} should be {wanted}", field="exposure")

    @property
    def has_time_on_sky(self) -> bool:
        """Whether it is known how long each source was watched, as repeaters need."""
        return bool(self.field_time or (self.telescope and self.telescope.beam.drift_scan))

    @property
    def typical_dm_ism(self) -> float:
        """The sight line along which the rate is taken."""
        return float(np.median(self.bursts.dm_ism)) if len(self.bursts) else self.default_dm_ism
