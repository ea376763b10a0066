"""Surveys that report only the bursts with a host, and repeaters' own `host_slope`."""

from dataclasses import replace

import numpy as np
import pytest

import fastzdm
from fastzdm.api import read_run
from fastzdm.assessment.model_checks import model_checks
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.classic import best_posteriors
from fastzdm.datatypes.reporting import ImageKind, Rule
from fastzdm.datatypes.run import Tie
from fastzdm.errors import InputError
from fastzdm.io.runs.choices import refuse_conflicts
from fastzdm.io.runs.migrations import migrated
from fastzdm.likelihood.numerics.grids import grids_at
from fastzdm.likelihood.optical.pass_rates import pass_rates
from fastzdm.likelihood.optical.positions import at_theta0
from fastzdm.likelihood.optical.reporting import ReportedHosts, Reports, chances_reported
from fastzdm.physics.optical.reporting import own_kinds
from fastzdm.simulation.replicas import Replicas
from tests.reference.optical_cases import luminous

pytestmark = pytest.mark.filterwarnings("ignore:.*unreported = :fastzdm.FastzdmWarning")

LEGACY = ImageKind(0.5, 0.5, 24.0, 0.55, 1.0, 5.0, 40.0, None, "path")
IMAGING = {"error": 0.5, "depth": "desi-legacy"}
FREE = {"parameters": dict.fromkeys(("n_sfr", "H0", "host_slope", "theta0"), "free")}
RULES = [(rule, rest) for rule in ("seen", "confident") for rest in ("absent", "listed")]
REPEATERS = {"repeaters": True, "separate_repeater_hosts": True}


def test_check_values():
    keys = {"telescope": "craft-ics", "dm_ism": 57.6, "reported": "seen", "imaging": IMAGING}
    model = {"galaxy_counts": "path"}
    like = fastzdm.load({"survey": keys, "model": model, "parameters": {"preset": "james26"}})
    assert np.log(like.rates()["reported"][0]) == pytest.approx(-0.3062, abs=0.003)
    compiled = like._pipeline[ReportedHosts].work.chances[0, 0, 0]
    plain = chances_reported([LEGACY], Rule(False), like.run.model, like.values)[0, 0]
    for chances in compiled, plain:
        found = np.interp([0.1, 0.5, 1], grids_at(1).redshift.z, chances)
        assert found == pytest.approx([0.9614, 0.7335, 0.2849], rel=0.005)


def test_other_runs_have_neither_stage():
    stages = fastzdm.Likelihood(luminous())._pipeline.present
    assert not any(isinstance(stage, ReportedHosts | Reports) for stage in stages)


@pytest.mark.parametrize(
    ("error", "theta0", "depth"), [(0.5, 0.5, "desi-legacy"), ((3, 0.5), 1.5, "pan-starrs")]
)
def test_pass_rates_are_those_of_classic_path(error, theta0, depth):
    sample = fastzdm.simulate(
        bursts=4000, seed=1, error=error, depth=depth, values={"theta0": theta0}
    )
    run, mag = sample.run, sample.truth["mag"]
    passed = best_posteriors(run.images[0], Rule(True)) > 0.9
    (kind,) = own_kinds(run, run.surveys[0])[0]
    table = at_theta0(pass_rates(kind, Rule(True), run.model).reported, theta0)
    chance = np.interp(mag, grids_at(1).magnitude.mag, table)
    for own in (mag < 17, (mag > 17) & (mag < 21), (mag > 21) & (mag < 24), mag > 24):
        assert abs(np.sum((passed - chance)[own])) < 3.5 * np.sqrt(chance[own] @ (1 - chance[own]))


def pulls(like, truth):
    """The slope of ln L at the truth in each free parameter, over its own scatter."""
    centre = np.array([truth[name] for name in like.free])
    steps = 0.01 * np.diag(centre)
    scores = like.batch_terms(centre + steps) - like.batch_terms(centre - steps)
    return scores.sum(axis=1) / np.sqrt((scores**2).sum(axis=1))


