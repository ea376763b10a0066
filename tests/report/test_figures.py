"""What a figure draws holds the share that it claims, and agrees with GetDist."""

from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
from getdist import MCSamples
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy.interpolate import RegularGridInterpolator

import fastzdm
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.parameters import PARAMETERS
from fastzdm.report.page.figures import chain_figures
from fastzdm.report.plots import pictures, population, posterior

COUNT = 12_000


def normal(rng, centre, widths, correlation=0.0, count=COUNT):
    x, y = rng.standard_normal((2, count))
    y = correlation * x + np.sqrt(1 - correlation**2) * y
    return centre + np.column_stack([x, y]) * widths


def peaks(rng, *each):
    return rng.permutation(np.vstack([normal(rng, *one[1:], int(one[0] * COUNT)) for one in each]))


def cut_off(points):
    return points[(points > 0).all(axis=1)][:COUNT]


def banana(rng):
    x, y = rng.standard_normal((2, COUNT))
    return np.column_stack([x, x**2 + 0.3 * y])


def flat_in_x(rng):
    return np.column_stack([rng.random(COUNT), rng.exponential(size=COUNT)])


# Each has its draw, and the prior's ends where they matter.
POSTERIORS = {
    "round": (lambda rng: normal(rng, (70, 2), (3, 0.1)), {}),
    "narrow": (lambda rng: normal(rng, (70, 2), (0.02, 0.002), 0.5), {}),
    "correlated": (lambda rng: normal(rng, (70, 2), (3, 0.1), -0.999), {}),
    "in a corner": (
        lambda rng: cut_off(normal(rng, (0, -0.5), (1, 1), 0, 8 * COUNT)),
        {"x": (0, None), "y": (0, None)},
    ),
    "correlated at an edge": (
        lambda rng: cut_off(normal(rng, (9, 0), (1, 1), 0.97, 3 * COUNT)),
        {"y": (0, None)},
    ),
    "flat": (flat_in_x, {"x": (0, 1), "y": (0, None)}),
    "curved": (banana, {}),
    "two near": (lambda rng: peaks(rng, (0.6, (0, 0), 1, 0.6), (0.4, (4, 1), 0.6, -0.6)), {}),
    "two far": (lambda rng: peaks(rng, (0.8, (48, 0), 0.5, 0.8), (0.2, (83, 9), 0.5, 0)), {}),
    "three far": (
        lambda rng: peaks(rng, (0.5, (0, 0), 1, 0), (0.3, (0, 25), 1, 0), (0.2, (25, 0), 0.5, 0)),
        {},
    ),
}


def drawn_in(layout, samples, monkeypatch):
    """The two curves and the two regions of these samples, in the parameters' own units."""
    frame, spans = posterior._frame, []
    monkeypatch.setattr(posterior, "_frame", lambda own, *a: spans.append(own) or frame(own, *a))
    if layout == "corner":
        figure = posterior.corner_plot(samples, ["H0", "mu_host"])
    else:
        wide = normal(np.random.default_rng(0), samples.mean(0), 40 * samples.std(0), count=500)
        fits = {"ours": samples, "wide": wide}
        figure = posterior.overlaid_plot({k: {"a": v[:, 0], "b": v[:, 1]} for k, v in fits.items()})
    curves, regions = (
        next(one for one in figure.axes[0].collections if type(one) is kind)
        for kind in (PolyCollection, PathCollection)
    )
    low, width = spans[0][:, 0], np.ptp(spans[0], axis=1)
    outlines = []
    for k, path in enumerate(curves.get_paths()):
        x, y = (path.vertices[:-1] - posterior._origin(k, k, 2)).T
        outlines.append((low[k] + x * width[k], y))
    alphas = regions.get_facecolor()[:, 3]
    paths = [Path(low + p.vertices * width, p.codes) for p in regions.get_paths()]
    return outlines, [[paths[k] for k in np.flatnonzero(alphas == a)] for a in np.unique(alphas)]


