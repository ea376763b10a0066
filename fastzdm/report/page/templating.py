"""Loading a page's template, which may include the report's head and style."""

from collections.abc import Callable
from pathlib import Path

import jinja2

from fastzdm.privacy import private

TEMPLATES = Path(__file__).parent / "templates"


def _private(value: object) -> object:
    """Whatever a page shows passes here. What is marked safe is a picture, or has passed before."""
    is_text = isinstance(value, str | Path) and not hasattr(value, "__html__")
    return private(value) if is_text else value


def load_template(path: Path, **filters: Callable[..., str]) -> jinja2.Template:
    """Every value in it is escaped, and passes the filter of private text."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([path.parent, TEMPLATES]),
        autoescape=True,
        finalize=_private,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters)
    return environment.get_template(path.name)
