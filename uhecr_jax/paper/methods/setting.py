"""The paper's universe and its sources."""

from numbers import Real

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.nuclei import lg_rest_energy, nucleus
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.sources.populations import Population


def paper_propagation(ebl: str = "none", z_max: float = 6.0) -> Propagation:
    """Return the paper's physics: one nucleon at a time, continuous losses, WMAP's cosmology.

    Args:
        ebl: The name of a model. The paper has none.
        z_max: The redshift of the farthest sources.
    """
    return Propagation(
        cross_sections="psb-one-nucleon",
        ebl=ebl,
        photopion="continuous",
        z_max=z_max,
        cosmology=Cosmology(h0=72.0, omega_m=0.238, omega_lambda=0.716),
    )


class PaperPopulation(Population):
    """Q = (γ - 2) L0 Γ^-γ / (A0 m_N) of one primary, up to a sharp cutoff (Eq. 15).

    Args:
        primary: The name of the nucleus.
        gamma: The index γ in dN/dE ∝ E^-γ.
        lg_rigidity_cutoff: lg(R / V).
        emissivity: L0 in erg / (Mpc³ yr): the energy above Γ = 1, had the power law no end.
    """

    def __init__(
        self,
        primary: str,
        *,
        gamma: ArrayLike = 2.3,
        lg_rigidity_cutoff: ArrayLike = 21.0,
        emissivity: ArrayLike = 1e47,
    ) -> None:
        if isinstance(gamma, Real) and not float(gamma) > 2:
            raise InputError(f"gamma is {gamma}, but L0 needs more than 2. Take a Population.")
        super().__init__(
            primary,
            gamma=gamma,
            lg_rigidity_cutoff=lg_rigidity_cutoff,
            fractions={primary: 1.0},
            emissivity=emissivity,
            emissivity_above=lg_rest_energy(nucleus(primary).mass),
            cutoff="sharp",
        )

    def amplitudes(self) -> Float[Array, " nucleus"]:
        """Return the part of L0 that lies below Γmax, and NaN if L0 is not defined."""
        ln_gamma_max = LN10 * (self.lg_break() - self.emissivity_above)
        below_cutoff = -jnp.expm1((2 - self.gamma) * ln_gamma_max)
        return super().amplitudes() * jnp.where(below_cutoff > 0, below_cutoff, jnp.nan)
