"""The factor g_N(mu) of a source that was seen N times, along z and at its measured redshifts.

Beyond the table of small N it has a closed form. With s = N + gamma + 1, and P the regularised
incomplete gamma function,

    g_N = Gamma(s) / N! x mu^-(gamma + 2) x [P(s, r_max mu) - P(s, r_min mu)] / integral r n dr.

The bracket is a window whose edges are 1 / sqrt(s) wide in ln mu: for many bursts, far less than a
step in z. So the nodes get a window whose edges they resolve, moved so as to keep the integral of
f. A measured redshift gets a correction back to the true one.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.compiler import inline
from fastzdm.kernels.radio.repeaters import LN_G_FLOOR, MOST_TABULATED, ln_g_at, ln_moment
from fastzdm.kernels.simd.elementary import absolute, accumulate, clip, exp, ln_normal_below, log
from fastzdm.kernels.simd.interpolation import ln_at, ln_lanes, stencil
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Lanes,
    Record,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_less,
)

# In steps of z: the least width of an edge, and how far from a node its window may reach.
_EDGE, _REACH = 0.55, 2.5
# Rows of scratch, over the redshift nodes and then the source's points. At one B they are ln mu,
# ln n(E), d ln mu a step, -d ln f / d ln mu, and ln g_N. The rest are sums over the beam, with and
# without g_N, each a peak and a multiple of it.
_LN_MU, _LN_BURSTS, _SLOPE, _TILT, _LN_G, _SUMS = range(6)
SCRATCH_ROWS = _SUMS + 4

# A source of `count` bursts has row `table` of `by_mu`, if any. It lies at `threshold` among the
# `nodes` of each of its `places`, whose rows start at `first_row`. Its B is one of a stretch of
# `bins`, and it reads n(E) that far above `energy_row`. It has points only if it has no table.
SOURCE = np.dtype(
    [(n, float) for n in ("threshold", "energy_row")]
    + [(n, np.int32) for n in ("burst", "count", "table", "first_row", "nodes", "places")]
    + [(n, np.int32) for n in ("first_bin", "stop_bin", "first_point", "stop_point")]
)
# A position among the places in the beam, ln(1 / B) in fluence rows, and ln of the solid angle.
BIN = np.dtype([(name, float) for name in ("place", "rows", "ln_weight")])
# A measured redshift's position in steps, and the steps that it stands for.
POINT = np.dtype([(name, float) for name in ("position", "width")])


class Repeats(NamedTuple):
    sources: Array
    bins: Array
    points: Array
    bursts: Array
    width_nodes: Array
    ln_spacing: Array
    """ln dz."""
    ln_source: Array
    ln_energy: Array
    by_mu: Array
    ln_mu: Array
    ln_g_once: Array
    scratch: Array


@inline
def _at_place(table: Array, source: Record, place: float, out: Array) -> None:
    """A table by [place and threshold node, z], at the source's threshold."""
    node, weights = stencil(source.threshold, source.nodes)
    row, apart = source.first_row + node, source.nodes
    if source.places == 1:
        for z in range(0, table.shape[1], LANES):
            store(out, z, ln_lanes(table, row, weights, z))
        return
    first, (a, b, c, d) = stencil(place, source.places)
    row += first * apart
    for z in range(0, table.shape[1], LANES):
        value = a * ln_lanes(table, row, weights, z) + b * ln_lanes(table, row + apart, weights, z)
        value += c * ln_lanes(table, row + 2 * apart, weights, z)
        store(out, z, value + d * ln_lanes(table, row + 3 * apart, weights, z))


@inline
def _ln_bursts(
    work: Repeats, ln_mass: Array, slot: int, burst: Record, row: float, z: int
) -> Lanes:
    """ln n(E) at one B, over the widths that the burst may have."""
    ln_energy = work.ln_energy[slot]
    if burst.width_entry < 0:
        first, weights = stencil(row, len(ln_energy))
        return ln_lanes(ln_energy, first, weights, z)
    nodes, peak, running = work.width_nodes[burst.width_entry], splat(NOTHING), splat(0.0)
    for k in range(len(nodes)):
        if nodes[k, 2] > NOTHING:
            first, weights = stencil(row + nodes[k, 0] - burst.fluence_row, len(ln_energy))
            term = ln_lanes(ln_energy, first, weights, z) + nodes[k, 2]
            term += load(ln_mass, (burst.width_row + k, z if ln_mass.shape[1] > LANES else 0))
            peak, running = accumulate(peak, running, term)
    return peak + log(running)


@inline
def _deviate(y: Lanes, width: Lanes) -> Lanes:
    """The normal deviate of P(s, s e^y), for s = 1 / width^2: Barndorff-Nielsen's r*."""
    y = clip(y, -60.0, 12.0)
    series = 1 + y * (1 / 3 + y * (1 / 12 + y * (1 / 60 + y * (1 / 360))))
    fall = where_less(absolute(y), 0.2, series, 2 * (exp(y, -80.0) - 1 - y) / (y * y))
    ln_root = 0.5 * log(fall)
    eta = y * exp(ln_root, -80.0)
    skew = (log(1 + 0.5 * fall * y) - ln_root) / eta
    return eta / width + width * where_less(absolute(y), 0.2, 1 / 3 - y * (1 / 36), skew)


