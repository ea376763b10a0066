"""The traditional analysis: keep bursts with a confident host, and take its redshift as secure."""

from dataclasses import replace

import numpy as np

from fastzdm.association.classic import Classic, classic_path
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError, some_of, warn
from fastzdm.parameters import REPEATER_HOST_PARAMETERS, Parameter

Redshift = tuple[float, float]


def confident_run(run: Run, threshold: float = 0.95, classic: Classic | None = None) -> Run:
    """A radio-only run of the bursts whose host classic PATH puts above `threshold`.

    Bursts that have a secure redshift and no image stay. Parameters that only images constrain
    are no longer free.
    """
    if not 0.5 <= threshold < 1:
        remedy = "Use a probability, at least 0.5 and below 1."
        raise InputError(f"{threshold} is out of range", field="threshold", remedy=remedy)
    if not run.images:
        raise InputError("the run has no images", file=run.name, remedy="Add an [[images]] block.")
    confident = _confident_redshifts(run, threshold, classic or Classic())
    if unknown := [name for name, (z, _) in confident.items() if np.isnan(z)]:
        warn(f"left out, because the confident host has no redshift: {some_of(unknown)}")

    imaged = {str(name): (np.nan, 0.0) for images in run.images for name in images.frb}
    surveys = tuple(_with_secure_hosts(survey, imaged | confident) for survey in run.surveys)
    kept, listed = (sum(len(s.bursts) for s in group) for group in (surveys, run.surveys))
    if not kept:
        raise InputError(
            f"no burst has a host above {threshold} with a redshift",
            file=run.name,
            remedy="Give the candidates a z column, or lower the threshold.",
        )
    optical = _optical_parameters(run)
    return replace(
        run,
        name=f"{run.name}-confident",
        surveys=surveys,
        images=(),
        priors={name: prior for name, prior in run.priors.items() if name not in optical},
        settings=run.settings | {"images": []},
        notes=(*run.notes, f"kept {kept} of {listed} bursts, with hosts above {threshold}"),
    )


def _confident_redshifts(run: Run, threshold: float, classic: Classic) -> dict[str, Redshift]:
    found = {}
    for images in run.images:
        posteriors = classic_path(images, classic, run.values["theta0"], run.model.offsets)
        hosts = images.candidates.take(posteriors.p_host > threshold)
        for name, z, z_error in zip(images.frb[hosts.image], hosts.z, hosts.z_error, strict=True):
            found[str(name)] = float(z), float(z_error)
    return found


def _with_secure_hosts(survey: Survey, redshifts: dict[str, Redshift]) -> Survey:
    bursts = survey.bursts
    z, z_error = bursts.z.copy(), bursts.z_error.copy()
    for row, name in enumerate(bursts.name):
        if name in redshifts:
            z[row], z_error[row] = redshifts[name]
    return replace(
        survey,
        bursts=replace(bursts, z=z, z_error=z_error).take(~np.isnan(z)),
        default_dm_ism=survey.typical_dm_ism,
        left_out=(*survey.left_out, *map(str, bursts.name[np.isnan(z)])),
    )


def _optical_parameters(run: Run) -> set[str]:
    declared = run.model.hosts.parameters if run.model.hosts else ()
    # Host models may also read H0, which the radio term keeps.
    names = {"theta0", *(p.name if isinstance(p, Parameter) else p for p in declared)} - {"H0"}
    return names | {twin for name, twin in REPEATER_HOST_PARAMETERS.items() if name in names}
