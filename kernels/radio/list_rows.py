"""ln p(D|z) at every D, for lists with a telescope, and with no floor on its low side.

Where a search ends far below the Macquart relation, all that it finds lies in that tail, and the
density given the redshift is a ratio of two numbers that no float can hold. So the rows follow the
convolution while it is large, and below that its saddle point. A redshift's rows may then be off by
a constant, which the ratio does not see.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.radio.dm_masses import COSMIC_TERMS, HOST_TERMS
from fastzdm.kernels.radio.dm_rows import galactic_error
from fastzdm.kernels.radio.galactic_error import set_band
from fastzdm.kernels.simd.elementary import absolute, clip, exp, log
from fastzdm.kernels.simd.lanes import (
    Array,
    Lanes,
    Record,
    largest,
    load_row,
    maximum,
    splat,
    store_row,
    where_less,
)
from fastzdm.kernels.simd.search import first_at_or_above

# A Galactic error below this, in DM, is taken to be this.
LEAST_ERROR = 0.5
_REACH_BELOW = 7.0
# The rows are tabulated at errors that lie at most this far apart in their logarithm.
MOST_ERRORS, _ERROR_STEP = 24, 0.25
# The saddle is found at these slopes of ln p with D, and the last holds beyond it.
SLOPES, _LEAST_SLOPE, _SLOPE_RATIO = 21, 0.003, 1.5
# By slope: DM_EG at the saddle, its variance, and ln of its density. Then with the Galactic error:
# D, ln p, and the slope and bend of ln p from there to the next.
_DM, _VARIANCE, _LN_PEAK, _D, _LN_P, _SLOPE, _BEND, SADDLE_TABLES = range(8)
# The fall in ln p over which the saddle takes over.
_HANDOVER = 6.0
# `count` errors from exp(ln_least) up, each with `rows` rows from the centre `first` on, and
# `stride` rows apart.
PLAN = np.dtype(
    [("ln_least", float), ("ln_step", float)]
    + [(n, int) for n in ("count", "first", "rows", "stride")]
)


class ListPlan(NamedTuple):
    resolution: int
    reach: float
    """Of the filters upward, in errors."""
    first_kept: int
    stop_kept: int
    populations: int
    bursts: Array
    """As `plan_rows` takes them, with the top of each search in `max_dm`."""
    centres: Array
    """By [point.dm_grid, k]."""
    centre_counts: Array
    plans: Array
    """Out, as are the rest."""
    bands: Array
    band_counts: Array


class ListTails(NamedTuple):
    macquart: bool
    finest_step: float
    trusted: float
    """The convolution's ln p is taken as it is above this."""
    first_block: int
    stop_block: int
    centres: Array
    plans: Array
    shapes: Array
    saddles: Array
    """Scratch."""
    ln_density: Array
    """In and out: [slot, block of z, population and error and centre, lane]."""


@inline
def listed_error(burst: Record, point: Record) -> float:
    return max(galactic_error(burst, point), LEAST_ERROR)


@kernel
def plan_list_rows(work: ListPlan, point: Record, slot: int) -> None:
    """List the rows for `blur`: each D that a search covers, at errors in even steps of ln sigma.

    Both are in pc cm^-3. Rows go by [slot, population and error and centre].
    """
    grid, plan = int(point.dm_grid), work.plans[slot]
    centres = work.centres[grid, : work.centre_counts[grid]]
    least, most, low, high = math.inf, 0.0, 0.0, 0.0
    for index in range(len(work.bursts)):
        burst = work.bursts[index]
        sigma, halo = listed_error(burst, point), point.dm_halo * burst.halo_scale
        least, most = min(least, sigma), max(most, sigma)
        low, high = min(low, -burst.fixed - halo), max(high, burst.max_dm - halo)
    span = math.log(most / least)
    steps = min(max(math.ceil(span * work.resolution / _ERROR_STEP), 3), MOST_ERRORS - 1)
    plan.ln_least, plan.ln_step = math.log(least), span / steps
    plan.count = steps + 1 if span > 0 else 1
    plan.first = max(first_at_or_above(centres, len(centres), low) - 2, 0) // 4 * 4
    plan.rows = min(first_at_or_above(centres, len(centres), high) + 2, len(centres)) - plan.first
    count, plan.stride, reach = 0, (plan.rows + 3) // 4 * 4, (_REACH_BELOW, work.reach)
    for population in range(work.populations):
        for error in range(plan.count):
            sigma = math.exp(plan.ln_least + error * plan.ln_step)
            for k in range(plan.first, plan.first + plan.rows, 4):
                kept = (error * work.populations + population) * work.centres.shape[1] + k
                kept = work.first_kept + kept // 4
                kept = kept if kept < work.stop_kept else -1
                set_band(work.bands[slot, count], centres[k:], sigma, reach, population, 0, kept)
                count += 1
    work.band_counts[slot] = count


@inline
def _log_normal_saddle(terms: Array, slope: float) -> tuple[Lanes, Lanes, Lanes]:
    """Of the density per ln DM times exp(-slope DM): its peak, the curvature, and ln density."""
    ln_median, sharpness = load_row(terms, 0), load_row(terms, 1)
    u = maximum(exp(ln_median, -80.0) * (0.5 * slope) / sharpness, 1e-5)
    # Lambert's W of u: an approximation, and a step of Newton's method.
    ln_u = log(1 + u)
    w = ln_u * (1 - log(1 + ln_u) / (2 + ln_u))
    w = w * (1 + log(u / w)) / (1 + w)
    return exp(ln_median - w, -80.0), 2 * sharpness * (1 + w), 0 - sharpness * w * w


