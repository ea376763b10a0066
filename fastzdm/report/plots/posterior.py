"""Figures of a posterior: the corner plot, traces and correlations."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection, LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import FixedFormatter, FixedLocator
from matplotlib.transforms import (
    Bbox,
    BboxTransform,
    ScaledTranslation,
    TransformedBbox,
    offset_copy,
)

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.parameters import PARAMETERS
from fastzdm.privacy import private
from fastzdm.report.plots.densities import density_curve, density_regions
from fastzdm.report.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    LABEL_SIZE,
    ORANGE,
    PAGE_WIDTH,
    Scales,
    round_values,
    styled,
)
from fastzdm.report.text import printable, rounded_interval

SHARES = (0.95, 0.68)
_PITCH = 1.08
# Inches from one line of a title to the next.
_TITLE = 0.28
_LEGEND_WIDTH = 34
_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])


@styled
def corner_plot(
    samples: Floats,
    names: Sequence[str],
    truth: Mapping[str, float] | None = None,
    labels: Sequence[str] = (),
    peaks: Sequence[Floats] = (),
) -> Figure:
    """Contours hold 68% and 95% of `samples` [sample, parameter]; `truth` is drawn as lines.

    Each of `peaks`, which divide the samples among them, gets a line of the titles.
    Its panels are unit squares within one Axes, and all its contours one collection: an Axes or a
    contour set for each panel would take longer than all the rest of a report.
    """
    truths = np.array([(truth or {}).get(name, np.nan) for name in names])
    spans = np.array([_span(*pair) for pair in zip(samples.T, truths, strict=True)])
    peaks = peaks or [samples]
    figure, axes = _frame(spans, labels or [PARAMETERS[name].label for name in names], len(peaks))
    _draw_posterior(axes, dict(enumerate(samples.T)), spans, BLUE, (0.25, 0.53))
    marks, lines = (truths - spans[:, 0]) / np.ptp(spans, axis=1), []
    for row, column in np.argwhere(np.tri(len(names))).tolist():
        origin = _origin(row, column, len(names))
        lines.append(origin + np.array([(marks[column], 0), (marks[column], 1)]))
        if row == column:
            for line, peak in enumerate(peaks[::-1]):
                share = f"{len(peak) / len(samples):.0%}: " * (len(peaks) > 1)
                _title(axes, origin + np.array([0.5, 1]), line, share, peak[:, row])
        else:
            lines.append(origin + np.array([(0, marks[row]), (1, marks[row])]))
    axes.add_collection(LineCollection(lines, colors=ORANGE, linewidths=1), autolim=False)
    return figure


@styled
def overlaid_plot(
    posteriors: Mapping[str, Mapping[str, Floats]], names: Sequence[str] = ()
) -> Figure:
    """Each fit's samples by parameter, under the fit's label. Their parameters may differ.

    `names` are those to draw: by default, all.
    """
    # Slow to import, for the helper that draws a chain's figures.
    from fastzdm.physics.cosmology import known_parameter

    names = list(names or dict.fromkeys(name for own in posteriors.values() for name in own))
    ends = [[_span(c[name], np.nan) for c in posteriors.values() if name in c] for name in names]
    spans = np.array([(np.min(own), np.max(own)) for own in ends])
    titles = [textwrap.fill(printable(private(title)), _LEGEND_WIDTH) for title in posteriors]
    # Three parameters leave room for a few lines of the legend; the rest go above the panels.
    above = sum(title.count("\n") + 1 for title in titles) - 5 * max(len(names) - 2, 0)
    figure, axes = _frame(spans, [known_parameter(name).label for name in names], max(above, 1))
    handles = []
    for number, (title, columns) in enumerate(zip(titles, posteriors.values(), strict=True)):
        colour = COLOURS[number % len(COLOURS)]
        placed = {place: columns[name] for place, name in enumerate(names) if name in columns}
        _draw_posterior(axes, placed, spans, colour, (0.12, 0.25))
        label = " " + title.replace("$", r"\$").replace("\n", "\n ")
        handles.append(Patch(fc=to_rgba(colour, 0.35), ec=colour, label=label))
    figure.legend(handles=handles, loc="upper right", fontsize=9 + 0.4 * len(names))
    return figure


def _origin(row: int, column: int, count: int) -> Floats:
    return _PITCH * np.array([column, count - 1 - row])


def _frame(spans: Floats, labels: Sequence[str], titles: int = 1) -> tuple[Figure, Axes]:
    count = len(labels)
    lefts = _PITCH * np.arange(count, dtype=float)
    side = min(max(4.5, 1.5 * count + 1.3), max(12.0, 0.95 * count))
    height = side + _TITLE * (titles - 1)
    figure = Figure(figsize=(side, height))
    axes = figure.add_axes((0.95 / side, 0.95 / height, 1 - 1.1 / side, (side - 1.3) / height))
    squares = [_origin(row, col, count) + _SQUARE for row in range(count) for col in range(row)]
    axes.add_collection(LineCollection(squares, colors=GREY, linewidths=0.5), autolim=False)
    Scales(axes, 90 if count > 3 else 0, 9)
    _mark_values(axes.xaxis, lefts, spans)
    _mark_values(axes.yaxis, lefts[::-1][1:], spans[1:])
    look: dict[str, Any] = {"size": LABEL_SIZE, "ha": "center", "va": "center"}
    below, beside = (offset_copy(axes.transData, figure, *by) for by in ((0, -0.7), (-0.7, 0)))
    for number, label in enumerate(labels):
        axes.text(lefts[number] + 0.5, 0, label, transform=below, **look)
        if number:
            axes.text(0, lefts[-1 - number] + 0.5, label, transform=beside, rotation=90, **look)
    axes.set(xlim=(0, lefts[-1] + 1.01), ylim=(0, lefts[-1] + 1))
    axes.spines[:].set_visible(False)
    return figure, axes


def _draw_posterior(
    axes: Axes, columns: Mapping[int, Floats], spans: Floats, colour: str, alphas: Sequence[float]
) -> None:
    """`columns` holds samples under their panels' numbers; `alphas` shade the `SHARES` of them."""
    placed = {n: (column - spans[n, 0]) / np.ptp(spans[n]) for n, column in columns.items()}
    curves, regions, shades = [], [], []
    for row, up in placed.items():
        curve = density_curve(up)
        curve[:, 1] *= 0.95 / curve[:, 1].max()
        curves.append(_origin(row, row, len(spans)) + curve.clip(0, 1))
        for column in (column for column in placed if column < row):
            origin = _origin(row, column, len(spans))
            found = density_regions(placed[column], up, SHARES)
            for pieces, alpha in zip(found, alphas, strict=True):
                regions += [
                    Path(origin + np.clip(piece.vertices, 0, 1), piece.codes) for piece in pieces
                ]
                shades += [to_rgba(colour, alpha)] * len(pieces)
    for collection in (
        PolyCollection(curves, facecolors=to_rgba(colour, alphas[0])),
        PathCollection(regions, facecolors=shades),
    ):
        collection.set(edgecolor=colour, linewidth=0.7)
        axes.add_collection(collection, autolim=False)


