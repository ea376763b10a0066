"""The same idea has the same flag in every command, and --help says all about it."""

import re
from collections import defaultdict

import pytest

import fastzdm
from fastzdm.cli.app import COMMANDS, build_app, run
from fastzdm.datatypes.run import SamplerSettings
from fastzdm.io.files.reading import public_surveys
from fastzdm.io.runs.run_files import bundled_runs
from fastzdm.io.surveys.reader import find_telescope
from fastzdm.report.terminal.surveys import survey_rows
from tests.io.samples import quietly

APP = build_app()
ARGUMENTS = {
    command: [
        one
        for one in APP[command].assemble_argument_collection(
            default_parameter=APP.default_parameter, parse_docstring=True
        )
        if one.show and not one.children
    ]
    for command in COMMANDS
}
FLAGS = {command: {one.name: one for one in each} for command, each in ARGUMENTS.items()}
# Every idea that two commands share. A new flag that is one of these takes its spelling.
SHARED = {
    "--archive --ebv": "candidates hosts",
    "--bursts": "demo simulate",
    "--catalogue --clustered --error --magnitudes --masked --no-correction --shapes --z-error "
    "--z-outliers --z-phot": "hosts simulate",
    "--checkpoint-every --max-time --resume": "fit scan",
    "--columns --where": "candidates hosts init",
    "--beam --dec --dm --dm-ism --fit --foreground --ra --snr --tau --width": "hosts predict",
    "--depth --hosts": "hosts predict simulate",
    "--force": "candidates compare convert demo export fit hosts init merge predict report scan "
    "simulate",
    "--format": "export report",
    "--json": "check compare fit hosts loglike maximise predict profile scan status",
    "--out": "candidates compare convert demo export fit hosts merge predict report scan simulate",
    "--plot": "compare hosts predict",
    "--profile": "profile scan",
    "--radius": "candidates hosts simulate",
    "--run": "compare merge report",
    "--seed": "demo fit scan simulate",
    "--set": "check fit hosts loglike maximise predict profile scan simulate",
    "--telescope": "hosts init predict simulate",
}


def test_shared_flags_are_those_declared():
    users = defaultdict(set)
    for command, flags in FLAGS.items():
        for flag in (name for name in flags if name.startswith("--")):
            users[flag].add(command)
    declared = {flag: set(each.split()) for flags, each in SHARED.items() for flag in flags.split()}
    assert {flag: each for flag, each in users.items() if len(each) > 1} == declared


@pytest.mark.parametrize("flag", ["--set", "--json", "--run", "--checkpoint-every", "--max-time"])
def test_one_meaning_has_one_help(flag):
    assert len({flags[flag].parameter.help for flags in FLAGS.values() if flag in flags}) == 1


@pytest.mark.parametrize("command", COMMANDS)
def test_each_flag_has_one_spelling_and_its_help_gives_its_default(command):
    for one in ARGUMENTS[command]:
        assert set(one.names) <= {one.name, f"--no-{one.name[2:]}"}
        assert one.parameter.help.endswith("."), one.name
        default = one.field_info.default
        if default and default is not one.field_info.empty and default != "0":
            shown = f"{default:g}" if isinstance(default, float) else str(default)
            assert shown in one.parameter.help, one.name
    if "--out" in FLAGS[command] or "--plot" in FLAGS[command]:
        assert "--force" in FLAGS[command]
    if "RUN" in FLAGS[command] and command != "data":
        assert "--set" in FLAGS[command]


def test_the_help_lists_the_bundled_runs():
    assert set(bundled_runs()) <= set(re.findall(r"[\w-]+", FLAGS["init"]["--like"].parameter.help))


def test_the_help_has_the_samplers_defaults():
    for key in ("steps", "walkers", "temperature", "ensembles"):
        said = re.search(r"else ([\d,]+)", FLAGS["fit"][f"--{key}"].parameter.help)
        assert float(said[1].replace(",", "")) == getattr(SamplerSettings, key)


@quietly
def test_set_takes_a_models_keys_in_every_command_with_a_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fastzdm.init_run()
    sets = ["--set", "halo=yt20", "--set", "H0=60"]
    assert run(["loglike", "run.toml", *sets]) == 0
    expected = fastzdm.load("run.toml", overrides={"halo": "yt20"})(H0=60)
    assert float(capsys.readouterr().out) == pytest.approx(expected, abs=1e-4)
    assert abs(expected - fastzdm.load("run.toml")(H0=60)) > 1e-3

    assert run(["scan", "run.toml", "H0=60:70:2", "--no-profile", "--out=s.csv", *sets[:2]]) == 0
    assert fastzdm.load_scan("s.csv").ln_likelihood[0] == pytest.approx(expected)
    for line in ("hosts", "predict", "maximise", "profile", "simulate --out sample"):
        capsys.readouterr()
        assert run([*line.split(), "run.toml", "--set", "halo=round"]) == 2
        assert "halo: 'round' should be 'isotropic' or 'yt20'" in capsys.readouterr().err
    assert run(["predict", "--telescope", "craco", "--set", "halo=yt20"]) == 2
    assert "Without a run" in capsys.readouterr().err


def test_every_public_survey_is_described():
    names = {re.sub(r"\d+_of_30", "N_of_30", name) for name in public_surveys()}
    assert sorted(names) == sorted(row["survey"] for row in survey_rows())


@quietly
@pytest.mark.public_data
def test_the_surveys_figures_are_their_files():
    for row in (row for row in survey_rows() if row["bursts"]):
        survey = find_telescope(f"zdm:{row['survey']}")
        assert len(survey.bursts) == int(row["bursts"])
        assert survey.telescope.frequency == pytest.approx(float(row["frequency"]), abs=0.51)
        assert survey.telescope.fluence_threshold == pytest.approx(float(row["threshold"]))
