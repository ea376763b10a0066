"""The largest input that is accepted. Past a limit we refuse at once, before allocating."""

from dataclasses import dataclass
from os import PathLike

from fastzdm.errors import InputError


@dataclass(frozen=True)
class Limit:
    """The most of something that a run may have."""

    most: int
    what: str

    def check(
        self, count: float, *, file: str | PathLike[str] | None = None, field: str | None = None
    ) -> None:
        if count > self.most:
            asked = f"{count:,}" if isinstance(count, int) else f"{count:.3g}"
            raise InputError(
                f"{asked} {self.what} is past the limit",
                file=file,
                field=field,
                remedy=f"Use at most {self.most:,}.",
            )


TABLE_BYTES = Limit(2_000_000_000, "bytes in a table")
SETTINGS_BYTES = Limit(1_000_000, "bytes in a run file")
LATEX_BYTES = Limit(20_000_000, "bytes in a LaTeX file")
LINE_BYTES = Limit(1_000_000, "bytes in a line")
ROWS = Limit(20_000_000, "rows")
CATALOGUE_ROWS = Limit(100_000_000, "galaxies in a wide catalogue")
COLUMNS = Limit(2_000, "columns")
NAME_LENGTH = Limit(64, "characters in a name")
BURSTS = Limit(1_000_000, "bursts")
BLOCKS = Limit(1_000, "surveys or sets of images")
CURVE_POINTS = Limit(100_000, "points in a beam or DM curve")
REPEATS = Limit(100_000, "bursts from one source")
RESOLUTION = Limit(8, "times the default resolution")
WALKERS = Limit(10_000, "walkers")
STEPS = Limit(10_000_000, "steps")
ENSEMBLES = Limit(1_000, "ensembles")
CHAIN_VALUES = Limit(1_000_000_000, "values in a chain (steps x walkers x parameters)")
SCAN_POINTS = Limit(1_000_000, "scan points")
MAP_BYTES = Limit(2_000_000_000, "bytes in a sky map, uncompressed")
MAP_PIXELS = Limit(250_000_000, "pixels in a sky map")
MAP_FILLED_PIXELS = Limit(20_000_000, "pixels with probability in a sky map")
SIMULATED_TRIALS = Limit(1_000_000_000, "trial bursts in a simulation")
