"""A posterior with a low plateau beside its peak, as wrong hosts give CHIME's bursts."""

import numpy as np
import pytest

from fastzdm import fit
from fastzdm.datatypes.run import Uniform
from tests.inference.toys import Toy

pytestmark = pytest.mark.filterwarnings("ignore:the chain has not converged")

NARROW, WIDE, SHARE = 0.02, 0.25, 0.01
PRIORS = {name: Uniform(-1, 1) for name in "abcdefgh"}


def peak_on_plateau(points):
    """The first three parameters are hardly constrained on the plateau."""
    squares = (points[:, :3] ** 2).sum(axis=1)
    peak, plateau = (-0.5 * squares / width**2 - 3 * np.log(width) for width in (NARROW, WIDE))
    others = -0.5 * ((points[:, 3:] / NARROW) ** 2).sum(axis=1)
    return np.logaddexp(peak + np.log(1 - SHARE), plateau + np.log(SHARE)) + others


def test_it_converges_and_most_seeds_give_the_plateau_its_share():
    """Fitted to the walkers' own steps, a proposal gives it a fifth of that."""
    toy, shares = Toy(peak_on_plateau, PRIORS), []
    for seed in (1, 2, 3):
        result = fit(toy, steps=6000, walkers=40, seed=seed, until_converged=True, progress=False)
        assert result.converged
        shares.append(np.mean(np.linalg.norm(result.samples[:, :3], axis=1) > 5 * NARROW))
    assert np.median(shares) == pytest.approx(SHARE, rel=0.3)
