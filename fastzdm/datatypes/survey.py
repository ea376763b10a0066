"""A survey: a telescope and the bursts that it found."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.telescope import Telescope


@dataclass(frozen=True, eq=False)
class Bursts:
    """Columns of equal length. NaN marks an unknown width, B, redshift or position."""

    name: Names
    """Without a leading "FRB"."""
    row: Integers
    """Where each burst stands in its file, for messages."""
    dm: Floats
    dm_ism: Floats
    snr_ratio: Floats
    """s: S/N over its threshold, at least 1."""
    width: Floats
    beam: Floats
    z: Floats
    """A secure host's redshift. It is used only where the burst has no image."""
    z_error: Floats
    """Zero for a spectroscopic or unknown redshift."""
    repeats: Integers
    """N_rep: bursts seen from the source, at least 1."""
    ra: Floats
    dec: Floats

    def __len__(self) -> int:
        return len(self.name)

    def take(self, index: Integers | Flags) -> Self:
        """The bursts that `index` picks, in its order."""
        return type(self)(**{f.name: getattr(self, f.name)[index] for f in fields(self)})


@dataclass(frozen=True, eq=False)
class Survey:
    """Bursts after every cut, and what normalises them."""

    name: str
    source: str
    """The file, for messages."""
    telescope: Telescope
    bursts: Bursts
    default_dm_ism: float = 30.0
    """The sight line of a survey without bursts."""
    exposure: float | None = None
    """TOBS: days, or for a drift scan the solid angle in sr."""
    count: int | None = None
    """NORM_FRB: bursts (with repeaters, sources) found in that exposure."""
    use_count: bool = False
    """Whether the Poisson term for `count` enters the likelihood."""
    left_out: tuple[str, ...] = ()
    """Names of the file's bursts that a cut removed."""

    @property
    def typical_dm_ism(self) -> float:
        """The sight line along which the rate is taken."""
        return float(np.median(self.bursts.dm_ism)) if len(self.bursts) else self.default_dm_ism
