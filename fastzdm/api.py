"""The one way in: from a run file to its likelihood, in three steps.

    read     the run's keys and tables, into a `Run`             io/runs/reader.py
    derive   what needs the model or the parameters              derive.py
    build    the tables that the kernels work on                 likelihood/joint.py

Everything else takes the `Run` or the `Likelihood` that comes out. What is slow to import is
imported where it is used, so that reading a run needs neither Numba nor emcee.
"""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastzdm.datatypes.run import Note, Run
from fastzdm.derive import derive
from fastzdm.display import Shown
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.runs.overrides import Overrides
from fastzdm.io.runs.reader import read_files
from fastzdm.io.runs.run_files import bundled_runs
from fastzdm.io.tables.findings import Finding, findings_in, recorded

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult
    from fastzdm.likelihood.joint import Likelihood

AnyPath = str | PathLike[str]
RunSource = AnyPath | Mapping[str, Any]
AnyRun = RunSource | Run


def load(run: AnyRun, *, overrides: Overrides = (), resume: AnyPath | None = None) -> "Likelihood":
    """The `Likelihood` of a run: its bursts, images, model and parameters.

        >>> like = fastzdm.load("craft", overrides={"hosts": "naive"})
        >>> like(H0=70.0)

    `run` is one of these:

    - a run file, or the folder that holds run.toml;
    - a bundled run's name, such as "craft" or "localised";
    - a dict laid out like a run file. It may hold astropy or pandas tables in place of file names,
      quantities in place of numbers, and your own models in place of models' names:
      `{"survey": [{"file": table, "telescope": "craco"}], "parameters": {"H0": "free"}}`;
    - a `Run` from `read_run`, or a `Sample` or `Likelihood`, which hold one.

    `overrides` replace a file's or dict's parameters and model keys, as `--set` does.
    `resume` names a fit's folder or a scan's table. If one is under way there, its overrides hold,
    and keys that the run file leaves out take the values that it began with, not today's defaults.

    Bad input raises `InputError`. `check` lists all that is wrong or doubtful instead.
    """
    from fastzdm.likelihood.joint import Likelihood

    ready = _resumed(run, Path(resume), overrides) if resume else None
    return Likelihood(ready or read_run(run, overrides=overrides))


def read_run(run: AnyRun, *, overrides: Overrides = ()) -> Run:
    """A run's data and settings, read and checked, without building its likelihood.

    `run` and `overrides` are as for `load`. Every function that takes a run takes the result, so
    its files need be read only once.
    """
    if not isinstance(run, Run):
        return derive(read_files(run, overrides))
    if overrides:
        remedy = "Give its run file or dict, or change a value with `like.values[name] = value`."
        raise InputError("cannot change a run that has been read", field="overrides", remedy=remedy)
    return run


def _resumed(run: AnyRun, out: Path, overrides: Overrides) -> Run | None:
    from fastzdm.inference.scans.scanning import stored_scan
    from fastzdm.inference.stored_runs import resumed_run
    from fastzdm.io.chains.fit_folder import read_folder
    from fastzdm.io.chains.scan_files import checkpoint_path

    if not isinstance(run, str | PathLike):
        return None  # `fit` and `scan` complete any other run themselves.
    if out.suffix.lower() == ".csv" and not out.is_dir():
        old = stored_scan(out)
        return resumed_run(run, old, checkpoint_path(out).parent, overrides) if old else None
    # The fit itself tells of any damaged checkpoint.
    with warnings.catch_warnings(action="ignore"):
        chain = read_folder(out)
    return resumed_run(run, chain.provenance, out, overrides) if chain else None


