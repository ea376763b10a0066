"""Mistakes in an image's tables that would give a wrong answer, though every cell can be read.

Each is refused by every command. Stating the column, or its unit, is the way to insist.
"""

import re
from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Candidates
from fastzdm.errors import some_of
from fastzdm.io.images import bands
from fastzdm.io.images.ellipses import WIDTHS
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.io.images.sizes import usual_size
from fastzdm.io.tables import checks, findings
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.findings import Advice, Level
from fastzdm.io.tables.notation.cells import parse_number
from fastzdm.io.tables.notation.units import conversion
from fastzdm.io.tables.positions import ANGLES, ask_which_position, swapping
from fastzdm.io.tables.quantities import pattern, words
from fastzdm.physics.optical.galaxies import OFFSET_CUT, within
from fastzdm.physics.optical.sky import offsets

_MOST_TO_JUDGE = 10_000
# In arcsec: no cut-out of a good position is wider than the first.
_WIDE_FIELD, _FIELD, _ASTROMETRY = 300.0, 60.0, 0.3
# One position is hardly ever finer than the first, nor most of several than the second.
_FINEST_POSITION, _FINEST_MEDIAN = 0.001, 0.02
# Over the usual size at their magnitudes. Arcminutes lie below the first. Pixels lie above the
# second, though a few galaxies may too.
_TOO_SMALL, _TOO_LARGE, _TOO_LARGE_IF_VAGUE, _TOO_LARGE_BESIDE_PIXELS = 1 / 20, 3.0, 8.0, 2.5
_NEAREST_MAG, _NEAR_MAG = 14.0, 19.5
_PIXEL_COLUMNS = ("x", "xcentroid", "x_image", "x_pix")
# How often two distinct galaxies may be taken for one, in a whole table.
_FALSE_ALARMS = 1e-4
_STARS = re.compile(r"stars?|stellar|psf|point.?(source|like)?|\*", re.IGNORECASE)
_SURELY_A_STAR = 0.9
# In r. Dust beyond this moves a host's probability by over 0.1 in many fields.
_HEAVY_DUST = 0.5


def check_positions(
    table: BoundTable, listed: Candidates, imaged: Fields, spec: ImagesSpec
) -> None:
    _check_far(table, listed, imaged, spec)
    _check_own_position(table, listed, imaged)
    if not findings.any_faults():  # It judges by the width of the field, which those would spoil.
        _check_twice(table, listed, imaged)


def _check_far(table: BoundTable, listed: Candidates, imaged: Fields, spec: ImagesSpec) -> None:
    """All of an image's candidates lie far from its burst."""

    def are_far(some: Candidates) -> Flags:
        east, north = imaged.offsets(some)
        limit = imaged.reach[some.image] + OFFSET_CUT * some.size
        far = np.hypot(east, north) > np.maximum(3 * limit, _WIDE_FIELD)
        return far & ~within(spec.region, east, north) if spec.region else far

    # One galaxy near its burst clears an image, and nearly any will do.
    one_each = np.full(len(imaged.frb), -1)
    one_each[listed.image] = np.arange(len(listed))
    tried = listed.take(one_each[one_each >= 0])
    if not len(suspects := tried.image[are_far(tried)]):
        return
    listed = listed.take(np.isin(listed.image, suspects))
    lost = np.setdiff1d(suspects, listed.image[~are_far(listed)])
    tables = [table, *([imaged.table] if imaged.table else [])]
    if not len(lost) or any(one.insists(angle) for one in tables for angle in ANGLES):
        return
    first = listed.take(listed.image == lost[0])
    ra, dec = imaged.centres[:, lost[0]]
    apart, mirrored = (np.hypot(*offsets(ra, dec, first.ra, s * first.dec)).min() for s in (1, -1))
    cause = (
        f"all candidates lie far from their burst, for {some_of(imaged.frb[lost], 4)}: the nearest "
        f"is {apart / 3600:.3g} degrees away"
    )
    remedy = "Check RA's unit, Dec's sign, the order of the two, and the burst's name."
    if mirrored < max(apart / 10, _WIDE_FIELD):
        remedy = "The sign of Dec looks lost, here or in the localisation: correct it."
    galaxy, centre = np.array([first.ra[0], first.dec[0]]), np.array([ra, dec])
    advice = _other_positions(table, galaxy, centre)
    if imaged.table and imaged.table.find("ra"):
        advice += _other_positions(imaged.table, centre, galaxy)
    advice.append(table.advice("if they really are so far", table.insisting("ra")))
    findings.report(table.finding("mistake", "far_candidates", cause, ANGLES, None, advice, remedy))


