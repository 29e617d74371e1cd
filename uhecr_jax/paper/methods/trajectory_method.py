"""The trajectory method: particles are counted between sharp limits in redshift (section 2.5)."""

from typing import Literal

import equinox as eqx
from jax.typing import ArrayLike

from uhecr_jax.paper.methods import limits
from uhecr_jax.paper.methods.characteristics import Path
from uhecr_jax.paper.methods.generation import tabulate_links
from uhecr_jax.paper.methods.integral import Method, check_choice, paths
from uhecr_jax.paper.methods.limits import Lines, Rows
from uhecr_jax.paper.methods.losses import Losses

PrimaryLimit = Literal["next-mass", "lifetime", "critical"]
ProtonLimit = Literal["none", "brother"]


class TrajectoryMethod(Method):
    """Eq. 14, for primaries, secondary nuclei and protons.

    Args:
        losses: The rates along the chain of nuclei.
        primary_limit: "next-mass" for z_g(A0 + 1), "lifetime" for z(τ_A0), or "critical" for z_c.
        proton_limit: A proton is counted from its own z_c out to Γmax; with "brother", only between
            the limits of the nucleus born with it.
    """

    primary_limit: PrimaryLimit = eqx.field(static=True)
    proton_limit: ProtonLimit = eqx.field(static=True)

    def __init__(
        self,
        losses: Losses,
        *,
        primary_limit: PrimaryLimit = "next-mass",
        proton_limit: ProtonLimit = "none",
    ) -> None:
        check_choice("primary_limit", primary_limit, PrimaryLimit)
        check_choice("proton_limit", proton_limit, ProtonLimit)
        self.losses, self.links = losses, tabulate_links(losses)
        self.primary_limit, self.proton_limit = primary_limit, proton_limit

    def primary_paths(self, rows: Rows, lg_gamma: Lines) -> Path:
        if self.primary_limit == "next-mass":
            z_max = limits.next_mass_redshift(self.losses, rows, lg_gamma)
        elif self.primary_limit == "lifetime":
            z_max = limits.lifetime_redshift(self.losses, rows, lg_gamma)
        else:
            curves = limits.critical_curves(self.losses, rows)
            z_max = limits.critical_redshift(self.losses, rows, curves, lg_gamma)
        return self._between(rows, lg_gamma, 0.0, z_max)

    def secondary_paths(self, primary: int, lg_gamma: Lines) -> Path:
        return self._between(self.parents + 1, lg_gamma, *self.secondary_limits(lg_gamma))

    def proton_paths(self, primary: int, lg_gamma: Lines) -> Path:
        if self.proton_limit == "brother":
            return self._between(self.nucleons, lg_gamma, *self.secondary_limits(lg_gamma))
        curves = self.ancestor_curves(primary)
        z_min = limits.critical_redshift(self.losses, self.nucleons, curves, lg_gamma)
        return self._between(self.nucleons, lg_gamma, z_min, self.losses.z_max)

    def _between(self, rows: Rows, lg_gamma: Lines, z_min: ArrayLike, z_max: ArrayLike) -> Path:
        """Return paths without the factor e^-η, for which the upper limit stands in."""
        return paths(self.losses.without_decay(), rows, lg_gamma, z_min, z_max)
