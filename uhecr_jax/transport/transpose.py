"""The sweeps of any number of rows and cases, in batches that suit the cores or the device."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from threading import Semaphore
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from uhecr_jax.physics.horizon import mode_weights
from uhecr_jax.support import accelerators
from uhecr_jax.support._machine import give_back_memory
from uhecr_jax.support.cores import in_threads, thread_count
from uhecr_jax.transport._sweep import Case, Fold, Rows, sweep
from uhecr_jax.transport.memory import FOR_GRADIENTS, _sweep_bytes
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.rates import Rates
from uhecr_jax.transport.solver import _absorption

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
    per_row = _sweep_bytes(rates.grid, rates.clock, len(rates.nuclei), columns)
    # An accelerator takes as many rows and cases at once as fit. A CPU gives each core a sweep.
    if (memory := accelerators.batch_bytes()) is not None:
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


def _swept(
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


def _modes(propagation: Propagation, rates: Rates, wavenumbers_squared: Any) -> list[Case]:
    """Return a case for each Fourier mode of the propagation's horizon. Mode 0 has no field."""
    plain = propagation.replaced(magnetic_horizon=None)
    plain = jax.tree.map(lambda leaf: np.asarray(leaf, float)[()], plain)
    unit = np.zeros((len(rates.nuclei) + 1, *rates.grid.lg_gamma.shape))
    if propagation.magnetic_horizon:
        unit += np.asarray(_unit_absorption(propagation, rates))
    return [Case(plain, mode * unit) for mode in wavenumbers_squared]


_unit_absorption = jax.jit(_absorption)


def _own_modes(propagation: Propagation) -> tuple[np.ndarray, np.ndarray]:
    """Return the modes whose sum is the flux behind the horizon, and their weights."""
    if not (horizon := propagation.magnetic_horizon):
        return np.zeros(1), np.ones(1)
    return np.append(0.0, horizon.wavenumbers_squared()), np.append(1.0, mode_weights())
