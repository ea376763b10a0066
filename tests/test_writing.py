"""No command loses a file: the user's own, an input, or its old output when it fails."""

import inspect
import json
import os
import shutil
import stat
from pathlib import Path

import pytest

import fastzdm
from fastzdm import InputError
from fastzdm.cli.app import COMMANDS, build_app
from fastzdm.writing import Output, together, write_files
from tests.io.archives.services import service
from tests.project import READERS, WRITERS, command, contents, full_disk, hurry, make_project

__all__ = ["service"]

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
RELEASE = Path(__file__).parent / "data" / "release-2"
# Named as ours are, or nearly.
OWN = (
    "notes.txt", ".lock", "chain.h5.part", "figures/corner.pdf", "figures/macquart.svg",
    "checkpoints/1.h5", "checkpoints/000000777.h5", "checkpoints/model.part", "maps/mine.fits",
    "candidates/FRB1_PATH.csv", "scan.checkpoint/notes.txt",
)  # fmt: skip


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    with pytest.MonkeyPatch.context() as patch:
        hurry(patch)
        patch.chdir(folder)
        make_project(folder)
    return folder


@pytest.fixture
def project(made, tmp_path, monkeypatch):
    hurry(monkeypatch)
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "project"))


def place(folder, *names):
    for name in names:
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text("mine")


def edit(path):
    Path(path).write_bytes(Path(path).read_bytes() + b"\n# mine\n")
    return Path(path).read_bytes()


def refused(line, capsys):
    """What the command says. It has to fail, to change nothing, and to give no result."""
    before = contents()
    capsys.readouterr()
    assert command(line) == 2
    assert contents() == before
    out, err = capsys.readouterr()
    assert "error" in json.loads(out) if "--json" in line else not out
    return err


def test_every_command_has_a_case():
    assert {line.split()[0] for line in WRITERS} | set(READERS) == set(COMMANDS)
    for name in READERS:
        options = inspect.signature(build_app()[name].default_command)
        assert not {"out", "plot", "force"} & set(options.parameters)


