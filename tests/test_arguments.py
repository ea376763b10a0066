"""What the public functions take: runs in any form, quantities, and nothing of a wrong type."""

import inspect
import pickle
import re
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology.units import redshift
from astropy.table import Column, MaskedColumn, QTable

import fastzdm
from docs.site.key_tables import meanings
from fastzdm import InputError
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.runs.model_keys import ModelSettings
from fastzdm.io.surveys.keys import SurveySettings, TelescopeSettings
from fastzdm.parameters import PARAMETERS
from fastzdm.units import UNITS, in_unit

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

DM, HUBBLE = u.pc / u.cm**3, u.km / u.s / u.Mpc
FUNCTIONS = [n for n in fastzdm.__all__ if inspect.isfunction(getattr(fastzdm, n))]
BURSTS = {"frb": ["A", "B"], "DM": [410.0, 660.0], "DMG": [38.0, 45.0], "SNR": [15.0, 12.0]}
GALAXIES = {
    "ra": [150.0002, 149.9994],
    "dec": [2.0001, 2.0],
    "ang_size": [0.9, 0.4],
    "mag": [21.0, 23.5],
}
PLACE = {"ra": 150.0, "dec": 2.0, "a": 1.2, "b": 0.6, "theta": 30}
IMAGE = {"localisations": PLACE, "candidates": GALAXIES, "depth": "desi-legacy", "radius": 12}
QUICK = {"steps": 5, "walkers": 4, "seed": 1}


def run_of(parameters=None, **keys):
    survey = {"file": BURSTS, "telescope": "craco"} | keys
    return {"survey": [survey], "parameters": parameters or {"H0": "free", "gamma": "free"}}


@pytest.fixture(scope="module")
def like():
    return fastzdm.load(run_of())


def test_a_run_is_taken_in_any_form(tmp_path):
    sample = fastzdm.simulate({"parameters": {"gamma": "free"}}, bursts=20, seed=1)
    file = sample.write(tmp_path / "sample")
    like, axes = fastzdm.load(file), {"gamma": [-1.5, -1.0, -0.5]}
    chain, curve = fastzdm.fit(like, **QUICK).chain, fastzdm.scan(like, axes).ln_likelihood
    for form in (file, str(file), file.parent, like.run, like, sample):
        assert fastzdm.load(form)() == pytest.approx(like(), abs=1e-3)
        assert fastzdm.fit(form, **QUICK).chain == pytest.approx(chain, abs=1e-2)
        assert fastzdm.scan(form, axes).ln_likelihood == pytest.approx(curve, abs=1e-3)
    assert fastzdm.maximise(file).values == fastzdm.maximise(like).values
    assert fastzdm.maximise(run_of()).values == fastzdm.maximise(fastzdm.load(run_of())).values
    assert len(fastzdm.host_table(sample)) == len(fastzdm.host_table(like))
    assert fastzdm.check(sample).run is sample.run
    with pytest.raises(InputError, match="overrides: cannot change a run that has been read"):
        fastzdm.load(like.run, overrides={"H0": 60})


def test_a_run_file_resumes_under_the_fits_overrides_and_a_folder_stands_for_a_fit(tmp_path):
    file = fastzdm.simulate({"parameters": {"gamma": "free"}}, bursts=20, seed=1).write(tmp_path)
    like, out = fastzdm.load(file, overrides={"H0": 55}), tmp_path / "fit"
    fastzdm.fit(like, out, checks=False, **QUICK)
    result = fastzdm.fit(file, out, steps=8, resume=True, checks=False)
    assert np.array_equal(result.chain, fastzdm.fit(like, **QUICK | {"steps": 8}).chain)
    expected = fastzdm.host_table(like, result)["p_host"]
    assert np.array_equal(fastzdm.host_table(file, out)["p_host"], expected)


class Stranger:
    pass


