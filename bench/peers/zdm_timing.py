"""Times zdm on one workload. bench/speed/workloads.py runs this with zdm's own Python interpreter.

The argument is the folder that zdm_inputs.py fills; the result goes there as result.json.
After each evaluation it waits for a line of input, so that the other code can take its turn.
"""

import json
import os
import resource
import sys
import time
from functools import partial
from pathlib import Path

from frb.frb import FRB
from zdm import MCMC, cosmology, iteration, misc_functions, optical_params, states, survey

OPTICAL = ("fSFR", "Scale")
LOUDAS_HOSTS = 1


def joint_evaluation(folder, job, state, surveys):
    """What zdm's sampler calls at each step."""
    # zdm would look for localisations among the FRB package's own files.
    FRB.by_name = lambda name: FRB.from_json(str(folder / f"{name}.json"))
    os.environ["ZDM_PATH_GALDIR"] = str(folder)
    optical_state = optical_params.OpticalState()
    optical_state.update_params({"iModel": LOUDAS_HOSTS, **job["depth"]})
    unbounded = {"min": -1e9, "max": 1e9}

    def evaluate(point):
        radio = [name for name in point if name not in OPTICAL]
        return MCMC.calc_log_posterior(
            [point[name] for name in (*radio, *OPTICAL)],
            state,
            dict.fromkeys(radio, unbounded),
            [surveys, []],
            pwb=True,
            **job["grid"],
            dopath=True,
            opstate=optical_state,
            opt_params=dict.fromkeys(OPTICAL, unbounded),
        )

    return evaluate


def scan_evaluation(state, surveys, dm_grid):
    """One point of a radio-only scan, which keeps p(DM|z)."""

    def evaluate(point):
        state.update_params(point)
        grids = misc_functions.initialise_grids(surveys, *dm_grid, state)
        pairs = zip(grids, surveys, strict=True)
        return sum(iteration.get_log_likelihood(*pair, Pn=False, pwb=True) for pair in pairs)

    return evaluate


def main(folder):
    job = json.loads((folder / "job.json").read_text())
    state = states.load_state("HoffmannHalo25")
    state.update_params(job["fixed"])
    cosmology.set_cosmology(state)
    cosmology.init_dist_measures()
    # This zdm's sampler makes the grid again at each point, and forgets to pass on its extent.
    extent = {name: job["grid"].pop(name) for name in ("zmax", "dmmax")}
    misc_functions.get_zdm_grid = partial(misc_functions.get_zdm_grid, **extent)
    dm_grid = misc_functions.get_zdm_grid(state, new=True, method="analytic", **job["grid"])
    _, z, dm = dm_grid
    surveys = [survey.load_survey(name, state, dm, z, sdir=str(folder)) for name in job["surveys"]]
    if job["depth"]:
        evaluate = joint_evaluation(folder, job, state, surveys)
    else:
        evaluate = scan_evaluation(state, surveys, dm_grid)

    seconds, log10_likelihoods = [], []
    for point in job["points"]:
        start = time.process_time()
        log10_likelihoods.append(float(evaluate(point)))
        seconds.append(time.process_time() - start)
        input("\nevaluated\n")
    result = {
        "seconds": seconds,
        "log10_likelihoods": log10_likelihoods,
        "bursts": sum(one.NFRB for one in surveys),
        "max_rss": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }
    (folder / "result.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
