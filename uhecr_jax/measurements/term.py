"""A term of the deviance, and the statistics that the kinds of measurement share.

A term asks the response for its `rows`, and `predict` turns their values into the expected value
of everything in `observed`. `deviances` compares the two point by point, and `draw` makes mocks.
"""

import abc
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Module
from uhecr_jax.measurements.energy_scale import EnergyScale
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Values
from uhecr_jax.response.rows import Rows

Points = dict[str, Array]  # by part of the deviance, such as "xmax_mean"
EMPTY = 1e-12  # per km² sr yr: a bin with less flux than this holds none
MANY_EVENTS = 1e4


def on_device(**arrays: Any) -> dict[str, Any]:
    """Return the array fields of a term."""
    return jax.tree.map(jnp.asarray, arrays)


def positive(value: Array, floor: float) -> Array:
    """Return a flux or a count that a logarithm can take."""
    return jnp.maximum(value, 0.0) + floor


def poisson_deviance(counts: Array, mean: Array) -> Array:
    """Return 2 (μ - n + n ln(n / μ))."""
    # ln(1 + x) of the small difference keeps float32 accurate where the counts are large.
    excess = (mean - counts) / jnp.maximum(counts, 1e-9)
    is_close = abs(excess) < 0.5
    ln_ratio = jnp.where(
        is_close,
        jnp.log1p(jnp.where(is_close, excess, 0.0)),
        jnp.log(mean / jnp.maximum(counts, 1e-9)),
    )
    return 2 * (mean - counts - counts * ln_ratio)


def draw_poisson(key: Array, mean: Array) -> Array:
    """Return counts around a mean of any size."""
    # JAX's sampler works in float32, and its variance is wrong for millions of events. There the
    # Cornish-Fisher expansion is as good as exact.
    few_key, many_key = jax.random.split(key)
    few = jax.random.poisson(few_key, jnp.minimum(mean, MANY_EVENTS))
    z = jax.random.normal(many_key, mean.shape, mean.dtype)
    return jnp.where(mean < MANY_EVENTS, few, jnp.round(mean + mean**0.5 * z + (z**2 - 1) / 6))


class Term(Module):
    """A measurement's part of the deviance.

    Its `window` says what it looks at: the `Rows` of some secondaries, or the bins of cosmic rays
    from which it makes its rows. One that `is_unbinned` has an event for each point. It predicts
    the density there, and its deviance may be negative.
    """

    is_unbinned: ClassVar[bool] = False
    is_bound: ClassVar[bool] = False  # then its deviance is flat wherever it is 0

    observed: Points
    window: Any = eqx.field(static=True)

    def rows(self, model: Model, shifts: Values) -> Rows:
        """Return the linear observables that it needs, for the shifts that are fixed."""
        return self.window

    @abc.abstractmethod
    def predict(self, rows: Float[Array, " row"], values: Values) -> Points:
        """Return the expected value of each observed point. `values` has the shifts in use."""

    @abc.abstractmethod
    def deviances(self, predicted: Points) -> Points:
        """Return each of its points' -2 ln(likelihood over that of a perfect prediction)."""

    @abc.abstractmethod
    def draw(self, key: Array, predicted: Points) -> Points:
        """Return mock observations."""

    @abc.abstractmethod
    def mock_of(self, table: Any, drawn: dict[str, np.ndarray]) -> Any:
        """Return the table from which the term was made, with these observations."""

    def variances(self, predicted: Points) -> Points:
        """Return the inverse of each point's Fisher information on its own prediction."""
        raise InputError(
            f'"{next(iter(self.observed))}" has no known Fisher information: its points are '
            "neither Gaussian nor counts. Leave it out, or fit mocks."
        )

    def lg_energy_lowest(self, shifts: Values) -> float:
        """Return the lowest true lg E of the cosmic rays that its rows count."""
        return math.inf

    def count_points(self) -> int:
        """Return the number of independent points."""
        return sum(points.size for points in self.observed.values())

    def bins_of(self, part: str) -> Any:
        """Return the index of the table's bins that are the points of a part."""
        return slice(None)

    def with_observed(self, observed: Points) -> Self:
        """Return the term with other observations."""
        return self.replaced(observed=observed)

    def with_values(self, values: Values) -> Self:
        """Return the term with those of these values that it holds."""
        return self

    def coarse(self) -> Self:
        """Return a quicker term, which is good enough to find a minimum's basin."""
        return self

    def nuisances(self) -> dict[str, Any]:
        """Return the pytrees that hold a user's parameters, by the name that those start with."""
        return {}

    def built_in(self) -> list[str]:
        """Return the parameters whose values its rows were made for."""
        return []


class ShowerTerm(Term):
    """A term whose `Window` has bins of measured energy, which the shifts of its `scale` move."""

    scale: EnergyScale = eqx.field(static=True)

    def rows(self, model: Model, shifts: Values) -> Rows:
        return self.window.rows(model, self.edge_offsets(shifts, np))

    def lg_energy_lowest(self, shifts: Values) -> float:
        return float(self.window.row_bins(self.edge_offsets(shifts, np))[0].min())

    def flux(self, rows: Float[Array, " row"], values: Values) -> Float[Array, "weight bin"]:
        """Return ∫ J dE in each bin, under each of the window's weights on the masses."""
        return self.window(rows, self.edge_offsets(values))

    def edge_offsets(self, values: Values, xp: Any = jnp) -> Any:
        """Return true minus measured lg E: one number, or with a tilt one for each edge."""
        edges = np.array([self.window.lg_low, self.window.lg_high])
        return self.scale.lg_offset(values, edges, xp)

    def built_in(self) -> list[str]:
        return self.scale.parameters if self.window.reach is None else []


class Gaussian(ShowerTerm):
    """Points with errors: `errors_high` counts where the prediction is above the point."""

    errors_low: Points
    errors_high: Points

    def deviances(self, predicted: Points) -> Points:
        deviances = {}
        for part, observed in self.observed.items():
            is_above = predicted[part] > observed
            error = jnp.where(is_above, self.errors_high[part], self.errors_low[part])
            deviances[part] = jnp.square((observed - predicted[part]) / error)
        return deviances

    def variances(self, predicted: Points) -> Points:
        # The mean of 1 / error² over the two sides of a split normal
        return {part: self.errors_low[part] * self.errors_high[part] for part in self.observed}

    def draw(self, key: Array, predicted: Points) -> Points:
        drawn, keys = {}, jax.random.split(key, len(self.observed))
        for part, part_key in zip(self.observed, keys, strict=True):
            # A split normal: first the side, with a chance in proportion to its error.
            low, high = self.errors_low[part], self.errors_high[part]
            side_key, size_key = jax.random.split(part_key)
            is_below = jax.random.bernoulli(side_key, high / (low + high))
            size = abs(jax.random.normal(size_key, predicted[part].shape))
            drawn[part] = predicted[part] + size * jnp.where(is_below, -high, low)
        return drawn


class Poisson(Term):
    """A term whose points are counts."""

    def deviances(self, predicted: Points) -> Points:
        return {part: poisson_deviance(n, predicted[part]) for part, n in self.observed.items()}

    def variances(self, predicted: Points) -> Points:
        return {part: predicted[part] for part in self.observed}

    def draw(self, key: Array, predicted: Points) -> Points:
        return {part: draw_poisson(key, predicted[part]) for part in self.observed}
