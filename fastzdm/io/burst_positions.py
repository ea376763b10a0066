"""Where a survey's bursts lie. Public files have positions off the sky, so that is no error."""

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Names
from fastzdm.errors import some_of
from fastzdm.io.bursts import latitude_column
from fastzdm.io.columns import InputTable
from fastzdm.io.sky_positions import DEC, RA, read_angles

# The north Galactic pole, ICRS degrees.
_POLE_RA, _POLE_DEC = 192.85948, 27.12825
_LATITUDE_TOLERANCE = 2.0


def read_burst_positions(table: InputTable, names: Names) -> tuple[Floats, Floats, list[str]]:
    """RA and Dec, NaN where unknown, and what looks wrong about them."""
    ra_name, dec_name = table.find(*RA), table.find(*DEC)
    if ra_name is None or dec_name is None:
        return np.full(len(table), np.nan), np.full(len(table), np.nan), []
    ra, dec = read_angles(table, ra_name, hours=True), read_angles(table, dec_name, hours=False)
    bad, slips = ~_on_the_sky(ra, dec) & ~(np.isnan(ra) & np.isnan(dec)), []
    if bad.any():
        rows = table.take(bad)
        other = read_angles(rows, dec_name, hours=True), read_angles(rows, ra_name, hours=False)
        mended = _on_the_sky(*other)
        ra[bad], dec[bad] = (np.where(mended, angle, np.nan) for angle in other)
        for which, what in (
            (mended, "RA and Dec are swapped, and were exchanged"),
            (~mended, "the position is incomplete or not on the sky, and is ignored"),
        ):
            if which.any():
                slips.append(f"{table.source}: {what}, for {some_of(names[bad][which])}")
    return ra % 360, dec, slips


def _on_the_sky(ra: Floats, dec: Floats) -> Flags:
    return (ra >= 0) & (ra <= 360) & (np.abs(dec) <= 90)


def galactic_latitude(ra: Floats, dec: Floats) -> Floats:
    along, up, pole = np.radians(ra - _POLE_RA), np.radians(dec), np.radians(_POLE_DEC)
    sine = np.sin(up) * np.sin(pole) + np.cos(up) * np.cos(pole) * np.cos(along)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def read_latitudes(
    table: InputTable, names: Names, ra: Floats, dec: Floats
) -> tuple[Floats, list[str]]:
    """From RA and Dec where they exist, because some Gb columns are wrong."""
    computed, column = galactic_latitude(ra, dec), latitude_column(table)
    if column is None:
        return computed, []
    listed = table.numbers(column, unit="deg", required=False)
    table.refuse(np.abs(listed) > 90, column, "is not within -90 to 90 degrees", "Is it Gl?")
    differ = np.abs(listed - computed) > _LATITUDE_TOLERANCE
    slip = f"{table.source}: {column} contradicts RA and Dec, which are used, for "
    slips = [slip + some_of(names[differ], 4)] if differ.any() else []
    return np.where(np.isnan(computed), listed, computed), slips
