"""Every key of [model], [[survey]] and [[images]] has a case here, and does as it declares."""

import math
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np
import pytest

import fastzdm
from fastzdm.api import read_run
from fastzdm.assessment.comparability import data_digests, likelihood_kind, mismatch
from fastzdm.assessment.model_checks import model_checks
from fastzdm.assessment.verdict import QUANTITIES
from fastzdm.io.options import options_of
from fastzdm.io.runs.choices import SECTIONS, idle_parameters
from fastzdm.io.runs.provenance import content_of
from fastzdm.io.runs.writer import write_run
from fastzdm.parameters import PAPER_PARAMETERS, PARAMETERS
from fastzdm.report.page.citations import sources
from tests.drawn_catalogues import drawn_catalogue

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

MODEL, SURVEY, IMAGES = SECTIONS
BURSTS = {
    "frb": ["A", "B", "C", "D"],
    "DM": [410.0, 560.0, 295.0, 720.0],
    "DMG": [38.0, 45.0, 31.0, 52.0],
    "SNR": [15.0, 12.0, 30.0, 11.0],
    "Z": [0.31, 0.22, 0.12, 0.48],
}
PLACES = {
    "frb": ["A", "B"],
    "ra": [150.0, 30.0],
    "dec": [2.0, -20.0],
    "a": [3.0] * 2,
    "b": [3.0] * 2,
}
GALAXIES = {
    "frb": ["A", "A", "B"],
    "ra": [150.0002, 150.001, 30.0003],
    "dec": [2.0001, 1.9995, -20.0002],
    "ang_size": [0.8, 0.5, 1.1],
    "mag": [20.5, 22.4, 19.8],
}


def bursts(**columns):
    return {"file": BURSTS | columns}


def galaxies(**columns):
    return {"candidates": GALAXIES | columns}


WIDTHS = bursts(WIDTH=[4.8, 5.4, 4.0, 7.0])
SCATTERED = bursts(WIDTH=[4.8, 5.4, 4.0, 7.0], TAU=[0.5, 0.3, 2.0, 1.0])
PLACED = bursts(RA=[150.0, 30.0, 200.0, 340.0], DEC=[2.0, -20.0, 40.0, -50.0])
REPEATING = bursts(NREP=[1, 5, 1, 3]) | {"field_time": 30.0}
LIST = {"likelihood": "conditional", "telescope": "none"}
RULED = {"reported": "confident", "imaging": {"error": 0.5, "depth": "desi-legacy"}}
COUNTED = {"use_count": True, "exposure": 4.0}
PHOTOMETRIC = galaxies(z_phot=[0.3, 0.6, 0.2], z_err=[0.05, 0.1, 0.04])
PARTIAL = {"m50": 24.0, "width": 0.55, "share": 0.6}
_EAST, _NORTH, _MAG = np.random.default_rng(1).uniform(-1, 1, (3, 40)) * [[0.004], [0.004], [1.5]]
CROWDED = galaxies(
    frb=["A"] * 40, ra=150 + _EAST, dec=2 + _NORTH, ang_size=[0.6] * 40, mag=23 + _MAG
) | {"radius": None, "box": 30}
WIDE = {
    "localisations": PLACES | {"dec": [88.5, 89.0], "a": [200.0] * 2, "b": [200.0] * 2},
    "candidates": None,
    "catalogue": drawn_catalogue(88),
    "depth": None,
}
PHOTOMETRY = {"redshifts": "all", "z_error": 0.05}


class Case(NamedTuple):
    """Two runs, which share the other keys. The second sets `key` to `value`."""

    section: str
    key: str
    value: Any
    survey: dict = {}  # noqa: RUF012
    model: dict = {}  # noqa: RUF012
    images: dict | None = None
    imaging: dict = {}  # noqa: RUF012
    """For `simulate`, which takes no images from its run."""
    acts: bool = True


def model(key, *values, **shared):
    return [Case(MODEL, key, value, **shared) for value in values]


def survey(key, value, shared=None, **others):
    return Case(SURVEY, key, value, shared or {}, **others)


def images(key, value, shared=None, acts=True, **imaging):
    return Case(IMAGES, key, value, images=shared or {}, imaging=imaging, acts=acts)


