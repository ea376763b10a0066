"""A run in words, for `fastzdm check`."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastzdm.datatypes.run import LogUniform, Normal, Prior, Run, SamplerSettings
from fastzdm.datatypes.survey import Survey, Telescope
from fastzdm.io.files.settings import as_toml
from fastzdm.io.runs.choices import choices
from fastzdm.io.runs.model_keys import read_model_settings
from fastzdm.io.runs.overrides import as_assignments
from fastzdm.io.runs.run_files import bundled_runs
from fastzdm.report.terminal.remedies import how_to_change

if TYPE_CHECKING:
    from fastzdm.likelihood.joint import Likelihood

# An exposure is doubted when the expected count is off by this factor, and not by chance.
_DOUBTFUL_FACTOR = 10


def describe_run(run: Run) -> str:
    """Its surveys, images, model, parameters and sampler, with the notes made in reading."""
    imaged = sum(map(len, run.images))
    total = sum(len(survey.bursts) for survey in run.surveys)
    names = {survey.name for survey in run.surveys}
    # A list of several telescopes is one table, and a survey for each.
    known = known_of(run)
    sections = {"Known of this bundled run": known and [*known, how_to_change(run.name)]}
    # A bundled run's columns are not the user's to mistake.
    hidden, said = ("known", "column") if run.source in bundled_runs() else (), set(known)
    run = replace(
        run, notes=tuple(n for n in run.notes if n.kind not in hidden and n.text not in said)
    )
    sections |= {
        f"List {s.block}": _notes(run, s.block) for s in run.surveys if s.block not in names
    }
    sections |= {f"Survey {s.name} ({s.source})": _survey(s, run) for s in run.surveys}
    sections["Images"] = _notes(run, "")
    changed, usual = map(_assignments, model_switches(run))
    sections["Model"] = [f"changed: {changed}"] * bool(changed) + [f"by default: {usual}"] * bool(
        usual
    )
    sections["Free parameters"] = [f"{n:<14}{_prior(p)}" for n, p in run.priors.items()] or ["none"]
    fixed = [f"{name}={value:g}" for name, value in run.fixed.items() if name not in run.priors]
    sections["Fixed; the rest keep their defaults"] = [", ".join(fixed)] if fixed else []
    sections["Tied"] = [f"{n} = {t.scale:g} {t.equals} + {t.offset:g}" for n, t in run.ties.items()]
    sections["Sampler"] = [_assignments(_sampler(run))] if run.priors else []
    lines = [f"Run {run.name}: {total:,} bursts, {imaged:,} images"]
    for title, entries in sections.items():
        lines += ["", title] if entries else []
        lines += [_wrapped(entry) for entry in entries]
    return "\n".join(lines)


def known_of(run: Run) -> list[str]:
    """What would be warnings, if the run's files were the user's own."""
    return [note.text for note in run.notes if note.kind == "known"]


def model_switches(run: Run) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of [model] that differ from the defaults, and the others that matter to this run.

    One matters if it has something to act on, and chooses which parameters there are.
    """
    stated, has_hosts = run.settings["model"], "hosts" in run.settings["model"]
    defaults = as_toml(read_model_settings({}, has_hosts, ""))
    changed = {key: value for key, value in stated.items() if value != defaults.get(key)}
    telling = {
        choice.key
        for choice in choices(run)
        if choice.section == "[model]" and any(c.parameters or c.fits for c in choice.cases)
    }
    return changed, {key: stated[key] for key in stated if key in telling - changed.keys()}


def _sampler(run: Run) -> dict[str, Any]:
    usual, keys = asdict(SamplerSettings()), run.settings["sampler"]
    return {k: v for k, v in keys.items() if k in ("walkers", "steps") or v != usual[k]}


def _assignments(keys: Mapping[str, Any]) -> str:
    return ", ".join(as_assignments({"": dict(keys)}))


def checked_json(checked: Any) -> dict[str, Any]:
    """Of what `fastzdm.check` gives. A run that could not be read has only its findings."""
    place = ("level", "file", "row", "column")
    findings = [{k: getattr(one, k) for k in place} | {"message": str(one)} for one in checked]
    result = {"findings": findings, "ln_likelihood": checked.ln_likelihood}
    if (run := checked.run) is None:
        return result
    counts = {count["survey"]: count for count in checked.counts}
    surveys = [
        {
            "survey": survey.name,
            "likelihood": survey.likelihood,
            "bursts": len(survey.bursts),
            "images": int(run.has_image(survey).sum()),
            "left_out": survey.left_out,
            **counts.get(survey.name, {}),
        }
        for survey in run.surveys
    ]
    return result | {
        "run": run.name,
        "known": known_of(run),
        "surveys": surveys,
        "free": list(run.priors),
        **{key: run.settings[key] for key in ("model", "parameters", "sampler")},
        "notes": [str(note).strip() for note in run.notes if note.kind != "known"],
    }


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text, 100, initial_indent="  ", subsequent_indent="      ", break_long_words=False,
        break_on_hyphens=False,
    )  # fmt: skip


def _notes(run: Run, survey: str) -> list[str]:
    return [note.text for note in run.notes if note.survey == survey]


