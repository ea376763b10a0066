"""Whether a sample looks as if only its bursts with a host were reported: a step of `derive`."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Floats, Names
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.reporting import Rule
from fastzdm.datatypes.run import Note, Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import FastzdmWarning, InputError, some_of, warn
from fastzdm.io.surveys.defaults import question_text
from fastzdm.physics.optical.reporting import IMAGING, kinds_of, typical_kinds, usual_region
from fastzdm.physics.optical.sky import spread_of

_ALL_HOSTED = 20
# A sample has far fewer empty or doubtful fields than expected if it has under this share of them,
# which chance would bring about less often than this.
_FAR_FEWER, _BY_CHANCE = 0.5, 0.002
_FEWEST_IMAGES, _MOST_IMAGES = 8, 200
# Brighter hosts than real samples have, lest a complete one be asked for its hosts' sake.
_BRIGHT_HOSTS = {"host_slope": 1.0}
# Beyond this share of doubtful fields, no rule of confidence was applied.
_MOST_DOUBTFUL = 0.25

PlainRun = Callable[[Run, Images], Run]


def with_reporting_settled(run: Run, plain_run: PlainRun) -> Run:
    """Ask where a survey is silent and looks selected, and check the rules that are stated.

    `plain_run` gives a set's bursts under the default model.
    """
    silent = {keys["name"] for keys in run.settings["survey"] if "reported" not in keys}
    notes: list[Note] = []
    for survey in run.surveys:
        if survey.rule:
            notes += _described(run, survey)
        elif survey.block in silent and survey.likelihood == "full":
            _ask_if_selected(run, survey, plain_run)
    blocks = [{**keys, "reported": keys.get("reported", "all")} for keys in run.settings["survey"]]
    return replace(run, settings=run.settings | {"survey": blocks}, notes=(*run.notes, *notes))


def _ask_if_selected(run: Run, survey: Survey, plain_run: PlainRun) -> None:
    imaged, count = run.has_image(survey), len(survey.bursts)
    if imaged.any():
        sign = too_few_failures(run, survey, plain_run)
    else:
        hosted = count >= _ALL_HOSTED and np.isfinite(survey.bursts.z).all()
        sign = f"all {count:,} of its bursts have a redshift" * bool(hosted)
    if not sign:
        return
    answers = [
        ("none was left out for want of a host", 'reported = "all"'),
        ("those whose host was bright enough to be seen", 'reported = "seen"'),
        ("those with a host above 0.9 by classic PATH", 'reported = "confident"'),
    ]
    question = (
        f"which bursts of {survey.name} were reported? {sign[0].upper()}{sign[1:]}, and leaving "
        "out those without a host biases H0 and n_sfr."
    )
    if imaged.all():
        more = ""
    elif imaged.any():
        more = 'If its bursts without an image are the rest, also add unreported = "listed".'
    else:
        answers.append(("a list: fit DM given each redshift", 'likelihood = "conditional"'))
        more = f'"seen" and "confident" also need a typical image, as in {IMAGING}'
    raise InputError(f"{question_text(question, answers)}\n{more}".strip(), file=survey.source)


def too_few_failures(run: Run, survey: Survey, plain_run: PlainRun) -> str:
    """In words, how far the survey's empty or doubtful fields fall short. Empty if they do not."""
    sets = list(_some_images(run, survey.bursts.name))
    if (count := sum(map(len, sets))) < _FEWEST_IMAGES:
        return ""
    from fastzdm.likelihood.joint import Likelihood
    from fastzdm.likelihood.optical.reporting import chances_reported

    rule, alone, (empty, doubtful) = (
        Rule(confident=True),
        replace(run, surveys=(survey,)),
        np.zeros((2, 2)),
    )
    with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
        doubtful[0] = sum(np.sum(_best_classic(images, rule) <= rule.confidence) for images in sets)
        for images in sets:
            plain = replace(plain_run(alone, images), images=(images,), fixed=_BRIGHT_HOSTS)
            like = Likelihood(plain)
            terms = like.terms()
            empty += np.nansum(terms["p_unseen"]), np.nansum(terms["p_unseen_prior"])
            if doubtful[0] <= _MOST_DOUBTFUL * count:
                rows = np.argsort(images.frb)[np.sort(images.frb).searchsorted(terms["frb"])]
                kinds, which = kinds_of(images, rows, stated_regions=True, coarseness=3)
                chances = chances_reported(kinds, rule, plain.model, plain.values)[0, which, 1:-1]
                found = like.redshifts()
                doubtful[1] += np.nansum(found.radio * found.dz * (1 - chances))
    for what, (found, expected) in ("doubtful", doubtful), ("without a host", empty):
        if _is_far_fewer(found, expected, count):
            return (
                f"of {count} images, {found:.0f} are {what} where at least {expected:.0f} would be "
                "at their depth"
            )
    return ""


