"""A table's rows as `Bursts`: what any survey knows of them, with or without a telescope."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Names
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.survey import Bursts
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.files.reading import Reading
from fastzdm.io.surveys import selection
from fastzdm.io.surveys.detections import read_repeats
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.io.tables import checks, findings, redshifts, usage
from fastzdm.io.tables.binding import BURST_LAYOUTS, bind
from fastzdm.io.tables.bound_table import Bound, BoundTable
from fastzdm.io.tables.columns import InputTable, gaps, text_column, with_column
from fastzdm.io.tables.findings import MISSING, Advice, Keys
from fastzdm.io.tables.positions import ANGLES, on_the_sky, read_angles
from fastzdm.io.tables.quantities import BURSTS, pattern, words
from fastzdm.physics.radio.dispersion import galactic_coordinates

_LAYOUTS = [replace(one, where={**one.where, **one.survey_where}) for one in BURST_LAYOUTS]
_SWITCHES = {
    "use_p_association": "p_association",
    "use_dm_halo": "DM_halo",
    "use_dm_foreground": "DM_foreground",
}
# A redshift's error below this is a spectrum's.
_SPECTRUM_ERROR = 0.003
# zdm's Z for a redshift that is missing for reasons unrelated to distance.
_UNRELATED_Z = -2
_LATITUDE_TOLERANCE = 2.0


def bind_bursts(source: InputTable, columns: Keys, where: Keys) -> BoundTable:
    table = bind(source, BURSTS, columns, where, _LAYOUTS)
    if table.is_stated("frb") and not table.find("frb"):
        numbers = np.array([f"row{row}" for row in table.rows], object)
        table = with_column(table, text_column("the row", numbers))
        table = table.bound_to("frb", Bound("the row", "layout"))
    return table


def guessed_columns(table: BoundTable) -> dict[str, str]:
    """For each main quantity that has no column, the one that is offered first."""
    guesses: dict[str, str] = {}
    for quantity in ("frb", "DM", "SNR", "DMG", "WIDTH", "Z", *ANGLES):
        if not (quantity in table.binding or _is_stood_in_for(table, quantity)):
            offers = table.offers(quantity, by_values=quantity == "frb")
            if offers := [name for name in offers if name not in guesses.values()]:
                guesses[quantity] = offers[0]
    return guesses


def _is_stood_in_for(table: BoundTable, quantity: str) -> bool:
    other = {"WIDTH": "intrinsic_width", "DMG": "DM_excess"}.get(quantity)
    return bool(other and table.find(other))


def read_rows(
    table: BoundTable, settings: SurveySettings, model: Model | None, reading: Reading
) -> tuple[SurveySettings, BoundTable, Bursts, Floats]:
    """The keys that the columns decide, the rows that are not excluded, their bursts, and their
    Galactic latitudes."""
    conditional = settings.likelihood == "conditional"
    _require_columns(table, with_redshifts=conditional and len(table) > 0)
    table, names = selection.one_row_a_name(table, settings.duplicates)
    known, listed = selection.known_faults(table, settings.known_faults), set(names.tolist())
    # `where` may have left out a row that has a known fault, and `columns` its column.
    unread = {key for key, choice in table.stated.items() if choice is False}
    mended = [one for one in known.corrections if one.frb in listed and one.column not in unread]
    table = selection.corrected(table, names, [*mended, *settings.corrections])
    faulty = {name: reason for name, reason in known.exclude.items() if name in listed}
    wanted = selection.wanted_rows(names, settings.exclude, faulty, str(settings.name), reading)
    # A column that is there is used, unless the block says otherwise.
    decided = {k: bool(table.find(q)) for k, q in _SWITCHES.items() if getattr(settings, k) is None}
    settings = settings.model_copy(
        update=decided | {"known_faults": settings.known_faults and known}
    )
    table, names = table.take(wanted), names[wanted]
    z, z_error = _read_redshifts(table, settings.z_error)
    if conditional:
        hosted = _with_redshifts(table, names, z)
        table, names, z, z_error = table.take(hosted), names[hosted], z[hosted], z_error[hosted]

    ra, dec, position_slips = _read_positions(table)
    latitude, latitude_slips = _read_latitudes(table, ra, dec)
    reading.slips += position_slips + latitude_slips
    has_dm_ism = table.find("DMG") or table.find("DM_excess")
    by_direction = model is not None and model.halo == "yt20"
    if settings.min_latitude or by_direction or not has_dm_ism:
        for slip in position_slips:
            warn(slip)
    if by_direction or not (has_dm_ism or settings.dm_ism is not None):
        ra, dec = _filled_from_galactic(table, ra, dec, latitude)
    in_plane = np.abs(latitude) <= (settings.min_latitude or -1)
    dm, unknown = table.values("DM"), np.full(len(table), np.nan)
    repeats_matter = settings.repeaters or (model is not None and model.repeaters)
    bursts = Bursts(
        name=names,
        row=table.rows,
        dm=dm,
        dm_ism=_read_dm_ism(table, dm, (ra, dec), settings.dm_ism, ~in_plane),
        snr_ratio=unknown,
        width=unknown,
        beam=unknown,
        z=z,
        z_error=z_error,
        repeats=read_repeats(table) if repeats_matter else np.ones(len(table), np.int64),
        ra=ra,
        dec=dec,
    )
    if conditional:
        bursts = replace(bursts, found_by=table.text(table.find("found_by")))
    return settings, table, _with_switched_columns(table, bursts, settings), latitude


def _require_columns(table: BoundTable, with_redshifts: bool) -> None:
    """The error's advice has our guess at every other main column too."""
    needed = ["frb", "DM", *["Z"] * (with_redshifts and not table.find("z_phot"))]
    if absent := [quantity for quantity in needed if not table.find(quantity)]:
        # Without a column of names, the rows are numbered.
        unnamed = {"frb": False} if "frb" in absent else {}
        raise table.lacking(*absent, also=unnamed | guessed_columns(table))


