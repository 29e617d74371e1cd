"""The kinetic equations of photons and electrons, on the cosmic rays' steps in time.

With u the comoving energy at each node, du/dt = source + gains from higher nodes - losses. Energy
only moves down, so an implicit step is one triangular solve.

What a collision makes is shared among the four nodes round it, by the weights of a cubic. Those sum
to 1, so energy is conserved even where a collision takes far less than a step, and the error is of
fourth order.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from uhecr_jax.core.interpolation import cubic_stencil, lagrange_slopes
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.electromagnetic import (
    COLLISIONS,
    LG_MASS_SQUARED,
    LG_TARGETS,
    LN_REST,
    LN_SHARE,
    synchrotron,
    synchrotron_spectrum,
    thomson_rates,
)
from uhecr_jax.physics.photon_fields import RADIO_MODELS
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.clock import Clock
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.nuclei import on_all_fields
from uhecr_jax.solver.stepping import step_through

LG_ENERGIES = (5.0, 23.0)  # of the photons that can be asked for
_STEPS = (0.05, 0.1)  # dex. The cost grows as the third power of the nodes' number.
_NODES_BELOW = 4  # which the cubics of the lowest photons reach
# From which particle to which the energy goes, in the order of a kernel's second axis
TRANSFERS = (("photon", "electron"), ("electron", "photon"), ("electron", "electron"))


@dataclass(frozen=True)
class CascadeGrid:
    """Nodes `step` dex apart in E / (1 + z). On them the expansion moves nothing."""

    step: float

    @classmethod
    def beside(cls, grid: Grid) -> "CascadeGrid":
        """Return the one that goes with the cosmic rays' cells."""
        return cls(min(max(grid.width, _STEPS[0]), _STEPS[1]))

    def reaching(self, lg_energy: float) -> Float[np.ndarray, " node"]:
        """Return the nodes, cut or continued to an energy."""
        above = math.ceil((lg_energy - LG_ENERGIES[0]) / self.step - 1e-9)
        return LG_ENERGIES[0] + self.step * np.arange(-_NODES_BELOW, above + 1)

    @property
    def lg_energy(self) -> Float[np.ndarray, " node"]:
        """lg(E / eV) of the nodes today."""
        return self.reaching(LG_ENERGIES[1])

    @property
    def lg_target_edges(self) -> Float[np.ndarray, " target+1"]:
        """The bins of the photons that are met, half a step wide, in lg(ε (1 + z) / eV)."""
        return np.arange(LG_TARGETS[0], LG_TARGETS[1], self.step / 2)

    def landing(self, lg_share: np.ndarray, drops: int) -> Float[np.ndarray, "*share drop"]:
        """Return how a particle with a share of a node's energy is spread over the nodes below."""
        place = np.minimum(-lg_share / self.step, drops + 1.0)
        index, weights = cubic_stencil(np.arange(drops + 4.0), place)
        spread = np.zeros((*place.shape, drops + 4))
        np.put_along_axis(spread, index, weights, axis=-1)
        return spread[..., :drops]


@lru_cache(maxsize=2)
def kernels_on(grid: CascadeGrid) -> tuple[Float[np.ndarray, "kappa transfer drop"], np.ndarray]:
    """Return by κ the share of a node's energy that goes `drop` nodes down, and the absorption.

    They are in units of σ_T c, for one photon per unit volume. Node i and target k have κ number
    2 i + k. An electron's own node holds what it loses.
    """
    nodes, edges = len(grid.lg_energy), grid.lg_target_edges
    lowest = grid.lg_energy[0] + edges[:2].mean() - LG_MASS_SQUARED
    kappa = 10 ** (lowest + grid.step / 2 * np.arange(2 * (nodes - 1) + len(edges) - 1))[:, None]
    share, rest = np.exp(LN_SHARE)[:, None], np.exp(LN_REST)[:, None]
    of_rest = rest * grid.landing(LN_REST / LN10, nodes)
    # An electron may keep all but 1e-17 of its energy, so its loss is summed and not subtracted.
    of_survivor = of_rest.copy()
    is_near = of_rest[:, 0] > 0.5
    of_survivor[:, 0] = np.where(
        is_near, -share[:, 0] - of_rest[:, 1:].sum(axis=1), of_rest[:, 0] - 1
    )
    transfers, absorption = np.zeros((len(kappa), len(TRANSFERS), nodes)), np.zeros(len(kappa))
    for parent, made, number, rates_at in COLLISIONS.values():
        rates = rates_at(kappa)
        of_injection = share * grid.landing(LN_SHARE / LN10 - np.log10(number), nodes)
        transfers[:, TRANSFERS.index((parent, made))] += rates @ of_injection
        kept = of_survivor if parent == "electron" else of_rest
        transfers[:, TRANSFERS.index((parent, "electron"))] += rates @ kept
        if parent == "photon":
            absorption += rates.sum(axis=1)
    return transfers, absorption


