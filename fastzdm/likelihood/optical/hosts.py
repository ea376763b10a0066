"""The stages for P(m|z) and P(U|z)."""

from functools import lru_cache
from typing import Any, cast

import numpy as np

from fastzdm.datatypes.arrays import Floats, Singles
from fastzdm.errors import InputError
from fastzdm.kernels.optical import hosts as kernel
from fastzdm.kernels.optical.naive_hosts import NaiveHosts, tabulate_naive_hosts
from fastzdm.kernels.simd.lanes import LANES, aligned
from fastzdm.likelihood.numerics.grids import Grids, RedshiftPoints
from fastzdm.likelihood.numerics.stage import (
    ModelTables,
    Parts,
    Stage,
    names_of,
    records,
)
from fastzdm.likelihood.optical.regions import MissedHosts
from fastzdm.likelihood.radio.sources import Expansion
from fastzdm.parameters import REPEATER_HOST_PARAMETERS
from fastzdm.physics.cosmology import distance_modulus
from fastzdm.physics.optical.hosts import Naive


def _cells(grids: Grids) -> Floats:
    """At each z, the magnitudes over which a sharp edge has to be averaged."""
    return np.maximum(grids.magnitude.step, np.gradient(distance_modulus(grids.redshift.z, 1.0)))


def density_on_grid(model: Any, grids: Grids, arguments: dict[str, float]) -> Floats:
    """A host model's density by [m, z], not normalised."""
    m, z = grids.magnitude.mag[:, None], grids.redshift.z[None, :]
    if hasattr(model, "cell_density"):
        return np.broadcast_to(
            model.cell_density(m, z, _cells(grids), **arguments), (m.size, z.size)
        )
    return np.broadcast_to(model.density(m, z, **arguments), (m.size, z.size))


def _refuse_unless_finite(table: Floats, arguments: dict[str, float] | None = None) -> Floats:
    if not np.isfinite(table).all():
        raise InputError(f"the host model's density is not finite everywhere {arguments or ''}")
    return table


def _by_block(on_grid: Floats, arguments: dict[str, float] | None = None) -> tuple[Singles, Floats]:
    """Components by [k, m, z] as the kernel takes them, and ln of the peak at each z."""
    scale = np.maximum(_refuse_unless_finite(np.abs(on_grid).max(axis=(0, 1)), arguments), 1e-300)
    scaled = on_grid / scale
    scaled[np.abs(scaled) < kernel.SMALLEST_COMPONENT] = 0
    return aligned(scaled.reshape(*on_grid.shape[:2], -1, LANES).transpose(2, 1, 0, 3)), np.log(
        scale
    )


def _mixture(model: Any, grids: Grids) -> tuple[Singles, Floats]:
    m, z = grids.magnitude.mag[:, None], grids.redshift.z[None, :]
    return _by_block(np.asarray(model.components(m, z), float))


_built_in_mixture = lru_cache(4)(_mixture)