# Those that the function's own reader refuses.
OWN_CHECK = {"catalogue", "bright_hosts", "localisations"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_of_a_wrong_type_is_refused_by_name(name, like, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, result = getattr(fastzdm, name), fastzdm.fit(like, **QUICK)
    needed = {
        "like": like, "run": like.run, "fit": result, "result": result, "axes": {"H0": [60, 70]},
        "burst": "A", "image": IMAGE, "scans": {}, "folders": ["a"],
    }  # fmt: skip
    declared = inspect.signature(function).parameters.values()
    named = [p for p in declared if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    least = {p.name: needed.get(p.name, "text") for p in named if p.default is p.empty}
    least |= {"run": "text"} if name == "run_for_fit" else {}
    for one in (p.name for p in named if p.name not in OWN_CHECK):
        with pytest.raises(TypeError, match=f"^{one}: should be .* but is of type Stranger$"):
            function(**least | {one: Stranger()})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda like: fastzdm.fit(like, force="no"), "force: should be True or False, but is 'no'"),
        (lambda like: fastzdm.fit(like, step=3), r"fit\(\): .*'step'. Did you mean steps"),
        (lambda like: fastzdm.fit(QTable(BURSTS)), "like: should be a run file, .* type QTable"),
        (lambda like: fastzdm.scan_and_plot(like, {}, out="a.csv", force="no"), "force: should be"),
        (lambda like: fastzdm.scan(like, "H0"), "axes: should be a dict, but is 'H0'"),
        (lambda like: fastzdm.maximise(like, {"H0": "70"}), r"fixed\['H0'\]: should be a number"),
        (lambda like: fastzdm.compare("a", like), r"fits\[1\]: should be a fit"),
        (lambda like: fastzdm.predict("craco", burst=500), "burst: should be a Burst, but is 500"),
        (lambda like: fastzdm.predict("craco", H0="70"), "H0: '70' is not a finite number"),
        (lambda like: fastzdm.Likelihood("craft"), "takes a Run, not a str. `fastzdm.load`"),
        (lambda like: like.batch([["a", "b"]]), "vectors: should be numbers"),
        (lambda like: fastzdm.Burst("500"), "dm: '500' is not a finite number"),
        (lambda like: fastzdm.Burst(500, position=(1, 2)), "position: should be a SkyCoord"),
        (lambda like: fastzdm.Classic("0.1"), "p_unseen: '0.1' is not a finite number"),
        (lambda like: fastzdm.Parameter("a", 1, prior=3), "a prior: should be a pair of numbers"),
    ],
)
def test_the_message_says_what_was_wanted(like, call, message):
    with pytest.raises(InputError, match=message):
        call(like)


@pytest.mark.parametrize("name", sorted({*FUNCTIONS, "Burst", "Classic", "Parameter"}))
def test_help_tells_of_every_argument(name):
    thing = getattr(fastzdm, name)
    told = set(re.findall(r"`(\w+)", thing.__doc__))
    assert [one for one in inspect.signature(thing).parameters if one not in told] == []


def test_functions_can_be_sent_to_other_processes():
    assert pickle.loads(pickle.dumps(fastzdm.predict)) is fastzdm.predict


def test_plain_numbers_import_neither_astropy_nor_matplotlib():
    code = f"import sys, fastzdm; repr(fastzdm.read_run({run_of()})); print(*sys.modules)"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"astropy", "matplotlib"} & set(said.stdout.split())


def test_parameters_take_quantities(like):
    hubble, expected = 7e4 * u.m / u.s / u.Mpc, pytest.approx(like(H0=70.0), abs=1e-6)
    assert like(H0=hubble) == expected
    assert like.batch([[hubble, like.values["gamma"]]])[0] == expected
    assert like.batch([hubble, like.values["gamma"]])[0] == expected
    assert like(log_Emax=u.Dex(1e34 * u.J)) == pytest.approx(like(log_Emax=41.0), abs=1e-6)
    assert like(sigma_ism=30 * u.percent) == pytest.approx(like(sigma_ism=0.3), abs=1e-6)
    other = fastzdm.load(run_of(), overrides={"dm_halo": 0.05 * u.kpc / u.cm**3})
    other.values["H0"] = hubble
    assert other() == pytest.approx(like(H0=70.0, dm_halo=50.0), abs=1e-6)
    assert other.run.overrides == {"parameters": {"dm_halo": 50.0}}
    for axis in ([6e4, 7e4] * hubble.unit, Column([6e4, 7e4], unit=hubble.unit), [60, hubble]):
        found = fastzdm.scan(like, {"H0": axis}, {"dm_halo": 35 * DM}, profile=False)
        assert found.axes["H0"] == pytest.approx([60, 70])
    one = fastzdm.load(run_of({"H0": "free"}))
    assert one.batch([[7e4], [7e4]] * hubble.unit)[1] == expected


