"""What the correction for DSA's unpublished bursts moves in `hosts-2026`.

python -m bench.real_data.dsa_reporting

Each variant reweights the fit's samples. Shifts are of the medians, in standard deviations.
"""

import tomllib
import warnings

from bench.paper.tools import fitted
from bench.real_data.craft import print_shifts
from fastzdm.api import read_run
from fastzdm.io.runs.run_files import BUNDLED

NAME = "hosts-2026"


def variants():
    document = tomllib.loads((BUNDLED / f"{NAME}.toml").read_text())
    (*others, dsa), (craft, hosts) = document["survey"], document["images"]

    def changed(survey, images):
        return read_run(
            document | {"survey": [*others, dsa | survey], "images": [craft, hosts | images]}
        )

    return {
        "uncorrected": changed({"reported": "all"}, {}),
        '`"seen"`': changed({"reported": "seen"}, {}),
        "prior P(U) 0.01": changed({"confidence_unseen": 0.01}, {}),
        "0.5 mag shallower": changed({}, {"depth": hosts["depth"] | {"m50": 23.0}}),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run = read_run(NAME)
    print_shifts(NAME, run, fitted(run, NAME), variants())
