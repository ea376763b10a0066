"""The [model] and [sampler] tables, and the galaxy models that they name."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fastzdm.datatypes import limits
from fastzdm.datatypes.model import FieldRedshifts, GalaxyCounts, GalaxySizes, HostModel, Model
from fastzdm.datatypes.run import Run, SamplerSettings
from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files.public_data import locate
from fastzdm.io.files.settings import Number, Settings, Whole, checked
from fastzdm.io.options import When, option
from fastzdm.parameters import NAIVE_NODES, REPEATER_HOST_PARAMETERS, Parameter, find_parameter
from fastzdm.physics.optical import galaxy_formulas as fitted
from fastzdm.physics.optical.galaxy_formulas import bent_power_law, evolved, moving_gaussian
from fastzdm.physics.optical.galaxy_luminosities import (
    FITTED,
    LuminosityField,
    LuminosityFunction,
    LuminosityHosts,
)
from fastzdm.physics.optical.hosts import (
    GaussianTable,
    MagnitudeTable,
    MassAndStarFormation,
    Naive,
    OnePopulation,
    from_comoving_density,
)
from fastzdm.physics.radio.dispersion import SHAPES, cosmic_dm_density
from fastzdm.physics.radio.sources import ENERGY_FUNCTIONS

DEFAULT_GALAXIES = "luminosity"
"""The model of hosts, and of the field whatever the hosts' is."""
GALFRB = "GALFRB/examples/p_mr_dists/p_mr_distributions_dz0.01_z_in_0_2.0.h5"
MARNOCH = "zdm/zdm/data/optical/magnitudes_and_probabilities_vlt-fors2_R-SPECIAL.ecsv"


class SizeSettings(Settings):
    mag: tuple[Annotated[Number, Field(ge=0, le=50)], ...] = GalaxySizes.mag
    log_size: tuple[Annotated[Number, Field(ge=-2, le=3)], ...] = GalaxySizes.log_size
    scatter: Annotated[Number, Field(ge=0.01, le=1)] = GalaxySizes.scatter

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if not 0 < len(self.mag) == len(self.log_size) or any(
            b <= a for a, b in pairwise(self.mag)
        ):
            raise ValueError("needs one log_size for each mag, and mag ascending")
        return self


def _has_a_full_survey(run: Run) -> bool:
    return any(survey.likelihood == "full" for survey in run.surveys)


def _has_a_telescope(run: Run) -> bool:
    return any(survey.telescope for survey in run.surveys)


_LUMINOSITIES = ("Driver2016", "Strauss2002", "Lilly2007", "LeFevre2013")
_OF_HOSTS, _OF_FIELD = "the magnitudes of hosts", "the redshifts of field galaxies"


