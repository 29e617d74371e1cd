"""The radio background, which only photons and electrons meet. The fits are CRPropa's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from uhecr_jax.physics.constants import ERG, HBAR_C, SPEED_OF_LIGHT
from uhecr_jax.physics.photon_fields import TabulatedField

_HC = 2 * np.pi * HBAR_C  # eV cm
_PLANCK = _HC / (1e5 * SPEED_OF_LIGHT)  # eV s


def _protheroe(frequency: np.ndarray) -> np.ndarray:
    x = np.log10(frequency / 1e9)
    lg_intensity = polyval(x, [-22.3791, -0.259696, 0.351067])
    lg_intensity -= 0.0680104 * x**3 / np.where(x == 0, 1.0, np.expm1(0.582003 * x))
    return lg_intensity + (x > -0.712112) * polyval(x, [-1.35259, -2.00075, -0.351067])


def _nitu(frequency: np.ndarray) -> np.ndarray:
    coefficients = [
        -19.847, -0.29857, -0.26984, 0.095393, -0.049059, 4.4297e-3, 7.6038e-3, -1.9690e-3,
        -2.2573e-4, 1.1762e-4, -9.9443e-6,
    ]  # fmt: skip
    return polyval(np.log10(frequency / 1e6), coefficients)


class RadioModel(NamedTuple):
    """lg I in W / (m² Hz sr) at a frequency in Hz, and the eV between which that holds."""

    lg_intensity: Callable[[np.ndarray], np.ndarray]
    energies: tuple[float, float]
    citation: str


RADIO_MODELS = {
    "nitu": RadioModel(_nitu, (1e3 * _PLANCK, 1e12 * _PLANCK), "Nitu et al. (2021)"),
    "protheroe": RadioModel(
        _protheroe, (4.1e-12, 2e-6), "CRPropa's fit to Protheroe and Biermann (1996); CRPropa3-data"
    ),
}


@dataclass(frozen=True)
class RadioBackground:
    """Today's photons, redshifted like the CMB's: none is made or absorbed on the way."""

    name: str

    def tail(self, energy: np.ndarray, z: float) -> np.ndarray:
        """Return ∫ n(ε) / ε² dε above each energy."""
        model = RADIO_MODELS[self.name]
        own = np.geomspace(*model.energies, 1001)
        intensity = 10 ** model.lg_intensity(own / _PLANCK) * 1e3 * ERG  # eV / (cm² s Hz sr)
        density = 4 * np.pi * intensity / (_HC * own)
        today = TabulatedField(np.arange(2.0), own, np.array([density, density]), comoving=True)
        return (1 + z) * today.tail(energy / (1 + z), 0.0)
