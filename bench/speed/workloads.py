"""Times the four standard workloads on one core, beside zdm. It needs the public data.

    python -m bench.speed.workloads [--zdm PYTHON] [--grid paper] [--evaluations 3] [W1 W2 W3 W4]

PYTHON is the interpreter of a zdm installation that has the PATH likelihood. zdm runs on the grid
of the paper's scripts and on its default one, and fastzdm is timed after each of its evaluations.
zdm's times are kept in bench/out, and used again when --zdm is left out. Run nothing else.
"""

import argparse
import json
import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np

from bench.speed import cases

BENCH = Path(__file__).resolve().parents[1]
# The first is that of zdm's papers/CombinedPathzDM/MCMC/run_CRAFT_slurm.sh.
GRIDS = {
    "paper": {"nz": 300, "ndm": 600, "zmax": 3, "dmmax": 3000},
    "default": {"nz": 500, "ndm": 1400, "zmax": 5, "dmmax": 7000},
}
TURNS = 20
# ru_maxrss is in bytes on macOS and in kilobytes elsewhere.
RSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024
SCANNED_POINT = {"log_Emin": 38.2}


def new_process():
    """So that its peak memory is its own."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def in_new_process(function, *arguments):
    with new_process() as process:
        return process.submit(function, *arguments).result()


@cache
def warmed(case):
    work = cases.CASES[case]()
    for _ in range(TURNS):
        cases.seconds(*work)
    return work


def time_fastzdm(name):
    """Each way's seconds, over some turns."""
    ways = ["scan"] if name == "W4" else ["batch", "single"]
    return {way: [cases.seconds(*warmed(f"{name}-{way}")) for _ in range(TURNS)] for way in ways}


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / RSS_PER_MB


def write_for_zdm(name, folder, grid, evaluations):
    from bench.peers.zdm_inputs import write_zdm_job
    from fastzdm.io.files.public_data import locate
    from fastzdm.io.files.reading import public_name

    like, points = cases.load(name), [SCANNED_POINT] * evaluations
    if name != "W4":
        rows = cases.nearby_points(like, evaluations).tolist()
        points = [dict(zip(like.free, row, strict=True)) for row in rows]
    sources = [survey.source for survey in like.run.surveys]
    files = [locate(public_name(source)) if public_name(source) else source for source in sources]
    write_zdm_job(folder, like.run, files, points, GRIDS[grid])


def time_zdm(python, name, grid, evaluations, meanwhile):
    """Its result. It waits for `meanwhile` after each evaluation."""
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write_for_zdm, name, Path(folder), grid, evaluations)
        command = [python, BENCH / "peers" / "zdm_timing.py", folder]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        said = []
        with subprocess.Popen(command, cwd=folder, text=True, **pipes) as zdm:
            for line in zdm.stdout:
                said.append(line)
                if line == "evaluated\n":
                    meanwhile()
                    print(file=zdm.stdin, flush=True)
        if zdm.returncode or not Path(folder, "result.json").exists():
            sys.exit(f"zdm failed on {name}:\n{''.join(said[-40:])}")
        return Path(folder, "result.json").read_text()


def compare(name, grid, python, evaluations, process):
    kept, turns = BENCH / "out" / f"zdm-{name}-{grid}.json", []

    def our_turn():
        turns.append(process.submit(time_fastzdm, name).result())

    our_turn()
    if python:
        kept.parent.mkdir(exist_ok=True)
        kept.write_text(time_zdm(python, name, grid, evaluations, our_turn))
    result = json.loads(kept.read_text()) if kept.exists() else {}
    theirs = np.median(result.get("seconds", np.nan)) * (len(cases.SCAN) if name == "W4" else 1)
    memory = process.submit(peak_megabytes).result(), result.get("max_rss", np.nan) / RSS_PER_MB
    for way in turns[0]:
        ours = np.median([turn[way] for turn in turns])
        times = f"{ours * 1e3:9.3f} ms{theirs:9.1f} s{theirs / ours:10,.0f}"
        print(f"{name} {way:<7}{grid:<8}{times}{memory[0]:7.0f} MB{memory[1]:7.0f} MB", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("workloads", nargs="*", metavar="W", help="default: all four")
    parser.add_argument("--zdm", metavar="PYTHON", help="the Python interpreter that has zdm")
    parser.add_argument("--grid", choices=GRIDS, help="zdm's; default: both")
    parser.add_argument("--evaluations", type=int, default=3, help="zdm's; default: 3")
    arguments = parser.parse_args()
    if set(arguments.workloads) - set(cases.RUNS):
        parser.error(f"choose workloads from {', '.join(cases.RUNS)}")
    if arguments.zdm and not shutil.which(arguments.zdm):
        parser.error(f"{arguments.zdm} is not a program; give zdm's Python interpreter")
    # Not resolved: a virtual environment's interpreter is a link.
    python = arguments.zdm and Path(shutil.which(arguments.zdm)).absolute()
    os.environ |= cases.ONE_THREAD

    print(f"{'medians':<10}{'grid':<8}{'fastzdm':>12}{'zdm':>11}{'ratio':>10}", end="")
    print(f"{'memory':>10}{'zdm':>10}")
    for name in arguments.workloads or cases.RUNS:
        with new_process() as process:
            for grid in [arguments.grid] if arguments.grid else GRIDS:
                compare(name, grid, python, arguments.evaluations, process)


if __name__ == "__main__":
    main()
