"""Implicit steps: within one cell, and from the first epoch to today by backward differences."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.solver.clock import ORDER, Clock

# Arrays stay in lists over the few nodes of a cell: XLA then fuses the elimination into plain
# vector arithmetic, where a batched LU would call a library once for each tiny matrix.
Nodes = Sequence[Array]


def solve_cells(matrix: Sequence[Sequence[Array | float]], *right_sides: Sequence) -> list[Nodes]:
    """Solve matrix · x = b for each right side, by elimination.

    No pivoting is needed: upwind drift and decay make the matrix positive definite.
    """
    size = len(matrix)
    rows: list[list[Any]] = [[*matrix[i], *(side[i] for side in right_sides)] for i in range(size)]
    for pivot in range(size):
        inverse = 1 / rows[pivot][pivot]
        rows[pivot] = [entry * inverse for entry in rows[pivot]]
        for other in set(range(size)) - {pivot}:
            factor = rows[other][pivot]
            rows[other] = [a - factor * b for a, b in zip(rows[other], rows[pivot], strict=True)]
    return [[row[size + side] for row in rows] for side in range(len(right_sides))]


def with_diagonal(matrix: np.ndarray, diagonal: Nodes) -> list[list[Any]]:
    """Return the matrix that all the cells share plus each cell's diagonal, for `solve_cells`."""
    return [
        [entry + diagonal[p] if p == q else entry for q, entry in enumerate(row)]
        for p, row in enumerate(matrix.tolist())
    ]


def times(matrix: Array, vector: Array) -> Array:
    """Return matrix · vector over the nodes of a cell, which are the last axes.

    It is spelled out because jaxlib 0.10.2 miscompiles `(matrix * vector).sum(-1) + more` in
    float32 under `vmap`: all beyond the first 128 KiB of the result is wrong.
    """
    return weighted_sum(jnp.unstack(matrix, axis=-1), jnp.unstack(vector[..., None, :], axis=-1))


def weighted_sum(weights: Iterable[Any], values: Iterable[Array]) -> Array:
    """Return Σ weight × value."""
    return reduce(operator.add, map(operator.mul, weights, values))


def keep(value: Array) -> Array:
    """Mark a value as worth storing for the gradient; all else in a step is computed again."""
    return checkpoint_name(value, "kept")


def time_derivative(clock: Clock, cosmology: Cosmology) -> Float[Array, "epoch lag"]:
    """Return the weights that give ∂n/∂t, per Gyr, from n at each epoch and the ones before it."""
    return cosmology.hubble_rate(clock.z)[:, None] * jnp.asarray(clock.differences)


def in_later_steps(memory: Float[Array, "epoch lag"]) -> Float[Array, "epoch lag"]:
    """Return each epoch's weight in the steps after it, given each step's on those before it."""
    lags = range(1, ORDER + 1)
    return jnp.stack([jnp.pad(memory[lag:, lag - 1], (0, lag)) for lag in lags], axis=1)


def recurrence(inverse: Array, gain: Array, memory: Array, reverse: bool = False) -> Array:
    """Return n = inverse · (gain - Σ memory × the last few n), for one cell at every epoch.

    The axes are [epoch, column, row] and [epoch, node], and any further ones broadcast.
    """

    def step(past: tuple[Array, ...], epoch: Any) -> tuple[Any, Array]:
        inverse, gain, memory = epoch
        n = weighted_sum(gain - weighted_sum(memory, past), inverse)
        return (n, *past[:-1]), n

    nothing = (jnp.zeros_like(gain[0]),) * ORDER
    return jax.lax.scan(step, nothing, (inverse, gain, memory), reverse=reverse)[1]


def step_through(
    advance: Callable[[Array, Array, Any], tuple[Array, Any]],
    clock: Clock,
    cosmology: Cosmology,
    empty: Array,
    epochs: Any,
    every_epoch: bool,
) -> tuple[Array, Any]:
    """Return the density today or at every epoch, and what `advance` records at each.

    `advance(present, past, epoch)` returns the new density n, for ∂n/∂t = present × n + past.
    """

    def step(past: tuple[Array, ...], inputs: Any) -> tuple[Any, Any]:
        (present, *earlier), epoch = inputs
        density, record = advance(present, weighted_sum(earlier, past), epoch)
        return (density, *past[:-1]), (density if every_epoch else None, record)

    policy = jax.checkpoint_policies.save_only_these_names("kept")
    (today, *_), (history, records) = jax.lax.scan(
        jax.checkpoint(step, policy=policy, prevent_cse=False),
        (empty,) * ORDER,
        (time_derivative(clock, cosmology), epochs),
    )
    return history if every_epoch else today, records
