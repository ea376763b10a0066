"""Whose methods and data a run rests on."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from fastzdm.datatypes.run import Run
from fastzdm.io.runs.choices import choices

_IN_LATEX = str.maketrans({"è": r"{\`e}", "á": r"{\'a}", "<": "$<$"})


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
# What the sources that notes name are cited for.
_NOTED = {
    "Ocker2026": "DM_ISM",
    "Dalya2022": "GLADE+, the catalogue of galaxies",
    "Makarov2014": "HyperLEDA's sizes, through A. Gagliano's Prost",
    "Cook2023": "NED-LVS, the catalogue of galaxies",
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
    "Leung+2025": {"CHIME2025": "CHIME's bursts with outrigger positions"},
    "chimefrbcat1": {"CHIME2021": "CHIME's bursts and their positions"},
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
    for key, reason in (*_METHOD.items(), *_options(run), *_data(run)):
        reasons.setdefault(key, {})[reason] = None
    return [(sources()[key], "; ".join(uses)) for key, uses in reasons.items()]


def bibtex(run: Run) -> str:
    return "\n".join(f"% {reason}\n{source.bibtex()}" for source, reason in citations(run))


def _options(run: Run) -> Iterator[Use]:
    for choice in choices(run):
        for when in choice.cases:
            yield from when.cites.items()
    if preset := _PRESETS.get(run.settings.get("parameters", {}).get("preset")):
        yield preset, "the preset's values"
    yield from ((note.cites, _NOTED[note.cites]) for note in run.notes if note.cites)


def _data(run: Run) -> Iterator[Use]:
    named = str([run.settings.get(key) for key in ("survey", "images")])
    named = named.replace("public:zdm/", "zdm:")
    for mark, uses in _DATA.items():
        if mark in named:
            yield from uses.items()
