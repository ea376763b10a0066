"""A telescope's response: its beam, and its acceptance and efficiency by total DM."""

import math
import warnings
from contextlib import suppress
from os import PathLike, fspath
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.survey import Beam, DMCurve
from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files import public_data
from fastzdm.io.files.opening import file_checksum, open_bytes
from fastzdm.io.files.reading import ZDM_DATA, local_path
from fastzdm.io.tables.reader import read_table

DEFAULT_THRESHOLD = 0.001
FAINTEST = 1e-8
_BINS_PER_DECADE = 50
_LIGHT_SPEED_M_MHZ = 299.792458
_SENSITIVITY = ("B", "sensitivity")
_WEIGHT = ("solid_angle", "omega", "days", "weight")
_VALUE = ("acceptance", "efficiency", "mask", "value")


def gaussian_beam(frequency: float, diameter: float, beams: float, threshold: float) -> Beam:
    """Solid angles in sr of a beam of FWHM 1.22 lambda / D, for MHz and metres.

    Equal steps in ln B hold equal solid angles.
    """
    sigma = 1.22 * _LIGHT_SPEED_M_MHZ / frequency / diameter / math.sqrt(8 * math.log(2))
    bins = math.ceil(-_BINS_PER_DECADE * math.log10(threshold))
    step = -math.log(threshold) / bins
    sensitivity = threshold * np.exp(step * (np.arange(bins) + 0.5))
    return Beam(sensitivity, np.full(bins, 2 * math.pi * sigma**2 * step * beams))


def with_public_folder(source: object, folder: Path) -> object:
    """zdm's older files name a public beam without the sub-folder that it is in."""
    if not isinstance(source, str) or "/" in source:
        return source
    found = [
        name for name in public_companions("BeamData", "_bins.npy") if name.endswith(f"/{source}")
    ]
    own = len(found) != 1 or any(
        find_companion(source + end, folder, "BeamData") for end in ("_bins.npy", "")
    )
    return source if own else found[0]


def read_beam(source: object, folder: Path, named_in: str, drift_scan: bool) -> tuple[Beam, str]:
    """The beam and its checksum. A name is the prefix of two .npy files, or a table's file."""
    if isinstance(source, str | PathLike):
        name = fspath(source).removesuffix("_bins.npy").removesuffix("_hist.npy")
        if bins := find_companion(f"{name}_bins.npy", folder, "BeamData"):
            return _histogram(bins, name, folder, drift_scan)
        source = find_companion(name, folder, "BeamData")
        if source is None:
            hint = did_you_mean(name, ["gaussian", *public_companions("BeamData", "_bins.npy")])
            raise InputError(
                f"found neither {name}_bins.npy nor a table {name} in {folder}",
                file=named_in,
                field="beam (BEAM)",
                remedy=hint if hint.startswith("Did") else "Put the beam's files there.",
            )
    table = read_table(source, (*_SENSITIVITY, *_WEIGHT), "the beam", bare=("B", "weight"))
    limits.CURVE_POINTS.check(len(table), file=table.source)
    weight = table.numbers(*_WEIGHT, unit="d" if drift_scan else "sr")
    sensitivity = table.numbers(*_SENSITIVITY, unit=table.plain_unit(*_SENSITIVITY))
    beam = _checked_beam(sensitivity, weight, drift_scan, table.source)
    return beam, table.checksum


def _histogram(bins_path: Path, name: str, folder: Path, drift_scan: bool) -> tuple[Beam, str]:
    path = bins_path.with_name(bins_path.name.removesuffix("_bins.npy") + "_hist.npy")
    path = path if path.exists() else find_companion(f"{name}_hist.npy", folder, "BeamData") or path
    bins, weight = read_array(bins_path), read_array(path)
    if bins.ndim != 1 or weight.ndim != 1 or len(bins) - len(weight) not in (0, 1):
        raise InputError(
            f"has shape {bins.shape}, and the histogram {weight.shape}",
            file=bins_path,
            remedy="Give one centre for each bin, or one more edge.",
        )
    with np.errstate(over="ignore", invalid="ignore"):
        sensitivity = 10**bins if (bins < 0).any() else bins
        if len(bins) > len(weight):
            sensitivity = np.sqrt(sensitivity[1:] * sensitivity[:-1])
    beam = _checked_beam(sensitivity, weight, drift_scan, str(path))
    return beam, f"{file_checksum(bins_path)} {file_checksum(path)}"


