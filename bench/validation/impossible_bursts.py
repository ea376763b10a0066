"""How often a sample of the true model has a burst that the checks call impossible.

python -m bench.validation.impossible_bursts [SAMPLES]

It draws that many samples of 500 bursts of each of nine kinds, and tests them at the truth.
"""

import sys
import warnings
from dataclasses import replace

from fastzdm import Likelihood, simulate
from fastzdm.assessment.outliers import least_likely
from fastzdm.assessment.snapshot import Snapshot

BURSTS = 500
SECURE = {"images": False, "redshifts": "all"}
RIGHT = SECURE | {"values": {"p_wrong": 0}}


def like_craco(**keys):
    run = simulate(bursts=BURSTS, seed=0, **RIGHT).run
    return replace(run, surveys=(replace(run.surveys[0], **keys),))


def main(samples):
    warnings.simplefilter("ignore")
    listed = {"likelihood": "conditional"}
    repeaters = {"survey": {"telescope": "craco", "field_time": 300}, "model": {"repeaters": True}}
    cases = {
        "secure hosts": (None, RIGHT),
        "a tenth of them wrong": (None, SECURE | {"values": {"p_wrong": 0.1}}),
        "a lowest energy": (None, SECURE | {"values": {"p_wrong": 0, "log_Emin": 39}}),
        "given widths": (like_craco(given_widths=True), RIGHT),
        "repeaters": (repeaters, RIGHT),
        "a list": (like_craco(telescope=None, **listed), RIGHT),
        "a list with a telescope": (like_craco(**listed), RIGHT),
        "images and spectra": (None, {"redshifts": "best", "error": 2}),
        "images and photometric redshifts": (None, {"redshifts": "all", "z_error": 0.05}),
    }
    print(f"Of {samples} samples of {BURSTS} bursts: impossible; a wrong redshift; expected < 0.1")
    for name, (run, options) in cases.items():
        counts = [0, 0, 0]
        for seed in range(1, samples + 1):
            sample = simulate(run, bursts=BURSTS, seed=seed, **options)
            found = least_likely([(1.0, Snapshot(Likelihood(sample.run), sample.values))])
            for k, status in enumerate(("impossible", "wrong redshift")):
                counts[k] += any(burst["status"] == status for burst in found)
            counts[2] += found[0]["expected"] < 0.1
            if found[0]["status"] == "impossible":
                print("   ", seed, found[0]["finding"], found[0]["expected"])
        print(f"{name:<34}", *(f"{count:4}" for count in counts), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
