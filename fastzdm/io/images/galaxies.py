"""One table of candidate hosts, with magnitudes in r but not yet corrected for extinction."""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, Self

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.images import Candidates
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.images import catalogues, mistakes, photometry, sizes
from fastzdm.io.images.bands import PER_EBV, band_word, by_band
from fastzdm.io.images.catalogues import Catalogue
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.io.images.photometry import Photometry
from fastzdm.io.tables import findings, redshifts, usage
from fastzdm.io.tables.bound_table import Bound, BoundTable
from fastzdm.io.tables.checks import mostly_magnitudes
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.findings import MISSING
from fastzdm.io.tables.positions import ANGLES, read_positions
from fastzdm.io.tables.quantities import CANDIDATES, stem_key
from fastzdm.parameters import GALAXY_H0
from fastzdm.physics.cosmology import redshift_at
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN, OFFSET_CUT, within

HEADINGS = (
    *CANDIDATES.headings("frb", *ANGLES, "ang_size", "mag", "z"),
    *(mark for catalogue in catalogues.KNOWN for mark in catalogue.marks),
)

# In arcsec. Positions are rounded in files, which can put a galaxy on the edge just beyond it.
_ROUNDING = 0.005
_SIZE_OF_A_STAR = 0.5
_MOST_NAMED = 4
_HIGHEST_Z = CANDIDATES["z"].range[1]
# No photometric redshift is as good as this.
_SPECTRUM_ERROR = 0.002
_LEAST_SIDE = 0.005
# Of a distance that states none, as a share.
_DISTANCE_ERROR = 0.2
_BOUNDS, _SIDES = ("z_phot_l68", "z_phot_u68"), ("z_err_low", "z_err_high")


@dataclass(frozen=True, eq=False)
class Listed(Candidates):
    """Candidates whose magnitudes are in r, but not yet corrected for extinction."""

    extinction: Floats
    """NaN where the table has none."""
    z_failed: Flags
    band: Names
    """In which the magnitude was given."""

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        kinds = {"image": np.int64, "row": np.int64, "name": str, "z_failed": bool, "band": str}
        kinds["by_distance"] = bool
        columns: dict[str, Any] = {}
        for name in (column.name for column in fields(cls)):
            empty: np.ndarray = np.zeros(0, kinds.get(name, float))
            columns[name] = np.concatenate([empty, *(getattr(part, name) for part in parts)])
        return cls(**columns)


def read_galaxies(
    source: InputTable, image: Integers, spec: ImagesSpec, imaged: Fields | None = None
) -> Listed:
    """The galaxies of an archive's reply, or of a catalogue to simulate from."""
    with findings.all_faults():
        listed, table, *_ = _read(catalogues.bind_galaxies(source), image, spec, imaged)
        if imaged is None:
            mistakes.check_size_unit(table, listed.size, listed.mag)
    return listed


def read_wide(
    source: BoundTable, spec: ImagesSpec, describe: bool
) -> tuple[Listed, BoundTable, list[str]]:
    """A part of a wide catalogue, which may lack any magnitude or size. As `read_candidates`."""
    listed, table, keep, band = _read(source, np.zeros(len(source), np.int64), spec, None)
    if table.find("distance"):
        listed = _with_distances(listed, table, keep)
    if not describe:
        return listed, table, []
    if not findings.any_faults():
        mistakes.check_size_unit(table, listed.size, listed.mag)
    if not catalogues.catalogue_of(table).mag:
        mistakes.check_stars(table, keep)
    if np.isnan(listed.extinction).all() and spec.ebv is None:
        mistakes.check_dust(table, warning=True)
    table.notes[:] = usage.describe_columns(table.head(100).take(keep[:100]))
    _report_unread(table, listed, band or spec.band)
    usage.report_rivals(table)
    return listed, table, _unnamed(table, band, spec)


def _with_distances(listed: Listed, table: BoundTable, keep: Flags) -> Listed:
    """A measured distance takes the redshift's place."""
    distance, error = (table.values(name)[keep] for name in ("distance", "distance_err"))
    measured, z = distance > 0, redshift_at(distance, GALAXY_H0)
    error = z * np.where(error > 0, error / distance, _DISTANCE_ERROR)
    z, error = np.where(measured, z, listed.z), np.where(measured, error, listed.z_error)
    return replace(listed, z=z, z_error=error, by_distance=measured)


