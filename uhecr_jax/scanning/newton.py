"""Newton's method within bounds, for a few unknowns, as a pure function to be mapped over points.

Far from a minimum the curvature is Fisher's, which brings an emissivity to its right size in one
step. Close to it the curvature is the Hessian, which converges fast however poor the fit is.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Vector = Float[Array, " unknown"]
Matrix = Float[Array, "unknown unknown"]

SETTLED = 1e-4  # the deviance that a further step may still promise
FAR = 0.2  # a step that gains this share of the deviance was far from the minimum
SHORTEST = 1e-6  # of a step: if even that gains nothing, the descent is stuck


class LocalDeviance(NamedTuple):
    """The deviance around a vector. `fisher` is a curvature that is never negative."""

    deviance: Array
    gradient: Vector
    hessian: Matrix
    fisher: Matrix


class NewtonDescent(NamedTuple):
    """A descent's lowest vector so far, and the `share` of the `step` from it to be tried next."""

    vector: Vector
    deviance: Array
    step: Vector
    slope: Array
    share: Array
    converged: Array
    evaluations: Array
    hessian: Matrix

    @classmethod
    def before(cls, start: Vector) -> "NewtonDescent":
        """Return the descent that has yet to evaluate its start."""
        one = jnp.ones((), start.dtype)
        flags, flat = (jnp.array(False), jnp.array(0)), jnp.diag(0 * start)
        return cls(start, jnp.inf * one, 0 * start, 0 * one, one, *flags, flat)


def rounding(deviance: Array) -> Array:
    """Return by how much a deviance may be off through rounding alone."""
    return 10 * jnp.finfo(deviance.dtype).eps * abs(deviance)


def descend(
    local: Callable[[Vector], LocalDeviance],
    start: Vector,
    low: Vector,
    high: Vector,
    max_steps: int | Array,
    is_near: bool | Array = False,
) -> NewtonDescent:
    """Descend to the nearest minimum, with one evaluation of `local` for each step tried.

    The start counts as far from the minimum, unless it `is_near`.
    """

    def is_running(old: NewtonDescent) -> Array:
        return ~old.converged & (old.share > SHORTEST) & (old.evaluations < max_steps)

    def advance(old: NewtonDescent) -> NewtonDescent:
        vector = (old.vector + old.share * old.step).clip(low, high)
        here = local(vector)
        is_far = here.deviance < (1 - FAR * jnp.sign(old.deviance)) * old.deviance
        is_far &= jnp.logical_not(is_near) | (old.evaluations > 0)
        curvature = jnp.where(is_far, here.fisher, here.hessian)
        step = bounded_step(
            here.gradient, curvature, jnp.diag(here.fisher), low - vector, high - vector
        )
        slope = (here.gradient * step).sum()
        converged = ~is_far & (abs(slope) < 2 * (SETTLED + rounding(here.deviance)))
        whole, count = jnp.ones_like(old.share), old.evaluations + 1
        moved = NewtonDescent(
            vector, here.deviance, step, slope, whole, converged, count, here.hessian
        )
        # The lowest point of the parabola through the slope and the two deviances
        expected = old.share * old.slope
        shrink = jnp.nan_to_num(expected / (2 * (expected + old.deviance - here.deviance)))
        stayed = old._replace(share=old.share * shrink.clip(0.1, 0.5), evaluations=count)
        is_lower = (here.deviance <= old.deviance + rounding(old.deviance)) & jnp.isfinite(slope)
        return jax.tree.map(lambda a, b: jnp.where(is_lower, a, b), moved, stayed)

    return jax.lax.while_loop(is_running, advance, NewtonDescent.before(start))


def bounded_step(
    gradient: Vector, curvature: Matrix, size: Vector, low: Vector, high: Vector
) -> Vector:
    """Return a step between `low` and `high` towards the minimum of a quadratic.

    It heads for the minimum, holds the first entry that meets a bound, and heads on with the rest.
    `size` is each entry's typical curvature.
    """
    is_pressed = ((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0))
    unit = jnp.where(is_pressed | (size <= 0), 0.0, jax.lax.rsqrt(size))
    inverse = _positive_inverse(unit[:, None] * curvature * unit) * unit[:, None] * unit
    target = -(inverse * gradient).sum(axis=1)

    def hold_one(carry: tuple[Vector, Vector, Matrix]) -> tuple[Vector, Vector, Matrix]:
        step, target, inverse = carry
        bound = target.clip(low, high)
        reach = jnp.where(bound != target, (bound - step) / (target - step), jnp.inf)
        is_first = jnp.arange(len(step)) == reach.argmin()
        column = (inverse * is_first).sum(axis=1)
        follow = column / (column * is_first).sum()
        step = (step + reach.min() * (target - step)).clip(low, high)
        target = jnp.where(is_first, bound, target + follow * ((bound - target) * is_first).sum())
        inverse = jnp.where(is_first | is_first[:, None], 0.0, inverse - follow[:, None] * column)
        return step, target, inverse

    def is_outside(carry: tuple[Vector, Vector, Matrix]) -> Array:
        return ((carry[1] < low) | (carry[1] > high)).any()

    return jax.lax.while_loop(is_outside, hold_one, (0 * target, target, inverse))[1]


def is_convex(hessian: Matrix) -> Array:
    """Return whether it curves upwards in every direction: all its pivots are positive."""

    def eliminate(matrix: Matrix, index: Array) -> tuple[Matrix, Array]:
        row = matrix[index]
        return matrix - row[:, None] * (row / row[index]), row[index]

    return (jax.lax.scan(eliminate, hessian, jnp.arange(len(hessian)))[1] > 0).all()


def _positive_inverse(matrix: Matrix) -> Matrix:
    """Invert by Gauss-Jordan sweeps with each pivot made positive, so that steps lead downhill."""
    floor, places = 100 * jnp.finfo(matrix.dtype).eps, jnp.arange(len(matrix))

    def sweep(index: Array, matrix: Matrix) -> Matrix:
        is_pivot = places == index
        pivot = abs(matrix[index, index]) + floor
        column = jnp.where(is_pivot, -1.0, matrix[index])
        return jnp.where(is_pivot | is_pivot[:, None], 0.0, matrix) - column[:, None] * (
            column / pivot
        )

    return -jax.lax.fori_loop(0, len(matrix), sweep, matrix)