def inside(paths, points):
    rings = [Path(ring) for path in paths for ring in path.to_polygons()]
    return np.sum([ring.contains_points(points) for ring in rings], axis=0) % 2 == 1


def shares_below(x, density, at):
    below = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1])))
    return np.interp(at, x, below / below[-1])


@pytest.mark.parametrize("name", POSTERIORS)
def test_contours_and_curves_hold_their_shares_and_agree_with_getdist(name, monkeypatch):
    draw, ranges = POSTERIORS[name]
    samples, fresh = (draw(np.random.default_rng(seed)) for seed in (1, 2))
    theirs = MCSamples(samples=samples, names=["x", "y"], ranges=ranges)
    plane = theirs.get2DDensity("x", "y")
    heights = RegularGridInterpolator((plane.x, plane.y), plane.P.T, "linear", False, 0)(fresh)
    levels = plane.getContourLevels(posterior.SHARES)
    quantiles = np.linspace(0.02, 0.98, 25)

    for layout in ("corner", "beside a wide fit"):
        curves, regions = drawn_in(layout, samples, monkeypatch)
        for share, paths, level in zip(posterior.SHARES, regions, levels, strict=True):
            assert inside(paths, samples).mean() == pytest.approx(share, abs=0.005)
            assert inside(paths, fresh).mean() == pytest.approx(share, abs=0.02)
            # On a thin ridge GetDist's own region misses its share.
            missed = abs(np.mean(heights > level) - share)
            assert np.mean(inside(paths, fresh) != (heights > level)) < 0.05 + missed
        for (x, y), column, label in zip(curves, samples.T, "xy", strict=True):
            at, line = np.quantile(column, quantiles), theirs.get1DDensity(label)
            assert shares_below(x, y, at) == pytest.approx(quantiles, abs=0.012)
            ours = np.interp(at, x, y) / np.trapezoid(y, x)
            assert np.median(abs(ours / line(at) * np.trapezoid(line.P, line.x) - 1)) < 0.05


def test_nothing_is_drawn_beyond_a_priors_edge_and_a_curve_reaches_it(monkeypatch):
    curves, regions = drawn_in(
        "beside a wide fit", flat_in_x(np.random.default_rng(1)), monkeypatch
    )
    outline = np.vstack([path.vertices for path in regions[1]])
    assert [*outline.min(axis=0), outline[:, 0].max()] == pytest.approx([0, 0, 1], abs=0.002)
    flat, falling = (y[1:-1] / np.trapezoid(y, x) for x, y in curves)
    assert flat == pytest.approx(1, abs=0.08)
    assert falling[0] == pytest.approx(1, abs=0.1)


def test_a_region_is_as_small_as_the_true_one(monkeypatch):
    """GetDist's is not, for peaks this narrow and far apart."""
    samples = peaks(np.random.default_rng(1), (0.5, (0, 0), 0.01, 0), (0.5, (9, 5), 0.01, 0))
    for share, paths in zip(
        posterior.SHARES, drawn_in("corner", samples, monkeypatch)[1], strict=True
    ):
        radius = 0.01 * np.sqrt(-2 * np.log(1 - share))
        reach = [np.hypot(*(path.vertices - path.vertices.mean(axis=0)).T) for path in paths]
        assert len(paths) == 2 and np.concatenate(reach) == pytest.approx(radius, rel=0.12)


def test_a_narrow_peak_does_not_speckle_a_wide_one_that_it_touches(monkeypatch):
    each = (0.6, (2.5, -1), (0.08, 1), 0), (0.4, (0, 0), 1, 0)
    samples, fresh = (peaks(np.random.default_rng(seed), *each) for seed in (1, 2))
    regions = drawn_in("corner", samples[:2500], monkeypatch)[1]
    for share, paths in zip(posterior.SHARES, regions, strict=True):
        assert sum(len(path.to_polygons()) for path in paths) <= 3
        assert inside(paths, fresh).mean() == pytest.approx(share, abs=0.02)


