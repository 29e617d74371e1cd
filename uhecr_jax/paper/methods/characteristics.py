"""Many trajectories of fixed A at once, backwards in time (Eq. 71).

A lifetime may be 1e-7 Hubble times or endless, so no step in z suits them all. They advance in
the arc length σ = ln Γ / 0.1 + ln(η + 0.001), along which everything changes slowly, and so all
take the same few Runge-Kutta steps.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.paper.methods.losses import Losses
from uhecr_jax.physics.constants import LN10

_STRIDE = 0.1  # of ln Γ, in a unit of arc length
_SEED = 1e-3  # the η below which its growth need not be resolved
_DARK = 16.0  # e-folds of survival beyond which nothing is counted
PIECES = 96


class Point(NamedTuple):
    """Where a trajectory is, and what it has gathered since its start."""

    lookback: Array  # ln(1 + z)
    ln_gamma: Array
    ln_stretch: Array  # ln(dlnΓ′/dlnΓ): Eq. 68 without the factor Γ′/Γ
    ln_depth: Array  # ln(η + seed), with η of Eq. 21
    time: Array  # Gyr
    exposure: Array  # ∫ dt e^-η dlnΓ′/dlnΓ

    @classmethod
    def at(cls, ln_gamma: ArrayLike, lookback: ArrayLike = 0.0) -> "Point":
        """Return the start of a trajectory."""
        values = lookback, ln_gamma, 0.0, math.log(_SEED), 0.0, 0.0
        return cls(*(value.astype(float) for value in jnp.broadcast_arrays(*values)))

    @property
    def depth(self) -> Array:
        """η, the number of lifetimes that have passed."""
        return jnp.exp(self.ln_depth) - _SEED

    def short_of_depth(self, depth: ArrayLike) -> Array:
        """Return a gap that closes when η reaches `depth`."""
        return jnp.log(depth + _SEED) - self.ln_depth


def _velocity(losses: Losses, row: ArrayLike, point: Point) -> Point:
    """Return the change of a point per unit of arc length."""
    hubble = losses.hubble(point.lookback)
    loss, slope = losses.loss(row, point.ln_gamma, point.lookback)
    per_gyr = Point(
        lookback=hubble,
        ln_gamma=hubble + loss,
        ln_stretch=loss * slope,
        ln_depth=losses.decay(row, point.ln_gamma, point.lookback) * jnp.exp(-point.ln_depth),
        time=jnp.ones_like(hubble),
        exposure=jnp.exp(point.ln_stretch - point.depth),
    )
    pace = 1 / (per_gyr.ln_gamma / _STRIDE + per_gyr.ln_depth)
    return Point(*(pace * rate for rate in per_gyr))


def _runge_kutta(losses: Losses, row: ArrayLike, point: Point, first: Point, arc: Array) -> Point:
    """Return the point one classical fourth-order step on. `first` is the velocity here."""

    def moved(origin: Point, velocity: Point, share: ArrayLike) -> Point:
        return jax.tree.map(lambda x, v: x + share * arc * v, origin, velocity)

    def stage(carry: tuple[Point, Point], shares: Array) -> tuple[tuple[Point, Point], None]:
        end, velocity = carry
        velocity = _velocity(losses, row, moved(point, velocity, shares[0]))
        return (moved(end, velocity, shares[1]), velocity), None

    stages = jnp.array([[1 / 2, 1 / 3], [1 / 2, 1 / 3], [1, 1 / 6]])
    return jax.lax.scan(stage, (moved(point, first, 1 / 6), first), stages)[0][0]


def march(
    losses: Losses,
    row: ArrayLike,
    start: Point,
    gaps: Callable[[Point], Sequence[Array]],
    steps: int = 280,
) -> Point:
    """Return the point where the first of `gaps` closes, or the start if one is closed there."""

    def advance(point: Point, travelled: Array, _: Array) -> tuple[Point, Array, Array]:
        velocity = _velocity(losses, row, point)
        gap, change = jax.jvp(lambda p: jnp.stack(gaps(p)), (point,), (velocity,))
        # Newton's step to each gap's end, but no longer than one unit.
        closing = jax.lax.stop_gradient(jnp.maximum(-change, jnp.abs(gap)) + 1e-100)
        arc = jnp.maximum((gap / closing).min(axis=0), -travelled)
        arrived = jnp.all(jnp.abs(arc) < 1e-6)
        return _runge_kutta(losses, row, point, velocity, arc), travelled + arc, arrived

    def step(state: Any, _: None) -> tuple[Any, None]:
        return jax.lax.cond(state[-1], lambda *state: state, advance, *state), None

    state = start, jnp.zeros_like(start.time), jnp.array(False)
    return jax.lax.scan(jax.checkpoint(step), state, length=steps)[0][0]


class Path(NamedTuple):
    """A range of redshift on a trajectory, in pieces. `exposure` is each one's, in Gyr."""

    lookback: Float[Array, "... piece+1"]
    ln_gamma: Float[Array, "... piece+1"]
    exposure: Float[Array, "... piece"]


@jax.jit
def follow(losses: Losses, row: Array, lg_gamma: Array, z_min: Array, z_max: Array) -> Path:
    """Return the paths between two redshifts of the particles that have these Γ today."""
    today = Point.at(LN10 * lg_gamma)

    def short_of(z: Array, point: Point) -> list[Array]:
        lookback = jnp.log1p(jnp.minimum(z, losses.z_max))
        return [lookback - point.lookback, LN10 * losses.lg_gamma_max - point.ln_gamma]

    start = march(losses, row, today, lambda point: short_of(z_min, point))
    dark = start.depth + _DARK
    end = march(losses, row, start, lambda p: [*short_of(z_max, p), p.short_of_depth(dark)])
    arc = (end.ln_gamma - start.ln_gamma) / _STRIDE + end.ln_depth - start.ln_depth
    # Limits that coincide leave only rounding errors, of either sign.
    arc = jnp.where(z_min < jnp.minimum(z_max, losses.z_max), jnp.maximum(arc, 0.0), 0.0)

    def piece(point: Point, _: None) -> tuple[Point, Path]:
        point = point._replace(exposure=jnp.zeros_like(arc))
        after = _runge_kutta(losses, row, point, _velocity(losses, row, point), arc / PIECES)
        return after, Path(point.lookback, point.ln_gamma, after.exposure)

    _, path = jax.lax.scan(jax.checkpoint(piece), start, length=PIECES + 1)
    lookback, ln_gamma, exposure = (jnp.moveaxis(leaf, 0, -1) for leaf in path)
    return Path(lookback, ln_gamma, exposure[..., :-1])
