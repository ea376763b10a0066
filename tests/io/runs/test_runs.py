"""Run files, and bursts that a run cannot produce."""

import dataclasses
import pickle
import tomllib

import numpy as np
import pytest
import tomli_w

import fastzdm
from fastzdm import FastzdmWarning, Parameter
from fastzdm.api import read_run
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Normal, SamplerSettings, Uniform
from fastzdm.io.runs.model_keys import ModelSettings, SamplerKeys
from fastzdm.io.runs.run_files import find_run_file
from fastzdm.physics.radio.detection import HALF_LOGNORMAL_DEFAULTS
from fastzdm.physics.radio.sources import Schechter
from tests.io.samples import BURSTS, quietly, refusal, run_of, write

pytestmark = quietly

SURVEY = '[[survey]]\nfile = "bursts.csv"\ntelescope = "craft-ics"\n'


def from_text(folder, text):
    write(folder, BURSTS)
    return read_run(write(folder, text, "my.toml"))


def test_every_option_has_a_key():
    for keys, options in ((ModelSettings, Model), (SamplerKeys, SamplerSettings)):
        assert set(keys.model_fields) == {field.name for field in dataclasses.fields(options)}


def test_priors_values_and_preset(tmp_path):
    parameters = {
        "preset": "james22",
        "gamma": "free",
        "H0": {"mean": 70, "sd": 2, "min": 60},
        "lmean": {"min": 1, "max": 2.5},
        "zdm_alpha": {"min": 0.5, "max": 2.5},
        "dm_halo": 40,
    }
    run = run_of(tmp_path, parameters=parameters, sampler={"temperature": 2.303})
    assert list(run.priors.items()) == [
        ("gamma", Uniform(-2, 0)),
        ("H0", Normal(70, 2, 60, 150)),
        ("mu_host", Uniform(1, 2.5)),
        ("alpha", Uniform(-2.5, -0.5)),
    ]
    assert [run.values[name] for name in ("dm_halo", "n_sfr", "f_sfr")] == [40, 1.13, 1.5]
    assert run.sampler.temperature == 2.303


def test_alpha_keeps_our_sign_unless_it_is_called_zdms(tmp_path):
    assert run_of(tmp_path, parameters={"alpha": 1.5}).values["alpha"] == 1.5
    assert run_of(tmp_path, parameters={"zdm_alpha": 1.5}).values["alpha"] == -1.5
    assert "opposite sign" in refusal(run_of, tmp_path, parameters={"alpha": 1.5, "sfr_n": 1})


def test_half_lognormal_widths_bring_their_defaults(tmp_path):
    run = run_of(tmp_path, model={"widths": "half-lognormal"}, parameters={"sigma_width": 0.3})
    assert run.fixed == HALF_LOGNORMAL_DEFAULTS | {"sigma_width": 0.3}


def test_resolved_settings_are_a_run_file(tmp_path):
    run = from_text(tmp_path, SURVEY + '[parameters]\npreset = "james22"\nH0 = {mean = 70, sd = 3}')
    again = from_text(tmp_path, tomli_w.dumps(run.settings))
    assert (again.settings, again.checksums) == (run.settings, run.checksums)
    assert (again.values, again.priors) == (run.values, run.priors)
    assert pickle.loads(pickle.dumps(run)).source == str(tmp_path / "my.toml")


def test_checksums_follow_content_and_not_place(tmp_path):
    (tmp_path / "moved").mkdir()
    checksums = from_text(tmp_path, SURVEY).checksums
    assert from_text(tmp_path / "moved", SURVEY).checksums == checksums
    assert run_of(tmp_path, BURSTS.replace("362.1", "362.2")).checksums != checksums


class Tilted(Schechter):
    parameters = (*Schechter.parameters, Parameter("tilt", 0.0, (-1, 1)))

    def ln_density(self, ln_energy, gamma, log_Emax, tilt, **_):
        return super().ln_density(ln_energy, gamma + tilt, log_Emax)


