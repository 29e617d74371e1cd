"""The combined method: kinetic equations, with generation rates from trajectories (section 3)."""

import math
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.paper.methods import integral, limits
from uhecr_jax.paper.methods.characteristics import Path
from uhecr_jax.paper.methods.generation import tabulate_links
from uhecr_jax.paper.methods.integral import Method, check_choice, middles, paths
from uhecr_jax.paper.methods.limits import Curves, Lines, Rows
from uhecr_jax.paper.methods.losses import Losses
from uhecr_jax.sources.source import Source

UpperLimit = Literal["none", "next-mass", "primary"]


class CombinedMethod(Method):
    """Eq. 34 for primaries, Eq. 20 for secondary nuclei, and Eq. 28 for protons.

    Args:
        losses: The rates along the chain of nuclei.
        upper_limit: "next-mass" or "primary" ends the integral of the secondary nuclei at z_{A+1}
            or z_{A0}, as a trial.
        explosive: Whether to set z_g = z_A and Γ_g = Γ_A (Eqs. 22 and 32).
        soft: Whether the parent's probability to decay (Eq. 54) replaces the z_min of the secondary
            nuclei.
    """

    upper_limit: UpperLimit = eqx.field(static=True)
    soft: bool = eqx.field(static=True)

    def __init__(
        self,
        losses: Losses,
        *,
        upper_limit: UpperLimit = "none",
        explosive: bool = False,
        soft: bool = False,
    ) -> None:
        check_choice("upper_limit", upper_limit, UpperLimit)
        if explosive and upper_limit == "primary":
            raise InputError(
                'an explosive trajectory has z_A0 = z_A+1. Take upper_limit="next-mass".'
            )
        self.losses, self.upper_limit, self.soft = losses, upper_limit, soft
        self.links = None if explosive else tabulate_links(losses)

    def primary_paths(self, rows: Rows, lg_gamma: Lines) -> Path:
        return paths(self.losses, rows, lg_gamma, 0.0, self.losses.z_max)

    def secondary_paths(self, primary: int, lg_gamma: Lines) -> Path:
        daughters = self.parents + 1
        z_max: ArrayLike = self.losses.z_max
        if self.upper_limit == "next-mass":
            z_max = limits.next_mass_redshift(self.losses, daughters, lg_gamma)
        elif self.upper_limit == "primary":
            z_max = self.generation_redshift(primary, lg_gamma)
        if self.soft:
            path = paths(self.losses, daughters, lg_gamma, 0.0, z_max)
            return _softened(self.losses, self.parents, path)
        return self._above(self.parent_curves(), daughters, lg_gamma, z_max)

    def proton_paths(self, primary: int, lg_gamma: Lines) -> Path:
        curves = self.ancestor_curves(primary)
        return self._above(curves, self.nucleons, lg_gamma, self.losses.z_max)

    def instantaneous_protons(
        self, source: Source, lg_gamma: ArrayLike, blur: ArrayLike = 0.0
    ) -> Float[Array, " gamma"]:
        """Return all the secondary protons, if an unstable primary falls apart at once (Eq. 30)."""
        source, chain = integral.homogeneous(source), self.losses.chain
        line = jnp.atleast_2d(jnp.asarray(lg_gamma, float))
        density = jnp.zeros(line.shape[-1])
        for index, primary in enumerate(source.nuclei):
            if primary.mass > 1:
                proton, parent = jnp.array([[chain.row(1)], [chain.row(primary.mass)]])
                curve = limits.critical_curves(self.losses, parent)
                path = self._above(curve, proton, line, self.losses.z_max)
                protons = integral.integrate(self.losses, source, index, path, blur)[0]
                density += primary.mass * protons
        return density

    def _above(self, curves: Curves, rows: Rows, lg_gamma: Lines, z_max: ArrayLike) -> Path:
        """Return the paths from where they cross a critical curve."""
        z_min = limits.critical_redshift(self.losses, rows, curves, lg_gamma)
        return paths(self.losses, rows, lg_gamma, z_min, z_max)


@jax.jit
def _softened(losses: Losses, parents: Rows, path: Path) -> Path:
    """Weight a path by 1 - exp(-t / τ_{A+1}), with t the time since the sources began (Eq. 54)."""
    lookback = middles(path.lookback)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    span = jnp.maximum(math.log1p(losses.z_max) - lookback, 0.0)
    earlier = lookback[..., None] + span[..., None] * (nodes + 1) / 2
    time = span / 2 * (weights / losses.hubble(earlier)).sum(axis=-1)
    decay = losses.decay(parents[:, None, None], middles(path.ln_gamma), lookback)
    return path._replace(exposure=-jnp.expm1(-time * decay) * path.exposure)
