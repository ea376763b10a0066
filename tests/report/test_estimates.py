"""Where a fit is shown: each of its peaks, the priors that cut it off, and what was held."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import fastzdm
from fastzdm.assessment import snapshot
from fastzdm.report.terminal.results import compared_json, compared_text
from tests.report.page.test_report import Page

pytestmark = pytest.mark.filterwarnings("ignore:the chain has not converged")


@pytest.fixture(scope="module")
def two_peaks():
    """A chain laid on two peaks of H0."""
    z = np.linspace(0.1, 1, 12)
    bursts = {"frb": list("ABCDEFGHIJKL"), "DM": 200 + 900 * z, "DMG": [30] * 12, "Z": z}
    survey = {"file": bursts, "likelihood": "conditional", "telescope": "none"}
    free = {"H0": {"min": 40, "max": 120}, "mu_host": {"min": 2, "max": 3}, "dm_halo": 42}
    like = fastzdm.load({"survey": survey, "parameters": free})
    short = fastzdm.fit(like, steps=1, walkers=8, seed=1, progress=False)
    rng = np.random.default_rng(1)
    high = rng.random((300, 8)) < 0.7
    noise = rng.standard_normal((2, 300, 8))
    points = np.stack([np.where(high, 85, 55) + noise[0], 2 + 0.1 * np.abs(noise[1])], axis=2)
    flat = points.reshape(-1, 2)
    prior = sum(p.ln_density(x) for p, x in zip(like.priors.values(), flat.T, strict=True))
    heights = (like.batch(flat) + prior).reshape(300, 8)
    states = tuple(replace(state, warm_up=0) for state in short._stored.ensembles)
    chain = replace(
        short._stored, points=points, ln_posterior=heights, ensembles=states, derived={}
    )
    return like, short, fastzdm.FitResult(chain, None)


def test_each_peak_is_shown_with_its_share_and_nothing_between(two_peaks, tmp_path, monkeypatch):
    like, _, result = two_peaks
    build, tried = snapshot.Snapshot.__init__, []
    monkeypatch.setattr(
        snapshot.Snapshot, "__init__", lambda *given: tried.append(given[2]["H0"]) or build(*given)
    )
    page = Page(fastzdm.write_report(like, result, tmp_path))
    assert {round((value - 55) / 30, 0) for value in tried} == {0, 1}
    assert min(abs(value - 70) for value in tried) > 10

    compared = fastzdm.compare(result, result, table=tmp_path / "both.tex")
    shares = [f"{peak['share']:.0%}" for peak in result.peaks]
    assert [peak["share"] for peak in result.peaks] == pytest.approx([0.7, 0.3], abs=0.03)
    latex = (tmp_path / "parameters.tex").read_text().replace("\\%", "%")
    table = (tmp_path / "both.tex").read_text().replace("\\%", "%")
    for text in (str(result), page.text, latex, compared_text(compared), table):
        assert all(
            re.search(rf"[Pp]eak {n},? \(?(with )?{share}", text)
            for n, share in enumerate(shares, 1)
        )
        assert re.search(r"\b(84\.9|85\.0)", text) and re.search(r"\b(54\.9|55\.0)", text)
        assert f"{result.summary['parameters']['H0']['median']:.1f}" not in text
    assert compared[1].shifts == {} and len(compared_json(compared)[1]["peaks"]) == 2


def test_the_terminal_marks_what_a_prior_cuts_off(two_peaks):
    marked = re.findall(r"(\w+) .* prior cuts off (.*)", str(two_peaks[2]))
    assert marked == [("mu_host", "lower end")] * 2


def test_the_terminal_and_the_report_list_what_was_held(two_peaks, fitted):
    held = str(two_peaks[1]).partition("Held fixed: ")[2].partition("\n\n")[0]
    assert "dm_halo=42" in held and "log_F=" in held
    assert not any(name in held for name in ("H0", "mu_host", "gamma", "theta0"))
    summary = json.loads((fitted[1] / "summary.json").read_text())
    assert summary["held"]["H0"] == 67.66 and len(summary["model_checks"]["least_likely"]) == 10
    assert "H0=67.66" in str(fastzdm.load_fit(fitted[1]))
    assert "H0 = 67.66" in Page(fitted[1] / "report.html").text
