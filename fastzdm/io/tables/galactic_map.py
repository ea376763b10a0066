"""NE2025 on a coarse grid, away from the plane. bench/built_in/ne2025_map.py makes and tests it.

Each line of the file holds a latitude, then DMs at equal steps of longitude from zero.
"""

from pathlib import Path

import numpy as np

from fastzdm.datatypes.arrays import Floats

MAP_FILE = Path(__file__).with_name("ne2025_map.csv")
LOWEST_LATITUDE = 6


def mapped_dm(longitude: Floats, latitude: Floats) -> Floats:
    """Linear in DM sin|b|, which a flat disc keeps constant."""
    lines = MAP_FILE.read_text(encoding="ascii").splitlines()
    rows = [np.array(line.split(","), float) for line in lines if not line.startswith("#")]
    latitudes = np.array([row[0] for row in rows])
    total = np.zeros(len(latitude))
    for row, only_this in zip(rows, np.eye(len(rows)), strict=True):
        longitudes = np.linspace(0, 360, len(row) - 1, endpoint=False)
        along = np.interp(longitude, longitudes, row[1:], period=360)
        total += np.interp(latitude, latitudes, only_this) * along * np.sin(np.radians(row[0]))
    return total / np.sin(np.radians(latitude))
