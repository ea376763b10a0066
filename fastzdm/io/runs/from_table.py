"""A run file for a burst table: the mapping that was found, and what is still needed."""

import shlex
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.errors import InputError
from fastzdm.io.files.reading import Reading, public_name
from fastzdm.io.files.settings import checked, inline_toml
from fastzdm.io.runs.migrations import FORMAT
from fastzdm.io.runs.run_files import STARTER
from fastzdm.io.surveys.bursts import bind_bursts, guessed_columns
from fastzdm.io.surveys.defaults import QUESTION
from fastzdm.io.surveys.keys import NO_TELESCOPE, SurveySettings
from fastzdm.io.surveys.reader import SurveyBlock, read_survey_block
from fastzdm.io.surveys.telescopes import built_in_telescopes, read_burst_table, read_header
from fastzdm.io.tables import findings
from fastzdm.io.tables.binding import bind
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.findings import MISSING, Finding, TableError
from fastzdm.io.tables.formats.journals import readme_of
from fastzdm.io.tables.quantities import BURSTS
from fastzdm.io.tables.reader import split_table_name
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
    columns: Mapping[str, Any] | None = None
    where: Mapping[str, Any] | None = None

    def keys(self) -> dict[str, Any]:
        """As [[survey]] has them."""
        pairs = [text.split("=", 1) for text in self.telescopes if "=" in text]
        if len(self.telescopes) > max(len(pairs), 1):
            remedy = "Give one telescope, or NAME=TELESCOPE for each name in the table."
            raise InputError("is given twice", field="--telescope", remedy=remedy)
        found_by = {"found_by": self.telescope_column} if self.telescope_column else {}
        keys = {
            "telescope": self.telescopes[0] if self.telescopes and not pairs else None,
            "telescopes": dict(pairs) or None,
            "repeaters": self.repeaters,
            "thresholds": self.thresholds,
            "columns": {**(self.columns or {}), **found_by} or None,
            "where": self.where,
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
    """`folder` is where the run file will be. What a flag can settle is raised."""
    keys = answers.keys()
    stated = checked(
        SurveySettings, {k: keys[k] for k in ("columns", "where") if k in keys}, "", ""
    )
    with findings.recorded():
        whole = read_burst_table(source, "the survey", Reading())
        has_telescope = bool(read_header(whole)[0])
        try:
            table = bind_bursts(whole, stated.columns, stated.where)
        except InputError:  # The trial meets it again, and advises on it.
            table = bind(whole, BURSTS.only())
        guesses = guessed_columns(table) if table.schema is BURSTS else {}
        conditional = not has_telescope and _is_list(table, guesses, keys)
    if conditional:
        keys = {"likelihood": "conditional", **keys}
        guesses = {key: name for key, name in guesses.items() if key not in ("SNR", "WIDTH")}
    lacks_telescope = not (has_telescope or conditional or "telescope" in keys)
    stand_ins: dict[str, Any] = {"telescope": _ANY_TELESCOPE} if lacks_telescope else {}
    if not _has(table, guesses, "DMG") and _has(table, guesses, "ra"):
        stand_ins["dm_ism"] = 0  # It can be computed, which takes time.
    while True:
        columns = {"columns": guesses | stated.columns} if guesses else {}
        read, found, blocks = _trial({"file": source, **keys, **columns, **stand_ins})
        # A guess is advice, and is kept only if it brings no fault.
        faulty = {one.column for one in found if one.check not in ("", MISSING) and not one.row}
        if not faulty & set(guesses.values()):
            break
        guesses = {key: name for key, name in guesses.items() if name not in faulty}
    keys |= columns
    errors = [finding for finding in found if finding.level != "warning"]
    if any(map(_needs_a_flag, errors)):
        asked = [Finding("error", f"it needs {_NEEDS_TELESCOPE}", source)] * lacks_telescope
        raise TableError(*errors, *asked)
    if blocks and blocks[0].settings.telescopes:
        keys["telescopes"] = blocks[0].settings.telescopes
    cautions = [finding for finding in found if finding.level == "warning"]

    def remarks(as_flags: bool) -> dict[str, list[str]]:
        told = [[str(replace(f, as_flags=as_flags)) for f in part] for part in (cautions, errors)]
        guessed = [_guess(table, *pair, as_flags) for pair in guesses.items()]
        is_advised = any(one.advice for one in cautions) or any("--" in one for one in guessed)
        titled = {
            "Likelihood": [_CONDITIONAL] * conditional,
            "Read": read,
            "Guessed from the headings, so check": guessed,
            "Warnings": told[0],
            "Still needed": [*told[1], *[_NEEDS_TELESCOPE] * lacks_telescope],
            "To add such a flag": ["run this again with it, and --force"]
            * (as_flags and is_advised),
        }
        # The run file names the table once, and as the user would not mind sharing it.
        name = Path(source).name
        return {
            title: [one.replace(source, name) for one in said] for title, said in titled.items()
        }

    links: dict[str, Path] = {}
    # A file that others lie beside, such as a beam or a ReadMe, cannot be read through a link.
    alone = not has_telescope and not readme_of(Path(source))
    keys = {"file": _from(folder, source, links if alone else None), **keys}
    if "telescope" in keys:
        keys["telescope"] = _from(folder, keys["telescope"])
    if "telescopes" in keys:
        keys["telescopes"] = {name: _from(folder, one) for name, one in keys["telescopes"].items()}
    lines = [f"# {line}".rstrip() for line in remark_lines(remarks(as_flags=False), 97)]
    lines += [f"format = {FORMAT}", "", "[[survey]]"]
    lines += [f"{key} = {inline_toml(value)}" for key, value in keys.items()]
    templates = ["survey", *["telescope"] * lacks_telescope, keys.get("likelihood", "full")]
    templates += [*["repeaters"] * bool(answers.repeaters and not conditional), "sampler"]
    lines += [(_TEMPLATES / f"{name}.toml").read_text(encoding="utf-8") for name in templates]
    text = "\n".join(lines)
    for name in _idle(blocks):
        text = text.replace(f"\n{name} = ", f"\n# {name} = ")
    return Draft(text, remarks(as_flags=True), not (errors or lacks_telescope), links)


def _needs_a_flag(error: Finding) -> bool:
    """A run file written without it would only have to be written again."""
    has_flag = any(advice.flags.startswith("--") for advice in error.advice)
    return (
        has_flag or error.check.startswith(QUESTION) or (error.check == MISSING and not error.row)
    )


def _is_list(table: BoundTable, guesses: dict[str, str], keys: dict[str, Any]) -> bool:
    """A table with redshifts is a list, unless it looks like all that one telescope found."""
    if "telescopes" in keys or keys.get("telescope") == NO_TELESCOPE:
        return True
    bound = filter(None, map(table.binding.get, ("Z", "z_phot")))
    headings = [guesses.get("Z"), *(one.heading for one in bound)]
    hosted = np.zeros(len(table), bool)
    for name in filter(None, headings):
        hosted |= table.sample(name, None) > 0
    is_survey = "telescope" in keys and _has(table, guesses, "SNR") and not hosted.all()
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
            is_pasted = "= {" in entry or " --" in entry
            lines += textwrap.wrap(
                printable, 10_000 if is_pasted else width, initial_indent="  ",
                subsequent_indent="      ", break_long_words=False, break_on_hyphens=False,
            )  # fmt: skip
    return [*lines, ""]


def _has(table: BoundTable, guesses: dict[str, str], quantity: str) -> bool:
    return quantity in guesses or bool(table.binding.get(quantity))


def _guess(table: BoundTable, quantity: str, heading: str, as_flags: bool) -> str:
    others = [name for name in table.offers(quantity) if name != heading][:4]
    text = f"{quantity} is {heading}" + (f", not {' or '.join(others)}" if others else "")
    flag = f"--columns {shlex.quote(f'{quantity}={others[0]}')}" if others and as_flags else ""
    return f"{text}; if it is {others[0]}, add {flag}" if flag else text


def _trial(block: dict[str, Any]) -> tuple[list[str], list[Finding], list[SurveyBlock]]:
    """What reading the survey notes and finds, and what it gives."""
    reading, errors, blocks = Reading(), [], []
    with findings.advice_as_flags(), findings.recorded() as cautions:
        try:
            blocks = read_survey_block(block | {"name": "it"}, reading, "[[survey]]")
            reading.notes.insert(0, f"{sum(len(b.survey.bursts) for b in blocks):,} bursts")
        except InputError as error:
            errors = findings.findings_in(error)
    return (
        [note if isinstance(note, str) else note.text for note in reading.notes],
        cautions + errors,
        blocks,
    )
