"""What two evidences must share, and what ln L leaves out that two models may differ in."""

import hashlib
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from fastzdm.association.assumptions import Point
from fastzdm.datatypes.arrays import Names
from fastzdm.datatypes.run import Run, Uniform
from fastzdm.datatypes.survey import Bursts
from fastzdm.errors import FastzdmWarning
from fastzdm.io.options import is_on, options_of
from fastzdm.io.runs.choices import SECTIONS, choices
from fastzdm.io.runs.provenance import LABELS, digest, localisation_columns, on_sky, rounded
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.pipeline.values import with_widths_varied
from fastzdm.physics.cosmology import varying
from fastzdm.physics.radio.detection import WIDTH_PARAMETERS, acceptance


def mismatch(first: dict[str, Any], other: dict[str, Any]) -> str | None:
    """Why two evidences, each described by its `kind` and `data`, have no Bayes factor."""
    if "kind" not in first or "kind" not in other:
        return None
    if first["kind"] != other["kind"]:
        by_widths = (
            len({about["kind"].replace(" given the widths", "") for about in (first, other)}) == 1
        )
        remedy = "; state given_widths = false in both runs" * by_widths
        return f"the kinds of likelihood differ ({first['kind']}; {other['kind']}){remedy}"
    # A later release may know more parts of the data than an earlier one did.
    differing = [part for part, own in other["data"].items() if first["data"].get(part, own) != own]
    return f"the data differ, in their {differing[0]}" if differing else None


def ln_constants(like: Likelihood, point: Point) -> float:
    """P(w) of measured widths where it is fixed, and P_F of the candidates' redshifts."""
    total, run = 0.0, like.run
    # Widths that are given must stay so while one of their parameters is freed below. A rule of
    # reporting would cancel there.
    surveys = tuple(replace(s, given_widths_by_default=False, reported="all") for s in run.surveys)
    if any(np.isfinite(images.candidates.z).any() for images in run.images):
        total += np.nansum(np.log(like.candidates(**point)["p_field_redshift"].data))
    modelled = (s for s in run.surveys if s.telescope and not s.given_widths)
    has_widths = any(np.isfinite(s.bursts.width).any() for s in modelled)
    if has_widths and varying(run).isdisjoint(WIDTH_PARAMETERS):
        # With a width parameter free, ln L holds P(w) wherever it is part of the model.
        freed = run.priors | {"mu_width": Uniform(*run.model.parameters["mu_width"].limits)}
        with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
            total += Likelihood(replace(run, surveys=surveys, priors=freed))(**point)
            total -= like(**point)
    return float(total)


def likelihood_kind(run: Run) -> str:
    """In words. Likelihoods of different kinds are the probabilities of different things."""
    run = with_widths_varied(run)
    words: dict[object, list[str]] = defaultdict(list)
    for choice in choices(run):
        words[choice.part] += [when.kind for when in choice.cases if when.kind]
    counts: Counter[str] = Counter()
    for survey in run.surveys:
        counts[" ".join(words.pop(survey, ()))] += len(survey.bursts)
    kinds = [f"{kind} for {count:,} bursts" for kind, count in sorted(counts.items()) if count]
    mixed = " and ".join(kinds) if len(kinds) > 1 else max(counts, key=counts.__getitem__)
    return ", ".join([mixed, *dict.fromkeys(kind for own in words.values() for kind in own)])


