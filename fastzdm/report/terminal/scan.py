"""A scan's best point and intervals, as text."""

import numpy as np

from fastzdm.inference.scans.result import LEVELS, Interval, Scan
from fastzdm.report.text import aligned, decimals_for


def scan_summary(scan: Scan) -> str:
    best = scan.best
    rows = [["", "best", *(f"{level:.0%} interval" for level in LEVELS)]]
    for name, values in scan.axes.items():
        digits = decimals_for(float(np.diff(values).min()))
        cells = [
            ", ".join(_interval(piece, digits) for piece in scan.intervals(name, level))
            for level in LEVELS
        ]
        rows.append([name, f"{best[name]:.{digits}f}", *cells])
    rows += [[name, f"{best[name]:.3f}", "profiled", ""] for name in scan.profiled]
    rows.append(["ln L", f"{best['ln_likelihood']:.3f}", "", ""])
    cliff = f"\n\n{scan.cliff} meets a burst's own energy, so its intervals use a cliff's levels."
    return aligned(rows) + cliff * bool(scan.cliff)


def _interval(interval: Interval, digits: int) -> str:
    low, high = (None if end is None else f"{end:.{digits}f}" for end in interval)
    if low and high:
        return f"{low} to {high}"
    return f"above {low}" if low else f"below {high}" if high else "the whole scan"
