"""A small network: one stable isotope for each mass number, and channels by what they emit."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.networks.transitions import ProcessName, Transition, Transitions
from uhecr_jax.physics.nuclei import BY_MASS, IRON, NEUTRON, PROTON, Nucleus
from uhecr_jax.physics.tabulated import check_cross_section, non_negative

# What a remnant falls into when the network does not follow its mass.
UNBOUND = {5: (4, 1), 6: (4, 1, 1), 7: (4, 1, 1, 1), 8: (4, 4)}


@dataclass(frozen=True, eq=False)
class Channel:
    """One way to break up a nucleus.

    Args:
        parent: Its mass number.
        energy: Photon energies in its rest frame, in MeV.
        sigma: The cross-section in mb: linear between those energies, and zero outside them.
        nucleons: The number emitted, or the probability of each number.
        alphas: The number of α particles that go with them.
    """

    parent: int
    energy: Float[np.ndarray, " energy"]
    sigma: Float[np.ndarray, " energy"]
    nucleons: int | Mapping[int, float] = 0
    alphas: int = 0

    def __post_init__(self) -> None:
        where = f"the channel of A = {self.parent}"
        check_cross_section(self, where)
        emitted = [count + 4 * self.alphas for count in self.branching]
        if (
            min(self.alphas, *self.branching) < 0
            or not 0 < min(emitted) <= max(emitted) <= self.parent
        ):
            raise InputError(f"{where} must emit between 1 and {self.parent} nucleons in all.")
        if not np.isclose(non_negative([*self.branching.values()], f"{where}: nucleons").sum(), 1):
            raise InputError(f"{where}: the probabilities in nucleons must sum to 1.")

    @property
    def branching(self) -> Mapping[int, float]:
        """The probability of each number of nucleons."""
        return self.nucleons if isinstance(self.nucleons, Mapping) else {self.nucleons: 1.0}


@dataclass(frozen=True, eq=False)
class CrossSections:
    """A network with one isotope for each mass number.

    Args:
        channels: For every nucleus that can appear.
        name: For messages.
    """

    channels: Sequence[Channel]
    name: str = "the cross-sections"

    def __post_init__(self) -> None:
        if not self.channels:
            raise InputError(f"{self.name}: no channel is given.")
        for channel in self.channels:
            if channel.parent not in BY_MASS or channel.parent == 1:
                raise InputError(
                    f"{self.name}: no stable nucleus up to lead has A = {channel.parent}."
                )
        known = {1, *self.masses}
        for channel in self.channels:
            # Pion production takes one nucleon from every nucleus, whatever its channels are.
            missing = {*self.products(channel), *self.remnant(channel.parent - 1)} - known
            if missing:
                raise InputError(
                    f"{self.name}: A = {channel.parent} leaves A = {max(missing)}, which has no "
                    "channel. Add one; a cross-section of zero makes it stable."
                )

    @property
    def masses(self) -> tuple[int, ...]:
        """The mass numbers that have channels, from the heaviest down."""
        return tuple(sorted({channel.parent for channel in self.channels}, reverse=True))

    def of(self, mass: int) -> list[Channel]:
        """Return the channels of one nucleus."""
        return [channel for channel in self.channels if channel.parent == mass]

    def remnant(self, mass: int) -> Sequence[int]:
        """Return the mass numbers that a remnant becomes at once."""
        if mass in UNBOUND and not self.of(mass):
            return UNBOUND[mass]
        return (mass,) if mass else ()

    def products(self, channel: Channel) -> dict[int, float]:
        """Return the mean number of each mass number that a channel leaves."""
        numbers: dict[int, float] = defaultdict(float)
        for nucleons, probability in channel.branching.items():
            remnant = self.remnant(channel.parent - nucleons - 4 * channel.alphas)
            for mass in (*remnant, *[1] * nucleons, *[4] * channel.alphas):
                numbers[mass] += probability
        return dict(numbers)

    def transitions(self, heaviest: int, injected: Collection[Nucleus] = ()) -> Transitions:
        """Return the network up to a mass number."""
        refuse_other_isotopes(injected, self.name)
        nuclei = tuple(BY_MASS[mass] for mass in self.masses if mass <= heaviest)

        ways = []
        for parent in nuclei:
            for channel in self.of(parent.mass):
                process: ProcessName = "alpha emission" if channel.alphas else "disintegration"
                products = as_nuclei(parent, self.products(channel))
                rate = Interaction.from_cross_section(channel.energy, channel.sigma)
                ways.append(Transition(parent, process, products, rate))
            products = as_nuclei(parent, Counter(self.remnant(parent.mass - 1)))
            ways.append(Transition(parent, "pion", products, strength=parent.mass))
        return Transitions(nuclei, ways)

    def emits_alphas(self) -> bool:
        """Return whether any channel is one that `alpha_scale` multiplies."""
        return any(channel.alphas for channel in self.channels)

    def disintegration(self, masses: Sequence[int]) -> Interaction:
        """Return the interaction whose rates are 1/τ of these nuclei, all channels together."""
        parents = np.array([channel.parent for channel in self.channels])
        channels = [Interaction.from_cross_section(c.energy, c.sigma) for c in self.channels]
        return Interaction.stack(channels).combine(
            (np.array(masses)[:, None] == parents).astype(float)
        )


def as_nuclei(parent: Nucleus, products: Mapping[int, float]) -> dict[Nucleus, float]:
    """Return products by mass number as nuclei. Nucleons are neutrons in their share of A."""
    nucleons, protons = products.get(1, 0.0), parent.charge / parent.mass
    free = {PROTON: nucleons * protons, NEUTRON: nucleons * (1 - protons)}
    return {BY_MASS[mass]: number for mass, number in products.items()} | free


def refuse_other_isotopes(nuclei: Collection[Nucleus], name: str) -> None:
    """Refuse the nuclei that a small network does not follow."""
    if missing := [nucleus for nucleus in nuclei if BY_MASS.get(nucleus.mass) != nucleus]:
        nucleus = missing[0]
        other = f'"{BY_MASS[nucleus.mass].name}", or ' if nucleus.mass in BY_MASS else ""
        network = (
            'cross_sections = "crpropa"' if nucleus.mass <= IRON.mass else "a network of your own"
        )
        raise InputError(
            f'no nucleus "{nucleus.name}": {name} follow each mass number with one stable charge. '
            f"Use {other}{network}."
        )
