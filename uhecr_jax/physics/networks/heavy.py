"""Nuclei beyond iron, on top of any network: one stable charge for each mass number.

Only total cross-sections are published, so what a collision takes is an approximation: one nucleon
below the two-neutron threshold, two above it, and above 30 MeV as many as PSB takes from iron.
"""

from collections.abc import Collection
from functools import lru_cache
from pathlib import Path

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.networks import crpropa
from uhecr_jax.physics.networks.cross_sections import (
    CrossSections,
    as_nuclei,
    refuse_other_isotopes,
)
from uhecr_jax.physics.networks.isotopes import Isotopes
from uhecr_jax.physics.networks.published import RESONANCE_END
from uhecr_jax.physics.networks.transitions import Transition, Transitions
from uhecr_jax.physics.nuclei import BY_MASS, IRON, Nucleus
from uhecr_jax.physics.tabulated import read_bundled
from uhecr_jax.storage.downloads import fetch

PUBLISHED = "talys-1.9"
CITATION = crpropa.CITATION  # whose tables hold the totals, with NUBASE for the thresholds
FILES = ENERGIES, TOTALS = "eps.txt", "xs_pd_sum.txt"
DOWNLOADS = crpropa.HEAVY_DOWNLOADS


def tables_in(folder: Path) -> crpropa.Tables:
    """Return a folder of total cross-sections."""
    if missing := [name for name in FILES if not (folder / name).is_file()]:
        raise InputError(
            f'heavy_cross_sections: there is no {folder / missing[0]}. Give "{PUBLISHED}", or '
            f"a folder with {ENERGIES} and {TOTALS}."
        )
    return crpropa.Tables.at(folder, FILES)


@lru_cache(maxsize=2)
def _totals(tables: crpropa.Tables) -> tuple[np.ndarray, dict[Nucleus, np.ndarray]]:
    """Return the energies in MeV, and σ in mb of each nucleus that the chain may follow."""
    tables.require_unchanged()
    energy, totals = crpropa.read_energies(tables.folder / ENERGIES), {}
    for where, cells in crpropa.read_rows(tables.folder / TOTALS):
        charge, neutrons = crpropa.read_numbers(where, cells[:2], 2)
        nucleus = BY_MASS.get(round(charge + neutrons))
        if nucleus is None or nucleus.charge != charge:
            continue
        if nucleus in totals:
            raise InputError(f"{where}: {nucleus.name} has a total already. Keep one.")
        totals[nucleus] = crpropa.read_numbers(where, cells[2:], len(energy))
    return energy, totals


def heaviest_of(network: CrossSections | Isotopes) -> int:
    """Return the mass number at which a network ends."""
    return max(network.nuclei).mass if isinstance(network, Isotopes) else network.masses[0]


def on_top_of(
    network: CrossSections | Isotopes,
    tables: str | crpropa.Tables,
    heaviest: int,
    injected: Collection[Nucleus],
) -> Transitions:
    """Return the chain from a mass number down to the network's end, and then the network."""
    if isinstance(tables, str):  # TALYS's, which are downloaded the first time
        tables = tables_in(fetch(*DOWNLOADS)[0].parent)
    end = heaviest_of(network)
    if end < IRON.mass:
        raise InputError(
            f"{network.name} end at A = {end}, and the nuclei beyond iron need a network that "
            "reaches iron. Extend it, or take another."
        )
    refuse_other_isotopes([n for n in injected if n.mass > end], "the cross-sections beyond iron")
    chain = tuple(BY_MASS[mass] for mass in range(heaviest, end, -1))
    energy, totals = _totals(tables)
    if missing := [nucleus for nucleus in chain if nucleus not in totals]:
        raise InputError(f"{tables.folder / TOTALS} has no row for {missing[0].name}. Add it.")
    thresholds = {a: threshold for a, _, threshold in read_bundled("two_neutrons").iterrows()}
    (iron,) = (row["branching"] for row in read_bundled("psb") if row["mass"] == IRON.mass)
    many = {count: share for count, share in enumerate(iron / iron.sum(), start=1) if share}

    ways = []
    for parent in chain:
        above_two, above_end = (_above(energy, e) for e in (thresholds[parent.mass], RESONANCE_END))
        shares = 1 - above_two, above_two - above_end, above_end
        for share, taken in zip(shares, ({1: 1.0}, {2: 1.0}, many), strict=True):
            products = {parent.mass - count: chance for count, chance in taken.items()}
            products[1] = sum(count * chance for count, chance in taken.items())
            rate = Interaction.from_cross_section(energy, share * totals[parent])
            ways.append(Transition(parent, "disintegration", as_nuclei(parent, products), rate))
        remnant = as_nuclei(parent, {parent.mass - 1: 1.0})
        ways.append(Transition(parent, "pion", remnant, strength=parent.mass))
    entering = {left for way in ways for left in way.products if 1 < left.mass <= end}
    below = network.transitions(end, entering | {n for n in injected if n.mass <= end})
    return Transitions(chain + below.nuclei, [*ways, *below.ways])


def _above(energy: np.ndarray, threshold: float) -> np.ndarray:
    """Return the share of each energy's stretch of the table that lies above a threshold."""
    return ((energy - threshold) / np.gradient(energy) + 0.5).clip(0, 1)
