"""Whose methods and data a run rests on."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from fastzdm.datatypes.run import Run

_IN_LATEX = str.maketrans({"è": r"{\`e}", "<": "$<$"})


@dataclass(frozen=True)
class Source:
    """What is not known is empty. Every source has a DOI or an arXiv number."""

    key: str
    authors: str
    year: str
    doi: str
    arxiv: str
    title: str

    @property
    def name(self) -> str:
        return f"{self.authors} ({self.year})" if self.year else self.authors

    @property
    def identifier(self) -> str:
        return f"doi:{self.doi}" if self.doi else f"arXiv:{self.arxiv}"

    def __str__(self) -> str:
        return f"{self.name}, “{self.title}”, {self.identifier}"

    def bibtex(self) -> str:
        """Braces keep surnames whole, and the title's capitals."""
        named = self.authors.removesuffix(" et al.")
        authors = [f"{{{name}}}" for name in re.split(", | & ", named)]
        fields = {
            "author": " and ".join(authors + ["others"] * (named != self.authors)),
            "title": f"{{{self.title}}}",
            "year": self.year,
            "doi": self.doi,
            "archivePrefix": self.arxiv and "arXiv",
            "eprint": self.arxiv,
            # For styles that know neither doi nor eprint.
            "howpublished": self.identifier,
        }
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
        return f"@misc{{{self.key},\n{lines}}}\n".translate(_IN_LATEX)


@cache
def sources() -> dict[str, Source]:
    with Path(__file__).with_name("sources.csv").open(encoding="utf-8") as stream:
        return {row["key"]: Source(**row) for row in csv.DictReader(stream)}


# A key of sources.csv, and what it is cited for.
Use = tuple[str, str]

_METHOD = {
    "James2026": "the joint likelihood",
    "James2022zDM": "the zDM framework",
    "Macquart2020": "the distribution of cosmic DM",
    "ForemanMackey2013": "emcee, the sampler",
    "Vehtari2024": "the test of the evidence's and influence's weights",
}
_PRESETS = {
    "james26": "Hoffmann2026",
    "james22": "James2022H0",
    "baptista24": "Baptista2024",
    "hoffmann25-emin": "Hoffmann2025",
    "hoffmann25-halo": "Hoffmann2026",
}
_GALFRB = ("Loudas2025",)
_GALAXIES = {
    "loudas25": _GALFRB,
    "galfrb": _GALFRB,
    "evolving": _GALFRB,
    "marnoch23": ("Marnoch2023",),
    "luminosity": ("Driver2016", "Strauss2002", "Lilly2007", "LeFevre2013"),
}
_LEGACY = {
    "Dey2019": "host candidates, through NOIRLab's Astro Data Lab",
    "Zhou2023": "their photometric redshifts",
}
_PAN_STARRS = {"Chambers2016": "host candidates, through MAST"}
# By what the run's surveys and images name.
_DATA = {
    "archive:legacy": _LEGACY,
    "archive:panstarrs": _PAN_STARRS,
    "archive:auto": _LEGACY | _PAN_STARRS,
    "zdm:": {"James2022zDM": "zdm's survey, beam and DM-mask files (cite each survey's paper too)"},
    "zdm:CRAFT_ICS": {"Shannon2025": "CRAFT's bursts"},
    "public:FRB/": {"FRBpackage": "localisations and galaxies"},
    "Galaxies/PATH": {"Shannon2025": "CRAFT's host candidates"},
    "sharma2024": {"Sharma2024": "DSA's hosts"},
    "frb:localised": {
        "FRBpackage": "the list of localised bursts (cite their discovery papers too)",
        "Ocker2026": "DM_ISM",
        "Sharma2024": "DSA's hosts",
        "CHIME2025": "CHIME's hosts",
    },
}


def citations(run: Run) -> list[tuple[Source, str]]:
    """Each source once, and all that it is cited for."""
    reasons: dict[str, dict[str, None]] = {}
    for key, reason in (*_METHOD.items(), *_radio(run), *_optical(run), *_data(run)):
        reasons.setdefault(key, {})[reason] = None
    return [(sources()[key], "; ".join(uses)) for key, uses in reasons.items()]


def bibtex(run: Run) -> str:
    return "\n".join(f"% {reason}\n{source.bibtex()}" for source, reason in citations(run))


def _radio(run: Run) -> Iterator[Use]:
    model = run.model
    if model.diffuse_fraction == "table":
        yield "FRBpackage", "the diffuse baryon fraction"
    if model.evolution != "power" and any(s.likelihood != "conditional" for s in run.surveys):
        yield "Madau2014", "the star-formation history"
    if preset := _PRESETS.get(run.settings.get("parameters", {}).get("preset")):
        yield preset, "the preset's values"
    if any(survey.fits_repeats(model) for survey in run.surveys):
        yield "James2023", "the model of repeaters"
    if any(survey.likelihood == "conditional" for survey in run.surveys):
        yield from ((key, "the conditional likelihood") for key in ("Macquart2020", "Connor2025"))
    if model.cosmic_dm == "lognormal":
        yield "Sharma2025", "the log-normal cosmic DM"
    if model.halo == "yt20":
        yield "Yamasaki2020", "the Milky Way's halo"
    if any("NE2025" in note for note in run.notes):
        yield "Ocker2026", "DM_ISM"


def _optical(run: Run) -> Iterator[Use]:
    if not run.images:
        return
    yield "Aggarwal2021", "PATH"
    yield "James2026PATH", "host models in PATH, and the depths of images"
    yield "Driver2016", "the counts of field galaxies"
    if any((images.candidates.axis_ratio != 1).any() for images in run.images):
        yield "Gupta2016", "offsets from elliptical hosts"
    uses = {"hosts": "the magnitudes of hosts"}
    if any((images.candidates.z > 0).any() for images in run.images):
        uses["field_redshifts"] = "the redshifts of field galaxies"
    for setting, reason in uses.items():
        name = str(run.settings.get("model", {}).get(setting)).removesuffix("-fit")
        yield from ((key, reason) for key in _GALAXIES.get(name, ()))


def _data(run: Run) -> Iterator[Use]:
    named = str([run.settings.get(key) for key in ("survey", "images")])
    named = named.replace("public:zdm/", "zdm:")
    for mark, uses in _DATA.items():
        if mark in named:
            yield from uses.items()
