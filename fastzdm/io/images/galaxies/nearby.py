"""Galaxies beside their burst: which are near it, and whether their offsets make sense."""

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.images import Candidates
from fastzdm.errors import some_of, warn
from fastzdm.io.images.galaxies.quantities import SEPARATION
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.io.tables.lenient import LenientTable
from fastzdm.io.tables.notation.cells import parse_number
from fastzdm.io.tables.notation.units import conversion
from fastzdm.physics.optical.galaxies import OFFSET_CUT, within
from fastzdm.physics.optical.sky import offsets_in_blocks

# In arcsec. Positions are rounded in files, which can put a galaxy on the edge just beyond it.
_ROUNDING = 0.005
_SIZE_OF_A_STAR = 0.5
_ASTROMETRY = 0.3
_FINEST_POSITION, _WIDE_FIELD = 0.001, 60.0
_MOST_NAMED, _MOST_TO_JUDGE = 4, 2000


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
        inside = within(spec.region, *_offsets(listed, imaged), margin=_ROUNDING)
        cuts["outside the searched region"] = ~inside & ~np.isnan(listed.ra + listed.dec)
    return cuts


def named(dropped: Candidates, imaged: Fields | None) -> str:
    """The end of a message: those of these objects that could have reached their burst."""
    if imaged is None:
        return ""
    apart = np.hypot(*_offsets(dropped, imaged))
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


def check_separations(
    table: LenientTable, keep: Flags, listed: Candidates, imaged: Fields | None
) -> None:
    """A table's own separations show whether it was made for this position."""
    if imaged is None or not (name := table.find(*SEPARATION)):
        return
    stated, unit = table.parsed(name, parse_number)[keep], table.unit(name)
    table.first_values.setdefault(name, (unit, stated[:3]))
    apart = np.hypot(*_offsets(listed, imaged))
    # A map's centre is a matter of definition.
    allowed = np.where(imaged.is_map, np.inf, np.maximum(imaged.reach / 25, _ASTROMETRY))
    allowed = allowed[listed.image] + 0.01 * apart
    factors = [conversion(unit, "arcsec") or np.nan] if unit else [1.0, 60.0, 3600.0]
    misfits = [np.abs(stated * factor - apart) > allowed for factor in factors]
    if all(misfit.any() for misfit in misfits):
        k = np.argmax(misfit := min(misfits, key=np.count_nonzero))
        warn(
            f"{table.source}: {name} contradicts the position of "
            f"{some_of(imaged.frb[np.unique(listed.image[misfit])], 4)}: row {listed.row[k]} has "
            f"{stated[k]:.3g}, but lies {apart[k]:.3g} arcsec away. Check the position; if it is "
            f"right, add {table.paste({name: False})}"
        )


def check_error_unit(listed: Candidates, imaged: Fields) -> None:
    """Errors in degrees, read as arcsec, are absurdly fine or leave every galaxy out of reach."""
    if not imaged.unit_remedy:
        return
    a = np.array([getattr(place, "a", np.inf) for place in imaged.localisations])
    listed = listed.take(np.arange(min(len(listed), _MOST_TO_JUDGE)))
    apart = np.hypot(*_offsets(listed, imaged))
    clearance, farthest = np.full(len(a), np.inf), np.zeros(len(a))
    np.minimum.at(clearance, listed.image, apart - OFFSET_CUT * listed.size)
    np.maximum.at(farthest, listed.image, apart)
    hostless = (clearance > imaged.reach) & (farthest > _WIDE_FIELD) & (farthest < 10 * 3600 * a)
    # Either the field is as wide as the ellipse would be, or the position has too few digits.
    hundredths = 100 * imaged.centres
    is_rounded = np.all(np.abs(hundredths - hundredths.round()) < 1e-6, axis=0)
    is_rounded &= np.any(hundredths.round() % 10 != 0, axis=0)
    fits_degrees = hostless & (((farthest > 1800 * a) & (a < 0.4)) | (is_rounded & (a < 2)))
    suspect = a < _FINEST_POSITION
    if 2 * fits_degrees.sum() > np.isfinite(clearance).sum():
        suspect |= fits_degrees
    if suspect.any():
        warn(
            f"{some_of(imaged.frb[suspect], 4)}: the ellipse's axes look like degrees, and are "
            f"read as arcsec ({a[suspect][0]:.2g}). {imaged.unit_remedy}"
        )


def _offsets(listed: Candidates, imaged: Fields) -> tuple[Floats, Floats]:
    east, north = offsets_in_blocks(imaged.centres, listed.image, listed.ra, listed.dec)
    return east, north