CASES = [
    *model("hosts", "loudas25-fit", "marnoch23-fit", "naive", images={}),
    *model("field_redshifts", "galfrb-fit", "evolving", images=PHOTOMETRIC, imaging=PHOTOMETRY),
    *model("galaxy_counts", "path", images={"galaxy_counts": "path"}),
    *model("correlation_length", 5, images={}, imaging={"clustered": True}),
    *model("energy", "turn-on", "power-law", "broken-power-law"),
    *model("offsets", "uniform", "core", images={}),
    *model("sizes", {"scatter": 0.3}, images={}),
    *model("alpha", "spectral"),
    *model("evolution", "power", "delay"),
    *model("widths", "half-lognormal"),
    *model("widths_evolve", True),
    *model("sight_lines", "own"),
    *model("rate", "profiled", survey=COUNTED),
    *model("rate", "marginalised", survey=COUNTED, model={"rate": "profiled"}),
    *model("repeaters", True, survey=REPEATING, model={"repeaters": False}),
    *model("separate_repeater_hosts", True, survey=REPEATING, model={"repeaters": True}),
    *model("separate_repeater_hosts", True, survey=REPEATING | LIST, model={"repeaters": True}),
    *model("resolution", 2, survey=LIST),
    *model("diffuse_fraction", "constant", survey=LIST),
    *model("cosmic_dm", "lognormal", survey=LIST),
    *model("halo", "yt20", survey=PLACED),
    *model("scattering", True, survey=SCATTERED | {"given_widths": False}),
    *model("scattering", True, survey=SCATTERED | {"given_widths": True}),
    survey("file", BURSTS | {"DM": [420.0, 560.0, 295.0, 720.0]}, LIST),
    survey("name", "ours", LIST, acts=False),
    survey("telescope", {"like": "craco", "fluence_threshold": 2.0}),
    survey(
        "telescopes",
        {"ours": {"like": "craco", "fluence_threshold": 2.0}},
        bursts(found_by=["ours"] * 4) | LIST | {"telescope": None, "telescopes": {"ours": "craco"}},
    ),
    survey("likelihood", "conditional"),
    survey("columns", {"Z": "other"}, bursts(other=[0.3, 0.2, 0.1, 0.4]) | LIST),
    survey("where", {"DM": {"max": 600}}, LIST),
    survey("duplicates", "last", bursts(frb=list("ABCA")) | LIST | {"duplicates": "first"}),
    survey("duplicates", "first", bursts(frb=list("ABCA")) | LIST | {"duplicates": "last"}),
    survey("exclude", ["B"], LIST),
    survey("corrections", [{"frb": "B", "column": "Z", "value": 0.4, "reason": "new"}], LIST),
    survey("known_faults", {"exclude": {"B": "interference"}}, LIST),
    survey("min_latitude", 50, PLACED | LIST),
    survey("max_dm_ism", 50, LIST),
    survey("redshifts", "none"),
    survey("reported", "seen", images={}),
    survey("reported", "confident", images={"radius": 12}),
    survey("unreported", "listed", RULED | bursts(Z=[0.31, -1, 0.12, 0.48])),
    survey("confidence", 0.8, RULED),
    survey("confidence_unseen", 0.2, RULED),
    survey("imaging", [{"error": [1, 2], "depth": "pan-starrs", "box": [20, 30]}], RULED),
    survey("z_error", 0.03, LIST),
    survey("dm_ism", 60, bursts(DMG=[38.0, math.nan, 31.0, 52.0]) | LIST | {"dm_ism": 30}),
    survey("max_dm", 900, LIST | {"max_dm": 1500}),
    *(
        survey(f"use_{column.lower()}", True, bursts(**{column: values}) | LIST | off)
        for column, values in {
            "p_association": [0.9, 1, 0.7, 1],
            "DM_halo": [20, 30, 40, 50],
            "DM_foreground": [0, 90, 0, 10],
        }.items()
        for off in [{f"use_{column.lower()}": False}]
    ),
    survey("given_widths", True, WIDTHS | {"given_widths": False}),
    survey("widths_include_smearing", True, WIDTHS | {"widths_include_smearing": False}),
    survey("thresholds", "own", bursts(THRESH=[1.0, 2.0, 1.5, 3.0]) | {"thresholds": "shared"}),
    survey("repeaters", True, REPEATING | {"repeaters": False}),
    survey("use_count", True, {"exposure": 4.0}),
    survey("exposure", 6.0, COUNTED),
    survey("count", 7, COUNTED),
    survey(
        "fields", 2, REPEATING | {"repeaters": True, "exposure": 9, "field_time": None, "fields": 3}
    ),
    survey("field_time", 10.0, REPEATING | {"repeaters": True}),
    images("localisations", PLACES | {"a": [4.0, 3.0], "theta": [30.0, 0.0]}, error=(1, 2)),
    images("candidates", GALAXIES | {"mag": [20.5, 22.4, 20.8]}),
    images("catalogue", drawn_catalogue(88, seed=2), WIDE),
    images("declinations", [89, 90], WIDE),
    images("peculiar_velocity", 500, WIDE),
    images("neighbour_radius", 300, WIDE),
    images("depth", "vlt-fors2", depth="vlt-fors2"),
    images("depth", PARTIAL, depth=PARTIAL),
    images("depth", "measured", CROWDED),
    images("measured_depth", {"r": PARTIAL}, CROWDED | {"depth": "measured"}),
    images("magnitudes", [14, 22], magnitudes=(14, 22)),
    images("radius", 20, radius=8),
    images(
        "radius",
        "farthest",
        galaxies(frb=list("AAA"), ra=[150.0] * 3, dec=[2.0001, 1.9995, 2.001]),
        correction=False,
    ),
    images("box", [20, 30], box=(10, 14)),
    images("band_offsets", {"i": 0.1}, {"band": "i"}),
    images("band", "i"),
    images("galaxy_counts", "path"),
    images("density_scale", 1.3),
    images("decals_counts", True),
    images("ebv", 0.1),
    images("masked", 0.2, masked=0.2),
    images("without_candidates", "not imaged", {"where": {"candidates": {"frb": ["A"]}}}),
    images(
        "shapes", True, galaxies(axis_ratio=[0.5, 1, 0.7], position_angle=[9, 0, 99]), shapes=True
    ),
    # These two act on an archive's replies, as tests/io/archives shows, and on no plain table.
    images("stars", "all", acts=False),
    images("kron_radii", "raw", acts=False),
    images("z_phot", "posterior", PHOTOMETRIC, z_phot="posterior", **PHOTOMETRY),
    images("z_phot_err", 0.1, galaxies(z_phot=[0.3, 0.6, 0.2]) | {"z_phot_err": 0.05}),
    images("clustering", True, {"clustering": False}, clustered=True),
    images("z_outliers", 0.2, PHOTOMETRIC, z_outliers=0.2, **PHOTOMETRY),
    images("columns", {"candidates": {"mag": "other"}}, galaxies(other=[21.0, 22.0, 20.0])),
    images("where", {"candidates": {"mag": {"max": 22}}}),
]


