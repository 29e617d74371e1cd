"""Nuclei up to lead, by name. `BY_MASS` has the one stable isotope of the small networks."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.physics.constants import LG_NUCLEON_MASS

# In order of charge. The first mass is the one that the bare symbol means. Beyond iron, each mass
# number has the stable isobar that is most abundant within its element (NUBASE2016).
_ISOTOPES = {
    "H": (1, 2), "He": (4, 3), "Li": (7, 6), "Be": (9,), "B": (11, 10), "C": (12, 13),
    "N": (14, 15), "O": (16, 17, 18), "F": (19,), "Ne": (20, 21, 22), "Na": (23,),
    "Mg": (24, 25, 26), "Al": (27,), "Si": (28, 29, 30), "P": (31,), "S": (32, 33, 34),
    "Cl": (35, 37), "Ar": (36, 38), "K": (39, 41), "Ca": (40, 42, 43, 44), "Sc": (45,),
    "Ti": (48, 46, 47, 49), "V": (51,), "Cr": (52, 50, 53), "Mn": (55,), "Fe": (56, 54, 57),
    "Co": (59,), "Ni": (58, 60, 61, 62), "Cu": (63, 65), "Zn": (64, 66, 67, 68), "Ga": (69, 71),
    "Ge": (74, 70, 72, 73), "As": (75,), "Se": (80, 76, 77, 78), "Br": (79, 81),
    "Kr": (84, 82, 83, 86), "Rb": (85, 87), "Sr": (88,), "Y": (89,), "Zr": (90, 91, 92, 94),
    "Nb": (93,), "Mo": (98, 95, 96, 97), "Tc": (), "Ru": (102, 99, 100, 101, 104), "Rh": (103,),
    "Pd": (106, 105, 108), "Ag": (107, 109), "Cd": (114, 110, 111, 112, 113), "In": (115,),
    "Sn": (120, 116, 117, 118, 119, 122, 124), "Sb": (121, 123), "Te": (130, 125, 126, 128),
    "I": (127,), "Xe": (132, 129, 131, 134, 136), "Cs": (133,), "Ba": (138, 135, 137),
    "La": (139,), "Ce": (140,), "Pr": (141,), "Nd": (142, 143, 144, 145, 146), "Pm": (),
    "Sm": (152, 147, 148, 149, 150, 154), "Eu": (153, 151), "Gd": (158, 155, 156, 157, 160),
    "Tb": (159,), "Dy": (164, 161, 162, 163), "Ho": (165,), "Er": (166, 167, 168, 170),
    "Tm": (169,), "Yb": (174, 171, 172, 173, 176), "Lu": (175,), "Hf": (180, 177, 178, 179),
    "Ta": (181,), "W": (184, 182, 183, 186), "Re": (187, 185), "Os": (192, 188, 189, 190),
    "Ir": (193, 191), "Pt": (195, 194, 196), "Au": (197,), "Hg": (202, 198, 199, 200, 201, 204),
    "Tl": (205, 203), "Pb": (208, 206, 207),
}  # fmt: skip
_HEAVIER = "Bi Po At Rn Fr Ra Ac Th Pa U Np Pu bismuth thorium uranium plutonium"
_SYMBOLS = {
    "proton": "H", "hydrogen": "H", "deuterium": "D", "alpha": "He", "helium": "He", "carbon": "C",
    "nitrogen": "N", "cno": "N", "oxygen": "O", "neon": "Ne", "magnesium": "Mg", "silicon": "Si",
    "sulfur": "S", "calcium": "Ca", "iron": "Fe", "cobalt": "Co", "nickel": "Ni", "copper": "Cu",
    "zinc": "Zn", "selenium": "Se", "silver": "Ag", "tellurium": "Te", "xenon": "Xe",
    "platinum": "Pt", "gold": "Au", "lead": "Pb",
}  # fmt: skip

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
    if letters in _HEAVIER.lower().split() or int(digits or 0) > HEAVIEST.mass:
        raise InputError(f'no nucleus "{name}": it is heavier than {HEAVIEST.name}. {covered}')
    if meant := _SYMBOLS.get(letters.removesuffix("s")):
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
