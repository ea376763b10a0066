"""Lists with a telescope: what each burst's search could have found."""

import math
from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.survey import Telescope
from fastzdm.kernels.bursts import given_redshift as kernel
from fastzdm.kernels.bursts.width_sums import WIDTH_SUM, WIDTH_TERM
from fastzdm.kernels.radio.energy import ABOVE
from fastzdm.likelihood.numerics.grids import stencils
from fastzdm.likelihood.numerics.stage import Part, Parts, records, stacked
from fastzdm.likelihood.radio.detection import Detectors, thresholds_by_width
from fastzdm.likelihood.radio.sources import FluenceGrids
from fastzdm.likelihood.radio.widths import (
    ThresholdLevels,
    Widths,
    ln_tabulated_threshold,
    smearing_scale,
)
from fastzdm.physics.radio.detection import acceptance, fluence_threshold, highest_dm

# Masks and efficiency curves have steps, which the rule over DM must meet more closely.
_STEP_ON_A_CURVE = 0.5
_NODE_STEP = 0.2
# The changes over which ln R' is smooth: in a DM, and in ln of the search's range and threshold.
_SMOOTH_DM, _SMOOTH_RANGE, _SMOOTH_FLUENCE = 500.0, 0.5, 1.5
_HIGHEST_HALO = 100.0


class ThresholdNodes:
    """Between them ln Y is smooth. `position` is that of each whole total DM, to beyond `top`."""

    def __init__(self, telescope: Telescope, top: float, resolution: int) -> None:
        self._telescope, step = telescope, _NODE_STEP / resolution
        whole = np.arange(math.ceil(top) + 2.0)
        if telescope.efficiency is not None:
            along = ln_tabulated_threshold(telescope, whole)
        else:
            scale, method = smearing_scale(telescope), telescope.max_width_method
            step /= 8 if telescope.max_width and method == 4 else 1
            # Where smearing alone reaches a hard limit on the width, the last bursts soon vanish.
            edge = math.inf
            if telescope.max_width and method == 3:
                edge = highest_dm(replace(telescope, acceptance=None), np.zeros(1), whole[-1:])[0]

            def stretch(dm: Floats) -> Floats:
                return np.log1p(dm / scale) - np.log1p(-dm / edge) / 3

            along = stretch(np.minimum(whole, edge - 0.25))
        self.position = 1 + (along - along.min()) / step
        self._nodes = along.min() + step * (np.arange(max(int(self.position.max()) + 3, 4)) - 1)
        if telescope.efficiency is None:
            low, high = (np.full(len(self), end) for end in (-scale, min(edge, 3 * (top + scale))))
            for _ in range(50):
                self.dm = (low + high) / 2
                short = stretch(self.dm) < self._nodes
                low, high = np.where(short, self.dm, low), np.where(short, high, self.dm)

    def __len__(self) -> int:
        return len(self._nodes)

    def ln_thresholds(self, width: Floats) -> Floats:
        """By [width, node]. A hard limit on the width is the search's top, and no threshold."""
        telescope = self._telescope
        if telescope.efficiency is not None:
            return np.tile(self._nodes, (len(width), 1))
        if telescope.max_width_method in (1, 3):
            telescope = replace(telescope, max_width=None)
        return np.log(fluence_threshold(telescope, self.dm, width[:, None]))

    def among(self, others: Floats) -> Floats:
        """The nodes' positions among others, which are given like `position`."""
        order = self.position.argsort()
        return np.interp(np.arange(len(self)), self.position[order], others[order])


