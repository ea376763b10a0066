"""Columns that were not read, though they look as if they matter."""

import re

import numpy as np

from fastzdm.datatypes.survey import Bursts
from fastzdm.errors import some_of, warn
from fastzdm.io.surveys.columns import quantities as q
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.io.tables.burst_names import BURST_NAME
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.derived import all_cells, glance
from fastzdm.io.tables.mapping.choices import ignore
from fastzdm.io.tables.mapping.redshift_kinds import Z_KIND
from fastzdm.io.tables.mapping.usage import warn_of_unused
from fastzdm.io.tables.notation.headings import words
from fastzdm.io.tables.sky_positions import DEC, RA

_FLAG = re.compile(
    r"^(flag|f (dm|snr|width|w)\b)|(dm|snr|width|host|ism) .*flag$|(dm|snr|width|host) flag"
    r"|exclude|reject|secure|\b(bad|doubtful|rfi)\b"
)

_ESTIMATE = re.compile(r"^(z|redshift) (est|pred|model|pseudo)|(estimated|pseudo) (z|red)")
_DEFINITE = re.compile(r"^dmg$|ism|ne ?20|obs|total")
_CONTRARY = {
    q.DM: r"extra.?galactic|excess|\b(cosmic|IGM)\b",
    q.DM_ISM: r"extra.?galactic|excess|(and|\+|plus|including)( the)? ?halo",
    q.Z: r"maximum|upper limit|inferred|Macquart|from (the )?(DM|dispersion)|magnitude",
}


def guessed_columns(table: InputTable) -> dict[str, str]:
    """For each quantity that has no column, the first heading that looks like it."""
    guesses: dict[str, str] = {}
    for quantity in (BURST_NAME, q.DM, q.SNR, q.DM_ISM, q.WIDTH, q.Z, RA, DEC):
        settled = (
            table.find(*quantity) or table.is_chosen(quantity) or _stood_in_for(table, quantity)
        )
        alike = [name for name in table.lookalikes(quantity) if name not in guesses.values()]
        alike = [name for name in alike if not _ESTIMATE.search(words(name))]
        if alike and not settled:
            guesses[quantity[0]] = alike[0]
    return guesses


def _stood_in_for(table: InputTable, quantity: tuple[str, ...]) -> bool:
    if quantity is q.WIDTH:
        return table.is_chosen(q.INTRINSIC_WIDTH)
    return quantity is q.DM_ISM and bool(table.find(*q.DM_EXCESS))


def warn_of_unused_columns(
    table: InputTable, bursts: Bursts, settings: SurveySettings, detected: bool
) -> None:
    """`detected` says that the survey has a telescope."""
    optional: list[tuple[str, ...]] = [q.Z, q.REPEATER, q.DM_ISM]
    optional += [q.SNR, q.WIDTH, q.BEAM, q.REPEATS] if detected else []
    optional += [q.MAX_DM] if settings.likelihood == "conditional" else []
    optional += [q.Z_ERROR, Z_KIND] if not np.isnan(bursts.z).all() else []
    optional += [RA, DEC] if settings.min_latitude else []
    if not table.find(*q.DM_ISM) and not table.lookalikes(q.DM_ISM):
        optional.append(q.DM_EXCESS)
    for name in table.lookalikes(q.Z_ERROR):
        if not np.any(glance(table, name, len(table)) > q.SPECTRUM_ERROR):
            table = ignore(table, name)  # A spectrum's error would change nothing.
    warn_of_unused(table, [quantity for quantity in optional if not _stood_in_for(table, quantity)])
    if not table.quiet and len(table):
        _warn_of_rivals(table)
        _warn_of_descriptions(table)
        _warn_of_flags(table)
        _warn_of_unreadable(table, bursts)


def _warn_of_unreadable(table: InputTable, bursts: Bursts) -> None:
    """Columns that matter, but would be misread as any quantity."""
    advice = {}
    if not table.find(*q.DM_ISM):
        advice[r"(?=.*\bdm).*(mw|ism|gal|milky).*halo"] = "DMG is the Galactic DM without the halo"
    if np.isnan(bursts.z).all():
        advice[r"^(host )?cz\b"] = "a velocity is not read as a redshift"
    elif not bursts.z_error.any():
        advice[rf"^(z|redshift) .*{q.BOUNDS}"] = (
            "a redshift counts as exact unless it has a z_error"
        )
    for pattern, text in advice.items():
        unused = [
            n for n in table.free_names if n not in table.used and re.search(pattern, words(n))
        ]
        if unused:
            line = table.paste(dict.fromkeys(unused, False))
            warn(
                f"{table.source}: column {some_of(unused)} is not used: {text}. "
                f"To accept this, add {line}"
            )


def _warn_of_rivals(table: InputTable) -> None:
    """Another column with other values for what was read, unless the user chose that one."""
    for quantity in (q.Z, q.DM, q.DM_ISM, q.WIDTH):
        read = table.find(*quantity)
        if read not in table.used or table.is_chosen(quantity) or _DEFINITE.search(words(read)):
            continue
        named = [name for alias in quantity for name in table.matches(alias)]
        for name in table.lookalikes(q.Z) if quantity is q.Z else dict.fromkeys(named):
            if name in table.used:
                continue
            values = glance(table, name)
            differs = (values > 0) & ~np.isclose(values, glance(table, read), rtol=0.02)
            if differs.any():
                lines = [table.paste({quantity[0]: choice}) for choice in (name, str(read))]
                warn(
                    f"{table.source}: column {name} is not used, and {read} is. To say which is "
                    f"{quantity[0]}, add {lines[0]} or {lines[1]}"
                )


def _warn_of_descriptions(table: InputTable) -> None:
    """Journals' tables say in words what a short heading means."""
    for quantity, contrary in _CONTRARY.items():
        if (name := table.find(*quantity)) in table.used and not table.is_chosen(quantity):
            described = table.peek(name).description
            if re.search(contrary, described, re.IGNORECASE):
                lines = [table.paste({quantity[0]: choice}) for choice in (False, str(name))]
                warn(
                    f"{table.source}: column {name} is read as {quantity[0]}, but is described as "
                    f"{described!r}. If it is something else, add {lines[0]}; if not, {lines[1]}"
                )


def _warn_of_flags(table: InputTable) -> None:
    for name in table.free_names:
        if name not in table.used and _FLAG.search(words(name)):
            kinds = list(dict.fromkeys(cell.strip() for cell in all_cells(table, name)))
            table.used.discard(name)
            if len(kinds) > 1:
                warn(
                    f"{table.source}: column {name} is not used, and holds "
                    f"{some_of(map(repr, kinds), 4)}. To keep some rows, add a line such as "
                    f"{table.paste_where(name, kinds[0])}; for all, {table.paste({name: False})}"
                )
