"""Checks that need Numba's threads, and so a process of their own: python -m ... CHECK."""

import atexit
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numba
import numpy as np

from fastzdm import Likelihood, simulate
from fastzdm.datatypes.run import Uniform
from fastzdm.kernels.evaluation import evaluate_points_in_parallel
from fastzdm.kernels.optical.catalogue_odds import sum_catalogue_odds_in_parallel
from fastzdm.kernels.optical.catalogues import collapse_in_parallel
from fastzdm.kernels.optical.odds import sum_odds_in_parallel
from fastzdm.likelihood.optical import catalogue_tables
from fastzdm.likelihood.pipeline import program, runner
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.parameters import PAPER_PARAMETERS, PARAMETERS
from fastzdm.physics.radio.sources import Schechter
from tests.drawn_catalogues import drawn_catalogue, wide_run

THREADS = 3


@cache
def likelihood():
    """With every kind of term that threads share in one point."""
    run = simulate(bursts=450, error=30, radius=100, seed=1, redshifts="best", clustered=True).run
    (survey,), (images,) = run.surveys, run.images
    widths = np.where(np.arange(450) % 50, survey.bursts.width, np.nan)
    errors = np.where(np.isfinite(images.candidates.z), 1e-3, 0) * (images.candidates.image % 2)
    run = replace(
        run,
        surveys=(replace(survey, bursts=replace(survey.bursts, width=widths)),),
        images=(replace(images, candidates=replace(images.candidates, z_error=errors)),),
    )
    priors = {name: Uniform(*PARAMETERS[name].prior) for name in PAPER_PARAMETERS}
    like = Likelihood(replace(run, priors=priors | {"sigma_ism": Uniform(0, 0.3)}))
    like.threads = THREADS
    return like


def draws(count):
    priors = likelihood().priors.values()
    fractions = np.random.default_rng(0).random((len(priors), count))
    points = np.array([p.quantile(f) for p, f in zip(priors, fractions, strict=True)]).T
    points[::2, -1] = 0
    return points


def one_by_one(like, points):
    return [like(**dict(zip(like.free, point, strict=True))) for point in points]


def batch(count=8):
    return likelihood().batch(draws(count)).tolist()


def same_bits():
    like, points = likelihood(), draws(60)
    like.threads = 1
    expected, terms, each = one_by_one(like, points), like.terms(), like.batch_terms(points[:9])
    assert np.isfinite(expected).all() and like.batch(points).tolist() == expected
    for like.threads in (2, THREADS):
        assert like.batch(points).tolist() == one_by_one(like, points) == expected
        assert like.batch(points[:2]).tolist() == expected[:2]
        assert like.terms().as_array().tobytes() == terms.as_array().tobytes()
        assert np.array_equal(like.batch_terms(points[:9]), each)
    assert evaluate_points_in_parallel.signatures and sum_odds_in_parallel.signatures
    assert like._pipeline[BurstIntegrals].work.scratch[THREADS - 1].any()


def forked_pool():
    expected = batch()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(batch, [8, 8, 8]).get(timeout=120) == [expected] * 3
    assert batch() == expected


def python_threads():
    expected, other = batch(), pickle.loads(pickle.dumps(likelihood()))
    assert other.threads == THREADS
    with ThreadPoolExecutor(3) as pool:
        results = [pool.submit(like.batch, draws(8)) for like in [likelihood(), other] * 10]
        assert [other.batch(draws(8)).tolist() for _ in range(10)] == [expected] * 10
        assert [result.result().tolist() for result in results] == [expected] * 20


def interrupts():
    like, points, expected, caught = likelihood(), draws(6), batch(6), 0
    one_by_one(like, draws(40))
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for k in range(1, 40):
        try:
            signal.setitimer(signal.ITIMER_REAL, 1e-4 * k)
            # Bounded, since Python drops an interrupt that lands in a finaliser.
            for _ in range(100):
                like.batch(points) if k % 2 else one_by_one(like, points)
        except KeyboardInterrupt:
            caught += 1
            assert batch(6) == one_by_one(like, points) == expected
    signal.setitimer(signal.ITIMER_REAL, 0)
    assert caught > 30
    atexit.register(lambda: batch(6) == expected or os._exit(1))


def host_settings():
    before = dict(os.environ), numba.config.THREADING_LAYER
    for own, asked in ((THREADS, 2), (2, THREADS), (1, THREADS)):
        numba.set_num_threads(own)
        likelihood().threads = asked
        batch()
        assert numba.get_num_threads() == own
    numba.set_num_threads(THREADS)
    assert (dict(os.environ), numba.config.THREADING_LAYER) == before


def own_model():
    class Watched(Schechter):
        def ln_density(self, ln_energy, **values):
            callers.append(threading.current_thread())
            return super().ln_density(ln_energy, **values)

    callers, run = [], likelihood().run
    like = Likelihood(replace(run, model=replace(run.model, energy=Watched())))
    like.threads = THREADS
    found = like.batch(draws(8))
    assert callers == [threading.main_thread()] * 8
    assert found.tolist() == one_by_one(like, draws(8))
    assert np.allclose(found, batch(), rtol=0, atol=1e-3)


def catalogue():
    keys = wide_run(drawn_catalogue(), [(0, 88, 20, 5, 0)], declinations=[86, 90])
    run, found = simulate(keys, bursts=300, seed=1).run, []
    for threads, catalogue_tables.FEWEST_SHARED in ((1, np.inf), (THREADS, 0)):
        (like := Likelihood(run)).threads = threads
        found.append([like(host_slope=0.83), like.terms()["ln_optical"].tolist()])
    assert found[0] == found[1]
    assert collapse_in_parallel.signatures and sum_catalogue_odds_in_parallel.signatures


CHECKS = [catalogue, same_bits, forked_pool, python_threads, host_settings, own_model, interrupts]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runner._SMALLEST_SHARED = 0
    program.SECONDS_TO_COMPILE.update(batches=0, points=0)
    for check in CHECKS:
        if check.__name__ in sys.argv[1:]:
            check()
            print(check.__name__, numba.threading_layer(), hash(tuple(batch())), flush=True)