Energies = Float[Array, "particle node"]  # of the photons, and then of the electrons
_FAR_TAIL = 200.0  # times the critical energy, where no synchrotron light is left


class Cascade(eqx.Module):
    """The `targets` are σ_T c times each field's photons. The radio's are with the CMB's."""

    targets: Float[Array, "epoch field target"]
    transfers: Float[Array, "kappa transfer drop"]
    absorption: Float[Array, " kappa"]
    grid: CascadeGrid = eqx.field(static=True)
    clock: Clock = eqx.field(static=True)

    @classmethod
    def of(cls, propagation: Propagation, grid: CascadeGrid, clock: Clock) -> "Cascade":
        """Return the tables for some photon fields."""
        fields, radio = propagation.photon_fields(), propagation.radio_background

        def at(z: float) -> list[np.ndarray]:
            edges = grid.lg_target_edges - np.log10(1 + z)
            found = [thomson_rates(field, edges, z) for field in fields]
            if radio != "none":
                found[0] += thomson_rates(RADIO_MODELS[radio], edges, z)
            return found

        targets, (transfers, absorption) = np.array([*map(at, clock.z.tolist())]), kernels_on(grid)
        return cls(
            jnp.asarray(targets), jnp.asarray(transfers), jnp.asarray(absorption), grid, clock
        )

    def photons_today(
        self, propagation: Propagation, source: Callable[[Array, Any], Energies], by_epoch: Any
    ) -> Float[Array, " node"]:
        """Return the eV / km³ at each node. `source(epoch, its part of by_epoch)` is per Gyr."""

        def advance(present: Array, past: Energies, now: Any) -> tuple[Energies, None]:
            absorbed, to_electrons, to_photons, among_electrons = self._rates(propagation, now[0])
            photons, electrons = source(*now) - past
            # A photon's equation holds no other photon, so the photons can be eliminated.
            lifetime = 1 / (present + absorbed)
            converted = to_electrons * lifetime
            returning = jnp.matmul(converted, to_photons, precision="highest")
            matrix = present * jnp.eye(len(absorbed)) - among_electrons - returning
            electrons += jnp.matmul(converted, photons, precision="highest")
            electrons = solve_triangular(matrix, electrons)
            photons += jnp.matmul(to_photons, electrons, precision="highest")
            has_begun = now[0] > 0  # the universe starts empty
            return jnp.stack([lifetime * photons, electrons]) * has_begun, None

        empty, epochs = jnp.zeros((2, len(self.grid.lg_energy))), jnp.arange(self.clock.steps + 1)
        today, _ = step_through(
            advance, self.clock, propagation.cosmology, empty, (epochs, by_epoch), every_epoch=False
        )
        return today[0]

    def _rates(self, propagation: Propagation, epoch: Array) -> tuple[Array, ...]:
        """Return the photons' absorption, and each of the `TRANSFERS` as [to, from], per Gyr."""
        nodes = jnp.arange(len(self.grid.lg_energy))
        targets = jnp.pad(on_all_fields(self.targets[epoch], propagation, axis=0), 1)
        # Row i holds the photons that give node i each κ.
        by_kappa = jnp.take(
            targets, jnp.arange(len(self.absorption)) - 2 * nodes[:, None] + 1, mode="clip"
        )
        by_drop = jnp.tensordot(by_kappa, self.transfers, 1, precision="highest")
        if propagation.magnetic_field:
            by_drop += self._synchrotron(propagation.magnetic_field, epoch)
        # From [parent, drop] to [product, parent]
        drop = nodes - nodes[:, None]
        transfers = (
            jnp.triu(transfer[nodes, abs(drop)]) for transfer in jnp.unstack(by_drop, axis=1)
        )
        return jnp.matmul(by_kappa, self.absorption, precision="highest"), *transfers

    def _synchrotron(self, field: float, epoch: Array) -> Float[Array, "node transfer drop"]:
        z, lg_energy = jnp.asarray(self.clock.z)[epoch], self.grid.lg_energy
        loss, critical = synchrotron(field, (1 + z) * jnp.asarray(10**lg_energy)[:, None], z)
        ln_step, drops = LN10 * self.grid.step, np.arange(len(lg_energy))
        x = jnp.minimum(np.exp(-ln_step * drops) / critical, _FAR_TAIL)
        light = ln_step * synchrotron_spectrum(x, jnp)
        # A continuous loss is the limit of many small collisions: the cubics' slopes at the node.
        slopes = np.pad(lagrange_slopes(np.arange(4.0))[0], (0, len(drops) - 4))
        drift = slopes / ln_step - (drops == 0)
        return jnp.stack([0 * light, loss * light, loss * drift], axis=1)
