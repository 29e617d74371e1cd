"""Rates on the photons round a source, whose shape and energy may be free parameters.

A rate is Σ number(ε) kernel(2 Γ ε). On equal steps in the logarithms that is one correlation, which
gives it against Γ ε₀. The field's energy scale ε₀ is then only a shift in lg Γ.
"""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.physics.constants import GIGAYEAR, SPEED_OF_LIGHT
from uhecr_jax.physics.interaction import LG_ENERGIES, Interaction
from uhecr_jax.solver.stepping import weighted_sum
from uhecr_jax.sources.environment import (
    LG_SCALES,
    Environment,
    energy_scale,
    is_black_body,
    photon_numbers,
    planck_shape,
)

STEP = 0.025  # dex. It follows a Wien tail within 1%, up to the slope below.
STEEPEST = 15.0  # d ln(rate) / d ln Γ


class RateKernels(eqx.Module):
    """Each channel's rate per Gyr on one photon per cm³, from lg(2 Γ ε / eV) = `first` × STEP.

    A table of rates has a row for each lg(2 Γ ε₀ / eV) / STEP in `span`. That of a black body is
    the same at every temperature, so it is made once.
    """

    values: Float[Array, "energy channel"]
    black_body: Float[Array, "row channel"]
    first: int = eqx.field(static=True)
    span: range = eqx.field(static=True)

    @classmethod
    def of(
        cls, interaction: Interaction, lg_gamma_min: float, lg_gamma_max: float
    ) -> "RateKernels":
        """Return them for a range of Γ, with the spline's smoothing taken out beforehand."""
        used = interaction.weights.any(axis=0)
        first = math.floor(LG_ENERGIES[used][0] / STEP) - 4
        lg_energy = STEP * np.arange(first, math.ceil(LG_ENERGIES[-1] / STEP) + 4)
        # Put the cross-sections on equal steps.
        index, shares = cubic_stencil(lg_energy, LG_ENERGIES[used])
        on_steps = np.zeros((used.sum(), len(lg_energy)))
        np.put_along_axis(on_steps, index, shares, axis=1)
        pieces = (interaction.weights[:, used] @ on_steps).T  # of ∫ ε′ σ dε′
        # The trapezoidal rule over the photons, with Euler and Maclaurin's correction at its end
        below = pieces.cumsum(axis=0) - pieces / 2 - np.gradient(pieces, axis=0) / 12
        values = 2e5 * SPEED_OF_LIGHT * GIGAYEAR * below / 100 ** lg_energy[:, None]
        # A cubic B-spline smooths by a sixth of the second difference.
        values[1:-1] -= np.diff(values, 2, axis=0) / 6
        # Correlate with a black body, over all the temperatures that are allowed.
        ends = (math.log10(2) + np.add([lg_gamma_min, lg_gamma_max], LG_SCALES)) / STEP
        span = range(math.floor(ends[0]) - 2, math.ceil(ends[1]) + 3)
        x = 10 ** _lg_x(first, len(values), span)
        numbers = x * planck_shape(x, np)
        copies = np.lib.stride_tricks.sliding_window_view(numbers, len(values))[::-1]
        return cls(jnp.asarray(values), jnp.asarray(copies.copy() @ values), first, span)

    def rates(
        self, environment: Environment, lg_gamma: np.ndarray
    ) -> Float[Array, "channel gamma"]:
        """Return the rates, up to the photons' density. They have two smooth derivatives."""
        table = self.black_body
        if not is_black_body(environment):
            numbers = photon_numbers(
                environment, _lg_x(self.first, len(self.values), self.span), STEP
            )
            numbers += jnp.where(numbers >= 0, 0.0, jnp.nan)
            table = jnp.dot(_shifted_copies(numbers, len(table)), self.values, precision="highest")
        # Read the table at Γ ε₀, by a cubic B-spline. Beyond its ends that gives NaN.
        lg_products = jnp.asarray(lg_gamma) + jnp.log10(2 * energy_scale(environment))
        place = lg_products / STEP - self.span.start
        below = jnp.floor(place)
        t = (place - below + jnp.where((below > 0) & (below < len(table) - 2), 0, jnp.nan))[:, None]
        spline = (
            (1 - t) ** 3,
            4 - 6 * t**2 + 3 * t**3,
            4 - 6 * (1 - t) ** 2 + 3 * (1 - t) ** 3,
            t**3,
        )
        near = (table.at[below.astype(int) + step].get(mode="clip") for step in range(-1, 3))
        return weighted_sum(spline, near).T / 6


def _lg_x(first: int, energies: int, span: range) -> np.ndarray:
    """Return every lg(ε / ε₀) at which some row of a table meets some energy of a kernel."""
    return STEP * np.arange(first - span[-1], first + energies - span.start)


def _shifted_copies(values: Float[Array, " x"], count: int) -> Float[Array, "copy energy"]:
    """Return values[count - 1 + energy - copy], with no indexing, whose gradient is slow."""
    size = len(values)
    repeated = jnp.dot(jnp.ones((count, 1)), jnp.pad(values, (0, 1))[None], precision="highest")
    rows = repeated.ravel()[: count * size].reshape(count, size)
    return rows[:, count - 1 :]
