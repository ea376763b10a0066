"""One look for every figure, and saving it. Without pyplot, no backend or global state changes."""

import io
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import cache, wraps
from os import PathLike
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import IdentityTransform
from PIL import Image

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError
from fastzdm.writing import check_files, write_files

INK = "#1c2733"
GREY = "#7b8794"
BLUE = "#1f5fa8"
ORANGE = "#e0662b"
COLOURS = (BLUE, ORANGE, "#2a9d73", "#9b5fb5", "#c9a227", "#d1497f", "#3bb1c9", INK)
BLUES = LinearSegmentedColormap.from_list("blues", ["#ffffff", "#c5dbf0", "#5b9bd5", "#173f73"])
PAGE_WIDTH = 10.0
# Of parameters' names. At one size, each is typeset only once for all figures.
LABEL_SIZE = 11.5

_STYLE = {
    "font.size": 9.5,
    "axes.formatter.limits": (-9, 9),
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.facecolor": "white",
    "figure.facecolor": "white",
    "savefig.facecolor": "white",
    "text.color": INK,
    "text.usetex": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}

P = ParamSpec("P")
T = TypeVar("T")


def styled(draw: Callable[P, T]) -> Callable[P, T]:
    """Run a function that makes or saves figures under our style, whatever the user's is."""

    @wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> T:
        with mpl.rc_context(_STYLE):  # type: ignore[arg-type]
            return draw(*args, **kwargs)

    return in_style


def panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """A page-wide grid of `count` panels, each `height` inches high.

    Margins are fixed, because a layout engine would double the time to draw.
    """
    columns = min(columns, count)
    rows = -(-count // columns)
    width, total = PAGE_WIDTH * (0.7 if count == 1 else 1), rows * height + 0.1
    figure = Figure(figsize=(width, total))
    grid = figure.add_gridspec(
        rows,
        columns,
        left=0.75 / width,
        right=1 - 0.15 / width,
        bottom=0.55 / total,
        top=1 - 0.32 / total,
        wspace=0.75 / (width / columns - 0.75),
        hspace=0.8 / (height - 0.8),
    )
    places = np.unravel_index(range(count), (rows, columns))
    every = [figure.add_subplot(grid[place]) for place in zip(*places, strict=True)]
    for axes in every:
        Scales(axes)
    return figure, every


class Scales(Artist):
    """Draws an Axes's ticks, values and labels, from its locators and formatters, in their place.

    matplotlib makes five artists for every tick, which took a third of the time of a report's
    figures. Here one serves them all.
    """

    def __init__(self, axes: Axes, rotation: float = 0, size: float | None = None) -> None:
        """`rotation` is that of the values along x."""
        super().__init__()
        self._axes, self._rotation = axes, rotation
        self._value = Text(size=size, transform=IdentityTransform())
        self._value.set_figure(axes.figure)
        axes.xaxis.set_visible(False)
        axes.yaxis.set_visible(False)
        axes.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        point, box, marks = cast(float, renderer.points_to_pixels(1.0)), self._axes.bbox, []
        across = {"ha": "center", "va": "top", "rotation": self._rotation}
        for k, look in enumerate((across, {"ha": "right", "va": "center_baseline", "rotation": 0})):
            self._value.set(**look)
            axis, edge = (self._axes.xaxis, self._axes.yaxis)[k], box.min[1 - k]
            outermost = edge - 7 * point
            for place, length, text in _ticks(axis, k):
                marks += [_xy(k, place, out) for out in (edge, edge - length * point, np.nan)]
                if text:
                    self._value.set_position(_xy(k, place, edge - 7 * point))
                    self._value.set_text(text)
                    self._value.draw(renderer)
                    outermost = min(outermost, self._value.get_window_extent(renderer).min[1 - k])
            axis.label.set_transform(IdentityTransform())
            axis.label.set_position(_xy(k, (box.min[k] + box.max[k]) / 2, outermost - 4 * point))
            axis.label.draw(renderer)
        x, y = np.reshape(marks, (-1, 2)).T
        Line2D(x, y, linewidth=0.8, color=GREY, snap=True).draw(renderer)


def _xy(k: int, along: float, outward: float) -> tuple[float, float]:
    return (outward, along) if k else (along, outward)


def _ticks(axis: Axis, k: int) -> Iterator[tuple[float, float, str]]:
    """Each tick in view along dimension `k`: its place in pixels, its length and its text."""
    low, high = axis.axes.bbox.get_points()[:, k]
    for minor, length in ((False, 3.5), (True, 2.0)):
        if len(values := axis.get_ticklocs(minor=minor)):
            formatter = axis.get_minor_formatter() if minor else axis.get_major_formatter()
            places = axis.axes.transData.transform(np.column_stack([values, values]))[:, k]
            for place, text in zip(places, formatter.format_ticks(list(values)), strict=True):
                if low - 0.01 <= place <= high + 0.01:
                    yield place, length, text


def round_values(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Ticks and their labels, for a panel that has no Axes of its own."""
    values = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    return [
        (value, f"{round(value, 10) + 0:.8g}".replace("-", "\N{MINUS SIGN}"))
        for value in values
        if low <= value <= high
    ]


def enclosing_levels(density: Floats, mass: Floats, shares: Sequence[float]) -> Floats:
    """The distinct densities, ascending, above which these shares of the mass lie."""
    order = np.argsort(density, axis=None)[::-1]
    enclosed = np.cumsum(mass.ravel()[order])
    return np.unique(np.interp(shares, enclosed / enclosed[-1], density.ravel()[order]))


DPI = 130
# Pixels to the inch on a screen.
_SHOWN_DPI = 96


def check_figure_path(path: str | PathLike[str], force: bool = False) -> None:
    """Refuse, before any work is done, a name that `save_figure` would refuse."""
    if Path(path).suffix.lower() not in (".png", ".pdf"):
        remedy = "End its name in .png or .pdf."
        raise InputError("cannot tell which format to write", file=path, remedy=remedy)
    check_files([path], force)


def shown_size(figure: Figure) -> tuple[int, int]:
    return round(_SHOWN_DPI * figure.get_figwidth()), round(_SHOWN_DPI * figure.get_figheight())


def png_bytes(figure: Figure) -> bytes:
    return packed(rendered(figure))


@cache
def _typesetter() -> Any:
    """Agg's own kind. It remembers what it has set, which one for each figure would not."""
    return RendererAgg(1, 1, DPI).mathtext_parser


def rendered(figure: Figure) -> Image.Image:
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.get_renderer().mathtext_parser = _typesetter()
    pixels, size = styled(canvas.print_to_buffer)()
    return Image.frombytes("RGB", size, pixels, "raw", "RGBX")


def packed(image: Image.Image) -> bytes:
    """A PNG, by runs alone: as small as matplotlib's, in under half the time. It frees the GIL."""
    content = io.BytesIO()
    image.save(content, "png", compress_type=zlib.Z_RLE, dpi=(DPI, DPI))
    return content.getvalue()


def figure_bytes(figure: "Figure", format: str, dpi: float = DPI) -> bytes:
    content = io.BytesIO()
    styled(figure.savefig)(content, format=format, dpi=dpi)
    return content.getvalue()


def save_figure(figure: "Figure", path: str | PathLike[str], force: bool = False) -> None:
    """As .png or .pdf. An existing file is replaced only with `force`."""
    check_figure_path(path, force)
    write_files({Path(path): figure_bytes(figure, Path(path).suffix[1:].lower())}, force)
