"""The commands that fit a population: `fit`, `maximise`, `loglike` and `simulate`."""

import shlex
import sys
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import fastzdm
from fastzdm.cli.burst_options import parse_depth
from fastzdm.cli.options import (
    STOPPED_EARLY,
    CheckpointOption,
    JsonOption,
    MaxTimeOption,
    RunArgument,
    SetOption,
    numbers,
    refuse_overrides,
    split_set,
    start_job,
)
from fastzdm.cli.printing import print_json, tell
from fastzdm.cli.terms import described_by_flags, restated
from fastzdm.errors import warn
from fastzdm.writing import REPLACED_FIT


def fit(
    run: RunArgument,
    /,
    *,
    out: Path,
    overrides: SetOption = None,
    steps: int | None = None,
    walkers: int | None = None,
    seed: int | None = None,
    temperature: float | None = None,
    ensembles: int | None = None,
    until_converged: Annotated[bool | None, Parameter(negative="--no-until-converged")] = None,
    effective_samples: int | None = None,
    resume: bool = False,
    force: bool = False,
    checkpoint_every: CheckpointOption = 60.0,
    max_time: MaxTimeOption = None,
    json: JsonOption = False,
) -> int:
    """Sample the posterior of the free parameters; under mpiexec or srun, on all ranks.

    Parameters
    ----------
    out
        The folder for the chain, summary, host table and report.
    steps
        The chain's whole length, burn-in included: the run's, else 6,000. This and the next six
        take the place of the run's [sampler] keys.
    walkers
        Walkers in each ensemble: the run's, else 40. At least 4, and twice the free parameters.
    seed
        The same seed gives the same chain. Drawn and recorded if the run has none.
    temperature
        Divides ln L, but not the prior: the run's, else 1.
    ensembles
        Independent ensembles, with seeds SEED, SEED + 1 and so on, which R-hat compares: the
        run's, else 1.
    until_converged
        Stop once the chain has converged, or else after --steps; or take all the steps.
    effective_samples
        Stop once it has converged and every parameter has this many effective samples.
    resume
        Continue the chain in --out, and stop as it was to; start one if there is none. With
        --steps, take them all, unless --until-converged is given too.
    force
        Replace the result in --out, once the new fit has been able to start. With --resume,
        replace only the files that you have edited.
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
    failure = None if result.stopped else _write_report(like, result, out, force)
    if failure:
        tell(f"error: {failure}")
    if json:
        print_json(
            result.summary | {"stopped": result.stopped} | ({"error": failure} if failure else {})
        )
    elif not (failure or result.stopped):
        from fastzdm.report.terminal.results import fit_text

        has_advice = result.summary.get("model_checks", {}).get("failures")
        print(restated(fit_text(result)) if has_advice else fit_text(result))
    if failure or result.stopped:
        return 1 if failure else STOPPED_EARLY
    tell(f"Wrote {out / 'report.html'}")
    return 0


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
) -> str | None:
    """Gives what went wrong, if anything. The chain is safe by now, and a failure has to say so."""
    try:
        from fastzdm.report.page.writer import write_products

        write_products(like, result, out, force=force)
    except Exception as error:
        kept = f" Until then, the fit that it replaces is in {out / REPLACED_FIT}."
        return (
            f"the chain and summary are saved in {out}, but the report failed "
            f"({type(error).__name__}: {error}). Try again with `fastzdm report {out}`."
            f"{kept if (out / REPLACED_FIT).exists() else ''}"
        )
    return None


def maximise(
    run: RunArgument, /, *, assignments: SetOption = None, json: JsonOption = False
) -> None:
    """Find the free parameters' maximum-likelihood values."""
    fixed, overrides = split_set(assignments)
    peak = fastzdm.maximise(fastzdm.load(run, overrides=overrides), fixed)
    if json:
        print_json(asdict(peak))
        return
    width = max(map(len, ("ln L", *peak.values)))
    for name, value in peak.values.items():
        remark = "  at the edge of its range" if name in peak.at_edge else ""
        print(f"{name:<{width}} {value:10.4f}{remark}")
    print(f"{'ln L':<{width}} {peak.ln_likelihood:10.3f}")