def test_own_model_and_tables_in_a_dict():
    survey = {
        "file": {"frb": ["A"], "DM": np.array([400]), "DMG": [30], "SNR": [15]},
        "telescope": "craco",
    }
    like = fastzdm.load(
        {"survey": [survey], "model": {"energy": Tilted()}, "parameters": {"tilt": "free"}}
    )
    assert like.free == ("tilt",)
    assert like(tilt=0.2, gamma=-1.2) == pytest.approx(
        fastzdm.load({"survey": [survey]})(gamma=-1), abs=1e-4
    )
    settings = tomllib.loads(tomli_w.dumps(like.run.settings))
    assert settings["model"]["energy"] == "<Tilted in memory>"
    assert "is not a model" in refusal(read_run, {"survey": [survey], "model": {"energy": Tilted}})


REFUSED = {
    "there is no [[survey]]": "",
    "unknown key 'surveys'. Did you mean survey?": SURVEY.replace("survey", "surveys"),
    "format: this version reads formats 1 to 2, not 3. Upgrade": "format = 3\n" + SURVEY,
    "row 2: not valid TOML": SURVEY.replace('"bursts.csv"', "bursts.csv"),
    "Retype '\u201c'": SURVEY.replace('"bursts.csv"', "\u201cbursts.csv\u201d"),
    "[[survey]]: unknown key 'min_lat'. Did you mean min_latitude?": SURVEY + "min_lat = 20",
    "[[survey]] 2 exposure: -1 should be greater than 0": SURVEY * 2 + "exposure = -1",
    "should be 'all', 'complete', 'none' or 'header'": SURVEY + 'redshifts = "some"',
    "telescope: unknown key 'frequncy'": "[[survey]]\ntelescope = {frequncy = 1}",
    "telescope frequency: 1.4 should be greater": "[[survey]]\ntelescope = {frequency = 1.4}",
    "Did you mean CRAFT_ICS_892?": '[[survey]]\nfile = "zdm:CRAFT_ICS_893"',
    "[[images]] localisations: this key is missing": SURVEY
    + '[[images]]\n[model]\nhosts="naive"\nfield_redshifts="galfrb-fit"',
    "[model] widths: 'log' should be 'lognormal' or": SURVEY + '[model]\nwidths = "log"',
    "Did you mean schechter?": SURVEY + '[model]\nenergy = "shechter"',
    "one log_size for each mag": SURVEY + "[model]\nsizes = {mag = [1, 2]}",
    "Did you mean H0?": SURVEY + "[parameters]\nh0 = 70",
    "H0: 700 is out of range": SURVEY + "[parameters]\nH0 = 700",
    "H0: nan is not a finite number": SURVEY + "[parameters]\nH0 = nan",
    "H0: cannot read [60, 80]": SURVEY + "[parameters]\nH0 = [60, 80]",
    "min 80 is not below max 60": SURVEY + "[parameters]\nH0 = {min = 80, max = 60}",
    "a prior needs min and max": SURVEY + "[parameters]\nH0 = {mean = 70}",
    "log_Emin: has no usual prior": SURVEY + '[parameters]\nlog_Emin = "free"',
    "mu_host and lmean are the same": SURVEY + "[parameters]\nmu_host = 2\nlmean = 2",
    "Did you mean james22?": SURVEY + '[parameters]\npreset = "james2022"',
    "[sampler] steps: True should be a number": SURVEY + "[sampler]\nsteps = true",
    "[sampler] temperature: 0 should be": SURVEY + "[sampler]\ntemperature = 0",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal_names_file_and_key(tmp_path, message):
    said = refusal(from_text, tmp_path, REFUSED[message])
    assert said.startswith(str(tmp_path / "my.toml"))
    assert message in said


def test_unknown_bundled_run():
    assert "Did you mean craft-ics?" in refusal(read_run, "craft_ics")


def test_a_folder_with_a_run_file_outranks_a_bundled_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "craft").mkdir()
    assert find_run_file("craft").name == "craft.toml"
    (folder / "run.toml").touch()
    assert find_run_file("craft").absolute() == folder / "run.toml"


