"""Climbing to a peak of ln L within a box, in coordinates that run from 0 to 1."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from fastzdm.datatypes.arrays import Floats

# A search has settled once starting afresh from its best point gains less than this in ln L.
TOLERANCE = 0.005
_ROUNDS = 8
# In widths of the peak. Much smaller steps would see the rounding noise of ln L.
_DIFFERENCE_STEP = 0.05
# Stands for ln L = -inf, as a drop that any line search backs away from.
_IMPOSSIBLE_DROP = 1e4


class Search:
    """Remembers the best point that it has tried."""

    def __init__(self, ln_likelihood: Callable[[Floats], float], start: Floats) -> None:
        self._ln_likelihood = ln_likelihood
        self._met_impossible = False
        self.best, self.height = start, -np.inf
        self.try_point(start)

    def try_point(self, point: Floats) -> float:
        point = np.clip(point, 0, 1)
        height = self._ln_likelihood(point)
        if not np.isfinite(height):
            self._met_impossible = True
            return -np.inf
        if height > self.height:
            self.best, self.height = point, height
        return height

    def climb(self) -> bool:
        """Move `best` to the nearest peak, and say whether the search settled there."""
        if not len(self.best) or self.height == -np.inf:
            return True
        for _ in range(_ROUNDS):
            before, self._met_impossible = self.height, False
            widths = self._widths()
            self._follow_slope(widths)
            # A peak may lie on a cliff, such as the highest E_min that a redshift allows.
            if self._met_impossible:
                self._follow_cliff(widths)
            if self.height - before < TOLERANCE:
                return True
        return False

    def _widths(self, step: float = 0.01) -> Floats:
        """The peak's width along each axis, from the curvature."""
        point, widths = self.best, []
        for axis in np.eye(len(point)):
            centre = point + axis * (np.clip(point @ axis, step, 1 - step) - point @ axis)
            low, middle, high = (self.try_point(centre + axis * step * n) for n in (-1, 0, 1))
            possible = min(low, middle, high) > -np.inf
            widths.append(
                step / max(abs(low + high - 2 * middle), 1e-9) ** 0.5 if possible else step
            )
        return np.clip(widths, 1e-4, 0.3)

    def _slope(self, point: Floats, widths: Floats) -> Floats:
        slope = np.zeros(len(point))
        for index, step in enumerate(np.diag(widths) * _DIFFERENCE_STEP):
            below, above = np.clip(point - step, 0, 1), np.clip(point + step, 0, 1)
            rise = self.try_point(above) - self.try_point(below)
            if np.isfinite(rise):
                slope[index] = rise / (above - below)[index]
        return slope

    def _follow_slope(self, widths: Floats) -> None:
        origin, height = self.best, self.height
        minimize(
            lambda x: min(height - self.try_point(origin + x * widths), _IMPOSSIBLE_DROP),
            np.zeros(len(origin)),
            jac=lambda x: -self._slope(origin + x * widths, widths) * widths,
            bounds=np.transpose([-origin / widths, (1 - origin) / widths]),
            method="SLSQP",
            options={"ftol": TOLERANCE / 100, "maxiter": 60},
        )

    def _follow_cliff(self, widths: Floats) -> None:
        origin, height = self.best, self.height
        inward = np.diag(np.where(origin < 0.5, widths, -widths))
        minimize(
            lambda point: min(height - self.try_point(point), _IMPOSSIBLE_DROP),
            origin,
            bounds=[(0, 1)] * len(origin),
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack([origin, origin + inward]),
                "adaptive": len(origin) > 2,
                "fatol": TOLERANCE / 5,
                "xatol": 1.0,
                "maxfev": 300 * len(origin),
            },
        )
