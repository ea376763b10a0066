"""P(ln w|z) of w = sqrt(w_i^2 + tau^2).

With s = ln(tau / w_i) the Jacobian is one, so P(ln w) is an integral over s of the two densities.
Beyond |s| = REACH the smaller term no longer matters, and the integral is a cumulative
distribution.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.elementary import clip, exp, exp2, ln_normal_below, log
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Lanes,
    Record,
    largest,
    load,
    load_row,
    maximum,
    minimum,
    splat,
    store,
    store_row,
)

REACH = 4.0
# Tables of `WidthDistributions.tables`.
MASS, LN_DENSITY, LN_MASS = range(3)
# Scratch has the two parts' densities, their integrals, and then the integral within REACH.
_BELOW, _INNER, SCRATCH_TABLES = 2, 4, 5
_LN10 = math.log(10)
# exp(-x^2 / 2) is 2^-(x _ROOT)^2.
_ROOT = math.sqrt(0.5 / math.log(2))

# Of a part's natural logarithm in the rest frame: the mean and the deviation. A half-log-normal is
# flat from the mean up to a `top`, which is None for a plain one.
Component = tuple[float, float]
# A telescope's nodes are ln w = start + k step. `scattering` moves mu_scatter to its frequency.
WIDTH_NODES = np.dtype([("start", float), ("scattering", float), ("first", int), ("count", int)])
# summed_shares[target] takes this share of the mass at a width node.
SHARE = np.dtype([("target", np.uint32), ("width", np.uint32), ("share", np.float32)])


class WidthDistributions(NamedTuple):
    step: float
    top: float | None
    telescopes: Array
    shifts: Array
    """Of ln w_i and ln tau, by [part, z]; one block for widths that do not evolve."""
    drops: Array
    """ln(w / w_i) and ln(w / tau), by [part, step of s from -REACH to REACH]."""
    shares: Array
    scratch: Array
    tilts: Array
    """Scratch: by [slot, step of s], the factors in s of the next three nodes' terms."""
    tables: Array
    """Out: [slot, table, node, z]. Widths that do not evolve have one block of equal columns."""
    summed_shares: Array
    """Out: the shares of each fluence, summed over widths that do not evolve."""


@inline
def components(point: Record, scattering: float) -> tuple[Component, Component]:
    """Those of w_i and of tau."""
    intrinsic = _LN10 * point.mu_width, _LN10 * point.sigma_width
    return intrinsic, (_LN10 * (point.mu_scatter + scattering), _LN10 * point.sigma_scatter)


@inline
def unscaled(x: Lanes, part: Component, top: float | None, step: float) -> tuple[Lanes, Lanes]:
    """ln of a density that peaks at one, and the share of a cell of this step below the top."""
    off, share = (x - part[0]) * (1 / part[1]), splat(1.0)
    if top is not None:
        off, share = minimum(off, 0.0), clip((top - x) * (1 / step) + 0.5, 0.0, 1.0)
    return -0.5 * off * off, share


@inline
def unscaled_below(x: Lanes, part: Component, top: float | None) -> Lanes:
    """The integral of that density up to x."""
    off, flat = x - part[0], splat(0.0)
    if top is not None:
        off = minimum(off, top - part[0])
        off, flat = minimum(off, 0.0), maximum(off, 0.0)
    below = exp(ln_normal_below(off * (1 / part[1])), -80.0)
    return below * (part[1] * math.sqrt(2 * math.pi)) + flat


@inline
def unscaled_whole(part: Component, top: float | None) -> Lanes:
    """The integral of all of it."""
    if top is not None:
        return maximum(unscaled_below(splat(top), part, top), 1e-18)
    return splat(part[1] * math.sqrt(2 * math.pi))


