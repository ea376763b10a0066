"""What each option costs, and each pair: CPU time for a point in a batch, on one thread.

    python -m bench.speed.options                         every option
    python -m bench.speed.options --pairs                 and every pair of them
    python -m bench.speed.options --pairs yt20 repeaters  these, and the pairs among them
    python -m bench.speed.options --against 464210c       the known cliffs, in turns with a commit
    python -m bench.speed.options --against 464210c list+z_error

option_runs.py has the runs. A pair is predicted to cost the sum of its parts, less what they share.
"""

import argparse
import itertools
import math
import os
import subprocess
import sys
from contextlib import contextmanager
from typing import Literal, get_args, get_origin

import numpy as np

from bench.speed import cases, release
from bench.speed.option_runs import COST_NOTHING, TODAY, VARIANTS, document, with_needs
from fastzdm.io.runs.choices import SECTIONS

# Each with the run that it is measured against.
CLIFFS = {
    "z_error": "redshifts",
    "list+p_wrong+z_error": "list",
    "list-telescope+p_wrong+z_error": "list-telescope",
    "own-sight-lines+yt20": "plain",
    "own-sight-lines+given_widths": "plain",
    "given_widths": "plain",
    "photometric": "z_outliers",
    "repeaters": "plain",
    "W1-evolving": "W1-batch",
    TODAY: "plain",
    f"{TODAY}+redshifts": "redshifts",
    f"{TODAY}+images": "images",
}
COSTLIEST = 25


def forgotten():
    """The declared keys, and their named choices, that no variant sets."""
    runs, missing = [document([name]) for name in VARIANTS], []
    for section, keys in SECTIONS.items():
        part = section.strip("[]")
        blocks = [block for run in runs for block in np.ravel(run[part])]
        for key, field in keys.model_fields.items():
            tried = [block[key] for block in blocks if key in block]
            if key in COST_NOTHING[part].split():
                continue
            if get_origin(field.annotation) is Literal:
                left = set(get_args(field.annotation)) - {field.default, *tried}
                missing += [f"{section} {key} = {value}" for value in left]
            elif not tried:
                missing.append(f"{section} {key}")
    return missing


@contextmanager
def timer(tree):
    """A function that times a case under this tree's package, in a process that stays warm."""
    command = [sys.executable, "-P", "-m", "bench.speed.option_runs"]
    variables = release.environment(tree, PYTHONPATH=f"{tree}{os.pathsep}{release.ROOT}")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=variables, **pipes) as process:

        def seconds(case):
            print(case, file=process.stdin, flush=True)
            figure, _, seconds.refusal = process.stdout.readline().strip().partition(" ")
            return float(figure)

        yield seconds


def against(commit, chosen, turns):
    """The last column is the commit's time over the tree's; NaN where it cannot load the run."""
    print(
        f"{'best turns':<32}{'commit, ms':>11}{'times':>7}{'tree, ms':>10}{'times':>7}{'gain':>7}"
    )
    with timer(release.unpacked(commit)) as old, timer(release.ROOT) as new:
        for case in chosen or CLIFFS:
            both = case, CLIFFS.get(case, "plain")
            times = [[[one(name) for name in both] for one in (old, new)] for _ in range(turns)]
            (was, was_base), (now, base) = 1e3 * np.min(times, axis=0)
            figures = (
                f"{was:11.3f}{was / was_base:7.2f}{now:10.3f}{now / base:7.2f}{was / now:7.2f}"
            )
            print(f"{case:<32}{figures}  times {both[1]}", flush=True)


def each_option(chosen, pairs, turns):
    with timer(release.ROOT) as seconds:
        known = {}

        def cost(names, turns=turns):
            """In plain runs, timed in turns with it since the processor's speed drifts."""
            if (whole := with_needs(names)) not in known:
                case, ratios = "+".join(sorted(whole)) or "plain", []
                while len(ratios) < turns and math.isfinite(own := seconds(case)):
                    ratios.append(own / seconds("plain"))
                known[whole] = np.median(ratios) if ratios else math.nan
            return known[whole]

        print(f"plain: {1e3 * min(seconds('plain') for _ in range(turns)):.3f} ms a point")
        print(f"{'':<36}{'times plain':>12}{'times what it needs':>21}")
        for case in chosen:
            names = case.split("+")
            own, refusal = cost(names), seconds.refusal
            needs = with_needs(names) - set(names)
            print(f"{case:<36}{own:12.2f}{own / cost(needs):21.2f} {refusal}", flush=True)

        rows = []
        for a, b in itertools.combinations(chosen if pairs else (), 2):
            first, second = with_needs(a.split("+")), with_needs(b.split("+"))
            if first - second and second - first and math.isfinite(both := cost(first | second, 1)):
                predicted = cost(first) + cost(second) - cost(first & second)
                if both > 1.5 * predicted:  # One turn may have been unlucky.
                    del known[first | second]
                    both = cost(first | second)
                rows.append((both / predicted, both, predicted, f"{a}+{b}"))
    for column, title in enumerate(("furthest above their parts", "costliest") if rows else ()):
        print(f"\n{f'of {len(rows)} pairs, {title}':<44}{'times plain':>12}{'predicted':>11}")
        for _, both, predicted, case in sorted(rows, key=lambda r: -r[column])[:COSTLIEST]:
            print(f"{case:<44}{both:12.2f}{predicted:11.2f}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"options: {' '.join(VARIANTS)}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("cases", nargs="*", metavar="OPTION", help="one, or several joined by +")
    parser.add_argument("--pairs", action="store_true")
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--turns", type=int, default=5)
    given = parser.parse_intermixed_args()
    named = {*cases.CASES, "plain"} if given.against else set()
    if unknown := {name for case in given.cases for name in case.split("+")} - {*VARIANTS, *named}:
        parser.error(f"unknown: {', '.join(unknown)}. Choose from {', '.join(VARIANTS)}")
    if missing := forgotten():
        sys.exit(f"option_runs.py needs a variant for {', '.join(missing)}")
    release.stay_on_one_core()
    if given.against:
        against(given.against, given.cases, given.turns)
    else:
        each_option(given.cases or list(VARIANTS), given.pairs, given.turns)


if __name__ == "__main__":
    main()
