"""Make the coarse map of NE2025, and measure its error. Needs the ne2025 extra.

python -m bench.built_in.ne2025_map          # the error, along 600 random sight lines
python -m bench.built_in.ne2025_map --make   # about 7 minutes; resumes if interrupted

`--make` also writes the exact values for the bundled run `localised`.
"""

import sys

import numpy as np

from fastzdm.io.surveys import localised
from fastzdm.io.surveys.galactic_dm import exact, galactic_dm
from fastzdm.io.tables.galactic_map import LOWEST_LATITUDE, MAP_FILE, mapped_dm

STEP = 3
NORTH = [*range(LOWEST_LATITUDE, 12, 2), *range(12, 91, STEP)]
HEADING = """\
# DM_ISM in pc cm^-3 from NE2025 (Ocker & Cordes 2026), computed with mwprop.
# Each line: Galactic latitude, then values at equal steps of longitude from zero.
"""


def make():
    """Adds the latitudes that the file lacks. Delete it to start again."""
    if not MAP_FILE.exists():
        MAP_FILE.write_text(HEADING)
    done = {line.split(",")[0] for line in MAP_FILE.read_text().splitlines()}
    for latitude in sorted([*NORTH, *(-b for b in NORTH)]):
        if str(latitude) in done:
            continue
        count = max(1, round(360 * np.cos(np.radians(latitude)) / STEP))
        # No gas or clump lies more than 10 kpc from the plane.
        distance = min(exact.EDGE_OF_GALAXY_KPC, 10 / abs(np.sin(np.radians(latitude))))
        row = [exact.compute((360 * k / count, latitude), distance) for k in range(count)]
        with MAP_FILE.open("a") as file:
            print(latitude, *(f"{dm:.3g}" for dm in row), sep=",", file=file)


def make_localised():
    bursts = localised.bursts_with_hosts()
    dm_ism = galactic_dm([burst.ra for burst in bursts], [burst.dec for burst in bursts])
    rows = (f"{burst.name},{dm:.1f}\n" for burst, dm in zip(bursts, dm_ism, strict=True))
    localised.DM_ISM_FILE.write_text("frb,DM_ISM\n" + "".join(rows))


def measure():
    rng = np.random.default_rng(2025)
    print("|b|        lines  median     90%     99%  largest   (error as a share of DM_ISM)")
    for low, high, count in ((LOWEST_LATITUDE, 10, 100), (10, 20, 100), (20, 90, 400)):
        sines = rng.uniform(*np.sin(np.radians([low, high])), count) * rng.choice([-1, 1], count)
        longitude, latitude = rng.uniform(0, 360, count), np.degrees(np.arcsin(sines))
        truth = [exact.compute(line) for line in zip(longitude, latitude, strict=True)]
        error = np.abs(mapped_dm(longitude, latitude) / truth - 1)
        shares = "".join(f"{e:8.2%}" for e in np.percentile(error, [50, 90, 99, 100]))
        print(f"{low:2} to {high:2}  {count:6}{shares}")


if __name__ == "__main__":
    if "--make" in sys.argv:
        make()
        make_localised()
    else:
        measure()
