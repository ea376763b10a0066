"""NumPy's .npy files, and where a survey's beam or mask is looked for."""

import math
import warnings
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError
from fastzdm.io.files import public_data
from fastzdm.io.files.opening import open_bytes
from fastzdm.io.files.reading import ZDM_DATA, local_path


def read_array(path: Path) -> Floats:
    """Finite numbers. The header is checked before anything is allocated; nothing is unpickled."""
    with open_bytes(path) as stream, warnings.catch_warnings(action="ignore"):
        try:
            modern = npy.read_magic(stream) > (1, 0)
            read_header = npy.read_array_header_2_0 if modern else npy.read_array_header_1_0
            shape, fortran, dtype = read_header(stream)
        except Exception:  # NumPy passes on whatever Python's tokenizer raises.
            raise InputError(
                "this is not a .npy array", file=path, remedy="Write it with numpy.save."
            ) from None
        if dtype.kind not in "fiu" or min(shape, default=0) < 1:
            raise InputError("should hold an array of plain numbers", file=path)
        limits.CURVE_POINTS.check(max(*shape, math.prod(shape) // 2), file=path)
        content = stream.read(size := math.prod(shape) * dtype.itemsize)
        if len(content) < size:
            raise InputError("the file is cut short", file=path, remedy="Copy it again.")
        values = np.frombuffer(content, dtype).astype(np.float64)
    if not np.isfinite(values).all():
        place = int(np.argmin(np.isfinite(values))) + 1
        raise InputError(f"value {place} is not a finite number", file=path)
    return values.reshape(shape, order="F" if fortran else "C")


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
