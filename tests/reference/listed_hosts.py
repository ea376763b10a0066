"""ln_radio of a burst with a listed redshift, which may be another galaxy's."""

import numpy as np

from tests.reference.grids import photometric_cells


def _over_error(function, bursts, burst, normalised):
    """A function of z and cell edges, at a burst's redshift or over its photometric error."""
    z, error = bursts.z[burst], bursts.z_error[burst]
    if error == 0:
        return function(np.array([z]), None)[0]
    grid = photometric_cells(z, error)
    return function(grid.x, grid.edges) @ grid.dx / (grid.dx.sum() if normalised else 1)


def _mixed(bursts, burst, values, if_right, if_wrong):
    """ln_radio and the posterior of a wrong host. `if_wrong` is called only if it matters."""
    chance = (1 - values["p_wrong"]) * bursts.p_association[burst]
    wrong = (1 - chance) * if_wrong() if chance < 1 else 0
    total = chance * if_right + wrong
    return {"ln_radio": np.log(total), "p_wrong_host": wrong / total if wrong else 0}


def in_full(radio, burst, integral):
    """`integral` is that of the burst's f over all redshifts."""
    bursts, rate = radio.survey.bursts, radio.rate_for(burst)

    def if_wrong():
        by_redshift = radio.rate_by_redshift(burst)
        listed = _over_error(lambda z, _: by_redshift(z), bursts, burst, normalised=False)
        return listed / rate * integral / rate

    f = _over_error(lambda z, edges: radio.f(burst, z, edges), bursts, burst, normalised=False)
    return _mixed(bursts, burst, radio.values, f / rate, if_wrong)


def pool_of(run, survey):
    """The bursts whose redshifts a wrong host may have, list by list, with the chance of each."""
    lists = [s.bursts for s in run.surveys if s.likelihood == "conditional"]
    own = len(survey.bursts)
    if not any(
        s.telescope and s.likelihood == "conditional" and len(s.bursts) for s in run.surveys
    ):
        return [(survey.bursts, 1 / max(own, 1))]
    borrowed = 5 / (own + 5) / sum(map(len, lists))
    return [(part, borrowed + (part is survey.bursts) / (own + 5)) for part in lists]


def given_redshift(bursts, burst, pool, values, density, norm):
    """`density(z, edges)` over `norm(z)` is f / R' with a telescope, and p(D|z) / c without."""

    def ratio(z, edges):
        below = norm(z)
        return density(z, edges) / np.where(below > 0, below, np.inf)

    def if_wrong():
        return sum(
            chance * _over_error(ratio, part, k, normalised=True)
            for part, chance in pool
            for k in range(len(part))
        )

    return _mixed(
        bursts, burst, values, _over_error(ratio, bursts, burst, normalised=True), if_wrong
    )
