"""`fastzdm loglike`."""

import math
from typing import Annotated

from cyclopts import Parameter

from fastzdm.cli.options import RunArgument, SetOption, parse_values
from fastzdm.errors import warn
from fastzdm.parameters import find_parameter
from fastzdm.privacy import result_json

_JSON_COLUMNS = (
    "survey", "frb", "ln_radio", "ln_optical", "z_mean", "z_sd", "p_unseen_prior", "p_unseen",
)  # fmt: skip


def _for_json(value: object) -> object:
    """JSON has no NaN or infinity: NaN becomes null, and -inf text that `float` reads."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "-Infinity"
    return value


def loglike(
    run: RunArgument,
    /,
    *,
    assignments: SetOption = None,
    as_json: Annotated[
        bool, Parameter(name="--json", help="Print each burst's terms too.")
    ] = False,
) -> None:
    """Print ln L at the run's fixed values and the defaults."""
    from fastzdm.io.runs.reader import read_run
    from fastzdm.likelihood.joint import Likelihood

    values = parse_values(assignments)
    like = Likelihood(read_run(run))
    result = like(**values)
    for name in values:
        if find_parameter(name).name not in like.used:
            warn(f"this run's ln L does not depend on {name}")
    if not as_json:
        print(f"{result:.4f}")
        return
    terms = like.terms(**values)
    rows = zip(*(terms[name].tolist() for name in _JSON_COLUMNS), strict=True)
    bursts = [dict(zip(_JSON_COLUMNS, map(_for_json, row), strict=True)) for row in rows]
    print(result_json({"ln_likelihood": _for_json(result), "bursts": bursts}, allow_nan=False))
