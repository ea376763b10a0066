"""Bursts' widths, and a telescope's fluence threshold and DM acceptance."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.survey import Telescope
from fastzdm.physics.radio.dispersion import Foregrounds

WIDTH_PARAMETERS = ("mu_width", "sigma_width", "mu_scatter", "sigma_scatter")
SCATTERING_FREQUENCY = 600.0
SCATTERING_INDEX = -4.0
# Powers of 1+z, where widths depend on redshift.
INTRINSIC_EVOLUTION = 1.0
SCATTERING_EVOLUTION = -3.0
# A half-log-normal is flat in log from its mean up to this many ms, in the rest frame and at the
# survey's frequency.
HALF_LOGNORMAL_TOP = 100.0

# The published half-log-normal fit; its scattering mean is -1.3 at 1 GHz.
HALF_LOGNORMAL_DEFAULTS = {
    "mu_width": -0.29,
    "sigma_width": 0.65,
    "mu_scatter": -1.3 + SCATTERING_INDEX * math.log10(SCATTERING_FREQUENCY / 1000),
    "sigma_scatter": 0.2,
}

# Delay in ms of unit DM at 1 GHz.
DISPERSION_CONSTANT = 4.149
# With less DM than this between a foreground and the search's end, R changes steeply with it.
_LEAST_DM_LEFT, _USUAL_SIGMA_ISM = 500.0, 0.2
# The rate counts bursts up to this extragalactic DM.
MAX_DM_EG = 7000.0


def mean_log_scattering(values: Mapping[str, float], frequency: float) -> float:
    """The mean of log10(tau / ms) at a frequency in MHz: mu_scatter - 4 log10(frequency / 600)."""
    return values["mu_scatter"] + SCATTERING_INDEX * math.log10(frequency / SCATTERING_FREQUENCY)


def smearing(telescope: Telescope, dm: ArrayLike) -> Floats:
    """Dispersive smearing within a channel, in ms, at each total DM (pc cm^-3):

    2 x 4.149 ms x DM x (channel width / GHz) / (frequency / GHz)^3.
    """
    per_dm = 2 * DISPERSION_CONSTANT * telescope.channel_width / 1e3
    return per_dm / (telescope.frequency / 1e3) ** 3 * np.asarray(dm)


def unsmeared_width(telescope: Telescope, dm: Floats, width: Floats) -> tuple[Floats, Flags]:
    """A width less its sampling and smearing, and whether the burst was unresolved.

    An unresolved burst gets a tenth of the instrument's own width, which leaves its threshold
    within 0.3% of the narrowest burst's.
    """
    share = 1 / 3 if telescope.width_bias == "StdDev" else 1
    instrument = telescope.time_resolution**2 + share * smearing(telescope, dm) ** 2
    own, least = width**2 - instrument, instrument / 100
    return np.sqrt(np.maximum(own, least)), own < least


def fluence_threshold(telescope: Telescope, dm: ArrayLike, width: ArrayLike) -> Floats:
    """F_th in Jy ms at the beam's centre; infinite where the search finds nothing.

        F_th = F_1 sqrt(w_eff / ms),    w_eff^2 = width^2 + dt^2 + smearing^2 / 3,

    or as the telescope's `width_bias` or efficiency has it. Total DM (pc cm^-3) and width (ms)
    broadcast together.
    """
    total_dm, width = np.broadcast_arrays(np.asarray(dm, float), np.asarray(width, float))
    if telescope.efficiency is not None:
        efficiency = np.interp(total_dm, telescope.efficiency.dm, telescope.efficiency.value)
        with np.errstate(divide="ignore"):
            return telescope.fluence_threshold / efficiency

    smear, dt = smearing(telescope, total_dm), telescope.time_resolution
    if telescope.width_bias == "Sammons":
        effective = (0.93 * smear + width + 0.35 * dt) / 0.75**2
    else:
        share = 1 if telescope.width_bias == "Quadrature" else 1 / 3
        effective = np.sqrt(width**2 + dt**2 + share * smear**2)
    threshold = telescope.fluence_threshold * np.sqrt(effective)

    method = telescope.max_width_method
    if telescope.max_width is None or method == 0:
        return threshold
    too_wide = (np.hypot(width, dt) if method <= 2 else effective) > telescope.max_width
    penalty = np.inf if method in (1, 3) else np.sqrt(effective / telescope.max_width)
    return np.where(too_wide, threshold * penalty, threshold)


def search_end(telescope: Telescope) -> float:
    """The total DM (pc cm^-3) above which nothing is found, at any width. It may be infinite."""
    end = math.inf
    for curve in (telescope.acceptance, telescope.efficiency):
        if curve is not None and (curve is telescope.acceptance or curve.value[-1] == 0):
            last = np.flatnonzero(curve.value > 0).max(initial=-1)
            end = min(end, float(curve.dm[min(last + 1, len(curve.dm) - 1)]))
    return end


def ends_early(telescope: Telescope, known: Foregrounds) -> Flags:
    """Whether the search leaves so little DM that R needs each sight line itself, with its error.

    They are those of one survey. If their median leaves too little, it can stand for none of them.
    """
    error = known.error({"sigma_halo": 0, "sigma_ism": _USUAL_SIGMA_ISM})
    highest = known.fixed + 5 * error
    return np.asarray(search_end(telescope) - highest.clip(np.median(highest)) < _LEAST_DM_LEFT)


def highest_dm(telescope: Telescope, width: Floats, foreground: Floats) -> Floats:
    """The highest total DM at which each width (ms) is found, behind this much known DM.

    Both have an entry for each burst. DMs are in pc cm^-3.
    """
    low, high = np.zeros(len(width)), np.minimum(MAX_DM_EG + foreground, search_end(telescope))
    if telescope.efficiency is not None or telescope.max_width_method != 3:
        return high
    for _ in range(40):
        middle = (low + high) / 2
        found = np.isfinite(fluence_threshold(telescope, middle, width))
        low, high = np.where(found, middle, low), np.where(found, high, middle)
    return low


def acceptance(telescope: Telescope, dm: ArrayLike) -> Floats:
    """A(DM): the chance that the search covers each total DM (pc cm^-3)."""
    curve = telescope.acceptance
    if curve is None:
        return np.ones(np.shape(dm))
    return np.asarray(np.interp(np.asarray(dm, float), curve.dm, curve.value, left=1, right=0))
