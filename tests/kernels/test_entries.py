"""Work of any form reaches a kernel through its entry as it would directly."""

from collections import namedtuple

import numpy as np
import pytest

from fastzdm.kernels import entries
from fastzdm.kernels.compiler import inline, kernel
from fastzdm.likelihood.numerics.stage import ANY_POINT, Stage
from fastzdm.likelihood.pipeline.program import _Packed

Pair = namedtuple("Pair", "low high")
Work = namedtuple("Work", "flag count single pair absent table records out")
RECORD = np.dtype([("row", np.int32), ("weights", np.float32, 4)], align=True)


@inline
def first_or_minus_one(array):
    if array is None:
        return -1.0
    return array[0]


@kernel
def read_everything(work, point, slot):
    out = work.out
    out[0], out[1], out[2] = work.flag, work.count, work.single
    out[3], out[4] = work.pair.high - work.pair.low, first_or_minus_one(work.absent)
    out[5], out[6] = work.table[1][:, 2][1], work.table.size
    out[7] = work.records[1].weights[3]


def work():
    records = np.array([(0, [0] * 4), (1, [1, 2, 3, 4])], RECORD)
    table = np.arange(24, dtype=np.int16).reshape(2, 3, 4)
    return Work(
        True, -(2**40), np.float32(0.5), Pair(0.25, 1e300), None, table, records, np.zeros(8)
    )


def test_numbers_arrays_and_nested_tuples_arrive():
    given = work()
    entries.run(read_everything, given, ANY_POINT)
    assert given.out.tolist() == [1, -(2**40), 0.5, 1e300, -1, 18, 24, 4]


@pytest.mark.parametrize("field", [np.zeros((4, 4))[:, 0], "text", [1.0], (1, 2)])
def test_what_a_kernel_cannot_take_is_refused_by_name(field):
    with pytest.raises(TypeError, match=r"work\.table"):
        entries.pack(work()._replace(table=field), [])


@pytest.mark.parametrize(
    ("change", "same_form"),
    [
        ({"out": np.zeros(3), "count": 5}, True),
        ({"out": np.zeros((3, 1))}, False),
        ({"absent": 1.0}, False),
        ({"pair": Pair(None, 1.0)}, False),
        ({"count": 1.0}, False),
    ],
)
def test_replaced_fields_are_followed_unless_their_form_changes(change, same_form):
    stage, words, expected = Stage([]), np.zeros(entries.WORDS, np.int64), []
    stage.work = work()
    packed, stage.work = _Packed(stage, words), stage.work._replace(**change)
    assert packed.follow() == same_form
    entries.pack(stage.work, expected)
    assert not same_form or words[: len(expected)].tolist() == expected


Tables = namedtuple("Tables", "cube flags records i j k out")


@kernel
def subscript(work, point, slot):
    cube, i, j, k, out = work.cube, work.i, work.j, work.k, work.out
    plane, row = cube[i], cube[i, np.int32(j)]
    out[0], out[1], out[2] = cube[i, j, k], plane[j, k], row[np.uint8(k % len(row))]
    out[3], out[4], out[5] = plane.size, plane.strides[0], plane.shape[0] * 100 + len(row)
    out[6], out[7] = cube[i, j, k:][0], (row if k < 0 else row[::-1])[0]
    for value in row:
        out[8] += value
    cube[i, j, k], plane[j - j, 0] = 2.75, cube[-1, -1, -1]
    cube[1, 1] = 7
    work.flags[j], work.records[i].row = work.flags[k] or i > 0, j
    work.records[j] = work.records[i]


@pytest.mark.parametrize("picks", [(0, 0, 0), (1, 2, 3), (-2, -1, -4), (-1, 1, -2)])
def test_subscripts_act_as_in_numpy(picks):
    def tables():
        cube = np.arange(24, dtype=np.int16).reshape(2, 3, 4)
        return Tables(cube, np.arange(4) % 3 == 0, np.zeros(3, RECORD), *picks, np.zeros(9))

    compiled, plain = tables(), tables()
    entries.run(subscript, compiled, ANY_POINT)
    subscript.py_func(plain._replace(records=plain.records.view(np.recarray)), None, 0)
    for got, expected in zip(compiled, plain, strict=True):
        np.testing.assert_array_equal(got, expected)
