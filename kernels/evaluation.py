"""One evaluation from start to end, and a batch of them on all threads.

Every table that a kernel writes has a leading axis of slots, one for each thread. A slot remembers
the point that it holds, and redoes only the stages that the next point changes.
"""

from typing import Any, NamedTuple

from numba import get_thread_id, njit, prange

from fastzdm.kernels.bursts.factors import multiply_factors
from fastzdm.kernels.bursts.given_redshift import condition_on_redshifts
from fastzdm.kernels.bursts.integrals import integrate_bursts
from fastzdm.kernels.bursts.secure_hosts import weigh_secure_hosts
from fastzdm.kernels.compiler import OPTIONS, address_of, cached, inline, kernel, signed, value_at
from fastzdm.kernels.optical.hosts import add_hosts_outside, mix_hosts
from fastzdm.kernels.optical.naive_hosts import tabulate_naive_hosts
from fastzdm.kernels.optical.odds import sum_odds
from fastzdm.kernels.optical.position_weights import weigh_positions
from fastzdm.kernels.radio.beams import sum_over_beams
from fastzdm.kernels.radio.convolution import convolve
from fastzdm.kernels.radio.detection import sum_over_widths
from fastzdm.kernels.radio.dm_rows import plan_rows
from fastzdm.kernels.radio.energy import tabulate_energy
from fastzdm.kernels.radio.galactic_error import blur
from fastzdm.kernels.radio.list_rows import tabulate_list_rows
from fastzdm.kernels.radio.rate import sum_over_dm, sum_over_redshift
from fastzdm.kernels.radio.repeaters import integrate_over_rates, weigh_repeaters
from fastzdm.kernels.radio.sources import expand, tabulate_sources
from fastzdm.kernels.radio.widths import distribute_widths
from fastzdm.kernels.simd.lanes import Array
from fastzdm.kernels.totals import Results, add_up, sum_bursts

# A bit for each stage, in the order in which they run and `evaluate_points` takes their work.
STAGES = 24
(
    EXPANSION, SOURCES, ENERGY, WIDTHS, DM_ROWS, OUTSIDE, NAIVE, HOSTS, CONVOLUTION, BLUR, BEAMS,
    DETECTION, RATE_INTEGRALS, REPETITION, SIGHT_LINES, RATES, FACTORS, BURSTS, POSITIONS, ODDS,
    LIST_ROWS, GIVEN_REDSHIFTS, SECURE_HOSTS, BURST_SUM,
) = (1 << stage for stage in range(STAGES))  # fmt: skip
EVERYTHING = (1 << STAGES) - 1
# As the end of a stretch of items, such as blocks of redshifts: to the last.
ALL_ITEMS = 1 << 40
# Columns of `Batch.stale`, so that no two slots share a cache line.
STALE_COLUMNS = 16


class Batch(NamedTuple):
    values: Array
    """By [point, parameter], the user's own parameters included."""
    points: Array
    """The same as records, whose fields the kernels read by name."""
    affected: Array
    """The stages that each parameter changes."""
    held: Array
    """The values that each slot was last given."""
    stale: Array
    """By [slot, 0]: the stages that have yet to follow them."""


@kernel
def take_point(batch: Batch, slot: int, row: int) -> int:
    """Give a slot the values of a point. Returns the stages that it then has to redo."""
    for column in range(len(batch.affected)):
        if batch.values[row, column] != batch.held[slot, column]:
            batch.held[slot, column] = batch.values[row, column]
            batch.stale[slot, 0] |= batch.affected[column]
    return int(batch.stale[slot, 0])


@kernel
def evaluate_points(
    batch: Batch, out: Results, slot: int, first: int, stop: int, allowed: int,
    expansion: Any, sources: Any, energy: Any, widths: Any, dm_rows: Any, outside: Any, naive: Any,
    hosts: Any, convolution: Any, errors: Any, beams: Any, detection: Any, rate_integrals: Any,
    repetition: Any, sight_lines: Any, rates: Any, factors: Any, bursts: Any, positions: Any,
    odds: Any, list_rows: Any, given: Any, secure_hosts: Any, totals: Any,
) -> None:  # fmt: skip
    """Run the `allowed` stages for each of these points in turn.

    A stage that a run lacks has None for its work, and Numba then compiles it out.
    """
    zero, every = signed(0), signed(ALL_ITEMS)
    for row in range(first, stop):
        point, stale = batch.points[row], take_point(batch, slot, row)
        todo = stale & allowed

        if todo & EXPANSION:
            expand(expansion, point, slot)
        if todo & SOURCES:
            tabulate_sources(sources, point, slot)
        if todo & ENERGY:
            tabulate_energy(energy, point, slot)
        if todo & WIDTHS:
            distribute_widths(widths, point, slot)
        if todo & DM_ROWS:
            plan_rows(dm_rows, point, slot)
        if outside is not None and todo & OUTSIDE:
            add_hosts_outside(outside, point, slot)
        if naive is not None and todo & NAIVE:
            tabulate_naive_hosts(naive, point, slot)
        if hosts is not None and todo & HOSTS:
            mix_hosts(hosts, point, slot)
        if todo & CONVOLUTION:
            convolve(convolution, point, slot, slot, zero, every)
        if todo & BLUR:
            blur(errors, point, slot, slot, zero, every)
        if todo & BEAMS:
            sum_over_beams(beams, point, slot, slot, zero, every)
        if todo & DETECTION:
            sum_over_widths(detection, point, slot, slot, zero, every)
        if rate_integrals is not None and todo & RATE_INTEGRALS:
            integrate_over_rates(rate_integrals, point, slot)
        if repetition is not None and todo & REPETITION:
            weigh_repeaters(repetition, point, slot)
        if todo & SIGHT_LINES:
            sum_over_dm(sight_lines, point, slot)
        if todo & RATES:
            sum_over_redshift(rates, point, slot)
        if factors is not None and todo & FACTORS:
            multiply_factors(factors, point, slot)
        if todo & BURSTS:
            integrate_bursts(bursts, point, slot, slot, zero, every)
        if positions is not None and todo & POSITIONS:
            weigh_positions(positions, point, slot, slot, zero, every)
        if odds is not None and todo & ODDS:
            sum_odds(odds, point, slot, slot, zero, every)
        if list_rows is not None and todo & LIST_ROWS:
            tabulate_list_rows(list_rows, point, slot)
        if given is not None and todo & GIVEN_REDSHIFTS:
            condition_on_redshifts(given, point, slot)
        if secure_hosts is not None and todo & SECURE_HOSTS:
            weigh_secure_hosts(secure_hosts, point, slot)
        if todo & BURST_SUM:
            sum_bursts(totals, point, slot)
        add_up(totals, point, slot, out, row)

        # What follows a stage that was held back must be done again after it.
        held_back = stale & ~allowed
        batch.stale[slot, 0] = stale & -(held_back & -held_back)


@inline
def _evaluate_point(shared: Any, slot: int, row: int) -> None:
    batch, out, stages = value_at(shared)
    evaluate_points(batch, out, slot, row, row + 1, signed(EVERYTHING), *stages)


@cached
@njit(parallel=True, **OPTIONS)
def evaluate_points_in_parallel(
    batch: Batch, out: Results, order: Array, begun: Array, *stages: Any
) -> None:
    """`order` may list a point for two threads. Should both begin it, they write the same bits."""
    # A prange compiles slowly for each array that it takes, so it takes them all by one address.
    shared = address_of((batch, out, stages))
    for k in prange(len(order)):
        row = order[k]
        if not begun[row]:
            begun[row] = True
            _evaluate_point(shared, get_thread_id(), row)
