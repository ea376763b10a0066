"""Photometric bands: their names, their offsets from r, and their Galactic extinction."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Floats, Names
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.findings import Advice
from fastzdm.io.tables.quantities import CANDIDATES, words

FORS2_I = "fors2-i"
# Added to a magnitude to put it in r. The measured ones are medians over the FRB package's hosts.
OFFSETS = {
    "paper": {"r": 0.0, "i": 0.65, FORS2_I: 0.65, "g": -0.65},
    "measured": {"r": 0.0, "i": 0.28, FORS2_I: 0.51, "g": -0.75, "z": 0.50},
}
# Extinction over the E(B-V) of the Schlegel, Finkbeiner & Davis map: the Legacy Surveys' values
# for DECam, and Schlafly & Finkbeiner's (2011) for B and V.
PER_EBV = {"u": 3.995, "g": 3.214, "v": 2.742, "r": 2.165, "i": 1.592, "z": 1.211, "y": 1.064}
PER_EBV |= {FORS2_I: PER_EBV["i"], "b": 3.626}
MOST_EXTINCTION, MOST_EBV = (CANDIDATES[name].range[1] for name in ("extinction", "ebv"))

_FORS2 = re.compile(r"(?:vlt )?fors ?2? (\w)|(\w) (?:bess|special|high|gunn)")


def band_name(text: str) -> str:
    """Lower case, and DECaL_r or FORS2's filters as their bands. A capital I is FORS2's."""
    if fors2 := _FORS2.fullmatch(" ".join(re.findall(r"[^\W_]+", text.lower()))):
        letter = fors2[1] or fors2[2]
        return FORS2_I if letter == "i" else letter
    if of_instrument := re.fullmatch(r"[\w-]{2,}[ _]([ugrizy])", text.strip()):
        return of_instrument[1]
    return FORS2_I if text.strip() == "I" else text.strip().lower()


def band_word(heading: str) -> str | None:
    """The band that one word of a heading is, as in petroMag_g or A_V."""
    said = words(heading)
    letters = re.findall(r"(?:\b|^a)([uvgrizy])\b", said)
    if letters == ["i"] and "fors" in said:
        return FORS2_I
    return letters[0] if len(letters) == 1 else None


def offsets_from(choice: str | Mapping[str, float]) -> Mapping[str, float]:
    """For the key `band_offsets`. In the user's own table, i and I serve for each other."""
    if isinstance(choice, str):
        return OFFSETS[choice]
    own = {band_name(band): offset for band, offset in choice.items()}
    either = {b: own[other] for b, other in (("i", FORS2_I), (FORS2_I, "i")) if other in own}
    return {"r": 0.0} | either | own


def offset_remedy(band: str) -> str:
    if band in OFFSETS["measured"]:
        return 'Add band_offsets = "measured".'
    return f"Give what turns it into r: band_offsets = {{ {band} = OFFSET }}."


def offset_advice(table: BoundTable, band: str) -> list[Advice]:
    if band in OFFSETS["measured"]:
        return [table.advice("for the usual colour of hosts", band_offsets="measured")]
    own = table.advice("with what turns it into r as OFFSET", band_offsets={band: "OFFSET"})
    return [replace(own, blank=("OFFSET", 0))]


def by_band(bands: Names, values: Mapping[str, float]) -> Floats:
    """NaN for a band that has none."""
    found = np.full(len(bands), np.nan)
    for band, value in values.items():
        found[bands == band] = value
    return found


def read_bands(table: BoundTable, offsets: Mapping[str, float]) -> Names:
    """Each row's `band`; empty where it has none."""
    if not (name := table.find("band")):
        return np.broadcast_to(np.str_(""), len(table))
    written, index = np.unique(table.text(name), return_inverse=True)
    bands = np.array([band_name(text) for text in written.tolist()], np.str_)[index]
    if (unknown := ~np.isin(bands, ["", *offsets])).any():
        table.refuse(
            unknown,
            name,
            "has no offset from r",
            None,
            offset_advice(table, str(bands[unknown][0])),
        )
    return bands


def read_extinction(table: BoundTable, per_ebv: Floats | float) -> Floats:
    """Magnitudes in the bands that have this `per_ebv`; NaN where a row has none."""
    extinction, name = table.values("extinction"), table.find("extinction")
    if not name and (name := table.find("transmission")):
        extinction = _dimming(passed := table.values("transmission"))
        table.refuse(np.isnan(extinction) & ~np.isnan(passed), name, "is not a share of the light")
    if own := PER_EBV.get(band_word(name or "") or ""):
        extinction *= np.nan_to_num(per_ebv / own, nan=1.0)
    return extinction


def _dimming(transmission: Floats) -> Floats:
    """In magnitudes. Noise in a dust map can put the transmission just above one."""
    sound = (transmission > 10 ** (-0.4 * MOST_EXTINCTION)) & (transmission < 1.1)
    return np.maximum(-2.5 * np.log10(np.where(sound, transmission, np.nan)), 0)


def read_ebv(table: BoundTable, key: float | bool | None) -> Floats:
    """Each row's E(B-V), else NaN. The column acts only if `ebv` or `columns` asks for it."""
    if (key is None or key is False) and not table.is_stated("ebv"):
        return np.broadcast_to(np.nan, len(table))
    return table.values("ebv")


def most_dimming(table: BoundTable, name: str, quantity: str) -> float:
    """The highest A_r in a column, were it this quantity."""
    values = table.sample(name, None)
    values = _dimming(values) if quantity == "transmission" else values
    per_ebv = 1.0 if quantity == "ebv" else PER_EBV.get(band_word(name) or "", PER_EBV["r"])
    return float(values[values <= MOST_EXTINCTION].max(initial=0)) * PER_EBV["r"] / per_ebv