def _other_positions(table: BoundTable, own: Floats, other: Floats) -> list[Advice]:
    """The readings of this table that would bring its position, `own`, to the `other`."""
    ra, dec = map(table.require, ANGLES)
    whose = f"if the {table.schema.name}'"
    advice = [replace(swapping(table), when=f"{whose} RA and Dec are swapped")]
    # A stated unit is insisted on, so a trial could not tell whether it helps.
    for when, factors, columns in (
        ("RA is in hours", [15, 1], {"ra": f"{ra} [h]"}),
        ("angles are in radians", np.degrees([1, 1]), {"ra": f"{ra} [rad]", "dec": f"{dec} [rad]"}),
    ):
        if np.hypot(*offsets(*own * factors, *other)) < 3600:
            advice.append(table.advice(f"{whose} {when}", columns))
    return advice


def _check_own_position(table: BoundTable, listed: Candidates, imaged: Fields) -> None:
    """Every galaxy lies exactly at its burst, and other columns hold another position."""
    if any(map(table.insists, ANGLES)) or not all(others := [table.offers(q) for q in ANGLES]):
        return
    listed = listed.take(np.arange(min(len(listed), _MOST_TO_JUDGE)))
    if len(listed) and np.all(np.hypot(*imaged.offsets(listed)) < 0.01):
        other = {angle: names[0] for angle, names in zip(ANGLES, others, strict=True)}
        ask_which_position(table, other, ", which are the burst's own")


