"""A burst's ln f between the nodes: at a measured redshift, or averaged over that one's error.

n(E) can bend within a step of z, so a redshift reads it at its own energy. An error is a lattice
of points, which are taken in lanes wherever n(E) is smooth. A host's has some 200, of which only
those that can matter are summed.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.bursts.integrand import Integrand, energy_ends, ln_energy_lanes
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.radio.dm_rows import ln_dm_lanes
from fastzdm.kernels.radio.widths import LN_MASS
from fastzdm.kernels.simd.elementary import absolute, exp, nearest_whole
from fastzdm.kernels.simd.interpolation import four, limited, ln_at, ln_value, stencil
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    gather_four,
    largest,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
    where_less,
)
from fastzdm.kernels.simd.pointers import pointer_to

# A redshift has `count` points from `first_point` on. They lie a `width` apart from `position` on,
# in steps of the grid, and each stands for that width. A negative position is beyond the sources.
REDSHIFT = np.dtype([("first_point", int), ("count", int), ("position", float), ("width", float)])
# A burst whose redshifts read its rows in these blocks.
_READS = [(n, np.int64) for n in ("burst", "first_block", "stop_block")]
CANDIDATES = np.dtype(_READS + [(n, np.int64) for n in ("first_redshift", "stop_redshift")])
# The same with one redshift. A single point has `ln_weight`. Others have theirs from `first_weight`
# on, of which the `centre`th is the greatest.
HOST = [*_READS, *REDSHIFT.descr, ("first_weight", int), ("centre", int), ("ln_weight", float)]
# A point this far below another, in ln, is left out of an average.
_NEGLIGIBLE = 13.0
# Interpolation errs by a fortieth of the fourth difference. That may be this, and this share.
_ROUGH, _ROUGH_SHARE = 2e-3, 2e-4


class Energies(NamedTuple):
    """With an `Integrand`, what gives n(E) between the nodes."""

    row_step: float
    width_nodes: Array
    """For bursts of unknown width, by width node: row of `ln_energy`, ln fluence and ln share."""
    widths: Array


class Errors(NamedTuple):
    """For redshifts of more than one point."""

    ln_weights: Array
    """Of the points of each such host, with a block of NOTHING after each."""
    lane_index: Array
    values: Array
    """Scratch by [thread, point]."""
    rows: Array
    """Scratch by [thread, ln n or ln f, z], with two blocks to spare."""


class AtRedshifts(NamedTuple):
    bursts: Array
    redshifts: Array
    tables: Integrand
    energies: Energies
    errors: Errors | None
    integrals: Array
    scratch: Array
    """By [thread, z]."""
    ln_at_points: Array
    """Out."""


@inline
def fill_rest(tables: Integrand, slot: int, index: int, first: int, stop: int, row: Array) -> None:
    """ln f without n(E), in these blocks."""
    reading, telescope = tables.readings[slot, index], tables.bursts[index].telescope
    dm_row, stride, w = signed(reading.row), signed(reading.stride), four(reading.weights)
    for block in range(first, stop):
        value = ln_dm_lanes(tables.ln_dm[slot], block, dm_row, stride, w, four(reading.by_error))
        value += load(tables.ln_source, (slot, telescope, block * LANES))
        if tables.ln_factors.shape[1]:
            value += load(tables.ln_factors, (slot, index, block * LANES))
        store(row, block * LANES, value)


@inline
def _ln_energy_at(
    tables: Integrand, energies: Energies, slot: int, burst: Record, position: float
) -> float:
    """ln n(E) at one redshift, where each width meets the energy limits sharply."""
    ln_factors, nearest = tables.ln_factor[slot, burst.telescope], int(position + 0.5)
    ln_factor, ln_n = ln_at(ln_factors, position), tables.ln_energy[slot, :, nearest]
    shift = (ln_factor - ln_factors[nearest]) / energies.row_step
    if burst.width_entry < 0:
        return ln_at(ln_n, burst.fluence_row + shift)
    nodes, ln_mass = energies.width_nodes[burst.width_entry], energies.widths[slot, LN_MASS]
    column, weights = stencil(position if ln_mass.shape[1] > LANES else 1.0, ln_mass.shape[1])
    scales, peak, running = tables.scales[slot], NOTHING, 0.0
    for k in range(len(nodes)):
        if nodes[k, 2] <= NOTHING:
            break
        share = 1.0
        if burst.sharp_limits:
            above = k + 1 if k + 1 < len(nodes) and nodes[k + 1, 2] > NOTHING else k
            cell = max((nodes[above, 1] - nodes[max(k - 1, 0), 1]) / 2, 1e-9)
            ln_energy = ln_factor + nodes[k, 1]
            inside = min(ln_energy - scales.ln_lowest, scales.ln_highest - ln_energy)
            share = min(max(inside / cell + 0.5, 0.0), 1.0)
        if share > 0:
            term = ln_at(ln_n, nodes[k, 0] + shift) + nodes[k, 2]
            term += ln_value(ln_mass[burst.width_row + k], column, weights)
            if term > peak:
                peak, running = term, running * math.exp(peak - term)
            running += share * math.exp(term - peak)
    return peak + math.log(running)


@inline
def _ln_f_at(
    tables: Integrand, energies: Energies, slot: int, burst: Record, ends: tuple[float, float],
    rest: Array, position: float, width: float,
) -> float:  # fmt: skip
    """ln f at a point, given the rest on the nodes. It counts as far as it lies within the ends."""
    inside = min(position + width / 2, ends[1]) - max(position - width / 2, ends[0])
    if inside < 0:
        return -math.inf
    value = _ln_energy_at(tables, energies, slot, burst, position)
    value += ln_at(rest[: tables.ln_factor.shape[2]], position)
    if value < NOTHING / 2:
        return -math.inf
    return value + math.log(inside / width) if inside < 0.999 * width else value


@inline
def _interpolate(
    row: Array, lane_index: Array, position: float, width: float, first: int, stop: int,
    values: Array,
) -> None:  # fmt: skip
    """A row of logarithms at these points of a lattice, and on to the end of their lanes."""
    steps = load(lane_index, 0) * width
    for k in range(first, stop, LANES):
        # From a node nearby, since a float32 cannot hold the whole position.
        node = int(position + k * width)
        along = steps + (position + k * width - node)
        cell = nearest_whole(along - 0.49999)
        a, b, c, d = gather_four(row, cell + (node - 1))
        t = along - cell
        outer, inner = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
        rise = outer * ((2 - t) * (a - b) + (t + 1) * (d - b)) - inner * t * (c - b)
        store(values, k, limited(b + rise, b, c))


@inline
def _is_smooth(ln_n: Array, lane_index: Array, low: float, high: float) -> bool:
    """Whether a cubic follows this row between these positions, at most a block apart."""
    z = max(int(low) - 2, 0)
    a, b, c = load(ln_n, z), load(ln_n, z + 1), load(ln_n, z + 2)
    fourth = (a + load(ln_n, z + 4)) - 4 * (b + load(ln_n, z + 3)) + 6 * c
    excess = absolute(fourth) - _ROUGH_SHARE * minimum(absolute(c), 1e6)
    return bool(largest(where_less(load(lane_index, 0), high - z - 1, excess, 0.0)) < _ROUGH)


@inline
def _fill_whole(tables: Integrand, slot: int, reads: Record, rest: Array, rows: Array) -> None:
    """ln n and ln f on the nodes."""
    burst, ln_energy = tables.bursts[reads.burst], tables.ln_energy[slot]
    for z in range(reads.first_block * LANES, reads.stop_block * LANES, LANES):
        value = ln_energy_lanes(burst, ln_energy, tables.ln_over_widths[slot], z)
        store(rows, (0, z), value)
        store(rows, (1, z), value + load(rest, z))
    store(rows, (1, reads.stop_block * LANES), 0.0)


@inline
def _interpolate_f(
    tables: Integrand, energies: Energies, errors: Errors, slot: int, thread: int, burst: Record,
    ends: tuple[float, float], rest: Array, z: Record, first: int, stop: int,
) -> None:  # fmt: skip
    """ln f at these points of a redshift: from its row, or one by one where that is too coarse."""
    values, highest = errors.values[thread], min(ends[1], tables.ln_factor.shape[2] - 3)
    _interpolate(
        errors.rows[thread, 1], errors.lane_index, z.position, z.width, first, stop, values
    )
    for k in range(first, stop, LANES):
        end = min(k + LANES, z.count)
        low, high = z.position + (k - 0.4995) * z.width, z.position + (end - 0.5005) * z.width
        within = ends[0] <= low and high <= highest
        if not (within and _is_smooth(errors.rows[thread, 0], errors.lane_index, low, high)):
            for j in range(k, end):
                position = z.position + j * z.width
                value = _ln_f_at(tables, energies, slot, burst, ends, rest, position, z.width)
                values[j] = max(value, NOTHING)


@inline
def _at_candidates(
    work: AtRedshifts, errors: Errors | None, slot: int, thread: int, own: Record,
    ends: tuple[float, float],
) -> None:  # fmt: skip
    tables, rest, out = work.tables, work.scratch[thread], work.ln_at_points[slot]
    burst = tables.bursts[own.burst]
    if errors is not None:
        _fill_whole(tables, slot, own, rest, errors.rows[thread])
    for index in range(own.first_redshift, own.stop_redshift):
        z = work.redshifts[index]
        if errors is not None and z.count > 1:
            _interpolate_f(
                tables, work.energies, errors, slot, thread, burst, ends, rest, z, signed(0),
                z.count,
            )  # fmt: skip
            for k in range(z.count):
                out[np.uint64(z.first_point + k)] = errors.values[thread, k]
        else:
            out[z.first_point] = _ln_f_at(
                tables, work.energies, slot, burst, ends, rest, z.position, z.width
            )
        for k in range(z.first_point, (z.first_point + z.count) * (tables.ln_corrections.size > 0)):
            out[k] += tables.ln_corrections[slot, k]


@kernel
def evaluate_at_redshifts(
    work: AtRedshifts, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """ln f(z) at the redshifts of these bursts' candidates, by [slot, point].

    f = S(z) p(D|z) n(E) is as in `integrate_bursts`.
    """
    tables = work.tables
    for index in range(first, min(stop, len(work.bursts))):
        own = work.bursts[index]
        burst = tables.bursts[own.burst]
        ends = energy_ends(burst, tables.scales[slot], tables.ln_factor[slot, burst.telescope])
        if work.integrals[slot, own.burst].ln_integral == -math.inf:
            ends = 1.0, -1e9
        fill_rest(tables, slot, own.burst, own.first_block, own.stop_block, work.scratch[thread])
        _at_candidates(work, work.errors, slot, thread, own, ends)


@cached
@njit(parallel=True, **OPTIONS)
def evaluate_at_redshifts_in_parallel(work: AtRedshifts, points: Array) -> None:
    shared = pointer_to(work)
    for k in prange(len(work.bursts)):
        evaluate_at_redshifts(shared[0], points[0], 0, get_thread_id(), signed(k), signed(k) + 1)


@inline
def _stretch(errors: Errors, host: Record, row: Array, centre: int, ln_f: float) -> tuple[int, int]:
    """The points that can matter beside this one, at which the row has this value."""
    highest, ln_weights = splat(NOTHING), errors.ln_weights[host.first_weight :]
    for block in range(host.first_block, host.stop_block):
        highest = maximum(highest, load(row, block * LANES))
    least = ln_f + ln_weights[centre] - largest(highest) - _NEGLIGIBLE
    first, stop = centre, centre + 1
    while first > 0 and ln_weights[np.uint64(first)] > least:
        first = max(first - 4, 0)
    while stop < host.count and ln_weights[np.uint64(stop)] > least:
        stop = min(stop + 4, host.count)
    return first, stop


@inline
def _ln_sum(
    values: Array, ln_weights: Array, ln_corrections: Array, first: int, stop: int
) -> float:
    """Of these points of a host, with their weights and any corrections."""
    highest, running = splat(NOTHING), splat(0.0)
    for k in range(first, stop, LANES):
        term = load(values, k) + load(ln_weights, k)
        if len(ln_corrections):
            term += load(ln_corrections, k)
        store(values, k, term)
        highest = maximum(highest, term)
    peak = largest(highest)
    for k in range(first, stop, LANES):
        running += exp(load(values, k) - peak, -60.0)
    return float(peak) + math.log(float(total(running))) if peak > NOTHING / 2 else -math.inf


@inline
def ln_mean(
    errors: Errors | None, slot: int, host: Record, row: Array, ln_corrections: Array
) -> float:
    """ln of the mean of exp(row) over a host's redshift. The row has two blocks to spare."""
    if host.position < 0:
        return -math.inf
    value = ln_at(row[: -2 * LANES], host.position + host.centre * host.width)
    value += ln_corrections[host.centre] if len(ln_corrections) else 0.0
    if errors is not None and host.count > 1:
        values, (first, stop) = errors.values[slot], _stretch(errors, host, row, host.centre, value)
        _interpolate(row, errors.lane_index, host.position, host.width, first, stop, values)
        return _ln_sum(values, errors.ln_weights[host.first_weight :], ln_corrections, first, stop)
    return value + host.ln_weight


