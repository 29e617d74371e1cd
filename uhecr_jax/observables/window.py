"""A window: the flux in some bins of measured energy, summed over the masses with some weights."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.model.model import Model
from uhecr_jax.observables.flux import MASS_GROUPS, bin_weights, shared_in_ln_a
from uhecr_jax.observables.hadronic import HadronicModel
from uhecr_jax.physics.nuclei import HEAVIEST, IRON
from uhecr_jax.physics.tabulated import increasing
from uhecr_jax.response.rows import Rows, Weights
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.memory import check_rows

MASS_NUMBERS = np.arange(1, HEAVIEST.mass + 1)
# Xmax distributions are computed for these masses, and are linear in ln A between them.
MASS_NODES = (1, 2, 3, 4, 7, 10, 12, 14, 17, 20, 24, 28, 34, 40, 48, 56)
_HEAVY_NODES = (68, 84, 104, 130, 164, HEAVIEST.mass)
LG_ENERGY_LIMITS = (13.0, 30.0)  # no grid reaches the upper one, so it stands for no end

MassWeights = tuple[tuple[float, ...], ...]


def frozen_weights(weights: np.ndarray | list[np.ndarray]) -> MassWeights:
    """Return a matrix as a static field can hold it."""
    return tuple(map(tuple, np.asarray(weights, float).tolist()))


def ln_a_powers(highest: int) -> MassWeights:
    """Return the weights 1, ln A, ln² A, ..."""
    return frozen_weights(np.log(MASS_NUMBERS) ** np.arange(highest + 1)[:, None])


def shower_weights(hadronic: HadronicModel) -> MassWeights:
    """Return the weight 1, and those whose averages give a hadronic model's moments of Xmax."""
    return frozen_weights([np.ones(len(MASS_NUMBERS)), *hadronic.functions(np.log(MASS_NUMBERS))])


def mass_nodes(nodes: Sequence[int] = MASS_NODES) -> MassWeights:
    """Return the weights that share each mass between its neighbours among these."""
    return frozen_weights(shared_in_ln_a(MASS_NUMBERS, nodes))


def nodes_up_to(heaviest: int) -> tuple[int, ...]:
    """Return `MASS_NODES`, and as many heavier ones as it takes to reach a mass number."""
    lighter = (IRON.mass, *_HEAVY_NODES)
    return (
        *MASS_NODES,
        *(n for n, below in zip(_HEAVY_NODES, lighter, strict=False) if below < heaviest),
    )


def mass_groups(groups: Sequence[tuple[int, int]] = MASS_GROUPS) -> MassWeights:
    """Return the weights that select each group."""
    return frozen_weights([(low <= MASS_NUMBERS) & (high >= MASS_NUMBERS) for low, high in groups])


@dataclass(frozen=True)
class Window:
    """Bins of measured lg E. The true lg E is higher by an offset, the energy scale's error.

    If the offset is fixed, the window's rows are its bins themselves. If it is free within `reach`,
    they are the flux above nodes `spacing` apart, and the bins are interpolated between those.
    An offset is one number, or an array of one for each lower and each upper edge.

    With a `migration`, the bins are narrow ones, which that matrix folds into those of a detector.
    """

    lg_low: tuple[float, ...]
    lg_high: tuple[float, ...]
    mass_weights: MassWeights
    reach: tuple[float, float] | None = None
    spacing: float = 0.05
    migration: tuple[tuple[float, ...], ...] | None = None

    @classmethod
    def between(cls, lg_edges: ArrayLike, mass_weights: MassWeights) -> "Window":
        """Return the window on adjacent bins."""
        edges = np.asarray(lg_edges).tolist()
        return cls(tuple(edges[:-1]), tuple(edges[1:]), mass_weights)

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
    def size(self) -> int:
        """The number of rows."""
        is_folded = self.migration and self.reach is None
        return len(self.mass_weights) * len(self.migration if is_folded else self.row_bins(0.0)[0])  # type: ignore[arg-type]

    def rows(self, model: Model, offset: Any = 0.0) -> Rows:
        """Return its rows for a model, unless they would take too much memory."""
        check_rows(model.grid, model.clock, self.size, model.injected_masses[0])
        return Rows.of_flux(self.weights(model.grid, model.injected_masses[0], offset))

    def weights(self, grid: Grid, heaviest: int, offset: Any = 0.0) -> Weights:
        """Return each row's weights on the density of A = 1 to `heaviest`."""
        by_bin = bin_weights(grid, range(1, heaviest + 1), *self.row_bins(offset)).swapaxes(0, 1)
        if self.migration and self.reach is None:
            by_bin = np.tensordot(np.array(self.migration), by_bin, 1)
        by_mass = np.array(self.mass_weights)[:, None, :heaviest, None, None]
        if not (is_known := np.isfinite(by_mass).all(axis=0).ravel()).all():
            raise InputError(f"flux_sum: the weight of A = {is_known.argmin() + 1} is not finite.")
        return (by_mass * by_bin).reshape(-1, heaviest, grid.nodes, grid.cells)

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
        flux = jnp.where(is_covered, inside[:-1] - inside[-1], jnp.nan)
        if self.migration is None:
            return flux
        return (np.array(self.migration) * flux[:, None]).sum(axis=-1)


