"""The implicit step within one cell, for many cells at once."""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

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


def times(matrix: Array, vector: Array) -> Array:
    """Return matrix · vector over the nodes of a cell, which are the last axes.

    It is spelled out because jaxlib 0.10.2 miscompiles `(matrix * vector).sum(-1) + more` in
    float32 under `vmap`: all beyond the first 128 KiB of the result is wrong.
    """
    return weighted_sum(jnp.unstack(matrix, axis=-1), jnp.unstack(vector[..., None, :], axis=-1))


def weighted_sum(weights: Iterable[Any], values: Iterable[Array]) -> Array:
    """Return Σ weight × value."""
    return reduce(operator.add, map(operator.mul, weights, values))
