"""Predictions: for a burst's DM, for a redshift, or for a whole survey."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from fastzdm.association.assumptions import Assumptions, Point, assume, run_of_fit, without_bursts
from fastzdm.association.burst import (
    Burst,
    Distribution,
    burst_likelihood,
    check_detectable,
    listing,
    placed,
    refuse_impossible,
)
from fastzdm.association.host_table import Columns, averaged
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.model import HostModel
from fastzdm.datatypes.run import Run
from fastzdm.display import Plotted
from fastzdm.errors import InputError
from fastzdm.io.files.settings import checked
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.surveys.reader import find_telescope
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.outputs.counted_rate import (
    ENDS,
    CountedRate,
    poisson_interval,
    rate_is_counted,
)
from fastzdm.likelihood.outputs.redshifts import Forecast
from fastzdm.parameters import Parameter
from fastzdm.physics.cosmology import Z_MAX, Z_MIN
from fastzdm.physics.optical.galaxies import completeness
from fastzdm.units import DM, without_units

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult

# Detections per unit z, of all; far below this the forecast holds only its numerical floor.
_NEVER = 1e-100


@dataclass(frozen=True, eq=False)
class Prediction(Plotted):
    """What was given, or does not apply, is None."""

    assumptions: str
    magnitude: Distribution
    """The host's, in r."""
    z: Distribution | None = None
    dm_eg: Distribution | None = None
    """Of detected bursts."""
    dm_eg_all: Distribution | None = None
    """At the given redshift, detected or not."""
    forecast: Forecast | None = None
    rate_unit: str = "per day"
    rate_interval: dict[str, float] | None = None
    """The ends of the 68% and 95% intervals of `forecast.per_day`, if that was fitted."""
    rate_basis: str | None = None
    """Where `forecast.per_day` comes from, in words."""

    def _gist(self) -> str:
        each = {"z": self.z, "DM_EG": self.dm_eg or self.dm_eg_all, "host r": self.magnitude}
        medians = ", ".join(f"{name} {d.quantile(0.5):.4g}" for name, d in each.items() if d)
        rate = f"; {self.forecast.per_day:.3g} {self.rate_unit}" if self.forecast else ""
        return f"with median {medians}{rate}"

    @property
    def rate_fitted(self) -> bool:
        return self.rate_interval is not None

    def p_unseen(self, depth: str | dict[str, float]) -> float:
        """The chance that an image misses the host. `depth` is as in [[images]]."""
        image = {"localisations": "-", "candidates": "-", "depth": without_units(depth, "depth")}
        limit = checked(ImagesSpec, image, "", "").stated_depth()
        seen = limit.share * completeness(self.magnitude.x, limit.m50, limit.width)
        return float(self.magnitude.density @ (self.magnitude.dx * (1 - seen)))

    def table(self, z: ArrayLike | None = None, dm: ArrayLike | None = None) -> Table:
        """p(z, DM_EG) for a survey, p(z) for a burst, or p(DM_EG) at a redshift.

        `z` and `dm` are the centres of the cells wanted. Without them the cells are uneven.
        """
        if self.forecast:
            grid = self.forecast.on_grid(z, dm)
            cells = dict(
                zip(("z", "dm_eg"), np.meshgrid(grid.z, grid.dm, indexing="ij"), strict=True)
            )
            cells |= {"density": grid.detected, "cell": np.outer(grid.dz, grid.ddm)}
            columns = {name: column.ravel() for name, column in cells.items()}
        else:
            axis, centres, given = ("z", z, dm) if self.z else ("dm_eg", dm, z)
            if given is not None:
                cause = f"the {'DM' if self.z else 'redshift'} is given, so it has no grid"
                raise InputError(cause, remedy="Leave out the one or the other.")
            each = {"density": self.z or self.dm_eg, "density_all": self.dm_eg_all}
            own = {k: d if centres is None else d.on_grid(centres) for k, d in each.items() if d}
            one = next(iter(own.values()))
            columns = {axis: one.x, **{k: d.density for k, d in own.items()}, "cell": one.dx}
        for name in [name for name in columns if name.startswith("density")]:
            columns[name.replace("density", "probability")] = columns[name] * columns["cell"]
        return Table(columns)