def _is_far_fewer(found: float, expected: float, count: int) -> bool:
    """Equal chances, and whole counts, scatter more than the real ones: this errs toward no."""
    from scipy.special import betainc

    if found >= _FAR_FEWER * expected:
        return False
    return bool(betainc(count - found, found + 1, max(1 - expected / count, 0)) < _BY_CHANCE)


def _some_images(run: Run, names: Names) -> Iterator[Images]:
    """Those of these bursts, thinned evenly to as many as it takes to tell."""
    sets = [images for images in run.images if not images.catalogue]
    chosen = [np.flatnonzero(np.isin(images.frb, names)) for images in sets]
    step = max(-(-sum(map(len, chosen)) // _MOST_IMAGES), 1)
    return (images.take(own[::step]) for images, own in zip(sets, chosen, strict=True) if len(own))


def _best_classic(images: Images, rule: Rule) -> Floats:
    from fastzdm.classic import best_posteriors

    typical = float(np.median([spread_of(place)[0] for place in images.localisations]))
    return best_posteriors(replace(images, region=images.region or usual_region(typical)), rule)


def _described(run: Run, survey: Survey) -> Iterator[Note]:
    """What a stated rule means. It warns if the images could not have passed it."""
    rule, kinds = survey.rule, typical_kinds(run, survey)
    assert rule is not None
    text = "reported only if the host was seen"
    if rule.confident:
        text = f"reported only with a host above {rule.confidence:g} by classic PATH, with P(U) = "
        text += f"{rule.unseen:g}"
        if any(kind.region is None for kind in kinds):
            text += " over 10 arcsec or four sigma, since no radius is stated"
        _warn_of_doubtful_images(run, survey, rule)
    bare = np.isnan(survey.bursts.z) & ~run.has_image(survey)
    if survey.unreported == "listed":
        count = np.sum(bare & ~np.isin(survey.bursts.name, survey.not_followed))
        yield Note(f"{text}; {count:,} listed bursts were not", survey.name)
    else:
        yield Note(f"{text}; the others are absent", survey.name)
        if bare.any():
            warn(
                f"{survey.name}: {some_of(survey.bursts.name[bare], 4)} have neither image nor "
                'redshift, yet are taken to have a host. If not, add unreported = "listed"'
            )


def _warn_of_doubtful_images(run: Run, survey: Survey, rule: Rule) -> None:
    """The observers' PATH differs from ours in detail, so a few may fall short."""
    sets = list(_some_images(run, survey.bursts.name))
    failing = [n for one in sets for n in one.frb[_best_classic(one, rule) <= rule.confidence]]
    if len(failing) > 1 + _MOST_DOUBTFUL * sum(map(len, sets)):
        warn(
            f"{survey.name}: classic PATH finds no host above {rule.confidence:g} for "
            f"{some_of(failing, 4)}, so the stated rule is not the one by which they were reported"
        )
