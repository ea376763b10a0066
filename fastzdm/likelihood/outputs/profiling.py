"""Where an evaluation's time goes, beside the least that arithmetic and memory traffic allow."""

import math
import timeit
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Run
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros
from fastzdm.kernels.simd.peak_speeds import OPERATIONS_PER_PASS, multiply_and_add, read_all
from fastzdm.likelihood.pipeline.runner import Pipeline
from fastzdm.parameters import PAPER_PARAMETERS

BATCH = 40
LABELS = ("convolution", "rate", "bursts", "hosts", "candidates")


@dataclass(frozen=True)
class Profile:
    """Seconds a point in a batch, on one thread. The dicts are by label."""

    changed: tuple[str, ...]
    python: float
    compiled: dict[str, float]
    arithmetic_limit: dict[str, float]
    memory_limit: dict[str, float]
    operations_per_second: float
    bytes_per_second: float


def _fastest(call: Callable[[], object]) -> float:
    call()
    return min(timeit.repeat(call, number=1, repeat=9))


def nearby_points(run: Run, names: Sequence[str], count: int) -> Floats:
    """Rows of all parameters about the run's own values, each differing from the last in these."""
    rng, values = np.random.default_rng(0), run.values
    columns: dict[str, Floats] = {}
    for name in names:
        prior, parameter = run.priors.get(name), run.model.parameters[name]
        low, high = (prior.low, prior.high) if prior else parameter.prior or parameter.limits
        spread = 0.01 * min(high - low, 10)
        centre = np.clip(values[name], low + spread, high - spread)
        columns[name] = centre + spread * rng.uniform(-1, 1, count)
    return np.column_stack(
        [np.broadcast_to(v, count) for v in run.with_ties(values | columns).values()]
    )


def profile_run(run: Run, evaluations: int) -> Profile:
    """The best times of batches that change the free parameters, or else the paper's eleven."""
    pipeline = Pipeline(run)
    changed = tuple(run.priors) or tuple(p for p in PAPER_PARAMETERS if p in pipeline.used)
    points = nearby_points(run, changed, BATCH)
    pipeline.evaluate(points, 1)
    (program, batch), out = pipeline.prepare(points), pipeline.results(BATCH).table
    stages = [s for s in pipeline.present if set(s.parameters).intersection(changed)]

    # Each label's stages run alone for a whole batch, less a batch in which nothing runs.
    allowed = [0, *(pipeline.bits(*(s for s in stages if s.label == label)) for label in LABELS)]
    calls = [partial(program.run, batch, out, bits) for bits in allowed]
    turns = range(max(math.ceil(evaluations / BATCH), 3))
    idle, *alone = np.min([[timeit.timeit(call, number=1) for call in calls] for _ in turns], 0)
    compiled = {
        label: float(seconds - idle) / BATCH if bits else 0.0
        for label, seconds, bits in zip(LABELS, alone, allowed[1:], strict=True)
    }
    python = (idle + _fastest(lambda: pipeline.prepare(points))) / BATCH

    costs: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
    for stage in stages:
        costs[stage.label] += stage.cost()
    start, passes = aligned_zeros(LANES), 100_000
    operations = passes * OPERATIONS_PER_PASS / _fastest(lambda: multiply_and_add(start, passes))
    # As much data as an evaluation touches, so that it sits in the same level of cache.
    data = aligned_zeros(int(sum(cost[1] for cost in costs.values())) // 4 + 4 * LANES)
    data[:] = 1
    bandwidth = 4 * data.nbytes / _fastest(lambda: read_all(data, 4))
    return Profile(
        changed,
        float(python),
        compiled,
        {label: costs[label][0] / operations for label in LABELS},
        {label: costs[label][1] / bandwidth for label in LABELS},
        operations,
        bandwidth,
    )
