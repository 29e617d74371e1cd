"""Lagrange interpolation, for NumPy and JAX arrays alike."""

from typing import Any

import numpy as np


def lagrange_basis(nodes: Any, x: Any) -> Any:
    """Return each node's polynomial at x. `nodes[..., n]` and `x[...]` give `[..., n]`."""
    count = nodes.shape[-1]
    others = np.array([[j for j in range(count) if j != i] for i in range(count)], dtype=int)
    return (
        (x[..., None, None] - nodes[..., others]) / (nodes[..., None] - nodes[..., others])
    ).prod(-1)


def lagrange_slopes(nodes: np.ndarray) -> np.ndarray:
    """Return the derivative of polynomial j at node i, as `[i, j]`."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps - np.eye(len(nodes))
    return slopes - np.diag(slopes.sum(axis=1))


def cubic_stencil(nodes: Any, x: Any) -> tuple[Any, Any]:
    """Return the indices and weights of the four increasing nodes around each x."""
    first = (nodes.searchsorted(x) - 2).clip(0, len(nodes) - 4)
    index = first[..., None] + np.arange(4)
    return index, lagrange_basis(nodes[index], x)
