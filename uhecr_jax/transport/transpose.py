"""The solver's transpose: how much an observable gains from a particle injected anywhere."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.support.cores import in_threads, thread_count
from uhecr_jax.transport.memory import gradients_at_once
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.rates import Rates
from uhecr_jax.transport.secondaries import Tallies, totals
from uhecr_jax.transport.solver import Injection, solve, solve_mode

MOST_THREADS = 8  # each holds the memory of one gradient


@partial(jax.jit, static_argnums=2)
def _gain(
    propagation: Propagation,
    rates: Rates,
    masses: tuple[int | Nucleus, ...],
    weights: Array,
    mode: Array | None = None,
) -> Array:
    def observable(rate: Array) -> Array:
        injection = Injection(rate, masses)
        if mode is None:
            return (weights * solve(propagation, rates, injection).values).sum()
        return (weights * solve_mode(propagation, rates, injection, False, mode)).sum()

    return jax.grad(observable)(_nothing(rates, masses))


@partial(jax.jit, static_argnums=2)
def _secondary_gain(
    propagation: Propagation, rates: Rates, masses: tuple[int | Nucleus, ...], tallies: Tallies
) -> Array:
    def observable(rate: Array) -> Array:
        return totals(propagation, rates, Injection(rate, masses), tallies).sum()

    return jax.grad(observable)(_nothing(rates, masses))


def _nothing(rates: Rates, masses: tuple[int | Nucleus, ...]) -> Array:
    return jnp.zeros((rates.clock.steps + 1, len(masses), rates.grid.nodes, rates.grid.cells))


def secondary_gains(
    propagation: Propagation, rates: Rates, masses: tuple[int | Nucleus, ...], tallies: Tallies
) -> Iterator[Float[np.ndarray, "epoch injected node cell"]]:
    """Yield the derivative of each sum over the neutrinos and the cascade by that injection."""
    rows = [
        Tallies(*(each[None] for each in row)) for row in zip(*jax.device_get(tallies), strict=True)
    ]
    return _each(partial(_secondary_gain, propagation, rates, masses), rows, rates)


def _each(gain: Callable[[Any], Any], rows: Any, rates: Rates) -> Iterator[np.ndarray]:
    yield np.asarray(gain(rows[0]))  # compiled once, before the threads start
    room = gradients_at_once(rates.grid, rates.clock, len(rates.nuclei) + 1)
    # Row by row, because a batch of them gains little and must be compiled for its size.
    yield from in_threads(gain, rows[1:], min(thread_count(), MOST_THREADS, room))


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
    return _each(
        lambda row: _gain(propagation, rates, masses, rates.followed(row), mode), weights, rates
    )
