"""A network as the solver sees it: nuclei in order, and every way in which each one ends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.nuclei import Nucleus

ProcessName = Literal["disintegration", "alpha emission", "pion", "decay"]

# The family of each one's rate, and the propagation's parameters that multiply that rate
BUILT_IN: dict[ProcessName, tuple[str, tuple[str, ...]]] = {
    "pion": ("pion", ()),
    "decay": ("decay", ()),
    "disintegration": ("disintegration", ("cross_section_scale",)),
    "alpha emission": ("disintegration", ("cross_section_scale", "alpha_scale")),
}


@dataclass(frozen=True, eq=False)
class Transition:
    """A nucleus turns into `products`: the mean numbers of followed nuclei, protons and neutrons.

    Its rate is that of the `interaction`; for a pion `strength` times a nucleon's, whose struck
    nucleon is not among the products; for a decay `strength` / Γ per Gyr. `betas` counts the β
    decays on the way by the end of their spectrum, in MeV.
    """

    parent: Nucleus
    process: ProcessName
    products: Mapping[Nucleus, float]
    interaction: Interaction | None = None
    strength: float = 1.0
    betas: Mapping[float, float] = field(default_factory=dict)


class Transitions(NamedTuple):
    """`nuclei` are ordered so that each of the `ways` leaves only later ones, and nucleons."""

    nuclei: tuple[Nucleus, ...]
    ways: Sequence[Transition]

    def photodisintegration(self) -> tuple[list[Transition], Interaction]:
        """Return those ways, and the interaction that has a channel for each."""
        ways = [way for way in self.ways if way.interaction is not None]
        return ways, Interaction.stack([way.interaction for way in ways if way.interaction])

    def parents(self, ways: Sequence[Transition]) -> np.ndarray:
        """Return the matrix that sums some ways by their parent."""
        places = {nucleus: place for place, nucleus in enumerate(self.nuclei)}
        return np.eye(len(places))[:, [places[way.parent] for way in ways]]
