"""What the paper takes from the coupled kinetic equations, beyond today's density (section 4)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.model.injection import horizon_of
from uhecr_jax.model.model import Model
from uhecr_jax.paper.methods.losses import Chain, refuse_fields, small_network
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.nucleons import solve_nucleons
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.solve import Density


def density_at(model: Model, z: ArrayLike) -> Density:
    """Return the comoving density of every mass number at these redshifts (Eqs. 38 and 40)."""
    return _at_redshift(model, model.density(every_epoch=True), z)


def associated_protons(model: Model, z: ArrayLike = 0.0) -> Density:
    """Return the density of the protons that were born together with each A (Eq. 44).

    The row of A = 1 holds both nucleons of the deuteron. Injected protons are in no row.
    """
    if model.propagation.photopion == "stochastic":
        raise InputError(
            "a stochastic pion also frees a nucleon, so protons are not associated with one A "
            'each. Set photopion = "continuous".'
        )
    for source in model.populations:
        horizon = horizon_of(source, model.propagation)
        refuse_fields(model.propagation.replaced(magnetic_horizon=horizon))
    chain = Chain.of(small_network(model.propagation.network()), model.injected_masses[0])
    model = model.with_tables(model.tables())
    density = model.density(every_epoch=True)
    decays = density.values[:, :-1] * _decay_rates(model, chain.masses[:-1])
    by_daughter = jnp.pad(decays, [(0, 0), (1, 0), (0, 0), (0, 0)])
    generation = np.array(chain.nucleons)[:, None, None] * by_daughter
    protons = _propagate(model.propagation, model.tables(), generation)
    return _at_redshift(model, Density(protons, density.masses, density.grid), z)


def _decay_rates(model: Model, masses: tuple[int, ...]) -> Float[Array, "epoch mass node cell"]:
    """Return 1/τ_A at the solver's nodes and epochs."""
    propagation, lg_gamma = model.propagation, model.grid.lg_gamma
    disintegration = small_network(propagation.network()).disintegration(masses or (1,))
    rate = sum(
        jnp.asarray(scale) * disintegration.total_rate([field], lg_gamma.ravel(), model.clock.z)
        for scale, field in zip(
            (1.0, propagation.ebl_scale), propagation.photon_fields(), strict=False
        )
    )
    shape = len(model.clock.z), -1, *lg_gamma.shape
    return jnp.reshape(rate, shape) * propagation.cross_section_scale


@jax.jit
def _propagate(
    propagation: Propagation, rates: Rates, generation: Float[Array, "epoch mass node cell"]
) -> Float[Array, "epoch mass node cell"]:
    def protons(rate: Array) -> Array:
        return solve_nucleons(propagation, rates, rate, jnp.zeros_like(rate))

    return jax.vmap(protons, in_axes=1, out_axes=1)(generation)


def _at_redshift(model: Model, history: Density, z: ArrayLike) -> Density:
    """Return a density between the solver's epochs, by cubic interpolation in ln(1 + z)."""
    z, z_max = np.asarray(z, float), model.propagation.z_max
    if not np.all((z >= 0) & (z <= z_max)):
        raise InputError(f"z = {z} is not between 0 and z_max = {z_max:g}.")
    index, weights = cubic_stencil(-model.clock.lookback, np.asarray(-np.log1p(z)))
    values = (weights[..., None, None, None] * history.values[index]).sum(axis=-4)
    return history.replaced(values=values)
