"""What every stage shares: the run's layout, tables with a slot for each thread, and reruns."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastzdm.datatypes.arrays import Floats, Singles
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Beam, Bursts, DMCurve, Survey, Telescope
from fastzdm.kernels import entries
from fastzdm.kernels.evaluation import MOST_STAGES
from fastzdm.kernels.simd.lanes import aligned_zeros
from fastzdm.likelihood.numerics.grids import grids_at
from fastzdm.likelihood.numerics.threads import most_threads
from fastzdm.parameters import PARAMETERS, Parameter
from fastzdm.physics.cosmology import DEFAULT_COSMOLOGY, Z_MAX, Z_MIN
from fastzdm.physics.radio.dispersion import Foregrounds

# All slots together stay within about this. Threads beyond them share each point instead.
_MOST_BYTES = 8e9

# What kernels read of a point: the built-in parameters, and then what the stages add. The
# convolution covers the first `redshifts` nodes, as far as `highest_dm`. With `terms`, each
# burst's are wanted.
_ADDED = (
    "dm_grid",
    "highest_dm",
    "redshifts",
    "energy_table",
    "cosmic_table",
    "host_table",
    "terms",
)
POINT = np.dtype([(name, float) for name in (*PARAMETERS, *_ADDED)])
# For a kernel that reads only the tables of earlier ones.
ANY_POINT = np.zeros(1, POINT)

# It finds the same share of bursts at every DM, so its selection cancels given the redshift.
FLAT_SEARCH = Telescope(
    1300.0,
    1.0,
    0.0,
    1e-6,
    Beam(np.ones(1), np.ones(1)),
    efficiency=DMCurve(np.array([0.0, 1e5]), np.ones(2)),
)


class Layout:
    """A run as the kernels take it: its bursts in order, and a table slot for each thread.

    `bursts` are the `detected` ones of `surveys`, which have telescopes, and then plain lists'.

    The first `in_full` of them are those of full surveys. Within each of the three parts they go by
    population and by DM, so that neighbours share rows of tables. Population 1 is the repeaters, if
    they have hosts of their own. `order` gives each burst's row among the run's, and `survey_of`
    and `telescope_of` its index in `run.surveys` and `surveys`.
    """

    def __init__(self, run: Run) -> None:
        run = replace(run, surveys=tuple(_with_flat_search(one, run) for one in run.surveys))
        self.catalogues = tuple(one if one.catalogue else _emptied(one) for one in run.images)
        """The sets of images that have a wide catalogue. `run` has the others."""
        run = replace(
            run, images=tuple(_emptied(one) if one.catalogue else one for one in run.images)
        )
        self.run, self.model, self.grids = run, run.model, grids_at(run.model.resolution)
        self.surveys = [survey for survey in run.surveys if survey.telescope]
        self.telescopes = [survey.require_telescope() for survey in self.surveys]
        repeaters = np.array([survey.fits_repeats(run.model) for survey in run.surveys])
        self.populations = 2 if repeaters.any() and run.model.separate_repeater_hosts else 1

        bursts = Bursts.joined([_within_beam(survey) for survey in run.surveys])
        survey_of = np.repeat(np.arange(len(run.surveys)), [len(s.bursts) for s in run.surveys])
        detects = np.array([survey.telescope is not None for survey in run.surveys])
        full = detects & [survey.likelihood == "full" for survey in run.surveys]
        population = ((bursts.repeats > 1) & repeaters[survey_of]) * (self.populations - 1)
        dm = bursts.dm - Foregrounds.of(bursts, run.model).fixed
        self.order = np.lexsort((dm, population, ~full[survey_of], ~detects[survey_of]))
        self.bursts, self.survey_of = bursts.take(self.order), survey_of[self.order]
        self.population = population[self.order]
        self.foregrounds = Foregrounds.of(self.bursts, run.model)
        self.in_full, self.detected = int(full[survey_of].sum()), int(detects[survey_of].sum())
        self.telescope_of = (np.cumsum(detects) - 1)[self.survey_of[: self.detected]]

        names = set(bursts.name.tolist()) if run.images else set()
        self.has_images = any(not names.isdisjoint(images.frb.tolist()) for images in run.images)
        self.has_catalogues = any(not names.isdisjoint(one.frb.tolist()) for one in self.catalogues)
        ruled = np.array([survey.rule is not None for survey in run.surveys])
        self.has_rules, self.under_rule = bool(ruled.any()), ruled[self.survey_of]
        """Whether any survey, and each burst's, reported only the bursts with a host."""
        candidates = sum(len(images.candidates) for images in run.images)
        self.size = (len(bursts) + candidates / 20) * run.model.resolution**2
        """The work of one point, in bursts without images."""
        self.threads = most_threads()
        self.slots = int(min(self.threads, max(_MOST_BYTES // (400 * self.size + 2e6), 1)))
        self.tables = 0
        """How many have been made. After a new one, no slot holds what it did."""
        self.slotted: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()
        """Their memory, by its id."""

    def singles(self, *shape: int) -> Singles:
        """A float32 table for each slot. Slots that are never used take no memory."""
        return self.zeros(*shape, dtype=np.float32)

    def zeros(self, *shape: int, dtype: DTypeLike = float) -> np.ndarray:
        """The same for any other type."""
        self.tables += 1
        table = on_cache_lines((self.slots, *shape), dtype)
        self.slotted[id(root_array(table))] = root_array(table)
        return table


def _emptied(images: Images) -> Images:
    """It keeps its place, by which tables know each set."""
    none: dict[str, Any] = {
        n: x[:0] for n, x in vars(images).items() if isinstance(x, np.ndarray) and x.ndim
    }
    listed = images.candidates.take(np.zeros(0, np.int64))
    return replace(
        images, localisations=(), candidates=listed, bands=None, clustering=False, **none
    )


def _with_flat_search(survey: Survey, run: Run) -> Survey:
    """A list without a telescope, of which a burst's MAX_DM cuts off most of p(D|z), gets one.

    p(D|z) / c(z) is then a ratio of far tails, which only the stages for telescopes resolve.
    """
    bursts = survey.bursts
    if survey.telescope or survey.fits_repeats(run.model) or np.isinf(bursts.max_dm).all():
        return survey
    cosmic = DEFAULT_COSMOLOGY.mean_dm(np.clip(bursts.z + 2 * bursts.z_error, Z_MIN, Z_MAX))
    if (cosmic < bursts.max_dm - bursts.dm_ism).all():
        return survey
    unknown = dict.fromkeys(("snr_ratio", "width", "beam", "tau"), np.full(len(bursts), np.nan))
    return replace(survey, telescope=FLAT_SEARCH, bursts=replace(bursts, **unknown))


def _within_beam(survey: Survey) -> Bursts:
    """Given the redshift, a B above all that R' counts would make the density unbounded."""
    if survey.telescope is None or survey.likelihood == "full":
        return survey.bursts
    beam = survey.telescope.beam
    best = beam.sensitivity[beam.weight > 0].max()
    return replace(survey.bursts, beam=np.minimum(survey.bursts.beam, best))


def on_cache_lines(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Zeros that start on a cache line, so that threads' rows share as few lines as they can."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return aligned_zeros(-(-size // 4)).view(np.uint8)[:size].view(dtype).reshape(shape)


def root_array(view: np.ndarray) -> np.ndarray:
    """The array whose memory this is."""
    return view.base if isinstance(view.base, np.ndarray) else view


def records(dtype: np.dtype[Any], count: int, /, **columns: ArrayLike) -> np.ndarray:
    """A structured array; fields that are not named are zero."""
    table = np.zeros(count, dtype)
    for name, column in columns.items():
        table[name] = column
    return table


def stacked(tables: Sequence[np.ndarray], spare: int = 0, axis: int = 0) -> np.ndarray:
    """Tables along a new first axis, with zeros after each along an axis of its own."""
    shape = list(tables[0].shape)
    shape[axis] = max(table.shape[axis] for table in tables) + spare
    stack = np.zeros((len(tables), *shape), tables[0].dtype)
    for padded, table in zip(stack, tables, strict=True):
        padded[tuple(map(slice, table.shape))] = table
    return stack


class Part:
    """Something that a run needs just one of. It is built from `Parts` alone."""

    @staticmethod
    def needed(parts: "Parts") -> bool:
        return True


Kind = TypeVar("Kind")


class Parts:
    """A run's stages and the tables that they share. `parts[Beams]` builds it when first asked."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._built: dict[type, Any] = {}
        self._reads: dict[type, set[type]] = {}
        self._building: list[type] = []
        self._terms, self._term_count = np.zeros((MOST_STAGES, layout.slots)), 0

    def __getitem__(self, kind: type[Kind]) -> Kind:
        if self._building:
            self._reads[self._building[-1]].add(kind)
        if kind not in self._built:
            self._reads[kind] = set()
            self._building.append(kind)
            self._built[kind] = cast(Any, kind)(self)
            self._building.pop()
        return cast(Kind, self._built[kind])

    def get(self, kind: type[Kind]) -> Kind | None:
        """None if the run does not need it."""
        return self[kind] if cast(Part, kind).needed(self) else None

    def with_upstream(self, kinds: Iterable[type]) -> set[type]:
        """These parts, and all that they asked for as they were built, at any remove."""
        found = list(kinds)
        for kind in found:
            found += self._reads.get(kind, set()).difference(found)
        return set(found)

    def new_term(self) -> Floats:
        """Room, by [slot], for a number that is added to ln L."""
        self._term_count += 1
        return np.asarray(self._terms[self._term_count - 1])

    def further_terms(self) -> Floats:
        """All of those, by [term, slot]."""
        return self._terms[: self._term_count]


class Stage(Part):
    """Sets up one kernel, whose arguments and results are in `work`.

    That is a NamedTuple of C-contiguous arrays, numbers, None and other such tuples.
    """

    kernels: ClassVar[tuple[Any, ...]]
    """Its kernel, and then the one that shares its items among threads, if it has one."""
    work: Any

    def __init__(self, own: Iterable[str], *upstream: "Stage | None") -> None:
        inherited = [name for stage in upstream if stage for name in stage.parameters]
        self.parameters: tuple[str, ...] = tuple(dict.fromkeys([*own, *inherited]))

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        """What Python does once for a whole batch. It may replace `work` and fill in `points`."""

    def run(self, points: np.ndarray, work: Any) -> None:
        """The kernel on other work than its own, at the first of these points and in slot 0."""
        entries.run(self.kernels[0], work, points)

    def cost(self) -> tuple[float, float]:
        """Roughly, one point's float32 operations (float64 count twice) and bytes."""
        return 0, 0


def names_of(parameters: Sequence[str | Parameter]) -> tuple[str, ...]:
    """Of a model's `parameters`, which lists built-in ones by name and its own as objects."""
    return tuple(p if isinstance(p, str) else p.name for p in parameters)


class ModelTables:
    """What a user's model gives at a batch's points. It is called only when its parameters move."""

    def __init__(
        self, model: Model, depends_on: Iterable[str],
        tabulate: Callable[[dict[str, float]], tuple[np.ndarray, ...]],
    ) -> None:  # fmt: skip
        self._names, self._tabulate = list(model.parameters), tabulate
        self._columns = [self._names.index(name) for name in depends_on]
        self._last: tuple[object, tuple[np.ndarray, ...]] = None, ()

    def __call__(self, values: Floats, rows: Floats) -> list[np.ndarray]:
        """A stack of each of the tables. `rows` is given each point's place in them."""
        found: list[tuple[np.ndarray, ...]] = []
        for k, key in enumerate(values[:, self._columns].tolist()):
            if key != self._last[0]:
                point = dict(zip(self._names, values[k].tolist(), strict=True))
                self._last = key, self._tabulate(point)
            if not found or found[-1] is not self._last[1]:
                found.append(self._last[1])
            rows[k] = len(found) - 1
        return [np.array(tables) for tables in zip(*found, strict=True)]
