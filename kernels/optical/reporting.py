"""What ln L gains where bursts were reported only with a host."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.optical.offset_scale import theta_stencil
from fastzdm.kernels.simd.elementary import clip, exp
from fastzdm.kernels.simd.lanes import LANES, Array, Record, load, maximum, splat, store, total

# A burst has an image; or a redshift alone; or neither, though reported; or it was not reported.
IMAGED, HOSTED, BARE, UNREPORTED = range(4)
# R_Q / R of one `kind` of image, at a `rate` of the telescope whose typical one is `typical`.
SHARE = np.dtype([(name, np.int32) for name in ("kind", "rate", "typical")])
# Its R_Q / R is a weighted sum of `shares`. If `absent`, its survey lists no unreported burst. A
# listed redshift is term `secure`, and has weights from `start` on for `nodes` from node `first`.
# Where those are `blurred`, the density of the redshift varies across them.
REPORT = np.dtype(
    [("weights", np.float32, 4), ("shares", np.int32, 4)]
    + [(name, np.int32) for name in ("burst", "case", "kind", "population", "absent")]
    + [(name, np.int32) for name in ("secure", "start", "first", "nodes", "blurred")]
)
# Single precision cannot tell 1 - Q from zero below this.
_LEAST_UNREPORTED, _LEAST_REPORTED = 1e-7, 1e-30


class ReportedHosts(NamedTuple):
    by_magnitude: Array
    """The chance of a report times dm, by [kind, theta0 node, m]. One node serves for any."""
    spans: Array
    density: Array
    scratch: Array
    chances: Array
    """Out: Q by [slot, population, kind, z]."""


@kernel
def sum_reported_hosts(work: ReportedHosts, point: Record, slot: int) -> None:
    """Q(z) = sum_m P(m|z) by_magnitude(theta0, m)."""
    row, table = work.scratch[slot], work.by_magnitude
    for population in range(work.chances.shape[1]):
        node, w = theta_stencil(point.theta0_rep if population else point.theta0)
        density = work.density[slot, population]
        for kind in range(len(table)):
            for m in range(0, len(row), LANES):
                value = load(table, (kind, 0, m))
                if table.shape[1] > 1:
                    value = splat(0.0)
                    for k in range(len(w)):
                        value += w[k] * load(table, (kind, node + k, m))
                store(row, m, value)
            for block in range(len(work.spans)):
                even = odd = splat(0.0)
                for m in range(work.spans[block, 0], work.spans[block, 1], 2):
                    even += row[np.uint64(m)] * load(density, (m, block * LANES))
                    odd += row[np.uint64(m + 1)] * load(density, (m + 1, block * LANES))
                chance = clip(even + odd, _LEAST_REPORTED, 1.0)
                store(work.chances, (slot, population, kind, block * LANES), chance)


class Reports(NamedTuple):
    bursts: Array
    pairs: Array
    """SHARE records, in the order of their rates."""
    node_weights: Array
    dz: Array
    chances: Array
    per_z: Array
    ln_per_z: Array
    ln_rates: Array
    integrals: Array
    probability: Array
    secure_terms: Array
    scratch: Array
    """By [slot, population, z]: R'(z) dz / R."""
    shares: Array
    """Out: R_Q / R by [slot, pair]."""
    terms: Array
    """Out: what ln_radio gains, by [slot, burst]."""
    p_wrong: Array
    """Out: the chance that a listed redshift is wrong, by [slot, secure host]."""
    total: Array