@pytest.mark.parametrize("line", WRITERS)
def test_a_command_loses_nothing(line, project, service, capsys):
    place("out", *OWN)
    before, umask = contents(), os.umask(0o027)
    try:
        assert command(line) == 0
    finally:
        os.umask(umask)
    written = [path for path, content in contents().items() if content and path not in before]
    assert {stat.S_IMODE(path.stat().st_mode) for path in written} == {0o640}
    written = sorted((p for p in written if p.name[0] != "."), key=lambda p: p.stat().st_size)

    # A fit is saved before its report is drawn, so for it the disk fills sooner.
    largest = Path("out/chain.h5") if line.startswith("fit") else written[-1]
    for size in (0, largest.stat().st_size // 2):
        with full_disk(size):
            assert "cannot be written" in refused(f"{line} --force", capsys)

    for path in written:
        edit(path)
    said = refused(line, capsys)
    assert "--force" in said and all(str(path) in said for path in written)

    if WRITERS[line]:
        for path, link in ((written[-1], Path.symlink_to), (written[0], Path.hardlink_to)):
            aside = path.rename("aside")
            link(path, Path(WRITERS[line]).absolute())
            assert f"{path}: is an input" in refused(f"{line} --force", capsys)
            aside.replace(path)

    assert command(f"{line} --force") == 0
    after = contents()
    assert after.items() >= before.items()
    assert not any(after[path].endswith(b"# mine\n") for path in written)


@pytest.mark.parametrize(
    "line",
    [
        "export one --format arviz --out one/../one/chain.h5",
        "hosts run.toml --out example_candidates.csv",
        "simulate run.toml --out .",
    ],
)
def test_an_input_is_not_an_output_under_its_own_name(line, project, capsys):
    assert "is an input" in refused(f"{line} --force", capsys)


def test_nor_is_it_in_python(project):
    like, result = fastzdm.load("run.toml"), fastzdm.load_fit("one")
    sample = fastzdm.simulate("run.toml", bursts=5)
    Path("out").mkdir()
    Path("out/hosts.ecsv").symlink_to("../example_bursts.csv")
    before = contents()
    for write in (
        lambda: sample.write(".", force=True),
        lambda: fastzdm.fit(like, "out", steps=3, force=True),
        lambda: fastzdm.scan(like, {"H0": [60, 70]}, out="beam.csv", force=True),
        lambda: fastzdm.write_report(like, result, "out", force=True),
        lambda: fastzdm.export_chain(result, "one/chain.h5", "arviz", force=True),
    ):
        with pytest.raises(InputError, match="is an input"):
            write()
    assert contents() == before
    # What an earlier call read is no input of a later one.
    assert (
        fastzdm.simulate(bursts=5).write(".", force=True).read_bytes() != before[Path("run.toml")]
    )


def test_nothing_of_an_old_output_is_left_beside_the_new(project):
    assert command("simulate --bursts 5 --zdm-layout --out out") == 0
    place("out", "candidates/mine.csv")
    assert command("simulate --bursts 5 --no-images --out out --force") == 0
    assert [p for p in Path("out").rglob("*") if "survey" not in p.name and p.name[0] != "."] == [
        p for p in Path("out").rglob("*") if p.stem in ("run", "truth", "candidates", "mine")
    ]
    assert command("report one --format pdf --force") == 0
    assert {path.suffix for path in Path("one/figures").iterdir()} == {".pdf"}
    fastzdm.fit(fastzdm.load("run.toml"), "one", steps=3, force=True)
    assert sorted(path.name for path in Path("one").glob("[!.]*")) == ["chain.h5", "summary.json"]


def test_a_failed_report_leaves_the_old_one(project, capsys):
    assert "mistyped.toml" in refused("report one --run mistyped.toml --force", capsys)
    edit("example_candidates.csv")
    Path("example_bursts.csv").unlink()
    assert "example_bursts.csv" in refused("report one --force", capsys)


def test_a_replaced_fit_stays_until_the_new_one_has_its_report(project, monkeypatch, capsys):
    def files(folder):
        found = {path.relative_to(folder): held for path, held in contents(folder).items()}
        return {path: held for path, held in found.items() if not path.name.startswith(".")}

    old, again = files("one"), "fit run.toml --out one --steps 12"
    assert command(f"{again} --force --max-time 0") == 75
    assert command("report one") == 0
    with monkeypatch.context() as patch:
        patch.setattr("fastzdm.report.page.writer.chain_figures", lambda *_: 1 / 0)
        for how in ("--resume", "--force"):
            assert command(f"{again} {how}") == 1
            assert "is in one/replaced-fit" in capsys.readouterr().err
            assert files("one/replaced-fit") == old
    assert len(fastzdm.load_fit("one").chain) == 12
    shutil.copytree("one", "other")
    assert command("report one") == 0
    assert not Path("one/replaced-fit").exists()
    place("other/replaced-fit", "notes.txt")
    assert command("fit run.toml --out other --steps 12 --force") == 0
    assert files("other/replaced-fit") == {Path("notes.txt"): b"mine"}


def test_a_second_demo_replaces_the_first_unless_that_was_edited(project, capsys):
    for _ in range(2):
        assert command("demo --bursts 5") == 0
    edit("fastzdm-demo/run.toml")
    said = refused("demo --bursts 5", capsys)
    assert "run.toml (changed since it was written)" in said and "chain.h5\n" in said
    assert "one/chain.h5" in refused("demo --bursts 5 --out one", capsys)


def test_resuming_gives_up_an_edited_file_only_with_force(project, capsys):
    resume = "fit run.toml --out one --steps 15 --resume"
    place("one", "figures/corner.pdf")
    edited = edit("one/references.bib")
    said = refused(resume, capsys)
    assert "references.bib (changed" in said and "report.html" in said and "pdf" not in said
    assert command(f"{resume} --force") == 0
    assert len(fastzdm.load_fit("one").chain) == 15
    assert Path("one/references.bib").read_bytes() != edited
    assert Path("one/figures/corner.pdf").read_text() == "mine"


def test_a_folder_of_an_earlier_release_resumes_and_loses_nothing(tmp_path, monkeypatch, capsys):
    hurry(monkeypatch)
    monkeypatch.chdir(shutil.copytree(RELEASE / "starter", tmp_path / "starter"))
    place("fit", "figures/corner.pdf")
    page, references = edit("fit/report.html"), edit("fit/references.bib")
    steps, corner = len(fastzdm.load_fit("fit").chain), Path("fit/figures/corner.png").read_bytes()
    assert command(f"fit run.toml --out fit --resume --steps {steps + 3} --no-until-converged") == 0
    assert "not renewed, being yours or edited: fit/references.bib." in capsys.readouterr().err
    assert Path("fit/references.bib").read_bytes() == references
    assert Path("fit/figures/corner.pdf").read_text() == "mine"
    assert Path(f"fit/earlier-{steps}-steps/report.html").read_bytes() == page
    assert Path("fit/report.html").read_bytes() != page
    assert Path("fit/figures/corner.png").read_bytes() != corner


def test_a_resumed_scan_replaces_only_what_its_start_was_allowed_to(project, capsys):
    scan = "scan run.toml H0=60:80:101 log_F=-1:0:21 --out scan.csv --no-profile"
    place(".", "scan.csv")
    assert command(f"{scan} --force --max-time 0") == 75
    place(".", "scan.png")
    assert "scan.png" in refused(f"{scan} --resume", capsys)
    Path("scan.png").unlink()
    assert command(f"{scan} --resume") == 0
    assert Path("scan.csv").read_text() != "mine"


def test_ctrl_c_leaves_the_old_output_or_the_new(tmp_path, monkeypatch):
    def write(text):
        with together():
            write_files({tmp_path / "a": text}, force=True)
            with Output(tmp_path / "deep" / "down", force=True).writing() as stage:
                (stage / "b").write_text(text)
                if text == "unfinished":
                    raise KeyboardInterrupt

    place(tmp_path, "a")
    with pytest.raises(KeyboardInterrupt):
        write("unfinished")
    assert contents(tmp_path) == {tmp_path / "a": b"mine"}

    def rename_then_stop(path, target):
        monkeypatch.undo()
        path.replace(target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", rename_then_stop)
    with pytest.raises(KeyboardInterrupt):
        write("new")
    assert [content for content in contents(tmp_path).values() if content] == [b"new"] * 2


def test_a_link_is_replaced_and_not_followed_and_a_pipe_is_refused(tmp_path):
    place(tmp_path, "mine")
    (tmp_path / "link").symlink_to("mine")
    write_files({tmp_path / "link": "new"}, force=True)
    assert contents(tmp_path) == {tmp_path / "mine": b"mine", tmp_path / "link": b"new"}
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        write_files({tmp_path / "pipe": "new"}, force=True)
