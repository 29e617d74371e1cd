"""A term of the deviance, and the statistics that the kinds of term share.

`predict` turns what a term's window sees into the expected value of everything in `observed`,
`deviances` compares the two point by point, and `draw` makes mock observations.
"""

import abc
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import Bounds
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Module
from uhecr_jax.likelihood._energy_scale import TILT_ERROR, EnergyScale
from uhecr_jax.likelihood._shifts import OF_XMAX, XMAX_SHIFT
from uhecr_jax.observables.hadronic import HadronicModel
from uhecr_jax.observables.secondary_rows import AnySecondaryRow
from uhecr_jax.observables.window import MassWeights, Window
from uhecr_jax.parameters.names import Ranges, Values

Points = dict[str, Array]  # by part of the deviance, such as "xmax_mean"
Seen = Float[Array, "weight bin"]  # the flux in a window's bins, under each weight on the masses
EMPTY = 1e-12  # per km² sr yr: a bin with less flux than this holds none
MANY_EVENTS = 1e4
_OF_XMAX = ((OF_XMAX.key, XMAX_SHIFT),)


class Shifts(NamedTuple):
    """The systematic errors as a term feels them."""

    lg_energy: ArrayLike  # true minus measured: one number, or with a tilt one for each bin
    xmax: ArrayLike  # the number of systematic errors added to the measured Xmax
    further: Mapping[str, Any] = MappingProxyType({})  # its others that are in use, by role


class Setting(NamedTuple):
    """What the term of a measurement is told of the analysis."""

    name: str  # the pattern of its parts' names, in which "{}" stands for their kind
    hadronic: HadronicModel
    forward_folding: bool
    energy_shift: str
    energy_error: float
    reach: Bounds | None = None  # of true minus measured lg E, if there are no `ranges`
    energy_tilt: str = ""
    tilt_error: float = TILT_ERROR
    ranges: Ranges = MappingProxyType({})  # of the parameters that vary
    start: Values = MappingProxyType({})  # of the shifts in use
    roles: tuple[tuple[str, str], ...] = _OF_XMAX  # the parameter that plays each
    resolution: float | None = None

    def part(self, kind: str) -> str:
        """Return the name of a part of the deviance, which tells it from another table's."""
        if "{}" not in self.name:  # the name of a spectrum itself
            return self.name if kind == "spectrum" else kind
        return kind.join(self.name.rsplit("{}", 1))

    def looking_at(
        self, lg_low: np.ndarray, lg_high: np.ndarray, weights: MassWeights, spacing: float = 0.05
    ) -> dict[str, Any]:
        """Return the static fields of a term that sees these bins of measured energy."""
        scale = EnergyScale(self.energy_shift, self.energy_error, self.energy_tilt, self.tilt_error)
        reach = self.reach or scale.reach(self.ranges, self.start, (lg_low[0], lg_high[-1]))
        bins = tuple(lg_low.tolist()), tuple(lg_high.tolist())
        return {
            "window": Window(*bins, weights, reach, spacing),
            "energy_shift": self.energy_shift,
            "energy_error": self.energy_error,
            "energy_tilt": self.energy_tilt,
            "tilt_error": self.tilt_error,
            "roles": self.roles,
        }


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

    Its `window` is the sums over the flux that it needs. `energy_shift`, `energy_tilt` and the
    `roles` name the nuisance parameters that move it.

    One that `is_unbinned` has an event for each point. It predicts the density there, and its
    deviance may be negative.
    """

    is_unbinned: ClassVar[bool] = False

    observed: Points
    window: Window = eqx.field(static=True)
    energy_shift: str = eqx.field(static=True)
    energy_error: float = eqx.field(static=True)
    energy_tilt: str = eqx.field(static=True, default="", kw_only=True)
    tilt_error: float = eqx.field(static=True, default=TILT_ERROR, kw_only=True)
    roles: tuple[tuple[str, str], ...] = eqx.field(static=True, default=_OF_XMAX, kw_only=True)

    @abc.abstractmethod
    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        """Return the expected value of each observed point."""

    @abc.abstractmethod
    def deviances(self, predicted: Points) -> Points:
        """Return each point's -2 ln(likelihood over that of a perfect prediction)."""

    @abc.abstractmethod
    def draw(self, key: Array, predicted: Points) -> Points:
        """Return mock observations."""

    def mock_of(self, measurement: Any, drawn: dict[str, np.ndarray]) -> Any:
        """Return the measurement from which the term was made, with these observations."""
        raise NotImplementedError

    def count_points(self) -> int:
        """Return the number of independent points."""
        return sum(points.size for points in self.observed.values())

    def tallied(self) -> tuple[AnySecondaryRow | None, ...]:
        """Return what each row counts of the secondaries, or None if it sums over cosmic rays."""
        return (None,) * self.window.rows

    def selection(self) -> np.ndarray | None:
        """Return the charge that each row counts, if its rows tell the flux's origins apart."""
        return None

    def with_observed(self, observed: Points) -> Self:
        """Return the term with other observations."""
        return self.replaced(observed=observed)

    def own(self, predicted: Points) -> Points:
        """Return its part of what all the terms predict."""
        return {key: predicted[key] for key in self.observed}

    def nuisances(self) -> dict[str, Any]:
        """Return the pytrees that hold its own parameters, by the name that those start with."""
        return {}

    def with_values(self, values: Values) -> Self:
        """Return the term with those of these values that are its own parameters."""
        return self

    def lg_offset(self, shift: ArrayLike) -> Array:
        """Return true minus measured lg E, for a shift in units of the energy scale's error."""
        return jnp.log10(1 + self.energy_error * shift)

    @property
    def energy_scale(self) -> EnergyScale:
        """That of its bins."""
        return EnergyScale(self.energy_shift, self.energy_error, self.energy_tilt, self.tilt_error)

    def lg_energies(self) -> Any:
        """Return the measured lg E at which each bin is predicted."""
        return np.add(self.window.lg_low, self.window.lg_high) / 2

    def bins_of(self, part: str) -> Any:
        """Return the index of the table's rows that are the points of a part."""
        return slice(None)

    def edge_offsets(self, shifts: Values, xp: Any = jnp) -> Any:
        """Return true minus measured lg E: one number, or with a tilt one for each edge."""
        is_tilted = self.energy_tilt in shifts
        edges = np.array([self.window.lg_low, self.window.lg_high]) if is_tilted else None
        return xp.log10(self.energy_scale.factor(shifts, edges, xp))

    def predict_from_rows(self, rows: Array, shifts: Values, given: Values) -> Points:
        """Return the expected points from its rows, the shifts in use and the `given` values."""
        for name in self.energy_scale.parameters:
            if name in given and self.window.reach is None:
                raise InputError(
                    f'"{name}" was fixed when the likelihood was built. List it as free.'
                )
        # A shift of the energy scale moves the bins' edges, and the energy of their showers.
        at_edges = at_bins = self.edge_offsets(shifts)
        if self.energy_tilt in shifts:
            at_bins = jnp.log10(self.energy_scale.factor(shifts, self.lg_energies(), jnp))
        felt = {role: shifts[name] for role, name in self.roles if name in shifts}
        of_xmax = felt.pop(OF_XMAX.key, 0.0)
        seen = self.window(rows, at_edges)
        return self.with_values(given).predict(seen, Shifts(at_bins, of_xmax, felt))


