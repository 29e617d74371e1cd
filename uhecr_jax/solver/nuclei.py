"""The coupled kinetic equations of the nuclei (Aloisio et al., Eq. 37), per unit of ln Γ:

∂n/∂t - ∂(β n)/∂lnΓ + n / τ = Q + what the heavier nuclei leave.

n is a comoving density, β = -dlnΓ/dt the continuous loss, τ the lifetime and Q the injection.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.physics.processes import ActiveProcesses, EnergyLoss, Sink
from uhecr_jax.physics.propagation import Propagation, all_fields
from uhecr_jax.solver.network import Network, scaled
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.stepping import step_through
from uhecr_jax.solver.substitution import StepRates, solve_in_turn

_Families = list[tuple[slice, Array | None]]


class Fragments(NamedTuple):
    """What all the nuclei together give to the nucleons."""

    freed: Float[Array, "epoch node cell"]  # nucleons set free per Gyr, at the same Γ
    bound: Float[Array, "epoch node cell"]  # Σ A n, with any factor on their pions


def on_all_fields(rate: Array, propagation: Propagation, axis: int = 1) -> Array:
    """Return the sum of the rates on each field, times its scale."""
    cmb, *others = jnp.unstack(rate.astype(float), axis=axis)
    fields = all_fields(propagation)[1:] if others else []  # `Jumps.none` has one row of zeros
    of_others = (field.scale * on_field for field, on_field in zip(fields, others, strict=True))
    return sum(of_others, cmb)  # type: ignore[return-value]


def summed(weights: Float[Array, "... shape"], shapes: Float[Array, "shape node cell"]) -> Array:
    """Return weighted sums, such as the rates that weights on the network's shapes stand for."""
    return jnp.tensordot(weights, shapes, 1, precision="highest")


def fed_by_parents(
    weights: Float[Array, "... nucleus shape"], shapes: Array, n: Array, families: _Families
) -> Float[Array, "... node cell"]:
    """Return how much of something all the nuclei together make per Gyr."""
    by_family = (
        (summed(weights[..., span].swapaxes(-1, -2), n if factor is None else factor * n), span)
        for span, factor in families
    )
    return sum((totals * shapes[span]).sum(axis=-3) for totals, span in by_family)  # type: ignore[return-value]


def families_of(network: Network, acting: ActiveProcesses) -> _Families:
    """Return the shapes of each family with its factor, or all shapes at once if none has one."""
    found = [(span, acting.factor(family)) for family, span in network.spans.items()]
    return found if any(factor is not None for _, factor in found) else [(slice(None), None)]


def epoch_equations(
    propagation: Propagation, rates: Rates, absorption: Array | None
) -> tuple[Callable[[Array, Any], Any], Any]:
    """Return `step(present, tables)`, and the tables of all the epochs.

    `present` is the weight of the new density in ∂n/∂t. A step returns its `StepRates`, and the
    function from its densities to its `Fragments`.
    """
    grid, network = rates.grid, rates.network
    weights, nucleons = scaled(network.rates, propagation), scaled(network.nucleons, propagation)
    mass = np.array([nucleus.mass for nucleus in rates.nuclei], float)

    def step(present: Array, tables: Any) -> tuple[StepRates, Callable[[Array], Fragments]]:
        z, hubble, pair_loss, shapes = tables
        shapes = on_all_fields(shapes, propagation, axis=0)
        acting = ActiveProcesses(propagation.processes, rates.nuclei, grid.lg_gamma, z)
        # Every rate of the network: each nucleus's 1 / τ, and then those of the links
        families, rate = families_of(network, acting), jnp.zeros(())
        for span, factor in families:
            of_family = summed(weights[:, span], shapes[span])
            rate += of_family if factor is None else of_family * factor[network.parents]
        # The step is implicit, so ∂/∂t adds to 1 / τ. A horizon's mode is one more sink.
        diffusion = None if absorption is None else (1 + z) * absorption
        of_pairs = network.pair_factor[:, None, None] * pair_loss
        equation = StepRates(
            decay=present + acting.total(Sink, network=rate[: len(mass)], diffusion=diffusion),
            loss=acting.total(EnergyLoss, redshift=hubble, pair=of_pairs),
            rates=rate,
        )

        def fragments(n: Array) -> Fragments:
            if len(families) > 1:
                bound = summed(jnp.asarray(mass), acting.modified("pion", n))
                return Fragments(fed_by_parents(nucleons, shapes, n, families), bound)
            totals = summed(jnp.vstack([nucleons.T, mass]), n)  # both in one product
            return Fragments(freed=(shapes * totals[:-1]).sum(axis=0), bound=totals[-1])

        return equation, fragments

    hubble = propagation.cosmology.hubble_rate(rates.clock.z)
    pair_loss = on_all_fields(rates.pair_loss, propagation)
    return step, (jnp.asarray(rates.clock.z), hubble, pair_loss, rates.shapes)


def solve_nuclei(
    propagation: Propagation,
    rates: Rates,
    injected: Int[np.ndarray, " injected"],
    injection: Float[Array, "epoch injected node cell"],
    every_epoch: bool,
    absorption: Float[Array, "nucleus node cell"] | None,
) -> tuple[Float[Array, "*epoch nucleus node cell"], Fragments]:
    """Return the densities today, or at every epoch, when the nuclei in these places are injected.

    `absorption` is a further rate of loss today, which grows as 1 + z.
    """
    grid, links = rates.grid, rates.network.links
    step, tables = epoch_equations(propagation, rates, absorption)

    def advance(present: Array, past: Array, epoch: Any) -> tuple[Array, Fragments]:
        tables, source = epoch
        equation, fragments = step(present, tables)
        n = solve_in_turn(grid, links, equation, gain=(-past).at[injected].add(source))
        return n, fragments(n)

    empty, epochs = jnp.zeros((len(rates.nuclei), grid.nodes, grid.cells)), (tables, injection)
    return step_through(advance, rates.clock, propagation.cosmology, empty, epochs, every_epoch)
