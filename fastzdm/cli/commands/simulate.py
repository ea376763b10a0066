"""`fastzdm simulate`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from fastzdm.cli.options import SetOption, parse_values
from fastzdm.errors import InputError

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
    error: Annotated[str, _OfImages] = "0.5",
    depth: Annotated[str, _OfImages] = "desi-legacy",
    magnitudes: Annotated[str | None, _OfImages] = None,
    radius: Annotated[float | None, _OfImages] = None,
    box: Annotated[str | None, _OfImages] = None,
    no_correction: Annotated[bool, _OfImages] = False,
    catalogue: Annotated[Path | None, _OfImages] = None,
    shapes: Annotated[bool, _OfImages] = False,
    clustered: Annotated[bool, _OfImages] = False,
    masked: Annotated[float, _OfImages] = 0.0,
    z_outliers: Annotated[float | None, _OfImages] = None,
    z_phot: Annotated[Literal["likelihood", "posterior"], _OfImages] = "likelihood",
) -> None:
    """Simulate bursts and their images, and write them as a run.

    Args:
        run: A run whose telescopes, model, values and priors to take. Its data are not used.
        out: The folder to write.
        telescope: craco (the default), craft-ics, zdm:NAME or a survey file.
        bursts: Bursts in each survey; 1,000 by default.
        exposure: Days observed (for a drift scan, sr), in place of --bursts.
        redshifts: Which candidates get a redshift. Without images, all gives secure hosts.
        z_error: Makes the redshifts photometric, with this error; below,above if they differ.
        seed: Drawn and recorded if not given.
        zdm_layout: Write two files a burst, as zdm and the FRB package keep images.
        force: Replace an earlier sample in that folder.
        no_images: Simulate the radio data alone.
        hosts: The host model: the run's, else luminosity.
        error: The one-sigma localisation error in arcsec; a,b for an ellipse.
        depth: desi-legacy, vlt-fors2, pan-starrs, or m50,width.
        magnitudes: The catalogue's limits, as bright,faint.
        radius: The cut-out's radius in arcsec; by default four times the error, and at least 10.
        box: The cut-out's side in arcsec, or east-west,north-south.
        no_correction: Keep the cut-out from the run file, so that fits ignore it.
        catalogue: A table of galaxies (ra, dec, mag, ang_size) to take hosts and fields from.
        shapes: Make the galaxies elliptical.
        clustered: Cluster galaxies like real ones.
        masked: The chance that a galaxy lies where none can be listed.
        z_outliers: The share of photometric redshifts drawn from the field's; 0.05 by default.
        z_phot: With posterior, photometric redshifts use the magnitudes too, as archives' do.
    """
    from fastzdm.simulation.simulate import simulate as draw

    own_depth = _pair(depth, "--depth") if "," in depth else None
    sample = draw(
        run,
        telescope=telescope,
        hosts=hosts,
        values=parse_values(values),
        bursts=bursts,
        exposure=exposure,
        seed=seed,
        images=not no_images,
        error=_pair(error, "--error"),
        depth={"m50": own_depth[0], "width": own_depth[1]} if own_depth else depth,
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
    )
    run_file = sample.write(out, zdm_layout=zdm_layout, force=force)
    print(f"{len(sample.truth):,} bursts, seed {sample.seed}")
    for images in sample.run.images:
        listed = int((sample.truth["host_row"] >= 0).sum())
        print(f"{listed:,} listed hosts and {len(images.candidates) - listed:,} field galaxies")
    print(f"wrote {run_file}; fit it with: fastzdm fit {run_file} --out FOLDER", file=sys.stderr)


def _pair(text: str, flag: str) -> tuple[float, float]:
    """One number stands for both."""
    first, comma, second = text.partition(",")
    try:
        return float(first), float(second if comma else first)
    except ValueError:
        remedy = "Write numbers, with a comma between two."
        raise InputError(f"cannot read {text!r}", field=flag, remedy=remedy) from None
