"""A chart: a reparametrisation in which the posterior round one minimum is nearly a round Gaussian.

It is an autoregressive normalising flow, from a latent z in Rⁿ to the bounded coordinates y. Each
z_i is skewed into u_i. Then y_i is the quantile sigmoid(u_i) of a logistic distribution that is cut
at its bounds, whose centre is quadratic in the earlier coordinates and whose log width is linear in
them. Far from a bound that is linear in u_i, so it bends no valley.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.sampling.space import TINY, Point, Space

LOGISTIC_VARIANCE = 3.29  # π² / 3
KNEE = 3.0  # of z, over which a skew changes the slope


class Chart(NamedTuple):
    """Row i holds what coordinate i depends on, in terms of the earlier y - `origin`.

    The methods that take `xp` run in NumPy too, and on many points at once.
    """

    origin: Float[Any, " coordinate"]
    centre: Float[Any, " coordinate"]  # of the logistic, at the origin
    slope: Float[Any, "coordinate coordinate"]  # of the centre
    bend: Float[Any, "coordinate leading leading"]  # the centre's quadratic term
    width: Float[Any, " coordinate"]  # of the logistic, at the origin
    flare: Float[Any, "coordinate coordinate"]  # the slope of ln(width)
    middle: Float[Any, " coordinate"]  # u = middle + stretch × skewed(z, skew)
    stretch: Float[Any, " coordinate"]
    skew: Float[Any, " coordinate"]

    def point(self, space: Space, z: Point) -> Point:
        """Return the coordinates of a latent point."""

        def fill(y: Point, row: Any) -> tuple[Point, None]:
            conditional, is_own, u, low, high, earlier_fractions = row
            room = high - (earlier_fractions * y).sum() - low
            return jnp.where(
                is_own, low + conditional._above_low(y - self.origin, u, low, room, jnp), y
            ), None

        u = self.middle + self.stretch * skewed(z, self.skew, jnp)
        rows = self, jnp.eye(len(z), dtype=bool), u, space.low, space.high, space.earlier_fractions
        return jax.lax.scan(fill, jnp.asarray(self.origin), rows)[0]

    def points(self, space: Space, z: Float[np.ndarray, "point coordinate"]) -> Point:
        """Return the coordinates of many latent points, in NumPy."""
        u, y = self.middle + self.stretch * skewed(z, self.skew, np), self.origin + 0 * z
        for i, low in enumerate(space.low):
            conditional, room = Chart(*(table[i] for table in self)), space.ceiling(y)[:, i] - low
            y[:, i] = low + conditional._above_low(y - self.origin, u[:, i], low, room, np)
        return y

    def latent(self, space: Space, y: Point, xp: Any = jnp) -> tuple[Point, Array]:
        """Return the latent point of coordinates, and ln |dy/dz|."""
        centre, width = self._conditional((y - self.origin)[..., None, :], xp)
        # The distances from both bounds, in widths
        below, above = (y - space.low) / width, (space.ceiling(y) - y) / width
        span = below + above
        inside_low, inside_high, inside = (
            -xp.expm1(-xp.maximum(gap, TINY)) for gap in (below, above, span)
        )
        # Undo the cut at the bounds, then the centre, and last the skew.
        w = below + xp.log(inside_low / inside_high)
        u = w - _softplus_step((centre - space.low) / width, span, xp)
        unit = (u - self.middle) / self.stretch
        z = skewed(unit, -self.skew, xp)
        du_dz = self.stretch * xp.sqrt((unit**2 + KNEE**2) / (z**2 + KNEE**2))
        return z, xp.log(width * inside_low * inside_high / inside * du_dz).sum(axis=-1)

    def ln_density(self, space: Space, y: Point, xp: Any = jnp) -> Array:
        """Return the log density of y, if z is logistic: the chart's guess at the posterior."""
        z, ln_jacobian = self.latent(space, y, xp)
        return ln_logistic(z, xp) - ln_jacobian

    def _above_low(self, away: Point, u: Any, low: Any, room: Any, xp: Any) -> Any:
        """Return how far above its lower bound the coordinate of a single row lies."""
        centre, width = self._conditional(away, xp)
        w = u + _softplus_step((centre - low) / width, room / width, xp)
        return width * _softplus_step(w, room / width, xp)

    def _conditional(self, away: Point, xp: Any) -> tuple[Array, Array]:
        """Return the centre and the width of every row, or of a single one, at y - `origin`."""
        leading = away[..., : self.bend.shape[-1]]
        curve = (self.bend * leading[..., None] * leading[..., None, :]).sum(axis=(-2, -1))
        flare = (self.flare * away).sum(axis=-1)
        return (
            self.centre + (self.slope * away).sum(axis=-1) + curve,
            self.width * xp.exp(flare / xp.sqrt(1 + flare**2)),  # by a factor e at most
        )


def skewed(z: Any, skew: Any, xp: Any) -> Any:
    """Return KNEE sinh(asinh(z / KNEE) + asinh(skew)), whose inverse has the opposite skew."""
    return z * xp.sqrt(1 + skew**2) + skew * xp.sqrt(z**2 + KNEE**2)


def ln_logistic(z: Point, xp: Any = jnp) -> Array:
    """Return the log density of independent standard logistic variables."""
    return (z - 2 * xp.logaddexp(z, 0.0)).sum(axis=-1)


def _softplus_step(x: Any, span: Any, xp: Any) -> Any:
    """Return x, clipped smoothly to between 0 and `span`."""
    return xp.logaddexp(x, 0.0) - xp.logaddexp(x - span, 0.0)
