"""What each default does to `multi-survey-2026`, and what holds H0 and dm_halo low.

python -m bench.real_data.multi_survey
"""

import tomllib
import warnings

from bench.paper.tools import estimates, fitted, print_row, shown
from fastzdm.api import read_run
from fastzdm.assessment.comparison import run_without
from fastzdm.inference.scans.maximise import maximise_from
from fastzdm.io.runs.run_files import BUNDLED
from fastzdm.likelihood.joint import Likelihood

USUAL = {"gamma": -1.0, "H0": 70.0, "dm_halo": 50.0}


def with_keys(**keys):
    settings = tomllib.loads((BUNDLED / "multi-survey-2026.toml").read_text())
    return read_run(settings | {"survey": [survey | keys for survey in settings["survey"]]})


def runs():
    yield "as bundled", (bundled := with_keys())
    yield "`given_widths = false`", with_keys(given_widths=False)
    yield "`widths_include_smearing = false`", with_keys(widths_include_smearing=False)
    yield '`redshifts = "all"`', with_keys(redshifts="all")
    yield "without 20220610A and 171020", run_without(bundled, ["20220610A", "171020"])


def main():
    warnings.simplefilter("ignore")
    for name, estimate in estimates(fitted(with_keys(), "multi-survey-2026")).items():
        print_row(f"`{name}`", shown(estimate))
    for label, run in runs():
        like = Likelihood(run)
        best, cells = maximise_from(like, {}, like.values), []
        for name, value in USUAL.items():
            held = maximise_from(like, {name: value}, like.values | best.values)
            cells += [f"{best.values[name]:.2f}", f"{best.ln_likelihood - held.ln_likelihood:.1f}"]
        print_row(label, *cells)


if __name__ == "__main__":
    main()
