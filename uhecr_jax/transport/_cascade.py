"""The kinetic equations of photons and electrons, on the cosmic rays' steps in time.

With u the comoving energy at each node, du/dt = source + gains from higher nodes - losses. Energy
only moves down, so an implicit step is one triangular solve.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from uhecr_jax.physics._electromagnetic import synchrotron, synchrotron_spectrum, thomson_rates
from uhecr_jax.physics._radio import RadioBackground
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.interpolation import lagrange_slopes
from uhecr_jax.transport._cascade_kernels import CascadeGrid, kernels_on
from uhecr_jax.transport.clock import Clock
from uhecr_jax.transport.nuclei import on_all_fields
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.stepping import step_through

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
                found[0] += thomson_rates(RadioBackground(radio), edges, z)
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

        hubble = propagation.cosmology.hubble_rate(self.clock.z)
        empty, epochs = jnp.zeros((2, len(self.grid.lg_energy))), jnp.arange(self.clock.steps + 1)
        today, _ = step_through(
            advance, self.clock, hubble, empty, (epochs, by_epoch), every_epoch=False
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
