"""The grid in Γ: equal cells in ln Γ, with a polynomial in each (discontinuous Galerkin).

A function is held as its values at each cell's Gauss nodes. Particles leave a cell only through
its lower edge, so they are conserved exactly, and the cells can be solved from the top down.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.interpolation import lagrange_basis, lagrange_slopes
from uhecr_jax.physics.constants import LN10


@dataclass(frozen=True)
class Grid:
    """`cells` cells of `width` dex, the first from lg Γ = `first` × `width`, with `nodes` each."""

    first: int
    cells: int
    width: float
    nodes: int

    @classmethod
    def covering(cls, lg_gamma_min: float, lg_gamma_max: float, width: float, nodes: int) -> "Grid":
        """Return the grid over a range. Grids of one width share their edges."""
        first = math.floor(lg_gamma_min / width + 1e-9)
        return cls(first, math.ceil(lg_gamma_max / width - 1e-9) - first, width, nodes)

    def upper(self, cells: int) -> "Grid":
        """Return the grid of so many of its highest cells."""
        return replace(self, first=self.first + self.cells - cells, cells=cells)

    @property
    def lg_edges(self) -> Float[np.ndarray, " cell+1"]:
        """lg Γ of the cells' edges."""
        return self.width * (self.first + np.arange(self.cells + 1))

    @property
    def positions(self) -> Float[np.ndarray, " node"]:
        """Where the nodes lie in a cell, from 0 to 1."""
        return (np.polynomial.legendre.leggauss(self.nodes)[0] + 1) / 2

    @property
    def shares(self) -> Float[np.ndarray, " node"]:
        """The share of a cell that each node stands for."""
        return np.polynomial.legendre.leggauss(self.nodes)[1] / 2

    @property
    def weights(self) -> Float[np.ndarray, " node"]:
        """Each node's weight in an integral over ln Γ."""
        return self.shares * self.width * LN10

    @property
    def lg_gamma(self) -> Float[np.ndarray, "node cell"]:
        """lg Γ of every node."""
        return self.lg_edges[:-1] + self.width * self.positions[:, None]

    @property
    def polynomials(self) -> Float[np.ndarray, "power node"]:
        """The coefficients of each polynomial that is 1 at one node and 0 at the rest."""
        return np.linalg.inv(np.vander(self.positions, increasing=True))

    @property
    def outflow(self) -> Float[np.ndarray, " node"]:
        """The weights that give the current through a cell's lower edge from that at its nodes."""
        return lagrange_basis(self.positions, np.array(0.0))

    @property
    def inflow(self) -> Float[np.ndarray, " node"]:
        """What each node gains from a unit current through the cell's upper edge."""
        return lagrange_basis(self.positions, np.array(1.0)) / self.weights

    @property
    def drift(self) -> Float[np.ndarray, "node node"]:
        """What each node loses to the current at each node: -∂/∂lnΓ, without the inflow."""
        inside = (self.shares[:, None] * lagrange_slopes(self.positions)).T
        return (inside + np.outer(self.outflow, self.outflow)) / self.weights[:, None]

    def require(self, lg_gamma: np.ndarray) -> None:
        """Refuse Lorentz factors below the grid. Above it there are no particles."""
        if np.min(lg_gamma) < self.lg_edges[0] - 1e-9:
            raise InputError(
                f"lg Γ = {np.min(lg_gamma):.2f} is needed, but the model starts at "
                f"{self.lg_edges[0]:.2f}. Build it with a lower lg_energy_min."
            )

    def interpolation(self, lg_gamma: np.ndarray) -> Float[np.ndarray, "... node cell"]:
        """Return the weights that give a function's value at each lg Γ, and zero off the grid."""
        place = np.asarray(lg_gamma, float) / self.width - self.first
        cell = np.floor(place + 1e-9)
        basis = lagrange_basis(self.positions, np.asarray(place - cell))
        return basis[..., None] * (cell[..., None, None] == np.arange(self.cells))

    def integral_above(self, lg_gamma: np.ndarray) -> Float[np.ndarray, "... node cell"]:
        """Return the weights that give a function's integral over ln Γ above each lg Γ."""
        return np.swapaxes(self._above(lg_gamma, self.lg_edges[:-1]), -1, -2)

    def integral_between(
        self, lg_low: np.ndarray, lg_high: np.ndarray
    ) -> tuple[Int[np.ndarray, "... touched"], Float[np.ndarray, "... touched node"]]:
        """Return the few cells that each range touches, and their weights in its integral."""
        count = min(math.ceil(np.max(lg_high - lg_low) / self.width) + 1, self.cells)
        lowest = np.searchsorted(self.lg_edges, lg_low, side="right") - 1
        cells = lowest.clip(0, self.cells - count)[..., None] + np.arange(count)
        edges = self.lg_edges[cells]
        return cells, self._above(lg_low, edges) - self._above(lg_high, edges)

    def _above(self, lg_gamma: np.ndarray, edges: np.ndarray) -> Float[np.ndarray, "... cell node"]:
        start = ((np.asarray(lg_gamma)[..., None] - edges) / self.width).clip(0, 1)
        powers = np.arange(1, self.nodes + 1)
        return (1 - start[..., None] ** powers) / powers @ self.polynomials * self.width * LN10
