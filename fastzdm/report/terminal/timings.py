"""Where a run's time and memory go, and what a fit of it would cost on a cluster."""

import textwrap
from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

from fastzdm.display import Shown
from fastzdm.inference.parallel.costs import WANTED_EFFICIENCY, Layout, recommend
from fastzdm.likelihood.outputs.profiling import Profile
from fastzdm.report.text import aligned, printable


@dataclass(frozen=True)
class Timings(Shown):
    """It prints as tables, and `summary` has their figures."""

    task: str
    """What was timed, in words."""
    profile: Profile
    layouts: list[Layout]
    """On ever more cores. There are none for a scan, or a run with no free parameter."""
    node_cores: int
    effective_samples: int

    @property
    def recommended(self) -> Layout:
        return recommend(self.layouts, self.effective_samples)

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints: seconds for a point, and bytes."""
        best = None
        if self.layouts:
            best = {key: getattr(self.recommended, key) for key in ("nodes", "threads", "walkers")}
        return {
            "task": self.task,
            "seconds": self.profile.kernel_seconds + self.profile.python_seconds,
            **asdict(self.profile),
            "recommended": best,
        }

    def _gist(self) -> str:
        seconds = self.profile.kernel_seconds + self.profile.python_seconds
        return f"of {1e6 * seconds:,.0f} microseconds a point, {self.task}"

    def __str__(self) -> str:
        projection = [self._by_layout()] if self.layouts else []
        return "\n\n".join([self._by_stage(), self._notes(), self._reruns(), *projection])

    def _by_stage(self) -> str:
        found = self.profile
        total = found.kernel_seconds + found.python_seconds

        def timed(seconds: float) -> list[str]:
            return [f"{1e6 * seconds:.1f}", f"{seconds / total:.0%}"]

        rows = []
        for one in found.stages:
            limit = max(one.arithmetic_limit, one.memory_limit)
            where = f"{one.kernel}  {one.file}:{one.line}"
            figures = [f"{1e6 * limit:.1f}" if limit else "", f"{one.bytes / 1e6:.2f}"]
            rows.append((one.seconds, [one.stage, where, *timed(one.seconds), *figures]))
        other = found.python_seconds
        for one in found.stages:
            if one.python_seconds > 0.01 * total:
                other -= (seconds := one.python_seconds)
                rows.append((seconds, [one.stage, "in Python", *timed(seconds), "", ""]))
        megabytes = f"{sum(one.bytes for one in found.stages) / 1e6:.2f}"
        table = [
            ["stage", "kernel", "time", "share", "limit", "MB"],
            *(row for _, row in sorted(rows, key=lambda row: -row[0])),
            ["other Python", "", *timed(other), "", ""],
            ["all", "", *timed(total), "", megabytes],
        ]
        title = _wrapped(f"Microseconds a point on one thread, {printable(self.task)}")
        return f"{title}\n\n{aligned(table, left=2)}"

    def _notes(self) -> str:
        found = self.profile
        return _wrapped(
            "A limit is the longer of a stage's estimated float32 operations at "
            f"{found.operations_per_second / 1e9:.0f} GFLOP/s and its bytes at "
            f"{found.bytes_per_second / 1e9:.0f} GB/s, both measured now. Each further thread "
            f"takes {sum(one.bytes_a_thread for one in found.stages) / 1e6:.1f} MB. The whole "
            f"process peaked at {found.peak_bytes / 1e6:.0f} MB."
        )

    def _reruns(self) -> str:
        groups: dict[tuple[str, ...], dict[str, None]] = defaultdict(dict)
        for one in self.profile.stages:
            groups[one.rerun_by][one.stage] = None
        every, lines = max(groups, key=len), ["The parameters that rerun each stage"]
        for names, stages in groups.items():
            rest = [name for name in every if name not in names]
            text = ", ".join(names) or "none"
            if 2 * len(rest) < len(names):
                text = f"all but {', '.join(rest)}" if rest else "all"
            lines.append(_wrapped(f"  {', '.join(stages)}: {printable(text)}", 6))
        return "\n".join(lines)

    def _by_layout(self) -> str:
        lines = [
            f"A typical fit, projected for nodes of {self.node_cores} such cores, with one rank "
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
        return "\n".join([*lines, advice])


def _wrapped(text: str, indent: int = 0) -> str:
    return textwrap.fill(text, 100, subsequent_indent=" " * indent)
