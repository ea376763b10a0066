"""Whether `p_wrong` removes the bias of wrong hosts among confident ones, and picks them out.

python -m bench.validation.wrong_hosts

The sample is that of bench/paper/craco.py. It is fitted with the true redshifts, with the listed
ones trusted, and with `p_wrong` free.
"""

from dataclasses import replace

import numpy as np

from bench.paper.craco import confident_hosts
from bench.paper.tools import estimates, fitted, print_row, shown
from fastzdm.datatypes.run import Uniform
from fastzdm.likelihood.joint import Likelihood

DRAWS = 200


def wrong_host_posteriors(run, result):
    """Each burst's, averaged over the posterior."""
    like = Likelihood(run)
    points = result.samples[:: len(result.samples) // DRAWS]
    terms = (like.terms(**dict(zip(result.names, point, strict=True))) for point in points)
    return np.mean([table["p_wrong_host"] for table in terms], axis=0)


def main():
    listed, true = confident_hosts()
    robust = replace(listed, priors=listed.priors | {"p_wrong": Uniform(0, 0.3)})
    runs = {"true-z": true, "trusted": listed, "p_wrong": robust}
    fits = {name: fitted(run, f"hosts-{name}", until_converged=True) for name, run in runs.items()}
    print_row("parameter", "truth", *runs)
    found = [estimates(result) for result in fits.values()]
    for name in robust.priors:
        cells = (shown(column[name]) if name in column else "" for column in found)
        print_row(name, listed.values[name], *cells)

    bursts, true_z = listed.surveys[0].bursts, true.surveys[0].bursts.z
    chance, wrong = wrong_host_posteriors(robust, fits["p_wrong"]), bursts.z != true_z
    print_row("rank", "DM", "listed z", "true z", "p_wrong_host")
    for rank, k in enumerate(np.argsort(-chance), 1):
        if rank <= 8 or wrong[k]:
            print_row(
                rank, *(f"{x:.3g}" for x in (bursts.dm[k], bursts.z[k], true_z[k], chance[k]))
            )


if __name__ == "__main__":
    main()
