"""How far the fast likelihood lies from other values, and how far it may."""

import numpy as np

RELATIVE = ("z_mean", "z_sd")
TOLERANCES = {
    "ln_radio": 0.03,
    "ln_optical": 0.03,
    "z_mean": 0.01,
    "z_sd": 0.01,
    "p_unseen_prior": 0.005,
    "p_unseen": 0.005,
    "p_best": 0.005,
}


def term_errors(found, expected):
    """Each term's error for each burst; infinite where only one side has a finite value."""
    errors = {}
    for name in TOLERANCES:
        ours, theirs = np.asarray(found[name], float), np.asarray(expected[name], float)
        with np.errstate(invalid="ignore"):
            error = np.abs(ours / theirs - 1 if name in RELATIVE else ours - theirs)
        same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
        errors[name] = np.where(same, 0, np.nan_to_num(error, nan=np.inf, posinf=np.inf))
    return errors


def beyond_tolerance(found, expected, names):
    """A line for each term of each burst that is too far off."""
    return [
        f"{names[i]}: {term} is {found[term][i]:.5g}, not {expected[term][i]:.5g}"
        for term, errors in term_errors(found, expected).items()
        for i in np.flatnonzero(errors > TOLERANCES[term])
    ]


def close_enough_when_far(found, expected, at_defaults):
    """The rule for ln L anywhere in the prior, which loosens with its drop below the defaults."""
    drop = at_defaults - expected
    if drop > 100:
        return at_defaults - found > 80
    return abs(found - expected) < 0.3 + 0.02 * max(drop, 0)
