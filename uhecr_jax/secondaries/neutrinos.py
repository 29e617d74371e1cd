"""Cosmogenic neutrinos: from the decay of pions, and the β decay of freed neutrons and of nuclei.

Neutrinos only redshift, so their density is an integral over the cosmic rays at every epoch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.model.box import Box
from uhecr_jax.model.model import Model, box_of
from uhecr_jax.physics.constants import LG_NUCLEON_MASS, LN10, MEV
from uhecr_jax.physics.decays import share_above
from uhecr_jax.physics.photopion import Yield, sophia
from uhecr_jax.physics.processes import ActiveProcesses
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.memory import check_memory
from uhecr_jax.solver.network import Network, scaled
from uhecr_jax.solver.nuclei import families_of, fed_by_parents, on_all_fields, summed
from uhecr_jax.solver.rates import Rates, on_grid
from uhecr_jax.solver.solve import Injection, solve_mode

STEP = 0.02  # dex, in the table of neutrinos above each share of a nucleon's energy
LG_SHARES = np.arange(-7.0, STEP / 2, STEP)


class NeutrinoYields(eqx.Module):
    """The tables that `neutrino_flux` needs. `above` counts the neutrinos above `LG_SHARES`.

    Args:
        model: They hold for its grid and its physics.
    """

    collisions: Float[Array, "epoch field energy node cell"]
    above: Float[Array, "energy share"]
    neutron_probability: Float[Array, " energy"]
    above_from_neutron: Float[Array, "energy share"]  # of the leading nucleon, if it is a neutron
    made_for: tuple = eqx.field(static=True)

    def __init__(self, model: Model) -> None:
        model = model.for_secondaries()
        self.made_for = _needs(model)
        photopion, fields = sophia(), model.propagation.photon_fields()
        self.collisions = jnp.asarray(
            on_grid(photopion.collisions, fields, model.grid, model.clock)
        )
        self.above = jnp.asarray(_counted_above(photopion.neutrinos))
        self.neutron_probability = jnp.asarray(photopion.neutron_probability)
        nucleon = photopion.nucleon
        self.above_from_neutron = jnp.asarray(
            nucleon.number @ share_above(LG_SHARES - nucleon.lg_x[:, None])
        )


def _needs(model: Model) -> tuple:
    """Return all that the yields depend on."""
    physics = model.propagation.physics
    return physics.ebl, physics.ebl_evolution, physics.fields, model.grid, model.clock


def _counted_above(products: Yield) -> np.ndarray:
    width = products.lg_x[1] - products.lg_x[0]
    return products.number @ ((products.lg_x[:, None] - LG_SHARES) / width + 0.5).clip(0, 1)


class Emitters(NamedTuple):
    """At one epoch: the nucleons that may make pions, and the β decays per Gyr.

    Those of free neutrons come first, and then those of nuclei by the end of their spectrum.
    All hold the factors of any modifiers.
    """

    protons: Float[Array, "node cell"]
    neutrons: Float[Array, "node cell"]
    betas: Float[Array, "kind node cell"]
    pair_loss: Float[Array, "node cell"]  # Σ Z² n times a proton's -dlnΓ/dt


def above_from_betas(network: Network) -> Float[np.ndarray, "kind share"]:
    """Return the neutrinos above each of `LG_SHARES`, for each kind of `Emitters.betas`."""
    of_nuclei = (share_above(LG_SHARES, MEV * end) for end in network.beta_energies)
    return np.array([share_above(LG_SHARES), *of_nuclei])


def emitters_of(
    propagation: Propagation, rates: Rates
) -> Callable[[Array, Array, Array], Emitters]:
    """Return the function that gives an epoch's `Emitters` from its nuclei and its nucleons."""
    network = rates.network
    mass, charge = np.reshape(rates.nuclei, (-1, 2)).T.astype(float)
    counts = jnp.asarray(np.array([charge, mass - charge]))  # of bound protons and neutrons
    counts *= propagation.photopion == "stochastic"  # only then do nuclei make pions
    has_pions = propagation.photopion != "none"
    decays = scaled(
        jnp.concatenate([network.neutrons[:, None], network.betas], axis=1), propagation
    )

    def at(epoch: Array, nuclei: Array, nucleons: Array) -> Emitters:
        z = jnp.asarray(rates.clock.z)[epoch]
        on_all = ActiveProcesses(propagation.processes, rates.followed, rates.grid.lg_gamma, z)
        together = jnp.concatenate([nuclei, nucleons[None]])
        colliding = on_all.modified("pion", together)
        protons, neutrons = summed(counts, colliding[:-1])
        squares = summed(jnp.append(charge**2, 1.0), on_all.modified("pair", together))
        shapes = on_all_fields(rates.shapes[epoch], propagation, axis=0)
        families = [(span, f if f is None else f[:-1]) for span, f in families_of(network, on_all)]
        betas = fed_by_parents(decays, shapes, nuclei, families)
        loss = on_all_fields(rates.pair_loss[epoch], propagation, axis=0)
        return Emitters(has_pions * colliding[-1] + protons, neutrons, betas, loss * squares)

    return at