@inline
def _four_nodes(
    x: tuple[Lanes, Lanes], parts: tuple[Component, Component], top: float | None, step: float,
    drops: Array, tilts: Array, out: Array,
) -> None:  # fmt: skip
    """The sum over s at four nodes from `x`, the two parts' ln w in the rest frame."""
    if top is not None:
        for k in range(4):
            x_i, x_s, running = x[0] + k * step, x[1] + k * step, splat(0.0)
            # The larger part is at least w / sqrt(2).
            if largest(top - minimum(x_i, x_s)) > -0.35 - step / 2:
                for j in range(len(tilts)):
                    ln_i, share_i = unscaled(x_i - drops[0, j], parts[0], top, step)
                    ln_s, share_s = unscaled(x_s - drops[1, j], parts[1], top, step)
                    running += exp2((ln_i + ln_s) * (2 * _ROOT**2), -86.0) * (share_i * share_s)
            store_row(out, k, running)
        return
    # From one node to the next, a product of Gaussians gains a factor in s times one in z. So the
    # exponentials of the first node serve all four.
    per_i, per_s = _ROOT / parts[0][1], _ROOT / parts[1][1]
    off_i, off_s = (x[0] - parts[0][0]) * per_i, (x[1] - parts[1][0]) * per_s
    a = b = c = d = splat(0.0)
    for j in range(len(tilts)):
        at_i, at_s = off_i - splat(per_i) * drops[0, j], off_s - splat(per_s) * drops[1, j]
        term = exp2(0 - at_i * at_i - at_s * at_s, -120.0)
        a, b = a + term, b + term * tilts[j, 0]
        c, d = c + term * tilts[j, 1], d + term * tilts[j, 2]
    sums, fall = (a, b, c, d), (off_i * per_i + off_s * per_s) * (2 * step)
    for k in range(4):
        gain = -k * fall - k * k * step * step * (per_i * per_i + per_s * per_s)
        store_row(out, k, sums[k] * exp2(minimum(gain, 120.0), -120.0))


@inline
def _distribution(
    work: WidthDistributions, parts: tuple[Component, Component], nodes: Record, slot: int, z: int
) -> None:
    """Fill in a block of the three tables. Node 0 takes all that is below it."""
    scratch, tables, top = work.scratch[slot], work.tables[slot], work.top
    step, reach = work.step, work.drops.shape[1] // 2
    starts = nodes.start - load(work.shifts, (0, z)), nodes.start - load(work.shifts, (1, z))
    norm = rest = splat(1.0)
    for p in range(2):
        whole, last = unscaled_whole(parts[p], top), starts[p] + (nodes.count - 0.5) * step
        norm, rest = norm / whole, rest * unscaled_below(last, parts[p], top) / whole
        below = unscaled_below(starts[p] - (reach + 0.5) * step, parts[p], top)
        for k in range(nodes.count + reach):
            ln_density, share = unscaled(starts[p] + (k - reach) * step, parts[p], top, step)
            density = exp(ln_density, -42.0) * share
            store_row(scratch, (p, k), density)
            store_row(scratch, (_BELOW + p, k), below)
            below += step * density
    for k in range(0, nodes.count, 4):
        x, out = (starts[0] + k * step, starts[1] + k * step), scratch[_INNER, k:]
        _four_nodes(x, parts, top, step, work.drops, work.tilts[slot], out)
    for k in range(nodes.count - 1, -1, -1):
        running = load_row(scratch, (0, k + reach)) * load_row(scratch, (_BELOW + 1, k))
        running += load_row(scratch, (1, k + reach)) * load_row(scratch, (_BELOW, k))
        density = maximum((running + step * load_row(scratch, (_INNER, k))) * norm, 1e-19)
        mass, ln_density = density * step if k else maximum(rest, 1e-19), log(density)
        rest -= mass
        store(tables, (MASS, nodes.first + k, z), mass)
        store(tables, (LN_DENSITY, nodes.first + k, z), ln_density)
        store(
            tables, (LN_MASS, nodes.first + k, z), ln_density + math.log(step) if k else log(mass)
        )


@kernel
def distribute_widths(work: WidthDistributions, point: Record, slot: int) -> None:
    """P(ln w|z) = integral P(ln w_i|z) P(ln tau|z) ds, with widths in ms.

    It fills `tables[slot]`, by [table, width node of each telescope, z], and `summed_shares[slot]`.
    """
    (_, sigma_i), (_, sigma_s) = components(point, 0.0)
    for j in range(work.tilts.shape[1]):
        slope = work.drops[0, j] / (sigma_i * sigma_i) + work.drops[1, j] / (sigma_s * sigma_s)
        for k in range(3):
            work.tilts[slot, j, k] = math.exp((k + 1) * work.step * slope)
    for telescope in range(len(work.telescopes)):
        nodes = work.telescopes[telescope]
        for z in range(0, work.shifts.shape[1], LANES):
            _distribution(work, components(point, nodes.scattering), nodes, slot, z)
    summed, mass = work.summed_shares[slot], work.tables[slot, MASS]
    for k in range(len(summed)):
        summed[k] = 0.0
    for k in range(len(work.shares)):
        entry = work.shares[k]
        summed[entry.target] += entry.share * mass[entry.width, 0]
