"""The adjoint solve: the solver's transpose for many rows at once, from today back to the start.

It gives a row's gain, ∂(row)/∂(injection), at every Γ and epoch. That is projected on the sources'
histories on the way, so only the nuclei's last few epochs are kept.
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
)
from uhecr_jax.solver.clock import ORDER
from uhecr_jax.solver.memory import FOR_GRADIENTS, adjoint_bytes
from uhecr_jax.solver.nuclei import epoch_equations
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.solve import horizon_absorption
from uhecr_jax.solver.stepping import in_later_steps, time_derivative
from uhecr_jax.solver.substitution import row_at

# Weights on today's density, or sums over the secondaries of all epochs
RowWeights = Float[Array | np.ndarray, "row mass node cell"] | EmitterWeights
Projected = Float[Array, "history nucleus node cell row"]
Gains = Float[np.ndarray, "row history nucleus node cell"]


class InjectionBasis(eqx.Module):
    """The nuclei that a population injects, and each of its histories as weights on the epochs."""

    histories: Float[Array | np.ndarray, "history epoch"]
    nuclei: tuple[int | Nucleus, ...] = eqx.field(static=True)


class Case(NamedTuple):
    """The physics of one solve. `absorption` is that of a horizon's mode, or zero."""

    propagation: Propagation
    absorption: Float[Array, "mass node cell"]


def solve_adjoint(
    case: Case, rates: Rates, rows: RowWeights, bases: Sequence[InjectionBasis]
) -> list[Projected]:
    """Return what each row gains from a unit injection of each nucleus, with each history."""
    case = Case(checked({"propagation": case.propagation})["propagation"], case.absorption)
    # The nucleons come first, because every nucleus feeds them.
    if isinstance(rows, EmitterWeights):
        epochs = jnp.arange(rates.clock.steps + 1)
        counted = jax.lax.map(lambda epoch: _emitted(case, rates, rows, epoch)[1], epochs)
    else:
        counted = jnp.moveaxis(rows[None, :, -1], 1, -1)
    nucleons = adjoint_of_nucleons(case.propagation, rates, counted, case.absorption[-1])

    # Then the nuclei
    places = [rates.places(basis.nuclei) for basis in bases]
    is_nucleon = [place == len(rates.nuclei) for place in places]
    of_nuclei = [place[~mask] for place, mask in zip(places, is_nucleon, strict=True)]
    found = _of_nuclei(case, rates, rows, nucleons, bases, of_nuclei)
    # Injected protons are projected apart, and put back in their place among a population's nuclei.
    for index, (basis, mask) in enumerate(zip(bases, is_nucleon, strict=True)):
        if mask.any():  # nothing is injected at the start
            of_nucleons = jnp.tensordot(
                basis.histories[:, 1:], nucleons.free[1:], 1, precision="highest"
            )
            order = np.where(mask, len(of_nuclei[index]), np.cumsum(~mask) - 1)
            found[index] = jnp.concatenate([found[index], of_nucleons[:, None]], axis=1)[:, order]
    return found


def _of_nuclei(
    case: Case,
    rates: Rates,
    rows: RowWeights,
    nucleons: NucleonAdjoint,
    bases: Sequence[InjectionBasis],
    places: list[np.ndarray],
) -> list[Projected]:
    clock, count, shape = rates.clock, len(rates.nuclei), nucleons.free.shape[1:]
    histories = [basis.histories.T for basis in bases]
    totals = [
        jnp.zeros((history.shape[1], len(nuclei), *shape))
        for history, nuclei in zip(histories, places, strict=True)
    ]
    if not any(map(len, places)):
        return totals
    step, tables = epoch_equations(case.propagation, rates, case.absorption[:-1])

    def first_place(epoch: Any) -> Any:
        """Each epoch takes the places of the latest one that it still needs."""
        return epoch % ORDER * count

    def one_back(state: tuple[Store, list[Projected]], inputs: Any) -> tuple[Any, None]:
        (store, totals), (epoch, present, later, tables, nucleons, histories) = state, inputs
        equation, fragments = step(present, tables)
        # Fragments keep their Γ, so the slope of their sum is each nucleus's own yield.
        yields = jax.jacrev(lambda n: jnp.stack(fragments(n)).sum(axis=(1, 2)))(equation.decay)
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
        store = adjoint_of_nuclei(
            rates.grid, rates.network.links.up, equation, store, first, gain_of
        )
        totals = [
            total + weights[:, None, None, None, None] * store[first + place]
            for total, weights, place in zip(totals, histories, places, strict=True)
        ]
        return (store, totals), None

    differences = time_derivative(clock, case.propagation.cosmology)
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
        made = gain_per_gyr(propagation, as_rows, epoch, now)
        return epoch_durations(propagation, rates)[epoch] * made[0]

    slopes = jax.vmap(jax.grad(of_row, argnums=(1, 2)), in_axes=(0, None, None), out_axes=-1)
    return slopes(weights, jnp.zeros((len(rates.nuclei), *shape)), jnp.zeros(shape))


