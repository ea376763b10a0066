"""Images as two tables, or in the FRB package's layout of two files a burst."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
from astropy.table import Table

from fastzdm.datatypes.images import Ellipse, Images
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError
from fastzdm.io.tables.writer import write_csv
from fastzdm.parameters import GALAXY_H0
from fastzdm.physics.cosmology import distance_at


def stated_units(per_burst_files: bool) -> dict[str, dict[str, str]]:
    """The key `columns`, so that unusual sizes are not taken for a mistake in their unit."""
    in_arcsec = {"candidates": ["ang_size"]} | (
        {} if per_burst_files else {"localisations": ["a", "b"]}
    )
    return {table: {n: f"{n} [arcsec]" for n in names} for table, names in in_arcsec.items()}


def stated_bands(images: Images, per_burst_files: bool) -> dict[str, object]:
    """The keys that keep each image's band, though its magnitudes are written in r."""
    if not images.bands:
        return {}
    offsets = {"band_offsets": dict.fromkeys(images.bands.name.tolist(), 0.0)}
    return offsets | ({"band": str(images.bands.name[0])} if per_burst_files else {})


def catalogue_keys(images: Images, file: str) -> dict[str, object]:
    """A public catalogue goes by its name, and any other is copied to this file."""
    if not images.catalogue:
        return {}
    name = images.catalogue.public_name
    # A public one's columns are known, and to name one would be to read it otherwise.
    columns = {"columns": {"localisations": stated_units(False)["localisations"]}} if name else {}
    return {"candidates": None, "catalogue": name or file, **columns}


def refuse_unwritable(images: Images, per_burst_files: bool) -> None:
    depths = [images.bright_limit, images.faint_limit, images.masked]
    if images.bands and not per_burst_files:
        depths.append(images.bands.extinction)
    elif not images.catalogue:
        depths += [images.m50, images.completeness_width, images.share]
    for bad, cause in (
        (not all(isinstance(place, Ellipse) for place in images.localisations), "sky maps"),
        (per_burst_files and images.catalogue, "a wide catalogue as files for each burst"),
        (any((column != column[:1]).any() for column in depths), "images of unequal depth"),
        (
            per_burst_files and not all(re.fullmatch(r"[\w.+-]+", name) for name in images.frb),
            "burst names that are not plain file names",
        ),
    ):
        if bad:
            remedy = "Keep the original files."
            raise InputError(f"cannot write {cause}", file=images.source, remedy=remedy)


def _write_localisations(images: Images, path: Path) -> None:
    places = {f.name: [getattr(p, f.name) for p in images.localisations] for f in fields(Ellipse)}
    bands = {"band": images.bands.name} if images.bands else {}
    write_csv(path, {"frb": images.frb, **places, **bands})


def write_with_catalogue(images: Images, localisations: Path, catalogue: Path) -> None:
    assert images.catalogue
    _write_localisations(images, localisations)
    if images.catalogue.public_name:
        return
    own = images.catalogue.galaxies
    columns = {name: getattr(own, name) for name in ("ra", "dec", "mag", "z")}
    columns |= {"ang_size": own.size, "z_err": own.z_error}
    if (own.name != b"").any():
        columns["galaxy"] = own.name
    if (own.axis_ratio < 1).any():
        columns |= {"axis_ratio": own.axis_ratio, "position_angle": own.position_angle}
    if own.by_distance.any():
        distance = np.where(own.by_distance, distance_at(own.z.astype(float), GALAXY_H0), np.nan)
        columns |= {"distance": distance, "distance_err": distance * own.z_error / own.z}
    Table(columns, copy=False).write(catalogue, format="fits")


def write_tables(images: Images, localisations: Path, candidates: Path) -> None:
    _write_localisations(images, localisations)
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
