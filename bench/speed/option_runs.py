"""Runs of 1,000 bursts under each option, in the public API alone so that any release loads them.

The plain run is W3's bursts without images or redshifts, each on a sight line of its own, under
the defaults of format 1. As a program it times the case on each line of its input, such as
`yt20+own-sight-lines`, and prints the seconds a point; NaN and the reason if the run is refused.
"""

import math
import sys
import warnings
from functools import cache, lru_cache

import numpy as np

from bench.speed import cases

FREE = ("H0", "gamma", "mu_host", "log_F", "dm_halo")
BATCH = 8
TODAY = "format-2"


def model(needs="", **keys):
    return {"needs": needs.split(), "model": keys}


def survey(needs="", **keys):
    return {"needs": needs.split(), "survey": keys}


def images(needs="images", **keys):
    return {"needs": needs.split(), "images": keys}


def columns(names):
    """Of `tables`, beyond those that every run has."""
    return {"columns": dict.fromkeys(names.split(), True)}


def parameters(*free, **fixed):
    return {"parameters": dict.fromkeys(free, "free") | fixed}


IMAGING = {"error": 0.5, "depth": "desi-legacy"}
# Each has the keys that it sets, and the variants without which they would do nothing.
VARIANTS = {
    TODAY: survey(reported="all"),
    "redshifts": columns("Z"),
    "z_error": survey("redshifts", z_error=0.03),
    "p_wrong": survey("redshifts") | parameters(p_wrong=0.02),
    "p_association": survey("redshifts", use_p_association=True) | columns("p_association"),
    "list": survey("redshifts", likelihood="conditional", telescope="none"),
    "list-telescope": survey("redshifts", likelihood="conditional", telescope="craco"),
    "list-telescopes": survey("redshifts", likelihood="conditional", telescope=None)
    | columns("found_by"),
    "max_dm": survey("list", max_dm=3500),
    "sigma_ism": parameters(sigma_ism=0.2),
    "dm_halo": survey(use_dm_halo=True, use_dm_foreground=True) | columns("DM_halo DM_foreground"),
    "yt20": model(halo="yt20") | columns("RA DEC"),
    "own-sight-lines": model(sight_lines="own"),
    "own-thresholds": survey(thresholds="own") | columns("THRESH"),
    "given_widths": survey(given_widths=True),
    "fitted-widths": parameters(*cases.WIDTHS),
    "evolving-widths": model(widths_evolve=True),
    "half-lognormal": model(widths="half-lognormal"),
    "scattering": model(scattering=True) | columns("TAU"),
    "repeaters": model(repeaters=True) | {"survey": {"field_time": 30.0}} | columns("NREP"),
    "repeater-hosts": model("repeaters", separate_repeater_hosts=True),
    "count": survey(use_count=True, exposure=200.0),
    "profiled-rate": model("count", rate="profiled"),
    "marginalised-rate": model("count", rate="marginalised"),
    **{name: model(energy=name) for name in ("turn-on", "power-law", "broken-power-law")},
    "log_Emin": parameters(log_Emin=38.0),
    "spectral": model(alpha="spectral"),
    "power-evolution": model(evolution="power"),
    "delay": model(evolution="delay"),
    "cosmology": model(diffuse_fraction="constant") | parameters(*cases.COSMOLOGY),
    "lognormal": model(cosmic_dm="lognormal"),
    "resolution": model(resolution=2),
    "images": images("", depth="desi-legacy", magnitudes=[14, 22]),
    "theta0": images() | parameters("theta0"),
    "luminosity": model("images", hosts="luminosity", field_redshifts="luminosity")
    | parameters("host_slope"),
    "clustering": images("luminosity", clustering=True) | {"model": {"correlation_length": 8}},
    "naive": model("images", hosts="naive"),
    **{name: model("images", offsets=name) for name in ("uniform", "core")},
    "radius": images(radius=120) | {"model": {"sizes": {"scatter": 0.3}}},
    "box": images(box=240),
    "shapes": images(shapes=True, masked=0.1) | columns("axis_ratio position_angle"),
    "density": images(density_scale=1.3, decals_counts=True, galaxy_counts="path"),
    "spectra": images() | columns("z"),
    "photometric": images() | columns("z_phot z_err"),
    "z_outliers": images("photometric", z_outliers=0.05),
    "z_posterior": images("photometric", z_phot="posterior"),
    "seen": survey("redshifts", reported="seen", redshifts="all", imaging=IMAGING),
    "confident": survey(
        "redshifts", reported="confident", imaging=IMAGING,
        unreported="listed", confidence=0.95, confidence_unseen=0.2, redshifts="all",
    ),
    "catalogue": images(
        TODAY, candidates=None, catalogue="glade", declinations=[-90, 90], peculiar_velocity=250,
        neighbour_radius=600,
    ),
}  # fmt: skip
# These keys choose rows or change numbers as the tables are read, and leave an evaluation as it is.
COST_NOTHING = {
    "model": "galaxy_counts",
    "survey": "name columns where duplicates exclude corrections known_faults min_latitude "
    "max_dm_ism redshifts dm_ism widths_include_smearing count fields repeaters",
    "images": "band_offsets band ebv without_candidates stars kron_radii z_phot_err columns where "
    "measured_depth",
}
_BURSTS, _GALAXIES = "TNS DM DMG SNR WIDTH B", "frb ra dec ang_size mag"


