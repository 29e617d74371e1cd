"""What cosmic rays give the cascade: pairs, and the photons and electrons of pions and decays.

A spectrum here is the share of a nucleon's energy that lands each number of the cascade's steps
below that energy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.model.model import Model
from uhecr_jax.physics.constants import LG_NUCLEON_MASS, LN10
from uhecr_jax.physics.decays import electron_shares
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.pair_production import pair_channels
from uhecr_jax.physics.photopion import Yield, photons_and_electrons, sophia
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.secondaries.cascade import CascadeGrid, Energies
from uhecr_jax.solver.clock import Clock
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.nuclei import on_all_fields
from uhecr_jax.solver.rates import Rates, on_grid

_DECADES = 8.2  # below a nucleon's energy, within which all its products lie
Spectra = Float[Array, "*kind particle drop"]
# Energy per comoving km³ and Gyr, on nodes of the true energy that reach above every parent's
CascadeInjection = Float[Array, "*epoch particle true_node"]


class Parents(NamedTuple):
    """The `Emitters`, with Σ Z² n times a proton's -dlnΓ/dt in place of Σ Z² n."""

    protons: Float[Array, "*epoch node cell"]
    neutrons: Float[Array, "*epoch node cell"]
    betas: Float[Array, "*epoch kind node cell"]
    pair_loss: Float[Array, "*epoch node cell"]


class CascadeSources(eqx.Module):
    """The rate and the spectrum of each channel, and those of an environment's kinds of event."""

    collisions: Float[Array, "epoch field channel node cell"]
    pair_loss: Float[Array, "epoch field channel node cell"]
    of_collisions: Float[Array, "nucleon channel particle drop"]
    of_pairs: Spectra
    of_betas: Spectra
    of_events: Spectra | None
    parents: Grid = eqx.field(static=True)
    grid: CascadeGrid = eqx.field(static=True)
    clock: Clock = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model, rates: Rates, grid: CascadeGrid) -> "CascadeSources":
        """Return the tables for a model's physics, grid and steps."""
        photopion, (pair_loss, pairs) = sophia(), pair_channels()
        fields, count = model.propagation.photon_fields(), len(photopion.neutron_probability)
        together = Interaction.stack([photopion.collisions, pair_loss])
        collisions, losses = np.split(
            on_grid(together, fields, model.grid, model.clock), [count], 2
        )
        if model.propagation.photopion == "none":
            collisions = np.zeros_like(collisions)
        of_pions = np.stack(
            [_spectra(products, grid) for products in photons_and_electrons()], axis=1
        )

        # A leading neutron decays at once. By isospin, a neutron stays one as often as a proton.
        leading = photopion.nucleon
        lg_x, (number,) = electron_shares([])
        by_share = [_spectra(Yield(lg_x + lg_kept, number), grid) for lg_kept in leading.lg_x]
        of_leading = _as_electrons(leading.number @ by_share)
        to_neutron = photopion.neutron_probability[:, None, None]
        of_collisions = [of_pions + chance * of_leading for chance in (to_neutron, 1 - to_neutron)]

        def of_betas(ends: Sequence[float]) -> np.ndarray:
            return _as_electrons(_spectra(Yield(*electron_shares(ends)), grid))

        of_events = None
        if (box := model._own_box()) is not None:
            inside = [] if box.landing is None else [of_pions]
            of_events = jnp.asarray(np.concatenate([*inside, of_betas(box.network.beta_energies)]))
        return cls(
            jnp.asarray(collisions),
            jnp.asarray(losses),
            jnp.asarray(np.array(of_collisions)),
            jnp.asarray(_as_electrons(_spectra(pairs, grid))),
            jnp.asarray(of_betas(rates.network.beta_energies)),
            of_events,
            model.grid,
            grid,
            model.clock,
        )

    @property
    def lg_energy(self) -> Float[np.ndarray, " true_node"]:
        """The nodes of a `CascadeInjection`."""
        highest = LG_NUCLEON_MASS + self.parents.lg_edges[-1]
        return self.grid.reaching(highest + 2 * self.grid.step)

    def by_collisions(
        self, propagation: Propagation, epoch: Array, parents: Parents
    ) -> CascadeInjection:
        """Return what the pions and the pairs of one epoch make."""
        collisions, losses = (
            on_all_fields(table[epoch], propagation, axis=0)
            for table in (self.collisions, self.pair_loss)
        )
        total = losses.sum(axis=0)
        shares = losses / jnp.where(total > 1e-30, total, 1.0)
        of_nucleons = jnp.einsum(
            "epc,nesd->npcsd", collisions, self.of_collisions, precision="highest"
        )
        of_pairs = jnp.einsum("epc,esd->pcsd", shares, self.of_pairs, precision="highest")
        by_parent = self._landed(jnp.concatenate([of_nucleons, of_pairs[None]]))
        densities = jnp.stack([parents.protons, parents.neutrons, parents.pair_loss])
        return jnp.tensordot(densities, by_parent, 3, precision="highest")

    def by_events(
        self, spectra: Spectra, events: Float[Array, "*epoch kind node cell"]
    ) -> CascadeInjection:
        """Return what some events make whose spectra are the same at every Γ and epoch."""
        return jnp.tensordot(events, self._landed(spectra[:, None, None]), 3, precision="highest")

    def redshifted(self, epoch: Array, made: CascadeInjection) -> Energies:
        """Return it on the cascade's nodes. What lies above them goes to the highest."""
        nodes, lookback = jnp.asarray(self.grid.lg_energy), jnp.asarray(self.clock.lookback)[epoch]
        lg_energy = jnp.minimum(self.lg_energy - lookback / LN10, nodes[-1])
        index, weights = cubic_stencil(nodes, lg_energy)
        weights *= jnp.exp(-lookback) * (lg_energy >= nodes[0])[:, None]
        spread = (weights[..., None] * (index[..., None] == jnp.arange(len(nodes)))).sum(axis=1)
        return jnp.matmul(made, spread, precision="highest")

    def _landed(
        self, spectra: Float[Array, "kind #node #cell particle drop"]
    ) -> Float[Array, "kind node cell particle true_node"]:
        """Return the energy at each node from a unit density of parents with these spectra."""
        lg_parent, nodes = LG_NUCLEON_MASS + self.parents.lg_gamma, self.lg_energy
        index, weights = cubic_stencil(nodes, lg_parent)
        weights *= (10**lg_parent * self.parents.weights[:, None])[..., None]
        # Each of a parent's four nodes gets the spectrum, here counted down from above the highest.
        from_top = sum(
            weights[..., place, None, None]
            * jnp.pad(spectra, [(0, 0)] * 4 + [(4 - place, 1 + place)])
            for place in range(4)
        )
        drop = jnp.asarray(index[..., -1, None, None]) + 1 - jnp.arange(len(nodes))
        drop = drop.clip(0, spectra.shape[-1] + 4)[None]
        return jnp.take_along_axis(from_top, drop, axis=-1, mode="promise_in_bounds")  # type: ignore[arg-type]


def _spectra(products: Yield, grid: CascadeGrid) -> Float[np.ndarray, "*channel drop"]:
    landing = grid.landing(products.lg_x, math.ceil(_DECADES / grid.step))
    return products.number * 10**products.lg_x @ landing


def _as_electrons(spectra: np.ndarray) -> Float[np.ndarray, "channel particle drop"]:
    return np.stack([np.zeros_like(spectra), spectra], axis=1)
