"""The corner plot."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from fastzdm.datatypes.arrays import Floats
from fastzdm.parameters import PARAMETERS, Parameter
from fastzdm.report.style import BLUE, ORANGE, styled
from fastzdm.report.text import decimals_for

_MOST_SAMPLES = 100_000


@styled
def corner_plot(
    samples: Floats,
    names: Sequence[str],
    truth: Mapping[str, float] | None = None,
    parameters: Mapping[str, Parameter] = PARAMETERS,
) -> Figure:
    """Contours hold 68% and 95% of `samples` [sample, parameter]; `truth` is drawn as lines."""
    # It imports ArviZ where that is installed, which announces its plans with a warning.
    with warnings.catch_warnings(action="ignore"):
        import corner

    if len(samples) > _MOST_SAMPLES:
        samples = samples[np.random.default_rng(0).choice(len(samples), _MOST_SAMPLES, False)]
    truths = [(truth or {}).get(name) for name in names]
    labels = [parameters[name].label for name in names]
    side = max(4.5, 1.3 * len(names) + 1.1)
    figure = corner.corner(
        samples,
        fig=Figure(figsize=(side, side)),
        bins=int(np.clip(np.sqrt(len(samples)) / 4, 8, 30)),
        range=[_span(column, value) for column, value in zip(samples.T, truths, strict=True)],
        labels=labels,
        label_kwargs={"fontsize": 13},
        labelpad=0.12 if len(names) > 3 else -0.1,
        color=BLUE,
        truths=truths if truth else None,
        truth_color=ORANGE,
        smooth=1.0,
        levels=(0.68, 0.95),
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        contourf_kwargs={"colors": [to_rgba(BLUE, alpha) for alpha in (0, 0.25, 0.65)]},
        contour_kwargs={"linewidths": 0.7},
        hist_kwargs={"histtype": "stepfilled", "fc": to_rgba(BLUE, 0.25), "ec": BLUE},
        max_n_ticks=3,
        quiet=True,
    )
    grid = np.reshape(figure.axes, (len(names), len(names)))
    for axes, column in zip(grid.diagonal(), samples.T, strict=True):
        low, median, high = np.percentile(column, (16, 50, 84))
        digits = decimals_for(min(median - low, high - median))
        above, below = f"+{high - median:.{digits}f}", f"-{median - low:.{digits}f}"
        title = f"${median:.{digits}f}^{{{above}}}_{{{below}}}$"
        axes.set_title(title, loc="center", y=1.0, fontsize=11)
        axes.spines["left"].set_visible(False)
    for axes in grid[np.triu_indices(len(names), 1)]:
        axes.remove()
    margin, rim = 1.0 / side, 1 - 0.4 / side
    figure.subplots_adjust(margin, margin, rim, rim, wspace=0.07, hspace=0.07)
    return figure


def _span(column: Floats, truth: float | None) -> tuple[float, float]:
    """All but the farthest outliers, with room for the truth and for walkers that never moved."""
    ends = [*np.percentile(column, (0.05, 99.95)), *([] if truth is None else [truth])]
    low, high = float(min(ends)), float(max(ends))
    room = 0.0 if high > low else max(abs(low), 1.0) * 0.01
    return low - room, high + room
