"""One experiment, real or mock, and its fit with some parameters held."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.fitting.minimise import Descent, minimise
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.measurements.term import Points
from uhecr_jax.parameters.coordinates import Coordinates
from uhecr_jax.parameters.names import Values


class Experiment(NamedTuple):
    """All that is measured: the data, and the centre of each Gaussian prior on what varies."""

    observed: Points
    centres: Points


def deviance_of(likelihood: Likelihood, experiment: Experiment, values: Values) -> Array:
    """Return the deviance against one experiment's data and calibrations."""
    return likelihood.with_observed(*experiment).deviance(values)


def descend(
    likelihood: Likelihood,
    experiment: Experiment,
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

    measured = likelihood.with_observed(*experiment)  # outside the loop: a sky is tabulated here

    def deviance(values: Values) -> Array:
        vector = jnp.concatenate([jnp.ravel(values[name]) for name in free.names])
        return measured.deviance(free.unpack(hold(vector)))

    descent = minimise(deviance, coordinates, start, max_steps, likelihood.may_be_negative)
    return descent._replace(vector=hold(descent.vector))
