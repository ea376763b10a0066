"""`fastzdm maximise`."""

from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

from fastzdm.cli.options import RunArgument, SetOption, parse_values
from fastzdm.privacy import result_json


def maximise(
    run: RunArgument,
    /,
    *,
    assignments: SetOption = None,
    as_json: Annotated[bool, Parameter(name="--json", help="Print the result as JSON.")] = False,
) -> None:
    """Find the free parameters' maximum-likelihood values."""
    from fastzdm.inference.scans import maximise as inference
    from fastzdm.io.runs.reader import read_run
    from fastzdm.likelihood.joint import Likelihood

    fixed = parse_values(assignments)
    peak = inference.maximise(Likelihood(read_run(run)), fixed)
    if as_json:
        print(result_json(asdict(peak), indent=1))
        return
    width = max(map(len, ("ln L", *peak.values)))
    for name, value in peak.values.items():
        remark = "  at the edge of its range" if name in peak.at_edge else ""
        print(f"{name:<{width}} {value:10.4f}{remark}")
    print(f"{'ln L':<{width}} {peak.ln_likelihood:10.3f}")
