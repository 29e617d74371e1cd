"""A polynomial in the parameters of the propagation, grown until the rest is negligible.

It is Newton's interpolation on Leja points, which nest: each component costs one evaluation,
and its coefficient is the error that the polynomial had there without it. The spacing of the
sources behind a magnetic horizon is no axis of it, but a sum of Fourier modes.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.errors import InputError
from uhecr_jax.physics.horizon import MODES, mode_weights

TOLERANCE = 5e-4
DEGREE_LIMIT, TERM_LIMIT = 48, 300
_CHECKED_AT = (-0.9, -0.45, 0.2, 0.75, 1.0)  # besides the middle and -1, which every axis has
WIDEST = 100  # the ratio of the bounds of a horizon's spacing
_COMPRESSED_TO = 1e-4  # of the matrices that are kept, on average


@cache
def _leja_points() -> np.ndarray:
    candidates, points = np.linspace(-1, 1, 2001), [0.0]
    while len(points) <= DEGREE_LIMIT:
        points.append(candidates[abs(candidates[:, None] - points).prod(axis=1).argmax()])
    return np.array(points)


def _components(degrees: Any, position: Any, xp: Any) -> Any:
    """Return each component at a position in [-1, 1]ⁿ: 1 at its own point, 0 at earlier ones."""
    # No degree reaches the number of components. A copy, because JAX keeps a lasting array in the
    # precision of its first use.
    points = _leja_points()[: len(degrees)].copy()
    earlier = np.tri(len(points), k=-1, dtype=bool)
    gaps = np.where(earlier, points[:, None] - points, 1.0)
    by_degree = xp.where(earlier, (position[:, None, None] - points) / gaps, 1.0).prod(axis=-1)
    return by_degree[np.arange(len(position)), degrees].prod(axis=-1)


@dataclass(frozen=True)
class Axis:
    """A parameter's range, mapped on [-1, 1] by a logarithm: fluxes go as powers of the scales."""

    name: str
    low: float
    high: float

    @property
    def _offset(self) -> float:
        return 0.0 if self.low > 0 else 1.0 - self.low

    def holds(self, value: Any) -> Array:
        """Return whether a value, or all of an array, lies in the range."""
        margin, value = 1e-6 * (self.high - self.low), jnp.asarray(value)
        return ((value >= self.low - margin) & (value <= self.high + margin)).all()

    def position(self, value: Any) -> Array:
        """Return where a value lies."""
        low, high = self.low + self._offset, self.high + self._offset
        return 2 * jnp.log((value + self._offset) / low) / np.log(high / low).item() - 1

    def value(self, position: float) -> float:
        """Return the value at a position."""
        low, high = self.low + self._offset, self.high + self._offset
        return float(low * (high / low) ** ((position + 1) / 2) - self._offset)


def sampled(
    degrees: Int[np.ndarray, "component axis"], count: int
) -> Float[np.ndarray, "sample component"]:
    """Return the components at random points of their ranges, some of them at the ends."""
    positions = np.random.default_rng(0).uniform(-1.1, 1.1, (count, degrees.shape[1])).clip(-1, 1)
    return np.array([_components(degrees, position, np) for position in positions])


def expand(
    axes: tuple[Axis, ...],
    function: Callable[[list[dict[str, float]]], Iterable[np.ndarray]],
    relative_size: Callable[[np.ndarray, np.ndarray], float],
    doubtful: Collection[str],
) -> tuple[Int[np.ndarray, "component axis"], Float[np.ndarray, "component ..."]]:
    """Return the degrees and the coefficients. `relative_size(error, exact)` judges a component.

    The function is asked for all the waiting points together. A negligible component does not end a
    `doubtful` axis, on which it may be flat in places: further points must be right too.
    """
    degrees: list[tuple[int, ...]] = []
    coefficients: list[np.ndarray] = []
    waiting, significant = [(0,) * len(axes)], set()
    steps = np.eye(len(axes), dtype=int)

    def exact_at(positions: list[np.ndarray]) -> Iterator[np.ndarray]:
        points = [
            {axis.name: axis.value(at) for axis, at in zip(axes, position, strict=True)}
            for position in positions
        ]
        return iter(function(points) if points else ())

    def missed(position: np.ndarray, exact: np.ndarray) -> np.ndarray:
        """Return the error of the polynomial so far."""
        weights = _components(np.array(degrees), position, np) if degrees else []
        return exact - sum(w * c for w, c in zip(weights, coefficients, strict=True))

    def go_beyond(degree: tuple[int, ...]) -> None:
        """Queue each next degree whose lower neighbours have all mattered."""
        significant.add(degree)
        for higher in degree + steps:
            if significant.issuperset(tuple(higher - back) for back in steps[higher > 0]):
                waiting.append(tuple(higher.tolist()))

    checked = [index for index, axis in enumerate(axes) if axis.name in doubtful]
    places = [(index, at * steps[index]) for index in checked for at in _CHECKED_AT]
    checks = [*zip(places, exact_at([position for _, position in places]), strict=True)]
    while waiting:
        if len(degrees) + len(waiting) > TERM_LIMIT or np.max(waiting, initial=0) > DEGREE_LIMIT:
            raise InputError(
                f"the response cannot be expanded to {TOLERANCE:.2%} over the ranges of "
                f"{', '.join(axis.name for axis in axes)}. Narrow their bounds, or use the solver "
                'directly: method = "solver".'
            )
        # Evaluate all the waiting points. Each error becomes a coefficient.
        taken, positions = waiting.copy(), [_leja_points()[list(degree)] for degree in waiting]
        waiting.clear()
        for degree, position, exact in zip(taken, positions, exact_at(positions), strict=True):
            coefficients.append(missed(position, exact))
            degrees.append(degree)
            if relative_size(coefficients[-1], exact) > TOLERANCE:
                go_beyond(degree)
        # Before it ends, test the doubtful axes between their nodes.
        for (index, position), exact in checks:
            if not waiting and relative_size(missed(position, exact), exact) > 4 * TOLERANCE:
                go_beyond(max(lower for lower in degrees if sum(lower) == lower[index]))
    stacked = np.empty((len(degrees), *np.shape(coefficients[0])))
    for row in stacked.reshape(len(degrees), -1):  # one by one, so that they are not held twice
        row[:] = np.ravel(coefficients.pop(0))
    return np.array(degrees, int).reshape(len(degrees), len(axes)), stacked


