"""The expansion of the universe."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from uhecr_jax.core.declaration import NOT_NEGATIVE, Scalar, parameter
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.units import in_unit
from uhecr_jax.physics.constants import GIGAYEAR, MEGAPARSEC, SPEED_OF_LIGHT


class Cosmology(Module):
    """The expansion of the universe.

    Args:
        h0: The Hubble constant, in km / (s Mpc).
        omega_m: The density of matter, over the critical one.
        omega_lambda: That of the vacuum. The two need not sum to 1.
    """

    h0: Scalar = parameter(
        70.0, range=(55, 85), unit="km / (s Mpc)", symbol="H_0", positive=True, step=1.0,
        plausible=(20, 200), expanded=True,
    )  # fmt: skip
    omega_m: Scalar = parameter(
        0.3, range=(0.15, 0.45), symbol=r"\Omega_m", limits=NOT_NEGATIVE, step=0.01,
        plausible=(0, 2), expanded=True,
    )  # fmt: skip
    omega_lambda: Scalar = parameter(
        0.7, range=(0.55, 0.85), symbol=r"\Omega_\Lambda", step=0.01, plausible=(0, 2),
        expanded=True,
    )  # fmt: skip

    def hubble_rate(self, z: ArrayLike) -> Array:
        """Return H(z) per Gyr (Aloisio et al., Eq. 4)."""
        expansion = jnp.sqrt(self.omega_m * (1 + jnp.asarray(z)) ** 3 + self.omega_lambda)
        return expansion * self.h0 * (GIGAYEAR / MEGAPARSEC)

    def hubble_distance(self, z: ArrayLike) -> Array:
        """Return c / H(z) in Mpc."""
        return (SPEED_OF_LIGHT * GIGAYEAR / MEGAPARSEC) / self.hubble_rate(z)

    def comoving_distance(self, z: ArrayLike) -> Array:
        """Return the comoving distance to redshift z, in Mpc."""
        nodes, weights = np.polynomial.legendre.leggauss(24)
        z = jnp.asarray(z)
        return z / 2 * jnp.sum(weights * self.hubble_distance(z[..., None] * (nodes + 1) / 2), -1)

    def redshift(self, distance: ArrayLike) -> Array:
        """Return the redshift at a comoving distance in Mpc."""
        distance = in_unit(distance, "Mpc", "distance")

        def newton_step(_: int, z: Array) -> Array:
            return z + (distance - self.comoving_distance(z)) / self.hubble_distance(z)

        # The distance is concave in z, so Newton's method climbs to the root from below.
        return jax.lax.fori_loop(0, 10, newton_step, distance / self.hubble_distance(0.0))