def epoch_durations(propagation: Propagation, rates: Rates) -> Float[Array, " epoch"]:
    """Return the Gyr for which each epoch counts."""
    return rates.clock.durations / propagation.cosmology.hubble_rate(rates.clock.z)


def over_all_time(propagation: Propagation, rates: Rates, by_epoch: Any) -> Any:
    """Return the integral over time of what is made per Gyr at each epoch."""
    durations = epoch_durations(propagation, rates)
    return jax.tree.map(lambda rate: (durations[:, None] * rate).sum(axis=0), by_epoch)


def at_each_epoch(
    propagation: Propagation,
    rates: Rates,
    injection: Injection,
    made: Callable[[Array, Emitters], Any],
) -> Any:
    """Return a function of the `Emitters` at each epoch, from one solve."""
    check_memory(rates.grid, rates.clock, len(rates.nuclei))
    nuclei, nucleons = solve_mode(propagation, rates, injection, every_epoch=True)
    emitters = emitters_of(propagation, rates)
    epochs = jnp.arange(rates.clock.steps + 1), nuclei, nucleons
    return jax.lax.map(lambda now: made(now[0], emitters(*now)), epochs)


def check_yields(model: Model, yields: NeutrinoYields) -> None:
    """Refuse yields that were made for other physics."""
    if yields.made_for != _needs(model):
        raise InputError(
            "the neutrino yields were made for another EBL, grid or z_max. "
            "Make NeutrinoYields(model) for this model."
        )


def _arriving_above(
    model: Model, lg_energy: Array, epoch: Array, events: Array, table: Array
) -> Array:
    """Return the neutrinos above each energy today, from events whose yields are in a table."""
    grid, lg_redshift = model.grid, jnp.asarray(model.clock.lookback)[epoch] / LN10
    lg_share = lg_energy + lg_redshift - (LG_NUCLEON_MASS + grid.lg_gamma[..., None])
    by_share = jnp.einsum("epc,es->pcs", events * grid.weights[:, None], table, precision="highest")
    interpolate = jnp.vectorize(jnp.interp, signature="(e),(s),(s)->(e)")
    return interpolate(lg_share, LG_SHARES.copy(), by_share).sum((0, 1))


def above_from_events(box: Box, yields: NeutrinoYields) -> Float[Array, "kind share"]:
    """Return the neutrinos above each of `LG_SHARES`, for each kind of event in a source."""
    of_betas = jnp.asarray(above_from_betas(box.network))
    return of_betas if box.landing is None else jnp.concatenate([yields.above, of_betas])


@jax.jit
def density_from_sources(model: Model, yields: NeutrinoYields, lg_energy: Array) -> Array:
    """Return the neutrinos above each energy today that the sources' environments make."""
    box, events = box_of(model), model.injection().events
    assert box is not None
    table, epochs = above_from_events(box, yields), jnp.arange(model.clock.steps + 1)
    above = partial(_arriving_above, model, lg_energy, table=table)
    by_epoch = jax.lax.map(lambda now: above(*now), (epochs, events))
    return over_all_time(model.propagation, model.tables(), by_epoch)


@jax.jit
def neutrino_density(model: Model, yields: NeutrinoYields, lg_energy: Array) -> tuple[Array, Array]:
    """Return the neutrinos per km³ above each energy today: from pions, and from β decays."""
    check_yields(model, yields)
    propagation, rates = model.propagation, model.tables()
    of_betas = jnp.asarray(above_from_betas(rates.network))

    def made(epoch: Array, emitters: Emitters) -> tuple[Array, Array]:
        protons, neutrons, betas, _ = emitters
        collisions = on_all_fields(yields.collisions[epoch], propagation, axis=0)
        # By isospin, a neutron stays one as often as a proton does.
        to_neutron = yields.neutron_probability[:, None, None]
        leading_neutrons = collisions * (protons * to_neutron + neutrons * (1 - to_neutron))
        above = partial(_arriving_above, model, lg_energy, epoch)
        return (
            above(collisions * (protons + neutrons), yields.above),
            above(leading_neutrons, yields.above_from_neutron) + above(betas, of_betas),
        )

    by_epoch = at_each_epoch(propagation, rates, model.injection(), made)
    return over_all_time(propagation, rates, by_epoch)
