"""Whether `depth = "measured"` recovers the depth of simulated images.

python -m bench.validation.depths

Each case is drawn 12 times, in cut-outs of 10" unless it says otherwise.
"""

import warnings
from dataclasses import replace

import numpy as np

from bench.paper.tools import print_row
from fastzdm import simulate
from fastzdm.datatypes.images import Bands
from fastzdm.derive import measure_depths

DEEP, SHALLOW = {"m50": 25.0, "width": 0.4, "share": 0.8}, {"m50": 22.5, "width": 0.3, "share": 0.5}
CASES = {
    "17 deep images": (DEEP, 17, {}),
    "1,500 deep images": (DEEP, 1500, {}),
    "6,000 shallow ones": (SHALLOW, 6000, {}),
    "the same, `theta0` = 2": (SHALLOW, 6000, {"values": {"theta0": 2.0}}),
    "1,000 shallow, 8 arcsec errors": (SHALLOW, 1000, {"error": 8.0, "radius": 24}),
    "1,500 deep, clustered": (DEEP, 1500, {"clustered": True}),
}
SEEDS = 12


def measured(depth, bursts, options, seed):
    run = simulate(bursts=bursts, depth=depth, seed=seed, **options).run
    images = replace(run.images[0], bands=Bands(np.full(bursts, "r"), np.zeros(bursts)))
    return list(dict(measure_depths(run, images)["r"]).values())


def main():
    warnings.simplefilter("ignore")
    print_row("", "truth", *(f"{name}: mean, scatter" for name in DEEP))
    for label, (depth, *sample) in CASES.items():
        found = np.array([measured(depth, *sample, seed) for seed in range(SEEDS)])
        print_row(
            label, [*depth.values()], *(f"{x.mean():.3f}, {x.std(ddof=1):.3f}" for x in found.T)
        )


if __name__ == "__main__":
    main()
