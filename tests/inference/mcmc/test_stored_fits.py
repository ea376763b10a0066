"""A stored fit outlives new keys and a move, and is never drawn against other data."""

import shutil
from copy import deepcopy
from dataclasses import replace

import pytest
from pydantic import create_model

import fastzdm
from fastzdm.cli.app import run as command
from fastzdm.inference import stored_runs
from fastzdm.inference.mcmc.result import add_to_summary
from fastzdm.inference.mcmc.stored_fits import fitted_likelihood, likelihood_of_fit
from fastzdm.io.files.settings import Settings
from fastzdm.io.runs import provenance
from tests.inference.toys import Toy, normal

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

SETTINGS = {"model": {}, "survey": [{"name": "a", "telescope": {"like": "craco"}}], "images": [{}]}


class Inner(Settings):
    novel: float = 2.0


def described(place=(), **keys):
    run = Toy(settings=SETTINGS).run
    stored = deepcopy(provenance.describe(run, run.sampler))
    block = stored.settings
    for key in place:
        block = block[key]
    block.update(keys)
    return stored


@pytest.mark.parametrize(
    "place", [("model",), ("survey", 0), ("survey", 0, "telescope"), ("images", 0), ("sampler",)]
)
def test_an_absent_key_means_its_default(place, monkeypatch):
    block = next(key for key in reversed(place) if isinstance(key, str))
    keys = {"novel": (tuple[int, ...], (1, 2)), "table": (Inner | None, None)}
    later = create_model("Later", __base__=provenance._BLOCKS[block], **keys)
    monkeypatch.setitem(provenance._BLOCKS, block, later)
    old = described(place, table={})

    def changes(**keys):
        return provenance.changes(old, described(place, **keys), but_for=())

    assert not changes(novel=[1, 2], table={"novel": 2})
    first, second = changes(novel=[3], table={"novel": 5})
    assert first.endswith(".novel was [1, 2] and is now [3]")
    assert second.endswith(".table.novel was 2.0 and is now 5")


def test_an_absent_parameter_means_its_default():
    old = described()
    del old.settings["parameters"]["dm_halo"]
    assert not provenance.changes(old, described(), but_for=())
    assert provenance.changes(old, described(["parameters"], dm_halo=5), but_for=())


def test_a_temperature_does_not_hide_a_change():
    result = fastzdm.fit(Toy(), steps=2, temperature=1000)
    assert fitted_likelihood(Toy(lambda points: normal(points) + 0.01), result)
    with pytest.raises(fastzdm.InputError, match="differs by up to 1,"):
        fitted_likelihood(Toy(lambda points: normal(points) + 1), result)


def test_added_entries_stay_with_their_own_chain(tmp_path):
    short = fastzdm.fit(Toy(), tmp_path, steps=2)
    checks = {"model_checks": {"verdict": "It fits."}}
    add_to_summary(short, checks, store=True)
    assert str(fastzdm.load_fit(tmp_path)).endswith("It fits.")
    fastzdm.fit(Toy(), tmp_path, steps=3, resume=True)
    add_to_summary(short, checks, store=True)
    assert "model_checks" not in fastzdm.load_fit(tmp_path).summary


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    run_file = fastzdm.simulate(bursts=10, seed=1).write(folder / "data" / "sample")
    fastzdm.fit(fastzdm.load(run_file), folder / "results" / "fit", steps=2, walkers=22)
    return folder


def test_a_fit_moves_with_its_run_file(project, tmp_path):
    moved = project.rename(tmp_path / "elsewhere")
    try:
        (moved / "results" / "run.toml").write_text("another run")
        like = likelihood_of_fit(fastzdm.load_fit(moved / "results" / "fit"))
        assert like.run.source == str(moved / "data" / "sample" / "run.toml")
        alone = shutil.copytree(moved / "results" / "fit", tmp_path / "alone")
        with pytest.raises(fastzdm.InputError, match="path with --run"):
            likelihood_of_fit(fastzdm.load_fit(alone))
    finally:
        moved.rename(project)


def test_data_that_are_now_read_differently_are_refused(project, monkeypatch, capsys):
    def read_differently(*arguments):
        run = read(*arguments)
        [survey] = run.surveys
        bursts = replace(survey.bursts, dm=survey.bursts.dm + 30)
        return replace(run, surveys=(replace(survey, bursts=bursts),))

    read, folder = stored_runs.build_run, project / "results" / "fit"
    monkeypatch.setattr(stored_runs, "build_run", read_differently)
    assert command(["hosts", "--fit", str(folder)]) == 2
    assert "bursts.dm has changed" in capsys.readouterr().err
    command(["report", str(folder)])
    said = capsys.readouterr()
    assert "bursts.dm has changed" in said.err and "shows the chain alone" in said.err
    assert said.out == ""
    assert not (folder / "hosts.ecsv").exists()
