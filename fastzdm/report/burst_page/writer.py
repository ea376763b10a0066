"""The page holds its own style and picture, and loads nothing."""

import base64
from pathlib import Path
from typing import TYPE_CHECKING

from astropy.coordinates import SkyCoord

from fastzdm.association import burst_hosts
from fastzdm.association.burst_hosts import BurstHosts
from fastzdm.association.host_table import filled, labels
from fastzdm.datatypes.images import Ellipse
from fastzdm.parameters import PARAMETERS
from fastzdm.report.page.templating import load_template
from fastzdm.report.plots.answers import hosts_plot
from fastzdm.report.plots.fields import percent
from fastzdm.report.plots.style import figure_bytes
from fastzdm.report.terminal import answers
from fastzdm.report.text import made_text
from fastzdm.version import made
from fastzdm.writing import write_files

if TYPE_CHECKING:
    from fastzdm.report.plots.fields import Backdrop


def write_burst_page(
    result: BurstHosts, path: Path, backdrop: "Backdrop | None", warnings: list[str], force: bool
) -> None:
    """One self-contained HTML page. Unlike a fit's report, it holds the burst's position."""
    picture = figure_bytes(hosts_plot(result, backdrop), "png")
    table, place = result.table, result.localisation
    candidates = answers.ranked_rows(table)
    shown, positions = {row[0] for row in candidates}, dict[str, str]()
    for label, ra, dec in zip(
        labels(table), filled(table, "ra"), filled(table, "dec"), strict=True
    ):
        if label in shown and label not in positions:
            positions[label] = _sexagesimal(ra, dec)
    page = load_template(Path(__file__).with_name("burst.html"), percent=percent).render(
        result=result,
        warnings=warnings,
        image=answers.image_text(result),
        measured=answers.measured_text(result.burst),
        position=_sexagesimal(place.ra, place.dec),
        ellipse=place if isinstance(place, Ellipse) else None,
        best=next(iter(positions), None),
        p_best=float(table["p_host"][0]),
        positions=positions,
        picture=base64.b64encode(picture).decode(),
        backdrop=backdrop,
        candidates=candidates,
        redshifts=answers.redshift_rows(result),
        models=burst_hosts.under_host_models(result),
        dm_values=burst_hosts.under_dm_values(result),
        parameters=PARAMETERS,
        values=answers.values_text(result),
        spectra=burst_hosts.useful_spectra(result),
        telling=burst_hosts.TELLING,
        settled=burst_hosts.SETTLED,
        made=made_text(made()),
    )
    write_files({path: page}, force)


def _sexagesimal(ra: float, dec: float) -> str:
    return str(SkyCoord(ra, dec, unit="deg").to_string("hmsdms", sep=":", precision=2))
