"""Beams: Gaussian, zdm's pairs of histogram files, or a table."""

import math
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.survey import Beam
from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files.npy_files import find_companion, public_companions, read_array
from fastzdm.io.files.opening import file_checksum
from fastzdm.io.tables.reader import read_table

DEFAULT_THRESHOLD = 0.001
FAINTEST = 1e-8
_BINS_PER_DECADE = 50
_LIGHT_SPEED_M_MHZ = 299.792458
_SENSITIVITY = ("B", "sensitivity")
_WEIGHT = ("solid_angle", "omega", "days", "weight")


def gaussian_beam(frequency: float, diameter: float, beams: float, threshold: float) -> Beam:
    """FWHM 1.22 lambda / D. Equal steps in ln B hold equal solid angles."""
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
    beam = _checked(table.numbers(*_SENSITIVITY), weight, drift_scan, table.source)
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
    beam = _checked(sensitivity, weight, drift_scan, str(path))
    return beam, f"{file_checksum(bins_path)} {file_checksum(path)}"


def _checked(sensitivity: Floats, weight: Floats, drift_scan: bool, source: str) -> Beam:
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
