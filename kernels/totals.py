"""The sum of every burst's terms. It is taken in one order, whatever the number of threads."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.bursts.secure_hosts import ln_rate_of
from fastzdm.kernels.compiler import kernel
from fastzdm.kernels.simd.lanes import Array, Record

# Why a point is ruled out or needs a word; `RESULT.causes` is a sum of them.
BAD_ENERGIES, NO_ENERGIES, NO_RATES, NONE_AT_REFERENCE, NO_DM, FACTOR_FALLS = (
    1 << k for k in range(6)
)
RULED_OUT = NO_ENERGIES | NO_RATES | NONE_AT_REFERENCE | NO_DM
# `lowest` is a quick bound below every burst's ln_radio.
RESULT = np.dtype(
    [(n, float) for n in ("ln_likelihood", "lowest", "ln_peak", "ln_reference")] + [("causes", int)]
)
BURST_SUM = np.dtype([("total", float), ("lowest", float), ("impossible", int)])
RESULT_COLUMNS = RESULT.itemsize // 8


class BurstSum(NamedTuple):
    plain: Array
    """The bursts whose ln_radio is their integral over their rate."""
    normalisers: Array
    readings: Array
    integrals: Array
    sums: Array
    """Out: a BURST_SUM for each slot."""


class Totals(NamedTuple):
    repeaters: bool
    needs_reference: bool
    spectral: bool
    burst_count: int
    bursts: BurstSum
    secure: Array
    """The bursts that are not plain."""
    imaged: Array
    rate_weights: Array
    """How often each ln R is taken off, over the plain bursts."""
    typical_rates: Array
    """Each telescope's."""
    scales: Array
    ln_factor: Array
    ln_rates: Array
    secure_terms: Array
    image_terms: Array
    wide: Array
    """The bursts that have a wide catalogue."""
    wide_terms: Array
    further_terms: Array
    """By [term, slot]."""
    report_terms: Array
    """Each burst's part of one of those, if its survey reported only some."""
    results: Array
    """Out, by [slot, column]."""
    records: Array
    """The same memory, of which a slot's first RESULT is used."""


@kernel
def sum_bursts(work: BurstSum, point: Record, slot: int) -> None:
    """The sum of ln(integral f dz / s) over the plain bursts, and the lowest of its terms."""
    total, lowest, impossible = 0.0, math.inf, 0
    for burst in work.plain:
        term = work.integrals[slot, burst].ln_integral - work.normalisers[burst].ln_snr
        total, lowest = total + term, min(lowest, term)
    for burst in range(work.readings.shape[1]):
        impossible += work.readings[slot, burst].impossible
    sums = work.sums[slot]
    sums.total, sums.lowest, sums.impossible = total, lowest, impossible


@kernel
def add_up(work: Totals, point: Record, slot: int) -> None:
    """ln L but for the counts."""
    result, scales, ln_rates = work.records[slot, 0], work.scales[slot], work.ln_rates[slot]
    bursts, out = work.bursts, work.results
    total, highest = bursts.sums[slot].total, -math.inf
    for k in range(len(work.rate_weights)):
        total, highest = total - work.rate_weights[k] * ln_rates[k], max(highest, ln_rates[k])
    # Interpolation between sight lines could overshoot.
    lowest = bursts.sums[slot].lowest - highest - 1
    for k in range(len(work.secure)):
        term = work.secure_terms[slot, k].ln_radio
        total, lowest = total + term, min(lowest, term)
    for k in range(len(work.imaged)):
        total += work.image_terms[slot, k].ln_optical
    for k in range(len(work.wide)):
        total += work.wide_terms[slot, k]
    for k in range(len(work.further_terms)):
        total += work.further_terms[k, slot]
    for k in range(len(work.typical_rates)):
        out[slot, RESULT_COLUMNS + k] = ln_rates[work.typical_rates[k]]

    causes = NO_DM * (bursts.sums[slot].impossible > 0)
    if len(work.typical_rates):
        causes += BAD_ENERGIES * (not math.isfinite(scales.ln_peak))
        causes += NO_ENERGIES * (scales.ln_lowest >= scales.ln_highest)
        causes += NO_RATES * (work.repeaters and point.log_r_min > point.log_r_max)
        causes += NONE_AT_REFERENCE * (work.needs_reference and scales.ln_reference == -math.inf)
        ln_factor = work.ln_factor[slot, 0]
        causes += FACTOR_FALLS * (work.spectral and ln_factor[-1] < ln_factor[-2])
    result.ln_likelihood = -math.inf if causes & RULED_OUT else total
    result.lowest, result.causes = lowest, causes
    result.ln_peak, result.ln_reference = scales.ln_peak, scales.ln_reference

    if point.terms:
        radio = RESULT_COLUMNS + len(work.typical_rates)
        optical = radio + work.burst_count
        for burst in range(work.burst_count):
            out[slot, radio + burst] = out[slot, optical + burst] = math.nan
        for burst in bursts.plain:
            normaliser = bursts.normalisers[burst]
            term = bursts.integrals[slot, burst].ln_integral - normaliser.ln_snr
            out[slot, radio + burst] = term - ln_rate_of(normaliser, ln_rates)
        for k in range(len(work.secure)):
            out[slot, radio + work.secure[k]] = work.secure_terms[slot, k].ln_radio
        for burst in range(work.report_terms.shape[1]):
            out[slot, radio + burst] += work.report_terms[slot, burst]
        for burst in range(work.burst_count):
            if bursts.readings[slot, burst].impossible:
                out[slot, radio + burst] = -math.inf
        for k in range(len(work.imaged)):
            out[slot, optical + work.imaged[k]] = work.image_terms[slot, k].ln_optical
        for k in range(len(work.wide)):
            out[slot, optical + work.wide[k]] = work.wide_terms[slot, k]