def read_candidates(
    source: BoundTable, image: Integers, spec: ImagesSpec, imaged: Fields, describe: bool
) -> tuple[Listed, BoundTable, list[str]]:
    """The user's own table, in which `image` is each row's place in `imaged`.

    Also the table as it was read, and the quantities whose use would change if `columns` named
    them. With `describe`, its notes gain what was read, and unread columns draw warnings.
    """
    listed, table, keep, band = _read(source, image, spec, imaged)
    known = catalogues.catalogue_of(table)
    if not findings.any_faults():
        mistakes.check_positions(table, listed, imaged, spec)
        mistakes.check_size_unit(table, listed.size, listed.mag)
        mistakes.check_separations(table, keep, listed, imaged)
    if not known.mag:  # Those have their stars taken out.
        searched = keep.copy()
        if any(map(mistakes.marks_stars, table.unread_names())):
            searched[keep] = ~any_of(outside_the_search(listed, spec, imaged), len(listed))
        mistakes.check_stars(table, searched)
    if np.isnan(listed.extinction).all() and not imaged.has_dust and spec.ebv is not False:
        mistakes.check_dust(table, warning=describe)
    if describe:
        table.notes[:] = usage.describe_columns(table.head(100).take(keep[:100]))
        _report_unread(table, listed, band or spec.band)
    usage.report_rivals(table)
    return listed, table, _unnamed(table, band, spec)


def _unnamed(table: BoundTable, band: str | None, spec: ImagesSpec) -> list[str]:
    name, known = table.require("mag"), catalogues.catalogue_of(table)
    says_its_band = band == (photometry.band_in(name) or band_word(name))
    # A known catalogue fills the gaps of one column from the next, and may need its own labels.
    unnamed = ["mag", "ang_size"] if known.mag else [] if says_its_band else ["mag"]
    unnamed += ["galaxy"] * bool(known.identity)
    return [*unnamed, *(*_BOUNDS, *_SIDES) * (spec.z_phot != "posterior")]


# Reading goes on past a refused cell, whatever it holds.
@np.errstate(all="ignore")
def _read(
    source: BoundTable, image: Integers, spec: ImagesSpec, imaged: Fields | None
) -> tuple[Listed, BoundTable, Flags, str | None]:
    """Also the table as it was read, the rows kept, and the band that its headings give.

    A fault counts only in the rows that are kept.
    """
    table, known = _with_label(replace(source, held=[])), catalogues.catalogue_of(source)
    _require_columns(table, known)
    is_wide = spec.catalogue is not None
    light = photometry.read_photometry(table, known, spec.band, gaps_allowed=is_wide)
    ra, dec = read_positions(table, required=not known.mag)
    frames = cache(lambda: sizes.pixel_frames(table, known, image, ra, dec))
    measured = sizes.read_sizes(table, known, frames, spec.kron_radii == "converted", is_wide)
    band, shift = photometry.row_bands(table, light, spec, imaged, image)
    mag = light.mag + shift if shift.any() else light.mag

    left_out = {"without a magnitude": light.undetected}
    if is_wide and mostly_magnitudes(mag):
        # The whole sky has a few, such as M31.
        left_out[f"brighter than {MAG_MIN:g}"] = bright = mag < MAG_MIN
        mag = np.where(bright, np.nan, mag)
    if known.mag:
        lost = np.isnan(ra) & ~table.faulty(*map(table.find, ANGLES))
        gaps = 2 * (light.undetected | lost) + ~(measured.size > 0)
        judged = ~(mag > known.star_limit) | (spec.stars == "all")
        left_out = {
            "stars or unresolved": catalogues.stars(
                table, known, light.extension, measured.size, judged
            ),
            "second detections": catalogues.second_detections(table, known, image, (ra, dec), gaps),
            **left_out,
            "without a position": lost,
        }
    keep = ~any_of(left_out, len(table))
    measured = sizes.with_gaps_filled(table, known, measured, mag, keep)
    _refuse_magnitudes(table, mag, light, spec)

    z, z_error, z_skew = _read_redshifts(table, spec, is_archive=bool(known.mag))
    names = table.text(label) if (label := table.find("galaxy")) else np.array("")
    listed = Listed(
        image, names, table.rows, ra, dec, measured.size, mag, z, z_error,
        photometry.row_extinction(table, light, by_band(band, PER_EBV), spec, imaged, image),
        _failed_spectra(table, (z > 0) & (z_error == 0)), np.broadcast_to(band, len(table)),
        z_skew=z_skew,
    )  # fmt: skip
    if spec.shapes:
        ratio, angle = sizes.read_shapes(table, known, frames, keep)
        size = np.where(measured.circular, listed.size / np.sqrt(ratio), listed.size)
        listed = replace(listed, size=size, axis_ratio=ratio, position_angle=angle)

    if table.held:
        unwanted = outside_the_search(listed, spec, imaged)
        left_out |= {reason: rows & table.faulty() for reason, rows in unwanted.items()}
    keep = np.ones(len(table), bool)
    for reason, rows in left_out.items():
        if count := np.count_nonzero(rows := rows & keep):
            near = near_a_burst(listed.take(rows), imaged) if reason != "second detections" else ""
            table.note(note := f"left out {count:,} objects as {reason}{near}")
            warn(f"{table.source}: {note}")
        keep &= ~rows
    table.release(keep)
    if light.undetected.all() and len(table) > 1 and not is_wide:
        raise InputError("no row has a magnitude", file=table.source, field=light.column)
    for quantity, name in (("mag", light.column), ("ang_size", measured.column)):
        if name and name != table.find(quantity):
            table = table.bound_to(quantity, Bound(name, "name", [name]))
    return listed if keep.all() else listed.take(keep), table, keep, light.band


