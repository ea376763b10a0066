"""A likelihood follows its values and the user's models when they change."""

import copy
import json
import pickle
import threading
from dataclasses import replace

import numpy as np
import pytest

import fastzdm
from fastzdm import InputError, Likelihood
from fastzdm.datatypes.run import Tie, Uniform
from tests.reference.samples import sample_run

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

BURSTS = {
    "frb": list("ABCDEF"),
    "DM": [462, 690, 290, 1000, 410, 800],
    "DMG": [40] * 6,
    "SNR": [21, 12, 40, 11, 15, 13],
    "Z": [0.3, 0.5, 0.1, 0.8, 0.2, 0.6],
}


def loaded(**parameters):
    survey = {"file": BURSTS, "telescope": "craco"}
    return fastzdm.load({"survey": [survey], "parameters": {"mu_host": "free", **parameters}})


def by_operator(like):
    like.values |= {"H0": 55}


@pytest.mark.parametrize(
    "change",
    [
        lambda like: like.values.__setitem__("H0", 55),
        lambda like: like.values.update(H0=55),
        lambda like: setattr(like, "values", like.values | {"H0": 55}),
        lambda like: setattr(like, "values", {"H0": 55}),
        by_operator,
    ],
)
def test_every_copy_has_the_changed_value(change):
    like, expected = loaded(), loaded(H0=55)()
    assert like() != expected
    change(like)
    copies = like, pickle.loads(pickle.dumps(like)), copy.deepcopy(like), Likelihood(like.run)
    assert [each() for each in copies] == [expected] * 4
    assert like.refined().values["H0"] == like.run.settings["parameters"]["H0"] == 55
    assert json.loads(json.dumps(like.values)) == pickle.loads(pickle.dumps(like.values))


