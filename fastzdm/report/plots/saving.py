"""Figures as files."""

import io
import zlib
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from fastzdm.errors import InputError
from fastzdm.writing import check_files, write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 130


def check_figure_path(path: str | PathLike[str], force: bool = False) -> None:
    """Refuse, before any work is done, a name that `save_figure` would refuse."""
    if Path(path).suffix.lower() not in (".png", ".pdf"):
        remedy = "End its name in .png or .pdf."
        raise InputError("cannot tell which format to write", file=path, remedy=remedy)
    check_files([path], force)


def png_bytes(figure: "Figure") -> bytes:
    """Without alpha, and packed by runs alone: as small as matplotlib's, in under half the time."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    from fastzdm.report.plots.style import styled

    figure.set_dpi(DPI)
    pixels, size = styled(FigureCanvasAgg(figure).print_to_buffer)()
    image, packed = Image.frombytes("RGBA", size, pixels).convert("RGB"), io.BytesIO()
    image.save(packed, "png", compress_type=zlib.Z_RLE, dpi=(DPI, DPI))
    return packed.getvalue()


def figure_bytes(figure: "Figure", format: str, dpi: float = DPI) -> bytes:
    from fastzdm.report.plots.style import styled

    content = io.BytesIO()
    styled(figure.savefig)(content, format=format, dpi=dpi)
    return content.getvalue()


def save_figure(figure: "Figure", path: str | PathLike[str], force: bool = False) -> None:
    check_figure_path(path, force)
    write_files({Path(path): figure_bytes(figure, Path(path).suffix[1:].lower())}, force)