def predict(
    telescope: str | PathLike[str] | None = None,
    *,
    burst: Burst | None = None,
    z: float | None = None,
    hosts: str | HostModel | None = None,
    run: Run | None = None,
    fit: "FitResult | None" = None,
    **values: float,
) -> Prediction:
    """The redshifts, DMs and host magnitudes to expect of a telescope's bursts.

        >>> fastzdm.predict("craco").forecast.per_day
        >>> fastzdm.predict("craco", burst=fastzdm.Burst(dm=500, dm_ism=40)).z.quantile(0.95)
        >>> fastzdm.predict("craco", z=0.5, H0=67).dm_eg.summary()

    It is for one `burst`, for bursts at the redshift `z`, or else for all that the `telescope`
    detects. That, `hosts`, `run`, `fit` and `values` are as for `burst_hosts`.

    The result has these distributions, each with `mean`, `quantile(fractions)` and `summary()`, or
    None where it was given: `z`; `dm_eg` of detections in pc/cm^3; `dm_eg_all`, detected or not;
    and the host's r `magnitude`. `p_unseen(depth)` is the chance that an image misses the host,
    `table()` has the densities, and `plot()` draws them. For a whole survey, `forecast` has the
    rate `per_day`, and each cell's `probability` by [`z`, `dm`].
    """
    if burst and z is not None:
        raise InputError("a DM and a redshift are both given", remedy="Give one, to get the other.")
    run = run or (run_of_fit(fit) if fit else None)
    assumed = assume(telescope, hosts, run, fit, values)
    if burst:
        return _for_burst(assumed, burst)
    if z is not None:
        return _at_redshift(assumed, Parameter("z", 0, limits=(Z_MIN, Z_MAX)).checked(z))
    return _for_survey(assumed, run, fit)


def _for_burst(assumed: Assumptions, burst: Burst) -> Prediction:
    check_detectable(assumed, burst)
    like = burst_likelihood(assumed, listing(assumed, placed(burst)))

    def densities(point: Point) -> Columns:
        refuse_impossible(like, point)
        grid = like.redshifts(**point)
        return {
            "z": grid.radio[0],
            "m": (grid.radio[0] * grid.dz) @ like.host_magnitudes(**point)[2],
        }

    means = averaged(densities, assumed.points)
    magnitude, grid = _magnitudes(like, means["m"]), like.redshifts(**assumed.points[-1])
    return Prediction(str(assumed), magnitude, z=Distribution(grid.z, grid.dz, means["z"]))


def _at_redshift(assumed: Assumptions, z: float) -> Prediction:
    detects = assumed.survey.telescope is not None
    # p(DM|z) of all bursts is the same in any telescope's forecast.
    survey = assumed.survey if detects else without_bursts(find_telescope("craco"))
    like, name = Likelihood(replace(assumed.run, surveys=(survey,))), survey.name
    grid = like.forecast(name, **assumed.points[0])
    place = np.interp(z, grid.z, np.arange(len(grid.z)))
    between_nodes = np.maximum(1 - np.abs(np.arange(len(grid.z)) - place), 0)

    def densities(point: Point) -> Columns:
        forecast = _on_grid_of(grid, like.forecast(name, **point))
        detected = between_nodes @ (forecast.detected if detects else forecast.dm_given_z)
        if detected @ grid.ddm < _NEVER:
            remedy = "Try a lower redshift or a more sensitive telescope."
            raise InputError(f"{name} detects no burst at z = {z:g}", field="z", remedy=remedy)
        return {
            "detected": detected / (detected @ grid.ddm),
            "all": between_nodes @ forecast.dm_given_z,
            "m": between_nodes @ like.host_magnitudes(**point)[2],
        }

    means = averaged(densities, assumed.points)
    return Prediction(
        str(assumed),
        _magnitudes(like, means["m"]),
        dm_eg=Distribution(grid.dm, grid.ddm, means["detected"], unit=DM) if detects else None,
        dm_eg_all=Distribution(grid.dm, grid.ddm, means["all"], unit=DM),
    )


