"""The corner plot, of one posterior or of several overlaid.

Its panels are unit squares within one Axes, and all its contours one collection: an Axes or a
contour set for each panel would take longer than all the rest of a report.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path
from scipy.ndimage import gaussian_filter

from fastzdm.datatypes.arrays import Floats
from fastzdm.parameters import PARAMETERS, Parameter
from fastzdm.privacy import private
from fastzdm.report.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    LABEL_SIZE,
    ORANGE,
    enclosing_levels,
    round_values,
    styled,
)
from fastzdm.report.text import decimals_for, printable

_MOST_SAMPLES = 100_000
_PITCH = 1.08
_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])


@styled
def corner_plot(
    samples: Floats,
    names: Sequence[str],
    truth: Mapping[str, float] | None = None,
    parameters: Mapping[str, Parameter] = PARAMETERS,
) -> Figure:
    """Contours hold 68% and 95% of `samples` [sample, parameter]; `truth` is drawn as lines."""
    truths = np.array([(truth or {}).get(name, np.nan) for name in names])
    spans = np.array([_span(*pair) for pair in zip(samples.T, truths, strict=True)])
    figure, axes = _frame(spans, [parameters[name].label for name in names])
    _draw_posterior(axes, dict(enumerate(samples.T)), spans, BLUE, (0.25, 0.53))
    marks, lines = (truths - spans[:, 0]) / np.ptp(spans, axis=1), []
    for row, column in np.argwhere(np.tri(len(names))).tolist():
        origin = _origin(row, column, len(names))
        lines.append(origin + np.array([(marks[column], 0), (marks[column], 1)]))
        if row == column:
            axes.text(
                origin[0] + 0.5,
                origin[1] + 1,
                _title(samples[:, row]),
                ha="center",
                va="bottom",
                size=10,
            )
        else:
            lines.append(origin + np.array([(0, marks[row]), (1, marks[row])]))
    axes.add_collection(LineCollection(lines, colors=ORANGE, linewidths=1), autolim=False)
    return figure


@styled
def overlaid_plot(posteriors: Mapping[str, Mapping[str, Floats]]) -> Figure:
    """Each fit's samples by parameter, under the fit's name. Their parameters may differ."""
    names = list(dict.fromkeys(name for columns in posteriors.values() for name in columns))
    ends = [[_span(c[name], np.nan) for c in posteriors.values() if name in c] for name in names]
    spans = np.array([(np.min(own), np.max(own)) for own in ends])
    labels = [PARAMETERS[name].label if name in PARAMETERS else name for name in names]
    figure, axes = _frame(spans, labels)
    handles = []
    for number, (title, columns) in enumerate(posteriors.items()):
        colour = COLOURS[number % len(COLOURS)]
        placed = {names.index(name): column for name, column in columns.items()}
        _draw_posterior(axes, placed, spans, colour, (0.12, 0.25))
        label = " " + printable(private(title))[-40:].replace("$", r"\$")
        handles.append(Patch(fc=to_rgba(colour, 0.35), ec=colour, label=label))
    figure.legend(handles=handles, loc="upper right", fontsize=9 + 0.4 * len(names))
    return figure


def _origin(row: int, column: int, count: int) -> Floats:
    return _PITCH * np.array([column, count - 1 - row])


def _frame(spans: Floats, labels: Sequence[str]) -> tuple[Figure, Axes]:
    count = len(labels)
    lefts = _PITCH * np.arange(count, dtype=float)
    side = min(max(4.5, 1.5 * count + 1.3), max(12.0, 0.95 * count))
    figure = Figure(figsize=(side, side))
    axes = figure.add_axes((0.95 / side, 0.95 / side, 1 - 1.1 / side, 1 - 1.3 / side))
    squares = [_origin(row, col, count) + _SQUARE for row in range(count) for col in range(row)]
    axes.add_collection(LineCollection(squares, colors=GREY, linewidths=0.5), autolim=False)
    _label_axis(axes.xaxis, lefts, spans, labels)
    _label_axis(axes.yaxis, lefts[::-1][1:], spans[1:], labels[1:])
    axes.tick_params("x", which="major", labelrotation=90 if count > 3 else 0)
    axes.tick_params("y", which="minor", labelrotation=90)
    axes.set(xlim=(0, lefts[-1] + 1.01), ylim=(0, lefts[-1] + 1))
    axes.spines[:].set_visible(False)
    return figure, axes


def _draw_posterior(
    axes: Axes, columns: Mapping[int, Floats], spans: Floats, colour: str, alphas: Sequence[float]
) -> None:
    """`columns` holds samples under their panels' numbers; `alphas` shade 95% and 68% of them."""
    size = len(next(iter(columns.values())))
    chosen = np.random.default_rng(0).choice(size, min(size, _MOST_SAMPLES), replace=False)
    bins = int(np.clip(np.sqrt(len(chosen)) / 5, 10, 32))
    edges = np.linspace(0, 1, bins + 1)
    # Bins 0 and bins + 1 take what lies outside a panel.
    cells = {
        panel: np.searchsorted(spans[panel, 0] + np.ptp(spans[panel]) * edges, column[chosen])
        for panel, column in columns.items()
    }
    # The end bins reach to the frame, so that a posterior cut off by its prior does too.
    nodes = np.concatenate([[0], (edges[1:] + edges[:-1]) / 2, [1]])
    histograms, regions, shades = [], [], []
    for row in cells:
        heights = np.bincount(cells[row], minlength=bins + 2)[1:-1]
        outline = np.repeat(edges, 2), [0, *np.repeat(0.95 * heights / heights.max(), 2), 0]
        histograms.append(_origin(row, row, len(spans)) + np.column_stack(outline))
        for column in (column for column in cells if column < row):
            counts = np.bincount(cells[row] * (bins + 2) + cells[column], minlength=len(nodes) ** 2)
            density = gaussian_filter(counts.reshape(len(nodes), -1)[1:-1, 1:-1] * 1.0, 1.0)
            left, bottom = _origin(row, column, len(spans))
            padded = np.pad(density, 1, "edge")
            contours = contour_generator(
                left + nodes, bottom + nodes, padded, fill_type="OuterCode"
            )
            levels = enclosing_levels(density, density, (0.95, 0.68))
            for level, alpha in zip(levels, alphas, strict=False):
                for outline_and_codes in zip(*contours.filled(level, np.inf), strict=True):
                    regions.append(Path(*outline_and_codes))
                    shades.append(to_rgba(colour, alpha))
    for collection in (
        PolyCollection(histograms, facecolors=to_rgba(colour, alphas[0])),
        PathCollection(regions, facecolors=shades),
    ):
        collection.set(edgecolor=colour, linewidth=0.7)
        axes.add_collection(collection, autolim=False)


def _label_axis(axis: Axis, starts: Floats, spans: Floats, labels: Sequence[str]) -> None:
    """Major ticks carry each panel's values, and one minor tick its name."""
    places, texts = [], []
    for start, (low, high) in zip(starts, spans, strict=True):
        for value, text in round_values(low + 0.03 * (high - low), high - 0.03 * (high - low), 4):
            places.append(start + (value - low) / (high - low))
            texts.append(text)
    axis.remove_overlapping_locs = False
    axis.set_ticks(places, texts, size=9)
    axis.set_ticks(starts + 0.5, labels, minor=True, size=LABEL_SIZE, va="center")
    axis.set_tick_params(which="minor", length=0, pad=46)


def _title(column: Floats) -> str:
    low, median, high = np.percentile(column, (16, 50, 84))
    digits = decimals_for(min(median - low, high - median))
    return f"${median:.{digits}f}^{{+{high - median:.{digits}f}}}_{{-{median - low:.{digits}f}}}$"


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