_JSON_COLUMNS = (
    "survey", "frb", "ln_radio", "ln_optical", "z_mean", "z_sd", "p_unseen_prior", "p_unseen",
)  # fmt: skip


def loglike(
    run: RunArgument, /, *, assignments: SetOption = None, json: JsonOption = False
) -> None:
    """Print ln L at the run's fixed values and the defaults; with --json, each burst's terms."""
    values, overrides = split_set(assignments)
    like = fastzdm.load(run, overrides=overrides)
    result = like(**values)
    for name in values:
        if name not in like.used:
            warn(f"this run's ln L does not depend on {name}")
    if not json:
        print(f"{result:.4f}")
        return
    terms = like.terms(**values)
    rows = zip(*(terms[name].tolist() for name in _JSON_COLUMNS), strict=True)
    bursts = [dict(zip(_JSON_COLUMNS, row, strict=True)) for row in rows]
    print_json({"ln_likelihood": result, "bursts": bursts}, indent=None)


_OfImages = Parameter(group="Images")


def simulate(
    run: str | None = None,
    /,
    *,
    out: Path,
    telescope: str | None = None,
    assignments: SetOption = None,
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

    --set gives the parameters' true values; the rest are the run's, else the defaults.

    Args:
        run: A run whose telescopes, model, values and priors to take. Of its data, only a
            wide catalogue is used: hosts are drawn from it.
        out: The folder to write.
        telescope: craco, craft-ics, chime, zdm:NAME or a survey file: the run's, else craco.
        bursts: Bursts in each survey (with repeaters, sources); 1,000 by default.
        exposure: Days observed (for a drift scan, sr), in place of --bursts. The number is then
            Poisson, and follows log_rate.
        redshifts: Which candidates get a redshift: none by default, or the best of each image.
            Without images, all gives every burst a secure host.
        z_error: Makes the redshifts photometric, with this error; BELOW,ABOVE if they differ.
        seed: The same seed gives the same bursts. Drawn and recorded if not given.
        zdm_layout: Write two files a burst, as zdm and the FRB package keep images.
        force: Replace an earlier sample in that folder.
        no_images: Simulate the radio data alone.
        hosts: The host model: the run's, else luminosity. Or loudas25, marnoch23 or naive.
        error: One sigma in arcsec: SIGMA, or A,B for ellipses at random angles. By default 0.5, or
            with the run's wide catalogue its own bursts' errors.
        depth: desi-legacy (the default), vlt-fors2, pan-starrs, or in r M50,WIDTH or
            M50,WIDTH,SHARE.
        magnitudes: The catalogue's limits, as BRIGHT,FAINT.
        radius: Arcsec searched for candidates; by default four times the error, and at least 10.
        box: In place of that, a box's side in arcsec, or EAST_WEST,NORTH_SOUTH.
        no_correction: Leave the searched region out of the run file, so that fits ignore it.
        catalogue: A table of galaxies (ra, dec, mag, ang_size) to take hosts and fields from.
        shapes: Make the galaxies elliptical. Bursts follow their hosts' shapes.
        clustered: Cluster galaxies like real ones. The sample's run file then allows for that.
        masked: The chance that a galaxy, host or not, lies where none can be listed; 0 by default.
        reported: Report only the bursts whose host is seen, or confident by classic PATH: the
            run's rule, else all. --bursts counts those that the table lists.
        unreported: The others are absent (the default), or listed with neither image nor redshift.
        z_outliers: The share of photometric redshifts that are wholly wrong; 0.05 by default.
        z_phot: Whether photometric redshifts are a likelihood (the default), or a posterior that
            has used the magnitudes too, as archives' have.
    """
    values, overrides = split_set(assignments)
    if not run:
        refuse_overrides(overrides, "Without a run")
    with nullcontext() if run else described_by_flags():
        sample = fastzdm.simulate(
            fastzdm.read_run(run, overrides=overrides) if run and overrides else run,
            telescope=telescope,
            hosts=hosts,
            values=values,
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
    tell(f"Wrote {run_file}; fit it with: fastzdm fit {shlex.quote(str(run_file))} --out FOLDER")


def _pair(text: str, flag: str) -> tuple[float, float]:
    """One number stands for both."""
    given = numbers(text, flag, "NUMBER", "NUMBER,NUMBER")
    return given[0], given[-1]
