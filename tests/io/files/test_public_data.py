"""Public data, against a made-up manifest and a server on loopback."""

import hashlib
import http.server
import os
import re
import socket
import threading
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import fastzdm
from fastzdm import FastzdmWarning
from fastzdm.api import read_run
from fastzdm.cli.app import run
from fastzdm.io.files import connection, public_data
from fastzdm.io.files.opening import read_text
from fastzdm.io.files.public_data import PublicFile
from fastzdm.io.runs.provenance import changed_files, describe
from tests.io.samples import refusal

CONTENT = {"d/one.txt": b"one" * 100, "d/two.txt": b"two" * 100}


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.server.asked.append(self.path)
        self.server.clients.add(self.client_address)
        content = CONTENT[self.path.removeprefix("/owner/repo/abc/")]
        fault = self.server.faults.pop(0) if self.server.faults else None
        self.send_response(fault if isinstance(fault, int) else 200)
        self.send_header("Content-Length", str(10 if fault == "short file" else len(content)))
        self.end_headers()
        self.wfile.write(content[:10] if isinstance(fault, str) else content)
        self.close_connection = fault == "broken off"

    def log_message(self, *_):
        pass


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """No local data, and a loopback port on which nobody listens."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(public_data, "SERVER", f"http://127.0.0.1:{closed.getsockname()[1]}")
        public_data._connection.cache_clear()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("FASTZDM_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("FASTZDM_DATA", str(tmp_path / "own"))
        yield


@pytest.fixture
def server(offline, monkeypatch):
    files = [
        PublicFile("pkg", "owner/repo", "abc", path, hashlib.sha256(content).hexdigest())
        for path, content in CONTENT.items()
    ]
    monkeypatch.setattr(public_data, "manifest", lambda: {file.name: file for file in files})
    monkeypatch.setattr(connection, "FIRST_PAUSE", 0.0)
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        served.asked, served.clients, served.faults = [], set(), []
        monkeypatch.setattr(public_data, "SERVER", f"http://127.0.0.1:{served.server_port}")
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


def place(root, path, content):
    file = root / "pkg" / path
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content)
    return file


def test_data_command_downloads_once(server, tmp_path, capsys):
    assert not all(map(public_data.find, public_data.manifest()))
    assert run(["data"]) == run(["data"]) == 0
    assert (
        f"2 of 2 public files verified in {tmp_path / 'cache' / 'data'}" in capsys.readouterr().out
    )
    assert len(server.asked) == 2
    assert public_data.locate("pkg/d/one.txt").read_bytes() == CONTENT["d/one.txt"]


def test_a_large_file_waits_for_its_first_use_and_is_credited(server, monkeypatch, capsys):
    monkeypatch.setattr(public_data, "ON_DEMAND", {"pkg": 3_000_000})
    monkeypatch.setattr(public_data, "CREDITS", {"pkg": "its authors; MIT"})
    assert fastzdm.public_files() == [] == server.asked
    assert public_data.locate("pkg/d/one.txt").read_bytes() == CONTENT["d/one.txt"]
    assert "Downloading 3 MB, once: its authors; MIT" in capsys.readouterr().err


def test_own_folder_comes_first(server, tmp_path):
    own = place(tmp_path / "own", "d/one.txt", CONTENT["d/one.txt"])
    assert (public_data.locate("pkg/d/one.txt"), server.asked) == (own, [])


@pytest.mark.parametrize("root", ["own", "cache/data"])
def test_truncated_local_file_is_not_used(server, tmp_path, root):
    place(tmp_path / root, "d/one.txt", b"one")
    with pytest.warns(FastzdmWarning, match="cut short"):
        assert public_data.locate("pkg/d/one.txt").read_bytes() == CONTENT["d/one.txt"]


def test_an_edited_copy_in_the_cache_is_not_replaced(server):
    edited = place(public_data.download_folder(), "d/one.txt", b"mine")
    with pytest.warns(FastzdmWarning, match="not the pinned version"):
        assert "is left as it is" in refusal(public_data.locate, "pkg/d/one.txt")
    assert edited.read_bytes() == b"mine"


def test_folder_holds_only_the_pinned_files(server, tmp_path):
    for path, content in (CONTENT | {"d/newer.txt": b"3"}).items():
        place(tmp_path / "own", path, content)
    assert sorted(p.name for p in public_data.locate("pkg/d").iterdir()) == ["one.txt", "two.txt"]
    assert server.asked == []


@pytest.mark.parametrize(
    ("fault", "tries", "reason", "advice"),
    [
        ("short file", 5, "cut short", "By hand: save"),
        ("broken off", 5, "cut short", "By hand: save"),
        (404, 1, "answered 404", "no longer has this version"),
        (429, 5, "too many requests", "run the command again"),
    ],
)
def test_bad_download_leaves_nothing(server, tmp_path, fault, tries, reason, advice):
    server.faults = [fault] * 10
    said = refusal(public_data.locate, "pkg/d")
    assert reason in said
    assert advice in said
    assert len(server.asked) == tries
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_downloads_outlast_refusals_on_one_connection(server):
    server.faults = [429, 503, "short file", None, 429]
    for path, content in CONTENT.items():
        assert public_data.locate(f"pkg/{path}").read_bytes() == content
    assert len(server.clients) == 1


@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o644), (0o007, 0o660)])
def test_downloads_follow_the_umask(server, umask, mode):
    before = os.umask(umask)
    try:
        assert public_data.locate("pkg/d/one.txt").stat().st_mode & 0o777 == mode
    finally:
        os.umask(before)


def test_a_file_that_may_not_be_read_is_not_called_damaged(server, tmp_path, monkeypatch):
    closed, opening = place(tmp_path / "own", "d/one.txt", CONTENT["d/one.txt"]), Path.open

    def guarded(path, *arguments, **keys):
        if path == closed:
            raise PermissionError
        return opening(path, *arguments, **keys)

    monkeypatch.setattr(Path, "open", guarded)
    with pytest.warns(FastzdmWarning, match="no permission .* `chmod -R a") as caught:
        public_data.locate("pkg/d/one.txt")
    assert len(caught) == 1


@pytest.mark.public_data
def test_data_command_for_a_run_asks_only_for_its_files(capsys):
    assert run(["data", "craft-ics"]) == 0
    needed = int(capsys.readouterr().out.split()[0])
    assert 70 < needed < 90


def test_unwritable_cache(server, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert "FASTZDM_CACHE chooses another" in refusal(public_data.locate, "pkg/d/one.txt")


def test_no_network_is_one_message(offline, tmp_path, capsys):
    assert run(["loglike", "craft-ics"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "CRAFT_ICS_892.ecsv and 71 more public files: no connection" in line
    assert "fastzdm data" in line
    assert str(tmp_path / "cache" / "data") in line


def test_listing_needs_no_network(offline, capsys):
    assert run(["data", "--list"]) == run(["data", "--surveys"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.startswith("missing ") for line in lines) == len(public_data.manifest())
    assert any(line.startswith("zdm:DSA ") and "DSA-110" in line for line in lines)


CRAFT = "zdm/zdm/data/Surveys/CRAFT_ICS_892.ecsv"


@pytest.mark.public_data
@pytest.mark.filterwarnings("error:not used", "ignore:CRAFT_ICS_892", "ignore:the run has")
@pytest.mark.parametrize("document", [{"format": 1}, {"format": 2}])
@pytest.mark.parametrize("known_faults", [True, False])
def test_both_copies_of_a_survey_give_one_run(tmp_path, monkeypatch, document, known_faults):
    file, branch = public_data.manifest()[CRAFT], read_text(public_data.locate(CRAFT)).encode()
    main = re.sub(rb"(?m)^(20200627|20210807|20210809|20231006)[A-D]", rb"\1", branch)
    sums = [hashlib.sha256(content).hexdigest() for content in (main, branch)]
    assert sums == [file.published_sha256, file.sha256]
    folders, runs = public_data.search_folders(), []
    monkeypatch.setattr(public_data, "search_folders", lambda: [tmp_path, *folders])
    (tmp_path / CRAFT).parent.mkdir(parents=True)
    for content in (main, branch):
        (tmp_path / CRAFT).write_bytes(content)
        assert public_data.locate(CRAFT) == tmp_path / CRAFT
        survey = {"file": "zdm:CRAFT_ICS_892", "known_faults": known_faults}
        runs.append(read_run(document | {"survey": [survey]}))
    assert "20210807D" in runs[0].surveys[0].bursts.name
    first, second = (describe(one, one.sampler) for one in runs)
    assert (first.checksums, first.content) == (second.checksums, second.content)
    assert changed_files(replace(first, checksums={"survey": sums[0]}), second) == []