@dataclass(frozen=True)
class SpacingModes:
    """The Fourier modes that serve every spacing of the sources from `low` to `high`.

    Only k / spacing² enters a solve, and each exp(-k s / spacing²) is a sum of these modes'
    exponentials. The first is the mode without fields.
    """

    name: str
    low: float
    high: float

    def __post_init__(self) -> None:
        if not self.high <= WIDEST * self.low:
            raise InputError(
                f"bounds: a horizon's spacing may span a factor of {WIDEST} at most. Raise its "
                "lower bound."
            )

    @cached_property
    def wavenumbers_squared(self) -> Float[np.ndarray, " mode"]:
        """k / spacing² of each."""
        least, most = MODES[0] / self.high**2, MODES[-1] / self.low**2
        count = math.ceil(math.log(most / least) / math.log(MODES[1] / MODES[0])) + 1
        return np.append(0.0, np.geomspace(least, most, count))

    @cached_property
    def _projection(self) -> tuple[np.ndarray, np.ndarray]:
        """Some spreads at unit spacing, and the matrix from F - 1 there to the modes' weights."""
        wavenumbers = self.wavenumbers_squared[1:]
        spreads = np.geomspace(0.01 / wavenumbers[-1], 10 / wavenumbers[0], 5 * len(wavenumbers))
        return spreads, np.linalg.pinv(np.exp(-np.outer(spreads, wavenumbers)), 1e-6)

    def weights(self, spacing: Any, xp: Any = jnp) -> Float[Array, "... mode"]:
        """Return the weights with which the modes sum to the flux at a spacing."""
        spreads, to_weights = (table.copy() for table in self._projection)
        exponents = np.outer(spreads, MODES) / xp.asarray(spacing)[..., None, None] ** 2
        lacking = (xp.exp(-exponents) * mode_weights().copy()).sum(axis=-1)
        of_modes = (to_weights * lacking[..., None, :]).sum(axis=-1)
        return xp.concatenate([xp.ones_like(of_modes[..., :1]), of_modes], axis=-1)

    def spanning(self, count: int) -> Float[np.ndarray, "spacing mode"]:
        """Return the weights at some spacings over the whole range."""
        return self.weights(np.geomspace(self.low, self.high, count), np)  # type: ignore[return-value]


def compressed(
    matrices: Float[np.ndarray, "component row ..."], samples: Float[np.ndarray, "sample component"]
) -> tuple[Float[np.ndarray, "kept component"], Float[np.ndarray, "kept row ..."]]:
    """Return the map to a few new components, and the matrices that give these sums of the old."""
    # A root of the components' Gram matrix, in which every row counts alike
    sizes = abs(matrices[0]).reshape(matrices.shape[1], -1).max(axis=1)
    rows = (
        matrices[:, row].reshape(len(matrices), -1) / size for row, size in enumerate(sizes) if size
    )
    squares, vectors = np.linalg.eigh(sum(row @ row.T for row in rows))
    root = vectors * np.sqrt(squares.clip(min=0))
    # The leading singular vectors of the sampled sums
    left, values, right = np.linalg.svd(samples @ root, full_matrices=False)
    kept = np.count_nonzero(np.cumsum(values[::-1] ** 2) > _COMPRESSED_TO**2 * (values**2).sum())
    mixing = (root @ right[:kept].T).T / values[0]
    return mixing, np.tensordot(
        (left[:, :kept] / values[:kept]).T @ samples * values[0], matrices, 1
    )


class Polynomial(eqx.Module):
    """The weights of the matrices of the populations in some `places`, which share a horizon."""

    degrees: Int[Array, "degree axis"]
    mixing: Float[Array, "component degree*mode"] | None  # with the sources' spacing free
    modes: SpacingModes | None = eqx.field(static=True)
    axes: tuple[Axis, ...] = eqx.field(static=True)
    places: tuple[int, ...] = eqx.field(static=True)

    def components(self, values: Mapping[str, Any]) -> Float[Array, " component"]:
        """Return the weight of each component."""
        position = [axis.position(values[axis.name]) for axis in self.axes]
        on_axes = _components(self.degrees, jnp.stack(position), jnp) if position else jnp.ones(1)
        if self.modes is None or self.mixing is None:
            return on_axes
        by_mode = jnp.outer(on_axes, self.modes.weights(values[self.modes.name])).ravel()
        return jnp.dot(self.mixing, by_mode, precision="highest")
