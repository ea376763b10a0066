"""The archives: the Legacy Surveys' DR10 at Astro Data Lab, and Pan-STARRS1 DR2 at MAST.

Neither has been queried live. What is assumed of them comes from these sources:

- Legacy's columns, units, mask bits and -99: the DR10 pages "catalogs", "files" and "bitmasks".
- Data Lab's cone, errors and replies: the MANNA project's notes and recordings. Its table names
  and `ls_id`: the FRB package. No row limit is documented, so every reply is checked for one.
- MAST's address, filters and pages: catalogs.mast.stsci.edu/docs/panstarrs.html, and astroquery.
- Pan-STARRS's columns and -999: astroquery's recordings, and MAST's page on StackObjectThin. The
  magnitudes' names, `rKronRad` and the 30 arcmin limit are only from the FRB package's client.
"""

import io
import itertools
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import DEPTHS
from fastzdm.errors import some_of
from fastzdm.io.archives.archive import Archive, Cone, Objects, Rows

if TYPE_CHECKING:
    from requests import Response

    from fastzdm.io.files.connection import Connection


# Over four times what the widest search holds on average.
MOST_ROWS = 500_000
_REDSHIFTS = ("z_spec", "z_phot_median", "z_phot_l68", "z_phot_u68")
# North of this Dec, DR10 holds DR9's objects, whose photometric redshifts only DR9 lists.
_NORTH = 32.375
_OF_THE_IMAGE = ("nobs_r", "galdepth_r", "maskbits")
_MASKS = {
    1: "beside a bright star",
    10: "where the survey gave up fitting sources",
    13: "in a globular cluster",
}
# Data Lab writes units in its own way, such as "Degrees", so only their first letters are held to.
_UNITS = {"ra": "deg", "dec": "deg", "shape_r": "arcs"}
_ANGLES = ("deg", "rad", "arcm", "arcs", "mas", "h", "pix")

PAGE_ROWS = 50_000
_MOST_PAGES = 1000
# The survey's pipeline often breaks a galaxy brighter than this into several objects.
_SHREDDED_MAG = 17.0


class Legacy(Archive):
    """The DESI Legacy Surveys, DR10, from the TAP service of NOIRLab's Astro Data Lab.

    The columns and mask bits are those of legacysurvey.org/dr10: "catalogs", "files", "bitmasks".
    """

    name = "legacy"
    release = "DESI Legacy Surveys DR10"
    default_url = "https://datalab.noirlab.edu/tap"
    text_columns = ("ls_id", "type")
    number_columns = (
        "ra", "dec", "brick_primary", "flux_r", "mw_transmission_r",
        "shape_r", "shape_e1", "shape_e2", *_OF_THE_IMAGE, *_REDSHIFTS,
    )  # fmt: skip
    measures = "model magnitudes in r, and half-light radii"
    depth_from = "the local 5-sigma depth for galaxies"
    has_shapes = True

    def query(self, cone: Cone) -> str:
        return self._query(cone, "ls_dr9" if cone.dec > _NORTH else "ls_dr10")

    def earlier_query(self, cone: Cone) -> str:
        return self._query(cone, "ls_dr10")

    def _query(self, cone: Cone, redshifts: str) -> str:
        """Data Lab does not translate ADQL's CONTAINS and CIRCLE, and needs the = 't'."""
        names = (*self.text_columns, *self.number_columns)
        columns = ", ".join(f"{'p' if name in _REDSHIFTS else 't'}.{name}" for name in names)
        large = f" AND t.shape_r > {cone.larger_than:g}" if cone.larger_than else ""
        return (
            f"SELECT {columns} FROM ls_dr10.tractor AS t "
            f"LEFT OUTER JOIN {redshifts}.photo_z AS p ON t.ls_id = p.ls_id "
            f"WHERE q3c_radial_query(t.ra, t.dec, {', '.join(cone.in_degrees())}) = 't'{large}"
        )

    def ask(self, connection: "Connection", query: str) -> Rows:
        from pyvo.dal import TAPQuery

        request = TAPQuery(self.url, query, maxrec=MOST_ROWS, session=connection)
        return self.typed(connection.fetch(lambda: _columns(request.submit(post=True))))

    def objects(self, rows: Rows) -> Objects:
        return Objects(rows["ra"], rows["dec"], rows["shape_r"], rows["nobs_r"] > 0)

    def depth(self, rows: Rows) -> tuple[float, float]:
        """galdepth_r is the inverse variance of a small galaxy's flux, in nanomaggies."""
        usual, width = DEPTHS["desi-legacy"]
        measured = rows["galdepth_r"][rows["galdepth_r"] > 0]
        if not len(measured):
            return usual, width
        return round(22.5 - 2.5 * float(np.log10(5 / np.sqrt(np.median(measured)))), 2), width

    def extinction(self, rows: Rows) -> float:
        """Noise in the dust map can put the transmission just above one."""
        passed = rows["mw_transmission_r"][rows["mw_transmission_r"] > 0]
        return max(0.0, -2.5 * float(np.log10(np.median(passed)))) if len(passed) else np.nan

    def cautions(self, rows: Rows, distance: Floats, reach: float) -> Iterator[str]:
        near = distance <= max(reach, np.nanmin(distance))
        bits = np.nan_to_num(rows["maskbits"][near]).astype(np.int64)
        for bit, where in _MASKS.items():
            if np.mean(bits >> bit & 1) >= 0.5:
                yield f"the burst lies {where}, so galaxies may be missing or spurious"

    def for_reader(self, rows: Rows) -> Rows:
        return {name: values for name, values in rows.items() if name not in _OF_THE_IMAGE}


