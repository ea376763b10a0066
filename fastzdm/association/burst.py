"""One burst: its likelihood, and the distributions that answer questions about it."""

import math
import warnings
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.association.assumptions import Assumptions, Point
from fastzdm.datatypes.arrays import Floats, as_numbers
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.display import Brief
from fastzdm.errors import FastzdmWarning, InputError, InputTypeError, warn
from fastzdm.io.surveys.galactic_dm import galactic_dm
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.outputs.cells import cell_edges, cell_means
from fastzdm.likelihood.pipeline.runner import PipelineWithoutRates
from fastzdm.parameters import Parameter
from fastzdm.physics.radio.detection import acceptance, fluence_threshold
from fastzdm.units import DM

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

QUANTILES = {"median": 0.5, "p16": 0.16, "p84": 0.84, "p2.5": 0.025, "p97.5": 0.975}


@dataclass(frozen=True, eq=False)
class Distribution(Brief):
    """A density at ascending nodes, and sharp values beside it, such as hosts' redshifts."""

    x: Floats
    dx: Floats
    """`density @ dx` and the sum of `spike_probability` add up to one."""
    density: Floats
    spike_at: Floats = field(default_factory=lambda: np.empty(0))
    spike_probability: Floats = field(default_factory=lambda: np.empty(0))
    unit: str = ""

    def _gist(self) -> str:
        median, low, high = self.quantile([0.5, 0.16, 0.84])
        return f"with median {median:.4g} (68%: {low:.4g} to {high:.4g}) {self.unit}"

    @property
    def mean(self) -> float:
        return float(self.density @ (self.x * self.dx) + self.spike_at @ self.spike_probability)

    def quantile(self, fraction: ArrayLike) -> Floats:
        """The values below which these fractions of the probability lie."""
        smooth, shares = cumulative(self.density * self.dx), as_numbers(fraction, "fraction")
        if not len(self.spike_at):
            return np.interp(shares, smooth, self.x)
        order = np.argsort(self.spike_at)
        at, probability = self.spike_at[order], self.spike_probability[order]
        steps = np.concatenate([[0], np.cumsum(probability)])
        beside = np.interp(at, self.x, smooth)
        x = np.concatenate([self.x, at, at])
        below = np.concatenate(
            [smooth + steps[np.searchsorted(at, self.x)], beside + steps[:-1], beside + steps[1:]]
        )
        order = np.lexsort((below, x))
        return np.interp(shares, below[order], x[order])

    def on_grid(self, x: ArrayLike) -> "Distribution":
        """With the density in cells that have these centres, and meet half-way."""
        edges = cell_edges(x := as_numbers(x, "x", self.unit), "x")
        density = cell_means(self.x, self.density, edges)
        return replace(self, x=np.array(x, float), dx=np.diff(edges), density=density)

    def summary(self) -> dict[str, float]:
        """The mean, the median, and the ends of the central 68% and 95% intervals."""
        values = self.quantile(list(QUANTILES.values())).tolist()
        return {"mean": self.mean} | dict(zip(QUANTILES, values, strict=True))


def cumulative(mass: Floats) -> Floats:
    """The probability below each node, along the last axis: half of a node's own lies below it."""
    return np.cumsum(mass, axis=-1) - mass / 2


_MEASURED = {
    name: Parameter(name, 0, limits=(low, high), unit=unit)
    for name, low, high, unit in [
        ("dm", 1e-3, 1e5, DM),
        ("dm_ism", 0, 1e4, DM),
        ("snr", 0, 1e9, ""),
        ("width", 1e-7, 1e5, "ms"),
        ("beam", 1e-8, 1, ""),
        ("ra", 0, 360, "deg"),
        ("dec", -90, 90, "deg"),
        ("dm_foreground", 0, 1e4, DM),
        ("foreground_error", 0, 1e4, DM),
        ("tau", 1e-7, 1e5, "ms"),
    ]
}
# A survey holds the others as they are, and the S/N over its threshold.
_AS_LISTED = [name for name in _MEASURED if name != "snr"]


@dataclass(frozen=True)
class Burst(Brief):
    """What the radio telescope measured of one burst, for `burst_hosts` and `predict`.

        >>> fastzdm.Burst(dm=589.3, dm_ism=40.2, snr=19.3, width=2.1 * u.ms, name="20181112A")

    Each number may be a quantity. An unknown `snr`, `width` or `beam` is integrated over.

    - `dm`: the total DM, in pc/cm^3.
    - `dm_ism`: the Milky Way's, without its halo. By default it is computed from the position.
    - `snr`: the S/N of the detection.
    - `width`: in ms, with scattering.
    - `beam`: B, the beam's sensitivity at the burst; 1 at its centre.
    - `name`: picks the burst's rows from tables of several.
    - `ra` and `dec` in degrees, or `position`, a SkyCoord. By default the localisation's centre.
    - `dm_foreground`, `foreground_error`: a known foreground's DM, such as a cluster's, as
      observed.
    - `tau`: the scattering time in ms, or with `tau_is_limit` its upper limit, for a model with
      `scattering`.
    """

    dm: float
    dm_ism: float | None = None
    snr: float | None = None
    width: float | None = None
    beam: float | None = None
    name: str | None = None
    _: KW_ONLY
    ra: float | None = None
    dec: float | None = None
    dm_foreground: float = 0.0
    foreground_error: float = 0.0
    tau: float | None = None
    tau_is_limit: bool = False
    position: "InitVar[SkyCoord | None]" = None

    def __post_init__(self, position: "SkyCoord | None") -> None:
        for name, measured in _MEASURED.items():
            if getattr(self, name) is not None or name == "dm":
                vars(self)[name] = measured.checked(getattr(self, name))
        if position is not None:
            if not (hasattr(position, "icrs") and position.isscalar):
                raise InputTypeError("should be a SkyCoord of one place", field="position")
            place = float(position.icrs.ra.deg), float(position.icrs.dec.deg)
            if (self.ra, self.dec) not in ((None, None), place):
                raise InputError("ra and dec are given too", field="position", remedy="Give one.")
            vars(self).update(ra=place[0], dec=place[1], position=position)
        if not isinstance(self.name, str | None):
            raise InputTypeError(f"should be text, but is {self.name!r:.40}", field="name")
        if self.tau_is_limit not in (True, False):
            raise InputTypeError("should be True or False", field="tau_is_limit")
        if self.tau and not (self.width and (self.tau_is_limit or self.tau < self.width)):
            remedy = "Give the width, which includes the scattering."
            raise InputError("it needs a width above it", field="tau", remedy=remedy)


