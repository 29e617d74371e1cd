"""The shifts of release 0.2: one of Xmax, and one for the energies of each spectrum."""

import math
from collections.abc import Mapping, Sequence

from uhecr_jax.likelihood._shifts import (
    ENERGY_SHIFT,
    OF_ENERGY,
    OF_XMAX,
    ShiftParameter,
    Systematics,
)
from uhecr_jax.parameters.names import Ranges
from uhecr_jax.support.declaration import Bounds, Declaration


def energy_shift_names(spectra: int) -> list[str]:
    """Return the shift of each spectrum."""
    return [ENERGY_SHIFT, *(f"{ENERGY_SHIFT}_{number}" for number in range(2, spectra + 1))]


def _systematics(energy_shifts: Sequence[str]) -> Systematics:
    of_energy = (ShiftParameter(name, name, name, OF_ENERGY) for name in energy_shifts)
    return Systematics((OF_XMAX.of(), *of_energy))


def declared_shifts(energy_shifts: Sequence[str]) -> dict[str, Declaration]:
    """Return the shift of Xmax, and these shifts of energy scales."""
    return _systematics(energy_shifts).declarations()


def starting_shifts(energy_shifts: Sequence[str], given: Mapping[str, float]) -> dict[str, float]:
    """Return every shift by its full name: as it is given by its short one, or else 0."""
    return _systematics(energy_shifts).in_use(given)


def lg_reach(name: str, error: float, ranges: Ranges) -> Bounds | None:
    """Return how far a shift may move lg E, or None if it is fixed."""
    if name not in ranges:
        return None
    low, high = ranges[name]
    return math.log10(1 + error * low), math.log10(1 + error * high)
