"""The rate of any interaction with isotropic photons.

With ε′ the photon's energy in the cosmic ray's frame, the rate is (Aloisio et al., Eq. 2)

    c / (2 Γ²) ∫ dε′ ε′ σ(ε′) tail(ε′ / 2Γ, z).

The tail is smooth and σ is not. So the tail is interpolated between a few energies, and σ is
integrated against the interpolation once, on a fine grid, whatever Γ, z and the field are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.physics.constants import GIGAYEAR, MEV, MILLIBARN, SPEED_OF_LIGHT
from uhecr_jax.physics.photon_fields import PhotonField

# lg(ε′ / eV): close where thresholds meet the CMB's Wien tail, wide above.
LG_ENERGIES = np.concatenate([np.arange(5.0, 8.7, 0.0125), np.arange(8.7, 16.2, 0.05)])
_FINE_EDGES = 10 ** np.arange(5.0, 16.1, 0.002)


@lru_cache(maxsize=4)  # thousands of channels may share their energies
def _weights_by_node(energy: bytes) -> Float[np.ndarray, "node energy"]:
    """Return the weights of a σ that is 1 mb at one of these MeV, and falls to 0 at the next."""
    nodes = np.frombuffer(energy) * MEV
    edges = np.union1d(nodes, _FINE_EDGES[(nodes[0] < _FINE_EDGES) & (nodes[-1] > _FINE_EDGES)])
    middles = (edges[1:] + edges[:-1]) / 2
    index, weights = cubic_stencil(LG_ENERGIES, np.log10(middles))
    pieces = weights * (middles * MILLIBARN * np.diff(edges))[:, None]
    below = np.searchsorted(nodes, edges[:-1], side="right")[:, None] - 1
    share = (middles[:, None] - nodes[below]) / np.diff(nodes)[below]
    matrix = np.zeros((len(nodes), len(LG_ENERGIES)))
    np.add.at(matrix, (below, index), (1 - share) * pieces)
    np.add.at(matrix, (below + 1, index), share * pieces)
    return matrix


@dataclass(frozen=True, eq=False)
class Interaction:
    """One or more channels, each as its weights on the energies at which the tail is taken."""

    weights: Float[np.ndarray, "channel energy"]

    @classmethod
    def from_increments(cls, energy: np.ndarray, increments: np.ndarray) -> "Interaction":
        """Build one channel from the pieces of ∫ ε′ σ dε′, in eV² cm², around each energy in eV."""
        index, weights = cubic_stencil(LG_ENERGIES, np.log10(energy))
        pieces = weights * increments[:, None]
        return cls(np.bincount(index.ravel(), pieces.ravel(), len(LG_ENERGIES))[None])

    @classmethod
    def from_cross_section(cls, energy: np.ndarray, sigma: np.ndarray) -> "Interaction":
        """Build one channel from σ in mb, linear between energies in MeV and zero outside them."""
        return cls(sigma[None] @ _weights_by_node(np.asarray(energy, float).tobytes()))

    @classmethod
    def stack(cls, channels: Sequence["Interaction"]) -> "Interaction":
        """Return all the channels as one interaction."""
        none = np.zeros((0, len(LG_ENERGIES)))
        return cls(np.concatenate([none, *(channel.weights for channel in channels)]))

    def combine(self, matrix: Float[np.ndarray, "new channel"]) -> "Interaction":
        """Return linear combinations of the channels."""
        return Interaction(matrix @ self.weights)

    def rate(
        self,
        field: PhotonField,
        lg_gamma: Float[np.ndarray, " gamma"],
        z: Float[np.ndarray, " z"] | Sequence[float],
        dtype: type = np.float64,
    ) -> Float[np.ndarray, "z channel gamma"]:
        """Return the rate of each channel per Gyr."""
        used = self.weights.any(axis=0)
        weights = np.ascontiguousarray(self.weights[:, used])
        gamma = 10.0 ** np.asarray(lg_gamma)
        photon_energy = 10 ** LG_ENERGIES[used, None] / (2 * gamma)
        factor = 1e5 * SPEED_OF_LIGHT * GIGAYEAR / (2 * gamma**2)
        rates: np.ndarray = np.empty((len(z), len(weights), len(gamma)), dtype)
        for row, redshift in enumerate(z):
            rates[row] = weights @ (factor * field.tail(photon_energy, redshift))
        return rates

    def total_rate(
        self,
        fields: Sequence[PhotonField],
        lg_gamma: Float[np.ndarray, " gamma"],
        z: Float[np.ndarray, " z"] | Sequence[float] = (0.0,),
    ) -> Float[np.ndarray, "z channel gamma"]:
        """Return the rate per Gyr on several fields together."""
        # Far below a threshold the interpolation may undershoot a rate of e^-100 and less.
        return np.maximum(sum(self.rate(field, lg_gamma, z) for field in fields), 0.0)
