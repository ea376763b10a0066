"""The choices that, with the parameters, make up a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol

from fastzdm.datatypes.arrays import Floats
from fastzdm.display import Brief
from fastzdm.errors import InputError
from fastzdm.parameters import PARAMETERS, RESERVED_PARAMETERS, Parameter

# What the models of hosts, energies, cosmic DM and field redshifts provide.
#
# `parameters` lists what a model reads: the name of a built-in parameter, or a new `Parameter`.
# Its methods get exactly those, by keyword.


class HostModel(Protocol):
    """P(m|z) of hosts.

    A model that is `max(0, sum_i weight_i * component_i(m, z))` is evaluated much faster if it
    also has `components(m, z)`, a stack of arrays, and `weights(**parameters)`.
    One with sharp edges needs `cell_density(m, z, cell, **parameters)`, its mean over `cell`
    magnitudes about m, or ln L will step as an edge crosses the grid.
    """

    @property
    def parameters(self) -> Sequence[str | Parameter]: ...

    def density(self, m: Floats, z: Floats, *_: Any, **parameters: Any) -> Floats:
        """P(m|z) up to a factor that may depend on z; m and z broadcast against each other."""


class EnergyFunction(Protocol):
    """Bursts per ln E: a smooth shape between two hard limits."""

    @property
    def parameters(self) -> Sequence[str | Parameter]: ...

    def ln_density(self, ln_energy: Floats, *_: Any, **parameters: Any) -> Floats:
        """ln n at ln(E / erg), up to a constant, continued smoothly beyond the limits."""

    def ln_limits(self, *_: Any, **parameters: Any) -> tuple[float, float]:
        """ln(E / erg) below and above which n is zero; -inf and inf for no limit."""


class CosmicDM(Protocol):
    """p(DM_cosmic|z), for the gas between the Milky Way's halo and the host."""

    @property
    def parameters(self) -> Sequence[str | Parameter]: ...

    def density(self, dm: Floats, z: Floats, mean_dm: Floats, *_: Any, **parameters: Any) -> Floats:
        """Probability per unit DM, normalised on 0 < dm < infinity; the arrays broadcast.

        `mean_dm` is the Macquart relation at z. A model that scales with it follows the cosmology.
        """


class FieldRedshifts(Protocol):
    """P_F(z|m) of field galaxies."""

    @property
    def z_max(self) -> float:
        """The density is normalised on 0 < z < z_max."""

    def density(self, z: Floats, m: Floats) -> Floats:
        """Probability per unit z; z and m broadcast against each other."""


GalaxyCounts = Literal["driver-table", "path"]


@dataclass(frozen=True)
class GalaxySizes:
    """log10 of the half-light radius (arcsec) is normal about a median that is linear in m.

    The median keeps its end values beyond the magnitudes given.
    """

    mag: tuple[float, ...] = (10.0, 14.5, 18.0, 21.0, 24.0, 27.0)
    log_size: tuple[float, ...] = (1.7, 0.9, 0.25, -0.07, -0.25, -0.5)
    scatter: float = 0.2


@dataclass(frozen=True, eq=False)
class Model(Brief):
    """docs/model.md gives the equations behind each choice."""

    energy: EnergyFunction
    hosts: HostModel | None = None
    """Needed by images."""
    field_redshifts: FieldRedshifts | None = None
    """Needed by candidates with redshifts."""
    offsets: Literal["exponential", "uniform", "core"] = "exponential"
    sizes: GalaxySizes = GalaxySizes()
    alpha: Literal["rate", "spectral"] = "rate"
    evolution: Literal["sfr", "power", "delay"] = "sfr"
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
    diffuse_fraction: Literal["table", "constant"] = "table"
    """The share of baryons in diffuse gas follows a table in z, or is the parameter f_d."""
    cosmic_dm: Literal["macquart", "lognormal"] | CosmicDM = "macquart"
    halo: Literal["isotropic", "yt20"] = "isotropic"
    scattering: bool = False
    """Whether widths and scattering times are observables."""
    galaxy_counts: GalaxyCounts = "driver-table"
    """What the luminosity function is fitted to, and rho(m) of images that bring none."""
    correlation_length: float | None = None
    """Of galaxies, in comoving Mpc. None is the one that goes with `galaxy_counts`."""

    def __post_init__(self) -> None:
        for name, parameter in self._declared.items():
            if name in RESERVED_PARAMETERS and parameter != PARAMETERS[name]:
                raise InputError(
                    f"your model declares a parameter {name!r}, which is built in: "
                    f"{PARAMETERS[name].meaning}",
                    remedy=f'Give yours another name, such as "my_{name}". To use the built-in '
                    f'one, list it as the plain name "{name}".',
                )

    @cached_property
    def _declared(self) -> dict[str, Parameter]:
        parts = self.energy, self.hosts, self.cosmic_dm
        listed = (p for part in parts for p in getattr(part, "parameters", ()))
        return {p.name: p for p in listed if isinstance(p, Parameter)}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The built-in table, and whatever the user's own models add to it."""
        return PARAMETERS | self._declared

    def arguments(
        self, listed: Sequence[str | Parameter], values: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The keywords for a model that lists these parameters."""
        names = (p if isinstance(p, str) else p.name for p in listed)
        return {name: values[name] for name in names}
