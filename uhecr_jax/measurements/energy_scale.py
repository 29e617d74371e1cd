"""An experiment's energy scale: how its shift and its tilt turn measured energies into true."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from uhecr_jax.core.declaration import Bounds
from uhecr_jax.core.errors import InputError
from uhecr_jax.parameters.names import Ranges, Values

ENERGY_ERROR = 0.14  # Auger's
TILT_ERROR, LG_PIVOT = 0.1, 19.0  # per decade, above this lg E
FACTORS = (0.2, 5.0)  # on the energies
STEEPEST = 0.45  # per decade: with more, a higher measured energy could be a lower true one
ROOM = 0.1  # in errors, round a fixed shift or tilt: enough for its sensitivity


class EnergyScale(NamedTuple):
    """The names of its two parameters, and the relative errors that are their units."""

    shift: str
    error: float
    tilt: str
    tilt_error: float = TILT_ERROR

    @property
    def parameters(self) -> list[str]:
        """The names of its shift and its tilt."""
        return [self.shift, self.tilt]

    def factor(self, values: Values, lg_energy: Any, xp: Any = np) -> Any:
        """Return true over measured energy. Without a tilt, that is one number.

        `xp` is NumPy or `jax.numpy`.
        """
        factor = 1 + self.error * values.get(self.shift, 0.0)
        if self.tilt not in values:
            return factor
        decades = xp.maximum(lg_energy - LG_PIVOT, 0.0)
        return xp.maximum(factor + self.tilt_error * values[self.tilt] * decades, FACTORS[0])

    def lg_offset(self, values: Values, lg_energy: Any, xp: Any = jnp) -> Any:
        """Return true minus measured lg E."""
        return xp.log10(self.factor(values, lg_energy, xp))

    def slope(self, values: Values, lg_energy: np.ndarray) -> np.ndarray:
        """Return d(true energy) / d(measured energy)."""
        per_decade = self.tilt_error * values.get(self.tilt, 0.0) * (lg_energy > LG_PIVOT)
        return self.factor(values, lg_energy) + per_decade / np.log(10)

    def check(self, values: Values) -> None:
        """Refuse values that leave no energy scale."""
        if (factor := 1 + self.error * values.get(self.shift, 0.0)) < FACTORS[0]:
            raise InputError(f"{self.shift} scales the energies by {factor:g}. Keep it near 0.")
        if (steepness := abs(self.tilt_error * values.get(self.tilt, 0.0))) > STEEPEST:
            raise InputError(
                f"{self.tilt} would change the energies by {steepness:.0%} a decade. Keep it, "
                f"and its bounds, within ±{STEEPEST / self.tilt_error:.3g}."
            )

    def reach(self, ranges: Ranges, start: Values, lg_ends: Bounds) -> Bounds | None:
        """Return how far the lower end may fall in lg E and the upper one rise; None if fixed."""
        if self.shift not in ranges and self.tilt not in ranges:
            return None
        starts = {name: start[name] for name in self.parameters if name in start}
        fixed = {name: (at - ROOM, at + ROOM) for name, at in starts.items()}
        spans = {self.shift: (-ROOM, ROOM)} | fixed | dict(ranges)
        low, high = (1 + self.error * bound for bound in spans[self.shift])
        if not FACTORS[0] <= low < high <= FACTORS[1]:
            raise InputError(
                f"bounds: {self.shift} would scale the energies by {low:g} to {high:g}. Narrow it."
            )
        ends = []
        for side, lg_energy in enumerate(lg_ends):
            extreme = {name: spans[name][side] for name in self.parameters if name in spans}
            self.check(extreme)
            ends.append(float(self.lg_offset(extreme, float(lg_energy), np)))
        return ends[0], ends[1]
