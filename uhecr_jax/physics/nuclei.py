"""Nuclei up to lead, by name. `BY_MASS` has the one stable isotope of the small networks."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.physics.tabulated import read_toml

_NAMES = read_toml("elements")
_ISOTOPES: dict[str, list[int]] = _NAMES["isotopes"]  # by symbol, in order of charge
ELEMENTS = {"H": 1, "He": 4, "N": 14, "Si": 28, "Fe": 56}  # that stand for the mass groups
AUGER_GROUPS = ("H", "He", "N", "Fe")  # with which Auger fits its Xmax distributions


class Nucleus(NamedTuple):
    """An isotope.

    Args:
        mass: The mass number A.
        charge: The charge Z.
    """

    mass: int
    charge: int

    @property
    def name(self) -> str:
        """The symbol and the mass number, as in "Ca-40"."""
        return f"{['n', *_ISOTOPES][self.charge]}-{self.mass}"


PROTON, NEUTRON, ALPHA = Nucleus(1, 1), Nucleus(1, 0), Nucleus(4, 2)
IRON, HEAVIEST = Nucleus(56, 26), Nucleus(208, 82)  # the published networks end at the first

BY_MASS = {
    mass: Nucleus(mass, charge)
    for charge, masses in enumerate(_ISOTOPES.values(), start=1)
    for mass in masses
}
_BY_NAME = (
    {symbol: BY_MASS[masses[0]] for symbol, masses in _ISOTOPES.items() if masses}
    | {nucleus.name: nucleus for nucleus in BY_MASS.values()}
    | {"p": BY_MASS[1], "D": BY_MASS[2], "T": Nucleus(3, 1)}
)


def lg_rest_energy(mass: Any) -> Any:
    """Return lg(A m_N / eV), by which lg E exceeds lg Γ, for one mass number or an array."""
    lg_energy = LG_NUCLEON_MASS + np.log10(mass)
    return lg_energy if np.ndim(mass) else float(lg_energy)


def nucleus(name: str) -> Nucleus:
    """Return the nucleus named by a symbol, "Fe", or an isotope, "Ca-40"."""
    if name in _BY_NAME:
        return _BY_NAME[name]
    symbol, _, mass = name.partition("-")
    if symbol in _ISOTOPES and mass.isdecimal() and len(mass) < 4:
        charge = list(_ISOTOPES).index(symbol) + 1
        if charge < int(mass) <= HEAVIEST.mass:
            return Nucleus(int(mass), charge)
    letters, digits = re.sub(r"[^a-z]", "", name.lower()), re.sub(r"[^0-9]", "", name)[:4]
    covered = f"Nuclei from A = 1 to {HEAVIEST.mass} are covered."
    if letters in map(str.lower, _NAMES["heavier"]) or int(digits or 0) > HEAVIEST.mass:
        raise InputError(f'no nucleus "{name}": it is heavier than {HEAVIEST.name}. {covered}')
    if meant := _NAMES["words"].get(letters.removesuffix("s")):
        raise InputError(f'no nucleus "{name}". Did you mean "{meant}"?')
    has_mass = any(letter.isdigit() for letter in name)
    known = [other for other in _BY_NAME if has_mass or other in _ISOTOPES]
    raise InputError(f'no nucleus "{name}". {covered} {suggest(name, known)}')


def as_nucleus(given: str | tuple[int, int]) -> Nucleus:
    """Return a nucleus from its name, "n" included, or from its mass number and charge."""
    if isinstance(given, str):
        return NEUTRON if given == "n" else nucleus(given)
    found = Nucleus(*map(int, given))
    if not (0 <= found.charge <= min(found.mass, HEAVIEST.charge) and found.mass <= HEAVIEST.mass):
        raise InputError(f"A = {found.mass} and Z = {found.charge} make no nucleus up to lead.")
    return found


def remnant(parent: Nucleus, emitted: Mapping[Nucleus, int]) -> dict[Nucleus, float]:
    """Return what is emitted, and what is left of the parent."""
    taken = np.dot([*emitted.values()], np.reshape([*emitted], (-1, 2))).astype(int).tolist()
    left = Nucleus(parent.mass - taken[0], parent.charge - taken[1])
    return {**emitted} | ({left: emitted.get(left, 0) + 1} if any(left) else {})
