"""One burst's hosts and predictions, as text for a terminal."""

import textwrap
from collections.abc import Mapping
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from fastzdm.association import burst_hosts
from fastzdm.association.burst import Burst, Distribution
from fastzdm.association.burst_hosts import BurstHosts
from fastzdm.association.classic_hosts import ClassicHosts
from fastzdm.association.host_table import field_starts, filled, label, labels
from fastzdm.association.predict import Prediction
from fastzdm.datatypes.images import Circle, Ellipse, Localisation
from fastzdm.datatypes.run import Run
from fastzdm.io.images.cuts import radius_notes
from fastzdm.report.text import aligned, printable, probability

_MOST_ROWS = 10
# Candidates less likely than this share one row.
_WORTH_A_ROW = 1e-5


def hosts_text(result: BurstHosts) -> str:
    """A ranked table in which the unseen host is a row, and the burst's redshift."""
    heading = f"{result.burst.name}: {measured_text(result.burst)}"
    parts = [
        "\n".join(map(printable, (heading, result.assumptions, *result.notes))),
        aligned(ranked_rows(result.table)),
        aligned(redshift_rows(result)),
    ]
    if tried := burst_hosts.under_dm_values(result):
        parts.append(_dm_text(labels(result.table[:1])[0], tried))
    # A name stays on one line with its value.
    values = textwrap.fill(values_text(result).replace(" = ", "\0=\0"), 100).replace("\0", " ")
    return "\n\n".join([*parts, values])


def values_text(result: BurstHosts) -> str:
    """The parameters that the answer rests on, the DM's first."""
    values = burst_hosts.assumed_values(result)
    names = sorted(values, key=lambda name: name not in burst_hosts.DM_RANGES)
    held = ", ".join(f"{name} = {values[name]:g}" for name in names if values[name] is not None)
    fitted = ", ".join(name for name in names if values[name] is None)
    return f"Values assumed: {held}." + f" From the fit: {fitted}." * bool(fitted)


def _dm_text(best: str, tried: list[burst_hosts.UnderValue]) -> str:
    rows = [["", "assumed", *["tried", "P(host)", "unseen"] * 2]]
    for low, high in zip(tried[::2], tried[1::2], strict=True):
        rows.append([low.parameter, f"{low.assumed:g}"])
        for one in (low, high):
            chances = ("-" if np.isnan(p) else probability(p) for p in (one.p_best, one.p_unseen))
            rows[-1] += f"{one.value:g}", *chances
    lines = [printable(f"{best}, with one parameter of the DM changed:"), aligned(rows)]
    for one in tried:
        there = f"At {one.parameter} = {one.value:g}"
        if not one.leader:
            lines.append(f"{there} the model cannot produce this burst.")
        elif one.leader != best and one.p_leader > one.p_unseen:
            lines.append(
                printable(f"{there}, {one.leader} leads with {probability(one.p_leader)}.")
            )
    return "\n".join(lines)


def measured_text(burst: Burst) -> str:
    measured = {"S/N": burst.snr, "width": burst.width, "B": burst.beam}
    known = "".join(f", {name} {value:g}" for name, value in measured.items() if value)
    unknown = ", ".join(name for name, value in measured.items() if not value)
    foreground = f", foreground {burst.dm_foreground:g}" if burst.dm_foreground else ""
    text = f"DM {burst.dm:g} (ISM {burst.dm_ism:.1f}{foreground}){known}"
    return text + (f"; unknown {unknown}" if unknown else "")


def image_text(result: BurstHosts) -> str:
    images, model = result._question.images, result._question.assumed.run.model
    searched = "the list is taken to hold every galaxy that could reach the burst"
    if region := images.regions[0]:
        sides = " by ".join(f"{side:g}" for side in astuple(region))
        kind = "radius" if isinstance(region, Circle) else "box"
        searched = f"searched in a {kind} of {sides} arcsec"
    if images.catalogue:
        searched = "a wide catalogue, weighed against the rest of its sky"
    share = f", for {images.share[0]:.0%} of galaxies" if images.share[0] < 1 else ""
    return (
        f"image {Path(images.source).name}: half complete at r = {images.m50[0]:.2f} after "
        f"extinction, width {images.completeness_width[0]:g} mag{share}; {searched}; "
        f"{model.offsets} offsets from the host"
    )


