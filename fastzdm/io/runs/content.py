"""Digests of a run's data and models as they are in memory, wherever they came from.

Numbers are rounded first, so that processors and libraries that differ in the last bits agree.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.localisation import Ellipse, Localisation
from fastzdm.datatypes.run import Run
from fastzdm.physics.radio.fluctuations import cosmic_dm_density

# These say where things were found or why they were chosen, and do not enter ln L.
LABELS = ("name", "row", "source", "left_out", "found_by", "given_widths_by_default", "replies")
_DATA_BITS, _MODEL_BITS = 24, 16
# Of a degree: 50 microarcsec.
_SKY_STEP = 2.0**-26
_MODELS = ("energy", "hosts", "field_redshifts", "cosmic_dm")


def content_of(run: Run) -> dict[str, str]:
    """A digest of each column and choice, under a name for messages."""
    found = {"the number of surveys": digest(len(run.surveys))}
    found["the number of sets of images"] = digest(len(run.images))
    for number, survey in enumerate(run.surveys, 1):
        settled = replace(survey, repeaters=survey.fits_repeats(run.model))
        found |= _parts(settled, f"survey[{number}]")
        found[f"survey[{number}].bursts.frb"] = digest(survey.bursts.name)
    for number, images in enumerate(run.images, 1):
        found |= _parts(images, f"images[{number}]")
    for key in (field.name for field in fields(run.model)):
        part = getattr(run.model, key)
        if key in _MODELS and not (part is None or isinstance(part, str)):
            ours = type(part).__module__.startswith("fastzdm.")
            found[f"model.{key}"] = type(part).__name__ if ours else _behaviour(key, run)
        else:
            found |= _parts(part, f"model.{key}")
    return found


def _parts(thing: Any, name: str) -> Iterator[tuple[str, str]]:
    if is_dataclass(thing):
        yield name, type(thing).__name__
        for key in (field.name for field in fields(thing) if field.name not in LABELS):
            yield from _parts(getattr(thing, key), f"{name}.{key}")
    elif name.endswith(".localisations"):
        yield name, digest(*localisation_columns(thing))
    else:
        yield name, digest(on_sky(thing) if name.endswith((".ra", ".dec")) else thing)


def on_sky(degrees: Floats) -> np.ndarray:
    """As whole numbers, since a position needs more digits than other data."""
    return np.rint(np.nan_to_num(degrees, nan=-1000) / _SKY_STEP).astype("<i8")


def localisation_columns(localisations: Sequence[Localisation]) -> list[np.ndarray]:
    """A map has a digest of its pixels in place of an ellipse's axes and angle."""
    rows = np.zeros((len(localisations), 5))
    ellipse, maps = attrgetter("ra", "dec", "a", "b", "theta"), np.zeros(len(rows), "<i8")
    for k, one in enumerate(localisations):
        if isinstance(one, Ellipse):
            rows[k] = ellipse(one)
        else:
            ra, dec, probability = one.pixels()
            maps[k] = int(digest(on_sky(ra), on_sky(dec), probability), 16)
    return [on_sky(rows[:, 0]), on_sky(rows[:, 1]), *rows.T[2:], maps]


def rounded(values: Any, bits: int = _DATA_BITS) -> np.ndarray:
    """Whole numbers as they are, and others as whole numbers that stand for their first bits."""
    array = np.asarray(values)
    if array.dtype.kind in "iub":
        return array.astype("<i8")
    plain = np.where(np.isnan(array), np.nan, array.astype(float) + 0.0)
    dropped = 53 - bits
    return np.asarray((plain.view(np.int64) + (1 << dropped - 1)) >> dropped, "<i8")


def digest(*values: Any, bits: int = _DATA_BITS) -> str:
    sha = hashlib.sha256()
    for value in values:
        array = np.asarray(value)
        if array.dtype.kind not in "iubf":
            sha.update("\n".join(map(str, array.ravel().tolist())).encode())
        else:
            # A lone 30 is 30.0.
            sha.update(rounded(array if array.ndim else float(array), bits).tobytes())
        sha.update(b"|")
    return sha.hexdigest()[:12]


def _behaviour(key: str, run: Run) -> str:
    """A user's model is known by its answers. Its code, attributes and globals all reach those."""
    points = [
        run.with_ties(run.values | {n: float(p.quantile(at)) for n, p in run.priors.items()})
        for at in np.array([0.37, 0.61])
    ]
    with np.errstate(all="ignore"):
        answers = [_answers(key, run, point) for point in points]
    return digest(*answers, bits=_MODEL_BITS)


def _answers(key: str, run: Run, point: Mapping[str, float]) -> Floats:
    model, own = run.model, getattr(run.model, key)
    arguments = model.arguments(getattr(own, "parameters", ()), point)
    m, z = np.linspace(10.03, 29.9, 97)[:, None], np.geomspace(0.011, 3.9, 41)[None, :]
    if key == "energy":
        density = own.ln_density(np.log(np.geomspace(1.1e35, 9e43, 401)), **arguments)
        return np.append(density, own.ln_limits(**arguments))
    if key == "hosts":
        density = own.density(m, z, **arguments)
    elif key == "field_redshifts":
        # It need be defined only for magnitudes that the run has.
        listed = np.concatenate([[], *(images.candidates.mag for images in run.images)])
        m = np.linspace(listed.min(), listed.max(), len(m))[:, None] if len(listed) else m[:0]
        density = np.append(own.density(z * own.z_max / 4, m), own.z_max)
    else:
        density = cosmic_dm_density(np.geomspace(1.1, 9e3, 97)[None, :], z.T, model, point)
    # Far tails carry no weight, and are where rounding errors are largest.
    return np.where(np.abs(density) > 1e-12 * np.nanmax(np.abs(density)), density, 0.0)
