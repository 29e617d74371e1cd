"""One implicit step of all the nuclei. Each feeds only later ones, so they are solved in turn.

The transposed step runs through them, and through the cells, the other way round. JAX derives every
gradient from those two and from the equation itself.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.stepping import keep, solve_cells, weighted_sum, with_diagonal

Densities = Float[Array, "nucleus node cell"]
_TURN_COST = 12  # of solving for a nucleus, in units of adding one parent's gain


class Turns(NamedTuple):
    """The network as a schedule for forward substitution, in arrays of one shape.

    In each turn a `target` gains `number` × the rate in `row` × the density of `source`.
    Every turn has the same number of sources. A target with more takes several turns.
    """

    target: Int[Array, " turn"]
    is_first: Array
    source: Int[Array, "turn link"]
    row: Int[Array, "turn link"]
    number: Float[Array, "turn link"]

    @classmethod
    def of(cls, order: range, source: np.ndarray, target: np.ndarray, *links: Any) -> "Turns":
        """Return the turns of these targets, with the number of sources that costs least."""
        counts = np.bincount(target, minlength=len(order)).clip(min=1)
        width = min(range(1, 25), key=lambda w: np.ceil(counts / w).sum() * (w + _TURN_COST))
        turns = [
            (nucleus, start) for nucleus in order for start in range(0, counts[nucleus], width)
        ]
        tables = [np.zeros((len(turns), width), column.dtype) for column in (source, *links)]
        for turn, (nucleus, start) in enumerate(turns):
            feeding = np.flatnonzero(target == nucleus)[start : start + width]
            for table, values in zip(tables, (source, *links), strict=True):
                table[turn, : len(feeding)] = values[feeding]
        targets, starts = np.reshape(turns, (-1, 2)).T.astype(int)
        return cls(*map(jnp.asarray, (targets, starts == 0, *tables)))


class Links(NamedTuple):
    """Who feeds whom: from the parents `down` to their products, and the same links back `up`."""

    down: Turns
    up: Turns

    def gains(self, rates: Float[Array, "row node cell"], density: Densities) -> Densities:
        """Return what each nucleus gains from its parents."""
        target, _, source, row, number = self.down
        gained = (number[..., None, None] * rates[row] * density[source]).sum(axis=1)
        return jnp.zeros_like(density).at[target].add(gained)


class StepRates(NamedTuple):
    """The coefficients of one step: 1 / τ plus its share of ∂/∂t, β, and the links' rates."""

    decay: Densities
    loss: Densities
    rates: Float[Array, "row node cell"]


def _equation(grid: Grid, links: Links, equation: StepRates, n: Densities) -> Densities:
    """Return n (∂/∂t + 1 / τ) - ∂(β n)/∂lnΓ, less what the heavier nuclei leave."""
    current = jnp.unstack(equation.loss * n, axis=1)
    # Each cell's inflow is the outflow of the cell above it.
    inflow = jnp.pad(weighted_sum(grid.outflow.tolist(), current)[:, 1:], ((0, 0), (0, 1)))
    rows = zip(grid.drift.tolist(), grid.inflow.tolist(), strict=True)
    drift = jnp.stack([weighted_sum(row, current) - share * inflow for row, share in rows], axis=1)
    return equation.decay * n + drift - links.gains(equation.rates, n)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def solve_in_turn(grid: Grid, links: Links, equation: StepRates, gain: Densities) -> Densities:
    """Solve `_equation`(n) = gain."""
    return substitute(
        links.down, equation.rates, partial(_one_nucleus, grid, equation, False), gain
    )


@solve_in_turn.defjvp
def _(grid: Grid, primals: Any, tangents: Any) -> tuple[Densities, Densities]:
    """A change in the equation acts like one in the gain, so it is solved in the same way."""
    (links, equation, _), (_, of_equation, of_gain) = primals, tangents
    n = keep(solve_in_turn(grid, *primals))
    of_gain -= jax.jvp(
        lambda equation: _equation(grid, links, equation, n), (equation,), (of_equation,)
    )[1]
    forward, transposed = (partial(_one_nucleus, grid, equation, side) for side in (False, True))
    return n, jax.lax.custom_linear_solve(
        partial(_equation, grid, links, equation),
        of_gain,
        lambda _, gain: substitute(links.down, equation.rates, forward, gain),
        lambda _, gain: substitute(links.up, equation.rates, transposed, gain),
    )


def substitute(
    turns: Turns, rates: Array, solve_one: Callable[[Array, Array], Array], gain: Densities
) -> Densities:
    """Return the densities, of which `solve_one(nucleus, all that it gains)` gives each."""

    def take(state: tuple[Densities, Array], turn: Turns) -> tuple[Any, None]:
        density, gained = state
        # Add up what the nucleus gains from those that are solved already, and solve it.
        gained = jnp.where(turn.is_first, row_at(gain, turn.target), gained)
        for source, row, number in zip(turn.source, turn.row, turn.number, strict=True):
            gained += number * row_at(rates, row) * row_at(density, source)
        return (with_row(density, solve_one(turn.target, gained), turn.target), gained), None

    empty = jnp.zeros_like(gain)
    return jax.lax.scan(take, (empty, empty[0]), turns)[0][0]


row_at = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
with_row = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


def _one_nucleus(
    grid: Grid, equation: StepRates, is_transposed: bool, nucleus: Array, gain: Array
) -> Array:
    """Solve decay n - ∂(loss n)/∂lnΓ = gain, or its transpose."""
    decay, loss = row_at(equation.decay, nucleus), row_at(equation.loss, nucleus)
    coupling, inflow, outflow = grid.drift, grid.inflow.tolist(), grid.outflow.tolist()
    if is_transposed:
        coupling, inflow, outflow, gain = coupling.T, outflow, inflow, gain / loss
    # The unknown is the current, loss × n. Then only the diagonal differs from cell to cell.
    matrix = with_diagonal(coupling, jnp.unstack(decay / loss))
    # Each cell is solved for its own gain, and for a unit inflow; the true inflows then follow.
    per_gain, per_inflow = solve_cells(matrix, jnp.unstack(gain), inflow)
    along_flow = slice(None) if is_transposed else slice(None, None, -1)  # particles drift down
    made = weighted_sum(outflow, per_gain)[along_flow]
    passed = weighted_sum(outflow, per_inflow)[along_flow]
    entering = jax.lax.platform_dependent(
        made, passed, cpu=inflows_in_turn, default=inflows_in_parallel
    )[along_flow]
    current = jnp.stack([a + b * entering for a, b in zip(per_gain, per_inflow, strict=True)])
    return current if is_transposed else current / loss


def inflows_in_turn(made: Float[Array, " cell"], passed: Float[Array, " cell"]) -> Array:
    """Return the current into each cell, if it hands `made` + `passed` × that to the next."""

    def step(inflow: Array, cell: Any) -> Any:
        return cell[0] + cell[1] * inflow, inflow

    return jax.lax.scan(step, jnp.zeros_like(made[0]), (made, passed))[1]


def inflows_in_parallel(made: Float[Array, " cell"], passed: Float[Array, " cell"]) -> Array:
    """Return the same in a few wide passes, which suit an accelerator better."""

    def joined(first: Any, second: Any) -> Any:
        return second[0] + second[1] * first[0], second[1] * first[1]

    return jnp.pad(jax.lax.associative_scan(joined, (made, passed))[0][:-1], (1, 0))
