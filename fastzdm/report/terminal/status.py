"""The fits of a campaign, as text for a terminal."""

from collections import Counter
from collections.abc import Sequence

from fastzdm.assessment.status import Status, next_command
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.report.text import CHECKS, aligned, printable


def status_text(fits: Sequence[Status]) -> str:
    if not fits:
        return "No fit has saved anything here."
    rows = [["fit", "state", "model checks", "report", "--set", "steps"]]
    for fit in fits:
        report, overrides = "yes" if fit.report else "no", " ".join(fit.overrides) or "-"
        rows.append(
            [str(fit.folder), fit.state, CHECKS[fit.checks], report, overrides, f"{fit.steps:,}"]
        )
    counts: Counter[str] = Counter(fit.state for fit in fits)
    counts["failing the model checks"] = sum(fit.checks is False for fit in fits)
    counts["without a report"] = sum(not fit.report for fit in fits)
    totals = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    errors = [printable(fit.advice) for fit in fits if fit.state == "unreadable"]
    commands = [f"  {printable(f.advice)}" for f in fits if f.advice and f.state != "unreadable"]
    heading = ["Unless a job is queued for it, each is carried on by:"] * bool(commands)
    parts = aligned(rows, left=5), "\n".join([f"{totals}.", *errors]), "\n".join(heading + commands)
    return "\n\n".join(filter(None, parts))


def merged_text(result: FitResult) -> str:
    """The fit, what it was made of, and what to run next."""
    steps = f"Merged {result.summary['made']['merged']}, keeping {len(result.chain)} of each."
    return f"{result}\n\n{steps}\nNext: {next_command(result)}"
