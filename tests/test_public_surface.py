"""What users' programs may rely on. A line of tests/data/public-surface.txt is never removed.

After adding to the surface on purpose: python -m tests.test_public_surface
"""

import inspect
from pathlib import Path

import fastzdm
from fastzdm.assessment.comparison import Compared
from fastzdm.association.burst import Distribution
from fastzdm.association.burst_hosts import BurstHosts
from fastzdm.association.predict import Prediction
from fastzdm.cli.app import COMMANDS, build_app
from fastzdm.datatypes.run import Uniform
from fastzdm.inference.scans.maximise import Maximum
from fastzdm.inference.scans.result import Scan
from fastzdm.io.images.keys import Depth, ImagesSpec
from fastzdm.io.runs.model_keys import ModelSettings, SamplerKeys, SizeSettings
from fastzdm.io.runs.parameter_keys import PriorSettings, TieSettings
from fastzdm.io.surveys.keys import Correction, RedshiftCut, SurveySettings, TelescopeSettings
from fastzdm.likelihood.outputs.redshifts import Forecast, Redshifts
from fastzdm.parameters import PARAMETERS, PRESETS
from fastzdm.version import SERIES

PINNED = Path(__file__).parent / "data" / "public-surface.txt"
ROOT = Path(__file__).parents[1]
# The pins name a key's place in the file, so that these classes may be renamed or split.
BLOCKS = {
    "[[survey]]": SurveySettings,
    "[[survey]] telescope": TelescopeSettings,
    "[[survey]] redshifts": RedshiftCut,
    "[[survey]] corrections": Correction,
    "[[images]]": ImagesSpec,
    "[[images]] depth": Depth,
    "[model]": ModelSettings,
    "[model] sizes": SizeSettings,
    "[parameters] NAME": PriorSettings,
    "[parameters] NAME (tied)": TieSettings,
    "[sampler]": SamplerKeys,
}


def arguments(name, function):
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if argument.kind >= argument.KEYWORD_ONLY else f"position {place}"
        yield f"{name}({argument.name}: {where}{', required' * is_required(argument)})"


def is_required(argument):
    variable = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    return argument.default is argument.empty and not variable


def python_names():
    for name in fastzdm.__all__:
        thing = getattr(fastzdm, name)
        if inspect.isfunction(thing) or name in ("Burst", "Classic", "Likelihood", "Parameter"):
            yield from arguments(name, thing)
        else:
            yield name
    for method in ("batch", "terms", "rates", "redshifts", "refined"):
        yield from arguments(f"Likelihood.{method}", getattr(fastzdm.Likelihood, method))


def flags():
    app = build_app()
    for command in COMMANDS:
        yield f"fastzdm {command}"
        defaults = app.default_parameter
        for argument in app[command].assemble_argument_collection(default_parameter=defaults):
            if argument.show:
                yield from (f"fastzdm {command} {name}" for name in argument.names)


def result_attributes():
    results = {
        "fit()": fastzdm.load_fit(PINNED.with_name("stored-fit")),
        "load()": fastzdm.load(PINNED.with_name("release-1") / "sample"),
        "scan()": Scan,
        "compare()[k]": Compared,
        "maximise()": Maximum,
        "simulate()": fastzdm.Sample,
        "burst_hosts()": BurstHosts,
        "predict()": Prediction,
        "predict().z": Distribution,
        "predict().forecast": Forecast,
        "load().redshifts()": Redshifts,
        "load().priors[name]": Uniform,
    }
    for origin, result in results.items():
        names = {*dir(result), *getattr(result, "__dataclass_fields__", ())}
        yield from (f"{origin}.{name}" for name in names if not name.startswith("_"))
    like = results["load()"]
    for method in ("terms", "rates"):
        yield from (f"load().{method}()[{name!r}]" for name in getattr(like, method)().colnames)
    yield from (f"host_table()[{name!r}]" for name in fastzdm.host_table(like).colnames)


def run_file_keys():
    for place, block in BLOCKS.items():
        keys = (field.alias or name for name, field in block.model_fields.items())
        yield from (f"run file: {place} {key}" for key in keys)
    yield from (f"parameter {name}" for name in PARAMETERS)
    yield from (f"preset {name}" for name in PRESETS)


def surface():
    return {*python_names(), *result_attributes(), *flags(), *run_file_keys()}


def test_nothing_released_has_gone():
    assert sorted(set(PINNED.read_text().splitlines()) - surface()) == []


def test_nothing_is_public_by_accident():
    assert sorted(surface() - set(PINNED.read_text().splitlines())) == []


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in fastzdm.__all__ if name not in page] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {SERIES}\n" in (ROOT / "CITATION.cff").read_text()


if __name__ == "__main__":
    known = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*known, *surface()})) + "\n")