def run_for_fit(fit: "FitResult", run: AnyPath | None = None) -> Run:
    """The run under which to average over a fit's posterior, for `predict` and `burst_hosts`.

    `fit` is a `FitResult` or its folder. `run` is a run file or a bundled run's name; by default
    the fit's own is read again. It warns if the fit has not converged, or was made of another run.
    """
    from fastzdm.inference.mcmc.stored_fits import applied_run, changes_since, likelihood_of_fit

    if not fit.converged:
        warn(f"{fit.folder}: averaging over a fit that has not converged")
    if run is None:
        return likelihood_of_fit(fit).run
    read = applied_run(fit, run)
    found = changes_since(fit, read)
    if any(change.startswith("model.") for change in found):
        warn(f"{fit.folder} was fitted with another [model] than that of {run}")
    elif found:
        warn(f"{fit.folder} is not a fit of {run} as it stands: {some_of(found, 3)}")
    return read


@dataclass
class Checked(Shown):
    """What `check` found. It iterates over its findings, and prints as `fastzdm check` does."""

    findings: list[Finding] = field(default_factory=list)
    """Each has a `level`, a `cause`, and where known a `file`, `row`, `column` and `advice`."""
    run: Run | None = None
    """None if it was refused. Its `notes` say what was read, matched and left out."""
    ln_likelihood: float | None = None
    """At the fixed values and the defaults."""
    counts: list[dict[str, Any]] = field(default_factory=list)
    """Each full survey's `expected` and `observed` numbers of bursts, at those values."""
    description: str = ""
    error: InputError | None = None
    """What `load` would raise."""

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    def __len__(self) -> int:
        return len(self.findings)

    def __getitem__(self, index: int) -> Finding:
        return self.findings[index]

    def _gist(self) -> str:
        counts = Counter(finding.level for finding in self.findings)
        found = ", ".join(f"{n} {level}{'s' * (n > 1)}" for level, n in counts.items())
        return f"{self.run.name if self.run else 'run'}: {found or 'no findings'}"

    def __str__(self) -> str:
        lines = [f"{finding.level}: {finding}" for finding in self.findings]
        return "\n".join(filter(None, [*lines, self.description]))


def check(run: AnyRun, *, overrides: Overrides = ()) -> Checked:
    """Load a run, and give back whatever is wrong or doubtful in it, without raising or warning.

    `run` and `overrides` are as for `load`. Print the result to see all that was read, or loop over
    its findings. Each has a `cause`, and where known a `file`, `row`, `column` and `advice`. Its
    `level` is "error" or "mistake" where `load` refuses the run, and else "warning". Only an
    argument of the wrong type or unit still raises.
    """
    checked = Checked()
    with recorded() as warned:
        try:
            _examine(read_run(run, overrides=overrides), checked)
        except InputError as error:
            checked.error = error
            checked.findings += findings_in(error)
    checked.findings = list({str(one): one for one in (*warned, *checked.findings)}.values())
    return checked


def _examine(run: Run, checked: Checked) -> None:
    """Fills in `checked` as it goes, so that what is known by then outlasts a refusal."""
    from fastzdm.io.checks.public_records import cross_check
    from fastzdm.io.checks.suspects import findings_of
    from fastzdm.likelihood.joint import Likelihood
    from fastzdm.likelihood.outputs.dependence import warn_of_idle_parameters
    from fastzdm.report.terminal import run_description as described

    compared, disagreements = cross_check(run)
    found = findings_of(run, disagreements)
    if run.source in bundled_runs():  # Its files are not the user's to mend.
        known = (Note(str(finding), kind="known") for finding in found)
        run, found = replace(run, notes=tuple(dict.fromkeys([*run.notes, *known]))), []
    checked.run, checked.findings, checked.description = run, found, described.describe_run(run)
    if compared:
        checked.description += f"\n\nPublic records\n  {compared}"

    like = Likelihood(run)
    checked.ln_likelihood = like()
    warn_of_idle_parameters(like)
    checked.counts = described.survey_counts(like)
    doubts = described.count_doubts(like)
    checked.findings += [Finding("warning", doubt, check="likelihood") for doubt in doubts]
    checked.description += (
        f"\n{described.describe_counts(like)}\n\n"
        f"ln L = {checked.ln_likelihood:.4f} at the fixed values and the defaults"
    )