@inline
def _fill_many(count: int, point: Record, rows: Array, columns: int) -> None:
    """ln g_N in closed form, from the rows before it."""
    gamma, ln_middle = point.gamma_rep, math.log(10) * (point.log_r_min + point.log_r_max) / 2
    shape = count + gamma + 1
    # A single rate is a range too narrow to matter.
    half = max(math.log(10) * (point.log_r_max - point.log_r_min) / 2, 0.05 / math.sqrt(shape))
    constant = math.lgamma(shape) - math.lgamma(count + 1.0)
    constant -= ln_moment(gamma + 2, ln_middle - half, ln_middle + half)
    for z in range(0, columns, LANES):
        ln_mu, step = load(rows, (_LN_MU, z)), absolute(load(rows, (_SLOPE, z)))
        variance = maximum(minimum(step * step * _EDGE**2, 0.25), 1 / shape)
        true = ln_mu + (ln_middle - math.log(shape))
        moved = true - 0.5 * (variance - 1 / shape) * (1 + load(rows, (_TILT, z)))
        width = exp(0.5 * log(variance), -80.0)
        upper, lower = _deviate(moved + half, width), _deviate(moved - half, width)
        # Of the two ways to take the difference, this has no cancellation.
        ln_window = ln_normal_below(minimum(upper, 0 - lower))
        ln_outside = ln_normal_below(minimum(lower, 0 - upper)) - ln_window
        ln_window += log(maximum(1 - exp(minimum(ln_outside, 0.0), -80.0), 1e-7))
        # Chernoff's bound keeps a softened edge from leaking far, or in from below the lowest z.
        reach = minimum(_REACH * step, maximum(rows[_LN_MU, 1] - ln_mu, 0.0))
        beyond = minimum(true + half + reach, 0.0) + clip(true - half - reach, 0.0, 12.0)
        ln_window = minimum(ln_window, shape * (1 + beyond - exp(beyond, -80.0)) + 0.01)
        store(rows, (_LN_G, z), maximum(ln_window - (gamma + 2) * ln_mu + constant, LN_G_FLOOR))


@inline
def _describe_edges(
    work: Repeats, point: Record, ln_source: Array, points: Array, rows: Array
) -> None:
    """Add the slopes to the rows before them, and carry all of those on to the points."""
    count, ln_mu = len(ln_source), rows[_LN_MU]
    for z in range(count):
        low, high = max(z - 1, 0), min(z + 1, count - 1)
        rise = min(ln_mu[high] - ln_mu[low], -1e-6)
        ln_ratio = ln_source[high] + work.ln_spacing[high] + rows[_LN_BURSTS, high]
        ln_ratio -= ln_source[low] + work.ln_spacing[low] + rows[_LN_BURSTS, low]
        rows[_SLOPE, z] = rise / (high - low)
        rows[_TILT, z] = min(max(point.gamma_rep + 2 - ln_ratio / rise, -4.0), 4.0)
    for k in range(len(points)):
        for row in range(_LN_G):
            rows[row, count + k] = ln_at(rows[row, :count], points[k].position)
        rows[_SLOPE, count + k] *= points[k].width


@inline
def add_repeats(
    work: Repeats | None, point: Record, slot: int, ln_mass: Array, ln_factors: Array,
    ln_corrections: Array,
) -> None:  # fmt: skip
    """Add ln g_N to each source's row or, if it stays at an unknown B, ln of its mean over B."""
    if work is None:
        return
    rows, redshifts = work.scratch[slot], ln_factors.shape[1]
    ln_g = rows[_LN_G]
    for index in range(len(work.sources)):
        source = work.sources[index]
        burst, points = (
            work.bursts[source.burst],
            work.points[source.first_point : source.stop_point],
        )
        several, many = source.stop_bin > source.first_bin + 1, source.count > MOST_TABULATED
        table = work.ln_mu[slot] if source.count > 1 else work.ln_g_once[slot]
        columns = redshifts + len(points)
        for k in range(source.first_bin, source.stop_bin):
            place = work.bins[k]
            _at_place(table, source, place.place, rows[_LN_MU] if source.count > 1 else ln_g)
            for z in range(0, redshifts * (several or many), LANES):
                ln_bursts = _ln_bursts(
                    work, ln_mass, slot, burst, source.energy_row + place.rows, z
                )
                store(rows, (_LN_BURSTS, z), ln_bursts + place.ln_weight)
            if many:
                _describe_edges(work, point, work.ln_source[slot, burst.telescope], points, rows)
                _fill_many(source.count, point, rows, columns)
            elif source.count > 1:
                for z in range(0, redshifts, LANES):
                    store(ln_g, z, ln_g_at(work.by_mu[slot, source.table], load(rows, (_LN_MU, z))))
            for z in range(0, columns * several, LANES):
                term = load(rows, (_LN_BURSTS, z))
                for at in (_SUMS + 2, _SUMS):
                    peak, running = splat(NOTHING), splat(0.0)
                    if k > source.first_bin:
                        peak, running = load(rows, (at, z)), load(rows, (at + 1, z))
                    peak, running = accumulate(peak, running, term)
                    store(rows, (at, z), peak)
                    store(rows, (at + 1, z), running)
                    term += load(ln_g, z)
        for z in range(0, columns * several, LANES):
            ratio = load(rows, (_SUMS + 1, z)) / load(rows, (_SUMS + 3, z))
            store(ln_g, z, load(rows, (_SUMS, z)) - load(rows, (_SUMS + 2, z)) + log(ratio))
        for z in range(0, redshifts, LANES):
            store(
                ln_factors, (source.burst, z), load(ln_factors, (source.burst, z)) + load(ln_g, z)
            )
        for k in range(len(points)):
            between = ln_at(ln_g[:redshifts], points[k].position)
            ln_corrections[source.first_point + k] = ln_g[redshifts + k] - between
