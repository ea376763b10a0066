"""A run as the kernels take it: its bursts in order, and tables with a slot for each thread."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastzdm.datatypes.arrays import Singles
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.kernels.simd.lanes import aligned_zeros
from fastzdm.likelihood.numerics.grids import grids_at
from fastzdm.likelihood.numerics.threads import most_threads
from fastzdm.physics.radio.foregrounds import Foregrounds

# All slots together stay within about this. Threads beyond them share each point instead.
_MOST_BYTES = 8e9


class Layout:
    """`bursts` are the `detected` ones of `surveys`, which have telescopes, and then plain lists'.

    The first `in_full` of them are those of full surveys. Within each of the three parts they go by
    population and by DM, so that neighbours share rows of tables. Population 1 is the repeaters, if
    they have hosts of their own. `order` gives each burst's row among the run's, and `survey_of`
    and `telescope_of` its index in `run.surveys` and `surveys`.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.model, self.grids = run, run.model, grids_at(run.model.resolution)
        self.surveys = [survey for survey in run.surveys if survey.telescope]
        self.telescopes = [survey.require_telescope() for survey in self.surveys]
        repeaters = np.array([survey.fits_repeats(run.model) for survey in run.surveys])
        self.populations = 2 if repeaters.any() and run.model.separate_repeater_hosts else 1

        bursts = Bursts.joined([_within_beam(survey) for survey in run.surveys])
        survey_of = np.repeat(np.arange(len(run.surveys)), [len(s.bursts) for s in run.surveys])
        detects = np.array([survey.telescope is not None for survey in run.surveys])
        full = detects & [survey.likelihood == "full" for survey in run.surveys]
        population = ((bursts.repeats > 1) & repeaters[survey_of]) * (self.populations - 1)
        dm = bursts.dm - Foregrounds.of(bursts, run.model).fixed
        self.order = np.lexsort((dm, population, ~full[survey_of], ~detects[survey_of]))
        self.bursts, self.survey_of = bursts.take(self.order), survey_of[self.order]
        self.population = population[self.order]
        self.foregrounds = Foregrounds.of(self.bursts, run.model)
        self.in_full, self.detected = int(full[survey_of].sum()), int(detects[survey_of].sum())
        self.telescope_of = (np.cumsum(detects) - 1)[self.survey_of[: self.detected]]

        candidates = sum(len(images.candidates) for images in run.images)
        self.size = (len(bursts) + candidates / 20) * run.model.resolution**2
        """The work of one point, in bursts without images."""
        self.threads = most_threads()
        self.slots = int(min(self.threads, max(_MOST_BYTES // (400 * self.size + 2e6), 1)))

    def singles(self, *shape: int) -> Singles:
        """A float32 table for each slot. Slots that are never used take no memory."""
        return aligned_zeros(self.slots, *shape)

    def zeros(self, *shape: int, dtype: DTypeLike = float) -> np.ndarray:
        """The same for any other type."""
        return on_cache_lines((self.slots, *shape), dtype)


def _within_beam(survey: Survey) -> Bursts:
    """Given the redshift, a B above all that R' counts would make the density unbounded."""
    if survey.telescope is None or survey.likelihood == "full":
        return survey.bursts
    beam = survey.telescope.beam
    best = beam.sensitivity[beam.weight > 0].max()
    return replace(survey.bursts, beam=np.minimum(survey.bursts.beam, best))


def on_cache_lines(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Zeros that start on a cache line, so that threads' rows share as few lines as they can."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return aligned_zeros(-(-size // 4)).view(np.uint8)[:size].view(dtype).reshape(shape)


def records(dtype: np.dtype[Any], count: int, /, **columns: ArrayLike) -> np.ndarray:
    """A structured array; fields that are not named are zero."""
    table = np.zeros(count, dtype)
    for name, column in columns.items():
        table[name] = column
    return table


def stacked(tables: Sequence[np.ndarray], spare: int = 0, axis: int = 0) -> np.ndarray:
    """Tables along a new first axis, with zeros after each along an axis of its own."""
    shape = list(tables[0].shape)
    shape[axis] = max(table.shape[axis] for table in tables) + spare
    stack = np.zeros((len(tables), *shape), tables[0].dtype)
    for padded, table in zip(stack, tables, strict=True):
        padded[tuple(map(slice, table.shape))] = table
    return stack
