"""A likelihood as a function of one vector without bounds, for Optax and its like."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import is_traced
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Module
from uhecr_jax.parameters.free import Coordinates
from uhecr_jax.parameters.names import Values

# What a unit of x is in the fit's coordinates. Adam moves every entry by its learning rate, and
# with these its usual rates take steps well within the errors. A power's coordinate is steeper.
_STRIDE, _STRIDE_OF_POWER = 0.05, 0.015
_OFF_BOUND = 1e-12  # exactly on a bound there is no gradient


class Unconstrained(Module):
    """The deviance as a function of a vector x, any value of which lies within the bounds.

    `likelihood.unconstrained()` makes it. It is a pytree: pass it to `jit`. The map folds back at
    each bound, so x is for minimising, and not for sampling.

    Args:
        likelihood: The model, the data and what is free.

    Attributes:
        start: Zeros: the x of the starting values, a little off any bound that they are on.
    """

    likelihood: Any
    start: Float[Array, " entry"]
    _coordinates: Coordinates
    _origin: Float[Array, " entry"]
    _stride: Float[Array, " entry"]

    def __init__(self, likelihood: Any) -> None:
        likelihood.free.require_any()
        likelihood.check()
        self.likelihood = likelihood
        self._coordinates = coordinates = Coordinates(likelihood.free, likelihood.values())
        self._origin = coordinates.inverse(coordinates.start)
        is_power = [entry.is_power for entry in likelihood.free.entries]
        is_open = np.isinf(likelihood.free.limits).all(axis=0)  # like a network's weights
        self._stride = jnp.asarray(np.select([is_power, is_open], [_STRIDE_OF_POWER, 1.0], _STRIDE))
        self.start = jnp.zeros_like(self._origin)

    def values(self, x: Float[Array, " entry"]) -> dict[str, Any]:
        """Return the free parameters by name, in their physical units."""
        if jnp.shape(x) != self.start.shape:
            raise InputError(
                f"x has the shape {jnp.shape(x)}, and the start {self.start.shape}. For many "
                "points, use jax.vmap."
            )
        return self._coordinates.values(self._origin + self._stride * x)

    def deviance(self, x: Float[Array, " entry"]) -> Array:
        """Return the likelihood's deviance at `values(x)`."""
        return self.likelihood.deviance(self.values(x))

    def vector(self, values: Values) -> Float[Array, " entry"]:
        """Return the x of these values, such as a fit's. The others keep their start."""
        free, known = self.likelihood.free, self.likelihood.complete(self.likelihood.plain(values))
        entries = jnp.concatenate([jnp.ravel(known[name]) for name in free.names])
        if not is_traced(entries):
            for label, value, low, high in zip(
                free.labels, np.asarray(entries), *free.limits, strict=True
            ):
                if not (low <= value <= high or np.isclose(value, [low, high], 1e-9, 0).any()):
                    raise InputError(
                        f"{label} is {value:g}, outside its bounds [{low:g}, {high:g}]. Move it, "
                        "or widen them."
                    )
        return (self._coordinates.inverse(entries, _OFF_BOUND) - self._origin) / self._stride
