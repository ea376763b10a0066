"""Sums over the widths that a burst may have, in logarithms, which hold far beyond E_max."""

from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.radio.widths import LN_MASS
from fastzdm.kernels.simd.elementary import exp, log
from fastzdm.kernels.simd.interpolation import four, linear_share, ln_lanes
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    largest,
    load,
    load_row,
    maximum,
    splat,
    store,
    store_row,
    where_less,
)

# A sum over `widths` of the terms from `first` on, which goes to a `row`. If it is `limited`, the
# energy limits cut it, at the redshifts of a `telescope`.
WIDTH_SUM = np.dtype([(n, np.int64) for n in ("first", "widths", "row", "limited", "telescope")])
# A width: `row` and `weights` interpolate at its fluence. They rise within a sum.
WIDTH_TERM = np.dtype(
    [("weights", np.float32, 4), ("row", np.int32), ("width", np.int32)]
    + [(n, np.float32) for n in ("ln_share", "ln_fluence")]
)
# Rows of a thread's `limits`: ln K less each energy limit, and the steps in z for an e-fold of K.
_ABOVE, _BELOW, _PER_STEP, LIMIT_ROWS = range(4)


class WidthSums(NamedTuple):
    first_block: int
    stop_block: int
    sums: Array
    terms: Array
    scales: Array
    ln_factor: Array
    ln_energy: Array
    widths: Array
    limits: Array
    """Scratch for each thread, as is the next."""
    values: Array
    ln_sums: Array
    """Out: [slot, row, z]."""


@inline
def _fill_limits(ln_factor: Array, scales: Record, limits: Array) -> None:
    for z in range(len(ln_factor)):
        limits[_ABOVE, z] = min(ln_factor[z] - scales.ln_lowest, 1e6)
        limits[_BELOW, z] = min(scales.ln_highest - ln_factor[z], 1e6)
        up, down = min(z + 1, len(ln_factor) - 1), max(z - 1, 0)
        limits[_PER_STEP, z] = (up - down) / max(ln_factor[up] - ln_factor[down], 1e-3)


@kernel
def sum_widths(
    work: WidthSums, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """For these sums, ln sum_w P(w) T(F_w K(z)) by [slot, row, z].

    T is a table of `Beams`, and F_w the fluence at width w, in Jy ms.
    """
    ln_energy, ln_mass = work.ln_energy[slot], work.widths[slot, LN_MASS]
    limits, values, telescope = work.limits[thread], work.values[thread], -1
    for index in range(first, min(stop, len(work.sums))):
        wanted = work.sums[index]
        terms = work.terms[wanted.first : wanted.first + wanted.widths]
        if wanted.limited and wanted.telescope != telescope:
            telescope = wanted.telescope
            _fill_limits(work.ln_factor[slot, telescope], work.scales[slot], limits)
        for z in range(work.first_block * LANES, work.stop_block * LANES, LANES):
            above, below = load(limits, (_ABOVE, z)), load(limits, (_BELOW, z))
            per_step, column = load(limits, (_PER_STEP, z)), z if ln_mass.shape[1] > LANES else 0
            outside = maximum(0 - above - terms[0].ln_fluence, terms[-1].ln_fluence - below)
            cut = wanted.limited != 0 and largest(outside * per_step) > -1
            peak, running = splat(NOTHING), splat(0.0)
            for k in range(len(terms)):
                term = terms[k]
                value = ln_lanes(ln_energy, term.row, four(term.weights), z) + term.ln_share
                value += load(ln_mass, (term.width, column))
                if cut:
                    share = linear_share((above + term.ln_fluence) * per_step)
                    share *= linear_share((below - term.ln_fluence) * per_step)
                    value = where_less(1e-30, share, value + log(maximum(share, 1e-30)), NOTHING)
                store_row(values, k, value)
                peak = maximum(peak, value)
            for k in range(len(terms)):
                running += exp(load_row(values, k) - peak, -60.0)
            store(work.ln_sums, (slot, wanted.row, z), peak + log(running))


@cached
@njit(parallel=True, **OPTIONS)
def sum_widths_in_parallel(work: WidthSums, points: Array) -> None:
    for index in prange(len(work.sums)):
        sum_widths(work, points[0], 0, get_thread_id(), signed(index), signed(index) + 1)