def data_digests(run: Run) -> dict[str, str]:
    """The data, and the constants of ln L that are not put back, under names for a message.

    The order of surveys, bursts and candidates does not enter, nor where they were read from.
    """
    imaged = np.concatenate([np.zeros(0, str), *(images.frb for images in run.images)])
    bursts, redshifts, selection = [], [], []
    for survey in run.surveys:
        own, telescope = survey.bursts, survey.telescope
        kind = np.full(len(own), 2 * (survey.likelihood == "full") + survey.given_widths)
        radio = np.array([own.snr_ratio, own.width, own.beam, own.repeats, own.tau])
        used = [True, True, True, survey.fits_repeats(run.model), run.model.scattering]
        radio[np.logical_not(used) | (telescope is None)] = np.nan
        bursts.append([own.dm, kind, *radio])
        redshifts.append([own.dm, np.where(np.isin(own.name, imaged), np.nan, own.z)])
        if telescope:
            order = np.argsort(telescope.beam.sensitivity)
            omega = np.interp(
                own.beam, telescope.beam.sensitivity[order], telescope.beam.weight[order]
            )
            selection.append([own.dm, acceptance(telescope, own.dm), omega])
    counts = [[np.array([survey.count], float)] for survey in run.surveys if survey.use_count]

    candidates, depths = [], []
    for images in run.images:
        listed = images.candidates
        candidates.append([listed.ra, listed.dec, listed.mag, listed.z])
        region = np.frombuffer(hashlib.sha256(repr(images.region).encode()).digest()[:2], "<u2")[0]
        field = images.decals_counts + 2 * (images.galaxy_counts != "path")
        shared = np.tile([[float(region)], [images.density_scale], [field]], len(images))
        if images.list_radius is not None:
            shared[0] += np.nan_to_num(images.list_radius, posinf=0)
        limits = images.bright_limit, images.faint_limit
        depths.append([images.m50, images.completeness_width, *limits, images.hidden, *shared])
    # Earlier releases stored these six, which therefore stay as they are.
    return (
        {
            "bursts": _digest(bursts),
            "hosts' redshifts": _digest(redshifts),
            "counts": _digest(counts),
            "beams or DM limits": _digest(selection),
            "candidates": _digest(candidates),
            "images' depths, regions or field densities": _digest(depths),
        }
        | _details(run, imaged)
        | _of_options(run)
    )


def _details(run: Run, imaged: Names) -> dict[str, str]:
    """The rest of the data. A column that a run does not use has no digest, so any other agrees."""
    found = {}
    if run.surveys:
        bursts = Bursts.joined([survey.bursts for survey in run.surveys])
        no_image = ~np.isin(bursts.name, imaged)
        columns = {"redshift errors": np.where(no_image, bursts.z_error, 0.0)}
        for column in (one for one in fields(Bursts) if "fill" in one.metadata):
            values, fill = getattr(bursts, column.name), column.metadata["fill"]
            if column.name not in (*LABELS, "threshold_ratio") and digest(values) != digest(
                np.full(len(values), fill)
            ):
                columns[column.name] = values
        found = {f"bursts' {name}": _of_rows([[bursts.dm, x]]) for name, x in columns.items()}
    dm_of = {n: dm for s in run.surveys for n, dm in zip(s.bursts.name, s.bursts.dm, strict=True)}
    places, galaxies, shapes = [], [], []
    for images in run.images:
        dm, listed = np.array([dm_of.get(name, np.nan) for name in images.frb]), images.candidates
        places.append([dm, *localisation_columns(images.localisations)])
        which = [dm[listed.image], on_sky(listed.ra), on_sky(listed.dec)]
        galaxies.append([*which, listed.size, listed.z_error, listed.z_skew])
        if (listed.axis_ratio != 1).any():
            shapes.append([*which, listed.axis_ratio, listed.position_angle])
    found["localisations"] = _of_rows(places)
    found["candidates' positions, sizes or redshift errors"] = _of_rows(galaxies)
    return found | ({"candidates' shapes": _of_rows(shapes)} if shapes else {})


def _of_options(run: Run) -> dict[str, str]:
    """Each key that changes the data: its values, and for how many bursts or images each holds."""
    found: dict[str, Counter[str]] = {
        key: Counter()
        for keys in SECTIONS.values()
        for key, option in options_of(keys).items()
        if option.changes == "data"
    }
    for choice in choices(run):
        if choice.option.changes == "data" and is_on(choice.value):
            part = choice.part
            size = 1 if part is run else len(getattr(part, "bursts", part))
            found[choice.key][digest(choice.value)] += size
    return {key: digest(sorted(map(str, counts.items()))) for key, counts in found.items()}


def _of_rows(tables: list[list[np.ndarray]]) -> str:
    """As `_digest`, but as finely as a run's identity."""
    parts = [np.transpose([rounded(column) for column in columns]) for columns in tables]
    rows = np.concatenate(parts or [np.zeros((0, 1), int)])
    return digest(rows[np.lexsort(rows.T)])


def _digest(tables: Iterable[list[np.ndarray]]) -> str:
    """Of the rows of these tables, each a list of columns, in single precision."""
    parts = [np.transpose(columns) for columns in tables]
    rows = np.nan_to_num(np.concatenate(parts or [np.zeros((0, 1))]).astype("<f4"), nan=-1)
    return hashlib.sha256(rows[np.lexsort(rows.T)].tobytes()).hexdigest()[:16]