def any_of(rows: dict[str, Flags], count: int) -> Flags:
    return np.any([np.zeros(count, bool), *rows.values()], axis=0)


def _with_label(table: BoundTable) -> BoundTable:
    """`name` or `ID` is not the galaxy's if it has been read as the burst's."""
    label = table.binding.get("galaxy")
    if not label or label.by != "name" or label.heading not in {table.find("frb")} & table.used:
        return table
    other = [Bound(name, "name", [name]) for name in label.rivals]
    return table.bound_to("galaxy", other[0] if other else None)


def _require_columns(table: BoundTable, known: Catalogue) -> None:
    """So that one piece of advice names them all."""
    absent = [angle for angle in ANGLES if not table.find(angle)]
    # Sizes can be done without, but not where a column may hold them.
    sized = (
        *known.size,
        *known.kron_size,
        *known.rough_size,
        *known.disc.values(),
        *known.bulge.values(),
    )
    if "ang_size" not in table.binding and not _has(table, sized) and table.offers("ang_size"):
        absent.append("ang_size")
    offers = {}
    in_a_band = any(map(photometry.band_in, table.free_names()))
    if not (
        table.find("mag") or in_a_band or _has(table, (*known.flux, *known.mag, *known.dereddened))
    ):
        absent.append("mag")
        offers["mag"] = photometry.offered_magnitudes(table)
    if absent:
        error = table.lacking(*absent, offers=offers)
        if absent == ["ang_size"]:
            usual = table.advice("to take the usual size for each magnitude", {"ang_size": False})
            (finding,) = error.findings
            error = findings.TableError(replace(finding, advice=(*finding.advice, usual)))
        raise error


def _has(table: BoundTable, headings: catalogues.Headings) -> bool:
    return any(any(catalogues.present(table, headings, band)) for band in catalogues.BANDS)


def _refuse_magnitudes(table: BoundTable, mag: Floats, light: Photometry, spec: ImagesSpec) -> None:
    if not (bad := (mag < MAG_MIN) | (mag > MAG_MAX)).any():
        return
    advice = []
    if (middle := float(np.nanmedian(mag))) < MAG_MIN and not isinstance(spec.band_offsets, dict):
        when = "if it lacks its zero point, with that in place of ZERO_POINT"
        offsets = table.advice(when, band_offsets={spec.band or light.band or "r": "ZERO_POINT"})
        advice.append(replace(offsets, blank=("ZERO_POINT", min(21 - middle, MAG_MAX))))
    remedy = f"Give an apparent magnitude, {MAG_MIN:g} to {MAG_MAX:g}."
    table.refuse(bad, light.column, "is out of range", remedy, advice)


