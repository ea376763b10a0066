"""From galaxies as listed to candidates: extinction, failed spectra, limits and the region."""

from dataclasses import fields, replace

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Candidates, Images
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.images import bands, depths
from fastzdm.io.images.galaxies import Listed, any_of, near_a_burst, outside_the_search
from fastzdm.io.images.keys import Depth, ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.physics.optical.galaxies import MAG_MIN, candidate_offsets, count_field_galaxies
from fastzdm.physics.optical.sky import four_sigma

_LOOSEST_SCALE = 0.25
_FEWEST_GALAXIES = 3
# So many lists together show a cut that no short one of them could.
_FEWEST_LISTS = 10


def make_images(
    spec: ImagesSpec, source: str, imaged: Fields, listed: Listed
) -> tuple[Images, list[str]]:
    """The images, and notes on what was left out or derived."""
    if np.any(np.diff(listed.image) < 0):
        listed = listed.take(np.argsort(listed.image, kind="stable"))
    frb = imaged.frb
    of_image, of_galaxy = _extinction(spec, imaged, listed)
    bright, faint = spec.magnitudes or (-np.inf, np.inf)
    ignored = _beside_failed_spectra(listed, len(frb))
    columns = {column.name: getattr(listed, column.name) for column in fields(Candidates)}
    columns["mag"] = listed.mag - of_galaxy if of_galaxy.any() else listed.mag
    if ignored.any():
        columns["z"] = np.where(ignored, np.nan, listed.z)
        columns["z_error"] = np.where(ignored, 0.0, listed.z_error)
    cuts = outside_the_search(listed, spec, imaged)
    unwanted = any_of(cuts, len(listed))
    if (too_bright := (columns["mag"] < MAG_MIN) & ~unwanted).any():
        cause = f"less its extinction, the magnitude is below {MAG_MIN:g}"
        row = int(listed.row[np.argmax(too_bright)])
        raise InputError(cause, file=source, row=row, remedy="Check both, or remove the row.")

    images = Images(
        source,
        frb,
        tuple(imaged.localisations),
        imaged.m50 - of_image,
        imaged.completeness_width,
        bright - of_image,
        faint - of_image,
        Candidates(**columns),
        spec.region,
        decals_counts=spec.decals_counts,
        masked=imaged.masked,
        share=np.array(spec.depth.share if isinstance(spec.depth, Depth) else 1.0),
        galaxy_counts=spec.galaxy_counts or Images.galaxy_counts,
        z_outliers=spec.z_outliers,
        z_phot_is_posterior=spec.z_phot == "posterior",
        clustering=bool(spec.clustering),
    )
    keep, notes = np.ones(len(listed), bool), []
    for reason, cut in cuts.items():
        if count := np.count_nonzero(cut & keep):
            bursts = some_of(frb[np.unique(listed.image[cut & keep])], 4)
            near = near_a_burst(listed.take(cut & keep), imaged)
            notes.append(
                f"{source}: left out {count:,} candidates {reason}, of bursts {bursts}{near}"
            )
        keep &= ~cut
    if count := np.count_nonzero(ignored & keep):
        notes.append(f"{source}: ignored {count:,} redshifts of galaxies as faint as a failed one")
    for note in notes:
        warn(note)
    if not keep.all():
        images = replace(images, candidates=images.candidates.take(keep))
    if spec.region is None and spec.radius == "farthest":
        images = replace(images, list_radius=list_radii(images))
        notes += radius_notes(images)

    if spec.depth == "measured" and len(images):
        images = depths.to_measure(images, spec, imaged, listed, of_image)
    if spec.density_scale == "counts":
        scale = _scale_from_counts(images)
        notes.append(f"{source}: the field density is scaled by {scale:.3f}, to the catalogue's")
    else:
        scale = spec.density_scale
    return replace(images, density_scale=scale), notes


def _extinction(spec: ImagesSpec, imaged: Fields, listed: Listed) -> tuple[Floats, Floats]:
    """Of each image and each galaxy. The image's goes first; without it, its galaxies' mean."""
    known, size = ~np.isnan(listed.extinction), len(imaged.m50)
    if spec.ebv is True and size and not known.any() and np.isnan(imaged.ebv).all():
        remedy = "Name its column with `columns`, or give its value."
        raise InputError("neither table has a column ebv", field="ebv", remedy=remedy)
    total = np.bincount(listed.image[known], listed.extinction[known], minlength=size)
    count = np.bincount(listed.image[known], minlength=size)
    band = np.where(imaged.band != "", imaged.band, spec.band or "r")
    from_ebv = np.nan_to_num(imaged.ebv * bands.by_band(band, bands.PER_EBV))
    mean = np.where(count > 0, total / np.maximum(count, 1), from_ebv)
    stated = ~np.isnan(imaged.extinction)
    of_image = np.where(stated, imaged.extinction, mean)
    if not of_image.any() and not known.any():
        return of_image, np.zeros(())
    own = known & ~stated[listed.image]
    return of_image, np.where(own, listed.extinction, of_image[listed.image])


