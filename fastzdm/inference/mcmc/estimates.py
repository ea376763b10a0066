"""A fit's numbers as a table of text, and which of them their priors cut off."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import LogUniform, Normal, Prior, Uniform

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult

_BINS = 10
# A posterior whose end bin holds this share of its fullest is cut off by the prior.
_AT_EDGE = 0.4


def stored_prior(result: "FitResult", name: str) -> Prior:
    entry = result.settings["parameters"][name]
    if "sd" in entry:
        return Normal(entry["mean"], entry["sd"], entry["min"], entry["max"])
    return (LogUniform if entry.get("log") else Uniform)(entry["min"], entry["max"])


def flat_scale(prior: Prior) -> np.ufunc:
    """A log-uniform prior is flat in the logarithm, so its posterior is judged there."""
    return np.log if isinstance(prior, LogUniform) else np.positive


def pressed_ends(column: Floats, prior: Prior) -> str:
    """Which ends of its prior these samples pile up against."""
    scale = flat_scale(prior)
    counts, edges = np.histogram(scale(column), _BINS)
    step = edges[1] - edges[0]
    ends = {
        "lower": (counts[0], edges[0] - scale(prior.low)),
        "upper": (counts[-1], scale(prior.high) - edges[-1]),
    }
    pressed = [end for end, (n, gap) in ends.items() if n > _AT_EDGE * counts.max() and gap < step]
    return "both ends" if len(pressed) == 2 else "".join(f"{end} end" for end in pressed)


def estimates_text(result: "FitResult") -> str:
    """A table for each peak, and the values that were held."""
    whole, tables = result.summary["parameters"], []
    width = max(map(len, ("parameter", *whole, *result.derived)))
    for number, peak in enumerate(result.peaks):
        samples = result.samples[result.peak_of_sample == number]
        lines = [f"Peak {number + 1}, with {peak['share']:.0%} of the posterior"]
        lines = lines * (len(result.peaks) > 1)
        lines += [f"{'parameter':<{width}}    median     minus      plus     tau       ESS  R-hat"]
        for (name, entry), column in zip(peak["parameters"].items(), samples.T, strict=True):
            ends = pressed_ends(column, stored_prior(result, name))
            mark = f"  prior cuts off {ends}" if ends else ""
            lines.append(f"{name:<{width}} {_interval(entry)} {_mixing(whole[name])}{mark}")
        for name, entry in peak["derived"].items():
            lines.append(f"{name:<{width}} {_interval(entry)}   derived")
        tables.append("\n".join(lines))
    if held := result.summary.get("held"):
        listed = ", ".join(f"{name}={value:g}" for name, value in held.items())
        tables.append(textwrap.fill(f"Held fixed: {listed}.", 100, break_on_hyphens=False))
    if overrides := result.summary["overrides"]:
        tables.append(f"Given by --set: {', '.join(overrides)}.")
    return "\n\n".join(tables)


def _interval(entry: Mapping[str, float]) -> str:
    median = entry["median"]
    below, above = entry["p16"] - median, entry["p84"] - median
    digits = int(np.clip(2 - np.log10(max(above - below, 1e-9) / 2), 1, 6))
    return f"{median:9.{digits}f} {below:+9.{digits}f} {above:+9.{digits}f}"


def _mixing(entry: Mapping[str, Any]) -> str:
    r_hat = "-" if entry["r_hat"] is None else f"{entry['r_hat']:.3f}"
    return f"{entry['tau']:7.1f} {entry['ess']:9,.0f} {r_hat:>6}"