@pytest.mark.parametrize("parameter", PARAMETERS.values(), ids=PARAMETERS)
def test_astropy_knows_each_parameters_unit(parameter):
    text = re.sub("^log10 (.*)", r"dex(\1)", parameter.unit).replace("half-light radii", "")
    text = text.replace("km/s/Mpc", "km / (s Mpc)")
    assert parameter.checked(parameter.default * u.Unit(text)) == parameter.default


def test_a_dict_with_quantities_is_the_same_run_and_can_be_stored(tmp_path):
    def run(telescope, survey, image, model, parameters):
        images = {"localisations": {k: [x] for k, x in PLACE.items()} | {"frb": ["A"]}}
        images |= {"candidates": GALAXIES | {"frb": ["A", "A"]}} | image
        keys = run_of(parameters, telescope={"like": "craco"} | telescope, **survey)
        return keys | {"images": [images], "model": model}

    plain = run(
        {"frequency": 1250, "TRES": 2, "fluence_threshold": 3, "max_dm": 2000},
        {"exposure": 2, "corrections": [{"frb": "B", "column": "DM", "value": 500, "reason": "-"}]},
        {"radius": 15, "depth": {"m50": 24, "width": 0.5, "share": 0.75}, "magnitudes": [14, 26]},
        {"correlation_length": 8},
        {"H0": {"min": 60, "max": 80}, "mu_host": {"mean": 2, "sd": 0.25}, "dm_halo": 50},
    )
    with_units = run(
        {"frequency": 1.25 * u.GHz, "TRES": 2e3 * u.us, "fluence_threshold": 3 * u.mJy * u.s}
        | {"max_dm": 2000 * DM},
        {
            "exposure": 48 * u.hour,
            "corrections": [
                {"frb": "B", "column": "DM", "value": 0.5 * u.kpc / u.cm**3, "reason": "-"}
            ],
        },
        {"radius": 0.25 * u.arcmin, "magnitudes": [14, 26] * u.mag}
        | {"depth": {"m50": 24 * u.ABmag, "width": 0.5 * u.mag, "share": 75 * u.percent}},
        {"correlation_length": 8000 * u.kpc},
        {"H0": {"min": 60 * HUBBLE, "max": 80 * HUBBLE}, "dm_halo": 50 * DM}
        | {"mu_host": {"mean": u.Dex(100 * DM), "sd": 0.25 * u.dex}},
    )
    like, same = fastzdm.load(plain), fastzdm.load(with_units)
    assert same() == pytest.approx(like(), abs=1e-6)
    assert same.priors == like.priors
    assert same.run.surveys[0].exposure == 2
    result = fastzdm.fit(with_units, tmp_path, checks=False, max_time=1 * u.hour, **QUICK)
    assert "Quantity" not in str(result.settings)
    assert with_units["model"]["correlation_length"].unit == u.kpc


def test_every_key_with_a_unit_has_it_declared():
    units = r"\b(MHz|ms|[Aa]rcsec|km/s|Mpc|[Dd]ays|degrees|In m|highest DM searched[.,] w)\b"
    for keys in (TelescopeSettings, SurveySettings, ImagesSpec, ModelSettings):
        for key, meaning in meanings(keys).items():
            is_number = "float" in str(keys.model_fields[key].annotation)
            assert key in UNITS or not (is_number and re.search(units, meaning)), key


