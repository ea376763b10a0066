"""ln_radio of bursts with a listed redshift, which may be another galaxy's."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.radio.galactic_error import LN_DENSITY_FLOOR
from fastzdm.kernels.simd.elementary import add_logs, exp
from fastzdm.kernels.simd.interpolation import four, limited, ln_at, ln_block
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    load,
    load_row,
    minimum,
    splat,
    store,
    total,
    where_less,
)

# f(z) / R; given the redshift, f(z) / R'(z); and without a telescope, p(D|z) / c(z).
FULL, GIVEN_REDSHIFT, LISTED = range(3)
# A burst's ln R is a weighted sum over `rates` of the rates from `rate` on.
NORMALISER = np.dtype([("ln_snr", float), ("weights", float, 4), ("rate", int), ("rates", int)])
# `survey` is a row of `listed`, and `own_share` the burst's part in it. `given` is the burst's
# place among those of lists with a telescope.
SECURE = np.dtype(
    [(name, float) for name in ("p_association", "own_share")]
    + [(n, np.int64) for n in ("burst", "kind", "survey", "given", "first_point", "stop_point")]
)
SECURE_TERM = np.dtype([("ln_radio", float), ("p_wrong", float)])


class SecureHosts(NamedTuple):
    hosts: Array
    normalisers: Array
    points: Array
    listed: Array
    """The redshifts that a wrong host may have, as weights on the nodes."""
    readings: Array
    ln_dm: Array
    integrals: Array
    ln_at_points: Array
    given: Array
    ln_per_z: Array
    ln_rates: Array
    scratch: Array
    terms: Array
    """Out."""


@inline
def ln_rate_of(normaliser: Record, ln_rates: Array) -> float:
    ln_rate = 0.0
    for k in range(normaliser.rates):
        ln_rate += normaliser.weights[k] * ln_rates[normaliser.rate + k]
    return ln_rate


@inline
def _fill_listed(ln_dm: Array, reading: Record, row: Array) -> None:
    """ln(p(D|z) / c(z))."""
    weights = four(reading.weights)
    for block in range(len(row) // LANES):
        value = ln_block(ln_dm, block, reading.row, weights)
        if reading.limit_row >= 0:
            ratio = value - load_row(ln_dm, (block, reading.limit_row))
            # One floor over another is no ratio.
            value = where_less(value, LN_DENSITY_FLOOR + 1, value, ratio)
        store(row, block * LANES, value)


@inline
def _fill_rate(ln_per_z: Array, normaliser: Record, row: Array) -> None:
    """ln R'(z)."""
    for z in range(0, len(row), LANES):
        value = splat(0.0)
        for k in range(normaliser.rates):
            value += normaliser.weights[k] * load(ln_per_z, (normaliser.rate + k, z))
        if normaliser.rates == 4:
            left, right = (
                load(ln_per_z, (normaliser.rate + 1, z)),
                load(ln_per_z, (normaliser.rate + 2, z)),
            )
            # Where the search ends, an outer rate can be at its floor.
            value = 0 - limited(0 - limited(value, left, right), 0 - left, 0 - right)
        store(row, z, value)


@kernel
def weigh_secure_hosts(work: SecureHosts, point: Record, slot: int) -> None:
    row = work.scratch[slot, : int(point.redshifts)]
    for index in range(len(work.hosts)):
        host = work.hosts[index]
        chance, kind = (1 - point.p_wrong) * host.p_association, host.kind
        ln_snr = ln_integral = ln_rate = 0.0
        if_right = if_wrong = -math.inf
        if kind == LISTED:
            _fill_listed(work.ln_dm[slot], work.readings[slot, host.burst], row)
        elif kind == GIVEN_REDSHIFT:
            given, ln_snr = work.given[slot, host.given], work.normalisers[host.burst].ln_snr
            if_right, if_wrong = given.if_right, given.if_wrong
        else:
            normaliser = work.normalisers[host.burst]
            _fill_rate(work.ln_per_z[slot], normaliser, row)
            ln_snr, ln_integral = normaliser.ln_snr, work.integrals[slot, host.burst].ln_integral
            ln_rate = ln_rate_of(normaliser, work.ln_rates[slot])

        for k in range(host.first_point, host.stop_point * (kind != GIVEN_REDSHIFT)):
            if work.points[k].position >= 0:
                here, ln_weight = (
                    ln_at(row, work.points[k].position),
                    math.log(work.points[k].weight),
                )
                value = here if kind == LISTED else work.ln_at_points[slot, k]
                if_right = add_logs(if_right, ln_weight + value)
                if kind == FULL and chance < 1:
                    if_wrong = add_logs(if_wrong, ln_weight + here - ln_rate + ln_integral)
        if kind == LISTED and chance < 1:
            mean = splat(0.0)
            for z in range(0, len(row), LANES):
                mean += load(work.listed, (host.survey, z)) * exp(
                    minimum(load(row, z), 60.0), -80.0
                )
            if_wrong = math.log(max(total(mean), 1e-300))
        if kind != FULL:
            # Interpolation could otherwise undershoot the burst's own part of the mean.
            if_wrong = max(if_wrong, if_right + math.log(host.own_share))

        term, ln_radio = work.terms[slot, index], if_right
        term.p_wrong = 0.0
        if chance < 1:
            if_wrong += math.log(1 - chance)
            ln_radio = add_logs(if_right + math.log(chance) if chance > 0 else -math.inf, if_wrong)
            term.p_wrong = math.exp(if_wrong - ln_radio)
        term.ln_radio = ln_radio - ln_snr - ln_rate
