"""The vector maths that every kernel rests on."""

import numba
import numpy as np
import pytest
from scipy.special import log_ndtr

from fastzdm.kernels.simd.elementary import (
    exp,
    exp2,
    exp64,
    ln_normal_below,
    log,
    log64,
    nearest_whole,
    sin,
)
from fastzdm.kernels.simd.interpolation import cubic_share
from fastzdm.kernels.simd.lanes import (
    LANES,
    aligned,
    aligned_zeros,
    gather_four,
    largest,
    load,
    load_row,
    store,
    store_four,
    total,
    totals,
)
from fastzdm.kernels.simd.search import position_of


@numba.njit
def apply_all(x, out):
    for k in range(0, x.shape[1], LANES):
        store(out, (0, k), exp(load(x, (0, k)), -80.0))
        store(out, (1, k), log(load(x, (1, k))))
        store(out, (2, k), sin(load(x, (2, k))))
        store(out, (3, k), cubic_share(load(x, (3, k))))
    return total(load(x, (2, 0))), largest(load(x, (2, 0)))


def test_functions_are_good_to_float32():
    count, rng = 4096, np.random.default_rng(0)
    ranges = [(-90, 87), (-84, 84), (-np.pi / 2, np.pi / 2)]
    x = np.array([*(rng.uniform(*ends, count) for ends in ranges), np.arange(count) - 7.3])
    x[1] = np.exp(x[1])
    singles, out = aligned(x), aligned_zeros(4, count)
    summed, highest = apply_all(singles, out)
    x = singles.astype(float)

    np.testing.assert_allclose(out[0], np.where(x[0] < -80, 0, np.exp(x[0])), rtol=5e-7)
    np.testing.assert_allclose(out[1], np.log(x[1]), rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(out[2], np.sin(x[2]), atol=3e-7)
    assert (summed, highest) == pytest.approx((x[2, :LANES].sum(), x[2, :LANES].max()), abs=1e-5)
    decaying = np.exp(-0.2 * x[3])
    assert (out[3] * decaying).sum() == pytest.approx(1 / 0.2, rel=1e-4)


def test_the_float64_exponential():
    x = np.random.default_rng(0).uniform(-690, 690, 1000)
    found = numba.njit(lambda values: [exp64(value) for value in values])(x)
    np.testing.assert_allclose(found, np.exp(x), rtol=2e-11)


def test_four_totals_at_once():
    @numba.njit
    def add_up(rows, out):
        store_four(
            out,
            1,
            totals(load_row(rows, 0), load_row(rows, 1), load_row(rows, 2), load_row(rows, 3)),
        )

    rows, out = aligned(np.arange(4 * LANES).reshape(4, -1) ** 2), aligned_zeros(6)
    add_up(rows, out)
    assert out.tolist() == [0, *rows.sum(axis=1), 0]


def test_position_inverts_a_smooth_row():
    row, find = np.exp(0.05 * np.arange(50)), numba.njit(lambda r, v: position_of(r, v))
    for position in (1.0, 1.2, 17.5, 47.9):
        assert find(row, np.exp(0.05 * position)) == pytest.approx(position, abs=1e-3)
    assert (find(row, -np.inf), find(row, np.inf)) == (1, 48)


def test_the_float64_logarithm():
    x = np.exp(np.random.default_rng(0).uniform(-700, 700, 1000))
    found = numba.njit(lambda values: [log64(value) for value in values])(x)
    np.testing.assert_allclose(found, np.log(x), rtol=0, atol=1e-9)


def test_powers_of_two_normal_tails_and_gathering():
    @numba.njit
    def apply(x, table, out):
        for k in range(0, len(x), LANES):
            store(out, (0, k), exp2(load(x, k), -100.0))
            store(out, (1, k), ln_normal_below(load(x, k)))
            four = gather_four(table, nearest_whole(load(x, k)) + 120)
            for j in range(4):
                store(out, (2 + j, k), four[j])

    x, out = aligned(np.random.default_rng(0).uniform(-120, 120, 4096)), aligned_zeros(6, 4096)
    apply(x, aligned(np.arange(244) - 120), out)
    x = x.astype(float)
    np.testing.assert_allclose(out[0], np.where(x < -100, 0, 2**x), rtol=5e-7)
    np.testing.assert_allclose(out[1], log_ndtr(x), rtol=5e-7, atol=2e-7)
    assert (out[2:] == x.round() + np.arange(4)[:, None]).all()
