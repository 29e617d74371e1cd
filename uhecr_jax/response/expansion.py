"""A polynomial in the parameters of the propagation, grown until its next terms are negligible.

It is Newton's interpolation on Leja points, which nest: each new term costs one new evaluation,
and its coefficient is the error that the polynomial had there without it.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.errors import InputError

TOLERANCE = 5e-4
DEGREE_LIMIT, TERM_LIMIT = 48, 300
_CHECKED_AT = (-0.9, -0.45, 0.2, 0.75, 1.0)  # besides the middle and -1, which every axis has


@cache
def _leja_points() -> np.ndarray:
    candidates, points = np.linspace(-1, 1, 2001), [0.0]
    while len(points) <= DEGREE_LIMIT:
        points.append(candidates[abs(candidates[:, None] - points).prod(axis=1).argmax()])
    return np.array(points)


def _terms(degrees: Any, position: Any, xp: Any) -> Any:
    """Return each term at a position in [-1, 1]ⁿ. It is 1 at its own point, 0 at earlier ones."""
    # No degree reaches the number of terms. A copy, because JAX keeps a lasting array in the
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

    def position(self, value: Any) -> Array:
        """Return where a value lies."""
        low, high = self.low + self._offset, self.high + self._offset
        return 2 * jnp.log((value + self._offset) / low) / np.log(high / low).item() - 1

    def value(self, position: float) -> float:
        """Return the value at a position."""
        low, high = self.low + self._offset, self.high + self._offset
        return float(low * (high / low) ** ((position + 1) / 2) - self._offset)


def terms(
    axes: tuple[Axis, ...], degrees: Int[Array, "term axis"], values: Mapping[str, Any]
) -> Array:
    """Return the value of each term."""
    if not axes:
        return jnp.ones(1)
    return _terms(degrees, jnp.stack([axis.position(values[axis.name]) for axis in axes]), jnp)


def sampled(degrees: Int[np.ndarray, "term axis"], count: int) -> Float[np.ndarray, "sample term"]:
    """Return the terms at random points of their ranges, some of them at the ends."""
    positions = np.random.default_rng(0).uniform(-1.1, 1.1, (count, degrees.shape[1])).clip(-1, 1)
    return np.array([_terms(degrees, position, np) for position in positions])


def expand(
    axes: tuple[Axis, ...],
    function: Callable[[list[dict[str, float]]], Iterable[np.ndarray]],
    relative_size: Callable[[np.ndarray, np.ndarray], float],
    doubtful: Collection[str],
) -> tuple[Int[np.ndarray, "term axis"], Float[np.ndarray, "term ..."]]:
    """Return the degrees and the coefficients. `relative_size(error, exact)` judges a term.

    The function is asked for all the waiting points together. A negligible term does not end a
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
        weights = _terms(np.array(degrees), position, np) if degrees else []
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
