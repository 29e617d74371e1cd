"""Descents of a likelihood: from many starts for a fit, or from one with some parameters held.

Each is L-BFGS as a pure function, to be compiled and mapped over starts or data sets.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from uhecr_jax.core.machine import in_threads, meanwhile, thread_count
from uhecr_jax.fitting.curvature import Quadratic
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.free import Coordinates
from uhecr_jax.parameters.names import Values
from uhecr_jax.response.response import Response, at_low_rank, is_worth_compressing

SOFTENING = 100.0  # far above it, the logarithm of the deviance is minimised: a far gentler slope
GRADIENT_TOLERANCE = 1e-3
SHORTEST_STRIDE = 1e-10
_SAMPLES = 512  # of the spectra on which a response of low rank is right
_STARTS_AT_ONCE = 12  # for a costly deviance: such a group waits only for its own slowest


class Descent(NamedTuple):
    """Where a descent ended. `converged` says that the gradient vanished there."""

    vector: Float[Array, " entry"]
    deviance: Array
    converged: Array


class _Walker(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    direction: Array
    memory: Any
    stride: Array
    steps: Array


def minimise(
    deviance: Callable[[Values], Array],
    coordinates: Coordinates,
    start: Float[Array, " entry"],
    max_steps: int | Array = 500,
    may_be_negative: bool = True,
) -> Descent:
    """Descend from a vector of parameters to the nearest minimum within their bounds.

    Each turn of the one loop tries one point, and either steps there or shortens the stride. Under
    `vmap` a line search of its own would make every descent wait for the slowest, at every step.
    """
    optimiser = optax.scale_by_lbfgs(memory_size=12)

    def softened(x: Array) -> Array:
        total = deviance(coordinates.values(x)) + coordinates.gauge(x)
        if not may_be_negative:  # the branch below adds a fifth to what XLA compiles
            return SOFTENING * jnp.log1p(total / SOFTENING)
        return jnp.where(total < 0, total, SOFTENING * jnp.log1p(abs(total) / SOFTENING))

    def is_running(walker: _Walker) -> Array:
        is_steep = abs(walker.gradient).max() > GRADIENT_TOLERANCE
        return is_steep & (walker.stride > SHORTEST_STRIDE) & (walker.steps <= max_steps)

    def turn(walker: _Walker) -> _Walker:
        move = walker.stride * walker.direction
        x = walker.x + move
        value, gradient = jax.value_and_grad(softened)(x)
        direction, memory = optimiser.update(gradient, walker.memory, x)
        # Where the deviance curves downwards, L-BFGS points uphill.
        direction *= -jnp.sign(direction @ gradient) / jnp.maximum(2 * abs(direction).max(), 1)
        stepped = _Walker(
            x, value, gradient, direction, memory, jnp.ones_like(value), walker.steps + 1
        )
        shortened = walker._replace(stride=0.4 * walker.stride)
        is_lower = value <= walker.value + 1e-4 * (move @ walker.gradient)
        return jax.tree.map(lambda a, b: jnp.where(is_lower, a, b), stepped, shortened)

    x = coordinates.inverse(start)
    one = jnp.ones((), x.dtype)
    first = _Walker(
        x, jnp.inf * one, jnp.ones_like(x), 0 * x, optimiser.init(x), one, jnp.asarray(0)
    )
    end = jax.lax.while_loop(is_running, turn, first)
    found = jnp.where(end.value < 0, end.value, SOFTENING * jnp.expm1(end.value / SOFTENING))
    is_flat = abs(end.gradient).max() <= 10 * GRADIENT_TOLERANCE
    return Descent(coordinates.vector(end.x), found, is_flat)


def starting_points(
    likelihood: Likelihood, count: int, seed: int
) -> Float[np.ndarray, "start entry"]:
    """Return the model's own values, and then a Latin hypercube over the bounds."""
    free, generator = likelihood.free, np.random.default_rng(seed)
    start = free.pack(likelihood.values())
    points, others = np.tile(start, (count, 1)), count - 1
    decades = 2 if likelihood.data.measures_flux else 4  # one population alone may fit best
    for index, entry in enumerate(free.entries):
        spread = (generator.permutation(others) + generator.random(others)) / max(others, 1)
        if entry.is_power:
            points[1:, index] *= 10 ** (decades * spread - 1)
        elif entry.name in likelihood.constraints:
            points[1:, index] += likelihood.constraints[entry.name].sigma * (2 * spread - 1)
        elif np.isfinite(entry.high - entry.low):
            points[1:, index] = entry.low + (entry.high - entry.low) * spread
        else:
            points[1:, index] += (1 + abs(start[index]) / 10) * (spread - 0.5)
    for members in free.simplexes.values():
        shares = generator.dirichlet([1.0] * len(members), others)
        points[1:, members] = start[members].sum() * shares
    return points.clip(*free.limits)


