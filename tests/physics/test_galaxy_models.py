import pickle

import numpy as np
import pytest
from astropy.table import Table

from fastzdm import InputError
from fastzdm.io.files.public_data import locate
from fastzdm.io.runs.model_keys import MARNOCH, field_redshift_model, galfrb_table, host_model
from fastzdm.physics.cosmology import Cosmology, distance_modulus, volume_element
from fastzdm.physics.optical import galaxy_formulas
from fastzdm.physics.optical.galaxies import field_density
from fastzdm.physics.optical.galaxy_formulas import bent_power_law, evolved
from fastzdm.physics.optical.hosts import MagnitudeTable
from fastzdm.physics.optical.sky import ARCSEC

M = np.linspace(5, 40, 701)
Z = np.geomspace(0.01, 5, 40)
public = pytest.mark.public_data


def cumulative(density, axis=0):
    return np.cumsum(density, axis) / density.sum(axis, keepdims=True)


def test_rows_of_a_table_are_shifted_then_weighted_in_ln_z():
    z, mag = np.array([0.1, 0.4]), np.arange(10.0, 31)
    rows = np.array([mag == 18, 2.0 * (mag == 25)])
    table = MagnitudeTable(z, mag, rows)

    def shift(to, row):
        return distance_modulus(to, 70) - distance_modulus(z[row], 70)

    assert table(18.25 + shift(0.2, 0), 0.2) == pytest.approx(0.5 * 0.75)
    assert table(25 + shift(0.2, 1), 0.2) == pytest.approx(0.5 * 2)
    assert table(18 + shift(0.01, 0), 0.01) == pytest.approx(1)
    assert table(25 + shift(3, 1), 3.0) == pytest.approx(2)
    assert table(np.array([9.0, 31]), 0.1).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("loudas25-fit", {"f_sfr": 1.8}),
        ("marnoch23-fit", {}),
        pytest.param("loudas25", {"f_sfr": 1.8}, marks=public),
        pytest.param("marnoch23", {}, marks=public),
    ],
)
def test_components_pairs_and_pickles_give_the_same_density(name, values):
    model = pickle.loads(pickle.dumps(host_model(name)))
    parts, density = model.components(M[:, None], Z), model.density(M[:, None], Z, **values)
    assert np.trapezoid(parts, M, axis=1) == pytest.approx(1, abs=0.002)
    mixed = np.maximum(np.tensordot(model.weights(**values), parts, 1), 0)
    np.testing.assert_allclose(mixed, density, atol=1e-12)
    m, z = np.meshgrid(M, Z, indexing="ij")
    np.testing.assert_allclose(model.density(m.ravel(), z.ravel(), **values), density.ravel())


def test_naive_hosts_are_linear_between_their_nodes():
    heights = {f"naive_{node}": node + 1.0 for node in range(10)}
    absolute = np.array([-25.01, -24.99999, -20, -15.00001, -14.99])
    universe = {"H0": 60, "Omega_m": 0.4, "w0": -0.8, "wa": 0.3}
    m = absolute + Cosmology(**universe).distance_modulus(0.5) + 2.5 * 2 * np.log10(1.5)
    density = host_model("naive").density(m, 0.5, k_naive=2, **universe, **heights)
    assert density == pytest.approx([0, 1, 5.5, 10, 0], abs=1e-4)


@public
def test_loudas25_passes_through_its_rows():
    mass = galfrb_table("mass")
    assert mass.z[[0, 29, -1]] == pytest.approx([0.01, 0.3, 2])
    assert host_model("loudas25").density(mass.mag, 0.3, 0) == pytest.approx(mass.density[29])


@public
def test_marnoch23_has_the_moments_of_the_known_hosts():
    row = Table.read(locate(MARNOCH))[150]
    hosts = [row[name] for name in row.colnames if name.startswith("FRB")]
    density = host_model("marnoch23").density(M, row["z"])
    mean = np.average(M, weights=density)
    sd = np.average((M - mean) ** 2, weights=density) ** 0.5
    assert (mean, sd) == pytest.approx((np.mean(hosts), np.std(hosts, ddof=1)))


@public
def test_the_papers_field_redshift_for_frb_20190611b():
    assert field_redshift_model("galfrb").density(0.378, 23.03) == pytest.approx(0.316, abs=0.001)


@public
@pytest.mark.parametrize(
    ("name", "values", "worst"),
    [*(("loudas25", {"f_sfr": f}, 0.035) for f in (0, 1, 1.5, 2)), ("marnoch23", {}, 0.011)],
)
def test_the_host_formulas_are_as_close_as_documented(name, values, worst):
    table, formula = (host_model(name + n).density(M[:, None], Z, **values) for n in ("", "-fit"))
    assert np.abs(cumulative(table) - cumulative(formula)).max() < worst


@public
def test_the_field_formula_is_as_close_as_documented():
    z, m = np.linspace(0.01, 2, 200)[:, None], np.linspace(14, 28, 141)
    table, formula = (field_redshift_model(n).density(z, m) for n in ("galfrb", "galfrb-fit"))
    gap = np.abs(cumulative(table) - cumulative(formula)).max(axis=0)
    assert np.median(gap) < 0.008
    assert gap.max() < 0.12


@pytest.mark.parametrize("name", ["galfrb-fit", "evolving", pytest.param("galfrb", marks=public)])
def test_field_redshifts_are_normalised_floored_and_held(name):
    model = pickle.loads(pickle.dumps(field_redshift_model(name)))
    z, m = np.linspace(0, model.z_max, 1001), np.arange(16.0, 29)
    assert np.trapezoid(model.density(z[:, None], m), z, axis=0) == pytest.approx(1, abs=0.02)
    assert model.density(z[:, None], M).min() == 0.001
    assert model.density(9.0, m) == pytest.approx(model.density(model.z_max, m))


def test_the_evolving_field_reaches_z_5_and_reproduces_the_counts():
    rows, per_mpc3 = evolved(bent_power_law(galaxy_formulas.UNWEIGHTED), galaxy_formulas.EVOLUTION)
    m = np.linspace(14, 28, 57)
    per_z = rows(m[:, None], rows.z) * per_mpc3 * volume_element(rows.z, 70.63) * ARCSEC**2
    assert np.trapezoid(per_z, rows.z) / field_density(m, "path") == pytest.approx(1, abs=0.11)
    model = field_redshift_model("evolving")
    assert model.z_max == 5
    at_25 = per_z[44] / np.trapezoid(per_z[44], rows.z)
    assert model.density(rows.z, 25.0) == pytest.approx(at_25, abs=0.005)


def test_unknown_models():
    with pytest.raises(InputError, match="Did you mean loudas25"):
        host_model("loudas")
    with pytest.raises(InputError, match="Did you mean evolving"):
        field_redshift_model("evolve")
