"""The stage for the factors of f(z) that only some models have."""

import numpy as np

from fastzdm.datatypes.arrays import Integers
from fastzdm.datatypes.survey import Beam
from fastzdm.kernels.bursts import factors as kernel
from fastzdm.kernels.bursts import repeats
from fastzdm.kernels.radio.repeaters import MOST_TABULATED
from fastzdm.kernels.simd.lanes import LANES, aligned, padded
from fastzdm.likelihood.numerics.grids import RedshiftPoints
from fastzdm.likelihood.numerics.stage import Layout, Parts, Stage, records
from fastzdm.likelihood.radio.detection import BeamPositions, Detectors, FluenceRows
from fastzdm.likelihood.radio.rates import RateIntegrals, Repetition
from fastzdm.likelihood.radio.sources import Beams, Sources
from fastzdm.likelihood.radio.widths import Widths

# In ln B: half the edge that 10,000 bursts make.
_FINEST_BIN = 0.005


def _beam_bins(beam: Beam, in_beam: BeamPositions, row_step: float, merge: float) -> np.ndarray:
    """A BIN for those of the beam's that lie within each such step of ln B, at their mean."""
    weight, ln_loss = beam.weight[beam.weight > 0], -np.log(beam.sensitivity[beam.weight > 0])
    merged = np.unique(ln_loss // merge, return_inverse=True)[1]
    total = np.bincount(merged, weight).astype(float)
    mean = np.bincount(merged, weight * ln_loss) / total
    return records(
        repeats.BIN, len(total), place=in_beam.position(mean), rows=mean / row_step,
        ln_weight=np.log(total),
    )  # fmt: skip


def _describe_widths(layout: Layout, index: int, here: Integers, widths: Widths) -> np.ndarray:
    """The FACTORS of these bursts, whose widths one telescope measured."""
    bursts, nodes = layout.bursts.take(here), widths.nodes[index]
    # A limit that is not below the width says nothing.
    has_tau = (bursts.tau < bursts.width) & layout.model.scattering
    tau, ln_width = np.where(has_tau, bursts.tau, bursts.width / 2), np.log(bursts.width)
    position = np.clip((ln_width - nodes[0]) / widths.step, 1, len(nodes) - 2 - 1e-9)
    return records(
        kernel.FACTORS, len(here), width_position=widths.first_node[index] + position,
        ln_width=ln_width, ln_ratio=np.log(tau**2 / (bursts.width**2 - tau**2)) / 2,
        scattering=widths.work.telescopes["scattering"][index],
        width_power=1 - has_tau - int(layout.surveys[index].given_widths),
        tau=has_tau * np.where(bursts.tau_is_limit, kernel.TAU_LIMIT, kernel.MEASURED_TAU),
    )  # fmt: skip


def _describe_repeats(parts: Parts, repetition: Repetition) -> repeats.Repeats:
    """The work for the bursts of surveys that fit repeats, each of which is a source."""
    layout, fluence, points = parts.layout, parts[FluenceRows], parts[RedshiftPoints]
    detectors, integrals, grid = parts[Detectors], parts[RateIntegrals].work, layout.grids.redshift
    burst = np.flatnonzero(repetition.work.fitted[layout.telescope_of])
    telescope, count = layout.telescope_of[burst], layout.bursts.repeats[burst]
    sizes, owners = detectors.telescopes[telescope], points.burst[points.owner]
    first, many = owners.searchsorted(burst), count > MOST_TABULATED
    stop = np.where(many, owners.searchsorted(burst, "right"), first)
    sources = records(
        repeats.SOURCE, len(burst), burst=burst, count=count, first_point=first, stop_point=stop,
        table=integrals.counts.searchsorted(count), first_row=sizes["first_table"],
        nodes=sizes["nodes"], places=sizes["places"], stop_bin=1,
        energy_row=fluence.bursts["fluence_row"][burst],
    )  # fmt: skip
    # A drift scan has one place in its beam, and its sources all point to this bin.
    bins, row_step = np.zeros(1, repeats.BIN), layout.grids.energy.row_step
    for k, in_beam in enumerate(detectors.beam_positions):
        here, ln_loss = telescope == k, -np.log(layout.bursts.beam[burst])
        sources["threshold"][here] = (
            parts[Widths].thresholds[k].position(layout.bursts.dm[burst[here]])
        )
        if not in_beam:
            continue
        known, unknown = here & np.isfinite(ln_loss), here & np.isnan(ln_loss)
        own = len(bins) + np.arange(known.sum())
        sources["first_bin"][known], sources["stop_bin"][known] = own, own + 1
        bins = np.append(
            bins, records(repeats.BIN, len(own), place=in_beam.position(ln_loss[known]))
        )
        sources["energy_row"][unknown] = fluence.centre_row[burst[unknown]]
        # The window of many bursts has edges sharp enough to tell the beam's own bins apart.
        for these, merge in ((unknown & ~many, row_step / 2), (unknown & many, _FINEST_BIN)):
            sources["first_bin"][these] = len(bins)
            bins = np.append(bins, _beam_bins(layout.telescopes[k].beam, in_beam, row_step, merge))
            sources["stop_bin"][these] = len(bins)
    return repeats.Repeats(
        sources=sources,
        bins=bins,
        points=records(repeats.POINT, len(owners), position=points.position, width=points.width),
        bursts=fluence.bursts,
        width_nodes=fluence.width_nodes,
        ln_spacing=aligned(np.log(grid.spacing)),
        ln_source=parts[Sources].work.ln_source_singles,
        ln_energy=parts[Beams].work.rows,
        by_mu=integrals.ln_g,
        ln_mu=repetition.work.ln_mu,
        ln_g_once=repetition.work.ln_g_once,
        scratch=layout.singles(
            repeats.SCRATCH_ROWS, padded(grid.count + (stop - first).max(initial=0))
        ),
    )


class Factors(Stage):
    """ln of the factors of f(z) that only some models have, by [burst, z].

    They are P(ln w|z) or P(ln w_i|z) P(ln tau|z) for measured widths, and g_N for repeaters.
    `ln_corrections` is what a cubic through them lacks, at each of the `RedshiftPoints`, if any.
    """

    kernels = (kernel.multiply_factors,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return bool(parts.layout.surveys) and (parts[Widths].observable or Repetition.needed(parts))

    def __init__(self, parts: Parts) -> None:
        layout, widths, repetition = parts.layout, parts[Widths], parts.get(Repetition)
        super().__init__([], widths, repetition)
        factors = np.zeros(layout.detected, kernel.FACTORS)
        counted = np.isfinite(layout.bursts.width[: layout.detected]) & widths.observable
        for k in np.unique(layout.telescope_of[counted]).tolist():
            here = np.flatnonzero(counted & (layout.telescope_of == k))
            factors[here] = _describe_widths(layout, k, here, widths)
        repeating = _describe_repeats(parts, repetition) if repetition else None
        corrected = (
            repeating and (repeating.sources["stop_point"] > repeating.sources["first_point"]).any()
        )
        points = len(parts[RedshiftPoints].owner) + LANES if corrected else 0
        self.work = kernel.BurstFactors(
            top=widths.work.top,
            factors=factors,
            shifts=widths.work.shifts,
            widths=widths.work.tables,
            repeats=repeating,
            ln_factors=layout.singles(layout.detected, layout.grids.redshift.count),
            ln_corrections=layout.singles(points),
        )

    def cost(self) -> tuple[float, float]:
        cells = self.work.ln_factors[0].size
        return (50 if self.work.repeats else 12) * cells, 4 * cells
