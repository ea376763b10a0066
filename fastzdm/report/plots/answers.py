"""One burst's hosts and predictions, as pictures."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import Akima1DInterpolator

from fastzdm.association.burst import Distribution
from fastzdm.association.burst_hosts import BurstHosts
from fastzdm.association.classic_hosts import ClassicHosts
from fastzdm.association.predict import Prediction
from fastzdm.datatypes.images import DEPTHS
from fastzdm.report.plots.fields import draw_field
from fastzdm.report.plots.population import DM_LABEL, draw_forecast
from fastzdm.report.plots.style import BLUE, GREY, ORANGE, panels, styled

if TYPE_CHECKING:
    from fastzdm.report.plots.fields import Backdrop


@styled
def hosts_plot(result: BurstHosts, backdrop: "Backdrop | None" = None) -> Figure:
    """The field, and the burst's redshift before and after the image."""
    figure, (field, redshift) = panels(2, 2, 4.4)
    name = str(result.burst.name)
    draw_field(field, result.localisation, result.table, name, result.p_unseen, backdrop)
    before, after = result.z_before, result.z_after
    _draw_densities(redshift, "redshift", {"before the image": before, "after the image": after})
    for z, share in zip(after.spike_at, after.spike_probability, strict=True):
        if share >= 0.01:
            axis = redshift.get_xaxis_transform()
            redshift.vlines(z, 0, 0.8 * share, color=ORANGE, linewidth=2.5, transform=axis)
            redshift.text(z, 0.8 * share + 0.01, f"{share:.0%}", ha="center", transform=axis)
    return figure


@styled
def classic_plot(result: ClassicHosts, backdrop: "Backdrop | None" = None) -> Figure:
    figure, (field,) = panels(1, 1, 4.6)
    rows = result.table.copy()
    rows.rename_column("p_host_classic", "p_host")
    draw_field(field, result.localisation, rows, result.name, result.p_unseen, backdrop)
    return figure


@styled
def prediction_plot(prediction: Prediction) -> Figure:
    figure, (left, right) = panels(2, 2, 4.0)
    if prediction.forecast:
        draw_forecast(left, prediction.forecast, np.empty(0), np.empty(0))
        left.set_title("50%, 90% and 99% of detections")
    elif prediction.z:
        _draw_densities(left, "redshift", {"": prediction.z})
    else:
        both = {"all bursts": prediction.dm_eg_all, "detections": prediction.dm_eg}
        _draw_densities(left, DM_LABEL, {name: one for name, one in both.items() if one})
    _draw_densities(right, "host magnitude in r", {"": prediction.magnitude})
    low, high = prediction.magnitude.quantile([0.002, 0.998])
    right.set_xlim(low - 0.5, high + 0.5)
    axis = right.get_xaxis_transform()
    for name, (m50, _) in DEPTHS.items():
        if low < m50 < high:
            right.axvline(m50, color=GREY, linewidth=0.8, linestyle=":")
            right.text(m50, 1, name, rotation=90, ha="right", va="top", transform=axis)
    return figure


def _draw_densities(axes: Axes, label: str, distributions: dict[str, Distribution]) -> None:
    for (name, one), colour in zip(distributions.items(), (BLUE, ORANGE), strict=False):
        x = np.interp(np.arange(0, len(one.x) - 1, 0.2), np.arange(len(one.x)), one.x)
        density = np.maximum(Akima1DInterpolator(one.x, one.density, method="makima")(x), 0)
        axes.fill_between(x, density, color=colour, alpha=0.2, linewidth=0)
        axes.plot(x, density, color=colour, label=name)
    reach = 1.15 * max(float(one.quantile(0.99)) for one in distributions.values())
    # A density may rise without bound toward z = 0, where it holds next to nothing.
    peak = max(one.density[one.x >= one.quantile(0.01)].max() for one in distributions.values())
    axes.set(xlabel=label, ylabel="probability density", xlim=(0, reach), ylim=(0, 1.25 * peak))
    axes.set_yticks([])
    if len(distributions) > 1:
        axes.legend(loc="upper right")
