"""The magnetic horizon: diffusion from discrete sources (Mollerach and Roulet, arXiv:1305.6519).

What a particle would add to the flux without fields is multiplied by F(s), where s is its comoving
spread in units of the sources' spacing squared. F is a short sum of exponentials, and each of those
is the ordinary equations with one more rate of loss.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import NOT_NEGATIVE, Scalar, field_values, parameter
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.units import in_unit
from uhecr_jax.physics.constants import LN10, MEGAPARSEC, SPEED_OF_LIGHT

CITATION = "Mollerach and Roulet, arXiv:1305.6519; Harari, Mollerach and Roulet, arXiv:1312.1366"
MODES = np.geomspace(3.0, 900.0, 11)  # the k in F(s) = 1 + Σ w exp(-k s)
# In units of the sources' spacing
_MEAN_NEAREST_DISTANCE = (3 / (4 * math.pi)) ** (1 / 3) * math.gamma(4 / 3)
VOLTS = 1e-13 * (1e3 * SPEED_OF_LIGHT) * (1e3 * MEGAPARSEC)  # whose Larmor radius in 1 nG is 1 Mpc


class MagneticField(NamedTuple):
    """The strength in nG, the coherence length in Mpc, and the comoving sources per Mpc³."""

    strength: float
    coherence_length: float
    source_density: float


class MagneticHorizon(Module):
    """Turbulent fields between sparse sources, for the `magnetic_horizon` of a `Propagation`
    or of one population.

    Args:
        lg_critical_rigidity: lg(R / V) at which the Larmor radius is the coherence length L.
        spacing: The sources' spacing d over √(L c / H0), where d^-3 is their comoving density.
    """

    lg_critical_rigidity: Scalar = parameter(
        range=(17.5, 19), unit="dex(V)", symbol=r"\lg R_\mathrm{crit}", step=0.1,
        plausible=(14, 21), expanded=True,
    )  # fmt: skip
    spacing: Scalar = parameter(
        range=(0.5, 4), symbol="X_s", limits=NOT_NEGATIVE, step=0.1, plausible=(0, 100),
        expanded=True,
    )  # fmt: skip

    @classmethod
    def of_field(
        cls, strength: float, coherence_length: float, source_density: float, h0: float = 70.0
    ) -> "MagneticHorizon":
        """Return the horizon of a field in nG, coherent over Mpc, between sources per Mpc³."""
        length = _positive(coherence_length, "Mpc", "coherence_length")
        density = _positive(source_density, "1 / Mpc3", "source_density")
        given = MagneticField(_positive(strength, "nG", "strength"), length, density)
        spacing = density ** (-1 / 3) / math.sqrt(length * _hubble_distance(h0))
        horizon = cls(math.log10(VOLTS * given.strength * length), spacing)
        horizon._warn_unless_diffusive(given)
        return horizon

    def field(self, coherence_length: float, h0: float = 70.0) -> MagneticField:
        """Return the field and the sources that make it, at a coherence length in Mpc."""
        length = _positive(coherence_length, "Mpc", "coherence_length")
        distance = _positive(self.spacing, "", "spacing") * math.sqrt(length * _hubble_distance(h0))
        strength = 10 ** np.asarray(self.lg_critical_rigidity).item() / VOLTS / length
        found = MagneticField(strength, length, distance**-3)
        self._warn_unless_diffusive(found)
        return found

    def spreading(self, lg_rigidity: ArrayLike) -> Array:
        """Return D / (c L), which times H0 (1 + z) / spacing² is ds/dt."""
        x = jnp.exp(LN10 * (jnp.asarray(lg_rigidity) - self.lg_critical_rigidity))
        return _kolmogorov(x) / 3

    def wavenumbers_squared(self) -> Float[Array, " mode"]:
        """Return k / spacing² of each mode. Only that enters a solve."""
        return jnp.asarray(MODES.copy()) / (jnp.square(self.spacing) + 1e-12)

    def _warn_unless_diffusive(self, field: MagneticField) -> None:
        """Diffusion fails where 3 D / c exceeds the distance of the nearest source."""
        nearest = _MEAN_NEAREST_DISTANCE * field.source_density ** (-1 / 3)
        x = np.geomspace(1e-6, 1e6, 1201)
        last = np.interp(nearest, field.coherence_length * _kolmogorov(x), x)
        if last < 1:
            lg_last = np.asarray(self.lg_critical_rigidity).item() + math.log10(last)
            warn(
                f"diffusion holds only below 10^{lg_last:.1f} V, which is under the critical "
                f"rigidity: above it, particles reach us from the nearest source at {nearest:.3g} "
                "Mpc without scattering. Take a shorter coherence length, or sparser sources."
            )


class NoHorizon(Module):
    """A population's `magnetic_horizon = False`, which as a plain value would be a parameter."""

    def __bool__(self) -> bool:
        return False


def as_horizon(given: Any) -> MagneticHorizon | None:
    if isinstance(given, Mapping):
        return MagneticHorizon(**field_values(MagneticHorizon, given, "magnetic_horizon"))
    if not given:
        return None
    if not isinstance(given, MagneticHorizon):
        raise InputError("magnetic_horizon: give its lg_critical_rigidity and spacing, as a dict.")
    return given


def _positive(value: Any, unit: str, name: str) -> float:
    number = float(in_unit(value, unit, name))
    if not 0 < number < math.inf:
        raise InputError(f"{name} is {number:g}. Give a number above 0.")
    return number


def _hubble_distance(h0: float) -> float:
    return SPEED_OF_LIGHT / _positive(h0, "km / (s Mpc)", "h0")


def _kolmogorov(x: Any) -> Any:
    """Return 3 D / (c L) at x times the critical rigidity (Harari, Mollerach and Roulet)."""
    return 4 * x**2 + 0.9 * x + 0.23 * x ** (1 / 3)


def suppression(spread: np.ndarray) -> np.ndarray:
    """Return F(s), with the i-th nearest source at its mean distance. It holds up to s = 10."""
    order = np.arange(1, 30_000)
    distances = _MEAN_NEAREST_DISTANCE * np.cumprod(np.append(1.0, 1 + 1 / (3 * order)))
    sums = np.array([np.exp(-(distances**2) / (4 * s)).sum() for s in spread])
    return sums / (4 * np.pi * spread) ** 1.5


@cache
def mode_weights() -> Float[np.ndarray, " mode"]:
    """Return the w with which 1 + Σ w exp(-k s) is nearest to F(s) at its worst."""
    spread = np.geomspace(1e-5, 10, 300)
    basis, target = np.exp(-np.outer(spread, MODES)), suppression(spread) - 1
    emphasis = np.ones_like(spread)
    for _ in range(300):  # Lawson's iteration
        weights = np.linalg.lstsq(basis * emphasis[:, None] ** 0.5, target * emphasis**0.5)[0]
        emphasis *= abs(basis @ weights - target) + 3e-4
        emphasis /= emphasis.mean()
    return weights
