"""Small runs that need no public data, with every kind of burst and candidate in them."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.images import Candidates, Ellipse, Images
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Beam, Bursts, DMCurve, Survey, Telescope
from fastzdm.io.runs.model_keys import field_redshift_model, host_model
from fastzdm.parameters import PRESETS
from fastzdm.physics.radio.sources import ENERGY_FUNCTIONS

nan = np.nan

# Equal solid angles in equal steps of ln B make a Gaussian beam.
BEAM = Beam(np.geomspace(0.01, 0.98, 40), np.full(40, 4e-4))
DRIFT_BEAM = Beam(np.geomspace(0.01, 0.9, 15), np.geomspace(4, 1, 15), drift_scan=True)

TELESCOPE = Telescope(
    frequency=1270.0,
    time_resolution=1.2,
    channel_width=1.0,
    fluence_threshold=4.4,
    beam=BEAM,
    max_width=15.0,
    max_width_method=2,
    acceptance=DMCurve(np.array([1100.0, 2400.0]), np.array([1.0, 0.4])),
)
DEEP_TELESCOPE = Telescope(1400.0, 0.3, 0.2, 0.07, replace(BEAM, weight=BEAM.weight / 300))

# name, dm, dm_ism, s, width, B, z, z_error, repeats
BURSTS = [
    ("typical", 420.0, 35.0, 1.4, 2.0, 0.7, nan, 0, 1),
    ("bright", 505.0, 44.0, 6.5, 4.2, 0.45, nan, 0, 2),
    ("far", 1460.0, 31.0, 3.1, 5.6, 0.9, nan, 0, 1),
    ("near", 135.0, 38.0, 2.2, 1.1, 0.2, nan, 0, 7),
    ("below-galactic", 112.0, 60.0, 1.1, 0.6, 0.8, nan, 0, 1),
    ("low-latitude", 730.0, 290.0, 1.8, 9.0, 0.55, nan, 0, 1),
    ("no-beam", 610.0, 40.0, 1.2, 3.0, nan, nan, 0, 3),
    ("no-width", 330.0, 27.0, 2.6, nan, 0.6, nan, 0, 1),
    ("neither", 880.0, 52.0, 1.05, nan, nan, nan, 0, 1),
    ("secure", 362.0, 40.0, 2.0, 1.8, 0.5, 0.2137, 0, 2),
    ("secure-excess", 730.0, 34.0, 2.9, 3.4, 0.75, 0.214, 0, 1),
    ("secure-deficit", 322.0, 57.0, 1.0, 2.0, 0.85, 0.291, 0, 1),
    ("secure-nearby", 234.0, 42.0, 4.0, 1.4, nan, 0.0469, 0, 1),
    ("secure-neither", 590.0, 41.0, 1.9, nan, nan, 0.4755, 0, 1),
    ("photometric", 640.0, 30.0, 1.5, 2.5, 0.65, 0.52, 0.08, 1),
    ("photometric-sharp", 395.0, 33.0, 1.3, 2.9, 0.4, 0.243, 0.002, 1),
]

# A list of DMs and redshifts. The last two hosts are wrong.
LISTED = [
    (name, dm, dm_ism, nan, nan, nan, z, z_error, repeats)
    for name, dm, dm_ism, z, z_error, repeats in [
        ("local", 111.0, 95.0, 0.0112, 0, 1),
        ("nearby", 349.0, 199.0, 0.0337, 0, 5),
        ("usual", 363.0, 40.0, 0.3214, 0, 1),
        ("rich-host", 1205.0, 36.0, 0.241, 0, 3),
        ("distant", 1458.0, 31.0, 1.016, 0, 1),
        ("farthest", 2458.0, 38.0, 2.148, 0, 1),
        ("vague", 760.0, 37.0, 0.66, 0.1, 1),
        ("vague-nearby", 215.0, 30.0, 0.06, 0.04, 1),
        ("background-galaxy", 250.0, 45.0, 0.9, 0, 1),
        ("foreground-galaxy", 1380.0, 50.0, 0.05, 0, 1),
    ]
]

# frb: ra, dec, a, b, theta
LOCALISATIONS = {
    "typical": (10.0, -30.0, 0.5, 0.5, 0.0),
    "bright": (359.9999, 12.0, 1.4, 0.3, 35.0),
    "far": (200.0, -75.0, 0.4, 0.25, 110.0),
    "near": (80.0, 5.0, 9.0, 5.0, 160.0),
    "no-width": (150.0, 40.0, 0.12, 0.1, 0.0),
    "neither": (300.0, -10.0, 3.0, 3.0, 0.0),
}

# frb, arcsec east, arcsec north, size, mag, z, z_error; "neither" has an empty image
CANDIDATES = [
    ("typical", 0.6, -0.4, 0.8, 21.3, nan, 0),
    ("typical", -1.1, 0.9, 0.3, 24.8, nan, 0),
    ("bright", 1.5, 1.9, 1.5, 18.4, 0.234, 0),
    ("bright", -0.5, 0.2, 0.35, 23.5, nan, 0),
    ("far", 0.3, 0.2, 0.5, 24.2, 1.016, 0),
    ("far", -0.9, 0.5, 0.6, 22.0, 0.45, 0.1),
    ("near", 6.0, -9.0, 7.5, 15.1, 0.031, 0),
    ("near", -4.0, 3.0, 1.1, 19.6, nan, 0),
    ("near", 2.0, 12.0, 2.0, 17.7, 0.08, 0.03),
    ("no-width", 2.4, 1.0, 2.2, 18.9, nan, 0),
]


def bursts(rows=BURSTS, **optional):
    """`optional` maps a column to the values of some bursts, by name."""
    name, *numbers, repeats = (np.array(column) for column in zip(*rows, strict=True))
    columns = (column.astype(float) for column in numbers)
    ra, dec = np.linspace(3, 350, len(name)), 80 * np.sin(np.arange(len(name)))
    made = Bursts(name, np.arange(len(name)) + 1, *columns, repeats, ra, dec)
    for column, by_name in optional.items():
        for burst, value in by_name.items():
            getattr(made, column)[made.name == burst] = value
    return made


def images(**changes):
    frb, east, north, size, mag, z, z_error = (np.array(c) for c in zip(*CANDIDATES, strict=True))
    image = np.array([list(LOCALISATIONS).index(name) for name in frb])
    ra, dec = np.array([LOCALISATIONS[name][:2] for name in frb]).T
    ra, dec = (ra + east / 3600 / np.cos(np.radians(dec))) % 360, dec + north / 3600
    rows, each = np.arange(len(frb)) + 1, np.ones(len(LOCALISATIONS))
    made = Images(
        "candidates",
        np.array(list(LOCALISATIONS)),
        tuple(Ellipse(*ellipse) for ellipse in LOCALISATIONS.values()),
        m50=np.array([26.176, 24.0, 26.176, 21.8, 24.0, 24.0]),
        completeness_width=np.array([0.342, 0.55, 0.342, 0.54, 0.55, 0.55]),
        bright_limit=np.where(np.arange(len(each)) < 3, -np.inf, 14.0),
        faint_limit=np.where(np.arange(len(each)) < 3, np.inf, 22.0),
        candidates=Candidates(image, np.full(len(frb), ""), rows, ra, dec, size, mag, z, z_error),
        galaxy_counts="path",
    )
    return replace(made, **changes)


def survey(telescope=TELESCOPE, rows=BURSTS, name="survey", columns=None, **changes):
    return Survey(name, f"{name}.ecsv", telescope, bursts(rows, **(columns or {})), **changes)


def listed(rows=LISTED, columns=None):
    """A conditional survey without a telescope."""
    return survey(None, rows, "list", columns, likelihood="conditional")


def sample_run(surveys=None, image_sets=None, energy="schechter", hosts="loudas25-fit", **model):
    return Run(
        "sample",
        (survey(),) if surveys is None else tuple(surveys),
        Model(
            ENERGY_FUNCTIONS[energy],
            host_model(hosts, "path"),
            field_redshift_model("galfrb-fit"),
            **model,
        ),
        (images(),) if image_sets is None else tuple(image_sets),
        fixed={name: float(value) for name, value in PRESETS["james26"].items()},
    )


def first_bursts(run, count):
    """The run with only the first bursts of each survey."""
    kept = [replace(s, bursts=s.bursts.take(np.arange(len(s.bursts))[:count])) for s in run.surveys]
    return replace(run, surveys=tuple(kept))
