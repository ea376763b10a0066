"""Where a run's time goes, and what a fit of it would cost on a cluster."""

from dataclasses import dataclass

from fastzdm.inference.parallel.costs import WANTED_EFFICIENCY, Layout, recommend
from fastzdm.likelihood.outputs.profiling import Profile


@dataclass(frozen=True)
class Timings:
    """It prints as two tables."""

    stages: Profile
    layouts: list[Layout]
    """On ever more cores. There are none for a run with no free parameter."""
    node_cores: int
    effective_samples: int

    @property
    def recommended(self) -> Layout:
        return recommend(self.layouts, self.effective_samples)

    def __str__(self) -> str:
        return "\n".join(self._by_stage() + (self._by_layout() if self.layouts else []))

    def _by_stage(self) -> list[str]:
        found, changed = self.stages, ", ".join(self.stages.changed)
        lines = [
            f"Microseconds a point in a batch, on one thread, changing {changed}\n",
            f"{'stage':<16}{'time':>9}{'share':>7}{'arithmetic limit':>18}{'memory limit':>14}",
        ]
        total = found.python + sum(found.compiled.values())
        rows = found.compiled | {"Python overhead": found.python, "all": total}
        for label, seconds in rows.items():
            lines.append(f"{label:<16}{1e6 * seconds:9.1f}{seconds / total:7.0%}")
            if label in found.compiled:
                lines[-1] += f"{1e6 * found.arithmetic_limit[label]:18.1f}"
                lines[-1] += f"{1e6 * found.memory_limit[label]:14.1f}"
        operations, memory = found.operations_per_second / 1e9, found.bytes_per_second / 1e9
        limits = (
            f"\nLimits: estimated float32 operations at {operations:.0f} GFLOP/s and bytes at "
            f"{memory:.0f} GB/s, both measured now."
        )
        return [*lines, limits]

    def _by_layout(self) -> list[str]:
        lines = [
            f"\nA typical fit, projected for nodes of {self.node_cores} such cores, with one rank "
            "each\n\nnodes  threads  walkers  ms a step  efficiency  seconds to converge"
        ]
        for one in self.layouts:
            lines.append(
                f"{one.nodes:5}{one.threads:9}{one.walkers:9}{1e3 * one.step:11.1f}"
                f"{one.efficiency:12.0%}{one.until_converged(self.effective_samples):21.1f}"
            )
            if one.efficiency < WANTED_EFFICIENCY:
                break
        best = self.recommended
        advice = (
            f"\nRecommended: sbatch --nodes={best.nodes} --cpus-per-task={best.threads} "
            f"slurm/fit.sbatch RUN OUT --walkers {best.walkers}"
        )
        return [*lines, advice]
