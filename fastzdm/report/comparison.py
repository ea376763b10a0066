"""Observed against predicted DM, S/N and host magnitudes, all surveys together."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from fastzdm.association.distribution import cumulative
from fastzdm.datatypes.arrays import Floats
from fastzdm.physics.galaxies import completeness
from fastzdm.report.plane import DM_LABEL
from fastzdm.report.snapshot import Snapshot
from fastzdm.report.style import BLUE, ORANGE, panels, styled

_BLOCK = 4096
_BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.18, "linewidth": 0}


@styled
def comparison_plot(snapshot: Snapshot) -> Figure:
    drawers = [_draw_dm, _draw_snr, *([_draw_magnitudes] if snapshot.imaged.any() else [])]
    figure, grid = panels(len(drawers), 3, 3.4)
    for axes, draw in zip(grid, drawers, strict=True):
        draw(axes, snapshot)
    grid[0].legend(loc="upper right")
    return figure


def _draw_dm(axes: Axes, snapshot: Snapshot) -> None:
    dm = snapshot.dm_eg
    bins = int(np.clip(1.2 * np.sqrt(len(dm)), 6, 40))
    top = max(np.percentile(dm, 99.5, method="higher"), 100) * 1.05
    edges = np.linspace(min(dm.min(), 0), top, bins + 1)
    expected = np.zeros(bins)
    for number, survey in enumerate(snapshot.surveys):
        sight_line = np.full(len(edges), survey.typical_dm_ism)
        below = snapshot.dm_fraction_below(number, edges, sight_line)
        expected += len(survey.bursts) * np.maximum(np.diff(below), 0)
    scatter = np.sqrt(expected)
    axes.stairs(expected + scatter, edges, baseline=expected - scatter, fill=True, **_BAND)
    axes.stairs(expected, edges, color=BLUE, linewidth=1.4, baseline=None, label="predicted")
    centres, observed = (edges[1:] + edges[:-1]) / 2, np.histogram(dm, edges)[0]
    axes.plot(centres, observed, "o", color=ORANGE, markersize=4, label="observed", clip_on=False)
    axes.set(xlabel=DM_LABEL, ylabel="bursts", ylim=(0, None))
    axes.set_title("Dispersion measure", y=1.0)


def _draw_snr(axes: Axes, snapshot: Snapshot) -> None:
    ratios = np.sort(snapshot.bursts.snr_ratio)
    grid = np.geomspace(1, max(1.3 * ratios[-1], 3), 60)
    expected = np.sum(
        [
            len(survey.bursts) * snapshot.snr_fraction_above(number, grid)
            for number, survey in enumerate(snapshot.surveys)
        ],
        axis=0,
    )
    _draw_running_count(axes, grid, expected, len(ratios))
    axes.step([1, *ratios], [len(ratios), *range(len(ratios), 0, -1)], color=ORANGE)
    axes.set(xscale="log", yscale="log", xlim=(1, grid[-1]), ylim=(0.5, 1.3 * len(ratios)))
    axes.set(xlabel="S/N over threshold", ylabel="bursts brighter")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(LogFormatter())
        axis.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.4)))
    axes.set_title("Signal to noise", y=1.0)


def _draw_magnitudes(axes: Axes, snapshot: Snapshot) -> None:
    m, expected = _listed_hosts(snapshot)
    _draw_running_count(axes, m, expected, int(snapshot.imaged.sum()))
    order = np.argsort(snapshot.galaxies["mag"])
    mag = np.concatenate([m[:1], snapshot.galaxies["mag"][order], m[-1:]])
    found = np.cumsum([0, *snapshot.galaxies["p_host"][order], 0])
    axes.step(mag, found, where="post", color=ORANGE)
    bright, faint = np.interp(np.array([0.002, 0.998]) * expected[-1], expected, m)
    axes.set(xlim=(bright - 0.5, faint + 0.5), ylim=(0, None))
    axes.set(xlabel="host magnitude in r", ylabel="listed hosts brighter")
    axes.set_title("Hosts", y=1.0)


def _draw_running_count(axes: Axes, x: Floats, expected: Floats, total: int) -> None:
    scatter = np.sqrt(np.maximum(expected * (1 - expected / total), 0))
    axes.fill_between(x, expected - scatter, expected + scatter, **_BAND)
    axes.plot(x, expected, color=BLUE, linewidth=1.4)


def _listed_hosts(snapshot: Snapshot) -> tuple[Floats, Floats]:
    """Magnitudes, and how many brighter hosts the images should list, given the radio data."""
    m, _, density = snapshot.like.host_magnitudes(**snapshot.point)
    mass = density * np.gradient(m)
    every = snapshot.like.run.images
    place = {name: row for row, name in enumerate(np.concatenate([i.frb for i in every]))}
    depths = np.concatenate(
        [np.transpose([i.m50, i.completeness_width, i.bright_limit, i.faint_limit]) for i in every]
    )
    imaged, total = np.flatnonzero(snapshot.imaged), np.zeros(len(m))
    for rows in np.array_split(imaged, -(-len(imaged) // _BLOCK)):
        own = depths[[place[name] for name in snapshot.bursts.name[rows]]]
        m50, width, bright, faint = own.T[:, :, None]
        listed = completeness(m, m50, width) * (m >= bright) * (m <= faint)
        listed *= (snapshot.redshifts.radio[rows] * snapshot.redshifts.dz) @ mass
        # The likelihood's own total allows for hosts outside the searched region.
        seen = 1 - snapshot.terms["p_unseen_prior"].data[rows]
        total += np.nan_to_num(seen / np.maximum(listed.sum(axis=1), 1e-300)) @ np.nan_to_num(
            listed
        )
    return m, cumulative(total)
