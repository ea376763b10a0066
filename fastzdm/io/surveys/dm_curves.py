"""Functions of total DM: acceptance masks and efficiencies."""

from os import PathLike, fspath
from pathlib import Path

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.survey import DMCurve
from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files.npy_files import find_companion, public_companions, read_array
from fastzdm.io.files.opening import file_checksum
from fastzdm.io.files.public_data import locate
from fastzdm.io.files.reading import ZDM_DATA
from fastzdm.io.tables.reader import read_table

_VALUE = ("acceptance", "efficiency", "mask", "value")


def read_curve(
    source: object, folder: Path, named_in: str, key: str, highest: float
) -> tuple[DMCurve, str]:
    """A curve with values from 0 to `highest`, and its checksum."""
    if isinstance(source, str | PathLike):
        source = _find(fspath(source), folder, named_in, key)
    if isinstance(source, Path) and source.suffix.lower() == ".npy":
        array = read_array(source)
        if array.ndim != 2 or 2 not in array.shape:
            raise InputError(
                f"has shape {array.shape}", file=source, remedy="Give two rows: DM, and the value."
            )
        dm, value = array if len(array) == 2 else array.T
        return _checked(dm, value, highest, str(source)), file_checksum(source)
    table = read_table(source, ("DM", *_VALUE), key, bare=("DM", "value"))
    limits.CURVE_POINTS.check(len(table), file=table.source)
    dm, value = table.numbers("DM", unit="pc / cm3"), table.numbers(*_VALUE)
    return _checked(dm, value, highest, table.source), table.checksum


def chime_efficiency() -> tuple[DMCurve, str]:
    """CHIME/FRB's selection curve (Catalogue 1) counts bursts, which go as fluence^-3/2."""
    path = locate(f"{ZDM_DATA}/Misc/chime_dm_bias.dat")
    curve, checksum = read_curve(path, Path(), "", "WBIAS", highest=2)
    return DMCurve(curve.dm, (curve.value / curve.value.max()) ** (2 / 3)), checksum


def _find(name: str, folder: Path, named_in: str, key: str) -> Path:
    for full in (name, f"{name}.npy"):
        if path := find_companion(full, folder, "Efficiencies"):
            return path
    methods = ["StdDev", "Quadrature", "Sammons", "CHIME"] if "WBIAS" in key else []
    known = [*methods, *public_companions("Efficiencies", ".npy")]
    raise InputError(
        f"there is no file {name} in {folder}",
        file=named_in,
        field=key,
        remedy=did_you_mean(name.removesuffix(".npy"), known),
    )


def _checked(dm: Floats, value: Floats, highest: float, source: str) -> DMCurve:
    order = np.argsort(dm, kind="stable")
    repeated = np.zeros(len(dm), bool)
    repeated[order[1:]] = dm[order[1:]] == dm[order[:-1]]
    for bad, cause in (
        ((dm < 0) | (dm > 1e9), "DM is out of range"),
        (repeated, "this DM is listed twice"),
        ((value < 0) | (value > highest), f"the value is not within 0 to {highest:.3g}"),
    ):
        if bad.any():
            raise InputError(f"point {np.argmax(bad) + 1}: {cause}", file=source)
    if not (value > 1e-12).any():
        raise InputError("no DM can be detected: the curve is empty or all zero", file=source)
    return DMCurve(dm[order], value[order])