def test_one_burst_takes_quantities_and_sky_coordinates():
    plain = fastzdm.burst_hosts(fastzdm.Burst(500, 35, 14, 2), IMAGE, "craco", dm_halo=50)
    position = SkyCoord(150, 2, unit="deg").galactic
    galaxies = QTable({"ang_size": [900, 400] * u.mas, "mag": [21.0, 23.5] * u.ABmag})
    galaxies["position"] = SkyCoord(GALAXIES["ra"], GALAXIES["dec"], unit="deg").galactic
    place = {"position": position, "a": 0.02 * u.arcmin, "b": 600 * u.mas}
    image = {"localisations": place | {"theta": np.pi / 6 * u.rad}, "candidates": galaxies}
    burst = fastzdm.Burst(0.5 * u.kpc / u.cm**3, 35 * DM, 14, 0.002 * u.s, position=position)
    assert (burst.dm, burst.width, burst.ra, burst.dec) == pytest.approx((500, 2, 150, 2))
    image = IMAGE | image | {"radius": 0.2 * u.arcmin}
    answer = fastzdm.burst_hosts(burst, image, "craco", dm_halo=50 * DM)
    assert list(answer.table["p_host"]) == pytest.approx(list(plain.table["p_host"]), rel=1e-4)
    assert fastzdm.Burst(500, ra=10 * u.hourangle, dec=2 * u.deg).ra == pytest.approx(150)
    assert fastzdm.Classic(radius=1 * u.arcmin).radius == 60


@pytest.mark.parametrize(
    "widths",
    [[0.002, 0.004] * u.s, [2 * u.ms, 0.004 * u.s], Column([2000, 4000], unit="us")],
    ids=["array", "list", "column"],
)
def test_a_tables_columns_take_quantities(widths):
    columns = {"WIDTH": widths, "DM": [0.41 * u.kpc / u.cm**3, 660 * DM]}
    bursts = fastzdm.read_run(run_of(file=BURSTS | columns)).surveys[0].bursts
    assert [*bursts.width, *bursts.dm] == pytest.approx([2, 4, 410, 660])


def test_a_table_takes_a_list_of_positions_and_astropys_redshifts():
    places = [SkyCoord(10, 30, unit="deg"), SkyCoord(20, 40, unit="deg").galactic]
    columns = {"place": places, "Z": [0.3, 0.5] * redshift}
    bursts = fastzdm.read_run(run_of(file=BURSTS | columns)).surveys[0].bursts
    assert [*bursts.ra, *bursts.dec, *bursts.z] == pytest.approx([10, 20, 30, 40, 0.3, 0.5])


def test_simulations_and_predictions_take_quantities():
    plain = fastzdm.simulate(exposure=30, error=(3, 1.5), box=30, values={"H0": 70}, seed=1)
    same = fastzdm.simulate(
        exposure=720 * u.hour, error=[0.05, 0.025] * u.arcmin, box=0.5 * u.arcmin,
        values={"H0": 70 * HUBBLE}, seed=1,
    )  # fmt: skip
    assert np.array_equal(same.truth["z"], plain.truth["z"])
    assert same.run.images[0].localisations == plain.run.images[0].localisations

    expected, grid = fastzdm.predict("craco"), np.array([100.0, 200, 300])
    in_kpc = grid / 1000 * u.kpc / u.cm**3
    assert expected.dm_eg.on_grid(in_kpc).x == pytest.approx(grid)
    assert expected.forecast.on_grid(dm=in_kpc).dm == pytest.approx(grid)
    assert expected.z.quantile(50 * u.percent) == expected.z.quantile(0.5)
    depth = {"m50": 24 * u.mag, "width": 0.55 * u.mag}
    assert expected.p_unseen(depth) == expected.p_unseen("desi-legacy")


def test_a_users_own_parameter_has_its_unit():
    class Hosts:
        parameters = (fastzdm.Parameter("reach", 2 * u.Gpc, prior=[1, 3] * u.Gpc, unit=u.Mpc),)

        def density(self, m, z, reach):
            return np.exp(-0.5 * (m - 20 - reach / 1000) ** 2) + 0 * z

    assert (Hosts.parameters[0].default, Hosts.parameters[0].prior) == (2000, (1000, 3000))
    found = fastzdm.predict("craco", z=0.5, hosts=Hosts(), reach=3 * u.Gpc)
    assert found.magnitude.mean == pytest.approx(23, abs=0.01)
    run = run_of({"reach": {"min": 1 * u.Gpc, "max": 2 * u.Gpc}}) | {"model": {"hosts": Hosts()}}
    assert fastzdm.read_run(run).priors["reach"].high == 2000
    sample = fastzdm.simulate(hosts=Hosts(), values={"reach": 1 * u.Gpc}, bursts=50, seed=1)
    assert np.mean(sample.truth["mag"]) == pytest.approx(21, abs=0.5)


