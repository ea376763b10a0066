"""What a report states beside its figures."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from fastzdm.assessment.snapshot import CONFIDENT, Snapshot
from fastzdm.association.assumptions import Point
from fastzdm.association.host_table import field_starts, filled
from fastzdm.likelihood.joint import Likelihood

ERROR_POINTS = 5
# An error that varies by this much over the posterior moves a median by about 0.1 sigma.
_HARMLESS_SPREAD = 0.1


@dataclass(frozen=True)
class NumericalError:
    """ln L on the run's grids, less ln L on grids twice as fine."""

    points: int
    mean: float
    spread: float

    @property
    def harmless(self) -> bool:
        return self.spread < _HARMLESS_SPREAD


def numerical_error(like: Likelihood, points: list[Point]) -> NumericalError:
    finer = like.refined()
    errors = np.array([like(**point) - finer(**point) for point in points])
    return NumericalError(len(points), float(errors.mean()), float(errors.std()))


def survey_rows(snapshot: Snapshot) -> list[dict[str, object]]:
    """Each survey's kind, and its numbers of bursts, images and redshifts."""
    rates, names = snapshot.like.rates(**snapshot.point), snapshot.terms["survey"].data
    measured = ~np.isnan(snapshot.measured_z)
    return [
        {
            "name": survey.name,
            "kind": ", ".join(
                ["given the redshifts"] * (survey.likelihood == "conditional")
                + ["given the widths"] * survey.given_widths
                + [f"reported if {survey.reported}, the rest {survey.unreported}"]
                * bool(survey.rule)
            ),
            "bursts": len(survey.bursts),
            "images": np.count_nonzero(snapshot.imaged[names == survey.name]),
            "redshifts": np.count_nonzero(measured[names == survey.name]),
            "count": f"{survey.count:,} of {rate['expected']:.3g}" if survey.use_count else "",
        }
        for survey, rate in zip(snapshot.like.run.surveys, rates, strict=True)
    ]


def host_counts(hosts: Table) -> dict[str, int]:
    """How many images have a confident host, a confidently unseen one, or neither."""
    starts = field_starts(hosts)
    found, unseen = (filled(hosts, name)[starts] > CONFIDENT for name in ("p_host", "p_unseen"))
    counts = {"found": found.sum(), "unseen": unseen.sum(), "open": (~found & ~unseen).sum()}
    return {name: int(count) for name, count in counts.items()}
