"""The plot of a scan."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastzdm.inference.scans.result import LEVELS, Scan, drop_for
from fastzdm.parameters import PARAMETERS, Parameter
from fastzdm.report.plots.style import BLUE, BLUES, GREY, ORANGE, styled
from fastzdm.version import version

_RELATIVE = r"$\ln L - \ln L_\mathrm{max}$"
_NEAR_PEAK = 8.0


@styled
def scan_plot(scan: Scan, parameters: Mapping[str, Parameter] = PARAMETERS) -> Figure:
    """A curve for one parameter, with a close-up if it is deep; a map for two."""
    labels = [parameters[name].label for name in scan.axes]
    relative = scan.ln_likelihood - scan.best["ln_likelihood"]
    deep = len(labels) == 1 and relative[np.isfinite(relative)].min() < -3 * _NEAR_PEAK
    figure = Figure(figsize=(10 if deep else 6, 4.2), layout="constrained")
    panels = figure.subplots(1, 1 + deep, squeeze=False)[0]
    for axes in panels:
        axes.set_xlabel(labels[0])
    panels[0].set_title(
        f"Profiled over {len(scan.profiled)} more" if scan.profiled else "Others fixed"
    )
    figure.supxlabel(f"fastzdm {version()}", x=1, ha="right", size=6, color=GREY)
    if len(labels) == 2:
        _draw_map(panels[0], scan)
        panels[0].set_ylabel(labels[1])
        return figure
    for axes in panels:
        _draw_curve(axes, scan)
    if deep:
        _close_in(panels[1], scan)
    _mark_levels(panels[-1], scan)
    return figure


def _draw_curve(axes: Axes, scan: Scan) -> None:
    (name,) = scan.axes
    values, curve = scan.outline(name)
    axes.plot(values, curve - curve.max(), ".-" if len(values) < 150 else "-", color=BLUE, ms=4)
    for level in LEVELS:
        for low, high in scan.intervals(name, level):
            ends = values[0] if low is None else low, values[-1] if high is None else high
            axes.axvspan(*ends, color=BLUE, alpha=0.1, lw=0)
    impossible = values[np.isinf(curve)]
    if len(impossible):
        on_floor = np.full(len(impossible), 0.02)
        along = axes.get_xaxis_transform()
        axes.plot(
            impossible, on_floor, "x", color=ORANGE, ms=4, transform=along, label="impossible"
        )
        axes.legend(loc="best")
    axes.set(xlim=(values[0], values[-1]), ylabel=_RELATIVE)


def _close_in(axes: Axes, scan: Scan) -> None:
    values, curve = scan.outline(*scan.axes)
    near = np.flatnonzero(curve > curve.max() - _NEAR_PEAK)
    first, last = np.clip([near[0] - 1, near[-1] + 1], 0, len(values) - 1)
    axes.set(xlim=(values[first], values[last]), ylim=(-_NEAR_PEAK, 0.4), title="Near the peak")


def _mark_levels(axes: Axes, scan: Scan) -> None:
    for level in LEVELS:
        height = -drop_for(level, 1, bool(scan.cliff))
        axes.axhline(height, color=GREY, lw=0.7, ls=":")
        axes.text(1.01, height, f"{level:.0%}", transform=axes.get_yaxis_transform(), va="center")


def _draw_map(axes: Axes, scan: Scan) -> None:
    best = scan.best
    relative = np.ma.masked_invalid(scan.ln_likelihood.T - best["ln_likelihood"])
    x, y = scan.axes.values()
    colours = BLUES.with_extremes(bad="#e4e4e4")
    mesh = axes.pcolormesh(
        x, y, relative, cmap=colours, vmin=-_NEAR_PEAK, vmax=0, shading="nearest"
    )
    axes.figure.colorbar(mesh, ax=axes, label=_RELATIVE, extend="min")
    names = {drop_for(level, 2, bool(scan.cliff)) ** 0.5: f"{level:.0%}" for level in LEVELS}
    lines = axes.contour(x, y, np.ma.sqrt(-relative), list(names), colors=ORANGE, linewidths=1.2)
    axes.clabel(lines, fmt=names)
    axes.plot(*(best[name] for name in scan.axes), "+", color=ORANGE, ms=10, mew=2)
