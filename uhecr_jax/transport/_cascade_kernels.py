"""The cascade's grid, and the collisions on it as energy that moves from one node to lower ones.

Each node holds an energy. What a collision makes is shared among the four nodes round it, by the
weights of a cubic. Those sum to 1, so energy is conserved even where a collision takes far less
than a step, and the error is of fourth order.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from uhecr_jax.physics._electromagnetic import (
    COLLISIONS,
    LG_MASS_SQUARED,
    LG_TARGETS,
    LN_REST,
    LN_SHARE,
)
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.interpolation import cubic_stencil
from uhecr_jax.transport.grid import Grid

LG_ENERGIES = (5.0, 23.0)  # of the photons that can be asked for
_STEPS = (0.05, 0.1)  # dex. The cost grows as the third power of the nodes' number.
_NODES_BELOW = 4  # which the cubics of the lowest photons reach
# From which particle to which the energy goes, in the order of a kernel's second axis
TRANSFERS = (("photon", "electron"), ("electron", "photon"), ("electron", "electron"))


@dataclass(frozen=True)
class CascadeGrid:
    """Nodes `step` dex apart in E / (1 + z). On them the expansion moves nothing."""

    step: float

    @classmethod
    def beside(cls, grid: Grid) -> "CascadeGrid":
        """Return the one that goes with the cosmic rays' cells."""
        return cls(min(max(grid.width, _STEPS[0]), _STEPS[1]))

    def reaching(self, lg_energy: float) -> Float[np.ndarray, " node"]:
        """Return the nodes, cut or continued to an energy."""
        above = math.ceil((lg_energy - LG_ENERGIES[0]) / self.step - 1e-9)
        return LG_ENERGIES[0] + self.step * np.arange(-_NODES_BELOW, above + 1)

    @property
    def lg_energy(self) -> Float[np.ndarray, " node"]:
        """lg(E / eV) of the nodes today."""
        return self.reaching(LG_ENERGIES[1])

    @property
    def lg_target_edges(self) -> Float[np.ndarray, " target+1"]:
        """The bins of the photons that are met, half a step wide, in lg(ε (1 + z) / eV)."""
        return np.arange(LG_TARGETS[0], LG_TARGETS[1], self.step / 2)

    def landing(self, lg_share: np.ndarray, drops: int) -> Float[np.ndarray, "*share drop"]:
        """Return how a particle with a share of a node's energy is spread over the nodes below."""
        place = np.minimum(-lg_share / self.step, drops + 1.0)
        index, weights = cubic_stencil(np.arange(drops + 4.0), place)
        spread = np.zeros((*place.shape, drops + 4))
        np.put_along_axis(spread, index, weights, axis=-1)
        return spread[..., :drops]


class CollisionKernels(NamedTuple):
    """By κ: the share of a node's energy that goes `drop` nodes down, and the photons absorbed.

    Node i and target k have κ number 2 i + k. An electron's own node holds what it loses.
    """

    transfers: Float[np.ndarray, "kappa transfer drop"]
    absorption: Float[np.ndarray, " kappa"]


@lru_cache(maxsize=2)
def kernels_on(grid: CascadeGrid) -> CollisionKernels:
    """Return them in units of σ_T c, for one photon per unit volume."""
    nodes, edges = len(grid.lg_energy), grid.lg_target_edges
    lowest = grid.lg_energy[0] + edges[:2].mean() - LG_MASS_SQUARED
    kappa = 10 ** (lowest + grid.step / 2 * np.arange(2 * (nodes - 1) + len(edges) - 1))[:, None]
    share, rest = np.exp(LN_SHARE)[:, None], np.exp(LN_REST)[:, None]
    of_rest = rest * grid.landing(LN_REST / LN10, nodes)
    # An electron may keep all but 1e-17 of its energy, so its loss is summed and not subtracted.
    of_survivor = of_rest.copy()
    is_near = of_rest[:, 0] > 0.5
    of_survivor[:, 0] = np.where(
        is_near, -share[:, 0] - of_rest[:, 1:].sum(axis=1), of_rest[:, 0] - 1
    )
    transfers, absorption = np.zeros((len(kappa), len(TRANSFERS), nodes)), np.zeros(len(kappa))
    for parent, made, number, rates_at in COLLISIONS.values():
        rates = rates_at(kappa)
        of_injection = share * grid.landing(LN_SHARE / LN10 - np.log10(number), nodes)
        transfers[:, TRANSFERS.index((parent, made))] += rates @ of_injection
        kept = of_survivor if parent == "electron" else of_rest
        transfers[:, TRANSFERS.index((parent, "electron"))] += rates @ kept
        if parent == "photon":
            absorption += rates.sum(axis=1)
    return CollisionKernels(transfers, absorption)
