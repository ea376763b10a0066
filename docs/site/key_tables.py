"""Write the manual's tables of keys, columns, parameters and limits from the code.

    python docs/site/key_tables.py

A table stands between <!-- generated: NAME --> and <!-- end -->. A key's meaning is the docstring
beneath its field.
"""

import ast
import inspect
import math
import re
import typing
from functools import partial
from itertools import pairwise, takewhile
from pathlib import Path

from pydantic import BaseModel

from fastzdm.datatypes import limits
from fastzdm.io.files.settings import inline_toml
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.runs.model_keys import ModelSettings, SamplerKeys
from fastzdm.io.runs.run_files import bundled_runs
from fastzdm.io.surveys.keys import ZDM_TELESCOPE_KEYS, SurveySettings, TelescopeSettings
from fastzdm.io.tables.quantities import BURSTS, CANDIDATES, LOCALISATIONS
from fastzdm.parameters import PARAMETERS

DOCS = Path(__file__).parents[1]
GENERATED = re.compile(r"(<!-- generated: (.+) -->\n)(?s:.*?)(<!-- end -->)")


def meanings(keys):
    body = ast.parse(inspect.getsource(keys)).body[0].body
    said = {
        field.target.id: " ".join(below.value.value.split())
        for field, below in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    }
    if unsaid := keys.model_fields.keys() - said.keys():
        raise SystemExit(f"{keys.__name__} needs a docstring beneath {', '.join(sorted(unsaid))}")
    return said


def values(field):
    """The default, then a key's other choices."""
    if field.is_required():
        return "needed"
    if field.default is None or field.default_factory or isinstance(field.default, BaseModel):
        return ""
    literal = typing.get_origin(field.annotation) is typing.Literal
    choices = dict.fromkeys(
        [field.default, *(typing.get_args(field.annotation) if literal else ())]
    )
    default, *others = (f"`{inline_toml(choice)}`" for choice in choices)
    return default + (f", or {', '.join(others)}" if others else "")


def key_rows(keys):
    said = meanings(keys)
    rows = [[f"`{name}`", values(field), said[name]] for name, field in keys.model_fields.items()]
    return [["key", "default", "meaning"], *rows]


def telescope_rows():
    zdm = {ours: f"`{theirs}`" for theirs, ours in ZDM_TELESCOPE_KEYS.items()}
    rows = [[f"`{k}`", zdm.get(k, ""), text] for k, text in meanings(TelescopeSettings).items()]
    return [["key", "zdm", "meaning"], *rows]


def parameter_rows():
    def span(ends):
        return f"{ends[0]:g} to {ends[1]:g}" if ends else ""

    rows = [
        [
            f"`{p.name}`",
            f"{p.default:g}",
            span(p.prior),
            span(p.limits),
            f"`{p.zdm}`" * bool(p.zdm),
            p.meaning + f" ({p.unit})" * bool(p.unit),
        ]
        for p in PARAMETERS.values()
    ]
    return [["name", "default", "usual prior", "limits", "zdm", "meaning"], *rows]


def column_rows(schema):
    """The systematic part of an error has the statistical part's names, and so only one row."""
    rows = [["column", "also read as", "meaning", "without it"]]
    for quantity in (q for q in schema.quantities.values() if q.meaning):
        unit = f" [{quantity.unit.replace(' / ', '/')}]" if quantity.unit else ""
        others = ", ".join(f"`{name}`" for name in quantity.names[1:5])
        others += ", ..." * (len(quantity.names) > 5)
        meaning = quantity.meaning + "; read only if `columns` names it" * quantity.only_if_stated
        default = "" if math.isnan(quantity.default) else f"{quantity.default:g}"
        without = "needed" if quantity.required else quantity.fallback or default
        rows.append([f"`{quantity.name}`{unit}", others, meaning, without])
    return rows


def bundled_rows():
    """Each run is described by the first sentence of its opening comment."""
    rows = [["bundled run", "what"]]
    for name, path in sorted(bundled_runs().items()):
        lines = takewhile(lambda line: line.startswith("# "), path.read_text("utf-8").splitlines())
        comment = " ".join(line[2:] for line in lines)
        rows.append([f"`{name}`", re.split(r"(?<=\.) (?=[A-Z])", comment)[0]])
    return rows


def limit_rows():
    stated = [limit for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    return [["", "at most"], *([limit.what, f"{limit.most:,}"] for limit in stated)]


def table(name):
    keys = {
        "survey": SurveySettings,
        "images": ImagesSpec,
        "model": ModelSettings,
        "sampler": SamplerKeys,
    }
    others = {
        "telescope": telescope_rows,
        "parameters": parameter_rows,
        "bundled runs": bundled_rows,
        "limits": limit_rows,
        **{
            f"columns of {schema.name}": partial(column_rows, schema)
            for schema in (BURSTS, LOCALISATIONS, CANDIDATES)
        },
    }
    head, *rows = key_rows(keys[name]) if name in keys else others[name]()
    lines = [
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in [head, *rows]
    ]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def stale_pages():
    """Each page that is out of date, and its new text."""
    pages = {}
    for page in DOCS.glob("*.md"):
        text = page.read_text("utf-8")
        fresh = GENERATED.sub(lambda old: f"{old[1]}\n{table(old[2])}\n\n{old[3]}", text)
        if fresh != text:
            pages[page] = fresh
    return pages


if __name__ == "__main__":
    for page, text in stale_pages().items():
        page.write_text(text, "utf-8")
        print(f"Updated {page.name}")
