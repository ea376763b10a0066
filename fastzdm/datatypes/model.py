"""The choices that, with the parameters, make up a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from fastzdm.datatypes.protocols import EnergyFunction, FieldRedshifts, HostModel
from fastzdm.parameters import PARAMETERS, Parameter


@dataclass(frozen=True)
class GalaxySizes:
    """log10 of the half-light radius (arcsec) is normal about a median that is linear in m.

    The median keeps its end values beyond the magnitudes given.
    """

    mag: tuple[float, ...] = (10.0, 14.5, 18.0, 21.0, 24.0, 27.0)
    log_size: tuple[float, ...] = (1.7, 0.9, 0.25, -0.07, -0.25, -0.5)
    scatter: float = 0.2


@dataclass(frozen=True, eq=False)
class Model:
    """docs/model.md gives the equations behind each choice."""

    energy: EnergyFunction
    hosts: HostModel | None = None
    """Needed by images."""
    field_redshifts: FieldRedshifts | None = None
    """Needed by candidates with redshifts."""
    offsets: Literal["exponential", "uniform", "core"] = "exponential"
    sizes: GalaxySizes = GalaxySizes()
    alpha: Literal["rate", "spectral"] = "rate"
    evolution: Literal["sfr", "power"] = "sfr"
    widths: Literal["lognormal", "half-lognormal"] = "lognormal"
    widths_evolve: bool = False
    """Intrinsic widths scale by 1+z and scattering times by (1+z)^-3."""
    sight_lines: Literal["median", "own"] = "median"
    rate: Literal["fitted", "profiled", "marginalised"] = "fitted"
    """What the Poisson terms do with log_rate."""
    repeaters: bool = False
    separate_repeater_hosts: bool = False
    resolution: int = 1
    """Divides every grid's step."""

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The built-in table, and whatever the user's own models add to it."""
        declared = [*self.energy.parameters, *(self.hosts.parameters if self.hosts else ())]
        return PARAMETERS | {p.name: p for p in declared if isinstance(p, Parameter)}
