"""The decay of bare nuclei, each by its main mode, and the neutrino and electron of a β decay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.units import in_unit
from uhecr_jax.physics.constants import ELECTRON_MASS, GIGAYEAR, MEV, NUCLEON_MASS
from uhecr_jax.physics.nuclei import ALPHA, NEUTRON, PROTON, Nucleus, as_nucleus, remnant
from uhecr_jax.physics.tabulated import read_bundled

CITATION = "Audi et al., Chin. Phys. C 41 (2017) 030001 (NUBASE2016)"
_CHARGE_GAINED = {"B-": 1, "B+": -1}
_EMITTED = {
    "n": {NEUTRON: 1}, "2n": {NEUTRON: 2}, "p": {PROTON: 1}, "2p": {PROTON: 2}, "A": {ALPHA: 1}
}  # fmt: skip
MODES = ("stable", *_CHARGE_GAINED, *_EMITTED)
_NEUTRON_END = 1.293333e6 - ELECTRON_MASS  # eV: the end of a free neutron's β spectrum


@dataclass(frozen=True)
class Decay:
    """How a nucleus decays.

    Args:
        parent: The nucleus, or its name.
        mode: "B-", "B+", "n", "2n", "p", "2p", "A" for an alpha particle, or "stable".
        half_life: At rest, in seconds.
        energy: The end of a β spectrum, in MeV. With 0 its neutrino is left out.
        origin: Where it was read, for messages.
    """

    parent: Nucleus
    mode: str
    half_life: float = math.inf
    energy: float = 0.0
    origin: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "parent", as_nucleus(self.parent))
        for key, unit in (("half_life", "s"), ("energy", "MeV")):
            object.__setattr__(self, key, float(in_unit(getattr(self, key), unit, key)))
            if not getattr(self, key) >= 0:
                raise InputError(f"{self.where}: {key} is negative, or no number. Correct it.")
        if self.mode not in MODES:
            raise InputError(f'{self.where}: no mode "{self.mode}". {suggest(self.mode, MODES)}')
        if (self.mode == "stable") != (self.half_life == math.inf):
            raise InputError(f'{self.where}: give a finite half_life, unless the mode is "stable".')
        if self.energy > 100:
            raise InputError(f"{self.where}: energy is {self.energy:g}. Give it in MeV.")
        if not all(0 <= product.charge <= product.mass for product in self.products):
            raise InputError(f"{self.where}: the nucleus has too few nucleons for this mode.")

    @property
    def where(self) -> str:
        """What a message calls it."""
        return self.origin or f"the decay of {self.parent.name}"

    @property
    def rate(self) -> float:
        """Per Gyr at rest. In flight it is Γ times lower."""
        return math.log(2) * GIGAYEAR / self.half_life

    @property
    def products(self) -> dict[Nucleus, float]:
        """The nuclei and nucleons that it leaves."""
        if self.mode in _EMITTED:
            return remnant(self.parent, _EMITTED[self.mode])
        gained = _CHARGE_GAINED.get(self.mode, 0)
        return {Nucleus(self.parent.mass, self.parent.charge + gained): 1}


@cache
def ground_states() -> dict[Nucleus, Decay]:
    """Return NUBASE's decays up to lead. One that only captures electrons is stable when bare."""
    rows = read_bundled("decays").as_array().tolist()
    return {Nucleus(a, z): Decay(Nucleus(a, z), *rest) for a, z, *rest in rows}


def share_above(lg_share: np.ndarray, end: float = _NEUTRON_END) -> np.ndarray:
    """Return the chance that the neutrino takes more than 10^`lg_share` of a nucleon's energy.

    At rest it has the allowed spectrum up to `end` in eV, without the Coulomb correction. The boost
    spreads an energy ε evenly between 0 and 2Γε.
    """
    neutrino, _, spectrum = _at_rest(end)
    chance = (1 - 10 ** lg_share[..., None] * NUCLEON_MASS / (2 * neutrino)).clip(min=0)
    return chance @ spectrum / spectrum.sum()


def _at_rest(end: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return energies of the neutrino and of the electron, and how likely each pair of them is."""
    edges = np.linspace(0.0, end, 101)
    neutrino = (edges[1:] + edges[:-1]) / 2
    electron = end + ELECTRON_MASS - neutrino
    return neutrino, electron, neutrino**2 * electron * np.sqrt(electron**2 - ELECTRON_MASS**2)


def electron_shares(ends: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Return lg of some shares of a nucleon's energy, and the chance that the electron takes each.

    The rows are for a free neutron, and then for nuclei whose spectra end at these MeV.
    """
    lg_edges, rows = np.linspace(-6.0, -0.6, 271), []
    for end in (_NEUTRON_END, *(MEV * mev for mev in ends)):
        _, energy, spectrum = _at_rest(end)
        momentum = np.sqrt(energy**2 - ELECTRON_MASS**2)
        # The boost spreads it evenly between Γ (E - p) and Γ (E + p).
        below = (10 ** lg_edges[:, None] * NUCLEON_MASS - energy) / (2 * momentum) + 0.5
        rows.append(np.diff(below.clip(0, 1) @ spectrum) / spectrum.sum())
    return (lg_edges[1:] + lg_edges[:-1]) / 2, np.array(rows)
