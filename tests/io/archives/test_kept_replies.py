"""What is kept of an archive's replies, where, and what never is."""

import gzip
import hashlib
import json
import os
import shutil
from base64 import b64encode
from shlex import split

import pytest

import fastzdm
from fastzdm.api import read_run
from fastzdm.cli.app import run as cli
from fastzdm.io.archives.replies import KEPT_FILE, kept_replies, replies_of
from tests.io.archives.services import Handler
from tests.io.archives.test_searches import ARCHIVE, hosts, run_with, sky  # noqa: F401
from tests.io.samples import quietly, refusal

pytestmark = [quietly, pytest.mark.usefixtures("sky")]
USER, PASSWORD, TOKEN = "someuser", "hunter2/xyz", "t0ken5ecret"
SECRETS = (USER, "hunter2", TOKEN, b64encode(f"{USER}:{PASSWORD}".encode()).decode())
VARIABLES = ("FASTZDM_LEGACY_URL", "FASTZDM_PANSTARRS_URL")


def log_in(monkeypatch):
    for variable in VARIABLES:
        address = os.environ[variable].replace("//", f"//{USER}:hunter2%2Fxyz@")
        monkeypatch.setenv(variable, f"{address}?token={TOKEN}")


def is_clean(text):
    return not any(secret in text for secret in SECRETS)


def test_credentials_reach_the_service_and_nothing_else(service, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sent, answer = [], Handler.answer

    def noting(handler, *reply):
        sent.append((handler.headers["Authorization"], handler.path))
        answer(handler, *reply)

    monkeypatch.setattr(Handler, "answer", noting)
    with monkeypatch.context() as patch:
        log_in(patch)
        run = read_run(run_with(tmp_path, ARCHIVE))
        assert cli(["candidates", "places.csv", "--archive", "auto", "--out", f"{tmp_path}/x"]) == 0
    assert {(login, TOKEN in path) for login, path in sent} == {(f"Basic {SECRETS[-1]}", True)}
    written = [path.read_text() for path in tmp_path.rglob("*") if path.is_file()]
    written += [*capsys.readouterr(), repr(run), gzip.decompress(replies_of(run)).decode()]
    assert all(map(is_clean, written))
    assert str(tmp_path) not in (tmp_path / "x" / "images.toml").read_text()
    # Nor are they part of a reply's name in the cache.
    asked = len(service.asked)
    assert read_run(tmp_path / "run.toml").checksums == run.checksums
    assert len(service.asked) == asked


@pytest.mark.parametrize("archive", ["legacy", "panstarrs"])
@pytest.mark.parametrize(("padding", "status"), [(0, 200), (40, 200), (0, 401), (255, 401)])
def test_no_error_repeats_them(service, monkeypatch, archive, padding, status):
    log_in(monkeypatch)
    body = f"{'x' * padding} bad login {USER}:{PASSWORD} {TOKEN} {SECRETS[-1]}"
    service.fault = lambda *_: {"body": body, "status": status}
    said = refusal(hosts, archive)
    assert "bad login" in said
    assert is_clean(said)
    assert "t0ken5" not in said


@pytest.mark.parametrize(
    "address",
    [
        "someuser:hunter2@127.0.0.1/tap",
        "http://someuser:hunter2/xyz@127.0.0.1/tap",
        "http://someuser:1#hunter2@127.0.0.1/tap",
        "http://someuser:hunter2@[127.0.0.1/tap",
    ],
)
def test_nor_that_of_a_mistyped_address(monkeypatch, address):
    monkeypatch.setenv(VARIABLES[0], address)
    said = refusal(hosts)
    assert VARIABLES[0] in said
    assert is_clean(said)


def test_a_reply_filed_under_a_password_is_filed_anew(service, monkeypatch):
    hosts()
    log_in(monkeypatch)
    names, whole = service.kept(), os.environ[VARIABLES[0]]
    for path in names:
        record = json.loads(path.read_text()) | {"url": whole}
        key = hashlib.sha256(f"{record['format']} {whole} {record['query']}".encode()).hexdigest()
        path.rename(old := path.with_stem(key[:32]))
        old.write_text(json.dumps(record))
    service.fault = lambda *_: {"status": 400}
    hosts()
    assert service.kept() == names
    assert all(is_clean(path.read_text()) for path in names)


def test_the_cache_loses_the_replies_unused_longest_and_no_other_file(service, monkeypatch):
    hosts(radius=70), hosts(radius=80)
    used, unused = sorted(service.kept(), key=lambda path: "0.022222" in path.read_text())
    foreign = used.with_stem("0" * 32)
    foreign.write_text('{"mine": true}')
    for age, path in enumerate((foreign, used, unused)):
        os.utime(path, (age, age))
    hosts(radius=70)
    monkeypatch.setattr("fastzdm.cache.MOST_BYTES", 2.5 * used.stat().st_size)
    hosts(radius=90)
    assert [path.exists() for path in (foreign, used, unused)] == [True, True, False]


def test_kept_replies_go_first_unless_they_are_damaged(service, tmp_path):
    file = run_with(tmp_path, ARCHIVE)
    run = read_run(file)
    (tmp_path / KEPT_FILE).write_bytes(replies_of(run))
    shutil.rmtree(tmp_path / "cache")
    service.sky.legacy[0]["flux_r"] *= 2
    with kept_replies(tmp_path):
        assert replies_of(read_run(file)) == replies_of(run)
        (tmp_path / KEPT_FILE).write_bytes(replies_of(run)[:-20])
        with pytest.warns(fastzdm.FastzdmWarning, match="cannot be used"):
            assert read_run(file).checksums != run.checksums


def test_a_fit_needs_neither_the_cache_nor_the_archive(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_with(tmp_path, ARCHIVE)
    fit = "fit run.toml --out fit --walkers 8 --seed 1"
    assert cli(split(f"{fit} --steps 5")) == 0
    shutil.rmtree(tmp_path / "cache")
    service.fault = lambda *_: {"status": 400}
    assert cli(split("hosts --fit fit")) == 0
    assert cli(split(f"{fit} --steps 8 --resume")) == 0
    assert len(fastzdm.load_fit("fit").chain) == 8


def test_format_1_keeps_an_archives_cuts_sizes_and_models(service, tmp_path):
    service.sky.add(1, 1, 23.5, type="PSF", shape_r=0.0)
    file = run_with(tmp_path, ARCHIVE)
    new = read_run(file).images[0].candidates
    file.write_text(f"format = 1\n{file.read_text()}")
    run = read_run(file)
    (old,) = run.images
    assert len(old.candidates) == len(new) - 1
    assert (old.candidates.size[-1], new.size[-1]) == (2.0, 0.4)
    assert (old.z_outliers, run.settings["model"]["hosts"]) == (0.05, "luminosity")