def run_of(case, changed):
    blocks = {MODEL: case.model, SURVEY: {"file": BURSTS, "telescope": "craco"} | case.survey}
    if case.images is not None:
        tables = {"localisations": PLACES, "candidates": GALAXIES}
        blocks[IMAGES] = tables | {"depth": "desi-legacy", "radius": False} | case.images
    if changed:
        blocks[case.section] = blocks[case.section] | {case.key: case.value}
    return read_run({section.strip("[]"): keys for section, keys in blocks.items()})


def refusal(first, other):
    about = ({"kind": likelihood_kind(run), "data": data_digests(run)} for run in (first, other))
    return mismatch(*about)


def each_case(test):
    return pytest.mark.parametrize("case", CASES, ids=lambda case: case.key)(test)


def test_every_key_and_every_choice_has_a_case():
    for section, keys in SECTIONS.items():
        for key, field in keys.model_fields.items():
            tried = [case.value for case in CASES if (case.section, case.key) == (section, key)]
            assert tried, f"{section} {key} has no case"
            if get_origin(field.annotation) is Literal:
                assert set(get_args(field.annotation)) <= {field.default, *tried}, key


def test_declarations_name_real_keys_sources_and_parameters():
    known = {key for keys in SECTIONS.values() for key in keys.model_fields}
    for when in (
        w for keys in SECTIONS.values() for o in options_of(keys).values() for w in o.cases
    ):
        assert {*when.conflicts, *when.needs} <= known
        assert when.cites.keys() <= sources().keys()
        assert {*when.parameters, *when.fits_if_free.split()} <= PARAMETERS.keys()
        assert {*when.fits, *when.skips} <= QUANTITIES.keys()


@each_case
def test_compare_refuses_what_changes_the_data_or_the_kind(case):
    plain, changed = run_of(case, False), run_of(case, True)
    assert (content_of(plain) != content_of(changed)) == case.acts
    changes = options_of(SECTIONS[case.section])[case.key].changes if case.acts else "nothing"
    if changes in ("nothing", "model"):
        assert refusal(plain, changed) is None
    else:
        assert ("kinds of" if changes == "kind" else "data differ") in refusal(plain, changed)


@each_case
def test_a_run_and_its_sample_are_written_loaded_and_checked(case, tmp_path):
    run = run_of(case, True)
    written = read_run(write_run(run, tmp_path / "run"))
    assert refusal(run, written) is None
    imaged = case.images is not None
    imaging = case.imaging if imaged else {"images": False, "redshifts": "all"}
    sample = fastzdm.simulate(run, bursts=8, seed=1, **imaging)
    loaded = fastzdm.load(sample.write(tmp_path / "sample"))
    assert refusal(sample.run, loaded.run) is None

    # Away from the defaults, at which repeaters' own hosts are like the others.
    point = {"mu_host_rep": 2.6, "theta0_rep": 1.0}
    for ours, theirs in (run, fastzdm.Likelihood(written)), (sample.run, loaded):
        assert fastzdm.Likelihood(ours)(**point) == pytest.approx(theirs(**point), abs=1e-4)
        assert idle_parameters(theirs.run).keys().isdisjoint(theirs.used)
    assert set(loaded.free) <= set(loaded.used)
    checks = model_checks(loaded, [{}])["checks"]
    assert checks
    assert np.isfinite([sigmas for one in checks for sigmas in one["sigmas"].values()]).all()


