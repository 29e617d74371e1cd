"""Pion production by a nucleon, from the bundled SOPHIA tables."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.tabulated import read_bundled

CITATION = "Muecke et al., Comput. Phys. Commun. 124 (2000) 290 (SOPHIA)"
PhotopionMode = Literal["stochastic", "continuous", "none"]


class Yield(NamedTuple):
    """The mean number of products in a collision, by their share x of the nucleon's energy."""

    lg_x: Float[np.ndarray, " x"]
    number: Float[np.ndarray, "energy x"]

    @property
    def energy_share(self) -> Float[np.ndarray, " energy"]:
        """The share of the nucleon's energy that all of these products take."""
        return self.number @ 10**self.lg_x


@dataclass(frozen=True, eq=False)
class Photopion:
    """Collisions, with one channel for each photon energy at which the products are tabulated."""

    collisions: Interaction
    nucleon: Yield
    neutrinos: Yield
    neutron_probability: Float[np.ndarray, " energy"]
    electromagnetic_share: Float[np.ndarray, " energy"]
    baryon_pair_share: Float[np.ndarray, " energy"]

    def weighted(self, weight: np.ndarray | float = 1.0) -> Interaction:
        """Return one channel: all collisions, each counted with a weight that its energy sets."""
        return self.collisions.combine(weight * np.ones((1, len(self.neutron_probability))))

    def energy_loss(self) -> Interaction:
        """Return the interaction whose rate is the mean -dlnΓ/dt."""
        return self.weighted(1 - self.nucleon.energy_share)


def sophia() -> Photopion:
    """Return SOPHIA's cross-section and yields for a proton."""
    total, yields = read_bundled("sophia_cross_section"), read_bundled("sophia_yields")
    energy, sigma = np.asarray(total["photon_energy"]), np.asarray(total["sigma"])
    shares = (
        np.interp(np.log(energy), np.log(yields["photon_energy"]), unit)
        for unit in np.eye(len(yields))
    )

    def products(column: str, lg_x_min: float) -> Yield:
        edges = np.linspace(lg_x_min, 0.0, yields[column].shape[1] + 1)
        return Yield(
            (edges[1:] + edges[:-1]) / 2, np.asarray(yields[column]) / yields.meta["events"]
        )

    return Photopion(
        Interaction.stack([Interaction.from_cross_section(energy, sigma * s) for s in shares]),
        products("nucleons", yields.meta["nucleon_lg_x_min"]),
        products("neutrinos", yields.meta["neutrino_lg_x_min"]),
        np.asarray(yields["neutron_probability"]),
        np.asarray(yields["electromagnetic_share"]),
        np.asarray(yields["baryon_pair_share"]),
    )


def photons_and_electrons() -> tuple[Yield, Yield]:
    """Return those of the pions' decays. Together they hold just the `electromagnetic_share`."""
    photopion, yields = sophia(), read_bundled("sophia_yields")
    # Each bin is spread over five, since it is as wide as a step of the cascade.
    photons, electrons = (
        np.repeat(np.array(yields[n]), 5, axis=1) for n in ("photons", "electrons")
    )
    lg_x = np.linspace(yields.meta["neutrino_lg_x_min"], 0.0, 2 * photons.shape[1] + 1)[1::2]
    factor = (photopion.electromagnetic_share / ((photons + electrons) @ 10**lg_x))[:, None]
    return Yield(lg_x, factor * photons), Yield(lg_x, factor * electrons)
