"""Fit the built-in galaxy formulas to the public tables, and measure their errors.

python bench/built_in/fit_galaxy_formulas.py            # the errors of the stored coefficients
python bench/built_in/fit_galaxy_formulas.py --refit    # find them anew, in galaxy_formulas.py
"""

import argparse
import importlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.polynomial.chebyshev import chebfit
from scipy.optimize import least_squares

from fastzdm.physics.optical import galaxy_formulas as formulas
from fastzdm.physics.optical.galaxies import field_density
from fastzdm.physics.optical.hosts import galaxies_per_steradian, modulus
from fastzdm.physics.optical.sky import ARCSEC

STORED = Path(formulas.__file__)
# Slopes, knees and ln widths to start from, read off the tables.
STARTS = {
    "mass": [2.5, -1.0, -0.45, -7, -24, -21.5, -13, -0.5, 0, -1.5],
    "sfr": [2.2, 0.0, -0.45, -7, -24.5, -22, -13, -0.7, -0.5, -1.5],
    "unweighted": [2.2, 0.25, 0.42, -6, -24.3, -20, -13.3, -0.7, 0, -1.3],
}
TERMS = 4
COUNTED = (14, 28)


def fit_population(table, start):
    """Least squares in the cube root of P, so that the tails count beside the peak."""
    rows = np.arange(0, len(table.z), 3)
    wanted = np.cbrt(table.density[rows])
    guess = np.zeros((len(start), TERMS))
    guess[:, 0], guess[4:7, 1] = start, -1.0

    def residuals(flat):
        fitted = formulas.bent_power_law(flat.reshape(guess.shape), table.z[rows], table.mag)
        # The weak pull toward the start settles what the tables leave open.
        return np.append(np.cbrt(fitted.density + 1e-9) - wanted, 0.02 * (flat - guess.ravel()))

    return least_squares(residuals, guess.ravel(), ftol=1e-5).x.reshape(guess.shape)


def fit_marnoch(table):
    x = formulas.series_variable(table.z, table.z[-1])
    values = np.column_stack([table.mean - modulus(table.z), table.sd])
    return chebfit(x, values, 11, w=1 / (1 + table.z)).T


def count_ratio(rows, per_mpc3):
    """The counts that a comoving density predicts, over Driver's, at the counted magnitudes."""
    counts = galaxies_per_steradian(rows, per_mpc3).sum(axis=0) * (rows.z[1] - rows.z[0])
    counted = (rows.mag >= COUNTED[0]) & (rows.mag <= COUNTED[1])
    return rows.mag[counted], counts[counted] * ARCSEC**2 / field_density(rows.mag[counted], "path")


def fit_evolution(galaxies):
    def residuals(coefficients):
        return np.log(count_ratio(*formulas.evolved(galaxies, coefficients))[1])

    return least_squares(residuals, np.array([-3.0, 4, 5])).x


def refit():
    from fastzdm.io.runs.model_keys import galfrb_table, marnoch_table

    found = {
        name.upper(): fit_population(galfrb_table(name), start) for name, start in STARTS.items()
    }
    found["MARNOCH"] = fit_marnoch(marnoch_table())
    found["EVOLUTION"] = fit_evolution(formulas.bent_power_law(found["UNWEIGHTED"]))
    lines = []
    for name, values in found.items():
        if values.ndim == 1:
            lines.append(f"{name} = {tuple(values.round(3).tolist())}")
        else:
            rows = (f"    {tuple(row)}," for row in values.round(3).tolist())
            lines += [f"{name} = (", *rows, ")"]
    stored = r"(?ms)^MASS = .*^EVOLUTION = .*?$"
    STORED.write_text(re.sub(stored, "\n".join(lines), STORED.read_text()))
    importlib.reload(formulas)


