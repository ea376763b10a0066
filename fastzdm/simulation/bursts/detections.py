"""A survey's detections, drawn by thinning those of its envelope."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import InputError
from fastzdm.physics.radio import detection
from fastzdm.physics.radio.detection import MAX_DM_EG, acceptance, fluence_threshold
from fastzdm.simulation.bursts.dispersion import Dispersion
from fastzdm.simulation.bursts.envelope import Envelope
from fastzdm.simulation.draws import Columns, Conditional, joined, take, until_accepted


def width_parts(
    quantiles: Floats, z: Floats, frequency: float, model: Model, values: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """The intrinsic width and the scattering time, as observed, from the quantiles of each."""
    log_quantile = _half_normal_quantile if model.widths == "half-lognormal" else _normal_quantile
    mean_scattering = detection.mean_log_scattering(values, frequency)
    intrinsic = 10 ** log_quantile(quantiles[0], values["mu_width"], values["sigma_width"])
    scattering = 10 ** log_quantile(quantiles[1], mean_scattering, values["sigma_scatter"])
    if model.widths_evolve:
        intrinsic = intrinsic * (1 + z) ** detection.INTRINSIC_EVOLUTION
        scattering = scattering * (1 + z) ** detection.SCATTERING_EVOLUTION
    return intrinsic, scattering


def _normal_quantile(fraction: Floats, mean: float, sd: float) -> Floats:
    return mean + sd * ndtri(fraction)


def _half_normal_quantile(fraction: Floats, mean: float, sd: float) -> Floats:
    """A Gaussian below the mean, and flat from there to the top."""
    top = (np.log10(detection.HALF_LOGNORMAL_TOP) - mean) / sd
    height = 1 / np.sqrt(2 * np.pi)
    area = fraction * (ndtr(min(top, 0)) + max(top, 0) * height)
    return mean + sd * (ndtri(np.minimum(area, 0.5)) + np.maximum(area - 0.5, 0) / height)


def scattering_at_widths(
    rng: Generator, width: Floats, frequency: float, model: Model, values: Mapping[str, float]
) -> Floats:
    """A scattering time from p(tau|w) for each width, in ms; NaN where the model has no such width.

    The map from (ln w_i, ln tau) to (ln w, t), with t = ln(tau / w_i), keeps areas. So p(t|w) is
    in proportion to the product of the two parts' densities.
    """

    def part(ln_time: Floats, mean: float, sd: float) -> Floats:
        deviations = (ln_time / np.log(10) - mean) / sd
        if model.widths != "half-lognormal":
            return np.exp(-(deviations**2) / 2)
        below_top = ln_time < np.log(detection.HALF_LOGNORMAL_TOP)
        return np.exp(-(np.minimum(deviations, 0) ** 2) / 2) * below_top

    def density(t: Floats, ln_width: Floats) -> Floats:
        ln_intrinsic = ln_width - np.logaddexp(0, 2 * t) / 2
        mean = detection.mean_log_scattering(values, frequency)
        intrinsic = part(ln_intrinsic, values["mu_width"], values["sigma_width"])
        return intrinsic * part(ln_intrinsic + t, mean, values["sigma_scatter"])

    ln_width, tau = np.log(width), np.full(len(width), np.nan)
    nodes = np.linspace(ln_width.min() - 0.01, ln_width.max() + 0.01, 200)
    ratios = Conditional(density, np.linspace(-15, 15, 1501), nodes)
    able = ratios.possible(ln_width)
    tau[able] = width[able] / np.hypot(1, np.exp(-ratios.draw(rng, ln_width[able])))
    return tau


# A Fibonacci lattice, over which a repeater's detections are averaged in width and scattering.
_WIDTH_QUANTILES = (np.outer([1, 144], np.arange(233)) % 233 + 0.5) / 233
_LOWEST_YIELD = 1e-5
_PATIENCE = 5_000_000

Reporting = Callable[[Generator, Columns], Columns]
"""Gives detections the column `reported`, and any others that it decides."""


class Detections:
    """Draws a survey's sources along the sight lines of `lines`, at their thresholds."""

    def __init__(
        self, survey: Survey, lines: Bursts, model: Model, values: Mapping[str, float],
        reporting: Reporting | None = None, quick: bool = False,
    ) -> None:  # fmt: skip
        """`quick` draws few sources to spare, and in order of redshift, which halves the time that
        tables take to search. A seed then gives other bursts."""
        self._quick, self._reporting = quick, reporting
        self._lists_unreported = survey.unreported == "listed"
        self.telescope, self.model, self.values = survey.require_telescope(), model, values
        self._lines, self._field_time = lines, survey.field_time
        self.envelope = Envelope(self.telescope, model, values, lines.threshold_ratio.min())
        self._given_widths, self._listed = survey.given_widths, survey.likelihood == "conditional"
        # The time at each threshold in which Euclidean counts would find its burst.
        time = lines.threshold_ratio**1.5
        self._line_chances = time / time.sum() if np.ptp(time) else None
        self._dispersion = Dispersion(lines, model, values)
        # Singles come from one population and repeaters from another, each of the full size.
        self.two_populations = model.repeaters and model.separate_repeater_hosts
        self.per_exposure = self.envelope.per_exposure * (2 if self.two_populations else 1)
        self.batch = 10_000 if model.repeaters else 100_000

    def first(self, rng: Generator, count: int) -> tuple[Columns, float]:
        """This many detections, and the exposure at which the last of them came."""
        parts, found, tried = [], 0, 0
        while found < count:
            spare = 1.3 if not self._quick else 1.03 if tried else 0.5
            size = min(self.batch, 100 + int(spare * (count - found) * (tried + 2) / (found + 1)))
            parts.append(self._thinned(rng, size, tried))
            found, tried = found + len(parts[-1]["z"]), tried + size
            _check_yield(found, tried)
        columns = joined(parts)
        last = np.partition(columns["trial"], count - 1)[count - 1]
        kept = np.flatnonzero(columns["trial"] <= last)
        # The likelihood sorts bursts by DM, and is set up sooner if they come so.
        kept = kept[np.argsort(columns["dm"][kept])] if self._quick else kept
        return take(columns, kept), rng.gamma(last + 1) / self.per_exposure

    def during(self, rng: Generator, exposure: float) -> Columns:
        """The Poisson number of detections that an exposure brings."""
        mean = self.per_exposure * exposure
        limits.SIMULATED_TRIALS.check(mean, field="exposure")
        total, parts, found = rng.poisson(mean), [], 0
        for tried in range(0, max(total, 1), self.batch):
            parts.append(self._thinned(rng, min(self.batch, total - tried), tried))
            found += len(parts[-1]["z"])
            limits.BURSTS.check(found, field="exposure")
        return joined(parts)

    def along(self, rng: Generator, line: Integers) -> Columns:
        """One detection along each of these lines, at that burst's width if it is given."""
        parts, pending, tries, tried = [], np.arange(len(line)), 4, 0
        while len(pending):
            tries = max(1, min(2 * tries, self.batch // len(pending)))
            slot = np.repeat(pending, tries)
            found = self._thinned(rng, len(slot), 0, line[slot])
            done, first = np.unique(slot[found["trial"]], return_index=True)
            parts.append(take(found, first) | {"trial": done})
            pending = np.setdiff1d(pending, done, assume_unique=True)
            tried = 0 if len(done) else tried + len(slot)
            _check_yield(0, tried)
        columns = joined(parts)
        columns = take(columns, np.argsort(columns["trial"]))
        if self.model.scattering and (given := ~np.isnan(columns["given_width"])).any():
            columns["tau"][given] = scattering_at_widths(
                rng, columns["width"][given], self.telescope.frequency, self.model, self.values
            )
        return columns

    def _thinned(
        self, rng: Generator, size: int, tried: int, line: Integers | None = None
    ) -> Columns:
        sources = self._sources(rng, size, tried, line)
        if self.envelope.draws_repeaters:
            sources = self._drifting_repeaters(rng, sources)

            def attempt(index: Integers) -> tuple[Floats, Flags]:
                return self._bursts(rng, take(sources, index))

            bursts = until_accepted(len(sources["z"]), attempt)
        else:
            bursts, detected = self._bursts(rng, sources)
            sources, bursts = take(sources, detected), bursts[detected]
        names = ("snr_ratio", "width", "tau", "beam", "log_energy")
        found = sources | dict(zip(names, bursts.T, strict=True))
        pointed = self.model.repeaters and not self.envelope.draws_repeaters
        found = self._pointed_repeaters(rng, found) if pointed else found
        if self._reporting is None:
            return found
        found |= self._reporting(rng, found)
        return take(found, found["reported"] | self._lists_unreported)

    def _sources(self, rng: Generator, size: int, tried: int, line: Integers | None) -> Columns:
        """Sources at DMs that the search covers. With `line`, given widths are those lines'."""
        in_order = self._quick and line is None
        cell, z, chance = self.envelope.draw_sources(rng, size, in_order)
        repeater_host = (rng.random(size) < 0.5) & self.two_populations
        given = line is not None and self._given_widths
        given_width = self._lines.width[line] if given else np.full(size, np.nan)
        line = rng.choice(len(self._lines), size, p=self._line_chances) if line is None else line
        columns = self._dispersion.draw(rng, z, line, repeater_host)
        dm, extragalactic = columns["dm"], columns["dm_cosmic"] + columns["dm_host"]
        chance *= acceptance(self.telescope, dm) * (dm > 0) * (extragalactic <= MAX_DM_EG)
        if self._listed:
            chance *= dm <= self._lines.max_dm[line]
        columns |= {
            "trial": tried + (rng.permutation(size) if in_order else np.arange(size)),
            "cell": cell,
            "z": z,
            "line": line,
            "given_width": given_width,
            "repeater_host": repeater_host,
            "repeats": np.ones(size, np.int64),
        }
        return take(columns, rng.random(size) < chance)

    def _drifting_repeaters(self, rng: Generator, sources: Columns) -> Columns:
        """The sources that are seen at least once, and how often."""
        cell = sources["cell"]
        share = self.envelope.share_detected(cell, sources["z"], self._thresholds(sources))
        repeats = rng.binomial(self.envelope.draw_repeats(rng, cell), share)
        return self._seen(sources, repeats, repeats > 0)

    def _pointed_repeaters(self, rng: Generator, bursts: Columns) -> Columns:
        """A source seen N times has N bursts among these, so each stands for it by chance 1 / N."""
        assert self._field_time is not None
        thresholds = self._thresholds(bursts) / bursts["beam"][:, None]
        repeats = 1 + self.envelope.draw_other_bursts(
            rng, bursts["z"], thresholds, self._field_time
        )
        return self._seen(bursts, repeats, rng.random(len(repeats)) * repeats < 1)

    def _seen(self, sources: Columns, repeats: Integers, keep: Flags) -> Columns:
        if self.two_populations:
            keep &= (repeats > 1) == sources["repeater_host"]
        return take(sources | {"repeats": repeats}, keep)

    def _thresholds(self, sources: Columns) -> Floats:
        """A row a source, over the widths that its bursts have."""
        widths = np.hypot(*self._width_parts(_WIDTH_QUANTILES, sources["z"][:, None]))
        return fluence_threshold(self.telescope, sources["dm"][:, None], widths)

    def _bursts(self, rng: Generator, sources: Columns) -> tuple[Floats, Flags]:
        """A burst from each source (s, w, tau, B and log10 E), and whether it is detected."""
        z, given = sources["z"], sources["given_width"]
        beam, ln_energy = self.envelope.draw_bursts(rng, sources["cell"])
        intrinsic, tau = self._width_parts(rng.random((2, len(z))), z)
        width = np.where(np.isnan(given), np.hypot(intrinsic, tau), given)
        tau = np.where(np.isnan(given), tau, np.nan)
        fluence = np.exp(ln_energy) / self.envelope.energy_factor(z)
        ratio = fluence * beam / fluence_threshold(self.telescope, sources["dm"], width)
        ratio /= self._lines.threshold_ratio[sources["line"]]
        return np.column_stack([ratio, width, tau, beam, ln_energy / np.log(10)]), ratio >= 1

    def _width_parts(self, quantiles: Floats, z: Floats) -> tuple[Floats, Floats]:
        return width_parts(quantiles, z, self.telescope.frequency, self.model, self.values)


def _check_yield(found: int, tried: int) -> None:
    if tried > _PATIENCE and found < _LOWEST_YIELD * tried:
        raise InputError(
            "the search, or the rule of reporting, rejects nearly every burst at these parameters",
            remedy="Check the telescope's DM and width limits against the parameters.",
        )
