"""The stages for lists with a telescope: each burst's density given its redshift."""

import math
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.kernels.bursts import given_redshift as kernel
from fastzdm.kernels.radio import dm_masses, galactic_error, list_rows
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros
from fastzdm.likelihood.numerics.grids import RedshiftPoints, blocks_about, clamped_stencils
from fastzdm.likelihood.numerics.stage import Part, Parts, Stage, stacked
from fastzdm.likelihood.radio.bursts import BurstIntegrals, WidthSums, blocks_read
from fastzdm.likelihood.radio.dispersion import MOST_FILTERS, DMRows, ExtragalacticDM, ObservedDM
from fastzdm.likelihood.radio.factors import Factors
from fastzdm.likelihood.radio.rates import Repetition
from fastzdm.likelihood.radio.searches import Searches
from fastzdm.likelihood.radio.sources import Beams
from fastzdm.likelihood.radio.widths import Widths

# ln p(D|z) below which the saddle point takes over, and the errors that a filter must reach for
# that. It only imitates a user's own shape.
_TRUSTED, _TRUSTED_OWN_SHAPE = (-16.0, 7.5), (-45.0, galactic_error.REACH_ABOVE)
# The rule over DM: its first node, and the steps in which it crowds e-fold toward the top.
_FIRST_STEP, _CROWDING = -15, 1.2
_NEGLIGIBLE_WEIGHT = 1e-12
# What a list borrows of all the lists' redshifts counts for this many of its own.
_BORROWED = 5
# Anchors are added until they leave this much of a unit function unknown, up to a number.
_UNKNOWN, _MOST_ANCHORS = 3e-4, 300
_AS_IN_TAILS = "macquart", "centres", "plans", "shapes"


class WrongHostRedshifts(Part):
    """The redshifts at which a listed burst may lie if its host is wrong: those of its own list.

    A list is divided by telescope, and a part with one burst would offer it no other redshift. So
    where any list has a telescope, each also borrows from all of them.
    """

    def __init__(self, parts: Parts) -> None:
        layout, points = parts.layout, parts[RedshiftPoints]
        listed = np.array(
            [s.telescope is None or s.likelihood != "full" for s in layout.run.surveys]
        )
        self._sizes = np.bincount(layout.survey_of, minlength=len(listed)) * listed
        self._borrowed = _BORROWED * (layout.in_full < layout.detected)
        owner, survey = points.owner, layout.survey_of[points.burst[points.owner]]
        given = listed[survey]
        self.weights = np.maximum(points.weight, 1e-300)
        """Of the points. Given its redshift, a burst's term is an average over that one's error."""
        self.weights[given] /= np.bincount(owner, self.weights)[owner[given]]
        self._usable = given & (points.position >= 0)
        self.position, self._survey = points.position[self._usable], survey[self._usable]

        count, searches = layout.grids.redshift.count, parts.get(Searches)
        shares = [self.shares(k) for k in searches.surveys] if searches else [0 * self.position]
        most = np.max(shares, axis=0)
        self.matter = most > _NEGLIGIBLE_WEIGHT
        """Of each `position`, to a list with a telescope. Those lie in the `pooled` blocks."""
        self.blocks, self.pooled = (_blocks(self.position[k], count) for k in (..., self.matter))
        self.farthest = _farthest(self.position, most)

    def share(self, survey: Integers | int, own: Flags | bool = True) -> Floats:
        """Of one burst's redshift, if it is or is not one of this survey's own."""
        borrowed = self._borrowed / max(self._sizes.sum(), 1)
        return np.asarray((own + borrowed) / np.maximum(self._sizes[survey] + self._borrowed, 1))

    def shares(self, survey: int) -> Floats:
        """Of each `position`."""
        return self.weights[self._usable] * self.share(survey, self._survey == survey)


def _blocks(position: Floats, count: int) -> tuple[int, int]:
    first, stop = blocks_about(position.min(initial=count), position.max(initial=0), count)
    return int(first), int(stop)


def _farthest(position: Floats, weight: Floats) -> int:
    """The node above all of these redshifts that have much weight."""
    return math.ceil(position[weight >= 1e-3 * weight.max(initial=0)].max(initial=1))


