"""What a table says about its redshifts: which are photometric, and which are unsound."""

import re

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.errors import some_of, warn
from fastzdm.io.tables import checks, findings
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.columns import cells_matching, shown
from fastzdm.io.tables.notation.cells import holds_only_digits
from fastzdm.io.tables.quantities import pattern, words

QUALITIES = ("NQ", "ZWARN", "z_ok")
FLAGS = ("z_type", *QUALITIES)
# As words, as letters, and as NED's codes of three letters.
_PHOTOMETRIC = r"phot|^\s*(p[a-z]{0,2}|zph)\s*$"
_SPECTROSCOPIC = r"spec|^\s*(s[a-z]{0,2}|zsp)\s*$"
_PHOTOMETRIC_CELL = r"\d[\s$^{(]*(\\rm |\\mathrm\{)?(p|ph|phot)\W*$"
_MARKED_CELL = r"[*†‡~≈?]|sim|\^\{?\\?[a-z(]|tablenote|\d ?[a-d:]\s*$"
_PHOTOMETRIC_REMARK = r"photo?[-_ ]?z|z[-_ ]?phot|photometric (z|red)|^\W*phot(o|ometric)?\W*$"


def without_unsound(table: BoundTable, z: Floats) -> Floats:
    """NaN where a quality flag says that the spectrum gave no redshift to trust."""
    for quality in QUALITIES:
        declared, name = table.schema[quality], table.find(quality)
        if not name or (declared.kind == "flag" and not checks.is_yes_or_no(table, name)):
            continue
        table.used.add(name)
        grades = table.flags(name, True) if declared.kind == "flag" else table.sample(name, None)
        low, high = declared.sound
        if (unsound := ((grades < low) | (grades > high)) & (z > 0)).any():
            rows = some_of(table.rows[unsound], 6)
            table.note(text := f"left out the redshifts that {name} marks as unsound: rows {rows}")
            warn(f"{table.source}: {text}")
            z = np.where(unsound, np.nan, z)
    return z


def redshift_kinds(table: BoundTable, name: str | None, known: Flags) -> tuple[Flags, Flags]:
    """The `known` rows that a flag or their cell calls spectroscopic, and photometric."""
    spec = np.zeros(len(table), bool)
    phot = _in_text(table, name, _PHOTOMETRIC_CELL) if name else spec
    if (flag := table.find("z_type")) is None:
        return spec, known & phot
    table.used.add(flag)
    if pattern("<asks_kind>").fullmatch(flag) and checks.is_yes_or_no(table, flag):
        means_spec = "spec" in words(flag)
        spec = table.flags(flag, default=means_spec) == means_spec
        table.note(f"{flag} tells the photometric redshifts from the spectroscopic")
        return known & spec & ~phot, known & (phot | ~spec)
    spec = cells_matching(table, flag, _SPECTROSCOPIC)
    phot = phot | cells_matching(table, flag, _PHOTOMETRIC)
    marks = table.text(flag)
    if (unclear := known & ~spec & ~phot & (marks != "")).any():
        cause = (
            f"{flag} is not used where it is neither spec nor phot: "
            f"{some_of(np.unique(marks[unclear]), 4)}. Those redshifts are taken as sound"
        )
        undone = {"z_type": False} if table.is_stated("z_type") else {}
        fitting = [q for q in QUALITIES if checks.admits(table, flag, table.schema[q])]
        advice = [table.advice(table.schema[q].offer, undone | {q: flag}) for q in fitting]
        advice.append(table.advice("if they all are", undone or {flag: False}))
        findings.report(
            table.finding("warning", "redshift_kinds", cause, ["z_type"], advice=advice)
        )
    return known & spec & ~phot, known & phot


def report_doubtful(table: BoundTable, quantity: str, exact: Flags) -> None:
    """Of the rows that count as `exact`, those of which the table hints that they are not."""
    if (name := table.find(quantity)) is None or not exact.any():
        return
    hints: dict[str, tuple[Flags, dict[str, object]]] = {}
    hints["a sign in its cell"] = _in_text(table, name, _MARKED_CELL), {}
    for other in table.unread_names():
        if any("pho" in block.lower() for block in table.peek(other).blocks):
            hints[other] = cells_matching(table, other, _PHOTOMETRIC_REMARK), {other: False}
    described = table.peek(name).description
    if re.search("photo", described, re.IGNORECASE) and not table.is_stated(quantity):
        hints[f"the description {shown(described)}"] = exact, {quantity: name}
    for hint, (marked, columns) in hints.items():
        if (rows := marked & exact).any():
            cause = (
                f"{hint} marks the redshift in row {some_of(table.rows[rows], 4)}, which counts "
                "as secure and spectroscopic unless it has an error"
            )
            advice = [table.advice("if that is right", columns)] if columns else []
            findings.report(table.finding("warning", hint, cause, advice=advice))


def _in_text(table: BoundTable, name: str, marks: str) -> Flags:
    if all(map(holds_only_digits, table.peek(name).blocks)):
        return np.zeros(len(table), bool)
    return cells_matching(table, name, marks)
