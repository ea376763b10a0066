"""Resuming, merging, assessing, reporting and comparing agree on which runs are the same."""

import json
import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fastzdm
from fastzdm.api import read_run
from fastzdm.assessment.comparability import data_digests
from fastzdm.cli.app import run as command
from fastzdm.datatypes.chain import Provenance
from fastzdm.datatypes.images import Candidates
from fastzdm.datatypes.survey import Bursts
from fastzdm.inference.mcmc import fit as sampling
from fastzdm.inference.mcmc.stored_fits import changes_since, likelihood_of_fit
from fastzdm.io.runs.input_paths import placed
from fastzdm.io.runs.provenance import LABELS, content_of
from tests.reference.cases import with_sky_map
from tests.reference.samples import sample_run

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

STARTER = Path(__file__).parents[2] / "data" / "release-2" / "starter"
BEAM = "B,solid_angle\n0.95,0.001\n0.5,0.002\n0.1,0.004\n"
RUN = """
[[survey]]
file = "{data}example_bursts.csv"
telescope = {{ like = "craft-ics", beam = "{data}beam.csv" }}

[[images]]
localisations = "{data}example_localisations.csv"
candidates = "{data}example_candidates.csv"
depth = "desi-legacy"

[parameters]
mu_host = "free"
"""


def write_data(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for table in STARTER.glob("*.csv"):
        shutil.copy(table, folder)
    (folder / "beam.csv").write_text(BEAM)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def fit(run, out, **options):
    """Without the assessment."""
    like = run if isinstance(run, fastzdm.Likelihood) else fastzdm.load(run)
    options = {"steps": 2, "walkers": 4, "seed": 1, "progress": False} | options
    return sampling.fit(like, out, **options)


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    write_data(folder)
    (folder / "run.toml").write_text(RUN.format(data=""))
    monkeypatch.chdir(folder)
    return folder


def assert_refused_everywhere(like, first, named):
    other = fit(like, first.folder.with_name("other"), seed=2)
    before = sorted(first.folder.rglob("*"))
    for use in (
        lambda: fit(like, first.folder, resume=True, steps=3),
        lambda: fastzdm.merge([first.folder, other.folder], first.folder.with_name("both")),
        lambda: fastzdm.assess(like, first),
        lambda: fastzdm.write_report(like, first, first.folder),
    ):
        with pytest.raises(fastzdm.InputError, match=named):
            use()
    assert sorted(first.folder.rglob("*")) == before


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("example_bursts.csv", "362.1", "362.2", "survey example_bursts has changed"),
        ("example_localisations.csv", "-40.9000", "-40.9020", "localisations has changed"),
        ("example_candidates.csv", "1.0,20.4", "1.1,20.4", "candidates has changed"),
        ("beam.csv", "0.002", "0.003", "beam of example_bursts has changed"),
    ],
)
def test_a_changed_file_is_refused_everywhere(file, old, new, named, project):
    first = fit("run.toml", "first")
    edit(project / file, old, new)
    assert_refused_everywhere(fastzdm.load("run.toml"), first, named)
    with pytest.raises(fastzdm.InputError, match=named):
        likelihood_of_fit(first)


def test_another_sample_is_refused_everywhere(tmp_path):
    free = {"parameters": {"mu_host": "free"}}
    one, other = (fastzdm.simulate(free, bursts=8, images=False, seed=seed) for seed in (1, 2))
    first = fit(fastzdm.Likelihood(one.run), tmp_path / "first")
    assert_refused_everywhere(fastzdm.Likelihood(other.run), first, r"bursts\.dm has changed")


@pytest.mark.parametrize("options", [{"images": False}, {"redshifts": "best", "z_error": 0.05}])
def test_a_sample_is_the_same_in_memory_and_in_its_files(options, tmp_path):
    sample = fastzdm.simulate({"parameters": {"mu_host": "free"}}, bursts=8, seed=1, **options)
    run_file = sample.write(tmp_path / "sample")
    first = fit(fastzdm.Likelihood(sample.run), tmp_path / "first")
    assert likelihood_of_fit(first, run_file)() == pytest.approx(fastzdm.Likelihood(sample.run)())
    fit(run_file, tmp_path / "second", seed=2)
    assert fastzdm.merge([tmp_path / "first", tmp_path / "second"], tmp_path / "both")


class Energies:
    parameters = ("gamma",)

    def __init__(self, turnover):
        self.turnover, self.calls = turnover, 0

    def ln_density(self, ln_energy, gamma):
        self.calls += 1
        return gamma * ln_energy - np.exp(ln_energy - self.turnover)

    def ln_limits(self, gamma):
        return 70.0, np.inf


class Hosts:
    parameters = ()

    def __init__(self, width):
        self.width = width

    def density(self, m, z):
        return np.exp(-0.5 * ((m - 23 - 5 * np.log10(z)) / self.width) ** 2)


class Field:
    z_max = 3.0

    def __init__(self, scale):
        self.scale = scale

    def density(self, z, m):
        return np.exp(-z / self.scale) / self.scale + 0 * m


