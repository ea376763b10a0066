"""A burst's ln f = ln S(z) p(D|z) n(E) on the redshift nodes, and the tables that it is read from.

It is a sum of rows over z, each interpolated from a table: by DM, by fluence, and where the model
asks for them the burst's own factors for width and repetition.
"""

from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline
from fastzdm.kernels.simd.interpolation import four, ln_lanes
from fastzdm.kernels.simd.lanes import Array, Lanes, Record, load
from fastzdm.kernels.simd.search import position_of

# `energy_row` and `weights` interpolate ln n(E) at `fluence_row`. The fluences are the highest and
# lowest ln(s F_th / B) that the burst can have. An unknown width has an entry in `width_nodes`, and
# its masses start at `width_row`. With `sharp_limits`, the energy limits cut the sum over widths.
BURST = np.dtype(
    [(n, float) for n in ("highest_fluence", "lowest_fluence", "fluence_row")]
    + [("weights", np.float32, 4)]
    + [(n, np.int32) for n in ("telescope", "energy_row", "width_entry", "width_row")]
    + [("sharp_limits", np.int32)],
    align=True,
)
# `reach` is the number of redshift nodes that matter.
INTEGRAL = np.dtype([("ln_integral", float), ("reach", np.int64)])


class Integrand(NamedTuple):
    bursts: Array
    readings: Array
    """By [slot, burst]: its rows of `ln_dm`."""
    scales: Array
    ln_factor: Array
    """ln K(z), in erg per Jy ms, by [slot, telescope, z]."""
    ln_source: Array
    """ln S(z) by [slot, telescope, z]."""
    ln_dm: Array
    """ln p(D|z) by [slot, block of z, row, lane]."""
    ln_energy: Array
    """ln n(E) by [slot, fluence row, z]."""
    ln_over_widths: Array
    """The same by [slot, entry, z], for bursts of unknown width."""
    ln_factors: Array
    """By [slot, burst, z], unless it has no bursts: the terms for widths and repetition."""
    ln_corrections: Array
    """By [slot, point], unless it has none: what those lack at measured redshifts."""


@inline
def energy_ends(burst: Record, scales: Record, ln_factor: Array) -> tuple[float, float]:
    """The positions in z between which the burst's energy lies within the limits.

    With an unknown B or width the limits are part of the sum over them, and only the extreme
    energies that the burst could have are sharp bounds.
    """
    low = position_of(ln_factor, scales.ln_lowest - burst.highest_fluence)
    return low, position_of(ln_factor, scales.ln_highest - burst.lowest_fluence)


@inline
def ln_energy_lanes(burst: Record, ln_energy: Array, ln_over_widths: Array, z: int) -> Lanes:
    """ln n(E) from node z on."""
    if burst.width_entry < 0:
        return ln_lanes(ln_energy, burst.energy_row, four(burst.weights), z)
    return load(ln_over_widths, (burst.width_entry, z))