class ListPlan(Stage):
    """The values of D, and the Galactic errors, at which lists with a telescope need ln p(D|z).

    They cover every search, in pc cm^-3, and go by [population and error and D]. The errors are
    sigma_k = sigma_least exp(k ln_step).
    """

    label, needed = "convolution", staticmethod(Searches.needed)
    kernels = (list_rows.plan_list_rows,)

    def __init__(self, parts: Parts) -> None:
        searches, self._source = parts[Searches], parts[ExtragalacticDM]
        super().__init__(["dm_halo"], self._source)
        self._layout, self.work = parts.layout, None
        self.sight_lines = parts[DMRows].bursts[searches.burst]
        self.sight_lines["max_dm"] = searches.tops - self.sight_lines["fixed"]
        built_in = isinstance(self._layout.model.cosmic_dm, str)
        self.trusted, self._reach = _TRUSTED if built_in else _TRUSTED_OWN_SHAPE

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        layout, grids = self._layout, self._source.grids
        if self.work is not None and len(self.work.centres) == len(grids):
            return
        centres = stacked([grid.list_centres for grid in grids])
        kept, first_kept = (
            layout.populations * list_rows.MOST_ERRORS * centres.shape[1] // 4,
            galactic_error.GROUP * layout.threads,
        )
        self.work = list_rows.ListPlan(
            resolution=layout.model.resolution,
            reach=self._reach,
            first_kept=first_kept,
            stop_kept=first_kept + min(kept, MOST_FILTERS),
            populations=layout.populations,
            bursts=self.sight_lines,
            centres=centres,
            centre_counts=np.array([len(grid.list_centres) for grid in grids]),
            plans=layout.zeros(dtype=list_rows.PLAN),
            bands=layout.zeros(kept, dtype=galactic_error.BAND),
            band_counts=layout.zeros(dtype=np.int64),
        )

    def cost(self) -> tuple[float, float]:
        return 30 * len(self.sight_lines), self.work.band_counts[0] * self.work.bands.itemsize


class ListRows(ObservedDM):
    """ln p(D|z), per pc cm^-3, by [block of z, row of `ListPlan`, z in the block]:

    p(D|z) = integral p(DM_EG|z) Normal(D - DM_EG; sigma_k) dDM_EG.
    """

    needed = staticmethod(Searches.needed)

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts, parts[ListPlan])
        self.blocks = parts[WrongHostRedshifts].blocks


class ListTails(Stage):
    """Takes the floor away from the low side of `ListRows`, in place and in its shape and units.

    There d ln p(D|z) / dD = s, at D = DM - s sigma^2, where ln p(DM_EG|z) has the slope s at DM.
    """

    label, needed = "convolution", staticmethod(Searches.needed)
    kernels = (list_rows.continue_tails,)

    def __init__(self, parts: Parts) -> None:
        self._source, self._plan, self._rows = (
            parts[ExtragalacticDM],
            parts[ListPlan],
            parts[ListRows],
        )
        super().__init__([], self._rows)
        self._saddles = parts.layout.singles(list_rows.SADDLE_TABLES, list_rows.SLOPES, LANES)
        self.work = None

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        source, plan, rows = self._source.work, self._plan.work, self._rows.work
        if self.work is None or self.work.ln_density is not rows.ln_density:
            self.work = list_rows.ListTails(
                source.cosmic == dm_masses.MACQUART, source.finest_step, self._plan.trusted,
                *self._rows.blocks, plan.centres, plan.plans, source.shapes, self._saddles,
                rows.ln_density,
            )  # fmt: skip

    def cost(self) -> tuple[float, float]:
        cells = 4 * self._plan.work.band_counts[0] * np.ptp(self._rows.blocks) * LANES
        return 30 * cells, 8 * cells


