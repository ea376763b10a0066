"""The rows of a known catalogue that are no galaxies, or that list one again."""

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.errors import warn
from fastzdm.io.images.galaxies.catalogues import Catalogue, first_values, present
from fastzdm.io.images.galaxies.photometry import Photometry
from fastzdm.io.tables.derived import gaps
from fastzdm.io.tables.lenient import LenientTable
from fastzdm.io.tables.mapping.row_filters import passing

# Source Extractor's classifier gives faint galaxies values up to about 0.9.
_SURELY_A_STAR = 0.95


def stars(
    table: LenientTable, known: Catalogue, photometry: Photometry, size: Floats, judged: Flags
) -> Flags:
    """By the catalogue's own verdict where a row has one, else by how extended it is.

    Only the rows that are `judged` can be told from galaxies.
    """
    guessed = first_values(table, known.star_chance) > _SURELY_A_STAR
    if known.stars_have_no_size:
        guessed |= size == 0
    if photometry.extension is not None:
        guessed |= photometry.extension < known.extended
        if known.point_mag and not known.kind and np.isnan(photometry.extension).all():
            wanted = known.point_mag[0].format(b="r")
            warn(f"{table.source}: stars count as galaxies. Add {wanted} to the query")
    for name in list(present(table, known.kind))[:1]:
        kind = np.char.upper(table.text(name, required=False))
        guessed = np.where(kind == "", guessed, np.isin(kind, known.stars))
        return guessed & judged | np.isin(kind, known.duplicates)
    return guessed & judged


def second_detections(
    table: LenientTable, known: Catalogue, image: Integers, gaps_in_row: Integers
) -> Flags:
    """Of an object's rows in one image, the fullest stays, and of those the primary one."""
    second = np.zeros(len(table), bool)
    for heading, condition in known.primary.items():
        for name in present(table, [heading]):
            second |= ~passing(table, name, condition) & ~gaps(table, name)
    for name in list(present(table, known.identity))[:1]:
        identity = table.text(name, required=False)
        rows = np.flatnonzero(identity != "")
        rows = rows[np.lexsort((second[rows], gaps_in_row[rows], identity[rows], image[rows]))]
        first = np.ones(len(rows), bool)
        first[1:] = (identity[rows[1:]] != identity[rows[:-1]]) | (np.diff(image[rows]) != 0)
        group = np.cumsum(first) - 1
        has_primary = np.bincount(group, ~second[rows]) > 0
        second[rows] = ~(first & has_primary[group])
    return second
