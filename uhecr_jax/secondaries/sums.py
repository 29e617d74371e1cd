"""Sums over the neutrinos and the cascade's energy. Each is linear in the injection.

An observable weighs what arrives today (`SecondarySum`). Convolved with the yields, that is a
weight on the cosmic rays that emit it, at each epoch (`EmitterWeights`).
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.model.model import Model, box_of
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LG_NUCLEON_MASS, LN10
from uhecr_jax.physics.decays import electron_shares
from uhecr_jax.physics.photopion import Yield, sophia
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.secondaries.neutrinos import (
    LG_SHARES,
    STEP,
    Emitters,
    NeutrinoYields,
    above_from_betas,
    above_from_events,
    at_each_epoch,
    check_yields,
    epoch_durations,
    over_all_time,
)
from uhecr_jax.solver.network import Network
from uhecr_jax.solver.nuclei import on_all_fields
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.solve import Injection
from uhecr_jax.sources.source import Source

LG_EDGES = STEP * np.arange(round(10 / STEP), round(25 / STEP) + 1)  # of a neutrino's energy today
LG_SHARE_MAX = -0.7  # hardly any neutrino takes more than a fifth of a nucleon's energy
LG_GAMMA_CASCADE = 7.0  # the universal cascade leaves out slower cosmic rays' pairs on the EBL
_LG_GAMMA_IN_SOURCES = 5.8  # in an environment, a photon of 100 eV makes pions from here on
LG_GAMMA_LEAST = 5.0  # below it no photon breaks up a nucleus, and next to none makes a pair
_SAMPLES = 10  # of an exposure in each bin, which place its edges


def lg_gamma_of_cascade(sources: Iterable[Source], propagation: Propagation) -> float:
    """Return the lg Γ from which these sources' cosmic rays feed the cascade."""
    if propagation.cascade == "solved":
        return LG_GAMMA_LEAST
    is_enclosed = any(source.environment is not None for source in sources)
    return _LG_GAMMA_IN_SOURCES if is_enclosed else LG_GAMMA_CASCADE


class SecondarySum(NamedTuple):
    """One row: its weight for a neutrino in each bin of `LG_EDGES`, and for 1 eV of cascade.

    Both multiply a density per km³.
    """

    neutrinos: tuple[float, ...] = (0.0,) * (len(LG_EDGES) - 1)
    cascade: float = 0.0

    @classmethod
    def of_events(cls, exposure_at: Callable[[np.ndarray], np.ndarray]) -> "SecondarySum":
        """Return the row that counts ∫ exposure Φ dE."""
        lg_energy = LG_EDGES[:-1, None] + STEP * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        return cls(tuple((INTENSITY_PER_DENSITY * exposure_at(lg_energy).mean(axis=1)).tolist()))

    @classmethod
    def of_neutrinos_between(cls, lg_low: float, lg_high: float) -> "SecondarySum":
        """Return the row that counts ∫ Φ dE between two lg(E / eV)."""
        if lg_low < LG_EDGES[0] or lg_high > LG_EDGES[-1]:
            raise InputError(
                f"lg_edges: give log10 of energies in eV, from {LG_EDGES[0]:g} to {LG_EDGES[-1]:g}."
            )
        inside = np.diff(LG_EDGES.clip(lg_low, lg_high)) / STEP
        return cls(tuple((INTENSITY_PER_DENSITY * inside.round(10)).tolist()))