@pytest.mark.parametrize(("reported", "unreported"), RULES)
def test_the_truth_fits_a_selected_sample(reported, unreported):
    options = {"reported": reported, "unreported": unreported, "redshifts": "all"}
    sample = fastzdm.simulate(FREE, bursts=2500, seed=2, depth="pan-starrs", **options)
    (survey,), (images,) = sample.run.surveys, sample.run.images
    assert len(survey.bursts) == 2500
    assert (len(images) == 2500) == (unreported == "absent")
    assert np.abs(pulls(fastzdm.Likelihood(sample.run), sample.values)).max() < 3
    ignored = replace(sample.run, surveys=(replace(survey, reported="all"),))
    assert np.abs(pulls(fastzdm.Likelihood(ignored), sample.values)).max() > 8


def test_a_run_of_confident_hosts_is_corrected_unless_told_not_to_be(tmp_path):
    sample = fastzdm.simulate(FREE, bursts=4000, seed=3, redshifts="all")
    like = fastzdm.load(fastzdm.write_run(fastzdm.confident_run(sample.run), tmp_path))
    (survey,) = like.run.surveys
    assert (survey.rule, survey.imaging[0].images) == (Rule(True, 0.95, 0.1), 4000)
    assert np.abs(pulls(like, sample.values)).max() < 3
    plain = fastzdm.Likelihood(fastzdm.confident_run(sample.run, corrected=False))
    assert np.abs(pulls(plain, sample.values)).max() > 6
    with pytest.raises(InputError, match=r"equal prior.*--no-correction"):
        fastzdm.confident_run(sample.run, classic=fastzdm.Classic(prior="equal"))


@pytest.mark.parametrize("images", [True, False])
@pytest.mark.parametrize(("reported", "unreported"), RULES)
def test_checks_and_replicas_follow_the_rule(reported, unreported, images):
    options = {"reported": reported, "unreported": unreported, "redshifts": "all", "images": images}
    sample = fastzdm.simulate(FREE, bursts=700, seed=4, depth="pan-starrs", **options)
    like = fastzdm.Likelihood(sample.run)
    assert model_checks(like, [{}])["passed"]
    snapshot = Snapshot(like, {})
    below = snapshot.dm_fraction_below(0, snapshot.dm_eg, snapshot.dm_error)
    above = snapshot.snr_fraction_above(0, snapshot.bursts.snr_ratio)
    assert (below.mean(), above.mean()) == pytest.approx((0.5, 0.5), abs=0.035)

    replica = Replicas(sample.run, sample.values).draw(np.random.default_rng(1))
    assert np.abs(pulls(fastzdm.Likelihood(replica), sample.values)).max() < 3.5
    hosted = [
        np.mean(np.isfinite(run.surveys[0].bursts.z) | run.has_image(run.surveys[0]))
        for run in (sample.run, replica)
    ]
    assert hosted[0] == pytest.approx(hosted[1], abs=0.08)


def unstated(sample, folder):
    path = sample.write(folder)
    lines = path.read_text().splitlines()
    rule = ("reported", "unreported", "confidence", "imaging")
    path.write_text("\n".join(line for line in lines if not line.startswith(rule)))
    return path


@pytest.mark.parametrize(
    ("options", "sign"),
    [
        ({"reported": "confident"}, "0 are doubtful"),
        ({"reported": "seen", "depth": "pan-starrs"}, "are (doubtful|without a host)"),
        ({"images": False, "redshifts": "all"}, "All 80 of its bursts have a redshift"),
    ],
)
def test_a_silent_run_that_looks_selected_is_asked(options, sign, tmp_path):
    path = unstated(fastzdm.simulate(bursts=80, seed=1, **options), tmp_path)
    with pytest.raises(InputError, match=f"which bursts.*{sign}") as asked:
        read_run(path)
    assert all(f'reported = "{rule}"' in str(asked.value) for rule in ("all", "seen", "confident"))
    text = path.read_text()
    path.write_text(text.replace("[[survey]]", '[[survey]]\nreported = "all"'))
    assert read_run(path).surveys[0].rule is None
    path.write_text(text.replace("format = 2", "format = 1"))
    with pytest.warns(fastzdm.FastzdmWarning, match="format = 1"):
        assert read_run(path).surveys[0].rule is None


