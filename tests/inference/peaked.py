"""Made-up posteriors whose peaks hold known shares. Every parameter's prior is -1 to 1."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import special_ortho_group

from fastzdm.datatypes.run import Uniform
from tests.inference.toys import Toy


@dataclass
class Peak:
    """A normal peak. `centre` and `widths` repeat their last value for the other parameters.

    `bend` curves the second parameter along the first, by so many of its widths at one width out.
    `turn` seeds a rotation. A peak that is not turned may be centred on the priors' edges.
    """

    share: float
    centre: tuple
    widths: tuple
    bend: float = 0
    turn: int | None = None

    def density(self, dimensions):
        """Gives ln of it at points, normalised to `share` within the priors."""
        given = self.centre, self.widths
        centre, widths = (np.pad(x, (0, dimensions - len(x)), "edge") for x in given)
        turn = np.eye(dimensions)
        if self.turn:
            turn = special_ortho_group.rvs(dimensions, random_state=self.turn)
        norm = np.log(self.share * 2 ** np.sum(np.abs(centre) == 1)) - np.log(widths).sum()

        def ln_density(points):
            z = np.einsum("ij,jk->ik", points - centre, turn) / widths
            z[:, 1:2] -= self.bend * (z[:, :1] ** 2 - 1)
            return norm - 0.5 * (z * z).sum(axis=1)

        return ln_density


class Peaked(Toy):
    def __init__(self, dimensions, *peaks):
        self.shares = np.array([peak.share for peak in peaks])
        self._densities = [peak.density(dimensions) for peak in peaks]
        priors = {name: Uniform(-1, 1) for name in "abcdefghijk"[:dimensions]}
        super().__init__(lambda points: np.logaddexp.reduce(self._each(points)), priors)

    def shares_of(self, samples):
        nearest = self._each(samples).argmax(axis=0)
        return np.bincount(nearest, minlength=len(self.shares)) / len(samples)

    def _each(self, points):
        return np.array([density(points) for density in self._densities])
