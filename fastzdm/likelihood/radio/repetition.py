"""Stages for repeaters: the factors g_N, against mean detections and then for each telescope."""

import numpy as np

from fastzdm.kernels import evaluation
from fastzdm.kernels.radio import repeaters as kernel
from fastzdm.kernels.simd.lanes import aligned
from fastzdm.likelihood.numerics.layout import Layout, stacked
from fastzdm.likelihood.numerics.quadrature import gauss_legendre
from fastzdm.likelihood.numerics.stage import Stage
from fastzdm.likelihood.radio.detection import Detection, Detectors
from fastzdm.likelihood.radio.sources import EnergyTables, Sources


def _counts(repeats: np.ndarray) -> np.ndarray:
    return np.unique(np.append([kernel.SEEN_AT_ALL, 1], repeats))


class RateIntegrals(Stage):
    bit, label = evaluation.RATE_INTEGRALS, "rate"
    kernels = (kernel.integrate_over_rates,)

    def __init__(self, layout: Layout) -> None:
        super().__init__(["log_r_min", "log_r_max", "gamma_rep"])
        repeats = [s.bursts.repeats for s in layout.surveys if s.fits_repeats(layout.model)]
        counts, resolution = _counts(np.concatenate(repeats)), layout.model.resolution
        ln_mu = aligned(np.arange(256 * resolution) / (4 * resolution) - 30)
        ln_g = layout.singles(len(counts), len(ln_mu))
        self.work = kernel.RateIntegrals(counts, ln_mu, gauss_legendre(6 * resolution), ln_g)

    def cost(self) -> tuple[float, float]:
        return self.work.ln_g[0].size * 40 * 45, self.work.ln_g[0].nbytes


class Repetition(Stage):
    """`first_row[telescope, count]` is where that table starts in `ln_g`."""

    bit, label = evaluation.REPETITION, "rate"
    kernels = (kernel.weigh_repeaters,)

    def __init__(
        self, layout: Layout, integrals: RateIntegrals, detectors: Detectors, detection: Detection,
        energy: EnergyTables, sources: Sources,
    ) -> None:  # fmt: skip
        super().__init__([], integrals, detection)
        self.first_row: dict[tuple[int, int], int] = {}
        tables, rows, z = [], 0, layout.grids.redshift.z
        fitted = [survey.fits_repeats(layout.model) for survey in layout.surveys]
        for k, (survey, sizes) in enumerate(zip(layout.surveys, detectors.telescopes, strict=True)):
            for count in _counts(survey.bursts.repeats).tolist() * fitted[k]:
                tables.append((k, integrals.work.counts.searchsorted(count), rows))
                self.first_row[k, count], rows = rows, rows + sizes["places"] * sizes["nodes"]
        pairs = zip(layout.surveys, detectors.places, strict=True)
        days = np.array([survey.field_time if places else 1.0 for survey, places in pairs], float)
        self.work = kernel.Repetition(
            spectral=sources.work.spectral,
            tables=np.array(tables, kernel.TABLE),
            telescopes=detectors.telescopes,
            others=np.flatnonzero(np.logical_not(fitted)),
            solid_angles=stacked([p.solid_angles if p else np.ones(1) for p in detectors.places]),
            ln_days=aligned(np.log(days[:, None] / (1 + z))),
            ln_frequency=aligned(sources.work.ln_frequency),
            ln_mu=integrals.work.ln_mu,
            by_mu=integrals.work.ln_g,
            scales=energy.work.scales,
            detectable=detection.work.detectable,
            ln_scale=detection.work.ln_scale,
            ln_g=layout.singles(rows, len(z)),
            sources_seen=layout.singles(2, detectors.tables, len(z)),
            ln_shares=layout.singles(2, detectors.tables, len(z)),
        )

    def cost(self) -> tuple[float, float]:
        return 70 * self.work.ln_g[0].size, 2 * self.work.ln_g[0].nbytes
