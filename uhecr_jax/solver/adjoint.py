"""The adjoint equations of the nuclei and the nucleons, for many rows at once.

The adjoint is ∂(row)/∂(injection): what one more particle, at some Γ and epoch, adds to an
observable. It is solved against the way that particles go: the lightest first, from the lowest cell
up, and from today back. Rows are the last axis, so each cell's inverse is found once for them all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.jumps import from_segment, places_in_segment, segment_size
from uhecr_jax.solver.nucleons import cell_equations, cell_inverses
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.stepping import (
    in_later_steps,
    recurrence,
    solve_cells,
    weighted_sum,
    with_diagonal,
)
from uhecr_jax.solver.substitution import StepRates, Turns, row_at, with_row

Adjoint = Float[Array, "node cell row"]
Store = Float[Array, "place node cell row"]


class _Inverse(NamedTuple):
    """The solution of one nucleus's equations, as weights on what its nodes gain.

    A cell is coupled to the one below only through the adjoint at their common edge. Cells are
    taken in segments, so that all the edges follow from two short sums and not from a loop.
    """

    within_cell: Float[Array, "*nucleus gaining node cell"]
    per_lower_edge: Float[Array, "*nucleus node cell"]
    upper_edge: Float[Array, "*nucleus gaining cell"]
    within_segments: Float[Array, "*nucleus segment edge edge"]
    between_segments: Float[Array, "*nucleus segment segment"]


def _invert(grid: Grid, equation: StepRates) -> _Inverse:
    # Each cell's transposed matrix, in units of the loss rate
    matrix = with_diagonal(
        grid.drift.T, jnp.unstack((equation.decay / equation.loss)[:, None], axis=2)
    )
    # Solved for a unit gain at each node, and last for a unit adjoint at the lower edge
    right_sides = np.column_stack([np.eye(grid.nodes), grid.outflow])[..., None]
    (by_node,) = solve_cells(matrix, list(right_sides))
    inside, at_edge = jnp.stack(by_node, axis=2), weighted_sum(grid.inflow.tolist(), by_node)
    # The share that passes each cell, multiplied up within segments and then across them
    size = math.ceil(math.sqrt(grid.cells))
    passed = jnp.pad(at_edge[:, -1], ((0, 0), (0, -grid.cells % size)))
    within = _reach(passed.reshape(len(passed), -1, size))
    return _Inverse(
        within_cell=inside[:, :-1] / equation.loss[:, :, None],
        per_lower_edge=inside[:, -1],
        upper_edge=at_edge[:, :-1] / equation.loss,
        within_segments=within,
        between_segments=_reach(within[..., -1, 0])[:, :-1, 1:],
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
    within = inverse.within_segments[..., None]
    size = within.shape[1] - 1
    # The adjoint at each edge: from its own cell, its own segment, and the segments below
    of_own_cell = weighted_sum(inverse.upper_edge[..., None], gain)
    in_segments = jnp.pad(of_own_cell, ((0, -cells % size), (0, 0))).reshape(-1, 1, size, rows)
    of_own_segment = weighted_sum(jnp.unstack(within, axis=2)[1:], jnp.unstack(in_segments, axis=2))
    of_lower_segments = jnp.dot(
        inverse.between_segments, of_own_segment[:, -1], precision="highest"
    )
    edges = of_own_segment + within[:, :, 0] * of_lower_segments[:, None]
    lower_edge = edges[:, :-1].reshape(-1, rows)[:cells]
    # Inside each cell: its own gain, and what comes up through its lower edge
    of_own_nodes = weighted_sum(inverse.within_cell[..., None], gain)
    return of_own_nodes + inverse.per_lower_edge[..., None] * lower_edge


def adjoint_of_nuclei(
    grid: Grid,
    turns: Turns,
    equation: StepRates,
    store: Store,
    first: Array,
    gain_of: Callable[[Store, Array], Adjoint],
) -> Store:
    """Return the store with this epoch's adjoint of the nuclei, from the place `first` on.

    `gain_of(store, nucleus)` is the right side of a nucleus's equation, but for its fragments at
    this epoch. It is called before that nucleus's place is overwritten.
    """
    inverses = _invert(grid, equation)

    # Each pass solves for one turn and gathers the next. Were both of one turn, XLA would gather
    # the products anew for every use of their sum.
    def take(state: tuple[Store, Adjoint, Array], turn: Turns) -> tuple[Any, None]:
        store, gained, nucleus = state
        inverse = _Inverse(*(row_at(table, nucleus) for table in inverses))
        store = with_row(store, _one_nucleus(inverse, gained), first + nucleus)
        so_far, gained = gained, gain_of(store, turn.target)
        if len(turns.target) > len(equation.decay):  # some nuclei take several turns
            gained = turn.is_first * gained + ~turn.is_first * so_far
        for product, row, number in zip(turn.source, turn.row, turn.number, strict=True):
            gained += (number * row_at(equation.rates, row))[..., None] * row_at(
                store, first + product
            )
        return (store, gained, turn.target), None

    lightest = turns.target[0]  # which leaves nothing but nucleons
    following = jax.tree.map(lambda table: jnp.roll(table, -1, axis=0), turns)
    return jax.lax.scan(take, (store, gain_of(store, lightest), lightest), following)[0][0]


class NucleonAdjoint(NamedTuple):
    """That of a nucleon that is injected or set free, and of the pions that a bound one makes."""

    free: Float[Array, "*epoch node cell row"]
    bound: Float[Array, "*epoch node cell row"]


def adjoint_of_nucleons(
    propagation: Propagation,
    rates: Rates,
    counted: Float[Array, "#epoch node cell row"],
    absorption: Float[Array, "node cell"],
) -> NucleonAdjoint:
    """Return the adjoint at every epoch. The rows weigh the density today, or at every epoch."""
    grid, nodes, size = rates.grid, rates.grid.nodes, segment_size(rates.grid)
    equations, tables, memory = cell_equations(propagation, rates, absorption)
    later, epochs, rows = in_later_steps(memory), len(memory), counted.shape[-1]

    def solve_cell(below: Any, cell: Any) -> tuple[Any, NucleonAdjoint]:
        of_outflow, of_cells, of_segments = below  # the first segment is this cell's own
        counted, tables, deposits, place, in_segment = cell
        matrix, loss, collisions, within, factor = equations(tables)
        # What a collision adds, from where its nucleon lands in the lower cells and segments
        landing = jnp.concatenate([of_cells, of_segments[1:]]).reshape(-1, epochs * rows)
        of_components = jnp.dot(deposits[..., nodes:], landing, precision="highest")
        of_components = of_components.reshape(-1, nodes, epochs, rows)
        of_jumps = weighted_sum(collisions.transpose(1, 2, 0)[..., None], of_components)
        # The right side: the row's own weights, the collisions, and the drift into the cell below
        gain = jnp.pad(counted, ((0, 0), (epochs - counted.shape[1], 0), (0, 0)))
        gain += of_jumps if factor is None else factor.T[..., None] * of_jumps
        gain += (loss * grid.outflow).T[..., None] * of_outflow
        inverse = cell_inverses(matrix).mT[..., None]
        adjoint = recurrence(inverse, gain.swapaxes(0, 1), later, reverse=True).swapaxes(0, 1)
        # Hand this cell on to those above: as itself, within its segment, and at its upper edge.
        of_bound = of_jumps + weighted_sum(within.transpose(1, 2, 0)[..., None], adjoint)

        of_segments = of_segments.at[0].add(weighted_sum(in_segment[..., None, None], adjoint))
        ends_segment = size == 1 or place == size - 1
        of_segments = jnp.where(
            ends_segment, _one_up(of_segments, jnp.zeros_like(adjoint)), of_segments
        )
        of_inflow = weighted_sum(grid.inflow.tolist(), adjoint)
        return (of_inflow, _one_up(of_cells, adjoint), of_segments), NucleonAdjoint(
            adjoint, of_bound
        )

    deposits = rates.jumps.deposits
    segments = deposits.shape[-1] // nodes - size + 1
    nothing = (
        jnp.zeros((epochs, rows)),
        jnp.zeros((size - 1, nodes, epochs, rows)),
        jnp.zeros((segments, nodes, epochs, rows)),
    )
    in_segments = places_in_segment(grid), jnp.asarray(from_segment(grid))
    cells = counted.swapaxes(0, 2), tables, deposits, *in_segments
    by_cell = jax.lax.scan(solve_cell, nothing, cells)[1]
    return NucleonAdjoint(*(adjoint.swapaxes(0, 2) for adjoint in by_cell))


def _one_up(window: Array, newest: Array) -> Array:
    """Return a window on the last few cells or segments, moved up by one."""
    return jnp.concatenate([newest[None], window[:-1]]) if len(window) else window
