"""DM_ISM from a position, with the NE2025 model of Ocker and Cordes (2026)."""

from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.surveys.galactic_dm import exact
from fastzdm.io.tables.galactic_map import LOWEST_LATITUDE, mapped_dm
from fastzdm.physics.radio.dispersion import galactic_coordinates


def galactic_dm(
    ra: ArrayLike,
    dec: ArrayLike,
    *,
    file: str | PathLike[str] | None = None,
    row: ArrayLike | None = None,
) -> Floats:
    """The Milky Way's DM, less its halo's: exact if mwprop is installed, else from the map.

    `file` and `row` say where it was missing; `row` may list every position's.
    """
    longitude, latitude = galactic_coordinates(np.atleast_1d(ra), np.atleast_1d(dec))
    where = f"{file}: " if file else ""
    bursts = f"{len(latitude)} burst{'s' if len(latitude) > 1 else ''}"
    try:
        return _exact(longitude, latitude, where, bursts)
    except ImportError:
        advice = "pip install 'fastzdm[ne2025]'"
    except OSError as error:
        advice = (
            f"mend mwprop, which must be able to write to its own folder and cannot start: {error}"
        )

    if (low := np.abs(latitude) < LOWEST_LATITUDE).any():
        raise InputError(
            f"DM_ISM is not given, and the built-in map of NE2025 ends {LOWEST_LATITUDE} degrees "
            "from the Galactic plane",
            file=file,
            row=None if row is None else some_of(np.unique(np.broadcast_to(row, len(low))[low])),
            remedy=f"Give it, leave such bursts out with min_latitude, or {advice}.",
        )
    warn(
        f"{where}DM_ISM of {bursts} is from a coarse map of NE2025, which is typically right to "
        f"1% but misses small clumps. For exact values, {advice}"
    )
    return mapped_dm(longitude, latitude)


def _exact(longitude: Floats, latitude: Floats, where: str, bursts: str) -> Floats:
    lines = list(zip(longitude.round(6).tolist(), latitude.round(6).tolist(), strict=True))
    known = exact.remembered()
    if new := [line for line in dict.fromkeys(lines) if line not in known]:
        exact.start()
        warn(f"{where}computing DM_ISM with NE2025 for {bursts}, once, at about 0.1 s each")
        known |= {line: exact.compute_and_remember(line) for line in new}
    else:
        warn(f"{where}DM_ISM of {bursts} is NE2025's, as computed before")
    return np.array([known[line] for line in lines])
