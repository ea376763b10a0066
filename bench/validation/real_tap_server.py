"""The Legacy client against a real TAP server: GAVO's DaCHS, on PostgreSQL with q3c, on loopback.

    apt-get install gavodachs2-server    # or only python3-gavo and PostgreSQL's q3c and pgsphere
    python -m bench.validation.real_tap_server

Everything lives in a scratch folder. DaCHS is taught Data Lab's q3c_radial_query, and serves a
made-up sky under DR10's names. Its replies must equal those of the tests' own small server.
"""

import csv
import getpass
import grp
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from fastzdm import InputError
from fastzdm.datatypes.images import Ellipse
from fastzdm.io.archives.reader import ARCHIVES, search_all
from tests.io.archives.services import DEC, PHOTO_Z, RA, TRACTOR, Sky, serving

CENTRES = {"south": (RA, DEC), "across RA 0": (0.001, 1.0), "outside": (100.0, 10.0)}
ROW_LIMIT = 400
DACHS = """
import sys
from gavo.adql import grammar, ufunctions
grammar.userFunctionPrefix = f"(q3c|{grammar.userFunctionPrefix})"
ufunctions.userFunction("q3c_radial_query", "(a REAL) -> TEXT", "Data Lab's cone.", "text")(
    lambda arguments: None
)
from gavo.user import cli
sys.exit(cli.main())
"""


def made_up_sky():
    sky, rng = Sky(), np.random.default_rng(1)
    for centre in list(CENTRES.values())[:2]:
        sky.add(0.3, -0.8, 20.5, centre, z_phot_median=0.32, z_phot_l68=0.29, z_phot_u68=0.36)
        sky.add(-100, 0, 13.0, centre, shape_r=25.0, z_spec=0.01)
        for east, north in rng.uniform(-200, 200, (900, 2)):
            sky.add(east, north, rng.uniform(20, 25), centre, type=rng.choice(["PSF", "REX"]))
    return sky


def describe_tables(sky, folder):
    """DaCHS's resource descriptor, and the rows that it loads."""
    kinds = {int: "bigint", float: "double precision", str: "text"}
    with_z = [PHOTO_Z | row for row in sky.legacy if any(key.startswith("z_") for key in row)]
    parts = []
    for table, columns, rows in (("tractor", TRACTOR, sky.legacy), ("photo_z", PHOTO_Z, with_z)):
        with (folder / f"{table}.csv").open("w") as file:
            writer = csv.DictWriter(file, columns, extrasaction="ignore")
            writer.writeheader()
            writer.writerows(rows)
        described = "".join(
            f'<column name="{name}" type="{kinds[type(value)]}" required="{type(value) is int}"/>'
            for name, value in columns.items()
        )
        parts.append(
            f'<table id="{table}" onDisk="True" adql="True">{described}</table>'
            f'<data id="{table}_rows"><sources>{table}.csv</sources><csvGrammar/>'
            f'<make table="{table}"/></data>'
        )
    (folder / "q.rd").write_text(f'<resource schema="ls_dr10">{"".join(parts)}</resource>')


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start(stack, command, port, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    server = stack.enter_context(subprocess.Popen(command, **quiet, **options))
    stack.callback(server.terminate)
    while server.poll() is None:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return time.sleep(1)
        time.sleep(0.2)
    raise SystemExit(f"{command[0]} did not start")


def start_database(stack, root):
    """PostgreSQL does not run as root."""
    programs, port = max(Path("/usr/lib/postgresql").glob("*/bin")), free_port()
    owner = {"user": "postgres", "cwd": root} if os.geteuid() == 0 else {}
    data = root / "database"
    data.mkdir()
    root.chmod(0o755)
    if owner:
        shutil.chown(data, "postgres")
    initdb = [programs / "initdb", "-N", "-E", "UTF8", "-U", "owner", "-A", "trust", data]
    subprocess.run(initdb, check=True, capture_output=True, **owner)
    address = ["-h", "127.0.0.1", "-p", str(port)]
    start(stack, [programs / "postgres", "-D", data, "-F", "-k", "", *address], port, **owner)
    return f"host=127.0.0.1 port={port} user=owner dbname=postgres"


def start_dachs(stack, root, sky, database):
    port = free_port()
    (root / "gavo.rc").write_text(
        f"[general]\nrootDir: {root}/dachs\ngroup: {grp.getgrgid(os.getgid()).gr_name}\n"
        f"[web]\nbindAddress: 127.0.0.1\nserverPort: {port}\nuser: {getpass.getuser()}\n"
        f"serverURL: http://127.0.0.1:{port}\n[async]\nhardMAXREC: {ROW_LIMIT}\n"
    )
    dachs = ["/usr/bin/python3", "-c", DACHS]
    environment = {"GAVOSETTINGS": str(root / "gavo.rc"), "HOME": str(root), "PATH": os.defpath}
    subprocess.run([*dachs, "init", "-d", database], check=True, env=environment)
    (folder := root / "dachs" / "inputs" / "ls_dr10").mkdir()
    describe_tables(sky, folder)
    subprocess.run([*dachs, "--ui", "null", "import", "ls_dr10/q"], check=True, env=environment)
    start(stack, [*dachs, "serve", "debug"], port, env=environment)
    return f"http://127.0.0.1:{port}/tap"


def searches(url, radius=None):
    os.environ["FASTZDM_LEGACY_URL"] = url
    places = {name: Ellipse(*centre, 0.5, 0.5) for name, centre in CENTRES.items()}
    return [tried[-1] for tried in search_all(ARCHIVES["legacy"], places, radius)]


def refusal(url, radius):
    try:
        searches(url, radius)
    except InputError as error:
        return str(error)
    raise SystemExit("this should have been refused")


def main():
    sky = made_up_sky()
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ |= {"FASTZDM_CACHE": str(root / "cache"), "no_proxy": "127.0.0.1"}
        database = start_database(stack, root)
        url = start_dachs(stack, root, sky, database)
        small = stack.enter_context(serving(sky))
        expected = searches(f"http://127.0.0.1:{small.server_port}/tap")
        for name, real, ours in zip(CENTRES, searches(url), expected, strict=True):
            for column in ours.rows:
                np.testing.assert_array_equal(real.rows[column], ours.rows[column], column)
            assert (real.radius, real.depth) == (ours.radius, ours.depth)
            rows = len(real.rows["ra"])
            print(f"{name}: the same {rows} rows within {real.radius} arcsec, depth {real.depth}")
        print("past the row limit:", refusal(url, 200))
        change = "ALTER TABLE ls_dr10.tractor RENAME flux_r TO flux_R2"
        subprocess.run(["psql", "-qX", database, "-c", change], check=True)
        print("with a column renamed:", refusal(url, 70))


if __name__ == "__main__":
    main()
