"""Single values that a run corrects, each for a stated reason, and public files' known faults."""

import tomllib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from fastzdm.datatypes.arrays import Names
from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files.public_data import manifest
from fastzdm.io.files.reading import public_surveys
from fastzdm.io.surveys.columns import quantities as q
from fastzdm.io.surveys.keys import Correction, KnownFaults
from fastzdm.io.tables.burst_names import burst_name
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.derived import all_cells, text_column, with_column
from fastzdm.io.tables.mapping.choices import known_quantity, settle
from fastzdm.io.tables.sky_positions import DEC, RA

CORRECTED = "corrected "
"""Starts the note of a correction, after its survey's name."""

# The units in which a correction's number is meant, whatever the column's.
_UNITS: dict[tuple[str, ...], str] = {
    q.WIDTH: "ms",
    q.INTRINSIC_WIDTH: "ms",
    q.TAU: "ms",
    RA: "deg",
    DEC: "deg",
}


@cache
def _faults_by_checksum() -> dict[str, KnownFaults]:
    listed = tomllib.loads(Path(__file__).with_name("known_faults.toml").read_text("utf-8"))
    files = public_surveys()
    return {manifest()[files[name]].sha256: KnownFaults(**keys) for name, keys in listed.items()}


def known_faults(table: InputTable, choice: bool | KnownFaults) -> KnownFaults:
    """Those of this very file, wherever it is kept; or the ones that a stored fit mended."""
    if isinstance(choice, KnownFaults):
        return choice
    return (_faults_by_checksum() if choice else {}).get(table.checksum) or KnownFaults()


def corrected(table: InputTable, names: Names, corrections: Sequence[Correction]) -> InputTable:
    """The table with those cells rewritten, so that they are checked like any other."""
    for correction in corrections:
        burst, quantity = burst_name(str(correction.frb)), known_quantity(table, correction.column)
        if quantity is None or quantity[0] == "frb":
            remedy = did_you_mean(correction.column, [known[0] for known in table.quantities[1:]])
            cause = f"{correction.column!r} is not a quantity that can be corrected"
            raise InputError(cause, file=table.source, field="corrections", remedy=remedy)
        if burst not in names:
            hint = did_you_mean(burst, names[:10_000].tolist())
            remedy = hint if hint.startswith("Did") else "Remove its correction."
            cause = f"there is no burst {burst}"
            raise InputError(cause, file=table.source, field="corrections", remedy=remedy)
        name = table.find(*quantity)
        cells = all_cells(table, name) if name else np.full(len(table), "", object)
        row = int(np.argmax(names == burst))
        before, value = cells[row].strip(), correction.value
        unit = _UNITS.get(quantity, "") if not isinstance(value, str) else ""
        cells[row] = " ".join(f"{value} {unit}".split())
        column = text_column(name or quantity[0], cells, table.unit(name) if name else "")
        table = settle(with_column(table, column), quantity, column.name)
        table.used.discard(column.name)
        table.note(
            f"{CORRECTED}{quantity[0]} of {burst} from {before or 'nothing'} to "
            f"{cells[row] or 'nothing'}: {correction.reason}"
        )
    return table