class CosmicDM:
    parameters = ()

    def __init__(self, shape):
        self.shape = shape

    def density(self, dm, z, mean_dm):
        return stats.gamma.pdf(dm, self.shape, scale=mean_dm / self.shape)


@pytest.mark.parametrize(
    ("key", "kind", "value"),
    [
        ("energy", Energies, 95),
        ("hosts", Hosts, 2),
        ("field_redshifts", Field, 0.4),
        ("cosmic_dm", CosmicDM, 6),
    ],
)
def test_an_own_model_is_known_by_its_answers(key, kind, value, project):
    def load(value):
        return fastzdm.load(read_run("run.toml").document | {"model": {key: kind(value)}})

    first = fit(load(value), "first")
    assert changes_since(first, load(value).run) == []
    assert_refused_everywhere(load(value + 0.001), first, f"model.{key} has changed")


def test_values_set_in_python_are_recorded(project):
    like = fastzdm.load("run.toml")
    like.values["H0"] = 55
    first = fit(like, "first")
    assert first.settings["parameters"]["H0"] == likelihood_of_fit(first).values["H0"] == 55
    like.values["H0"] = 56
    assert_refused_everywhere(like, first, "H0 was 55")


def changed(columns, name):
    values = np.array(getattr(columns, name))
    if values.dtype == bool:
        values[0] = ~values[0]
    else:
        values[0] = values[0] + (1 if values.dtype.kind == "i" else 1e-4)
        values[0] = values[0] if np.isfinite(values[0]) else 0.5
    return replace(columns, **{name: values})


def test_every_column_and_every_pixel_is_part_of_the_content():
    run = with_sky_map()
    [survey], [images] = run.surveys, run.images
    others = [sample_run()]
    for name in {column.name for column in fields(Bursts)} - set(LABELS):
        others.append(replace(run, surveys=(replace(survey, bursts=changed(survey.bursts, name)),)))
    for name in {column.name for column in fields(Candidates)} - set(LABELS):
        listed = changed(images.candidates, name)
        others.append(replace(run, images=(replace(images, candidates=listed),)))
    assert content_of(with_sky_map()) == content_of(run)
    assert all(content_of(other) != content_of(run) for other in others)
    moved = with_sky_map()
    moved.images[0].localisations[0].pixels()[2][5] *= 1.01
    assert content_of(moved) != content_of(run) and data_digests(moved) != data_digests(run)


def test_the_last_bits_are_no_part_of_the_content():
    run = sample_run()
    [survey] = run.surveys
    bursts = replace(survey.bursts, dm_ism=np.nextafter(survey.bursts.dm_ism, 0))
    assert content_of(replace(run, surveys=(replace(survey, bursts=bursts),))) == content_of(run)


def test_a_revised_position_leaves_no_bayes_factor(project):
    options = {"steps": 3000, "walkers": 16, "seed": 1, "until_converged": True, "progress": False}
    fastzdm.fit(fastzdm.load("run.toml"), project / "before", **options)
    edit(project / "example_localisations.csv", "-40.9000", "-40.9020")
    fastzdm.fit(fastzdm.load("run.toml"), project / "after", **options)
    same, after = fastzdm.compare(project / "before", project / "after")
    assert (same.name, same.ln_bayes_factor) == ("before", 0)
    assert after.refusal == "the data differ, in their localisations"


def test_an_earlier_release_s_fit_is_not_compared_with_revised_data(tmp_path):
    folder = shutil.copytree(STARTER, tmp_path / "starter")
    options = {"walkers": 16, "progress": False}
    fastzdm.fit(fastzdm.load(folder), folder / "same", **options)
    assert abs(fastzdm.compare(folder / "fit", folder / "same")[1].ln_bayes_factor) < 0.3
    edit(folder / "example_localisations.csv", "-40.9000", "-40.9020")
    fastzdm.fit(fastzdm.load(folder), folder / "after", **options)
    assert "the data differ" in fastzdm.compare(folder / "fit", folder / "after")[1].refusal


def test_files_may_move_and_take_other_names(project):
    first = fit("run.toml", "first")
    write_data(project / "data")
    (project / "data" / "example_bursts.csv").rename(project / "data" / "renamed.csv")
    (project / "moved.toml").write_text(
        RUN.format(data="data/").replace("example_bursts", "renamed")
    )
    assert fastzdm.assess(fastzdm.load("moved.toml"), first)
    fit("moved.toml", "second", seed=2)
    assert fastzdm.merge(["first", "second"], "both").summary["seeds"] == [1, 2]
    assert len(fit("moved.toml", "first", resume=True, steps=3).chain) == 3


def test_a_fit_needs_only_its_data_and_resumes_without_its_keys(project):
    edit(project / "run.toml", "mu_host = ", "dm_halo = 45\nmu_host = ")
    fit("run.toml", "first")
    edit(project / "run.toml", "dm_halo = 45\n", "")
    assert fit("run.toml", "first", resume=True, steps=3).settings["parameters"]["dm_halo"] == 45
    (project / "run.toml").unlink()
    assert likelihood_of_fit(fastzdm.load_fit("first")).values["dm_halo"] == 45


