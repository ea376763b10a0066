"""A simulated sample."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import tomli_w
from astropy.table import Table

from fastzdm.datatypes.run import Run
from fastzdm.io.runs.writer import write_run_files
from fastzdm.io.tables.writer import write_csv
from fastzdm.version import made
from fastzdm.writing import Output

TRUTH_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Sample:
    """What an observer would have, and the truth behind it."""

    run: Run
    """Ready for a likelihood. It does not know the true values of its free parameters."""
    truth: Table
    """A row a burst. `host_row` is the host's place among that burst's candidates, or -1."""
    values: dict[str, float]
    """Every parameter, as simulated."""
    seed: int
    inputs: frozenset[Path] = frozenset()
    """The files that it was drawn from, which `write` never replaces."""

    def write(
        self, folder: str | PathLike[str], *, zdm_layout: bool = False, force: bool = False
    ) -> Path:
        """Write the data, run.toml, truth.csv and truth.toml, and give the run file's path."""
        truth = {"format": TRUTH_FORMAT, "seed": self.seed, "parameters": self.values}
        truth |= {"made": made()}
        with Output(Path(folder), force, "run", inputs=self.inputs).writing() as stage:
            write_run_files(self.run, stage, zdm_layout)
            write_csv(stage / "truth.csv", dict(self.truth.columns))
            (stage / "truth.toml").write_text(tomli_w.dumps(truth), encoding="utf-8")
        return Path(folder, "run.toml")
