"""Mock experiments: one as tables to save, or many that are fitted at once and rank the real fit.

Most bins of a histogram, and the last of a spectrum, hold few events. So the goodness of a fit
comes from mocks, and not from a table of χ².
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from uhecr_jax.core import machine
from uhecr_jax.core.batching import in_chunks
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.units import in_unit
from uhecr_jax.fitting.descents import Descent, descend_holding
from uhecr_jax.fitting.fit import MAX_STEPS, Fit, check_fittable
from uhecr_jax.likelihood.data import Data
from uhecr_jax.likelihood.likelihood import Likelihood, at_exposure
from uhecr_jax.measurements.term import Points
from uhecr_jax.parameters.free import Coordinates
from uhecr_jax.parameters.names import Values, batch_sizes
from uhecr_jax.response.response import Response

MOCK_LIMIT = 100_000
CPU_BATCH, ACCELERATOR_BATCH = 32, 4096
EXPOSURE_SCALES = (1e-3, 1e6)
RIVAL = 25.0  # a minimum this far above the best, 5σ, is not expected to win in any mock


class Experiment(NamedTuple):
    """All that is measured: the data, and the centre of each Gaussian prior on what varies."""

    observed: Points
    centres: Points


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


def draw_mocks(
    likelihood: Likelihood, values: Values, count: int | None = None, seed: int = 0
) -> Experiment:
    """Return repetitions of the experiment, along a first axis, if these values are true.

    A Gaussian prior, such as a shift's, stands for a calibration, which is repeated too.

    Args:
        likelihood: The model, the data and what is free.
        values: The true parameters by name. The others keep their start. A value with a further,
            first axis gives each mock its own truth. One beyond its limits gives a mock of NaN.
        count: The number of repetitions. With many truths it is their number, and may be left out.
        seed: Of the random numbers.
    """
    values = likelihood.plain(values)
    sizes = batch_sizes(values, likelihood.complete({}))
    counts = sizes | ({} if count is None else {"count": count})
    if len({*counts.values()}) != 1:
        raise InputError(
            f"the number of mocks is not clear from {counts or 'one truth'}. Give a count, or "
            "truths of one length."
        )
    (count,) = {*counts.values()}
    # The limit is that of fitting them, which mocks of many truths are seldom drawn for.
    check_mocks(likelihood, min(count, MOCK_LIMIT) if sizes else count)
    varying = {name: jnp.asarray(values.pop(name), float) for name in sizes}
    return _draw(likelihood, values, varying, jax.random.split(jax.random.key(seed), count))


@jax.jit
def _draw(likelihood: Likelihood, shared: Values, varying: Values, keys: Array) -> Experiment:
    varied = {*likelihood.free.names, *likelihood.ties.following(likelihood.free.names)}
    priors = {name: prior for name, prior in likelihood.constraints.items() if name in varied}

    def one(likelihood: Likelihood, values: Values, key: Array) -> Experiment:
        truth = likelihood.complete(values)
        data_key, *prior_keys = jax.random.split(key, 1 + len(priors))
        centres = {
            name: truth[name] + prior.sigma * jax.random.normal(prior_key, jnp.shape(truth[name]))
            for prior_key, (name, prior) in zip(prior_keys, priors.items(), strict=True)
        }
        return Experiment(likelihood.draw(data_key, values), centres)

    draw = in_chunks(one) if varying else one  # one truth has only one spectrum to hold
    return jax.vmap(lambda truth, key: draw(likelihood, {**shared, **truth}, key))(varying, keys)


@jax.jit
def _descend_all(likelihood: Likelihood, mocks: Experiment, *settings: Any) -> Descent:
    return jax.vmap(lambda mock: descend_holding(likelihood.with_observed(*mock), *settings))(mocks)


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
        if label not in free.labels:
            raise InputError(f'"{label}" is not a free number. {suggest(label, free.labels)}')
        place = free.labels.index(label)
        fixed[place] = in_unit(value, free.entries[place].declared.unit, label)
    coordinates = Coordinates(free, likelihood.values())
    vectors = [free.pack(likelihood.complete(start)) for start in starts]
    rounds = -(-count // batch_size)
    # Batches of one size share their program: the last is filled up with the first mocks.
    batches = np.arange(rounds * -(-count // rounds)).reshape(rounds, -1) % count
    mocks, ends = jax.device_get(mocks), []
    for done, chosen in enumerate(batches, start=1):
        batch = jax.tree.map(lambda column, chosen=chosen: column[chosen], mocks)
        tries = [_descend_all(likelihood, batch, coordinates, v, fixed, max_steps) for v in vectors]
        ends.append(_lowest(jax.device_get(tries)))
        on_progress(done / rounds)
    best = jax.tree.map(lambda *batches: np.concatenate(batches)[:count], *ends)
    return MockFits(free.unpack(best.vector), best.deviance, best.converged)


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


@dataclass(frozen=True, eq=False)
class Goodness:
    """The lowest deviance of the data and of each mock. The `unconverged` may lie too high."""

    deviance: float
    mock_deviances: Float[np.ndarray, " mock"]
    unconverged: int

    @property
    def worse(self) -> int:
        """The number of mocks that are fitted no better than the data."""
        return int(np.count_nonzero(~(self.mock_deviances < self.deviance)))

    @property
    def p_value(self) -> float:
        """(worse + 1) / (mocks + 1). If no mock is worse, it is only an upper estimate."""
        return (self.worse + 1) / (len(self.mock_deviances) + 1)

    @property
    def p_error(self) -> float:
        """The binomial error of the p-value."""
        count = len(self.mock_deviances)
        share = (self.worse + 1) / (count + 2)
        return math.sqrt(share * (1 - share) / count)


def goodness_of_fit(
    likelihood: Likelihood,
    result: Fit,
    mocks: int = 1000,
    seed: int = 0,
    *,
    max_steps: int = MAX_STEPS,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Goodness:
    """Draw mocks at the best fit, and fit each from the best minimum and from its rivals.

    Args:
        likelihood: The model, the data and what is free.
        result: What `fit` gave.
        mocks: Their number.
        seed: Of the random numbers.
        max_steps: The most steps of one descent.
        on_progress: It is told the share of the work that is done.
    """
    best = result.best
    fits = fit_mocks(
        likelihood,
        draw_mocks(likelihood, best.values, mocks, seed),
        [minimum.values for minimum in result.minima if minimum.deviance < best.deviance + RIVAL],
        max_steps=max_steps,
        on_progress=on_progress,
    )
    return Goodness(best.deviance, fits.deviance, int(np.count_nonzero(~fits.converged)))


def check_scale(scale: float) -> None:
    """Refuse an exposure that is out of all proportion to the data's."""
    least, most = EXPOSURE_SCALES
    if not least <= scale <= most:
        raise InputError(
            f"the exposure is {scale:.3g} times that of the data. Keep it between {least:g} "
            f"and {most:g} times."
        )


def simulate(
    likelihood: Likelihood, values: Values | None = None, *, seed: int = 0, scale: float = 1.0
) -> Data:
    """Return mock data in the likelihood's bins.

    Args:
        likelihood: The model, the data and what is free.
        values: The true parameters by name. The others keep their start.
        seed: Of the random numbers.
        scale: The factor on the exposure and on all other statistics.
    """
    check_scale(scale)
    data = likelihood.data
    planned, larger = at_exposure(likelihood, scale)
    draw = jax.jit(type(likelihood).draw)
    drawn = jax.device_get(draw(larger, jax.random.key(seed), likelihood.plain(values or {})))
    if not all(np.isfinite(points).all() for points in drawn.values()):
        raise InputError("the model predicts nothing finite here. Check its values and bounds.")
    mocks = [
        term.mock_of(template, {key: np.asarray(drawn[key], float) for key in term.observed})
        for template, term in zip(planned, larger.terms, strict=True)
    ]
    tables = [mock.as_mock() for mock in mocks[: len(data.measurements)]]
    return data.with_measurements([*tables, *mocks[len(tables) :]])
