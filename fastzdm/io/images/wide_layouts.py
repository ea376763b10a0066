"""The all-sky catalogues that are known by their headings, turned into a plain table's columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.io.images.sizes import usual_size
from fastzdm.io.tables.columns import Column, InputTable, all_cells, cells_matching, text_column
from fastzdm.physics.cosmology import LIGHT_SPEED_KM_S
from fastzdm.physics.optical.sky import unit_vectors

# What turns bands into r, for nearby galaxies and roughly. The infrared ones are on Vega's scale.
WIDE_OFFSETS = {"b": -1.0, "k": 2.9, "ks": 2.9, "w1": 3.0}
# Of a photometric redshift that states none, over 1 + z: that of WISE x SuperCOSMOS, the source of
# most of GLADE+'s.
_PHOTOMETRIC_ERROR = 0.033
# The Sun's motion against the CMB (Planck 2018): km/s, and its RA and Dec.
_SUN_SPEED, _SUN_APEX = 369.82, unit_vectors(np.array([167.942]), np.array([-6.944]))[0]
# An exponential disc of the usual brightness has this half-light radius over its diameter at
# 25 mag per square arcsec.
_HALF_LIGHT_PER_DIAMETER = 0.25

# The download from the catalogue's own site has no header. These are VizieR's names.
_GLADE_HEADER = (
    "GLADE+ PGC GWGC HyperLEDA 2MASS WISExSCOS SDSS-DR16Q Type RAJ2000 DEJ2000 Bmag e_Bmag f_Bmag "
    "BMAG Jmag e_Jmag Hmag e_Hmag Kmag e_Kmag W1mag e_W1mag W2mag e_W2mag f_W1mag BJmag e_BJmag "
    "zhelio zcmb f_zcmb e_z e_zhelio dL e_dL f_dL M* e_M* f_M* logRate e_logRate\n"
)

Converted = tuple[dict[str, np.ndarray], Flags]


def missing_header(first_line: str) -> str:
    cells = first_line.split()
    is_glade = len(cells) == len(_GLADE_HEADER.split()) and cells[7] in ("G", "Q")
    return _GLADE_HEADER * is_glade


def in_cmb_frame(z: Floats, ra: Floats, dec: Floats) -> Floats:
    """Of a heliocentric redshift."""
    toward = np.einsum("ga,a->g", unit_vectors(ra, dec), _SUN_APEX)
    return (1 + z) / (1 - toward * _SUN_SPEED / LIGHT_SPEED_KM_S) - 1


def _numbers(table: InputTable, *headings: str) -> Floats:
    """From the first of these that the table has."""
    name = next((name for heading in headings for name in table.matches(heading)), None)
    return table.numbers(name, required=False) if name else np.full(len(table), np.nan)


def _has(table: InputTable, heading: str, pattern: str) -> Flags:
    names = table.matches(heading)
    return cells_matching(table, names[0], pattern) if names else np.zeros(len(table), bool)


def _looks(
    mag: Floats, diameter: Floats, ratio: Floats, angle: Floats, shapes: bool
) -> dict[str, Floats]:
    """A galaxy that is taken as round keeps its area."""
    ratio = np.where((ratio > 0) & (ratio <= 1), ratio, 1.0)
    kept = np.where(shapes & np.isfinite(angle), ratio, 1.0)
    size = _HALF_LIGHT_PER_DIAMETER * diameter * np.sqrt(ratio / kept)
    columns = {"mag": mag, "ang_size": np.where(size > 0.01, size, usual_size(np.nan_to_num(mag)))}
    return columns | (
        {"axis_ratio": kept, "position_angle": np.nan_to_num(angle)} if shapes else {}
    )


def _glade_names(table: InputTable) -> np.ndarray:
    """HyperLEDA's, which for most is a number in the PGC, else the catalogue's own number."""
    own, leda = (
        [
            cell.strip().removesuffix(".0")
            for name in table.matches(h)
            for cell in all_cells(table, name)
        ]
        or [""] * len(table)
        for h in ("GLADE+", "HyperLEDA")
    )
    names = (
        "PGC" * name.isdigit() + name
        if name.strip("-") not in ("", "null")
        else number and f"GLADE+ {number}"
        for number, name in zip(own, leda, strict=True)
    )
    return np.fromiter(names, object, len(table))


def _glade(table: InputTable, offsets: Mapping[str, float], shapes: bool) -> Converted:
    """f_dL is 1 for a photometric redshift, 2 for a measured distance and 3 for a spectrum.

    Prost's part calls the redshift z_best. Its z_best_std is merely 30% of that, and is not read.
    """
    kind, distance = _numbers(table, "f_dL"), _numbers(table, "dL", "Dist")
    z = _numbers(table, "zcmb", "z_best")
    mag = _numbers(table, "Bmag") + offsets["b"]
    mag = np.where(np.isnan(mag), _numbers(table, "W1mag") + offsets["w1"], mag)
    diameter, ratio = 6 * 10 ** _numbers(table, "logd25Hyp"), 10 ** -_numbers(table, "logr25Hyp")
    stated = _numbers(table, "e_zhelio")
    error = np.where(stated > 0.003, stated, _PHOTOMETRIC_ERROR * (1 + z))
    columns = {
        "galaxy": _glade_names(table),
        "ra": _numbers(table, "RAJ2000"),
        "dec": _numbers(table, "DEJ2000"),
        "z": np.where(z <= 10, z, np.nan),
        "z_err": np.where(kind == 3, np.nan, error),
        "distance": np.where(kind == 2, distance, np.nan),
        "distance_err": np.where(kind == 2, _numbers(table, "e_dL"), np.nan),
    }
    looks = _looks(mag, diameter, ratio, _numbers(table, "PAHyp"), shapes)
    return columns | looks, ~_has(table, "Type", "Q")


def _ned_lvs(table: InputTable, offsets: Mapping[str, float], shapes: bool) -> Converted:
    """Its redshifts are heliocentric, and z_qual marks the doubtful ones."""
    ra, dec = _numbers(table, "ra"), _numbers(table, "dec")
    z, stated = in_cmb_frame(_numbers(table, "z"), ra, dec), _numbers(table, "z_unc")
    sharp = _has(table, "z_tech", "SPEC") & ~_has(table, "z_qual", r"^\s*[t1]")
    measured = _has(table, "DistMpc_method", "indep")
    mag = _numbers(table, "m_Ks") + offsets["ks"]
    mag = np.where(np.isnan(mag), _numbers(table, "m_W1") + offsets["w1"], mag)
    columns = {
        "galaxy": all_cells(table, table.matches("objname")[0]),
        "ra": ra,
        "dec": dec,
        "z": z,
        "z_err": np.where(
            sharp, np.nan, np.where(stated > 0.003, stated, _PHOTOMETRIC_ERROR * (1 + z))
        ),
        "distance": np.where(measured, _numbers(table, "DistMpc"), np.nan),
        "distance_err": np.where(measured, _numbers(table, "DistMpc_unc"), np.nan),
    }
    diameter, ratio, angle = (_numbers(table, n) for n in ("Diam", "Diam_ba", "Diam_pa"))
    looks = _looks(mag, diameter, ratio, angle, shapes)
    return columns | looks, ~_has(table, "objtype", r"Pair|Trpl|Group|Clstr|QSO|\*")


@dataclass(frozen=True)
class WideLayout:
    name: str
    marks: Sequence[str]
    """Headings that it has, all of them."""
    reads: Sequence[str]
    convert: Callable[[InputTable, Mapping[str, float], bool], Converted]
    """Gives plain columns, and the rows that are single galaxies."""
    note: str
    cites: str


LAYOUTS = (
    WideLayout(
        "GLADE+",
        ("RAJ2000", "DEJ2000", "Bmag", "f_dL"),
        (
            "GLADE+", "HyperLEDA", "Type", "W1mag", "zcmb", "z_best", "e_zhelio", "dL", "e_dL",
            "Dist", "logd25Hyp", "logr25Hyp", "PAHyp",
        ),
        _glade,
        "magnitudes are from B, else from W1; quasars are left out",
        "Dalya2022",
    ),
    WideLayout(
        "NED-LVS",
        ("objname", "ra", "dec", "z", "z_tech", "DistMpc_method"),
        (
            "objtype", "z_unc", "z_qual", "DistMpc", "DistMpc_unc", "m_Ks", "m_W1", "Diam",
            "Diam_ba", "Diam_pa",
        ),
        _ned_lvs,
        "magnitudes are from Ks, else from W1; redshifts are turned to the CMB's frame",
        "Cook2023",
    ),
)  # fmt: skip


def layout_of(table: InputTable) -> WideLayout | None:
    return next((one for one in LAYOUTS if all(map(table.matches, one.marks))), None)


def in_plain_columns(
    table: InputTable, offsets: Mapping[str, float], shapes: bool, named: Callable[[str], bool]
) -> InputTable:
    """A known catalogue as a plain table, with its own columns that the user has `named`."""
    if (layout := layout_of(table)) is None:
        return table
    with np.errstate(all="ignore"):
        converted, single = layout.convert(table, offsets, shapes)
    columns = [
        text_column(name, values) if values.dtype == object else Column(name, values=values)
        for name, values in converted.items()
    ]
    columns += [one for one in table.columns if named(one.name) and one.name not in converted]
    plain = InputTable(table.source, columns, table.rows, checksum=table.checksum)
    plain.note(f"recognised as {layout.name}: {layout.note}", cites=layout.cites)
    return plain.take(single)
