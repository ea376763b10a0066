"""Writes a run's bursts, positions and candidates in the layout that zdm reads."""

import json
import re
from pathlib import Path

import numpy as np
from astropy.table import Table


def in_zdm_names(run, values):
    """Parameter values as zdm takes them: its alpha has the opposite sign."""
    table = run.model.parameters
    return {
        table[name].zdm or name: -value if name == "alpha" else value
        for name, value in values.items()
    }


def _write_image(folder, images, image):
    name, ellipse = f"FRB{images.frb[image]}", images.localisations[image]
    record = {
        "FRB": name,
        "ra": float(ellipse.ra),
        "dec": float(ellipse.dec),
        "eellipse": {"a": ellipse.a, "b": ellipse.b, "theta": ellipse.theta, "cl": 68.0},
        # The FRB package needs these two, though PATH uses neither.
        "DM": {"value": 0.0, "unit": "pc / cm3"},
        "cosmo": "Planck18",
    }
    (folder / f"{name}.json").write_text(json.dumps(record))
    found = images.candidates.take(images.candidates.image == image)
    columns = [found.ra, found.dec, found.size, found.mag, np.nan_to_num(found.z, nan=-1)]
    table = Table(columns, names=["ra", "dec", "ang_size", "mag", "z"])
    table.write(folder / f"{name}_PATH.csv")


def write_zdm_job(folder, run, survey_files, points, grid):
    """Fill a folder for bench/peers/zdm_timing.py, which will evaluate each of `points`."""
    for index, path in enumerate(survey_files):
        # zdm stops at this key, which one of its own files has.
        text = re.sub(r',\s*"WDATA":\s*\d+', "", Path(path).read_text())
        (folder / f"survey_{index}.ecsv").write_text(text)
    depth = None
    for images in run.images:
        depth = {"pU_mean": images.m50[0], "pU_width": images.completeness_width[0]}
        for image in range(len(images)):
            _write_image(folder, images, image)
    job = {
        "surveys": [f"survey_{index}" for index in range(len(survey_files))],
        "depth": depth,
        "grid": grid,
        "fixed": in_zdm_names(run, {name: run.values[name] for name in ("log_Emin", "log_F")}),
        "points": [in_zdm_names(run, point) for point in points],
    }
    (folder / "job.json").write_text(json.dumps(job))
