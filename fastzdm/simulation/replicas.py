"""Simulated samples like a run's own: its surveys, numbers of bursts, redshifts and images.

Each simulated burst is paired with the real one of the same rank in DM, and is observed as that one
was. A rule such as "redshifts only below this DM" is thus kept without being known.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import astuple, replace

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.images import Box, Circle, Images
from fastzdm.datatypes.reporting import ImageKind
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.likelihood.outputs.counted_rate import counted_log_rate
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN
from fastzdm.physics.optical.sky import spread_of
from fastzdm.simulation.draws import Columns, joined, take
from fastzdm.simulation.images.galaxies import Imaging, Observing
from fastzdm.simulation.images.hosts import draw_images
from fastzdm.simulation.reporting import ByChance, ImagesUnderRule, kind_of
from fastzdm.simulation.surveys import SimulatedSurvey, shared_detections

# What the images need to know of a burst.
_OF_HOSTS = ("z", "ra", "dec", "repeater_host")


class Replicas:
    """Draws runs that differ from `run` only in their bursts and images. `values` is the truth."""

    def __init__(self, run: Run, values: Mapping[str, float]) -> None:
        self._run = run
        self._values = run.with_ties({**values, **counted_log_rate(run, values)})
        self._kinds = [
            kind for one in run.images if not one.catalogue for kind in _kinds_of_image(one)
        ]
        self._skies = [self._sky(one) for one in run.images if one.catalogue and len(one)]
        for _, imaging in self._kinds:
            imaging.tables = self._kinds[0][1].tables
        self._by_dm = [np.argsort(survey.bursts.dm, kind="stable") for survey in run.surveys]
        self._imaged = [run.has_image(survey) for survey in run.surveys]
        self._under_rule = [self._kinds_under_rule(survey) for survey in run.surveys]
        self._detections = []
        for survey, (_, kinds) in zip(run.surveys, self._under_rule, strict=True):
            chance = ByChance(survey.rule, kinds, run.model, self._values) if survey.rule else None
            self._detections.append(shared_detections(survey, run.model, self._values, chance))

    def _kinds_under_rule(self, survey: Survey) -> tuple[list[Imaging], tuple[ImageKind, ...]]:
        """How a survey that has a rule is imaged, for the simulator and for the likelihood."""
        counts = [int(np.isin(names, survey.bursts.name).sum()) for names, _ in self._kinds]
        own = [
            (one, n) for (_, one), n in zip(self._kinds, counts, strict=True) if n and survey.rule
        ]
        kinds = tuple(kind_of(imaging, self._run.model, count) for imaging, count in own)
        return [imaging for imaging, _ in own], kinds or survey.imaging

    def draw(self, rng: Generator) -> Run:
        """Its bursts have the names of the real ones that they are paired with."""
        surveys, hosts, images = [], [], list[Images]()
        for index, real in enumerate(self._run.surveys):
            survey, found = self._survey(rng, index) if len(real.bursts) else (real, None)
            if real.use_count and real.count and real.count != len(real.bursts):
                exposure = self._simulated(rng, index, real.count).exposure
                survey = replace(survey, count=real.count, exposure=exposure)
            surveys.append(survey)
            if found and real.rule:
                images += self._reported_images(rng, index, found)
            elif found:
                hosts.append(found)
        if hosts:
            every = joined(hosts)
            kinds = (kind for kind in self._kinds if np.isin(kind[0], every["frb"]).any())
            images += [self._images(rng, every, *kind) for kind in kinds]
            images += [draw(rng, every) for draw in self._skies]
        return replace(self._run, surveys=tuple(surveys), images=tuple(images))

    def _reported_images(self, rng: Generator, index: int, hosts: Columns) -> Iterator[Images]:
        """Each is of the kind on which its burst was reported, and passes the rule."""
        rule = self._run.surveys[index].rule
        for kind, imaging in enumerate(self._under_rule[index][0]):
            if rule and len((own := take(hosts, hosts["kind"] == kind))["z"]):
                passing = ImagesUnderRule(rule, imaging, self._run.model, self._values).passing
                yield passing(rng, own["frb"], own)[0]

    def _sky(self, images: Images) -> Callable[[Generator, Columns], Images]:
        """Draws hosts from a wide catalogue. Each burst has the error of its real one."""
        from fastzdm.simulation.images.catalogue_hosts import CatalogueSky, errors_of

        sky, order = CatalogueSky(images, self._run.model, self._values), np.argsort(images.frb)
        errors = errors_of(images)

        def draw(rng: Generator, hosts: Columns) -> Images:
            hosts = take(hosts, np.isin(hosts["frb"], images.frb))
            own = order[images.frb.searchsorted(hosts["frb"], sorter=order)]
            return sky.draw(rng, hosts["frb"], hosts, errors[own])[0]

        return draw

    def _simulated(self, rng: Generator, index: int, count: int) -> SimulatedSurvey:
        real, shared = self._run.surveys[index], self._detections[index]
        return SimulatedSurvey(rng, real, self._run.model, self._values, count, None, shared)

    def _survey(self, rng: Generator, index: int) -> tuple[Survey, Columns]:
        real = self._run.surveys[index].bursts
        drawn = self._simulated(rng, index, len(real))
        found, twin = drawn.found, np.empty(len(real), np.int64)
        twin[np.argsort(found["dm"], kind="stable")] = self._by_dm[index]
        # A survey that keeps its widths or redshifts has its own pairs for those.
        same = found["line"] if (found["line"] == np.arange(len(real))).all() else twin
        if self._run.surveys[index].telescope is None:
            twin = same
        listed = np.isfinite(real.z) & ~self._imaged[index]
        followed = self._followed_like(index, found["dm"], twin)
        if listed.any():
            drawn.list_hosts(rng, real.z_error[followed])
        survey = drawn.survey(real.name[twin], found["ra"], found["dec"])

        def known(name: str, where: Flags, otherwise: float = np.nan) -> dict[str, Floats]:
            return {name: np.where(where, getattr(survey.bursts, name), otherwise)}

        columns: Columns = known("z", listed[followed]) | known("z_error", listed[followed], 0.0)
        for name, pair in {"snr_ratio": twin, "beam": twin, "width": same, "tau": same}.items():
            columns |= known(name, np.isfinite(getattr(real, name))[pair])
        columns["tau_is_limit"] = survey.bursts.tau_is_limit & np.isfinite(columns["tau"])
        hosts = {name: found[name] for name in _OF_HOSTS} | {"frb": survey.bursts.name}
        if survey.rule:
            imaged = self._imaged[index][followed] & found["reported"]
            hosts["kind"] = np.where(imaged, found["kind"], -1)
            unused = np.isin(survey.bursts.name, self._run.surveys[index].not_followed)
            hosts["kind"][unused], columns["z"][unused] = -1, np.nan
            names = tuple(survey.bursts.name[unused].tolist())
            survey = replace(survey, imaging=self._under_rule[index][1], not_followed=names)
        return replace(survey, bursts=replace(survey.bursts, **columns)), hosts

    def _followed_like(self, index: int, dm: Floats, twin: Integers) -> Integers:
        """The real burst whose image or redshift each takes: one that was reported, if it is."""
        survey, by_dm = self._run.surveys[index], self._by_dm[index]
        reported = by_dm[(np.isfinite(survey.bursts.z) | self._imaged[index])[by_dm]]
        if survey.rule is None or survey.is_thinned or not len(reported):
            return twin
        return reported[np.minimum(survey.bursts.dm[reported].searchsorted(dm), len(reported) - 1)]

    def _images(self, rng: Generator, hosts: Columns, names: Names, imaging: Imaging) -> Images:
        hosts = take(hosts, np.isin(hosts["frb"], names))
        return draw_images(rng, hosts["frb"], hosts, imaging, self._run.model, self._values)[0]


def _kinds_of_image(images: Images) -> Iterator[tuple[Names, Imaging]]:
    """Images with errors within a factor of two, and like depths, are drawn as their median is."""
    listed, errors = images.candidates, np.array([spread_of(p) for p in images.localisations])
    measured, photometric = (
        np.bincount(listed.image[rows], minlength=len(images))
        for rows in (np.isfinite(listed.z), listed.z_error > 0)
    )
    # That an image has no galaxy to follow up says nothing of the rule, so it takes the commonest.
    counts = np.bincount(listed.image, minlength=len(images))
    rule = np.where(2 * measured > counts + 1, 2, np.minimum(measured, 1))
    rule[counts == 0] = np.bincount(rule[counts > 0], minlength=1).argmax()
    if not ((rule == 1) & (counts > 1)).any():
        rule[rule == 1] = rule.max(initial=0)
    photometric = np.where(counts > 0, 2 * photometric > measured, photometric.any())
    kinds, regions = defaultdict[object, list[int]](list), images.regions
    for k, sizes in enumerate(np.floor(np.log2(errors)).tolist()):
        kinds[(*sizes, round(images.m50[k]), rule[k], photometric[k])].append(k)

    for members in kinds.values():
        k = sorted(members, key=lambda k: errors[k].prod())[len(members) // 2]
        blurred = bool(rule[k] and photometric[k])
        z_error = float(np.median(listed.z_error[listed.z_error > 0])) if blurred else 0.0
        # Not checked again: these have been read, and need not lie within what a user may type.
        observing = Observing.model_construct(
            error=tuple(errors[k]),
            redshifts=("none", "best", "all")[rule[k]],
            z_error=(z_error, z_error),
            z_outliers=images.z_outliers * blurred,
            z_phot="posterior" if images.z_phot_is_posterior and blurred else "likelihood",
            shapes=bool((listed.axis_ratio < 1).any()),
            masked=float(images.masked[k]),
            correction=True,
            catalogue=None,
            clustered=images.clustering,
        )
        depth = images.m50[k], images.completeness_width[k], images.share[k]
        ends = np.clip([images.bright_limit[k], images.faint_limit[k]], MAG_MIN, MAG_MAX)
        region = regions[k]
        keys = {"localisations": "-", "candidates": "-", "magnitudes": ends.tolist()}
        keys |= {"depth": dict(zip(("m50", "width", "share"), map(float, depth), strict=True))}
        keys |= {"radius": region.radius} if isinstance(region, Circle) else {}
        keys |= {"box": astuple(region)} if isinstance(region, Box) else {}
        yield images.frb[members], Imaging(observing, ImagesSpec.model_validate(keys))
