"""The least likely bursts, and whether any is too unlikely for a sample of this size.

A burst's ln L cannot rank it, since it leaves out constants that differ between bursts. Each
observable is ranked instead by the model's chance of a value at least as extreme.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from fastzdm.assessment.snapshot import CONFIDENT, Snapshot
from fastzdm.assessment.statistics import (
    dm_ranks,
    listed_hosts_brighter,
    models_widths,
    redshift_ranks,
)
from fastzdm.datatypes.arrays import Floats
from fastzdm.physics.cosmology import Z_MAX
from fastzdm.simulation.bursts.detections import width_parts

# A true model gives an impossible burst in at most this share of samples, whatever their size.
FALSE_ALARMS = 0.01
_LISTED = 10


@dataclass(frozen=True, eq=False)
class Oddity:
    """One test of every burst."""

    quantity: str
    """As the model checks name it."""
    value: Floats
    chance: Floats
    """NaN where the test does not apply."""
    finding: np.ndarray
    """What to say of each burst, with a place for its value."""
    wrong: Floats | float = 0.0
    """The model's own chance that the redshift, on which `chance` rests, is wrong."""


def least_likely(peaks: Sequence[tuple[float, Snapshot]]) -> list[dict[str, Any]]:
    """The ten least likely bursts, and any others beyond the limit, each by its worst observable.

    `peaks` has each peak's share and best sample, and a `chance` is their mean. `expected` is that
    times the number of tests: how many would be as extreme if the model were right. Below
    `FALSE_ALARMS` the `status` is "impossible", or "wrong redshift" if the model allows for that.
    """
    shares, snapshots = zip(*peaks, strict=True)
    if not len(snapshots[0].bursts):
        return []
    every = [oddities(snapshot) for snapshot in snapshots]
    # By [peak, test, burst]: if every redshift is right, and allowing that one may not be.
    plain = np.array([[test.chance for test in tests] for tests in every])
    excused = np.array([[np.maximum(t.chance, t.wrong) for t in tests] for tests in every])
    made = np.count_nonzero(~np.isnan(plain[0]))
    plain, excused = (np.nan_to_num(chances, nan=1.0) for chances in (plain, excused))
    impossible = made * (shares @ excused.min(axis=1)) < FALSE_ALARMS
    chances = np.where(impossible, excused, plain)
    chance = shares @ chances.min(axis=1)
    beyond = made * chance < FALSE_ALARMS
    found = []
    for row in np.lexsort((chance, ~impossible))[: max(_LISTED, beyond.sum())]:
        test = every[0][chances[0, :, row].argmin()]
        if np.isfinite(test.chance[row]):
            status = "wrong redshift" if beyond[row] else "possible"
            found.append({
                **{name: str(snapshots[0].terms[name][row]) for name in ("survey", "frb")},
                "quantity": test.quantity,
                "finding": test.finding[row].format(test.value[row]),
                "chance": float(chance[row]),
                "expected": float(made * chance[row]),
                "status": "impossible" if impossible[row] else status,
            })  # fmt: skip
    return found


def oddities(snapshot: Snapshot) -> list[Oddity]:
    optical = _image_checks(snapshot) if snapshot.imaged.any() else []
    return [*_radio_checks(snapshot), _redshift_check(snapshot), _width_check(snapshot), *optical]


def _two_sided(quantity: str, value: Floats, below: Floats, low: str, high: str) -> Oddity:
    chance = np.clip(2 * np.minimum(below, 1 - below), 0, 1)
    return Oddity(quantity, value, chance, np.array([low, high], object)[(below > 0.5).astype(int)])


def _one_sided(quantity: str, value: Floats, chance: Floats, finding: str) -> Oddity:
    return Oddity(quantity, value, chance, np.full(len(value), finding, object))


def _radio_checks(snapshot: Snapshot) -> list[Oddity]:
    bursts = snapshot.bursts
    below, brighter = np.full((2, len(bursts)), np.nan)
    for survey in snapshot.full:
        own = snapshot.survey_of == survey
        below[own] = snapshot.dm_fraction_below(survey, snapshot.dm_eg[own], snapshot.dm_error[own])
        brighter[own] = snapshot.snr_fraction_above(survey, bursts.snr_ratio[own])
    low, high = (f"extragalactic DM of {{:.0f}} is {word}" for word in ("low", "high"))
    at_z = (f"{finding} for its redshift" for finding in (low, high))
    listed = _two_sided("dm_given_z", snapshot.dm_eg, dm_ranks(snapshot), *at_z)
    return [
        _two_sided("dm", snapshot.dm_eg, below, low, high),
        replace(listed, wrong=_wrong_redshifts(snapshot)),
        _one_sided("snr", bursts.snr_ratio, brighter, "S/N of {:.1f} times the threshold is high"),
    ]