def report(name, exact, fitted, axis):
    """`gap` is each distribution's largest error in cumulative probability."""
    exact, fitted = (p / p.sum(axis, keepdims=True) for p in (exact, fitted))
    gap = np.abs(np.cumsum(exact - fitted, axis)).max(axis)
    bulk = exact > 0.1 * exact.max(axis, keepdims=True)
    error = np.abs(fitted[bulk] / exact[bulk] - 1)
    print(
        f"{name:26} cumulative: median {np.median(gap):.3f}, worst {gap.max():.3f};  "
        f"density above a tenth of its peak: median {np.median(error):.1%}, "
        f"95% within {np.quantile(error, 0.95):.1%}"
    )


def measure():
    from fastzdm.io.runs.model_keys import field_redshift_model, galfrb_table, host_model

    m, z = np.linspace(5, 40, 701)[:, None], np.geomspace(0.01, 5, 200)
    for name, values in [*(("loudas25", {"f_sfr": f}) for f in (0, 1, 1.5, 2)), ("marnoch23", {})]:
        both = (host_model(name + kind).density(m, z, **values) for kind in ("", "-fit"))
        report(f"{name}-fit {' '.join(f'{k}={v}' for k, v in values.items())}", *both, 0)
    m, z = np.linspace(14, 28, 141)[:, None], np.linspace(0.01, 2, 200)
    both = (field_redshift_model(name).density(z, m) for name in ("galfrb", "galfrb-fit"))
    report("galfrb-fit", *both, 1)

    galaxies = formulas.bent_power_law(formulas.UNWEIGHTED)
    mag, evolving = count_ratio(*formulas.evolved(galaxies, formulas.EVOLUTION))
    coarse, constant = count_ratio(galfrb_table("unweighted"), 1.0)
    print(f"evolving, counts over Driver's: {evolving.min():.3f} to {evolving.max():.3f}")
    z = np.linspace(0.01, 5, 500)
    print(" m  constant (1 at m = 19)  evolving   median z: galfrb  evolving   P(z > 2)")
    for at in range(15, 29, 2):
        below = [
            np.cumsum(model.density(z, at) * (z <= model.z_max))
            for model in map(field_redshift_model, ("galfrb", "evolving"))
        ]
        old, new = (np.interp(0.5, each / each[-1], z) for each in below)
        relative = np.interp(at, coarse, constant) / np.interp(19, coarse, constant)
        print(
            f"{at} {relative:12.2f} {np.interp(at, mag, evolving):19.3f} {old:18.2f} {new:9.2f} "
            f"{1 - np.interp(2, z, below[1] / below[1][-1]):10.2f}"
        )


def craft_posteriors():
    """What each stand-in does to the real data, at the default parameters."""
    import fastzdm
    from fastzdm.io.runs.model_keys import field_redshift_model, host_model
    from fastzdm.likelihood.joint import Likelihood

    run = fastzdm.load("craft-ics").run

    def evaluate(hosts, field):
        chosen = {"hosts": host_model(hosts), "field_redshifts": field_redshift_model(field)}
        like = Likelihood(replace(run, model=replace(run.model, **chosen)))
        return like(), like.candidates(), like.terms()["frb"]

    for hosts, other, field in [
        ("loudas25", "loudas25-fit", "galfrb"),
        ("marnoch23", "marnoch23-fit", "galfrb"),
        ("loudas25", "loudas25", "galfrb-fit"),
        ("loudas25", "loudas25", "evolving"),
    ]:
        (before, old, names), (after, new, _) = evaluate(hosts, "galfrb"), evaluate(other, field)
        moved = np.abs(new["p_host"] - old["p_host"])
        bursts = len(np.unique(old["burst"][moved > 0.01]))
        print(
            f"{other} with {field}: ln L {after - before:+.2f}, {bursts} bursts move by over 0.01"
        )
        for i in np.argsort(-moved)[:5]:
            print(f"    {names[old['burst'][i]]} {old['p_host'][i]:.4f} -> {new['p_host'][i]:.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--refit", action="store_true")
    if parser.parse_args().refit:
        refit()
    else:
        measure()
        craft_posteriors()
