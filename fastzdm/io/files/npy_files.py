"""NumPy's .npy files, and where a survey's beam or mask is looked for."""

import warnings
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError
from fastzdm.io.files import public_data
from fastzdm.io.files.opening import require_file
from fastzdm.io.files.reading import ZDM_DATA, local_path


def read_array(path: Path) -> Floats:
    """Finite numbers. The size is checked before anything is allocated; nothing is unpickled."""
    require_file(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            mapped = npy.open_memmap(path, "r")
    except Exception:  # NumPy passes on whatever Python's tokenizer raises.
        mapped = None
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