@pytest.mark.parametrize(
    "options", [{"bursts": 80}, {"bursts": 19, "images": False, "redshifts": "all"}]
)
def test_a_complete_sample_is_not_asked_and_records_that(options, tmp_path):
    run = read_run(unstated(fastzdm.simulate(seed=1, **options), tmp_path))
    assert run.settings["survey"][0]["reported"] == "all"


BURSTS = {
    "frb": list("ABC"),
    "DM": [400, 900, 700],
    "DMG": [40] * 3,
    "SNR": [15] * 3,
    "Z": [0.3, -1, -2],
}


def listed(**keys):
    return {"survey": {"file": BURSTS, "telescope": "craco"} | keys}


def test_a_redshift_that_is_missing_for_another_reason_says_nothing(tmp_path):
    run = read_run(listed(reported="seen", unreported="listed", imaging=IMAGING))
    plain = fastzdm.load(listed()).terms()["ln_radio"]
    for one in run, read_run(fastzdm.write_run(run, tmp_path)):
        gained = fastzdm.Likelihood(one).terms()["ln_radio"] - plain
        assert gained[0] < -0.05 and gained[1] < -0.5 and gained[2] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"reported": "seen"}, "how bursts were imaged"),
        ({"unreported": "listed"}, "needs reported"),
        ({"reported": "seen", "confidence": 0.8}, 'needs reported = "confident"'),
        ({"reported": "seen", "likelihood": "conditional"}, "needs no correction"),
        ({"reported": "seen", "redshifts": "complete"}, "accounts for the missing"),
        ({"reported": "seen", "use_count": True, "exposure": 3}, "needs every burst"),
        ({"reported": "seen", "imaging": "desi-legacy"}, "table of keys"),
        ({"reported": "seen", "imaging": {"depth": "desi-legacy"}}, "error"),
        ({"reported": "seen", "imaging": IMAGING | {"depth": "measured"}}, "no images to measure"),
    ],
)
def test_what_cannot_be_corrected_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        read_run(listed(**keys))


def test_an_empty_image_cannot_have_been_reported():
    run = luminous()
    with pytest.raises(InputError, match="neither cannot have been reported"):
        fastzdm.Likelihood(replace(run, surveys=(replace(run.surveys[0], reported="seen"),)))


def test_repeaters_follow_host_slope_unless_theirs_is_named():
    def ties(**parameters):
        survey = {"telescope": "craco", "field_time": 30}
        return read_run({"survey": survey, "model": REPEATERS, "parameters": parameters}).ties

    assert ties() == {"host_slope_rep": Tie("host_slope")}
    assert ties(host_slope_rep=0.4) == {}
    old = migrated({"format": 1, "model": REPEATERS})
    assert old["parameters"]["host_slope_rep"] == {"equals": "host_slope"}


def test_host_slope_rep_is_recovered_among_clustered_galaxies():
    run = {
        "survey": {"telescope": "craco", "field_time": 300},
        "model": REPEATERS,
        "parameters": {"host_slope": "free", "host_slope_rep": "free", "log_r_min": -2},
    }
    values = {"host_slope": 0.9, "host_slope_rep": 0.45}
    sample = fastzdm.simulate(
        run, bursts=1200, seed=1, values=values, redshifts="best", clustered=True
    )
    like = fastzdm.Likelihood(sample.run)
    assert np.abs(pulls(like, values)).max() < 3
    assert like(**values) > like(host_slope=0.9, host_slope_rep=0.9) + 20
    moved = like.terms(host_slope_rep=1.2)["ln_optical"] != like.terms()["ln_optical"]
    assert not moved[sample.run.surveys[0].bursts.repeats == 1].any()


def test_a_wide_catalogue_takes_neither_a_rule_nor_a_second_slope():
    run = luminous()
    run = replace(run, images=(replace(run.images[0], catalogue=object()),))
    with pytest.raises(InputError, match="cannot go with a wide catalogue"):
        refuse_conflicts(replace(run, surveys=(replace(run.surveys[0], reported="seen"),)))
    with pytest.raises(InputError, match="host_slope_rep"):
        refuse_conflicts(replace(run, model=replace(run.model, **REPEATERS)))