def stored_bytes(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize("as_dict", [False, True])
def test_a_project_moves_whole_though_its_paths_were_absolute(as_dict, project, monkeypatch):
    (project / "run.toml").write_text(RUN.format(data=f"{project}/"))
    run = read_run("run.toml").document if as_dict else project / "run.toml"
    expected = fastzdm.load(run)()
    for seed in (1, 2):
        fit(run, project / "results" / str(seed), seed=seed)
    fastzdm.merge([project / "results" / name for name in "12"], project / "all")
    for name in ("results", "all"):
        assert project.name.encode() not in stored_bytes(project / name)
    monkeypatch.chdir(project.parent)
    moved = project.rename(project.with_name("elsewhere"))
    for name in ("results/1", "all"):
        assert likelihood_of_fit(fastzdm.load_fit(moved / name))() == expected


def test_a_far_input_is_recorded_by_name_and_found_through_a_run_file(project, tmp_path):
    write_data(tmp_path / "embargoed")
    (project / "run.toml").write_text(RUN.format(data=f"{tmp_path}/embargoed/"))
    first = fit("run.toml", "first")
    assert b"embargoed" not in stored_bytes(first.folder)
    for table in project.glob("*.csv"):
        table.unlink()
    expected = likelihood_of_fit(first)()
    other = (project / "run.toml").rename(tmp_path / "other.toml")
    with pytest.raises(fastzdm.InputError, match="--run"):
        likelihood_of_fit(first)
    assert likelihood_of_fit(first, other)() == expected


def test_a_far_run_file_is_recorded_by_name_and_must_be_given(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = fit(project / "run.toml", tmp_path / "a/b/c/d/e/fit")
    assert project.name.encode() not in stored_bytes(result.folder)
    expected, stored = likelihood_of_fit(result)(), fastzdm.load_fit(result.folder)
    with pytest.raises(fastzdm.InputError, match="--run"):
        fastzdm.compare(stored, without=["EX08"])
    assert fastzdm.compare(stored, without=["EX08"], run=project)[1].name == "without EX08"
    monkeypatch.chdir(project)
    assert likelihood_of_fit(stored)() == expected


@pytest.mark.parametrize(
    ("run", "folder", "way"),
    [
        ("/home/ada/p", "/home/ada/p/a/b/c/d/e/fit", "../../../../../.."),
        ("/home/ada/p/runs", "/home/ada/p/results/fit-ada", "../../runs"),
        ("/app/data", "/app/fit", "../data"),
        ("/home/ada/p", "/scratch/fit", "."),
        ("/home/ada/p", "/home/shared/fit", "."),
        ("/scratch/other/p", "/scratch/ada/fit", "."),
        ("/data/ada_2031", "/data", "."),
    ],
)
def test_the_way_to_a_run_names_no_user_and_passes_no_root(run, folder, way, monkeypatch):
    monkeypatch.setenv("HOME", "/home/ada")
    monkeypatch.setenv("LOGNAME", "ada")
    stated = Provenance([], {}, {}, {}, f"{run}/run.toml", {})
    stored = placed(stated, Path(run), Path(folder))
    assert (stored.run_folder, stored.run_source) == (way, "run.toml")


def test_a_table_in_memory_is_not_stored(tmp_path):
    bursts = {"frb": ["A"], "DM": [462], "DMG": [40], "SNR": [21], "ra": [123.456], "dec": [7.0]}
    run = {"survey": [{"file": bursts, "telescope": "craco"}], "parameters": {"H0": "free"}}
    result = fit(run, tmp_path)
    assert b"123.456" not in stored_bytes(tmp_path)
    with pytest.raises(fastzdm.InputError, match="from Python"):
        likelihood_of_fit(result)


def test_another_job_is_recorded_and_stops_nothing(project, monkeypatch, capsys):
    for job, out, seed in ("11", "first", 1), ("12", "second", 2):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        monkeypatch.setattr("fastzdm.version.version", lambda job=job: f"0.2.0+{job}")
        fit("run.toml", out, seed=seed)
    monkeypatch.setenv("SLURM_JOB_ID", "13")
    assert command(["merge", "first", "second", "--out", "both"]) == 0
    assert capsys.readouterr().err == ""
    monkeypatch.setenv("SLURM_JOB_ID", "14")
    with pytest.warns(fastzdm.FastzdmWarning) as said:
        fit("run.toml", "both", resume=True, steps=3)
    assert all("converged" in str(warning.message) for warning in said)
    summary = json.loads((project / "both" / "summary.json").read_text())
    records = [*summary["made_before"], summary["made"]]
    assert [record["slurm_job"] for record in records] == ["11", "12", "13", "14"]
    assert records[0]["fastzdm"] == "0.2.0+11"
