"""Sums over the flux that a user's own term asks for. Each is a few rows of the response."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.observables.window import MASS_NUMBERS, Window
from uhecr_jax.physics.nuclei import HEAVIEST, IRON
from uhecr_jax.physics.tabulated import increasing
from uhecr_jax.solver.grid import Grid

LG_ENERGY_LIMITS = (13.0, 30.0)  # no grid reaches the upper one, so it stands for no end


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
    return Window(tuple(edges[:-1].tolist()), tuple(edges[1:].tolist()), (tuple(weights.tolist()),))


def _by_mass(weight: Callable[[np.ndarray], ArrayLike]) -> np.ndarray:
    """Return a user's weights. One that ends at iron is refused only by a model that does not."""
    light, heavy = np.split(MASS_NUMBERS.astype(float), [IRON.mass])
    weights = np.full(len(MASS_NUMBERS), np.inf)
    weights[: IRON.mass] = weight(light)
    with suppress(ValueError, LookupError), np.errstate(all="ignore"):
        weights[IRON.mass :] = weight(heavy)
    return weights


@dataclass(frozen=True)
class Sums:
    """Several windows that act as one. No shift of the energy scale moves them."""

    windows: tuple[Window, ...]
    reach: None = None

    @property
    def rows(self) -> int:
        """The number of rows."""
        return sum(window.rows for window in self.windows)

    def weights(
        self, grid: Grid, heaviest: int, offset: float = 0.0
    ) -> Float[np.ndarray, "row mass node cell"]:
        """Return each row's weights on the density of A = 1 to `heaviest`."""
        none = np.zeros((0, heaviest, grid.nodes, grid.cells))
        return np.concatenate([none, *(window.weights(grid, heaviest) for window in self.windows)])

    def __call__(self, rows: Float[Array, " row"], offset: Array | float = 0.0) -> list[Array]:
        """Return the bins of each window."""
        return jnp.split(rows, np.cumsum([window.rows for window in self.windows], dtype=int))[:-1]
