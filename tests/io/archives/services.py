"""Data Lab, MAST and their faults, on loopback, over a made-up sky.

Replies have the form of recorded ones: for Data Lab the MANNA project's, for MAST astroquery's.
"""

import http.server
import json
import re
import sqlite3
import threading
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit
from xml.sax.saxutils import escape

import numpy as np
import pytest

from fastzdm.io.files import connection
from fastzdm.physics.optical.sky import displaced, offsets

RA, DEC = 326.10525, -40.90003
# galdepth_r of 625 puts five sigma at 0.2 nanomaggies: magnitude 24.25.
TRACTOR = {
    "ls_id": 0, "type": "EXP", "ra": 0.0, "dec": 0.0, "brick_primary": 1, "maskbits": 0,
    "flux_r": 1.0, "mw_transmission_r": 10**-0.04, "nobs_r": 3, "galdepth_r": 625.0,
    "shape_r": 0.6, "shape_e1": 0.0, "shape_e2": 0.0,
}  # fmt: skip
PHOTO_Z = {
    "ls_id": 0, "z_spec": -99.0, "z_phot_median": -99.0, "z_phot_l68": -99.0, "z_phot_u68": -99.0,
}  # fmt: skip
STACK = {
    "objID": "", "raStack": 0.0, "decStack": 0.0, "raMean": 0.0, "decMean": 0.0,
    "primaryDetection": 1, "rPSFMag": 22.5, "rKronMag": 22.0, "rKronRad": 2.0,
}  # fmt: skip
FIRST_ID = 10995116277760000


class Sky:
    def __init__(self):
        self.legacy, self.stack = [], []

    def add(self, east, north, mag=22.5, centre=(RA, DEC), **columns):
        """An object of the Legacy Surveys. Gives its name."""
        ra, dec = map(float, displaced(*centre, east, north))
        own = {"ls_id": FIRST_ID + len(self.legacy), "ra": ra, "dec": dec}
        self.legacy.append(TRACTOR | own | {"flux_r": 10 ** (9 - 0.4 * mag)} | columns)
        return str(own["ls_id"])

    def add_stacked(self, east, north, mag=21.0, centre=(RA, DEC), **columns):
        ra, dec = map(float, displaced(*centre, east, north))
        own = {"objID": str(FIRST_ID + len(self.stack)), "rKronMag": mag, "rPSFMag": mag + 0.6}
        own |= {"raStack": ra, "decStack": dec, "raMean": ra, "decMean": dec}
        self.stack.append(STACK | own | columns)
        return self.stack[-1]["objID"]

    def scatter(self, add, count=30, **columns):
        """Objects from 20 to 55 arcsec away, too far to be hosts."""
        for k in range(count):
            place = (20 + 35 * k / count) * np.exp(2.4j * k)
            add(place.real, place.imag, **columns)


def separation(ra, dec, other_ra, other_dec):
    return float(np.hypot(*offsets(ra, dec, other_ra, other_dec))) / 3600


def votable(content):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<VOTABLE xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"\n'
        'xsi:noNamespaceSchemaLocation="xmlns:http://www.ivoa.net/xml/VOTable-1.2.xsd" '
        f'version="1.2">\n<RESOURCE type="results">\n{content}\n</RESOURCE>\n</VOTABLE>\n'
    )


def tap_error(message):
    return votable(f'<INFO name="QUERY_STATUS" value="ERROR">{escape(message)}</INFO>')