class EmitterWeights(NamedTuple):
    """Each observable's weight, per Gyr, on the density of each of the `Emitters`."""

    protons: Float[Array, "row epoch field node cell"]
    neutrons: Float[Array, "row epoch field node cell"]
    betas: Float[Array, "row epoch kind node cell"]
    pairs: Float[Array, "row epoch node cell"]
    events: Float[Array, "row kind edge"] | None = None  # inside the sources, by redshifted energy

    @classmethod
    def of(
        cls, model: Model, rates: Rates, yields: NeutrinoYields, sums: Sequence[SecondarySum]
    ) -> "EmitterWeights":
        """Return them on a model's grid."""
        check_yields(model, yields)
        grid, (neutrinos, cascades) = model.grid, map(np.array, zip(*sums, strict=True))
        # A parent's energy per nucleon, as its products will be redshifted, and its place among
        # the edges
        lg_energy = LG_NUCLEON_MASS + grid.lg_gamma - model.clock.lookback[:, None, None] / LN10
        place = ((lg_energy - LG_EDGES[0]) / STEP).clip(0, len(LG_EDGES) - 1.001)
        below, share = place.astype(int), place % 1
        landing = np.arange(len(LG_EDGES)) + np.arange(len(LG_SHARES) - 1)[:, None]
        padded = np.pad(neutrinos, ((0, 0), (len(LG_SHARES) - 1, 0)))

        # The shares of that energy that go into the cascade
        lg_gamma_min = LG_GAMMA_LEAST if model.propagation.cascade == "solved" else LG_GAMMA_CASCADE
        energy = np.where(grid.lg_gamma > lg_gamma_min, 10**lg_energy, 0.0)
        in_betas = _electron_shares(rates.network, model.propagation)
        in_leading = in_betas[0] * sophia().nucleon.energy_share[:, None, None]
        in_cascade = sophia().electromagnetic_share[:, None, None]

        collisions = np.asarray(yields.collisions)
        to_neutron = np.asarray(yields.neutron_probability)[:, None, None]
        tables = yields.above, yields.above_from_neutron, above_from_betas(rates.network)

        def at(epoch: int, by_parent: list[np.ndarray], cascade: float) -> tuple[np.ndarray, ...]:
            # The weight of one collision's pions, of its leading neutron, and of one β decay
            low, part = below[epoch], share[epoch]
            pions, leading, betas = (
                (1 - part) * table[:, low] + part * table[:, low + 1] for table in by_parent
            )
            pions += cascade * in_cascade * energy[epoch]
            leading += cascade * in_leading * energy[epoch]
            betas += cascade * in_betas[:, None, None] * energy[epoch]
            # Times the rate of collisions, of a proton and then of a neutron
            colliding = (
                np.einsum("fepc,epc->fpc", collisions[epoch], pions + chance * leading)
                for chance in (to_neutron, 1 - to_neutron)
            )
            return *colliding, betas, cascade * energy[epoch]

        # Filled in place, an epoch at a time: all at once would take several times the memory.
        epochs, fields = collisions.shape[:2]
        by_emitter = [
            np.empty((len(sums), epochs, *axes, *grid.lg_gamma.shape))
            for axes in ([fields], [fields], [len(in_betas)], [])
        ]
        for row, cascade in enumerate(cascades):
            # Convolve the weights with each yield, which gives them by the parent's energy.
            by_share = padded[row][landing]
            by_parent = [-np.diff(np.asarray(above)) @ by_share for above in tables]
            for epoch in range(epochs):
                for table, weight in zip(by_emitter, at(epoch, by_parent, cascade), strict=True):
                    table[row, epoch] = weight * grid.weights[:, None]
        outside = cls(*(jnp.asarray(by_emitter.pop(0)) for _ in range(4)))
        if (box := box_of(model)) is None:
            return outside

        # The same for the collisions and decays inside the sources
        of_events = -np.diff(np.asarray(above_from_events(box, yields)))
        inside = of_events @ padded[:, landing]
        of_collisions = np.zeros(0) if box.landing is None else in_cascade.ravel()
        shares = np.append(of_collisions, _electron_shares(box.network, model.propagation))
        inside += cascades[:, None, None] * shares[:, None] * 10**LG_EDGES
        return outside._replace(events=jnp.asarray(inside))


def _electron_shares(network: Network, propagation: Propagation) -> Float[np.ndarray, " kind"]:
    """Return the mean share of a nucleon's energy that the electron of each β decay takes."""
    shares = Yield(*electron_shares(network.beta_energies)).energy_share
    # The universal cascade leaves these electrons out.
    return shares if propagation.cascade == "solved" else np.zeros_like(shares)


def _of_events(rates: Rates, inside: Array, epoch: Array) -> Float[Array, "row kind node cell"]:
    """Return what each row gains from a unit density of events in the sources at one epoch."""
    grid, lg_redshift = rates.grid, jnp.asarray(rates.clock.lookback)[epoch] / LN10
    place = (LG_NUCLEON_MASS + grid.lg_gamma - LG_EDGES[0] - lg_redshift) / STEP
    place = place.clip(0, len(LG_EDGES) - 1.001)
    below, share = place.astype(int), place % 1
    at_nodes = (1 - share) * inside[..., below] + share * inside[..., below + 1]
    return at_nodes * grid.weights[:, None]


@jax.jit
def event_gains(
    propagation: Propagation, rates: Rates, inside: Array, histories: Array
) -> Float[Array, "row history kind node cell"]:
    """Return the same for events that follow each of some histories."""

    def add(total: Array, now: tuple[Array, Array]) -> tuple[Array, None]:
        epoch, weights = now
        gained = _of_events(rates, inside, epoch)[:, None]
        return total + weights[:, None, None, None] * gained, None

    epochs = jnp.arange(rates.clock.steps + 1), (histories * epoch_durations(propagation, rates)).T
    shape = len(inside), len(histories), inside.shape[1], *rates.grid.lg_gamma.shape
    return jax.lax.scan(add, jnp.zeros(shape), epochs)[0]


def gain_per_gyr(
    propagation: Propagation, weights: EmitterWeights, epoch: Array, emitters: Emitters
) -> Float[Array, " row"]:
    """Return what each row gains per Gyr at one epoch."""
    protons, neutrons, betas, pairs = (table[:, epoch] for table in weights[:4])
    return (
        on_all_fields(protons, propagation) * emitters.protons
        + on_all_fields(neutrons, propagation) * emitters.neutrons
        + (betas * emitters.betas).sum(axis=1)
        + pairs * emitters.pair_loss
    ).sum(axis=(1, 2))


@jax.jit
def secondary_totals(
    propagation: Propagation, rates: Rates, injection: Injection, weights: EmitterWeights
) -> Float[Array, " row"]:
    """Return the sums over what arrives today."""

    def made(epoch: Array, emitters: Emitters) -> Array:
        found = gain_per_gyr(propagation, weights, epoch, emitters)
        if weights.events is None or injection.events is None:
            return found
        inside = _of_events(rates, weights.events, epoch) * injection.events[epoch]
        return found + inside.sum((1, 2, 3))

    return over_all_time(propagation, rates, at_each_epoch(propagation, rates, injection, made))
