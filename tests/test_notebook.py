"""What a user sees of every public object: its repr, its table and its figure."""

import dataclasses
import io
import pickle
import subprocess
import sys
from collections.abc import Mapping
from html.parser import HTMLParser
from pathlib import Path

import matplotlib as mpl
import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import fastzdm
from fastzdm import cache, display, notebook
from fastzdm.report.plots.posterior import corner_plot
from fastzdm.report.plots.style import png_bytes
from fastzdm.report.text import aligned

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

ROOT = Path(__file__).parents[1]
MARKUP = "<u>x&y"
IMAGE = {
    "localisations": {"frb": MARKUP, "ra": 150.0, "dec": 2.0, "a": 1.0, "b": 0.6, "theta": 30},
    "candidates": {
        "name": [MARKUP, "B"],
        "ra": [150.0002, 149.9994],
        "dec": [2.0001, 2.0],
        "ang_size": [0.9, 0.4],
        "mag": [21.0, 23.5],
    },
    "depth": "desi-legacy",
    "radius": 10,
}
# These are asked for in order to be read: `like.values`, and a message.
WHOLE = {"Values", "InputError"}
# These give text, paths, an astropy table or nothing.
PLAIN = {
    "convert", "demo", "export_chain", "fetch_candidates", "host_table", "public_surveys",
    "use_mpi", "write_report", "write_run", "plot_scans", "InputError", "FastzdmWarning",
    "__version__",
}  # fmt: skip


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """What each public name gives."""
    folder = tmp_path_factory.mktemp("results")
    free = {"survey": [{"telescope": "craco", "name": MARKUP}]}
    free["parameters"] = {"gamma": "free", "mu_host": "free"}
    sample = fastzdm.simulate(free, bursts=40, seed=1, redshifts="all")
    run_file, burst = sample.write(folder / "sample"), fastzdm.Burst(500, 35, 14, name=MARKUP)
    like = fastzdm.load(run_file)
    fits = [fastzdm.fit(like, folder / f"fit{n}", steps=40, walkers=8, seed=n) for n in (1, 2)]
    axes = {"gamma": np.linspace(-1.5, -0.3, 7)}
    return {
        "simulate": sample,
        "Sample": sample,
        "load": like,
        "Likelihood": [like, like.redshifts(), like.forecast(MARKUP), like.priors],
        "read_run": fastzdm.read_run(run_file),
        "check": [fastzdm.check(run_file), fastzdm.check({"survey": [{MARKUP: 1}]})],
        "fit": fits[0],
        "FitResult": fits[1],
        "load_fit": fastzdm.load_fit(folder / "fit1"),
        "likelihood_of_fit": fastzdm.likelihood_of_fit(fits[0]),
        "run_for_fit": fastzdm.run_for_fit(fits[0]),
        "assess": fastzdm.assess(like, fits[0]),
        "merge": fastzdm.merge([folder / "fit1", folder / "fit2"], folder / "merged"),
        "compare": fastzdm.compare(*fits, labels=[MARKUP, "b"]),
        "status": fastzdm.status(folder),
        "scan": fastzdm.scan(like, axes, profile=False, calibrate=1, level=0.5, seed=1),
        "scan_and_plot": fastzdm.scan_and_plot(like, axes, profile=False, out=folder / "s.csv"),
        "load_scan": fastzdm.load_scan(folder / "s.csv"),
        "maximise": fastzdm.maximise(like),
        "Burst": burst,
        "burst_hosts": fastzdm.burst_hosts(burst, IMAGE, "craco"),
        "Classic": fastzdm.Classic(),
        "classic_hosts": fastzdm.classic_hosts(IMAGE),
        "confident_run": fastzdm.confident_run(like.run, corrected=False),
        "predict": [fastzdm.predict("craco", **one) for one in ({}, {"z": 0.4}, {"burst": burst})],
        "Parameter": fastzdm.Parameter(MARKUP, 1.0, prior=(0, 2)),
        "init_run": fastzdm.init_run(folder / "new"),
        "public_files": fastzdm.public_files(fetch=False),
        "profile": fastzdm.profile(like, evaluations=1),
    }


