"""Pan-STARRS1 DR2's stacked images, from MAST's catalogue API.

The columns are those of StackObjectView; catalogs.mast.stsci.edu/docs/panstarrs.html has the API.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING
from urllib.parse import urlencode

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import DEPTHS
from fastzdm.errors import some_of
from fastzdm.io.archives.archive import Archive, Cone, Objects, Rows

if TYPE_CHECKING:
    from requests import Response

    from fastzdm.io.files.connection import Connection

PAGE_ROWS = 50_000
_MOST_PAGES = 1000
# The survey's pipeline often breaks a galaxy brighter than this into several objects.
_SHREDDED_MAG = 17.0


class PanStarrs(Archive):
    name = "panstarrs"
    release = "Pan-STARRS1 DR2"
    default_url = "https://catalogs.mast.stsci.edu/api/v0.1/panstarrs"
    text_columns = ("objID",)
    number_columns = (
        "raStack", "decStack", "raMean", "decMean",
        "primaryDetection", "rPSFMag", "rKronMag", "rKronRad",
    )  # fmt: skip
    measures = "Kron magnitudes in r, and sizes from Kron radii"
    depth_from = "the survey's usual depth"
    has_shapes = False

    def query(self, cone: Cone) -> str:
        keys = dict(zip(("ra", "dec", "radius"), cone.in_degrees(), strict=True))
        keys |= {"rKronRad.gt": f"{cone.larger_than:g}"} if cone.larger_than else {}
        keys["columns"] = f"[{','.join((*self.text_columns, *self.number_columns))}]"
        return "dr2/stack.json?" + urlencode(keys | {"sort_by": "objID"}, safe="[],")

    def ask(self, connection: "Connection", query: str) -> Rows:
        """Until a page is empty: a short one may only show the service's own limit on a page."""
        from fastzdm.io.files.connection import ServiceError

        pages: list[Rows] = []
        for number in itertools.count(1):
            address = f"{self.url}/{query}&pagesize={PAGE_ROWS}&page={number}"
            page = connection.fetch(partial(connection.get, address), self._page)
            count = len(page["objID"])
            again = bool(pages) and all(page[k].tobytes() == pages[0][k].tobytes() for k in page)
            if not count or (again and number == 2 and count < PAGE_ROWS):
                break
            if again or number == _MOST_PAGES:
                raise ServiceError("the service's pages do not come to an end")
            pages.append(page)
        return {name: np.concatenate([one[name] for one in pages or [page]]) for name in page}

    def _page(self, reply: "Response") -> Rows:
        from fastzdm.io.files.connection import CutShort, ServiceError

        text = " ".join(reply.text[:300].split())
        try:
            content = reply.json()
        except ValueError:
            if text and not text.startswith("{"):
                raise ServiceError(f"the reply is not JSON: {text[:80]!r}", 1) from None
            raise CutShort from None
        try:
            rows = content["data"]
            if content.get("error") or str(content.get("status")).upper() == "ERROR":
                raise ValueError
            if rows == []:
                return self.typed(dict.fromkeys((*self.text_columns, *self.number_columns), ()))
            names = [column.get("column_name") or column["name"] for column in content["info"]]
            if isinstance(rows[0], dict):
                return self.typed({name: [row[name] for row in rows] for name in names})
            return self.typed(dict(zip(names, zip(*rows, strict=True), strict=True)))
        except (AttributeError, KeyError, TypeError, ValueError):
            raise ServiceError(f"the service sent no table, but {text!r}") from None

    def objects(self, rows: Rows) -> Objects:
        stacked = ~np.isnan(rows["raStack"] + rows["decStack"])
        ra, dec = (np.where(stacked, rows[f"{x}Stack"], rows[f"{x}Mean"]) for x in ("ra", "dec"))
        # No column says where r was observed, but all bands share one footprint.
        return Objects(ra, dec, rows["rKronRad"], np.full(len(ra), any(rows["rKronMag"] > 0)))

    def depth(self, rows: Rows) -> tuple[float, float]:
        return DEPTHS["pan-starrs"]

    def cautions(self, rows: Rows, distance: Floats, reach: float) -> Iterator[str]:
        objects, mag = self.objects(rows), rows["rKronMag"]
        near = distance < reach + objects.size
        # At the edge of a sky cell, none of an object's detections may be the primary one.
        if lost := set(rows["objID"][near]) - set(rows["objID"][rows["primaryDetection"] == 1]):
            yield f"left out for having no primary detection, though near: {some_of(sorted(lost))}"
        bright = (mag < _SHREDDED_MAG) & (rows["rPSFMag"] - mag > 0.5)
        for k in np.flatnonzero(bright & near)[:3]:
            inside = objects.distance(objects.ra[k], objects.dec[k]) < objects.size[k]
            if pieces := len(set(rows["objID"][inside])) - 1:
                yield (
                    f"{pieces} objects lie within the bright galaxy {rows['objID'][k]}, and may be "
                    "pieces of it: look at an image, and add their probabilities to its"
                )