def one_burst(dm=400, width=1, z="", error="", beam=1):
    return f"frb,DM,DMG,SNR,WIDTH,Z,z_error,B\nX,{dm},50,12,{width},{z},{error},{beam}\n"


NO_ERROR = {"sigma_halo": 0}
POWER_LAW = {"energy": "power-law"}
# The burst, the sections that rule it out, and a change that lets it in.
IMPOSSIBLE = {
    "DM: burst X has 110, which the Milky Way": (
        one_burst(110),
        NO_ERROR,
        {},
        one_burst(110),
        NO_ERROR | {"dm_halo": "free"},
    ),
    "DM: burst X has 20, which the Milky Way": (
        one_burst(20),
        {"sigma_halo": 5},
        {},
        one_burst(20),
        {},
    ),
    "DM: burst X has 3800, where the search finds nothing": (
        one_burst(3800),
        {},
        {},
        one_burst(3700),
        {},
    ),
    "DM: burst X has 8000, and the model ends": (one_burst(8000), {}, {}, one_burst(), {}),
    "WIDTH: burst X has 16, too wide": (one_burst(width=16), {}, {}, one_burst(width=15), {}),
    "Z: burst X has 5.2, and sources lie": (
        one_burst(z=5.2),
        {},
        {},
        one_burst(3000, z=5.2, error=0.5),
        {},
    ),
    "below log_Emin = 39": (
        one_burst(z=0.01),
        {"log_Emin": 39},
        {},
        one_burst(z=0.01),
        {"log_Emin": {"min": 36, "max": 39}},
    ),
    "below log_Emin = 38": (
        one_burst(z=0.01),
        {"log_Emin": 38},
        {},
        one_burst(z=0.01, beam=""),
        {"log_Emin": 38},
    ),
    "above log_Emax = 40": (
        one_burst(z=0.5),
        {"log_Emax": 40},
        POWER_LAW,
        one_burst(z=0.5),
        {"log_Emax": 41},
    ),
}


@pytest.mark.parametrize("message", IMPOSSIBLE)
def test_impossible_burst(tmp_path, message):
    rows, parameters, model, other_rows, other_parameters = IMPOSSIBLE[message]
    # With no error in DM_ISM and no wrong hosts, less is possible.
    parameters, other_parameters = (
        {"preset": "james26"} | p for p in (parameters, other_parameters)
    )
    said = refusal(run_of, tmp_path, rows, parameters=parameters, model=model)
    assert "bursts.csv, row 2, " in said
    assert message in said
    run = run_of(tmp_path, other_rows, parameters=other_parameters, model=model)
    lowest = {name: prior.low for name, prior in run.priors.items()}
    assert np.isfinite(fastzdm.Likelihood(run)(**lowest))


def test_row_below_the_threshold_is_left_out_by_name(tmp_path):
    with pytest.warns(FastzdmWarning, match=r"below the S/N threshold: 20180202B \(row 3\)"):
        survey = run_of(tmp_path, BURSTS.replace("12.3", "8.9")).surveys[0]
    assert (len(survey.bursts), survey.left_out) == (3, ("20180202B",))


@pytest.mark.public_data
def test_bundled_runs():
    craft, many = read_run("craft-ics"), read_run("multi-survey-2026")
    assert sum(len(survey.bursts) for survey in craft.surveys) == 43
    assert (len(craft.images[0]), len(craft.priors), craft.source) == (33, 11, "craft-ics")
    names = [name for survey in many.surveys for name in survey.bursts.name]
    assert len(names) == len(set(names)) == 118
    assert all(survey.given_widths for survey in many.surveys)
