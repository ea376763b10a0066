"""`fastzdm hosts` for one burst with many candidates, in turns with an earlier commit.

    python -m bench.speed.hosts 464210c [--turns 3] [--no-clustered] [CASE ...]

A map's figure is the CPU time of `burst_hosts` with 10,000 candidates, reading included, for each
of them. A page is the whole command, with 100,000 photometric candidates. `first` is the whole
command for a small field, on one core and with an empty cache. `--no-clustered` gives the tree
the model of a commit whose galaxies did not cluster.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import astropy.units as u
import astropy_healpix as healpix
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from bench.speed import release
from bench.speed.workloads import RSS_PER_MB
from fastzdm.physics.optical.sky import displaced, offsets

RA, DEC, SIGMA = 150.0, -30.0, 120.0
ON_MAP, ON_PAGE, FEW = 10_000, 100_000, 10
BURST = (
    "hosts --dm 400 --dm-ism 40 --telescope craco --depth desi-legacy --hosts luminosity --force"
)
PLACE = f"--ra {RA} --dec {DEC} --error"
MAPS = ("healpix", "multi-order", "wcs")
PAGES = {"page": "--z-outliers 0", "page-outliers": "--z-outliers 0.05"}
# Given a map, a few galaxies that start the package up, and many.
TIME_A_MAP = f"""
import sys, time, fastzdm
for galaxies in sys.argv[2:4]:
    image = dict(localisations=sys.argv[1], candidates=galaxies, depth="desi-legacy")
    image |= dict(clustering=False) if sys.argv[4:] else dict()
    image["radius"], start = {4 * SIGMA}, time.process_time()
    fastzdm.burst_hosts(fastzdm.Burst(400, 40), image, "craco", hosts="luminosity")
print(time.process_time() - start)
"""
SEEDS = itertools.count(os.getpid() << 16)


def density(ra, dec):
    return np.exp(-0.5 * (np.hypot(*offsets(RA, DEC, ra, dec)) / SIGMA) ** 2)


def write_map(path, kind):
    """Out to four sigma, in pixels of 3 arcsec; a multi-order map's are twice that beyond two."""
    if kind == "wcs":
        wcs, side = WCS(naxis=2), int(8 * SIGMA / 3)
        wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [RA, DEC]
        wcs.wcs.crpix, wcs.wcs.cdelt = [side / 2] * 2, [-3 / 3600, 3 / 3600]
        sky = wcs.pixel_to_world_values(*np.indices((side, side))[::-1])
        fits.writeto(path, density(*sky), wcs.to_header())
        return

    def at(index, level):
        return density(*(a.deg for a in healpix.healpix_to_lonlat(index, 2**level, order="nested")))

    grid = healpix.HEALPix(2**15, "nested", "icrs")
    coarse = grid.cone_search_skycoord(SkyCoord(RA, DEC, unit="deg"), 4 * SIGMA * u.arcsec)
    split = (at(coarse, 15) > np.exp(-2)) | (kind == "healpix")
    fine, coarse = (4 * coarse[split, None] + np.arange(4)).ravel(), coarse[~split]
    values = np.append(at(fine, 16), at(coarse, 15))
    if kind == "healpix":
        table = Table({"PIXEL": fine, "PROB": values}, meta={"ORDERING": "NESTED", "NSIDE": 2**16})
    else:
        table = Table({"UNIQ": np.append(4**17 + fine, 4**16 + coarse), "PROBDENSITY": values})
    table.write(path)


def write_galaxies(path, count, radius, photometric=False):
    """New ones each time, so that no table of theirs is in the cache."""
    random = np.random.default_rng(next(SEEDS))
    spot = radius * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    mag = np.maximum(24 - random.exponential(1.2, count), 14)
    table = Table(displaced(RA, DEC, spot.real, spot.imag), names=("ra", "dec"))
    table["mag"], table["ang_size"] = mag, 10 ** random.normal(0.1 * (21 - mag), 0.15)
    if photometric:
        table["z_phot"] = 0.25 * 10 ** random.normal(0.14 * (mag - 20), 0.15)
        table["z_err"] = 0.04 * (1 + table["z_phot"])
    table.write(path, overwrite=True)
    return f"--candidates {path} --radius {radius}"


def python(tree, *arguments, **variables):
    """What it printed, its CPU seconds, and its peak megabytes."""
    command, variables = [sys.executable, *arguments], release.environment(tree, **variables)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=tree, env=variables, **pipes) as process:
        said, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        sys.exit(said)
    return said, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / RSS_PER_MB


def hosts(tree, flags, **variables):
    return python(tree, "-m", "fastzdm", *BURST.split(), *flags.split(), **variables)[1:]


def measure(tree, case, folder, more):
    """Each first runs with a few galaxies, which compiles what it needs."""
    galaxies = folder / "galaxies.csv"
    if case == "first":
        flags = f"{more} {PLACE} 1 {write_galaxies(galaxies, FEW, 10)}"
        return hosts(tree, flags, FASTZDM_CACHE=tempfile.mkdtemp(dir=folder))
    if case in PAGES:
        flags = f"{more} {PLACE} 600 --out {folder / 'page.html'} {PAGES[case]} "
        hosts(tree, flags + write_galaxies(galaxies, 100 * FEW, 2400, True))
        return hosts(tree, flags + write_galaxies(galaxies, ON_PAGE, 2400, True))
    if not (path := folder / f"{case}.fits").exists():
        write_map(path, case)
    write_galaxies(few := folder / "few.csv", FEW, 4 * SIGMA)
    write_galaxies(galaxies, ON_MAP, 4 * SIGMA)
    said, _, megabytes = python(tree, "-c", TIME_A_MAP, path, few, galaxies, *more.split())
    return 1e3 * float(said.split()[-1]) / ON_MAP, megabytes


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("commit")
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=", ".join([*MAPS, *PAGES, "first"])
    )
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--no-clustered", action="store_true")
    given = parser.parse_intermixed_args()
    trees = (
        (release.unpacked(given.commit), ""),
        (release.ROOT, "--no-clustered" * given.no_clustered),
    )
    release.stay_on_one_core()
    print(f"{'medians':<20}{'commit':>9}{'tree':>9}{'gain':>7}{'commit, MB':>12}{'tree, MB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        for case in given.cases or [*MAPS, *PAGES, "first"]:
            turns = [
                [measure(t, case, Path(folder), more) for t, more in trees]
                for _ in range(given.turns)
            ]
            (was, held), (now, holds) = np.median(turns, axis=0)
            label = f"{case}, {'ms' if case in MAPS else 's'}"
            print(f"{label:<20}{was:9.3f}{now:9.3f}{was / now:7.1f}{held:12.0f}{holds:10.0f}")
            sys.stdout.flush()


if __name__ == "__main__":
    main()
