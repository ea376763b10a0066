"""The stage for bursts with a listed redshift, which may be wrong."""

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.errors import InputError, some_of
from fastzdm.kernels.bursts import given_redshift, secure_hosts
from fastzdm.kernels.simd.lanes import aligned
from fastzdm.likelihood.numerics.grids import RedshiftPoints, deposit
from fastzdm.likelihood.numerics.stage import (
    Layout,
    Parts,
    Stage,
    records,
)
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.likelihood.radio.lists import GivenRedshifts, WrongHostRedshifts
from fastzdm.likelihood.radio.rates import Rates


class SecureHosts(Stage):
    """ln_radio of `bursts`, which have a listed redshift and no image. In a full survey it is

        ln(P f(z) / R + (1 - P) (R'(z) / R) (integral f dz / R)),

    where P = (1 - p_wrong) p_association. A list takes the density given z in place of f / R.
    """

    label = "bursts"
    kernels = (secure_hosts.weigh_secure_hosts,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return bool(parts[RedshiftPoints].secure.any())

    def __init__(self, parts: Parts) -> None:
        layout, points, wrong_z = parts.layout, parts[RedshiftPoints], parts[WrongHostRedshifts]
        radio, rates, given = parts[BurstIntegrals], parts[Rates], parts.get(GivenRedshifts)
        super().__init__(["p_wrong"], radio, rates, given)
        self._radio, surveys, grid = radio, layout.run.surveys, layout.grids.redshift
        self.bursts: Integers = points.burst[points.secure]
        survey_of = layout.survey_of[self.bursts]
        kinds = np.array([_kind(survey.telescope is None, survey.likelihood) for survey in surveys])
        averaged, listed = radio.work.points.copy(), np.zeros((len(surveys), grid.count))
        averaged["weight"] = wrong_z.weights
        position = np.minimum(wrong_z.position, grid.count - 2 - 1e-9)
        for k in np.flatnonzero(kinds == secure_hosts.LISTED).tolist():
            listed[k] = deposit(position, wrong_z.shares(k), grid.count)

        which = np.flatnonzero(points.secure)
        self.work = secure_hosts.SecureHosts(
            hosts=records(
                secure_hosts.SECURE, len(which), burst=self.bursts, kind=kinds[survey_of],
                p_association=layout.bursts.p_association[self.bursts], survey=survey_of,
                own_share=wrong_z.share(survey_of), given=self.bursts - layout.in_full,
                first_point=points.starts[which], stop_point=points.starts[which + 1],
            ),
            normalisers=rates.normalisers,
            points=averaged,
            listed=aligned(listed),
            readings=radio.work.readings,
            ln_dm=layout.singles(0, 0, 0),
            integrals=radio.work.integrals,
            ln_at_points=radio.work.ln_at_points,
            given=given.work.given if given else layout.zeros(0, dtype=given_redshift.GIVEN),
            ln_per_z=rates.work.ln_per_z,
            ln_rates=rates.work.ln_rates,
            scratch=layout.singles(grid.count),
            terms=layout.zeros(len(which), dtype=secure_hosts.SECURE_TERM),
        )  # fmt: skip

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        if self.work.ln_dm is not self._radio.work.ln_dm:
            self.work = self.work._replace(ln_dm=self._radio.work.ln_dm)

    def cost(self) -> tuple[float, float]:
        cells = len(self.bursts) * self.work.scratch.shape[1]
        return 30 * cells + 150 * len(self.work.points), 16 * cells


def _kind(without_telescope: bool, likelihood: str) -> int:
    if without_telescope:
        return secure_hosts.LISTED
    return secure_hosts.FULL if likelihood == "full" else secure_hosts.GIVEN_REDSHIFT


def secure_bursts(layout: Layout, imaged: Integers) -> Integers:
    """Those with a redshift and no image, as every burst of a conditional survey has to be."""
    secure = np.isfinite(layout.bursts.z)
    secure[imaged] = False
    for k, survey in enumerate(layout.run.surveys):
        names = layout.bursts.name[(layout.survey_of == k) & ~secure]
        if len(names) and (survey.likelihood == "conditional" or survey.telescope is None):
            raise InputError(
                f"a conditional survey needs a redshift and no image for {some_of(names)}",
                file=survey.source,
            )
    return np.flatnonzero(secure)
