"""Takes work that holds other NamedTuples into a prange, which Numba cannot do by value."""

from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic


@intrinsic
def _pointer_to(_: Any, work: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, context.get_value_as_data(builder, work, *values))

    return types.CPointer(work)(work), generate


# pointer_to(work)[0] is a copy of the work, until the calling function returns.
pointer_to: Callable[[Any], Any] = _pointer_to
