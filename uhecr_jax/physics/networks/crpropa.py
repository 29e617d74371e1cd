"""CRPropa's photodisintegration tables, or any others in their layout."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uhecr_jax.core.errors import InputError, naming
from uhecr_jax.physics import decays
from uhecr_jax.physics.decays import Decay
from uhecr_jax.physics.networks.isotopes import Isotopes, Reaction
from uhecr_jax.physics.nuclei import ALPHA, NEUTRON, PROTON, Nucleus, as_nucleus
from uhecr_jax.physics.tabulated import read_toml
from uhecr_jax.storage.downloads import Remote, Repository
from uhecr_jax.storage.files import checksum
from uhecr_jax.storage.text import decode

CITATION: str = f"The tables of CRPropa 3 (github.com/CRPropa/CRPropa3-data); {decays.CITATION}"
EMITTED = (NEUTRON, PROTON, Nucleus(2, 1), Nucleus(3, 1), Nucleus(3, 2), ALPHA)  # digit by digit
DECAYS = "decays.txt"


class Part(NamedTuple):
    """A folder of tables, and the mass numbers for which it is used."""

    energies: str
    totals: str
    channels: str
    masses: range


PARTS = (
    Part("PD_external/eps.txt", "PD_external/xs_sum.txt", "PD_external/xs_excl.txt", range(12)),
    Part(
        "PD_Talys1.8_Khan/eps.txt",
        "PD_Talys1.8_Khan/xs_pd_sum.txt",
        "PD_Talys1.8_Khan/xs_pd_thin.txt",
        range(12, 300),
    ),
)
FILES = [name for part in PARTS for name in part[:3]]
_PUBLISHED = read_toml("crpropa")
DOWNLOADS, HEAVY_DOWNLOADS = (
    tuple(Remote(Repository(**_PUBLISHED["repository"]), **file) for file in _PUBLISHED[group])
    for group in ("isotopes", "heavy")
)


@dataclass(frozen=True)
class Tables:
    """Some files in a folder, known by their `checksum`. They are read when they are needed."""

    checksum: str
    folder: Path = field(compare=False)
    names: Sequence[str] = field(compare=False)

    @classmethod
    def at(cls, folder: Path, names: Sequence[str]) -> "Tables":
        """Return these files as they are now."""
        joined = "".join(checksum(folder / name) for name in names)
        return cls(hashlib.sha256(joined.encode()).hexdigest(), folder, tuple(names))

    def require_unchanged(self) -> None:
        """Refuse files that have changed since."""
        if Tables.at(self.folder, self.names) != self:
            raise InputError(f"{self.folder}: its tables have changed. Make the Propagation anew.")


def tables_in(folder: Path) -> Tables:
    """Return a user's folder that is laid out like CRPropa's. It may lack one of the two parts."""
    parts = [part for part in PARTS if (folder / part.energies).parent.is_dir()]
    names = [name for part in parts or PARTS for name in part[:3]]
    if missing := [name for name in names if not (folder / name).is_file()]:
        raise InputError(f"{folder}: there is no {missing[0]}. Lay the folder out like CRPropa's.")
    return Tables.at(folder, names + [DECAYS] * (folder / DECAYS).is_file())


@lru_cache(maxsize=2)
def read_network(tables: Tables) -> Isotopes:
    """Return the reactions and the decays in a folder."""
    tables.require_unchanged()
    folder = tables.folder
    parts = (part for part in PARTS if part.energies in tables.names)
    reactions = tuple(reaction for part in parts for reaction in _reactions(folder, part))
    given_decays = tuple(_decays(folder / DECAYS)) if DECAYS in tables.names else ()
    return Isotopes(reactions, given_decays, f'the cross-sections in "{folder.name}"')


def read_rows(path: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield each row's place, for messages, and its cells."""
    for number, line in enumerate(decode(path.read_bytes()), start=1):
        if cells := line.partition("#")[0].split():
            yield f"{path}, line {number}", cells


