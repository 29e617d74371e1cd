"""Rows that sum over the neutrinos and the cascade, where the others sum over cosmic rays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.model.model import Model
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY
from uhecr_jax.secondaries.neutrinos import STEP, NeutrinoYields
from uhecr_jax.secondaries.photons import PhotonBand
from uhecr_jax.secondaries.sums import (
    LG_EDGES,
    LG_GAMMA_LEAST,
    EmitterWeights,
    SecondaryWeights,
    secondary_totals,
)
from uhecr_jax.solver.grid import Grid

CASCADE_UNIT = 1e-7  # eV / cm³: that of a row, which is then of the size of the others
_SAMPLES = 10  # of an exposure in each bin, which place its edges


class SecondaryRow(NamedTuple):
    """One observable's `SecondaryWeights`, as tuples, so that a static field can hold them."""

    neutrinos: tuple[float, ...] = (0.0,) * (len(LG_EDGES) - 1)
    cascade: float = 0.0

    @classmethod
    def of_events(cls, exposure_at: Callable[[np.ndarray], np.ndarray]) -> "SecondaryRow":
        """Return the row that counts ∫ exposure Φ dE."""
        lg_energy = LG_EDGES[:-1, None] + STEP * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        return cls(tuple((INTENSITY_PER_DENSITY * exposure_at(lg_energy).mean(axis=1)).tolist()))


CASCADE = SecondaryRow(cascade=1e-15 / CASCADE_UNIT)
AnySecondaryRow = SecondaryRow | PhotonBand


def weights_of(rows: Sequence[SecondaryRow]) -> SecondaryWeights:
    """Return some rows as arrays."""
    return SecondaryWeights(*map(np.array, zip(*rows, strict=True)))


@dataclass(frozen=True)
class SecondaryWindow:
    """A window on the secondaries. It sees no cosmic ray, and no energy scale moves it."""

    counted: tuple[AnySecondaryRow, ...]
    reach: None = None

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.counted)

    def weights(self, grid: Grid, heaviest: int, offset: float = 0.0) -> np.ndarray:
        """Return the weights on today's cosmic rays, which are zero."""
        return np.zeros((self.rows, heaviest, grid.nodes, grid.cells))

    def __call__(self, rows: Float[Array, " row"], offset: Array | float = 0.0) -> Array:
        """Return the rows, as those of a window with one weight."""
        return rows[None]


def secondary_sums(model: Model, rows: Sequence[SecondaryRow]) -> Float[Array, " row"]:
    """Return some sums over the secondaries, from one solve."""
    weights = weights_of(rows)
    is_solved = weights.cascade.any() and model.propagation.cascade == "solved"
    model = model._for_secondaries(LG_GAMMA_LEAST if is_solved else np.inf)._resolved()
    weights.check_grid(model)
    rates = model.tables()
    with jax.ensure_compile_time_eval():
        of_emitters = EmitterWeights.of(model, rates, NeutrinoYields(model), weights)
    return _totals(model.with_tables(rates), of_emitters)


@jax.jit
def _totals(model: Model, of_emitters: EmitterWeights) -> Array:
    return secondary_totals(model.propagation, model.tables(), model.injection(), of_emitters)
