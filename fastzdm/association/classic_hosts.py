"""One burst's host by classic PATH alone, which needs no DM, telescope or depth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.table import Table

from fastzdm.association.burst import one_row
from fastzdm.association.burst_image import from_archive, image_spec, read_image
from fastzdm.association.host_table import joined, leader_text, listed_columns
from fastzdm.classic import Classic, classic_path
from fastzdm.datatypes.images import Localisation
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey
from fastzdm.display import Plotted
from fastzdm.io.images.keys import Depth
from fastzdm.io.images.sources import name_of_one_burst
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.optical.galaxies import candidate_offsets

# Every image has a depth. Nothing reads this one, and no galaxy is too faint for it.
_ANY_DEPTH = Depth(m50=35.0, width=5.0)


@dataclass(frozen=True, eq=False)
class ClassicHosts(Plotted):
    """One burst's candidates, by classic PATH."""

    name: str
    localisation: Localisation
    assumptions: str
    table: Table
    """The columns of `host_table` that need no radio data, the likeliest host first."""
    notes: tuple[str, ...]

    def _gist(self) -> str:
        return f"of {self.name}: {leader_text(self.table, 'p_host_classic', self.p_unseen)}"

    @property
    def p_unseen(self) -> float:
        return float(self.table["p_unseen_classic"][0])


def classic_hosts(
    image: Mapping[str, Any],
    classic: Classic | None = None,
    *,
    name: str | None = None,
    run: Run | None = None,
    theta0: float | None = None,
) -> ClassicHosts:
    """The probability that each galaxy is the host by classic PATH, which needs no DM or telescope.

    `image` is as for `burst_hosts`, and needs no depth. `classic`, a `Classic`, sets the priors.
    `name` picks the burst's rows from tables of several. `theta0` is the scale of the offsets from
    the host, in half-light radii. `run` gives their profile, and `theta0` unless that is given.

    The answer has `table`, with `p_host_classic` and the likeliest host first; `p_unseen`; and
    `plot()`.
    """
    spec, classic = image_spec(image), classic or Classic()
    survey = Survey("burst", "", None, one_row(name_of_one_burst(name, spec)))
    notes: list[str] = []
    if spec.names_an_archive:
        images, notes, radius = from_archive(spec, survey)
        classic = replace(classic, radius=radius)
    else:
        images = read_image(spec.model_copy(update={"depth": _ANY_DEPTH}), survey, "path", False)
    if theta0 is None:
        theta0 = run.values["theta0"] if run else PARAMETERS["theta0"].default
    offsets = run.model.offsets if run else Model.offsets
    found = classic_path(images, classic, theta0, offsets)

    columns = listed_columns([images]) | {"p_host_classic": found.p_host}
    columns["separation"] = np.hypot(*candidate_offsets(images))
    of_burst = {"frb": images.frb, "p_unseen_classic": found.p_unseen}
    table = joined(of_burst, columns, images.candidates.image, np.ones(1, bool), [{}])
    assumptions = (
        f"classic PATH: {classic.prior} prior, prior P(U) = {classic.p_unseen:g}, "
        f"{offsets} offsets, theta0 = {theta0:g}"
    )
    return ClassicHosts(
        str(images.frb[0]), images.localisations[0], assumptions, table, tuple(notes)
    )