class ModelSettings(Settings):
    hosts: Any = option(
        None,
        "model",
        When(
            "luminosity", cites=dict.fromkeys(_LUMINOSITIES, _OF_HOSTS), parameters=("host_slope",)
        ),
        When(("loudas25", "loudas25-fit"), cites={"Loudas2025": _OF_HOSTS}, parameters=("f_sfr",)),
        When(("marnoch23", "marnoch23-fit"), cites={"Marnoch2023": _OF_HOSTS}),
        When("naive", parameters=("k_naive", *(f"naive_{node}" for node in range(NAIVE_NODES)))),
        acts=lambda run: run.images or any(survey.rule for survey in run.surveys),
    )
    """[Host magnitudes](model.md#galaxy-models): `"luminosity"` (the default), `"loudas25"`,
    `"marnoch23"`, `"loudas25-fit"`, `"marnoch23-fit"` or `"naive"`."""
    field_redshifts: Any = option(
        None,
        "model",
        When("luminosity", cites=dict.fromkeys(_LUMINOSITIES, _OF_FIELD)),
        When(("galfrb", "galfrb-fit", "evolving"), cites={"Loudas2025": _OF_FIELD}),
        acts=lambda run: any(i.clustering or (i.candidates.z > 0).any() for i in run.images),
    )
    """Field galaxies' redshifts: `"luminosity"` (the default), `"galfrb"`, `"galfrb-fit"` or
    `"evolving"`."""
    galaxy_counts: GalaxyCounts = option(Model.galaxy_counts, "model")
    """The number counts of field galaxies: Driver et al.'s (2016), or the higher ones of
    `"path"`."""
    correlation_length: Annotated[Number, Field(ge=0.1, le=20)] | None = option(
        None, "model", acts=lambda run: any(images.clustering for images in run.images)
    )
    """Of galaxies, in comoving Mpc (default 9, or 8.5 with PATH's counts)."""
    energy: Any = option(
        "schechter",
        "model",
        When(parameters=("log_Emin", "log_Emax", "gamma")),
        When("broken-power-law", parameters=("log_Ebreak", "gamma_high")),
        acts=_has_a_telescope,
    )
    """The energy function; also `"turn-on"`, `"power-law"` or `"broken-power-law"`."""
    offsets: Literal["exponential", "uniform", "core"] = option(Model.offsets, "model")
    """The profile of bursts' offsets from their hosts; also `"uniform"` or `"core"`."""
    sizes: SizeSettings = option(SizeSettings(), "model")
    """Galaxies' log10 half-light radii in arcsec: `{ mag = [...], log_size = [...], scatter = 0.2
    }`."""
    alpha: Literal["rate", "spectral"] = option(
        Model.alpha,
        "model",
        When(parameters=("alpha",)),
        acts=lambda run: (
            _has_a_full_survey(run) or (run.model.alpha == "spectral" and _has_a_telescope(run))
        ),
    )
    """The burst rate goes as frequency^alpha. With `"spectral"`, each burst's fluence does."""
    evolution: Literal["sfr", "power", "delay"] = option(
        Model.evolution,
        "model",
        When(("sfr", "delay"), cites={"Madau2014": "the star-formation history"}),
        When(("sfr", "power"), parameters=("n_sfr",)),
        When("delay", parameters=("t_delay",)),
        acts=_has_a_full_survey,
    )
    """Sources follow a power of star formation, a `"power"` of 1+z, or star formation after a
    `"delay"`."""
    widths: Literal["lognormal", "half-lognormal"] = option(Model.widths, "model")
    """The distribution of widths and scattering times. `"half-lognormal"` takes zdm's defaults for
    their parameters."""
    widths_evolve: bool = option(Model.widths_evolve, "model")
    """Widths and scattering depend on redshift."""
    sight_lines: Literal["median", "own"] = option(Model.sight_lines, "model")
    """Normalise each burst's likelihood at the survey's median Galactic DM, or at its `"own"`."""
    rate: Literal["fitted", "profiled", "marginalised"] = option(
        Model.rate,
        "kind",
        When("profiled", kind="with a profiled rate"),
        When(("profiled", "marginalised"), fits=("count",)),
        When("fitted", fits=("count",), fits_if_free="log_rate"),
        acts=lambda run: any(survey.use_count for survey in run.surveys),
    )
    """With `use_count`, `log_rate` is an ordinary parameter, or is `"profiled"` or
    `"marginalised"`."""
    repeaters: bool = option(Model.repeaters, "data", acts=lambda _: False)  # Through surveys.
    """Fit each source's number of bursts. This needs a drift scan or a `field_time`."""
    separate_repeater_hosts: bool = option(
        Model.separate_repeater_hosts,
        "model",
        When(True, needs={"repeaters": True}, parameters=tuple(REPEATER_HOST_PARAMETERS.values())),
    )
    """Repeaters take `mu_host_rep`, `sigma_host_rep`, `f_sfr_rep`, `theta0_rep` and
    `host_slope_rep`. The last follows `host_slope` unless you name it."""
    resolution: Annotated[Whole, Field(ge=1)] = option(Model.resolution, "model")
    """Makes every numerical grid this many times finer."""
    diffuse_fraction: Literal["table", "constant"] = option(
        Model.diffuse_fraction,
        "model",
        When("table", cites={"FRBpackage": "the diffuse baryon fraction"}),
        When("constant", parameters=("f_d",)),
    )
    """The fraction of baryons in diffuse gas follows a table. With `"constant"` it is the parameter
    `f_d`."""
    cosmic_dm: Any = option(
        Model.cosmic_dm,
        "model",
        When("lognormal", cites={"Sharma2025": "the log-normal cosmic DM"}),
    )
    """The distribution of cosmic DM; also `"lognormal"`."""
    halo: Literal["isotropic", "yt20"] = option(
        Model.halo, "model", When("yt20", cites={"Yamasaki2020": "the Milky Way's halo"})
    )
    """The Milky Way's halo; `"yt20"` is Yamasaki & Totani's."""
    scattering: bool = option(
        Model.scattering,
        "data",
        acts=lambda run: any(np.isfinite(s.bursts.tau).any() for s in run.surveys),
    )
    """Fit the scattering times in the column `TAU`."""


