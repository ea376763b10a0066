"""What looks like a slip in a run's bursts, though the likelihood can be computed."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import some_of
from fastzdm.physics.cosmology import Z_MAX, Z_MIN, Cosmology
from fastzdm.physics.radio.dispersion import Foregrounds, cosmic_dm_density

# Two listings of one burst differ by at most this much.
_DM, _DEGREES, _LN_SNR = 2.0, 2.0, 0.02


def burst_slips(run: Run) -> list[str]:
    slips = _doubles(run.surveys)
    for survey in run.surveys:
        bursts, telescope = survey.bursts, survey.telescope
        low, high = _plausible_dm(bursts.z, run, len(bursts))
        known = Foregrounds.of(bursts, run.model)
        excess, error = bursts.dm - known.dm(run.values), known.error(run.values)
        faintest = telescope.beam.sensitivity.min() if telescope else 0
        found = {
            "DM is too low for the host's redshift": excess + 4 * error < low,
            "DM is too high for the host's redshift": excess - 4 * error > high,
            "DM is below the Galactic estimate": bursts.dm < bursts.dm_ism,
            "B is below the faintest part of the beam": bursts.beam < 0.9 * faintest,
        }
        slips += [
            f"{survey.source}: {slip}, for {some_of(bursts.name[which])}"
            for slip, which in found.items()
            if which.any()
        ]
    return slips


def _plausible_dm(z: Floats, run: Run, count: int) -> tuple[Floats, Floats]:
    """The range of DM_EG that leaves out less than a thousandth, or a tenth of a burst."""
    tail = min(1e-3, 0.1 / max(count, 1))
    nodes, delta = np.geomspace(Z_MIN, Z_MAX, 60), np.geomspace(1e-2, 1e4, 4000)
    values, model = run.values, run.model
    mean = Cosmology.of(model, values).mean_dm(nodes)
    density = cosmic_dm_density(delta * mean[:, None], nodes[:, None], model, values)
    dilution = (1 + nodes) ** (values["n_host"] - 1)
    below = np.cumsum(density * delta, axis=1)
    ends = []
    for fraction in (tail, 1 - tail):
        cosmic = delta[np.argmax(below >= fraction * below[:, -1:], axis=1)]
        host = 10 ** (values["mu_host"] + values["sigma_host"] * ndtri(fraction))
        dm = cosmic * mean + host * dilution
        ends.append(np.interp(z, nodes, dm))
    return ends[0], ends[1]


def _doubles(surveys: tuple[Survey, ...]) -> list[str]:
    """One burst under two names: the same DM and position, and in one survey the same S/N."""
    name, dm, ra, dec, snr, width = (
        np.concatenate([getattr(survey.bursts, column) for survey in surveys])
        for column in ("name", "dm", "ra", "dec", "snr_ratio", "width")
    )
    owner = np.repeat(np.arange(len(surveys)), [len(survey.bursts) for survey in surveys])
    along, up = np.radians(ra), np.radians(dec)
    sky = np.array([np.cos(up) * np.cos(along), np.cos(up) * np.sin(along), np.sin(up)])
    sky /= np.radians(_DEGREES)
    # A large sample has chance neighbours, so there the match must be closer.
    reach = 1.5 * min(1.0, (300 / max(len(name), 1)) ** 0.5)
    same_survey = np.array([dm / _DM, np.log(snr) / _LN_SNR, 10.0 * owner])
    ln_width = np.nan_to_num(np.log(width), nan=99)
    pairs = (
        _close_pairs([*same_survey, *sky], reach)
        | _close_pairs([*same_survey, ln_width / _LN_SNR], 0.02 * reach**2)
        | {p for p in _close_pairs([dm / _DM, *sky], reach**2 / 2) if owner[p[0]] != owner[p[1]]}
    )

    def label(index: int) -> str:
        return f"{name[index]} ({surveys[owner[index]].name})" if len(surveys) > 1 else name[index]

    doubles = [f"{label(a)} = {label(b)}" for a, b in sorted(pairs) if name[a] != name[b]]
    if not doubles:
        return []
    return [
        f"these may be one burst listed twice: {some_of(doubles, 20)}. `exclude` leaves one out"
    ]


def _close_pairs(coordinates: list[Floats], reach: float) -> set[tuple[int, int]]:
    points = np.transpose(coordinates)
    known = np.flatnonzero(~np.isnan(points).any(axis=1))
    if len(known) < 2:
        return set()
    _, nearest = KDTree(points[known]).query(points[known], k=2, distance_upper_bound=reach)
    close = known[np.sort(nearest[nearest[:, 1] < len(known)], axis=1)]
    return {(first, second) for first, second in close.tolist()}