def tap_reply(sky, query, most_rows):
    """SQLite runs the query as it stands, so a wrong column or CONTAINS fails as at Data Lab."""
    database = sqlite3.connect(":memory:")
    for release in ("ls_dr9", "ls_dr10"):
        database.execute(f"ATTACH ':memory:' AS {release}")
    database.create_function(
        "q3c_radial_query", 5, lambda *cone: "ft"[separation(*cone[:4]) < cone[4]]
    )
    with_z = [PHOTO_Z | row for row in sky.legacy if any(key.startswith("z_") for key in row)]
    for table, names, rows in (
        ("ls_dr10.tractor", TRACTOR, sky.legacy),
        ("ls_dr10.photo_z", PHOTO_Z, [row for row in with_z if row["dec"] < 32.375]),
        ("ls_dr9.photo_z", PHOTO_Z, [row for row in with_z if row["dec"] > 32.375]),
    ):
        database.execute(f"CREATE TABLE {table} ({', '.join(names)})")
        cells = ", ".join(f":{name}" for name in names)
        database.executemany(f"INSERT INTO {table} VALUES ({cells})", rows)
    try:
        found = database.execute(query)
        names, rows = [column[0] for column in found.description], found.fetchall()
    except sqlite3.Error as error:
        return tap_error(f"IllegalArgumentException: {error}")
    finally:
        database.close()
    kinds = {int: 'datatype="long"', float: 'datatype="double"'}
    kinds[str] = 'datatype="char" arraysize="3"'
    units = {"ra": ' unit="Degrees"', "dec": ' unit="Degrees"', "shape_r": ' unit="arcsec"'}
    fields = "".join(
        f'<FIELD ID="{n}" name="{n}" {kinds[type((TRACTOR | PHOTO_Z)[n])]}{units.get(n, "")}/>\n'
        for n in names
    )
    lines = "".join(
        f"<TR>{''.join('<TD/>' if cell is None else f'<TD>{cell}</TD>' for cell in row)}</TR>\n"
        for row in rows[:most_rows]
    )
    return votable(
        f'<INFO name="QUERY_STATUS" value="OK"/>\n'
        f'<INFO name="TableRows" value="{len(rows[:most_rows])}"/>\n'
        f"<TABLE>\n{fields}<DATA>\n<TABLEDATA>\n{lines}</TABLEDATA>\n</DATA>\n</TABLE>"
        + '<INFO name="QUERY_STATUS" value="OVERFLOW"/>'
        * (len(rows) > most_rows)
    )


def mast_reply(sky, keys, most_rows):
    centre, names = (float(keys["ra"]), float(keys["dec"])), keys["columns"][1:-1].split(",")
    rows = [
        [row[name] for name in names]
        for row in sorted(sky.stack, key=lambda row: row[keys["sort_by"]])
        if separation(*centre, row["raMean"], row["decMean"]) < float(keys["radius"])
        and row["rKronRad"] > float(keys.get("rKronRad.gt", "-inf"))
    ]
    size = min(int(keys["pagesize"]), most_rows)
    start = (int(keys["page"]) - 1) * size
    # MAST does not keep to one case in its columns' names.
    info = [{"name": name.replace("ID", "id"), "db_type": "NUMBER"} for name in names]
    return json.dumps({"info": info, "data": rows[start : start + size]})


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        keys = self.keys_of(self.rfile.read(int(self.headers["Content-Length"])).decode())
        assert (urlsplit(self.path).path, keys["LANG"]) == ("/tap/sync", "ADQL")
        most = min(int(keys["MAXREC"]), self.server.most_rows)
        self.answer(keys["QUERY"], tap_reply(self.server.sky, keys["QUERY"], most))

    def do_GET(self):
        address = urlsplit(self.path)
        assert address.path == "/panstarrs/dr2/stack.json"
        keys = self.keys_of(address.query)
        self.answer(self.path, mast_reply(self.server.sky, keys, self.server.most_rows))

    @staticmethod
    def keys_of(text):
        return {key: values[0] for key, values in parse_qs(text).items()}

    def answer(self, request, body):
        """A fault is given the request and its right reply, and may give other parts of a reply."""
        self.server.asked.append(request)
        reply = {"status": 200, "body": body, "headers": {}}
        reply |= self.server.fault(request, body) or {}
        content = reply["body"].encode()
        self.send_response(reply["status"])
        for name, value in ({"Content-Length": len(content)} | reply["headers"]).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)
        self.close_connection = "Content-Length" in reply["headers"]

    def log_message(self, *_):
        pass


@contextmanager
def serving(sky, port=0):
    with http.server.ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        server.sky, server.asked, server.most_rows = sky, [], 10**6
        server.fault, server.handle_error = lambda *_: None, lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def service(tmp_path, monkeypatch):
    """Both archives, over a sky with nothing in it yet, and no replies in the cache."""
    monkeypatch.setattr("fastzdm.io.archives.replies.cache_root", lambda: tmp_path / "cache")
    monkeypatch.setattr(connection, "FIRST_PAUSE", 0.0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(Sky()) as server:
        server.kept = lambda: sorted((tmp_path / "cache").rglob("*.json"))
        for name, path in (("LEGACY", "tap"), ("PANSTARRS", "panstarrs")):
            address = f"http://127.0.0.1:{server.server_port}/{path}"
            monkeypatch.setenv(f"FASTZDM_{name}_URL", address)
        yield server


def is_whole_cone(request):
    return not re.search(r"shape_r >|rKronRad\.gt", request)
