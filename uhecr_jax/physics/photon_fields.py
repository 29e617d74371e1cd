"""The photons that fill the universe: the CMB, the extragalactic background light and the radio."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float
from numpy.polynomial.polynomial import polyval

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import in_unit
from uhecr_jax.physics.constants import CMB_TEMPERATURE, ERG, HBAR_C, SPEED_OF_LIGHT
from uhecr_jax.physics.tabulated import increasing, non_negative, read_toml

BOLTZMANN = CMB_TEMPERATURE / 2.726  # eV / K


class PhotonField(Protocol):
    """Isotropic photons. Every rate depends on them through one integral."""

    def tail(self, energy: np.ndarray, z: float) -> np.ndarray:
        """Return ∫ n(ε) / ε² dε above each energy in eV, in 1 / (eV² cm³), for the proper n."""
        ...


@dataclass(frozen=True)
class BlackBody:
    """A black body times a `dilution`. It is at (1 + z) times today's `temperature`, in K."""

    temperature: float
    dilution: float

    def tail(self, energy: np.ndarray, z: float) -> np.ndarray:
        """Return the integral in closed form (the bracket of Aloisio et al., Eq. 2)."""
        temperature = BOLTZMANN * self.temperature * (1 + z)
        occupation = np.exp(-np.minimum(energy / temperature, 600.0))
        bracket = np.array(-occupation)  # in the Wien tail, where log1p is slow and adds nothing
        np.log1p(bracket, out=bracket, where=occupation > 1e-17)
        return -self.dilution * temperature / (np.pi**2 * HBAR_C**3) * bracket


CMB = BlackBody(2.726, 1.0)


@dataclass(frozen=True, eq=False)
class TabulatedField:
    """Photons on a grid. Their logarithm is interpolated linearly in z and in ln ε.

    Args:
        z: The redshifts.
        energy: In eV at that redshift. There are no photons outside these energies.
        density: `density[z, energy]`, in 1 / (eV cm³).
        comoving: Whether that is per comoving volume, and not per proper volume.
        name: For messages.
    """

    z: Float[np.ndarray, " z"]
    energy: Float[np.ndarray, " energy"]
    density: Float[np.ndarray, "z energy"]
    comoving: bool
    name: str = "photon field"

    def __post_init__(self) -> None:
        for axis, check, unit in (
            ("z", increasing, ""),
            ("energy", increasing, "eV"),
            ("density", non_negative, "1 / (eV cm3)"),
        ):
            object.__setattr__(self, axis, check(getattr(self, axis), f"{self.name}: {axis}", unit))
        if self.density.shape != (len(self.z), len(self.energy)) or self.energy[0] == 0:
            raise InputError(
                f"{self.name}: give energies above zero, and one row of densities for each "
                f"redshift: shape {(len(self.z), len(self.energy))}, not {self.density.shape}."
            )

    def proper_density(self, energy: np.ndarray, z: float) -> np.ndarray:
        """Return n(ε, z) in 1 / (eV cm³) of proper volume."""
        energy = in_unit(energy, "eV", "energy")
        if not self.z[0] <= z <= self.z[-1] * (1 + 1e-9):
            raise InputError(
                f"{self.name} covers z = {self.z[0]:g} to {self.z[-1]:g}, and z = {z:.4g} is "
                "needed. Lower z_max, or take a table that reaches from 0 to it."
            )
        row = min(int(np.searchsorted(self.z, z, side="right")), len(self.z) - 1) - 1
        share = (z - self.z[row]) / (self.z[row + 1] - self.z[row])
        ln_rows = np.log(np.maximum(self.density[row : row + 2], 1e-100))
        ln_density = np.interp(
            np.log(energy), np.log(self.energy), [1 - share, share] @ ln_rows, -np.inf, -np.inf
        )
        return np.exp(ln_density) * ((1 + z) ** 3 if self.comoving else 1.0)

    def tail(self, energy: np.ndarray, z: float) -> np.ndarray:
        """Return the integral by the midpoint rule in ln ε."""
        energy = in_unit(energy, "eV", "energy")
        edges = np.linspace(np.log(self.energy[0]), np.log(self.energy[-1]), 4001)
        middles = np.exp((edges[1:] + edges[:-1]) / 2)
        pieces = self.proper_density(middles, z) / middles * np.diff(edges)
        return np.interp(np.log(energy), edges, np.append(np.cumsum(pieces[::-1])[::-1], 0.0))


@dataclass(frozen=True)
class ScaledField:
    """Today's spectrum of a field, redshifted, and scaled to its true number of photons at z."""

    true: PhotonField

    def tail(self, energy: np.ndarray, z: float) -> np.ndarray:
        """Return the integral for n(ε, z) ∝ n(ε / (1 + z), 0)."""
        today = _photons(self.true, 0.0)
        if not today:
            raise InputError('ebl_evolution = "scaled" needs an EBL with photons at z = 0.')
        scale = _photons(self.true, float(z)) / today / (1 + z) ** 2
        return scale * self.true.tail(energy / (1 + z), 0.0)


def _photons(field: PhotonField, z: float) -> float:
    """Return ∫ n dε, which is 2 ∫ ε tail(ε) dε."""
    energy = np.geomspace(1e-9, 1e5, 4001)
    return 2 * float(np.trapezoid(energy**2 * field.tail(energy, z), np.log(energy)))


class EblModel(NamedTuple):
    """What is known of a published EBL model without reading its table."""

    comoving: bool
    z_max: float
    citation: str


EBL_MODELS = {name: EblModel(**entry) for name, entry in read_toml("ebl").items()}


def ebl_model(name: str) -> TabulatedField:
    """Return a published EBL model, from the table that `ebltable` holds."""
    from ebltable.ebl_from_model import EBL  # slow to import

    table = EBL.readmodel(name)
    energy = 2 * np.pi * HBAR_C / (1e-4 * 10 ** table.x[::-1])
    intensity = 10 ** table.Z[::-1].T * 1e-6 * ERG  # νIν: from nW / (m² sr) to eV / (cm² s sr)
    density = 4 * np.pi * intensity / (1e5 * SPEED_OF_LIGHT * energy**2)
    z = np.array([0.0, *table.y[1:]])  # Kneiske's first redshift, 0.001, stands for today
    return TabulatedField(z, energy, density, EBL_MODELS[name].comoving, f'the EBL "{name}"')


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


@dataclass(frozen=True)
class RadioBackground:
    """Today's photons, redshifted like the CMB's: none is made or absorbed on the way."""

    lg_intensity: Callable[[np.ndarray], np.ndarray]  # in W / (m² Hz sr), at a frequency in Hz
    energies: tuple[float, float]  # the eV between which that holds
    citation: str

    def tail(self, energy: np.ndarray, z: float) -> np.ndarray:
        """Return ∫ n(ε) / ε² dε above each energy."""
        nodes = np.geomspace(*self.energies, 1001)
        intensity = 10 ** self.lg_intensity(nodes / _PLANCK) * 1e3 * ERG  # eV / (cm² s Hz sr)
        density = 4 * np.pi * intensity / (_HC * nodes)
        today = TabulatedField(np.arange(2.0), nodes, np.array([density, density]), comoving=True)
        return (1 + z) * today.tail(energy / (1 + z), 0.0)


RADIO_MODELS = {
    "nitu": RadioBackground(_nitu, (1e3 * _PLANCK, 1e12 * _PLANCK), "Nitu et al. (2021)"),
    "protheroe": RadioBackground(
        _protheroe, (4.1e-12, 2e-6), "CRPropa's fit to Protheroe and Biermann (1996); CRPropa3-data"
    ),
}
