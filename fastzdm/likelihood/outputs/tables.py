"""Tables and forecasts, read from a pipeline that has just evaluated one point."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.survey import Survey
from fastzdm.kernels.counts import ln_poisson
from fastzdm.kernels.radio.convolution import DENSITY_SCALE
from fastzdm.likelihood.numerics.grids import deposit_linearly
from fastzdm.likelihood.numerics.stage import FLAT_SEARCH
from fastzdm.likelihood.optical.candidates import candidate_density
from fastzdm.likelihood.optical.odds import Odds
from fastzdm.likelihood.optical.reporting import ReportedHosts, Reports
from fastzdm.likelihood.outputs.counted_rate import poisson_interval, rate_is_counted, total_count
from fastzdm.likelihood.outputs.redshifts import Forecast
from fastzdm.likelihood.pipeline.runner import Pipeline, Results, ln_per_exposure
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.likelihood.radio.dispersion import ExtragalacticDM
from fastzdm.likelihood.radio.rates import Rates, SightLines
from fastzdm.likelihood.radio.secure_hosts import SecureHosts
from fastzdm.physics.optical.galaxies import candidate_offsets

if TYPE_CHECKING:
    from astropy.table import Table


_CANDIDATE_COLUMNS = (
    "burst", "images", "candidate", "separation", "p_mag", "p_position", "field_density",
    "p_redshift", "p_field_redshift", "odds", "p_host",
)  # fmt: skip
# A report asks for the table at 200 points, and these took most of that time.
_FIXED_COLUMNS: WeakKeyDictionary[Pipeline, tuple[Any, ...]] = WeakKeyDictionary()


def _table(data: Any, **options: Any) -> "Table":
    # Importing astropy here, not above, shortens the wait for a first ln L.
    from astropy.table import Table

    return Table(data, **options)


def burst_table(pipeline: Pipeline, out: Results) -> "Table":
    """A row for each burst: its terms of ln L, its redshift, and the chances of its host."""
    layout, z = pipeline.layout, pipeline.layout.grids.redshift.z
    names = "z_mean", "z_sd", "p_unseen_prior", "p_unseen", "p_best", "p_wrong_host"
    columns = {
        "survey": np.array([survey.name for survey in layout.run.surveys])[layout.survey_of],
        "frb": layout.bursts.name,
        "ln_radio": out.terms[0, 0],
        "ln_optical": out.terms[0, 1],
        **{name: np.full(len(layout.bursts), np.nan) for name in names},
    }
    probability = pipeline[BurstIntegrals].probability()
    with np.errstate(invalid="ignore"):
        mean, square = (
            np.einsum("bz,z->b", probability, z**k) / probability.sum(1) for k in (1, 2)
        )
    columns["z_mean"][: layout.detected] = mean
    columns["z_sd"][: layout.detected] = np.sqrt(np.maximum(square - mean**2, 0))
    if secure := pipeline.get(SecureHosts):
        columns["p_wrong_host"][secure.bursts] = secure.work.terms[0]["p_wrong"]
    if reports := pipeline.get(Reports):
        np.put(columns["p_wrong_host"], *reports.wrong_hosts())
    for odds in pipeline.host_stages:
        chances, burst = odds.chances(), odds.matches.burst
        np.fmax.at(columns["p_best"], burst[odds.matches.owner], chances.p_host)
        columns["p_unseen_prior"][burst] = odds.unseen_priors()
        columns["p_unseen"][burst] = chances.p_unseen
    rows = np.argsort(layout.order)
    return _table({name: column[rows] for name, column in columns.items()})


def candidate_table(pipeline: Pipeline) -> "Table":
    """A row for each candidate: the factors of its odds, and p_host."""
    if not pipeline.host_stages:
        return _table(None, names=_CANDIDATE_COLUMNS, dtype=[int] * 3 + [float] * 8)
    order, _, fixed = _fixed_columns(pipeline)
    columns = host_columns(pipeline) | {name: column[order] for name, column in fixed.items()}
    return _table({name: columns[name] for name in _CANDIDATE_COLUMNS}, copy=False)


def host_columns(pipeline: Pipeline, factors: bool = True) -> dict[str, Floats]:
    """p_unseen and its prior by burst, and p_host and perhaps the odds' factors by candidate."""
    layout, (order, density, _) = pipeline.layout, _fixed_columns(pipeline)
    unseen, each = np.full((2, len(layout.bursts)), np.nan), []
    for stage in pipeline.host_stages:
        chances, has_z = stage.chances(), stage.matches.has_z
        unseen[:, layout.order[stage.matches.burst]] = chances.p_unseen, stage.unseen_priors()
        each.append({"p_host": chances.p_host})
        if factors:
            p_mag, (p_redshift, p_field) = chances.prior.copy(), np.full((2, len(has_z)), np.nan)
            # In a wide catalogue p_mag holds the redshift's factors too.
            if isinstance(stage, Odds) and has_z.any():
                p_mag[has_z], p_redshift[has_z], p_field[has_z] = stage.redshift_factors()
            each[-1] |= {
                "p_mag": p_mag,
                "p_position": chances.position,
                "p_redshift": p_redshift,
                "p_field_redshift": p_field,
                "odds": chances.prior * chances.position,
            }
    columns = {name: np.concatenate([one[name] for one in each])[order] for name in each[0]}
    if factors:
        columns |= {"p_position": columns["p_position"] * density, "field_density": density.copy()}
    return {"p_unseen": unseen[0], "p_unseen_prior": unseen[1]} | columns


