"""One burst's hosts and predictions, as pictures."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy.interpolate import Akima1DInterpolator

from fastzdm.association.burst import Distribution, cumulative
from fastzdm.association.burst_hosts import BurstHosts
from fastzdm.association.classic_hosts import ClassicHosts
from fastzdm.association.predict import Prediction
from fastzdm.datatypes.images import DEPTHS
from fastzdm.report.plots.fields import draw_field, percent
from fastzdm.report.plots.population import DM_LABEL, draw_forecast
from fastzdm.report.plots.style import BLUE, GREY, ORANGE, panels, styled

if TYPE_CHECKING:
    from fastzdm.report.plots.fields import Backdrop

# Within this redshift, a burst's DM is all its host's.
_NEAR = 0.01


@styled
def hosts_plot(result: BurstHosts, backdrop: "Backdrop | None" = None) -> Figure:
    """The field, and the burst's redshift before and after the image."""
    figure, (field, redshift) = panels(2, 2, 4.4)
    name = str(result.burst.name)
    draw_field(field, result.localisation, result.table, name, result.p_unseen, backdrop)
    before, after = result.z_before, result.z_after
    _draw_densities(redshift, "redshift", {"before the image": before, "after the image": after})
    _explain_rise(redshift, before)
    for z, share in zip(after.spike_at, after.spike_probability, strict=True):
        if share >= 0.01:
            axis = redshift.get_xaxis_transform()
            redshift.vlines(z, 0, 0.8 * share, color=ORANGE, linewidth=2.5, transform=axis)
            label = redshift.text(z, 0.8 * share + 0.01, percent(share), transform=axis)
            label.set(ha="center", path_effects=[withStroke(linewidth=3, foreground="white")])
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
        _explain_rise(left, prediction.z)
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


def _explain_rise(axes: Axes, z: Distribution) -> None:
    """Nearby, volume goes as z^2 dz and the bursts above threshold as z^(2 gamma).

    So p(z) ~ z^(2 + 2 gamma), which for gamma < -1 rises toward z = 0 until E_min ends it.
    """
    near = z.x < _NEAR
    if z.density[near].max() < 1.2 * np.interp(_NEAR, z.x, z.density):
        return
    chance, top = np.interp(_NEAR, z.x, cumulative(z.density * z.dx)), axes.get_ylim()[1]
    axes.annotate(
        f"Faint bursts nearby pile up\nat z = 0 if $\\gamma < -1$.\n"
        f"P(z < {_NEAR:g}) is {percent(chance)}.",
        xy=(0, min(z.density[near].max(), 0.93 * top)),
        xytext=(0.08, 0.99),
        textcoords="axes fraction",
        va="top",
        fontsize=8.5,
        arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "relpos": (0, 0.5)},
    )


def _draw_densities(axes: Axes, label: str, distributions: dict[str, Distribution]) -> None:
    for (name, one), colour in zip(distributions.items(), (BLUE, ORANGE), strict=False):
        x = np.interp(np.arange(0, len(one.x) - 1, 0.2), np.arange(len(one.x)), one.x)
        density = np.maximum(Akima1DInterpolator(one.x, one.density, method="makima")(x), 0)
        axes.fill_between(x, density, color=colour, alpha=0.2, linewidth=0)
        axes.plot(x, density, color=colour, label=name)
    reach = 1.15 * max(float(one.quantile(0.99)) for one in distributions.values())
    # A rise toward z = 0 does not set the frame.
    peak = max(
        one.density[one.x >= np.minimum(_NEAR, one.quantile(0.5))].max()
        for one in distributions.values()
    )
    axes.set(xlabel=label, ylabel="probability density", xlim=(0, reach), ylim=(0, 1.25 * peak))
    axes.set_yticks([])
    if len(distributions) > 1:
        axes.legend(loc="upper right")