IN_METRES = {"B": [0.5, 1.0] * u.m, "days": [3.0, 1.0]}
IN_FLUX = GALAXIES | {"mag": [21, 23] * u.uJy}
DRIFTING = {"like": "craco", "beam": {"B": [0.5, 1.0], "days": [3.0, 1.0]}, "drift_scan": True}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda like: like(H0=70 * u.km / u.s), "H0: has the unit km / s, which cannot be conv"),
        (lambda like: like(H0=70 * u.one), "H0: is a dimensionless quantity"),
        (lambda like: like(gamma=-1 * u.erg), "gamma: has the unit erg, but takes a plain number"),
        (lambda like: like(log_F=u.Dex(-0.5)), "log_F: has the unit dex"),
        (lambda like: like(mu_width=0.3 * u.ms), "mu_width: has the unit ms, but is a logarithm"),
        (lambda like: like(theta0=1 * u.arcsec), "theta0: .* plain number of half-light radii"),
        (lambda like: like.batch([[70, -1]] * HUBBLE), "gamma: has the unit"),
        (lambda like: like.batch([[70, -1] * HUBBLE]), "gamma: has the unit"),
        (lambda like: fastzdm.scan(like, {"H0": [60, 70] * u.s}), "H0: has the unit s"),
        (lambda like: fastzdm.scan(like, {"Ho": [60, 70] * HUBBLE}), "Did you mean H0"),
        (lambda like: fastzdm.fit(like, steps=5 * u.s), "steps: has the unit s"),
        (lambda like: fastzdm.predict("craco", z=1 * u.Gpc), "z: has the unit Gpc"),
        (lambda like: fastzdm.predict("craco").table(z=[1, 2] * u.m), "z: has the unit m"),
        (lambda like: fastzdm.Burst(500 * u.pc), "dm: has the unit pc, which cannot be conv"),
        (lambda like: fastzdm.Parameter("a", 1 * u.m), "a default: has the unit m"),
        (lambda like: fastzdm.simulate(error=1 * u.kpc), "error: has the unit kpc"),
        (lambda like: fastzdm.simulate(exposure=1 * u.sr), "exposure: .* should be a time"),
        (
            lambda like: fastzdm.load(run_of(telescope=DRIFTING, exposure=3 * u.day)),
            "exposure: .* should be a solid angle",
        ),
        (
            lambda like: fastzdm.load(run_of(telescope={"like": "craco", "frequency": 21 * u.cm})),
            "survey telescope frequency: has the unit cm",
        ),
        (lambda like: fastzdm.load(run_of(count=2 * u.m)), "survey count: has the unit m"),
        (lambda like: fastzdm.load(run_of(where={"DM": {"min": 9 * DM}})), "where: takes no units"),
        (lambda like: fastzdm.load(run_of(file=BURSTS | {"DM": [1, 2] * u.m})), "DM"),
        (lambda like: fastzdm.load(run_of(file=BURSTS | {"SNR": [15, 12] * u.m})), "SNR"),
        (lambda like: fastzdm.load(run_of(file=BURSTS | {"DM": [1 * DM, 2]})), "DM: its values"),
        (lambda like: fastzdm.classic_hosts(IMAGE | {"candidates": IN_FLUX}), "mag: .* unit 'uJy'"),
        (lambda like: fastzdm.load(run_of(telescope=DRIFTING | {"beam": IN_METRES})), "B: .* 'm'"),
        (lambda like: in_unit(MaskedColumn([1, 2], mask=[0, 1], unit="m"), "m", "x"), "masked"),
    ],
)
def test_a_wrong_unit_is_refused_by_name(like, call, message):
    with pytest.raises(InputError, match=message):
        call(like)
