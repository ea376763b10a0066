"""Columns that were not read, but look as if they matter."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fastzdm.errors import InputError, warn
from fastzdm.io.images import bands
from fastzdm.io.images.bands import (
    EBV,
    EXTINCTION,
    MOST_EXTINCTION,
    PER_EBV,
    TRANSMISSION,
    band_word,
)
from fastzdm.io.images.galaxies import quantities as galaxies
from fastzdm.io.images.positions import ellipse_columns
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.derived import cells_matching, glance
from fastzdm.io.tables.mapping.choices import ignore
from fastzdm.io.tables.mapping.redshift_kinds import Z_KIND
from fastzdm.io.tables.mapping.usage import describe_columns, warn_of_unused
from fastzdm.io.tables.notation.headings import words

# In r. Dust beyond this moves a host's probability by over 0.1 in many fields.
_HEAVY_DUST = 0.5
_Z_AS_A_WORD = re.compile(r"(?<![A-Za-z])[zZ](?![a-z])|^z(?=[A-Z])")


def report_galaxy_columns(
    table: InputTable, found: Mapping[tuple[str, ...], str], z: np.ndarray
) -> None:
    """`found` has the headings that were read other than by their names."""
    table = replace(table, chosen={**table.chosen, **found})
    table.notes[:] = describe_columns(table)
    unread = [name for name in table.free_names if name not in table.used]
    table = ignore(table, *(name for name in unread if _is_in_band_z(name, table.names)))
    optional = [galaxies.REDSHIFT, galaxies.Z_PHOT]
    if np.any(z > 0):
        optional += [Z_KIND]
        optional += [] if table.find(*galaxies.Z_PHOT_ERROR) else [galaxies.Z_ERROR]
    elif name := table.find(*galaxies.REDSHIFT):
        # An empty column must not hide a full one.
        table = ignore(table, name) if not table.is_chosen(galaxies.REDSHIFT) else table
    no_redshifts = (n for n in table.lookalikes(galaxies.REDSHIFT) if not _within(table, n, 10))
    warn_of_unused(ignore(table, *no_redshifts), optional)
    _warn_of_stars(table)


def report_localisation_columns(table: InputTable) -> None:
    table.notes[:] = describe_columns(table)
    warn_of_unused(table, ellipse_columns.OPTIONAL)


def _warn_of_stars(table: InputTable) -> None:
    """Only a known catalogue's stars are left out."""
    for name in (n for n in table.free_names if n not in table.used and not table.layout):
        said = words(name)
        test: dict[str, object]
        if re.search(r"\bstar\b|stellarity", said) and not re.search("form|mass|dist", said):
            stars, test = glance(table, name) > 0.9, {"not": {"min": 0.9}}
        elif re.search("type|class|morph", said):
            stars = cells_matching(table, name, r"^\s*(star|psf|\*)\s*$")
            test = {"not": ["star", "psf", "*"]}
        else:
            continue
        if stars.any():
            warn(
                f"{table.source}: column {name} is not used, and seems to mark stars. To leave "
                f"them out, add {table.paste_where(name, test)}; if not, "
                f"{table.paste({name: False})}"
            )


def check_dust(table: InputTable, warning: bool = True) -> None:
    """For magnitudes that nothing corrects. Only the user knows if that is done already."""
    if table.is_chosen(EXTINCTION) or table.stated.get(EXTINCTION[0]) is False or not len(table):
        return
    found = [
        (dimming, quantity, name)
        for quantity in (TRANSMISSION, EXTINCTION, EBV)
        for name in table.lookalikes(quantity)
        if (dimming := _most_dimming(table, name, quantity)) > 0
    ]
    heavy = [each for each in found if each[0] > _HEAVY_DUST]
    if not heavy and not (found and warning and not table.quiet):
        return
    dimming, quantity, name = min(heavy or found, key=lambda each: band_word(each[2]) != "r")
    correct, leave = table.paste({quantity[0]: name}), table.paste({EXTINCTION[0]: False})
    if heavy:
        raise InputError(
            f"it implies up to {dimming:.2f} mag of Galactic extinction in r. Are the magnitudes "
            f"corrected for that? Add one of these.\n  to correct them: {correct}\n"
            f"  if they are corrected, or this is not the Milky Way's dust: {leave}",
            file=table.source,
            field=name,
        )
    warn(
        f"{table.source}: column {name} is not used. If the magnitudes are not yet corrected for "
        f"it, add {correct}; if they are, {leave}"
    )


def _most_dimming(table: InputTable, name: str, quantity: tuple[str, ...]) -> float:
    """The highest A_r in a column, were it this quantity."""
    values = glance(table, name, len(table))
    values = bands.dimming(values) if quantity is TRANSMISSION else values
    per_ebv = 1.0 if quantity is EBV else PER_EBV.get(band_word(name) or "", PER_EBV["r"])
    return float(values[values <= MOST_EXTINCTION].max(initial=0)) * PER_EBV["r"] / per_ebv


def _is_in_band_z(name: str, names: list[str]) -> bool:
    """As flux_z is, beside flux_r."""
    others = {_Z_AS_A_WORD.sub(band, name).lower() for band in "gri"} - {name.lower()}
    return any(other.lower() in others for other in names)


def _within(table: InputTable, name: str, highest: float) -> bool:
    """Whether a column holds numbers between zero and this, or velocities."""
    values = glance(table, name)
    return bool(np.any((values > 0) & ((values <= highest) | ("cz" in name.lower()))))
