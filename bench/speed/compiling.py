"""Times the waits for the compiler against an earlier commit, in turns and in wall-clock seconds.

    python -m bench.speed.compiling 464210c [two-cores one-core edits]

Every first job starts from an empty cache. An edit adds a statement to each function of one file
of kernels, in a copy of the package, and is followed by `fastzdm loglike craft-ics`.
"""

import argparse
import ast
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.speed.release import ROOT, unpacked
from fastzdm.locations import cache_root

BURST = "--dm 410 --dm-ism 38 --snr 15 --telescope craco --depth vlt-fors2 --radius 10"
HOSTS = f"hosts {BURST} --ra 150 --dec 2 --error 0.5 --candidates galaxies.csv"
GALAXIES = "ra,dec,mag,ang_size\n150.0001,2.0001,21.2,0.8\n150.001,2.001,22.5,0.5\n"
FIT = "fit {} --out fit --force --seed 1 --until-converged"
ENGINE = {
    "compiler",
    "compiling",
    "symbols",
    "dependencies",
    "entries",
    "evaluation",
    "numba_internals",
}


def seconds(tree, folder, command, cores=2):
    """Of a command that runs in this folder, and has its cache there."""
    kept = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    own = {"PYTHONPATH": str(tree), "FASTZDM_CACHE": str(Path(folder, "cache"))}
    own["FASTZDM_DATA"] = os.environ.get("FASTZDM_DATA", str(cache_root() / "data"))
    cpus = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    words = ["taskset", "-c", cpus, sys.executable, "-m", "fastzdm", *command.split()]
    start = time.perf_counter()
    subprocess.run(words, cwd=folder, env=kept | own, check=True, capture_output=True)
    return time.perf_counter() - start


def show(name, old, new):
    print(f"{name:<44}{old:8.1f}{new:8.1f}{old / new:8.2f}", flush=True)


def first_jobs(trees, cores):
    """Each job goes on from a copy of the folders that another left."""
    with tempfile.TemporaryDirectory() as top:

        def time_job(name, command, after=None):
            folders = [Path(top, name, side) for side in ("old", "new")]
            for folder in folders:
                if after:
                    shutil.copytree(Path(top, after, folder.name), folder, dirs_exist_ok=True)
                folder.mkdir(parents=True, exist_ok=True)
                (folder / "galaxies.csv").write_text(GALAXIES)
                shutil.copy(
                    trees[0] / "fastzdm/io/runs/bundled/localised.toml", folder / "old.toml"
                )
            taken = (seconds(*each, command, cores) for each in zip(trees, folders, strict=True))
            show(f"{name}, {cores} cores", *taken)

        time_job("first hosts", HOSTS)
        time_job(first := "first craft-ics", FIT.format("craft-ics"))
        if cores > 1:
            time_job("then the commit's localised", FIT.format("old.toml"), first)
            time_job("then each one's localised", FIT.format("localised"), first)
            for turn in (1, 2, 3):
                time_job(f"warm craft-ics {turn}", FIT.format("craft-ics"), first)


def edit(path):
    """False if the file has no compiled function."""
    module = ast.parse(path.read_text())
    functions = [f for f in module.body if isinstance(f, ast.FunctionDef) and f.decorator_list]
    for function in functions:
        function.body.insert(bool(ast.get_docstring(function)), ast.parse("_edited = 1").body[0])
    path.write_text(ast.unparse(module))
    return bool(functions)


def after_edits(tree, only=None):
    """The seconds of the next evaluation, by the file that was edited."""
    times = {}
    with tempfile.TemporaryDirectory() as folder:
        for package in ("fastzdm", "kernels"):
            shutil.copytree(tree / package, Path(folder, package), symlinks=True)
        seconds(folder, folder, "loglike craft-ics")
        for path in sorted(Path(folder, "kernels").rglob(only or "*.py")):
            before = path.read_bytes()
            if path.stem not in ENGINE and edit(path):
                name = str(path.relative_to(folder))
                times[name] = seconds(folder, folder, "loglike craft-ics")
            path.write_bytes(before)
    return times


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("commit")
    parser.add_argument("parts", nargs="*", default=["two-cores", "one-core", "edits"])
    arguments = parser.parse_args()
    trees = unpacked(arguments.commit), ROOT
    # As an installation has it, on both sides alike.
    for tree in trees:
        compileall.compile_dir(tree / "fastzdm", quiet=1)
        compileall.compile_dir(tree / "kernels", quiet=1)
    print(f"{'seconds':<44}{'commit':>8}{'tree':>8}{'ratio':>8}")
    for part, cores in (("two-cores", 2), ("one-core", 1)):
        if part in arguments.parts:
            first_jobs(trees, cores)
    if "edits" in arguments.parts:
        # A commit that recompiles everything takes as long after any edit.
        everything = not (trees[0] / "kernels" / "dependencies.py").exists()
        old, new = after_edits(trees[0], "odds.py" if everything else None), after_edits(ROOT)
        middle = np.median(list(old.values()))
        for name, taken in new.items():
            show(name, old.get(name, middle), taken)
        show("after an edit, median", middle, np.median(list(new.values())))


if __name__ == "__main__":
    main()
