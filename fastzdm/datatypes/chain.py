"""A stretch of a Markov chain, with all that is needed to continue it and to say what it is of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Floats


@dataclass(frozen=True)
class Provenance:
    """What a chain samples. It is stored as JSON."""

    names: list[str]
    settings: dict[str, Any]
    """The resolved run file; its sampler block holds what was really used."""
    checksums: dict[str, str]
    versions: dict[str, str]
    run_source: str | None
    """The run file's name or a bundled run's. Before chain format 3, the file's absolute path."""
    run_sampler: dict[str, Any]
    """The run's own sampler block, before any option overrode it."""
    run_folder: str | None = None
    """What the settings' paths are relative to, as seen from the folder that holds this."""
    content: dict[str, str] = field(default_factory=dict)
    """Digests of the data and models."""
    made: list[dict[str, str]] = field(default_factory=list)
    """The code, date and Slurm job of each stretch of the work, the latest last."""
    first_format: int = 1
    """Of run files, when the work began."""
    overrides: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What `--set` gave, under "model" and "parameters". The settings have it in force."""


@dataclass(frozen=True)
class EnsembleState:
    """One ensemble after a chain's last step. All but `moves` is stored as JSON."""

    seed: int
    random_state: list[Any]
    """As `numpy.random.RandomState.get_state` gives it."""
    warm_up: int | None
    """The step from which the moves no longer change; None while they still may."""
    accepted: list[int]
    evaluations: int
    nan_count: int
    nan_points: list[list[float]]
    """The first few."""
    moves: dict[str, Floats] = field(default_factory=dict)
    """The tuned moves, and during the warm-up what their tuning goes on from."""


@dataclass(frozen=True, eq=False)
class Chain:
    """Ensembles are of one size, and their walkers lie side by side."""

    provenance: Provenance
    ensembles: tuple[EnsembleState, ...]
    points: Floats
    """By [step, walker, parameter]."""
    ln_posterior: Floats
    """By [step, walker]."""
    first_step: int = 0
    derived: dict[str, Floats] = field(default_factory=dict)
    """What follows from the points, each by [step, walker]. Kept so that no run is needed."""

    @property
    def end(self) -> int:
        return self.first_step + len(self.points)


def joined(parts: Sequence[Mapping[str, Floats]], axis: int) -> dict[str, Floats]:
    """Those arrays that every part has, end to end."""
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts], axis) for name in names}
