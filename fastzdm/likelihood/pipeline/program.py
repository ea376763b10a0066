"""A run's stages as compiled code, and the ways to run that on one thread or several."""

import math
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.kernels import entries, evaluation
from fastzdm.kernels.compiling import Task, compile_all, meanwhile
from fastzdm.kernels.evaluation import EVERYTHING, MOST_STAGES
from fastzdm.likelihood.numerics.stage import POINT, Layout, Stage
from fastzdm.likelihood.numerics.threads import most_threads, run_on, spare_cores
from fastzdm.likelihood.pipeline.watching import WATCHER, Steps

_ENTRY = entries.signature(POINT)
_ENTRIES = types.UniTuple(types.FunctionType(types.void(*_ENTRY)), MOST_STAGES)
_TABLE, _POINTS = types.float64[:, ::1], numba.from_dtype(POINT)[::1]
_WORDS = types.int64[:, ::1]
_TABLES = types.NamedTuple((_WORDS, types.int64[::1], _TABLE, _WORDS, _TABLE), evaluation.Tables)
_ARGUMENTS = evaluation.program_type(_ENTRIES, _TABLES), _TABLE, _POINTS, _TABLE
_LINK = Task(evaluation.link, (_ENTRIES, _TABLES))
_LOOP = Task(evaluation.evaluate_points, (*_ARGUMENTS, *[types.int64] * 4))

# Parallel kernels are compiled once this process has spent as long without them as that takes.
SECONDS_TO_COMPILE = {"batches": 1.0, "points": 20.0}
_spent = dict.fromkeys(SECONDS_TO_COMPILE, 0.0)
# Linking takes 10 ms, so a process that does it this often for one set of stages repays `relink`.
_LINKS_TO_RELINK = 30
_linked: dict[object, tuple[int, Any]] = {}


def compiling_ahead() -> AbstractContextManager[None]:
    """For a call that sets up a run and evaluates it. On an empty cache, a second core then starts
    on what every run needs during the set-up."""
    return meanwhile([_LINK, _LOOP], spare_cores(most_threads()))


class Batch(NamedTuple):
    values: Floats
    """By [point, parameter]."""
    points: np.ndarray
    """The same as POINT records."""


class _Packed:
    """One stage's row of words. It keeps alive the work whose addresses those are."""

    def __init__(self, stage: Stage, words: Integers) -> None:
        self.stage, self._words, self.work = stage, words, stage.work
        self.name, self._starts, forms, found = type(stage).__name__, [], [], list[int]()
        for name, field in zip(self.work._fields, self.work, strict=True):
            self._starts.append(len(found))
            forms.append(entries.pack(field, found, f"{self.name}.work.{name}"))
        self.form, words[: len(found)] = (type(self.work), tuple(forms)), found

    def follow(self) -> bool:
        """Write the fields that have been replaced. False if the work now has another form."""
        old, new, self.work = self.work, self.stage.work, None
        if type(new) is not type(old):
            return False
        for start, form, before, field in zip(self._starts, self.form[1], old, new, strict=True):
            if field is not before:
                found: list[int] = []
                if entries.pack(field, found, self.name) != form:
                    return False
                self._words[start : start + len(found)] = found
        self.work = new
        return True


@lru_cache
def _thread_order(count: int, threads: int) -> Integers:
    """Each thread's points and then its neighbour's from the end, in case that one is slower.

    A prange gives each thread an equal share of them.
    """
    own = np.resize(np.arange(count), (math.ceil(count / threads), threads)).T
    return np.hstack([own, np.roll(own, -1, axis=0)[:, ::-1]]).ravel()


