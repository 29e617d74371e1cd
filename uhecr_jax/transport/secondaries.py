"""Sums over the neutrinos and the cascade. Like the flux, each is linear in the injection."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.physics.beta_decay import _electrons
from uhecr_jax.physics.constants import LG_NUCLEON_MASS, LN10
from uhecr_jax.physics.photopion import Yield, sophia
from uhecr_jax.sources.source import Source
from uhecr_jax.support.errors import InputError
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.network import Network
from uhecr_jax.transport.neutrinos import (
    LG_SHARES,
    STEP,
    Emitters,
    NeutrinoYields,
    _above_from_events,
    _durations,
    above_from_betas,
    check_yields,
    over_all_time,
)
from uhecr_jax.transport.nuclei import on_all_fields
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.rates import Rates
from uhecr_jax.transport.solver import Injection

LG_EDGES = STEP * np.arange(round(10 / STEP), round(25 / STEP) + 1)  # of a neutrino's energy today
LG_SHARE_MAX = -0.7  # hardly any neutrino takes more than a fifth of a nucleon's energy
LG_GAMMA_CASCADE = 7.0  # the universal cascade leaves out slower cosmic rays' pairs on the EBL
_LG_GAMMA_IN_SOURCES = 5.8  # in an environment, a photon of 100 eV makes pions from here on
LG_GAMMA_LEAST = 5.0  # below it no photon breaks up a nucleus, and next to none makes a pair


def _lg_gamma_of_cascade(sources: Iterable[Source], propagation: Propagation) -> float:
    """Return the lg Γ from which these sources' cosmic rays feed the cascade."""
    if propagation.cascade == "solved":
        return LG_GAMMA_LEAST
    is_enclosed = any(source.environment is not None for source in sources)
    return _LG_GAMMA_IN_SOURCES if is_enclosed else LG_GAMMA_CASCADE


class Worth(NamedTuple):
    """What each row gains from a neutrino between `LG_EDGES`, or 1 eV of cascade, per km³."""

    neutrinos: Float[np.ndarray, "row bin"]
    cascade: Float[np.ndarray, " row"]

    @property
    def lg_gamma_needed(self) -> float:
        """The lg Γ from which cosmic rays count."""
        seen = LG_EDGES[:-1][self.neutrinos.any(axis=0)]
        for_neutrinos = seen.min(initial=np.inf) - LG_SHARE_MAX - LG_NUCLEON_MASS
        for_cascade = LG_GAMMA_CASCADE if self.cascade.any() else np.inf
        return max(min(for_neutrinos, for_cascade), LG_GAMMA_LEAST)

    def check_grid(self, model: Model) -> None:
        """Refuse a model whose grid misses some of the parents."""
        needed = self.lg_gamma_needed
        if self.cascade.any():
            needed = min(needed, _lg_gamma_of_cascade(model.populations, model.propagation))
        lacking = model.grid.lg_edges[0] - needed
        if lacking > 1e-6:
            raise InputError(
                "some of these neutrinos or gamma rays come from cosmic rays below the model's "
                f"grid. Build it with lg_energy_min = "
                f"{math.floor(10 * (model.lg_energy_min - lacking)) / 10:g}."
            )


class Tallies(NamedTuple):
    """What each row gains per Gyr from a unit density of the `Emitters`, and from their pairs."""

    protons: Float[Array, "row epoch field node cell"]
    neutrons: Float[Array, "row epoch field node cell"]
    betas: Float[Array, "row epoch kind node cell"]
    pairs: Float[Array, "row epoch node cell"]

    @classmethod
    def of(cls, model: Model, rates: Rates, yields: NeutrinoYields, worth: Worth) -> "Tallies":
        """Return them on a model's grid."""
        check_yields(model, yields)
        grid, has_pions = model.grid, model.propagation.photopion != "none"
        # A parent's energy per nucleon, as its products will be redshifted
        lg_energy = LG_NUCLEON_MASS + grid.lg_gamma - model.clock.lookback[:, None, None] / LN10
        place = ((lg_energy - LG_EDGES[0]) / STEP).clip(0, len(LG_EDGES) - 1.001)
        below, share = place.astype(int), place % 1
        landing = np.arange(len(LG_EDGES)) + np.arange(len(LG_SHARES) - 1)[:, None]
        is_solved = model.propagation.cascade == "solved"
        energy = 10**lg_energy * (
            grid.lg_gamma > (LG_GAMMA_LEAST if is_solved else LG_GAMMA_CASCADE)
        )
        in_betas = is_solved * _electron_shares(rates.network)
        in_leading = in_betas[0] * sophia().nucleon.energy_share[:, None, None]
        collisions = np.asarray(yields.collisions)
        to_neutron = np.asarray(yields.neutron_probability)[:, None, None]
        in_cascade = sophia().electromagnetic_share[:, None, None]
        tables = yields.above, yields.above_from_neutron, above_from_betas(rates.network)

        def at(epoch: int, by_parent: list[np.ndarray], cascade: float) -> tuple[np.ndarray, ...]:
            low, part = below[epoch], share[epoch]
            pions, leading, betas = (
                (1 - part) * table[:, low] + part * table[:, low + 1] for table in by_parent
            )
            pions += cascade * in_cascade * energy[epoch]
            leading += cascade * in_leading * energy[epoch]
            betas += cascade * in_betas[:, None, None] * energy[epoch]
            colliding = (
                has_pions * np.einsum("fepc,epc->fpc", collisions[epoch], pions + chance * leading)
                for chance in (to_neutron, 1 - to_neutron)
            )
            return *colliding, betas, cascade * energy[epoch]

        def of_row(neutrinos: np.ndarray, cascade: float) -> Iterable[tuple[np.ndarray, ...]]:
            by_share = np.pad(neutrinos, (len(LG_SHARES) - 1, 0))[landing]
            by_parent = [-np.diff(np.asarray(above)) @ by_share for above in tables]
            # An epoch at a time, since all at once would be several times the size of the rates.
            epochs = (at(epoch, by_parent, cascade) for epoch in range(len(collisions)))
            return zip(*epochs, strict=True)

        rows = zip(*map(of_row, *worth), strict=True)
        outside = cls(*(jnp.asarray(np.array(table) * grid.weights[:, None]) for table in rows))
        if (box := model._own_box()) is None:
            return outside
        of_events = -np.diff(np.asarray(_above_from_events(box, yields)))
        inside = of_events @ np.pad(worth.neutrinos, ((0, 0), (len(LG_SHARES) - 1, 0)))[:, landing]
        of_collisions = np.zeros(0) if box.landing is None else in_cascade.ravel()
        shares = np.append(of_collisions, is_solved * _electron_shares(box.network))
        inside += worth.cascade[:, None, None] * shares[:, None] * 10**LG_EDGES
        return cast(Tallies, _WithSources(outside, jnp.asarray(inside)))