def _with_switched_columns(table: BoundTable, bursts: Bursts, settings: SurveySettings) -> Bursts:
    """A host's probability, and a burst's own halo or foreground DM."""
    for key, quantity in _SWITCHES.items():
        if getattr(settings, key):
            table.require(quantity)
    if settings.use_p_association:
        chance = table.values("p_association")
        if (lacking := np.isnan(chance) & ~np.isnan(bursts.z)).any():
            table.note(f"p_association is 1 for the {lacking.sum():,} hosts that have none")
        bursts = replace(bursts, p_association=np.nan_to_num(chance, nan=1))
    if settings.use_dm_halo:
        bursts = replace(bursts, dm_halo=table.values("DM_halo"))
    if settings.use_dm_foreground:
        bursts = replace(bursts, dm_foreground=table.values("DM_foreground"))
    if settings.use_dm_halo or settings.use_dm_foreground:
        bursts = replace(bursts, foreground_error=table.values("DM_foreground_err"))
    return bursts


def _read_dm_ism(
    table: BoundTable,
    dm: Floats,
    positions: tuple[Floats, Floats],
    stated: float | None,
    wanted: Flags,
) -> Floats:
    """A row's own, else its DM less its excess, else the stated one, else NE2025's.

    The last is computed only for the `wanted` rows.
    """
    values, column = table.values("DMG"), table.find("DMG")
    if np.isnan(values).any() and (name := table.find("DM_excess")):
        excess = table.values("DM_excess")
        table.refuse(np.isnan(values) & (excess > dm), name, "is more than the DM", "Correct it.")
        values, column = np.where(np.isnan(values), dm - excess, values), column or name
        table.note(f"DM_ISM is DM less {name}")
    missing = np.isnan(values) & ~np.isnan(dm)
    if missing.any() and stated is not None:
        if column:
            warn(f"{table.source}: DM_ISM {stated:g} taken for {table.bursts(missing)}")
        values[missing] = stated
    elif (missing := missing & wanted).any():
        unplaced = missing & np.isnan(positions[0])
        # A known catalogue is read as it comes: such rows keep NaN, and are cut.
        if unplaced.any() and (not table.layout.name or unplaced.all()):
            _refuse_unplaced(table, column, unplaced)
        if (missing := missing & ~unplaced).any() and not findings.any_faults():
            from fastzdm.io.surveys.galactic_dm import galactic_dm

            table.note(f"DM_ISM is from NE2025 for {missing.sum():,} bursts", cites="Ocker2026")
            rows = np.flatnonzero(missing)
            if findings.is_trial():  # It is slow, and can fail only near the Galactic plane.
                rows = rows[[np.abs(galactic_coordinates(*positions)[1][rows]).argmin()]]
            ra, dec = (angle[rows] for angle in positions)
            values[missing] = galactic_dm(ra, dec, file=table.source, row=table.rows[rows])
    return values