class SamplerKeys(Settings):
    walkers: Annotated[Whole, Field(ge=2)] = SamplerSettings.walkers
    """Walkers in each ensemble."""
    steps: Annotated[Whole, Field(ge=1)] = SamplerSettings.steps
    """The chain's length, or its limit with `until_converged`."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None
    """The random seed (default: drawn, and recorded)."""
    temperature: Annotated[Number, Field(ge=1e-3, le=1e9)] = SamplerSettings.temperature
    """Divides ln L, which widens the posterior."""
    ensembles: Annotated[Whole, Field(ge=1)] = SamplerSettings.ensembles
    """Independent sets of walkers."""
    until_converged: bool = SamplerSettings.until_converged
    """Stop once the chain has converged."""
    effective_samples: Annotated[Whole, Field(ge=1)] | None = None
    """Also wait for this many effective samples."""


def read_sampler(block: object, file: str) -> SamplerSettings:
    keys = checked(SamplerKeys, block, file, "[sampler]")
    limits.WALKERS.check(keys.walkers, file=file, field="[sampler] walkers")
    limits.STEPS.check(keys.steps, file=file, field="[sampler] steps")
    limits.ENSEMBLES.check(keys.ensembles, file=file, field="[sampler] ensembles")
    return SamplerSettings(**dict(keys))


def read_model_settings(block: object, has_images: bool, file: str) -> ModelSettings:
    """The keys, with the models that images need filled in."""
    settings = checked(ModelSettings, block, file, "[model]")
    limits.RESOLUTION.check(settings.resolution, file=file, field="[model] resolution")
    hosts = DEFAULT_GALAXIES if settings.hosts is None and has_images else settings.hosts
    field = settings.field_redshifts
    if field is None and hosts is not None:
        field = DEFAULT_GALAXIES
    return settings.model_copy(update={"hosts": hosts, "field_redshifts": field})


def public_files(settings: ModelSettings) -> list[str]:
    names = [name for name in (settings.hosts, settings.field_redshifts) if isinstance(name, str)]
    return [file for name in names for file in sources(name)]


def build_model(settings: ModelSettings, file: str) -> Model:
    """Names become the built-in models, and the user's own are checked."""
    hosts, field = (
        partial(by_name, counts=settings.galaxy_counts)
        for by_name in (host_model, field_redshift_model)
    )
    parts: dict[str, tuple[Callable[[str], object], tuple[str, ...]]] = {
        "hosts": (hosts, ("parameters", "density")),
        "field_redshifts": (field, ("z_max", "density")),
        "energy": (_energy_function, ("parameters", "ln_density", "ln_limits")),
        "cosmic_dm": (_cosmic_dm_shape, ("parameters", "density")),
    }
    keys: dict[str, Any] = dict(settings) | {"sizes": GalaxySizes(**dict(settings.sizes))}
    try:
        for key, (by_name, members) in parts.items():
            if isinstance(keys[key], str):
                keys[key] = by_name(keys[key])
            elif keys[key] is not None or key in ("energy", "cosmic_dm"):
                _check_own(keys[key], key, members)
        model = Model(**keys)
        if not isinstance(model.cosmic_dm, str):
            _check_normalised(model)
    except InputError as error:
        raise InputError(str(error), file=file, field="[model]") from None
    return model


def with_galaxies(model: Model, hosts: object) -> Model:
    """With other hosts, by name or as an object. A model that has a field keeps it."""
    keys = {"hosts": hosts, "field_redshifts": model.field_redshifts}
    settings = read_model_settings(keys | {"galaxy_counts": model.galaxy_counts}, True, "")
    chosen = build_model(settings, "")
    return replace(model, hosts=chosen.hosts, field_redshifts=chosen.field_redshifts)


def _energy_function(name: str) -> object:
    if name not in ENERGY_FUNCTIONS:
        remedy = did_you_mean(name, ENERGY_FUNCTIONS)
        raise InputError(f"unknown energy function {name!r}", field="energy", remedy=remedy)
    return ENERGY_FUNCTIONS[name]


def _cosmic_dm_shape(name: str) -> str:
    if name not in SHAPES:
        remedy = did_you_mean(name, SHAPES)
        raise InputError(f"unknown shape {name!r}", field="cosmic_dm", remedy=remedy)
    return name


