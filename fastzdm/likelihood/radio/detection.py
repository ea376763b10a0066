"""What each telescope can detect, and where each burst reads n(E) along z."""

from itertools import product

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.survey import Survey, Telescope
from fastzdm.errors import InputError
from fastzdm.kernels.bursts.integrand import BURST
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.radio import detection as kernel
from fastzdm.kernels.radio.beams import PLAIN
from fastzdm.kernels.radio.energy import ABOVE, SOFT
from fastzdm.likelihood.numerics.grids import clamped_stencils, deposit
from fastzdm.likelihood.numerics.stage import Part, Parts, Stage, records
from fastzdm.likelihood.radio.sources import ONE_SENSITIVITY, Beams, FluenceGrids
from fastzdm.likelihood.radio.widths import BeamHistogram, ThresholdLevels, Widths
from fastzdm.physics.radio.detection import fluence_threshold

# Sums over B or w round the energy limits off. This far beyond them nothing is left.
_ROUNDING_MARGIN = 0.5
# ln of a fluence that passes any lowest energy, as a burst of unknown S/N may have.
_ANY_FLUENCE = 1e3


class BeamPositions:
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


class Detectors(Part):
    """For each telescope: its beam, `beam_positions` or `levels`, and its rows in the tables."""

    def __init__(self, parts: Parts) -> None:
        layout = parts.layout
        energy = layout.grids.energy
        self.beams = [BeamHistogram(each.beam, energy.step) for each in layout.telescopes]
        self.beam_positions = [
            BeamPositions(survey, kernel.PLACE_ROWS * energy.row_step)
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
            self.levels.append(
                ThresholdLevels(ln_ratios * (survey.likelihood == "full"), energy.row_step)
            )

    def ask_for_rows(self, widths: Widths, fluences: FluenceGrids) -> None:
        """Add the fluences at which the sums over widths read N(>E)."""
        described, first_node, first_table = [], 0, 0
        for k, (thresholds, beam) in enumerate(zip(widths.thresholds, self.beams, strict=True)):
            (nodes, _, rows), in_beam = thresholds.shares.shape, self.beam_positions[k]
            ln_ratios = self.levels[k].ln_ratios
            histogram, start, count = beam.exact, beam.start + ln_ratios[0], len(ln_ratios)
            if in_beam:
                histogram, start, count = (
                    ONE_SENSITIVITY,
                    in_beam.start,
                    len(in_beam.solid_angles),
                )
            rows += kernel.PLACE_ROWS * (count - 1)
            first_row = fluences.add(k, ABOVE, histogram, thresholds.ln_lowest + start, rows)
            described.append((first_row, rows, first_node, nodes, first_table, count))
            first_node, first_table = first_node + nodes, first_table + count * nodes
        self.telescopes = np.array(described, kernel.DETECTOR)
        self.rows, self.tables = fluences.rows, first_table


class Detection(Stage):
    """The bursts above threshold, by [threshold node, z]: `detectable` exp(`ln_scale`) is

    Y(z, DM) = sum_b Omega_b integral dw P(w) N(>E_th),    E_th = F_th(DM, w) K(z) / B_b.
    """

    kernels = kernel.sum_over_widths, kernel.sum_over_widths_in_parallel

    def __init__(self, parts: Parts) -> None:
        layout, detectors = parts.layout, parts[Detectors]
        beams, widths = parts[Beams], parts[Widths]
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


def thresholds_by_width(
    telescope: Telescope, dm: Floats, ln_widths: Floats
) -> tuple[Floats, Floats]:
    """ln F_th by [burst, width node], and the share of each node's cell within a hard limit."""
    step = ln_widths[1] - ln_widths[0]
    low, high = np.full(len(dm), ln_widths[0] - step), np.full(len(dm), ln_widths[-1] + step)
    for _ in range(24 if len(dm) else 0):
        middle = (low + high) / 2
        found = np.isfinite(fluence_threshold(telescope, dm, np.exp(middle)))
        low, high = np.where(found, middle, low), np.where(found, high, middle)
    share = np.clip((low[:, None] - ln_widths) / step + 0.5, 0, 1)
    centre = np.minimum(ln_widths - (1 - share) * step / 2, low[:, None])
    return np.log(fluence_threshold(telescope, dm[:, None], np.exp(centre))), share


class FluenceRows(Part):
    """Where each burst reads ln n(E) along z, at its fluence F = s F_th(DM, w) / B.

    `bursts` and `width_nodes` are as the kernel takes them.

    A repeater of unknown B in a pointed beam also has a row at B = 1, in `centre_row`.
    """

    def __init__(self, parts: Parts) -> None:
        layout, detectors = parts.layout, parts[Detectors]
        widths, fluences = parts[Widths], parts[FluenceGrids]
        self._layout, self._fluences = layout, fluences
        count, telescope_of = layout.detected, layout.telescope_of
        needs_width = np.array([each.efficiency is None for each in layout.telescopes], bool)
        unknown = np.isnan(layout.bursts.width[:count]) & needs_width[telescope_of]
        self.bursts = records(
            BURST, count, telescope=telescope_of, width_row=widths.first_node[telescope_of],
            width_entry=np.where(unknown, np.cumsum(unknown) - 1, -1),
        )  # fmt: skip
        most_nodes = max(map(len, widths.nodes), default=0)
        self.width_nodes = np.full((unknown.sum(), most_nodes, 3), NOTHING)
        self.centre_row = np.zeros(count)
        for k, ln_widths in enumerate(widths.nodes):
            self._describe(k, np.flatnonzero(telescope_of == k), detectors, ln_widths)
        self.bursts["energy_row"], self.bursts["weights"] = clamped_stencils(
            self.bursts["fluence_row"], max(fluences.rows, 4)
        )
        detectors.ask_for_rows(widths, fluences)

    def _describe(
        self, index: int, here: Integers, detectors: Detectors, ln_widths: Floats
    ) -> None:
        layout, beam = self._layout, detectors.beams[index]
        bursts, telescope = layout.bursts.take(here), layout.telescopes[index]
        known_beam, known_snr = np.isfinite(bursts.beam), np.isfinite(bursts.snr_ratio)
        entry = self.bursts["width_entry"][here]
        unknown = entry >= 0
        ln_gain = np.nan_to_num(np.log(bursts.snr_ratio)) - np.nan_to_num(np.log(bursts.beam))
        ln_gain += np.log(bursts.threshold_ratio)
        ln_fluence = ln_gain + np.log(
            fluence_threshold(telescope, bursts.dm, np.nan_to_num(bursts.width))
        )
        for burst in np.flatnonzero(~np.isfinite(ln_fluence)):
            raise InputError(
                f"the search cannot detect {bursts.name[burst]} at its width and DM",
                file=layout.surveys[index].source, row=int(bursts.row[burst]),
            )  # fmt: skip

        ln_thresholds, share = thresholds_by_width(telescope, bursts.dm[unknown], ln_widths)
        by_width = ln_gain[unknown, None] + ln_thresholds
        highest = ln_fluence.copy()
        highest[unknown] = np.where(by_width < np.inf, by_width, ln_fluence[unknown, None]).max(
            axis=1
        )

        # Without S/N, n(E) gives way to the bursts above the threshold.
        tables = np.where(known_snr, np.where(known_beam, PLAIN, SOFT), ABOVE)
        origin, row_step = np.zeros(len(bursts)), layout.grids.energy.row_step
        for table, known in product((PLAIN, ABOVE, SOFT), (False, True)):
            if not (group := (tables == table) & (known_beam == known)).any():
                continue
            low, high = ln_fluence[group].min(), highest[group].max()
            summed = (ONE_SENSITIVITY, 0.0) if known else (beam.positive, beam.start)
            origin[group] = self._fluences.spanning(index, table, *summed, low, high)
            if detectors.beam_positions[index] and not known:
                span = low + beam.least_loss, high + beam.most_loss
                centre = self._fluences.spanning(index, table, ONE_SENSITIVITY, 0.0, *span)
                self.centre_row[here[group]] = centre + ln_fluence[group] / row_step

        ln_share = np.log(share, out=np.full(share.shape, NOTHING), where=share > 0)
        self.width_nodes[entry[unknown], : len(ln_widths)] = np.stack(
            [origin[unknown, None] + by_width / row_step, by_width, ln_share], axis=-1
        )
        margin = _ROUNDING_MARGIN * (unknown | ~known_beam)
        highest += margin + np.where(known_beam, 0, beam.most_loss)
        lowest = ln_fluence - margin + np.where(known_beam, 0, beam.least_loss)
        # A list's bursts above a threshold have no sharp end, in f as in R'.
        rounded = ~known_snr & (layout.surveys[index].likelihood != "full")
        columns = {
            "highest_fluence": np.where(known_snr, highest, _ANY_FLUENCE),
            "lowest_fluence": np.where(rounded, -_ANY_FLUENCE, lowest),
            "fluence_row": origin + ln_fluence / row_step,
            "sharp_limits": known_beam & known_snr,
        }
        for name, column in columns.items():
            self.bursts[name][here] = column