@each_case
def test_a_sample_from_anywhere_in_the_priors_loads(case, tmp_path):
    rng = np.random.default_rng(list(case.key.encode()))
    values = {name: rng.uniform(*PARAMETERS[name].prior) for name in PAPER_PARAMETERS}
    imaging = case.imaging if case.images is not None else {"images": False, "redshifts": "all"}
    sample = fastzdm.simulate(run_of(case, True), bursts=30, seed=1, values=values, **imaging)
    assert refusal(sample.run, read_run(sample.write(tmp_path))) is None


def test_a_sample_of_unusually_large_galaxies_loads(tmp_path):
    sizes = {"mag": [20.0], "log_size": [1.0]}
    sample = fastzdm.simulate({"model": {"sizes": sizes}}, bursts=40, error=0.002, seed=1)
    assert refusal(sample.run, read_run(sample.write(tmp_path))) is None


def test_a_lists_repeaters_have_their_own_host_dm():
    keys = {"repeaters": True, "separate_repeater_hosts": True}
    like = fastzdm.load({"survey": REPEATING | LIST, "model": keys})
    moved = like.terms(mu_host_rep=2.7)["ln_radio"] != like.terms()["ln_radio"]
    assert moved.tolist() == [False, True, False, True]


def test_a_parameter_that_no_option_brings_is_warned_of():
    run = {"survey": {"file": BURSTS} | LIST, "parameters": {"mu_host_rep": "free"}}
    with pytest.warns(fastzdm.FastzdmWarning, match="no effect without separate_repeater_hosts"):
        read_run(run)


@pytest.mark.parametrize(
    ("case", "quantity", "status"),
    [
        (images("depth", "measured", CROWDED | {"density_scale": 4}), "field", "fitted"),
        (images("density_scale", "counts", CROWDED), "field", "fitted"),
        (images("density_scale", 2.5, CROWDED), "field", "passed"),
        (images("radius", "farthest"), "field", "not made"),
        (survey("given_widths", True, WIDTHS), "width", "not made"),
        (survey("likelihood", "conditional"), "redshift", "not made"),
    ],
)
def test_a_check_that_a_key_makes_true_is_not_passed(case, quantity, status):
    found = model_checks(fastzdm.Likelihood(run_of(case, True)), [{}])
    every = (*found["checks"], *found["not_made"])
    assert [check["status"] for check in every if check["quantity"] == quantity] == [status]
    assert (f"(with {case.key} = " in found["verdict"]) == (status != "passed")


def test_a_sample_with_given_widths_has_scattering_times(tmp_path):
    keys = SCATTERED | {"telescope": "craft-ics", "given_widths": True}
    run = {"survey": keys, "model": {"scattering": True}}
    checked = fastzdm.check(fastzdm.simulate(run, bursts=20, seed=1, images=False).write(tmp_path))
    assert np.isfinite(checked.run.surveys[0].bursts.tau).all() and not checked.findings


def test_a_dm_that_the_galactic_error_carries_past_the_models_end_loads(tmp_path):
    deep = {"like": "craco", "fluence_threshold": 0.01, "channel_width": 0.01, "max_dm": 1e5}
    values = {"mu_host": 4, "sigma_host": 0.1, "sigma_halo": 200}
    run = {"survey": {"telescope": deep}}
    sample = fastzdm.simulate(run, bursts=300, seed=1, images=False, values=values)
    like = fastzdm.load(sample.write(tmp_path))
    assert like.run.surveys[0].bursts.dm.max() > 7200 and np.isfinite(like(**values))


def test_a_list_that_would_pass_the_models_end_states_that_limit(tmp_path):
    run = {"survey": {"file": BURSTS} | LIST, "parameters": {"mu_host": {"min": 2, "max": 4}}}
    values = {"mu_host": 3.5, "sigma_host": 0.5}
    sample = fastzdm.simulate(run, bursts=2000, seed=1, images=False, values=values)
    like, trials = fastzdm.load(sample.write(tmp_path)), np.linspace(3.2, 3.8, 31)
    assert trials[like.batch(trials[:, None]).argmax()] == pytest.approx(3.5, abs=0.05)