def _survey(survey: Survey, run: Run) -> list[str]:
    bursts, has_image = survey.bursts, run.has_image(survey)
    counts = {
        "with an image": has_image,
        "with a secure host and no image": ~np.isnan(bursts.z) & ~has_image,
        "of unknown S/N": np.isnan(bursts.snr_ratio),
        "of unknown width": np.isnan(bursts.width),
        "of unknown B": np.isnan(bursts.beam),
        "repeating": bursts.repeats > 1,
    }
    if survey.likelihood == "conditional":
        counts = {"with a photometric redshift": bursts.z_error > 0}
    kinds = ", ".join(f"{which.sum():,} {kind}" for kind, which in counts.items() if which.any())
    lines = [f"{len(bursts):,} bursts{': ' if kinds else ''}{kinds}"]
    if len(bursts):
        span = f"{bursts.dm.min():g} to {bursts.dm.max():g}"
        lines.append(f"DM {span}, median DM_ISM {survey.typical_dm_ism:.4g}")
    notes = _notes(run, survey.name)
    if survey.likelihood == "conditional":
        lines.append("the likelihood is conditional on each redshift")
    if survey.given_widths:
        lines.append("the likelihood is conditional on each measured width")
    if survey.field_time:
        lines.append(f"each field is watched for {survey.field_time:g} days")
    return [*lines, *(_telescope(survey.telescope) if survey.telescope else []), *notes]


def _telescope(telescope: Telescope) -> list[str]:
    beam, curve = telescope.beam, telescope.acceptance
    size = beam.weight.sum() * (1 if beam.drift_scan else math.degrees(1) ** 2)
    search = [
        f"beam of {size:.3g} {'days per source' if beam.drift_scan else 'deg^2'} "
        f"down to B = {beam.sensitivity.min():.2g}",
        f"width bias {'from a table' if telescope.efficiency else telescope.width_bias}",
    ]
    if telescope.max_width:
        search.append(
            f"widths to {telescope.max_width:.3g} ms (method {telescope.max_width_method})"
        )
    if curve:
        search.append(f"DM to {curve.dm[0]:.0f}" if len(curve.dm) == 1 else "a DM mask")
    return [
        f"{telescope.frequency:.5g} MHz, {telescope.time_resolution:.4g} ms samples, "
        f"{telescope.channel_width:.4g} MHz channels, threshold {telescope.fluence_threshold:.4g} "
        f"Jy ms at S/N {telescope.snr_threshold:.3g}",
        ", ".join(search),
    ]


def _prior(prior: Prior) -> str:
    shape = "log-uniform" if isinstance(prior, LogUniform) else "uniform"
    shape = f"normal {prior.mean:g} +- {prior.sd:g}" if isinstance(prior, Normal) else shape
    return f"{shape} on {prior.low:g} to {prior.high:g}"


def survey_counts(like: "Likelihood") -> list[dict[str, Any]]:
    """Each full survey's numbers of bursts. None are expected without an exposure."""
    if all(survey.likelihood == "conditional" for survey in like.run.surveys):
        return []
    return [
        {
            "survey": survey.name,
            "exposure": survey.exposure,
            "expected": float(rate["expected"]) if survey.exposure else None,
            "observed": survey.count,
            "use_count": survey.use_count,
        }
        for survey, rate in zip(like.run.surveys, like.rates(), strict=True)
        if survey.likelihood == "full"
    ]


def describe_counts(like: "Likelihood") -> str:
    """Each full survey's expected and observed numbers of bursts."""
    if all(survey.likelihood == "conditional" for survey in like.run.surveys):
        return ""
    width = max(len("survey"), *(len(survey.name) for survey in like.run.surveys))
    rates = like.rates()
    basis = ", with the rate fitted to the counts"
    if not rates["rate_fitted"].any():
        basis = f"; the rate is not fitted: log_rate = {like.values['log_rate']:g}"
    lines = [
        f"\nNumber of bursts, at the fixed values and the defaults{basis}",
        f"  {'survey':<{width}}  {'exposure':>12}  {'expected':>9}  {'observed':>8}  in ln L",
    ]
    for survey, rate in zip(like.run.surveys, rates, strict=True):
        if survey.likelihood == "conditional":
            continue
        unit = "sr" if survey.require_telescope().beam.drift_scan else "d"
        exposure = f"{survey.exposure:.5g} {unit}" if survey.exposure else "not given"
        expected = f"{rate['expected']:.1f}" if survey.exposure else "-"
        lines.append(
            f"  {survey.name:<{width}}  {exposure:>12}  {expected:>9}  {survey.count!s:>8}  "
            + ("yes" if survey.use_count else "no")
        )
    return "\n".join(lines)


def count_doubts(like: "Likelihood") -> list[str]:
    """Counts that are far from those expected."""
    doubts: list[str] = []
    if not any(survey.use_count for survey in like.run.surveys):
        return doubts
    for survey, rate in zip(like.run.surveys, like.rates(), strict=True):
        expected, observed = rate["expected"] + 1, (survey.count or 0) + 1
        if survey.use_count and max(expected / observed, observed / expected) > _DOUBTFUL_FACTOR:
            doubts.append(
                f"{survey.name}: {rate['expected']:.3g} bursts are expected and {survey.count} "
                "observed, and the count is part of ln L. Check the exposure "
                f"({survey.exposure:g}), free log_rate, or set use_count = false"
            )
    return doubts
