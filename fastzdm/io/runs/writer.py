"""A run as a folder that reads back to the same likelihood."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError
from fastzdm.io.files.settings import as_toml, inline_toml
from fastzdm.io.images import writer
from fastzdm.io.images.keys import TABLES, ImagesSpec
from fastzdm.io.options import values_of
from fastzdm.io.runs.choices import model_values
from fastzdm.io.runs.migrations import FORMAT
from fastzdm.io.runs.parameter_keys import parameters_as_toml
from fastzdm.io.surveys.writer import survey_keys, write_survey
from fastzdm.writing import Output


def as_run_file(run: Run, per_burst_files: bool = False) -> dict[str, Any]:
    """The run file that `write_run` writes. Files are numbered, never named after their content."""

    def suffixes(count: int) -> list[str]:
        return [f"-{number}" if count > 1 else "" for number in range(1, count + 1)]

    surveys = [
        survey_keys(survey, f"survey{suffix}.ecsv")
        for suffix, survey in zip(suffixes(len(run.surveys)), run.surveys, strict=True)
    ]
    ending = "" if per_burst_files else ".csv"
    images = [
        values_of(ImagesSpec, block)
        | {key: f"{key}{suffix}{ending}" for key in TABLES}
        | {"columns": writer.stated_units(per_burst_files)}
        | writer.stated_bands(block, per_burst_files)
        | writer.catalogue_keys(block, f"catalogue{suffix}.fits")
        for suffix, block in zip(suffixes(len(run.images)), run.images, strict=True)
    ]
    document = {
        "format": FORMAT,
        "survey": surveys,
        "images": images or None,
        "model": model_values(run),
        "parameters": _parameter_keys(run),
        "sampler": asdict(run.sampler),
    }
    return dict(as_toml(document))


def _parameter_keys(run: Run) -> dict[str, Any]:
    """Every value, so that no later default changes the run. A preset is where free ones rest."""
    resting = run.fixed.keys() & run.priors.keys()
    preset = run.settings.get("parameters", {}).get("preset") if resting else None
    return {"preset": preset} | parameters_as_toml(run.priors, run.values, run.ties)


def _as_text(document: dict[str, Any]) -> str:
    """Laid out as a person would: a heading for each block, and a line for each key."""
    lines = [f"format = {document['format']}"]
    for section, content in list(document.items())[1:]:
        repeated = isinstance(content, list)
        for block in content if repeated else [content]:
            lines += ["", f"[[{section}]]" if repeated else f"[{section}]"]
            lines += [f"{key} = {inline_toml(value)}" for key, value in block.items()]
    return "\n".join(lines) + "\n"


def write_run(
    run: Run, folder: str | PathLike[str], *, per_burst_files: bool = False, force: bool = False
) -> Path:
    """Write a `run` as run.toml and its data in this `folder`, and give the run file's path.

    It takes whatever `load` takes, and loads as the same likelihood. `per_burst_files` gives images
    the FRB package's layout, and `force` replaces an earlier run.
    """
    with Output(Path(folder), force, "run", inputs=run.inputs).writing() as stage:
        write_run_files(run, stage, per_burst_files)
    return Path(folder, "run.toml")


def write_run_files(run: Run, stage: Path, per_burst_files: bool) -> None:
    """Into the empty folder of an `Output`."""
    document = as_run_file(run, per_burst_files)
    for key, choice in document["model"].items():
        if str(choice).endswith(" in memory>"):
            remedy = "Fit the run from Python, or choose a built-in model."
            raise InputError("a run file cannot name your own model", field=key, remedy=remedy)
    for images in run.images:
        writer.refuse_unwritable(images, per_burst_files)
    for survey, block in zip(run.surveys, document["survey"], strict=True):
        write_survey(survey, stage / block["file"])
    for images, block in zip(run.images, document.get("images", []), strict=True):
        if images.catalogue:
            writer.write_with_catalogue(
                images, *(stage / block[k] for k in ("localisations", "catalogue"))
            )
            continue
        paths = stage / block["localisations"], stage / block["candidates"]
        if per_burst_files:
            writer.write_per_burst(images, *paths, run.surveys)
        else:
            writer.write_tables(images, *paths)
    (stage / "run.toml").write_text(_as_text(document), encoding="utf-8")
