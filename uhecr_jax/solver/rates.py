"""Every rate that the solver needs, tabulated on its grid and at its epochs."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.machine import on_all_cores
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.networks.transitions import Transitions
from uhecr_jax.physics.nuclei import BY_MASS, PROTON, Nucleus
from uhecr_jax.physics.pair_production import pair_loss
from uhecr_jax.physics.photon_fields import PhotonField
from uhecr_jax.physics.photopion import sophia
from uhecr_jax.physics.propagation import Physics, Propagation, network_transitions
from uhecr_jax.solver.clock import Clock
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.jumps import SLOWEST_RATE, Jumps
from uhecr_jax.solver.memory import check_memory
from uhecr_jax.solver.network import Network

TOLERANCE = 1e-4  # of a channel's largest error, over its parent's total rate plus the Hubble rate
_LG_GAMMA = np.arange(4.0, 16.01, 0.05)


def few_shapes(
    transitions: Transitions, fields: Sequence[PhotonField], z_max: float
) -> tuple[Interaction, Float[np.ndarray, "channel shape"]]:
    """Return a few channels, and each channel of photodisintegration as a sum of them.

    A rate sees a cross-section only through a smooth kernel, so thousands of channels span a space
    of twenty or thirty functions of Γ and z. Tables are kept for those alone.
    """
    ways, channels = transitions.photodisintegration()
    # Sample every channel's rate, relative to its parent's total.
    z = np.expm1(np.linspace(0, np.log1p(z_max), 5))
    rates = np.stack([channels.rate(field, _LG_GAMMA, z) for field in fields]).transpose(2, 0, 1, 3)
    parents = transitions.parents(ways)
    totals = np.tensordot(parents.T, np.tensordot(parents, rates.sum(axis=1), 1), 1)
    scale = abs(totals)[:, None] + SLOWEST_RATE
    rest, chosen, columns = rates / scale, [], []
    rest = rest.reshape(len(ways), -1) if ways else np.zeros((1, 1))
    scale = np.broadcast_to(scale, rates.shape).reshape(len(ways), rest.shape[1])
    # Empirical interpolation: choose the worst channel, and subtract its multiples from them all.
    while abs(rest).max() > TOLERANCE:
        channel, place = np.unravel_index(abs(rest).argmax(), rest.shape)
        column = rest[:, place] * scale[:, place]
        chosen.append(int(channel))
        columns.append(column / column[channel])
        rest -= np.outer(columns[-1], rest[channel] * scale[channel]) / scale
    factors = np.reshape(columns, (len(chosen), len(ways)))
    return Interaction(channels.weights[chosen]), np.linalg.solve(factors[:, chosen], factors).T


# Seven digits are more than any rate is known to, and halve the tables.
# A loss and the gain that it causes use the same rounded number, so conservation stays exact.
STORED = np.float32
NODES_AT_ONCE = 512  # each needs the field at every photon energy, and each thread has its own


class Rates(eqx.Module):
    """Rates per Gyr. The axis `field` is that of `Propagation.photon_fields`.

    The `network` sums the `shapes`. Nucleons have either a `pion_loss` or `jumps`.
    """

    shapes: Float[Array, "epoch field shape node cell"]
    pair_loss: Float[Array, "epoch field node cell"]
    pion_loss: Float[Array, "epoch field node cell"] | None
    jumps: Jumps
    network: Network
    nuclei: tuple[Nucleus, ...] = eqx.field(static=True)
    grid: Grid = eqx.field(static=True)
    clock: Clock = eqx.field(static=True)
    physics: Physics = eqx.field(static=True)

    @property
    def followed(self) -> tuple[Nucleus, ...]:
        """The rows of a density: the nuclei from the heaviest down, and last the nucleons."""
        return (*self.nuclei, PROTON)

    def places(self, nuclei: Sequence[int | Nucleus]) -> np.ndarray:
        """Return the rows of some nuclei in a density. A mass number means its usual isotope."""
        followed = self.followed
        named = [given if isinstance(given, Nucleus) else BY_MASS.get(given) for given in nuclei]
        for given, nucleus in zip(nuclei, named, strict=True):
            if nucleus not in followed:
                name = given.name if isinstance(given, Nucleus) else f"A = {given}"
                raise InputError(f"{name} is injected, but the rates do not include it.")
        return np.array([followed.index(nucleus) for nucleus in named], int)


def on_grid(
    interaction: Interaction, fields: Sequence[PhotonField], grid: Grid, clock: Clock
) -> Float[np.ndarray, "epoch field channel node cell"]:
    """Return an interaction's rates at every node and epoch."""
    check_memory(grid, clock)
    lg_gamma = grid.lg_gamma.ravel()
    rates = np.empty((len(clock.z), len(fields), len(interaction.weights), len(lg_gamma)), STORED)

    def fill(epoch: int) -> None:
        for row, field in zip(rates[epoch], fields, strict=True):
            for first in range(0, len(lg_gamma), NODES_AT_ONCE):
                part = slice(first, first + NODES_AT_ONCE)
                row[:, part] = interaction.rate(field, lg_gamma[part], [clock.z[epoch]])[0]
            row.clip(min=0, out=row)

    on_all_cores(fill, range(len(rates)))
    return rates.reshape(*rates.shape[:3], grid.nodes, grid.cells)


def tabulate(
    propagation: Propagation, grid: Grid, clock: Clock, injected: Sequence[Nucleus]
) -> Rates:
    """Return the rates of the nucleons, and of all that comes of the injected nuclei."""
    fields = propagation.photon_fields()
    transitions = network_transitions(propagation, max(injected).mass, injected)
    chosen, channels = few_shapes(transitions, fields, clock.z_max)

    pions = []
    if propagation.photopion != "none":
        is_stochastic = propagation.photopion == "stochastic"
        pions = [sophia().collisions if is_stochastic else sophia().energy_loss()]
    # All in one pass, because the time goes into the fields' tails, which they share.
    together = on_grid(Interaction.stack([pair_loss(), chosen, *pions]), fields, grid, clock)
    pair, of_shapes, of_pions = np.split(together, [1, 1 + len(chosen.weights)], axis=2)
    pair = pair[:, :, 0] if propagation.pair_production else np.zeros_like(pair[:, :, 0])
    # The shapes of each family: photodisintegration, decay, and below the pions
    network = Network.of(transitions, channels, by_parent=propagation.physics.modifiers)
    spans = network.spans
    shapes = np.zeros((*pair.shape[:2], network.rates.shape[-1], *pair.shape[2:]), STORED)
    shapes[:, :, spans["disintegration"]] = of_shapes
    shapes[:, 0, spans["decay"]] = 10**-grid.lg_gamma  # with the CMB, which nothing scales

    pion_loss, jumps = None, Jumps.none(grid, clock.steps + 1)
    if propagation.photopion == "continuous":
        pion_loss = jnp.asarray(of_pions[:, :, 0])
    elif propagation.photopion == "stochastic":
        shapes[:, :, spans["pion"]] = of_pions.sum(axis=2, dtype=float, keepdims=True)
        jumps = Jumps.of(sophia().nucleon, of_pions, grid)
    del together, of_shapes, of_pions  # before JAX copies the shapes
    return Rates(
        jnp.asarray(shapes),
        jnp.asarray(pair),
        pion_loss,
        jumps,
        network,
        transitions.nuclei,
        grid,
        clock,
        propagation.physics,
    )