def _for_survey(assumed: Assumptions, run: Run | None, fit: "FitResult | None") -> Prediction:
    rate_unit = "per sr of drift scan" if assumed.telescope.beam.drift_scan else "per day"
    like, name = Likelihood(assumed.run), assumed.survey.name
    grid, rates = like.forecast(name, **assumed.points[0]), []

    def densities(point: Point) -> Columns:
        forecast = _on_grid_of(grid, like.forecast(name, **point))
        rates.append(forecast.per_day)
        mass = forecast.detected @ grid.ddm * grid.dz
        columns = {key: getattr(forecast, key) for key in ("detected", "dm_given_z")}
        return columns | {"m": mass @ like.host_magnitudes(**point)[2]}

    means = averaged(densities, assumed.points)
    detected, (rate, interval, basis) = means["detected"], _rate(assumed, np.array(rates), run, fit)
    return Prediction(
        str(assumed),
        _magnitudes(like, means["m"]),
        z=Distribution(grid.z, grid.dz, detected @ grid.ddm),
        dm_eg=Distribution(grid.dm, grid.ddm, grid.dz @ detected, unit=DM),
        forecast=replace(
            grid, detected=detected, dm_given_z=means["dm_given_z"], per_day=float(rate)
        ),
        rate_unit=rate_unit,
        rate_interval=interval,
        rate_basis=basis,
    )


def _rate(
    assumed: Assumptions, rates: Floats, run: Run | None, fit: "FitResult | None"
) -> tuple[float, dict[str, float] | None, str]:
    """The detection rate, its interval and its basis, from that at each point's `log_rate`."""
    points = assumed.points
    log_rate = np.array([assumed.run.with_ties(assumed.run.values | p)["log_rate"] for p in points])
    sampled = bool(fit and "log_rate" in fit.names)
    if fit and run and not any(survey.use_count for survey in run.surveys):
        # The posterior may be applied to another run than the one that had the counts.
        counts = any(block.get("use_count") for block in fit.settings.get("survey", ()))
        run = run_of_fit(fit) if counts else run
    if run and rate_is_counted(run) and (sampled or "log_rate" not in points[0]):
        counted = CountedRate(run)
        per_burst = rates / 10**log_rate * [counted.per_burst(point) for point in points]
        basis = f"fitted to a count of {counted.count:,}"
        basis += "" if fit else ", with the other parameters held"
        return counted.count * per_burst.mean(), poisson_interval(counted.count, per_burst), basis
    if sampled and run and any(survey.use_count for survey in run.surveys):
        interval = {name: float(np.quantile(rates, share)) for name, share in ENDS.items()}
        return rates.mean(), interval, "from the fit's log_rate"
    assumes = "the prior of log_rate" if sampled else f"log_rate = {log_rate.mean():g}"
    return rates.mean(), None, f"not fitted: it assumes {assumes}"


def _on_grid_of(grid: Forecast, forecast: Forecast) -> Forecast:
    """A point with narrower scatter has finer DM cells. Each cell's probability is conserved."""
    if np.array_equal(grid.dm, forecast.dm):
        return forecast
    old, new = (each.dm[0] + np.cumsum(each.ddm) - each.ddm[0] / 2 for each in (forecast, grid))

    def rebinned(density: Floats) -> Floats:
        below = [np.interp(new, old, row) for row in np.cumsum(density * forecast.ddm, axis=1)]
        return np.diff(below, prepend=0) / grid.ddm

    detected, given_z = rebinned(forecast.detected), rebinned(forecast.dm_given_z)
    return replace(forecast, dm=grid.dm, ddm=grid.ddm, detected=detected, dm_given_z=given_z)


def _magnitudes(like: Likelihood, density: Floats) -> Distribution:
    m = like.host_magnitudes()[0]
    dm = np.gradient(m)
    return Distribution(m, dm, density / (density @ dm), unit="mag")
