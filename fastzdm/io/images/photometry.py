"""Every row's magnitude: which column holds it, in which band, and what dust has taken from it.

In a known catalogue, a gap in one column is filled from the next.
"""

import re
from dataclasses import dataclass

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.images import is_constant
from fastzdm.errors import warn
from fastzdm.io.images import bands
from fastzdm.io.images.bands import FORS2_I, MOST_EXTINCTION, OFFSETS, PER_EBV, band_word
from fastzdm.io.images.catalogues import BANDS, Catalogue, finite, first_values, present
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.checks import are_magnitudes, mostly_magnitudes
from fastzdm.io.tables.columns import all_cells
from fastzdm.io.tables.notation.units import split_heading
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN

_INSTRUMENTS = (
    "vlt|fors|gmos|pan.?starrs|ps1|decals?|decam|des|delve|legacy|sdss|hsc|nsc|lris|deimos|keck|"
    "soar|not|mmt|lco|gtc|hst|wfc3|acs|vista|2mass"
)
# VLT_FORS2_I, mag_r or Rmag.
_NAMES_A_BAND = re.compile(
    rf"(?:{_INSTRUMENTS})\w*?[\W_]+(?:\w+[\W_]+)?([ubvgrizyjhk]s?|f\d{{3}}w)"
    r"|mag[\W_]*([ubvgrizyjhk])|([ubvgrizyjhk])[\W_]*mag(?:nitude)?|m[\W_]([gri])|([gri])",
    re.IGNORECASE,
)
_NEAREST_TO_R = ("r", "i", FORS2_I, "g", "z")
_WIDEST_COLOUR = 3.0


@dataclass(frozen=True, eq=False)
class Photometry:
    mag: Floats
    """In `band`, as observed."""
    band: str | None
    column: str
    undetected: Flags
    extinction: Floats | None = None
    """The catalogue's own."""
    extension: Floats | None = None
    """PSF less total magnitude."""


def read_photometry(
    table: BoundTable, known: Catalogue, preferred_band: str | None, gaps_allowed: bool
) -> Photometry:
    columns = {band: names for band in BANDS if (names := _columns(table, known, band))}
    if table.is_stated("mag") or not columns:
        name, stated = _magnitude_column(table, preferred_band)
        if not known.mag:
            mag, coded = _read_magnitudes(table, name, gaps_allowed)
            return Photometry(mag, stated, name, coded)
        columns, band = {stated or "r": [name]}, stated
    else:
        name = next(iter(columns.values()))[0]
        has_band = not any(table.matches(h) for h in known.mag if "{b}" not in h)
        band = next(iter(columns)) if has_band else None
        if not has_band and name == table.find("mag"):
            band = _magnitude_column(table, preferred_band)[1]

    main = next(iter(columns))
    mag, extension, extinction = _in_band(table, known, columns.pop(main), main)
    # Too faint to see in this band is no gap: other bands' light would not make it brighter.
    gap = np.isnan(mag)
    for other, names in columns.items():
        if (gap | (np.isnan(extension) & bool(known.point_mag))).any():
            its_mag, its_extension, its_extinction = _in_band(table, known, names, other)
            extension = np.where(np.isnan(extension), its_extension, extension)
            dust = np.where(np.isnan(extinction), its_extinction * _ratio(main, other), extinction)
            redder = np.nan_to_num(dust) * (1 - _ratio(other, main))
            colour = OFFSETS["measured"][other] - OFFSETS["measured"][main]
            lent = gap & np.isfinite(its_mag)
            mag[lent], extinction[lent] = (its_mag + colour + redder)[lent], dust[lent]
            _tell_of_loan(table, lent, name, f"{names[0]} and a typical colour")
            gap &= ~lent
    if gap.any() and (point_name := next(present(table, known.point_mag, main), None)):
        lent = gap & np.isfinite(point := _measured(first_values(table, known.point_mag, main)))
        mag[lent] = point[lent]
        _tell_of_loan(table, lent, name, point_name)
    # One absurd magnitude is a failed measurement; many are a missing zero point.
    if mostly_magnitudes(mag):
        mag[mag < MAG_MIN] = np.nan
    table.show(name, "mag", mag)
    undetected = ~np.isfinite(mag) & ~table.faulty(name)
    return Photometry(mag, band, name, undetected, extinction, extension)