class Searches(Part):
    """`listed` and `tops`, the highest total DMs, have an entry for each burst of those lists."""

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.in_full < parts.layout.detected

    def __init__(self, parts: Parts) -> None:
        layout, detectors, widths = parts.layout, parts[Detectors], parts[Widths]
        fluences = parts[FluenceGrids]
        self._layout, self._detectors, self._widths = layout, detectors, widths
        self.burst = np.arange(layout.in_full, layout.detected)
        telescopes, search = np.unique(layout.telescope_of[self.burst], return_inverse=True)
        self.surveys = [layout.run.surveys.index(layout.surveys[k]) for k in telescopes]
        self.listed = records(kernel.LISTED, len(self.burst), burst=self.burst, search=search)
        self.tops, self.fluence_rows = np.zeros(len(self.burst)), np.zeros(0)
        self.width_sums = np.zeros(0, WIDTH_SUM)
        self.width_terms = np.zeros(0, WIDTH_TERM)
        self.searches = np.zeros(len(telescopes), kernel.SEARCH)
        self.families: list[tuple[Integers, Floats]] = []
        """Bursts whose R' is one smooth function, and its arguments by [burst, argument]."""
        curves, positions, share_rows = [], [], []
        for k, index in enumerate(telescopes.tolist()):
            telescope, here = layout.telescopes[index], np.flatnonzero(search == k)
            nodes = self._describe(index, here, fluences)
            curves.append(_falling_acceptance(telescope, float(self.tops[here].max())))
            positions.append(nodes.position)
            of_rate = widths.thresholds[index].position(np.arange(len(nodes.position), dtype=float))
            share_rows.append(detectors.telescopes["first_table"][index] + nodes.among(of_rate))
            plain = telescope.efficiency is None and (curves[-1][1] == 1).all()
            step = (1 if plain else _STEP_ON_A_CURVE) / layout.model.resolution
            repeats = layout.surveys[index].fits_repeats(layout.model)
            self.searches[k] = step, len(nodes), repeats, curves[-1].shape[1]
        self.acceptance = stacked(curves, 0, 1)
        self.positions, self.share_rows = stacked(positions), stacked(share_rows)

    def _describe(self, index: int, here: Integers, fluences: FluenceGrids) -> ThresholdNodes:
        layout, listed = self._layout, self.listed
        survey, telescope = layout.surveys[index], layout.telescopes[index]
        bursts, fixed = (
            layout.bursts.take(self.burst[here]),
            layout.foregrounds.fixed[self.burst[here]],
        )
        given = survey.given_widths & np.isfinite(bursts.width)
        summed = ~given & (telescope.efficiency is None)
        width, ln_ratio = np.where(given, bursts.width, 0), np.log(bursts.threshold_ratio)
        top = np.minimum(highest_dm(telescope, width, fixed), bursts.max_dm)
        self.tops[here] = top = np.maximum(top, bursts.dm)
        nodes = ThresholdNodes(telescope, float(top.max()), layout.model.resolution)

        ln_fluence = nodes.ln_thresholds(width) + ln_ratio[:, None]
        row_step = layout.grids.energy.row_step
        levels, needed = ThresholdLevels(ln_ratio[summed], row_step), [ln_fluence.ravel()]
        if summed.any():
            by_width, share = thresholds_by_width(telescope, nodes.dm, self._widths.nodes[index])
            # No sum may be empty.
            none = ~(share > 0).any(axis=1)
            by_width[none, 0], share[none, 0] = nodes.ln_thresholds(np.zeros(1))[0, none], 1e-3
            by_width = by_width[:, None, :] + levels.ln_ratios[:, None]
            share = np.broadcast_to(share[:, None, :], by_width.shape)
            needed.append(by_width[share > 0])
        beam, every = self._detectors.beams[index], np.concatenate(needed)
        origin = fluences.spanning(
            index, ABOVE, beam.positive, beam.start, every.min(), every.max()
        )
        rows = origin + ln_fluence / row_step
        own_node = nodes.position[bursts.dm.astype(int)].astype(int)
        listed["own_row"][here] = rows[np.arange(len(here)), own_node]
        if summed.any():
            first = self._add_width_sums(index, origin + by_width / row_step, share)
            at_node = first + len(levels.ln_ratios) * np.arange(len(nodes))
            rows[summed] = at_node + levels.position(ln_ratio[summed])[:, None]
        listed["rows"][here] = len(self.fluence_rows) + len(nodes) * np.arange(len(here))
        self.fluence_rows = np.append(self.fluence_rows, rows)

        low_dm = np.minimum(fixed + 100, bursts.dm)
        high, low = (fluence_threshold(telescope, dm, width) for dm in (low_dm, 0))
        rising = (low < high) & (high < math.inf)
        listed["rise"][here[rising]] = np.log(high[rising] / low[rising]) / low_dm[rising]
        unmeasured = np.isnan(bursts.snr_ratio) & np.isnan(bursts.beam)
        listed["marginal"][here] = unmeasured & (~summed | np.isnan(bursts.width))
        listed["summed"][here], listed["doubtful"][here] = summed, bursts.p_association < 1

        known, own = layout.foregrounds, self.burst[here]
        halo = _HIGHEST_HALO * known.halo_scale[own]
        dms = fixed, halo, known.dm_ism[own], 3 * known.stated_error[own]
        ln_range = np.log(np.maximum(top - fixed - halo, 10))
        arguments = np.column_stack([
            np.transpose(dms) / _SMOOTH_DM, ln_range / _SMOOTH_RANGE,
            ln_fluence / (_SMOOTH_FLUENCE * math.sqrt(len(nodes))),
        ])  # fmt: skip
        self.families += [(here[kind], arguments[kind]) for kind in (summed, ~summed)]
        return nodes

    def _add_width_sums(self, index: int, rows: Floats, share: Floats) -> int:
        """From tables by [threshold node, level, width node]. Returns the first sum's row."""
        first, counts = len(self.width_sums), (share > 0).sum(axis=2).ravel()
        starts = len(self.width_terms) + np.cumsum(counts) - counts
        out = 1 + first + np.arange(len(counts))
        sums = records(WIDTH_SUM, len(counts), widths=counts, first=starts, row=out)
        row, weights = stencils(rows[share > 0])
        terms = records(
            WIDTH_TERM, len(row), row=row, weights=weights,
            ln_share=np.log(share[share > 0]),
            width=self._widths.first_node[index] + np.nonzero(share > 0)[2],
        )  # fmt: skip
        self.width_sums = np.append(self.width_sums, sums)
        self.width_terms = np.append(self.width_terms, terms)
        return 1 + first


def _falling_acceptance(telescope: Telescope, top: float) -> Floats:
    """Rows of the total DMs at which A bends, from `top` to zero; A; and its integral."""
    kinks = telescope.acceptance.dm if telescope.acceptance else np.zeros(0)
    dm = np.unique(np.clip(np.concatenate([[0, top], kinks, kinks[:1] - 1e-6]), 0, top))[::-1]
    accepted = acceptance(telescope, dm)
    pieces = -np.diff(dm) * (accepted[1:] + accepted[:-1]) / 2
    return np.array([dm, accepted, np.append(0, np.cumsum(pieces))])
