"""The figure of a scan, or of several overlaid."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fastzdm.errors import InputError
from fastzdm.inference.scans.maximise import LIMITS
from fastzdm.inference.scans.result import LEVELS, Scan, drop_for, percent
from fastzdm.parameters import PARAMETERS, Parameter
from fastzdm.report.plots.style import BLUES, COLOURS, GREY, INK, LABEL_SIZE, ORANGE, styled
from fastzdm.report.text import decimals_for, printable
from fastzdm.version import version

_RELATIVE = r"$\ln L - \ln L_\mathrm{max}$"
_NEAR_PEAK = 8.0
# Inches: at this size the type can still be read in one column of a journal.
_WIDTH, _HEIGHT = 5.0, 3.7

Legend = dict[str, Artist]


@styled
def scan_plot(scans: Scan | Mapping[str, Scan], level: float | None = None) -> Figure:
    """Curves for one parameter, or a map for two. Several scans come under their labels."""
    named = {"": scans} if isinstance(scans, Scan) else dict(scans)
    first, *others = named.values()
    if any(list(scan.axes) != list(first.axes) for scan in others):
        listed = "; ".join(f"{label}: {', '.join(scan.axes)}" for label, scan in named.items())
        raise InputError(f"only scans of the same parameters can be overlaid ({listed})")
    levels = sorted({LEVELS[0], first.level if level is None else level})
    figure = Figure(figsize=(_WIDTH, _HEIGHT), layout="constrained")
    axes, labels = figure.subplots(), [_label(first, name) for name in first.axes]
    axes.set_xlabel(labels[0], size=LABEL_SIZE)
    axes.set_ylabel([*labels, _RELATIVE][1], size=LABEL_SIZE)
    made = {scan.record.get("made", {}).get("fastzdm") for scan in named.values()} - {None}
    stamp = printable(f"fastzdm {', '.join(sorted(made)) or version()}")
    figure.supxlabel(stamp, x=1, ha="right", size=4.5, color=GREY, parse_math=False)
    if not others:
        count = len(first.profiled)
        axes.set_title(f"Profiled over {count} more" if count else "Other parameters fixed")
    legend = (_draw_maps if len(labels) == 2 else _draw_curves)(axes, named, levels)
    if legend:
        # Given by hand, since matplotlib would drop a label that begins with "_".
        box = figure.legend(legend.values(), ["-"] * len(legend), loc="outside upper left", ncols=2)
        for text, label in zip(box.get_texts(), legend, strict=True):
            text.set(text=printable(label), size=8.5, parse_math=False)
    return figure


def _label(scan: Scan, name: str) -> str:
    parameter = scan.parameters.get(name) or PARAMETERS.get(name) or Parameter(name, 0.0)
    unit = parameter.unit.removeprefix("log10 ")
    return f"{parameter.label} [{unit}]" if unit else parameter.label


def _draw_curves(axes: Axes, scans: Mapping[str, Scan], levels: list[float]) -> Legend:
    """The stretch near the peak, with the flat end if that is near it too."""
    legend: Legend = {}
    spans, lowest, alone = [], 0.0, len(scans) == 1
    for (label, scan), colour in zip(scans.items(), cycle(COLOURS)):
        (name,) = scan.axes
        values, curve = scan.outline(name)
        curve = curve - curve.max()
        near = np.flatnonzero(curve > -_NEAR_PEAK)
        spans += values[np.clip([near[0] - 1, near[-1] + 1], 0, len(values) - 1)].tolist()
        lowest = min(lowest, curve.min(), -1.3 * scan.drops(name, levels[-1]).max())
        # An impossible point is drawn as a fall out of the frame.
        [line] = axes.plot(values, curve.clip(-1e6), color=colour, lw=1.6)
        if not alone:
            legend[label] = line
        elif name in LIMITS and (limit := _draw_limit(axes, scan, name, levels[-1])):
            legend |= limit
        else:
            for level in levels:
                for low, high in scan.intervals(name, level):
                    ends = values[0] if low is None else low, values[-1] if high is None else high
                    axes.axvspan(*ends, color=colour, alpha=0.1, lw=0)
    axes.set(xlim=(min(spans), max(spans)), ylim=(max(lowest, -_NEAR_PEAK), 0.4))
    _mark_levels(axes, list(scans.values()), levels)
    return legend


def _draw_limit(axes: Axes, scan: Scan, name: str, level: float) -> Legend:
    """Nothing if the data exclude the flat end."""
    found, values, legend = scan.cutoff(name, level), scan.axes[name], Legend()
    if found.limit is None:
        return legend
    digits = min(decimals_for(float(np.diff(values).min())), 2)
    label = f"{percent(level)} {('upper', 'lower')[LIMITS[name]]} limit, {found.limit:.{digits}f}"
    legend[label] = axes.axvline(found.limit, color=ORANGE, lw=1.4)
    if found.expected:
        band = [values[LIMITS[name] - 1] if x is None else x for x in found.expected]
        legend["median expected limit"] = axes.axvline(band[2], color=INK, lw=0.9, ls="--")
        for share, k, shade in (("68%", 1, "#c5dbf0"), ("95%", 0, "#e8f0f9")):
            span = axes.axvspan(band[k], band[4 - k], color=shade, lw=0, zorder=k - 2)
            legend[f"{share} of expected limits"] = span
    return legend


def _mark_levels(axes: Axes, scans: list[Scan], levels: list[float]) -> None:
    """Where a curve crosses these, its intervals end."""
    shared = not any(s.calibration for s in scans) and len({s.cliff for s in scans}) == 1
    for scan, colour in zip(scans[: 1 if shared else None], cycle(COLOURS)):
        (name,) = scan.axes
        values, look = scan.outline(name)[0], GREY if shared or len(scans) == 1 else colour
        for level in levels:
            heights = -scan.drops(name, level).clip(max=1e6)
            if scan.calibration:
                axes.plot(values, heights, color=look, lw=0.9, ls=":")
            else:
                axes.axhline(heights[0], color=look, lw=0.9, ls=":")
            if scan is scans[0]:
                height = float(np.interp(axes.get_xlim()[1], values, heights))
                place = 1.01, max(height, axes.get_ylim()[0])
                axes.text(*place, percent(level), transform=axes.get_yaxis_transform(), va="center")


def _draw_maps(axes: Axes, scans: Mapping[str, Scan], levels: list[float]) -> Legend:
    legend: Legend = {}
    for (label, scan), colour in zip(scans.items(), cycle(COLOURS if len(scans) > 1 else [ORANGE])):
        best, (x, y) = scan.best, scan.axes.values()
        relative = np.ma.masked_invalid(scan.ln_likelihood.T - best["ln_likelihood"])
        if len(scans) == 1:
            colours = BLUES.with_extremes(bad="#e4e4e4")
            mesh = axes.pcolormesh(
                x, y, relative, cmap=colours, vmin=-_NEAR_PEAK, vmax=0, shading="nearest",
                rasterized=True,
            )  # fmt: skip
            axes.figure.colorbar(mesh, ax=axes, label=_RELATIVE, extend="min")
        else:
            legend[label] = Line2D([], [], color=colour)
        names = {drop_for(level, 2, bool(scan.cliff)) ** 0.5: percent(level) for level in levels}
        depth = np.ma.sqrt(-relative)
        axes.clabel(
            axes.contour(x, y, depth, list(names), colors=colour, linewidths=1.2), fmt=names
        )
        axes.plot(*(best[name] for name in scan.axes), "+", color=colour, ms=10, mew=2)
    return legend