def redshift_rows(result: BurstHosts) -> list[list[str]]:
    redshifts = {"z before the image": result.z_before, "z after the image": result.z_after}
    return _interval_rows({name: (z, 3) for name, z in redshifts.items()})


def hosts_json(result: BurstHosts) -> dict[str, object]:
    return {
        "burst": asdict(result.burst),
        "localisation": _place(result.localisation),
        "assumptions": result.assumptions,
        "notes": result.notes,
        "p_unseen": result.p_unseen,
        "candidates": [row for row in _records(result.table) if row["ra"] is not None],
        "z_before": result.z_before.summary(),
        "z_after": result.z_after.summary(),
        "host_models": [asdict(one) for one in burst_hosts.under_host_models(result)],
        "values": burst_hosts.assumed_values(result),
        "dm_values": [asdict(one) for one in burst_hosts.under_dm_values(result)],
        "spectra": [asdict(one) for one in burst_hosts.useful_spectra(result)],
    }


def classic_text(result: ClassicHosts) -> str:
    heading = "\n".join(map(printable, (f"{result.name}: {result.assumptions}", *result.notes)))
    return f"{heading}\n\n{aligned(ranked_rows(result.table))}"


def classic_json(result: ClassicHosts) -> dict[str, object]:
    return {
        "burst": {"name": result.name},
        "localisation": _place(result.localisation),
        "assumptions": result.assumptions,
        "notes": result.notes,
        "p_unseen_classic": result.p_unseen,
        "candidates": [row for row in _records(result.table) if row["ra"] is not None],
    }


def _place(place: Localisation) -> dict[str, float]:
    return asdict(place) if isinstance(place, Ellipse) else {"ra": place.ra, "dec": place.dec}


def run_hosts_json(table: Table) -> dict[str, object]:
    rows = "bursts" if "fit" in table.colnames else "candidates"
    return {rows: _records(table)}


def _records(table: Table) -> list[dict[str, Any]]:
    """What is masked or not finite is None, which JSON can hold."""
    columns = [
        (np.ma.masked_invalid(c.data) if c.dtype.kind == "f" else c).tolist()
        for c in table.itercols()
    ]
    return [dict(zip(table.colnames, row, strict=True)) for row in zip(*columns, strict=True)]


def ranked_rows(table: Table) -> list[list[str]]:
    """A burst's candidates and its unseen host as rows of text, the likeliest first."""
    verdicts = {"P(host)": "", "+-": "_sd", "classic": "_classic"}
    verdicts = {head: end for head, end in verdicts.items() if f"p_host{end}" in table.colnames}
    p_host = np.array([filled(table, f"p_host{end}") for end in verdicts.values()]).T
    p_unseen = np.array([table[f"p_unseen{end}"][0] for end in verdicts.values()])
    listed = ~np.isnan(filled(table, "mag"))
    shown = listed & (p_host.max(axis=1) >= _WORTH_A_ROW if listed.sum() > _MOST_ROWS else True)
    shown[np.argsort(-p_host.max(axis=1), kind="stable")[_MOST_ROWS:]] = False

    entries = [(["unseen", "", "", "", ""], p_unseen)]
    for row, name, values in zip(table[shown], labels(table[shown]), p_host[shown], strict=True):
        z = "" if np.ma.is_masked(row["z"]) else f"{row['z']:.3f}"
        z += f"+-{row['z_error']:.3f}" if z and row["z_error"] else ""
        sizes = (f"{row[key]:.2f}" for key in ("separation", "ang_size", "mag"))
        entries.append(([name, *sizes, z], values))
    entries.sort(key=lambda entry: -entry[1][0])
    # Spreads do not add up.
    blank = np.where(np.array(list(verdicts)) == "+-", np.nan, 0)
    if (rest := listed & ~shown).any():
        entries.append(([f"{rest.sum():,} others", *[""] * 4], p_host[rest].sum(axis=0) + blank))
    entries.append((["total", *[""] * 4], p_host.sum(axis=0) + p_unseen + blank))
    return [
        ["candidate", 'offset"', 'size"', "mag", "z", *verdicts],
        *([*cells, *("" if np.isnan(p) else probability(p) for p in ps)] for cells, ps in entries),
    ]


