"""One table of candidate hosts, with magnitudes in r but not yet corrected for extinction."""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, Self

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Candidates
from fastzdm.errors import InputError, warn
from fastzdm.io.images.bands import band_word
from fastzdm.io.images.choices import Choices
from fastzdm.io.images.galaxies import nearby, pixels, quantities, sizes, stars
from fastzdm.io.images.galaxies.catalogues import Catalogue, catalogue_of, known_catalogues
from fastzdm.io.images.galaxies.corrections import row_bands, row_extinction
from fastzdm.io.images.galaxies.magnitudes import band_in
from fastzdm.io.images.galaxies.photometry import Photometry, read_photometry
from fastzdm.io.images.galaxies.quantities import LABEL, MAGNITUDE, REDSHIFT, SIZE
from fastzdm.io.images.galaxies.redshifts import read_redshifts, with_z_settled
from fastzdm.io.images.galaxies.shapes import read_shapes
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.io.images.unused import check_dust, report_galaxy_columns
from fastzdm.io.tables.burst_names import BURST_NAME
from fastzdm.io.tables.column_set import Heading
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.lenient import LenientTable
from fastzdm.io.tables.sky_positions import DEC, RA, read_positions
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN

HEADINGS = (
    *BURST_NAME, *RA, *DEC, *SIZE, *MAGNITUDE, *REDSHIFT,
    *(mark for catalogue in known_catalogues() for mark in catalogue.marks),
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Listed(Candidates):
    """Candidates whose magnitudes are in r, but not yet corrected for extinction."""

    extinction: Floats
    """NaN where the table has none."""
    z_failed: Flags

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        kinds = {"image": np.int64, "row": np.int64, "name": np.str_, "z_failed": np.bool_}
        columns: dict[str, Any] = {}
        for name in (column.name for column in fields(cls)):
            empty: np.ndarray = np.zeros(0, kinds.get(name, float))
            columns[name] = np.concatenate([empty, *(getattr(part, name) for part in parts)])
        return cls(**columns)


# Reading goes on past a refused cell, whatever it holds.
@np.errstate(all="ignore")
def read_galaxies(
    source: InputTable,
    image: Integers,
    spec: ImagesSpec,
    imaged: Fields | None = None,
    *,
    describe: bool = True,
    choices: Choices | None = None,
) -> Listed:
    """The galaxies of a table. `image` is each row's place in `imaged`.

    With `describe`, the table's notes gain what was read, and unread columns draw warnings.
    `choices`, which arranged the table, is told which columns were read.
    """
    if not source.quantities:
        source = Choices(spec).arranged(source, "candidates")
    table = LenientTable.of(with_z_settled(source))
    known = catalogue_of(table)
    _refuse_several_absent(table, known)
    photometry = read_photometry(table, known, spec.band)
    ra, dec = read_positions(table, required=not known.mag)
    frames = cache(lambda: pixels.pixel_frames(table, known, image, ra, dec))
    measured = sizes.read_sizes(
        table,
        known,
        lambda: pixels.pixel_scale(table, known, frames()),
        spec.kron_radii == "converted",
    )
    shift, per_ebv = row_bands(table, photometry, spec, imaged, image)
    mag = photometry.mag + shift if shift.any() else photometry.mag

    left_out = {"without a magnitude": photometry.undetected}
    if known.mag:
        lost = np.isnan(ra) & ~table.faulty(table.find(*RA), table.find(*DEC))
        gaps = 2 * (photometry.undetected | lost) + ~(measured.size > 0)
        judged = ~(mag > known.star_limit) | (spec.stars == "all")
        left_out = {
            "stars or unresolved": stars.stars(table, known, photometry, measured.size, judged),
            "second detections": stars.second_detections(table, known, image, gaps),
            **left_out,
            "without a position": lost,
        }
    keep = ~np.any(list(left_out.values()), axis=0)
    measured = sizes.with_gaps_filled(table, known, measured, mag, keep)
    _refuse_out_of_range(table, measured, mag, photometry)

    redshifts = read_redshifts(table, spec, is_archive=bool(known.mag))
    label = _label_column(table)
    names = table.text(label, required=False) if label else np.array("")
    listed = Listed(
        image, names, table.rows, ra, dec, measured.size, mag, redshifts.z,
        redshifts.error, row_extinction(table, photometry, per_ebv, spec, imaged, image),
        _failed_spectra(table, (redshifts.z > 0) & (redshifts.error == 0)), z_skew=redshifts.skew,
    )  # fmt: skip
    is_corrected = not np.isnan(listed.extinction).all() or (imaged is not None and imaged.has_dust)
    if spec.shapes:
        ratio, angle = read_shapes(table, known, frames, keep)
        size = np.where(measured.circular, listed.size / np.sqrt(ratio), listed.size)
        listed = replace(listed, size=size, axis_ratio=ratio, position_angle=angle)

    if table.held:
        unwanted = nearby.outside_the_search(listed, spec, imaged)
        left_out |= {reason: rows & table.faulty() for reason, rows in unwanted.items()}
    keep = np.ones(len(table), bool)
    for reason, rows in left_out.items():
        if count := np.count_nonzero(rows := rows & keep):
            named = nearby.named(listed.take(rows), imaged) if reason != "second detections" else ""
            source.note(note := f"left out {count:,} objects as {reason}{named}")
            warn(f"{table.source}: {note}")
        keep &= ~rows
    table.release(keep)
    listed = listed if keep.all() else listed.take(keep)
    if not len(listed) and photometry.undetected.all() and len(table) > 1:
        raise InputError("no row has a magnitude", file=table.source, field=photometry.column)
    sizes.check_unit(table, measured.column, listed.size, listed.mag)
    nearby.check_separations(table, keep, listed, imaged)
    if not is_corrected and spec.ebv is not False:
        check_dust(table, warning=describe)
    if choices:
        choices.record(table, "candidates", _nameable(known, photometry, label, spec))
    if describe:
        found: dict[tuple[str, ...], str] = {MAGNITUDE: photometry.column, SIZE: measured.column}
        report_galaxy_columns(table, found, listed.z)
    return listed


def _nameable(
    known: Catalogue, photometry: Photometry, label: str | None, spec: ImagesSpec
) -> dict[tuple[str, ...], str | None]:
    """Headings that were not found by their names; None where naming one would change its use."""
    name = photometry.column
    says_its_band = (band_in(name) or band_word(name)) == photometry.band
    found: dict[tuple[str, ...], str | None] = {LABEL: label}
    found[MAGNITUDE] = name if says_its_band and not known.mag else None
    # A known catalogue fills the gaps of one column from the next, and may need its own labels.
    found |= {SIZE: None} if known.mag else {}
    found |= {LABEL: None} if known.identity else {}
    if spec.z_phot != "posterior":
        found |= dict.fromkeys((*quantities.Z_BOUNDS, *quantities.Z_SIDES))
    return found


def with_host_redshift(listed: Listed, table: InputTable, z: float, z_error: float) -> Listed:
    """A PATH file without redshifts lists the accepted host first: the survey's z is that one's."""
    if np.isnan(z) or np.any(listed.z > 0) or table.rows[0] not in listed.row[:1]:
        return listed
    posterior = table.numbers("P_Ox", required=False)
    if np.any(posterior > posterior[0]):
        warn(
            f"{table.source}: the survey's redshift goes to the first row, though another has a "
            "higher P_Ox. Put the host first, or add a column z"
        )
    first = np.arange(len(listed)) == 0
    return replace(
        listed, z=np.where(first, z, listed.z), z_error=np.where(first, z_error, listed.z_error)
    )


def _refuse_several_absent(table: InputTable, known: Catalogue) -> None:
    """So that one line to paste names them all."""
    needed = (RA, DEC) if known.mag else (RA, DEC, SIZE)
    absent: list[tuple[str, ...]] = [quantity for quantity in needed if not table.find(*quantity)]
    if absent:
        has_mag = known.mag or table.find(*MAGNITUDE) or any(map(band_in, table.free_names))
        raise table.lacking(*absent, *([] if has_mag else [MAGNITUDE]))


def _label_column(table: LenientTable) -> str | None:
    if table.is_chosen(LABEL):
        return table.find(*LABEL)
    bursts = {table.find(*BURST_NAME)} & table.used
    return next(
        (Heading(n) for alias in LABEL for n in table.matches(alias) if n not in bursts), None
    )


def _failed_spectra(table: LenientTable, has_spectrum: Flags) -> Flags:
    if not table.find(*quantities.Z_FAILED):
        return np.array(False)
    failed = table.flags(*quantities.Z_FAILED, default=False)
    cause = "is given, but z_failed says that the spectrum failed"
    table.refuse(failed & has_spectrum, table.find(*REDSHIFT), cause)
    return failed


def _refuse_out_of_range(
    table: LenientTable, measured: sizes.Sizes, mag: Floats, photometry: Photometry
) -> None:
    outside = (measured.size < sizes.SMALLEST) | (measured.size > sizes.LARGEST)
    if outside.any():
        remedy = f"Give the half-light radius, {sizes.SMALLEST:g} to {sizes.LARGEST:g} arcsec."
        if np.any(measured.size[outside] > 0):
            unit = "arcsec" if table.unit(measured.column) else "deg"
            line = table.paste({SIZE[0]: f"{measured.column} [{unit}]"})
            remedy += f" If it is in {unit}, add {line}"
        table.refuse(outside, measured.column, "is out of range", remedy)
    remedy = f"Give an apparent magnitude, {MAG_MIN:g} to {MAG_MAX:g}."
    if np.any(mag < 0):
        remedy += " If it lacks its zero point, add that as band_offsets = { r = ZERO_POINT }."
    table.refuse((mag < MAG_MIN) | (mag > MAG_MAX), photometry.column, "is out of range", remedy)