class Hosts(Stage):
    """P(m|z) per magnitude by [population, m, z], and P(U|z) by [population, kind of image, z]:

        P(m|z) ~ max(0, sum_k weight_k component_k(m, z)) exp(tilt m),
        P(U|z) = sum_m P(m|z) `missed`(m).

    P(m|z) is also found at `points`, the RedshiftPoints that are candidates'. A model whose
    class has `takes_arrays` gives its `weights` and `tilt` for a batch at once.
    """

    kernels = (kernel.mix_hosts,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.has_images or parts.layout.has_rules

    def __init__(self, parts: Parts) -> None:
        layout, model, points = parts.layout, parts.layout.model.hosts, parts[RedshiftPoints]
        if model is None:
            raise InputError(
                "images need a host model", remedy='Set hosts = "luminosity" in [model].'
            )
        missed = parts[MissedHosts]
        self._layout, self._model, grids = layout, cast(Any, model), layout.grids
        names = names_of(model.parameters)
        twins = [{}, REPEATER_HOST_PARAMETERS][: layout.populations]
        self._renamed = [{name: twin.get(name, name) for name in names} for twin in twins]
        own = [name for renamed in self._renamed for name in renamed.values()]
        super().__init__(own, missed)
        self.points = np.flatnonzero(~points.secure[points.owner])
        measured = points.owner[self.points]
        self.point_mag, self._z = points.mag[measured], points.z[self.points]
        self._own = ModelTables(layout.model, own, self._tabulate)
        self._columns = {name: k for k, name in enumerate(layout.model.parameters) if name in own}
        self._takes_arrays, self._rows = getattr(model, "takes_arrays", False), 0

        blocks, magnitudes, count = grids.redshift.blocks, grids.magnitude.count, len(self._z)
        tables = kernel.BY_SLOT if type(model) is Naive else kernel.BY_POINT
        components, ln_scale = (
            layout.singles(blocks, magnitudes, 1, LANES),
            layout.zeros(blocks * LANES),
        )
        at_points, spans = layout.zeros(count, 1), np.tile([0, magnitudes], (blocks, 1))
        if hasattr(model, "components") and hasattr(model, "weights"):
            tables, mixture = kernel.FIXED, _built_in_mixture if self._takes_arrays else _mixture
            tabulated, ln_peaks = mixture(self._model, grids)
            components, ln_scale = tabulated[None], ln_peaks[None]
            at_points = np.transpose(self._model.components(self.point_mag, self._z))[None]
            at_points = np.array(_refuse_unless_finite(at_points), float, order="C")
            used = components[0].any(axis=(2, 3))
            spans = (
                np.column_stack(
                    [used.argmax(1) // 2, (magnitudes + 1 - used[:, ::-1].argmax(1)) // 2]
                )
                * 2
            )
        kinds = missed.missed.shape[2]
        self.work = kernel.HostMixture(
            tables=tables,
            components=components,
            ln_scale=ln_scale,
            spans=spans,
            points=records(
                kernel.HOST_POINT, count, mag=self.point_mag,
                position=points.position[self.points],
                population=layout.population[points.burst[measured]],
            ),
            point_components=at_points,
            weights=np.tile(np.array([1.0, 0.0]), (1, layout.populations, 1)),
            magnitudes=aligned(np.array([grids.magnitude.mag, grids.magnitude.quadrature])),
            missed=missed.missed,
            scratch=layout.singles(2, max(magnitudes, blocks * LANES)),
            ln_norm=layout.zeros(blocks * LANES),
            density=layout.singles(layout.populations, magnitudes, blocks * LANES),
            unseen=layout.singles(layout.populations, kinds, blocks * LANES),
            at_points=layout.zeros(2, count),
            tilts=layout.zeros(LANES),
        )  # fmt: skip

    def _arguments(self, values: dict[str, Any]) -> list[dict[str, Any]]:
        """For each population."""
        return [{name: values[source] for name, source in each.items()} for each in self._renamed]

    def _room(self, count: int) -> Floats:
        """For this many points' weights."""
        return np.zeros((count, len(self._renamed), self.work.components.shape[3] + 1))

    def _weigh(self, values: dict[str, Any], weights: Floats) -> Floats:
        for population, own in enumerate(self._arguments(values)):
            weights[:, population, :-1] = np.transpose(self._model.weights(**own))
            if self._takes_arrays and hasattr(self._model, "tilt"):
                weights[:, population, -1] = self._model.tilt(**own)
        return weights

    def _tabulate(self, values: dict[str, float]) -> tuple[np.ndarray, ...]:
        if self.work.tables == kernel.FIXED:
            return (
                _refuse_unless_finite(
                    self._weigh(values, self._room(1))[0], self._arguments(values)[0]
                ),
            )
        tables = []
        for own in self._arguments(values):
            on_grid = density_on_grid(self._model, self._layout.grids, own)[None]
            at_points = np.zeros(len(self._z))
            if len(self.work.points):
                at_points[:] = _refuse_unless_finite(
                    self._model.density(self.point_mag, self._z, **own), own
                )
            tables.append((*_by_block(on_grid, own), at_points[:, None]))
        return tuple(map(np.array, zip(*tables, strict=True)))

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        if self.work.tables == kernel.BY_POINT:
            stacks = self._own(values, points["host_table"])
            components, ln_scale, at_points = (
                s.reshape(len(s) * s.shape[1], *s.shape[2:]) for s in stacks
            )
            weights = np.repeat(self.work.weights[:1], len(stacks[0]), axis=0)
            self.work = self.work._replace(
                components=components,
                ln_scale=ln_scale,
                point_components=at_points,
                weights=weights,
            )
        elif self.work.tables == kernel.FIXED and self._takes_arrays:
            points["host_table"] = np.arange(len(points))
            columns = {name: values[:, k] for name, k in self._columns.items()}
            # In place, since new work would have to be packed again for every call.
            if self._rows < len(points):
                self._rows = len(points)
                self.work = self.work._replace(weights=self._room(self._rows))
            self._weigh(columns, self.work.weights[: len(points)])
        elif self.work.tables == kernel.FIXED:
            self.work = self.work._replace(weights=self._own(values, points["host_table"])[0])

    def cost(self) -> tuple[float, float]:
        work = self.work
        cells, parts = (
            LANES * np.diff(work.spans).sum() * work.density.shape[1],
            work.components.shape[3],
        )
        return cells * (7 + 2 * parts + 2 * work.missed.shape[2]), 4 * cells * (parts + 1)


class NaiveComponent(Stage):
    """The one component of naive `Hosts`, by [m, z] and up to a factor: the heights naive_0 to
    naive_9, linear in M = m - distance modulus - 2.5 k_naive log10(1+z) from -25 to -15."""

    kernels = (tabulate_naive_hosts,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return Hosts.needed(parts) and parts[Hosts].work.tables == kernel.BY_SLOT

    def __init__(self, parts: Parts) -> None:
        layout, hosts, expansion = parts.layout, parts[Hosts], parts[Expansion]
        super().__init__(Naive.parameters)
        grids = layout.grids
        self.work = NaiveHosts(
            ln_stretch=np.log1p(grids.redshift.z),
            per_cell=aligned(1 / _cells(grids)),
            mag=grids.magnitude.mag,
            points=hosts.work.points,
            background=expansion.work.background,
            shifts=layout.zeros(grids.redshift.count),
            shift_singles=layout.singles(grids.redshift.count),
            components=hosts.work.components,
            point_components=hosts.work.point_components,
        )

    def cost(self) -> tuple[float, float]:
        return 8 * self.work.components[0].size, self.work.components[0].nbytes
