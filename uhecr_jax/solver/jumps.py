"""Where a nucleon lands in Γ when it makes pions.

Every cell feeds all those below it, which would cost the square of their number. But the landing
is smooth: beyond a nucleon's own segment of about 0.1 dex it is held as one polynomial a segment.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.interpolation import lagrange_basis
from uhecr_jax.physics.photopion import Yield
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.stepping import times

SEGMENT_WIDTH = 0.1  # dex
TOLERANCE = 1e-4  # in a share of the collisions, unless they are too rare to matter
SLOWEST_RATE = 0.07  # per Gyr: the Hubble rate
CELLS_AT_ONCE = 512  # finding a cell's components takes half a megabyte


def segment_size(grid: Grid) -> int:
    """Return the number of cells in a segment."""
    return max(round(SEGMENT_WIDTH / grid.width), 1)


def places_in_segment(grid: Grid) -> Int[np.ndarray, " cell"]:
    """Return each cell's place in its segment, from 0 for the lowest."""
    return (grid.first + np.arange(grid.cells)) % segment_size(grid)


def from_segment(grid: Grid) -> Float[np.ndarray, "cell node segment_node"]:
    """Return the weights that give a segment's polynomial at its cells' nodes."""
    return _from_place(grid, places_in_segment(grid))


def _from_place(grid: Grid, places: np.ndarray) -> Float[np.ndarray, "place node segment_node"]:
    return lagrange_basis(grid.positions, (places[:, None] + grid.positions) / segment_size(grid))


def deposits(lg_x: np.ndarray, grid: Grid) -> Float[np.ndarray, "place node x target*node"]:
    """Return what each target's nodes gain if a nucleon keeps a share x, by its cell's place.

    The targets are the cell itself, those below it in its segment, and then the segments below.
    """
    size = segment_size(grid)
    in_cells = grid.positions[:, None] + lg_x / grid.width
    targets, by_place = size - int(np.floor(in_cells.min() / size)), []
    for place in range(size):
        # Within its own segment a nucleon lands in a cell, and below that in a whole segment.
        is_near = place + in_cells >= 0
        landing = np.where(is_near, in_cells, (place + in_cells) / size)
        target = np.where(is_near, 0, size - 1) - np.floor(landing).astype(int)
        shares = grid.shares[:, None] / np.where(is_near, 1, size)
        gains = lagrange_basis(grid.positions, landing % 1) * shares[..., None] / grid.shares
        deposit = np.eye(targets)[target][..., None] * gains[:, :, None]
        by_place.append(deposit.reshape(*target.shape, -1))
    return np.array(by_place)


class Jumps(NamedTuple):
    """In each cell, the distribution in x is a sum of a few components with these rates per Gyr.

    The first component has the rate of all collisions. The others only move nucleons from x to x.
    """

    rates: Float[Array, "cell epoch field component node"]
    deposits: Float[Array, "cell component node target*node"]

    @classmethod
    def none(cls, grid: Grid, epochs: int) -> "Jumps":
        """Return those of nucleons that make no pions, or lose energy continuously."""
        rates = jnp.zeros((grid.cells, epochs, 1, 1, grid.nodes))
        return cls(rates, jnp.zeros((grid.cells, 1, grid.nodes, segment_size(grid) * grid.nodes)))

    @classmethod
    def of(
        cls,
        nucleon: Yield,
        collisions: Float[np.ndarray, "epoch field energy node cell"],
        grid: Grid,
    ) -> "Jumps":
        """Return the fewest components that give each cumulative distribution to `TOLERANCE`."""
        # The first component is the mean distribution, and the others a cell's leading deviations.
        mean = nucleon.number.mean(axis=0)
        cumulative = (nucleon.number - mean).cumsum(axis=1)
        by_cell = collisions.transpose(4, 0, 1, 3, 2)  # [cell, epoch, field, node, energy]
        parts = np.split(by_cell, range(CELLS_AT_ONCE, grid.cells, CELLS_AT_ONCE))
        bases = [basis for part in parts for basis in _fewest_components(part, cumulative)]
        by_place, places = deposits(nucleon.lg_x, grid), places_in_segment(grid)
        components = max(map(len, bases)) + 1
        rates = np.zeros((*by_cell.shape[:3], components, grid.nodes), collisions.dtype)
        landing = np.zeros((grid.cells, components, grid.nodes, by_place.shape[-1]))
        for cell, (basis, place) in enumerate(zip(bases, places, strict=True)):
            weights = np.column_stack([np.ones(len(cumulative)), cumulative @ basis.T])
            rates[cell, :, :, : len(basis) + 1] = (by_cell[cell] @ weights).swapaxes(2, 3)
            in_x = np.vstack([mean, np.diff(basis, prepend=0)])
            landing[cell, : len(basis) + 1] = (in_x @ by_place[place]).swapaxes(0, 1)
        return cls(jnp.asarray(rates), jnp.asarray(landing))


def _fewest_components(
    by_cell: Float[np.ndarray, "cell epoch field node energy"],
    cumulative: Float[np.ndarray, "energy x"],
) -> Float[np.ndarray, "cell component x"]:
    some = by_cell[:, np.linspace(0, by_cell.shape[1] - 1, 8).astype(int)].astype(float)
    some /= some.sum(axis=(2, 4), keepdims=True) + SLOWEST_RATE
    rest = some.reshape(len(by_cell), -1, len(cumulative)) @ cumulative
    bases, components = np.linalg.svd(rest, full_matrices=False)[2], 0
    while abs(rest).max() > TOLERANCE:
        basis, components = bases[:, components, None], components + 1
        rest -= (rest @ basis.swapaxes(1, 2)) * basis
    return bases[:, :components].copy()


class Landed(NamedTuple):
    """What has jumped into a cell and the rest of its segment, and into that and lower segments."""

    in_cells: Float[Array, "epoch target*node"]
    in_segments: Float[Array, "epoch target*node"]

    @classmethod
    def nothing(cls, grid: Grid, epochs: int, width: int) -> "Landed":
        """Return what lies above the grid, for deposits with `width` columns."""
        near = segment_size(grid) * grid.nodes
        return cls(jnp.zeros((epochs, near)), jnp.zeros((epochs, width - near + grid.nodes)))

    def here(self, grid: Grid, place: Array) -> Float[Array, "epoch node"]:
        """Return what the cell's own nodes gain."""
        weights = jnp.asarray(_from_place(grid, np.arange(segment_size(grid))))[place]
        of_segment = times(weights, self.in_segments[:, : grid.nodes])
        return self.in_cells[:, : grid.nodes] + of_segment

    def in_next_cell(self, grid: Grid, place: Array, jumped: Array) -> "Landed":
        """Add the cell's own deposits, and move on to the cell below."""

        def one_down(landing: Array) -> Array:
            return jnp.pad(landing[:, grid.nodes :], ((0, 0), (0, grid.nodes)))

        near, far = jnp.split(jumped, [self.in_cells.shape[1]], axis=1)
        in_segments = self.in_segments + jnp.pad(far, ((0, 0), (grid.nodes, 0)))
        in_segments = jnp.where(place == 0, one_down(in_segments), in_segments)
        return Landed(one_down(self.in_cells + near), in_segments)
