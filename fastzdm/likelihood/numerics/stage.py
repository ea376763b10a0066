"""What every stage shares: the run's layout, tables with a slot for each thread, and reruns."""

import math
import multiprocessing
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastzdm.datatypes.arrays import Floats, Singles
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Beam, Bursts, DMCurve, Survey, Telescope
from fastzdm.kernels.evaluation import ALL_ITEMS
from fastzdm.kernels.simd.lanes import aligned_zeros
from fastzdm.likelihood.numerics.grids import grids_at
from fastzdm.parameters import PARAMETERS, Parameter
from fastzdm.physics.cosmology import Z_MAX, Z_MIN, Cosmology
from fastzdm.physics.radio.dispersion import Foregrounds

# All slots together stay within about this. Threads beyond them share each point instead.
_MOST_BYTES = 8e9

# What kernels read of a point: the built-in parameters, and then what the stages add. The
# convolution covers the first `redshifts` nodes, as far as `highest_dm`.
_ADDED = ("dm_grid", "highest_dm", "redshifts", "energy_table", "cosmic_table", "host_table")
POINT = np.dtype([(name, float) for name in (*PARAMETERS, *_ADDED)])
# For a kernel that reads only the tables of earlier ones.
ANY_POINT = np.zeros(1, POINT)[0]

# It finds the same share of bursts at every DM, so its selection cancels given the redshift.
FLAT_SEARCH = Telescope(
    1300.0,
    1.0,
    0.0,
    1e-6,
    Beam(np.ones(1), np.ones(1)),
    efficiency=DMCurve(np.array([0.0, 1e5]), np.ones(2)),
)


def allowed_cpus() -> frozenset[int]:
    """Those on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def most_threads() -> int:
    """NUMBA_NUM_THREADS, which is by default the CPUs that this process had at its start."""
    return int(numba.config.NUMBA_NUM_THREADS)


def _owner_of_threads() -> int | None:
    """This process, unless it may be a worker that was forked after Numba's threads began."""
    with suppress(ValueError):
        if multiprocessing.parent_process() and numba.threading_layer():
            return None
    return os.getpid()


_OWNER = _owner_of_threads()


def usable_threads(wanted: int) -> int:
    """OpenMP kills a forked child that uses it, and workqueue aborts if two threads do at once."""
    if (
        wanted == 1
        or os.getpid() != _OWNER
        or threading.current_thread() != threading.main_thread()
    ):
        return 1
    return min(wanted, int(numba.get_num_threads()))


def run_on(threads: int, kernel: Callable[..., None], *arguments: Any) -> None:
    """Call a parallel kernel, and leave Numba's number of threads as the host program set it."""
    before = numba.get_num_threads()
    if before == threads:
        kernel(*arguments)
        return
    try:
        numba.set_num_threads(threads)
        kernel(*arguments)
    finally:
        numba.set_num_threads(before)


class Layout:
    """A run as the kernels take it: its bursts in order, and a table slot for each thread.

    `bursts` are the `detected` ones of `surveys`, which have telescopes, and then plain lists'.

    The first `in_full` of them are those of full surveys. Within each of the three parts they go by
    population and by DM, so that neighbours share rows of tables. Population 1 is the repeaters, if
    they have hosts of their own. `order` gives each burst's row among the run's, and `survey_of`
    and `telescope_of` its index in `run.surveys` and `surveys`.
    """

    def __init__(self, run: Run) -> None:
        run = replace(run, surveys=tuple(_with_flat_search(one, run) for one in run.surveys))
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


def _with_flat_search(survey: Survey, run: Run) -> Survey:
    """A list without a telescope, of which a burst's MAX_DM cuts off most of p(D|z), gets one.

    p(D|z) / c(z) is then a ratio of far tails, which only the stages for telescopes resolve.
    """
    bursts = survey.bursts
    if survey.telescope or survey.fits_repeats(run.model) or np.isinf(bursts.max_dm).all():
        return survey
    cosmic = Cosmology(PARAMETERS["H0"].default).mean_dm(
        np.clip(bursts.z + 2 * bursts.z_error, Z_MIN, Z_MAX)
    )
    if (cosmic < bursts.max_dm - bursts.dm_ism).all():
        return survey
    unknown = dict.fromkeys(("snr_ratio", "width", "beam", "tau"), np.full(len(bursts), np.nan))
    return replace(survey, telescope=FLAT_SEARCH, bursts=replace(bursts, **unknown))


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


class Stage(ABC):
    """Sets up one kernel of kernels/evaluation.py, whose arguments and results are in `work`."""

    bit: ClassVar[int]
    label: ClassVar[str]
    """Its heading in a profile."""
    kernels: ClassVar[tuple[Callable[..., None], ...]]
    """Its kernel, and then the one that shares its items among threads, if it has items."""
    work: Any

    def __init__(self, own: Iterable[str], *upstream: "Stage | None") -> None:
        inherited = [name for stage in upstream if stage for name in stage.parameters]
        self.parameters: tuple[str, ...] = tuple(dict.fromkeys([*own, *inherited]))

    def prepare(self, values: Floats, points: np.ndarray) -> None:  # noqa: B027
        """What Python does once for a whole batch. It may replace `work` and fill in `points`."""

    def run(self, points: np.ndarray, threads: int = 1) -> None:
        """For the first of these points, in slot 0."""
        if len(self.kernels) == 1:
            self.kernels[0](self.work, points[0], 0)
        elif threads == 1:
            self.kernels[0](self.work, points[0], 0, 0, 0, ALL_ITEMS)
        else:
            run_on(threads, self.kernels[1], self.work, points)

    @abstractmethod
    def cost(self) -> tuple[float, float]:
        """Roughly, one point's float32 operations (float64 count twice) and bytes."""


def names_of(parameters: Sequence[str | Parameter]) -> tuple[str, ...]:
    """Of a model's `parameters`, which lists built-in ones by name and its own as objects."""
    return tuple(p if isinstance(p, str) else p.name for p in parameters)


class ModelTables:
    """What a user's model gives at a batch's points. It is called only when its parameters move."""

    def __init__(
        self, model: Model, depends_on: Iterable[str],
        tabulate: Callable[[dict[str, float]], tuple[np.ndarray, ...]],
    ) -> None:  # fmt: skip
        self._names, self._tabulate = list(model.parameters), tabulate
        self._columns = [self._names.index(name) for name in depends_on]
        self._last: tuple[object, tuple[np.ndarray, ...]] = None, ()

    def __call__(self, values: Floats, rows: Floats) -> list[np.ndarray]:
        """A stack of each of the tables. `rows` is given each point's place in them."""
        found: list[tuple[np.ndarray, ...]] = []
        for k, key in enumerate(values[:, self._columns].tolist()):
            if key != self._last[0]:
                point = dict(zip(self._names, values[k].tolist(), strict=True))
                self._last = key, self._tabulate(point)
            if not found or found[-1] is not self._last[1]:
                found.append(self._last[1])
            rows[k] = len(found) - 1
        return [np.array(tables) for tables in zip(*found, strict=True)]
