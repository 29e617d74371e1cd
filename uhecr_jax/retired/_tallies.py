"""The sums over the secondaries as release 0.2 spelled their arguments and fields."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Array

from uhecr_jax.observables._secondary_rows import SecondaryRow, SecondaryWindow
from uhecr_jax.transport._rows import SecondaryTables
from uhecr_jax.transport._secondaries import EmitterWeights, SecondaryWeights, secondary_totals


class Tallies(EmitterWeights):
    """Now `EmitterWeights`."""

    @classmethod
    def of(cls, model: Any, rates: Any, yields: Any, worth: SecondaryWeights) -> EmitterWeights:  # type: ignore[override]
        """Return them on a model's grid."""
        return super().of(model, rates, yields, worth)


def totals(propagation: Any, rates: Any, injection: Any, tallies: EmitterWeights) -> Array:
    """Now `secondary_totals`."""
    return secondary_totals(propagation, rates, injection, tallies)


class Secondaries(SecondaryTables):
    """Now `SecondaryTables`."""

    worth = SecondaryTables.weights
    tallies = SecondaryTables.of_emitters

    def __new__(cls, rows: tuple[int, ...], worth: SecondaryWeights, tallies: Callable) -> Any:
        return super().__new__(cls, rows, worth, tallies)


class Tallied(SecondaryWindow):
    """Now `SecondaryWindow`."""

    def __init__(self, tallies: tuple[SecondaryRow, ...], reach: None = None) -> None:
        super().__init__(tallies, reach)

    @property
    def tallies(self) -> tuple[Any, ...]:
        """Now `counted`."""
        return self.counted