def _magnitude_column(table: BoundTable, preferred_band: str | None) -> tuple[str, str | None]:
    """The column to read, and the band that the table's headings give it."""
    name = table.find("mag")
    if name and table.is_stated("mag"):
        return name, band_in(name) or band_word(name)
    bands = {other: band for other in table.free_names() if (band := band_in(other))}
    if name:
        return name, _band_beside(table, name, bands, stated=preferred_band is not None)
    if preferred_band == "z":
        bands |= {other: "z" for other in table.names if other.lower() == "z"}
    if len(bands) > 1:
        # r may be a radius, i an inclination, and M_r an absolute magnitude.
        lettered = sum(map(_is_letter, bands)) > 1
        bands = {
            other: band
            for other, band in bands.items()
            if (lettered or not _is_letter(other)) and are_magnitudes(table, other)
        } or bands
    for wanted in (preferred_band, *_NEAREST_TO_R):
        found = [other for other, band in bands.items() if band == wanted]
        if len(found) > 1:
            cause = f"{found[0]} and {found[1]} could both be the magnitude"
            advice = [table.advice(f"if it is {one}", {"mag": one}) for one in found[:4]]
            raise table.error("tie", cause, ["mag"], advice=advice)
        if found:
            return found[0], wanted
    if len(bands) == 1:
        return next(iter(bands.items()))
    return table.require("mag"), None


def _read_magnitudes(table: BoundTable, name: str, gaps_allowed: bool) -> tuple[Floats, Flags]:
    """The magnitudes, and the rows that have a code for no detection in their place."""
    unit = table.plain_unit(name)
    mag = table.numbers(name, unit=unit, required=False, possible=(-30, MAG_MAX), limits=True)
    table.show(name, "", mag)
    mag[table.printed(name, "limit") > 0] = np.nan  # ">24.5" is no detection.
    coded = np.isnan(mag) & ~table.faulty(name)
    if coded.any() and not gaps_allowed:
        empty = coded & ~np.array([bool(re.search(r"\d", c)) for c in all_cells(table, name)])
        table.refuse(empty, name, "is missing", "Fill it in, or write 99 for no detection.")
        coded &= ~empty
    return mag, coded


def band_in(heading: str) -> str | None:
    match = _NAMES_A_BAND.fullmatch(split_heading(heading)[0])
    band = match[match.lastindex or 0].lower() if match else None
    return FORS2_I if band == "i" and "fors" in heading.lower() else band


def offered_magnitudes(table: BoundTable) -> list[str]:
    """Of the columns that may be magnitudes, those whose band is nearest to r."""
    offers = {name: band_word(name) for name in table.offers("mag")}
    band = next((band for band in _NEAREST_TO_R if band in offers.values()), None)
    return [name for name in offers if band is None or offers[name] == band][:3]


def _is_letter(heading: str) -> bool:
    return len(split_heading(heading)[0]) == 1


def _band_beside(table: BoundTable, name: str, bands: dict[str, str], stated: bool) -> str | None:
    """PATH files copy `mag` from a column such as VLT_FORS2_I, perhaps less the extinction."""
    if not bands or not len(table):
        return None
    mag, copied, alike = table.sample(name), set(), set()
    for other, band in bands.items():
        apart = np.abs((values := table.sample(other)) - mag)
        if np.all((apart <= 0.006) | (np.isnan(values) & np.isnan(mag))):
            copied.add(band)
        if np.all(apart <= _WIDEST_COLOUR) if _is_letter(other) else not np.all(values < MAG_MIN):
            alike.add(band)
    found = copied or alike
    if len(found) > 1 and not stated:
        cause = f"its band could be {' or '.join(sorted(found))}"
        advice = [table.advice(f"if it is {band}", band=band) for band in sorted(found)]
        raise table.error("band", cause, name=name, advice=advice, remedy="State the band.")
    return found.pop() if len(found) == 1 else None


def _columns(table: BoundTable, known: Catalogue, band: str) -> list[str]:
    names = present(table, [*known.flux, *known.mag, *known.dereddened], band)
    # SDSS calls both a magnitude and a redshift z.
    return [name for name in names if len(name) > 1 or are_magnitudes(table, name)]


