"""Short names for array types, and a user's numbers as an array."""

import numpy as np
from numpy.typing import NDArray

from fastzdm.errors import InputTypeError
from fastzdm.units import in_unit

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Names = NDArray[np.str_]


def as_numbers(values: object, name: str, unit: str = "") -> Floats:
    """A quantity is converted to the unit."""
    plain = in_unit(values, unit, name)
    try:
        return np.asarray(plain, float)
    except (TypeError, ValueError):
        raise InputTypeError(f"should be numbers, but is {values!r:.40}", field=name) from None
