"""The commands that fit a population: `fit`, `maximise`, `loglike` and `simulate`."""

import math
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import fastzdm
from fastzdm.cli.burst_options import parse_depth
from fastzdm.cli.options import (
    STOPPED_EARLY,
    OverridesOption,
    RunArgument,
    SetOption,
    numbers,
    parse_values,
    start_job,
)
from fastzdm.errors import warn
from fastzdm.parameters import find_parameter
from fastzdm.privacy import result_json
from fastzdm.writing import REPLACED_FIT


def fit(
    run: RunArgument,
    /,
    *,
    out: Path,
    overrides: OverridesOption = None,
    steps: int | None = None,
    walkers: int | None = None,
    seed: int | None = None,
    temperature: float | None = None,
    ensembles: int | None = None,
    until_converged: Annotated[bool | None, Parameter(negative="--no-until-converged")] = None,
    effective_samples: int | None = None,
    resume: bool = False,
    force: bool = False,
    checkpoint_every: float = 60.0,
    max_time: float | None = None,
) -> int:
    """Sample the posterior of the free parameters; under mpiexec or srun, on all ranks.

    Parameters
    ----------
    out
        The folder for the chain, summary, host table and report.
    steps
        The chain's whole length. This and the next six override the run file.
    walkers
        Walkers in each ensemble.
    seed
        The same seed gives the same chain.
    temperature
        Divides ln L.
    ensembles
        Independent ensembles, which R-hat compares.
    until_converged
        Stop once the chain has converged, or else after --steps.
    effective_samples
        The same, but not before every parameter has this many effective samples.
    resume
        Continue the chain in --out, if there is one, and stop as it was to. With --steps, take
        them all, unless --until-converged is given too.
    force
        Replace the result in --out; with --resume, only the files that you have edited.
    checkpoint_every
        Seconds between checkpoints.
    max_time
        Save and exit, with status 75, after this many seconds.
    """
    time_left = start_job(max_time, checkpoint_every)
    from fastzdm.inference.parallel.progress import stop_requests

    _import_emcee()
    like = fastzdm.load(run, overrides=overrides or (), resume=out if resume else None)
    # Takes the signal that the fit passes on, so that the exit status can say what happened.
    with stop_requests():
        result = fastzdm.fit(
            like,
            out,
            steps=steps,
            walkers=walkers,
            seed=seed,
            temperature=temperature,
            ensembles=ensembles,
            until_converged=until_converged,
            effective_samples=effective_samples,
            resume=resume,
            force=force,
            checkpoint_every=checkpoint_every,
            max_time=time_left(),
            checks=False,  # The report makes them.
            keep_replaced=True,
        )
    if result.stopped:
        return STOPPED_EARLY
    print(result, flush=True)
    return _write_report(like, result, out, force)


def _import_emcee() -> None:
    """As where SciPy is missing: scipy.stats takes 0.4 s, and serves only a move that we never use.

    The library leaves emcee whole, since a user's program may want that move.
    """
    if "scipy.stats" not in sys.modules:
        sys.modules["scipy.stats"] = None  # type: ignore[assignment]
        try:
            import emcee  # noqa: F401
        finally:
            del sys.modules["scipy.stats"]


def _write_report(
    like: "fastzdm.Likelihood", result: "fastzdm.FitResult", out: Path, force: bool
) -> int:
    """The chain is safe by now, and a failure here has to say so."""
    try:
        from fastzdm.report.page.writer import write_products

        print(f"Wrote {write_products(like, result, out, force=force)}", file=sys.stderr)
    except Exception as error:
        kept = f" Until then, the fit that it replaces is in {out / REPLACED_FIT}."
        print(
            f"error: the chain and summary are saved in {out}, but the report failed "
            f"({type(error).__name__}: {error}). Try again with `fastzdm report {out}`."
            f"{kept if (out / REPLACED_FIT).exists() else ''}",
            file=sys.stderr,
        )
        return 1
    if checks := result.summary.get("model_checks"):
        print(checks["verdict"])
    for sky in result.summary.get("shifted_skies", ()):
        print(
            f"The catalogue {sky['catalogue']} adds {sky['true']:+.1f} to ln L on the true sky, "
            f"and at most {max(sky['shifted']):+.1f} on {len(sky['shifted'])} shifted ones."
        )
    return 0


def maximise(
    run: RunArgument,
    /,
    *,
    assignments: SetOption = None,
    as_json: Annotated[bool, Parameter(name="--json", help="Print the result as JSON.")] = False,
) -> None:
    """Find the free parameters' maximum-likelihood values."""
    fixed = parse_values(assignments)
    peak = fastzdm.maximise(fastzdm.load(run), fixed)
    if as_json:
        print(result_json(asdict(peak), indent=1))
        return
    width = max(map(len, ("ln L", *peak.values)))
    for name, value in peak.values.items():
        remark = "  at the edge of its range" if name in peak.at_edge else ""
        print(f"{name:<{width}} {value:10.4f}{remark}")
    print(f"{'ln L':<{width}} {peak.ln_likelihood:10.3f}")


_JSON_COLUMNS = (
    "survey", "frb", "ln_radio", "ln_optical", "z_mean", "z_sd", "p_unseen_prior", "p_unseen",
)  # fmt: skip


