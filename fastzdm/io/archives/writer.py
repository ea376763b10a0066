"""What the archives gave, as plain tables that need no network."""

import csv
import io
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from fastzdm.datatypes.images import Ellipse
from fastzdm.io.archives.reader import KEYS, Found
from fastzdm.io.images import bands
from fastzdm.io.images.keys import TABLES, ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.writing import Output

FORMAT = 1


def write_found(found: Found, located: Fields, spec: ImagesSpec, folder: Path, force: bool) -> str:
    """Gives the run file's lines for these tables. Files that are the same already are no bar."""
    maps = {k: Path("maps", f"{k + 1}-{path.name}") for k, path in enumerate(located.maps) if path}
    keys: dict[str, Any] = KEYS | {"z_outliers": spec.z_outliers, "radius": spec.radius}

    def block(start: Path) -> str:
        files = {name: (start / f"{name}.csv").as_posix() for name in TABLES}
        return f"[[images]]\n{tomli_w.dumps(files | keys)}"

    # The way to a folder elsewhere is not for sharing, so the file then names its neighbours.
    with suppress(ValueError):
        folder = folder.relative_to(Path.cwd())
    start, seen_from = (Path(), "this") if folder.is_absolute() else (folder, "the current")
    heading = (
        f"# Written by `fastzdm candidates`, format {FORMAT}, for a run in {seen_from} folder."
    )
    texts = {
        "candidates.csv": _csv(_galaxies(found)),
        "localisations.csv": _csv(_by_column(_localisations(found, located, maps))),
        "queries.csv": _csv(_by_column(_queries(found, located))),
        "images.toml": f"{heading}\n{block(start)}",
    }
    with Output(folder, force, "candidates", same_ok="*").writing() as stage:
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8", newline="")
        for k, copy in maps.items():
            (stage / copy).parent.mkdir(exist_ok=True)
            shutil.copyfile(str(located.maps[k]), stage / copy)
    return block(folder)


def _galaxies(found: Found) -> dict[str, Any]:
    listed = found.galaxies.take(np.argsort(found.galaxies.image, kind="stable"))
    error = np.where(listed.z_error > 0, listed.z_error, np.nan)
    return {
        "frb": found.imaged.frb[listed.image],
        "galaxy": listed.name,
        "ra": listed.ra,
        "dec": listed.dec,
        "ang_size": listed.size,
        "mag": listed.mag,
        "extinction": listed.extinction,
        "axis_ratio": listed.axis_ratio,
        "position_angle": listed.position_angle,
        "z": listed.z,
        "z_err_low": error * (1 - listed.z_skew),
        "z_err_high": error * (1 + listed.z_skew),
    }


def _localisations(
    found: Found, located: Fields, maps: dict[int, Path]
) -> Iterable[dict[str, Any]]:
    imaged = found.imaged
    image_of = {name: k for k, name in enumerate(imaged.frb)}
    for row, (name, place) in enumerate(zip(located.frb, located.localisations, strict=True)):
        cells = asdict(place) if isinstance(place, Ellipse) else {"map": maps[row].as_posix()}
        cells["imaged"] = str(name in image_of).lower()
        if (k := image_of.get(name)) is not None:
            dust = imaged.extinction[k]
            if np.isnan(dust) and k not in found.galaxies.image:
                dust = imaged.ebv[k] * bands.PER_EBV["r"]
            cells |= {"m50": imaged.m50[k], "m50_width": imaged.completeness_width[k]}
            cells |= {"extinction": dust}
            cells |= {"masked": imaged.masked[k]} if imaged.masked.any() else {}
        yield {"frb": name, **cells}


def _queries(found: Found, located: Fields) -> Iterable[dict[str, Any]]:
    for name, tried in zip(located.frb, found.tried, strict=True):
        for search in tried:
            for reply in search.replies:
                yield {
                    "frb": name,
                    "archive": search.archive.name,
                    "release": search.archive.release,
                    "date": reply.date,
                    "radius": search.radius,
                    "checksum": reply.checksum,
                    "address": reply.url,
                    "query": reply.query,
                }


def _by_column(rows: Iterable[dict[str, Any]]) -> dict[str, list[Any]]:
    listed = list(rows)
    names = dict.fromkeys(name for row in listed for name in row)
    return {name: [row.get(name) for row in listed] for name in names}


def _csv(columns: Mapping[str, Any]) -> str:
    """Numbers read back exactly, and NaN is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    cells = (["" if v is None or v != v else str(v) for v in one] for one in columns.values())
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue()
