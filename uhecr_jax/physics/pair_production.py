"""Losses to electron-positron pairs."""

import numpy as np

from uhecr_jax.physics.constants import (
    ELECTRON_MASS,
    ELECTRON_RADIUS,
    FINE_STRUCTURE,
    NUCLEON_MASS,
)
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.nuclei import Nucleus

CITATION = "Blumenthal, PRD 1 (1970) 1596; Chodorowski, Zdziarski and Sikora, ApJ 400 (1992) 181"


def _phi(kappa: np.ndarray) -> np.ndarray:
    """Return Blumenthal's φ(2Γε / m_e), by the fits of Chodorowski et al. (Eqs. 3.14 to 3.18)."""
    series = np.polynomial.polynomial.polyval
    near_threshold = (
        np.pi / 12 * (kappa - 2) ** 4 / series(kappa - 2, [1, 0.8048, 0.1459, 1.137e-3, -3.879e-6])
    )
    far_above = (
        kappa
        * series(np.log(kappa), [-86.07, 50.96, -14.45, 8 / 3])
        / series(1 / kappa, [1, -2.910, -78.35, -1837])
    )
    return np.where(kappa < 25, near_threshold, far_above)


def pair_loss() -> Interaction:
    """Return the interaction whose rate is a proton's -dlnΓ/dt."""
    return Interaction.from_increments(*_loss_increments())


def _loss_increments() -> tuple[np.ndarray, np.ndarray]:
    kappa = np.geomspace(2.0, 2e10, 10_001)
    strength = FINE_STRUCTURE * ELECTRON_RADIUS**2 * ELECTRON_MASS**3 / NUCLEON_MASS
    energy = ELECTRON_MASS * np.sqrt(kappa[1:] * kappa[:-1])
    return energy, strength * np.diff(_phi(kappa))


def pair_factor(nucleus: Nucleus) -> float:
    """Return Z²/A, a nucleus's pair losses over the proton's (Aloisio et al., Eq. 5)."""
    return nucleus.charge**2 / nucleus.mass