def _check_normalised(model: Model) -> None:
    """A factor left out, such as 1 / mean_dm, would bias the cosmology without any other sign."""
    defaults = {name: float(parameter.default) for name, parameter in model.parameters.items()}
    z, dm = np.array([[0.03], [0.3], [2.0]]), np.geomspace(1e-4, 1e7, 8000)
    density = np.broadcast_to(cosmic_dm_density(dm, z, model, defaults), (len(z), len(dm)))
    totals = (density * np.gradient(dm)).sum(axis=1)
    for redshift, total, lowest in zip(z.ravel(), totals, density.min(axis=1), strict=True):
        if not (abs(total - 1) < 0.01 and lowest >= 0):
            fault = "is negative in places" if lowest < 0 else f"integrates to {total:.3g}"
            raise InputError(
                f"at z = {redshift:g} and its default parameters, the density {fault}",
                field="cosmic_dm",
                remedy="Return a probability per unit DM, finite at every positive DM.",
            )


def _check_own(model: Any, key: str, members: tuple[str, ...]) -> None:
    if isinstance(model, type) or not all(hasattr(model, member) for member in members):
        raise InputError(
            f"{model!r:.60} is not a model",
            field=key,
            remedy=f"Give a name in quotes, or an instance with {' and '.join(members)}.",
        )
    for parameter in getattr(model, "parameters", ()):
        if not isinstance(parameter, Parameter):
            find_parameter(str(parameter))


def galfrb_table(weighting: str) -> MagnitudeTable:
    """Loudas's galaxies, weighted by "mass" or "sfr", or "unweighted"."""
    import h5py

    # Locks fail on some shared file systems, and nobody writes to this file.
    with h5py.File(locate(GALFRB), "r", locking=False) as file:
        return MagnitudeTable(
            file["zbins"][1:], file["rmag_centers"][:], file[f"p_mr_{weighting}"][:]
        )


def marnoch_table() -> GaussianTable:
    """Mean and scatter of 23 known hosts' magnitudes, as Marnoch et al. moved them to each z."""
    text = locate(MARNOCH).read_text(encoding="utf-8")
    header, *rows = (line for line in text.splitlines() if not line.startswith("#"))
    names = header.split()
    hosts = [column for column, name in enumerate(names) if name.startswith("FRB")]
    values = np.loadtxt(rows, usecols=[names.index("z"), *hosts])
    z, magnitudes = values[:, 0], values[:, 1:]
    return GaussianTable(z, magnitudes.mean(axis=1), magnitudes.std(axis=1, ddof=1))


HOST_MODELS: dict[str, Callable[[], HostModel]] = {
    "luminosity": LuminosityHosts,
    "loudas25": lambda: MassAndStarFormation(galfrb_table("mass"), galfrb_table("sfr")),
    "marnoch23": lambda: OnePopulation(marnoch_table()),
    "naive": Naive,
    "loudas25-fit": lambda: MassAndStarFormation(
        bent_power_law(fitted.MASS), bent_power_law(fitted.SFR)
    ),
    "marnoch23-fit": lambda: OnePopulation(moving_gaussian(fitted.MARNOCH)),
}
FIELD_REDSHIFT_MODELS: dict[str, Callable[[], FieldRedshifts]] = {
    "luminosity": LuminosityField,
    "galfrb": lambda: from_comoving_density(galfrb_table("unweighted")),
    "galfrb-fit": lambda: from_comoving_density(bent_power_law(fitted.UNWEIGHTED)),
    "evolving": lambda: from_comoving_density(
        *evolved(bent_power_law(fitted.UNWEIGHTED), fitted.EVOLUTION)
    ),
}
_SOURCES = {"loudas25": (GALFRB,), "marnoch23": (MARNOCH,), "galfrb": (GALFRB,)}


@cache
def host_model(name: str, counts: GalaxyCounts = Model.galaxy_counts) -> HostModel:
    """P(m|z) by name. `counts` are those that a luminosity function is fitted to."""
    if name == "luminosity":
        return LuminosityHosts(LuminosityFunction(FITTED[counts]))
    if name not in HOST_MODELS:
        remedy = did_you_mean(name, HOST_MODELS)
        raise InputError(f"unknown host model {name!r}", field="hosts", remedy=remedy)
    return HOST_MODELS[name]()


@cache
def field_redshift_model(name: str, counts: GalaxyCounts = Model.galaxy_counts) -> FieldRedshifts:
    """P_F(z|m) by name."""
    if name == "luminosity":
        return LuminosityField(LuminosityFunction(FITTED[counts]))
    if name not in FIELD_REDSHIFT_MODELS:
        remedy = did_you_mean(name, FIELD_REDSHIFT_MODELS)
        raise InputError(f"unknown model {name!r}", field="field_redshifts", remedy=remedy)
    return FIELD_REDSHIFT_MODELS[name]()


def sources(name: str) -> tuple[str, ...]:
    """The public files that a host or field-redshift model reads."""
    return _SOURCES.get(name, ())
