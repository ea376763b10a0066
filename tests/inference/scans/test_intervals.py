import numpy as np
import pytest

from fastzdm.errors import InputError
from fastzdm.inference.scans.maximise import Edge
from fastzdm.inference.scans.result import LEVELS, Scan, drop_for, intervals

X = np.linspace(-5, 5, 21)


@pytest.mark.parametrize(("level", "sigmas"), [(LEVELS[0], 1), (LEVELS[1], 2)])
def test_a_gaussian_gives_its_sigmas_even_on_a_coarse_grid(level, sigmas):
    (interval,) = intervals(X, 7 - ((X - 1) / 0.7) ** 2 / 2, level)
    assert interval == pytest.approx((1 - 0.7 * sigmas, 1 + 0.7 * sigmas), abs=1e-3)


def test_an_end_that_runs_off_the_scan_is_open():
    ((low, high),) = intervals(X, -(np.maximum(X, 0) ** 2) / 2, LEVELS[0])
    assert low is None
    assert high == pytest.approx(1, abs=1e-3)


def test_two_peaks_give_two_pieces():
    pieces = intervals(X, -((np.abs(X) - 3) ** 2) / 2, LEVELS[0])
    assert np.array(pieces) == pytest.approx(np.array([[-4, -2], [2, 4]]), abs=1e-3)


def test_an_interval_reaches_to_the_first_impossible_point():
    ((_, high),) = intervals(X, np.where(X <= 1, X, -np.inf), LEVELS[0])
    assert high == 1.5


def test_each_of_two_axes_is_profiled_over_the_other():
    fine = np.linspace(-5, 5, 201)
    x, y = np.meshgrid(fine, fine, indexing="ij")
    scan = Scan({"H0": fine, "gamma": fine}, -(x**2) / 2 - ((y - x) / 0.5) ** 2 / 2, {})
    assert scan.intervals("H0")[0] == pytest.approx((-1, 1), abs=0.01)
    assert scan.intervals("gamma")[0] == pytest.approx(
        np.hypot(1, 0.5) * np.array([-1, 1]), abs=0.01
    )
    with pytest.raises(InputError, match="was not scanned"):
        scan.intervals("alpha")


def test_a_level_in_per_cent_is_refused():
    with pytest.raises(InputError, match="between 0 and 1"):
        drop_for(95)


def test_a_low_step_that_moves_does_not_narrow_the_interval():
    tops = [Edge({"log_Emin": x}, height, True, True) for x, height in ((0.1, 0), (0.2, -3))]
    curve = np.where(X > 0, -((X - 0.1) ** 2) * 10, X - 0.1)
    [(low, high)] = Scan({"log_Emin": X}, curve, {}, None, "log_Emin", tops).intervals("log_Emin")
    assert (low, high) == pytest.approx((0.1 - 1.148, 0.1 + 0.1148**0.5), abs=1e-3)
