"""A fit's second page, for a wide catalogue. Unlike the report, it holds the bursts' positions."""

import base64
from pathlib import Path

import numpy as np
from astropy.table import Table

from fastzdm.assessment.snapshot import Snapshot
from fastzdm.association.host_table import filled
from fastzdm.io.chains.fit_folder import HOSTS, PAGE
from fastzdm.privacy import private_name
from fastzdm.report.page.templating import TEMPLATES, load_template
from fastzdm.report.plots.catalogues import completeness_map
from fastzdm.report.plots.fields import MOST_FIELDS, field_plot
from fastzdm.report.plots.style import png_bytes

# A galaxy is listed from the first chance of being the host, and is likely from the second.
_LISTED, _LIKELY = 0.1, 0.5
_MOST_ROWS = 500


def write_positions_page(snapshot: Snapshot, hosts: Table, path: Path) -> None:
    """`hosts` is the fit's host table."""
    run = snapshot.like.run
    sets = [images for images in run.images if images.catalogue and len(images)]
    hosts = hosts[np.isin(hosts["frb"], np.concatenate([images.frb for images in sets]))]
    p_host = filled(hosts, "p_host")
    listed = hosts[np.argsort(-p_host, kind="stable")[: np.count_nonzero(p_host > _LISTED)]]
    likely = listed["frb"][listed["p_host"] > _LIKELY]
    maps = [completeness_map(snapshot, images, np.isin(images.frb, likely)) for images in sets]
    charted = list(dict.fromkeys(listed["frb"]))[:MOST_FIELDS]
    charts = [field_plot(run, [hosts[hosts["frb"] == frb] for frb in charted])] if charted else []
    numbers = "p_host", "p_unseen", "ra", "dec", "separation", "mag", "z", "z_error"
    columns = {name: filled(listed, name)[:_MOST_ROWS].tolist() for name in numbers}
    columns |= {name: listed[name][:_MOST_ROWS].tolist() for name in ("frb", "candidate", "row")}
    page = load_template(TEMPLATES / "positions.html").render(
        title=private_name(run.name),
        maps=[base64.b64encode(png_bytes(figure)).decode() for figure in maps],
        charts=[base64.b64encode(png_bytes(figure)).decode() for figure in charts],
        rows=[dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
        count=len(listed),
        listed=_LISTED,
        likely=_LIKELY,
        report=PAGE,
        table=HOSTS,
    )
    path.write_text(page, encoding="utf-8")
