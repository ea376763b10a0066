"""What looks like a mistake in a run's bursts and images, but is not certain enough to refuse."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from fastzdm.datatypes.arrays import Flags, Floats, Names
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import some_of
from fastzdm.io.tables.findings import Finding
from fastzdm.io.tables.galactic_map import mapped_dm
from fastzdm.physics.cosmology import Z_MAX, Z_MIN, Cosmology
from fastzdm.physics.optical import sky
from fastzdm.physics.optical.galaxies import (
    OFFSET_CUT,
    candidate_offsets,
    completeness,
    count_field_galaxies,
)
from fastzdm.physics.optical.sky import offsets
from fastzdm.physics.radio.dispersion import Foregrounds, cosmic_dm_density, galactic_coordinates

# Two listings of one burst differ by at most this much.
_DM, _DEGREES, _LN_SNR, _REDSHIFT = 2.0, 2.0, 0.02, 0.02
# Away from the plane, the models of the Galactic DM agree within this factor.
_GALACTIC_FACTOR, _CLEAR_LATITUDE = 2.0, 10.0
# In arcsec: no cut-out of a good position is wider.
_WIDE_FIELD = 300.0
# Survey files give some positions only to the size of a beam.
_SURVEY_POSITION_ERROR = 2 * 3600.0
_UNSEEABLE = 1e-3
_DENSITY_TOLERANCE = 1.5


def findings_of(run: Run, disagreements: list[str]) -> list[Finding]:
    """All that `check` can warn of without a likelihood. `disagreements` are `cross_check`'s."""
    found = {
        "positions": run.slips,
        "bursts": burst_slips(run),
        "public_records": disagreements,
        "images": [slip for images in run.images for slip in image_slips(images, run.surveys)],
    }
    return [Finding("warning", text, check=check) for check, said in found.items() for text in said]


def burst_slips(run: Run) -> list[str]:
    slips = _doubles(run.surveys)
    for survey in run.surveys:
        bursts, telescope = survey.bursts, survey.telescope
        low, high = _plausible_dm(bursts.z, run, len(bursts))
        known = Foregrounds.of(bursts, run.model)
        excess, error = bursts.dm - known.dm(run.values), known.error(run.values)
        faintest = telescope.beam.sensitivity.min() if telescope else 0
        beyond = "{:.0f} beyond the Milky Way at z = {:g}, where the model has {:.0f} to {:.0f}"
        host = "Check the DM and the redshift. If the host is in doubt, give its p_association"
        found = (
            ("DM is too low for the host's redshift", excess + 4 * error < low,
             beyond, (excess, bursts.z, low, high), host),
            ("DM is too high for the host's redshift", excess - 4 * error > high,
             beyond, (excess, bursts.z, low, high), f"{host}; behind a cluster, its DM_foreground"),
            ("DM is below the Galactic estimate", bursts.dm < bursts.dm_ism,
             "{:g} against {:g}", (bursts.dm, bursts.dm_ism),
             "Check both. If the source is Galactic, leave it out with `exclude`"),
            ("B is below the faintest part of the beam", bursts.beam < 0.9 * faintest,
             f"{{:.2g}} against {faintest:.2g}", (bursts.beam,),
             "Check B, which is 1 at the beam's centre, and the telescope's beam_threshold"),
        )  # fmt: skip
        slips += _against_galactic_map(survey.source, bursts)
        slips += [
            f"{survey.source}: {slip}, for {_each(bursts.name, which, form, *columns)}. {remedy}"
            for slip, which, form, columns, remedy in found
            if which.any()
        ]
    return slips


def _each(names: Names, which: Flags, form: str, *columns: Floats) -> str:
    """Those bursts, each with its values."""
    rows = zip(names[which], *(column[which] for column in columns), strict=True)
    return some_of((f"{name} ({form.format(*values)})" for name, *values in rows), 6)


def _against_galactic_map(source: str, bursts: Bursts) -> list[str]:
    longitude, latitude = galactic_coordinates(bursts.ra, bursts.dec)
    # One value for all is the survey's own assumption, and no claim about a direction.
    if not (clear := np.abs(latitude) > _CLEAR_LATITUDE).any() or (
        len(bursts) > 1 and not np.ptp(bursts.dm_ism)
    ):
        return []
    listed, mapped = bursts.dm_ism[clear], mapped_dm(longitude[clear], latitude[clear])
    differ = (listed > _GALACTIC_FACTOR * mapped) | (_GALACTIC_FACTOR * listed < mapped)
    each = zip(bursts.name[clear][differ], listed[differ], mapped[differ], strict=True)
    if not (said := some_of((f"{name} has {own:g} for {its:.0f}" for name, own, its in each), 6)):
        return []
    return [
        f"{source}: the Galactic DM contradicts the built-in map of NE2025 at the burst's "
        f"position: {said}. Check both, and mend one with `corrections`. DM_ISM excludes the halo"
    ]


