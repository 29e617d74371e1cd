"""One step of the nuclei's adjoint equations, for many rows at once.

The adjoint is ∂(row)/∂(injection): what one more particle, at some Γ and epoch, adds to an
observable. That of a nucleus needs those of its fragments, so the lightest come first. Rows are the
last axis: each cell's inverse is found once, and serves them all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.transport.cell import solve_cells, weighted_sum
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.substitution import Terms, Turns, _row, _with_row

Adjoint = Float[Array, "node cell row"]
Store = Float[Array, "place node cell row"]


class _Inverse(NamedTuple):
    """The solution of one nucleus's equations, as weights on what its nodes gain.

    A cell is coupled to the one below only through the adjoint at their common edge. Cells are
    taken in blocks, so that all the edges follow from two short sums and not from a loop.
    """

    own: Float[Array, "*nucleus gaining node cell"]
    per_lower_edge: Float[Array, "*nucleus node cell"]
    upper_edge: Float[Array, "*nucleus gaining cell"]
    within_blocks: Float[Array, "*nucleus block edge edge"]
    between_blocks: Float[Array, "*nucleus block block"]


def _invert(grid: Grid, terms: Terms) -> _Inverse:
    # Each cell's transposed matrix, in units of the loss rate
    depth = jnp.unstack((terms.decay / terms.loss)[:, None], axis=2)
    matrix = [
        [entry + depth[p] if p == q else entry for q, entry in enumerate(row)]
        for p, row in enumerate(grid.drift.T.tolist())
    ]
    # Solved for a unit gain at each node, and last for a unit adjoint at the lower edge
    right_sides = np.column_stack([np.eye(grid.nodes), grid.outflow])[..., None]
    (by_node,) = solve_cells(matrix, list(right_sides))
    inside, at_edge = jnp.stack(by_node, axis=2), weighted_sum(grid.inflow.tolist(), by_node)
    # The share that passes each cell, multiplied up within blocks and then across them
    size = math.ceil(math.sqrt(grid.cells))
    passed = jnp.pad(at_edge[:, -1], ((0, 0), (0, -grid.cells % size)))
    within = _reach(passed.reshape(len(passed), -1, size))
    return _Inverse(
        own=inside[:, :-1] / terms.loss[:, :, None],
        per_lower_edge=inside[:, -1],
        upper_edge=at_edge[:, :-1] / terms.loss,
        within_blocks=within,
        between_blocks=_reach(within[..., -1, 0])[:, :-1, 1:],
    )


def _reach(passed: Float[Array, "... cell"]) -> Float[Array, "... start end"]:
    """Return the share of the particles at one edge that get to a lower one."""
    edges = jnp.eye(passed.shape[-1] + 1)

    def one_higher(shares: Array, cell: Any) -> tuple[Array, Array]:
        passed, own_edge = cell
        shares = passed[..., None] * shares + own_edge
        return shares, shares

    passed = jnp.pad(jnp.moveaxis(passed, -1, 0), [(1, 0)] + [(0, 0)] * (passed.ndim - 1))
    nothing = jnp.zeros((*passed.shape[1:], len(edges)))
    return jnp.moveaxis(jax.lax.scan(one_higher, nothing, (passed, edges))[1], 0, -2)


def _one_nucleus(inverse: _Inverse, gain: Adjoint) -> Adjoint:
    _, cells, rows = gain.shape
    within = inverse.within_blocks[..., None]
    size = within.shape[1] - 1
    # The adjoint at each edge: from its own cell, its own block, and the blocks below
    of_own_cell = weighted_sum(inverse.upper_edge[..., None], gain)
    in_blocks = jnp.pad(of_own_cell, ((0, -cells % size), (0, 0))).reshape(-1, 1, size, rows)
    of_own_block = weighted_sum(jnp.unstack(within, axis=2)[1:], jnp.unstack(in_blocks, axis=2))
    of_lower_blocks = jnp.dot(inverse.between_blocks, of_own_block[:, -1], precision="highest")
    edges = of_own_block + within[:, :, 0] * of_lower_blocks[:, None]
    lower_edge = edges[:, :-1].reshape(-1, rows)[:cells]
    # Inside each cell: its own gain, and what comes up through its lower edge
    of_own_nodes = weighted_sum(inverse.own[..., None], gain)
    return of_own_nodes + inverse.per_lower_edge[..., None] * lower_edge


def adjoint_of_nuclei(
    grid: Grid,
    turns: Turns,
    terms: Terms,
    store: Store,
    first: Array,
    gain_of: Callable[[Store, Array], Adjoint],
) -> Store:
    """Return the store with this epoch's adjoint of the nuclei, from the place `first` on.

    `gain_of(store, nucleus)` is the right side of a nucleus's equation, but for its fragments at
    this epoch. It is called before that nucleus's place is overwritten.
    """
    inverses = _invert(grid, terms)

    # Each pass solves for one turn and gathers the next. Were both of one turn, XLA would gather
    # the products anew for every use of their sum.
    def take(state: tuple[Store, Adjoint, Array], turn: Turns) -> tuple[Any, None]:
        store, gained, nucleus = state
        inverse = _Inverse(*(_row(table, nucleus) for table in inverses))
        store = _with_row(store, _one_nucleus(inverse, gained), first + nucleus)
        so_far, gained = gained, gain_of(store, turn.target)
        if len(turns.target) > len(terms.decay):  # some nuclei take several turns
            gained = turn.is_first * gained + ~turn.is_first * so_far
        for product, row, number in zip(turn.source, turn.row, turn.number, strict=True):
            gained += (number * _row(terms.rates, row))[..., None] * _row(store, first + product)
        return (store, gained, turn.target), None

    lightest = turns.target[0]  # which leaves nothing but nucleons
    following = jax.tree.map(lambda table: jnp.roll(table, -1, axis=0), turns)
    return jax.lax.scan(take, (store, gain_of(store, lightest), lightest), following)[0][0]
