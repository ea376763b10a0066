"""Times whole commands against an earlier commit, in turns, in CPU seconds on one thread.

    python -m bench.speed.commands ec4fd37 [T2 T3 T4] [--turns 5]

T2 and T3 are converged fits of W1 and W3 with their reports, with a new seed in each turn. T4 is
W4's scan with eight parameters profiled.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from bench.speed.cases import RUNS
from bench.speed.release import ROOT, command_seconds, unpacked

PROFILED = ("log_F", "n_sfr", "mu_host", "sigma_host", "log_Emax", "gamma", "H0", "dm_halo")


def fit(tree, run, seed, scratch):
    """Seconds, and steps."""
    options = ("--out", scratch, "--seed", str(seed), "--until-converged", "--force")
    seconds = command_seconds(tree, "fit", run, *options)
    summary = json.loads((scratch / "summary.json").read_text())
    assert summary["converged"]
    return seconds, summary["steps"]


def scan(tree, scratch):
    """Seconds, and ln L at each point."""
    survey = json.dumps(str(RUNS["W4"].with_name("survey.ecsv")))
    free = ["log_Emin = { min = 36, max = 39 }", *(f'{name} = "free"' for name in PROFILED)]
    run, out = scratch / "run.toml", scratch / "scan.csv"
    # Format 1 means the same model in every release.
    run.write_text(
        "\n".join(["format = 1", "[[survey]]", f"file = {survey}", "[parameters]", *free])
    )
    arguments = (run, "log_Emin=36:39:61", "--profile", "--out", out, "--force")
    seconds = command_seconds(tree, "scan", *arguments)
    return seconds, np.genfromtxt(out, delimiter=",", names=True)["ln_likelihood"]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("commit")
    parser.add_argument("commands", nargs="*", default=["T2", "T3", "T4"])
    parser.add_argument("--turns", type=int, default=5)
    arguments = parser.parse_intermixed_args()
    trees = unpacked(arguments.commit), ROOT
    for name in arguments.commands:
        run, times = RUNS[{"T2": "W1", "T3": "W3", "T4": "W4"}[name]], []
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder)
            # Fills the caches.
            for tree in trees:
                command_seconds(tree, "fit", run, "--out", scratch, "--steps", "2", "--force")
            for turn in range(1, arguments.turns + 1):
                (old, before), (new, after) = (
                    scan(tree, scratch) if name == "T4" else fit(tree, run, turn, scratch)
                    for tree in trees
                )
                times.append((old, new))
                note = f"{before} and {after} steps"
                if name == "T4":
                    note = f"ln L by {min(after - before):+.3f} to {max(after - before):+.3f}"
                print(f"{name}: {old:.1f} s and {new:.1f} s; {note}", flush=True)
        old, new = np.median(times, axis=0)
        print(f"{name}, medians: {old:.1f} s and {new:.1f} s, {old / new:.2f} times as fast")


if __name__ == "__main__":
    main()
