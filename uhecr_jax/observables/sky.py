"""The flux from each direction of the sky."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from uhecr_jax.core.sphere import check_positions
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.model.model import Model
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY
from uhecr_jax.physics.nuclei import lg_rest_energy
from uhecr_jax.physics.tabulated import increasing
from uhecr_jax.response.direct import density_by_origin
from uhecr_jax.sky.blurring import Arriving, BlurredSky
from uhecr_jax.solver.solve import Density, lg_rigidities


class Seen(NamedTuple):
    """A model's sky, and what arrives in some bins of energy."""

    sky: BlurredSky
    arriving: Arriving

    @classmethod
    def of(cls, model: Model, edges: np.ndarray) -> "Seen":
        """Each node of the grid is blurred as its own rigidity is, so the bins do not matter."""
        model = model.resolved()
        by_origin, grid = density_by_origin(model), model.grid
        sky = BlurredSky.of(model.populations)
        lg_gamma = edges - lg_rest_energy(by_origin.masses)[:, None]
        grid.require(lg_gamma)
        cells, weights = grid.integral_between(lg_gamma[:, :-1], lg_gamma[:, 1:])
        return cls(sky, _arriving(by_origin, sky, cells, INTENSITY_PER_DENSITY * weights))

    def towards(self, ra: Any, dec: Any) -> Float[Array, "direction bin"]:
        """Return ∫ J dE in each bin."""
        return _towards(self, jnp.asarray(ra, float), jnp.asarray(dec, float))


@jax.jit
def _arriving(
    by_origin: Density,
    sky: BlurredSky,
    cells: Int[Array, "nucleus bin touched"],
    weights: Float[Array, "nucleus bin touched node"],
) -> Arriving:
    def in_bins(at_nodes: Array) -> Float[Array, "... nucleus bin touched node"]:
        return at_nodes.swapaxes(-1, -2)[..., np.arange(len(cells))[:, None, None], cells, :]

    def as_parts(table: Array) -> Float[Array, "... part bin"]:
        return jnp.moveaxis(table, -3, -1).reshape(*table.shape[:-4], -1, cells.shape[1])

    fluxes = as_parts(in_bins(by_origin.values) * weights)
    lg_rigidity = jnp.asarray(lg_rigidities(by_origin.nuclei, by_origin.grid.lg_gamma))
    kappa = sky.concentrations(as_parts(in_bins(lg_rigidity)))
    return Arriving(fluxes[0].sum(axis=0).clip(min=0), fluxes[1:], kappa)


@jax.jit
def _towards(seen: Seen, ra: Array, dec: Array) -> Array:
    blurred = seen.sky.table(ra, dec, seen.sky.on_rungs(seen.arriving))
    return seen.arriving.isotropic + blurred.clip(min=0)


def sky_flux(
    model: Model, lg_edges: ArrayLike, ra: ArrayLike, dec: ArrayLike
) -> Float[Array, "*direction bin"]:
    """Return the flux from some directions, in 1 / (eV km² sr yr). Its mean is `flux(...).total`.

    Args:
        model: The sources and their propagation. Sources without positions are isotropic.
        lg_edges: The edges of the bins, in lg(E / eV).
        ra: Right ascensions, in degrees.
        dec: Declinations.
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    ra, dec = np.broadcast_arrays(in_unit(ra, "deg", "ra"), in_unit(dec, "deg", "dec"))
    check_positions(ra.ravel(), dec.ravel(), "direction")
    found = Seen.of(model, edges).towards(ra.ravel(), dec.ravel()) / np.diff(10**edges)
    return found.reshape(*ra.shape, -1)
