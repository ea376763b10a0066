"""What released versions wrote and computed. Never make tests/data/release-* again."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fastzdm
from fastzdm.cli.app import run as command
from fastzdm.inference.mcmc.stored_fits import likelihood_of_fit
from fastzdm.io.runs import reader
from fastzdm.report.page import writer
from tests.reference.cases import OPTIONS

DATA = Path(__file__).parent / "data"
RELEASE, SECOND = DATA / "release-1", DATA / "release-2"
LN_LIKELIHOODS = json.loads((RELEASE / "ln-likelihood.json").read_text())
DEFAULTS, CASE_TERMS, FIT_TERMS, KEYS = (
    json.loads((SECOND / f"{name}.json").read_text())
    for name in ("default-values", "terms-of-cases", "terms-of-fits", "json-keys")
)
BUNDLED = ("craft-ics", "multi-survey")
# Each fit that was made from files, and what to call its run from the folder above.
FITS = {
    "release-1/craft-ics": "craft-ics",
    "release-1/craft-ics-killed": "craft-ics",
    "release-1/multi-survey": "multi-survey",
    "release-2/no-format/killed": "run.toml",
    "release-2/starter/fit": "run.toml",
    "release-2/merged/fit": "run.toml",
    **{f"release-2/{n}": "run.toml" if n.endswith("/fit") else Path(n).name for n in FIT_TERMS},
}
OUT_OF_DATE = {"release-2/list-telescope/fit"}
IN_MEMORY = {
    "frb": list("ABCD"),
    "DM": [462, 690, 290, 1000],
    "DMG": [40] * 4,
    "SNR": [21, 12, 40, 11],
    "Z": [0.3, None, 0.1, 0.8],
}

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


def public(names):
    """Those that need third-party files are marked."""
    needs = ("bundled", "craft-ics", "multi-survey", "no-format")
    return [
        pytest.param(n, marks=[pytest.mark.public_data] * any(word in n for word in needs))
        for n in names
    ]


@pytest.fixture
def copies(tmp_path, monkeypatch):
    """Figures are tested elsewhere, and would take minutes here."""
    for name in ("chain_figures", "data_figures", "macquart_figure"):
        monkeypatch.setattr(writer, name, lambda *_: [])
    for release in (RELEASE, SECOND):
        shutil.copytree(release, tmp_path / release.name)
    return tmp_path


@pytest.mark.parametrize("run", public(LN_LIKELIHOODS))
def test_ln_l_is_as_released(run):
    if run in BUNDLED:
        like = likelihood_of_fit(fastzdm.load_fit(RELEASE / run))
    else:
        like = fastzdm.load(DATA / run)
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


@pytest.mark.parametrize("name", public(FITS))
def test_a_fit_is_reported_and_resumes_with_no_question(name, copies, monkeypatch, capsys):
    folder = copies / name
    monkeypatch.chdir(folder.parent)
    before = fastzdm.load_fit(folder).chain
    assert command(["report", folder.name, "--force"]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "What to cite" in page and ("out of date" in page) == (name in OUT_OF_DATE)

    monkeypatch.setattr(writer, "write_products", lambda *_, **__: None)
    capsys.readouterr()
    steps = ["--steps", str(len(before) + 1), "--no-until-converged"]
    status = command(["fit", FITS[name], "--out", folder.name, "--resume", *steps])
    said, after = capsys.readouterr().err, fastzdm.load_fit(folder)
    if name in OUT_OF_DATE:
        assert status == 2 and "list with a telescope" in said
        assert np.array_equal(after.chain, before)
    else:
        assert status == 0 and "version" not in said, said
        assert np.array_equal(after.chain[:-1], before)
        assert after.summary["made_before"] == [{"fastzdm": "0.1.0"}]
        assert b"/tmp/" not in (folder / "chain.h5").read_bytes()
        assert likelihood_of_fit(after).free == after.names


def test_a_fit_whose_files_now_read_otherwise_is_out_of_date(copies, monkeypatch, capsys):
    as_released = reader.read_survey_block

    def mended(*args):
        (block,) = as_released(*args)
        bursts = replace(block.survey.bursts, dm=block.survey.bursts.dm + 50)
        return [replace(block, survey=replace(block.survey, bursts=bursts))]

    monkeypatch.setattr(reader, "read_survey_block", mended)
    monkeypatch.chdir(copies / "release-2" / "starter")
    assert command(["report", "fit", "--force"]) == 0
    assert "out of date" in Path("fit/report.html").read_text(encoding="utf-8")
    capsys.readouterr()
    assert command(["fit", "run.toml", "--out", "fit", "--resume", "--steps", "99"]) == 2
    assert "how its tables are read" in capsys.readouterr().err


@pytest.mark.parametrize("name", public(["no-format/fit", "bundled/localised", "in-memory"]))
def test_a_program_of_that_release_still_runs(name, copies):
    folder = copies / "release-2" / name
    in_memory = {
        "survey": [{"file": IN_MEMORY, "telescope": "craco"}],
        "parameters": {"H0": "free"},
    }
    run = {"no-format/fit": folder.parent, "bundled/localised": "localised"}.get(name, in_memory)
    like, old = fastzdm.load(run), fastzdm.load_fit(folder)
    stored, found = (
        [check["sigmas"]["shift"] for check in summary["model_checks"]["checks"]]
        for summary in (old.summary, fastzdm.assess(like, old))
    )
    assert found == pytest.approx(stored, abs=0.01)
    for steps in (4, 5):
        result = fastzdm.fit(like, folder, resume=True, steps=steps, progress=False)
        assert np.array_equal(result.chain[:3], old.chain) and "model_checks" in result.summary
    assert fastzdm.write_report(like, result, folder).exists()


@pytest.mark.public_data
@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"baptista24"', '"james22"', "parameters.n_sfr was 0.73 and is now 1.13"),
        ('H0 = "free"', "H0 = { min = 35, max = 120 }", "parameters.H0.min was 60"),
        ('H0 = "free"', 'H0 = "free"\ngamma = "free"', "parameters.gamma.min was not set"),
        ("depth =", "z_outliers = 0.05\ndepth =", "images[1].z_outliers was 0.0"),
        ("telescope =", "max_dm_ism = 500\ntelescope =", "survey[1].max_dm_ism was not set"),
        ('"craft-ics"', '"craco"', "survey[1].telescope.like was craft-ics"),
        ("[parameters]", '[model]\nhosts = "luminosity"\n[parameters]', "model.hosts was loudas25"),
        ("[parameters]", '[[survey]]\ntelescope = "craco"\n[parameters]', "blocks was 1"),
    ],
)
def test_an_edited_key_is_refused_by_name(old, new, named, copies, capsys):
    run = copies / "release-2" / "no-format" / "run.toml"
    run.write_text(run.read_text().replace(old, new))
    folder = run.parent / "fit"
    assert command(["fit", str(run), "--out", str(folder), "--resume", "--steps", "4"]) == 2
    assert named in capsys.readouterr().err
    with pytest.raises(fastzdm.InputError, match="cannot resume"):
        fastzdm.fit(fastzdm.load(run), folder, resume=True)
    assert likelihood_of_fit(fastzdm.load_fit(folder)).values["n_sfr"] == 0.73


@pytest.mark.public_data
def test_fits_of_both_releases_merge_if_their_run_is_one(copies):
    project = copies / "release-2" / "no-format"
    like = likelihood_of_fit(fastzdm.load_fit(project / "fit"))
    for name, one in {"same": like, "today": fastzdm.load(project)}.items():
        fastzdm.fit(one, project / name, steps=3, walkers=8, seed=7, progress=False)
    with pytest.raises(fastzdm.InputError, match="not a fit of the same run"):
        fastzdm.merge([project / "fit", project / "today"], project / "all")
    with warnings.catch_warnings(action="error"):
        merged = fastzdm.merge([project / "fit", project / "same"], project / "all")
    assert merged.summary["seeds"] == [1, 7]
    assert likelihood_of_fit(merged)() == like()


def test_a_merged_fit_gains_its_checks_and_merges_with_a_longer_one(copies):
    project = copies / "release-2" / "merged"
    old = fastzdm.load_fit(project / "fit")
    assert old.summary["seeds"] == [1, 2] and "model_checks" not in old.summary
    like = likelihood_of_fit(old)
    new = fastzdm.fit(like, project / "new", steps=9, walkers=8, seed=3, until_converged=False)
    assert fastzdm.compare(old, new)[0].checks is not None
    merged = fastzdm.merge([old.folder, new.folder], project / "all")
    assert np.array_equal(merged.chain[:, :16], old.chain)
    assert fastzdm.fit(like, merged.folder, steps=6, resume=True).chain.shape == (6, 24, 4)


def test_a_withdrawn_run_points_to_its_successor():
    with pytest.raises(fastzdm.InputError, match="Use multi-survey-2026"):
        fastzdm.load("multi-survey")


# Their density given the redshift was not normalised.
MENDED = {
    "conditional with a telescope",
    "conditional with a telescope, wrong hosts",
    "given widths and redshifts",
    "list-telescope/fit",
}


# Since that release g_N is taken at an interpolated mu, or in closed form. Their errors against
# tests/reference, of 0.002 a term, have stayed as they were.
REWORKED = {"pointed repeaters", "pointed repeaters' own hosts", "repeaters/fit"}


def assert_terms(name, like, released, **values):
    if name in MENDED:
        assert like(**values) != pytest.approx(released["ln_likelihood"], abs=1e-4)
        return
    terms = like.terms(**values)
    each, in_all = (2e-3, 2e-3) if name in REWORKED else (1e-5, 1e-4)
    for column in ("ln_radio", "ln_optical"):
        expected = np.array(released[column], float)
        assert list(terms[column]) == pytest.approx(expected, abs=each, nan_ok=True)
    assert like(**values) == pytest.approx(released["ln_likelihood"], abs=in_all)


@pytest.mark.parametrize("case", CASE_TERMS)
def test_a_reference_case_has_its_released_terms(case):
    run, values = OPTIONS[case][0](), DEFAULTS | CASE_TERMS[case]["values"]
    fixed = {name: value for name, value in values.items() if name not in run.ties}
    assert_terms(case, fastzdm.Likelihood(replace(run, fixed=fixed)), CASE_TERMS[case])


@pytest.mark.parametrize("name", public(FIT_TERMS))
def test_a_fit_has_its_released_terms(name):
    like = likelihood_of_fit(fastzdm.load_fit(SECOND / name))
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
