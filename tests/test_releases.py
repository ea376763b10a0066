"""What released versions wrote and computed. Never make tests/data/release-* again."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fastzdm
from fastzdm.cli.app import run as command
from fastzdm.io.files.reading import Reading
from fastzdm.io.runs.reader import build_run
from tests.reference.cases import OPTIONS

DATA = Path(__file__).parent / "data"
RELEASE = DATA / "release-1"
LN_LIKELIHOODS = json.loads((RELEASE / "ln-likelihood.json").read_text())
BUNDLED = ("craft-ics", "multi-survey")
FITS = [("craft-ics", "craft-ics"), ("craft-ics-killed", "craft-ics"), ("multi-survey",) * 2]

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


@pytest.mark.parametrize(
    "run",
    [pytest.param(r, marks=[pytest.mark.public_data] * (r in BUNDLED)) for r in LN_LIKELIHOODS],
)
def test_ln_l_is_as_released(run):
    like = fastzdm.load(run if run in BUNDLED else DATA / run)
    for point in LN_LIKELIHOODS[run]:
        assert like(**point["values"]) == pytest.approx(point["ln_likelihood"], abs=0.01)


def test_a_finished_fit_gives_its_own_summary():
    stored = json.loads((RELEASE / "craft-ics" / "summary.json").read_text())
    result = fastzdm.load_fit(RELEASE / "craft-ics")
    assert result.converged and len(result.chain) == stored["steps"]
    for name, numbers in stored["parameters"].items():
        assert {key: result.summary["parameters"][name][key] for key in numbers} == pytest.approx(
            numbers
        )


@pytest.mark.public_data
@pytest.mark.parametrize(("name", "run"), FITS)
def test_a_fit_resumes_and_keeps_its_steps(name, run, tmp_path):
    folder = shutil.copytree(RELEASE / name, tmp_path / name)
    before = fastzdm.load_fit(folder).chain
    after = fastzdm.fit(fastzdm.load(run), folder, resume=True, steps=len(before) + 5).chain
    assert len(after) == len(before) + 5 and np.array_equal(after[:-5], before)


@pytest.mark.public_data
@pytest.mark.parametrize("name", ["craft-ics-killed", "multi-survey"])
def test_a_fit_is_reported(name, tmp_path):
    folder = shutil.copytree(RELEASE / name, tmp_path / name)
    assert command(["report", str(folder)]) == 0
    assert "<h2" in (folder / "report.html").read_text(encoding="utf-8")


SECOND = DATA / "release-2"
DEFAULTS, CASE_TERMS, FIT_TERMS, KEYS = (
    json.loads((SECOND / f"{name}.json").read_text())
    for name in ("default-values", "terms-of-cases", "terms-of-fits", "json-keys")
)


# Their density given the redshift was not normalised.
MENDED = {
    "conditional with a telescope",
    "conditional with a telescope, wrong hosts",
    "given widths and redshifts",
    "list-telescope/fit",
}


def assert_terms(name, like, released, **values):
    if name in MENDED:
        assert like(**values) != pytest.approx(released["ln_likelihood"], abs=1e-4)
        return
    terms = like.terms(**values)
    for column in ("ln_radio", "ln_optical"):
        expected = np.array(released[column], float)
        assert list(terms[column]) == pytest.approx(expected, abs=1e-5, nan_ok=True)
    assert like(**values) == pytest.approx(released["ln_likelihood"], abs=1e-4)


@pytest.mark.parametrize("case", CASE_TERMS)
def test_a_reference_case_has_its_released_terms(case):
    run, values = OPTIONS[case][0](), DEFAULTS | CASE_TERMS[case]["values"]
    fixed = {name: value for name, value in values.items() if name not in run.ties}
    assert_terms(case, fastzdm.Likelihood(replace(run, fixed=fixed)), CASE_TERMS[case])


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.public_data]) for n in FIT_TERMS]
)
def test_a_fit_has_its_released_terms(name):
    settings = fastzdm.load_fit(SECOND / name).settings
    like = fastzdm.Likelihood(build_run(settings, Reading("", (SECOND / name).parent), "", None))
    assert_terms(name, like, FIT_TERMS[name], **FIT_TERMS[name]["values"])


def keys_of(value, above=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, above)}
    if isinstance(value, dict):
        return {k for key in value for k in {above + key, *keys_of(value[key], f"{above}{key}.")}}
    return set()


@pytest.mark.parametrize("line", KEYS)
def test_no_key_of_json_is_lost(line, tmp_path, monkeypatch, capsys):
    if line == "summary.json":
        like = fastzdm.load(SECOND / "starter")
        fastzdm.fit(like, tmp_path, walkers=16, progress=False)
        text = (tmp_path / line).read_text()
    else:
        monkeypatch.chdir(SECOND)
        assert command([*line.split(), "--json"]) == 0
        text = capsys.readouterr().out
    assert set(KEYS[line]) - keys_of(json.loads(text)) == set()