def _check_twice(table: BoundTable, listed: Candidates, imaged: Fields) -> None:
    """Two rows of an image have one position and nearly one magnitude.

    The more pairs a table has, the closer they must be, so that chance never does it.
    """
    # Sorting bare numbers is quick, and leaves few images to look into.
    key = np.sort(listed.image * 200.0 + listed.dec + 90)
    steps = np.diff(key)
    if not np.any(steps <= _ASTROMETRY / 3600) or any(map(table.insists, ANGLES)):
        return
    counts, some = np.bincount(listed.image), listed.take(np.arange(min(len(listed), 1000)))
    field = max(float(np.median(np.hypot(*imaged.offsets(some)))), 10.0)
    pairs = max(float(counts @ (counts - 1)) / 2, 1.0)
    reach = min(field * np.sqrt(4 * _FALSE_ALARMS / pairs), _ASTROMETRY) / 3600
    if not len(images := (key[1:][steps <= reach] // 200).astype(np.int64)):
        return
    listed = listed.take(np.isin(listed.image, images))
    listed = listed.take(np.lexsort((listed.dec, listed.image)))
    first, second = _close_pairs(listed, reach)
    if not len(first):
        return
    earlier = listed.row[first] < listed.row[second]
    kept, again = listed.take(np.where(earlier, first, second)), np.where(earlier, second, first)
    rows = some_of(map("{} and {}".format, kept.row, listed.row[again]), 4)
    bursts = some_of(dict.fromkeys(imaged.frb[kept.image]), 4)
    cause = f"a galaxy is listed twice (rows {rows}), which doubles its odds, for {bursts}"
    advice = [table.advice("if they are two galaxies", table.insisting("ra"))]
    names = listed.name[again].tolist()
    if (label := table.find("galaxy")) and len(names) < 9 and not set(names) & {"", *kept.name}:
        where = {label: {"not": list(dict.fromkeys(names))}}
        advice.insert(0, table.advice("to leave out the later row", where=where))
    finding = table.finding("mistake", "listed_twice", cause, ANGLES, None, advice, "Keep one row.")
    findings.report(finding)


def _close_pairs(listed: Candidates, reach: float) -> tuple[Integers, Integers]:
    """Of galaxies in order of image and Dec: each one's next within `reach` degrees, if alike."""
    found, first, step = [], np.arange(len(listed)), 0
    while len(first):
        step += 1
        first = first[first + step < len(listed)]
        one, other = listed.take(first), listed.take(first + step)
        in_strip = (one.image == other.image) & (other.dec - one.dec <= reach)
        apart = np.hypot(*offsets(one.ra, one.dec, other.ra, other.dec)) / 3600
        alike = np.abs(one.mag - other.mag) < np.where(apart < 1e-9, 1.0, 0.3)
        found.append((first[same := in_strip & (apart <= reach) & alike], step))
        first = first[in_strip & ~same]
    return np.concatenate([k for k, _ in found]), np.concatenate([k + n for k, n in found])


def check_separations(table: BoundTable, keep: Flags, listed: Candidates, imaged: Fields) -> None:
    """A table's own separations show whether it was made for this position."""
    if not (name := table.find("separation")):
        return
    stated, unit = replace(table, held=[]).parsed(name, parse_number), table.unit(name)
    table.show(name, unit, stated)
    stated, apart = stated[keep], np.hypot(*imaged.offsets(listed))
    # A map's centre is a matter of definition.
    allowed = np.where(imaged.is_map, np.inf, np.maximum(imaged.reach / 25, _ASTROMETRY))
    allowed = allowed[listed.image] + 0.01 * apart
    factors = [conversion(unit, "arcsec") or np.nan] if unit else [1.0, 60.0, 3600.0]
    misfits = [np.abs(stated * factor - apart) > allowed for factor in factors]
    if all(misfit.any() for misfit in misfits):
        k = np.argmax(misfit := min(misfits, key=np.count_nonzero))
        cause = (
            f"{name} contradicts the position of "
            f"{some_of(imaged.frb[np.unique(listed.image[misfit])], 4)}: row {listed.row[k]} has "
            f"{stated[k]:.3g}, but lies {apart[k]:.3g} arcsec away"
        )
        advice = [table.advice("if the position is right", {name: False})]
        findings.report(table.finding("warning", "separation", cause, advice=advice))


def check_ellipse_unit(listed: Candidates, imaged: Fields) -> None:
    """Errors in degrees, read as arcsec, are absurdly fine or leave every galaxy out of reach."""
    if (table := imaged.table) is None:
        return
    found = {q: name for q in WIDTHS if (name := table.find(q)) and name in table.used}
    first_cells = (cell for name in found.values() for cell in checks.filled_cells(table, name)[:1])
    has_unit = any(map(table.unit, found.values())) or any(not c[-1].isdigit() for c in first_cells)
    if has_unit or not found or all(map(table.insists, found)):
        return
    a = np.array([getattr(place, "a", np.inf) for place in imaged.localisations])
    listed = listed.take(np.arange(min(len(listed), _MOST_TO_JUDGE // 5)))
    apart = np.hypot(*imaged.offsets(listed))
    clearance, farthest = np.full(len(a), np.inf), np.zeros(len(a))
    np.minimum.at(clearance, listed.image, apart - OFFSET_CUT * listed.size)
    np.maximum.at(farthest, listed.image, apart)
    hostless = (clearance > imaged.reach) & (farthest > _FIELD) & (farthest < 10 * 3600 * a)
    # Either the field is as wide as the ellipse would be, or the position has too few digits.
    hundredths = 100 * imaged.centres
    is_rounded = np.all(np.abs(hundredths - hundredths.round()) < 1e-6, axis=0)
    is_rounded &= np.any(hundredths.round() % 10 != 0, axis=0)
    fits_degrees = hostless & (((farthest > 1800 * a) & (a < 0.4)) | (is_rounded & (a < 2)))
    suspect = a < (
        _FINEST_MEDIAN if len(a) > 4 and np.median(a) < _FINEST_MEDIAN else _FINEST_POSITION
    )
    if 2 * fits_degrees.sum() > np.isfinite(clearance).sum():
        suspect |= fits_degrees
    if suspect.any():
        cause = (
            f"the ellipse's axes look like degrees, and not like arcsec ({a[suspect][0]:.2g}), for "
            + some_of(imaged.frb[suspect], 4)
        )
        advice = [
            table.advice(f"if they are in {word}", {q: f"{n} [{unit}]" for q, n in found.items()})
            for word, unit in (("degrees", "deg"), ("arcsec", "arcsec"))
        ]
        findings.report(table.finding("mistake", "ellipse_unit", cause, WIDTHS, advice=advice))


def check_size_unit(table: BoundTable, size: Floats, mag: Floats) -> None:
    """Sizes without a unit are compared with those that galaxies of their magnitudes have."""
    name, size, mag = table.find("ang_size"), size[:_MOST_TO_JUDGE], mag[:_MOST_TO_JUDGE]
    sound = (size > 0) & (mag > 0)
    if name is None or table.unit(name) or not sound.any():
        return
    is_vague = table.schema["ang_size"].is_vague(name) and not table.is_stated("ang_size")
    if is_vague and (rivals := [n for n in table.offers("ang_size") if "size" not in words(n)]):
        advice = [table.advice(f"if it is {n}", {"ang_size": n}) for n in (name, *rivals[:2])]
        cause = f"it or {rivals[0]} could be the half-light radius"
        table.report("mistake", "rival", name, cause, advice=advice)
        return
    size, mag = size[sound], mag[sound]
    ratio, largest = float(np.median(size / usual_size(mag))), _TOO_LARGE * (1 + 4 / len(size))
    # Catalogues of near galaxies give isophotal sizes, and the nearest are arcminutes across.
    if (typical := np.median(mag)) < _NEAR_MAG:
        largest = 100.0 if typical < _NEAREST_MAG else max(largest, _TOO_LARGE_IF_VAGUE)
    if is_vague:
        beside_pixels = any(map(table.matches, _PIXEL_COLUMNS))
        largest = min(largest, _TOO_LARGE_BESIDE_PIXELS if beside_pixels else _TOO_LARGE_IF_VAGUE)
    if _TOO_SMALL < ratio < largest or table.insists("ang_size"):
        return
    # Only the units in which they would be of the usual size are offered.
    units = {"degrees": "deg", "arcmin": "arcmin", "mas": "mas"}
    advice = [
        table.advice(f"if they are in {word}", {"ang_size": f"{name} [{unit}]"})
        for word, unit in units.items()
        if 1 / 8 < ratio * (conversion(unit, "arcsec") or 1) < 8
    ]
    if 1 < ratio < 100:
        when = "if they are in pixels, with a pixel's size in place of the 0.25"
        advice.append(table.advice(when, {"ang_size": f"{name} [0.25 arcsec]"}))
    advice.append(table.advice("if they are in arcsec", {"ang_size": f"{name} [arcsec]"}))
    looks = "look like degrees: they " if size.max() < 0.01 else ""
    cause = f"the sizes {looks}are {ratio:.2g} times the usual size for their magnitudes, in arcsec"
    table.report("mistake", "size_unit", name, cause, advice=advice)


def marks_stars(name: str) -> bool:
    """Whether a column of this heading might."""
    return bool(pattern("<star_chance>|<object_kind>").search(words(name)))


def check_stars(table: BoundTable, keep: Flags) -> None:
    """An unread column marks some of the candidates as stars."""
    for name in filter(marks_stars, table.unread_names()):
        test: object
        if pattern("<star_chance>").search(words(name)):
            if checks.is_yes_or_no(table, name):
                stars, test = table.head().flags(name, default=False), True
            else:
                chance = table.sample(name, None)
                stars, test = (
                    (chance >= _SURELY_A_STAR) & ~np.any(chance > 1),
                    {"min": _SURELY_A_STAR},
                )
        else:
            test = [cell for cell in checks.filled_cells(table, name) if _STARS.fullmatch(cell)]
            stars = np.isin(table.head().text(name), test) if test else np.zeros(len(keep), bool)
        if (stars & keep).any():
            rows = some_of(table.rows[stars & keep], 4)
            cause = (
                f"it is not used, and seems to mark stars, which could pass for hosts: rows {rows}"
            )
            advice = [
                table.advice("to leave them out", where={name: {"not": test}}),
                table.advice("if they are no stars", {name: False}),
            ]
            table.report("mistake", "stars", name, cause, advice=advice)


def check_dust(table: BoundTable, warning: bool = True) -> None:
    """For magnitudes that nothing corrects. Only the user knows if that is done already."""
    if table.is_stated("extinction") or table.stated.get("extinction") is False or not len(table):
        return
    found = [
        (dimming, quantity, name)
        for quantity in ("transmission", "extinction", "ebv")
        for name in table.offers(quantity)
        if (dimming := bands.most_dimming(table, name, quantity)) > 0
    ]
    heavy = [each for each in found if each[0] > _HEAVY_DUST]
    if not heavy and not (found and warning and not table.layout.quiet):
        return
    dimming, quantity, name = min(heavy or found, key=lambda each: bands.band_word(each[2]) != "r")
    advice = [
        table.advice("to correct the magnitudes for it", {quantity: name}),
        table.advice("if that is done, or this is not the Milky Way's dust", {"extinction": False}),
    ]
    cause = f"{name} is not used, and implies up to {dimming:.2f} mag of Galactic extinction in r"
    level: Level = "error" if heavy else "warning"
    findings.report(table.finding(level, "dust", cause, [quantity], advice=advice))
