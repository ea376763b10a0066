"""Errors and warnings about the points at which a likelihood is evaluated."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError, some_of, warn
from fastzdm.kernels import totals
from fastzdm.kernels.radio.galactic_error import LN_DENSITY_FLOOR
from fastzdm.likelihood.pipeline.runner import Pipeline
from fastzdm.likelihood.radio.sources import EnergyTables

# A burst this improbable may be resting on the floor under p(D|z).
NEAR_FLOOR = LN_DENSITY_FLOOR + 15

_APPROXIMATE = f"ln L may be only approximate where ln_radio is below {NEAR_FLOOR:g}"
_FACTOR_FALLS = (
    "with this spectral alpha a given fluence needs less energy at z = 5 than nearer; "
    "hard limits on the energy are applied as if it always needed more"
)
_RULED_OUT = {
    totals.NO_ENERGIES: "log_Emin is not below log_Emax",
    totals.NO_RATES: "log_r_min is above log_r_max",
    totals.NONE_AT_REFERENCE: "no burst reaches 1e39 erg, the energy at which rates are stated",
    totals.NO_DM: "a burst has no DM left beyond the Galaxy, and no Galactic error is allowed",
}

_on_trial = ContextVar("on_trial", default=False)


@contextmanager
def trial_points() -> Iterator[None]:
    """Points that a search may discard draw no warning. It evaluates again the one it keeps."""
    token = _on_trial.set(True)
    try:
        yield
    finally:
        _on_trial.reset(token)


class PointWarnings:
    """Each is given the first time only: a sampler may come to it at every step."""

    def __init__(self, pipeline: Pipeline, defaults: Mapping[str, float]) -> None:
        self._pipeline, self._defaults = pipeline, defaults
        self._given: set[str] = set()

    def check(self, values: Floats, results: np.ndarray) -> None:
        """Refuse a faulty energy function, and tell why ln L is -inf."""
        causes, impossible = results["causes"], results["ln_likelihood"] == -math.inf
        for row in np.flatnonzero(causes | impossible).tolist():
            found = int(causes[row])
            if found & totals.BAD_ENERGIES:
                point = self._named(values[row])
                own = {name: point[name] for name in self._pipeline[EnergyTables].parameters}
                raise InputError(
                    f"the energy function's ln_density is not finite everywhere at {own}",
                    remedy="Continue it smoothly, and give its ends with ln_limits.",
                )
            if _on_trial.get():
                continue
            if found & totals.FACTOR_FALLS and _FACTOR_FALLS not in self._given:
                self._given.add(_FACTOR_FALLS)
                warn(_FACTOR_FALLS)
            if impossible[row]:
                stated = (cause for bit, cause in _RULED_OUT.items() if found & bit)
                cause = next(stated, "a burst's energy or redshift is out of range")
                if (message := f"ln L is -inf where {cause}") not in self._given:
                    self._give(message, values[row], self._ln_radio(values[row]) == -math.inf)

    def check_floor(self, values: Floats, results: np.ndarray) -> None:
        """Warn of bursts so improbable that they may rest on the floor under p(D|z)."""
        if _APPROXIMATE in self._given or _on_trial.get():
            return
        lowest = results["lowest"]
        for row in np.flatnonzero((lowest < NEAR_FLOOR) & (results["ln_likelihood"] > -math.inf)):
            if (low := self._ln_radio(values[row]) < NEAR_FLOOR).any():
                self._give(_APPROXIMATE, values[row], low)
                return

    def _named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._pipeline.names, values.tolist(), strict=True))

    def _ln_radio(self, values: Floats) -> Floats:
        return self._pipeline.evaluate(values[None], 1, terms=True).terms[0, 0]

    def _give(self, message: str, values: Floats, blamed: np.ndarray) -> None:
        self._given.add(message)
        layout = self._pipeline.layout
        bursts = layout.bursts.name[blamed][np.argsort(layout.order[blamed])]
        changed = [f"{k}={v:.4g}" for k, v in self._named(values).items() if v != self._defaults[k]]
        where = ", ".join(changed) or "the run's own values"
        warn(f"{message}{f' ({some_of(bursts)})' if len(bursts) else ''}; first at {where}")