def _report_unread(table: BoundTable, listed: Listed, band: str | None) -> None:
    wanted = ["z", "z_phot"]
    if np.any(listed.z > 0):
        wanted += [*redshifts.FLAGS, *["z_err"] * (not table.find("z_phot_err"))]
    usage.report_unread(table, wanted if band else [*wanted, "band"])


def outside_the_search(
    listed: Candidates, spec: ImagesSpec, imaged: Fields | None
) -> dict[str, Flags]:
    """The galaxies that the block's limits leave out, by the reason."""
    cuts = {}
    if spec.magnitudes:
        bright, faint = spec.magnitudes
        beyond = (listed.mag < bright) | (listed.mag > faint)
        cuts[f"outside the magnitudes {bright:g} to {faint:g}"] = beyond
    if spec.region and imaged is not None:
        inside = within(spec.region, *imaged.offsets(listed), margin=_ROUNDING)
        cuts["outside the searched region"] = ~inside & ~np.isnan(listed.ra + listed.dec)
    return cuts


def near_a_burst(dropped: Candidates, imaged: Fields | None) -> str:
    """The end of a message: those of these objects that could have reached their burst."""
    if imaged is None:
        return ""
    apart = np.hypot(*imaged.offsets(dropped))
    reach = imaged.reach[dropped.image] + OFFSET_CUT * np.fmax(dropped.size, _SIZE_OF_A_STAR)
    near = np.flatnonzero(apart < reach)
    near = near[np.argsort((apart / reach)[near], kind="stable")]
    each = [
        (f"{dropped.name[k]} in " if dropped.name[k] else "")
        + f"row {dropped.row[k]} ("
        + (f"mag {dropped.mag[k]:.1f}, " if np.isfinite(dropped.mag[k]) else "")
        + f"{apart[k]:.1f} arcsec from {imaged.frb[dropped.image[k]]})"
        for k in near[:_MOST_NAMED]
    ]
    more = f" and {len(near) - len(each):,} more" if len(near) > len(each) else ""
    return f". Near a burst: {', '.join(each)}{more}" if each else ""


def with_host_redshift(listed: Listed, table: BoundTable, z: float, z_error: float) -> Listed:
    """A PATH file without redshifts lists the accepted host first: the survey's z is that one's."""
    if np.isnan(z) or np.any(listed.z > 0) or table.rows[0] not in listed.row[:1]:
        return listed
    for name in table.matches("P_Ox"):
        if np.any((posterior := table.sample(name)) > posterior[0]):
            warn(
                f"{table.source}: the survey's redshift goes to the first row, though another has "
                "a higher P_Ox. Put the host first, or add a column z"
            )
    first = np.arange(len(listed)) == 0
    return replace(
        listed, z=np.where(first, z, listed.z), z_error=np.where(first, z_error, listed.z_error)
    )


def _failed_spectra(table: BoundTable, has_spectrum: Flags) -> Flags:
    if not (name := table.find("z_failed")):
        return np.array(False)
    failed = table.flags(name, default=False)
    cause = "is given, but z_failed says that the spectrum failed"
    table.refuse(failed & has_spectrum, table.find("z"), cause)
    return failed


