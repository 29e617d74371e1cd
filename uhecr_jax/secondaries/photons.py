"""Today's photons: the cascade that is fed by pairs, and by the products of pions and decays.

A solve runs the cascade forwards. For a response its transpose gives what each row gains from a
cosmic ray at each epoch: the `EmitterWeights` that an adjoint solve takes.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.model.model import Model, box_of
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LG_NUCLEON_MASS, LN10
from uhecr_jax.physics.decays import electron_shares
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.pair_production import pair_channels
from uhecr_jax.physics.photopion import Yield, photons_and_electrons, sophia
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.secondaries.cascade import LG_ENERGIES, Cascade, CascadeGrid, Energies
from uhecr_jax.secondaries.neutrinos import Emitters, at_each_epoch, epoch_durations
from uhecr_jax.secondaries.sums import EmitterWeights
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.memory import check_cascade
from uhecr_jax.solver.nuclei import on_all_fields
from uhecr_jax.solver.rates import Rates, on_grid
from uhecr_jax.solver.solve import Injection

ROWS_AT_ONCE = 36  # of the transpose, whose weights hold every epoch
_SAMPLES_PER_STEP = 20  # of a band's integral
_DECADES = 8.2  # below a nucleon's energy, within which all its products lie
# The share of a nucleon's energy that lands each number of the cascade's steps below that energy
Spectra = Float[Array, "*kind particle drop"]
# Energy per comoving km³ and Gyr, on nodes of the true energy that reach above every parent's
CascadeInjection = Float[Array, "*epoch particle true_node"]


class PhotonBand(NamedTuple):
    """One row: the photons per km² sr yr between two lg(E / eV), times a `weight`.

    The weight should make it of the size of the other rows, since an expansion judges all together.
    """

    lg_low: float
    lg_high: float
    weight: float = 1.0


class PhotonTables(eqx.Module):
    """The cascade, and the rates and spectra of the channels and the events that feed it."""

    cascade: Cascade
    collisions: Float[Array, "epoch field channel node cell"]
    pair_loss: Float[Array, "epoch field channel node cell"]
    of_collisions: Float[Array, "nucleon channel particle drop"]
    of_pairs: Spectra
    of_betas: Spectra
    of_events: Spectra  # in the sources' environments
    parents: Grid = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model, rates: Rates) -> "PhotonTables":
        """Return the tables for a model's physics, grid and steps."""
        grid, fields = CascadeGrid.beside(model.grid), model.propagation.photon_fields()
        kinds = len(rates.network.beta_energies) + 1
        check_cascade(model.grid, model.clock, len(fields), kinds, ROWS_AT_ONCE)
        photopion, (pair_loss, pairs) = sophia(), pair_channels()
        together = Interaction.stack([photopion.collisions, pair_loss])
        by_channel = on_grid(together, fields, model.grid, model.clock)
        collisions, losses = np.split(by_channel, [len(photopion.neutron_probability)], axis=2)
        of_pions = np.stack([_spectra(made, grid) for made in photons_and_electrons()], axis=1)

        # A leading neutron decays at once. By isospin, a neutron stays one as often as a proton.
        leading = photopion.nucleon
        lg_x, (number,) = electron_shares([])
        by_share = [_spectra(Yield(lg_x + lg_kept, number), grid) for lg_kept in leading.lg_x]
        of_leading = _as_electrons(leading.number @ by_share)
        to_neutron = photopion.neutron_probability[:, None, None]
        of_collisions = [of_pions + chance * of_leading for chance in (to_neutron, 1 - to_neutron)]

        def of_betas(ends: Sequence[float]) -> np.ndarray:
            return _as_electrons(_spectra(Yield(*electron_shares(ends)), grid))

        of_events = [of_pions[:0]]
        if box := box_of(model):
            of_events += [of_pions] * (box.landing is not None)
            of_events.append(of_betas(box.network.beta_energies))
        of_pairs = _as_electrons(_spectra(pairs, grid))
        spectra = np.array(of_collisions), of_pairs, of_betas(rates.network.beta_energies)
        arrays = map(jnp.asarray, (collisions, losses, *spectra, np.concatenate(of_events)))
        return cls(Cascade.of(model.propagation, grid, model.clock), *arrays, model.grid)  # type: ignore[call-arg, arg-type]

    def weights(self, bands: Sequence[PhotonBand]) -> Float[Array, "band node"]:
        """Return each band's weights on the photons' energy at the nodes."""
        return jnp.asarray(np.array([_weights(band, self.cascade.grid) for band in bands]))

    def energy_today(
        self, propagation: Propagation, emitters: Emitters, further: CascadeInjection
    ) -> Float[Array, " node"]:
        """Return the photons' energy, from the emitters of all epochs and `further` sources."""
        further += self.by_events(self.of_betas, emitters.betas)

        def source(epoch: Array, now: tuple[Emitters, CascadeInjection]) -> Energies:
            return self._redshifted(epoch, self._by_collisions(propagation, epoch, now[0]) + now[1])

        return self.cascade.photons_today(propagation, source, (emitters, further))

    def no_injection(self) -> CascadeInjection:
        """Return zeros at every epoch."""
        return jnp.zeros((self.cascade.clock.steps + 1, 2, len(self.lg_energy)))

    @property
    def lg_energy(self) -> Float[np.ndarray, " true_node"]:
        """The nodes of a `CascadeInjection`."""
        highest = LG_NUCLEON_MASS + self.parents.lg_edges[-1]
        return self.cascade.grid.reaching(highest + 2 * self.cascade.grid.step)

    def _by_collisions(
        self, propagation: Propagation, epoch: Array, parents: Emitters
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

    def _redshifted(self, epoch: Array, made: CascadeInjection) -> Energies:
        """Return it on the cascade's nodes. What lies above them goes to the highest."""
        nodes = jnp.asarray(self.cascade.grid.lg_energy)
        lookback = jnp.asarray(self.cascade.clock.lookback)[epoch]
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


def _weights(band: PhotonBand, grid: CascadeGrid) -> Float[np.ndarray, " node"]:
    if not LG_ENERGIES[0] <= band.lg_low < band.lg_high <= LG_ENERGIES[1]:
        raise InputError(
            "photons are followed from 10^{:g} to 10^{:g} eV, ".format(*LG_ENERGIES)
            + f"and lg E = {band.lg_low:g} to {band.lg_high:g} is asked for."
        )
    count = math.ceil(_SAMPLES_PER_STEP * (band.lg_high - band.lg_low) / grid.step)
    width = (band.lg_high - band.lg_low) / count
    lg_energy = band.lg_low + width * (np.arange(count) + 0.5)
    index, weights = cubic_stencil(grid.lg_energy, lg_energy)
    photons = weights * (width / grid.step / 10**lg_energy)[:, None]
    by_node = np.bincount(index.ravel(), photons.ravel(), len(grid.lg_energy))
    return band.weight * INTENSITY_PER_DENSITY * by_node


@jax.jit
def photon_energy(
    propagation: Propagation, rates: Rates, injection: Injection, tables: PhotonTables
) -> Float[Array, " node"]:
    """Return today's energy at each node, from one solve of the cosmic rays and one cascade."""
    further = tables.no_injection()
    if injection.events is not None:
        further = tables.by_events(tables.of_events, injection.events)
    emitters = at_each_epoch(propagation, rates, injection, lambda _, emitters: emitters)
    return tables.energy_today(propagation, emitters, further)


@jax.jit
def photon_weights(
    propagation: Propagation, rates: Rates, tables: PhotonTables, weights: Float[Array, "row node"]
) -> tuple[EmitterWeights, Float[Array, "row epoch particle true_node"]]:
    """Return each row's weights on the emitters, and on any further `CascadeInjection`."""
    density = jnp.zeros((rates.clock.steps + 1, *rates.grid.lg_gamma.shape))
    none = Emitters(density, density, density[:, None].repeat(len(tables.of_betas), 1), density)
    # The cascade is linear, so its derivative at zero is the map itself.
    _, transpose = jax.vjp(partial(tables.energy_today, propagation), none, tables.no_injection())
    gains, of_injection = jax.vmap(transpose)(weights)

    # The weights are per Gyr. They hold every field already, so they take the CMB's place.
    durations = epoch_durations(propagation, rates).at[0].set(1.0)
    protons, neutrons, betas, pairs = (
        gain / durations.reshape(-1, *(1,) * (gain.ndim - 2)) for gain in gains
    )
    on_fields = np.eye(rates.pair_loss.shape[1])[0, :, None, None]
    colliding = (gain[:, :, None] * on_fields for gain in (protons, neutrons))
    return EmitterWeights(*colliding, betas, pairs), of_injection  # type: ignore[call-arg]


@jax.jit
def photon_event_gains(
    tables: PhotonTables,
    of_injection: Float[Array, "row epoch particle true_node"],
    histories: Float[Array, "history epoch"],
) -> Float[Array, "row history kind node cell"]:
    """Return what each row gains from an environment's events, for each of some histories."""
    by_history = jnp.einsum("he,resj->rhsj", histories, of_injection, precision="highest")
    landed = tables._landed(tables.of_events[:, None, None])
    return jnp.tensordot(by_history, landed, ((2, 3), (3, 4)), precision="highest")