def held_by(thing, seen):
    """Every object of ours that public attributes lead to. A model's parts are private."""
    if id(thing) in seen:
        return
    seen[id(thing)] = thing
    parts = []
    if isinstance(thing, Mapping | list | tuple):
        parts += thing.values() if isinstance(thing, Mapping) else thing
    if type(thing).__module__.startswith("fastzdm."):
        yield thing
        names = [] if type(thing).__name__ == "Model" else dir(thing)
        parts += [getattr(thing, name) for name in names if not name.startswith("_")]
    for part in parts:
        yield from held_by(part, seen)


def one_of_each(results, kind):
    found = {type(one): one for one in held_by(results, {}) if isinstance(one, kind)}
    return list(found.values())


def test_no_public_name_is_left_out(results):
    assert results.keys() | PLAIN == set(fastzdm.__all__)


def test_every_object_has_a_short_repr_that_says_what_it_is(results):
    objects = [one for one in held_by(results, {}) if type(one).__name__ not in WHOLE]
    assert len({type(one) for one in objects}) > 35
    for one in objects:
        text = repr(one)
        assert len(text) <= display.LONGEST, type(one)
        assert text.lstrip("<").startswith(type(one).__name__)
        assert "\n" not in text
        assert " at 0x" not in text


def test_a_repr_stays_short_and_plain_whatever_it_holds():
    @dataclasses.dataclass
    class Large(display.Brief):
        numbers: np.ndarray
        names: list
        text: str
        unset: int = 0

    text = repr(Large(np.zeros((300, 2)), ["name"] * 5000, "\x1b[2J\n" + "x" * 5000))
    assert text.startswith("<Large numbers=array[300, 2], names=list[5000], text=' [2J xxx")
    assert text.endswith("...'>")


def test_an_inexact_repr_cannot_key_the_cache(results):
    with pytest.raises(TypeError, match="no exact repr"):
        cache.cached("test", [results["read_run"]], dict)


OUR_TAGS = {"div", "p", "strong", "details", "summary", "table", "thead", "tbody", "tr", "th", "td"}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, text):
        self.text += text + " "


def test_results_print_and_show_as_html_with_users_text_as_text(results):
    shown, with_markup = one_of_each(results, display.Shown), set()
    assert {type(one).__name__ for one in shown} == set(notebook._VIEWS)
    for one in shown:
        page = Page(one._repr_html_())
        assert page.tags <= OUR_TAGS
        assert str(results["fit"].folder.parent) not in page.text
        assert len(str(one)) > 30
        with_markup |= {type(one).__name__} if MARKUP in page.text else set()
    assert with_markup >= {"Likelihood", "BurstHosts", "ClassicHosts", "Comparison", "Checked"}


def test_the_tables_hold_the_results_own_numbers(results):
    answer, result = results["burst_hosts"], results["fit"]
    assert f"{answer.p_unseen:.4f}" in Page(answer._repr_html_()).text
    assert f"{answer.table['p_host'][0]:.4f}" in str(answer)
    words = Page(result._repr_html_()).text.split()
    assert words[:2] == ["Not", "converged:"]
    median = words[words.index("gamma", words.index("R-hat")) + 1]
    assert median == f"{np.median(result['gamma']):.{len(median.partition('.')[2])}f}"


def test_every_figure_shows_itself_and_changes_no_setting(results):
    before = dict(dict.items(mpl.rcParams))
    plotted = [*one_of_each(results, display.Plotted), results["fit"]]
    assert len(plotted) == 7
    for figure in [*(one.plot() for one in plotted), fastzdm.plot_scans(results["scan"])]:
        assert isinstance(figure, Figure)
        assert np.ptp(Image.open(io.BytesIO(figure._repr_png_()[0]))) > 100
        # Jupyter's own backend crops a figure to this.
        assert np.all(figure.get_tightbbox().size >= figure.get_size_inches() - 1e-9)
    assert dict(dict.items(mpl.rcParams)) == before


def test_a_fit_plots_the_reports_figures(results):
    result, truth = results["load_fit"], results["simulate"].values
    same = corner_plot(result.samples, result.names, truth, peaks=[result.samples])
    assert len(result.peaks) == 1
    assert result.plot(truth=truth)._repr_png_()[0] == png_bytes(same)
    assert result.plot("z-dm").axes[0].get_xlabel() == "redshift"
    assert result.plot("fields", like=results["load"]).axes
    with pytest.raises(fastzdm.InputError, match=r"no figure 'macquart': that needs .*conditional"):
        result.plot("macquart")
    with pytest.raises(fastzdm.InputError, match="Did you mean traces"):
        result.plot("trace")


