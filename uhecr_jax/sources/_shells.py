"""Sources as thin shells round Earth. What arrives is smooth in their distance, so a few shells
stand for any number of sources."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.physics.constants import YEAR
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.interpolation import cubic_stencil
from uhecr_jax.sources._placing import Epochs


class Shells(NamedTuple):
    """A source's flux is the sum of its `weights` times the flux of its few `neighbours` among the
    shells, if each of those had all the luminosity."""

    distances: Float[np.ndarray, " shell"]  # luminosity distances
    neighbours: Int[np.ndarray, "source neighbour"]
    weights: Float[np.ndarray, "source neighbour"]

    def matrix(self) -> Float[np.ndarray, "source shell"]:
        """Return each source's weight on every shell."""
        found = np.zeros((len(self.weights), len(self.distances)))
        np.put_along_axis(found, self.neighbours, self.weights, axis=1)
        return found


@lru_cache(maxsize=16)
def shells_of(catalogue: Catalogue, step: float) -> Shells:
    """Return shells `step` dex apart, or at the sources' own distances if those are fewer."""
    distances, shares = catalogue.distance, catalogue.shares[:, None]
    distinct, own = np.unique(distances, return_inverse=True)
    count = max(math.ceil(math.log10(distinct[-1] / distinct[0]) / step) + 1, 4)
    if len(distinct) <= count:
        return Shells(distinct, own[:, None], shares)
    nodes = np.geomspace(distinct[0], distinct[-1], count)
    neighbours, weights = cubic_stencil(np.log(nodes), np.log(distances))
    dimming = (nodes[neighbours] / distances[:, None]) ** 2
    return Shells(nodes, neighbours, shares * weights * dimming)


def redshift_at(cosmology: Cosmology, luminosity_distance: Any) -> Array:
    """Return the redshift at a luminosity distance in Mpc."""

    def newton_step(_: int, z: Array) -> Array:
        comoving = cosmology.comoving_distance(z)
        slope = comoving + (1 + z) * cosmology.hubble_distance(z)
        return z - ((1 + z) * comoving - luminosity_distance) / slope

    start = jnp.log1p(luminosity_distance / cosmology.hubble_distance(0.0))
    return jax.lax.fori_loop(0, 6, newton_step, start)


def shell_histories(
    cosmology: Cosmology, clock: Epochs, z: Array, distance: Array
) -> Float[Array, "shell epoch"]:
    """Return the emissivity at each epoch of a unit luminosity that is spread over each shell."""
    index, weights = cubic_stencil(jnp.asarray(-clock.lookback[1:]), -jnp.log1p(z))
    volume = 4 * jnp.pi * distance**2 * (1 + z) * cosmology.hubble_distance(z)
    weights *= YEAR / (jnp.asarray(clock.durations)[index + 1] * volume[:, None])
    delta = jnp.zeros((len(z), clock.steps + 1))
    delta = delta.at[np.arange(len(z))[:, None], index + 1].set(weights)
    return jnp.where((z <= clock.z_max)[:, None], delta, jnp.nan)
