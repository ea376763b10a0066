"""A sample and its model at one parameter point: what the figures and checks draw on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from fastzdm.association.assumptions import Point, without_bursts
from fastzdm.association.burst import cumulative
from fastzdm.association.host_table import Columns, fixed_columns
from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.model import EnergyFunction
from fastzdm.datatypes.survey import Bursts
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.optical.reporting import chances_reported
from fastzdm.likelihood.outputs.redshifts import Forecast
from fastzdm.parameters import REPEATER_HOST_PARAMETERS, Parameter
from fastzdm.physics.optical.reporting import shares_of, typical_kinds
from fastzdm.physics.radio.dispersion import Foregrounds

# Above this, a candidate is drawn and checked as if it were known to be the host.
CONFIDENT = 0.9
_LN_SNR = np.linspace(0, 3.2, 17) ** 2
_BLOCK = 4096


class Snapshot:
    """Arrays have a row a burst, as `Likelihood.terms` has. Surveys without bursts are left out."""

    def __init__(self, like: Likelihood, point: Point) -> None:
        run, self.like, self.point = like.run, like, point
        self.values = run.with_ties(like.values | point)
        self.surveys = [survey for survey in run.surveys if len(survey.bursts)]
        self.full = {n: s for n, s in enumerate(self.surveys) if s.likelihood == "full"}
        """Those that predict what is detected, by their place in `surveys`."""
        self.bursts = Bursts.joined([survey.bursts for survey in run.surveys])
        sizes = [len(survey.bursts) for survey in self.surveys]
        self.survey_of: Integers = np.repeat(np.arange(len(sizes)), np.array(sizes, int))
        self.terms = like.terms(**point)
        self.redshifts = like.redshifts(**point)
        self.imaged: Flags = ~np.isnan(self.terms["ln_optical"].data)
        self.conditional: Flags = ~np.isin(self.survey_of, list(self.full))
        foregrounds = Foregrounds.of(self.bursts, run.model)
        self.dm_eg = self.bursts.dm - foregrounds.dm(self.values)
        self.dm_error = foregrounds.error(self.values)

        self.galaxies: Columns = {name: np.empty(0) for name in ("p_host", "mag", "z", "z_error")}
        self.galaxies["burst"] = np.empty(0, np.int64)
        if like.run.images:
            candidates = like.candidates(**point)
            self.galaxies = fixed_columns(like, candidates)
            self.galaxies |= {name: candidates[name].data for name in ("burst", "images", "p_host")}
            self.galaxies["index"] = candidates["candidate"].data

    @cached_property
    def forecasts(self) -> list[Forecast]:
        return self.like._forecasts([survey.name for survey in self.surveys], self.point)

    def repeaters_dm_given_z(self, survey: int) -> Floats:
        """P(DM_EG|z) by [z, node of that survey's forecast], with repeaters' own host DM."""
        values = {name: self.values[twin] for name, twin in REPEATER_HOST_PARAMETERS.items()}
        run = replace(self.like.run, priors={}, ties={}, fixed=self.values | values)
        own = Likelihood(run).forecast(self.surveys[survey].name)
        nodes = self.forecasts[survey]
        return np.array([np.interp(nodes.dm, own.dm, row) for row in own.dm_given_z]) * nodes.ddm

    @cached_property
    def host_magnitudes(self) -> tuple[Floats, Floats]:
        """m, and P(m|z) by [z, m]."""
        m, _, density = self.like.host_magnitudes(**self.point)
        return m, density

    @cached_property
    def before_images(self) -> Floats:
        """p(z|x_rad) by [burst, z]. One without an image also has its being reported, or not."""
        run, density = self.like.run, self.redshifts.radio.copy()
        for number, survey in enumerate(self.surveys):
            if rule := survey.rule:
                rows = np.flatnonzero((self.survey_of == number) & ~self.imaged)
                rows = rows[~np.isin(self.bursts.name[rows], survey.not_followed)]
                kinds = typical_kinds(run, survey)
                mean = shares_of(kinds) @ chances_reported(kinds, rule, run.model, self.values)
                own = (self.bursts.repeats[rows] > 1) * survey.fits_repeats(run.model)
                chance = mean[own * (len(mean) - 1), 1:-1]
                reported = np.isfinite(self.bursts.z[rows, None]) | survey.is_thinned
                density[rows] *= np.where(reported, chance, 1 - chance) + 1e-30
                density[rows] /= (density[rows] @ self.redshifts.dz)[:, None]
        return density

    @cached_property
    def image_of(self) -> Integers:
        """Two rows: each burst's set of images, and its place there; -1 without an image."""
        places = {
            name: (number, place)
            for number, images in enumerate(self.like.run.images)
            for place, name in enumerate(images.frb.tolist())
        }
        found = [places.get(name, (-1, -1)) for name in self.bursts.name.tolist()]
        return np.array(found, np.int64).reshape(-1, 2).T

    def of_confident_host(self, column: str) -> Floats:
        """A column of the candidates, NaN for bursts without a confident host."""
        confident = self.galaxies["p_host"] > CONFIDENT
        values = np.full(len(self.bursts), np.nan)
        values[self.galaxies["burst"][confident]] = self.galaxies[column][confident]
        return values

    @cached_property
    def measured_z(self) -> Floats:
        return np.where(self.imaged, self.of_confident_host("z"), self.bursts.z)

    def redshift_quantiles(self, fraction: Floats) -> Floats:
        """Each burst's redshift after its image, if any, at its own fraction."""
        z, galaxies = self.redshifts.z, self.galaxies
        density = np.where(
            self.imaged[:, None], self.redshifts.without_spectrum, self.before_images
        )
        mass, sharp = density * self.redshifts.dz, galaxies["z_error"] == 0
        node = np.rint(np.interp(galaxies["z"][sharp], z, np.arange(len(z)))).astype(int)
        np.add.at(mass, (galaxies["burst"][sharp], node), galaxies["p_host"][sharp])
        rows = zip(fraction, cumulative(mass), strict=True)
        return np.array([np.interp(share, below, z) for share, below in rows])

    def dm_fraction_below(self, survey: int, dm_eg: Floats, dm_error: Floats) -> Floats:
        """Of a survey's predicted bursts, when DM_EG is estimated with these errors."""
        return _fraction_below(self.forecasts[survey], dm_eg, dm_error)

    def dm_counts(self, edges: Mapping[int, Floats], points: Sequence[Point]) -> dict[int, Floats]:
        """The bursts that these surveys should have in their bins of `dm_eg`, by [point, bin]."""
        run, names = self.like.run, [self.surveys[survey].name for survey in edges]
        foregrounds = Foregrounds.of(self.bursts, run.model)
        counts = {survey: np.empty((len(points), len(edges[survey]) - 1)) for survey in edges}
        for row, point in enumerate(points):
            values = run.with_ties(self.like.values | point)
            # `dm_eg` is less this snapshot's Galactic DM, which is not every point's.
            shift = self.bursts.dm - foregrounds.dm(values) - self.dm_eg
            error = foregrounds.error(values)
            for survey, forecast in zip(edges, self.like._forecasts(names, point), strict=True):
                own = self.survey_of == survey
                errors = np.full(len(edges[survey]), np.median(error[own]))
                below = _fraction_below(forecast, edges[survey] + shift[own].mean(), errors)
                counts[survey][row] = own.sum() * np.maximum(np.diff(below), 0)
        return counts

    def snr_fraction_above(self, survey: int, snr_ratio: Floats) -> Floats:
        """Of a survey's predicted bursts. Repetition is ignored."""
        return np.exp(np.interp(np.log(snr_ratio), _LN_SNR, self._ln_fraction_brighter[survey]))

    @cached_property
    def _ln_fraction_brighter(self) -> dict[int, Floats]:
        """The rate above s times the threshold is the rate of bursts made s times fainter."""
        run = self.like.run
        telescopes = []
        for survey in self.full.values():
            bare = replace(without_bursts(survey), given_widths=False, repeaters=False)
            if survey.is_thinned:
                bare = replace(
                    bare, reported=survey.reported, imaging=typical_kinds(run, survey),
                    confidence=survey.confidence, confidence_unseen=survey.confidence_unseen,
                )  # fmt: skip
            telescopes.append(bare)
        model = replace(
            run.model,
            energy=_Dimmed(run.model.energy),
            repeaters=False,
            separate_repeater_hosts=False,
        )
        like = Likelihood(
            replace(run, surveys=tuple(telescopes), images=(), model=model, priors={})
        )
        tables = (like.rates(**self.point, ln_dimming=float(u)) for u in _LN_SNR)
        ln_rates = np.transpose([t["ln_rate"] + np.log(t["reported"] + 1e-300) for t in tables])
        return dict(zip(self.full, np.maximum(ln_rates - ln_rates[:, :1], -700), strict=True))


def _fraction_below(forecast: Forecast, dm_eg: Floats, dm_error: Floats) -> Floats:
    mass = forecast.dz @ forecast.detected * forecast.ddm
    below = np.empty(len(dm_eg))
    for start in range(0, len(dm_eg), _BLOCK):
        block = slice(start, start + _BLOCK)
        # Half a grid step smooths the nodes into a density.
        error = np.maximum(dm_error[block, None], forecast.ddm / 2)
        below[block] = ndtr((dm_eg[block, None] - forecast.dm) / error) @ mass
    return below / mass.sum()


@dataclass(frozen=True)
class _Dimmed:
    """An energy function with every energy divided by exp(ln_dimming)."""

    energy: EnergyFunction

    @property
    def parameters(self) -> tuple[str | Parameter, ...]:
        return (*self.energy.parameters, Parameter("ln_dimming", 0.0))

    def ln_density(self, ln_energy: Floats, ln_dimming: float, **parameters: Any) -> Floats:
        return self.energy.ln_density(ln_energy + ln_dimming, **parameters)

    def ln_limits(self, ln_dimming: float, **parameters: Any) -> tuple[float, float]:
        low, high = self.energy.ln_limits(**parameters)
        return low - ln_dimming, high - ln_dimming
