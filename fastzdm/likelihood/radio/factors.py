"""The stage for the factors of f(z) that only some models have."""

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.survey import Beam
from fastzdm.kernels.bursts import factors as kernel
from fastzdm.kernels.simd.lanes import aligned
from fastzdm.likelihood.numerics.stage import (
    Parts,
    Stage,
    records,
)
from fastzdm.likelihood.radio.detection import BeamPositions, Detectors, FluenceRows
from fastzdm.likelihood.radio.rates import Repetition
from fastzdm.likelihood.radio.sources import Beams
from fastzdm.likelihood.radio.widths import Widths


def _coarse_beam(beam: Beam, step: float) -> tuple[Floats, Floats]:
    """ln(1 / B) and solid angle, with the bins within each step merged at their mean."""
    weight, ln_loss = beam.weight[beam.weight > 0], -np.log(beam.sensitivity[beam.weight > 0])
    merged = np.unique(ln_loss // step, return_inverse=True)[1]
    total = np.bincount(merged, weight).astype(float)
    return np.bincount(merged, weight * ln_loss) / total, total


class Factors(Stage):
    """ln of the factors of f(z) that only some models have, by [burst, z].

    They are P(ln w|z) or P(ln w_i|z) P(ln tau|z) for measured widths, and g_N for repeaters.
    """

    label = "bursts"
    kernels = (kernel.multiply_factors,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return bool(parts.layout.surveys) and (parts[Widths].observable or Repetition.needed(parts))

    def __init__(self, parts: Parts) -> None:
        layout, widths, detectors = parts.layout, parts[Widths], parts[Detectors]
        fluence, beams, repetition = parts[FluenceRows], parts[Beams], parts.get(Repetition)
        super().__init__([], widths, repetition)
        self._layout, redshifts = layout, layout.grids.redshift.count
        self._factors = records(
            kernel.FACTORS,
            layout.detected,
            repeat_row=-1,
            stop_bin=1,
            energy_row=fluence.centre_row,
        )
        # A drift scan has one beam position, and its bursts all point to this bin.
        self._bins = np.zeros(1, kernel.BIN)
        for k, in_beam in enumerate(detectors.beam_positions):
            here = np.flatnonzero(layout.telescope_of == k)
            if widths.observable:
                self._describe_widths(k, here[np.isfinite(layout.bursts.width[here])], widths)
            if repetition and layout.surveys[k].fits_repeats(layout.model):
                repeats = layout.bursts.repeats[here].tolist()
                sizes = detectors.telescopes[k]
                self._set(
                    here, threshold=widths.thresholds[k].position(layout.bursts.dm[here]),
                    repeat_row=[repetition.first_row[k, count] for count in repeats],
                    nodes=sizes["nodes"], places=sizes["places"],
                )  # fmt: skip
            if in_beam:
                self._describe_beam_positions(k, here, in_beam)
        columns = widths.work.tables.shape[3]
        self.work = kernel.BurstFactors(
            top=widths.work.top,
            factors=self._factors,
            bursts=fluence.bursts,
            bins=self._bins,
            shifts=aligned(np.broadcast_to(widths.work.shifts, (2, columns))),
            width_nodes=fluence.width_nodes,
            widths=widths.work.tables,
            ln_g=repetition.work.ln_g if repetition else layout.singles(0, redshifts),
            ln_energy=beams.work.rows,
            ln_factors=layout.singles(layout.detected, redshifts),
        )

    def _set(self, bursts: Integers, **columns: object) -> None:
        for name, column in columns.items():
            self._factors[name][bursts] = column

    def _describe_widths(self, index: int, here: Integers, widths: Widths) -> None:
        bursts, nodes = self._layout.bursts.take(here), widths.nodes[index]
        # A limit that is not below the width says nothing.
        has_tau = (bursts.tau < bursts.width) & self._layout.model.scattering
        tau, ln_width = np.where(has_tau, bursts.tau, bursts.width / 2), np.log(bursts.width)
        position = np.clip((ln_width - nodes[0]) / widths.step, 1, len(nodes) - 2 - 1e-9)
        self._set(
            here, width_position=widths.first_node[index] + position, ln_width=ln_width,
            ln_ratio=np.log(tau**2 / (bursts.width**2 - tau**2)) / 2,
            scattering=widths.work.telescopes["scattering"][index],
            width_power=1 - has_tau - int(self._layout.surveys[index].given_widths),
            tau=has_tau * np.where(bursts.tau_is_limit, kernel.TAU_LIMIT, kernel.MEASURED_TAU),
        )  # fmt: skip

    def _describe_beam_positions(self, index: int, here: Integers, in_beam: BeamPositions) -> None:
        row_step, own = self._layout.grids.energy.row_step, -np.log(self._layout.bursts.beam[here])
        known = np.isfinite(own)
        ln_loss, solid_angle = _coarse_beam(self._layout.telescopes[index].beam, row_step / 2)
        first, stop = len(self._bins), len(self._bins) + len(ln_loss)
        self._set(here[~known], first_bin=first, stop_bin=stop)
        own_bins = stop + np.arange(known.sum())
        self._set(here[known], first_bin=own_bins, stop_bin=own_bins + 1)
        ln_loss = np.append(ln_loss, own[known])
        bins = records(
            kernel.BIN, len(ln_loss), place=in_beam.position(ln_loss), rows=ln_loss / row_step,
            ln_weight=np.pad(np.log(solid_angle), (0, known.sum())),
        )  # fmt: skip
        self._bins = np.append(self._bins, bins)

    def cost(self) -> tuple[float, float]:
        return 12 * self.work.ln_factors[0].size, self.work.ln_factors[0].nbytes