def _refuse_unplaced(table: BoundTable, column: str | None, unplaced: Flags) -> None:
    others = "RA and Dec for NE2025, or dm_ism in [[survey]]."
    if column:
        table.refuse(unplaced, column, "is missing", f"Give it, or {others}")
        return
    guesses, advice = guessed_columns(table), []
    for quantities in (["DMG"], ANGLES):
        if found := {q: guesses[q] for q in quantities if q in guesses}:
            said = " and ".join(f"{q} is {name}" for q, name in found.items())
            advice.append(table.advice(f"if {said}", found))
    if (ra := table.find("ra")) and not unplaced.all():
        advice += table.gap_advice(ra, ())
    cause = "there is no such column, nor a position to compute it from"
    remedy = f"Give the Galactic ISM's DM as DMG, or {others}"
    finding = table.finding("error", MISSING, cause, ["DMG", *ANGLES], "DMG", advice, remedy)
    findings.report(replace(finding, row=int(table.rows[unplaced][0])))


def _read_positions(table: BoundTable) -> tuple[Floats, Floats, list[str]]:
    """RA and Dec, NaN where unknown, and what looks wrong about them."""
    ra_name, dec_name = map(table.find, ANGLES)
    if ra_name is None or dec_name is None:
        return np.full(len(table), np.nan), np.full(len(table), np.nan), []
    ra, dec = read_angles(table)
    _doubt_degrees(table, ra, dec)
    # Where no RA passes 180 and one is negative, they run from -180.
    if not np.any(ra > 180) and not any(":" in block for block in table.peek(ra_name).blocks):
        ra = np.where((ra >= -180) & (np.abs(dec) <= 90), ra % 360, ra)
    bad, slips = ~on_the_sky(ra, dec) & ~(np.isnan(ra) & np.isnan(dec)), []
    if bad.any():
        rows = replace(table.take(bad), first_values={})
        other = rows.angles(dec_name, hours=True), rows.angles(ra_name, hours=False)
        mended = on_the_sky(*other)
        ra[bad], dec[bad] = (np.where(mended, angle, np.nan) for angle in other)
        for which, what in (
            (mended, "RA and Dec are swapped, and were exchanged"),
            (~mended, "the position is incomplete or not on the sky, and is ignored"),
        ):
            if which.any():
                remedy = "Mend the file, or use `corrections`"
                slips.append(f"{table.source}: {what}, for {rows.bursts(which)}. {remedy}")
    return ra % 360, dec, slips


def _doubt_degrees(table: BoundTable, ra: Floats, dec: Floats) -> None:
    """Bursts all over the sky whose RA never passes 24, or 2 pi."""
    ra_name, dec_name = map(table.require, ANGLES)
    ra, dec = ra[~np.isnan(ra)], np.abs(dec[~np.isnan(ra)])
    if len(ra) < 5 or table.unit(ra_name) or any(":" in b for b in table.peek(ra_name).blocks):
        return
    if ra.max() <= 2 * np.pi and np.ptp(ra) > 2 and dec.max() <= np.pi / 2:
        unit, columns = "radians", {"ra": f"{ra_name} [rad]", "dec": f"{dec_name} [rad]"}
    elif ra.max() <= 24 and np.ptp(ra) > 8:
        unit, columns = "hours", {"ra": f"{ra_name} [h]"}
    else:
        return
    advice = [
        table.advice(f"if it is in {unit}", columns),
        table.advice("if not", {"ra": f"{ra_name} [deg]"}),
    ]
    cause = f"{ra_name} looks like {unit}, and is read as degrees"
    findings.report(table.finding("warning", "is_in_degrees", cause, ANGLES, advice=advice))


def _filled_from_galactic(
    table: BoundTable, ra: Floats, dec: Floats, latitude: Floats
) -> tuple[Floats, Floats]:
    """RA and Dec, also of the rows that have only Galactic coordinates."""
    if not (lacking := np.isnan(ra) & ~np.isnan(latitude)).any() or not table.find("Gl"):
        return ra, dec
    from astropy.coordinates import SkyCoord

    place = SkyCoord(table.values("Gl"), latitude.clip(-90, 90), unit="deg", frame="galactic").icrs
    return np.where(lacking, place.ra.deg, ra), np.where(lacking, place.dec.deg, dec)


def _read_latitudes(table: BoundTable, ra: Floats, dec: Floats) -> tuple[Floats, list[str]]:
    """From RA and Dec where they exist, because some Gb columns are wrong."""
    computed, listed, slips = galactic_coordinates(ra, dec)[1], table.values("Gb"), []
    if (differ := np.abs(listed - computed) > _LATITUDE_TOLERANCE).any():
        slip = f"{table.find('Gb')} contradicts RA and Dec, which are used"
        first = differ.argmax()
        slips.append(
            f"{table.source}: {slip}, for {table.bursts(differ, 4)}. The first has "
            f"{listed[first]:.1f} deg for {computed[first]:.1f}. Check that RA and Dec are right"
        )
    return np.where(np.isnan(computed), listed, computed), slips