def _mark_values(axis: Axis, starts: Floats, spans: Floats) -> None:
    places, texts = [], []
    for start, (low, high) in zip(starts, spans, strict=True):
        for value, text in round_values(low + 0.03 * (high - low), high - 0.03 * (high - low), 4):
            places.append(start + (value - low) / (high - low))
            texts.append(text)
    axis.set_major_locator(FixedLocator(places))
    axis.set_major_formatter(FixedFormatter(texts))


def _title(axes: Axes, top: Floats, line: int, share: str, column: Floats) -> None:
    """The median with its errors stacked beside it, which mathtext would be slow to set."""
    median, above, below = rounded_interval(column)
    # Inches, by the usual widths of digits.
    shift = (0.085 * len(share + median) - 0.06 * (len(above) + 1)) / 2
    place = axes.transData + ScaledTranslation(
        shift, _TITLE * line + 0.13, axes.figure.dpi_scale_trans
    )
    for text, size, side in ((share + median, 10, "right"), (f"+{above}\n-{below}", 7, "left")):
        signed = text.replace("-", "\N{MINUS SIGN}")
        axes.text(
            top[0],
            top[1],
            signed,
            size=size,
            ha=side,
            va="center",
            linespacing=1.0,
            transform=place,
        )


def _span(column: Floats, truth: float) -> tuple[float, float]:
    """All but the farthest outliers, with room for the truth and for walkers that never moved."""
    low, above, below, high = np.percentile(column, (0.05, 0.5, 99.5, 99.95), method="nearest")
    room = 0.05 * (high - low) or 0.01 * max(abs(low), 1.0)
    if high == low:
        low, high = low - room, high + room
    else:
        # A tail that thins out needs room for its contours to close; one that is cut off, none.
        low, high = low - 2 * room * (above - low > room), high + 2 * room * (high - below > room)
    return float(np.fmin(low, truth - room)), float(np.fmax(high, truth + room))


_MOST_STEPS = 300
_WALKERS_DRAWN = 4
# Inches from one row of panels to the next.
_ROW = 1.5


