"""The nucleons in a source: protons are held and make pions, and neutrons leave at once.

A collision lowers Γ, so the cells are solved from the top down.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.physics.photopion import Photopion
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.jumps import Landed, block_size, deposits, places_in_block
from uhecr_jax.transport.nucleons import _inverses

OnNodes = Float[Array, "node cell"]
# Where the leading nucleon lands, if it keeps its charge and if it changes it
Landing = Float[Array, "place node energy 2 target*node"]


class Nucleons(NamedTuple):
    """The protons that are held, and the neutrons that their pions and the nuclei's give."""

    held: OnNodes
    neutrons: OnNodes


def landing_of(photopion: Photopion, grid: Grid) -> Landing:
    """Return it for each channel of the collisions."""
    by_channel = photopion.nucleon.number @ deposits(photopion.nucleon.lg_x, grid)
    changes = photopion.neutron_probability
    return jnp.asarray(by_channel[..., None, :] * np.array([1 - changes, changes]).T[..., None])


def solve_held(
    grid: Grid,
    landing: Landing,
    collisions: Float[Array, "energy node cell"],
    escape: OnNodes,
    gain: OnNodes,
    bound: Float[Array, "2 node cell"],
) -> Nucleons:
    """Solve for the protons, given their rates and what they gain. Protons and neutrons that are
    `bound` in nuclei make pions too."""
    nodes, size, places = grid.nodes, block_size(grid), places_in_block(grid)
    ends = places[0], size - 1 - places[-1]
    in_blocks = jnp.pad(collisions, ((0, 0), (0, 0), ends)).reshape(-1, nodes, _blocks(grid), size)
    jumps = jnp.einsum("enbp,pnekt->bpnkt", in_blocks, landing, precision="highest")
    jumps = jumps.reshape(-1, *jumps.shape[2:])[ends[0] :][: grid.cells]
    # A neutron that changes its charge is a proton.
    protons, neutrons = bound.swapaxes(1, 2)[..., None, None]
    of_bound = (protons * jumps + neutrons * jumps[:, :, ::-1]).sum(axis=1)
    leaving = (escape + collisions.sum(axis=0)).T
    inverse = _inverses(leaving[..., None] * np.eye(nodes) - jumps[:, :, 0, :nodes].swapaxes(1, 2))

    def solve_cell(landed: Landed, cell: Any) -> tuple[Landed, Nucleons]:
        gain, inverse, jumps, of_bound, place = cell
        protons, neutrons = landed.here(grid, place)
        held = ((gain + protons + of_bound[0, :nodes])[:, None] * inverse).sum(axis=0)
        jumped = of_bound + (held[:, None, None] * jumps).sum(axis=0)
        return landed.in_next_cell(grid, place, jumped), Nucleons(
            held, neutrons + jumped[1, :nodes]
        )

    cells = gain.T, inverse, jumps, of_bound, jnp.asarray(places)
    nothing = Landed.nothing(grid, 2, landing.shape[-1])
    held, neutrons = jax.lax.scan(solve_cell, nothing, cells, reverse=True)[1]
    return Nucleons(held.T, neutrons.T)


def _blocks(grid: Grid) -> int:
    return -(-(places_in_block(grid)[0] + grid.cells) // block_size(grid))
