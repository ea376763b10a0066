"""Bursts against the model: the z-DM plane, the Macquart relation, and histograms."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from fastzdm.assessment.snapshot import Snapshot
from fastzdm.assessment.statistics import along_rows, listed_hosts_brighter
from fastzdm.association.assumptions import Point
from fastzdm.association.burst import cumulative
from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.likelihood.outputs.redshifts import Forecast
from fastzdm.physics.cosmology import Cosmology
from fastzdm.report.plots.style import (
    BLUE,
    BLUES,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    enclosing_levels,
    panels,
    styled,
)
from fastzdm.report.text import printable

DM_LABEL = r"DM$_\mathrm{EG}$ (pc cm$^{-3}$)"
MOST_SURVEYS = 12
# With more bursts than this, intervals would hide each other.
FEW_BURSTS = 150
_MOST_DOTS = 10_000


@styled
def plane_plot(snapshot: Snapshot) -> Figure:
    """A panel for each of the largest surveys."""
    sizes = np.bincount(snapshot.survey_of)
    shown = _largest_surveys(snapshot)
    columns = 2 if len(shown) in (2, 4) else 3
    figure, grid = panels(len(shown), columns, {1: 4.8, 2: 4.0, 4: 4.0}.get(len(shown), 3.3))
    count, known = len(snapshot.bursts), ~np.isnan(snapshot.measured_z)
    few = sizes[shown].max() <= FEW_BURSTS
    if few:
        low, z, high = (snapshot.redshift_quantiles(np.full(count, q)) for q in (0.16, 0.5, 0.84))
    else:
        z = snapshot.redshift_quantiles(np.random.default_rng(0).random(count))
    z, dm = np.where(known, snapshot.measured_z, z), snapshot.dm_eg
    nodes = snapshot.redshifts.z
    macquart = Cosmology.of(snapshot.like.run.model, snapshot.values).mean_dm(nodes)

    for axes, survey in zip(grid, shown, strict=True):
        own = np.flatnonzero(snapshot.survey_of == survey)[:_MOST_DOTS]
        draw_forecast(axes, snapshot.forecasts[survey], z[own], dm[own])
        axes.plot(nodes, macquart, color=GREY, linewidth=1, linestyle="--", label="mean cosmic DM")
        measured, inferred = own[known[own]], own[~known[own]]
        size = float(np.clip(60 / np.sqrt(len(own)), 1.1, 5))
        dots: dict[str, Any] = {
            "markersize": size,
            "linestyle": "",
            "marker": "o",
            "rasterized": not few,
        }
        if few:
            axes.hlines(dm[inferred], low[inferred], high[inferred], color=INK, linewidth=0.7)
            look: dict[str, Any] = {"mfc": "white", "mec": INK, "mew": 0.8}
        else:
            look = {"color": INK, "alpha": 0.55, "mew": 0}
        if not known.all():
            axes.plot(z[inferred], dm[inferred], label="inferred z", **dots, **look)
        if known.any():
            axes.plot(z[measured], dm[measured], label="measured z", color=ORANGE, mew=0, **dots)
        _name_survey(axes, snapshot, survey)
    for handle in grid[0].legend(loc="lower right", fontsize=8.5).legend_handles:
        handle.set(markersize=5)  # type: ignore[union-attr]
    return figure


def _largest_surveys(snapshot: Snapshot) -> list[int]:
    sizes = np.bincount(snapshot.survey_of)
    return sorted(sorted(snapshot.full, key=lambda survey: -sizes[survey])[:MOST_SURVEYS])


def _name_survey(axes: Axes, snapshot: Snapshot, number: int) -> None:
    survey = snapshot.surveys[number]
    axes.set_title(f"{printable(survey.name)[:32]} ({len(survey.bursts):,})", parse_math=False)


def draw_forecast(axes: Axes, forecast: Forecast, z: Floats, dm: Floats) -> None:
    """Regions that hold 50%, 90% and 99% of detections, framed to show the points `z`, `dm` too."""
    mass = forecast.probability
    levels = enclosing_levels(forecast.detected, mass, (0.99, 0.9, 0.5))
    colours = BLUES(np.array([0.18, 0.38, 0.6]))
    axes.contourf(forecast.z, forecast.dm, forecast.detected.T, [*levels, np.inf], colors=colours)
    axes.set_xlim(0, _reach(forecast.z, mass.sum(axis=1), z))
    axes.set_ylim(1.2 * dm.min(initial=0), _reach(forecast.dm, mass.sum(axis=0), dm))
    axes.set_xlabel("redshift")
    axes.set_ylabel(DM_LABEL)


def _reach(nodes: Floats, mass: Floats, points: Floats) -> float:
    """A few stragglers among thousands do not set the frame."""
    shown = np.sort(points[np.isfinite(points)])[: len(points) - len(points) // 300]
    return 1.1 * float(shown.max(initial=np.interp(0.97, cumulative(mass), nodes)))


MOST_NUMBERED = 20
_MOST_TELESCOPES, _CROWDED = 9, 30
_SHARES = (0.025, 0.16, 0.5, 0.84, 0.975)


@styled
def macquart_plot(
    snapshot: Snapshot, peaks: Sequence[Sequence[Point]], doubtful: Integers
) -> Figure:
    """Every burst with a measured redshift. With many, a second panel enlarges the nearest.

    Each of `peaks` has its own samples, and gets its own bands. `doubtful` are the rows of the
    bursts to ring, in the order of their numbers.
    """
    z, dm = snapshot.measured_z, snapshot.dm_eg
    known, nodes = np.isfinite(z), snapshot.redshifts.z
    relations = [_bands(snapshot, points) for points in peaks]
    reaches = [1.06 * z[known].max()]
    if known.sum() > _CROWDED and (near := 1.06 * np.quantile(z[known], 0.65)) < reaches[0] / 2:
        reaches.append(near)
    figure, grid = panels(len(reaches), 2, 5.2)
    for axes, reach in zip(grid, reaches, strict=True):
        for number, (bands, mean_dm) in enumerate(relations):
            colour, label = (
                COLOURS[-number % len(COLOURS)],
                f" of peak {number + 1}" * (len(peaks) > 1),
            )
            for low, high, alpha in ((0, 4, 0.12), (1, 3, 0.18)):
                axes.fill_between(nodes, bands[low], bands[high], color=colour, alpha=alpha, lw=0)
            axes.plot(nodes, bands[2], color=colour, linewidth=1.2, label=f"median{label}")
            axes.plot(nodes, mean_dm, "--", color=GREY, lw=1, label="mean cosmic DM" * (not number))
        shown = known & (z < reach)
        _draw_bursts(axes, snapshot, known)
        top = 1.12 * max(dm[shown].max(), *(np.interp(reach, nodes, b[3]) for b, _ in relations))
        axes.set(xlim=(0, reach), ylim=(1.2 * dm[shown].min(initial=0), top))
        axes.set(xlabel="redshift", ylabel=DM_LABEL)
        _mark_doubtful(axes, z[doubtful], dm[doubtful])
    # Over the panels, since bursts may lie anywhere in them.
    handles = grid[0].get_legend_handles_labels()[0]
    columns = 5 if len(grid) > 1 else 4
    figure.legend(handles=handles, loc="upper center", ncols=columns, fontsize=9)
    for axes in grid:
        box = axes.get_position()
        room = 0.04 * -(-len(handles) // columns)
        axes.set_position((box.x0, box.y0, box.width, box.height - room))
    for axes in grid[1:]:
        axes.set_title("The nearest bursts")
    return figure


def _bands(snapshot: Snapshot, points: Sequence[Point]) -> tuple[Floats, Floats]:
    """Quantiles of DM_EG by [share, z], and the mean cosmic DM, over the posterior."""
    like, name = snapshot.like, snapshot.surveys[0].name
    first = snapshot.forecasts[0]
    below, mean_dm = np.zeros(first.dm_given_z.shape), np.zeros(len(first.z))
    dm = np.broadcast_to(first.dm, below.shape)
    for point in points:
        # The nodes in DM differ from point to point.
        forecast = like.forecast(name, **point)
        below += along_rows(dm, forecast.dm, cumulative(forecast.dm_given_z * forecast.ddm))
        values = like.run.with_ties(like.values | point)
        mean_dm += Cosmology.of(like.run.model, values).mean_dm(first.z)
    quantiles = [np.interp(_SHARES, row, first.dm) for row in below / len(points)]
    return np.transpose(quantiles), mean_dm / len(points)


def _draw_bursts(axes: Axes, snapshot: Snapshot, known: Flags) -> None:
    bursts, z, dm = snapshot.bursts, snapshot.measured_z, snapshot.dm_eg
    surveys = np.array([survey.name for survey in snapshot.surveys])[snapshot.survey_of]
    labels = np.where(bursts.found_by == "", surveys, bursts.found_by)
    names, counts = np.unique(labels[known], return_counts=True)
    names = names[np.argsort(-counts, kind="stable")]
    groups = {printable(name)[:18]: known & (labels == name) for name in names[:_MOST_TELESCOPES]}
    if len(names) > _MOST_TELESCOPES:
        groups["others"] = known & np.isin(labels, names[_MOST_TELESCOPES:])
    size = float(np.clip(70 / np.sqrt(known.sum()), 1.5, 5))
    for (name, own), colour, marker in zip(groups.items(), cycle(COLOURS[1:]), cycle("os^Dv")):
        label = f" {name} ({own.sum():,})".replace("$", r"\$")
        axes.plot(z[own], dm[own], marker, color=colour, ms=size, mew=0, label=label)
        blurred = own & (bursts.z_error > 0)
        ends = z[blurred] - bursts.z_error[blurred], z[blurred] + bursts.z_error[blurred]
        axes.hlines(dm[blurred], *ends, color=colour, linewidth=0.7)


def _mark_doubtful(axes: Axes, z: Floats, dm: Floats) -> None:
    if len(z):
        axes.plot(z, dm, "o", ms=11, mfc="none", mec=INK, mew=0.8, label="doubtful host")
    # In points. Each number takes the first side of its ring that is clear, or else the clearest.
    sides = 11 * np.exp(1j * np.pi / 4 * np.array([1, 3, 7, 5, 0, 4, 2, 6]))
    taken = list(axes.transData.transform(np.column_stack([z, dm])) @ [72, 72j] / axes.figure.dpi)
    for row, place in enumerate(zip(z[:MOST_NUMBERED], dm, strict=False)):
        room = np.abs(taken[row] + sides[:, None] - np.delete(taken, row)).min(axis=1, initial=12)
        side = sides[room.argmax()]
        taken.append(taken[row] + side)
        look: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        axes.annotate(str(row + 1), place, (side.real, side.imag), size=8, **look)


_BLOCK = 4096
_BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.18, "linewidth": 0}


@styled
def comparison_plot(snapshot: Snapshot, points: Sequence[Point]) -> Figure:
    """Each survey's DMs against the model at these samples; then S/N and hosts' magnitudes."""
    dms = {n: snapshot.dm_eg[snapshot.survey_of == n] for n in _largest_surveys(snapshot)}
    edges = {n: _dm_edges(dm, snapshot.forecasts[n]) for n, dm in dms.items()}
    drawers = [_draw_snr] * bool(_with_snr(snapshot).any())
    drawers += [_draw_magnitudes] * bool(snapshot.imaged.any())
    count = len(dms) + len(drawers)
    figure, grid = panels(count, 2 if count == 4 else 3, 3.4 if count <= 4 else 2.9)
    for axes, (number, counts) in zip(
        grid, snapshot.dm_counts(edges, points).items(), strict=False
    ):
        _draw_dm(axes, dms[number], edges[number], counts)
        _name_survey(axes, snapshot, number)
    for axes, draw in zip(grid[len(dms) :], drawers, strict=True):
        draw(axes, snapshot)
    grid[0].legend(loc="upper right", fontsize=8.5)
    return figure


def _dm_edges(dm: Floats, forecast: Forecast) -> Floats:
    """They reach as far as the model does, to show bursts that it expects in vain."""
    top = _reach(forecast.dm, forecast.probability.sum(axis=0), dm)
    return np.linspace(min(dm.min(), 0), top, int(np.clip(1.4 * np.sqrt(len(dm)), 8, 40)) + 1)


def _draw_dm(axes: Axes, dm: Floats, edges: Floats, counts: Floats) -> None:
    """`counts` are expected, by [posterior sample, bin]."""
    low, median, high = np.quantile(counts, [0.16, 0.5, 0.84], axis=0)
    least = np.maximum(median - np.hypot(median - low, np.sqrt(median)), 0)
    most = median + np.hypot(high - median, np.sqrt(median))
    axes.stairs(median, edges, color=BLUE, linewidth=1.2, baseline=None, label="predicted")
    axes.stairs(high, edges, baseline=low, fill=True, label="posterior", color=BLUE, alpha=0.4)
    axes.stairs(most, edges, baseline=least, fill=True, label="with scatter", **_BAND)
    centres, observed = (edges[1:] + edges[:-1]) / 2, np.histogram(dm, edges)[0]
    axes.plot(centres, observed, "o", color=ORANGE, markersize=4, label="observed", clip_on=False)
    axes.set(xlabel=DM_LABEL, ylabel="bursts", ylim=(0, 1.25 * max(*observed, *most)))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))


def _with_snr(snapshot: Snapshot) -> Flags:
    return np.isfinite(snapshot.bursts.snr_ratio) & ~snapshot.conditional


def _draw_snr(axes: Axes, snapshot: Snapshot) -> None:
    known = _with_snr(snapshot)
    ratios = np.sort(snapshot.bursts.snr_ratio[known])
    grid = np.geomspace(1, max(1.3 * ratios[-1], 3), 60)
    expected = np.sum(
        [
            np.sum(snapshot.survey_of[known] == number) * snapshot.snr_fraction_above(number, grid)
            for number in snapshot.full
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
    axes.set_title("Signal to noise")


def _draw_magnitudes(axes: Axes, snapshot: Snapshot) -> None:
    m, expected = listed_hosts(snapshot)
    _draw_running_count(axes, m, expected, int(snapshot.imaged.sum()))
    order = np.argsort(snapshot.galaxies["mag"])
    mag = np.concatenate([m[:1], snapshot.galaxies["mag"][order], m[-1:]])
    found = np.cumsum([0, *snapshot.galaxies["p_host"][order], 0])
    axes.step(mag, found, where="post", color=ORANGE)
    bright, faint = np.interp(np.array([0.002, 0.998]) * expected[-1], expected, m)
    axes.set(xlim=(bright - 0.5, faint + 0.5), ylim=(0, None))
    axes.set(xlabel="host magnitude in r", ylabel="listed hosts brighter")
    axes.set_title("Hosts")


def _draw_running_count(axes: Axes, x: Floats, expected: Floats, total: int) -> None:
    scatter = np.sqrt(np.maximum(expected * (1 - expected / total), 0))
    axes.fill_between(x, expected - scatter, expected + scatter, **_BAND)
    axes.plot(x, expected, color=BLUE, linewidth=1.4)


def listed_hosts(snapshot: Snapshot) -> tuple[Floats, Floats]:
    """Magnitudes, and how many brighter hosts the images should list, given the radio data."""
    m, imaged = snapshot.host_magnitudes[0], np.flatnonzero(snapshot.imaged)
    total = np.zeros(len(m))
    for rows in np.array_split(imaged, -(-len(imaged) // _BLOCK)):
        shares = listed_hosts_brighter(snapshot, rows, np.tile(m, (len(rows), 1)))
        total += (1 - snapshot.terms["p_unseen_prior"].data[rows]) @ shares
    return m, total