def _checked_beam(sensitivity: Floats, weight: Floats, drift_scan: bool, source: str) -> Beam:
    used = weight > 0
    for bad, cause in (
        ((weight < 0) | (weight > 1e12), "its weight is negative or absurdly large"),
        (used & ~((sensitivity >= FAINTEST) & (sensitivity <= 1.001)), "B is not within 1e-8 to 1"),
    ):
        if bad.any():
            raise InputError(f"bin {np.argmax(bad) + 1}: {cause}", file=source)
    if weight.sum() < 1e-20:
        raise InputError("the beam is empty", file=source)
    order = np.lexsort((weight[used], sensitivity[used]))
    return Beam(sensitivity[used][order], weight[used][order], drift_scan)


def without_faint_bins(beam: Beam, share: float) -> Beam:
    """Drop the faintest bins, up to this share of a Euclidean rate."""
    rate = np.cumsum(beam.weight * beam.sensitivity**1.5)
    kept = rate > share * rate[-1]
    return Beam(beam.sensitivity[kept], beam.weight[kept], beam.drift_scan)


def read_curve(
    source: object, folder: Path, named_in: str, key: str, highest: float
) -> tuple[DMCurve, str]:
    """A curve with values from 0 to `highest`, and its checksum."""
    if isinstance(source, str | PathLike):
        source = _find_curve(fspath(source), folder, named_in, key)
    if isinstance(source, Path) and source.suffix.lower() == ".npy":
        array = read_array(source)
        if array.ndim != 2 or 2 not in array.shape:
            raise InputError(
                f"has shape {array.shape}", file=source, remedy="Give two rows: DM, and the value."
            )
        dm, value = array if len(array) == 2 else array.T
        return _checked_curve(dm, value, highest, str(source)), file_checksum(source)
    table = read_table(source, ("DM", *_VALUE), key, bare=("DM", "value"))
    limits.CURVE_POINTS.check(len(table), file=table.source)
    dm = table.numbers("DM", unit="pc / cm3")
    value = table.numbers(*_VALUE, unit=table.plain_unit(*_VALUE))
    return _checked_curve(dm, value, highest, table.source), table.checksum


def chime_efficiency() -> tuple[DMCurve, str]:
    """CHIME/FRB's selection curve (Catalogue 1) counts bursts, which go as fluence^-3/2."""
    path = public_data.locate(f"{ZDM_DATA}/Misc/chime_dm_bias.dat")
    curve, checksum = read_curve(path, Path(), "", "WBIAS", highest=2)
    return DMCurve(curve.dm, (curve.value / curve.value.max()) ** (2 / 3)), checksum


def _find_curve(name: str, folder: Path, named_in: str, key: str) -> Path:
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


def _checked_curve(dm: Floats, value: Floats, highest: float, source: str) -> DMCurve:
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


def read_array(path: Path) -> Floats:
    """Finite numbers. The size is checked before anything is allocated; nothing is unpickled."""
    mapped = None
    # NumPy passes on whatever Python's tokenizer raises.
    with open_bytes(path), warnings.catch_warnings(action="ignore"), suppress(Exception):
        mapped = npy.open_memmap(path, "r")
    if mapped is None or mapped.dtype.kind not in "fiu" or min(mapped.shape, default=0) < 1:
        cause = "this is not a whole .npy array of plain numbers"
        raise InputError(cause, file=path, remedy="Write it again, with numpy.save.")
    limits.CURVE_POINTS.check(max(*mapped.shape, mapped.size // 2), file=path)
    values = np.array(mapped, np.float64)
    if not np.isfinite(values).all():
        place = int(np.argmin(np.isfinite(values))) + 1
        raise InputError(f"value {place} is not a finite number", file=path)
    return values


def find_companion(name: str, folder: Path, kind: str) -> Path | None:
    """A file beside the one that names it, else the public one in zdm's folder `kind`."""
    beside = local_path(name, folder)
    try:
        if beside.is_file():
            return beside
    except OSError:
        return None
    public = f"{ZDM_DATA}/{kind}/{name}"
    if public in public_data.manifest():
        return public_data.locate(public)
    # A clone of zdm may hold files that are newer than the pinned ones.
    clones = (parent / kind / name for parent in folder.absolute().parents[:2])
    return next((path for path in clones if path.is_file()), None)


def public_companions(kind: str, suffix: str) -> list[str]:
    """The short names of zdm's beams or masks."""
    folder = f"{ZDM_DATA}/{kind}/"
    names = [name for name in public_data.names_under(folder) if name.endswith(suffix)]
    return [name.removeprefix(folder).removesuffix(suffix) for name in names]