def _read_redshifts(table: BoundTable, stated_error: float | None) -> tuple[Floats, Floats]:
    """Redshifts, NaN where unknown, and their errors, 0 for a spectrum."""
    z, error = _with_errors(table, "Z", "z_error")
    listed_error = error = np.where(np.isnan(error), stated_error or np.nan, error)
    if name := table.find("Z"):
        z = redshifts.without_unsound(table, z)
        known = ~np.isnan(z)
        photometric = (
            _named_photometric(table, name) | redshifts.redshift_kinds(table, name, known)[1]
        )
        if (bare := photometric & known & np.isnan(error)).any():
            cause = "is photometric, and has no error"
            table.refuse(bare, name, cause, None, _error_advice(table, "z_error"), MISSING)
        redshifts.report_doubtful(table, "Z", ~photometric & known & np.isnan(error))
    if name := table.find("z_phot"):
        estimate, spread = _with_errors(table, "z_phot", "z_phot_err")
        spread = np.where(np.isnan(spread), listed_error, spread)
        wanted = np.isnan(z) & ~np.isnan(estimate)
        if (bare := wanted & np.isnan(spread)).any():
            cause = (
                f"it is photometric and has no error, so it is not used for {table.bursts(bare, 4)}"
            )
            table.report("warning", MISSING, name, cause, advice=_error_advice(table, "z_phot_err"))
        z, error = np.where(wanted & ~bare, [estimate, spread], [z, error])
    return z, np.where(np.isnan(z), 0.0, np.nan_to_num(error))


def _error_advice(table: BoundTable, quantity: str) -> list[Advice]:
    offers = [*table.offers("z_phot_err"), *table.offers("z_error")][:2]
    named = [table.advice(f"if its error is {name}", {quantity: name}) for name in offers]
    return [*named, table.advice("for one error for all, such as 0.05", z_error=0.05)]


def _with_errors(table: BoundTable, quantity: str, errors: str) -> tuple[Floats, Floats]:
    z, error = table.values(quantity), table.values(errors)
    if name := table.find(quantity):
        printed = table.printed(name, "error")
        error = np.where(np.isnan(error) & (printed > _SPECTRUM_ERROR), printed, error)
    return z, error


def _named_photometric(table: BoundTable, name: str) -> Flags:
    """By the heading, or by that of the column which filled the row's gap."""
    first, says_so = name.split(" or ")[0], pattern("<photometric>").search
    if first != name and first in table.names and not says_so(words(first)):
        return gaps(table, first) & bool(says_so(words(name)))
    return np.full(len(table), bool(says_so(words(name))))


def _with_redshifts(table: BoundTable, names: Names, z: Floats) -> Flags:
    hosted = ~np.isnan(z)
    if len(table) and not hosted.any():
        cause = "no burst has a redshift, and a conditional likelihood needs them"
        raise InputError(cause, file=table.source, remedy="Check the column, or drop `likelihood`.")
    if not hosted.all():
        count = f"{np.sum(~hosted):,} of {len(table):,} bursts left out, having no redshift"
        table.note(f"{count}: {some_of(names[~hosted], 200)}")
        warn(f"{table.source}: {count}: {some_of(names[~hosted], 4)}")
    return hosted


def unexplained_gaps(table: BoundTable, z: Floats) -> Flags:
    """Rows whose redshift may be missing because the host is far away."""
    name = table.find("Z")
    return np.isnan(z) & (table.sample(name, None) != _UNRELATED_Z if name else True)


def report_unread(
    table: BoundTable, bursts: Bursts, settings: SurveySettings, detected: bool
) -> None:
    """`detected` says that the survey has a telescope."""
    wanted = ["Z", "z_phot", "repeater_name", "DMG"]
    wanted += ["SNR", "WIDTH", "B"] * detected + ["NREP"] * (detected or settings.repeaters is True)
    wanted += ["MAX_DM"] * (settings.likelihood == "conditional")
    wanted += ANGLES * bool(settings.min_latitude)
    wanted += ["DM_excess"] * (not table.find("DMG") and not table.offers("DMG"))
    if not np.isnan(bursts.z).all():
        wanted += ["z_error"] * (not bursts.z_error.any()) + [*redshifts.FLAGS]
    usage.report_unread(table, [q for q in wanted if not _is_stood_in_for(table, q)])
    usage.report_rivals(table)
    for name in () if table.layout.quiet else table.unread_names():
        if pattern("<row_flag>").search(words(name)):
            kinds = checks.filled_cells(table, name) + [""] * bool(gaps(table, name).any())
            if len(kinds) > 1:
                keep = table.advice("to keep only such rows", where={name: kinds[0]})
                why = f", and holds {some_of(map(repr, kinds), 4)}"
                usage.tell_of_unread(table, [name], [], [keep], why)
