"""The timed workloads, written against the public API alone so that any release can run them.

As a program it times one case for each line of its input, and prints the seconds a point.
"""

import inspect
import sys
import time
import tomllib
import warnings
from functools import partial
from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parents[2] / "tests" / "data"
RUNS = {
    "W1": "craft-ics",
    "W2": DATA / "craco-0.5arcsec" / "run.toml",
    "W3": DATA / "craco-30arcsec" / "run.toml",
    "W4": DATA / "craco-emin" / "run.toml",
}
SCAN = np.linspace(36, 39, 61)
BATCH = 40
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OMP", "OPENBLAS", "MKL")}
NAIVE = ("k_naive", *(f"naive_{node}" for node in range(10)))
WIDTHS = ("mu_width", "sigma_width", "mu_scatter", "sigma_scatter")
COSMOLOGY = ("Omega_m", "Omega_b_h2", "w0", "wa")


def load(workload, free=(), fixed=(), **model):
    """A workload's likelihood, with more parameters free, some fixed, and other models."""
    import fastzdm

    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    source = RUNS[workload]
    if not (free or model):
        return fastzdm.load(source)
    path = (
        next(Path(fastzdm.__file__).parent.rglob(f"{source}.toml")) if workload == "W1" else source
    )
    run = tomllib.loads(path.read_text())
    for block in [*run["survey"], *run.get("images", [])] if workload != "W1" else []:
        block |= {
            k: path.parent / block[k] for k in ("file", "localisations", "candidates") if k in block
        }
    run["model"] = run.get("model", {}) | model
    kept = {name: entry for name, entry in run.get("parameters", {}).items() if name not in fixed}
    return fastzdm.load(run | {"parameters": kept | dict.fromkeys(free, "free")})


def nearby_points(like, count=BATCH):
    """Points near the defaults, each differing from the last in every free parameter."""
    low, high = np.array([(prior.low, prior.high) for prior in like.priors.values()]).T
    reach = 0.03 * (high - low)
    centre = np.clip([like.values[name] for name in like.free], low + reach, high - reach)
    return centre + reach * np.random.default_rng(1).uniform(-1, 1, (count, len(reach)))


def in_batch(like, count=BATCH):
    """As every case gives them: a call, and the points that it evaluates."""
    return partial(like.batch, nearby_points(like, count)), count


def one_by_one(like):
    points = [dict(zip(like.free, row, strict=True)) for row in nearby_points(like).tolist()]
    return lambda: [like(**point) for point in points], BATCH


def batch(*arguments, **keywords):
    return in_batch(load(*arguments, **keywords))


def single(workload):
    return one_by_one(load(workload))


def scan():
    import fastzdm

    like, hubble = load("W4"), iter(np.arange(70, 80, 1e-4))
    # A new H0 leaves a scan nothing to reuse from the one before.
    held = partial(fastzdm.scan, like, {"log_Emin": SCAN}, profile=False, progress=False)
    return lambda: held({"H0": next(hubble)}), 1


def simulated_sample():
    """To draw, set up and scan one like W4: in a calibration, or in a loop where there is none."""
    import fastzdm

    def drawn(seed):
        sample = fastzdm.simulate(bursts=10_000, images=False, values={"log_Emin": 38}, seed=seed)
        return fastzdm.Likelihood(sample.run)

    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    scanned = partial(fastzdm.scan, axes={"log_Emin": SCAN}, profile=False, progress=False)
    if "calibrate" not in inspect.signature(fastzdm.scan).parameters:
        return lambda: [scanned(drawn(seed)) for seed in range(20)], 20
    work = partial(scanned, drawn(0), calibrate=10, seed=1)
    found = work().calibration
    return work, found.drops.size + found.limits.size


CASES = {
    **{f"{name}-batch": partial(batch, name) for name in ("W1", "W2", "W3")},
    **{f"{name}-single": partial(single, name) for name in ("W1", "W2", "W3")},
    "W4-scan": scan,
    "W4-sample": simulated_sample,
    "W1-naive": partial(batch, "W1", NAIVE, ["f_sfr"], hosts="naive"),
    "W1-widths": partial(batch, "W1", WIDTHS),
    "W1-evolving": partial(batch, "W1", WIDTHS, widths_evolve=True),
}


def seconds(call, points, clock=time.process_time):
    """For each point, over a few calls."""
    start, calls = clock(), 0
    while clock() - start < 0.04:
        call()
        calls += 1
    return (clock() - start) / calls / points


if __name__ == "__main__":
    work = CASES[sys.argv[1]]()
    for _ in sys.stdin:
        print(seconds(*work), flush=True)
