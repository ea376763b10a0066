"""A small project, and every command that writes as it would be run there."""

import json
import resource
import shlex
from contextlib import contextmanager
from pathlib import Path

from astropy.table import Table

from fastzdm.cli.app import run
from tests.drawn_catalogues import drawn_catalogue

BURST = "--dm 410 --dm-ism 38 --snr 15"
FIELD = "--ra 150 --dec 2 --error 0.5 --depth vlt-fors2 --candidates {top}galaxies.csv"
FIT = "--steps 12 --walkers 4"
RUN = """format = 2

[[survey]]
file = "{top}example_bursts.csv"
telescope = {{ like = "craco", beam = "{top}beam.csv" }}
corrections = [
  {{ frb = "EX06", column = "ra", value = 157.4321, reason = "moved from 157.6696" }},
  {{ frb = "EX06", column = "dec", value = "+01:43:21.9", reason = "see 10:29:43.7 +01:43:21.9" }},
]
exclude = {{ EX07 = "a pulsar at 17.5921, -70.8113" }}
where = {{ dec = {{ max = 27.0585 }} }}

[[images]]
localisations = "{top}example_localisations.csv"
candidates = "{top}example_candidates.csv"
depth = "desi-legacy"

[parameters]
mu_host = "free"
"""
WIDE = """[[survey]]
file = "{top}wide.csv"
telescope = "craco"

[[images]]
localisations = "{top}wide.csv"
catalogue = "{top}sky.csv"

[parameters]
host_share = "free"
"""
# Each writes into the folder `out`. Beside it, one of the files that it reads.
WRITERS = {
    "demo --bursts 5 --out {top}out": None,
    "init {top}out": None,
    "init {top}out --like paper": None,
    "init {top}out --from {top}example_bursts.csv --telescope craco": "example_bursts.csv",
    "convert {top}zdm.json --survey {top}example_bursts.csv --out {top}out/run.toml": "zdm.json",
    "hosts {top}run.toml --out {top}out/hosts.ecsv --plot {top}out/fields.pdf --json": "beam.csv",
    "hosts {top}run.toml --confident {top}out --radius 10": "example_candidates.csv",
    f"hosts {BURST} {FIELD} --telescope craco --out {{top}}out/page.html --json": "galaxies.csv",
    "hosts --fit {top}one --per-burst --out {top}out/bursts.csv --json": "one/chain.h5",
    f"hosts --classic {FIELD} --radius 9 --out {{top}}out/c.ecsv --plot {{top}}out/c.png": (
        "galaxies.csv"
    ),
    "candidates {top}example_localisations.csv --archive legacy --out {top}out": (
        "example_localisations.csv"
    ),
    f"predict {{top}}run.toml {BURST} --out {{top}}out/z.fits --plot {{top}}out/z.png --json": (
        "run.toml"
    ),
    f"fit {{top}}run.toml {FIT} --out {{top}}out": "example_bursts.csv",
    f"fit {{top}}wide.toml {FIT} --out {{top}}out": "sky.csv",
    "scan {top}run.toml mu_host=1:3:9 --out {top}out/scan.csv": "example_bursts.csv",
    "simulate {top}run.toml --bursts 5 --out {top}out": "run.toml",
    "report {top}one --out {top}out": "example_localisations.csv",
    "compare {top}one {top}two --plot {top}out/both.pdf --out {top}out/both.tex --json": (
        "two/chain.h5"
    ),
    "merge {top}one {top}two --out {top}out": "one/summary.json",
    "export {top}one --format arviz --out {top}out/chain.nc": "one/chain.h5",
    "export {top}one --format getdist --out {top}out/chain": "one/summary.json",
}
# At most they fill the cache.
READERS = ("check", "maximise", "loglike", "data", "cache", "profile", "status")


def command(line, top=""):
    """`top` goes before each path."""
    return run([word.format(top=top) for word in shlex.split(line)])


def hurry(monkeypatch):
    """A short demo, and reports with the chain's figures alone, which are not rendered."""
    monkeypatch.setattr("fastzdm.tools._MOST_DEMO_STEPS", 5)
    monkeypatch.setattr("fastzdm.assessment.shifted_skies._MOST_SKIES", 10)
    monkeypatch.setattr("fastzdm.report.plots.pictures.rendered", lambda figure: b"a picture")
    monkeypatch.setattr("fastzdm.report.plots.pictures.packed", bytes)
    monkeypatch.setattr("fastzdm.report.page.writer.data_figures", lambda *_: ())


def make_project(folder, top=""):
    """In the current folder: the example tables, a run, and its fits `one` and `two`."""
    assert command("init --force") == 0
    (folder / "run.toml").write_text(RUN.format(top=top))
    (folder / "beam.csv").write_text("B,solid_angle\n1,0.001\n0.5,0.002\n0.1,0.004\n")
    (folder / "galaxies.csv").write_text("ra,dec,ang_size,mag\n150,2.0002,0.8,21\n")
    (folder / "wide.toml").write_text(WIDE.format(top=top))
    (folder / "wide.csv").write_text("frb,DM,DM_ISM,ra,dec,a,b\nW1,210,38,157.4321,89.2,90,90\n")
    Table(drawn_catalogue(88)).write(folder / "sky.csv", overwrite=True)
    zdm = {"mcmc": {"parameter_order": ["alpha"]}, "alpha": {"min": 0.5, "max": 2.5}}
    (folder / "zdm.json").write_text(json.dumps(zdm))
    for seed, name in enumerate(("one", "two"), 1):
        assert command(f"fit {{top}}run.toml {FIT} --seed {seed} --out {{top}}{name}", top) == 0


def contents(folder="."):
    """Every file's bytes, and every folder."""
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@contextmanager
def full_disk(size):
    """No file can grow beyond this size."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