MOST_THREADS = 8  # each holds the memory of one solve
# More would outgrow a core's cache, and fewer would repeat what the rows share. It is the same for
# any number of rows, so that a fit and its picture need one program.
_CPU_ROWS = 18
_FEW_SUMS = 4  # as of a fit's detectors: a sum over all epochs is too dear to pad them
_MANY_ROWS = 1000  # rows × cases: so many get a width of their own, which leaves none idle


class _Batch(NamedTuple):
    """The rows and the cases of one call, and the calls that run side by side."""

    rows: int
    cases: int
    threads: int


def _batch(rates: Rates, bases: Sequence[InjectionBasis], rows: int, cases: int) -> _Batch:
    columns = sum(len(basis.histories) * len(basis.nuclei) for basis in bases)
    per_row = adjoint_bytes(rates.grid, rates.clock, len(rates.nuclei), columns)
    # An accelerator takes as many rows and cases at once as fit. A CPU gives each core a solve.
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


# Each core has a solve of its own, which XLA would only slow by sharing out its kernels too.
_one_case = jax.jit(
    solve_adjoint, compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
)
_many_cases = jax.jit(jax.vmap(solve_adjoint, in_axes=(0, None, None, None)))
# A fit builds several responses side by side. Their solves take turns, since a batch is sized as
# if it had the cores and the memory to itself.
_turns = cache(Semaphore)


def row_gains(
    cases: Sequence[Case], rates: Rates, rows: RowWeights, bases: Sequence[InjectionBasis]
) -> Iterator[list[Gains]]:
    """Yield for each case, and in it for each basis, what the rows gain from a unit injection."""
    count = len(jax.tree.leaves(rows)[0])
    batch = _batch(rates, bases, count, len(cases))
    if isinstance(rows, EmitterWeights) and count <= _FEW_SUMS:
        batch = batch._replace(rows=count)
    program = _one_case if batch.cases == 1 else _many_cases
    row_starts, case_starts = range(0, count, batch.rows), range(0, len(cases), batch.cases)

    def arguments(first_case: int, first_row: int) -> tuple[Any, ...]:
        """The last call is filled up with copies of its last case and row."""
        taken = np.minimum(first_row + np.arange(batch.rows), count - 1)
        batched = [cases[min(first_case + index, len(cases) - 1)] for index in range(batch.cases)]
        case = (
            batched[0] if batch.cases == 1 else jax.tree.map(lambda *one: np.stack(one), *batched)
        )
        # Put on the device here, so that the host's copy is freed before the solve.
        return case, rates, jax.tree.map(lambda table: jax.device_put(table[taken]), rows), bases

    turn = _turns(batch.threads)

    def one_call(start: tuple[int, int]) -> Any:
        with turn:
            return jax.block_until_ready(program(*arguments(*start)))

    program.lower(*arguments(0, 0)).compile()  # once, before the threads start
    give_back_memory()
    starts = [(case, row) for case in case_starts for row in row_starts]
    results = in_threads(one_call, starts, batch.threads)
    for first_case in case_starts:
        by_basis = zip(*(next(results) for _ in row_starts), strict=True)
        joined = [np.concatenate(parts, axis=-1)[..., :count] for parts in by_basis]
        give_back_memory()
        for index in range(min(batch.cases, len(cases) - first_case)):
            yield [np.moveaxis(gain if batch.cases == 1 else gain[index], -1, 0) for gain in joined]


def fourier_modes(
    propagation: Propagation, rates: Rates, wavenumbers_squared: Any = None
) -> list[Case]:
    """Return a case for each of some Fourier modes.

    By default they are the mode without fields, and then those of the propagation's horizon.
    """
    horizon = propagation.magnetic_horizon
    if wavenumbers_squared is None:
        wavenumbers_squared = np.append(0.0, horizon.wavenumbers_squared() if horizon else [])
    plain = propagation.replaced(magnetic_horizon=None, galactic_field=None)
    plain = jax.tree.map(lambda leaf: np.asarray(leaf, float)[()], plain)
    unit = np.zeros((len(rates.followed), *rates.grid.lg_gamma.shape))
    if horizon:
        unit += np.asarray(_unit_absorption(propagation, rates))
    return [Case(plain, mode * unit) for mode in wavenumbers_squared]


_unit_absorption = jax.jit(horizon_absorption)
