"""A run's bursts one by one: a row for each, and the whole answer for one that is named."""

import json

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.association.host_table import field_starts, filled
from fastzdm.cli.app import run as cli
from tests.io.samples import quietly, refusal

pytestmark = quietly
ENDS = {"median": "median", "p16": "p16", "p84": "p84", "p025": "p2.5", "p975": "p97.5"}
BEAM = {"B": [0.1, 0.5, 1.0], "days": [8.0, 3.0, 1.0]}
RUNS = {
    "spectra": ({}, {"redshifts": "best", "magnitudes": (14, 22)}),
    "photometry": ({"model": {"halo": "yt20"}}, {"redshifts": "all", "z_error": 0.05}),
    "repeaters": (
        {
            "survey": [{"telescope": {"like": "craco", "beam": BEAM, "drift_scan": True}}],
            "model": {"repeaters": True, "separate_repeater_hosts": True},
            "parameters": {"mu_host_rep": 2.6},
        },
        {"masked": 0.2},
    ),
}


@pytest.mark.parametrize("case", RUNS)
def test_a_row_a_burst_agrees_with_the_candidates_and_with_each_burst_alone(case):
    template, options = RUNS[case]
    run = fastzdm.simulate(template, bursts=12, seed=2, error=2, **options).run
    like, keys = fastzdm.Likelihood(run), {"classic": fastzdm.Classic(), "theta0": 0.7}
    rows, every = fastzdm.host_table(like, per_burst=True, **keys), fastzdm.host_table(like, **keys)
    best = every[field_starts(every)]
    assert rows["candidate", "row", "frb"].pformat() == best["candidate", "row", "frb"].pformat()
    for name in ("p_host", "p_unseen", "p_host_classic", "mag", "z"):
        assert filled(rows, name) == pytest.approx(filled(best, name), nan_ok=True)
    assert rows["candidates"].sum() == len(run.images[0].candidates)
    for row in rows:
        alone = fastzdm.burst_hosts(str(row["frb"]), run=run, **keys)
        assert alone.table["p_host"][0] == pytest.approx(row["p_host"], abs=1e-4)
        for when, z in (("before", alone.z_before), ("after", alone.z_after)):
            found = [row[f"z_{when}_{end}"] for end in ENDS]
            assert found == pytest.approx([z.summary()[end] for end in ENDS.values()], abs=1e-3)


def test_the_intervals_hold_the_true_redshifts_and_the_image_narrows_them():
    sample = fastzdm.simulate(bursts=1500, seed=5, error=2, redshifts="best")
    rows = fastzdm.host_table(fastzdm.Likelihood(sample.run), per_burst=True)
    z, widths = sample.truth["z"], {}
    for when in ("before", "after"):
        low, high = rows[f"z_{when}_p16"], rows[f"z_{when}_p84"]
        widths[when], spread = np.mean(high - low), np.asarray(rows["p_unseen"] > 0.99)
        assert np.mean(((low <= z) & (z <= high))[spread | (when == "before")]) == pytest.approx(
            0.68, abs=0.08
        )
    assert widths["after"] < 0.5 * widths["before"]


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The starter's run, whose last bursts have no image."""
    monkeypatch.chdir(tmp_path)
    fastzdm.init_run()
    return fastzdm.read_run("run.toml")


def test_a_burst_without_an_image_has_only_its_radio_redshift(project):
    rows = fastzdm.host_table(fastzdm.Likelihood(project), per_burst=True)
    bare = ~np.isin(rows["frb"], project.images[0].frb)
    assert bare.any() and np.isfinite(filled(rows, "z_before_median")).all()
    for name in ("p_host", "p_unseen", "candidates", "z_after_median"):
        assert list(rows[name].mask) == list(bare)
    assert "has no image" in refusal(fastzdm.burst_hosts, str(rows["frb"][bare][0]), run=project)


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_each_row_names_its_fit(project, suffix):
    like = fastzdm.Likelihood(project)
    fit = fastzdm.fit(like, "june", steps=6, seed=3)
    assert cli(["hosts", "--fit", "june", "--per-burst", "--out", f"rows.{suffix}"]) == 0
    rows = Table.read(f"rows.{suffix}")
    assert set(rows["fit"].astype(str)) == {"june (seed 3; 6 steps; not converged)"}
    alone = fastzdm.burst_hosts(str(rows["frb"][0]), fit=fit)
    assert rows["z_before_median"][0] == pytest.approx(alone.z_before.quantile(0.5), abs=1e-3)
    assert rows["p_unseen_sd"][0] == pytest.approx(alone.table["p_unseen_sd"][0], abs=1e-4)


def test_the_command_picks_a_burst_by_name(project, capsys):
    name = project.images[0].frb[1]

    def printed(*flags):
        assert cli(["hosts", "run.toml", "--json", "--name", f"FRB {name}", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    whole, (row,) = printed(), printed("--per-burst")["bursts"]
    assert whole["burst"]["name"] == row["frb"] == name
    assert whole["z_after"]["median"] == pytest.approx(row["z_after_median"], abs=1e-3)
    for flags in ([], ["--per-burst"]):
        assert cli(["hosts", "run.toml", "--name", "EX99", *flags]) == 2
        assert "there is no burst EX99" in capsys.readouterr().err
    assert cli(["hosts", "run.toml", "--per-burst"]) == 0
    assert "no image" in capsys.readouterr().out
