"""The report, and what else is made from a fit."""

import base64
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from astropy.table import Table
from scipy.stats import kstest

import fastzdm
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.association.assumptions import parameter_points
from fastzdm.association.host_table import filled
from fastzdm.cli.app import run as cli
from fastzdm.datatypes.run import LogUniform, Normal, Note, Tie, Uniform
from fastzdm.inference.mcmc.estimates import pressed_ends
from fastzdm.report.page.figures import data_figures, macquart_figure
from fastzdm.report.plots.posterior import corner_plot

pytestmark = pytest.mark.filterwarnings("ignore:the chain has not converged")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += f" {data} "


def short_fit(run, **priors):
    like = fastzdm.Likelihood(replace(run, priors=priors))
    return like, fastzdm.fit(like, steps=3, walkers=4, seed=1, progress=False)


def test_a_fit_leaves_a_self_contained_report(fitted):
    folder = fitted[1]
    page, summary = Page(folder / "report.html"), fastzdm.load_fit(folder).summary
    figures = ("corner", "traces", "correlations", "z-dm", "predictions", "fields")
    links = [value for _, a in page.tags for key, value in a.items() if key in ("src", "href")]
    embedded = [base64.b64decode(link.split(",")[1]) for link in links if link[0] != "#"]
    assert embedded == [(folder / "figures" / f"{name}.png").read_bytes() for name in figures]

    order = (
        "The chain has converged",
        "passes its checks",
        "R-hat",
        "ln Z",
        "Without the burst",
        "Numerical error",
        "fits worst",
        f"Provenance Fitted by fastzdm {fastzdm.__version__}",
        "SHA-256",
        "Aggarwal",
    )
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    median = re.search(r"\\theta_0\$ & .* & \$([\d.]+)\^", (folder / "parameters.tex").read_text())[
        1
    ]
    assert float(median) == pytest.approx(summary["parameters"]["theta0"]["median"], abs=0.006)
    assert median in page.text
    assert 0 <= float(re.search(r"standard deviation of ([\d.]+)", page.text)[1]) < 0.1


def test_hosts_are_averaged_over_the_posterior(fitted, tmp_path):
    run_file, folder = fitted
    table, like = Table.read(folder / "hosts.ecsv"), fastzdm.load(run_file)
    result = fastzdm.load_fit(folder)
    points = parameter_points(like.run, result, {})
    theta0 = result.samples[:, 1]
    assert kstest([point["theta0"] for point in points], theta0).pvalue > 0.001
    burst = np.searchsorted(like.terms()["frb"], table["frb"])
    unseen = np.array([like.terms(**point)["p_unseen"][burst] for point in points])
    assert unseen.std(axis=0).max() > 0.01
    assert filled(table, "p_unseen") == pytest.approx(unseen.mean(axis=0))
    assert filled(table, "p_unseen_sd") == pytest.approx(unseen.std(axis=0), abs=1e-7)
    assert cli(["hosts", "--fit", str(folder), "--out", str(tmp_path / "again.ecsv")]) == 0
    assert (tmp_path / "again.ecsv").read_text() == (folder / "hosts.ecsv").read_text()


def test_a_new_burst_and_a_prediction_take_a_fit(fitted, tmp_path, capsys):
    (tmp_path / "one.csv").write_text("ra,dec,ang_size,mag\n10,20.001,0.8,22\n")
    burst = ["--fit", str(fitted[1]), "--dm", "500", "--dm-ism", "30", "--snr", "12"]
    image = ["--ra", "10", "--dec", "20", "--error", "1", "--depth", "desi-legacy", "--candidates"]
    assert cli(["hosts", *burst, *image, str(tmp_path / "one.csv")]) == 0
    text = capsys.readouterr().out
    assert "averaged over 200 posterior samples" in text
    assert float(re.search(r"row 2 .* ([\d.]+)\n", text)[1]) > 0.01
    assert cli(["predict", *burst, "--set", "theta0=1"]) == 2
    assert "also be taken from the fit" in capsys.readouterr().err


