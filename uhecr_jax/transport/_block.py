"""One population's part of a response, without the numbers that it need not multiply."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.transport.grid import Grid

Matrix = Float[Array, "term row epoch nucleus node*cell"]
Spectra = Float[Array, "#epoch nucleus node*cell"]


class Block(eqx.Module):
    """A matrix on the cells of `grid`: those from which the population reaches any row."""

    matrix: Matrix
    grid: Grid = eqx.field(static=True)

    @classmethod
    def of(cls, matrix: np.ndarray, grid: Grid) -> "Block":
        """Return that of a matrix on all the cells of a grid."""
        by_cell = matrix.reshape(*matrix.shape[:-1], grid.nodes, grid.cells)
        unseen = int(by_cell.any(axis=(0, 1, 2, 3, 4)).argmax())
        seen = by_cell[..., unseen:].reshape(*matrix.shape[:-1], -1)
        own = replace(grid, first=grid.first + unseen, cells=grid.cells - unseen)
        return cls(jnp.asarray(seen, float), own)

    def on(self, grid: Grid) -> Matrix:
        """Return the matrix on a grid that starts lower."""
        by_cell = self.matrix.reshape(*self.matrix.shape[:-1], grid.nodes, -1)
        padding = [(0, 0)] * 5 + [(grid.cells - self.grid.cells, 0)]
        return jnp.pad(by_cell, padding).reshape(*self.matrix.shape[:-1], -1)

    def total(self, history: Float[Array, " epoch"], spectra: Spectra) -> Float[Array, "term row"]:
        """Return the rows of an injection."""
        if len(spectra) < len(history):  # the spectrum is the same at every epoch
            return _product(_product(self.matrix, spectra[0]), history)
        return _product(self.matrix, history[:, None, None] * spectra)

    def by_nucleus(
        self, terms: Float[Array, " term"], history: Float[Array, " epoch"], spectra: Spectra
    ) -> Float[Array, "row nucleus"]:
        """Return each nucleus's part of the rows."""
        if len(spectra) > 1:
            parts = jnp.einsum("trknx,knx->ntrk", self.matrix, spectra, precision="highest")
        else:  # spelled out, since `einsum` would transpose the matrix in every call of a scan
            summed, shared = ((4,), (1,)), ((3,), (0,))
            parts = jax.lax.dot_general(self.matrix, spectra[0], (summed, shared), "highest")
        return jnp.einsum("t,ntrk,k->rn", terms, parts, history, precision="highest")


def _product(matrix: Array, vector: Array) -> Array:
    """Contract the trailing axes as one plain product of a matrix and a vector."""
    flat = jnp.dot(matrix.reshape(-1, vector.size), vector.ravel(), precision="highest")
    return flat.reshape(matrix.shape[: -vector.ndim])
