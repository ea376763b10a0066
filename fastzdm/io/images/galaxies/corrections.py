"""What puts each row's magnitude in r and takes out Galactic dust."""

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import is_constant
from fastzdm.errors import InputError, warn
from fastzdm.io.images import bands
from fastzdm.io.images.galaxies.photometry import Photometry
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.io.tables.lenient import LenientTable


def row_bands(
    table: LenientTable,
    photometry: Photometry,
    spec: ImagesSpec,
    imaged: Fields | None,
    image: Integers,
) -> tuple[Floats, Floats]:
    """The offset from r and the extinction over E(B-V), for each row or for all.

    A row's own band goes first, then the one stated for its image, then the heading's, then r.
    """
    offsets, heading = spec.offsets, photometry.band
    stated = np.array([spec.band or ""])
    if imaged is not None and np.any(imaged.band != ""):
        stated = np.where(imaged.band != "", imaged.band, stated)[image]
    if not is_constant(own := bands.read_bands(table, offsets)):
        stated = np.where(own != "", own, stated)
    if heading and heading not in offsets and np.any(stated == ""):
        remedy = f'{bands.offset_remedy(heading)} Or take them as they are, with band = "r".'
        cause = f"the magnitudes are in {heading}, which has no offset from r"
        raise InputError(cause, file=table.source, field=photometry.column, remedy=remedy)
    band = np.where(stated != "", stated, heading or "r")
    shift = bands.by_band(band, offsets)
    if heading and np.any(shift != offsets.get(heading)):
        said = f"the headings put {photometry.column} in {heading}"
        warn(f"{table.source}: {said}, but the band stated is used")
    return shift, bands.by_band(band, bands.PER_EBV)


def row_extinction(
    table: LenientTable,
    photometry: Photometry,
    per_ebv: Floats,
    spec: ImagesSpec,
    imaged: Fields | None,
    image: Integers,
) -> Floats:
    """A row's own, else its catalogue's, else from its E(B-V) or its image's."""
    choices = [photometry.extinction] if photometry.extinction is not None else []
    if table.find(*bands.EXTINCTION) or table.is_chosen(bands.TRANSMISSION):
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