class Program:
    """Stages that have been prepared at least once. `out` has a row for each point."""

    def __init__(self, stages: Sequence[Stage], layout: Layout, threads: int) -> None:
        names, words = list(layout.model.parameters), np.zeros((len(stages), entries.WORDS), int)
        self._packed = [_Packed(stage, row) for stage, row in zip(stages, words, strict=True)]
        affected = np.zeros(len(names), np.int64)
        for k, stage in enumerate(stages):
            affected[[names.index(name) for name in stage.parameters]] |= 1 << k
        self._stale = layout.zeros(evaluation.STALE_COLUMNS, dtype=np.int64)
        held = np.full((layout.slots, len(names)), math.nan)
        tables = evaluation.Tables(words, affected, held, self._stale, stages[-1].work.results)
        self.invalidate()

        own = [Task(each.stage.kernels[0], _ENTRY, each.form) for each in self._packed]
        self._repaid: set[str] = set()
        links, earlier = _linked.get(key := tuple(own), (0, None))
        if links >= _LINKS_TO_RELINK:
            self._program = evaluation.relink(earlier, tables)
            return
        compile_all([*own, _LINK, _LOOP], spare_cores(threads), "for this kind of run")
        functions = [own[min(k, len(own) - 1)].function for k in range(MOST_STAGES)]
        self._program = evaluation.link.get_overload(_LINK.signature)(tuple(functions), tables)
        _linked[key] = links + 1, self._program

    def follow(self) -> bool:
        """Take up the work that stages have replaced. False if that needs another program."""
        return all(each.work is each.stage.work or each.follow() for each in self._packed)

    def invalidate(self, stages: int = EVERYTHING) -> None:
        """Make every slot redo these stages."""
        self._stale[:, 0] |= stages

    def run(self, batch: Batch, out: Floats, allowed: int = EVERYTHING) -> None:
        """These stages at all the points, in slot 0 and on this thread."""
        if watcher := WATCHER.get():
            watcher.steps(self._steps(batch, out, allowed))
        else:
            evaluation.evaluate_points(self._program, *batch, out, 0, 0, len(out), allowed)

    def _steps(self, batch: Batch, out: Floats, allowed: int) -> Steps:
        run = partial(evaluation.evaluate_points, self._program, *batch, out, 0)
        for row in range(len(out)):
            yield None, partial(run, row, row + 1, 0)
            due = allowed & int(self._stale[0, 0])
            for k, each in enumerate(self._packed):
                if due >> k & 1:
                    yield each.stage, partial(run, row, row + 1, 1 << k)

    def run_side_by_side(self, batch: Batch, out: Floats, threads: int) -> None:
        """Each thread takes whole points."""
        if self._ran_serially("batches", batch, out, threads):
            return
        # By grid, since finer ones cost more and should be dealt out evenly.
        order = batch.points["dm_grid"].argsort(kind="stable")[_thread_order(len(out), threads)]
        arguments = self._program, *batch, out, order, np.zeros(len(out), bool)
        run_on(threads, evaluation.evaluate_points_in_parallel, *arguments)

    def run_shared(self, batch: Batch, out: Floats, threads: int) -> None:
        """One point, whose stages' items the threads share. An interrupt leaves the rest stale."""
        if self._ran_serially("points", batch, out, threads):
            return
        for k, each in enumerate(self._packed):
            if len(each.stage.kernels) > 1:
                self.run(batch, out, (1 << k) - 1)
                if self._stale[0, 0] >> k & 1:
                    run_on(threads, each.stage.kernels[1], each.work, batch.points)
                    self._stale[0, 0] ^= 1 << k
        self.run(batch, out)

    def _ran_serially(self, kind: str, batch: Batch, out: Floats, threads: int) -> bool:
        """It does while the kernels for this kind of sharing are not worth waiting for."""
        if kind in self._repaid:
            return False
        if _spent[kind] >= SECONDS_TO_COMPILE[kind] or kind in self._at_hand:
            purpose = f"to share {kind} among threads"
            compile_all(self._parallel[kind], spare_cores(threads), purpose)
            self._repaid.add(kind)
            return False
        start = time.perf_counter()
        self.run(batch, out)
        _spent[kind] += time.perf_counter() - start
        return True

    @cached_property
    def _parallel(self) -> dict[str, list[Task]]:
        lists: tuple[Any, ...] = types.int64[::1], types.boolean[::1]
        loop = Task(evaluation.evaluate_points_in_parallel, (*_ARGUMENTS, *lists))
        shared = [each for each in self._packed if len(each.stage.kernels) > 1]
        own = [Task(each.stage.kernels[1], (numba.typeof(each.work), _POINTS)) for each in shared]
        return {"batches": [loop], "points": own}

    @cached_property
    def _at_hand(self) -> set[str]:
        return {kind for kind, tasks in self._parallel.items() if not any(t.missing for t in tasks)}
