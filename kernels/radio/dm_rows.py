"""Which rows of ln p(D|z) the bursts need, and how each interpolates between them.

Bursts with the same Galactic error share rows at fixed values of D. Many bursts with different
errors share a ladder: such rows at four errors, between which ln p is a cubic in ln sigma.
Any other burst has one row at its own D or, where the nodes do not resolve its error, four.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel, signed
from fastzdm.kernels.radio.galactic_error import CORE, REACH, set_band
from fastzdm.kernels.simd.interpolation import Weights, cubic_weights, four, limited, ln_block
from fastzdm.kernels.simd.lanes import Array, Lanes, Record, load_row

# Ladder 0 stands for the usual error. The others span at most this much of ln sigma each: were
# they longer, the narrowest error's p would reach its floor where the widest's still counts.
LADDERS, LEVELS, _LONGEST = 4, 4, 1.05
# With fewer bursts, a ladder costs more than their own rows.
FEWEST = 128
# In errors: where a Gaussian reaches the floor, and where a ladder's widest may end.
_TO_THE_FLOOR, _LEAST_REACH = 13.7, 8.0

# D is `dm` less dm_halo times `halo_scale`, and its upper limit `max_dm` less the same. Both have
# lost the `fixed` part of the foregrounds. Below `tail` it takes no ladder. A `cumulative` line
# asks for P(D' < D|z) and not p(D|z), and a line that is not `wanted` for no rows at all.
SIGHT_LINE = np.dtype(
    [(n, float) for n in ("dm", "max_dm", "fixed", "halo_scale", "dm_ism", "error", "tail")]
    + [(n, np.int16) for n in ("population", "cumulative", "wanted")],
    align=True,
)
# A burst weighs four values of D from `row` on and, unless `stride` is zero, four errors that many
# rows apart. `top_row` is the highest that counts. It is `impossible` if it has no DM left, and no
# error to excuse that.
READING = np.dtype(
    [(n, np.int32) for n in ("row", "top_row", "stride", "ladder", "impossible")]
    + [("weights", np.float32, 4), ("by_error", np.float32, LEVELS)]
)
# The least and greatest ln sigma of its `count` bursts, and their sum of Chebyshev's T_4 over that
# span. Its levels lie at `errors`, or at these `places` from -1 to 1.
LADDER = np.dtype(
    [("count", int), ("levels", int), ("least", float), ("most", float), ("chebyshev", float)]
    + [(n, float, LEVELS) for n in ("places", "errors")]
)
# Cubic interpolation in one cell of D: the `first` of four centres, and Lagrange's constants.
CELL = np.dtype([("first", int), ("scales", float, 4)])


class ErrorLadders(NamedTuple):
    bursts: Array
    places: Array
    """Scratch: each burst's ln sigma, and then its place in its ladder."""
    ladders: Array
    """Out, as are the readings' `ladder` and `by_error`."""
    readings: Array


class RowPlan(NamedTuple):
    first_kept: int
    """The first filter that `blur` keeps."""
    stop_kept: int
    bursts: Array
    centres: Array
    """By [point.dm_grid, spacing, k]: the values of D for shared rows, and the fewer of ladders."""
    centre_counts: Array
    cells: Array
    """By [point.dm_grid, spacing, cell of the finer spacing]."""
    ladders: Array
    row_of: Array
    """Scratch: by [slot, ladder and cumulative and population, band], its row and the stride."""
    bands: Array
    """Out, as are the rest."""
    band_counts: Array
    readings: Array


@inline
def galactic_error(burst: Record, point: Record) -> float:
    """sqrt(sigma_halo^2 + (sigma_ism DM_ISM)^2 + its stated error^2), in pc cm^-3."""
    if point.sigma_ism == 0 and burst.error == 0:
        return float(point.sigma_halo)
    ism = point.sigma_ism * burst.dm_ism
    return math.sqrt(point.sigma_halo * point.sigma_halo + ism * ism + burst.error * burst.error)


@inline
def _between_errors(ln_dm: Array, block: int, row: int, stride: int, e: Weights) -> Lanes:
    value = e[0] * load_row(ln_dm, (block, row)) + e[1] * load_row(ln_dm, (block, row + stride))
    value += e[2] * load_row(ln_dm, (block, row + 2 * stride))
    return value + e[3] * load_row(ln_dm, (block, row + 3 * stride))