def test_every_function_takes_a_changed_value_as_if_the_run_stated_it():
    like, stated = loaded(), loaded(H0=55)
    like.values["H0"] = 55
    uses = (
        lambda like: fastzdm.maximise(like).ln_likelihood,
        lambda like: fastzdm.scan(like, {"mu_host": [1.5, 2, 2.5]}).ln_likelihood.tolist(),
        lambda like: fastzdm.simulate(like.run, bursts=5, images=False, seed=1).run.values,
        lambda like: fastzdm.predict(run=like.run, z=0.5).dm_eg.mean,
    )
    for use in uses:
        assert use(like) == use(stated)
    fits = [fastzdm.fit(each, steps=5, walkers=8, seed=1) for each in (like, stated)]
    assert np.array_equal(fits[0].ln_posterior, fits[1].ln_posterior)
    assert fits[0].settings["parameters"]["H0"] == 55


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"gamma": -1, "HO": 55}, "unknown parameter 'HO'"),
        ({"H0": "55"}, "not a finite number"),
        ({"H0": np.nan}, "not a finite number"),
        ({"H0": 5}, "out of range"),
        ({"mu_host_rep": 1.0}, "follows mu_host"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(values, message):
    like = loaded(mu_host_rep={"equals": "mu_host"})
    before = dict(like.values), like.run
    with pytest.raises(InputError, match=message):
        like.values.update(values)
    with pytest.raises(InputError, match=message):
        like.values = values
    with pytest.raises(InputError, match="needs a value"):
        del like.values["H0"]
    assert (like.values, like.run) == before


def test_ties_and_zdm_names_follow_and_saved_values_can_be_put_back():
    like = loaded(sigma_host={"equals": "H0", "scale": 0.01})
    saved, before = like.values, like()
    like.values = saved | {"H0": 55}
    like.values["lmean"] = 2.5
    assert like.values["sigma_host"] == pytest.approx(0.55) and like.values["mu_host"] == 2.5
    assert like.free == ("mu_host",) and like.run.values == like.values
    like.values = saved
    assert like() == before


SHIFT = 0.0


class Adjustable:
    """Each way of holding a number enters `amount`."""

    parameters = ()
    of_class = 0.0

    def __init__(self):
        self.plain, self.table, self.nested = 0.0, np.zeros(5000), {"deep": [0.0]}
        self.function, self.lock, self.calls = lambda: 0.0, threading.Lock(), 0

    @property
    def amount(self):
        self.calls += 1
        held = self.plain, self.of_class, self.table[7], self.nested["deep"][0], self.function()
        return 1 + SHIFT + sum(held)


class Energy(Adjustable):
    def ln_density(self, ln_energy):
        return -self.amount * (ln_energy - 90)

    def ln_limits(self):
        return 70.0, 98.0


class Hosts(Adjustable):
    def density(self, m, z):
        return np.exp(-0.5 * ((m - 22 - 5 * np.log10(z)) / self.amount / 2) ** 2)


class MixedHosts(Hosts):
    def components(self, m, z):
        return self.density(m, z)[None]

    def weights(self):
        return np.ones(1)


class Field(Adjustable):
    z_max = 5.0

    def density(self, z, m):
        return self.amount * np.exp(-self.amount * z + 0 * m) / -np.expm1(-5 * self.amount)


class Cosmic(Adjustable):
    def density(self, dm, z, mean_dm):
        width = 0.3 * self.amount
        return np.exp(-0.5 * (np.log(dm / mean_dm) / width) ** 2) / (dm * width * 2.5066283)


def with_own(key, own):
    run = sample_run()
    return Likelihood(replace(run, model=replace(run.model, **{key: own})))


@pytest.mark.parametrize(
    ("key", "kind"),
    [
        ("energy", Energy),
        ("hosts", Hosts),
        ("hosts", MixedHosts),
        ("field_redshifts", Field),
        ("cosmic_dm", Cosmic),
    ],
)
def test_a_changed_model_gives_no_stale_answer(key, kind):
    like = with_own(key, own := kind())
    before, calls = like(), own.calls
    assert like() == before and own.calls == calls
    own.plain = 0.3
    assert like() == with_own(key, own)() != before


def test_a_change_is_seen_wherever_the_model_keeps_it(monkeypatch):
    like = with_own("energy", own := Energy())
    changes = (
        lambda: own.table.__setitem__(7, 0.1),
        lambda: own.nested["deep"].__setitem__(0, 0.1),
        lambda: setattr(own, "function", lambda: 0.1),
        lambda: monkeypatch.setattr(Adjustable, "of_class", 0.1),
        lambda: monkeypatch.setitem(globals(), "SHIFT", 0.1),
    )
    for count, change in enumerate(changes, 1):
        like(), change()
        expected = Energy()
        expected.plain = 1 + 0.1 * count - expected.amount
        assert like() == pytest.approx(with_own("energy", expected)(), abs=1e-3)


def widths_run(given=False, by_default=False, **run):
    base = sample_run(None, [])
    keys = {"given_widths": given, "given_widths_by_default": by_default}
    surveys = tuple(replace(survey, **keys) for survey in base.surveys)
    return replace(base, surveys=surveys, **({"priors": {"gamma": Uniform(-2, 0)}} | run))


@pytest.mark.parametrize("by_default", [False, True])
@pytest.mark.parametrize("name", ["mu_width", "sigma_scatter"])
def test_naming_a_width_parameter_measures_it_as_freeing_it_does(name, by_default):
    like, x = Likelihood(widths_run(by_default, by_default)), 0.6
    priors = like.priors | {name: Uniform(0.2, 1)}
    freed, before = Likelihood(widths_run(priors=priors)), like()
    expected = freed(**{name: x})
    assert like(**{name: x}) == expected
    assert Likelihood(replace(like.run, priors=priors))(**{name: x}) == expected
    assert like.terms(**{name: x})["ln_radio"].sum() == pytest.approx(expected, abs=1e-3)
    assert fastzdm.scan(like, {name: [x, 1]}, profile=False).ln_likelihood[0] == expected
    held = fastzdm.scan(like, {"gamma": [like.values["gamma"], 0]}, {name: x})
    assert held.ln_likelihood[0] == expected
    assert fastzdm.maximise(like, {name: x}) == fastzdm.maximise(freed, {name: x})
    assert like() == before != freed()


@pytest.mark.parametrize("by_default", [False, True])
def test_a_whole_set_of_values_has_the_widths_term_and_no_jump_at_the_held_one(by_default):
    like = Likelihood(widths_run(by_default, by_default))
    held = like.values["mu_width"]
    trials = held + np.array([-0.3, 0, 1e-6, 0.3])
    whole = np.array([like(**like.values | {"mu_width": x}) for x in trials])
    named = np.array([like(mu_width=x) for x in trials])
    assert whole[1] == like() and np.ptp(named) > 0.5
    assert whole - whole[1] == pytest.approx(named - named[1], abs=1e-3)
    terms = like.terms(**like.values | {"mu_width": trials[-1]})
    assert terms["ln_radio"].sum() == pytest.approx(whole[-1], abs=1e-3)


def test_a_parameter_that_a_width_follows_measures_it_too():
    like = Likelihood(widths_run(ties={"mu_width": Tie("n_host")}))
    freed = Likelihood(widths_run(priors={"mu_width": Uniform(-1, 1)}))
    assert like(n_host=0.3) == freed(n_host=0.3, mu_width=0.3)


def test_widths_that_the_user_gave_stay_given():
    like = Likelihood(widths_run(given=True))
    assert like(mu_width=like.values["mu_width"]) == pytest.approx(like(), abs=1e-3)
