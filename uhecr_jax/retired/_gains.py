"""The transpose of release 0.2, which keeps every epoch."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.transport._secondaries import EmitterWeights, _parts
from uhecr_jax.transport._sweep import Fold
from uhecr_jax.transport.clock import Clock
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.memory import FOR_GRADIENTS, PER_DENSITY
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.rates import Rates
from uhecr_jax.transport.transpose import _modes, _own_modes, _swept


def gains(
    propagation: Propagation,
    rates: Rates,
    masses: tuple[int | Nucleus, ...],
    weights: Float[np.ndarray, "row mass_number node cell"],
    mode: Any = None,
) -> Iterator[Float[np.ndarray, "epoch injected node cell"]]:
    """Yield, for each row, the derivative of Σ weights × density by these masses' injection.

    With a `mode`, the density is that one Fourier mode of a magnetic horizon.
    """
    modes, shares = _own_modes(propagation) if mode is None else ([float(mode)], [1.0])
    cases, rows = _modes(propagation, rates, modes), rates.followed(weights)
    by_mode = _swept(cases, rates, rows, _every_epoch(rates, masses))
    return iter(np.tensordot(shares, [own for (own,) in by_mode], 1))


def secondary_gains(
    propagation: Propagation,
    rates: Rates,
    masses: tuple[int | Nucleus, ...],
    tallies: EmitterWeights,
) -> Iterator[Float[np.ndarray, "epoch injected node cell"]]:
    """Yield the derivative of each sum over the neutrinos and the cascade by that injection."""
    cases = _modes(propagation, rates, [0.0])
    ((found,),) = _swept(
        cases, rates, jax.device_get(_parts(tallies)[0]), _every_epoch(rates, masses)
    )
    return iter(found)


def _every_epoch(rates: Rates, masses: tuple[int | Nucleus, ...]) -> list[Fold]:
    return [Fold(np.eye(rates.clock.steps + 1), masses)]


def gradients_at_once(grid: Grid, clock: Clock, nuclei: int) -> int:
    """Return how many threads have room for a transposed solve each."""
    per_gradient = clock.steps * grid.nodes * grid.cells * nuclei * PER_DENSITY
    return max(int(FOR_GRADIENTS // per_gradient), 1)
