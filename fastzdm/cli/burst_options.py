"""The options that describe one burst and the model, for `hosts` and `predict`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from fastzdm.cli.options import parse_values
from fastzdm.errors import InputError, some_of, warn
from fastzdm.parameters import find_parameter

if TYPE_CHECKING:
    from fastzdm.association.burst import Burst
    from fastzdm.datatypes.run import Run
    from fastzdm.inference.mcmc.result import FitResult

Radius = float | Literal["false"] | None

_USUAL_DEPTH_WIDTH = 0.55


@Parameter(name="*", group=Group("One burst", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class BurstOptions:
    dm: float | None = None
    """Total DM in pc/cm^3."""
    dm_ism: float | None = None
    """The Milky Way's ISM DM. Without it, NE2025's at the position."""
    snr: float | None = None
    """S/N at detection. Integrated over if not given, as are width and B."""
    width: float | None = None
    """In ms, with scattering."""
    beam: float | None = None
    """B: the beam's sensitivity at the burst, 1 at its centre."""
    ra: str | None = None
    """Degrees, or hours as 21:22:58.9."""
    dec: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """Degrees, or -79:23:51.3."""
    foreground: str | None = None
    """A known foreground's DM, such as a cluster's: DM, or DM,ERROR."""
    tau: str | None = None
    """The scattering time in ms, or a limit as "<0.1", for a run with scattering."""

    def burst(self, name: str | None = None) -> "Burst":
        from fastzdm.association.burst import Burst

        if self.dm is None:
            raise InputError("the burst's DM is not given", remedy="Add --dm.")
        more: dict[str, Any] = {}
        if self.foreground:
            given = numbers(self.foreground, "--foreground", "DM", "DM,ERROR")
            more |= zip(("dm_foreground", "foreground_error"), given, strict=False)
        if self.tau:
            (more["tau"],) = numbers(self.tau.removeprefix("<"), "--tau", "TAU", "<LIMIT")
            more["tau_is_limit"] = self.tau.startswith("<")
        return Burst(self.dm, self.dm_ism, self.snr, self.width, self.beam, name, **more)

    def position(self) -> dict[str, str]:
        if self.ra is None or self.dec is None:
            raise InputError("the burst's position is not given", remedy="Add --ra and --dec.")
        return {"ra": self.ra, "dec": self.dec}


@Parameter(name="*", group=Group("Model", sort_key=4))
@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    telescope: str | None = None
    """craco, craft-ics, zdm:NAME, a survey file, or one of the run's surveys."""
    hosts: str | None = None
    """The host model: the run's, else luminosity."""
    fit: Path | None = None
    """A fit's folder: average over its posterior."""

    def run_and_fit(self, run: str | None) -> "tuple[Run | None, FitResult | None]":
        from fastzdm.io.runs.reader import read_run

        if self.fit is None:
            return (read_run(run) if run else None), None
        from fastzdm.association.parameter_points import run_of_fit
        from fastzdm.inference.mcmc.fitted_run import applied_run, changes_since
        from fastzdm.inference.mcmc.result import load_fit

        fit = load_fit(self.fit)
        if not fit.converged:
            warn(f"{self.fit}: averaging over a fit that has not converged")
        if run is None:
            return run_of_fit(fit), fit
        read = applied_run(fit, run)
        found = changes_since(fit, read)
        if any(change.startswith("model.") for change in found):
            warn(f"{self.fit} was fitted with another [model] than that of {run}")
        elif found:
            warn(f"{self.fit} is not a fit of {run} as it stands: {some_of(found, 3)}")
        return read, fit


def parameter_values(assignments: list[str] | None) -> dict[str, float]:
    """Checked at once: as keywords, unknown names could be taken for other arguments."""
    values = {}
    for name, value in parse_values(assignments).items():
        parameter = find_parameter(name)
        values[parameter.name] = parameter.checked(value)
    return values


def parse_depth(text: str) -> str | dict[str, float]:
    if not text[:1].isdigit():
        return text
    m50, *width = numbers(text, "--depth", "M50,WIDTH", "M50")
    if not width:
        warn(f"--depth: taking DESI Legacy's width of {_USUAL_DEPTH_WIDTH} mag; M50,WIDTH sets it")
    return {"m50": m50, "width": width[0] if width else _USUAL_DEPTH_WIDTH}


def numbers(text: str, flag: str, *forms: str) -> tuple[float, ...]:
    if any(text.count(",") == form.count(",") for form in forms):
        try:
            return tuple(float(part) for part in text.split(","))
        except ValueError:
            pass
    raise InputError(f"cannot read {text!r}", field=flag, remedy=f"Write {' or '.join(forms)}.")
