"""The energy function on a uniform grid in ln E, and its integral above each node.

Tables are relative to the function's peak.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.elementary import exp64
from fastzdm.kernels.simd.lanes import Array, Record

SCHECHTER, TURN_ON, POWER_LAW, BROKEN_POWER_LAW, TABULATED = range(5)
# Tables to be summed over a beam: the bursts above an energy, n with its limits rounded, and where
# the energies end sharply, the bursts above an energy falling no faster than STEEPEST_FALL in ln E.
ABOVE, SOFT, ROUNDED_ABOVE, SUMS = range(4)
STEEPEST_FALL = 16.0
# Fine steps between the rows that bursts and rates interpolate.
STRIDE = 4
# Scratch has each of those tables in the order of the nodes, and then ln n.
SCRATCH_ROWS = SUMS + 1
LN_TINY = -690.0
_LN10 = math.log(10)

# ln_reference is of the bursts above 1e39 erg, which log_rate and repetition rates count.
ENERGY_SCALES = np.dtype(
    [(n, float) for n in ("ln_lowest", "ln_highest", "ln_peak", "ln_reference")]
)


class EnergyTable(NamedTuple):
    shape: int
    needs_soft: bool
    step: float
    reference_node: int
    energies: Array
    """Rows of ln E, E and 1 / E."""
    tabulated: Array | None
    """A user's function, by [point.energy_table, node]; its two ln_limits end each row."""
    scratch: Array
    scales: Array
    """Out: ENERGY_SCALES. Unless ln_peak is finite, the other outputs are left as they were."""
    coarse: Array
    """Out: ln n, without its limits, at every STRIDEth node."""
    sums: Array
    """Out: [slot, table, node % STRIDE, node // STRIDE]."""


@inline
def _describe(
    work: EnergyTable, tabulated: Array | None, point: Record, ln_n: Array
) -> tuple[float, float]:
    """Fill in ln n, and return its limits."""
    if tabulated is not None:
        row = tabulated[int(point.energy_table)]
        for i in range(len(ln_n)):
            ln_n[i] = row[i]
        return row[-2], row[-1]
    low, high = _LN10 * point.log_Emin, _LN10 * point.log_Emax
    broken, cut_off = work.shape == BROKEN_POWER_LAW, work.shape in (SCHECHTER, TURN_ON)
    pivot, below = _LN10 * point.log_Ebreak if broken else high, point.gamma
    above = point.gamma_high if broken else below
    per_top = math.exp(-high) if cut_off else 0.0
    bottom = math.exp(low) if work.shape == TURN_ON else 0.0
    ln_energy, energy, per_energy = work.energies[0], work.energies[1], work.energies[2]
    for i in range(len(ln_n)):
        off = ln_energy[i] - pivot
        ln_n[i] = (below if off < 0 else above) * off - per_top * energy[i] - bottom * per_energy[i]
    return -math.inf if work.shape == TURN_ON else low, math.inf if cut_off else high


@inline
def _between(ln_n: Array, position: float) -> float:
    cell = min(int(position), len(ln_n) - 2)
    return ln_n[cell] + (position - cell) * (ln_n[cell + 1] - ln_n[cell])


@inline
def _exp(x: float) -> float:
    return exp64(min(max(x, LN_TINY), -LN_TINY / 2)) * (x > LN_TINY)


@inline
def _mean(lower: float, upper: float, rise: float, bend: float) -> float:
    """Of n between two values: exact for a power law, with a first correction for curvature."""
    mean = (upper - lower) / rise if abs(rise) > 1e-4 else (upper + lower) * 0.5
    return mean * (1 - min(max(bend, -1.0), 1.0) * (1 / 12))


@inline
def _integrate(ln_n: Array, n: Array, low: float, high: float, step: float, above: Array) -> None:
    """above[i]: the integral of n from node i on, within the limits."""
    ln_lower, ln_upper, lower, upper, cells = ln_n[1:], ln_n[2:], n[1:], n[2:], above[1:]
    for i in range(len(upper)):
        bend = ln_n[i] - 2 * ln_lower[i] + ln_upper[i]
        cells[i] = _mean(lower[i], upper[i], ln_upper[i] - ln_lower[i], bend)
    for end in (low, high):
        i = min(int(end), len(ln_n) - 2)
        start, stop = max(float(i), low), min(i + 1.0, high)
        ln_start, ln_stop = _between(ln_n, start), _between(ln_n, stop)
        bend = ln_n[i - 1] - 2 * ln_n[i] + ln_n[i + 1] if i > 0 else 0.0
        mean = _mean(_exp(ln_start), _exp(ln_stop), ln_stop - ln_start, bend)
        above[i] = mean * max(stop - start, 0.0)
    running, first, last = 0.0, int(low), math.ceil(high) - 1
    for i in range(len(above) - 1, -1, -1):
        if first <= i <= last:
            running += above[np.uint64(i)] * step
        above[np.uint64(i)] = running


@inline
def _soften_limits(ln_n: Array, low: float, high: float, n: Array) -> None:
    """Round n's hard limits over a step, so that sums over it are continuous."""
    for i in range(len(n)):
        if i < low + 15 or i > high - 15:
            ln_value = ln_n[i]
            for outside in (2 * (low - i), 2 * (i - high)):
                if outside > -30:
                    ln_value -= outside if outside > 30 else math.log1p(math.exp(outside))
            n[i] = _exp(ln_value)


@kernel
def tabulate_energy(work: EnergyTable, point: Record, slot: int) -> None:
    """n(E) per ln E, and N(>E) = integral_E n dln E, both over the peak of n. E is in erg.

        n = (E / E_max)^gamma exp(-E / E_max) above E_min, or as `shape` has it.

    It fills `scales[slot]`, `coarse[slot]` and `sums[slot]`.
    """
    tables, scales = work.scratch[slot], work.scales[slot]
    ln_n, n, above, last = tables[SUMS], tables[SOFT], tables[ABOVE], tables.shape[1] - 1
    scales.ln_lowest, scales.ln_highest = _describe(work, work.tabulated, point, ln_n)
    lowest = (scales.ln_lowest - work.energies[0, 0]) / work.step
    highest = (scales.ln_highest - work.energies[0, 0]) / work.step
    low, high = min(max(lowest, 0.0), float(last)), min(max(highest, 0.0), float(last))

    peak, nans = max(_between(ln_n, low), _between(ln_n, high)), 0
    for value in ln_n[math.ceil(low) : int(high) + 1]:
        peak, nans = value if value > peak else peak, nans + math.isnan(value)
    scales.ln_peak = math.nan if nans else peak
    if not math.isfinite(scales.ln_peak):
        return
    for i in range(last + 1):
        ln_n[i] = value = min(max(ln_n[i] - peak, -1e30), 1e30)
        n[i] = _exp(value)
    for k in range(last // STRIDE + 1):
        work.coarse[slot, k] = ln_n[k * STRIDE]

    _integrate(ln_n, n, low, high, work.step, above)
    reference = above[work.reference_node]
    scales.ln_reference = math.log(reference) if reference > 0 else -math.inf
    ends, kept, running = scales.ln_highest < math.inf, math.exp(-STEEPEST_FALL * work.step), 0.0
    for i in range(len(above) * ends):
        running = max(above[i], running * kept if running > 1e-300 else 0.0)
        tables[ROUNDED_ABOVE, i] = running
    if work.needs_soft:
        _soften_limits(ln_n, lowest, highest, n)
    for table in range(SUMS if ends else 1 + work.needs_soft):
        for i in range(last + 1):
            work.sums[slot, table, i & (STRIDE - 1), i // STRIDE] = tables[table, i]
