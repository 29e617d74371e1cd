"""The nucleons' adjoint equations, for many rows at once.

The adjoint is what one more particle adds to a row. It is solved from the lowest cell up and from
today back, against the way that particles go. Rows are the last axis, and share every coefficient.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from uhecr_jax.transport.cell import weighted_sum
from uhecr_jax.transport.clock import ORDER
from uhecr_jax.transport.jumps import block_size, from_block, places_in_block
from uhecr_jax.transport.nucleons import _cells, _inverses
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.rates import Rates


class NucleonAdjoint(NamedTuple):
    """That of a nucleon that is injected or set free, and of the pions that a bound one makes."""

    free: Float[Array, "*epoch node cell row"]
    bound: Float[Array, "*epoch node cell row"]


def in_later_steps(memory: Float[Array, "epoch lag"]) -> Float[Array, "epoch lag"]:
    """Return each epoch's weight in the steps after it, given each step's on those before it."""
    lags = range(1, ORDER + 1)
    return jnp.stack([jnp.pad(memory[lag:, lag - 1], (0, lag)) for lag in lags], axis=1)


def adjoint_of_nucleons(
    propagation: Propagation,
    rates: Rates,
    counted: Float[Array, "#epoch node cell row"],
    absorption: Float[Array, "node cell"],
) -> NucleonAdjoint:
    """Return the adjoint at every epoch. The rows weigh the density today, or at every epoch."""
    grid, nodes, size = rates.grid, rates.grid.nodes, block_size(rates.grid)
    equations, tables, memory = _cells(propagation, rates, absorption)
    later, epochs, rows = in_later_steps(memory), len(memory), counted.shape[-1]

    def solve_cell(below: Any, cell: Any) -> tuple[Any, NucleonAdjoint]:
        of_outflow, of_cells, of_blocks = below  # the first block is this cell's own
        counted, tables, deposits, place, in_block = cell
        matrix, loss, collisions, within, factor = equations(tables)
        # What a collision adds, from where its nucleon lands in the lower cells and blocks
        landing = jnp.concatenate([of_cells, of_blocks[1:]]).reshape(-1, epochs * rows)
        of_terms = jnp.dot(deposits[..., nodes:], landing, precision="highest")
        of_terms = of_terms.reshape(-1, nodes, epochs, rows)
        of_jumps = weighted_sum(collisions.transpose(1, 2, 0)[..., None], of_terms)
        # The right side: the row's own weights, the collisions, and the drift into the cell below
        gain = jnp.pad(counted, ((0, 0), (epochs - counted.shape[1], 0), (0, 0)))
        gain += of_jumps if factor is None else factor.T[..., None] * of_jumps
        gain += (loss * grid.outflow).T[..., None] * of_outflow
        adjoint = _backwards(_inverses(matrix), gain, later)
        # Hand this cell on to those above: as itself, within its block, and at its upper edge.
        of_bound = of_jumps + weighted_sum(within.transpose(1, 2, 0)[..., None], adjoint)

        of_blocks = of_blocks.at[0].add(weighted_sum(in_block[..., None, None], adjoint))
        ends_block = size == 1 or place == size - 1
        of_blocks = jnp.where(ends_block, _one_up(of_blocks, jnp.zeros_like(adjoint)), of_blocks)
        of_inflow = weighted_sum(grid.inflow.tolist(), adjoint)
        return (of_inflow, _one_up(of_cells, adjoint), of_blocks), NucleonAdjoint(adjoint, of_bound)

    deposits = rates.jumps.deposits
    blocks = deposits.shape[-1] // nodes - size + 1
    nothing = (
        jnp.zeros((epochs, rows)),
        jnp.zeros((size - 1, nodes, epochs, rows)),
        jnp.zeros((blocks, nodes, epochs, rows)),
    )
    in_blocks = places_in_block(grid), jnp.asarray(from_block(grid))
    cells = counted.swapaxes(0, 2), tables, deposits, *in_blocks
    by_cell = jax.lax.scan(solve_cell, nothing, cells)[1]
    return NucleonAdjoint(*(adjoint.swapaxes(0, 2) for adjoint in by_cell))


def _one_up(window: Array, newest: Array) -> Array:
    """Return a window on the last few cells or blocks, moved up by one."""
    return jnp.concatenate([newest[None], window[:-1]]) if len(window) else window


def _backwards(
    inverse: Float[Array, "epoch column row"],
    gain: Float[Array, "node epoch row"],
    later: Float[Array, "epoch lag"],
) -> Float[Array, "node epoch row"]:
    def step(future: tuple[Array, ...], epoch: Any) -> tuple[Any, Array]:
        inverse, gain, later = epoch
        adjoint = weighted_sum(inverse.T[..., None], gain - weighted_sum(later, future))
        return (adjoint, *future[:-1]), adjoint

    nothing = (jnp.zeros_like(gain[:, 0]),) * ORDER
    by_epoch = inverse, gain.swapaxes(0, 1), later
    return jax.lax.scan(step, nothing, by_epoch, reverse=True)[1].swapaxes(0, 1)
