"""What `Likelihood` promises besides its values."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from fastzdm import FastzdmWarning, InputError, Likelihood, Parameter
from fastzdm.association.burst import _WithoutRates
from fastzdm.datatypes.images import Circle
from fastzdm.datatypes.run import Tie, Uniform
from fastzdm.likelihood.radio.rates import Rates
from fastzdm.parameters import PAPER_PARAMETERS, PARAMETERS
from fastzdm.physics.optical.hosts import Naive
from fastzdm.physics.radio.sources import Schechter
from tests.reference.cases import OPTIONS
from tests.reference.errors import TOLERANCES
from tests.reference.samples import BURSTS, DRIFT_BEAM, TELESCOPE, images, sample_run, survey

PRIORS = {name: Uniform(*PARAMETERS[name].prior) for name in PAPER_PARAMETERS}
quiet = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


@pytest.fixture
def like():
    return Likelihood(replace(sample_run(), priors=PRIORS))


def draws(count, seed=0):
    fractions = np.random.default_rng(seed).random((len(PRIORS), count))
    return np.array([p.quantile(f) for p, f in zip(PRIORS.values(), fractions, strict=True)]).T


def with_model(**changes):
    run = sample_run()
    return Likelihood(replace(run, model=replace(run.model, **changes)))


@quiet
def test_batch_call_and_terms_agree(like):
    vectors = draws(4)
    for vector, result in zip(vectors, like.batch(vectors), strict=True):
        values = dict(zip(like.free, vector, strict=True))
        terms = like.terms(**values)
        assert like(**values) == result
        assert terms["ln_radio"].sum() + np.nansum(terms["ln_optical"]) == pytest.approx(result)


@quiet
def test_reused_stages_give_what_a_fresh_likelihood_gives():
    drifting = survey(replace(TELESCOPE, beam=DRIFT_BEAM), exposure=1.0, count=16, use_count=True)
    options = {"repeaters": True, "separate_repeater_hosts": True, "widths_evolve": True}
    run = sample_run([drifting], [images(region=Circle(20.0))], sight_lines="own", **options)
    like, fresh, values = Likelihood(run), Likelihood(run), {}
    previous = like()
    for name in like.used:
        values[name] = {"log_Emin": 37.5}.get(name, like.values[name] + 0.05)
        fresh._pipeline.layout.tables += 1
        assert like(**values) == fresh(**values), name
        assert like(**values) != previous, name
        previous = like(**values)


@quiet
def test_every_corner_of_the_prior_is_finite(like):
    corners = np.array(list(itertools.product(*[(p.low, p.high) for p in PRIORS.values()])))
    assert np.isfinite(like.batch(np.random.default_rng(0).permutation(corners)[:400])).all()


@quiet
def test_the_limits_of_every_parameter_never_give_nan(like):
    rng = np.random.default_rng(1)
    for _ in range(150):
        chosen = rng.choice(like.used, 4, replace=False)
        assert like(**{name: rng.choice(PARAMETERS[name].limits) for name in chosen}) < math.inf


@quiet
@pytest.mark.parametrize("vector", draws(4, seed=2))
def test_distributions_are_normalised(like, vector):
    values = dict(zip(like.free, vector, strict=True))
    terms, candidates, z = like.terms(**values), like.candidates(**values), like.redshifts(**values)
    imaged = np.isfinite(terms["ln_optical"])
    hosts = np.bincount(candidates["burst"], candidates["p_host"], len(terms))
    assert (hosts + terms["p_unseen"])[imaged] == pytest.approx(1, abs=1e-5)
    assert z.radio @ z.dz == pytest.approx(1)
    assert (z.unseen @ z.dz)[imaged] == pytest.approx(1)

    sharp = like.run.images[0].candidates.z_error[candidates["candidate"]] == 0
    sharp &= np.isfinite(candidates["p_redshift"])
    at_spectra = np.bincount(candidates["burst"], candidates["p_host"] * sharp, len(terms))
    assert (z.without_spectrum @ z.dz + at_spectra)[imaged] == pytest.approx(1, abs=0.01)

    m, _, density = like.host_magnitudes(**values)
    assert np.trapezoid(density, m) == pytest.approx(1, abs=1e-4)
    forecast = like.forecast("survey", **values)
    assert forecast.dz @ forecast.detected @ forecast.ddm == pytest.approx(1)


def test_dm_density_is_normalised_at_each_redshift(like):
    # Further out, the density's tail passes the top of the grid.
    forecast = like.forecast("survey")
    assert (forecast.dm_given_z @ forecast.ddm)[forecast.z < 0.1] == pytest.approx(1, abs=1e-3)
    # The narrowest hosts fall between two nodes, so these are held to one burst's accuracy.
    for log_F in (-2, -1.2):
        forecast = like.forecast("survey", log_F=log_F, sigma_host=0.1, mu_host=1)
        norm = (forecast.dm_given_z @ forecast.ddm)[forecast.z < 3]
        assert np.log(norm) == pytest.approx(0, abs=TOLERANCES["ln_radio"])


def test_factors_multiply_out_to_the_odds(like):
    rows = like.candidates()
    redshift = np.nan_to_num(rows["p_redshift"] / rows["p_field_redshift"], nan=1)
    product = rows["p_mag"] * rows["p_position"] * redshift / rows["field_density"]
    assert np.asarray(product) == pytest.approx(np.asarray(rows["odds"]), rel=2e-3)


def test_an_empty_image_differs_from_none(like):
    terms = {row["frb"]: row for row in like.terms()}
    assert terms["neither"]["ln_optical"] == pytest.approx(
        np.log(terms["neither"]["p_unseen_prior"])
    )
    assert np.isnan(terms["no-beam"]["ln_optical"])


def test_a_survey_without_bursts_adds_nothing():
    empty = replace(survey(name="empty"), bursts=survey().bursts.take(np.zeros(0, int)))
    assert Likelihood(sample_run([survey(), empty]))() == Likelihood(sample_run())()
    assert Likelihood(sample_run([empty], []))() == 0


def test_an_impossible_point_is_named_once(like):
    with pytest.warns(FastzdmWarning, match=r"-inf.*secure.*log_Emin=40.6") as caught:
        assert like(log_Emin=40.6) == like(log_Emin=40.7) == -math.inf
    assert len(caught) == 1
    with pytest.warns(FastzdmWarning, match="no DM left.*below-galactic"):
        assert like(sigma_halo=0) == -math.inf


def test_a_burst_on_the_floor_is_reported():
    unlikely = ("unlikely", 130.0, 30.0, 1.0, 1.0, 0.5, 2.0, 0, 1)
    with pytest.warns(FastzdmWarning, match="approximate.*unlikely"):
        assert math.isfinite(Likelihood(sample_run([survey(rows=[*BURSTS, unlikely])]))())


@pytest.mark.parametrize(
    ("values", "message"),
    [({"Ho": 70}, "Did you mean H0"), ({"H0": -1}, "out of range"), ({"H0": math.nan}, "finite")],
)
def test_bad_values_are_refused(like, values, message):
    with pytest.raises(InputError, match=message):
        like(**values)


def test_bad_batches_are_refused(like):
    with pytest.raises(InputError, match="one value for each"):
        like.batch([[1.0, 2.0]])
    with pytest.raises(InputError, match="log_F"):
        like.batch(draws(2) + 10)


@quiet
def test_pickled_and_shared_between_threads(like):
    vectors = draws(24)
    expected = like.batch(vectors)
    assert list(pickle.loads(pickle.dumps(like)).batch(vectors)) == list(expected)
    with ThreadPoolExecutor(4) as pool:
        assert [result[0] for result in pool.map(like.batch, vectors)] == list(expected)


class ScaledHosts:
    parameters = (Parameter("ln_scale", 0.0),)

    def __init__(self, inner):
        self.inner = inner

    def density(self, m, z, ln_scale):
        return np.exp(ln_scale * (1 + z)) * self.inner.density(m, z, f_sfr=1.5)


def test_own_hosts_need_no_normalisation(like):
    own = with_model(hosts=ScaledHosts(like.run.model.hosts))
    assert "ln_scale" in own.used
    assert own(ln_scale=30.0) == pytest.approx(like(), abs=1e-3)


def test_own_models_that_give_nan_are_refused(like):
    class BrokenEnergy:
        parameters = ()

        def ln_density(self, ln_energy):
            return np.where(ln_energy > 100, np.nan, -ln_energy)

        def ln_limits(self):
            return 70.0, math.inf

    with pytest.raises(InputError, match="energy function"):
        with_model(energy=BrokenEnergy())()
    with pytest.raises(InputError, match="host model"), np.errstate(all="ignore"):
        with_model(hosts=ScaledHosts(like.run.model.hosts))(ln_scale=1e4)


@quiet
def test_each_bursts_terms_in_a_batch(like):
    vectors = draws(3)
    for vector, found in zip(vectors, like.batch_terms(vectors), strict=True):
        terms = like.terms(**dict(zip(like.free, vector, strict=True)))
        assert found.tolist() == list(terms["ln_radio"] + np.nan_to_num(terms["ln_optical"]))


def test_a_batch_may_be_empty_or_longer_than_one_call_of_the_kernels(like):
    vectors = np.tile(draws(3), (100, 1))
    assert like.batch(vectors[:0]).shape == (0,)
    assert like.batch(vectors).tolist() == like.batch(vectors[:3]).tolist() * 100


def test_a_batch_warns_once():
    like = Likelihood(replace(sample_run(), priors={"log_Emin": Uniform(30, 41)}))
    with pytest.warns(FastzdmWarning, match="-inf.*secure") as caught:
        assert (like.batch(np.linspace(40.6, 40.7, 50)[:, None]) == -math.inf).all()
    assert len(caught) == 1


class Fragile(Schechter):
    """Counts its calls, and fails for a steep slope."""

    calls = 0

    def ln_density(self, ln_energy, **values):
        self.calls += 1
        if values["gamma"] == -2.5:
            raise ArithmeticError("too steep")
        return super().ln_density(ln_energy, **values) * (math.nan if values["gamma"] == -2 else 1)


def with_fragile_energies():
    run = sample_run()
    return Likelihood(replace(run, priors=PRIORS, model=replace(run.model, energy=Fragile())))


@quiet
@pytest.mark.parametrize(("gamma", "error"), [(-2.5, ArithmeticError), (-2, InputError)])
def test_an_error_in_a_model_is_raised_and_spoils_nothing(gamma, error):
    like, vectors = with_fragile_energies(), draws(4)
    expected = like.batch(vectors).tolist()
    for row in range(len(vectors)):
        bad = vectors.copy()
        bad[row, like.free.index("gamma")] = gamma
        for points in (bad, bad[[row]]):
            with pytest.raises(error):
                like.batch(points)
        assert like.batch(vectors[[row]]).tolist() == [expected[row]]
        assert like.batch(vectors).tolist() == expected


@quiet
def test_a_model_is_called_only_when_its_parameters_move():
    like, vectors = with_fragile_energies(), draws(6)
    for name in ("gamma", "log_Emax"):
        vectors[:, like.free.index(name)] = like.values[name]
    like.batch(vectors), like(H0=65.0)
    assert like.run.model.energy.calls == 1


class OwnMixture:
    """The built-in mixture, by way of the documented methods alone."""

    parameters = ("f_sfr",)

    def __init__(self, inner):
        self.density, self.components = inner.density, inner.components

    def weights(self, f_sfr):
        return [1 - float(f_sfr), float(f_sfr)]


class OwnDensity:
    parameters = ("f_sfr",)

    def __init__(self, inner):
        self.density = inner.density


@quiet
@pytest.mark.parametrize("own", [OwnMixture, OwnDensity])
def test_own_hosts_in_a_batch(like, own):
    model, vectors = replace(like.run.model, hosts=own(like.run.model.hosts)), draws(5)
    theirs = Likelihood(replace(like.run, model=model))
    found = theirs.batch(vectors)
    assert found == pytest.approx(like.batch(vectors), abs=1e-3)
    assert found.tolist() == [theirs.batch(vector)[0] for vector in vectors]


class InPython(Naive):
    """Only the class itself is compiled."""


@quiet
def test_compiled_naive_hosts_are_the_python_ones():
    values = {"k_naive": 1.5, "naive_0": 0.0, "naive_4": 0.2, "naive_9": 3.0, "H0": 64, "w0": -0.6}
    compiled, plain = (with_model(hosts=kind()).terms(**values) for kind in (Naive, InPython))
    assert list(compiled["ln_optical"]) == pytest.approx(
        list(plain["ln_optical"]), abs=1e-4, nan_ok=True
    )


def test_a_tied_parameter_can_only_follow():
    like = Likelihood(replace(sample_run(), ties={"n_sfr": Tie("f_sfr", 2)}))
    assert like(f_sfr=1, n_sfr=2) == like(f_sfr=1) == Likelihood(sample_run())(f_sfr=1, n_sfr=2)
    with pytest.raises(InputError, match="n_sfr: follows f_sfr"):
        like(n_sfr=1)


@quiet
@pytest.mark.parametrize(
    "option",
    ["defaults", "own sight lines", "evolving widths", "repeaters", "list", "seen repeaters"],
)
def test_hosts_and_redshifts_are_the_same_without_the_rates(option):
    build, values = OPTIONS[option]
    run = build()
    # Listed redshifts need R, and a new burst has none.
    if full := all(s.likelihood == "full" for s in run.surveys):
        bare = [replace(s, bursts=replace(s.bursts, z=s.bursts.z * np.nan)) for s in run.surveys]
        run = replace(run, surveys=tuple(bare))
    whole, lean = Likelihood(run), _WithoutRates(run)
    np.testing.assert_equal(vars(lean.redshifts(**values)), vars(whole.redshifts(**values)))
    if run.images:
        np.testing.assert_equal(lean._hosts(values), whole._hosts(values))
    needed = not full or any(s.rule for s in run.surveys)
    assert (lean._pipeline[Rates] in lean._pipeline.present) == needed