def _electron_shares(network: Network) -> Float[np.ndarray, " kind"]:
    """Return the mean share of a nucleon's energy that the electron of each β decay takes."""
    return Yield(*_electrons(network.beta_energies)).energy_share


class _WithSources(NamedTuple):
    """Tallies, and what a row gains from an event in a source, by the redshifted energy."""

    outside: Tallies
    inside: Float[Array, "row kind edge"]


def _parts(tallies: Any) -> tuple[Tallies, Array | None]:
    return tallies if isinstance(tallies, _WithSources) else (tallies, None)


def _of_events(rates: Rates, inside: Array, epoch: Array) -> Float[Array, "row kind node cell"]:
    """Return what each row gains from a unit density of events in the sources at one epoch."""
    grid, lg_redshift = rates.grid, jnp.asarray(rates.clock.lookback)[epoch] / LN10
    place = (LG_NUCLEON_MASS + grid.lg_gamma - LG_EDGES[0] - lg_redshift) / STEP
    place = place.clip(0, len(LG_EDGES) - 1.001)
    below, share = place.astype(int), place % 1
    worth = (1 - share) * inside[..., below] + share * inside[..., below + 1]
    return worth * grid.weights[:, None]


@jax.jit
def _folded_events(
    propagation: Propagation, rates: Rates, inside: Array, histories: Array
) -> Float[Array, "row history kind node cell"]:
    """Return the same for events that follow each of some histories."""

    def add(total: Array, now: tuple[Array, Array]) -> tuple[Array, None]:
        epoch, weights = now
        return total + weights[:, None, None, None] * _of_events(rates, inside, epoch)[
            :, None
        ], None

    epochs = jnp.arange(rates.clock.steps + 1), (histories * _durations(propagation, rates)).T
    shape = len(inside), len(histories), inside.shape[1], *rates.grid.lg_gamma.shape
    return jax.lax.scan(add, jnp.zeros(shape), epochs)[0]


def _tallied(
    propagation: Propagation, rates: Rates, tallies: Tallies, epoch: Array, emitters: Emitters
) -> Float[Array, " row"]:
    """Return what each row gains per Gyr at one epoch."""
    protons, neutrons, betas, pairs = (table[:, epoch] for table in tallies)
    pair_loss = on_all_fields(rates.pair_loss[epoch], propagation, axis=0)
    return (
        on_all_fields(protons, propagation) * emitters.protons
        + on_all_fields(neutrons, propagation) * emitters.neutrons
        + (betas * emitters.betas).sum(axis=1)
        + pairs * pair_loss * emitters.charges_squared
    ).sum(axis=(1, 2))


@jax.jit
def totals(
    propagation: Propagation, rates: Rates, injection: Injection, tallies: Tallies
) -> Float[Array, " row"]:
    """Return the sums over what arrives today."""
    outside, inside = _parts(tallies)
    if inside is None and injection.events is not None:
        raise InputError("the tallies were made for a model with no environment. Make them anew.")

    def made(epoch: Array, emitters: Emitters) -> Array:
        found = _tallied(propagation, rates, outside, epoch, emitters)
        if inside is None or injection.events is None:
            return found
        return found + (_of_events(rates, inside, epoch) * injection.events[epoch]).sum((1, 2, 3))

    return over_all_time(propagation, rates, injection, made)