def _read_redshifts(
    table: BoundTable, spec: ImagesSpec, is_archive: bool
) -> tuple[Floats, Floats, Floats]:
    """z, its error and that error's skew. A spectrum's goes before a photometric one."""
    name, phot_name = table.find("z"), table.find("z_phot")
    unknown, zero = (np.broadcast_to(value, len(table)) for value in (np.nan, 0.0))
    z = redshifts.without_unsound(table, table.values("z")) if name else unknown
    estimate = table.values("z_phot") if phot_name else unknown
    if not np.any(z > 0) and not np.any(estimate > 0):
        return unknown, zero, zero
    by_spectrum, photometric = redshifts.redshift_kinds(table, name, z > 0)
    by_spectrum |= (z > 0) & ~photometric & (stem_key(name or "") in ("zspec", "specz"))
    estimated = (np.isnan(z) | ((z == estimate) & ~by_spectrum)) & (estimate > 0)
    z, photometric = np.where(estimated, estimate, z), photometric | estimated
    may_be = photometric | ((z > 0) & ~by_spectrum & (phot_name is None))

    checked = (z > 0) & ~(is_archive & estimated)
    error = np.where(checked, _errors(table, "z_err", checked), 0.0)
    if table.find("z_phot_err"):
        phot_error = _errors(table, "z_phot_err", may_be & (not is_archive))
        error = np.where(may_be & (phot_error > 0), phot_error, np.where(estimated, 0, error))
    elif phot_name:
        # One column of errors beside both kinds of redshift.
        error[by_spectrum & ~estimated & (error > _SPECTRUM_ERROR)] = 0
    for column, rows in ((name, ~estimated), (phot_name, estimated)):
        if column and (rows := rows & (z > 0) & (error == 0)).any():
            printed = table.printed(column, "error")
            error = np.where(rows & (printed > _SPECTRUM_ERROR), printed, error)

    below, above = _unequal_errors(table, spec, z, may_be, error)
    unequal = may_be & (below > 0) & (above > 0)
    error = np.where(unequal, (below + above) / 2, error)
    skew = np.where(unequal, (above - below) / np.where(unequal, below + above, 1), 0.0)

    lacking = photometric & (error == 0)
    if spec.z_phot_err:
        error[lacking] = spec.z_phot_err
    elif is_archive and lacking.any() and any(map(table.find, ("z_err", "z_phot_err", *_BOUNDS))):
        listed = some_of(table.rows[lacking], 6)
        warn(f"{table.source}: photometric redshifts without an error are not used: rows {listed}")
        z[lacking] = np.nan
    elif lacking.any():
        offers = [*table.offers("z_phot_err"), *table.offers("z_err")][:2]
        advice = [table.advice(f"if it is {other}", {"z_phot_err": other}) for other in offers]
        advice.append(table.advice("for one for all, such as 0.05", z_phot_err=0.05))
        cause, remedy = "has no error, but is photometric", "Give its one-sigma error."
        for column, rows in ((name, ~estimated), (phot_name, estimated)):
            table.refuse(lacking & rows, column, cause, remedy, advice, MISSING)
    redshifts.report_doubtful(table, "z", (z > 0) & ~photometric & (error == 0))
    if spec.z_outliers or spec.z_phot == "posterior":
        error[~photometric & (error < _SPECTRUM_ERROR)] = 0
    return z, error, skew if unequal.any() else np.zeros(())


def _errors(table: BoundTable, quantity: str, checked: Flags) -> Floats:
    """Zero where there is none. Only the `checked` rows can be at fault."""
    error = table.values(quantity)
    bad = (error < 0) | (error > _HIGHEST_Z)
    remedy = "Leave it empty for a spectrum's z."
    table.refuse(bad & checked, table.find(quantity), "is out of range", remedy)
    return np.where((error > 0) & ~bad, error, 0.0)


def _unequal_errors(
    table: BoundTable, spec: ImagesSpec, z: Floats, rows: Flags, error: Floats
) -> tuple[Floats, Floats]:
    """Below and above z, or NaN. Beside an equal error they act only when they are asked for."""
    for pair in (_BOUNDS, _SIDES):
        if not any(map(table.find, pair)) or not rows.any():
            continue
        names = list(map(table.require, pair))
        low, high = map(table.values, pair)
        if pair is _BOUNDS:
            # A fit of few trees may put a bound on its median, or beyond it.
            below, above = np.maximum(
                [np.where((low > -1) & (high > 0), z - low, np.nan), high - z], _LEAST_SIDE
            )
        else:
            below, above = np.abs(low), high
        if spec.z_phot == "posterior" or any(map(table.is_stated, pair)):
            return below, above
        if np.any(rows & (error > 0) & (below > 0)):
            advice = [
                table.advice("to use them", dict(zip(pair, names, strict=True))),
                table.advice("if they are an archive's", z_phot="posterior"),
            ]
            usage.tell_of_unread(table, names, pair, advice, " where there is an equal error")
        return np.where(error > 0, np.nan, below), above
    return np.full(len(z), np.nan), np.full(len(z), np.nan)
