"""Numbers in the package's own units, from plain numbers or from Astropy's quantities."""

from typing import Any

import numpy as np

from uhecr_jax.core.errors import InputError

POWER_UNIT = 1e44  # an emissivity overflows float32, so sources hold it in this unit
LG_EV = "dex(eV)"


def is_quantity(value: Any) -> bool:
    """Return whether a value carries a unit, without importing Astropy."""
    return isinstance(value, np.ndarray) and getattr(value, "unit", None) is not None


def in_unit(value: Any, unit: str, what: str) -> Any:
    """Return a quantity, or a list of them, as plain numbers in a unit; all else as it is."""
    if isinstance(value, list | tuple) and any(map(is_quantity, value)):
        return type(value)(in_unit(member, unit, what) for member in value)
    if not is_quantity(value):
        return value
    from astropy import units

    quantity = getattr(value, "quantity", value)  # of a table's column
    is_bare_logarithm = unit.startswith("dex") and quantity.unit in (units.one, units.dex)
    try:
        number = quantity.value if is_bare_logarithm else quantity.to_value(unit)
    except ValueError:
        wanted = f"a quantity in {unit}, or a plain number" if unit else "a plain number"
        raise InputError(f"{what} has the unit {quantity.unit}. Give {wanted}.") from None
    return np.asarray(number) if np.ndim(number) else float(number)
