"""What every placement of sources says of itself."""

import abc
import math
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.declaration import Scalar
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Module
from uhecr_jax.physics.constants import SPEED_OF_LIGHT
from uhecr_jax.physics.cosmology import Cosmology

LEAST_DISTANCE = 0.01  # Mpc
HUBBLE_DISTANCE = SPEED_OF_LIGHT / 70.0  # Mpc, roughly: for laying out the steps in time
POWER: dict[str, Any] = {"kind": "power", "plausible": (0, 1e60), "scaled": True, "linear": True}


class Epochs(Protocol):
    """The solver's steps in time, as its `Clock` gives them."""

    @property
    def z_max(self) -> float: ...
    @property
    def steps(self) -> int: ...
    @property
    def lookback(self) -> Float[np.ndarray, " epoch"]: ...
    @property
    def durations(self) -> Float[np.ndarray, " epoch"]: ...
    @property
    def substeps(self) -> int: ...


class Placement(Module):
    """The part of a source that is no spectrum. Its fields are keys of every source."""

    is_propagated: ClassVar[bool] = True  # else the spectrum is the density at Earth itself

    @property
    @abc.abstractmethod
    def power(self) -> Scalar | None:
        """The factor on the whole spectrum, as its field holds it."""

    @property
    @abc.abstractmethod
    def nearest(self) -> Scalar | None:
        """About the distance of the nearest source in Mpc, if the steps must resolve one."""

    @abc.abstractmethod
    def history(
        self, cosmology: Cosmology, clock: Epochs, epochs: Int[np.ndarray, " epoch"]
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