def read_numbers(where: str, cells: list[str], count: int) -> np.ndarray:
    """Return `count` cells as numbers that are finite and not negative."""
    try:
        numbers = np.array(cells, float)
    except ValueError as error:
        raise InputError(f"{where}: {str(error)[:80]}. Give numbers.") from None
    if len(numbers) != count:
        raise InputError(f"{where}: it has {len(numbers)} values, where {count} are needed.")
    if len(wrong := numbers[~(np.isfinite(numbers) & (numbers >= 0))]):
        raise InputError(f"{where}: the value {wrong[0]:g} is negative or not finite. Correct it.")
    return numbers


def _parent(where: str, cells: list[str]) -> Nucleus:
    charge, neutrons = read_numbers(where, cells[:2], 2)
    with naming(where):
        if charge % 1 or neutrons % 1:
            raise InputError("a row starts with Z and N, which are whole numbers.")
        return as_nucleus((charge + neutrons, charge))


def read_energies(path: Path) -> np.ndarray:
    """Return the photon energies in a file, in MeV."""
    energies: list[float] = []
    for where, cells in read_rows(path):
        energies += read_numbers(where, cells, len(cells)).tolist()
        if not (np.diff([0.0999, *energies]) > 0).all():
            raise InputError(f"{where}: the energies must rise, in MeV, from 0.1 MeV or more.")
    if len(energies) < 2:
        raise InputError(f"{path}: give two photon energies or more.")
    return np.array(energies)


def _reactions(folder: Path, part: Part) -> Iterator[Reaction]:
    """Yield the channels. The rare ones are not listed, so the rest are scaled to the total."""
    energy = read_energies(folder / part.energies)
    channels: dict[Nucleus, dict[str, tuple[str, np.ndarray]]] = defaultdict(dict)
    for where, cells in read_rows(folder / part.channels):
        parent, digits = _parent(where, cells), "".join(cells[2:3]).zfill(len(EMITTED))
        if not digits.isdecimal() or len(digits) > len(EMITTED) or digits in channels[parent]:
            raise InputError(f"{where}: after Z and N, give a channel of six digits, and once.")
        channels[parent][digits] = where, read_numbers(where, cells[3:], len(energy))
    totals: dict[Nucleus, tuple[str, np.ndarray]] = {}
    for where, cells in read_rows(folder / part.totals):
        if (parent := _parent(where, cells)) in totals:
            raise InputError(f"{where}: {parent.name} has a total already. Keep one.")
        totals[parent] = where, read_numbers(where, cells[2:], len(energy))
    for parent in channels:
        if parent.mass in part.masses and parent not in totals:
            where, _ = next(iter(channels[parent].values()))
            raise InputError(f"{where}: {parent.name} has no total in {part.totals}. Add it.")

    for parent in (nucleus for nucleus in totals if nucleus.mass in part.masses):
        where, total = totals[parent]
        listed = sum((sigma for _, sigma in channels[parent].values()), 0 * total)
        if total.any() and not listed.any():
            raise InputError(f"{where}: {parent.name} has no channel in {part.channels}. Add one.")
        scale = total / np.where(listed > 0, listed, np.inf)
        for digits, (line, sigma) in (channels[parent] or {"010000": (where, total)}).items():
            emitted = dict(zip(EMITTED, map(int, digits), strict=True))
            yield Reaction(parent, energy, sigma * scale, emitted, line)


def _decays(path: Path) -> Iterator[Decay]:
    """Yield the rows `Z N mode half_life energy`. A stable nucleus needs the first three."""
    for where, cells in read_rows(path):
        numbers = read_numbers(where, cells[3:], min(len(cells[3:]), 2))
        given = dict(zip(("half_life", "energy"), numbers, strict=False))
        yield Decay(_parent(where, cells), "".join(cells[2:3]), origin=where, **given)