def _for_json(value: object) -> object:
    """JSON has no NaN or infinity: NaN becomes null, and -inf text that `float` reads."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "-Infinity"
    return value


def loglike(
    run: RunArgument,
    /,
    *,
    assignments: SetOption = None,
    as_json: Annotated[
        bool, Parameter(name="--json", help="Print each burst's terms too.")
    ] = False,
) -> None:
    """Print ln L at the run's fixed values and the defaults."""
    values = parse_values(assignments)
    like = fastzdm.load(run)
    result = like(**values)
    for name in values:
        if find_parameter(name).name not in like.used:
            warn(f"this run's ln L does not depend on {name}")
    if not as_json:
        print(f"{result:.4f}")
        return
    terms = like.terms(**values)
    rows = zip(*(terms[name].tolist() for name in _JSON_COLUMNS), strict=True)
    bursts = [dict(zip(_JSON_COLUMNS, map(_for_json, row), strict=True)) for row in rows]
    print(result_json({"ln_likelihood": _for_json(result), "bursts": bursts}, allow_nan=False))


_OfImages = Parameter(group="Images")


def simulate(
    run: str | None = None,
    /,
    *,
    out: Path,
    telescope: str | None = None,
    values: SetOption = None,
    bursts: int | None = None,
    exposure: float | None = None,
    redshifts: Literal["none", "all", "best"] = "none",
    z_error: str = "0",
    seed: int | None = None,
    zdm_layout: bool = False,
    force: bool = False,
    no_images: Annotated[bool, _OfImages] = False,
    hosts: Annotated[str | None, _OfImages] = None,
    error: Annotated[str | None, _OfImages] = None,
    depth: Annotated[str, _OfImages] = "desi-legacy",
    magnitudes: Annotated[str | None, _OfImages] = None,
    radius: Annotated[float | None, _OfImages] = None,
    box: Annotated[str | None, _OfImages] = None,
    no_correction: Annotated[bool, _OfImages] = False,
    catalogue: Annotated[Path | None, _OfImages] = None,
    shapes: Annotated[bool, _OfImages] = False,
    clustered: Annotated[bool, _OfImages] = False,
    masked: Annotated[float, _OfImages] = 0.0,
    reported: Annotated[Literal["all", "seen", "confident"] | None, _OfImages] = None,
    unreported: Annotated[Literal["absent", "listed"] | None, _OfImages] = None,
    z_outliers: Annotated[float | None, _OfImages] = None,
    z_phot: Annotated[Literal["likelihood", "posterior"], _OfImages] = "likelihood",
) -> None:
    """Simulate bursts and their images, and write them as a run.

    Args:
        run: A run whose telescopes, model, values and priors to take. Of its data, only a
            wide catalogue is used: hosts are drawn from it.
        out: The folder to write.
        telescope: craco (the default), craft-ics, chime, zdm:NAME or a survey file.
        bursts: Bursts in each survey; 1,000 by default.
        exposure: Days observed (for a drift scan, sr), in place of --bursts.
        redshifts: Which candidates get a redshift. Without images, all gives secure hosts.
        z_error: Makes the redshifts photometric, with this error; below,above if they differ.
        seed: Drawn and recorded if not given.
        zdm_layout: Write two files a burst, as zdm and the FRB package keep images.
        force: Replace an earlier sample in that folder.
        no_images: Simulate the radio data alone.
        hosts: The host model: the run's, else luminosity.
        error: The one-sigma localisation error in arcsec; a,b for an ellipse. By default 0.5, or
            with the run's wide catalogue its own bursts' errors.
        depth: desi-legacy, vlt-fors2, pan-starrs, m50,width, or m50,width,share.
        magnitudes: The catalogue's limits, as bright,faint.
        radius: The cut-out's radius in arcsec; by default four times the error, and at least 10.
        box: The cut-out's side in arcsec, or east-west,north-south.
        no_correction: Keep the cut-out from the run file, so that fits ignore it.
        catalogue: A table of galaxies (ra, dec, mag, ang_size) to take hosts and fields from.
        shapes: Make the galaxies elliptical.
        clustered: Cluster galaxies like real ones.
        masked: The chance that a galaxy lies where none can be listed.
        reported: Report only the bursts whose host is seen, or confident by classic PATH.
        unreported: With listed, the others stay, with neither image nor redshift.
        z_outliers: The share of photometric redshifts drawn from the field's; 0.05 by default.
        z_phot: With posterior, photometric redshifts use the magnitudes too, as archives' do.
    """
    sample = fastzdm.simulate(
        run,
        telescope=telescope,
        hosts=hosts,
        values=parse_values(values),
        bursts=bursts,
        exposure=exposure,
        seed=seed,
        images=not no_images,
        error=_pair(error, "--error") if error else None,
        depth=parse_depth(depth),
        magnitudes=_pair(magnitudes, "--magnitudes") if magnitudes else None,
        radius=radius,
        box=_pair(box, "--box") if box else None,
        correction=not no_correction,
        catalogue=catalogue,
        redshifts=redshifts,
        z_error=_pair(z_error, "--z-error"),
        z_outliers=z_outliers,
        z_phot=z_phot,
        shapes=shapes,
        masked=masked,
        clustered=clustered,
        reported=reported,
        unreported=unreported,
    )
    run_file = sample.write(out, zdm_layout=zdm_layout, force=force)
    print(f"{len(sample.truth):,} bursts, seed {sample.seed}")
    if sample.run.images:
        listed = int((sample.truth["host_row"] >= 0).sum())
        others = sum(len(images.candidates) for images in sample.run.images) - listed
        print(f"{listed:,} listed hosts and {others:,} field galaxies")
    print(f"wrote {run_file}; fit it with: fastzdm fit {run_file} --out FOLDER", file=sys.stderr)


def _pair(text: str, flag: str) -> tuple[float, float]:
    """One number stands for both."""
    given = numbers(text, flag, "NUMBER", "NUMBER,NUMBER")
    return given[0], given[-1]