def placed(burst: Burst, ra: float | None = None, dec: float | None = None) -> Burst:
    """At its own position, else at this one, and with the DM_ISM there unless it has one."""
    if burst.ra is not None and burst.dec is not None:
        ra, dec = burst.ra, burst.dec
    if (dm_ism := burst.dm_ism) is None:
        if ra is None or dec is None:
            remedy = "Give it (--dm-ism), or a position to compute it from (--ra, --dec)."
            raise InputError("the Milky Way's DM is not given", field="dm_ism", remedy=remedy)
        dm_ism = float(galactic_dm(ra, dec)[0])
    if burst.dm < dm_ism:
        warn(f"DM {burst.dm:g} is less than DM_ISM {dm_ism:.0f}: is the burst Galactic?")
    return replace(burst, ra=ra, dec=dec, dm_ism=dm_ism)


def one_row(name: str, tau_is_limit: bool = False, **numbers: float | None) -> Bursts:
    """Whatever is not given is unknown."""
    unknown = dict.fromkeys(("dm", "dm_ism", "snr_ratio", "width", "beam", "z", "ra", "dec"))
    return Bursts(
        name=np.array([name]),
        row=np.ones(1, np.int64),
        repeats=np.ones(1, np.int64),
        tau_is_limit=np.array([tau_is_limit]),
        z_error=np.zeros(1),
        **{name: np.array([value], float) for name, value in (unknown | numbers).items()},
    )


def listing(assumed: Assumptions, burst: Burst) -> Survey:
    """The survey, with this burst alone in it."""
    numbers = {name: getattr(burst, name) for name in _AS_LISTED}
    ratio = burst.snr and burst.snr / assumed.telescope.snr_threshold
    row = one_row(burst.name or "burst", burst.tau_is_limit, snr_ratio=ratio, **numbers)
    return replace(assumed.survey, bursts=row, left_out=())


def listed_burst(survey: Survey) -> Burst:
    """The one burst of a survey: the inverse of `listing`."""
    row = survey.bursts
    numbers = {name: getattr(row, name)[0] for name in _AS_LISTED}
    numbers["snr"] = row.snr_ratio[0] * survey.require_telescope().snr_threshold
    known: dict[str, Any] = {name: float(x) for name, x in numbers.items() if not np.isnan(x)}
    return Burst(**known, name=str(row.name[0]), tau_is_limit=bool(row.tau_is_limit[0]))


class _WithoutRates(Likelihood):
    _pipeline_kind = PipelineWithoutRates


def burst_likelihood(
    assumed: Assumptions, survey: Survey, images: Images | None = None
) -> Likelihood:
    """Of a survey's one burst, and of its image if it has one. ln L is not normalised."""
    run = replace(assumed.run, surveys=(survey,), images=(images,) if images else ())
    return _WithoutRates(run)


def refuse_impossible(like: Likelihood, point: Point) -> None:
    """If ln L is -inf at this point."""
    with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
        if not math.isfinite(like(**point)):
            remedy = "Check its DM, DM_ISM and S/N, the telescope and the parameters."
            raise InputError("the model cannot produce this burst", remedy=remedy)


def check_detectable(assumed: Assumptions, burst: Burst) -> None:
    """Refuse an S/N or width that the telescope cannot detect, and warn of such a DM."""
    survey, telescope = assumed.survey, assumed.telescope
    if burst.tau and not assumed.run.model.scattering:
        warn("tau is not used: that needs a run with scattering = true in [model]")
    if burst.snr is not None and burst.snr < telescope.snr_threshold:
        cause = f"{burst.snr:g} is below {survey.name}'s threshold of {telescope.snr_threshold:g}"
        raise InputError(cause, field="snr", remedy="Check it, or leave it out.")
    if burst.width and np.isinf(fluence_threshold(telescope, burst.dm, burst.width)):
        cause = f"{survey.name} detects no burst as wide as {burst.width:g} ms"
        raise InputError(cause, field="width", remedy="Check it, or leave it out.")
    if acceptance(telescope, burst.dm) == 0:
        warn(f"DM {burst.dm:g} lies beyond what {survey.name} searches: is it the right telescope?")
