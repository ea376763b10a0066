"""How repetition reweights the bursts of a source whose mean detections are r mu.

g_N(mu) = integral n(r) Poisson(N; r mu) dr / mu, with n ~ r^gamma and integral r n dr = 1.
For rare repeaters g_1 is one, and the model is the one without repetition.
"""

import math
from typing import NamedTuple

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.elementary import clip, exp, log, nearest_whole
from fastzdm.kernels.simd.interpolation import limited
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Lanes,
    Record,
    gather_four,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_less,
)

# In place of a number of bursts: sources seen more than once. They and g_1 come first in the table.
REPEATING = 0
# The table of g_N goes this far in N, and from here over this much in ln mu.
MOST_TABULATED = 8
LOWEST_LN_MU, LN_MU_SPAN = -30.0, 64.0
LN_G_FLOOR = -1e4


@inline
def ln_moment(slope: float, low: float, high: float) -> float:
    """ln of the integral of exp(slope x) from low to high."""
    span = abs(slope) * (high - low)
    mean = -math.expm1(-span) / span if span > 1e-12 else 1.0
    return max(slope * low, slope * high) + math.log((high - low) * mean)


class RateIntegrals(NamedTuple):
    counts: Array
    """Ascending, from REPEATING and 1."""
    ln_mu: Array
    rule: Array
    """The nodes and weights of a quadrature rule on 0 to 1."""
    ln_g: Array
    """Out: [slot, count, ln_mu]."""


@inline
def _repeating_per_burst(mean: Lanes) -> Lanes:
    """The chance of two bursts or more, over their mean."""
    high = 1 / 30 - mean * (1 / 144 - mean * (1 / 840))
    series = mean * (1 / 2 - mean * (1 / 3 - mean * (1 / 8 - mean * high)))
    return where_less(mean, 0.25, series, (1 - exp(0 - mean, -80.0) * (1 + mean)) / mean)


@kernel
def integrate_over_rates(work: RateIntegrals, point: Record, slot: int) -> None:
    """ln g_N(mu) = ln integral n(r) Poisson(N; r mu) dr / mu, in `ln_g[slot]` by [N, ln mu].

    Rates r are per day, and mu is in days.
    """
    counts, ln_mu, rule, ln_g = work.counts, work.ln_mu, work.rule, work.ln_g[slot]
    low, gamma = math.log(10) * point.log_r_min, point.gamma_rep
    # Equal limits are a single rate. The likelihood itself rules out reversed ones.
    high = max(math.log(10) * point.log_r_max, low + 1e-9)
    ln_norm = ln_moment(gamma + 2, low, high)
    for row in range(len(counts)):
        n = max(counts[row], 1)
        panels = math.ceil((high - low) * max(math.sqrt(n), 2.0) / 2)
        width, slope = (high - low) / panels, gamma + 1 + n
        growth, inset = math.exp(width), rule[0, 0] * width
        for column in range(0, len(ln_mu), LANES):
            x, peak, running = load(ln_mu, column), splat(ln_norm), splat(0.0)
            mu = exp(x, -87.0)
            if counts[row] != REPEATING:
                best = clip(math.log(max(slope, 1e-30)) - x, low + inset, high - inset)
                peak = slope * best - mu * exp(best, -87.0)
            for k in range(rule.shape[1]):
                ln_r = low + rule[0, k] * width
                rate = math.exp(ln_r)
                for _ in range(panels):
                    mean, ln_term, weight = mu * rate, slope * ln_r - peak, splat(rule[1, k])
                    if counts[row] == REPEATING:
                        weight *= _repeating_per_burst(mean)
                    else:
                        ln_term -= mean
                    running += weight * exp(minimum(ln_term, 30.0), -60.0)
                    ln_r, rate = ln_r + width, rate * growth
            constant = math.log(width) - ln_norm - math.lgamma(n + 1.0)
            ln_factor = peak + log(maximum(running, 1e-36)) + (n - 1) * x + constant
            store(ln_g, (row, column), maximum(ln_factor, LN_G_FLOOR))


@inline
def ln_g_at(table: Array, ln_mu: Lanes) -> Lanes:
    """From a row of `RateIntegrals.ln_g`. Beyond the table each factor is a power of mu."""
    position = (ln_mu - LOWEST_LN_MU) * (len(table) / LN_MU_SPAN)
    held = clip(position, 1.001, len(table) - 2.001)
    first = nearest_whole(held - 1.5)
    before, left, right, after = gather_four(table, first)
    t, rise = held - first - 1, right - left
    bend = (2 - t) * (before - left + rise) + (t + 1) * (after - right - rise)
    cubic = limited(left + t * (rise + (t - 1) * (1 / 6) * bend), left, right)
    return maximum(cubic + (position - held) * rise, LN_G_FLOOR)