class Gaussian(Term):
    """Points with errors: `errors_high` counts where the prediction is above the point."""

    errors_low: Points
    errors_high: Points

    def residuals(self, predicted: Points) -> Points:
        """Return (observed - predicted) / error."""

        def residual(observed: Array, expected: Array, low: Array, high: Array) -> Array:
            return (observed - expected) / jnp.where(expected > observed, high, low)

        return jax.tree.map(residual, self.observed, predicted, self.errors_low, self.errors_high)

    def deviances(self, predicted: Points) -> Points:
        return jax.tree.map(jnp.square, self.residuals(predicted))

    def draw(self, key: Array, predicted: Points) -> Points:
        def one(key: Array, expected: Array, low: Array, high: Array) -> Array:
            # A split normal: first the side, with a chance in proportion to its error.
            side, size = jax.random.split(key)
            is_below = jax.random.bernoulli(side, high / (low + high))
            return expected + abs(jax.random.normal(size, expected.shape)) * jnp.where(
                is_below, -high, low
            )

        keys = dict(zip(predicted, jax.random.split(key, len(predicted)), strict=True))
        return jax.tree.map(one, keys, predicted, self.errors_low, self.errors_high)


class CountingTerm(Term):
    """A term whose points are Poisson counts."""

    def deviances(self, predicted: Points) -> Points:
        return jax.tree.map(poisson_deviance, self.observed, predicted)

    def draw(self, key: Array, predicted: Points) -> Points:
        return {name: draw_poisson(key, mean) for name, mean in predicted.items()}
