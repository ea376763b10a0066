"""Which of a survey's simulated bursts are reported, and images that pass its rule."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from fastzdm.classic import best_posteriors
from fastzdm.datatypes.arrays import Flags, Integers, Names
from fastzdm.datatypes.images import Candidates, Images
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.reporting import ImageKind, Rule
from fastzdm.likelihood.numerics.grids import grids_at
from fastzdm.likelihood.optical.reporting import chances_reported
from fastzdm.physics.optical.reporting import shares_of
from fastzdm.simulation.draws import Columns, joined, take
from fastzdm.simulation.images.galaxies import Imaging
from fastzdm.simulation.images.hosts import draw_images

_IMAGES_AT_ONCE = 4000


class ImagesUnderRule:
    """Draws images, and applies a rule to them as observers would."""

    def __init__(
        self, rule: Rule, imaging: Imaging, model: Model, values: Mapping[str, float]
    ) -> None:
        self._rule, self._imaging, self._model, self._values = rule, imaging, model, values

    def __call__(self, rng: Generator, found: Columns) -> Columns:
        """`reported`, for each burst. Its image is not kept: `passing` draws another."""
        starts = range(0, len(found["z"]), _IMAGES_AT_ONCE)
        rows = np.arange(len(found["z"]))
        anywhere = found | dict.fromkeys(("ra", "dec"), np.full(len(rows), np.nan))
        tried = (self._tried(rng, anywhere, rows[k : k + _IMAGES_AT_ONCE])[2] for k in starts)
        return {"reported": np.concatenate([np.zeros(0, bool), *tried])}

    def _tried(
        self, rng: Generator, bursts: Columns, rows: Integers
    ) -> tuple[Images, Columns, Flags]:
        own = rng, rows.astype(str), take(bursts, rows)
        images, truth = draw_images(*own, self._imaging, self._model, self._values)
        if not self._rule.confident:
            return images, truth, truth["host_row"] >= 0
        best = best_posteriors(replace(images, region=self._imaging.region), self._rule)
        return images, truth, best > self._rule.confidence

    def passing(self, rng: Generator, names: Names, bursts: Columns) -> tuple[Images, Columns]:
        """As `draw_images`, of at least one burst, given that each was reported."""
        pending, tries, kept, truths, places = np.arange(len(names)), 1, [], [], []
        while len(pending):
            rows = np.repeat(pending, tries)
            images, truth, passed = self._tried(rng, bursts, rows)
            done, first = np.unique(rows[passed], return_index=True)
            chosen = np.flatnonzero(passed)[first]
            kept.append(images.take(chosen))
            truths.append(take(truth, chosen))
            places.append(done)
            pending = np.setdiff1d(pending, done, assume_unique=True)
            tries = max(1, min(2 * tries, _IMAGES_AT_ONCE // max(len(pending), 1)))
        order = np.argsort(np.concatenate(places))
        return _merged(kept, places, names), take(joined(truths), order)


def _merged(parts: list[Images], places: list[Integers], names: Names) -> Images:
    """Sets that differ only in their localisations and galaxies. `places` number their images."""
    galaxies = joined([
        {field.name: getattr(part.candidates, field.name) for field in fields(Candidates)}
        | {"image": own[part.candidates.image]}
        for part, own in zip(parts, places, strict=True)
    ])  # fmt: skip
    galaxies = take(galaxies, np.argsort(galaxies["image"], kind="stable"))
    galaxies["row"] = np.arange(len(galaxies["row"])) + 2
    errors = [place for part in parts for place in part.localisations]
    first = next(part for part in parts if len(part))
    alike: dict[str, Any] = {
        name: np.full(len(names), column[0])
        for name, column in vars(first).items()
        if isinstance(column, np.ndarray)
    }
    alike["frb"] = names
    return replace(
        first,
        localisations=tuple(errors[k] for k in np.argsort(np.concatenate(places))),
        candidates=Candidates(**galaxies),
        **alike,
    )


class ByChance:
    """Gives each burst a `kind` of image, and reports it with that kind's Q(z)."""

    def __init__(
        self, rule: Rule, kinds: Sequence[ImageKind], model: Model, values: Mapping[str, float]
    ) -> None:
        self._shares, self._grid = shares_of(tuple(kinds)), grids_at(model.resolution).redshift
        self._chances = chances_reported(kinds, rule, model, values)

    def __call__(self, rng: Generator, found: Columns) -> Columns:
        kind = rng.choice(len(self._shares), len(found["z"]), p=self._shares)
        position = np.clip(self._grid.position(found["z"]), 1, self._grid.count - 2)
        node, population = position.astype(np.int64), found["repeater_host"].astype(np.int64)
        below, above = (self._chances[population, kind, node + k] for k in (0, 1))
        chance = below + (position - node) * (above - below)
        return {"kind": kind, "reported": rng.random(len(kind)) < chance}


def kind_of(imaging: Imaging, model: Model, images: int = 1) -> ImageKind:
    """What the likelihood knows of such images."""
    depth, ends = imaging.depth, imaging.magnitudes[[0, -1]].tolist()
    share = depth.share * (1 - imaging.observing.masked)
    return ImageKind(
        float(imaging.major), float(imaging.minor), depth.m50, depth.width, share, ends[0], ends[1],
        imaging.region, model.galaxy_counts, images=images,
    )  # fmt: skip