@inline
def ln_dm_lanes(ln_dm: Array, block: int, row: int, stride: int, w: Weights, e: Weights) -> Lanes:
    """ln p(D|z) in a block of z, given the fields of a READING."""
    if stride == 0:
        return ln_block(ln_dm, block, row, w)
    left = _between_errors(ln_dm, block, row + 1, stride, e)
    right = _between_errors(ln_dm, block, row + 2, stride, e)
    cubic = w[0] * _between_errors(ln_dm, block, row, stride, e) + w[1] * left + w[2] * right
    return limited(cubic + w[3] * _between_errors(ln_dm, block, row + 3, stride, e), left, right)


@inline
def _place_levels(ladder: Record) -> None:
    """Interpolation then errs as T_4 less its mean over the bursts: little, and on average not."""
    span = ladder.most - ladder.least
    ladder.levels, mean = (LEVELS, ladder.chebyshev / ladder.count) if span > 0 else (1, 0.0)
    angle = math.acos(min(max(mean, -0.7), 0.7))
    for k in range(ladder.levels):
        ladder.places[k] = -math.cos((2 * math.pi * ((k + 1) // 2) + (1 - k % 2 * 2) * angle) / 4)
        ladder.errors[k] = math.exp(ladder.least + 0.5 * span * (1 + ladder.places[k]))


@kernel
def lay_ladders(work: ErrorLadders, point: Record, slot: int) -> None:
    """Sort the bursts into ladders by their Galactic errors, and weigh each ladder's levels:

    by_error[k] = product over j != k of ln(sigma / sigma_j) / ln(sigma_k / sigma_j).
    """
    ladders, readings, places = work.ladders[slot], work.readings[slot], work.places[slot]
    least, most = math.inf, -math.inf
    for index in range(len(readings)):
        places[index] = math.log(galactic_error(work.bursts[index], point))
        least, most = min(least, places[index]), max(most, places[index])
    for ladder in ladders:
        ladder.count, ladder.least, ladder.most, ladder.chebyshev = 0, math.inf, -math.inf, 0.0
    for index in range(len(readings)):
        along = (places[index] - max(least, 0.0)) * (1 / _LONGEST)
        differ = most > least or work.bursts[index].cumulative != 0
        readings[index].ladder = 1 + int(along) if differ and 0 <= along < LADDERS - 1 else 0
        ladder = ladders[readings[index].ladder]
        ladder.least, ladder.most = (
            min(ladder.least, places[index]),
            max(ladder.most, places[index]),
        )
        ladder.count += 1
    for index in range(len(readings)):
        ladder = ladders[readings[index].ladder]
        places[index] = x = 2 * (places[index] - ladder.least) / (ladder.most - ladder.least) - 1
        ladder.chebyshev += 8 * x * x * (x * x - 1) + 1
    for k in range(1, LADDERS):
        _place_levels(ladders[k])
    for index in range(len(readings)):
        reading = readings[index]
        ladder, weights = ladders[reading.ladder], reading.by_error
        reading.ladder *= ladder.count >= FEWEST
        a, b, c, d = four(ladder.places)
        weights[0], weights[1], weights[2], weights[3] = cubic_weights(places[index], a, b, c, d)


@inline
def _add_shared(
    work: RowPlan, slot: int, grid: int, kind: int, first: int, stop: int, count: int
) -> int:
    """Number the marked bands of this kind, which lie in this stretch, from `count` on."""
    marks, populations = work.row_of[slot, kind], work.row_of.shape[1] // (2 * LADDERS)
    ladder, sparse = work.ladders[slot, kind // (2 * populations)], int(kind >= populations)
    cumulative, population, start, marked = kind // populations % 2, kind % populations, count, 0
    for k in range(first, stop):
        marked += marks[k, 0] < 0
    for k in range(first, stop):
        if marks[k, 0] >= 0:
            continue
        marks[k, 0], marks[k, 1] = 4 * count, 4 * marked * (ladder.levels > 1)
        for level in range(ladder.levels):
            sigma, kept, reach = ladder.errors[level], population * len(marks) + k, REACH
            if sparse:
                widest = ladder.errors[ladder.levels - 1]
                reach = CORE, min(_LEAST_REACH * widest / sigma, _TO_THE_FLOOR)
                before = (kind - 2 * populations) * (work.centre_counts[grid, 1] // 4) + k
                kept = populations * len(marks) + before * LEVELS + level
            kept = kept + work.first_kept if kept + work.first_kept < work.stop_kept else -1
            band, centres = work.bands[slot, count + level * marked], work.centres[grid, sparse]
            set_band(band, centres[4 * k :], sigma, reach, population, cumulative, kept)
        count += 1
    return start + marked * ladder.levels


@kernel
def plan_rows(work: RowPlan, point: Record, slot: int) -> None:
    """List the rows to compute, and weigh four about each burst's D = DM - DM_ISM - halo.

    D is in pc cm^-3. `bands` is by [slot, band], and `readings` by [slot, burst].
    """
    grid, bursts, readings = int(point.dm_grid), work.bursts, work.readings[slot]
    fine, row_of = work.centres[grid, 0, : work.centre_counts[grid, 0]], work.row_of[slot]
    usual = galactic_error(bursts[0], point) if len(bursts) else 0.0
    populations = len(row_of) // (2 * LADDERS)
    work.ladders[slot, 0].levels, work.ladders[slot, 0].errors[0] = 1, usual
    count, cell, first, stop, kinds = 0, len(fine) // 2, len(fine), 0, 0
    lowest, highest, dm_halo, last_kind, node = fine[1], fine[len(fine) - 2], point.dm_halo, -1, 0
    a = b = c = d = per_a = per_b = per_c = per_d = math.nan
    for index in range(len(bursts)):
        burst, reading = bursts[index], readings[index]
        dm, weights = burst.dm - dm_halo * burst.halo_scale, reading.weights
        ladder = reading.ladder if dm >= burst.tail else 0
        sigma = galactic_error(burst, point) if ladder == 0 else usual
        reading.impossible = ladder == 0 and sigma == 0 and dm <= 0 and burst.cumulative == 0
        if not burst.wanted:
            continue
        x, population = min(max(dm, lowest), highest), signed(burst.population)
        cumulative = signed(burst.cumulative)
        if (ladder == 0 and cumulative) or (sigma != usual and sigma >= max(x, 0.0) / 48 + 2):
            band = work.bands[slot, count]
            set_band(band, fine, sigma, REACH, population, cumulative, -1)
            band.centres[0], band.rows = dm if cumulative else x, 1
            weights[0], weights[1], weights[2], weights[3] = 0.0, 1.0, 0.0, 0.0
            reading.row, reading.top_row, reading.stride = 4 * count, 4 * count + 1, 0
            count += 1
            continue
        kind = (2 * ladder + cumulative) * populations + population
        if kind != last_kind or not b < x <= c:
            while fine[cell + 1] < x:
                cell += 1
            while fine[cell] >= x and cell > 1:
                cell -= 1
            sparse, last_kind = min(ladder, 1), kind
            node = work.cells[grid, sparse, cell].first
            a, b, c, d = four(work.centres[grid, sparse, node:])
            per_a, per_b, per_c, per_d = four(work.cells[grid, sparse, cell].scales)
        lower, upper = (x - a) * (x - b), (x - c) * (x - d)
        weights[0], weights[1] = (x - b) * upper * per_a, (x - a) * upper * per_b
        weights[2], weights[3] = lower * (x - d) * per_c, lower * (x - c) * per_d
        if sigma == usual:
            # Marked for now, and numbered below.
            reading.row, reading.top_row, kinds = node, -1 - kind, kinds | 1 << kind
            low, high = np.uint64(node >> 2), np.uint64((node + 3) >> 2)
            row_of[np.uint64(kind), low, 0] = row_of[np.uint64(kind), high, 0] = -1
            first, stop = min(first, node >> 2), max(stop, (node + 7) >> 2)
        else:
            set_band(work.bands[slot, count], fine[node:], sigma, REACH, population, 0, -1)
            reading.row, reading.top_row, reading.stride = 4 * count, 4 * count + 3, 0
            count += 1

    for kind in range(len(row_of)):
        if kinds >> kind & 1:
            count = _add_shared(work, slot, grid, kind, first, stop, count)
    for index in range(len(bursts)):
        reading = readings[index]
        if reading.top_row < 0:
            numbered = row_of[np.uint64(-1 - reading.top_row), np.uint64(reading.row >> 2)]
            reading.row, reading.stride = numbered[0] + (reading.row & 3), numbered[1]
            reading.top_row = reading.row + 3 * reading.stride + 3
    work.band_counts[slot] = count
