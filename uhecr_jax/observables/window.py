"""A window: the flux in some bins of measured energy, summed over the masses with some weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.observables.flux import MASS_GROUPS, bin_weights, shared_in_ln_a
from uhecr_jax.observables.hadronic import HadronicModel
from uhecr_jax.physics.nuclei import HEAVIEST, IRON
from uhecr_jax.solver.grid import Grid

MASS_NUMBERS = np.arange(1, HEAVIEST.mass + 1)
# Xmax distributions are computed for these masses, and are linear in ln A between them.
MASS_NODES = (1, 2, 3, 4, 7, 10, 12, 14, 17, 20, 24, 28, 34, 40, 48, 56)
_HEAVY_NODES = (68, 84, 104, 130, 164, HEAVIEST.mass)
MassWeights = tuple[tuple[float, ...], ...]


def _frozen(weights: np.ndarray | list[np.ndarray]) -> MassWeights:
    return tuple(map(tuple, np.asarray(weights, float).tolist()))


def ln_a_powers(highest: int) -> MassWeights:
    """Return the weights 1, ln A, ln² A, ..."""
    return _frozen(np.log(MASS_NUMBERS) ** np.arange(highest + 1)[:, None])


def shower_weights(hadronic: HadronicModel) -> MassWeights:
    """Return the weight 1, and those whose averages give a hadronic model's moments of Xmax."""
    return _frozen([np.ones(len(MASS_NUMBERS)), *hadronic.functions(np.log(MASS_NUMBERS))])


def mass_nodes(nodes: Sequence[int] = MASS_NODES) -> MassWeights:
    """Return the weights that share each mass between its neighbours among these."""
    return _frozen(shared_in_ln_a(MASS_NUMBERS, nodes))


def nodes_up_to(heaviest: int) -> tuple[int, ...]:
    """Return `MASS_NODES`, and as many heavier ones as it takes to reach a mass number."""
    lighter = (IRON.mass, *_HEAVY_NODES)
    return (
        *MASS_NODES,
        *(n for n, below in zip(_HEAVY_NODES, lighter, strict=False) if below < heaviest),
    )


def mass_groups(groups: Sequence[tuple[int, int]] = MASS_GROUPS) -> MassWeights:
    """Return the weights that select each group."""
    return _frozen([(low <= MASS_NUMBERS) & (high >= MASS_NUMBERS) for low, high in groups])


@dataclass(frozen=True)
class Window:
    """Bins of measured lg E. The true lg E is higher by an offset, the energy scale's error.

    If the offset is fixed, the window's rows are its bins themselves. If it is free within `reach`,
    they are the flux above nodes `spacing` apart, and the bins are interpolated between those.
    An offset is one number, or an array of one for each lower and each upper edge.
    """

    lg_low: tuple[float, ...]
    lg_high: tuple[float, ...]
    mass_weights: MassWeights
    reach: tuple[float, float] | None = None
    spacing: float = 0.05

    def _nodes(self, reach: tuple[float, float]) -> np.ndarray:
        first = math.floor((self.lg_low[0] + reach[0]) / self.spacing - 1e-6) - 1
        last = math.ceil((self.lg_high[-1] + reach[1]) / self.spacing + 1e-6) + 1
        return self.spacing * np.arange(first, last + 1)

    def row_bins(self, offset: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the true lg E between which each row integrates the flux."""
        if self.reach is None:
            low, high = np.add([self.lg_low, self.lg_high], offset)
            return low, high
        nodes = self._nodes(self.reach)
        return nodes, np.full_like(nodes, np.inf)

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.mass_weights) * len(self.row_bins(0.0)[0])

    def weights(
        self, grid: Grid, heaviest: int, offset: Any = 0.0
    ) -> Float[np.ndarray, "row mass node cell"]:
        """Return each row's weights on the density of A = 1 to `heaviest`."""
        by_bin = bin_weights(grid, range(1, heaviest + 1), *self.row_bins(offset))
        by_mass = np.array(self.mass_weights)[:, None, :heaviest, None, None]
        if not (is_known := np.isfinite(by_mass).all(axis=0).ravel()).all():
            raise InputError(f"flux_sum: the weight of A = {is_known.argmin() + 1} is not finite.")
        return (by_mass * by_bin.swapaxes(0, 1)).reshape(-1, heaviest, grid.nodes, grid.cells)

    def __call__(
        self, rows: Float[Array, " row"], offset: Array | float = 0.0
    ) -> Float[Array, "weight bin"]:
        """Return ∫ J dE of each bin, per km² sr yr."""
        rows = rows.reshape(len(self.mass_weights), -1)
        if self.reach is None:
            return rows
        nodes = self._nodes(self.reach)
        # Logarithms of steep spectra interpolate well. A pedestal keeps them finite.
        total = jnp.maximum(rows.sum(axis=0), 0.0)
        pedestal = 1e-3 * total + 1e-12 * total[0] + 1e-25
        ln_rows = jnp.log(
            jnp.concatenate([jnp.maximum(rows, -pedestal / 2) + pedestal, pedestal[None]])
        )
        place = (jnp.array([self.lg_low, self.lg_high]) - nodes[0].item() + offset) / self.spacing
        kernel = _cubic_kernel(place[..., None] - jnp.arange(len(nodes)))
        above = jnp.exp(jnp.einsum("wn,ebn->ewb", ln_rows, kernel, precision="highest"))
        inside = above[0] - above[1]
        at_ends = jnp.ravel(offset)
        is_covered = (at_ends[0] >= self.reach[0] - 1e-6) & (at_ends[-1] <= self.reach[1] + 1e-6)
        return jnp.where(is_covered, inside[:-1] - inside[-1], jnp.nan)


def _cubic_kernel(distance: Array) -> Array:
    """Return the Catmull-Rom weights: their interpolation has a continuous slope."""
    d = jnp.where(distance < 0, -distance, distance)
    outer = jnp.where(d < 2, ((2.5 - 0.5 * d) * d - 4) * d + 2, 0.0)
    return jnp.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, outer)
