"""The values that a user's own function is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.precision import float_type
from uhecr_jax.parameters.names import (
    Declarations,
    Values,
    declarations,
    public_name,
    read,
    replace,
)


class Known(dict):
    """Every parameter by its name, in its own unit, from the values as they are `stored`.

    A power is also found as NAME_e44. In float32, where it would overflow, it is only that.
    """

    def __init__(self, stored: Values, declared: Declarations) -> None:
        super().__init__()
        self.stored, self.declared = stored, declared
        for name, value in stored.items():
            about = declared[name]
            if about.scaled and float_type() == np.float64:
                self[name] = value * about.scale
            else:
                self[about.stored_name(name)] = value

    @classmethod
    def of(cls, trees: Mapping[str, Any], values: Values) -> "Known":
        """Return the parameters of some named pytrees, with these values in place of their own."""
        return cls(read(replace(trees, values), stored=True), declarations(trees))

    def __missing__(self, key: str) -> Any:
        name = public_name(key, self.declared)
        if key == name:
            raise InputError(
                f'float32 cannot hold "{name}". Read "{self.declared[name].stored_name(name)}", '
                "which is in units of 1e44, or use float64."
            )
        return self.stored[name]