@cache
def tables():
    """W3's bursts, localisations and galaxies, with every column that a variant may ask for."""
    from astropy.table import Table

    names = "survey.ecsv", "localisations.csv", "candidates.csv", "truth.csv"
    bursts, places, galaxies, truth = (Table.read(cases.RUNS["W3"].with_name(n)) for n in names)
    bursts.meta.clear()
    random, count = np.random.default_rng(1), len(bursts)
    dm_ism = 40 * np.exp(0.4 * random.normal(size=count))
    bursts.update({
        "DM": bursts["DM"] - bursts["DMG"] + dm_ism,
        "DMG": dm_ism,
        "Z": truth["z"],
        "RA": places["ra"],
        "DEC": places["dec"],
        "TAU": bursts["WIDTH"] * random.uniform(0.1, 0.8, count),
        "NREP": np.where(random.random(count) < 0.05, 1 + random.geometric(0.3, count), 1),
        "THRESH": random.uniform(0.7, 1.5, count),
        "DM_halo": random.uniform(25, 60, count),
        "DM_foreground": np.where(random.random(count) < 0.1, 20.0, 0.0),
        "p_association": random.uniform(0.8, 1, count),
        "found_by": random.choice(["a", "b"], count),
    })  # fmt: skip
    count = len(galaxies)
    z = 0.25 * 10 ** (0.14 * (galaxies["mag"] - 20) + random.normal(0, 0.15, count))
    galaxies.update({
        "z": z,
        "z_phot": z,
        "z_err": 0.04 * (1 + z),
        "axis_ratio": random.uniform(0.2, 1, count),
        "position_angle": random.uniform(0, 180, count),
    })  # fmt: skip
    return bursts, places, galaxies


def with_needs(names):
    """These variants and all that they need, as a set."""
    return frozenset(names).union(*(with_needs(VARIANTS[n].get("needs", ())) for n in names))


def document(names):
    """The run as a dict; None if two of the variants set one key differently."""
    blocks = {part: {} for part in ("model", "survey", "images", "columns", "parameters")}
    for name in sorted(with_needs(names)):
        for part, block in blocks.items():
            for key, value in VARIANTS[name].get(part, {}).items():
                if block.setdefault(key, value) != value:
                    return None
    (bursts, places, galaxies), wanted = tables(), blocks.pop("columns")

    def chosen(table, always):
        return table[[name for name in table.colnames if name in {*always.split(), *wanted}]]

    keys = {"file": chosen(bursts, _BURSTS), "telescope": "craco"} | blocks["survey"]
    if "found_by" in wanted:
        keys["telescopes"] = {"a": "craco", "b": {"like": "craco", "fluence_threshold": 2.0}}
    if keys["telescope"] == "none" and TODAY not in names:
        del keys["telescope"]  # That is how 464210c says it.
    listed = {"localisations": places, "candidates": chosen(galaxies, _GALAXIES)}
    return blocks | {
        "format": 2 if TODAY in names else 1,
        "survey": [{key: value for key, value in keys.items() if value is not None}],
        "images": [listed | blocks["images"]] if blocks["images"] else [],
        "parameters": dict.fromkeys(FREE, "free") | blocks["parameters"],
    }


@lru_cache(4)
def prepared(case):
    """A call that has been made once, so that it is compiled, and the points that it evaluates."""
    import fastzdm

    if case in cases.CASES:
        call, points = cases.CASES[case]()
    elif run := document([name for name in case.split("+") if name != "plain"]):
        call, points = cases.in_batch(fastzdm.load(run), BATCH)
    else:
        raise fastzdm.InputError("they set one key differently")
    if not np.isfinite(call()).all():
        raise fastzdm.InputError("ln L is not finite")
    return call, points


def main():
    import fastzdm

    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    for line in sys.stdin:
        try:
            print(cases.seconds(*prepared(line.strip())), flush=True)
        except fastzdm.InputError as error:
            print(math.nan, *str(error).split(), flush=True)


if __name__ == "__main__":
    main()
