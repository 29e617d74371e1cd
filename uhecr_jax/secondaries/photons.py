"""Sums over today's photons. They are linear in the injection, like those over the neutrinos.

A solve runs the cascade forwards. For a response its transpose gives what each row gains from a
cosmic ray at each epoch: the `EmitterWeights` that the sweep takes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.model.model import Model
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LG_NUCLEON_MASS
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.secondaries.cascade import LG_ENERGIES, Cascade, CascadeGrid, Energies
from uhecr_jax.secondaries.cascade_sources import CascadeInjection, CascadeSources, Parents
from uhecr_jax.secondaries.neutrinos import Emitters, epoch_durations, sum_by_epoch
from uhecr_jax.secondaries.sums import LG_GAMMA_LEAST, EmitterWeights
from uhecr_jax.solver.memory import check_cascade
from uhecr_jax.solver.nuclei import on_all_fields
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.solve import Injection

ROWS_AT_ONCE = 36  # of the transpose, whose weights hold every epoch
_SAMPLES_PER_STEP = 20  # of a band's integral


class PhotonBand(NamedTuple):
    """One row: the photons per km² sr yr between two lg(E / eV), times a `weight`.

    The weight should make it of the size of the other rows, since an expansion judges all together.
    """

    lg_low: float
    lg_high: float
    weight: float = 1.0


def lg_gamma_for(bands: Sequence[PhotonBand]) -> float:
    """Return the lg Γ from which cosmic rays count: no product has more energy than a nucleon."""
    lowest = min((band.lg_low for band in bands), default=math.inf)
    return max(lowest - LG_NUCLEON_MASS, LG_GAMMA_LEAST)


class PhotonRows(eqx.Module):
    """The cascade's tables, and each row's `weights` on the photons' energy at the nodes."""

    cascade: Cascade
    sources: CascadeSources
    weights: Float[Array, "row node"]

    @classmethod
    def of(cls, model: Model, rates: Rates) -> "PhotonRows":
        """Return a model's tables, with no row yet."""
        grid, propagation = CascadeGrid.beside(model.grid), model.propagation
        kinds = len(rates.network.beta_energies) + 1
        check_cascade(model.grid, model.clock, len(propagation._all_fields()), kinds, ROWS_AT_ONCE)
        return cls(
            Cascade.of(propagation, grid, model.clock),
            CascadeSources.of(model, rates, grid),
            jnp.zeros((0, len(grid.lg_energy))),
        )

    def counting(self, bands: Sequence[PhotonBand]) -> "PhotonRows":
        """Return the tables with these rows."""
        weights = np.array([_weights(band, self.cascade.grid) for band in bands])
        return PhotonRows(self.cascade, self.sources, jnp.asarray(weights))

    def _of_parents(
        self, propagation: Propagation, parents: Parents, further: CascadeInjection
    ) -> Array:
        """Return the photons' energy at each node, from the parents and the `further` sources."""
        sources = self.sources
        further += sources.by_events(sources.of_betas, parents.betas)

        def source(epoch: Array, now: tuple[Parents, CascadeInjection]) -> Energies:
            made = sources.by_collisions(propagation, epoch, now[0]) + now[1]
            return sources.redshifted(epoch, made)

        return self.cascade.photons_today(propagation, source, (parents, further))

    def _nothing(self) -> CascadeInjection:
        return jnp.zeros((self.cascade.clock.steps + 1, 2, len(self.sources.lg_energy)))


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
def photon_totals(
    propagation: Propagation, rates: Rates, injection: Injection, rows: PhotonRows
) -> Float[Array, " row"]:
    """Return the sums, from one solve of the cosmic rays and one of the cascade."""

    def parents_at(epoch: Array, emitters: Emitters) -> Parents:
        loss = on_all_fields(rates.pair_loss[epoch], propagation, axis=0)
        return Parents(*emitters[:-1], loss * emitters.charges_squared)  # type: ignore[call-arg]

    further = rows._nothing()
    if injection.events is not None:
        assert rows.sources.of_events is not None
        further = rows.sources.by_events(rows.sources.of_events, injection.events)
    parents = sum_by_epoch(propagation, rates, injection, parents_at)
    energy = rows._of_parents(propagation, parents, further)
    return jnp.matmul(rows.weights, energy, precision="highest")


@jax.jit
def photon_weights(
    propagation: Propagation, rates: Rates, rows: PhotonRows
) -> tuple[EmitterWeights, Float[Array, "row epoch particle true_node"]]:
    """Return each row's weights on the parents, and on any further `CascadeInjection`."""
    epochs, kinds = rates.clock.steps + 1, len(rows.sources.of_betas)
    density = jnp.zeros((epochs, *rates.grid.lg_gamma.shape))
    none = Parents(density, density, jnp.repeat(density[:, None], kinds, axis=1), density)
    # The cascade is linear, so its derivative at zero is the map itself.
    _, transpose = jax.vjp(
        lambda *inputs: rows._of_parents(propagation, *inputs), none, rows._nothing()
    )
    gains, of_injection = jax.vmap(transpose)(rows.weights)

    # The weights are per Gyr. They hold every field already, so they take the CMB's place.
    durations = epoch_durations(propagation, rates).at[0].set(1.0)
    protons, neutrons, betas, pairs = (
        gain / durations.reshape(-1, *(1,) * (gain.ndim - 2)) for gain in gains
    )
    on_fields = np.eye(rates.pair_loss.shape[1])[0, :, None, None]
    colliding = (gain[:, :, None] * on_fields for gain in (protons, neutrons))
    return EmitterWeights(*colliding, betas, pairs), of_injection  # type: ignore[call-arg]


@jax.jit
def folded_photon_events(
    sources: CascadeSources,
    of_injection: Float[Array, "row epoch particle true_node"],
    histories: Float[Array, "history epoch"],
) -> Float[Array, "row history kind node cell"]:
    """Return what each row gains from an environment's events, for each of some histories."""
    assert sources.of_events is not None
    folded = jnp.einsum("he,resj->rhsj", histories, of_injection, precision="highest")
    landed = sources._landed(sources.of_events[:, None, None])
    return jnp.tensordot(folded, landed, ((2, 3), (3, 4)), precision="highest")