@inline
def _fill_shares(work: Reports, slot: int) -> None:
    """R_Q / R = integral R'(z) Q(z) dz / R. Repeaters with their own hosts have their own Q."""
    held, norm, rates, chances = -1, 1.0, work.scratch[slot], work.chances[slot]
    for index in range(len(work.pairs)):
        pair = work.pairs[index]
        if pair.rate != held:
            held, summed = pair.rate, splat(0.0)
            for z in range(0, len(work.dz), LANES):
                ln_rate = load(work.ln_per_z, (slot, held, z)) - work.ln_rates[slot, held]
                rate = exp(clip(ln_rate, -60.0, 60.0), -80.0) * load(work.dz, z)
                summed += rate
                if len(rates) > 1:
                    once = maximum(load(work.per_z, (slot, pair.typical, 0, z)), 1e-30)
                    again = maximum(load(work.per_z, (slot, pair.typical, 1, z)), 0.0)
                    store(rates, (1, z), rate * (again / (once + again)))
                    rate *= once / (once + again)
                store(rates, (0, z), rate)
            norm = total(summed)
        summed = splat(0.0)
        for population in range(len(rates)):
            for z in range(0, len(work.dz), LANES):
                summed += load(rates, (population, z)) * load(chances, (population, pair.kind, z))
        work.shares[slot, index] = max(total(summed) / norm, _LEAST_REPORTED)


@inline
def _at_redshift(work: Reports, slot: int, burst: Record) -> tuple[float, float]:
    """Q at a listed redshift: over its error given that the host is right, and wrong."""
    chances, weights = work.chances[slot, :, burst.kind], work.node_weights[burst.start :]
    if not burst.blurred and len(chances) == 1:
        chance = 0.0
        for k in range(burst.nodes):
            chance += weights[k] * chances[0, burst.first + k]
        return chance, chance
    pair, reach = work.pairs[burst.shares[1]], work.integrals[slot, burst.burst].reach
    right = if_right = wrong = if_wrong = 0.0
    for z in range(burst.first, burst.first + burst.nodes):
        as_right = as_wrong = float(weights[z - burst.first])
        if burst.blurred:
            own = work.probability[slot, burst.burst, z] / work.dz[z] if z < reach else 0.0
            as_right *= max(own, 1e-40)
            as_wrong *= math.exp(
                max(work.ln_per_z[slot, pair.rate, z] - work.ln_rates[slot, pair.rate], -90.0)
            )
        chance = float(chances[0, z])
        if len(chances) > 1:
            once, again = work.per_z[slot, pair.typical, 0, z], work.per_z[slot, pair.typical, 1, z]
            chance += (chances[1, z] - chance) * max(again, 0) / max(once + again, again, 1e-30)
        right, if_right = right + as_right, if_right + as_right * chances[burst.population, z]
        wrong, if_wrong = wrong + as_wrong, if_wrong + as_wrong * chance
    return if_right / right, if_wrong / wrong


@kernel
def weigh_reports(work: Reports, point: Record, slot: int) -> None:
    """With a = R_Q / R and b = integral p(z|x_rad) Q dz, each burst's likelihood is multiplied by

        1 with an image,   Q(z) with a redshift,   b with neither,   1 - b if it is unreported,

    and divided by a where the unreported are absent. A wrong redshift is distributed like the
    reported ones, so its part takes Q(z) b / a.
    """
    _fill_shares(work, slot)
    summed, shares = 0.0, work.shares[slot]
    for index in range(len(work.bursts)):
        burst, share, least, factor = work.bursts[index], 0.0, 1.0, 1.0
        for k in range(4):
            own = shares[np.uint64(burst.shares[k])]
            share, least = share + burst.weights[k] * own, min(least, own)
        share = max(share, least / 2)
        if burst.case != IMAGED:
            probability, running = work.probability[slot, burst.burst], splat(0.0)
            chances = work.chances[slot, burst.population, burst.kind]
            for z in range(0, work.integrals[slot, burst.burst].reach, LANES):
                running += load(probability, z) * load(chances, z)
            factor = max(float(total(running)), _LEAST_REPORTED)
        if burst.case == UNREPORTED:
            factor = max(1 - factor, _LEAST_UNREPORTED)
        elif burst.case == HOSTED:
            if_right, if_wrong = _at_redshift(work, slot, burst)
            doubt = work.secure_terms[slot, burst.secure].p_wrong
            # An impossible burst has no doubt, and its ln L is ruled out already.
            doubt = doubt if doubt >= 0 else 0.0
            wrong = doubt * if_wrong * factor / share
            factor = (1 - doubt) * if_right + wrong
            work.p_wrong[slot, burst.secure] = wrong / factor
        term = math.log(factor / share if burst.absent else factor)
        work.terms[slot, burst.burst] = term
        summed += term
    work.total[slot] = summed
