"""Surveys that the chosen model cannot describe."""

from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError


def refuse_conflicts(run: Run, file: str) -> None:
    model = run.model
    if model.separate_repeater_hosts and not any(s.fits_repeats(model) for s in run.surveys):
        cause = "separate_repeater_hosts needs repeaters = true"
        raise InputError(cause, file=file, field="[model]")
    for survey in run.surveys:
        repeaters, telescope = survey.fits_repeats(model), survey.telescope
        if survey.given_widths and (model.widths_evolve or repeaters):
            rival = "widths_evolve" if model.widths_evolve else "repeaters"
            cause = f"given_widths of {survey.name} cannot go with {rival}"
            raise InputError(cause, file=file, remedy="Drop one of them.")
        if repeaters and telescope and not telescope.beam.drift_scan and survey.field_time is None:
            raise InputError(
                f"repeaters need each source's time on sky, and {survey.name} is not a drift scan",
                file=file,
                field="repeaters",
                remedy="In its [[survey]], give its field_time, or a beam of days per source with "
                "drift_scan = true, or repeaters = false.",
            )
