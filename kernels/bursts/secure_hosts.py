"""ln_radio of bursts with a listed redshift, which may be another galaxy's."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.bursts.integrand import Integrand, energy_ends, ln_energy_lanes
from fastzdm.kernels.bursts.measured_redshifts import (
    HOST,
    Energies,
    Errors,
    fill_rest,
    ln_mean,
    ln_mean_f,
)
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.compiler import inline, kernel, signed
from fastzdm.kernels.radio.dm_rows import ln_dm_lanes
from fastzdm.kernels.radio.galactic_error import LN_DENSITY_FLOOR
from fastzdm.kernels.simd.elementary import clip, exp, log
from fastzdm.kernels.simd.interpolation import four, limited
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    largest,
    load,
    load_row,
    maximum,
    minimum,
    splat,
    store,
    store_row,
    total,
    where_less,
)

# f(z) / R; given the redshift, f(z) / R'(z); and without a telescope, p(D|z) / c(z).
FULL, GIVEN_REDSHIFT, LISTED = range(3)
# With a telescope, a list's redshifts are gathered on this many positions in each step of the grid.
POOL_STEPS = 8
# A burst's ln R is a weighted sum over `rates` of the rates from `rate` on.
NORMALISER = np.dtype([("ln_snr", float), ("weights", float, 4), ("rate", int), ("rates", int)])
# `pool` is a row of `listed` or `ln_pool`, which lies in the `pooled` blocks, and in which the
# burst has its own share. `given` is its row of `ln_ratios`, and `limit` the reading of its c(z)
# or -1. Unless it has an `energy`, n(E) is not a factor of its own.
SECURE = np.dtype(
    HOST
    + [(n, float) for n in ("p_association", "ln_own_share", "ln_snr")]
    + [(n, np.int32) for n in ("kind", "pool", "first_pooled", "stop_pooled")]
    + [(n, np.int32) for n in ("given", "limit", "energy")],
    align=True,
)
SECURE_TERM = np.dtype([("ln_radio", float), ("p_wrong", float)])


class Pools(NamedTuple):
    """The redshifts that a wrong host may have."""

    listed: Array
    """As weights by [survey, z]."""
    ln_pool: Array
    """With a telescope, ln of their chance by [survey, position in a step, node before it]."""
    weights: Array
    """By [position in a step, node]: of four-point interpolation."""
    node_index: Array
    terms: Array
    """Scratch."""


class SecureHosts(NamedTuple):
    hosts: Array
    tables: Integrand
    energies: Energies | None
    errors: Errors | None
    pools: Pools
    ln_ratios: Array
    normalisers: Array
    integrals: Array
    ln_per_z: Array
    ln_rates: Array
    scratch: Array
    """By [slot, z], with two blocks to spare."""
    terms: Array
    """Out."""


@inline
def ln_rate_of(normaliser: Record, ln_rates: Array) -> float:
    ln_rate = 0.0
    for k in range(normaliser.rates):
        ln_rate += normaliser.weights[k] * ln_rates[normaliser.rate + k]
    return ln_rate


@inline
def _fill_listed(
    ln_dm: Array, readings: Array, host: Record, first: int, stop: int, row: Array
) -> None:
    """ln(p(D|z) / c(z)) in these blocks."""
    for part in range(1 + (host.limit >= 0)):
        reading = readings[signed(host.limit) if part else host.burst]
        dm_row, stride, w = signed(reading.row), signed(reading.stride), four(reading.weights)
        for block in range(first, stop):
            value = ln_dm_lanes(ln_dm, block, dm_row, stride, w, four(reading.by_error))
            if part:
                # One floor over another is no ratio.
                ln_p = load(row, block * LANES)
                value = where_less(ln_p, LN_DENSITY_FLOOR + 1, ln_p, ln_p - value)
            store(row, block * LANES, value)


@inline
def _fill_rate(ln_per_z: Array, normaliser: Record, first: int, stop: int, row: Array) -> None:
    """ln R'(z) in these blocks."""
    for z in range(first * LANES, stop * LANES, LANES):
        value, rate = splat(0.0), normaliser.rate
        for k in range(normaliser.rates):
            value += normaliser.weights[k] * load(ln_per_z, (rate + k, z))
        if normaliser.rates == 4:
            left, right = load(ln_per_z, (rate + 1, z)), load(ln_per_z, (rate + 2, z))
            # Where the search ends, an outer rate can be at its floor.
            value = 0 - limited(0 - limited(value, left, right), 0 - left, 0 - right)
        store(row, z, value)


@inline
def _ln_if_right(
    tables: Integrand, energies: Energies | None, errors: Errors | None, slot: int, host: Record,
    first: int, stop: int, row: Array,
) -> tuple[float, float, float]:  # fmt: skip
    """And the ends of the burst's redshifts. A list's row gains n(E), for its pool."""
    if energies is not None and host.energy:
        burst, ln_energy = tables.bursts[host.burst], tables.ln_energy[slot]
        ends = energy_ends(burst, tables.scales[slot], tables.ln_factor[slot, burst.telescope])
        if_right = ln_mean_f(tables, energies, errors, slot, host, ends, row)
        for z in range(first * LANES, stop * LANES * (host.kind != FULL), LANES):
            ln_n = ln_energy_lanes(burst, ln_energy, tables.ln_over_widths[slot], z)
            store(row, z, load(row, z) + ln_n)
        return if_right, ends[0], ends[1]
    ln_corrections = tables.ln_corrections[slot, host.first_point :]
    return ln_mean(errors, slot, host, row, ln_corrections), 0.0, math.inf


