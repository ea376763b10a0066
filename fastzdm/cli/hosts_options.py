"""The options of `hosts` that say what to give back."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from cyclopts import Group, Parameter

from fastzdm.cli.burst_options import Radius
from fastzdm.errors import InputError

if TYPE_CHECKING:
    from astropy.table import Table

    from fastzdm.association.classic import Classic


@Parameter(name="*", group=Group("Classic PATH", sort_key=6))
@dataclass(frozen=True, kw_only=True)
class ClassicOptions:
    classic: bool = False
    """Give classic PATH's posteriors beside ours."""
    prior: Literal["inverse", "equal", "inverse-size", "inverse-area"] | None = None
    """Its prior: 1/N(<m), the default; equal; or 1/N(<m) over size or size squared."""
    p_unseen: float | None = None
    """Its prior P(U); 0.1 by default."""
    confident: Path | None = None
    """Write to this folder a radio-only run of the bursts with a confident host."""
    threshold: float = 0.95
    """The classic posterior above which a host is confident."""

    def choices(self, radius: Radius) -> "Classic | None":
        from fastzdm.association.classic import Classic

        if self.threshold != ClassicOptions.threshold and not self.confident:
            raise InputError("--threshold belongs to --confident", remedy="Add that, or drop it.")
        if self == ClassicOptions():
            return None
        p_unseen = Classic.p_unseen if self.p_unseen is None else self.p_unseen
        return Classic(p_unseen, self.prior or Classic.prior, None if radius == "false" else radius)


@Parameter(name="*", group=Group("Output", sort_key=5))
@dataclass(frozen=True, kw_only=True)
class Outputs:
    out: Path | None = None
    """A row for each candidate, as .csv, .ecsv or .fits; or for one burst a page, as .html."""
    plot: Path | None = None
    """Draw the field, or a run's most ambiguous fields, in this .png or .pdf file."""
    image: Path | None = None
    """Your own FITS image of one burst's field, to put behind the chart."""
    json: bool = False
    """Print the result as JSON."""
    force: bool = False
    """Replace existing files."""

    @property
    def page(self) -> Path | None:
        return self.out if self.out and self.out.suffix.lower() == ".html" else None

    def check(self, one_burst: bool) -> None:
        """Before any work is done, or any position sent."""
        from fastzdm.io.tables.writer import check_table_path
        from fastzdm.report.plots.saving import check_figure_path

        if (self.page or self.image) and not one_burst:
            cause = f"{'a page' if self.page else '--image'} is for one burst"
            remedy = "Describe one, starting with --dm. A fit's report shows a run's fields."
            raise InputError(cause, remedy=remedy)
        if self.image and not (self.plot or self.page):
            raise InputError("--image goes behind a chart", remedy="Add --plot or --out FILE.html.")
        if self.out and not self.page:
            check_table_path(self.out, self.force)
        if self.plot:
            check_figure_path(self.plot, self.force)

    def write(self, table: "Table") -> None:
        from fastzdm.io.tables.writer import write_table

        if self.out and not self.page:
            write_table(table, self.out, self.force)
            print(f"wrote {len(table):,} rows to {self.out}", file=sys.stderr)