def _interval_rows(quantities: Mapping[str, tuple[Distribution, int]]) -> list[list[str]]:
    rows = [["", "median", "68% interval", "95% interval"]]
    for name, (distribution, digits) in quantities.items():
        ends = distribution.quantile([0.5, 0.16, 0.84, 0.025, 0.975])
        median, *limits = (f"{value:.{digits}f}" for value in ends)
        rows.append([name, median, " - ".join(limits[:2]), " - ".join(limits[2:])])
    return rows


def prediction_text(prediction: Prediction, p_unseen: Mapping[str, float]) -> str:
    quantities = {
        "redshift": (prediction.z, 3),
        "DM_EG of detections": (prediction.dm_eg, 0),
        "DM_EG of all bursts": (prediction.dm_eg_all, 0),
        "host magnitude in r": (prediction.magnitude, 1),
    }
    present = {name: (d, digits) for name, (d, digits) in quantities.items() if d}
    depths = [["image depth", "P(unseen)"], *([k, probability(p)] for k, p in p_unseen.items())]
    parts = [printable(prediction.assumptions), aligned(_interval_rows(present)), aligned(depths)]
    if prediction.forecast:
        rate = f"{prediction.forecast.per_day:.3g} detections {prediction.rate_unit}"
        if ends := prediction.rate_interval:
            rate += " (68%: {:.3g} to {:.3g}; 95%: {:.3g} to {:.3g})".format(*ends.values())
        parts.insert(1, f"{rate}, {prediction.rate_basis}")
    return "\n\n".join(parts)


def prediction_json(prediction: Prediction, p_unseen: Mapping[str, float]) -> dict[str, object]:
    names = ("z", "dm_eg", "dm_eg_all", "magnitude")
    return {
        "assumptions": prediction.assumptions,
        **{name: d.summary() if (d := getattr(prediction, name)) else None for name in names},
        "p_unseen": dict(p_unseen),
        "per_day": prediction.forecast.per_day if prediction.forecast else None,
        "rate_fitted": prediction.rate_fitted if prediction.forecast else None,
        "rate_interval": prediction.rate_interval,
    }


def assumed_radii(run: Run) -> list[str]:
    """What was taken for the searched region of images that state none."""
    return [note for images in run.images for note in radius_notes(images)]


def run_hosts_text(table: Table) -> str:
    """A line for each image: its best candidate, and the chance that the host is unseen."""
    columns = {"P(host)": "p_host", "+-": "p_host_sd", "unseen": "p_unseen"}
    columns |= {"classic": "p_host_classic"}
    columns = {head: name for head, name in columns.items() if name in table.colnames}
    starts = field_starts(table)
    best, counts = table[starts], np.diff(starts, append=len(table))
    rows = [["frb", "best candidate", "of", 'offset"', "mag", *columns]]
    numbers = zip(*(filled(best, name) for name in columns.values()), strict=True)
    galaxies = zip(best["frb"], labels(best), best["separation"], best["mag"], strict=True)
    for row, count, chances in zip(galaxies, counts, numbers, strict=True):
        frb, name, separation, mag = row
        galaxy = ["none", "0", "", ""]
        if not np.ma.is_masked(mag):
            galaxy = [name, str(count), f"{separation:.2f}", f"{mag:.2f}"]
        rows.append([frb, *galaxy, *map(probability, chances)])
    return aligned(rows, left=2)


def burst_rows_text(table: Table) -> str:
    """A line for each burst: its best candidate, and its redshift with the 68% interval."""
    columns = {"P(host)": "p_host", "unseen": "p_unseen", "classic": "p_host_classic"}
    columns = {head: name for head, name in columns.items() if name in table.colnames}
    rows = [["frb", "best candidate", *columns, "z before the image", "z after the image"]]
    for row in _records(table):
        best = {None: "no image", 0: "none"}.get(row["candidates"]) or label(
            row["candidate"], row["row"]
        )
        chances = ("" if row[name] is None else probability(row[name]) for name in columns.values())
        ends = (
            [row[f"z_{when}_{q}"] for q in ("median", "p16", "p84")] for when in ("before", "after")
        )
        redshifts = ("" if None in z else "{:.3f} ({:.3f} - {:.3f})".format(*z) for z in ends)
        rows.append([row["frb"], best, *chances, *redshifts])
    return "\n\n".join([aligned(rows, left=2), printable(f"Fit: {table['fit'][0]}")])
