"""The chain A0 → A0 - 1 → … → 1 that all of the paper's methods follow."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.physics.networks.cross_sections import CrossSections
from uhecr_jax.physics.networks.isotopes import Isotopes
from uhecr_jax.physics.nuclei import IRON
from uhecr_jax.physics.propagation import Propagation


def refuse_fields(propagation: Propagation) -> None:
    """Refuse a magnetic horizon, further photon fields and processes, which the paper has not."""
    for what, given in (
        ("magnetic horizon", propagation.magnetic_horizon),
        ("further photon fields", propagation.fields),
        ("processes of your own", propagation.processes),
    ):
        if given:
            raise InputError(f'the paper\'s methods have no {what}. Use the method "cke".')


def small_network(network: CrossSections | Isotopes) -> CrossSections:
    """Return the network, if it has one nucleus for each mass number as the paper's has."""
    if isinstance(network, Isotopes):
        raise InputError(
            f"{network.name} have every isotope, and the paper's methods follow one chain "
            'A → A - 1. Set cross_sections = "psb-one-nucleon", or use the method "cke".'
        )
    return network


@dataclass(frozen=True)
class Chain:
    """Mass numbers from the heaviest down to 1. Each row is the daughter of the row before it.

    The decay that makes a row leaves `daughters` of it and `nucleons` beside them: one and one,
    but for ⁹Be → 2 ⁴He + N, and for D → 2 N, whose nucleons are both counted in `nucleons`.
    """

    masses: tuple[int, ...]
    daughters: tuple[float, ...]
    nucleons: tuple[float, ...]

    @classmethod
    def of(cls, network: CrossSections | Isotopes, heaviest: int) -> "Chain":
        """Return the chain from `heaviest` down, or refuse a network that branches."""
        network = small_network(network)
        if heaviest > max(network.masses[0], IRON.mass):
            raise InputError('the paper\'s methods follow no nucleus beyond iron. Use "cke".')
        masses = (*(mass for mass in network.masses if mass <= heaviest), 1)
        daughters, nucleons = [0.0], [0.0]
        for parent, daughter in pairwise(masses):
            for channel in network.of(parent):
                products = network.products(channel)
                emits_one = channel.branching == {1: 1} and not channel.alphas
                if not emits_one or products.keys() != {daughter, 1}:
                    raise InputError(
                        f"{network.name}: A = {parent} does not always lose just one nucleon, and "
                        "the paper's methods follow one chain A → A - 1. "
                        'Set cross_sections = "psb-one-nucleon", or use the method "cke".'
                    )
            daughters.append(products[daughter] if daughter > 1 else 0.0)
            nucleons.append(products[1])
        return cls(masses, tuple(daughters), tuple(nucleons))

    def row(self, mass: int) -> int:
        """Return the place of a mass number."""
        if mass not in self.masses:
            raise InputError(
                f"A = {mass} is not in the chain, which holds {', '.join(map(str, self.masses))}."
            )
        return self.masses.index(mass)

    def yields(self, primary: int) -> tuple[Float[np.ndarray, " mass"], Float[np.ndarray, " mass"]]:
        """Return how many nuclei of each row one primary leaves, and the nucleons with them."""
        nuclei, nucleons = np.zeros((2, len(self.masses)))
        parents = 1.0
        for row in range(self.row(primary) + 1, len(self.masses)):
            nuclei[row], nucleons[row] = parents * self.daughters[row], parents * self.nucleons[row]
            parents = nuclei[row]
        return nuclei, nucleons
