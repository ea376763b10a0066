"""Where each burst reads ln n(E) along z: the ladders of fluence that it needs, and its rows."""

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.telescope import Telescope
from fastzdm.errors import InputError
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.bursts.tables import BURST
from fastzdm.kernels.radio.beams import PLAIN
from fastzdm.kernels.radio.energy import ABOVE, SOFT
from fastzdm.likelihood.numerics.layout import Layout, records
from fastzdm.likelihood.numerics.quadrature import held_stencils
from fastzdm.likelihood.radio.detection import Detectors
from fastzdm.likelihood.radio.ladders import ONE_SENSITIVITY, Ladders
from fastzdm.likelihood.radio.widths import Widths
from fastzdm.physics.radio.detection import fluence_threshold

# Sums over B or w round the energy limits off. This far beyond them nothing is left.
_ROUNDING_MARGIN = 0.5
# ln of a fluence that passes any lowest energy, as a burst of unknown S/N may have.
_ANY_FLUENCE = 1e3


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


class FluenceRows:
    """`bursts` and `width_nodes` are as the kernel takes them.

    A repeater of unknown B in a pointed beam also has a row at B = 1, in `centre_row`.
    """

    def __init__(
        self, layout: Layout, detectors: Detectors, widths: Widths, ladders: Ladders
    ) -> None:
        self._layout, self._ladders = layout, ladders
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
        self.bursts["energy_row"], self.bursts["weights"] = held_stencils(
            self.bursts["fluence_row"], max(ladders.rows, 4)
        )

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
        for table, known in sorted(set(zip(tables.tolist(), known_beam.tolist(), strict=True))):
            group = (tables == table) & (known_beam == known)
            low, high = ln_fluence[group].min(), highest[group].max()
            summed = (ONE_SENSITIVITY, 0.0) if known else (beam.positive, beam.start)
            origin[group] = self._ladders.spanning(index, table, *summed, low, high)
            if detectors.places[index] and not known:
                span = low + beam.least_loss, high + beam.most_loss
                centre = self._ladders.spanning(index, table, ONE_SENSITIVITY, 0.0, *span)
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
