"""What the cosmology and the sources' evolution give at each redshift: mean DM, S(z) and K(z)."""

import math
from typing import NamedTuple

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.lanes import Array, Record

# Rows of `Expansion.background`, at H0 = 1. The volume is per unit z, and over 1+z.
BACKGROUND_ROWS = 3
LN_VOLUME, LN_DISTANCE, LN_MEAN_DM = range(BACKGROUND_ROWS)


class Expansion(NamedTuple):
    constant_fraction: bool
    z: Array
    ln_stretch: Array
    collapsed: Array
    """Omega_b h^2 in stars and cold gas."""
    calibration: Array
    """By [row, z]: what takes the trapezoid sums to exact values, for the default cosmology."""
    background: Array
    """Out: [slot, row, z]."""


@inline
def _expansion_rate(point: Record, stretch: float, ln_stretch: float) -> float:
    ln_dark = 3 * ((1 + point.w0 + point.wa) * ln_stretch - point.wa * (1 - 1 / stretch))
    matter = point.Omega_m * stretch * stretch * stretch
    return math.sqrt(matter + (1 - point.Omega_m) * math.exp(ln_dark))


@kernel
def expand(work: Expansion, point: Record, slot: int) -> None:
    """ln of the volume element, distance and mean DM, in `background[slot]` by [row, z]:

        D_C = c / H0 integral dz / E(z),    dV/dz/dOmega = c D_C^2 / (H0 E),
        mean DM ~ Omega_b h^2 / H0 integral f_d (1+z) dz / E(z).

    They are in Mpc^3 per sr, Mpc and pc cm^-3, at H0 = 1.
    """
    background = work.background[slot]
    distance = column = z_before = per_rate_before = electrons_before = 0.0
    for k in range(len(work.z)):
        z = work.z[k]
        per_rate = 1 / _expansion_rate(point, 1 + z, work.ln_stretch[k])
        gas = point.Omega_b_h2 - work.collapsed[k]
        if work.constant_fraction:
            gas = point.Omega_b_h2 * point.f_d
        electrons = gas * (1 + z) * per_rate
        distance += (z - z_before) * (per_rate + per_rate_before) * (0.5 if k else 1.0)
        column += (z - z_before) * (electrons + electrons_before) * (0.5 if k else 1.0)
        z_before, per_rate_before, electrons_before = z, per_rate, electrons
        ln_distance = math.log(distance)
        ln_volume = 2 * ln_distance + math.log(per_rate)
        background[LN_VOLUME, k] = ln_volume + work.calibration[LN_VOLUME, k]
        background[LN_DISTANCE, k] = ln_distance + work.calibration[LN_DISTANCE, k]
        background[LN_MEAN_DM, k] = math.log(column) + work.calibration[LN_MEAN_DM, k]


class SourceTerms(NamedTuple):
    spectral: bool
    ln_energy_unit: float
    """ln K at a distance of one Mpc."""
    hubble_time: float
    """In Gyr, at H0 = 1."""
    history: Array | None
    """For delayed sources: ln(1+z) and star formation today, at the nodes, and on."""
    ln_evolution: Array
    """What n_sfr multiplies."""
    ln_frequency: Array
    """At emission, over the reference frequency; by [telescope, z]."""
    background: Array
    ln_source: Array
    """Out: [slot, telescope, z], as are the next two."""
    ln_source_singles: Array
    ln_factor: Array


@inline
def _evolve(work: SourceTerms, history: Array | None, point: Record, ln_sources: Array) -> float:
    """Fill in ln of the sources' density, SFR^n_sfr or the delayed psi(z). Returns today's."""
    if history is None:
        for z in range(len(ln_sources)):
            ln_sources[z] = point.n_sfr * work.ln_evolution[z]
        return 0.0
    ln_stretch, formed = history[0], history[1]
    sources, per_delay = 0.0, work.hubble_time / (point.H0 * point.t_delay)
    for k in range(len(formed) - 2, -1, -1):
        middle = (ln_stretch[k] + ln_stretch[k + 1]) / 2
        elapsed = (ln_stretch[k + 1] - ln_stretch[k]) * per_delay
        elapsed /= _expansion_rate(point, math.exp(middle), middle)
        # Exact for star formation that is linear in time within a step, however short the delay.
        decay = -math.expm1(-elapsed)
        sources += (formed[k + 1] - sources) * decay
        sources += (formed[k] - formed[k + 1]) * (1 - decay / elapsed)
        if 0 < k <= len(ln_sources):
            ln_sources[k - 1] = math.log(sources)
    return math.log(sources)


@kernel
def tabulate_sources(work: SourceTerms, point: Record, slot: int) -> None:
    """ln S(z) in Mpc^3 per sr, and ln K(z) in erg per Jy ms, by [slot, telescope, z]:

        S = dV/dz/dOmega x evolution(z) x ((1+z) frequency / 1300)^alpha / (1+z),
        K = 4 pi D_C^2 x 1 GHz.

    A `spectral` alpha divides K by that factor, and leaves S without it.
    """
    background, ln_h0 = work.background[slot], math.log(point.H0)
    rate_alpha = 0.0 if work.spectral else point.alpha
    for telescope in range(len(work.ln_frequency)):
        ln_source = work.ln_source[slot, telescope]
        today = _evolve(work, work.history, point, ln_source)
        for z in range(len(ln_source)):
            ln_frequency = work.ln_frequency[telescope, z]
            value = ln_source[z] - today
            value += background[LN_VOLUME, z] - 3 * ln_h0 + rate_alpha * ln_frequency
            ln_source[z] = work.ln_source_singles[slot, telescope, z] = value
            ln_factor = work.ln_energy_unit + 2 * (background[LN_DISTANCE, z] - ln_h0)
            ln_factor -= (point.alpha - rate_alpha) * ln_frequency
            work.ln_factor[slot, telescope, z] = ln_factor
