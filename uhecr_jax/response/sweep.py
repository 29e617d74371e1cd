"""The sweep: the adjoint equations for many rows at once, from today back to the start.

It gives ∂(row)/∂(injection) at every Γ and epoch. That is summed with the sources' histories on the
way (folded), so only the nuclei's last few epochs are kept.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from threading import Semaphore
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core import machine
from uhecr_jax.core.machine import give_back_memory, in_threads, thread_count
from uhecr_jax.parameters.names import checked
from uhecr_jax.physics.horizon import mode_weights
from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.secondaries.neutrinos import emitters_of, epoch_durations
from uhecr_jax.secondaries.sums import EmitterWeights, gain_per_gyr
from uhecr_jax.solver.adjoint import (
    Adjoint,
    NucleonAdjoint,
    Store,
    adjoint_of_nuclei,
    adjoint_of_nucleons,
    in_later_steps,
)
from uhecr_jax.solver.clock import ORDER
from uhecr_jax.solver.memory import FOR_GRADIENTS, sweep_bytes
from uhecr_jax.solver.nuclei import steps
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.solve import horizon_absorption
from uhecr_jax.solver.substitution import row_at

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
    step, tables = steps(case.propagation, rates, case.absorption[:-1])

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
            freed, bound = (row_at(table, nucleus)[..., None] for table in yields)
            gain = freed * nucleons.free + bound * nucleons.bound
            # ∂/∂t, transposed, reads the later epochs.
            for lag, weight in enumerate(later, start=1):
                gain -= weight * row_at(store, first_place(epoch + lag) + nucleus)
            return gain if emitted is None else gain + row_at(emitted, nucleus)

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
    emitters = emitters_of(propagation, rates)

    def of_row(weights: EmitterWeights, nuclei: Array, nucleons: Array) -> Array:
        now = emitters(epoch, nuclei, nucleons)
        as_rows = jax.tree.map(lambda table: table[None], weights)
        made = gain_per_gyr(propagation, rates, as_rows, epoch, now)
        return epoch_durations(propagation, rates)[epoch] * made[0]

    slopes = jax.vmap(jax.grad(of_row, argnums=(1, 2)), in_axes=(0, None, None), out_axes=-1)
    return slopes(weights, jnp.zeros((len(rates.nuclei), *shape)), jnp.zeros(shape))


MOST_THREADS = 8  # each holds the memory of one sweep
# More would outgrow a core's cache, and fewer would repeat what the rows share. It is the same for
# any number of rows, so that a fit and its picture need one program.
_CPU_ROWS = 18
_MANY_ROWS = 1000  # rows × cases: so many get a width of their own, which leaves none idle


class _Batch(NamedTuple):
    """The rows and the cases of one call, and the calls that run side by side."""

    rows: int
    cases: int
    threads: int


def _batch(rates: Rates, folds: Sequence[Fold], rows: int, cases: int) -> _Batch:
    columns = sum(len(fold.histories) * len(fold.nuclei) for fold in folds)
    per_row = sweep_bytes(rates.grid, rates.clock, len(rates.nuclei), columns)
    # An accelerator takes as many rows and cases at once as fit. A CPU gives each core a sweep.
    if (memory := machine.batch_bytes()) is not None:
        room = max(int(memory // per_row), 1)
        width = _even_share(rows, room)
        return _Batch(width, _even_share(cases, room // width), threads=1)
    room = max(int(FOR_GRADIENTS // per_row), 1)
    width = _CPU_ROWS if rows * cases < _MANY_ROWS else _even_share(rows, _CPU_ROWS + 6)
    width = min(width, math.ceil(room / MOST_THREADS))
    return _Batch(width, cases=1, threads=min(thread_count(), MOST_THREADS, room // width))


def _even_share(count: int, most: int) -> int:
    return math.ceil(count / math.ceil(count / most))


# Each core has a sweep of its own, which XLA would only slow by sharing out its kernels too.
_one_case = jax.jit(
    sweep, compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
)
_many_cases = jax.jit(jax.vmap(sweep, in_axes=(0, None, None, None)))
# A fit builds several responses side by side. Their sweeps take turns, since a batch is sized as
# if it had the cores and the memory to itself.
_turns = cache(Semaphore)


def swept_rows(
    cases: Sequence[Case], rates: Rates, rows: Rows, folds: Sequence[Fold]
) -> Iterator[list[Float[np.ndarray, "row history nucleus node cell"]]]:
    """Yield for each case, and in it for each fold, what the rows gain from a unit injection."""
    count = len(jax.tree.leaves(rows)[0])
    batch = _batch(rates, folds, count, len(cases))
    program = _one_case if batch.cases == 1 else _many_cases
    row_starts, case_starts = range(0, count, batch.rows), range(0, len(cases), batch.cases)

    def arguments(first_case: int, first_row: int) -> tuple[Any, ...]:
        """The last call is filled up with copies of its last case and row."""
        taken = np.minimum(first_row + np.arange(batch.rows), count - 1)
        batched = [cases[min(first_case + index, len(cases) - 1)] for index in range(batch.cases)]
        case = (
            batched[0] if batch.cases == 1 else jax.tree.map(lambda *one: np.stack(one), *batched)
        )
        # Put on the device here, so that the host's copy is freed before the sweep.
        return case, rates, jax.tree.map(lambda table: jax.device_put(table[taken]), rows), folds

    turn = _turns(batch.threads)

    def one_call(start: tuple[int, int]) -> Any:
        with turn:
            return jax.block_until_ready(program(*arguments(*start)))

    program.lower(*arguments(0, 0)).compile()  # once, before the threads start
    give_back_memory()
    starts = [(case, row) for case in case_starts for row in row_starts]
    results = in_threads(one_call, starts, batch.threads)
    for first_case in case_starts:
        by_fold = zip(*(next(results) for _ in row_starts), strict=True)
        joined = [np.concatenate(parts, axis=-1)[..., :count] for parts in by_fold]
        give_back_memory()
        for index in range(min(batch.cases, len(cases) - first_case)):
            yield [np.moveaxis(fold if batch.cases == 1 else fold[index], -1, 0) for fold in joined]


def fourier_modes(propagation: Propagation, rates: Rates, wavenumbers_squared: Any) -> list[Case]:
    """Return a case for each Fourier mode of the propagation's horizon. Mode 0 has no field."""
    plain = propagation.replaced(magnetic_horizon=None)
    plain = jax.tree.map(lambda leaf: np.asarray(leaf, float)[()], plain)
    unit = np.zeros((len(rates.nuclei) + 1, *rates.grid.lg_gamma.shape))
    if propagation.magnetic_horizon:
        unit += np.asarray(_unit_absorption(propagation, rates))
    return [Case(plain, mode * unit) for mode in wavenumbers_squared]


_unit_absorption = jax.jit(horizon_absorption)


def own_modes(propagation: Propagation) -> tuple[np.ndarray, np.ndarray]:
    """Return the modes whose sum is the flux behind the horizon, and their weights."""
    if not (horizon := propagation.magnetic_horizon):
        return np.zeros(1), np.ones(1)
    return np.append(0.0, horizon.wavenumbers_squared()), np.append(1.0, mode_weights())
