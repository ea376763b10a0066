"""The one table of parameters. Run files, the command line, chains, plots and docs draw on it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real

from fastzdm.display import Brief
from fastzdm.errors import InputError, InputTypeError, did_you_mean
from fastzdm.units import DM, in_unit


@dataclass(frozen=True)
class Parameter(Brief):
    """A parameter, such as a model of your own lists in its `parameters`.

        >>> fastzdm.Parameter("M_host", -20.0, prior=(-23, -17), unit="mag", latex="M_h")

    `name` is its keyword, and `default` its value while nothing sets it. `prior` is the uniform
    range that "free" gives it, or with `log_prior` a log-uniform one. Values beyond `limits` are
    refused. Quantities are converted to its `unit`, so the model gets plain numbers. `latex` and
    `meaning` describe it in figures and tables. `zdm` is a built-in parameter's name in zdm.
    """

    name: str
    default: float
    prior: tuple[float, float] | None = None
    limits: tuple[float, float] = (-math.inf, math.inf)
    unit: str = ""
    latex: str = ""
    meaning: str = ""
    zdm: str | None = None
    log_prior: bool = False
    """Whether the usual prior is uniform in the logarithm."""

    def __post_init__(self) -> None:
        vars(self)["unit"] = str(self.unit or "")
        for key in ("default", "prior", "limits"):
            value = in_unit(getattr(self, key), self.unit, f"{self.name} {key}")
            numbers = [value] if key == "default" else value
            if key == "prior" and value is None:
                continue
            if not _are_numbers(numbers, 1 if key == "default" else 2):
                cause = f"should be {'a number' if key == 'default' else 'a pair of numbers'}"
                raise InputTypeError(f"{cause}, but is {value!r:.40}", field=f"{self.name} {key}")
            vars(self)[key] = value if key == "default" else tuple(value)

    def _gist(self) -> str:
        prior = f", usually {self.prior[0]:g} to {self.prior[1]:g}" if self.prior else ""
        return f"{self.name} = {self.default:g} {self.unit}".strip() + prior

    @property
    def label(self) -> str:
        """The name as matplotlib and LaTeX set it."""
        return f"${self.latex}$" if self.latex else self.name

    def checked(self, value: object) -> float:
        """The value as a float in its `unit`, if it is a finite number within the limits."""
        low, high = self.limits
        # Every call of ln L comes this way, and the test for Real is slow.
        if type(value) is float and low < value < high:
            return value
        value = in_unit(value, self.unit, self.name)
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{value!r} is not a finite number", field=self.name)
        if not low <= float(value) <= high:
            raise InputError(
                f"{value} is out of range", field=self.name, remedy=f"Use {low:g} to {high:g}."
            )
        return float(value)


def _are_numbers(values: object, count: int) -> bool:
    return (
        isinstance(values, Collection)
        and len(values) == count
        and all(isinstance(value, Real) for value in values)
    )


# Galaxy models are tabulated and fitted for this Hubble constant, whatever a run's is.
GALAXY_H0 = 70.63
NAIVE_NODES = 10
LOG_RATE_PRIOR = (2.0, 7.0)

# The population's values are those that bench/built_in/default_values.py finds in real surveys.
# fmt: off
_TABLE = [
    Parameter("log_F", -0.79, (-2, 0), (-2.3, 0.5), "", r"\log_{10} F",
              "log10 of the cosmic DM fluctuation F", "logF"),
    Parameter("n_sfr", 1.09, (0, 4), (-10, 10), "", r"n_\mathrm{SFR}",
              "power of the star-formation history, or of 1+z", "sfr_n"),
    Parameter("alpha", -1.7, (-4, 0), (-10, 10), "", r"\alpha",
              "spectral index; zdm's has the opposite sign"),
    Parameter("mu_host", 2.32, (1, 3), (0.5, 4), f"log10 {DM}", r"\mu_\mathrm{host}",
              "mean of log10 rest-frame host DM", "lmean"),
    Parameter("sigma_host", 0.3, (0.1, 1.5), (0.05, 2.5), "dex", r"\sigma_\mathrm{host}",
              "standard deviation of log10 host DM", "lsigma"),
    Parameter("log_Emax", 41.07, (40, 43), (38, 47), "log10 erg", r"\log_{10} E_\mathrm{max}",
              "log10 of the turnover energy", "lEmax"),
    Parameter("gamma", -0.88, (-2, 0), (-4, 2), "", r"\gamma",
              "cumulative slope of the energy function"),
    Parameter("H0", 67.66, (35, 120), (20, 200), "km/s/Mpc", "H_0", "Hubble constant"),
    Parameter("dm_halo", 35, (0, 100), (0, 500), DM, r"\mathrm{DM}_\mathrm{halo}",
              "Milky Way halo DM", "DMhalo"),
    Parameter("f_sfr", 1.5, (0, 2), (-3, 5), "", r"f_\mathrm{SFR}",
              "weight of star formation against mass in hosts", "fSFR"),
    Parameter("theta0", 0.5, (0.01, 6), (0.01, 12), "half-light radii", r"\theta_0",
              "scale of a burst's offset from its host", "Scale"),
    Parameter("log_Emin", 30, None, (20, 43), "log10 erg", r"\log_{10} E_\mathrm{min}",
              "log10 of the lowest energy", "lEmin"),
    Parameter("sigma_halo", 15, None, (0, 200), DM, r"\sigma_\mathrm{halo}",
              "scatter of the halo DM", "sigmaHalo"),
    Parameter("sigma_ism", 0.2, None, (0, 1), "", r"\sigma_\mathrm{ISM}",
              "fractional error of the Galactic ISM DM", "sigmaDMG"),
    Parameter("log_rate", 4.43, LOG_RATE_PRIOR, (-5, 15), "log10 Gpc^-3 yr^-1",
              r"\log_{10} \Phi_0", "log10 rate above 1e39 erg, at z = 0 and 1300 MHz"),
    Parameter("log_Ebreak", 39.5, (38, 42), (30, 47), "log10 erg", r"\log_{10} E_\mathrm{break}",
              "log10 of the broken power law's break"),
    Parameter("gamma_high", -1.5, (-3, 0), (-6, 2), "", r"\gamma_\mathrm{high}",
              "the broken power law's slope above its break"),
    Parameter("mu_width", 0.0, (-1, 1), (-2, 2), "log10 ms", r"\mu_w",
              "mean of log10 intrinsic width", "Wlogmean"),
    Parameter("sigma_width", 0.42, (0.15, 1.2), (0.1, 2), "dex", r"\sigma_w",
              "standard deviation of log10 intrinsic width", "Wlogsigma"),
    Parameter("mu_scatter", 0.305, (-1.5, 1.5), (-3, 3), "log10 ms", r"\mu_\tau",
              "mean of log10 scattering time at 600 MHz"),
    Parameter("sigma_scatter", 0.75, (0.15, 1.5), (0.1, 2), "dex", r"\sigma_\tau",
              "standard deviation of log10 scattering time", "Slogsigma"),
    Parameter("log_r_min", -4.48, (-5, 0), (-8, 6), "log10 day^-1", r"\log_{10} r_\mathrm{min}",
              "log10 of the lowest repetition rate above 1e39 erg", "lRmin"),
    Parameter("log_r_max", 2.37, (-1, 4), (-8, 6), "log10 day^-1", r"\log_{10} r_\mathrm{max}",
              "log10 of the highest repetition rate above 1e39 erg", "lRmax"),
    Parameter("gamma_rep", -2.21, (-3, -0.5), (-5, 1), "", r"\gamma_\mathrm{rep}",
              "differential slope of the repetition rates", "Rgamma"),
    Parameter("k_naive", 0.0, (-5, 5), (-10, 10), "", "k",
              "naive hosts: m = M + distance modulus + 2.5 k log10(1+z)"),
    *(Parameter(f"naive_{node}", 1.0, (0, 1), (0, 1e6), "", f"h_{{{node}}}",
                "naive hosts: relative densities at equal steps from M = -25 to -15")
      for node in range(NAIVE_NODES)),
]

# A user's model may not declare one of these names: it could mean something else by it, and would
# then move the built-in physics unawares. Every new parameter goes here.
_RESERVED = [
    Parameter("Omega_m", 0.30966, (0.1, 0.6), (0.02, 1), "", r"\Omega_\mathrm{m}",
              "matter density of a flat universe"),
    Parameter("Omega_b_h2", 0.02242, (0.01, 0.04), (0.005, 0.1), "", r"\Omega_\mathrm{b} h^2",
              "baryon density"),
    Parameter("w0", -1, (-2, 0), (-3, 0.5), "", "w_0", "dark energy's equation of state today"),
    Parameter("wa", 0, (-3, 2), (-5, 3), "", "w_a",
              "dark energy's evolution: w = w0 + wa z / (1+z)"),
    Parameter("f_d", 0.844, (0.4, 2), (0.1, 2), "", r"f_\mathrm{d}",
              "fraction of baryons in diffuse gas, if constant"),
    Parameter("cosmic_dm_slope", 0.5, (0, 1), (0, 1), "", r"s_\mathrm{cosmic}",
              "cosmic DM fluctuates by F z^-cosmic_dm_slope"),
    Parameter("n_host", 0, (-2, 3), (-3, 4), "", r"n_\mathrm{host}",
              "rest-frame host DM grows as (1+z)^n_host"),
    Parameter("t_delay", 1, (0.01, 100), (1e-3, 1e6), "Gyr", r"t_\mathrm{delay}",
              "mean delay of a source after star formation", log_prior=True),
    Parameter("p_wrong", 0.02, (0, 0.3), (0, 1), "", r"p_\mathrm{wrong}",
              "chance that a listed redshift is another galaxy's"),
    Parameter("host_slope", 0.7, (0.3, 1.5), (0, 3), "", r"\beta_\mathrm{host}",
              "a galaxy's burst rate goes as luminosity^host_slope"),
    Parameter("host_share", 1, (0, 1), (0, 1), "", r"s_\mathrm{host}",
              "fraction of hosts that a wide catalogue traces"),
]
# fmt: on

PARAMETERS = {parameter.name: parameter for parameter in _TABLE}

# With separate repeater hosts, bursts with N_rep > 1 take these in place of the plain ones.
REPEATER_HOST_PARAMETERS = {
    name: f"{name}_rep" for name in ("mu_host", "sigma_host", "f_sfr", "theta0", "host_slope")
}


def _of_repeaters(plain: Parameter) -> Parameter:
    latex, meaning = f"{{{plain.latex}}}^\\mathrm{{rep}}", f"{plain.name} of repeaters"
    return replace(plain, name=f"{plain.name}_rep", latex=latex, meaning=meaning, zdm=None)


PARAMETERS |= {
    twin: _of_repeaters(PARAMETERS[name])
    for name, twin in REPEATER_HOST_PARAMETERS.items()
    if name in PARAMETERS
}
# Each of these follows its plain one in a run that does not name it.
FOLLOWERS = {"host_slope_rep": "host_slope"}

RESERVED_PARAMETERS = {parameter.name: parameter for parameter in _RESERVED}
RESERVED_PARAMETERS |= {
    twin: _of_repeaters(RESERVED_PARAMETERS[name]) for twin, name in FOLLOWERS.items()
}
PARAMETERS |= RESERVED_PARAMETERS

# The eleven that James et al. (2026) fit.
PAPER_PARAMETERS = tuple(PARAMETERS)[:11]

ZDM_ALPHA = "zdm_alpha"
ZDM_ALIASES = {parameter.zdm: parameter.name for parameter in _TABLE if parameter.zdm}


# The values of James et al. (2026): Hoffmann et al.'s halo fit, and James's (2023) repeaters.
# fmt: off
_JAMES26 = {
    "log_F": -0.49, "n_sfr": 2.88, "alpha": -1.55, "mu_host": 2.13, "sigma_host": 0.46,
    "log_Emax": 40.9, "gamma": -1.12, "H0": 70.63, "dm_halo": 68, "sigma_ism": 0, "p_wrong": 0,
    "log_rate": 4.4312, "log_r_min": -1.73, "log_r_max": -0.25, "gamma_rep": -1.9,
    "mu_host_rep": 2.13, "sigma_host_rep": 0.46,
}
# fmt: on


def _published_fit(*values: float) -> dict[str, float]:
    names = ("log_Emin", "log_Emax", "gamma", "alpha", "n_sfr", "mu_host", "sigma_host", "H0")
    shared = {"log_F": math.log10(0.32), "dm_halo": 50.0, "sigma_halo": 0.0}
    return _JAMES26 | shared | dict(zip(names, values, strict=True))


PRESETS = {
    "james26": _JAMES26,
    "james22": _published_fit(30, 41.26, -0.95, -0.99, 1.13, 2.27, 0.55, 73.0),
    "baptista24": _published_fit(30, 41.4, -1.01, -0.65, 0.73, 2.18, 0.48, 67.66),
    "hoffmann25-emin": _published_fit(39.47, 41.37, -1.04, 0.11, 0.21, 2.18, 0.42, 70.23),
    "hoffmann25-halo": _JAMES26 | {"log_Emin": 38.22},
}


def find_parameter(name: str, table: Mapping[str, Parameter] = PARAMETERS) -> Parameter:
    """The parameter with this name, or with this name in zdm."""
    parameter = table.get(name) or table.get(ZDM_ALIASES.get(name, name))
    if parameter is None:
        raise InputError(f"unknown parameter {name!r}", remedy=did_you_mean(name, table))
    return parameter


def refuse_ambiguous_alpha(block: Mapping[str, object]) -> None:
    theirs = [key for key in block if key in ZDM_ALIASES]
    if theirs and "alpha" in block:
        raise InputError(
            f"alpha stands beside zdm's name {theirs[0]}, and zdm's alpha has the opposite sign",
            remedy=f"Write {ZDM_ALPHA} for zdm's, or {ZDM_ALIASES[theirs[0]]} for {theirs[0]}.",
        )
