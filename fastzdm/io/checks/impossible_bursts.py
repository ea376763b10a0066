"""Bursts that a run cannot produce at any of the parameters that it allows."""

import itertools
import math

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey, Telescope
from fastzdm.errors import InputError
from fastzdm.parameters import Parameter
from fastzdm.physics.cosmology import Z_MAX, Z_MIN, Cosmology
from fastzdm.physics.radio import detection
from fastzdm.physics.radio.dispersion import Foregrounds
from fastzdm.physics.radio.sources import REFERENCE_FREQUENCY

# A burst this many Galactic errors short of any extragalactic DM is a slip, not a fluctuation.
MOST_DEVIATIONS = 8
# The Galactic error can carry a DM past the model's end, and thresholds are tabulated this far.
_MOST_BEYOND = 700
_EXCLUDE = "leave it out with `exclude` in [[survey]]."


def refuse_impossible_bursts(run: Run, survey: Survey, imaged: Flags) -> None:
    bursts, telescope = survey.bursts, survey.telescope

    def refuse(bad: Flags, field: str, values: Floats, cause: str, remedy: str) -> None:
        if bad.any():
            first = int(np.argmax(bad))
            more = f" (and likewise {bad.sum() - 1} more)" if bad.sum() > 1 else ""
            raise InputError(
                f"burst {bursts.name[first]} has {values[first]:g}, {cause}{more}",
                file=survey.source,
                row=int(bursts.row[first]),
                field=field,
                remedy=f"{remedy}, or {_EXCLUDE}",
            )

    known = Foregrounds.of(bursts, run.model)
    most_excess, least_excess = (
        bursts.dm - known.dm({"dm_halo": h}) for h in _range(run, "dm_halo")
    )
    error = known.error({name: _range(run, name)[1] for name in ("sigma_halo", "sigma_ism")})
    refuse(
        most_excess + MOST_DEVIATIONS * error <= 0, "DM", bursts.dm,
        "which the Milky Way's ISM and halo alone exceed, beyond their errors",
        "Check DM and DMG, allow a larger sigma_ism or sigma_halo",
    )  # fmt: skip
    refuse(
        least_excess - np.minimum(MOST_DEVIATIONS * error, _MOST_BEYOND) > detection.MAX_DM_EG,
        "DM", bursts.dm,
        f"and the model ends at an extragalactic DM of {detection.MAX_DM_EG:g}", "Check it",
    )  # fmt: skip
    outside = ~imaged & (np.abs(bursts.z - np.clip(bursts.z, Z_MIN, Z_MAX)) > 3 * bursts.z_error)
    refuse(outside, "Z", bursts.z, f"and sources lie within {Z_MIN} to {Z_MAX:g}", "Check it")
    if telescope is None:
        return

    narrowest = detection.fluence_threshold(telescope, bursts.dm, 0)
    refuse(
        (detection.acceptance(telescope, bursts.dm) <= 0) | np.isinf(narrowest), "DM", bursts.dm,
        "where the search finds nothing", "Check the telescope's DM limit, mask and width limit",
    )  # fmt: skip
    threshold = detection.fluence_threshold(telescope, bursts.dm, np.nan_to_num(bursts.width))
    refuse(
        np.isinf(threshold), "WIDTH", bursts.width,
        f"too wide for a search that ends at {telescope.max_width or 0:.3g} ms",
        "Check it and max_width_samples (MAX_IW)",
    )  # fmt: skip
    # A host that may be wrong, or a rough redshift, does not fix the burst's energy.
    doubted = (bursts.p_association < 1) | (_range(run, "p_wrong")[1] > 0)
    z = np.where(imaged | doubted | (bursts.z_error > 0), np.nan, bursts.z)
    lowest, highest = _ln_energy_limits(run)
    fluence = np.nan_to_num(bursts.snr_ratio, nan=1) * threshold * bursts.threshold_ratio
    beam = telescope.beam.sensitivity
    least = fluence / np.nan_to_num(bursts.beam, nan=beam.max())
    least *= _energy_factors(run, telescope, np.nan_to_num(z, nan=Z_MIN)).min(axis=0)
    most = fluence / np.nan_to_num(bursts.beam, nan=beam.min())
    most *= _energy_factors(run, telescope, np.nan_to_num(z, nan=Z_MAX)).max(axis=0)
    most[np.isnan(bursts.snr_ratio)] = np.inf
    if telescope.efficiency is None:
        most[np.isnan(bursts.width)] = np.inf
    refuse(
        np.log(most) < lowest, "log10 E", np.log10(most),
        f"at most, which is below log_Emin = {lowest / math.log(10):g}",
        "Lower or free log_Emin, check the burst's redshift",
    )  # fmt: skip
    refuse(
        np.log(least) > highest, "log10 E", np.log10(least),
        f"at least, which is above log_Emax = {highest / math.log(10):g}",
        "Raise or free log_Emax, check the burst's redshift",
    )  # fmt: skip


def _range(run: Run, name: str) -> tuple[float, float]:
    if tie := run.ties.get(name):
        low, high = sorted(tie.scale * end + tie.offset for end in _range(run, tie.equals))
        return low, high
    prior = run.priors.get(name)
    return (prior.low, prior.high) if prior else (run.values[name], run.values[name])


def _ln_energy_limits(run: Run) -> tuple[float, float]:
    """The widest that they get at any corner of the priors."""
    energy = run.model.energy
    names = [p.name if isinstance(p, Parameter) else p for p in energy.parameters]
    corners = itertools.product(*({*_range(run, name)} for name in names))
    ends = [energy.ln_limits(**dict(zip(names, corner, strict=True))) for corner in corners]
    return min(low for low, _ in ends), max(high for _, high in ends)


def _energy_factors(run: Run, telescope: Telescope, z: Floats) -> Floats:
    """K(z) at each corner of the priors."""
    names = ("H0", "Omega_m", "w0", "wa", "alpha")
    factors = []
    for corner in itertools.product(*({*_range(run, name)} for name in names)):
        values = run.values | dict(zip(names, corner, strict=True))
        band = (1 + z) * telescope.frequency / REFERENCE_FREQUENCY
        spectrum = band ** -values["alpha"] if run.model.alpha == "spectral" else 1
        factors.append(Cosmology.of(run.model, values).energy_per_fluence(z) * spectrum)
    return np.array(factors)
