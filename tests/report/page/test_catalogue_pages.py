"""A fit against a wide catalogue, from the command line to its two pages."""

import json
import re
import shlex
from pathlib import Path

import pytest
from astropy.table import Table

import fastzdm
from fastzdm.cli.app import run as cli
from fastzdm.report.plots.style import png_bytes
from tests.drawn_catalogues import drawn_catalogue, wide_run

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


def command(line):
    return cli(shlex.split(line))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, own = tmp_path_factory.mktemp("wide"), drawn_catalogue(84)
    own["name"] = [f"<b>J{k}" for k in range(len(own["ra"]))]
    values = {"log_Emax": 39.5, "host_share": "free", "mu_host": "free"}
    keys = wide_run(own, [(0, 88, 20, 3, 0)], declinations=[84, 90], parameters=values)
    fastzdm.simulate(keys, bursts=25, seed=1).write(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fastzdm.assessment.shifted_skies._MOST_SKIES", 12)
        assert (
            command(f"fit {folder}/run.toml --steps 30 --walkers 8 --seed 1 --out {folder}/fit")
            == 0
        )
    return folder


def test_the_report_has_the_test_and_no_position(folder):
    (skies,) = json.loads((folder / "fit/summary.json").read_text())["shifted_skies"]
    assert len(skies["shifted"]) == 12 and skies["true"] > max(skies["shifted"]) + 20
    report, second = (
        re.sub(r"base64,[^\"]*", "", (folder / "fit" / name).read_text())
        for name in ("report.html", "positions.html")
    )
    assert "The true sky stands above all 12 shifted skies" in report and "positions.html" in report
    assert {path.stem for path in (folder / "fit/figures").iterdir()} >= {
        "shifted-skies",
        "completeness",
    }
    assert not (folder / "fit/figures/fields.png").exists()

    hosts = Table.read(folder / "fit/hosts.ecsv")
    assert "This page holds positions" in second and "<b>J" not in second
    for host in (likely := hosts[hosts["p_host"] > 0.5]):
        assert f"{host['ra']:.5f}" in second and host["candidate"].replace("<b>", "&gt;") in second
        assert f"{host['ra']:.5f}"[:-2] not in report and host["candidate"][3:] not in report
    assert len(likely) > 5


@pytest.mark.parametrize("name", ["shifted-skies", "completeness"])
def test_plot_gives_the_reports_figure(folder, name):
    drawn = png_bytes(fastzdm.load_fit(folder / "fit").plot(name))
    assert drawn == (folder / "fit/figures" / f"{name}.png").read_bytes()


def test_it_resumes_and_compares_but_not_with_other_galaxies(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    like = fastzdm.load("run.toml")
    fastzdm.fit(like, steps=30, walkers=8, seed=2, out="other")
    assert "data differ" not in str(fastzdm.compare("fit", "other")[1].refusal)
    assert len(fastzdm.fit(like, steps=35, out="other", resume=True, checks=False).chain) == 35
    table, kept = Table.read("catalogue.fits"), Path("catalogue.fits").read_bytes()
    table["mag"][-1] += 0.5
    table.write("catalogue.fits", overwrite=True)
    try:
        assert command("fit run.toml --steps 40 --out other --resume") != 0
        assert "catalogue has changed" in capsys.readouterr().err
    finally:
        Path("catalogue.fits").write_bytes(kept)


def test_one_burst(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    table = Table.read("catalogue.fits")
    host = table[(table["mag"] < 15) & (table["dec"] > 86)][0]
    line = f"hosts --dm 250 --dm-ism 35 --ra {host['ra']} --dec {host['dec']}"
    line += " --error 15,2,10 --telescope craft-ics"
    assert command(f"{line} --catalogue catalogue.fits --json --out one.html") == 0
    answer = json.loads(capsys.readouterr().out)
    best = answer["candidates"][0]
    assert best["candidate"] == host["galaxy"] and best["p_host"] > 0.8
    assert answer["z_after"]["median"] == pytest.approx(host["z"], abs=1e-4)
    assert command(f"{line} --catalogue catalogue.fits --archive auto") != 0
    assert "both an archive and a catalogue" in capsys.readouterr().err


@pytest.mark.public_data
def test_kkos_published_hosts_are_found():
    like = fastzdm.load("kko")
    hosts = fastzdm.host_table(like)
    found = {row["frb"]: row["z"] for row in hosts[hosts["p_host"] > 0.5]}
    published = {
        "20230222B": 0.11, "20231128A": 0.1079, "20231204A": 0.0644, "20231206A": 0.0659,
        "20231223C": 0.1059, "20231229A": 0.019, "20231230A": 0.0298,
    }  # fmt: skip
    assert found == pytest.approx(published, abs=0.0012)
    assert like.terms()["ln_optical"].sum() > 20


@pytest.mark.parametrize(("name", "said"), [("shifted-skies", "test"), ("completeness", "map")])
def test_a_stored_fit_plots_the_catalogues_figures(folder, name, said):
    figure = fastzdm.load_fit(folder / "fit").plot(name)
    assert said in figure.caption
    assert figure._repr_png_()[0] == (folder / "fit" / "figures" / f"{name}.png").read_bytes()
