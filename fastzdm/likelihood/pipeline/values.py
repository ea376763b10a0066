"""A run's values: checking those that a caller gives, and the run that results from them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NoReturn, Self

from fastzdm.datatypes.priors import Uniform
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError
from fastzdm.parameters import find_parameter, refuse_ambiguous_alpha
from fastzdm.physics.derived import varying
from fastzdm.physics.radio.widths import WIDTH_PARAMETERS


class Values(dict[str, float]):
    """Every parameter's value. A change is checked at once, and `run` follows it."""

    def __init__(self, run: Run) -> None:
        super().__init__({name: float(value) for name, value in run.values.items()})
        self.run = run

    def checked(self, values: Mapping[str, float]) -> dict[str, float]:
        """Under their own names, zdm's being accepted too."""
        refuse_ambiguous_alpha(values)
        given: dict[str, float] = {}
        for name, value in values.items():
            parameter = find_parameter(str(name), self.run.model.parameters)
            if parameter.name in given:
                raise InputError("is given twice, under two names", field=parameter.name)
            given[parameter.name] = parameter.checked(value)
        return given

    def varied(self, values: Mapping[str, float]) -> dict[str, float]:
        """As `checked`. But whole sets, as a sample's truth is, vary only what they change."""
        given = self.checked(values)
        if len(given) < len(self):
            return given
        held = (name for name in WIDTH_PARAMETERS if given[name] == self[name])
        return {name: given[name] for name in given.keys() - held}

    def point(self, given: dict[str, float]) -> dict[str, float]:
        """With these checked values in place of its own."""
        point = self | given
        if self.run.ties:
            point = self.run.with_ties(point)
            for name, tie in self.run.ties.items():
                self.run.model.parameters[name].checked(point[name])
                if not math.isclose(given.get(name, point[name]), point[name], abs_tol=1e-12):
                    remedy = f"Set {tie.equals} instead."
                    raise InputError(f"follows {tie.equals}", field=name, remedy=remedy)
        return point

    def update(self, *values: Any, **named: float) -> None:
        given, run = self.checked(dict(*values, **named)), self.run
        changed = {name: value for name, value in given.items() if value != self[name]}
        super().update(self.point(changed))
        if stated := {name: value for name, value in changed.items() if name not in run.ties}:
            held = {name: value for name, value in stated.items() if name not in run.priors}
            settings = run.settings | {"parameters": run.settings.get("parameters", {}) | held}
            self.run = replace(run, fixed=run.fixed | stated, settings=settings)

    def __setitem__(self, name: str, value: float) -> None:
        self.update({name: value})

    def __ior__(self, values: Any) -> Self:  # type: ignore[override, misc]
        self.update(values)
        return self

    def setdefault(self, name: str, default: float = math.nan) -> float:
        return self[find_parameter(name, self.run.model.parameters).name]

    def _refuse_removal(self, *_: object) -> NoReturn:
        raise InputError("every parameter needs a value", remedy="Assign another one instead.")

    __delitem__ = pop = popitem = clear = _refuse_removal

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def width_setters(run: Run) -> frozenset[str]:
    """The parameters that, when a call varies them, need `with_widths_varied` in place of the run.

    P(w) of a measured width is left out of ln L for as long as it is a constant.
    """
    if not varying(run).isdisjoint(WIDTH_PARAMETERS):
        return frozenset()
    return frozenset(run.ties[n].equals if n in run.ties else n for n in WIDTH_PARAMETERS)


def with_widths_varied(run: Run, names: Collection[str] = ()) -> Run:
    """As if these parameters were free too. Widths that are given only by default then yield."""
    if names:
        limits = {name: Uniform(*run.model.parameters[name].limits) for name in names}
        run = replace(run, priors=limits | run.priors)
    yields = [survey.given_widths and survey.given_widths_by_default for survey in run.surveys]
    if not any(yields) or varying(run).isdisjoint(WIDTH_PARAMETERS):
        return run
    surveys = (
        replace(survey, given_widths=False) if drop else survey
        for survey, drop in zip(run.surveys, yields, strict=True)
    )
    return replace(run, surveys=tuple(surveys))
