"""A run file for a burst table: the mapping that was found, and what is still needed."""

import re
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.errors import FastzdmWarning, InputError
from fastzdm.io.files.reading import Reading, public_name
from fastzdm.io.files.settings import inline_toml
from fastzdm.io.runs.migrations import FORMAT
from fastzdm.io.runs.run_files import STARTER
from fastzdm.io.surveys.columns import quantities as q
from fastzdm.io.surveys.columns.meanings import arranged
from fastzdm.io.surveys.columns.unused import guessed_columns
from fastzdm.io.surveys.defaults import questions_for_init
from fastzdm.io.surveys.keys import NO_TELESCOPE
from fastzdm.io.surveys.reader import SurveyBlock, read_survey_block
from fastzdm.io.surveys.telescopes import built_in_telescopes, read_burst_table
from fastzdm.io.surveys.zdm_headers import read_header
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.derived import glance
from fastzdm.io.tables.formats.journals import readme_of
from fastzdm.io.tables.reader import split_table_name
from fastzdm.io.tables.sky_positions import RA
from fastzdm.physics.radio.detection import WIDTH_PARAMETERS
from fastzdm.privacy import path_from, private

_TEMPLATES = STARTER / "from_table"
# It lets the table be tried before its own telescope is known, and cuts no burst.
_ANY_TELESCOPE = {"like": "craco", "snr_threshold": 1}
_CONDITIONAL = (
    "that of each DM given its host's redshift, which suits bursts from any mix of telescopes. To "
    "fit one survey's population too, drop `likelihood` and describe its telescope"
)
_NEEDS_TELESCOPE = (
    "a telescope: fill in [survey.telescope], or name a known one with --telescope craco or "
    "zdm:NAME (`fastzdm data --surveys` lists them)"
)


@dataclass(frozen=True)
class Answers:
    """To the questions that a table may raise. None is no answer."""

    telescopes: Sequence[str] = ()
    """One telescope, or NAME=TELESCOPE for names in the table's column of telescopes."""
    telescope_column: str | None = None
    repeaters: bool | None = None
    thresholds: str | None = None

    def keys(self) -> dict[str, Any]:
        """As [[survey]] has them."""
        pairs = [text.split("=", 1) for text in self.telescopes if "=" in text]
        if len(self.telescopes) > max(len(pairs), 1):
            remedy = "Give one telescope, or NAME=TELESCOPE for each name in the table."
            raise InputError("is given twice", field="--telescope", remedy=remedy)
        keys = {
            "telescope": self.telescopes[0] if self.telescopes and not pairs else None,
            "telescopes": dict(pairs) or None,
            "repeaters": self.repeaters,
            "thresholds": self.thresholds,
        }
        return {key: value for key, value in keys.items() if value is not None}


@dataclass(frozen=True)
class Draft:
    text: str
    remarks: dict[str, list[str]]
    """By title: what was read, guessed and warned of, and what the run still needs."""
    ready: bool
    links: dict[str, Path]
    """To be made beside the run file."""


def draft_run(source: str, folder: Path, answers: Answers) -> Draft:
    """`folder` is where the run file will be. Open questions are raised, all at once."""
    with warnings.catch_warnings(action="ignore"):
        table = read_burst_table(source, "the survey", Reading())
        has_telescope = bool(read_header(table)[0])
        try:
            table = arranged(table, {}, {})
            guesses = guessed_columns(table)
        except InputError:  # The trial meets it again, and tells of it.
            guesses = {}
        keys = answers.keys()
        conditional = not has_telescope and _is_list(table, guesses, keys)
    if conditional:
        keys = {"likelihood": "conditional", **keys}
        guesses = {key: name for key, name in guesses.items() if key not in ("SNR", "WIDTH")}
    columns = guesses | ({"found_by": answers.telescope_column} if answers.telescope_column else {})
    keys |= {"columns": columns} if columns else {}
    lacks_telescope = not (has_telescope or conditional or "telescope" in keys)
    stand_ins: dict[str, Any] = {"telescope": _ANY_TELESCOPE} if lacks_telescope else {}
    if not _has(table, guesses, q.DM_ISM) and _has(table, guesses, RA):
        stand_ins["dm_ism"] = 0  # It can be computed, which takes time.
    block = {"file": source, **keys, **stand_ins}
    with questions_for_init() as asked:
        found, cautions, needs, blocks = _trial(block)
    if asked:
        raise InputError("\n".join(asked))
    if blocks and blocks[0].settings.telescopes:
        keys["telescopes"] = blocks[0].settings.telescopes
    remarks = {
        "Likelihood": [_CONDITIONAL] * conditional,
        "Read": found,
        "Guessed from the headings, so check": [_guess(table, *pair) for pair in guesses.items()],
        "Warnings": cautions,
        "Still needed": [*needs, *[_NEEDS_TELESCOPE] * lacks_telescope],
    }
    links: dict[str, Path] = {}
    # A file that others lie beside, such as a beam or a ReadMe, cannot be read through a link.
    alone = not has_telescope and not readme_of(Path(source))
    keys = {"file": _from(folder, source, links if alone else None), **keys}
    if "telescope" in keys:
        keys["telescope"] = _from(folder, keys["telescope"])
    if "telescopes" in keys:
        keys["telescopes"] = {name: _from(folder, one) for name, one in keys["telescopes"].items()}
    # The run file names the table once, and as the user would not mind sharing it.
    remarks = {
        title: [entry.replace(source, Path(source).name) for entry in entries]
        for title, entries in remarks.items()
    }
    lines = [f"# {line}".rstrip() for line in remark_lines(remarks, 97)]
    lines += [f"format = {FORMAT}", "", "[[survey]]"]
    lines += [f"{key} = {inline_toml(value)}" for key, value in keys.items()]
    templates = ["survey", *["telescope"] * lacks_telescope, keys.get("likelihood", "full")]
    templates += [*["repeaters"] * bool(answers.repeaters and not conditional), "sampler"]
    lines += [(_TEMPLATES / f"{name}.toml").read_text(encoding="utf-8") for name in templates]
    text = "\n".join(lines)
    for name in _idle(blocks):
        text = text.replace(f"\n{name} = ", f"\n# {name} = ")
    return Draft(text, remarks, not remarks["Still needed"], links)


