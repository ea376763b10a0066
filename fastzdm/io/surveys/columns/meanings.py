"""Settling what a burst table's headings mean, before any is read."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.io.surveys.columns.quantities import (
    BEAM,
    LATITUDE,
    LONGITUDE,
    QUANTITIES,
    WIDTH,
    Z_PHOT,
    Z,
)
from fastzdm.io.tables.burst_names import BURST_NAME
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.derived import first_filled, gaps, glance, text_column, with_column
from fastzdm.io.tables.mapping.choices import BURST_LAYOUTS, arrange, ignore, settle
from fastzdm.io.tables.mapping.joined_positions import with_position_split
from fastzdm.io.tables.mapping.redshift_kinds import Z_KIND, is_yes_or_no
from fastzdm.io.tables.notation.headings import words
from fastzdm.io.tables.notation.units import known_unit, name_key, split_heading
from fastzdm.io.tables.sky_positions import DEC, RA, read_angles
from fastzdm.physics.radio.dispersion import galactic_coordinates

_LAYOUTS = [replace(one, where={**one.where, **one.survey_where}) for one in BURST_LAYOUTS]
_OF_AN_ELLIPSE = re.compile(r"^a\b(?! [ugrizv]$)|\ba$|maj|semi|^(theta|pa|position angle)\b")
_ANGLES = ("deg", "rad", "arcmin", "arcsec", "mas")
# No galaxy is this bright in the z band, and no host this far away.
_BRIGHTEST = 8


def arranged(table: InputTable, columns: Mapping[str, Any], where: Mapping[str, Any]) -> InputTable:
    table = arrange(table, QUANTITIES, _LAYOUTS, columns, where)
    # zdm marks a column that is meant to be ignored with a leading X.
    known = {name_key(alias) for quantity in QUANTITIES for alias in quantity}
    marked = [n for n in table.free_names if n.startswith("X") and name_key(n) not in known]
    table = with_position_split(_settle_z(_settle_b(ignore(table, *marked))))
    table = _settle_others(table)
    for quantity in QUANTITIES:
        table = _past_empty_columns(table, quantity)
    return table


def _beside(table: InputTable, *names: str) -> list[str]:
    """Those of these names that head a column, in this very case."""
    return [name for name in names if name in (split_heading(h)[0] for h in table.names)]


def _settle_b(table: InputTable) -> InputTable:
    """b may be the beam's B, Galactic latitude, an ellipse's minor axis or a magnitude."""
    for name in [name for name in table.free_names if split_heading(name)[0] in ("b", "B")]:
        letter, unit = split_heading(name)[0], known_unit(table.unit(name))
        a, longitude = ("a", "l") if letter == "b" else ("A", "L")
        hinted = letter == "b" and any(_OF_AN_ELLIPSE.search(words(other)) for other in table.names)
        in_ellipse = _beside(table, a) or (hinted and not _beside(table, "A", "l"))
        in_pair = _beside(table, longitude) or (
            letter == "b" and table.find(*LONGITUDE, "lon", "long", "longitude")
        )
        if in_ellipse or unit in _ANGLES[2:]:
            table.note(f"{name} is taken for an ellipse's minor axis, and not for the beam's B")
            table = ignore(table, name)
        elif unit in _ANGLES or (in_pair and not (letter == "b" and table.matches("Gb"))):
            table = _as_latitude(table, name)
        elif (unit != "" and table.unit(name) != "%") or (letter == "b" and _beside(table, "B")):
            table = ignore(table, name)
        elif not table.is_chosen(BEAM):
            table = _by_values(table, name)
    return table


def _as_latitude(table: InputTable, name: str) -> InputTable:
    return ignore(table, name) if table.find(*LATITUDE) else settle(table, LATITUDE, name)


def _by_values(table: InputTable, name: str) -> InputTable:
    """A b without its usual neighbours. Whole negative numbers are how an unknown B is written."""
    values = glance(table, name, len(table))
    unlike_beam = (values > 1) | ((values < 0) & (values % 1 != 0))
    if unlike_beam.any() and (
        _fits_positions(table, values) or (table.find("l") and not _beside(table, "b"))
    ):
        return _as_latitude(table, name)
    said = " ".join(map(words, table.names))
    has_major = _beside(table, "a", "A") or ("maj" in said and "min" not in said)
    lone_major_axis = has_major and len(_beside(table, "b", "B")) < 2
    if lone_major_axis or 2 * unlike_beam.sum() > np.isfinite(values).sum():
        meanings: dict[str, dict[str, object]] = {
            "the beam's sensitivity, at most 1": {"B": name},
            "Galactic latitude": {"Gb": name},
            "anything else": {name: False},
        }
        raise table.doubt(name, "cannot tell what this column is", meanings)
    return table


def _fits_positions(table: InputTable, latitude: Floats) -> bool:
    ra, dec = table.find(*RA), table.find(*DEC)
    if ra is None or dec is None:
        return False
    angles = read_angles(table, ra, hours=True), read_angles(table, dec, hours=False)
    return bool(np.mean(np.abs(galactic_coordinates(*angles)[1] - latitude) < 2) > 0.5)


def _settle_others(table: InputTable) -> InputTable:
    if table.is_chosen(BURST_NAME) and not table.find(*BURST_NAME):
        numbers = np.array([f"row{row}" for row in table.rows], object)
        table = settle(with_column(table, text_column("the row", numbers)), BURST_NAME, "the row")
    if table.matches("height") and not table.is_chosen(WIDTH):
        table.note("a width beside a height is not taken for the burst's")
        table = ignore(table, *table.matches("width"))
    if (name := table.find(*Z_PHOT)) and table.find(*Z) and not table.is_chosen(Z_PHOT):
        table = settle(table, Z_KIND, name) if is_yes_or_no(table, name) else table
    return table


def _settle_z(table: InputTable) -> InputTable:
    """z may be a band. Where several columns hold the redshift, each fills the others' gaps."""
    if table.is_chosen(Z):
        return table
    for name in table.matches("z") if _beside(table, "g", "r", "i", "y") else ():
        values = glance(table, name)
        are_large = 2 * np.sum(values > _BRIGHTEST) > np.sum(values > 0)
        if are_large or known_unit(table.unit(name)) == "mag":
            table.note(f"{name} is taken for a magnitude, and not for the redshift")
            table = ignore(table, name)
        elif {"x", "y"} <= set(table.names):
            length = glance(table, "x") ** 2 + glance(table, "y") ** 2 + values**2
            if np.all(np.abs(length - 1) < 0.02):
                table.note(f"{name} is taken for part of a unit vector, and not for the redshift")
                table = ignore(table, name)
    headings = list(dict.fromkeys(filter(None, map(table.find, Z))))
    if len(headings) < 2:
        return table
    table, heading = first_filled(table, headings)
    return settle(table, Z, heading)


def _past_empty_columns(table: InputTable, quantity: tuple[str, ...]) -> InputTable:
    """An empty column does not hide a full one that has another of the quantity's names."""
    headings = list(dict.fromkeys(name for alias in quantity for name in table.matches(alias)))
    if len(headings) < 2 or table.is_chosen(quantity) or not len(table):
        return table
    empty = [name for name in headings if gaps(table, name).all()]
    return ignore(table, *empty) if len(empty) < len(headings) else table
