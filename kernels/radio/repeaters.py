"""How repetition reweights the bursts of a source whose mean detections are r mu.

g_N(mu) = integral n(r) Poisson(N; r mu) dr / mu, with n ~ r^gamma and integral r n dr = 1.
For rare repeaters g_1 is one, and the model is the one without repetition.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.elementary import clip, exp, log
from fastzdm.kernels.simd.interpolation import ln_value, stencil
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    load,
    maximum,
    splat,
    store,
    where_less,
)

# In place of a number of bursts: sources seen at all.
SEEN_AT_ALL = 0
_LN_FLOOR = -1e4
# `count` is an index into `RateIntegrals.counts`.
TABLE = np.dtype([(name, np.int64) for name in ("telescope", "count", "first_row")])


@inline
def _ln_moment(slope: float, low: float, high: float) -> float:
    """ln of the integral of exp(slope x) from low to high."""
    span = abs(slope) * (high - low)
    mean = -math.expm1(-span) / span if span > 1e-12 else 1.0
    return max(slope * low, slope * high) + math.log((high - low) * mean)


class RateIntegrals(NamedTuple):
    counts: Array
    """Ascending, from SEEN_AT_ALL and 1."""
    ln_mu: Array
    rule: Array
    """The nodes and weights of a quadrature rule on 0 to 1."""
    ln_g: Array
    """Out: [slot, count, ln_mu]."""


@kernel
def integrate_over_rates(work: RateIntegrals, point: Record, slot: int) -> None:
    counts, ln_mu, rule, ln_g = work.counts, work.ln_mu, work.rule, work.ln_g[slot]
    low, gamma = math.log(10) * point.log_r_min, point.gamma_rep
    # Equal limits are a single rate. The likelihood itself rules out reversed ones.
    high = max(math.log(10) * point.log_r_max, low + 1e-9)
    ln_norm = _ln_moment(gamma + 2, low, high)
    for row in range(len(counts)):
        n = max(counts[row], 1)
        panels = math.ceil((high - low) * max(math.sqrt(n), 2.0) / 2)
        width = (high - low) / panels
        for column in range(0, len(ln_mu), LANES):
            x = load(ln_mu, column)
            mu = exp(x, -87.0)
            peak, running = splat(-1e30), splat(0.0)
            for panel in range(panels):
                for k in range(rule.shape[1]):
                    ln_r = low + (panel + rule[0, k]) * width
                    mean = mu * math.exp(ln_r)
                    if counts[row] == SEEN_AT_ALL:
                        series = 1 - mean * (0.5 - mean * (1 / 6 - mean * (1 / 24)))
                        exact = (1 - exp(0 - mean, -80.0)) / mean
                        term = (gamma + 2) * ln_r + log(where_less(mean, 0.05, series, exact))
                    else:
                        term = (gamma + 1 + n) * ln_r - mean
                    new_peak = maximum(peak, term)
                    running = running * exp(peak - new_peak, -60.0)
                    running += rule[1, k] * exp(term - new_peak, -60.0)
                    peak = new_peak
            constant = math.log(width) - ln_norm - math.lgamma(n + 1.0)
            ln_factor = peak + log(running) + (n - 1) * x + constant
            store(ln_g, (row, column), maximum(ln_factor, _LN_FLOOR))


class Repetition(NamedTuple):
    spectral: bool
    tables: Array
    """TABLE: for each telescope, those for sources seen at all and once come first."""
    telescopes: Array
    others: Array
    """The telescopes whose repeats are not fitted: each burst is a source that was seen once."""
    solid_angles: Array
    """By [telescope, place]."""
    ln_days: Array
    """By [telescope, z]: a source's time on sky, in its own frame."""
    ln_frequency: Array
    ln_mu: Array
    by_mu: Array
    scales: Array
    detectable: Array
    ln_scale: Array
    ln_g: Array
    """Out: [slot, row, z]. A table has a row for each of its telescope's places and nodes."""
    sources_seen: Array
    """Out: as `detectable`, over the whole beam, for sources seen once and seen more often."""
    ln_shares: Array
    """Out: ln of the same over the bursts that are detectable."""


@inline
def _look_up(ln_g: Array, position: float) -> float:
    first, weights = stencil(position, len(ln_g))
    last = len(ln_g) - 2
    # Beyond the table each factor is a power of mu.
    beyond = min(position - 1, 0.0) * (ln_g[1] - ln_g[0])
    beyond += max(position - last, 0.0) * (ln_g[last + 1] - ln_g[last])
    return max(ln_value(ln_g, first, weights) + beyond, _LN_FLOOR)


@inline
def _count_sources(work: Repetition, slot: int, table: Record) -> None:
    telescope, ln_g = work.telescopes[table.telescope], work.ln_g[slot]
    seen, rows = work.sources_seen[slot], telescope.places * telescope.nodes
    for node in range(telescope.nodes):
        for z in range(0, ln_g.shape[1], LANES):
            singles = repeating = every = splat(0.0)
            for place in range(telescope.places):
                row = place * telescope.nodes + node
                bursts = load(work.detectable, (slot, 0, telescope.first_table + row, z))
                bursts *= work.solid_angles[table.telescope, place]
                once = exp(maximum(load(ln_g, (table.first_row + row, z)), -50.0), -80.0)
                at_all = exp(maximum(load(ln_g, (table.first_row - rows + row, z)), -50.0), -80.0)
                every += bursts
                singles += once * bursts
                repeating += maximum(at_all - once, 0.0) * bursts
            store(seen, (0, telescope.first_table + node, z), maximum(singles, 0.0))
            store(seen, (1, telescope.first_table + node, z), maximum(repeating, 0.0))
            # Sources that are hardly ever detected do not repeat.
            per_burst, at = 1 / maximum(every, 1e-25), telescope.first_table + node
            singles = where_less(every, 1e-25, 1.0, singles * per_burst)
            store(work.ln_shares, (slot, 0, at, z), log(clip(singles, 1e-22, 1.0)))
            store(work.ln_shares, (slot, 1, at, z), log(clip(repeating * per_burst, 1e-22, 1.0)))


@kernel
def weigh_repeaters(work: Repetition, point: Record, slot: int) -> None:
    """g_N at the mu of each threshold and redshift."""
    ln_reference, per_step = work.scales[slot].ln_reference, 1 / (work.ln_mu[1] - work.ln_mu[0])
    offset = work.ln_mu[0] + (ln_reference if math.isfinite(ln_reference) else 0.0)
    alpha = 0.0 if work.spectral else point.alpha
    for which in work.others:
        telescope = work.telescopes[which]
        for k in range(telescope.places * telescope.nodes):
            for z in range(0, work.detectable.shape[3], LANES):
                at = (slot, 0, telescope.first_table + k, z)
                store(work.sources_seen, at, load(work.detectable, at))
    for index in range(len(work.tables)):
        table = work.tables[index]
        which, by_mu = table.telescope, work.by_mu[slot, table.count]
        telescope = work.telescopes[which]
        for k in range(telescope.places * telescope.nodes):
            row = work.ln_g[slot, table.first_row + k]
            for z in range(0, len(row), LANES):
                share = load(work.detectable, (slot, 0, telescope.first_table + k, z))
                ln_mu = log(clip(share, 1e-30, 1e30)) + load(work.ln_scale, (slot, which, z))
                ln_mu += load(work.ln_days, (which, z)) + alpha * load(
                    work.ln_frequency, (which, z)
                )
                store(row, z, (ln_mu - offset) * per_step)
            for z in range(len(row)):
                row[z] = _look_up(by_mu, float(row[z]))
        if table.count == 1:
            _count_sources(work, slot, table)