@inline
def _macquart_saddle(terms: Array, slope: float, dm: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The same, from a DM near the peak. t is Delta^-3."""
    ln_cube, sharpness = log(load_row(terms, 0)), load_row(terms, 3)
    peak, mirror = load_row(terms, 1), load_row(terms, 2)
    c0, t, ln_t = (peak + mirror) * 0.5, splat(1.0), splat(0.0)
    for _ in range(4):
        pull = (2 + slope * dm) / (6 * sharpness)
        far = exp(0.5 * log(c0 * c0 * 0.25 + pull), -80.0) + 0.5 * absolute(c0)
        t = where_less(c0, 0.0, pull / far, far)
        ln_t = log(t)
        dm = exp((ln_cube - ln_t) * (1 / 3), -80.0)
    curvature = 18 * sharpness * t * (2 * t - c0) + slope * dm
    return dm, curvature, ln_t * (2 / 3) - (t - peak) * (t - mirror) * sharpness


@inline
def _find_saddles(work: ListTails, shapes: Array, saddles: Array) -> None:
    """Of cosmic and host DM together."""
    slope, unit, cosmic = _LEAST_SLOPE * work.finest_step, work.finest_step, splat(0.0)
    for k in range(SLOPES):
        host, host_bend, ln_host = _log_normal_saddle(shapes[HOST_TERMS:], slope)
        if work.macquart:
            cosmic, bend, ln_cosmic = _macquart_saddle(shapes[COSMIC_TERMS:], slope, cosmic)
        else:
            cosmic, bend, ln_cosmic = _log_normal_saddle(shapes[COSMIC_TERMS:], slope)
        variance = cosmic * cosmic / bend + host * host / host_bend
        store_row(saddles, (_DM, k), (cosmic + host) * unit)
        store_row(saddles, (_VARIANCE, k), variance * (unit * unit))
        store_row(saddles, (_LN_PEAK, k), ln_cosmic + ln_host - 0.5 * log(bend * host_bend))
        slope *= _SLOPE_RATIO


@inline
def _add_error(saddles: Array, sigma: float) -> None:
    slope, square = _LEAST_SLOPE, sigma * sigma
    for k in range(SLOPES):
        ln_p = load_row(saddles, (_LN_PEAK, k)) - 0.5 * square * slope * slope
        ln_p -= 0.5 * log(load_row(saddles, (_VARIANCE, k)) + square)
        dm = load_row(saddles, (_DM, k)) - square * slope
        store_row(saddles, (_D, k), dm)
        store_row(saddles, (_LN_P, k), ln_p)
        if k > 0:
            per_length = 1 / maximum(load_row(saddles, (_D, k - 1)) - dm, 1e-4)
            rise = 0.5 * slope * (1 - 1 / _SLOPE_RATIO)
            mean = (load_row(saddles, (_LN_P, k - 1)) - ln_p) * per_length
            store_row(saddles, (_SLOPE, k - 1), mean - rise)
            store_row(saddles, (_BEND, k - 1), rise * per_length)
        slope *= _SLOPE_RATIO


@inline
def _fall_to(saddles: Array, dm: float) -> Lanes:
    """Of ln p, from the first saddle."""
    fall, upper = splat(0.0), load_row(saddles, (_D, 0))
    for k in range(SLOPES - 1):
        lower = load_row(saddles, (_D, k + 1))
        inside = maximum(upper - maximum(lower, dm), 0.0)
        fall += inside * (load_row(saddles, (_SLOPE, k)) + inside * load_row(saddles, (_BEND, k)))
        upper = lower
    return fall + maximum(upper - dm, 0.0) * (_LEAST_SLOPE * _SLOPE_RATIO ** (SLOPES - 1))


@inline
def _continue_down(saddles: Array, centres: Array, trusted: float, rows: Array) -> None:
    top, above = load_row(saddles, (_D, 0)), load_row(rows, len(centres) - 1)
    fall, known = splat(0.0), False
    for k in range(len(centres) - 2, -1, -1):
        value = load_row(rows, k)
        share = where_less(centres[k], top, clip((trusted - value) * (1 / _HANDOVER), 0.0, 1.0), 0)
        needed = largest(share) > 0
        if needed:
            before = fall if known else _fall_to(saddles, centres[k + 1])
            fall = _fall_to(saddles, centres[k])
            value = (1 - share) * value + share * (above - (fall - before))
            store_row(rows, k, value)
        above, known = value, needed


@kernel
def continue_tails(work: ListTails, point: Record, slot: int) -> None:
    """Where the blurred ln p(D|z) is no longer trusted, let it fall as its saddle point does:

    ln p = ln p_EG(DM) - (s sigma)^2 / 2 - ln(variance + sigma^2) / 2    at D = DM - s sigma^2,

    DM being where ln p_EG has the slope s. All is in pc cm^-3.
    """
    plan, saddles = work.plans[slot], work.saddles[slot]
    centres = work.centres[int(point.dm_grid), plan.first : plan.first + plan.rows]
    for block in range(work.first_block, work.stop_block):
        for population in range(work.shapes.shape[1]):
            _find_saddles(work, work.shapes[slot, population, block], saddles)
            for error in range(plan.count):
                _add_error(saddles, math.exp(plan.ln_least + error * plan.ln_step))
                rows = work.ln_density[
                    slot, block, (population * plan.count + error) * plan.stride :
                ]
                _continue_down(saddles, centres, work.trusted, rows)
