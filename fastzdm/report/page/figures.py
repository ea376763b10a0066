"""Which figures a report has, and what their captions say."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from astropy.table import Table

from fastzdm.assessment.snapshot import CONFIDENT, Snapshot
from fastzdm.association.assumptions import Point
from fastzdm.association.host_table import field_starts
from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import some_of
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.parameters import Parameter
from fastzdm.report.plots import population
from fastzdm.report.plots.catalogues import completeness_map, shifted_sky_plot
from fastzdm.report.plots.fields import field_plot, most_ambiguous
from fastzdm.report.plots.pictures import Captioned
from fastzdm.report.plots.population import MOST_NUMBERED, comparison_plot, macquart_plot
from fastzdm.report.plots.posterior import corner_plot, correlation_plot, trace_plot

# Posterior samples behind a band.
BAND_POINTS = 40
# A host is marked from this chance of being the wrong galaxy.
_DOUBTFUL = 0.25


def macquart_figure(snapshot: Snapshot, result: FitResult) -> Iterator[Captioned]:
    if not snapshot.conditional.any():
        return
    peaks = [
        [dict(zip(result.names, row.tolist(), strict=True)) for row in _drawn_from(samples)]
        for samples in _by_peak(result)
    ]
    terms = (snapshot.like.terms(**point) for point in peaks[0])
    p_wrong = np.mean([table["p_wrong_host"].data for table in terms], axis=0)
    caption = (
        "The Macquart relation. Bands hold 68% and 95% of the extragalactic DMs at each redshift, "
        "cosmic and host together, averaged over the posterior and before any selection. Bursts "
        "are drawn less the Galactic DM of the best sample."
    )
    caption += " Each peak has its own bands; the bursts are as peak 1 has them." * (len(peaks) > 1)
    doubtful = np.argsort(-p_wrong, kind="stable")[: np.sum(p_wrong > _DOUBTFUL)]
    if len(doubtful):
        listed = (
            f"{number}\N{NO-BREAK SPACE}{snapshot.bursts.name[row]} ({p_wrong[row]:.0%})"
            for number, row in enumerate(doubtful, 1)
        )
        caption += (
            f" A ringed host is the wrong galaxy with a chance above {_DOUBTFUL:.0%}: "
            f"{some_of(listed, MOST_NUMBERED)}."
        )
    yield Captioned("macquart", partial(macquart_plot, snapshot, peaks, doubtful), caption)


def _by_peak(result: FitResult) -> list[Floats]:
    return [result.samples[result.peak_of_sample == n] for n in range(len(result.peaks))]


def _drawn_from(samples: Floats) -> Floats:
    return np.random.default_rng(0).choice(samples, BAND_POINTS)


def chain_figures(
    result: FitResult, parameters: Mapping[str, Parameter], truth: Mapping[str, float]
) -> Iterator[Captioned]:
    """These need only arrays and text, and so another process can draw them."""
    samples, peaks = result.samples, _by_peak(result)
    labels = [parameters[name].label for name in result.names]
    caption = f"Medians with 68% intervals{', for each peak with its share' * (len(peaks) > 1)}."
    caption += " Contours hold 68% and 95% of the samples." if len(labels) > 1 else ""
    caption += " Orange lines mark the truth." if truth.keys() & set(result.names) else ""
    corner = partial(corner_plot, samples, result.names, dict(truth), labels, peaks)
    yield Captioned("corner", corner, caption)

    burn_in, ensembles = result.summary["burn_in"], result.summary["ensembles"]
    caption = (
        f"The median and 68% band of the walkers{' of each ensemble' * (ensembles > 1)}, and four "
        "single walkers. The grey steps are burn-in; a settled chain is flat after them."
    )
    traces = partial(trace_plot, result.chain, result.ln_posterior, labels, burn_in, ensembles)
    yield Captioned("traces", traces, caption)
    if len(labels) > 1:
        caption = f"Correlation coefficients of the samples{' of peak 1' * (len(peaks) > 1)}."
        yield Captioned("correlations", partial(correlation_plot, peaks[0], labels), caption)


def catalogue_figures(snapshot: Snapshot, result: FitResult) -> Iterator[Captioned]:
    if not (skies := result.summary.get("shifted_skies")):
        return
    caption = (
        "Left: the test, at the best sample and with host_share = 1. Right: the share of hosts "
        "that the catalogue lists at each redshift, on average over the sky that it covers, beside "
        "the redshifts that the radio data give these bursts."
    )
    yield Captioned("shifted-skies", partial(shifted_sky_plot, snapshot, skies), caption)
    caption = "The completeness in RA and Dec. Where the map is beige, the catalogue lists nothing."
    caption += " This is the first catalogue's." * (len(skies) > 1)
    images = snapshot.like.run.images[skies[0]["images"]]
    yield Captioned("completeness", partial(completeness_map, snapshot, images), caption)


def data_figures(
    snapshot: Snapshot, hosts: Table | None, points: Sequence[Point]
) -> Iterator[Captioned]:
    if snapshot.full:
        yield Captioned("z-dm", partial(population.plane_plot, snapshot), _plane_caption(snapshot))
        which = "full " * bool(snapshot.conditional.any())
        caption = (
            "Each survey's DMs. The dark band holds 68% of the posterior's predictions, and the "
            "light one adds the scatter of a sample of this size. Any other panel has all "
            f"{which}surveys together at the best sample, with that scatter alone."
        )
        if any(s.fits_repeats(snapshot.like.run.model) for s in snapshot.full.values()):
            caption += " The predicted S/N is that of single bursts."
        if any(survey.given_widths for survey in snapshot.full.values()):
            caption += " These predictions take the model's widths, not the measured ones."
        if hosts:
            caption += " Each candidate counts with its probability of being the host."
        caption += _largest(snapshot)
        yield Captioned("predictions", partial(comparison_plot, snapshot, points), caption)
    # In a wide catalogue, a galaxy's magnitude and neighbours would give its position away.
    cut_outs = [name for one in snapshot.like.run.images if not one.catalogue for name in one.frb]
    if hosts and len(hosts := hosts[np.isin(hosts["frb"], cut_outs)]):
        fields, count = most_ambiguous(hosts), len(field_starts(hosts))
        # A galaxy's name would give its position away.
        fields = [_unnamed(rows) for rows in fields]
        which = f"The {len(fields)} most ambiguous of {count:,} fields. " * (len(fields) < count)
        caption = (
            f"{which}Orange outlines hold 68% and 95% of the localisation. Galaxies are drawn at "
            "their half-light radius, or as dots if that is too small to see, and darker the "
            "likelier they are to be the host."
        )
        yield Captioned("fields", partial(field_plot, snapshot.like.run, fields), caption)


def _unnamed(rows: Table) -> Table:
    rows = rows.copy()
    rows["candidate"] = np.full(len(rows), "")
    return rows


def _plane_caption(snapshot: Snapshot) -> str:
    few = max(len(survey.bursts) for survey in snapshot.full.values()) <= population.FEW_BURSTS
    inferred = "a median with its 68% interval" if few else "one random draw from the burst's p(z)"
    caption = (
        "Shading holds 50%, 90% and 99% of predicted detections. A measured redshift is a secure "
        f"host's, or that of a candidate above {CONFIDENT:.0%}. An inferred one is {inferred}: it "
        "comes from the model, and does not test it."
    )
    return caption + _largest(snapshot)


def _largest(snapshot: Snapshot) -> str:
    most = population.MOST_SURVEYS
    return f" The {most} largest surveys are shown." * (len(snapshot.full) > most)
