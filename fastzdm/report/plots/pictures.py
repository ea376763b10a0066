"""A report's figures as the contents of files, drawn here or on a second core."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

from fastzdm.helpers import on_the_side
from fastzdm.report.plots.style import figure_bytes, packed, rendered, shown_size


class Captioned(NamedTuple):
    name: str
    draw: Callable[[], Figure]
    caption: str


class Picture(NamedTuple):
    png: bytes
    """For the page."""
    file: bytes
    """In the format that was asked for."""
    size: tuple[int, int]
    caption: str


Pictures = dict[str, Picture]


def pictures(figures: Iterable[Captioned], file_format: str) -> Pictures:
    drawn = {}
    with ThreadPoolExecutor(1) as packer:
        for name, draw, caption in figures:
            png = packer.submit(packed, rendered(figure := draw()))
            file = None if file_format == "png" else figure_bytes(figure, file_format)
            drawn[name] = png, file, shown_size(figure), caption
    return {
        name: Picture(png.result(), file or png.result(), size, caption)
        for name, (png, file, size, caption) in drawn.items()
    }


def pictures_later(
    figures: Iterable[Captioned], file_format: str, by_a_helper: bool
) -> AbstractContextManager[Callable[[], Pictures]]:
    """A helper would not know of the fonts and settings that a program has given matplotlib."""
    work, keys = partial(pictures, list(figures), file_format), set(mpl.rcParams) - {"backend"}
    if by_a_helper and all(mpl.rcParams[k] == mpl.rcParamsOrig[k] for k in keys):
        return on_the_side(work)
    return nullcontext(work)
