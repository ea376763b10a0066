"""Fit the evolving luminosity function to galaxy counts and redshift surveys, and check it.

python -m bench.built_in.fit_luminosity_function            # the stored coefficients' errors
python -m bench.built_in.fit_luminosity_function --refit    # find them anew, and print them

`--counts path` does the same for PATH's curve of counts. No burst or host enters the fit.

Redshifts are SDSS's to r = 17.5, the mean of zCOSMOS's and VVDS's from 19.5 to 22.5, and VVDS's
beyond. Bins at half magnitudes are kept out of the fit, as a test. Both deep surveys miss some
galaxies beyond z = 1.4, so the fit is pulled toward an assumed share beyond z = 2.
"""

import argparse

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares

from fastzdm.io.runs.model_keys import field_redshift_model
from fastzdm.physics.optical.galaxies import field_density
from fastzdm.physics.optical.galaxy_luminosities import FITTED, LuminosityField, LuminosityFunction

LEVELS = (0.16, 0.5, 0.84)
# Those points of the redshifts of galaxies within 0.25 of each r magnitude. SDSS is the sample in
# M. Carrasco Kind's MLZ. The others are the reliable redshifts of zCOSMOS-bright (Lilly et al.) and
# VVDS-Deep (Le Fevre et al.), as in dirac-institute/photoz_template_learning at e422029.
SURVEYS = {
    "SDSS": {
        14.5: (0.025, 0.037, 0.061), 15: (0.029, 0.048, 0.068), 15.5: (0.035, 0.060, 0.081),
        16: (0.039, 0.071, 0.103), 16.5: (0.050, 0.084, 0.126), 17: (0.063, 0.102, 0.149),
        17.5: (0.071, 0.115, 0.167),
    },
    "zCOSMOS": {
        19.5: (0.123, 0.215, 0.265), 20: (0.125, 0.226, 0.349), 20.5: (0.187, 0.311, 0.378),
        21: (0.214, 0.345, 0.440), 21.5: (0.230, 0.372, 0.531), 22: (0.265, 0.438, 0.670),
        22.5: (0.324, 0.538, 0.739),
    },
    "VVDS": {
        19.5: (0.209, 0.312, 0.427), 20: (0.188, 0.310, 0.519), 20.5: (0.192, 0.328, 0.533),
        21: (0.240, 0.400, 0.612), 21.5: (0.267, 0.499, 0.686), 22: (0.307, 0.557, 0.737),
        22.5: (0.317, 0.613, 0.880), 23: (0.417, 0.700, 0.961), 23.5: (0.447, 0.767, 1.055),
        24: (0.559, 0.840, 1.114),
    },
}  # fmt: skip
MAG = np.array(sorted({m for survey in SURVEYS.values() for m in survey}))
OBSERVED = np.array([np.mean([s[m] for s in SURVEYS.values() if m in s], axis=0) for m in MAG])
# The half magnitudes are kept back, as a check.
IS_FITTED = MAG % 1 == 0
COUNTED = np.linspace(14, 28, 29)
# The table's curve is steeper at its bright end, and needs more weight to be met within 10% there.
COUNTS_ERROR = {"driver-table": 0.02, "path": 0.04}
# Assumed shares beyond z = 2. These surveys select in I and miss galaxies there, so cannot say.
TAIL = {24: 0.03, 26: 0.15, 28: 0.3}

# The data leave much open, so each coefficient is pulled toward a local luminosity function that
# does not evolve. A zero width holds it there.
START = np.array([
    [[-5.5, 0, 0], [-21.3, 0, 0], [-0.6, 0, 0]],
    [[-6.5, 0, 0], [-21.0, 0, 0], [-1.4, 0, 0]],
])  # fmt: skip
WIDTH = np.array(2 * [[[1, 2, 1], [0.5, 2, 1], [0.2, 0.2, 0]]])
_Z = np.geomspace(1e-3, 5, 500)


def redshifts_below(field, mag):
    """P_F's cumulative distribution on _Z, a row for each magnitude."""
    return cumulative_trapezoid(field.density(_Z, np.array(mag)[:, None]), _Z, initial=0)


def quantiles(field, mag):
    return np.array([np.interp(LEVELS, row, _Z) for row in redshifts_below(field, mag)])


def share_beyond_2(field, mag):
    return np.array([row[-1] - np.interp(2, _Z, row) for row in redshifts_below(field, mag)])


def refit(curve):
    free = WIDTH > 0

    def coefficients(pulls):
        found = START.copy()
        found[free] += WIDTH[free] * pulls
        return found

    def residuals(pulls):
        field = LuminosityField(LuminosityFunction(coefficients(pulls)))
        counts = np.log(field.galaxies.counts(COUNTED) / field_density(COUNTED, curve))
        counts /= COUNTS_ERROR[curve]
        points = np.log(quantiles(field, MAG[IS_FITTED]) / OBSERVED[IS_FITTED]) / [0.08, 0.04, 0.08]
        tail = np.log(share_beyond_2(field, list(TAIL)) / list(TAIL.values())) / 0.3
        return np.concatenate([counts, points.ravel(), tail, pulls])

    return coefficients(least_squares(residuals, np.zeros(free.sum()), ftol=1e-10).x).round(3)


def measure(field, curve):
    ratio = field.galaxies.counts(COUNTED) / field_density(COUNTED, curve)
    print(f"counts over the curve {curve}, m = 14 to 28: {ratio.min():.3f} to {ratio.max():.3f}")
    print("   r   16%    50%    84%    over the surveys'")
    for m, fitted, found, observed in zip(
        MAG, IS_FITTED, quantiles(field, MAG), OBSERVED, strict=True
    ):
        errors = " ".join(f"{error:+5.0%}" for error in found / observed - 1)
        print(f"{m:4}", *(f"{z:6.3f}" for z in found), errors, "" if fitted else "not fitted")
    for name in ("galfrb", "evolving"):
        other = field_redshift_model(name)
        below = redshifts_below(other, MAG[IS_FITTED])[:, other.z_max >= _Z]
        medians = (np.interp(0.5, row / row[-1], _Z[: len(row)]) for row in below)
        print(f"medians of {name} at the whole magnitudes:", *(f"{z:.2f}" for z in medians))
    print("   r median  beyond z = 2")
    faint = np.arange(22.0, 31)
    for m, found, tail in zip(
        faint, quantiles(field, faint), share_beyond_2(field, faint), strict=True
    ):
        print(f"{m:4} {found[1]:6.2f} {tail:8.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--refit", action="store_true")
    parser.add_argument("--counts", choices=list(FITTED), default="driver-table")
    args = parser.parse_args()
    galaxies = LuminosityFunction(refit(args.counts) if args.refit else FITTED[args.counts])
    for term in np.asarray(galaxies.coefficients).tolist():
        print(f"    {tuple(map(tuple, term))},")
    measure(LuminosityField(galaxies), args.counts)
