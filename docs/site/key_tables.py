"""Write the manual's tables of keys, columns and parameters from the code.

    python docs/site/key_tables.py

A table stands between <!-- generated: NAME --> and <!-- end -->. A key's meaning is the docstring
beneath its field.
"""

import ast
import inspect
import re
from collections import Counter
from functools import cache
from itertools import groupby, pairwise
from pathlib import Path

from fastzdm.io.files.settings import inline_toml
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.runs.model_keys import ModelSettings, SamplerKeys
from fastzdm.io.surveys.keys import ZDM_TELESCOPE_KEYS, SurveySettings, TelescopeSettings
from fastzdm.io.tables.quantities import BURSTS, CANDIDATES, LOCALISATIONS
from fastzdm.parameters import PARAMETERS, REPEATER_HOST_PARAMETERS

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


def shared_rows(entries):
    """Neighbours that are described alike share a row. The first cell of an entry is its name."""
    return [
        ["<br> ".join(name for name, *_ in alike), *rest]
        for rest, alike in groupby(entries, lambda entry: entry[1:])
    ]


def with_default(name, field):
    default = field.default
    shown = isinstance(default, str | int | float)
    return f"`{name} = {inline_toml(default)}`" if shown else f"`{name}`"


def key_rows(keys):
    said = meanings(keys)
    entries = [(with_default(name, field), said[name]) for name, field in keys.model_fields.items()]
    return [["key", "meaning"], *shared_rows(entries)]


def with_synonym(name, other=None):
    return f"`{name}` (`{other}`)" if other else f"`{name}`"


def telescope_rows():
    zdm = {ours: theirs for theirs, ours in ZDM_TELESCOPE_KEYS.items()}
    rows = [[with_synonym(k, zdm.get(k)), text] for k, text in meanings(TelescopeSettings).items()]
    return [["key (zdm's name)", "meaning"], *rows]


def parameter_rows():
    """The repeaters' own parameters are told of under `separate_repeater_hosts`."""
    entries = [
        (
            with_synonym(p.name, p.zdm),
            f"{p.default:g}",
            "{:g} to {:g}".format(*p.prior) + " (log)" * p.log_prior if p.prior else "",
            p.meaning + f" ({p.unit.removeprefix('log10 ')})" * bool(p.unit),
        )
        for p in PARAMETERS.values()
        if p.name not in REPEATER_HOST_PARAMETERS.values()
    ]
    return [["name (zdm's)", "default", '`"free"` range', "meaning"], *shared_rows(entries)]


def column_rows(quantities):
    entries = [(with_synonym(*q.names[:2]), q.meaning) for q in quantities if q.meaning]
    return [["column", "meaning"], *shared_rows(entries)]


def column_tables():
    """A quantity of several tables is listed once."""
    schemas = (LOCALISATIONS, BURSTS, CANDIDATES)
    uses = Counter(name for schema in schemas for name in schema.quantities)
    common = {n: q for schema in schemas for n, q in schema.quantities.items() if uses[n] > 1}
    own = {s.name: [q for n, q in s.quantities.items() if n not in common] for s in schemas}
    tables = {"several tables": common.values(), **own}
    return {f"columns of {name}": column_rows(quantities) for name, quantities in tables.items()}


@cache
def tables():
    return {
        "survey": key_rows(SurveySettings),
        "telescope": telescope_rows(),
        "images": key_rows(ImagesSpec),
        "model": key_rows(ModelSettings),
        "parameters": parameter_rows(),
        "sampler": key_rows(SamplerKeys),
        **column_tables(),
    }


def table(name):
    head, *rows = tables()[name]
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