def _in_band(
    table: BoundTable, known: Catalogue, names: list[str], band: str
) -> tuple[Floats, Floats, Floats]:
    """Magnitude (NaN for a gap, and infinite for no detection), extension and extinction."""
    transmission = first_values(table, known.transmission, band)
    extinction = -2.5 * np.log10(np.where(transmission > 0, transmission, np.nan))
    extinction = np.where(transmission > 0, extinction, first_values(table, known.extinction, band))
    extinction[np.abs(extinction) > MOST_EXTINCTION] = np.nan
    fluxes, dereddened = (list(present(table, h, band)) for h in (known.flux, known.dereddened))
    mag = np.full(len(table), np.nan)
    for name in names:
        if not (gap := np.isnan(mag)).any():
            break
        values = finite(table, name)
        if name in fluxes:
            # Where a band was not observed, its flux is exactly zero.
            faint = np.where(values < 0, np.inf, np.nan)
            values = 22.5 - 2.5 * np.log10(np.where(values > 0, values, np.nan))
            values = np.where(values > MAG_MAX, np.inf, np.fmin(values, faint))
        else:
            values = np.where((values := _measured(values)) > MAG_MAX, np.inf, values)
        if name in dereddened or name.lower().startswith("dered"):
            extinction[gap & np.isfinite(values) & np.isnan(extinction)] = 0
            values += extinction
        mag[gap] = values[gap]
    point = _measured(first_values(table, known.point_mag, band))
    return mag, point - np.where(np.isinf(mag), np.nan, mag), extinction


def _measured(mag: Floats) -> Floats:
    """Archives write 0, 99, -99 and the like for no magnitude."""
    return np.where((mag != 0) & (np.abs(mag) < 90), mag, np.nan)


def _ratio(band: str, other: str) -> float:
    return PER_EBV[band] / PER_EBV[other]


def _tell_of_loan(table: BoundTable, lent: Flags, name: str, lender: str) -> None:
    if count := np.count_nonzero(lent):
        warn(f"{table.source}: {count:,} rows have no {name}, and take {lender}")


def row_bands(
    table: BoundTable,
    photometry: Photometry,
    spec: ImagesSpec,
    imaged: Fields | None,
    image: Integers,
) -> tuple[Names, Floats]:
    """The band and its offset from r, for each row or for all.

    A row's own band goes first, then the one stated for its image, then the heading's, then r.
    """
    offsets, heading = spec.offsets, photometry.band
    stated = np.array([spec.band or ""])
    if imaged is not None and np.any(imaged.band != ""):
        stated = np.where(imaged.band != "", imaged.band, stated)[image]
    if not is_constant(own := bands.read_bands(table, offsets)):
        stated = np.where(own != "", own, stated)
    if heading and heading not in offsets and np.any(stated == ""):
        as_it_is = table.advice("to take them as they are", band="r")
        advice = [*bands.offset_advice(table, heading), as_it_is]
        cause = f"the magnitudes are in {heading}, which has no offset from r"
        raise table.error("band", cause, name=photometry.column, advice=advice)
    band = np.where(stated != "", stated, heading or "r")
    shift = bands.by_band(band, offsets)
    if heading and np.any(shift != offsets.get(heading)):
        said = f"the headings put {photometry.column} in {heading}"
        warn(f"{table.source}: {said}, but the band stated is used")
    return band, shift


def row_extinction(
    table: BoundTable,
    photometry: Photometry,
    per_ebv: Floats,
    spec: ImagesSpec,
    imaged: Fields | None,
    image: Integers,
) -> Floats:
    """A row's own, else its catalogue's, else from its E(B-V) or its image's."""
    choices = [photometry.extinction] if photometry.extinction is not None else []
    if table.find("extinction") or table.find("transmission"):
        choices.insert(0, bands.read_extinction(table, per_ebv))
    reddenings = [bands.read_ebv(table, spec.ebv)]
    if imaged is not None and not np.isnan(imaged.ebv).all():
        reddenings.append(imaged.ebv[image])
    for ebv in (ebv for ebv in reddenings if not np.isnan(ebv).all()):
        cause = "E(B-V) cannot be turned into this band's extinction"
        table.refuse((ebv > 0) & np.isnan(per_ebv), None, cause, "Give the extinction itself.")
        choices.append(ebv * per_ebv)
    extinction = np.array(np.nan)
    for choice in choices:
        extinction = np.where(np.isnan(extinction), choice, extinction)
    return extinction
