"""Strips: neighbours along a grid's last axis, which have nearly the same minimum.

Each point descends from one of the starts, in turn, and then from its neighbour's minimum. If the
two agree everywhere, the strip lies in one valley that every start leads to. If they do not, or if
there is a sign of a second basin, each of its points descends from all the other starts too.
The strips depend on the grid alone, so no result depends on the chunks or the devices.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from uhecr_jax.parameters.names import Values
from uhecr_jax.scanning.grid import ScanGrid
from uhecr_jax.scanning.newton import NewtonDescent, is_convex, rounding
from uhecr_jax.scanning.profile import SAME, Lowest, Profile, lower

SHORTEST, FEWEST_VISITS = 15, 3  # points in a strip; the times that each start is taken in it
MOST_STARTS = 6  # a model that needs more has too many basins to trust a neighbour
NEAR_STEPS = 5  # a minimum that takes more from its neighbour's moves fast, as where basins meet
Indices = Int[np.ndarray, "*batch"]


class Strips(NamedTuple):
    """Each `line` of points is cut into strips of one `length`. Its last two may overlap."""

    line: int
    length: int

    @classmethod
    def for_scan(cls, profile: Profile, grid: ScanGrid) -> "Strips":
        """Return the strips of a scan. They are single points where neighbours are of no use."""
        line, starts = [1, *map(len, grid.numbers.values())][-1], len(profile.starts)
        count = line // max(SHORTEST, FEWEST_VISITS * starts)
        is_linear = profile.unknowns.free.parameters and not profile.unknowns.nonlinear
        is_of_use = count and is_linear and 1 < starts <= MOST_STARTS
        return cls(line, math.ceil(line / count) if is_of_use else 1)

    @property
    def per_line(self) -> int:
        """The number of strips in a line."""
        return math.ceil(self.line / self.length)

    def holding(self, points: Indices) -> Indices:
        """Return the strip from which each point takes its result."""
        return points // self.line * self.per_line + points % self.line // self.length

    def first(self, strips: Indices) -> Indices:
        """Return the first point of each strip."""
        line, place = np.divmod(strips, self.per_line)
        return line * self.line + np.minimum(place * self.length, self.line - self.length)

    def coordinates(self, grid: ScanGrid, strips: Indices) -> dict[str, np.ndarray]:
        """Return a number for each strip, and for the last axis one for each of its points."""
        first = self.first(strips)
        if self.length == 1:
            return grid.coordinates(first)
        *_, last = grid.numbers
        along = grid.coordinates(first[..., None] + np.arange(self.length))[last]
        return grid.coordinates(first) | {last: along}


def solve_strip(profile: Profile, strip: Values) -> Lowest:
    """Return the profile along the one coordinate that is a vector, or else at the one point."""
    axis = next((name for name, values in strip.items() if jnp.ndim(values)), None)
    if axis is None:
        return profile(strip)
    along, starts = jnp.asarray(strip[axis]), profile.starts
    places = np.arange(len(along))
    # Mapped over one coordinate, so what depends only on the others is computed once.
    tables = jax.vmap(lambda x: profile.table({**strip, axis: x}))(along)

    # One loop takes the first start, the neighbour and the other starts, so it is compiled once.
    def descend(carry: tuple[Array, NewtonDescent, Array]) -> tuple[Array, NewtonDescent, Array]:
        turn, best, agree = carry
        is_near = turn == 1
        in_turn = starts[(places + jnp.maximum(turn - 1, 0)) % len(starts)]

        def at(x: Array, table: Array | None, start: Array) -> NewtonDescent:
            return profile.descend({**strip, axis: x}, table, start, profile.max_steps, is_near)

        new = jax.vmap(at)(along, tables, jnp.where(is_near, best.vector[abs(places - 1)], in_turn))
        agree |= is_near & jax.vmap(_confirms)(new, best).all()
        return turn + 1, jax.vmap(lower)(best, new), agree

    first = (
        jnp.array(0),
        jax.vmap(lambda _: NewtonDescent.before(starts[0]))(along),
        jnp.array(False),
    )
    _, best, _ = jax.lax.while_loop(lambda c: ~c[2] & (c[0] <= len(starts)), descend, first)
    return jax.vmap(lambda x, end: profile.lowest({**strip, axis: x}, end))(along, best)


def _confirms(near: NewtonDescent, far: NewtonDescent) -> Array:
    """Return whether the descent from a neighbour leaves no doubt of that from a start."""
    is_same = abs(near.deviance - far.deviance) < SAME + rounding(far.deviance)
    is_smooth = (near.evaluations <= NEAR_STEPS) & is_convex(near.hessian)
    return near.converged & far.converged & is_same & is_smooth
