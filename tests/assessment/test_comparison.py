"""`fastzdm compare`."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gaussian_kde

import fastzdm
from fastzdm.api import read_run
from fastzdm.assessment.comparability import data_digests, likelihood_kind
from fastzdm.cli.app import run as cli
from fastzdm.datatypes.run import Uniform
from fastzdm.io.runs.writer import write_run


@pytest.fixture(scope="module")
def folders(small_run, fit_of, tmp_path_factory):
    """Fits with fixed widths, with free ones, and of one survey alone."""
    root = tmp_path_factory.mktemp("compared")
    runs = {
        "fixed": small_run,
        "free": replace(small_run, priors=small_run.priors | {"mu_width": Uniform(-1, 1)}),
        "fewer": replace(small_run, surveys=small_run.surveys[:1]),
    }
    for name, run in runs.items():
        fit_of(read_run(write_run(run, root / f"{name}-run")), root / name)
    return root


def test_the_bayes_factor_of_free_widths_is_savage_and_dickeys(folders):
    free = fastzdm.compare(folders / "fixed", folders / "free")[1]
    # The prior's density over the posterior's, at the fixed value.
    expected = np.log(0.5 / gaussian_kde(free.result.samples[:, 1])(0.0)[0])
    assert free.ln_bayes_factor == pytest.approx(expected, abs=0.25)
    assert 0 < free.ln_bayes_factor_error < 0.08


def test_the_command_prints_plots_and_refuses(folders, capsys, monkeypatch):
    monkeypatch.chdir(folders)
    assert cli(["compare", "fixed", "free", "fewer", "--plot", "all.png"]) == 0
    text = capsys.readouterr().out
    assert "prefer fixed to free" in text
    assert "No Bayes factor for fewer: the data differ, in their bursts." in text
    assert (folders / "all.png").read_bytes().startswith(b"\x89PNG")
    assert cli(["compare", "fixed", "free", "--plot", "all.png"]) == 2
    assert cli(["compare", "fixed"]) == 2
    assert cli(["compare", "fixed", "--without", "crako"]) == 2
    assert "Did you mean craco?" in capsys.readouterr().err

    assert cli(["compare", "fixed", "fewer", "--without", "craft-ics", "--json"]) == 0
    _, fewer, refitted = json.loads(capsys.readouterr().out)
    assert refitted["ln_bayes_factor"] is None
    assert refitted["shifts"]["mu_host"] == pytest.approx(fewer["shifts"]["mu_host"], abs=0.3)


def test_models_may_differ_but_not_data_or_kinds():
    run = fastzdm.simulate(bursts=10, seed=1, redshifts="best").run
    survey, images = run.surveys[0], run.images[0]

    def differing(survey=survey, images=images, **model):
        other = replace(run, surveys=(survey,), images=(images,), model=replace(run.model, **model))
        ours = data_digests(run)
        parts = [part for part, own in data_digests(other).items() if own != ours.get(part, own)]
        return parts + ["kind"] * (likelihood_kind(other) != likelihood_kind(run))

    telescope = replace(survey.telescope, fluence_threshold=9.0)
    backward = survey.bursts.take(np.arange(10)[::-1])
    assert not differing(replace(survey, telescope=telescope, bursts=backward), alpha="spectral")
    assert differing(replace(survey, use_count=True))[:2] == ["counts", "use_count"]
    assert "kind" in differing(replace(survey, use_count=True), rate="profiled")
    assert "kind" in differing(replace(survey, given_widths=True))
    assert "kind" in differing(replace(survey, likelihood="conditional"))
    assert differing(images=replace(images, m50=images.m50 + 1))[0].startswith("images' depths")
    assert (
        differing(images=replace(images, candidates=images.candidates.take([0])))[0] == "candidates"
    )
    smaller = replace(images.candidates, size=images.candidates.size / 2)
    assert "sizes" in differing(images=replace(images, candidates=smaller))[0]


@pytest.mark.parametrize("change", ["galaxy_counts", "list_radius"])
def test_other_counts_or_radii_are_other_data(change):
    run = fastzdm.simulate(bursts=5, seed=1).run
    (images,) = run.images
    other = {"galaxy_counts": "path", "list_radius": np.full(len(images), 7.0)}[change]
    changed = replace(run, images=(replace(images, **{change: other}),))
    assert data_digests(changed) != data_digests(run)


AWKWARD = ["[a] 50% & $5_x^2 #1 {b} ~\\input{c} <|>", '*ΛCDM, H₀ ≥ 70 -- Müller\'s\n"θ"']


def test_the_table_has_the_labels_and_parameters_that_are_asked_for(folders, tmp_path, capsys):
    fits, table = [str(folders / name) for name in ("fixed", "free", "fewer")], tmp_path / "t.tex"
    labels = [f"--label={label}" for label in ("Fixed, as ever", "Free", "One")]
    assert cli(["compare", *fits, *labels, "--parameters", "mu_width", "--out", str(table)]) == 0
    said = capsys.readouterr().out
    assert "prefer Fixed, as ever to Free" in said and "mu_host" not in said
    rows = [row.strip(" \\").split(" & ") for row in table.read_text().splitlines() if "&" in row]
    rows = rows if rows[0][1] == r"$\mu_w$" else [list(row) for row in zip(*rows, strict=True)]
    free = fastzdm.compare(*fits[:2])[1]
    assert [row[0] for row in rows] == ["Model", "Fixed, as ever", "Free", "One"]
    assert rows[1][1:3] == ["$(0)$", "$0$"] and rows[3][2] == "--"
    median = float(rows[2][1][1:].partition("^")[0])
    assert median == pytest.approx(np.median(free.result.samples[:, 1]), abs=0.01)
    assert rows[2][2].startswith(f"${free.ln_bayes_factor:.2f} ")
    assert "There is none for One: the data differ" in table.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["one"]}, "1 given, for 2"),
        ({"labels": ["one", "one"]}, "given twice"),
        ({"parameters": ["mu_hots"]}, "Did you mean mu_host"),
        ({"plot": "both.svg"}, r"\.png or \.pdf"),
        ({"table": "both.csv"}, r"\.tex"),
    ],
)
def test_a_mistake_writes_nothing(options, message, folders, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(fastzdm.InputError, match=message):
        fastzdm.compare(folders / "fixed", folders / "free", **{"table": "t.tex"} | options)
    assert not list(tmp_path.iterdir())


def test_awkward_labels_stay_text(folders, tmp_path):
    files = {"table": tmp_path / "t.tex", "plot": tmp_path / "t.png"}
    fastzdm.compare(folders / "fixed", folders / "free", labels=AWKWARD, **files)
    typeset = "".join(re.findall(r"^ .*", files["table"].read_text("utf-8"), re.MULTILINE))
    assert r"{[}a] 50\% \& \$5\_x" in typeset and r"{*}$\Lambda$CDM, H$_0$ $\geq$" in typeset
    assert r"\input" not in typeset
    if shutil.which("pdflatex"):
        paper = r"\documentclass{article}\begin{document}\input{t}\end{document}"
        subprocess.run(["pdflatex", "-halt-on-error", paper], cwd=tmp_path, input=b"", check=True)
