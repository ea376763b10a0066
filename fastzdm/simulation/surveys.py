"""One simulated survey: what is drawn for its kind, and what its observer would record."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes.arrays import Floats, Integers, Names
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import InputError
from fastzdm.simulation.bursts.detections import Detections, Reporting
from fastzdm.simulation.bursts.dispersion import draw_list, wrong_hosts
from fastzdm.simulation.draws import Columns
from fastzdm.simulation.images.galaxies import measured_redshifts

DEFAULT_BURSTS = 1000
_SKY_POINTS = 610
# A scattering time below this share of the width is recorded as an upper limit.
_RESOLVED_SCATTERING = 0.1


class SimulatedSurvey:
    """`found` holds the truth about each burst. Give `count` or `exposure`, or neither.

    Many draws of one template at the same values are quicker with its `shared_detections`.
    """

    def __init__(
        self, rng: Generator, template: Survey, model: Model, values: Mapping[str, float],
        count: int | None, exposure: float | None, detections: Detections | None = None,
        reporting: Reporting | None = None,
    ) -> None:  # fmt: skip
        model = _own_model(template, model)
        self._template, self._model, self.exposure = template, model, exposure
        self._p_wrong = values["p_wrong"]
        lines = _sight_lines(template, model)
        if template.telescope is None:
            if exposure is not None or not len(lines):
                cause = f"{template.name} has no telescope, and is simulated at its own redshifts"
                raise InputError(cause, remedy="List some bursts in it, and give no exposure.")
            found = draw_list(rng, lines, _each_in_turn(rng, lines, count), model, values)
        else:
            detections = detections or Detections(template, lines, model, values, reporting)
            if exposure is not None:
                found = detections.during(rng, exposure)
            elif _keeps_its_bursts(template):
                found = detections.along(rng, _each_in_turn(rng, lines, count))
            else:
                found, self.exposure = detections.first(rng, count or DEFAULT_BURSTS)
            found["wrong_host"] = np.zeros(len(found["z"]), bool)
        self._lines = lines.take(found["line"])
        found.setdefault("reported", np.ones(len(found["z"]), bool))
        self.found: Columns = found | {"ra": self._lines.ra, "dec": self._lines.dec}
        self._z, self._z_error = np.full(len(self), np.nan), np.zeros(len(self))
        if template.telescope is None:
            self._lines = replace(self._lines, max_dm=found["max_dm"])
            self._z, self._z_error = self._lines.z, self._lines.z_error

    def __len__(self) -> int:
        return len(self._lines)

    @property
    def conditional(self) -> bool:
        return self._template.likelihood == "conditional"

    def list_hosts(self, rng: Generator, z_error: float | Floats) -> None:
        """Give every reported burst a redshift. A wrong one is distributed like the others' own."""
        if self._template.telescope is None:
            return
        own = np.flatnonzero(self.found["reported"])
        wrong = wrong_hosts(rng, self._lines.p_association[own], self._p_wrong)
        host = np.arange(len(own))
        if wrong.any():
            host[wrong] += rng.integers(1, max(len(own), 2), wrong.sum())
        self.found["wrong_host"][own] = wrong
        self._z_error[own] = np.broadcast_to(z_error, len(self))[own]
        z = self.found["z"][own[host % max(len(own), 1)]]
        self._z[own] = measured_redshifts(rng, z, self._z_error[own])

    def survey(self, names: Names, ra: Floats, dec: Floats) -> Survey:
        found, template = self.found, self._template
        tau = found["tau"] if self._model.scattering else np.full(len(self), np.nan)
        limit = _RESOLVED_SCATTERING * found["width"]
        bursts = replace(
            self._lines, name=names, row=np.arange(len(self)) + 1, ra=ra, dec=dec, z=self._z,
            z_error=self._z_error, tau=np.maximum(tau, limit), tau_is_limit=tau < limit,
            **{name: found[name] for name in ("dm", "snr_ratio", "width", "beam", "repeats")},
        )  # fmt: skip
        return replace(
            template,
            source=f"simulated {template.name}",
            bursts=bursts,
            default_dm_ism=template.typical_dm_ism,
            # It would be that of all the bursts, and the count that of some.
            exposure=None if template.is_thinned else self.exposure or None,
            count=len(self) if template.telescope else None,
            left_out=(),
            not_followed=(),
            block=template.name,
        )


def shared_detections(
    template: Survey, model: Model, values: Mapping[str, float], reporting: Reporting | None
) -> Detections | None:
    """None for a list without a telescope."""
    if template.telescope is None:
        return None
    model = _own_model(template, model)
    return Detections(template, _sight_lines(template, model), model, values, reporting, quick=True)


def _own_model(survey: Survey, model: Model) -> Model:
    repeaters = survey.fits_repeats(model)
    separate = repeaters and model.separate_repeater_hosts
    return replace(model, repeaters=repeaters, separate_repeater_hosts=separate)


def _keeps_its_bursts(survey: Survey) -> bool:
    """Whether it is drawn once at each burst's width or threshold, which leaves no exposure."""
    own_thresholds = (survey.bursts.threshold_ratio != 1).any() and not survey.use_count
    return len(survey.bursts) > 0 and bool(survey.given_widths or own_thresholds)


def _each_in_turn(rng: Generator, lines: Bursts, count: int | None) -> Integers:
    """Every line equally often, as nearly as the count allows."""
    rounds, rest = divmod(count or len(lines), len(lines))
    last = np.sort(rng.choice(len(lines), rest, replace=False))
    return np.concatenate([np.tile(np.arange(len(lines)), rounds), last])


def _sight_lines(survey: Survey, model: Model) -> Bursts:
    """The bursts whose foregrounds, and other stated columns, the simulated ones take over."""
    bursts = survey.bursts
    if survey.telescope is None:
        return bursts
    stated = (
        (np.isfinite(bursts.dm_halo) | (bursts.dm_foreground > 0) | (bursts.foreground_error > 0))
        | (bursts.p_association < 1)
        | (bursts.threshold_ratio != 1)
    )
    own = model.sight_lines == "own" or survey.likelihood == "conditional"
    directed = model.halo == "yt20"
    if not len(bursts) or not (own or directed or survey.given_widths or stated.any()):
        bursts, own = _over_the_sky(_SKY_POINTS if directed else 1), False
    if not directed:
        bursts = replace(bursts, ra=np.full(len(bursts), np.nan), dec=np.full(len(bursts), np.nan))
    return bursts if own else replace(bursts, dm_ism=np.full(len(bursts), survey.typical_dm_ism))


def _over_the_sky(count: int) -> Bursts:
    """A Fibonacci lattice of positions, and nothing else."""
    index, nothing = np.arange(count), np.full(count, np.nan)
    return Bursts(
        name=index.astype(str), row=index, repeats=np.ones(count, np.int64),
        ra=360 * (index * 377 % count) / count,
        dec=np.degrees(np.arcsin((2 * index + 1) / count - 1)),
        **dict.fromkeys(("dm", "dm_ism", "snr_ratio", "width", "beam", "z", "z_error"), nothing),
    )  # fmt: skip
