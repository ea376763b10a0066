"""Times the working tree against an earlier commit, in turns and on one thread.

    python -m bench.speed.release ec4fd37 [--turns 40] [CASE ...]

The commit is unpacked beside the tree and runs on the same interpreter and libraries. Each ratio
is the commit's CPU time over the tree's, so above one is faster.
"""

import argparse
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bench.speed.cases import CASES, ONE_THREAD

ROOT = Path(__file__).resolve().parents[2]
OUT = ROOT / "bench" / "out" / "releases"


def unpacked(commit):
    """A folder that holds the commit's package."""
    folder = OUT / commit
    if not folder.exists():
        OUT.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile() as archive:
            command = ["git", "archive", commit, "fastzdm", "kernels"]
            subprocess.run(command, cwd=ROOT, stdout=archive, check=True)
            with tarfile.open(archive.name) as files:
                files.extractall(folder, filter="data")
    return folder


def environment(tree, **more):
    return os.environ | ONE_THREAD | {"PYTHONPATH": str(tree)} | more


def stay_on_one_core():
    """A virtual machine's cores differ in speed, so both sides must get the same one."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


@contextmanager
def timer(tree, case):
    """A function that gives the seconds of one turn of a case, in a process that stays warm."""
    command = [sys.executable, Path(__file__).with_name("cases.py"), case]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment(tree), **pipes) as process:

        def turn():
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        turn()
        yield turn


def command_seconds(tree, *arguments, **variables):
    """The CPU time of a whole command."""
    before = os.times()
    command = [sys.executable, "-m", "fastzdm", *arguments]
    subprocess.run(
        command, cwd=tree, env=environment(tree, **variables), check=True, capture_output=True
    )
    return sum(os.times()[2:4]) - sum(before[2:4])


def compare(commit, case, turns):
    """Seconds by [turn, commit or tree]."""
    with timer(commit, case) as old, timer(ROOT, case) as new:
        return np.array([[old(), new()] for _ in range(turns)])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--turns", type=int, default=40)
    arguments = parser.parse_intermixed_args()
    commit = unpacked(arguments.commit)
    stay_on_one_core()
    print(f"{'medians':<18}{'commit, ms':>12}{'tree, ms':>12}{'ratio':>8}  quartiles")
    for case in arguments.cases or CASES:
        seconds = compare(commit, case, arguments.turns)
        old, new = 1e3 * np.median(seconds, axis=0)
        low, ratio, high = np.quantile(seconds[:, 0] / seconds[:, 1], [0.25, 0.5, 0.75])
        print(f"{case:<18}{old:12.3f}{new:12.3f}{ratio:8.2f}  {low:.2f} to {high:.2f}", flush=True)


if __name__ == "__main__":
    main()