def _beside_failed_spectra(listed: Listed, images: int) -> Flags:
    """Where a spectrum failed, having a redshift at all says something about a fainter galaxy."""
    if not listed.z_failed.any():
        return listed.z_failed
    brightest_failure = np.full(images, np.inf)
    np.minimum.at(brightest_failure, listed.image[listed.z_failed], listed.mag[listed.z_failed])
    return (listed.mag >= brightest_failure[listed.image]) & ~np.isnan(listed.z)


def _scale_from_counts(images: Images) -> float:
    counts = count_field_galaxies(images)
    if counts.flaw:
        raise InputError(
            f"the field density cannot be measured, since the galaxies {counts.flaw}",
            file=images.source,
            field="density_scale",
            remedy="State the radius and depth to which the lists are complete.",
        )
    if not counts.expected > 0 or counts.uncertainty >= _LOOSEST_SCALE * counts.seen:
        raise InputError(
            "there are too few field galaxies to measure their density",
            file=images.source,
            field="density_scale",
            remedy="List a wider field and state its radius or box, or give the factor itself.",
        )
    if counts.seen + 2 * counts.uncertainty < counts.expected:
        warn(
            f"{images.source}: lists that lack galaxies lack hosts too, so density_scale = "
            '"counts" overstates the odds of those listed. Use depth = "measured" in its place'
        )
    return counts.seen / counts.expected


def list_radii(images: Images) -> Floats:
    """Arcsec, for each list that ends within four sigma, or at a cut that most lists share.

    The others are complete, and have inf. Of n galaxies strewn over a circle, the farthest encloses
    n / (n + 1) of its area on average.
    """
    count, farthest, needed = _extents(images)
    if np.count_nonzero(count) >= _FEWEST_LISTS:
        # However small the error, large near hosts reach beyond a cut of a few arcsec.
        cut, total = _shared_cut(farthest[count > 0]), count.sum()
        within = (needed <= cut) & (farthest <= cut)
        count[within], farthest[within], needed[within] = total, cut, np.inf
        short = count < _FEWEST_GALAXIES
        count[short], farthest[short] = total, farthest.max()
    judged = (count >= _FEWEST_GALAXIES) & (farthest > 0) & (farthest < needed)
    radius = farthest[judged] * np.sqrt(1 + 1 / count[judged])
    # To three figures, so that the images of a large set share their tables.
    step = 10 ** (np.floor(np.log10(radius)) - 2)
    radii = np.full(len(images), np.inf)
    radii[judged] = np.ceil(radius / step) * step
    return radii


def _shared_cut(farthest: Floats) -> float:
    """The radius below which the lists' farthest galaxies pile up, or 0 if there is none.

    Field galaxies put over a third of themselves in the last fifth of a radius. Hosts' offsets
    tail off, and put under a tenth there.
    """
    edge = np.quantile(farthest, 0.9)
    near = (farthest > 0.8 * edge) & (farthest < 1.25 * edge)
    return float(farthest[near].max()) if near.sum() >= max(0.2 * len(farthest), 5) else 0.0


def radius_notes(images: Images) -> list[str]:
    """What was assumed of the lists' ends, and how to say otherwise."""
    if images.list_radius is None:
        return []

    def lists(which: Flags) -> str:
        return f"the lists of {some_of(images.frb[which], 4)}" if len(images) > 1 else "the list"

    count, farthest, needed = _extents(images)
    judged, notes = np.isfinite(images.list_radius), []
    if judged.any():
        radii = images.list_radius[judged]
        span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (radii.min(), radii.max())))
        notes.append(
            f"no radius is stated, so {span} arcsec is judged from {lists(judged)}. Give radius "
            "(--radius) in arcsec, or as false if no galaxy was left out"
        )
    if (short := ~judged & (farthest < needed) & (count < _FEWEST_GALAXIES)).any():
        notes.append(
            f"no radius is stated, and under three galaxies cannot show one, so {lists(short)} "
            "will be taken as complete. If that is wrong, give radius (--radius) in arcsec"
        )
    return notes


def _extents(images: Images) -> tuple[Integers, Floats, Floats]:
    """Each image's number of galaxies, its farthest one's distance, and four sigma."""
    image, farthest = images.candidates.image, np.zeros(len(images))
    np.maximum.at(farthest, image, np.hypot(*candidate_offsets(images)))
    needed = np.array([four_sigma(place) for place in images.localisations])
    return np.bincount(image, minlength=len(images)), farthest, needed