def _plausible_dm(z: Floats, run: Run, count: int) -> tuple[Floats, Floats]:
    """The range of DM_EG that leaves out less than a thousandth, or a tenth of a burst."""
    tail = min(1e-3, 0.1 / max(count, 1))
    nodes, delta = np.geomspace(Z_MIN, Z_MAX, 60), np.geomspace(1e-2, 1e4, 4000)
    values, model = run.values, run.model
    mean = Cosmology.of(model, values).mean_dm(nodes)
    density = cosmic_dm_density(delta * mean[:, None], nodes[:, None], model, values)
    dilution = (1 + nodes) ** (values["n_host"] - 1)
    below = np.cumsum(density * delta, axis=1)
    ends = []
    for fraction in (tail, 1 - tail):
        cosmic = delta[np.argmax(below >= fraction * below[:, -1:], axis=1)]
        host = 10 ** (values["mu_host"] + values["sigma_host"] * ndtri(fraction))
        dm = cosmic * mean + host * dilution
        ends.append(np.interp(z, nodes, dm))
    return ends[0], ends[1]


def _doubles(surveys: tuple[Survey, ...]) -> list[str]:
    """One burst under two names: the same DM and position, and in one survey the same S/N.

    A list has no S/N, and there the redshift takes its place.
    """
    name, dm, ra, dec, snr, width, z = (
        np.concatenate([getattr(survey.bursts, column) for survey in surveys])
        for column in ("name", "dm", "ra", "dec", "snr_ratio", "width", "z")
    )
    owner = np.repeat(np.arange(len(surveys)), [len(survey.bursts) for survey in surveys])
    along, up = np.radians(ra), np.radians(dec)
    place = np.array([np.cos(up) * np.cos(along), np.cos(up) * np.sin(along), np.sin(up)])
    place /= np.radians(_DEGREES)
    # A large sample has chance neighbours, so there the match must be closer.
    reach = 1.5 * min(1.0, (300 / max(len(name), 1)) ** 0.5)
    same_survey = np.array([dm / _DM, np.log(snr) / _LN_SNR, 10.0 * owner])
    ln_width = np.nan_to_num(np.log(width), nan=99)
    pairs = _close_pairs([*same_survey, *place], reach) | _close_pairs(
        [*same_survey, ln_width / _LN_SNR], 0.02 * reach**2
    )
    for one, other in _close_pairs([dm / _DM, *place], reach**2 / 2):
        is_unmeasured = np.isnan(snr[one] + snr[other]) and not abs(z[one] - z[other]) > _REDSHIFT
        pairs |= {(one, other)} if owner[one] != owner[other] or is_unmeasured else set()

    def label(index: int) -> str:
        return f"{name[index]} ({surveys[owner[index]].name})" if len(surveys) > 1 else name[index]

    doubles = [
        f"{label(a)} = {label(b)} (DM {dm[a]:g} and {dm[b]:g})"
        for a, b in sorted(pairs)
        if name[a] != name[b]
    ]
    if not doubles:
        return []
    return [
        f"these may be one burst listed twice: {some_of(doubles, 20)}. `exclude` leaves one out"
    ]


def _close_pairs(coordinates: list[Floats], reach: float) -> set[tuple[int, int]]:
    points = np.transpose(coordinates)
    known = np.flatnonzero(~np.isnan(points).any(axis=1))
    if len(known) < 2:
        return set()
    _, nearest = KDTree(points[known]).query(points[known], k=2, distance_upper_bound=reach)
    close = known[np.sort(nearest[nearest[:, 1] < len(known)], axis=1)]
    return {(first, second) for first, second in close.tolist()}


def image_slips(images: Images, surveys: Sequence[Survey], counted: bool = True) -> list[str]:
    """`counted` compares the number of galaxies with what the depth predicts."""
    if not len(images) or images.catalogue:
        return []
    found = [*_position_slips(images, surveys), *_candidate_slips(images)]
    slips = [f"{some_of(images.frb[which])}: {slip}" for which, slip in found if which.any()]
    slips += _density_slips(images) if counted else ()
    return [f"{images.source}: {slip}" for slip in slips]


