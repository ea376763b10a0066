"""A wide catalogue's costs, in CPU time.

python -m bench.speed.catalogues            5,000 bursts at 10 arcmin against GLADE+
python -m bench.speed.catalogues 2 20       indexing so many million galaxies
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table

import fastzdm
from bench.paper.tools import print_row
from bench.speed import cases, release
from fastzdm.api import read_run
from fastzdm.locations import cache_root

TURNS = 15


def apart(function, *arguments):
    """In a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def set_up(run):
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    start = time.process_time()
    fastzdm.load(run)()
    return time.process_time() - start


def evaluation(folder):
    template = read_run("kko")
    (survey,) = template.surveys
    telescope = read_run("chime").surveys[3].telescope
    template = replace(template, surveys=(replace(survey, telescope=telescope),))
    run = fastzdm.simulate(template, bursts=5000, error=600, seed=1).write(folder)
    like = fastzdm.load(run)
    print(f"{len(like.run.images[0].candidates):,} galaxies near the bursts")

    def holding(prefix, **changes):
        priors = {name: p for name, p in like.run.priors.items() if not name.startswith(prefix)}
        return fastzdm.Likelihood(replace(like.run, priors=priors, **changes))

    likes = holding("host_", images=()), holding("host_slope"), like
    calls = [cases.in_batch(one) for one in likes]
    radio, *others = np.array([[cases.seconds(*call) for call in calls] for _ in range(TURNS)]).T
    print_row("ms an evaluation without it", f"{1e3 * np.median(radio):.2f}")
    for label, seconds in zip(("held", "free"), others, strict=True):
        ratios = np.percentile(seconds / radio, [50, 25, 75]).round(2)
        print_row(f"ratio and its quartiles, host_slope {label}", *ratios)

    # Kernels and downloads are kept, and every table is made again.
    (fresh := folder / "cache").mkdir()
    for kept in cache_root().iterdir():
        if kept.name != "tables":
            (fresh / kept.name).symlink_to(kept)
    os.environ["FASTZDM_CACHE"] = str(fresh)
    print_row("s to set up, first and again", *(f"{apart(set_up, run):.1f}" for _ in range(2)))


def write_galaxies(path, count):
    rng = np.random.default_rng(1)
    columns = {
        "ra": rng.uniform(0, 360, count),
        "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, count))),
        "mag": (19 - rng.exponential(0.9, count)).clip(6).astype(np.float32),
        "z": rng.gamma(3, 0.04, count).astype(np.float32),
        "z_err": np.where(rng.random(count) < 0.8, 0.03, np.nan).astype(np.float32),
        "name": np.arange(count).astype("S10"),
    }
    if path.suffix == ".fits":
        Table(columns, copy=False).write(path)
    else:
        import pyarrow.parquet

        names = pyarrow.array(columns.pop("name")).cast(pyarrow.string())
        pyarrow.parquet.write_table(pyarrow.table(columns | {"name": names}), path)


def index(path):
    """Seconds, and the most GB held."""
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    os.environ["FASTZDM_CACHE"] = str(path.with_name("cache"))
    burst = {"frb": ["B"], "DM": [300.0], "DMG": [30.0], "ra": [9.0], "dec": [9.0], "a": [60.0]}
    burst["b"] = burst["a"]
    images = {"localisations": burst, "catalogue": path, "depth": {"m50": 19, "width": 0.1}}
    start = time.process_time()
    read_run({"survey": {"file": burst, "telescope": "craco"}, "images": images})
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    release.stay_on_one_core()
    for millions in sys.argv[1:]:
        for suffix in ("fits", "parquet"):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"galaxies.{suffix}")
                apart(write_galaxies, path, int(float(millions) * 1e6))
                print_row(millions, suffix, "{:.1f} s | {:.2f} GB".format(*apart(index, path)))
    if not sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            evaluation(Path(folder))


if __name__ == "__main__":
    main()
