"""Rates on the photons round a source, whose shape and energy may be free parameters.

A rate is Σ number(ε) kernel(2 Γ ε). On equal steps in the logarithms that is one correlation, which
gives it against Γ ε₀. The field's energy scale ε₀ is then only a shift in lg Γ.
"""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.physics.constants import GIGAYEAR, SPEED_OF_LIGHT
from uhecr_jax.physics.interaction import _LG_ENERGIES, Interaction
from uhecr_jax.physics.interpolation import cubic_stencil
from uhecr_jax.sources.environment import _LG_SCALES, Environment

STEP = 0.025  # dex. It follows a Wien tail within 1%, up to the slope below.
STEEPEST = 15.0  # d ln(rate) / d ln Γ


class Kernels(eqx.Module):
    """Each channel's rate per Gyr on one photon per cm³, from lg(2 Γ ε / eV) = `first` × STEP."""

    values: Float[Array, "energy channel"]
    first: int = eqx.field(static=True)

    @classmethod
    def of(cls, interaction: Interaction) -> "Kernels":
        """Return them with the spline's smoothing taken out beforehand."""
        used = interaction.weights.any(axis=0)
        first = math.floor(_LG_ENERGIES[used][0] / STEP) - 4
        lg_energy = STEP * np.arange(first, math.ceil(_LG_ENERGIES[-1] / STEP) + 4)
        index, shares = cubic_stencil(lg_energy, _LG_ENERGIES[used])
        on_steps = np.zeros((used.sum(), len(lg_energy)))
        np.put_along_axis(on_steps, index, shares, axis=1)
        pieces = (interaction.weights[:, used] @ on_steps).T  # of ∫ ε′ σ dε′
        # The trapezoidal rule over the photons, with Euler and Maclaurin's correction at its end
        below = pieces.cumsum(axis=0) - pieces / 2 - np.gradient(pieces, axis=0) / 12
        values = 2e5 * SPEED_OF_LIGHT * GIGAYEAR * below / 100 ** lg_energy[:, None]
        values[1:-1] -= np.diff(values, 2, axis=0) / 6
        return cls(jnp.asarray(values), first)

    def rates(
        self, environment: Environment, lg_gamma: np.ndarray
    ) -> Float[Array, "channel gamma"]:
        """Return the rates, up to the photons' density. They have two smooth derivatives."""
        lg_doubled = math.log10(2) + lg_gamma
        lowest = math.floor((lg_doubled.min() + _LG_SCALES[0]) / STEP) - 2
        count = math.ceil((lg_doubled.max() + _LG_SCALES[1]) / STEP) + 3 - lowest
        lg_x = STEP * (self.first - lowest + np.arange(1 - count, len(self.values)))
        numbers = environment._numbers(lg_x, STEP)
        numbers += jnp.where(numbers >= 0, 0.0, jnp.nan)
        table = jnp.dot(_shifted_copies(numbers, count), self.values, precision="highest")

        place = (jnp.asarray(lg_doubled) + jnp.log10(environment._energy_scale)) / STEP - lowest
        below = jnp.floor(place)
        t, rows = (place - below)[:, None], below.astype(int)[:, None] + np.arange(-1, 3)
        near = jnp.unstack(table.at[rows].get(mode="fill"), axis=1)  # NaN beyond the table
        spline = (
            (1 - t) ** 3,
            4 - 6 * t**2 + 3 * t**3,
            4 - 6 * (1 - t) ** 2 + 3 * (1 - t) ** 3,
            t**3,
        )
        rates = sum(weight * row for weight, row in zip(spline, near, strict=True)) / 6
        return jnp.maximum(rates, 0.0).T


def _shifted_copies(values: Float[Array, " x"], count: int) -> Float[Array, "copy energy"]:
    """Return values[count - 1 + energy - copy], with no indexing, whose gradient is slow."""
    size = len(values)
    rows = jnp.tile(jnp.pad(values, (0, 1)), count)[: count * size].reshape(count, size)
    return rows[:, count - 1 :]
