"""What a fit costs on a given number of nodes, threads and walkers, and which to choose.

A step costs rank 0's own time, plus a batch's messages, plus the largest share of the walkers that
any thread evaluates. `python -m bench.speed.ranks` measures the constants and checks the model.
"""

import math
from dataclasses import dataclass
from itertools import product

# Seconds of rank 0's own time: for a step, for a walker in it, and for all of a fit's tuning.
STEP, WALKER, TUNING = 2.5e-4, 4e-6, 1.2
# Seconds for a walker and step in the tests of convergence, the summary and the files.
BOOKKEEPING = 2e-6
# Seconds for a batch to go out and come back, and for each other rank in it.
LATENCY, MESSAGE = 3e-4, 4e-4
# A step of differential evolution is two batches of half the walkers.
_DIFFERENTIAL_SHARE = 0.06
# Typical of an 11-parameter fit: the warm-up's stages and points, and the autocorrelation time.
_STAGES, _WARM_UP_POINTS, _TAU = 8, 5000, 4.5
_TIMES_NEEDED = 53
WANTED_EFFICIENCY = 0.7
_MOST_WALKERS = 10_000


@dataclass(frozen=True)
class Layout:
    """One rank a node, and an evaluation's seconds on one thread."""

    nodes: int
    threads: int
    walkers: int
    compiled: float
    python: float = 0.0
    """The part that a node's threads cannot share."""

    @property
    def step(self) -> float:
        """Seconds."""
        whole, halves = self._batch(self.walkers), 2 * self._batch(math.ceil(self.walkers / 2))
        return STEP + self.walkers * WALKER + whole + _DIFFERENTIAL_SHARE * (halves - whole)

    @property
    def efficiency(self) -> float:
        """A step's speed over one core's, for each core."""
        alone = Layout(1, 1, self.walkers, self.compiled, self.python)
        return alone.step / self.step / (self.nodes * self.threads)

    def until_converged(self, effective_samples: int = 0) -> float:
        """Seconds of sampling."""
        warm_up = _STAGES * math.ceil(_WARM_UP_POINTS / _STAGES / self.walkers)
        kept = _TAU * max(_TIMES_NEEDED, effective_samples / self.walkers)
        return TUNING + (warm_up + kept) * (self.step + self.walkers * BOOKKEEPING)

    def _batch(self, points: int) -> float:
        share, others = math.ceil(points / self.nodes), min(self.nodes, points) - 1
        messages = LATENCY + others * MESSAGE if others else 0
        return messages + share * self.python + math.ceil(share / self.threads) * self.compiled


def layouts(
    compiled: float, python: float, node_cores: int, least_walkers: int = 40
) -> list[Layout]:
    """For ever more cores: with the fewest walkers that use them well, else with the best."""
    sizes = [(1, 2**power) for power in range(math.ceil(math.log2(node_cores)))]
    sizes += product((2**power for power in range(7)), [node_cores])
    found = []
    for nodes, threads in sizes:
        cores = nodes * threads
        fewest = math.ceil(least_walkers / cores) * cores
        counts = range(fewest, min(_MOST_WALKERS, 8 * fewest) + 1, cores)
        tried = [Layout(nodes, threads, walkers, compiled, python) for walkers in counts]
        good = [layout for layout in tried if layout.efficiency >= WANTED_EFFICIENCY]
        found += good[:1] or sorted(tried, key=lambda layout: -layout.efficiency)[:1]
    return found


def recommend(choices: list[Layout], effective_samples: int = 0) -> Layout:
    """Of those that use their cores well, the smallest that is nearly as quick as any."""
    good = [layout for layout in choices if layout.efficiency >= WANTED_EFFICIENCY]
    quickest = min(layout.until_converged(effective_samples) for layout in good)
    return next(one for one in good if one.until_converged(effective_samples) <= 1.2 * quickest)