@styled
def trace_plot(
    chain: Floats, ln_posterior: Floats, labels: Sequence[str], burn_in: int, ensembles: int = 1
) -> Figure:
    """Each ensemble's median and 68% band by step, and a few single walkers.

    The panels are laid out in inches on one Axes, which is quicker than an Axes for each.
    """
    steps = np.arange(0, len(chain), -(-len(chain) // _MOST_STEPS))
    finite = np.where(np.isfinite(ln_posterior[steps]), ln_posterior[steps], np.nan)
    series = [*np.moveaxis(chain[steps], 2, 0), finite]
    columns, last = min(len(series), 3), max(len(chain) - 1, 1)
    rows, pitch = -(-len(series) // columns), (PAGE_WIDTH - 0.15) / columns
    figure = Figure(figsize=(PAGE_WIDTH, rows * _ROW + 0.45))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, PAGE_WIDTH), ylim=(rows * _ROW + 0.45, 0))
    axes.set_axis_off()
    for number, (values, label) in enumerate(zip(series, [*labels, "ln posterior"], strict=True)):
        row, column = divmod(number, columns)
        box = Bbox(
            [(column * pitch + 0.75, (row + 1) * _ROW), ((column + 1) * pitch, row * _ROW + 0.4)]
        )
        low, high = _settled_range(values[steps >= min(burn_in, steps[-1])])
        panel = BboxTransform(Bbox([(0, low), (last, high)]), box) + axes.transData
        for artist in _walkers(steps, values, ensembles, (burn_in, low, high)):
            axes.add_collection(artist, autolim=False)
            artist.set(transform=panel, clip_box=TransformedBbox(box, axes.transData))
        axes.plot([box.x0, box.x0, box.x1], [box.y1, box.y0, box.y0], color=GREY, linewidth=0.8)
        axes.text(box.x0, box.y1 - 0.07, label, size=LABEL_SIZE)
        for value, text in round_values(low, high, 4):
            height = np.interp(value, (low, high), box.intervaly)
            axes.text(box.x0 - 0.06, height, text, ha="right", va="center")
        if number >= len(series) - columns:
            axes.text(box.intervalx.mean(), box.y0 + 0.36, "step", ha="center")
            for value, text in round_values(0, last, 4):
                axes.text(box.x0 + box.width * value / last, box.y0 + 0.17, text, ha="center")
    return figure


def _walkers(
    steps: Integers, values: Floats, ensembles: int, burn_in: tuple[int, float, float]
) -> Iterator[Collection]:
    """`burn_in` is the step at which it ends, and the panel's range."""
    end, bottom, top = burn_in
    shade = [(0, bottom), (end, bottom), (end, top), (0, top)]
    yield PolyCollection([shade], color=GREY, alpha=0.15, linewidth=0)
    drawn = np.linspace(0, values.shape[1] - 1, _WALKERS_DRAWN).astype(int)
    singles = [np.column_stack([steps, values[:, walker]]) for walker in drawn]
    yield LineCollection(singles, color=INK, linewidth=0.4, alpha=0.35)
    for number, walkers in enumerate(np.array_split(values, ensembles, axis=1)):
        bands = np.percentile(walkers, (16, 50, 84), axis=1)
        low, median, high = (np.column_stack([steps, band]) for band in bands)
        colour, band = COLOURS[number % len(COLOURS)], np.concatenate([low, high[::-1]])
        band = band[np.isfinite(band[:, 1])]
        yield PolyCollection([band], color=colour, alpha=0.3 / ensembles, linewidth=0)
        yield LineCollection([median], color=colour, linewidth=1.2)


def _settled_range(values: Floats) -> tuple[float, float]:
    """The first steps lie far out, and would flatten all the others."""
    low, high = np.nanpercentile(values, (0.2, 99.8)) if np.isfinite(values).any() else (0, 0)
    room = 0.2 * (high - low) or 1.0
    return low - room, high + room


@styled
def correlation_plot(samples: Floats, labels: Sequence[str]) -> Figure:
    """Pearson's coefficient of each pair of parameters."""
    with np.errstate(invalid="ignore", divide="ignore"):
        matrix = np.asarray(np.corrcoef(samples.T))[1:, :-1]
    pairs = np.tri(len(matrix), dtype=bool) & np.isfinite(matrix)
    side = 0.5 * len(matrix) + 1.1
    figure = Figure(figsize=(side, side))
    axes = figure.add_axes((1 / side, 1 / side, 1 - 1.1 / side, 1 - 1.1 / side))
    cells = np.ma.masked_array(matrix, ~pairs)
    axes.pcolormesh(cells, cmap="RdBu_r", vmin=-1, vmax=1, edgecolors="white", linewidth=1.5)
    for row, column in np.argwhere(pairs):
        value = matrix[row, column]
        text = f"{round(value, 2) + 0:.2f}".replace("-", "\N{MINUS SIGN}")
        colour = "white" if abs(value) > 0.55 else INK
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, size=8.5)
    for number, (across, up) in enumerate(pairwise(labels)):
        middle, bottom = number + 0.5, len(matrix) + 0.1
        axes.text(middle, bottom, across, size=LABEL_SIZE, ha="center", va="top", rotation=90)
        axes.text(-0.1, middle, up, size=LABEL_SIZE, ha="right", va="center")
    axes.invert_yaxis()
    axes.set_axis_off()
    return figure