def test_the_command_follows_a_moved_run_and_overwrites_nothing(fitted, tmp_path, capsys):
    run_file, folder = fitted
    assert cli(["report", str(folder)]) == 2
    assert "--force" in capsys.readouterr().err
    moved = shutil.copytree(run_file.parent, tmp_path / "moved")
    command = ["report", str(folder), "--run", str(moved), "--out", str(tmp_path / "out")]
    assert cli([*command, "--format", "pdf"]) == 0
    assert (tmp_path / "out" / "figures" / "corner.pdf").read_bytes().startswith(b"%PDF")

    galaxies = (moved / "candidates.csv").read_text().splitlines()
    (moved / "candidates.csv").write_text("\n".join(galaxies[:-1]))
    assert cli([*command, "--force"]) == 2
    assert "has changed" in capsys.readouterr().err
    assert "Model checks" in Page(tmp_path / "out" / "report.html").text


def test_a_fit_without_its_data_gets_a_page_of_the_chain_alone(fitted, tmp_path):
    project = shutil.copytree(fitted[1].parent, tmp_path / "project")
    galaxies = (project / "run" / "candidates.csv").read_text().splitlines()
    (project / "run" / "candidates.csv").write_text("\n".join(galaxies[:-1]))
    assert cli(["report", str(project / "fit"), "--out", str(tmp_path / "out")]) == 2
    text = Page(tmp_path / "out" / "report.html").text
    assert all(words in text for words in ("has converged", "has changed", "theta0"))
    assert "Model checks" not in text
    drawn = {path.stem for path in tmp_path.glob("out/figures/*")}
    assert drawn == {"corner", "traces", "correlations"}


def test_a_chain_is_not_drawn_against_another_likelihood(fitted, tmp_path):
    run = fastzdm.load(fitted[0]).run
    like = fastzdm.Likelihood(replace(run, fixed=run.fixed | {"mu_host": 2.6}))
    with pytest.raises(fastzdm.InputError, match=r"mu_host was [\d.]+ and is now 2.6"):
        fastzdm.write_report(like, fastzdm.load_fit(fitted[1]), tmp_path)
    assert not any(tmp_path.iterdir())


def test_a_radio_only_fit_of_one_parameter_that_has_barely_begun(tmp_path):
    run = fastzdm.simulate(bursts=200, seed=1, images=False).run
    like, result = short_fit(run, H0=Normal(70, 5, 50, 90))
    page = Page(fastzdm.write_report(like, result, tmp_path, truth={"H0": 70.63, "gamma": -1}))
    assert all(words in page.text for words in ("has not converged", "Truth", "N(70, 5)"))
    assert "Aggarwal" not in page.text
    assert "has not converged" in (tmp_path / "parameters.tex").read_text()
    written = {path.stem for path in tmp_path.rglob("[!.]*.*")}
    assert written == {
        "report",
        "parameters",
        "references",
        "corner",
        "traces",
        "z-dm",
        "predictions",
    }


def test_a_fit_to_a_count_alone(tmp_path):
    survey = {"telescope": "craco", "use_count": True, "exposure": 10, "count": 8}
    like = fastzdm.load({"survey": [survey], "parameters": {"log_rate": "free"}})
    page = Page(fastzdm.write_report(*short_fit(like.run, **like.priors), tmp_path))
    assert "8 of " in page.text
    assert "fits worst" not in page.text
    assert "No model check could be made" in page.text and "with a free log_rate" in page.text


def test_a_running_fit_is_reported_as_of_its_checkpoint(fitted, tmp_path):
    command = ["fit", str(fitted[0]), "--out", str(tmp_path), "--steps", "900", "--max-time", "0"]
    assert cli(command) != 0
    assert cli(["report", str(tmp_path)]) == 0
    assert "The fit has taken 1 of the 900 steps" in Page(tmp_path / "report.html").text


def test_a_chart_does_not_name_galaxies_whose_names_are_positions():
    run = fastzdm.simulate(bursts=3, seed=1).run
    galaxies = run.images[0].candidates
    named = replace(galaxies, name=np.full(len(galaxies), "J0531+3308"))
    like = fastzdm.Likelihood(replace(run, images=(replace(run.images[0], candidates=named),)))
    *_, (_, chart, _) = data_figures(Snapshot(like, {}), fastzdm.host_table(like), [{}])
    texts = " ".join(text.get_text() for axes in chart().axes for text in axes.texts)
    assert "row " in texts and "3308" not in texts


