"""A figure in a user's hands, where no page or command saves it for them."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from fastzdm.report.plots.style import DPI, png_bytes, shown_size, styled


class ReportFigure(Figure):
    """It keeps its style wherever it is drawn, and Jupyter shows it without pyplot."""

    caption = ""
    draw, savefig = styled(Figure.draw), styled(Figure.savefig)

    def get_tightbbox(self, *args: Any, **options: Any) -> Bbox:
        """Never less than the whole, since matplotlib cannot measure the `Scales` of panels."""
        return Bbox.union([self.bbox_inches, styled(super().get_tightbbox)(*args, **options)])

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png_bytes(self), {"width": shown_size(self)[0]}


def for_users(figure: Figure, caption: str = "") -> Figure:
    figure.__class__, vars(figure)["caption"] = ReportFigure, caption
    figure.set_dpi(DPI)
    return figure