def test_a_fit_gives_samples_by_name(results):
    result = results["fit"]
    assert np.array_equal(result["mu_host"], result.samples[:, 1])
    assert np.array_equal(result["lmean"], result["mu_host"])
    assert list(dict(result)) == ["gamma", "mu_host"]
    assert "gamma" in result
    assert "H0" not in result
    result["gamma"][:] = 0
    assert result["gamma"].any()
    with pytest.raises(KeyError, match=r"^H0 was held at 67\.66"):
        result["H0"]
    with pytest.raises(fastzdm.InputError, match="Did you mean gamma"):
        result["gama"]


def test_derived_parameters_have_samples_too():
    tied = {"parameters": {"gamma": "free", "n_sfr": {"equals": "gamma", "offset": 2}}}
    sample = fastzdm.simulate(tied, bursts=20, images=False, seed=1)
    result = fastzdm.fit(sample, steps=10, walkers=4, seed=1)
    assert result["n_sfr"] == pytest.approx(result["gamma"] + 2)
    assert "derived" in result._repr_html_()


def test_a_fit_made_in_memory_knows_its_data():
    sample = fastzdm.simulate({"parameters": {"gamma": "free"}}, bursts=20, images=False, seed=1)
    result = fastzdm.fit(sample, steps=10, walkers=4, seed=1)
    assert result.plot("z-dm").axes
    assert fastzdm.likelihood_of_fit(result)() == fastzdm.load(sample)()
    with pytest.raises(fastzdm.InputError, match="not made from files"):
        pickle.loads(pickle.dumps(result)).plot("z-dm")


def test_a_commands_table_becomes_an_html_one_and_its_prose_does_not():
    rows = [["", "68% interval", "note"], ["f_d", "1 to 2", ""], ["ln L", "", "on its bound"]]
    assert notebook._as_rows(aligned(rows)) == rows
    assert notebook._as_rows("Upper limit: 3.\nThe data do not exclude the flat end.") == []


def test_an_unpickled_result_plots_without_pyplot(results, tmp_path):
    (tmp_path / "scan").write_bytes(pickle.dumps(results["scan"]))
    code = "import pickle, sys; pickle.load(sys.stdin.buffer).plot().savefig(sys.argv[1]); "
    code += "print(*sys.modules)"
    command = [sys.executable, "-c", code, str(tmp_path / "scan.pdf")]
    said = subprocess.run(command, input=(tmp_path / "scan").read_bytes(), capture_output=True)
    assert (tmp_path / "scan.pdf").read_bytes().startswith(b"%PDF")
    assert b"matplotlib.pyplot" not in said.stdout


def test_a_warning_points_at_the_users_line():
    with pytest.warns(fastzdm.FastzdmWarning, match="f_d has no effect without") as caught:
        fastzdm.predict("craco", z=0.3, f_d=0.9)
    assert [one.filename for one in caught] == [__file__]


# The inline backend, once pyplot has started it, draws figures in its own way.
WITH_PYPLOT = """
import matplotlib.pyplot as plt
plt.close(plt.figure())
settings = dict(plt.rcParams)
"""
UNCHANGED = "assert dict(plt.rcParams) == settings and not plt.get_fignums()"


def test_the_example_notebook_runs_and_shows_each_figure_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    book = nbformat.read(ROOT / "examples" / "first_steps.ipynb", 4)
    assert not any(cell.get("outputs") for cell in book.cells), "clear its outputs"
    book.cells += map(nbformat.v4.new_code_cell, (WITH_PYPLOT, "answer.plot()", UNCHANGED))
    nbclient.execute(book, cwd=str(tmp_path))
    for cell in (cell for cell in book.cells if cell.cell_type == "code"):
        shown = [output.data for output in cell.outputs if "data" in output]
        assert sum("image/png" in data for data in shown) == cell.source.count(".plot(")
        assert all(len(data["text/plain"]) <= display.LONGEST for data in shown)
        assert "Warning" not in "".join(output.get("text", "") for output in cell.outputs)
        if cell.source.rpartition("\n")[2].isidentifier():
            assert "<table" in shown[0]["text/html"]


def test_jupyter_shows_the_users_line_and_the_message_of_an_error():
    with pytest.raises(fastzdm.InputError) as caught:
        fastzdm.predict("craco", z="far")
    *frames, message = caught.value._render_traceback_()
    assert message == "InputError: z: should be a number, but is 'far'"
    assert len(frames) == 1
    assert 'z="far"' in frames[0]