def _cubic_kernel(distance: Array) -> Array:
    """Return the Catmull-Rom weights: their interpolation has a continuous slope."""
    d = jnp.where(distance < 0, -distance, distance)
    outer = jnp.where(d < 2, ((2.5 - 0.5 * d) * d - 4) * d + 2, 0.0)
    return jnp.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, outer)


def flux_sum(
    lg_edges: ArrayLike,
    masses: tuple[int, int] = (1, HEAVIEST.mass),
    weight: Callable[[np.ndarray], ArrayLike] | None = None,
) -> Window:
    """Ask for ∫ J dE in each of some bins, per km² sr yr, summed over some mass numbers.

    Args:
        lg_edges: The edges in true lg(E / eV). The last may be infinite. One number means all
            that lies above it.
        masses: The lightest and the heaviest mass number that count.
        weight: A function of an array of mass numbers, such as `np.log`, that multiplies the flux.
    """
    edges = np.atleast_1d(in_unit(lg_edges, LG_EV, "lg_edges")).astype(float)
    edges = np.append(edges, np.inf) if len(edges) == 1 else edges
    edges = np.where(edges == np.inf, LG_ENERGY_LIMITS[1], edges)
    if not LG_ENERGY_LIMITS[0] <= edges.min() <= edges.max() <= LG_ENERGY_LIMITS[1]:
        raise InputError(f"lg_edges is {lg_edges!r}. Give log10 of energies in eV, such as 19.0.")
    edges = increasing(edges, "lg_edges")
    is_inside = (masses[0] <= MASS_NUMBERS) & (masses[-1] >= MASS_NUMBERS)
    if len(masses) != 2 or not is_inside.any():
        raise InputError(
            f"masses is {masses}. Give the lightest and the heaviest, from 1 to {HEAVIEST.mass}."
        )
    weights = np.where(is_inside, 1.0 if weight is None else _by_mass(weight), 0)
    if not np.isfinite(weights[: IRON.mass]).all():
        raise InputError(f"the weight of A = {np.isfinite(weights).argmin() + 1} is not finite.")
    weights = np.where(np.isfinite(weights), weights, np.inf)  # which, unlike NaN, equals itself
    return Window.between(edges, frozen_weights([weights]))


def _by_mass(weight: Callable[[np.ndarray], ArrayLike]) -> np.ndarray:
    """Return a user's weights. One that ends at iron is refused only by a model that does not."""
    light, heavy = np.split(MASS_NUMBERS.astype(float), [IRON.mass])
    weights = np.full(len(MASS_NUMBERS), np.inf)
    weights[: IRON.mass] = weight(light)
    with suppress(ValueError, LookupError), np.errstate(all="ignore"):
        weights[IRON.mass :] = weight(heavy)
    return weights