@inline
def _ln_pooled(pools: Pools, slot: int, host: Record, row: Array, low: float, high: float) -> float:
    """ln of the mean of exp(row) over the list's redshifts, which count between these positions."""
    peak, running, count, terms = splat(NOTHING), splat(0.0), 0, pools.terms[slot]
    for z in range(host.first_pooled * LANES, host.stop_pooled * LANES, LANES):
        if host.kind == LISTED:
            weight = load(pools.listed, (host.pool, z))
            running += weight * exp(minimum(load(row, z), 60.0), -80.0)
            continue
        a, b, c, d = load(row, z), load(row, z + 1), load(row, z + 2), load(row, z + 3)
        cut = low > z + 1 - 0.5 / POOL_STEPS or high < z + LANES + 1
        for part in range(POOL_STEPS):
            w = four(pools.weights[part])
            value = limited(w[0] * a + w[1] * b + w[2] * c + w[3] * d, b, c)
            value += load(pools.ln_pool, (host.pool, part, z))
            if cut:
                position = load(pools.node_index, z) + (1 + part / POOL_STEPS)
                inside = clip((position - low) * POOL_STEPS + 0.5, 0.0, 1.0)
                inside *= clip((high - position) * POOL_STEPS + 0.5, 0.0, 1.0)
                value = where_less(1e-30, inside, value + log(maximum(inside, 1e-30)), NOTHING)
            store_row(terms, count, value)
            peak, count = maximum(peak, value), count + 1
    if host.kind == LISTED:
        return math.log(max(total(running), 1e-300))
    highest = largest(peak)
    for k in range(count):
        running += exp(load_row(terms, k) - highest, -50.0)
    return highest + math.log(total(running)) if highest > NOTHING / 2 else -math.inf


@kernel
def weigh_secure_hosts(work: SecureHosts, point: Record, slot: int) -> None:
    """By [slot, host], ln_radio = ln(P <right> + (1 - P) <wrong>), and the second term's share.

    <right> is the mean of f / R, f / R' or p(D|z) / c over the redshift's error. <wrong> is the
    mean of R' / R times the integral of f / R or, in a list, the mean over its redshifts.
    """
    tables, row = work.tables, work.scratch[slot]
    chance, ln_chance, ln_doubt = 1.0, 0.0, -math.inf
    for index in range(len(work.hosts)):
        host, term = work.hosts[index], work.terms[slot, index]
        if chance != (1 - point.p_wrong) * host.p_association:
            chance = (1 - point.p_wrong) * host.p_association
            ln_chance, ln_doubt = math.log(chance), math.log(1 - chance)
        first, stop, pooled = host.first_block, host.stop_block, chance < 1 and host.kind != FULL
        if pooled:
            first, stop = min(first, host.first_pooled), max(stop, host.stop_pooled)
        if host.kind == FULL:
            fill_rest(tables, slot, host.burst, first, stop, row)
        elif host.kind == LISTED:
            _fill_listed(tables.ln_dm[slot], tables.readings[slot], host, first, stop, row)
        else:
            for z in range(first * LANES, stop * LANES, LANES):
                store(row, z, load(work.ln_ratios, (slot, host.given, z)))
        # Lanes of no weight read on into this block.
        store(row, stop * LANES, 0.0)
        if_right, low, high = _ln_if_right(
            tables, work.energies, work.errors, slot, host, first, stop, row
        )

        if_wrong, ln_rate = -math.inf, 0.0
        if pooled:
            # Interpolation could otherwise undershoot the burst's own part of the mean.
            if_wrong = _ln_pooled(work.pools, slot, host, row, low, high)
            if_wrong = max(if_wrong, if_right + host.ln_own_share)
        elif host.kind == FULL:
            normaliser = work.normalisers[host.burst]
            ln_integral = work.integrals[slot, host.burst].ln_integral
            ln_rate = ln_rate_of(normaliser, work.ln_rates[slot])
            if ln_integral == -math.inf:
                if_right = -math.inf
            elif chance < 1:
                _fill_rate(work.ln_per_z[slot], normaliser, first, stop, row)
                ln_found = ln_mean(work.errors, slot, host, row, row[:0])
                if_wrong = ln_found - ln_rate + ln_integral

        ln_radio, term.p_wrong = if_right, 0.0
        if chance < 1:
            if_right, if_wrong = if_right + ln_chance, if_wrong + ln_doubt
            ln_radio, lesser = max(if_right, if_wrong), math.exp(-abs(if_right - if_wrong))
            term.p_wrong = (1.0 if if_wrong > if_right else lesser) / (1 + lesser)
            ln_radio += math.log(1 + lesser) if ln_radio > -math.inf else 0.0
        term.ln_radio = ln_radio - host.ln_snr - ln_rate
