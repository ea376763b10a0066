"""The stage for what each telescope can detect, summed over its beam and over widths."""

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError
from fastzdm.kernels import evaluation
from fastzdm.kernels.radio import detection as kernel
from fastzdm.kernels.radio.energy import ABOVE
from fastzdm.likelihood.numerics.layout import Layout
from fastzdm.likelihood.numerics.quadrature import deposit
from fastzdm.likelihood.numerics.stage import Stage
from fastzdm.likelihood.radio.ladders import ONE_SENSITIVITY, Beams, Ladders
from fastzdm.likelihood.radio.thresholds import BeamHistogram, Levels
from fastzdm.likelihood.radio.widths import Widths


class Places:
    """Where in a pointed beam a repeater may stay: values of ln(1 / B), in steps from `start`."""

    def __init__(self, survey: Survey, step: float) -> None:
        if survey.field_time is None:
            raise InputError(
                "repeaters need each source's time on sky: a drift-scan beam, or a field_time",
                file=survey.source,
                remedy="Give one of them, leave this survey out, or switch repeaters off.",
            )
        beam, measured = survey.require_telescope().beam, survey.bursts.beam
        ln_loss = -np.log(beam.sensitivity[beam.weight > 0])
        every = np.append(ln_loss, -np.log(measured[np.isfinite(measured)]))
        self._step, self.start = step, float(every.min()) - step
        count = max(int(self.position(every).max()) + 3, 4)
        self.solid_angles = deposit(self.position(ln_loss), beam.weight[beam.weight > 0], count)

    def position(self, ln_loss: Floats) -> Floats:
        return np.maximum((ln_loss - self.start) / self._step, 1)


class Detectors:
    """For each telescope: its beam, its `places` or `levels`, and its rows in the tables."""

    def __init__(self, layout: Layout) -> None:
        energy = layout.grids.energy
        self.beams = [BeamHistogram(each.beam, energy.step) for each in layout.telescopes]
        self.places = [
            Places(survey, kernel.PLACE_ROWS * energy.row_step)
            if survey.fits_repeats(layout.model) and not telescope.beam.drift_scan
            else None
            for survey, telescope in zip(layout.surveys, layout.telescopes, strict=True)
        ]
        self.levels = []
        for survey in layout.surveys:
            ln_ratios = np.log(survey.bursts.threshold_ratio)
            if ln_ratios.any() and survey.fits_repeats(layout.model):
                raise InputError(
                    "repeaters need one threshold for all the time that a source was watched",
                    file=survey.source,
                    remedy="State one threshold for this survey, or switch its repeaters off.",
                )
            self.levels.append(Levels(ln_ratios * (survey.likelihood == "full"), energy.row_step))

    def ask_for_rows(self, widths: Widths, ladders: Ladders) -> None:
        described, first_node, first_table = [], 0, 0
        for k, (thresholds, beam) in enumerate(zip(widths.thresholds, self.beams, strict=True)):
            (nodes, _, rows), places = thresholds.shares.shape, self.places[k]
            ln_ratios = self.levels[k].ln_ratios
            histogram, start, count = beam.exact, beam.start + ln_ratios[0], len(ln_ratios)
            if places:
                histogram, start, count = ONE_SENSITIVITY, places.start, len(places.solid_angles)
            rows += kernel.PLACE_ROWS * (count - 1)
            first_row = ladders.add(k, ABOVE, histogram, thresholds.ln_lowest + start, rows)
            described.append((first_row, rows, first_node, nodes, first_table, count))
            first_node, first_table = first_node + nodes, first_table + count * nodes
        self.telescopes = np.array(described, kernel.DETECTOR)
        self.rows, self.tables = ladders.rows, first_table


class Detection(Stage):
    """`detectable` exp(`ln_scale`) is sum_b Omega_b integral dw P(w) N(>E_th)."""

    bit, label = evaluation.DETECTION, "rate"
    kernels = kernel.sum_over_widths, kernel.sum_over_widths_in_parallel

    def __init__(self, layout: Layout, detectors: Detectors, beams: Beams, widths: Widths) -> None:
        super().__init__([], beams, widths)
        redshifts = layout.grids.redshift.count
        self.work = kernel.WidthSums(
            telescopes=detectors.telescopes,
            starts=widths.starts,
            runs=widths.runs,
            shares=widths.shares,
            widths=widths.work.tables,
            ln_above=beams.work.rows,
            above=layout.singles(detectors.rows, redshifts),
            ln_scale=layout.singles(len(detectors.telescopes), redshifts),
            detectable=layout.singles(1, detectors.tables, redshifts),
        )

    def cost(self) -> tuple[float, float]:
        work, above = self.work, self.work.above[0]
        taps = work.shares.shape[1] * work.telescopes["places"].max(initial=1) * above.shape[1]
        return 20 * above.size + 2 * taps, 2 * above.nbytes + work.detectable[0].nbytes