class ListWidths(WidthSums):
    """ln Y = ln sum_b Omega_b sum_w P(w) N(>E_th), by [threshold node of a list's search, z].

    E_th is in erg, and N is that of n(E) over its peak.
    """

    @staticmethod
    def needed(parts: Parts) -> bool:
        return Searches.needed(parts) and len(parts[Searches].width_sums) > 0

    def __init__(self, parts: Parts) -> None:
        sums, terms = parts[Searches].width_sums, parts[Searches].width_terms
        super().__init__(parts, sums, terms, len(sums) + 4, parts[WrongHostRedshifts].blocks)


def _anchors(arguments: Floats, unknown: float) -> tuple[Integers, Floats, Floats] | None:
    """Bursts from which a smooth function of these arguments follows for all; None if too many.

    Also weights on them by [burst, anchor], and those that give the checks' errors. Each anchor is
    the burst that the ones before predict worst, under a Gaussian process. The checks come last.
    """
    most = min(2 * len(arguments) // 3, _MOST_ANCHORS)
    basis, variance, chosen = np.zeros((most, len(arguments))), np.ones(len(arguments)), list[int]()
    checks, noise = 0, (unknown / 10) ** 2
    while checks < kernel.CHECKS:
        if len(chosen) == most:
            return None
        count, worst = len(chosen), int(variance.argmax())
        checks += variance[worst] < unknown**2
        covariance = np.exp(-0.5 * ((arguments - arguments[worst]) ** 2).sum(axis=1))
        covariance[worst] += noise
        covariance -= basis[:count, worst] @ basis[:count]
        basis[count] = covariance / math.sqrt(covariance[worst])
        variance -= basis[count] ** 2
        variance[worst] = -math.inf
        chosen.append(worst)
    basis, rest = basis[: len(chosen)], len(chosen) - checks
    weights = solve_triangular(basis[:, chosen], basis).T
    predicted = solve_triangular(basis[:rest, chosen[:rest]], basis[:rest, chosen[rest:]]).T
    return np.array(chosen), weights, np.hstack([predicted, -np.eye(checks)])


def _form_families(searches: Searches, resolution: int) -> tuple[Integers, np.ndarray, Floats]:
    """Mark the anchors in `listed`. Returns the bursts' order, the families and all the weights."""
    listed, families, weights = searches.listed, list[tuple[int, int]](), np.zeros(0)
    listed["family"] = listed["anchor"] = listed["first_weight"] = -1
    for members, arguments in searches.families:
        if not (found := _anchors(arguments, _UNKNOWN / resolution**2)):
            continue
        anchors, count = members[found[0]], len(found[0])
        listed["family"][members], listed["anchor"][anchors] = len(families), np.arange(count)
        listed["first_weight"][members] = len(weights) + count * np.arange(len(members))
        listed["first_weight"][anchors] = -1
        listed["first_block"][anchors] = listed["first_block"][members].min()
        for name in ("stop_block", "farthest", "doubtful"):
            listed[name][anchors] = listed[name][members].max()
        families.append((count, len(weights) + found[1].size))
        weights = np.concatenate([weights, found[1].ravel(), found[2].ravel()])
    order = np.lexsort((listed["anchor"] < 0, listed["family"]))
    return order, np.array(families, kernel.FAMILY), weights


class GivenRedshifts(Stage):
    """ln(f(z) / R'(z)) by [listed burst, z], per pc cm^-3; without n(E) unless it is marginal.

    R' is f integrated over all that the telescope could have found along that sight line.
    """

    label, needed = "bursts", staticmethod(Searches.needed)
    kernels = (kernel.condition_on_redshifts,)

    def __init__(self, parts: Parts) -> None:
        layout, searches, points = parts.layout, parts[Searches], parts[RedshiftPoints]
        wrong_z, tables = parts[WrongHostRedshifts], parts[BurstIntegrals].work.tables
        repetition, summed = parts.get(Repetition), parts.get(ListWidths)
        self._layout, self._tails = layout, parts[ListTails]
        upstream = self._tails, repetition, parts[Widths], parts[Beams], parts.get(Factors)
        super().__init__(["p_wrong"], *upstream)
        count, listed = layout.grids.redshift.count, searches.listed
        for name, column in blocks_read(points, searches.burst, count).items():
            listed[name] = column
        self._redshifts = [
            (points.position[own], wrong_z.weights[own])
            for k in points.burst.searchsorted(searches.burst)
            for own in [slice(*points.starts[k : k + 2])]
        ]
        listed["farthest"] = [_farthest(*redshift) for redshift in self._redshifts]
        self._alone = listed.copy()
        self._alone["anchor"] = self._alone["first_weight"] = -1
        order, families, weights = _form_families(searches, layout.model.resolution)
        along = np.arange(_FIRST_STEP, kernel.MOST_STEPS / searches.searches["step"].min())
        along, most_anchors = along / _CROWDING, families["anchors"].max(initial=0)
        unprepared: dict[str, Any] = dict.fromkeys((*_AS_IN_TAILS, "ln_dm", "own_dm"))
        self.work = kernel.GivenRedshifts(
            row_step=layout.grids.energy.row_step,
            first_pooled=wrong_z.pooled[0],
            stop_pooled=wrong_z.pooled[1],
            farthest_pooled=wrong_z.farthest,
            order=order,
            listed=listed,
            families=families,
            anchor_weights=weights.astype(np.float32),
            sight_lines=parts[ListPlan].sight_lines,
            searches=searches.searches,
            acceptance=searches.acceptance,
            positions=searches.positions,
            share_rows=searches.share_rows,
            fluence_rows=searches.fluence_rows,
            rule=np.array([_CROWDING * np.logaddexp(0, along), expit(along)]),
            ln_shares=repetition.work.ln_shares if repetition else layout.singles(0, 0, 0),
            ln_energy=tables.ln_energy,
            ln_summed=summed.work.ln_sums if summed else layout.singles(0, count),
            ln_factors=tables.ln_factors,
            **unprepared,
            dm_nodes=layout.zeros(len(along) + 1, dtype=kernel.DM_NODE),
            own_seen=layout.singles(searches.searches["nodes"].max(), LANES),
            terms=layout.singles(len(along), LANES),
            seen=layout.singles(count),
            found=layout.singles(count),
            anchors=layout.singles(layout.grids.redshift.blocks, most_anchors + 1, LANES),
            ln_found=layout.singles(0, count),
            ln_ratios=layout.singles(len(listed), count),
        )

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        rows = self._tails.work
        if self.work.ln_dm is not rows.ln_density:
            self.work = self.work._replace(
                **{name: getattr(rows, name) for name in _AS_IN_TAILS},
                ln_dm=rows.ln_density, own_dm=self._layout.singles(rows.centres.shape[1], LANES),
            )  # fmt: skip

    def dm_ranks(self, at: np.ndarray) -> Floats:
        """Each burst's chance of a lower DM at its redshift, from the tables in slot 0."""
        lines, shape = self.work.sight_lines.copy(), self.work.ln_ratios[:1].shape
        work = self.work._replace(listed=self._alone, ln_ratios=aligned_zeros(*shape))
        lines["max_dm"], ln_found = lines["dm"], []
        for sight_lines in (lines, work.sight_lines):
            ln_found.append(aligned_zeros(*shape))
            self.run(at, work._replace(sight_lines=sight_lines, ln_found=ln_found[-1]))
        ranks = np.empty(len(lines))
        for k, ln_share in enumerate(ln_found[0][0] - ln_found[1][0]):
            position, chance = self._redshifts[k]
            first, weights = clamped_stencils(position, len(ln_share))
            at_points = (ln_share[first[:, None] + np.arange(4)] * weights).sum(axis=1)
            ranks[k] = chance @ np.exp(np.minimum(at_points, 0))
        return ranks

    def cost(self) -> tuple[float, float]:
        work = self.work
        cells = (work.stop_pooled - work.first_pooled) * LANES
        direct, nodes = (work.listed["first_weight"] < 0).sum(), work.dm_nodes[0]["weight"] > 0
        operations = (
            50 * nodes.sum() * direct + 3 * len(work.anchor_weights) + 80 * len(work.listed)
        )
        return cells * operations, cells * (
            16 * work.plans[0]["rows"] * direct + 4 * len(work.listed)
        )
