"""What some rows gain from one source at each distance. One adjoint solve gives them all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.model.injection import spectrum
from uhecr_jax.model.model import Model, species_of
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.response.adjoint import InjectionBasis, fourier_modes, row_gains
from uhecr_jax.response.rows import Rows, Weights
from uhecr_jax.solver.memory import check_rows
from uhecr_jax.sources.evolution import evolution_factor
from uhecr_jax.sources.placement import Diffuse, shell_histories


class ByDistance(NamedTuple):
    """The rows of one source whose luminosity, in erg / s, equals its population's power."""

    distances: Float[np.ndarray, " shell"]  # comoving
    rows: Float[np.ndarray, "shell row"]

    def at(self, distances: np.ndarray) -> Float[np.ndarray, "distance row"]:
        """Return them at other distances. Nearer than the first shell, nothing more happens."""
        inside = np.log(distances.clip(self.distances[0], self.distances[-1]))
        neighbours, weights = cubic_stencil(np.log(self.distances), inside)
        undimmed = (self.rows * self.distances[:, None] ** 2)[neighbours]
        return np.einsum("dn,dnr->dr", weights, undimmed).clip(min=0) / distances[:, None] ** 2


def by_distance(
    model: Model, weights: Weights | Rows, nearest: float, farthest: float, step: float
) -> list[ByDistance]:
    """Return each population's, on shells `step` dex apart. None may be behind a horizon."""
    count = max(math.ceil(math.log10(farthest / nearest) / step) + 1, 4)
    distances, lazy = np.geomspace(nearest, farthest, count), model.with_tables(None)
    species = [species_of(lazy, source) for source in model.populations]
    columns = count * sum(map(len, species))
    rows = Rows.of_flux(weights)
    check_rows(model.grid, model.clock, len(rows), model.injected_masses[0], columns)
    rates = model.tables()
    histories, spectra = jax.device_get(_injected(lazy, distances))
    cases = fourier_modes(model.propagation.replaced(magnetic_horizon=None), rates)
    bases = [InjectionBasis(histories, nuclei) for nuclei in species]
    followed = rows.on_nuclei(rates.followed, model.grid)
    gains = next(row_gains(cases, rates, followed, bases))
    return [
        ByDistance(
            distances, np.einsum("rknpc,knpc->kr", gain, np.broadcast_to(left, gain.shape[1:]))
        )
        for gain, left in zip(gains, spectra, strict=True)
    ]


@jax.jit
def _injected(model: Model, distances: Array) -> tuple[Array, Sequence[Array]]:
    """Return each shell's history, and what leaves each population's source there."""
    cosmology, grid = model.propagation.cosmology, model.grid
    z = jnp.minimum(cosmology.redshift(distances), model.clock.z_max)
    spectra = [
        model.released(source, source.amplitudes()[:, None, None] * spectrum(source, grid, z))
        for source in model.populations
    ]
    return shell_histories(cosmology, model.clock, z, distances), spectra


def effective_volumes(
    placement: Diffuse, cosmology: Cosmology, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the middles of thin shells, and their Mpc³ times the evolution there."""
    middles = np.sqrt(edges[1:] * edges[:-1])
    evolution = np.asarray(_evolution(placement, cosmology, middles), float)
    return middles, 4 * np.pi / 3 * np.diff(edges**3) * evolution


@jax.jit
def _evolution(placement: Diffuse, cosmology: Cosmology, distances: Array) -> Array:
    z = cosmology.redshift(distances)
    return (1 + z) ** placement.evolution_index * evolution_factor(placement.evolution, z)
