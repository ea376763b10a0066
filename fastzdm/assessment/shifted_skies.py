"""Whether a wide catalogue holds the hosts at all: the bursts' true sky against shifted ones.

Turned in RA, bursts keep their declinations, errors and radio data, and lose their hosts.
"""

from typing import Any

import numpy as np

from fastzdm.association.assumptions import Point
from fastzdm.datatypes.arrays import Floats
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.optical.catalogue_fields import CatalogueFields

# Large samples take fewer skies, so that the test takes about as long for any.
_MOST_SKIES, _FEWEST_SKIES, _BURSTS_IN_ALL = 100, 10, 20_000
# The best share is sought a little beyond its limits, so that its mean is not biased by them.
_SHARES = -0.5, 2.0


def sky_ratios(like: Likelihood, point: Point, shifts: Floats) -> dict[int, Floats]:
    """For each set with a catalogue: exp(ln_optical) at a host_share of one, by [shift, image].

    Shifts are in degrees.
    """
    from fastzdm.physics.optical.sky_index import on_shifted_sky

    run, found = like.run, {}
    for number, inputs in like._catalogue_inputs(point).items():
        skies = (on_shifted_sky(run.images[number], shift) for shift in shifts)
        ratios = np.array([CatalogueFields(sky, run.model).ratios(*inputs) for sky in skies])
        # A burst that the model cannot produce says nothing.
        found[number] = np.where(inputs.probability.any(axis=1), ratios, 1)
    return found


def best_share(ratios: Floats) -> float:
    """The host_share that maximises the sum of ln(1 + host_share (ratio - 1)), unbounded."""
    from scipy.optimize import minimize_scalar

    excess = ratios.ravel() - 1
    low, high = -1 / excess.max(initial=-1 / _SHARES[0]), -1 / excess.min(initial=-1 / _SHARES[1])
    best = minimize_scalar(
        lambda s: -np.log1p(s * excess).sum(), bounds=(low, high), method="bounded"
    )
    return float(best.x)


def shifted_skies(like: Likelihood, point: Point) -> list[dict[str, Any]]:
    """An entry for each wide catalogue. docs/formats.md describes them."""
    bursts = sum(len(images) for images in like.run.images if images.catalogue)
    if not bursts:
        return []
    count = int(np.clip(_BURSTS_IN_ALL // bursts, _FEWEST_SKIES, _MOST_SKIES))
    entries = []
    for number, ratios in sky_ratios(like, point, 360 * np.arange(count + 1) / (count + 1)).items():
        true, *shifted = np.log(ratios).sum(axis=1).tolist()
        entries.append({
            "images": number,
            "catalogue": like.run.images[number].source,
            "true": true,
            "shifted": shifted,
            "p_value": (1 + sum(one >= true for one in shifted)) / (1 + count),
            "share_true": best_share(ratios[0]),
            "share_shifted": best_share(ratios[1:]),
            "mean_shifted": float(ratios[1:].mean()),
        })  # fmt: skip
    return entries
