"""A measurement as an analysis names it: a release or a file, and the part that is fitted."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.data.hint import Hint
from uhecr_jax.data.measurements import Binned
from uhecr_jax.data.releases import load

# A name, a path, a loaded measurement, or a dict with one of those as its "file"
Given: TypeAlias = str | Path | Binned | Mapping[str, Any]
HINTS = tuple(hint.name for hint in fields(Hint))
RANGE = ("lg_energy_min", "lg_energy_max")


class Selection(NamedTuple):
    """A `whole` measurement, and the `keys` that say how it is used."""

    whole: Any
    keys: Mapping[str, Any]

    @classmethod
    def of(cls, given: Given, key: str, defaults: Mapping[str, Any]) -> "Selection":
        """Load what was given under a key of `Data`, and fill in the keys that it leaves out."""
        entry = given if isinstance(given, Mapping) else {"file": given}
        stated = (*defaults.items(), *entry.items())
        keys: dict[str, Any] = {name: value for name, value in stated if value is not None}
        whole: Any = keys.get("file")
        if isinstance(whole, str | Path):
            hints = {name: keys[name] for name in HINTS if name in keys}
            hints |= {"columns": tuple(keys["columns"])} if "columns" in keys else {}
            whole = load(whole, Hint(**hints), key)
        if getattr(whole, "data_key", None) != key:
            raise InputError(
                f"{key} is a {type(whole).__name__}. Give the name, the path or the loaded table "
                f"of {'Xmax or ln A' if key == 'xmax' else key} data."
            )
        header = {name: keys[name] for name in whole.in_header if name in keys}
        return cls(replace(whole, **header), keys)

    def in_range(self) -> Any:
        """Return the bins that lie between `lg_energy_min` and `lg_energy_max`."""
        whole = self.whole
        low, high = (
            in_unit(self.keys.get(name, default), LG_EV, name)
            for name, default in zip(RANGE, (-math.inf, math.inf), strict=True)
        )
        if not len((kept := whole.above(low)).lg_e_low):
            raise InputError(
                f'lg_energy_min = {low:g} is above all of "{whole.name}", whose last bin starts '
                f"at {whole.lg_e_low[-1]:g}. Lower it."
            )
        if not len((kept := kept.below(high)).lg_e_low):
            raise InputError(
                f'"{whole.name}" has no bin between lg_energy_min = {low:g} and lg_energy_max = '
                f"{high:g}. Widen the range."
            )
        return kept
