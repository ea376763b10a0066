"""What decides whether a survey detects a burst."""

from dataclasses import dataclass
from typing import Literal

from fastzdm.datatypes.arrays import Floats


@dataclass(frozen=True, eq=False)
class Beam:
    """Solid angle (sr) at each relative sensitivity B; for a drift scan, days per source."""

    sensitivity: Floats
    weight: Floats
    drift_scan: bool = False


@dataclass(frozen=True, eq=False)
class DMCurve:
    """A function of total DM, linear between its points. `dm` ascends."""

    dm: Floats
    value: Floats


@dataclass(frozen=True, eq=False)
class Telescope:
    """A survey's instrument and search, in MHz, ms and Jy ms."""

    frequency: float
    time_resolution: float
    channel_width: float
    fluence_threshold: float
    """For a 1 ms burst at the beam's centre."""
    beam: Beam
    snr_threshold: float = 10.0
    """For simulated and new bursts; a listed burst carries its own ratio to the threshold."""
    width_bias: Literal["StdDev", "Quadrature", "Sammons"] = "StdDev"
    efficiency: DMCurve | None = None
    """Replaces every effect of width: F_th = F1 / efficiency(DM), held at its end values."""
    max_width: float | None = None
    max_width_method: int = 0
    """zdm's MAXWMETH, 0 to 4."""
    acceptance: DMCurve | None = None
    """A(DM): 1 below the curve and 0 above it. A plain DM limit is a curve of one point."""
