"""The decay of bare nuclei, each by its main mode."""

import math
from dataclasses import dataclass
from functools import cache

from uhecr_jax.physics.bundled import read_bundled
from uhecr_jax.physics.constants import GIGAYEAR
from uhecr_jax.physics.nuclei import ALPHA, NEUTRON, PROTON, Nucleus, as_nucleus, remnant
from uhecr_jax.support.errors import InputError, suggest
from uhecr_jax.support.units import in_unit

CITATION = "Audi et al., Chin. Phys. C 41 (2017) 030001 (NUBASE2016)"
_CHARGE_GAINED = {"B-": 1, "B+": -1}
_EMITTED = {
    "n": {NEUTRON: 1}, "2n": {NEUTRON: 2}, "p": {PROTON: 1}, "2p": {PROTON: 2}, "A": {ALPHA: 1}
}  # fmt: skip
MODES = ("stable", *_CHARGE_GAINED, *_EMITTED)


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
