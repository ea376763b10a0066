"""A remedy is in the terms of what the user gave."""

from pathlib import Path

import pytest

from fastzdm.cli.app import build_app, flags_of
from fastzdm.report.terminal.remedies import needs_a_run_file, with_flags
from tests.project import BURST, command

FIELD = "--ra 150 --dec 2 --error 0.5 --candidates galaxies.csv --telescope craco"
FLAGS = flags_of(build_app(), "hosts")


@pytest.fixture
def said(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("galaxies.csv").write_text("ra,dec,ang_size,mag\n150,2.0002,0.8,21\n")

    def saying(line, status=2):
        capsys.readouterr()
        assert command(line) == status
        return capsys.readouterr().err

    return saying


@pytest.mark.parametrize(
    ("text", "restated"),
    [
        ('Add depth = "desi-legacy" to [[images]].', "Add --depth desi-legacy."),
        ("Give band_offsets = { i = 0.3, g = -0.7 }.", "Give --band-offsets i=0.3,g=-0.7."),
        (
            'Add columns = { size = "re [deg]", z = false }',
            "Add --columns 'size=re [deg]' --columns z=false",
        ),
        ("Set clustering = false, or shapes = true", "Set --no-clustered, or --shapes"),
        ("Give z_phot_err, or `radius`.", "Give --z-error, or --radius."),
        ("Set density_scale = 2, or ebv = 0.1.", "Set density_scale = 2, or --ebv 0.1."),
    ],
)
def test_keys_become_flags(text, restated):
    assert with_flags(text, FLAGS) == restated


@pytest.mark.parametrize(
    "text", ["z_phot.csv, row 2: 'z_phot' is no number", "in/z_outliers: add --columns z_phot=zp"]
)
def test_files_cells_and_flags_stay_as_they_are(text):
    assert with_flags(text, FLAGS) == text
    assert not needs_a_run_file(text)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"hosts {BURST} {FIELD} --depth vlt-fors2 --band K", "r: --band-offsets k=OFFSET."),
        (
            f"hosts {BURST} {FIELD} --depth measured --masked 0.2",
            "--depth measured cannot go with --masked",
        ),
        (f"predict {BURST} --telescope craco --hosts nave", "error: --hosts: unknown"),
        ("simulate --out s --z-error 0.1", "--z-error needs --redshifts all or best"),
    ],
)
def test_without_a_run_file_it_is_a_flag(line, words, said):
    assert words in (text := said(line)) and "fastzdm init" not in text


def test_a_key_without_a_flag_leads_to_init(said):
    text = said(f"predict {BURST} --width 2 --tau 0.2 --telescope craco", 0)
    assert "scattering = true in [model]. `fastzdm init` writes a run file." in text


def test_a_run_file_keeps_its_keys(said):
    said("init", 0)
    Path("run.toml").write_text(
        Path("run.toml").read_text().replace("\n[[images]]\n", '\n[[images]]\nband = "K"\n')
    )
    for line in (
        "check run.toml",
        f"hosts run.toml {BURST} {FIELD} --depth vlt-fors2",
        "simulate run.toml --out s",
    ):
        assert "band_offsets = { k = OFFSET }" in (text := said(line))
        assert "fastzdm init" not in text


@pytest.mark.public_data
def test_a_bundled_run_is_copied_first(said):
    hint = "`fastzdm init --like localised` copies this run"
    assert hint in said("hosts localised")
    assert hint not in said("loglike localised --set Ho=70")
    said("init --like localised", 0)
    assert "fastzdm init" not in said("hosts run.toml")
