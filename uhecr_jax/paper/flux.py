"""The flux by any of the paper's three methods."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.units import LG_EV
from uhecr_jax.model.model import Model
from uhecr_jax.observables.flux import Flux, flux
from uhecr_jax.paper.methods.combined import CombinedMethod
from uhecr_jax.paper.methods.integral import Method, homogeneous
from uhecr_jax.paper.methods.losses import Losses
from uhecr_jax.paper.methods.trajectory_method import TrajectoryMethod
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LN10
from uhecr_jax.physics.nuclei import lg_rest_energy
from uhecr_jax.physics.tabulated import increasing
from uhecr_jax.sources.source import Source

METHODS = ("cke", "combined", "trajectory")
_CELL = 0.01  # dex at most, in the midpoint rule over each bin
_CELLS_LIMIT = 2000  # about 1 GB of paths


def flux_by_method(model: Model, lg_edges: ArrayLike, method: str) -> Flux:
    """Return a model's flux at Earth by one of the paper's methods, with its default limits.

    Args:
        model: The sources and their propagation.
        lg_edges: The edges of the bins, in lg(E / eV).
        method: "cke", "combined" or "trajectory".
    """
    if method not in METHODS:
        raise InputError(f'no method "{method}". {suggest(method, METHODS)}')
    if method == "cke":
        return flux(model, lg_edges)
    model.check_parts()
    for source in model.populations:
        homogeneous(source)
    losses = Losses(model.propagation, model.injected_masses[0], float(model.grid.lg_edges[-1]))
    chosen = CombinedMethod(losses) if method == "combined" else TrajectoryMethod(losses)
    return flux_of(chosen, model.populations, lg_edges)


def flux_of(method: Method, populations: Sequence[Source], lg_edges: ArrayLike) -> Flux:
    """Return the flux at Earth by a trajectory or combined method with options of your own.

    Args:
        method: A `TrajectoryMethod` or a `CombinedMethod`.
        populations: The sources, which must fill the universe.
        lg_edges: The edges of the bins, in lg(E / eV).
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    counts = np.ceil(np.diff(edges) / _CELL - 1e-6).astype(int).clip(min=1)
    if counts.sum() > _CELLS_LIMIT:
        raise InputError(
            f"these bins need {counts.sum():,} energies, and the limit of the trajectory and "
            f'combined methods is {_CELLS_LIMIT:,}. Take fewer bins, or use the method "cke".'
        )
    bins = np.repeat(np.arange(len(counts)), counts)
    widths = (np.diff(edges) / counts)[bins]
    lg_energy = edges[0] + np.cumsum(widths) - widths / 2

    masses = method.losses.chain.masses
    lg_gamma = lg_energy - lg_rest_energy(masses)[:, None]
    densities = [method.density(source, lg_gamma, widths[:, None]) for source in populations]
    density = jnp.stack(densities).sum(axis=0)
    in_bin = LN10 * widths[:, None] * (bins[:, None] == np.arange(len(counts)))
    by_mass = INTENSITY_PER_DENSITY * density @ in_bin / np.diff(10**edges)
    return Flux(by_mass, masses, tuple(edges.tolist()))
