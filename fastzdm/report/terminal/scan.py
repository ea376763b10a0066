"""A scan's result, as text for a terminal."""

import numpy as np

from fastzdm.inference.scans.maximise import LIMITS
from fastzdm.inference.scans.result import LEVELS, Interval, Scan, percent
from fastzdm.report.text import aligned, decimals_for, printable


def scan_summary(scan: Scan, level: float | None = None) -> str:
    """Each scanned parameter's best value and intervals; first, any limit on a cutoff."""
    best, level = scan.best, scan.level if level is None else level
    levels, first, last = sorted({LEVELS[0], level}), list[str](), list[str]()
    rows = [["", "best", *(f"{percent(level)} interval" for level in levels)]]
    for name, values in scan.axes.items():
        digits = decimals_for(float(np.diff(values).min()))
        cells = [
            ", ".join(_interval(piece, digits) for piece in scan.intervals(name, level))
            for level in levels
        ]
        rows.append([name, f"{best[name]:.{digits}f}", *cells])
        if name in LIMITS:
            place = last if scan.cutoff(name, level).excluded else first
            place.append(_cutoff(scan, name, level, digits))
    blank = [""] * (len(levels) - 1)
    for name in scan.profiled:
        remark = "on its bound" if scan.is_at_edge(name, best[name]) else "profiled"
        rows.append([name, f"{best[name]:.3f}", remark, *blank])
    rows.append(["ln L", f"{best['ln_likelihood']:.3f}", "", *blank])
    if calibration := scan.calibration:
        count, samples = calibration.drops.shape
        last.append(
            f"Calibrated on {samples:,} simulated samples at each of {count} values, with seed "
            f"{calibration.seed}."
        )
    elif scan.cliff:
        last.append(
            f"{scan.cliff} meets a burst's own energy, so its intervals use a cliff's levels."
        )
    return "\n\n".join([*first, aligned(rows), *last])


def _interval(interval: Interval, digits: int) -> str:
    low, high = (None if end is None else f"{end:.{digits}f}" for end in interval)
    if low and high:
        return f"{low} to {high}"
    return f"above {low}" if low else f"below {high}" if high else "the whole scan"


def _cutoff(scan: Scan, name: str, level: float, digits: int) -> str:
    found, upper = scan.cutoff(name, level), not LIMITS[name]
    kind, flat = "upper" if upper else "lower", scan.flat.get(name)
    end = f"{'the flat end' if flat else 'the end of the scan'}, {name} = {found.end:g}"
    lines = []
    if found.limit is not None:
        bound = f"{name} {'<' if upper else '>'} {found.limit:.{digits}f}"
        lines.append(f"{kind.capitalize()} limit: {bound} at {percent(level)}.")
    elif not found.excluded:
        lines.append(f"No {kind} limit on {name} at {percent(level)} within this scan.")
    verb = f"exclude {end}, at {percent(level)}" if found.excluded else f"do not exclude {end}"
    lines.append(f"The data {verb}: Delta ln L = {found.delta_ln_likelihood:.2f}.")
    if flat is False:
        lines.append("ln L still changes beyond that end: widen the scan to test for no cutoff.")
    if scan.calibration and found.p_value is not None:
        samples = scan.calibration.drops.shape[1]
        least = f", the least that {samples:,} samples can give" * (found.p_value * samples < 1)
        lines.append(f"p = {found.p_value:.2g} against {'no cutoff' if flat else 'it'}{least}.")
    if found.expected:
        shown = ["beyond the scan" if x is None else f"{x:.{digits}f}" for x in found.expected]
        lines.append(
            "Expected limit, from samples drawn there: {2} (68%: {1} to {3}; 95%: {0} to {4})."
            .format(*shown)
        )  # fmt: skip
    return "\n".join(map(printable, lines))
