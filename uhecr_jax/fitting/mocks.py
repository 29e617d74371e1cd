"""Mock experiments: drawn from a likelihood, and fitted many at once."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from uhecr_jax.core import machine
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import in_unit
from uhecr_jax.fitting.experiment import Experiment, descend
from uhecr_jax.fitting.fit import MAX_STEPS, check_fittable
from uhecr_jax.fitting.minimise import Descent
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.coordinates import Coordinates
from uhecr_jax.parameters.names import Values
from uhecr_jax.response.response import Response

MOCK_LIMIT = 100_000
CPU_BATCH, ACCELERATOR_BATCH = 32, 4096


class MockFits(NamedTuple):
    """The lowest minimum of each mock. Every array runs over the mocks."""

    values: dict[str, Any]
    deviance: Float[np.ndarray, " mock"]
    converged: Bool[np.ndarray, " mock"]


def check_mocks(likelihood: Likelihood, count: int) -> None:
    """Refuse mocks that could not be fitted in any reasonable time."""
    if not 1 <= count <= MOCK_LIMIT:
        raise InputError(f"{count} mocks cannot be drawn. Ask for 1 to {MOCK_LIMIT}.")
    if not isinstance(likelihood.observer, Response):
        raise InputError(
            'mocks need a response, not a solve at each step. Set method = "response".'
        )


def draw_mocks(likelihood: Likelihood, values: Values, count: int, seed: int = 0) -> Experiment:
    """Return repetitions of the experiment, along a first axis, if these values are true.

    A Gaussian prior, such as a shift's, stands for a calibration, which is repeated too.

    Args:
        likelihood: The model, the data and what is free.
        values: The true parameters by name. The others keep their start.
        count: The number of repetitions.
        seed: Of the random numbers.
    """
    check_mocks(likelihood, count)
    return _draw(
        likelihood, likelihood.plain(values), jax.random.split(jax.random.key(seed), count)
    )


@jax.jit
def _draw(likelihood: Likelihood, values: Values, keys: Array) -> Experiment:
    truth = likelihood.complete(values)
    varied = {*likelihood.free.names, *likelihood.ties.following(likelihood.free.names)}
    priors = {n: p for n, p in likelihood.constraints.items() if n in varied}

    def one(key: Array) -> Experiment:
        data_key, *own_keys = jax.random.split(key, 1 + len(priors))
        centres = {
            name: truth[name] + prior.sigma * jax.random.normal(own, jnp.shape(truth[name]))
            for own, (name, prior) in zip(own_keys, priors.items(), strict=True)
        }
        return Experiment(likelihood.draw(data_key, values), centres)

    return jax.vmap(one)(keys)


_descend_all = jax.jit(jax.vmap(descend, in_axes=(None, 0, None, None, None, None)))


def fit_mocks(
    likelihood: Likelihood,
    mocks: Experiment,
    starts: Sequence[Values],
    *,
    held: Values | None = None,
    max_steps: int = MAX_STEPS,
    batch_size: int | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> MockFits:
    """Fit every mock from each start, and keep its lowest end.

    Args:
        likelihood: The model, the data and what is free.
        mocks: What `draw_mocks` gave.
        starts: Each is a dict of parameters by name.
        held: Free parameters that stay at these values, as for a likelihood-ratio test.
        max_steps: The most steps of one descent.
        batch_size: The mocks in one `vmap`. The default is what fits an accelerator's memory, and
            on a CPU the few that stay in its cache.
        on_progress: It is told the share of the work that is done.
    """
    check_fittable(likelihood)
    free, count = likelihood.free, len(jax.tree.leaves(mocks)[0])
    check_mocks(likelihood, count)
    if batch_size is None:
        batch_size = default_batch_size(likelihood)
    if not starts or batch_size < 1:
        raise InputError("fit_mocks needs one start or more, and a positive batch_size.")
    fixed = np.full(len(free.labels), np.nan)
    for label, value in (held or {}).items():
        place = free.place(label)
        fixed[place] = in_unit(value, free.entries[place].declared.unit, label)
    coordinates = Coordinates(free, likelihood.values())
    vectors = [free.pack(likelihood.complete(start)) for start in starts]
    rounds = -(-count // batch_size)
    # Batches of one size share their program: the last is filled up with the first mocks.
    batches = np.arange(rounds * -(-count // rounds)).reshape(rounds, -1) % count
    mocks, ends = jax.device_get(mocks), []
    for done, rows in enumerate(batches, start=1):
        batch = jax.tree.map(lambda column, rows=rows: column[rows], mocks)
        tries = [_descend_all(likelihood, batch, coordinates, v, fixed, max_steps) for v in vectors]
        ends.append(_lowest(jax.device_get(tries)))
        on_progress(done / rounds)
    best = jax.tree.map(lambda *batches: np.concatenate(batches)[:count], *ends)
    values = jax.device_get(jax.vmap(free.unpack)(best.vector))
    return MockFits(values, best.deviance, best.converged)


def default_batch_size(likelihood: Likelihood) -> int:
    """Return how many mocks the device should fit at once."""
    if (memory := machine.batch_bytes()) is None:
        return CPU_BATCH
    values = {name: likelihood.values()[name] for name in likelihood.free.names}
    per_mock = 8 * machine.array_elements(jax.grad(likelihood.deviance), values)
    return int(np.clip(memory // per_mock, 1, ACCELERATOR_BATCH))


def _lowest(tries: Sequence[Descent]) -> Descent:
    stacked = jax.tree.map(lambda *by_start: np.stack(by_start), *tries)
    # Of two ends in the same minimum, the one that converged is preferred.
    rank = np.nan_to_num(stacked.deviance, nan=np.inf) - 1e-4 * stacked.converged
    return jax.tree.map(
        lambda by_start: by_start[rank.argmin(axis=0), np.arange(rank.shape[1])], stacked
    )