# Cells in normal deviates, which reach far enough into the tails.
_DEVIATES = np.linspace(-7, 7, 141)


def _width_check(snapshot: Snapshot) -> Oddity:
    """Among all bursts, at whichever redshift makes them widest.

    A wider burst is never easier to detect, so the chance among detected ones is lower still.
    """
    width, model = snapshot.bursts.width, snapshot.like.run.model
    quantiles = np.reshape(np.meshgrid(ndtr(_DEVIATES), ndtr(_DEVIATES)), (2, -1))
    cell = np.exp(-(_DEVIATES**2) / 2)
    weight, wider = np.outer(cell, cell).ravel() / cell.sum() ** 2, np.full(len(width), np.nan)
    for number, survey in snapshot.full.items():
        if not survey.given_widths and models_widths(snapshot, survey):
            rest = survey.require_telescope().frequency, model, snapshot.values
            ends = [width_parts(quantiles, np.array(z), *rest) for z in (0.0, Z_MAX)]
            widths = np.hypot(*np.max(ends, axis=0))
            order, own = np.argsort(-widths), snapshot.survey_of == number
            wider[own] = np.interp(-width[own], -widths[order], np.cumsum(weight[order]))
    return _one_sided("width", width, wider, "width of {:.3g} ms is large")


def _redshift_check(snapshot: Snapshot) -> Oddity:
    z, bursts = snapshot.measured_z, snapshot.bursts
    error = np.where(snapshot.imaged, snapshot.of_confident_host("z_error"), bursts.z_error)
    below, mag = np.full(len(z), np.nan), _of_single_hosts(snapshot, "mag")
    measured = ~np.isnan(z) & ~snapshot.conditional
    rows = np.flatnonzero(measured & ~snapshot.imaged)
    below[rows] = redshift_ranks(snapshot, rows, z[rows], error[rows])
    if len(rows := np.flatnonzero(measured & ~np.isnan(mag))):
        below[rows] = redshift_ranks(snapshot, rows, z[rows], error[rows], mag[rows])
    near, far = (f"host at z = {{:.3f}} is {word} for its DM and S/N" for word in ("near", "far"))
    return replace(_two_sided("redshift", z, below, near, far), wrong=_wrong_redshifts(snapshot))


def _wrong_redshifts(snapshot: Snapshot) -> Floats:
    """The prior chance for a photometric candidate, and for a listed host that the fit doubts."""
    wrong = 1 - (1 - snapshot.values["p_wrong"]) * snapshot.bursts.p_association
    wrong *= snapshot.terms["p_wrong_host"].data > 0.5
    photometric = snapshot.of_confident_host("z_error") > 0
    for number, images in enumerate(snapshot.like.run.images):
        wrong[photometric & (snapshot.image_of[0] == number)] = images.z_outliers
    return wrong


def _of_single_hosts(snapshot: Snapshot, column: str) -> Floats:
    """Of confident hosts, but not of repeaters that have a host model of their own."""
    own = (snapshot.bursts.repeats > 1) & snapshot.like.run.model.separate_repeater_hosts
    return np.where(own, np.nan, snapshot.of_confident_host(column))


def _image_checks(snapshot: Snapshot) -> list[Oddity]:
    mag = _of_single_hosts(snapshot, "mag")
    below, rows = np.full(len(mag), np.nan), np.flatnonzero(~np.isnan(mag))
    below[rows] = listed_hosts_brighter(snapshot, rows, mag[rows, None])[:, 0]

    prior, posterior = (snapshot.terms[name].data for name in ("p_unseen_prior", "p_unseen"))
    missing = np.where(snapshot.imaged, np.where(posterior > CONFIDENT, prior, 1.0), np.nan)
    host = "host of m = {:.1f} is"
    return [
        _two_sided("magnitude", mag, below, f"{host} bright", f"{host} faint"),
        _one_sided("unseen", prior, missing, "the image should have shown its host"),
    ]