def _fixed_columns(pipeline: Pipeline) -> tuple[Any, ...]:
    """The candidates' order in the table, their rho(m) in that order, and the first columns."""
    if pipeline not in _FIXED_COLUMNS:
        each = [
            (
                pipeline.layout.order[matches.burst[matches.owner]],
                *matches.origin(),
                matches.gather(lambda images: np.hypot(*candidate_offsets(images))),
                matches.gather(candidate_density),
            )
            for matches in (stage.matches for stage in pipeline.host_stages)
        ]
        *columns, density = map(np.concatenate, zip(*each, strict=True))
        order, named = (
            np.lexsort((columns[2], columns[0])),
            zip(_CANDIDATE_COLUMNS, columns, strict=False),
        )
        _FIXED_COLUMNS[pipeline] = order, density[order], dict(named)
    return _FIXED_COLUMNS[pipeline]


def detections_per_exposure(
    pipeline: Pipeline, out: Results, values: Mapping[str, float]
) -> np.ndarray:
    """10^log_rate R / N(>1e39 erg) for each telescope: per day, or for a drift scan per sr."""
    ln_rate = pipeline.counts.terms(out, np.array([values["log_rate"]]))[1]
    return np.asarray(np.exp(ln_rate + ln_per_exposure(out)[0]))


def rate_table(pipeline: Pipeline, out: Results, values: Mapping[str, float]) -> "Table":
    """A row for each survey: ln R and its expected bursts. NaN for a list without a telescope."""
    layout, work, rows = pipeline.layout, pipeline[Rates].work, []
    per_exposure = detections_per_exposure(pipeline, out, values)
    count, fitted = total_count(layout.run), rate_is_counted(layout.run)
    ends = poisson_interval(count, np.array([1 / count])) if fitted and count else {}
    for survey in layout.run.surveys:
        ln_rate = per_day = repeating = math.nan
        reported = 1.0
        if survey.telescope not in (None, FLAT_SEARCH):
            k = layout.surveys.index(survey)
            ln_rate, per_day = out.ln_rates[0, k] + out.results["ln_peak"][0], per_exposure[k]
            ln_sources = work.ln_scale[0, k] + work.ln_source[0, k]
            sources = work.dz * np.exp(ln_sources - ln_sources.max(), dtype=float)
            found = work.per_z[0, pipeline[Rates].typical[k]] * sources
            hosted = found * _chances_reported(pipeline, survey)
            if survey.rule:
                reported = hosted.sum() / max(found.sum(), 1e-300)
            if survey.fits_repeats(layout.model):
                kinds = (hosted if survey.is_thinned else found).sum(axis=1)
                repeating = kinds[1] / kinds.sum()
        expected = per_day * (survey.exposure or math.nan)
        ln_expected = math.log(expected) if expected else -math.inf
        ln_count = ln_poisson(survey.count or 0, ln_expected)
        rows.append({
            "survey": survey.name,
            "ln_rate": ln_rate,
            "per_day": per_day,
            "expected": expected,
            "observed": math.nan if survey.count is None else float(survey.count),
            "ln_count": ln_count if survey.use_count else math.nan,
            "repeater_fraction": repeating,
            "rate_fitted": fitted,
            "per_day_p16": per_day * ends.get("p16", math.nan),
            "per_day_p84": per_day * ends.get("p84", math.nan),
            "reported": reported,
        })  # fmt: skip
    return _table(rows)


