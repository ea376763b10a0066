"""The stage for bursts with a listed redshift, which may be wrong."""

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers, Singles
from fastzdm.errors import InputError, some_of
from fastzdm.kernels.bursts import secure_hosts as kernel
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.simd.lanes import LANES, aligned
from fastzdm.likelihood.numerics.grids import RedshiftPoints, deposit, deposit_linearly, stencils
from fastzdm.likelihood.numerics.stage import Layout, Parts, records
from fastzdm.likelihood.radio.bursts import ReadsIntegrand, blocks_read, energies, errors, lattices
from fastzdm.likelihood.radio.dispersion import DMRows
from fastzdm.likelihood.radio.lists import GivenRedshifts, WrongHostRedshifts
from fastzdm.likelihood.radio.rates import Rates


class SecureHosts(ReadsIntegrand):
    """ln_radio of `bursts`, which have a listed redshift and no image. In a full survey it is

        ln(P f(z) / R + (1 - P) (R'(z) / R) (integral f dz / R)),

    where P = (1 - p_wrong) p_association. A list takes the density given z in place of f / R.
    It is per pc cm^-3 and, in a full survey, per unit z.
    """

    kernels = (kernel.weigh_secure_hosts,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return bool(parts[RedshiftPoints].secure.any())

    def __init__(self, parts: Parts) -> None:
        layout, points, wrong_z = parts.layout, parts[RedshiftPoints], parts[WrongHostRedshifts]
        rates, given, redshifts = (
            parts[Rates],
            parts.get(GivenRedshifts),
            layout.grids.redshift.count,
        )
        super().__init__(["p_wrong"], parts, rates, given)
        self.bursts: Integers = points.burst[points.secure]
        bursts, survey_of = self.bursts, layout.survey_of[self.bursts]
        in_full, detected = bursts < layout.in_full, bursts < layout.detected
        kind = np.select([in_full, detected], [kernel.FULL, kernel.GIVEN_REDSHIFT], kernel.LISTED)
        hosts = records(
            kernel.SECURE, len(bursts), burst=bursts, kind=kind, **lattices(points, points.secure),
            p_association=layout.bursts.p_association[bursts], pool=survey_of, energy=in_full,
            ln_own_share=np.log(wrong_z.share(survey_of)), given=bursts - layout.in_full,
            limit=parts[DMRows].limit_of[bursts], **blocks_read(points, bursts, redshifts),
        )  # fmt: skip
        hosts["ln_snr"][detected] = rates.normalisers["ln_snr"][bursts[detected]]
        if given:
            hosts["energy"][detected & ~in_full] = given.work.listed["marginal"] == 0
        self.work = kernel.SecureHosts(
            hosts=hosts,
            tables=self._radio.work.tables,
            energies=energies(parts) if hosts["energy"].any() else None,
            errors=errors(layout, hosts["count"], _weigh_points(np.log(wrong_z.weights), hosts)),
            pools=_pools(layout, wrong_z, hosts),
            ln_ratios=given.work.ln_ratios if given else layout.singles(0, redshifts),
            normalisers=rates.normalisers,
            integrals=self._radio.work.integrals,
            ln_per_z=rates.work.ln_per_z,
            ln_rates=rates.work.ln_rates,
            scratch=layout.singles(redshifts + 2 * LANES),
            terms=layout.zeros(len(bursts), dtype=kernel.SECURE_TERM),
        )

    def cost(self) -> tuple[float, float]:
        hosts = self.work.hosts
        cells = LANES * (hosts["stop_block"] - hosts["first_block"]).sum()
        # About a third of an error's points matter.
        return 20 * cells + 15 * hosts["count"].sum(), 16 * cells + hosts.nbytes


def _weigh_points(ln_weights: Floats, hosts: np.ndarray) -> Singles:
    """Give the hosts their points' weights. Returns those of all that have more than one."""
    first, counts = hosts["first_point"], hosts["count"]
    hosts["ln_weight"], blurred = ln_weights[first], np.flatnonzero(counts > 1)
    lengths = counts[blurred] + LANES
    hosts["first_weight"][blurred] = starts = np.cumsum(lengths) - lengths
    table = np.full(lengths.sum(), NOTHING, np.float32)
    for k, start in zip(blurred, starts, strict=True):
        table[start : start + counts[k]] = own = ln_weights[first[k] : first[k] + counts[k]]
        hosts["centre"][k] = own.argmax()
    return table


def _pools(layout: Layout, wrong_z: WrongHostRedshifts, hosts: np.ndarray) -> kernel.Pools:
    """Gather each list's redshifts on the grid, and say in which blocks they lie."""
    count, steps, surveys = layout.grids.redshift.count, kernel.POOL_STEPS, len(layout.run.surveys)
    listed, fine = np.zeros((surveys, count)), np.zeros((surveys, count * steps))
    for k in np.unique(hosts["pool"][hosts["kind"] != kernel.FULL]).tolist():
        here, shares = hosts["pool"] == k, wrong_z.shares(k)
        if layout.run.surveys[k].telescope:
            position = wrong_z.position[wrong_z.matter]
            fine[k] = deposit_linearly(
                (position - 1) * steps, shares[wrong_z.matter], count * steps
            )
            first, stop = wrong_z.pooled
        else:
            listed[k] = deposit(np.minimum(wrong_z.position, count - 2 - 1e-9), shares, count)
            used = np.flatnonzero(np.abs(listed[k]) > 1e-20) // LANES
            first, stop = used.min(initial=count // LANES), used.max(initial=0) + 1
        hosts["first_pooled"][here], hosts["stop_pooled"][here] = first, stop
    ln_pool = np.log(fine, out=np.full(fine.shape, NOTHING), where=fine > 0)
    return kernel.Pools(
        listed=aligned(listed),
        ln_pool=aligned(ln_pool.reshape(surveys, count, steps).transpose(0, 2, 1)),
        weights=aligned(stencils(np.arange(steps) / steps)[1]),
        node_index=aligned(np.arange(count)),
        terms=layout.singles(count // LANES * steps, LANES),
    )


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