def _columns(reply: "Response") -> dict[str, list[Any]]:
    """Data Lab reports errors, and the row limit, inside a reply of status 200."""
    from astropy.io import votable

    from fastzdm.io.files.connection import BadReply, ServiceError

    content = reply.content.strip()
    if content and b"VOTABLE" not in content[:2000]:
        raise BadReply(f"the reply is not a VOTable: {content[:80].decode('latin-1')!r}", 1)
    if not content.endswith(b"VOTABLE>"):
        raise BadReply
    try:
        document = votable.parse(io.BytesIO(content), verify="ignore")
    except Exception as error:  # The parser passes on whatever a cell's conversion raises.
        raise BadReply(f"the reply cannot be read: {str(error)[:200]}", 1) from None
    told = list(document.iter_info())
    status = {info.value: info.content for info in told if info.name == "QUERY_STATUS"}
    if "ERROR" in status:
        raise ServiceError(f"the service reports {' '.join(str(status['ERROR']).split())[:300]!r}")
    table = next(document.iter_tables(), None)
    if table is None or not status.keys() & {"OK", "OVERFLOW"}:
        raise BadReply("the reply holds no result", 1)
    count = len(table.array)
    if "OVERFLOW" in status or count >= MOST_ROWS:
        raise ServiceError(f"the reply stops at the service's limit of {count:,} rows")
    if any(info.name == "TableRows" and info.value != str(count) for info in told):
        raise BadReply
    for field in table.fields:
        wanted, unit = _UNITS.get(field.name.lower()), str(field.unit).lower()
        if wanted and unit.startswith(_ANGLES) and not unit.startswith(wanted):
            raise ServiceError(f"the reply's column {field.name} is now in {unit}")
    keys = table.array.dtype.names
    return {f.name: table.array[key].tolist() for f, key in zip(table.fields, keys, strict=True)}


class PanStarrs(Archive):
    """Pan-STARRS1 DR2's stacked images, from MAST's catalogue API.

    The columns are those of StackObjectView: see catalogs.mast.stsci.edu/docs/panstarrs.html.
    """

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
            page = connection.fetch(partial(self._page, connection, address))
            count = len(page["objID"])
            again = bool(pages) and all(page[k].tobytes() == pages[0][k].tobytes() for k in page)
            if not count or (again and number == 2 and count < PAGE_ROWS):
                break
            if again or number == _MOST_PAGES:
                raise ServiceError("the service's pages do not come to an end")
            pages.append(page)
        return {name: np.concatenate([one[name] for one in pages or [page]]) for name in page}

    def _page(self, connection: "Connection", address: str) -> Rows:
        from fastzdm.io.files.connection import BadReply, ServiceError

        reply = connection.get(address)
        text = " ".join(reply.text[:300].split())
        try:
            content = reply.json()
        except ValueError:
            if text and not text.startswith("{"):
                raise BadReply(f"the reply is not JSON: {text[:80]!r}", 1) from None
            raise BadReply from None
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
