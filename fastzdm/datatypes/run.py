"""Everything that a run file says, with its data read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.survey import Survey
from fastzdm.display import Brief, Shown, counted


@dataclass(frozen=True)
class Uniform:
    """p(x) = 1 / (high - low)."""

    low: float
    high: float

    def ln_density(self, value: Floats) -> Floats:
        inside = (value >= self.low) & (value <= self.high)
        return np.where(inside, -np.log(self.high - self.low), -np.inf)

    def quantile(self, fraction: Floats) -> Floats:
        return self.low + (self.high - self.low) * fraction


@dataclass(frozen=True)
class LogUniform:
    """p(x) = 1 / (x ln(high / low)), for low > 0."""

    low: float
    high: float

    def ln_density(self, value: Floats) -> Floats:
        inside = (value >= self.low) & (value <= self.high)
        ln_density = -np.log(np.maximum(value, self.low) * np.log(self.high / self.low))
        return np.where(inside, ln_density, -np.inf)

    def quantile(self, fraction: Floats) -> Floats:
        return np.minimum(self.low * (self.high / self.low) ** fraction, self.high)


@dataclass(frozen=True)
class Normal:
    """A normal distribution, cut to the range and normalised on it."""

    mean: float
    sd: float
    low: float
    high: float

    def ln_density(self, value: Floats) -> Floats:
        below, above = self._fractions_below_ends()
        ln_norm = np.log(self.sd * np.sqrt(2 * np.pi) * (above - below))
        inside = (value >= self.low) & (value <= self.high)
        return np.where(inside, -0.5 * ((value - self.mean) / self.sd) ** 2 - ln_norm, -np.inf)

    def quantile(self, fraction: Floats) -> Floats:
        from scipy.special import ndtri

        below, above = self._fractions_below_ends()
        value = self.mean + self.sd * ndtri(below + (above - below) * fraction)
        return np.clip(value, self.low, self.high)

    def _fractions_below_ends(self) -> tuple[float, float]:
        from scipy.special import ndtr

        return ndtr((self.low - self.mean) / self.sd), ndtr((self.high - self.mean) / self.sd)


Prior = Uniform | LogUniform | Normal


@dataclass(frozen=True)
class Tie:
    """A parameter's value is `scale` times that of `equals`, plus `offset`."""

    equals: str
    """A parameter that is not itself tied."""
    scale: float = 1.0
    offset: float = 0.0


# These keys of the sampler say only where a chain ends, and not what it holds.
WHEN_TO_STOP = ("steps", "until_converged", "effective_samples")


@dataclass(frozen=True)
class SamplerSettings:
    """The [sampler] table."""

    walkers: int = 40
    steps: int = 6000
    seed: int | None = None
    """None draws one, which the chain records."""
    temperature: float = 1.0
    """Divides ln L."""
    ensembles: int = 1
    until_converged: bool = False
    """Stop as soon as the chain has converged; `steps` is then the most that are taken."""
    effective_samples: int | None = None
    """The same, but not before every parameter has this many."""


@dataclass(frozen=True)
class Note(Brief):
    """Something that was read, matched or left out, as `check` and the report tell of it."""

    text: str
    survey: str = ""
    """The survey or list that it is about; empty for images and for the whole run."""
    kind: Literal["", "column", "change", "known"] = ""
    """A column's first values; a value corrected or a burst left out for a stated reason; or a
    known fault of a bundled run's files."""
    cites: str = ""
    """The source of what it describes, as a key of report/page/sources.csv."""

    def __str__(self) -> str:
        return f"{self.survey}: {self.text}" if self.survey else self.text


@dataclass(frozen=True, eq=False)
class Run(Shown):
    """Images belong to the bursts of the same name; a name has one image at most."""

    name: str
    surveys: tuple[Survey, ...]
    model: Model
    images: tuple[Images, ...] = ()
    priors: dict[str, Prior] = field(default_factory=dict)
    """The free parameters, in order."""
    fixed: dict[str, float] = field(default_factory=dict)
    """Values that differ from the table's defaults, or that the user stated."""
    sampler: SamplerSettings = SamplerSettings()
    settings: dict[str, Any] = field(default_factory=dict)
    """The run file with every default filled in, as TOML holds it."""
    checksums: dict[str, str] = field(default_factory=dict)
    """SHA-256 of each input, under a name that does not depend on where the run is kept."""
    notes: tuple[Note, ...] = ()
    slips: tuple[str, ...] = ()
    """What looked wrong in the files but does not change ln L, for `check`."""
    source: str | None = None
    """The run file's absolute path, or a bundled run's name; None if built in memory."""
    ties: dict[str, Tie] = field(default_factory=dict)
    """The parameters that follow another. They are in neither `priors` nor `fixed`."""
    document: dict[str, Any] = field(default_factory=dict)
    """The run file as its author wrote it, in its own format, with the `overrides` put in."""
    overrides: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What `--set` gave, under "model" and "parameters"."""
    inputs: frozenset[Path] = frozenset()
    """The files that it was read from, which are never written."""

    def _gist(self) -> str:
        bursts = counted(sum(len(survey.bursts) for survey in self.surveys), "burst")
        surveys = f" in {len(self.surveys)} surveys" * (len(self.surveys) > 1)
        images = f", {counted(sum(map(len, self.images)), 'image')}" * bool(self.images)
        return f"{self.name}: {bursts}{surveys}{images}; free: {', '.join(self.priors) or 'none'}"

    @property
    def values(self) -> dict[str, float]:
        """Every parameter, as fixed, tied or by default."""
        defaults = {name: float(p.default) for name, p in self.model.parameters.items()}
        return self.with_ties(defaults | self.fixed)

    def has_image(self, survey: Survey) -> Flags:
        """For each of its bursts."""
        imaged = np.concatenate([np.zeros(0, str), *(images.frb for images in self.images)])
        return np.isin(survey.bursts.name, imaged)

    def with_ties(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Each tied parameter set from the one that it follows. Values may be arrays."""
        tied = {name: t.scale * values[t.equals] + t.offset for name, t in self.ties.items()}
        return {**values, **tied}
