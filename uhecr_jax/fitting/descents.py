"""Descents of a likelihood: from many starts for a fit, or from one with some parameters held."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.machine import in_threads, meanwhile, thread_count
from uhecr_jax.fitting.curvature import Quadratic
from uhecr_jax.fitting.minimise import Descent, minimise
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.coordinates import Coordinates
from uhecr_jax.parameters.names import Values
from uhecr_jax.response.response import Response, at_low_rank, is_worth_compressing

_SAMPLES = 512  # of the spectra on which a response of low rank is right
_STARTS_AT_ONCE = 12  # for a costly deviance: such a group waits only for its own slowest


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
    """Return the likelihood with a large response cut to low rank. Newton's steps use all of it."""
    response = likelihood.observer
    if not (isinstance(response, Response) and is_worth_compressing(response)):
        return likelihood
    return likelihood.replaced(observer=at_low_rank(response, _samples(likelihood)))


def _samples(likelihood: Likelihood) -> Values:
    """Return values of the model's parameters all over their bounds."""
    vectors = jnp.asarray(starting_points(likelihood, _SAMPLES, seed=0))
    free = likelihood.free
    return jax.vmap(lambda vector: likelihood.of_model(likelihood.tied(free.unpack(vector))))(
        vectors
    )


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
        for group in free.simplexes.values():  # the other fractions share what is left
            members = np.isin(np.arange(len(held)), group)
            left = (start * members).sum() - (vector * (members & is_held)).sum()
            loose = (vector + 1e-30) * (members & ~is_held)
            vector = jnp.where(members & ~is_held, left * loose / (loose.sum() + 1e-60), vector)
        return vector

    def deviance(values: Values) -> Array:
        vector = jnp.concatenate([jnp.ravel(values[name]) for name in free.names])
        return likelihood.deviance(free.unpack(hold(vector)))

    descent = minimise(deviance, coordinates, start, max_steps, likelihood.may_be_negative)
    return descent._replace(vector=hold(descent.vector))