@inline
def ln_mean_f(
    tables: Integrand, energies: Energies, errors: Errors | None, slot: int, host: Record,
    ends: tuple[float, float], rest: Array,
) -> float:  # fmt: skip
    """The same of f, given the rest of it."""
    burst, width, centre = tables.bursts[host.burst], host.width, host.centre
    ln_corrections = tables.ln_corrections[slot, host.first_point :]
    if width > 0:
        # The likeliest point within the energy limits.
        low, high = (ends[0] - host.position) / width, (ends[1] - host.position) / width
        centre = int(min(max(min(max(float(centre), low + 1), high), 0.0), host.count - 1.0))
    value = _ln_f_at(
        tables, energies, slot, burst, ends, rest, host.position + centre * width, width
    )
    value += ln_corrections[centre] if len(ln_corrections) else 0.0
    if errors is not None and host.count > 1:
        _fill_whole(tables, slot, host, rest, errors.rows[slot])
        first, stop = _stretch(errors, host, errors.rows[slot, 1], centre, value)
        _interpolate_f(tables, energies, errors, slot, slot, burst, ends, rest, host, first, stop)
        ln_weights = errors.ln_weights[host.first_weight :]
        return _ln_sum(errors.values[slot], ln_weights, ln_corrections, first, stop)
    return value + host.ln_weight
