"""One evaluation from start to end, and a batch of them on all threads.

Every table that a kernel writes has a leading axis of slots, one for each thread. A slot remembers
the point that it holds, and redoes only the stages that the next point changes.

The loops call the stages as first-class functions. So they are compiled once, for all runs.
"""

from typing import Any, NamedTuple

from numba import get_thread_id, njit, prange, types
from numba.experimental import structref

from fastzdm.kernels.compiler import OPTIONS, cached
from fastzdm.kernels.simd.lanes import Array

# A set of stages has a bit for each, in the order in which they run.
MOST_STAGES = 40
EVERYTHING = (1 << MOST_STAGES) - 1
# Columns of `Tables.stale`, so that no two slots share a cache line.
STALE_COLUMNS = 16

# A StructRef is counted, so these functions cannot do without reference counting.
_OPTIONS = {key: value for key, value in OPTIONS.items() if key != "_nrt"}


class Tables(NamedTuple):
    """What the loops need of one run."""

    words: Array
    """Each stage's work, by [stage, word], as its entry reads it."""
    affected: Array
    """The stages that each parameter changes."""
    held: Array
    """The values that each slot was last given."""
    stale: Array
    """By [slot, 0]: the stages that have yet to follow them."""
    results: Array
    """By [slot, column]: what the last stage leaves."""


@structref.register
class _ProgramType(types.StructRef):
    pass


class Program(structref.StructRefProxy):
    """A run's entries and tables, which a call then passes as one pointer."""


structref.define_proxy(Program, _ProgramType, ["entries", "tables"])


def program_type(entries: Any, tables: Any) -> Any:
    return _ProgramType([("entries", entries), ("tables", tables)])


@cached
@njit(**_OPTIONS)
def link(entries: Any, tables: Tables) -> Any:
    """There must be MOST_STAGES `entries`, and the caller must keep them alive."""
    return Program(entries, tables)


@cached
@njit(**_OPTIONS)
def relink(program: Any, tables: Tables) -> Any:
    """The same entries with other tables, without looking each one up again."""
    return Program(program.entries, tables)


@cached
@njit(**_OPTIONS)
def evaluate_points(
    program: Any, values: Array, points: Array, out: Array, slot: int, first: int, stop: int,
    allowed: int,
) -> None:  # fmt: skip
    """Run the `allowed` stages for each of these points in turn, and fill their rows of `out`.

    `values` is by [point, parameter], the user's own parameters included. `points` has the same as
    records, whose fields the kernels read by name.
    """
    words, affected, held, stale, results = program.tables
    entries = program.entries
    for row in range(first, stop):
        # The last stage always runs.
        stale[slot, 0] |= 1 << (len(words) - 1)
        for column in range(len(affected)):
            if values[row, column] != held[slot, column]:
                held[slot, column] = values[row, column]
                stale[slot, 0] |= affected[column]
        # What follows a stage that is held back must be done again after it.
        in_order = True
        for stage in range(len(words)):
            bit = 1 << stage
            if stale[slot, 0] & allowed & bit:
                entries[stage](words[stage].ctypes.data, points[row], slot)
                stale[slot, 0] ^= bit * in_order
            elif stale[slot, 0] & bit:
                in_order = False
        for column in range(out.shape[1]):
            out[row, column] = results[slot, column]


@cached
@njit(parallel=True, **_OPTIONS)
def evaluate_points_in_parallel(
    program: Any, values: Array, points: Array, out: Array, order: Array, begun: Array
) -> None:
    """`order` may list a point for two threads. Should both begin it, they write the same bits."""
    for k in prange(len(order)):
        row = order[k]
        if not begun[row]:
            begun[row] = True
            evaluate_points(program, values, points, out, get_thread_id(), row, row + 1, EVERYTHING)