def test_names_stay_text(tmp_path):
    names = np.array(["<script>alert(1)</script>", "$\\frac{$", "=1+1", "../../up", '" é,#'])
    run = fastzdm.simulate(bursts=5, seed=1).run
    survey, images = run.surveys[0], run.images[0]
    survey = replace(survey, name="#<i>$^$", bursts=replace(survey.bursts, name=names))
    title = "\\input{x}_50% & <b>"
    run = replace(run, name=title, surveys=(survey,), images=(replace(images, frb=names),))
    like, result = short_fit(
        replace(run, notes=(Note("</li><img src=x>"),)), theta0=run.priors["theta0"]
    )
    folder = tmp_path / "deep" / "down" / "out"
    page = Page(fastzdm.write_report(like, result, folder))

    assert all(name in page.text for name in (*names, title, survey.name, "</li><img src=x>"))
    assert not {"script", "i"} & {tag for tag, _ in page.tags}
    latex = (folder / "parameters.tex").read_text()
    assert r"\textbackslash{}input\{x\}\_50\% \& \textless{}b\textgreater{}" in latex
    assert all(folder in path.parents for path in tmp_path.rglob("*") if path.is_file())
    assert set(Table.read(folder / "hosts.ecsv", encoding="utf-8")["frb"]) == set(names)


@pytest.mark.parametrize(
    ("centre", "width", "edges"),
    [(70, 1, ""), (58, 4, "lower end"), (80, 1, "upper end"), (70, 30, "both ends")],
)
def test_a_posterior_that_the_prior_cuts_off_is_marked(centre, width, edges):
    samples = np.random.default_rng(1).normal(centre, width, 20_000)
    assert pressed_ends(samples[(samples > 60) & (samples < 80)], Uniform(60, 80)) == edges


def test_the_corner_plot_copes_with_walkers_that_never_moved():
    samples = np.column_stack([np.full(50, 70.0), np.linspace(0.4, 0.6, 50)])
    figure = corner_plot(samples, ["H0", "theta0"], {"theta0": 2.0})
    figure.canvas.draw()
    texts = " ".join(text.get_text() for text in figure.axes[0].texts).replace(
        "\N{MINUS SIGN}", "-"
    )
    assert "70.000 +0.000\n-0.000 0.500 +0.068\n-0.068" in texts


def test_a_conditional_fit_opens_with_the_macquart_relation(tmp_path):
    run = fastzdm.simulate(bursts=60, seed=1, images=False, redshifts="all").run
    full, bursts = run.surveys[0], run.surveys[0].bursts.take(np.arange(40))
    z, dm = bursts.z.copy(), bursts.dm.copy()
    z[0], dm[0] = 1.2, 250
    bursts = replace(bursts, z=z, dm=dm, found_by=np.resize(["ASKAP", "DSA$"], 40))
    listed = replace(full, name="list", likelihood="conditional", telescope=None, bursts=bursts)
    rest = replace(full.bursts.take(np.arange(40, 60)), snr_ratio=np.resize([np.nan, 1.5], 20))
    ties = {"n_host": Tie("mu_host", 2, -4)}
    run = replace(
        run, surveys=(listed, replace(full, bursts=rest)), fixed={"p_wrong": 0.05}, ties=ties
    )
    like, result = short_fit(run, Omega_b_h2=LogUniform(0.015, 0.03), mu_host=Uniform(1.3, 2.3))
    page = Page(fastzdm.write_report(like, result, tmp_path))
    assert next(a["alt"] for tag, a in page.tags if tag == "img") == "The Macquart relation"
    for words in ("f_d_Omega_b_h", "= 2 mu_host \N{MINUS SIGN}4", "U(0.015, 0.03)", "ringed host"):
        assert words in page.text
    assert "SIM00000 list extragalactic DM" in page.text

    figure = next(macquart_figure(Snapshot(like, result.summary["best"]), result)).draw()
    labels = [text.get_text().strip() for text in figure.legends[0].texts]
    assert {"ASKAP (20)", r"DSA\$ (20)", "craco (20)", "doubtful host"} <= set(labels)
    assert "1 SIM00000 (100%)" in page.text
    assert figure.axes[0].texts[0].xy[0] == 1.2
