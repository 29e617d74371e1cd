"""A block of a response as a product of two thin matrices, which is right on some spectra only.

The spectra that a fit's bounds allow fill a small space. An expansion has many terms for each row,
and on that space most of them are sums of a few others.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from uhecr_jax.transport._block import Block

# Of the singular values that are kept, over the largest. Behind a horizon, ten times as much would
# change a deviance near the minimum by more than 0.01.
TOLERANCE = 1e-7
_FAINTEST = 1e-6  # a row below this share of the largest is judged against that share


def of_low_rank(block: Block, spectra: Float[np.ndarray, "sample nucleus node*cell"]) -> Block:
    """Return the block that gives the same rows for any mixture of these spectra."""
    matrix = np.asarray(block.matrix, float)
    terms, rows, epochs, nuclei, _ = matrix.shape
    # Every epoch, spectrum and row counts alike, whatever its size.
    of_epochs = _above_zero(abs(matrix[0]).max(axis=(0, 2, 3)))
    matrix = matrix / of_epochs[:, None, None]
    seen = np.einsum("rnx,snx->snr", abs(matrix[0]).sum(axis=1), abs(spectra), optimize=True)
    sizes = np.median(seen.sum(axis=1) / _above_zero(seen.sum(axis=(1, 2)))[:, None], axis=0)
    sizes = _above_zero(np.maximum(sizes, _FAINTEST * sizes.max()))
    spectra = spectra / _above_zero((seen / sizes).max(axis=-1))[..., None]
    scaled = (matrix / sizes[:, None, None, None]).reshape(terms * rows * epochs, nuclei, -1)
    # R of the spectra's QR spans what they span, in no more columns than there are nodes.
    images = np.hstack(
        [scaled[:, n] @ np.transpose(np.linalg.qr(spectra[:, n], mode="r")) for n in range(nuclei)]
    )
    squares, vectors = np.linalg.eigh(images.T @ images)
    is_kept = squares > TOLERANCE**2 * squares[-1]
    basis = np.linalg.qr(images @ vectors[:, is_kept])[0]
    thin = np.tensordot(basis.T, scaled, 1)[None, :, None]
    mixing = basis.reshape(terms, rows, epochs, -1) * np.outer(sizes, of_epochs)[..., None]
    return Block(jnp.asarray(thin, float), block.grid, jnp.asarray(mixing, float))


def _above_zero(divisors: np.ndarray) -> np.ndarray:
    return np.where(divisors > 0, divisors, 1.0)