def descents_from(
    likelihood: Likelihood, starts: Float[np.ndarray, "start entry"], max_steps: int
) -> Descent:
    """Return where L-BFGS ends from each start."""
    quicker, count = _for_descents(likelihood), len(starts)
    is_costly = any(term.is_unbinned for term in likelihood.terms)
    size = min(count, _STARTS_AT_ONCE) if is_costly else count
    groups = starts[np.arange(count + -count % size) % count].reshape(-1, size, starts.shape[1])
    coordinates = Coordinates(likelihood.free, likelihood.values())
    lowered = _descend.lower(quicker, coordinates, groups[0], max_steps)

    def descend_all() -> list[Descent]:
        descend = partial(lowered.compile(), quicker, coordinates)
        return [*in_threads(lambda group: descend(group, max_steps), groups, thread_count())]

    running = meanwhile(descend_all)
    Quadratic.at(likelihood, starts[0])  # compiled beside the descents
    return jax.tree.map(lambda *ends: np.concatenate(ends)[:count], *running.result())


def _for_descents(likelihood: Likelihood) -> Likelihood:
    """Return it with coarse terms, and a large response cut to low rank. Newton's steps use all."""
    likelihood = likelihood.replaced(terms=tuple(term.coarse() for term in likelihood.terms))
    response = likelihood.observer
    if not (isinstance(response, Response) and is_worth_compressing(response)):
        return likelihood
    return likelihood.replaced(observer=at_low_rank(response, _samples(likelihood)))


def _samples(likelihood: Likelihood) -> Values:
    """Return values of the model's parameters all over their bounds."""
    drawn = likelihood.free.unpack(starting_points(likelihood, _SAMPLES, seed=0))
    return jax.vmap(lambda values: likelihood.of_model(likelihood.tied(values)))(drawn)


@jax.jit
def _descend(
    likelihood: Likelihood, coordinates: Coordinates, starts: Array, max_steps: int
) -> Descent:
    minimiser = partial(minimise, likelihood.deviance, coordinates)
    return jax.vmap(lambda start: minimiser(start, max_steps, likelihood.may_be_negative))(starts)


def descend_holding(
    likelihood: Likelihood,
    coordinates: Coordinates,
    start: Float[Array, " entry"],
    held: Float[Array, " entry"],
    max_steps: int | Array,
) -> Descent:
    """Minimise over the entries at which `held` is NaN. One program serves any choice of them."""
    free, is_held = likelihood.free, ~jnp.isnan(held)

    def hold(vector: Array) -> Array:
        vector = jnp.where(is_held, held, vector)
        for members in coordinates.simplexes:  # the other fractions share what is left
            left = (start * members).sum() - (vector * (members & is_held)).sum()
            loose = (vector + 1e-30) * (members & ~is_held)
            vector = jnp.where(members & ~is_held, left * loose / (loose.sum() + 1e-60), vector)
        return vector

    def deviance(values: Values) -> Array:
        vector = jnp.concatenate([jnp.ravel(values[name]) for name in free.names])
        return likelihood.deviance(free.unpack(hold(vector)))

    descent = minimise(deviance, coordinates, start, max_steps, likelihood.may_be_negative)
    return descent._replace(vector=hold(descent.vector))
