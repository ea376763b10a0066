"""Bursts' places on the sky."""

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Names
from fastzdm.errors import some_of, warn
from fastzdm.io.surveys.columns.quantities import LATITUDE, LONGITUDE
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.sky_positions import DEC, RA, check_other_forms, read_angles
from fastzdm.physics.radio.dispersion import galactic_coordinates

_LATITUDE_TOLERANCE = 2.0


def read_burst_positions(table: InputTable, names: Names) -> tuple[Floats, Floats, list[str]]:
    """RA and Dec, NaN where unknown, and what looks wrong about them."""
    ra_name, dec_name = table.find(*RA), table.find(*DEC)
    if ra_name is None or dec_name is None:
        return np.full(len(table), np.nan), np.full(len(table), np.nan), []
    ra, dec = read_angles(table, ra_name, hours=True), read_angles(table, dec_name, hours=False)
    check_other_forms(table, ra_name, ra, hours=True)
    check_other_forms(table, dec_name, dec, hours=False)
    _warn_of_other_units(table, ra_name, dec_name, ra, dec)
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


def _warn_of_other_units(
    table: InputTable, ra_name: str, dec_name: str, ra: Floats, dec: Floats
) -> None:
    """Bursts all over the sky whose RA never passes 24, or 2 pi."""
    ra, dec = ra[~np.isnan(ra)], np.abs(dec[~np.isnan(ra)])
    if len(ra) < 5 or table.unit(ra_name) or any(":" in b for b in table.column(ra_name).blocks):
        return
    if ra.max() <= 2 * np.pi and np.ptp(ra) > 2 and dec.max() <= np.pi / 2:
        unit, line = "radians", {"ra": f"{ra_name} [rad]", "dec": f"{dec_name} [rad]"}
    elif ra.max() <= 24 and np.ptp(ra) > 8:
        unit, line = "hours", {"ra": f"{ra_name} [h]"}
    else:
        return
    warn(
        f"{table.source}: {ra_name} looks like {unit}, and is read as degrees. If it is in {unit}, "
        f"add {table.paste(line)}; if not, {table.paste({'ra': f'{ra_name} [deg]'})}"
    )


def filled_from_galactic(
    table: InputTable, ra: Floats, dec: Floats, latitude: Floats
) -> tuple[Floats, Floats]:
    """RA and Dec, also of the rows that have only Galactic coordinates."""
    if not (lacking := np.isnan(ra) & ~np.isnan(latitude)).any() or not table.find(*LONGITUDE):
        return ra, dec
    from astropy.coordinates import SkyCoord

    longitude = table.numbers(*LONGITUDE, unit="deg", required=False, possible=(-360, 360))
    place = SkyCoord(longitude, latitude.clip(-90, 90), unit="deg", frame="galactic").icrs
    return np.where(lacking, place.ra.deg, ra), np.where(lacking, place.dec.deg, dec)


def read_latitudes(
    table: InputTable, names: Names, ra: Floats, dec: Floats
) -> tuple[Floats, list[str]]:
    """From RA and Dec where they exist, because some Gb columns are wrong."""
    computed, column = galactic_coordinates(ra, dec)[1], table.find(*LATITUDE)
    if column is None:
        return computed, []
    listed = table.numbers(column, unit="deg", required=False)
    table.refuse(np.abs(listed) > 90, column, "is not within -90 to 90 degrees", "Is it Gl?")
    differ = np.abs(listed - computed) > _LATITUDE_TOLERANCE
    slip = f"{table.source}: {column} contradicts RA and Dec, which are used, for "
    slips = [slip + some_of(names[differ], 4)] if differ.any() else []
    return np.where(np.isnan(computed), listed, computed), slips