def test_walkers_that_stick_do_not_break_a_peak_into_spikes(monkeypatch):
    rng = np.random.default_rng(1)
    moves = normal(rng, (0, 0), 1, count=300 * 40).reshape(300, 40, 2)
    last = np.maximum.accumulate(np.arange(300)[:, None] * (rng.random((300, 40)) < 0.015))
    curves, regions = drawn_in("corner", moves[last, np.arange(40)].reshape(-1, 2), monkeypatch)
    assert inside(regions[0], normal(rng, (0, 0), 1)).mean() > 0.85
    assert all((y / np.trapezoid(y, x)).max() < 0.6 for x, y in curves)


@pytest.fixture(scope="module")
def exact():
    """Bursts whose Galactic DM is known, and whose hosts are right."""
    values = {"sigma_halo": 0, "sigma_ism": 0, "p_wrong": 0}
    return fastzdm.simulate(bursts=6000, seed=1, images=False, redshifts="all", values=values)


def test_the_planes_regions_hold_their_share_of_detections(exact):
    snapshot, axes = Snapshot(fastzdm.Likelihood(exact.run), {}), Figure().add_subplot()
    population.draw_forecast(axes, snapshot.forecasts[0], np.empty(0), np.empty(0))
    points = np.column_stack([snapshot.bursts.z, snapshot.dm_eg])
    rings = [inside([path], points).mean() for path in axes.collections[0].get_paths()]
    assert np.cumsum(rings[::-1]) == pytest.approx([0.5, 0.9, 0.99], abs=0.015)


def test_the_macquart_bands_hold_their_share_of_dms(exact):
    listed = replace(exact.run.surveys[0], likelihood="conditional", telescope=None)
    run = fastzdm.simulate(replace(exact.run, surveys=(listed,)), seed=2, images=False).run
    snapshot = Snapshot(fastzdm.Likelihood(run), {})
    bands = population.macquart_plot(snapshot, [[{}]], np.empty(0, int)).axes[0].collections[:2]
    points = np.column_stack([snapshot.bursts.z, snapshot.dm_eg])
    held = [inside(band.get_paths(), points).mean() for band in bands]
    assert held == pytest.approx([0.95, 0.68], abs=0.015)


def test_each_survey_has_its_dm_histogram_with_the_posteriors_band():
    telescopes = [{"telescope": name} for name in ("craco", "craft-ics")]
    run = fastzdm.simulate({"survey": telescopes}, bursts=4000, images=False, seed=3).run
    # The bursts are drawn less a wrong halo, so the truth's prediction must be moved to match.
    snapshot, truth = Snapshot(fastzdm.Likelihood(run), {"dm_halo": 95}), {"dm_halo": 35}
    wide = [truth | {"mu_host": 2.32 + step} for step in np.linspace(-0.3, 0.3, 7)]
    narrow, spread = (population.comparison_plot(snapshot, p) for p in ([truth], wide))
    for number, survey in enumerate(run.surveys):
        assert narrow.axes[number].get_title("left").startswith(survey.name)
        predicted, band, _ = (patch.get_data() for patch in narrow.axes[number].patches)
        observed = narrow.axes[number].lines[0].get_ydata()
        assert np.mean((observed - predicted.values) ** 2 / (predicted.values + 1)) < 1.8
        assert band.values == pytest.approx(band.baseline)
        _, band, scatter = (patch.get_data() for patch in spread.axes[number].patches)
        assert (band.values - band.baseline).max() > 0.2 * predicted.values.max()
        assert np.all((scatter.values >= band.values) & (scatter.baseline <= band.baseline))


@pytest.mark.parametrize("settings", [{}, {"font.family": "serif"}])
def test_a_helper_gives_the_pictures_that_this_process_would(fitted, settings, monkeypatch):
    figures = list(chain_figures(fastzdm.load_fit(fitted[1]), PARAMETERS, {"theta0": 0.4}))
    with mpl.rc_context(dict(dict.items(mpl.rcParamsOrig)) | settings):
        here = pictures.pictures(figures, "png")
        if not settings:
            monkeypatch.setattr(pictures, "rendered", None)
        with pictures.pictures_later(figures, "png", by_a_helper=True) as later:
            assert later() == here
