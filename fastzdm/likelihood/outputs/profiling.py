"""Where the time and memory go, beside the least time that arithmetic and memory traffic allow."""

import sys
import timeit
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Run
from fastzdm.display import Brief
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros
from fastzdm.kernels.simd.peak_speeds import OPERATIONS_PER_PASS, multiply_and_add, read_all
from fastzdm.kernels.symbols import place
from fastzdm.likelihood.numerics.stage import Stage, root_array
from fastzdm.likelihood.pipeline.runner import Pipeline
from fastzdm.likelihood.pipeline.watching import Stopwatch


@dataclass(frozen=True)
class StageProfile(Brief):
    """Times are seconds for one point, on one thread."""

    stage: str
    kernel: str
    file: str
    line: int
    rerun_by: tuple[str, ...]
    """The parameters."""
    runs: float
    """How often the kernel ran for a point."""
    seconds: float
    python_seconds: float
    """In the stage's `prepare`, which calls a user's own model."""
    arithmetic_limit: float
    memory_limit: float
    bytes: int
    """Of the tables that no earlier stage holds."""
    bytes_a_thread: int
    """The part of those that each further thread needs again."""


@dataclass(frozen=True)
class Profile(Brief):
    """The stages are in the order in which they run."""

    stages: list[StageProfile]
    python_seconds: float
    """For a point: all that is not in a kernel."""
    operations_per_second: float
    bytes_per_second: float
    peak_bytes: int
    """The most that the whole process has held; zero on Windows."""

    @property
    def kernel_seconds(self) -> float:
        return sum(stage.seconds for stage in self.stages)


def nearby_points(run: Run, names: Sequence[str], count: int) -> Floats:
    """Values by [point, name], about the run's own."""
    rng, columns = np.random.default_rng(0), []
    for name in names:
        prior, parameter = run.priors.get(name), run.model.parameters[name]
        low, high = (prior.low, prior.high) if prior else parameter.prior or parameter.limits
        spread = 0.01 * min(high - low, 10)
        centre = np.clip(run.values[name], low + spread, high - spread)
        columns.append(centre + spread * rng.uniform(-1, 1, count))
    return np.column_stack(columns)


def profile_of(pipeline: Pipeline, task: Callable[[], object], points: int, turns: int) -> Profile:
    """Each part's best time over turns at a task, which evaluates this many points."""
    watches = [Stopwatch() for _ in range(turns)]
    for watch in watches:
        with watch.running():
            task()
    memory, rows = dict(_memory(pipeline)), []
    operations, bandwidth = _peak_speeds(sum(stage.cost()[1] for stage in pipeline.present))
    for stage in pipeline.present:
        others = [kernel for owner, kernel in watches[-1].kernels if owner is type(stage)]
        for kernel in dict.fromkeys([stage.kernels[0], *others]):
            times = [watch.kernels[type(stage), kernel] for watch in watches]
            own, runs = kernel is stage.kernels[0], len(times[-1]) / points
            rows.append(
                StageProfile(
                    type(stage).__name__,
                    kernel.__name__,
                    *place(kernel.py_func),
                    _rerun_by(stage, pipeline),
                    runs,
                    max(min(map(sum, times)), 0.0) / points,
                    own * min(watch.preparing[type(stage)] for watch in watches) / points,
                    own * runs * stage.cost()[0] / operations,
                    own * runs * stage.cost()[1] / bandwidth,
                    *(memory[stage] if own else (0, 0)),
                )
            )
    python = min(watch.python for watch in watches) / points
    return Profile(rows, python, operations, bandwidth, _peak_bytes())


def _rerun_by(stage: Stage, pipeline: Pipeline) -> tuple[str, ...]:
    ties, always = pipeline.layout.run.ties, stage is pipeline.present[-1]
    own = {ties[name].equals if name in ties else name for name in stage.parameters}
    return tuple(name for name in pipeline.used if always or name in own)


def _memory(pipeline: Pipeline) -> Iterator[tuple[Stage, tuple[int, int]]]:
    """Each stage's bytes on one thread, and those for each further thread."""
    layout, seen = pipeline.layout, set[int]()
    for stage in pipeline.present:
        sizes = {id(root): root.nbytes for root in _arrays(stage.work) if id(root) not in seen}
        seen.update(sizes)
        slots = sum(size for key, size in sizes.items() if key in layout.slotted)
        yield stage, (sum(sizes.values()) - slots + slots // layout.slots, slots // layout.slots)


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return 0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _arrays(work: Any) -> Iterator[np.ndarray]:
    if isinstance(work, np.ndarray):
        yield root_array(work)
    elif isinstance(work, tuple):
        for field in work:
            yield from _arrays(field)


def _peak_speeds(touched: float) -> tuple[float, float]:
    """Operations and bytes a second, for data in the level of cache that holds this many bytes."""
    start, passes, data = (
        aligned_zeros(LANES),
        100_000,
        aligned_zeros(int(touched) // 4 + 4 * LANES),
    )
    data[:] = 1
    arithmetic, memory = (
        min(timeit.repeat(call, number=1, repeat=10))
        for call in (lambda: multiply_and_add(start, passes), lambda: read_all(data, 4))
    )
    return passes * OPERATIONS_PER_PASS / arithmetic, 4 * data.nbytes / memory
