"""The sweep: the adjoint equations for many rows at once, from today back to the start.

It gives ∂(row)/∂(injection) at every Γ and epoch. That is summed with the sources' histories on the
way (folded), so only the nuclei's last few epochs are kept.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.parameters.names import checked
from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.transport._adjoint_nuclei import Adjoint, Store, adjoint_of_nuclei
from uhecr_jax.transport._adjoint_nucleons import (
    NucleonAdjoint,
    adjoint_of_nucleons,
    in_later_steps,
)
from uhecr_jax.transport._secondaries import EmitterWeights, _gain_per_gyr
from uhecr_jax.transport.clock import ORDER
from uhecr_jax.transport.neutrinos import _durations, _emitters
from uhecr_jax.transport.nuclei import _steps
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.rates import Rates
from uhecr_jax.transport.substitution import _row

# Weights on today's density, or sums over the secondaries of all epochs
Rows = Float[Array | np.ndarray, "row mass node cell"] | EmitterWeights
Folded = Float[Array, "history nucleus node cell row"]


class Fold(eqx.Module):
    """The nuclei that a population injects, and each of its histories as weights on the epochs."""

    histories: Float[Array | np.ndarray, "history epoch"]
    nuclei: tuple[int | Nucleus, ...] = eqx.field(static=True)


class Case(NamedTuple):
    """The physics of one sweep. `absorption` is that of a horizon's mode, or zero."""

    propagation: Propagation
    absorption: Float[Array, "mass node cell"]


def sweep(case: Case, rates: Rates, rows: Rows, folds: Sequence[Fold]) -> list[Folded]:
    """Return what each row gains from a unit injection of each nucleus, with each history."""
    (propagation,) = checked({"propagation": case.propagation}).values()
    case = case._replace(propagation=propagation)
    # The nucleons come first, because every nucleus feeds them.
    if isinstance(rows, EmitterWeights):
        epochs = jnp.arange(rates.clock.steps + 1)
        counted = jax.lax.map(lambda epoch: _emitted(case, rates, rows, epoch)[1], epochs)
    else:
        counted = jnp.moveaxis(rows[None, :, -1], 1, -1)
    nucleons = adjoint_of_nucleons(propagation, rates, counted, case.absorption[-1])

    # Then the nuclei
    places = [rates.places(fold.nuclei) for fold in folds]
    is_nucleon = [place == len(rates.nuclei) for place in places]
    of_nuclei = [place[~mask] for place, mask in zip(places, is_nucleon, strict=True)]
    found = _fold_nuclei(case, rates, rows, nucleons, folds, of_nuclei)
    # Injected protons are folded apart, and put back in their place among a population's nuclei.
    for index, (fold, mask) in enumerate(zip(folds, is_nucleon, strict=True)):
        if mask.any():  # nothing is injected at the start
            of_nucleons = jnp.tensordot(
                fold.histories[:, 1:], nucleons.free[1:], 1, precision="highest"
            )
            order = np.where(mask, len(of_nuclei[index]), np.cumsum(~mask) - 1)
            found[index] = jnp.concatenate([found[index], of_nucleons[:, None]], axis=1)[:, order]
    return found


def _fold_nuclei(
    case: Case,
    rates: Rates,
    rows: Rows,
    nucleons: NucleonAdjoint,
    folds: Sequence[Fold],
    places: list[np.ndarray],
) -> list[Folded]:
    clock, count, shape = rates.clock, len(rates.nuclei), nucleons.free.shape[1:]
    histories = [fold.histories.T for fold in folds]
    totals = [
        jnp.zeros((history.shape[1], len(nuclei), *shape))
        for history, nuclei in zip(histories, places, strict=True)
    ]
    if not any(map(len, places)):
        return totals
    step, tables = _steps(case.propagation, rates, case.absorption[:-1])

    def first_place(epoch: Any) -> Any:
        """Each epoch takes the places of the latest one that it still needs."""
        return epoch % ORDER * count

    def one_back(state: tuple[Store, list[Folded]], inputs: Any) -> tuple[Any, None]:
        (store, totals), (epoch, present, later, tables, nucleons, histories) = state, inputs
        terms, fragments = step(present, tables)
        # Fragments keep their Γ, so the slope of their sum is each nucleus's own yield.
        yields = jax.jacrev(lambda n: jnp.stack(fragments(n)).sum(axis=(1, 2)))(terms.decay)
        emitted = None
        if isinstance(rows, EmitterWeights):
            emitted, _ = _emitted(case, rates, rows, epoch)

        def gain_of(store: Store, nucleus: Array) -> Adjoint:
            freed, bound = (_row(table, nucleus)[..., None] for table in yields)
            gain = freed * nucleons.free + bound * nucleons.bound
            # ∂/∂t, transposed, reads the later epochs.
            for lag, weight in enumerate(later, start=1):
                gain -= weight * _row(store, first_place(epoch + lag) + nucleus)
            return gain if emitted is None else gain + _row(emitted, nucleus)

        # Solve this epoch, and add it to each history's sum.
        first = first_place(epoch)
        store = adjoint_of_nuclei(rates.grid, rates.network.links.up, terms, store, first, gain_of)
        totals = [
            total + weights[:, None, None, None, None] * store[first + place]
            for total, weights, place in zip(totals, histories, places, strict=True)
        ]
        return (store, totals), None

    hubble = case.propagation.cosmology.hubble_rate(clock.z)
    differences = hubble[:, None] * jnp.asarray(clock.differences)
    later, store = in_later_steps(differences[:, 1:]), jnp.zeros((ORDER * count, *shape))
    if not isinstance(rows, EmitterWeights):  # today's weights enter as one more epoch
        today = jnp.moveaxis(rows[:, :-1], 0, -1)
        store = jax.lax.dynamic_update_slice_in_dim(store, today, first_place(clock.steps + 1), 0)
        later = later.at[-1, 0].set(-1.0)
    epochs = jnp.arange(clock.steps + 1), differences[:, 0], later, tables, nucleons, histories
    after_start = jax.tree.map(lambda table: table[1:], epochs)
    return jax.lax.scan(one_back, (store, totals), after_start, reverse=True)[0][1]


def _emitted(
    case: Case, rates: Rates, weights: EmitterWeights, epoch: Array
) -> tuple[Store, Adjoint]:
    """Return what the rows gain from the secondaries of each nucleus and nucleon at one epoch."""
    propagation, shape = case.propagation, rates.grid.lg_gamma.shape
    emitters = _emitters(propagation, rates)

    def of_row(weights: EmitterWeights, nuclei: Array, nucleons: Array) -> Array:
        now = emitters(epoch, nuclei, nucleons)
        as_rows = jax.tree.map(lambda table: table[None], weights)
        made = _gain_per_gyr(propagation, rates, as_rows, epoch, now)
        return _durations(propagation, rates)[epoch] * made[0]

    slopes = jax.vmap(jax.grad(of_row, argnums=(1, 2)), in_axes=(0, None, None), out_axes=-1)
    return slopes(weights, jnp.zeros((len(rates.nuclei), *shape)), jnp.zeros(shape))
