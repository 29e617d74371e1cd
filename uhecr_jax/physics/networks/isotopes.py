"""A general network: any isotopes, their exclusive channels, and their decays."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from jaxtyping import Float

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.physics.decays import Decay, ground_states
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.networks.transitions import ProcessName, Transition, Transitions
from uhecr_jax.physics.nuclei import ALPHA, NEUTRON, PROTON, Nucleus, as_nucleus, remnant
from uhecr_jax.physics.tabulated import check_cross_section

Numbers = Mapping[Nucleus, float]


@dataclass(frozen=True, eq=False)
class Reaction:
    """One exclusive channel of photodisintegration.

    Args:
        parent: The nucleus, or its name.
        energy: Of the photon in the nucleus's frame, in MeV.
        sigma: In mb, linear between those energies and zero outside them.
        emitted: The number of each particle, as in `{"n": 1, "He": 1}`. The remnant follows.
        origin: Where it was read, for messages.
    """

    parent: Nucleus
    energy: Float[np.ndarray, " energy"]
    sigma: Float[np.ndarray, " energy"]
    emitted: Mapping[Any, int]
    origin: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "parent", as_nucleus(self.parent))
        where, emitted = self.where, {as_nucleus(k): n for k, n in self.emitted.items() if n}
        object.__setattr__(self, "emitted", emitted)
        check_cross_section(self, where)
        if not all(number == int(number) > 0 for number in emitted.values()):
            raise InputError(f"{where}: give whole numbers of emitted particles, and none below 0.")
        if not all(0 <= product.charge <= product.mass for product in self.products):
            raise InputError(f"{where}: it emits more protons or neutrons than the nucleus has.")
        if self.parent in self.products or self.parent.mass < 2:
            raise InputError(
                f"{where}: it leaves {self.parent.name} itself, which is a cycle. Let it emit "
                "something lighter."
            )

    @property
    def where(self) -> str:
        """What a message calls it."""
        return self.origin or f"a channel of {self.parent.name}"

    @cached_property
    def products(self) -> Numbers:
        """What is emitted, and the remnant."""
        return remnant(self.parent, self.emitted)


@dataclass(frozen=True, eq=False)
class Isotopes:
    """Cross-sections for `Propagation` that tell the isotopes of one mass number apart.

    Args:
        reactions: The channels. A nucleus with any is followed, even if its σ is zero. Any other
            product decays at once.
        decays: Those that replace NUBASE's.
        name: What messages call it.
        shortest_half_life: In seconds. A nucleus with a shorter one decays at once, unless it is
            injected.
    """

    reactions: Sequence[Reaction]
    decays: Sequence[Decay] = ()
    name: str = "the cross-sections"
    shortest_half_life: float = 60.0  # at Γ = 1e10, a decay length of 8 kpc

    def __post_init__(self) -> None:
        if not self.reactions:
            raise InputError(f"{self.name}: no channel is given.")
        self._in_order(self._decays)
        self._ways(self.nuclei, with_rates=False)  # which refuses a missing product

    @cached_property
    def nuclei(self) -> frozenset[Nucleus]:
        """Those that have a channel."""
        return frozenset(reaction.parent for reaction in self.reactions)

    def emits_alphas(self) -> bool:
        """Return whether any channel is one that `alpha_scale` multiplies."""
        return any(ALPHA in reaction.emitted for reaction in self.reactions)

    def transitions(self, heaviest: int, injected: Collection[Nucleus] = ()) -> Transitions:
        """Return the network up to a mass number, with these nuclei however short their lives."""
        if missing := set(injected) - {PROTON, *self.nuclei}:
            nucleus = min(missing)
            nearest = suggest(nucleus.name, [other.name for other in sorted(self.nuclei)])
            raise InputError(f'no nucleus "{nucleus.name}" in {self.name}. {nearest}')
        half_lives = {nucleus: self._decay_of(nucleus).half_life for nucleus in self.nuclei}
        if unbound := [nucleus for nucleus in injected if half_lives.get(nucleus) == 0]:
            raise InputError(f'"{unbound[0].name}" is unbound, so it cannot be injected.')
        followed = {
            nucleus
            for nucleus, half_life in half_lives.items()
            if nucleus.mass <= heaviest
            and half_life > 0
            and (half_life >= self.shortest_half_life or nucleus in injected)
        }
        nuclei = tuple(nucleus for nucleus in self._in_order(self.nuclei) if nucleus in followed)
        return Transitions(nuclei, self._ways(followed, with_rates=True))

    @cached_property
    def _decays(self) -> dict[Nucleus, Decay]:
        return ground_states() | {decay.parent: decay for decay in self.decays}

    def _decay_of(self, nucleus: Nucleus) -> Decay:
        """One that NUBASE lacks lies beyond a drip line, and sheds what it has too much of."""
        if nucleus in self._decays:
            return self._decays[nucleus]
        return Decay(nucleus, "p" if 2 * nucleus.charge > nucleus.mass else "n", 0.0)

    def _in_order(self, nuclei: Collection[Nucleus]) -> list[Nucleus]:
        """Return them by falling mass number, and within one along the chains of β decay."""
        decays = (decay for decay in self._decays.values() if decay.mode in ("B-", "B+"))
        daughters = TopologicalSorter({decay.parent: decay.products for decay in decays})
        try:
            rank = {nucleus: place for place, nucleus in enumerate(daughters.static_order())}
        except CycleError as error:
            cycle = error.args[1]
            given = next(decay for decay in self.decays if decay.parent in cycle)
            raise InputError(
                f"{given.where}: {' → '.join(nucleus.name for nucleus in cycle[::-1])} is a cycle "
                "of decays. Make one of them stable."
            ) from None
        return sorted(
            nuclei, key=lambda nucleus: (-nucleus.mass, -rank.get(nucleus, -1), nucleus.charge)
        )

    def _ways(self, followed: Collection[Nucleus], with_rates: bool) -> list[Transition]:
        ways, rate = [], None
        for reaction in (reaction for reaction in self.reactions if reaction.parent in followed):
            name: ProcessName = "alpha emission" if ALPHA in reaction.emitted else "disintegration"
            if with_rates:
                rate = Interaction.from_cross_section(reaction.energy, reaction.sigma)
            products, betas = self._settled(reaction.products, followed, reaction.where)
            ways.append(Transition(reaction.parent, name, products, rate, betas=betas))
        first_line = {reaction.parent: reaction.where for reaction in self.reactions[::-1]}
        for parent in sorted(followed):
            mass, charge = parent
            protons = charge / mass  # the chance that the struck nucleon is one
            struck = {(mass - 1, charge - 1): protons, (mass - 1, charge): 1 - protons}
            left = {Nucleus(*product): number for product, number in struck.items() if number}
            products, betas = self._settled(left, followed, f"{first_line[parent]}: making a pion")
            ways.append(Transition(parent, "pion", products, strength=mass, betas=betas))
            if (decay := self._decay_of(parent)).mode != "stable":
                where = decay.origin or f"{first_line[parent]}: its decay"
                products, betas = self._settled(decay.products, followed, where)
                betas[decay.energy] += 1
                strength = decay.rate if decay.half_life else 0.0
                ways.append(Transition(parent, "decay", products, strength=strength, betas=betas))
        return ways

    def _settled(
        self, products: Numbers, followed: Collection[Nucleus], where: str
    ) -> tuple[dict[Nucleus, float], dict[float, float]]:
        """Return what is left once all that is not followed has decayed, and the β decays."""
        settled: dict[Nucleus, float] = defaultdict(float)
        betas: dict[float, float] = defaultdict(float)
        waiting = [*products.items()]
        while waiting:
            nucleus, number = waiting.pop()
            if nucleus in (PROTON, NEUTRON) or nucleus in followed:
                settled[nucleus] += number
            elif (decay := self._decay_of(nucleus)).mode == "stable":
                raise InputError(
                    f"{where}: it leaves {nucleus.name}, which is stable and has no channel. Add "
                    "one; a cross-section of zero will do."
                )
            else:
                betas[decay.energy] += number
                waiting += [
                    (daughter, number * count) for daughter, count in decay.products.items()
                ]
        return settled, betas
