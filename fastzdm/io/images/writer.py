"""Images as two tables, or in the FRB package's layout of two files a burst."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes.images import Box, Circle, Ellipse, Images
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError
from fastzdm.io.tables.writer import write_csv
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN


def image_keys(images: Images) -> dict[str, Any]:
    """The [[images]] block, less its files. It states the first image's depth and limits."""
    keys: dict[str, Any] = {}
    if len(images):
        keys["depth"] = {"m50": float(images.m50[0]), "width": float(images.completeness_width[0])}
        limits = np.array([images.bright_limit[0], images.faint_limit[0]])
        if np.isfinite(limits).any():
            keys["magnitudes"] = np.clip(limits, MAG_MIN, MAG_MAX).tolist()
    if isinstance(images.region, Circle):
        keys["radius"] = images.region.radius
    elif isinstance(images.region, Box):
        keys["box"] = [images.region.east_west, images.region.north_south]
    else:
        keys["radius"] = False if images.list_radius is None else "farthest"
    return keys | {
        "shapes": bool(np.any(images.candidates.axis_ratio < 1)),
        "masked": float(images.masked[0]) if images.masked.any() else False,
        "z_phot": "posterior" if images.z_phot_is_posterior else "likelihood",
        "z_outliers": images.z_outliers,
        "galaxy_counts": images.galaxy_counts,
        "density_scale": images.density_scale,
        "decals_counts": images.decals_counts,
    }


def refuse_unwritable(images: Images, per_burst_files: bool) -> None:
    depths = [images.m50, images.completeness_width, images.bright_limit, images.faint_limit]
    depths.append(images.masked)
    for bad, cause in (
        (not all(isinstance(place, Ellipse) for place in images.localisations), "sky maps"),
        (any((column != column[:1]).any() for column in depths), "images of unequal depth"),
        (
            per_burst_files and not all(re.fullmatch(r"[\w.+-]+", name) for name in images.frb),
            "burst names that are not plain file names",
        ),
    ):
        if bad:
            remedy = "Keep the original files."
            raise InputError(f"cannot write {cause}", file=images.source, remedy=remedy)


def write_tables(images: Images, localisations: Path, candidates: Path) -> None:
    places = {f.name: [getattr(p, f.name) for p in images.localisations] for f in fields(Ellipse)}
    write_csv(localisations, {"frb": images.frb, **places})
    write_csv(candidates, {"frb": images.frb[images.candidates.image], **_galaxies(images)})


def write_per_burst(
    images: Images, localisations: Path, candidates: Path, surveys: Sequence[Survey]
) -> None:
    """The FRB package will not read a burst without its DM and a cosmology; PATH uses neither."""
    dm = {n: d for s in surveys for n, d in zip(s.bursts.name, s.bursts.dm, strict=True)}
    for folder in (localisations, candidates):
        folder.mkdir(exist_ok=True)
    galaxies = _galaxies(images)
    starts = np.searchsorted(images.candidates.image, np.arange(len(images) + 1))
    for image, (name, place) in enumerate(zip(images.frb, images.localisations, strict=True)):
        assert isinstance(place, Ellipse)
        ellipse = asdict(place) | {"cl": 68.0}
        centre = {angle: ellipse.pop(angle) for angle in ("ra", "dec")}
        record = {"FRB": f"FRB{name}", **centre, "eellipse": ellipse, "cosmo": "Planck18"}
        content = json.dumps(record | {"DM": {"value": dm[name], "unit": "pc / cm3"}}, indent=4)
        (localisations / f"FRB{name}.json").write_text(content + "\n", encoding="utf-8")
        rows = slice(starts[image], starts[image + 1])
        listed = {heading: column[rows] for heading, column in galaxies.items()}
        write_csv(candidates / f"FRB{name}_PATH.csv", listed)


def _galaxies(images: Images) -> dict[str, np.ndarray]:
    listed = images.candidates
    columns = {"ra": listed.ra, "dec": listed.dec, "ang_size": listed.size, "mag": listed.mag}
    columns["z"] = listed.z
    if listed.z_skew.any():
        columns["z_err_low"] = listed.z_error * (1 - listed.z_skew)
        columns["z_err_high"] = listed.z_error * (1 + listed.z_skew)
    elif listed.z_error.any():
        columns["z_err"] = listed.z_error
    if np.any(listed.axis_ratio < 1):
        columns |= {"axis_ratio": listed.axis_ratio, "position_angle": listed.position_angle}
    return columns