def _is_list(table: InputTable, guesses: dict[str, str], keys: dict[str, Any]) -> bool:
    """A table with redshifts is a list, unless it looks like all that one telescope found."""
    if "telescopes" in keys or keys.get("telescope") == NO_TELESCOPE:
        return True
    named = (name for alias in (*q.Z, *q.Z_PHOT) for name in table.matches(alias))
    headings = [guesses.get("Z"), table.chosen.get(q.Z), *named]
    hosted = np.zeros(len(table), bool)
    for name in filter(None, headings):
        hosted |= glance(table, name, len(table)) > 0
    is_survey = "telescope" in keys and _has(table, guesses, q.SNR) and not hosted.all()
    return bool(hosted.any()) and not is_survey


def _from(folder: Path, name: str, links: dict[str, Path] | None = None) -> str:
    """A file as the run file names it, with no absolute path or user's name. Other names stay.

    A far file is reached through a link beside the run file, which is added to `links`.
    """
    path, part = split_table_name(Path(name))
    if public_name(name) or name in built_in_telescopes() or not path.is_file():
        return name
    text = path_from(folder, path)
    # Such a path climbs to the top and down again, or names the user's folder outside their home.
    if links is not None and (str(path.resolve()) in f"/{text}" or private(text) != text):
        links[path.name], text = path.resolve(), path.name
    text = text if "." in text or "/" in text else f"./{text}"
    return text if part is None else f"{text}[{part}]"


def _idle(blocks: list[SurveyBlock]) -> list[str]:
    """Parameters of the templates that this table cannot measure."""
    bursts = [block.survey.bursts for block in blocks]
    idle = ["dm_halo"] if bursts and not any(np.isnan(b.dm_halo).any() for b in bursts) else []
    if any(block.survey.telescope and block.survey.telescope.efficiency for block in blocks):
        idle += WIDTH_PARAMETERS
    return idle


def remark_lines(remarks: dict[str, list[str]], width: int) -> list[str]:
    lines = []
    for title, entries in remarks.items():
        lines += [f"{title}:"] if entries else []
        for entry in "\n".join(entries).splitlines():
            printable = "".join(letter if letter.isprintable() else " " for letter in entry)
            # A line to paste stays whole.
            lines += textwrap.wrap(
                printable, 10_000 if "= {" in entry else width, initial_indent="  ",
                subsequent_indent="      ", break_long_words=False, break_on_hyphens=False,
            )  # fmt: skip
    return [*lines, ""]


def _has(table: InputTable, guesses: dict[str, str], quantity: tuple[str, ...]) -> bool:
    return quantity[0] in guesses or table.is_chosen(quantity) or any(map(table.matches, quantity))


def _guess(table: InputTable, quantity: str, heading: str) -> str:
    others = [name for name in table.lookalikes(table.quantity(quantity)) if name != heading]
    return f"{quantity} is {heading}" + (f", not {' or '.join(others[:4])}" if others else "")


def _trial(block: dict[str, Any]) -> tuple[list[str], list[str], list[str], list[SurveyBlock]]:
    """What reading the survey notes, warns of and stops at, and what it gives."""
    reading, errors, blocks = Reading(), [], []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            blocks = read_survey_block(block | {"name": "it"}, reading, "[[survey]]")
            reading.notes.insert(0, f"{sum(len(b.survey.bursts) for b in blocks):,} bursts")
        except InputError as error:
            errors.append(str(error))
    cautions = [str(each.message) for each in caught if each.category is FastzdmWarning]
    return [re.sub(r"^it(-.*?)?: ", "", note) for note in reading.notes], cautions, errors, blocks
