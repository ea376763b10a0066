"""Where on the sky a burst came from. Positions are ICRS degrees, and angles arcsec."""

from dataclasses import dataclass
from typing import Protocol

from fastzdm.datatypes.arrays import Floats


@dataclass(frozen=True, slots=True)
class Ellipse:
    """A Gaussian: one-sigma widths a >= b, with a along `theta` degrees east of north."""

    ra: float
    dec: float
    a: float
    b: float
    theta: float = 0.0


class SkyMap(Protocol):
    """A tabulated probability density."""

    @property
    def ra(self) -> float:
        """The centre, from which separations and the searched region are measured."""

    @property
    def dec(self) -> float: ...

    @property
    def resolution(self) -> float:
        """The side of the smallest pixel that holds probability."""

    def density(self, ra: Floats, dec: Floats) -> Floats:
        """Probability per arcsec^2, for arrays of any one shape."""

    def pixels(self) -> tuple[Floats, Floats, Floats]:
        """RA, Dec and probability of the pixels that hold any; the probabilities sum to one."""


Localisation = Ellipse | SkyMap