def _position_slips(images: Images, surveys: Sequence[Survey]) -> Iterator[tuple[Flags, str]]:
    listed = images.candidates
    ra, dec = np.array([(place.ra, place.dec) for place in images.localisations]).T
    reach = np.array([sky.reach(place) for place in images.localisations])
    separation = np.hypot(*candidate_offsets(images))
    limit = reach[listed.image] + OFFSET_CUT * listed.size

    far = separation > np.maximum(3 * limit, _WIDE_FIELD)
    all_far = _any(images, far) & ~_any(images, ~far)
    turned = _if_swapped(ra[listed.image], dec[listed.image], listed.ra, listed.dec)
    swapped = all_far & _any(images, turned < limit + _WIDE_FIELD)
    exchange = "Exchange them there, in the file or with `columns`"
    yield swapped, f"RA and Dec look swapped, in the localisation or in its candidates. {exchange}"

    stray = _any(images, separation > np.maximum(3 * limit, 3600))
    for which, share in ((all_far & ~swapped, "all"), (stray & ~all_far, "some")):
        yield (
            which,
            (
                f"{share} candidates lie far from the burst, up to "
                f"{separation[which[listed.image]].max(initial=0):,.0f} arcsec. "
                "Check their positions, and the burst's name"
            ),
        )

    stated = {
        name: position
        for bursts in (survey.bursts for survey in surveys)
        for name, *position in zip(bursts.name, bursts.ra, bursts.dec, strict=True)
    }
    their_ra, their_dec = np.array([stated.get(name, [np.nan] * 2) for name in images.frb]).T
    distance = np.hypot(*offsets(ra, dec, their_ra, their_dec))
    apart = distance > reach + _SURVEY_POSITION_ERROR
    turned = _if_swapped(ra, dec, their_ra, their_dec) < reach + _SURVEY_POSITION_ERROR
    yield (
        apart & turned,
        f"RA and Dec look swapped, in the localisation or in the survey. {exchange}",
    )
    degrees = distance[apart & ~turned].max(initial=0) / 3600
    yield (
        apart & ~turned,
        (
            f"the localisation is up to {degrees:.1f} degrees "
            "away from the survey's position. Check both, and the burst's name"
        ),
    )


def _if_swapped(ra: Floats, dec: Floats, other_ra: Floats, other_dec: Floats) -> Floats:
    """The separation with the other's columns exchanged, be they decimal or sexagesimal."""
    decimal, in_hours = (offsets(ra, dec, other_dec * k, other_ra / k) for k in (1, 15))
    return np.minimum(np.hypot(*decimal), np.hypot(*in_hours))


def _candidate_slips(images: Images) -> Iterator[tuple[Flags, str]]:
    listed = images.candidates
    seen = completeness(
        listed.mag, images.m50[listed.image], images.completeness_width[listed.image]
    )
    # The faint wing of a large catalogue rightly holds some such galaxies.
    unseeable = np.count_nonzero(seen < _UNSEEABLE)
    if unseeable > 0.01 * len(listed) or np.any(seen < _UNSEEABLE**3):
        rows, worst = some_of(listed.row[seen < _UNSEEABLE], 4), seen.argmin()
        yield (
            _any(images, seen < _UNSEEABLE),
            f"magnitudes lie far beyond the image's depth (rows {rows}): {listed.mag[worst]:.1f} "
            f"against {images.m50[listed.image[worst]]:.1f}. Check the depth and band",
        )

    order = np.lexsort((listed.dec, listed.ra, listed.image))
    again = np.zeros(len(listed), bool)
    same = [np.diff(column[order]) == 0 for column in (listed.image, listed.ra, listed.dec)]
    again[order[1:]] = np.all(same, axis=0)
    rows = some_of(listed.row[again], 4)
    yield (
        _any(images, again),
        f"a galaxy is listed twice (rows {rows}), which doubles its odds. Remove those rows",
    )


def _density_slips(images: Images) -> Iterator[str]:
    counts = count_field_galaxies(images)
    expected = counts.expected * images.density_scale
    noise = counts.uncertainty + 3 * np.sqrt(expected + counts.seen)
    low, high = expected / _DENSITY_TOLERANCE, expected * _DENSITY_TOLERANCE
    if counts.flaw:
        yield f"the galaxies {counts.flaw}. State the radius and depth to which they are all listed"
    elif expected > 0 and not low - noise <= counts.seen <= high + noise:
        remedy = 'set depth = "measured"'
        if counts.seen > expected:
            remedy = "remove stars, or raise density_scale"
        yield (
            f"about {counts.seen:,.0f} field galaxies are listed where the field density predicts "
            f"{expected:,.0f}. Check the depth, magnitudes and region; or {remedy}"
        )


def _any(images: Images, of_candidate: Flags) -> Flags:
    """The images in which something holds of any candidate."""
    return np.bincount(images.candidates.image[of_candidate], minlength=len(images)) > 0
