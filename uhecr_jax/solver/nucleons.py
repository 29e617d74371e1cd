"""The kinetic equation of the nucleons (Aloisio et al., Eq. 25), with pions as loss or as jumps:

∂n/∂t - ∂(β n)/∂lnΓ + n / τ = Q + what lands here after making a pion.

Γ only falls, so each cell is solved for all epochs, from the highest cell down.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.physics.nuclei import PROTON
from uhecr_jax.physics.processes import ActiveProcesses, EnergyLoss, Sink
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.clock import ORDER
from uhecr_jax.solver.jumps import Landed, places_in_segment
from uhecr_jax.solver.nuclei import on_all_fields
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.stepping import (
    in_later_steps,
    recurrence,
    solve_cells,
    time_derivative,
    times,
    weighted_sum,
)


class _Cell(NamedTuple):
    """The equations of one cell at every epoch."""

    matrix: Float[Array, "epoch node node"]  # on this epoch's density
    loss: Float[Array, "epoch node"]
    collisions: Float[Array, "epoch component node"]
    within: Float[Array, "epoch node node"]  # the rate of landing in the cell itself
    factor: Float[Array, "epoch node"] | None  # of any modifiers, on the free nucleons' pions


def cell_equations(
    propagation: Propagation, rates: Rates, absorption: Array | None
) -> tuple[Callable[[Any], _Cell], Any, Float[Array, "epoch lag"]]:
    """Return `cell(tables)`, the tables of all the cells, and the weights of earlier epochs."""
    grid, clock = rates.grid, rates.clock
    hubble = propagation.cosmology.hubble_rate(clock.z)
    differences = time_derivative(clock, propagation.cosmology)

    def cell(tables: Any) -> _Cell:
        loss, sink, factor, jumps = tables
        collisions = on_all_fields(jumps.rates, propagation)
        staying = jumps.deposits[..., : grid.nodes].swapaxes(1, 2)
        within = weighted_sum(staying, jnp.unstack(collisions[:, :, None], axis=1))
        # A collision takes a nucleon away, but some land in the same cell again.
        leaving, returning = collisions[:, 0], within
        if factor is not None:
            leaving, returning = factor * leaving, factor[:, None] * within
        decay = differences[:, :1] + leaving + (0 if sink is None else sink)  # ∂/∂t, and 1 / τ
        matrix = decay[..., None] * np.eye(grid.nodes) + loss[:, None] * grid.drift - returning
        return _Cell(matrix, loss, collisions, within, factor)

    def at_epoch(z: Array, hubble: Array, pair: Array, pion: Array | None) -> Any:
        acting = ActiveProcesses(propagation.processes, (PROTON,), grid.lg_gamma, z)
        loss = acting.total(EnergyLoss, redshift=hubble, pair=pair, pion=pion)
        sink = acting.total(Sink, diffusion=None if absorption is None else (1 + z) * absorption)
        found = loss, sink if jnp.ndim(sink) else None, acting.factor("pion")
        return jax.tree.map(lambda rate: rate.reshape(grid.lg_gamma.shape), found)

    losses = jax.tree.map(
        lambda loss: on_all_fields(loss, propagation), (rates.pair_loss, rates.pion_loss)
    )
    tables = jax.vmap(at_epoch)(jnp.asarray(clock.z), hubble, *losses)
    return cell, (*_by_cell(tables), rates.jumps), differences[:, 1:]


def _by_cell(tables: Any) -> Any:
    return jax.tree.map(lambda table: jnp.moveaxis(table, -1, 0), tables)


def solve_nucleons(
    propagation: Propagation,
    rates: Rates,
    injection: Float[Array, "epoch node cell"],
    bound: Float[Array, "epoch node cell"],
    absorption: Float[Array, "node cell"] | None = None,
) -> Float[Array, "epoch node cell"]:
    """Return the density at every epoch. Nucleons `bound` in nuclei are freed by making a pion.

    `absorption` is a further rate of loss today, which grows as 1 + z.
    """
    grid, epochs, deposits = rates.grid, rates.clock.steps + 1, rates.jumps.deposits
    equations, tables, memory = cell_equations(propagation, rates, absorption)

    def solve_cell(above: tuple[Array, Landed], cell: Any) -> tuple[Any, Array]:
        (inflow, landed), (source, bound, tables, deposits, place) = above, cell
        matrix, loss, collisions, within, factor = equations(tables)
        # All that this cell gains is known: from sources, jumps, and the drift from above.
        gain = source + landed.here(grid, place) + inflow[:, None] * grid.inflow
        n = _evolve(matrix, gain + times(within, bound), memory)
        # `bound` holds the nuclei's own factor already.
        events = collisions * ((n if factor is None else factor * n) + bound)[:, None]
        jumped = jnp.tensordot(events, deposits, 2, precision="highest")
        # What it hands to the cells below
        outflow = weighted_sum(grid.outflow.tolist(), (loss * n).T)
        return (outflow, landed.in_next_cell(grid, place, jumped)), n

    cells = *_by_cell((injection, bound)), tables, deposits, jnp.asarray(places_in_segment(grid))
    nothing = jnp.zeros(epochs), Landed.nothing(grid, epochs, deposits.shape[-1])
    solve_cell = jax.checkpoint(solve_cell, prevent_cse=False)
    return jnp.moveaxis(jax.lax.scan(solve_cell, nothing, cells, reverse=True)[1], 0, -1)


def cell_inverses(matrix: Float[Array, "epoch node node"]) -> Float[Array, "epoch column row"]:
    rows = [jnp.unstack(row[..., None], axis=1) for row in jnp.unstack(matrix, axis=1)]
    return jnp.stack(solve_cells(rows, [*np.eye(len(rows))])[0], axis=-1)


def _evolve(
    matrix: Float[Array, "epoch node node"],
    gain: Float[Array, "epoch node"],
    memory: Float[Array, "epoch lag"],
) -> Float[Array, "epoch node"]:
    """Solve matrix · n + Σ memory × the earlier n = gain, from the first epoch on."""
    inverse = cell_inverses(jax.lax.stop_gradient(matrix))  # gradients come from the equation

    def earlier(values: Array, lag: int) -> Array:
        return jax.lax.pad(values, jnp.zeros((), values.dtype), ((lag, -lag, 0), (0, 0, 0)))

    def equation(n: Array) -> Array:
        past = (earlier(n, lag) for lag in range(1, ORDER + 1))
        return times(matrix, n) + weighted_sum(memory.T[..., None], past)

    return jax.lax.custom_linear_solve(
        equation,
        gain,
        lambda _, gain: recurrence(inverse, gain, memory),
        lambda _, gain: recurrence(inverse.mT, gain, in_later_steps(memory), reverse=True),
    )
