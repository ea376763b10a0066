"""Run the commands of the README and the manual as a reader would, and renew what the pages show.

    python docs/site/tutorials.py [PAGE...]

- A block after "Save this as `FILE`:" is written to that file.
- A block of commands is run, unless a comment just above it says why not.
- An `output` block holds what the commands above it print. A paragraph of it that the page cuts
  short with " ..." stays so, for as long as it begins in the same way.
- A figure's title is the file that the commands make.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

from fastzdm.cli.app import run
from fastzdm.io.surveys.galactic_dm import exact

DOCS = Path(__file__).resolve().parents[1]
PAGES = [
    DOCS.parent / "README.md",
    *sorted((DOCS / "tutorials").glob("*.md")),
    *(DOCS / f"{name}.md" for name in ("hosts", "fitting", "reading-a-fit", "simulating")),
]
BLOCK = re.compile(
    r"(?:Save\s\w+\sas\s`(?P<file>\S+)`:\n\n)?(?P<excused><!-- [^\n]* -->\n)?"
    r"^```(?P<kind>\w+)\n(?P<code>.*?)^```",
    re.MULTILINE | re.DOTALL,
)
FIGURE = re.compile(r'\]\((\S+) "(\S+)"\)')


def abridged(printed, shown):
    """What was printed, with the paragraphs cut short that are so in the text shown."""
    openings = re.findall(r"^(.+) \.\.\.$", shown, re.MULTILINE)
    return "\n\n".join(
        next((f"{words} ..." for words in openings if paragraph.startswith(words)), paragraph)
        for paragraph in printed.strip("\n").split("\n\n")
    )


def follow(page):
    """Run the page's commands in the current folder, and give its text with their output."""
    printed = io.StringIO()

    def step(block):
        if block["file"]:
            Path(block["file"]).write_text(block["code"], "utf-8")
        elif block["kind"] == "output":
            return f"```output\n{abridged(printed.getvalue(), block['code'])}\n```"
        elif block["kind"] == "sh" and not block["excused"]:
            printed.seek(printed.truncate(0))
            for line in block["code"].replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                with contextlib.redirect_stdout(printed):
                    if program != "fastzdm" or run(arguments):
                        raise RuntimeError(f"{page.name}: this failed: {line}")
        return block[0]

    # The pages must work without the ne2025 extra, which a developer has and a reader may not.
    with mock.patch.object(exact, "remembered", side_effect=ImportError):
        return BLOCK.sub(step, page.read_text("utf-8"))


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(text := follow(page), "utf-8")
            for figure, made in FIGURE.findall(text):
                shutil.copy(made, page.parent / figure)
