"""Astropy's quantities as plain numbers, in the units that the rest of the package works in.

Whatever has no unit declared takes plain numbers only, so a unit is converted or refused, and
never dropped. Astropy is imported only once a quantity is met.
"""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

from fastzdm.errors import InputError

DM = "pc cm^-3"

# Of the functions' arguments and the run file's keys, wherever the name stands. A key that holds
# other keys gives them its unit, unless they have their own.
UNITS = {
    name: unit
    for unit, names in {
        DM: "dm_ism max_dm max_dm_ism",
        "MHz": "frequency bandwidth channel_width",
        "ms": "time_resolution",
        "s": "max_time checkpoint_every",
        "d": "field_time exposure",
        "Jy ms": "fluence_threshold",
        "m": "diameter",
        "Mpc": "correlation_length",
        "km/s": "peculiar_velocity",
        "deg": "min_latitude declinations",
        "arcsec": "radius box error neighbour_radius",
        "mag": "depth measured_depth magnitudes band_offsets ebv mag",
        "log10 arcsec": "log_size",
        "dex": "scatter",
        "": "share",
    }.items()
    for name in names.split()
}


class Exposure(float):
    """One that came with a unit. Only the telescope, once it is read, can say if that was right."""

    is_solid_angle = False


def has_unit(value: object) -> bool:
    """Whether it is a quantity, a column with a unit, or a list or dict that holds one."""
    if isinstance(value, list | tuple | Mapping):
        return any(map(has_unit, value.values() if isinstance(value, Mapping) else value))
    return hasattr(getattr(value, "unit", None), "is_equivalent") and hasattr(value, "shape")


def in_unit(value: Any, unit: str, name: str) -> Any:
    """A quantity, or a list of them, as numbers in this unit. Anything else is left as it is.

    "log10 erg" takes astropy's `dex(erg)`. A unit that astropy does not know takes plain numbers.
    """
    if not has_unit(value) or isinstance(value, Mapping):
        return value
    if isinstance(value, list | tuple):
        return [in_unit(item, unit, name) for item in value]
    from astropy import units

    given = units.Quantity(value, subok=True)
    if unit == "mag" and given.unit == units.ABmag:
        given = given.value * units.mag
    physical = unit.removeprefix("log10 ")
    wanted = _parsed(unit)
    # Astropy would go between a number and its logarithm, but 0.3 ms could be meant as either.
    same_kind = isinstance(given.unit, units.UnitBase) == isinstance(wanted, units.UnitBase)
    if same_kind and given.unit.is_equivalent(wanted):
        return _unmasked(given.to_value(wanted), value, name)
    shown = f"has the unit {given.unit}" if str(given.unit) else "is a dimensionless quantity"
    if physical != unit:
        cause = f"{shown}, but is a logarithm, in {unit}"
        remedy = f'Give a plain number, or astropy.units.Dex(x, "dex({physical})").'
    elif wanted == units.one:
        cause, remedy = f"{shown}, but takes a plain number" + f" of {unit}" * bool(unit), None
    else:
        cause, remedy = f"{shown}, which cannot be converted to {unit}", None
    raise InputError(cause, field=name, remedy=remedy)


@cache
def _parsed(unit: str) -> Any:
    from astropy import units

    with warnings.catch_warnings(action="ignore"):  # It frowns on km/s/Mpc.
        parsed = units.Unit(unit.removeprefix("log10 "), parse_strict="silent")
    if isinstance(parsed, units.UnrecognizedUnit):
        return units.one
    return units.dex(parsed) if unit.startswith("log10 ") else parsed


def _unmasked(numbers: Any, source: Any, name: str) -> Any:
    """As Python's own floats and lists."""
    if (mask := getattr(source, "mask", None)) is not None and mask.any():
        raise InputError("has masked values", field=name, remedy="Leave them out.")
    return getattr(numbers, "unmasked", numbers).tolist() if source.shape else float(numbers)


def as_one_array(values: Any, name: str) -> Any:
    """A list of quantities, or of SkyCoords, as one. Anything else is left as it is."""
    first = values[0] if isinstance(values, list | tuple) and values else None
    if first is not None and all(type(one).__name__ == "SkyCoord" for one in values):
        ra, dec = zip(*((one.icrs.ra.deg, one.icrs.dec.deg) for one in values), strict=True)
        return type(first)(list(ra), list(dec), unit="deg")
    if not has_unit(first):
        return values
    from astropy import units

    try:
        return units.Quantity(values, subok=True)
    except (TypeError, units.UnitsError):
        raise InputError("its values have units of different kinds, or none", field=name) from None


def without_units(value: Any, key: str, place: str = "", unit: str = "") -> Any:
    """The value of an argument or key, at any depth, in the `UNITS`. `place` is for messages."""
    if not has_unit(value):
        return value
    place, unit = f"{place} {key}".strip(), UNITS.get(key, unit)
    if isinstance(value, Mapping):
        return {name: without_units(item, str(name), place, unit) for name, item in value.items()}
    if key == "exposure" and getattr(value, "isscalar", False):
        on_sky = value.unit.is_equivalent("sr")
        exposure = Exposure(in_unit(value, "sr" if on_sky else unit, place))
        exposure.is_solid_angle = on_sky
        return exposure
    if isinstance(value, list | tuple):
        return [without_units(item, "", place, unit) for item in value]
    return in_unit(value, unit, place)
