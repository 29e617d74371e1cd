"""One population's part of a response, and its product with the population's spectra."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.solver.grid import Grid
from uhecr_jax.sources.source import Source

Matrix = Float[Array, "component row epoch nucleus node*cell"]


class PopulationMatrix(eqx.Module):
    """A matrix on the cells of `grid`: those from which the population reaches any row.

    One of low rank has a row for each of its few combinations, which `mixing` turns into the rest.
    """

    values: Matrix
    grid: Grid = eqx.field(static=True)
    mixing: Float[Array, "component row epoch rank"] | None = None

    @classmethod
    def of(cls, matrix: np.ndarray, grid: Grid) -> "PopulationMatrix":
        """Return a matrix on a grid without its lowest cells, from which nothing reaches a row."""
        by_cell = matrix.reshape(*matrix.shape[:-1], grid.nodes, grid.cells)
        unseen = int(by_cell.any(axis=(0, 1, 2, 3, 4)).argmax())
        seen = by_cell[..., unseen:].reshape(*matrix.shape[:-1], -1)
        return cls(jnp.asarray(seen, float), grid.upper(grid.cells - unseen))

    def on(self, grid: Grid) -> Matrix:
        """Return the matrix on a grid that starts lower."""
        by_cell = self.values.reshape(*self.values.shape[:-1], grid.nodes, -1)
        padding = [(0, 0)] * 5 + [(grid.cells - self.grid.cells, 0)]
        return jnp.pad(by_cell, padding).reshape(*self.values.shape[:-1], -1)


class Factors(NamedTuple):
    """What multiplies a population's matrix: the polynomial's components, a history and spectra.

    `release` turns what its sources accelerate into what leaves them.
    With a `history` for each of several origins, the rows of all of those follow one another.
    """

    source: Source
    matrix: PopulationMatrix
    components: Float[Array, " component"]
    history: Float[Array, "*origin epoch"]
    spectra: Float[Array, "#epoch nucleus node cell"]
    release: Callable[[Array], Array]

    def rows(self, amplitudes: Float[Array, " nucleus"] | None = None) -> Float[Array, " row"]:
        """Return the rows at these amplitudes, or at the population's."""
        amplitudes = self.source.amplitudes() if amplitudes is None else amplitudes
        matrix, history = self.matrix.values, self.history
        leaving = self.release(amplitudes[:, None, None] * self.spectra)
        leaving = leaving.reshape(*leaving.shape[:2], -1)
        # Where the epochs can be taken in at once, one product does it all.
        is_plain = history.ndim == 1 and self.matrix.mixing is None
        if is_plain and len(leaving) == len(history):
            return self._summed(_product(matrix, history[:, None, None] * leaving))
        if len(leaving) > 1:  # the spectrum changes with the epoch
            by_epoch = jnp.einsum("trknx,knx->trk", matrix, leaving, precision="highest")
        else:
            by_epoch = _product(matrix, leaving[0])
        if (mixing := self.matrix.mixing) is not None:
            by_epoch = _product(mixing, by_epoch.ravel())
        if history.ndim == 1:
            return self._summed(_product(by_epoch, history))
        return self._summed(jnp.einsum("trk,ok->tor", by_epoch, history, precision="highest"))

    def _summed(self, by_component: Array) -> Float[Array, " row"]:
        return (self.components[:, None] * by_component.reshape(len(by_component), -1)).sum(axis=0)

    def by_nucleus(self) -> Float[Array, "row nucleus"]:
        """Return each nucleus's rows at unit amplitude."""
        if self.source.environment is not None or self.history.ndim > 1:
            return jax.vmap(self.rows, out_axes=1)(jnp.eye(len(self.source.nuclei)))
        matrix, spectra = self.matrix.values, self.spectra.reshape(*self.spectra.shape[:2], -1)
        if len(spectra) > 1:
            parts = jnp.einsum("trknx,knx->ntrk", matrix, spectra, precision="highest")
        else:  # spelled out, since `einsum` would transpose the matrix in every call of a scan
            summed, shared = ((4,), (1,)), ((3,), (0,))
            parts = jax.lax.dot_general(matrix, spectra[0], (summed, shared), "highest")
        if (mixing := self.matrix.mixing) is not None:
            parts = jnp.tensordot(parts[:, 0, :, 0], mixing, (1, 3), precision="highest")
        return jnp.einsum("t,ntrk,k->rn", self.components, parts, self.history, precision="highest")


def _product(matrix: Array, vector: Array) -> Array:
    """Contract the trailing axes as one plain product of a matrix and a vector."""
    flat = jnp.dot(matrix.reshape(-1, vector.size), vector.ravel(), precision="highest")
    return flat.reshape(matrix.shape[: -vector.ndim])


# Of the singular values that are kept, over the largest. Behind a horizon, ten times as much would
# change a deviance near the minimum by more than 0.01.
TOLERANCE = 1e-7
_FAINTEST = 1e-6  # a row below this share of the largest is judged against that share


def of_low_rank(
    whole: PopulationMatrix, spectra: Float[np.ndarray, "sample nucleus node*cell"]
) -> PopulationMatrix:
    """Return the product of two thin matrices that gives the same rows for these spectra.

    The spectra that a fit's bounds allow fill a small space. An expansion has many components
    for each row, and on that space most of them are sums of a few others.
    """
    matrix = np.asarray(whole.values, float)
    components, rows, epochs, nuclei, _ = matrix.shape
    # Every epoch, spectrum and row counts alike, whatever its size.
    of_epochs = _above_zero(abs(matrix[0]).max(axis=(0, 2, 3)))
    matrix = matrix / of_epochs[:, None, None]
    seen = np.einsum("rnx,snx->snr", abs(matrix[0]).sum(axis=1), abs(spectra), optimize=True)
    sizes = np.median(seen.sum(axis=1) / _above_zero(seen.sum(axis=(1, 2)))[:, None], axis=0)
    sizes = _above_zero(np.maximum(sizes, _FAINTEST * sizes.max()))
    spectra = spectra / _above_zero((seen / sizes).max(axis=-1))[..., None]
    scaled = (matrix / sizes[:, None, None, None]).reshape(components * rows * epochs, nuclei, -1)
    # R of the spectra's QR spans what they span, in no more columns than there are nodes.
    images = np.hstack(
        [scaled[:, n] @ np.transpose(np.linalg.qr(spectra[:, n], mode="r")) for n in range(nuclei)]
    )
    squares, vectors = np.linalg.eigh(images.T @ images)
    is_kept = squares > TOLERANCE**2 * squares[-1]
    basis = np.linalg.qr(images @ vectors[:, is_kept])[0]
    thin = np.tensordot(basis.T, scaled, 1)[None, :, None]
    mixing = basis.reshape(components, rows, epochs, -1) * np.outer(sizes, of_epochs)[..., None]
    return PopulationMatrix(jnp.asarray(thin, float), whole.grid, jnp.asarray(mixing, float))


def _above_zero(divisors: np.ndarray) -> np.ndarray:
    return np.where(divisors > 0, divisors, 1.0)