class Repetition(NamedTuple):
    spectral: bool
    telescopes: Array
    fitted: Array
    """By [telescope]. Where repeats are not fitted, each burst is a source that was seen once."""
    solid_angles: Array
    """By [telescope, place]."""
    ln_days: Array
    """By [telescope, z]: a source's time on sky, in its own frame."""
    ln_frequency: Array
    by_mu: Array
    scales: Array
    detectable: Array
    ln_scale: Array
    scratch: Array
    ln_mu: Array
    """Out, by [slot, row of `detectable`, z], as is the next."""
    ln_g_once: Array
    sources_seen: Array
    """Out: as `detectable`, over the whole beam, for sources seen once and seen more often."""
    ln_shares: Array
    """Out: ln of the same over the bursts that are detectable."""


@inline
def _count_sources(work: Repetition, slot: int, index: int, node: int) -> None:
    """At one threshold node. The first row of scratch has ln mu less ln `detectable`."""
    telescope, sums, by_mu = work.telescopes[index], work.scratch[slot], work.by_mu[slot]
    at, redshifts = telescope.first_table + node, sums.shape[1]
    for z in range(0, redshifts, LANES):
        for k in range(1, 4):
            store(sums, (k, z), 0.0)
    for place in range(telescope.places):
        row, solid_angle = at + place * telescope.nodes, work.solid_angles[index, place]
        detectable = work.detectable[slot, 0, row]
        ln_mu, ln_g = work.ln_mu[slot, row], work.ln_g_once[slot, row]
        # In three passes, since one would be too long for the processor to overlap its steps.
        for z in range(0, redshifts, LANES):
            store(ln_mu, z, log(clip(load(detectable, z), 1e-30, 1e30)) + load(sums, (0, z)))
        for z in range(0, redshifts, LANES):
            x = load(ln_mu, z)
            once, more = ln_g_at(by_mu[1], x), ln_g_at(by_mu[REPEATING], x)
            store(ln_g, z, once)
            store(sums, (4, z), more)
        for z in range(0, redshifts, LANES):
            bursts = load(detectable, z) * solid_angle
            once = exp(maximum(load(ln_g, z), -50.0), -80.0)
            store(sums, (1, z), load(sums, (1, z)) + once * bursts)
            store(sums, (2, z), load(sums, (2, z)) + exp(load(sums, (4, z)), -50.0) * bursts)
            store(sums, (3, z), load(sums, (3, z)) + bursts)
    for z in range(0, redshifts, LANES):
        every = load(sums, (3, z))
        for kind in range(2):
            seen = maximum(load(sums, (1 + kind, z)), 0.0)
            # Sources that are hardly ever detected do not repeat.
            share = where_less(every, 1e-25, 1 - kind, seen / maximum(every, 1e-25))
            store(work.sources_seen, (slot, kind, at, z), seen)
            store(work.ln_shares, (slot, kind, at, z), log(clip(share, 1e-22, 1.0)))


@kernel
def weigh_repeaters(work: Repetition, point: Record, slot: int) -> None:
    """sum_b Omega_b Y_b g(mu_b), for sources seen once and more often, by [threshold node, z].

        mu_b = days / (1+z) x ((1+z) frequency / 1300)^alpha x Y_b / N(>1e39 erg),

    where Y_b is the bursts above threshold at place b in the beam. It keeps ln mu_b and ln g_1 too.
    """
    ln_reference, redshifts = work.scales[slot].ln_reference, work.scratch.shape[2]
    offset = ln_reference if math.isfinite(ln_reference) else 0.0
    alpha = 0.0 if work.spectral else point.alpha
    for index in range(len(work.telescopes)):
        telescope = work.telescopes[index]
        for z in range(0, redshifts, LANES):
            ln_days = load(work.ln_days, (index, z)) + alpha * load(work.ln_frequency, (index, z))
            ln_scale = load(work.ln_scale, (slot, index, z))
            store(work.scratch, (slot, 0, z), ln_scale - offset + ln_days)
        if work.fitted[index]:
            for node in range(telescope.nodes):
                _count_sources(work, slot, index, node)
        else:
            for k in range(telescope.places * telescope.nodes):
                for z in range(0, redshifts, LANES):
                    at = (slot, 0, telescope.first_table + k, z)
                    store(work.sources_seen, at, load(work.detectable, at))