def _chances_reported(pipeline: Pipeline, survey: Survey) -> Floats:
    """The survey's mean Q by [population, z]."""
    if survey.rule is None:
        return np.ones((1, 1))
    stage = pipeline[ReportedHosts]
    return np.asarray(stage.work.chances[0, :, stage.typical[survey.name]], float)


def survey_forecasts(
    pipeline: Pipeline, surveys: Sequence[Survey], values: Mapping[str, float], as_listed: bool
) -> list[Forecast]:
    """p(z, DM_EG) ~ S(z) p(DM_EG|z) A(DM) Y(z, DM) of each survey's detections, by [z, DM].

    A list without a telescope has no rate, and its own redshifts stand for its selection.
    `as_listed` leaves out the detections that a survey's table lacks for want of a host.
    """
    layout, redshift = pipeline.layout, pipeline.layout.grids.redshift
    program, batch = pipeline.prepare(np.array([[values[name] for name in pipeline.names]]))
    out = pipeline.results(1)
    # ln L needs only a part of the plane.
    batch.points["highest_dm"], batch.points["redshifts"] = math.inf, redshift.count
    program.invalidate()
    program.run(batch, out.table)
    program.invalidate()

    grid = pipeline[ExtragalacticDM].grids[int(batch.points["dm_grid"][0])]
    count = len(grid.rate_cells)
    dm, ddm = grid.nodes[:count].copy(), grid.quadrature[:count].copy()
    by_z = pipeline[ExtragalacticDM].work.density[0, :, :, :count].transpose(0, 1, 3, 2)
    densities = by_z.reshape(layout.populations, -1, count).astype(float) / DENSITY_SCALE
    (z, dz), forecasts = redshift.inner_nodes(), []
    for survey in surveys:
        if survey.telescope:
            index = layout.surveys.index(survey)
            kept = (
                _chances_reported(pipeline, survey)[:, :, None]
                if as_listed and survey.is_thinned
                else 1
            )
            detected = _detected(pipeline, index, densities * kept) / ddm
            per_day = float(detections_per_exposure(pipeline, out, values)[index])
        else:
            position = np.clip(redshift.position(survey.bursts.z), 1, redshift.count - 2)
            listed = deposit_linearly(position, np.ones(len(position)), redshift.count) + 1e-30
            detected, per_day = densities[0] * (listed / redshift.spacing)[:, None], math.nan
        shares = detected[1:-1] / (dz @ detected[1:-1] @ ddm)
        forecasts.append(Forecast(z, dz, dm, ddm, densities[0, 1:-1], shares, per_day))
    return forecasts


def _detected(pipeline: Pipeline, index: int, densities: Floats) -> Floats:
    """By [z, DM node], up to a constant."""
    work, rate = pipeline[Rates].work, pipeline[Rates].typical[index]
    choices = pipeline[SightLines].work.choices[0, pipeline[SightLines].typical[index]]
    choices = choices[: (choices["node"] < 0).argmax()]
    rows = work.rates["first_table"][rate] + choices["node"][:, None] + np.arange(4)
    detected = np.zeros(densities.shape[1:])
    for kind, detectable in enumerate(work.detectable[0]):
        seen = np.matmul(choices["weights"][:, None], detectable.astype(float)[rows])[:, 0].T
        detected[:, : len(choices)] += (
            densities[min(kind, len(densities) - 1), :, : len(choices)] * seen
        )
    ln_scale = work.ln_scale[0, index] + work.ln_source[0, index] - work.ln_rates[0, rate]
    return np.asarray(np.maximum(detected * np.exp(ln_scale)[:, None], 0))
