"""Electron-positron pairs: a nucleus's loss to them, and the energies that they get.

At rest the nucleus meets a photon of k electron masses, and an electron of energy E and momentum p
leaves at an angle θ to that photon. The boost gives it Γ Δ electron masses, with Δ = E - p cos θ.
"""

from functools import cache

import numpy as np

from uhecr_jax.physics.constants import (
    ELECTRON_MASS,
    ELECTRON_RADIUS,
    FINE_STRUCTURE,
    NUCLEON_MASS,
)
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.physics.photopion import Yield

CITATION = "Blumenthal, PRD 1 (1970) 1596; Chodorowski, Zdziarski and Sikora, ApJ 400 (1992) 181"
_ABOVE_THRESHOLD = np.geomspace(0.1, 1e6, 29)  # k - 2 of each channel
_LG_EDGES = np.linspace(-8.0, -0.3, 386)  # of the share of a nucleon's energy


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


def bethe_heitler(k: float) -> tuple[np.ndarray, np.ndarray]:
    """Return values of Δ, and the part of the cross-section at each, in units of α Z² r_e².

    It is the Born approximation without recoil (Blumenthal, PRD 1 (1970) 1596, Eq. 10).
    """
    nodes, weights = np.polynomial.legendre.leggauss(64)
    fastest, angles = np.arccosh(k - 1), np.linspace(-1, 1, 601)[1::2]
    rapidity = fastest * (nodes[:, None] + 1) / 2
    e, p, delta = np.cosh(rapidity), np.sinh(rapidity), np.exp(rapidity * angles)
    e_other = k - e
    p_other = np.sqrt(e_other**2 - 1)
    sine_squared = (2 * e * delta - delta**2 - 1) / p**2
    t = np.sqrt(p_other**2 + 2 * k * delta)  # the photon's momentum less the electron's

    y = 2 / p**2 * np.log((e * e_other + p * p_other + 1) / k)
    y_other = 2 * np.arccosh(e_other) / p_other
    ln_t = np.log((t + p_other) ** 2 / (2 * k * delta))
    plain = (
        -4 * sine_squared * (2 * e**2 + 1) / (p**2 * delta**4)
        + (5 * e**2 - 2 * e * e_other + 3) / (p * delta) ** 2
        + (p**2 - k**2) / (t * delta) ** 2
        + 2 * e_other / (p**2 * delta)
    )
    with_y = (
        2 * e * sine_squared * (3 * k + p**2 * e_other) / delta**4
        + (2 * e**2 * (e**2 + e_other**2) - 7 * e**2 - 3 * e * e_other - e_other**2 + 1) / delta**2
        + k * (e**2 - e * e_other - 1) / delta
    )
    with_t = 2 / delta**2 - 3 * k / delta - k * (p**2 - k**2) / (t**2 * delta)
    bracket = plain + (y / p * with_y - ln_t / t * with_t) / p_other - 2 * y_other / delta
    # dE dcos θ = Δ d ln Δ d rapidity
    element = delta * (2 * rapidity / len(angles)) * (fastest * weights[:, None] / 2)
    return delta.ravel(), (p * p_other / (2 * k**3) * bracket * element).ravel()


@cache
def pair_channels() -> tuple[Interaction, Yield]:
    """Return a proton's -dlnΓ/dt in parts by k, and the particles that a unit of each goes into."""
    energy, increments = _loss_increments()
    place = np.log(energy / ELECTRON_MASS - 2)
    units = np.eye(len(_ABOVE_THRESHOLD))
    parts = (np.interp(place, np.log(_ABOVE_THRESHOLD), unit) * increments for unit in units)
    lg_x, shares = (_LG_EDGES[1:] + _LG_EDGES[:-1]) / 2, []
    for k in 2 + _ABOVE_THRESHOLD:
        delta, sigma = bethe_heitler(k)
        # Without recoil, the hardest few would take more than their nucleon has.
        lg_share = np.log10(delta * ELECTRON_MASS / NUCLEON_MASS).clip(lg_x[0], lg_x[-1])
        shares.append(np.histogram(lg_share, _LG_EDGES, weights=delta * sigma)[0] / (delta @ sigma))
    channels = Interaction.stack([Interaction.from_increments(energy, part) for part in parts])
    return channels, Yield(lg_x, np.array(shares) / 10**lg_x)
