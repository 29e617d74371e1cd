"""Where the sources are, and how strong: all over the universe, or too near to be propagated.

`discrete.py` has those at known distances.
"""

import abc
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.declaration import NOT_NEGATIVE, Bounds, Scalar, option, parameter
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Module
from uhecr_jax.physics.constants import SPEED_OF_LIGHT
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.solver.clock import Clock
from uhecr_jax.sources.evolution import INDEX, Evolution, as_evolution, evolution_factor

LEAST_DISTANCE = 0.01  # Mpc
HUBBLE_DISTANCE = SPEED_OF_LIGHT / 70.0  # Mpc, roughly: for laying out the steps in time
POWER: dict[str, Any] = {"kind": "power", "plausible": (0, 1e60), "scaled": True, "linear": True}
_SUBSTEPS = 16
_DENSITIES = (1e-10, 1e2)  # of sources, per Mpc³


def around(start: float) -> Bounds:
    """Return the default bounds of a distance: from a third to three times its start."""
    return start / 3, start * 3


class Sky(NamedTuple):
    """Where a population's sources are, and each one's weight on each of its shells."""

    ra: Float[np.ndarray, " source"]
    dec: Float[np.ndarray, " source"]
    names: Sequence[str]
    weights: Float[np.ndarray, "source shell"]


class Placement(Module):
    """The part of a source that is no spectrum. Its fields are keys of every source."""

    is_propagated: ClassVar[bool] = True  # else the spectrum is the density at Earth itself

    @property
    @abc.abstractmethod
    def power(self) -> Scalar | None:
        """The factor on the whole spectrum, as its field holds it."""

    @property
    def nearest(self) -> Scalar | None:
        """About the distance of the nearest source in Mpc, if the steps must resolve one."""
        return None

    @abc.abstractmethod
    def history(
        self, cosmology: Cosmology, clock: Clock, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return the factor on the spectrum at some epochs."""

    @abc.abstractmethod
    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        """Return it without the sources within a comoving distance, in Mpc."""

    @property
    def has_directions(self) -> bool:
        """Whether its sources have positions on the sky. If not, its flux is isotropic."""
        return False

    @property
    def sky(self) -> Sky:
        """Its sources on the sky, if it `has_directions`."""
        raise NotImplementedError

    def shell_histories(self, cosmology: Cosmology, clock: Clock) -> Float[Array, "shell epoch"]:
        """Return the history of each shell of its `sky`, if that had all the luminosity."""
        raise NotImplementedError

    @property
    def reach(self) -> float:
        """The redshift up to which it is defined."""
        return math.inf

    def check_distance(self, cosmology: Cosmology, z_max: float) -> None:
        """Refuse a distance that the steps in time cannot reach."""
        if self.nearest is not None:
            horizon = float(cosmology.comoving_distance(z_max))
            if not LEAST_DISTANCE <= (distance := float(np.asarray(self.nearest))) < horizon:
                raise InputError(
                    f"a distance of {distance:g} Mpc is not between {LEAST_DISTANCE} Mpc and "
                    f"z_max, which is at {horizon:.0f} Mpc."
                )


class Diffuse(Placement):
    """Identical sources that fill the universe beyond `nearest_distance`."""

    emissivity_e44: Scalar | None = parameter(
        1e44, unit="erg / (Mpc3 yr)", symbol="L_0", decades=(1e40, 1e52), **POWER
    )
    evolution_index: Scalar = parameter(0.0, symbol="m", step=1.0, **INDEX)
    evolution: Evolution | None = eqx.field(default=None, converter=as_evolution)
    nearest_distance: Scalar | None = parameter(
        None, range=around, unit="Mpc", symbol=r"d_\mathrm{min}", limits=NOT_NEGATIVE
    )
    source_density: float | None = option(None, unit="1 / Mpc3")

    def __check_init__(self) -> None:
        density, (least, most) = self.source_density, _DENSITIES
        if density is not None and not (
            isinstance(density, int | float) and least <= density <= most
        ):
            raise InputError(
                f"source_density is {density!r:.40}. Give the sources per Mpc³, from {least:g} to "
                f"{most:g}, and not its logarithm."
            )
        if isinstance(self.nearest_distance, int | float) and not self.nearest_distance:
            object.__setattr__(self, "nearest_distance", None)

    @property
    def power(self) -> Scalar | None:
        return self.emissivity_e44

    @property
    def nearest(self) -> Scalar | None:
        return self.nearest_distance

    def history(
        self, cosmology: Cosmology, clock: Clock, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return the emissivity at each epoch over today's.

        What may have kinks or jumps is averaged over the two steps around the epoch, with the
        weight that linear interpolation gives it. The result is then smooth in where they lie.
        """
        lookback = clock.lookback[epochs]
        power_law = jnp.exp(self.evolution_index * jnp.asarray(lookback))
        if self.evolution is None and self.nearest_distance is None:
            return power_law
        neighbours = clock.lookback[np.clip(epochs[:, None] + [-1, 1], 0, clock.steps)]
        reach = (neighbours - lookback[:, None])[..., None]  # [epoch, side, 1]
        nearest = jnp.zeros(())
        if self.nearest_distance is not None:
            nearest = jnp.log1p(cosmology.redshift(self.nearest_distance))
        start, end = (
            jnp.maximum(jnp.asarray(lookback[:, None, None] + side), nearest)
            for side in (0 * reach, reach)
        )
        nodes, weights = np.polynomial.legendre.leggauss(max(clock.substeps, _SUBSTEPS))
        points = start + (end - start) * (nodes + 1) / 2
        hat = 1 - (points - lookback[:, None, None]) / np.where(reach == 0, 1.0, reach)
        factor = evolution_factor(self.evolution, jnp.expm1(points))
        covered = (np.sign(reach) * (end - start) * weights * hat * factor).sum(axis=(1, 2))
        return power_law * covered / np.abs(reach).sum(axis=(1, 2))

    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        nearest = 0.0 if self.nearest_distance is None else self.nearest_distance
        return self.replaced(nearest_distance=jnp.maximum(nearest, distance))

    @property
    def reach(self) -> float:
        return super().reach if self.evolution is None else self.evolution.z_max()


class Local(Placement):
    """Sources so near that nothing happens on the way. `flux` multiplies their spectrum."""

    is_propagated: ClassVar[bool] = False

    flux: Scalar = parameter(
        unit="1 / (eV km2 sr yr)",
        symbol="J_0",
        kind="power",
        linear=True,
        plausible=(0, 1e3),
        decades=(1e-26, 1e-4),
    )

    @property
    def power(self) -> Scalar:
        return self.flux

    def history(
        self, cosmology: Cosmology, clock: Clock, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return 1 today, and else 0."""
        return jnp.asarray(epochs == clock.steps, float)

    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        return self.replaced(flux=self.flux * (distance == 0))
