"""`hosts RUN` with a row for each burst, beside its table of candidates: 400 bursts, in turns.

python -m bench.speed.host_tables
"""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import fastzdm
from bench.speed import release

TURNS = 3


def call_seconds(like, fit, per_burst):
    start = time.process_time()
    fastzdm.host_table(like, fit, per_burst=per_burst)
    return time.process_time() - start


def command_seconds(words, per_burst):
    return release.command_seconds(release.ROOT, *map(str, words), *["--per-burst"] * per_burst)


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    release.stay_on_one_core()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = fastzdm.simulate(bursts=400, error=2, redshifts="best", seed=1).write(folder / "run")
        like = fastzdm.load(run)
        fit = fastzdm.fit(like, folder / "fit", steps=30, seed=1)
        hosts = ["hosts", run, "--out", folder / "hosts.csv", "--force"]
        cases = {
            "the command": partial(command_seconds, hosts),
            "the command, --fit": partial(command_seconds, [*hosts, "--fit", folder / "fit"]),
            "host_table": partial(call_seconds, like, None),
            "host_table, with a fit": partial(call_seconds, like, fit),
        }
        print(f"{'CPU seconds':<24}{'candidates':>11}{'bursts':>9}{'ratio':>7}")
        for case, seconds in cases.items():
            each, one = np.median([[seconds(False), seconds(True)] for _ in range(TURNS)], axis=0)
            print(f"{case:<24}{each:11.3f}{one:9.3f}{one / each:7.2f}", flush=True)


if __name__ == "__main__":
    main()
