"""What a fast photon or electron does among isotropic photons, and in a magnetic field.

A particle of energy E meets photons of energy ε, and all depends on κ = E ε / m². Each collision
parts E into a share x and the rest. Rates are in units of σ_T c for one photon per unit volume,
averaged over the angles, and are given for each of the outcomes `LN_ODDS`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from uhecr_jax.physics.constants import (
    ELECTRON_MASS,
    ELECTRON_RADIUS,
    ERG,
    FINE_STRUCTURE,
    GIGAYEAR,
    HBAR_C,
    MILLIBARN,
    SPEED_OF_LIGHT,
)
from uhecr_jax.physics.photon_fields import PhotonField

CITATION = (
    "Aharonian, Atoyan and Nagapetyan (1983); Jones (1968); "
    "Mastichiadis et al., Astrophys. J. 300, 178 (1986)"
)
SYNCHROTRON_CITATION = "Aharonian, Kelner and Prosekin, arXiv:1006.1045"
PARTICLES = ("photon", "electron")  # a positron counts as an electron
LG_TARGETS = (-11.5, 5.5)  # lg(ε / eV) of the photons that are met
LG_MASS_SQUARED = 2 * np.log10(ELECTRON_MASS)

_THOMSON = 8 * np.pi / 3 * ELECTRON_RADIUS**2  # cm²
_THOMSON_RATE = _THOMSON * 1e5 * SPEED_OF_LIGHT * GIGAYEAR  # cm³ / Gyr
_SPACING = 0.03
# ln(x / (1 - x)), which resolves both a tiny share and a tiny rest
LN_ODDS = _SPACING * np.arange(-1750, 1500)
LN_SHARE, LN_REST = -np.logaddexp(0, -LN_ODDS), -np.logaddexp(0, LN_ODDS)
_BOTH = np.exp(LN_SHARE + LN_REST)  # x (1 - x), which is also dx / d`LN_ODDS`
_SUBDIVISIONS = 4  # of a bin of photons

Kappa = Float[np.ndarray, "kappa 1"]
ByOutcome = Float[np.ndarray, "kappa outcome"]


def _pair(kappa: Kappa) -> ByOutcome:
    """γ γ → e⁺ e⁻ (Aharonian, Atoyan and Nagapetyan 1983). x is the electron's share."""
    above = 4 * kappa * _BOTH  # 1 at the ends of the spectrum
    bracket = 4 * np.log(above) - 2 * above + 2 * (2 * kappa - 1) - (1 - 1 / kappa) / _BOTH
    return np.where(above > 1, 3 / (32 * kappa**2) * bracket * _SPACING, 0.0)


def _compton(kappa: Kappa) -> ByOutcome:
    """e γ → e γ (Jones 1968). x is the photon's share."""
    odds = np.exp(LN_ODDS)
    q = np.minimum(odds / (4 * kappa), 1.0)
    bracket = 2 * q * np.log(q) + (1 - q) * (1 + 2 * q + odds**2 / (2 + 2 * odds))
    return 3 / (4 * kappa) * bracket * _BOTH * _SPACING


def _double_pair(kappa: Kappa) -> ByOutcome:
    """γ γ → 2 e⁺ 2 e⁻. One pair takes all the energy, in halves."""
    s = np.geomspace(16, 1e21, 20_001)  # in m²
    sigma = 6.45e-3 * MILLIBARN / _THOMSON * (1 - 16 / s) ** 6
    return _below(4 * kappa, s, sigma) / (8 * kappa**2) * (LN_ODDS == 0)


def _triplet(kappa: Kappa) -> ByOutcome:
    """e γ → e e⁺ e⁻. x is the new pair's share (Mastichiadis et al. 1986, Eq. 30)."""
    s = np.geomspace(10, 1e21, 20_001)  # less m², and in m²
    sigma = 3 * FINE_STRUCTURE / (8 * np.pi) * (28 / 9 * np.log1p(s) - 218 / 27).clip(min=0)
    share = np.exp(-np.logaddexp(0, -np.append(LN_ODDS, np.inf) + _SPACING / 2))
    reached = _below(4 * (share / (2 * 0.57)) ** (-1 / 0.56), s, sigma)
    return -np.diff(np.minimum(reached, _below(4 * kappa, s, sigma))) / (8 * kappa**2)


def _below(limit: np.ndarray, s: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return ∫ s σ ds up to a limit. Over 8 κ², and up to 4 κ, that is the average over angles."""
    squares, middles = s**2 / 2, (sigma[1:] + sigma[:-1]) / 2
    return np.interp(limit**2 / 2, squares, np.append(0.0, np.cumsum(middles * np.diff(squares))))


class Collision(NamedTuple):
    """The `number` particles `made` share x of the `parent`'s energy. An electron has the rest."""

    parent: str
    made: str
    number: int
    rates: Callable[[Kappa], ByOutcome]


COLLISIONS = {
    "pair": Collision("photon", "electron", 1, _pair),
    "double_pair": Collision("photon", "electron", 1, _double_pair),
    "compton": Collision("electron", "photon", 1, _compton),
    "triplet": Collision("electron", "electron", 2, _triplet),
}


def thomson_rates(field: PhotonField, lg_edges: np.ndarray, z: float) -> np.ndarray:
    """Return σ_T c times a field's photons in each bin of lg(ε / eV), per Gyr."""
    parts = np.linspace(0, 1, _SUBDIVISIONS + 1)
    edges = 10 ** (lg_edges[..., :-1, None] + np.diff(lg_edges)[..., None] * parts)
    tails = np.reshape(field.tail(edges.ravel(), z), edges.shape)
    photons = -np.diff(tails) * edges[..., 1:] * edges[..., :-1]
    return _THOMSON_RATE * photons.sum(axis=-1).clip(min=0)


def synchrotron(magnetic_field: float, energy: Any, z: Any) -> tuple[Any, Any]:
    """Return an electron's -dlnE/dt per Gyr, and its critical photon's share of its energy.

    The field is in nG today, is tangled, and is frozen in: it grows as (1 + z)².
    """
    field = 1e-9 * ERG**0.5 * magnetic_field * (1 + z) ** 2  # in √(eV / cm³)
    gamma = energy / ELECTRON_MASS
    cyclotron = (FINE_STRUCTURE * HBAR_C) ** 0.5 * HBAR_C * field / ELECTRON_MASS
    loss = _THOMSON_RATE * field**2 / (6 * np.pi * ELECTRON_MASS) * gamma
    return loss, 1.5 * cyclotron / ELECTRON_MASS * gamma


def synchrotron_spectrum(x: Any, xp: Any = np) -> Any:
    """Return the share of the power per ln x, at x times the critical energy.

    It is the fit of Aharonian, Kelner and Prosekin (Eq. D7), averaged over the pitch angles.
    """
    y = x ** (2 / 3)
    ratio = (1 + 2.21 * y + 0.347 * y**2) / (1 + 1.353 * y + 0.217 * y**2)
    shape = 1.808 * (y / (1 + 3.4 * y)) ** 0.5 * ratio * xp.exp(-x)
    return x * shape * (27 * 3**0.5 / (16 * np.pi))
