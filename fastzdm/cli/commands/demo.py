"""`fastzdm demo`."""

import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from fastzdm.writing import Output

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult

_MOST_STEPS = 3000


def demo(
    *, out: Path = Path("fastzdm-demo"), bursts: int = 200, seed: int = 1, force: bool = False
) -> None:
    """Simulate a CRACO-like survey with images, fit it, and write a report. Needs no network.

    Args:
        out: The folder for the sample, the chain and the report.
        bursts: How many to simulate.
        seed: Of the sample and of the fit.
        force: Replace files there that are not as an earlier demo left them.
    """
    from fastzdm.api import load
    from fastzdm.inference.mcmc.fit import fit
    from fastzdm.inference.parallel.stopping import stop_requests
    from fastzdm.io.chains.fit_folder import FIT_FILES, PAGE, own_segments
    from fastzdm.report.page.writer import write_products
    from fastzdm.simulation.simulate import simulate

    sample = simulate(bursts=bursts, error=1.0, redshifts="best", seed=seed)
    output = Output(out, force, "demo", "ours", old=dict.fromkeys(own_segments(out), False))
    with output.writing() as hidden, warnings.catch_warnings():
        # A demo is not worth resuming. And the report leaves out a path only if it is absolute.
        warnings.filterwarnings("ignore", "stopped by")
        stage = hidden.absolute()
        like = load(sample.write(stage))
        output.check([*(path.name for path in stage.iterdir()), *FIT_FILES])
        galaxies = len(sample.run.images[0].candidates)
        _tell(f"Simulated {bursts:,} bursts with {galaxies:,} candidate hosts: {out / 'run.toml'}")
        _tell("Fitting until the chain converges. The first run also compiles the kernels.")
        # Takes the signal that the fit passes on, so that the hidden folder is cleared away.
        with stop_requests():
            result = fit(like, stage, steps=_MOST_STEPS, seed=seed, until_converged=True)
        if result.stopped:
            raise SystemExit(f"Stopped by {result.stopped}.")
        print(_beside_truth(result, sample.values), flush=True)
        _tell("Drawing the report.")
        write_products(like, result, stage, sample.values)
    _tell(f"Open {out / PAGE}")


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


def _beside_truth(result: "FitResult", truth: Mapping[str, float]) -> str:
    lines, inside = [f"{'parameter':<12}{'truth':>7}{'estimate':>10}   68% interval"], 0
    for name, entry in result.summary["parameters"].items():
        low, high = entry["p16"], entry["p84"]
        inside += low <= truth[name] <= high
        lines.append(
            f"{name:<12}{truth[name]:7.2f}{entry['median']:10.2f}{low:8.2f} to {high:5.2f}"
        )
    held = (
        f"{inside} of the {len(result.names)} intervals hold the truth; about two in three should."
    )
    return "\n".join([*lines, "", held, result.verdict])
