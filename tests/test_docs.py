"""The examples and links in the README and docs/."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from docs.site.key_tables import stale_pages
from fastzdm.cli.app import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PUBLIC = re.compile(r'load\("craft-ics"\)$|"zdm:|"public:|"loudas25"|"marnoch23"', re.MULTILINE)


def blocks(page, language):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [code for excused, kind, code in found if kind == language and not excused]


def pages_with(language):
    for page in PAGES:
        if code := re.sub(r" +# .*", "", "".join(blocks(page, language))):
            needs_data = language == "python" and PUBLIC.search(code)
            yield pytest.param(
                page, id=page.name, marks=[pytest.mark.public_data] * bool(needs_data)
            )


@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
@pytest.mark.parametrize("page", list(pages_with("python")))
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for code in blocks(page, "python"):
        assert not re.search(r"(from|import) fastzdm\.", code), "submodules are private"
        exec(compile(code, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", list(pages_with("toml")))
def test_toml_examples_hold_known_tables(page):
    for code in blocks(page, "toml"):
        assert set(tomllib.loads(code)) <= {
            "format",
            "survey",
            "images",
            "model",
            "parameters",
            "sampler",
        }


@pytest.mark.parametrize("page", list(pages_with("sh")))
def test_commands_take_the_flags_shown(page):
    app = build_app()
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if "fastzdm" in words and words[0] not in ("cd", "git"):
            arguments = words[words.index("fastzdm") + 1 :]
            ends = [k for k, word in enumerate(arguments) if word in ("|", ">", "&&")]
            command, *_ = app.parse_args(arguments[: min(ends, default=None)], exit_on_error=False)
            assert command.__name__ == arguments[0] or "--help" in arguments


def anchors(page):
    headings = re.findall(
        r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE
    )
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)[) ]", text):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:] if page.name != "index.md"]
    assert [path for path in paths if path not in readme] == []


def test_generated_tables_are_current():
    assert not stale_pages().keys(), "run python docs/site/key_tables.py"
