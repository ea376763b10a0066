"""The stage for each burst's f(z): its integral, and its value at measured redshifts."""

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.kernels.bursts import integrals, tables
from fastzdm.kernels.simd.lanes import aligned, aligned_zeros
from fastzdm.likelihood.numerics.grids import RedshiftPoints
from fastzdm.likelihood.numerics.stage import (
    ANY_POINT,
    Parts,
    Stage,
    on_cache_lines,
    records,
)
from fastzdm.likelihood.radio.detection import FluenceRows
from fastzdm.likelihood.radio.dispersion import DMRows, ObservedDM
from fastzdm.likelihood.radio.factors import Factors
from fastzdm.likelihood.radio.sources import Beams, EnergyTables, Sources
from fastzdm.likelihood.radio.widths import Widths


class BurstIntegrals(Stage):
    """Each burst's integral of f(z) = S(z) p(D|z) n(E) / s, and p(z|x_rad) dz by [burst, z].

    It is also found at the secure hosts' and the candidates' redshifts.

    ln L needs the integrals of full surveys only. `every` is the work for lists' bursts too.
    """

    label = "bursts"
    kernels = integrals.integrate_bursts, integrals.integrate_bursts_in_parallel

    def __init__(self, parts: Parts) -> None:
        layout, points, fluence = parts.layout, parts[RedshiftPoints], parts[FluenceRows]
        energy, sources, widths = parts[EnergyTables], parts[Sources], parts[Widths]
        beams, plan, observed = parts[Beams], parts[DMRows], parts[ObservedDM]
        factors = parts.get(Factors)
        bursts, grid = fluence.bursts, layout.grids.redshift
        unknown_widths = widths if len(fluence.width_nodes) else None
        super().__init__([], observed, beams, factors, unknown_widths)
        self._layout, self._observed = layout, observed
        starts = points.burst[points.owner].searchsorted(np.arange(len(bursts) + 1))
        bursts["first_point"], bursts["stop_point"] = starts[:-1], starts[1:]
        self.every = tables.BurstIntegrals(
            row_step=layout.grids.energy.row_step,
            bursts=bursts,
            width_nodes=fluence.width_nodes,
            nodes=aligned(np.array([np.arange(grid.count), grid.spacing, grid.dz])),
            points=records(
                tables.POINT, len(points.owner), position=points.position, width=points.width,
                weight=np.maximum(points.weight, 1e-300),
            ),
            scales=energy.work.scales,
            readings=plan.readings,
            ln_dm=layout.singles(0, 0, 0),
            ln_energy=beams.work.rows,
            widths=widths.work.tables,
            ln_factors=factors.work.ln_factors if factors else layout.singles(0, grid.count),
            ln_source=sources.work.ln_source_singles,
            ln_factor=sources.work.ln_factor,
            scratch=aligned_zeros(layout.threads, integrals.SCRATCH_ROWS, grid.count),
            notes=on_cache_lines((layout.threads, integrals.GROUP, integrals.NOTE_COLUMNS)),
            integrals=layout.zeros(len(bursts), dtype=tables.INTEGRAL),
            ln_at_points=layout.zeros(len(points.owner)),
            probability=layout.singles(layout.in_full * layout.has_images, grid.count),
        )  # fmt: skip
        self.work = self.every._replace(bursts=bursts[: layout.in_full])

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        if self.work.ln_dm is not self._observed.work.ln_density:
            self.work = self.work._replace(ln_dm=self._observed.work.ln_density)

    def probability(self) -> Floats:
        """p(z|x_rad) dz by [burst, z], at the point in slot 0."""
        work, count = self.work._replace(bursts=self.every.bursts), len(self.every.bursts)
        if work.probability.shape[1] != count:
            work = work._replace(probability=aligned_zeros(1, count, work.nodes.shape[1]))
            self.run(ANY_POINT, work)
        within = work.nodes[0] < work.integrals[0]["reach"][:, None]
        return np.where(within, work.probability[0], 0).astype(float)

    def cost(self) -> tuple[float, float]:
        work = self.work
        widths = np.where(work.bursts["width_entry"] < 0, 1, work.width_nodes.shape[1])
        read = (
            4 * work.nodes.shape[1] * self._observed.work.row_counts[0] + work.ln_energy[0].nbytes
        )
        operations = 50 * (work.integrals[0]["reach"][: len(widths)] * widths).sum()
        return operations, read + work.probability[0].nbytes + 150 * len(work.bursts)
