"""How the emissivity per comoving volume changes with redshift, besides the factor (1 + z)^m."""

import abc
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from uhecr_jax.core.declaration import NOT_NEGATIVE, Scalar, field_values, parameter
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.pytree import Extensible
from uhecr_jax.physics.tabulated import increasing, non_negative

INDEX: dict[str, Any] = {"range": (-10, 10), "plausible": (-20, 20)}  # of a power of 1 + z


class Evolution(Extensible):
    """Write `__call__` to make your own. Declare its parameters with `parameter`."""

    @abc.abstractmethod
    def __call__(self, z: Array) -> Array:
        """Return the factor on the population's emissivity at each redshift."""

    def z_max(self) -> float:
        """Return the highest redshift at which it is defined."""
        return math.inf

    def probe(self, x: Array, z: Array) -> Array:
        return self(jnp.stack([x, z]))


def evolution_factor(evolution: Evolution | None, z: Array) -> Array | float:
    """Return the factor on the emissivity besides (1 + z)^m, which is 1 without an evolution."""
    if evolution is None:
        return 1.0
    evolution.require_unchanged(f"the evolution {type(evolution).__name__}")
    return evolution(z)


def _broken_power_law(z: Array, below: ArrayLike, z_break: ArrayLike, above: ArrayLike) -> Array:
    """Return the continuous function, 1 today, whose power of 1 + z changes at a break."""
    beyond = jnp.maximum(jnp.log1p(z) - jnp.log1p(z_break), 0)
    return jnp.exp(below * jnp.log1p(z) + jnp.subtract(above, below) * beyond)


class BrokenPowerLaw(Evolution):
    """An evolution that is a power of 1 + z, with one break.

    Args:
        index_below: The power up to the break.
        z_break: Its redshift.
        index_above: The power beyond it.
    """

    index_below: Scalar = parameter(symbol="m_1", **INDEX)
    z_break: Scalar = parameter(range=(0.1, 5), symbol=r"z_\mathrm{b}", limits=NOT_NEGATIVE)
    index_above: Scalar = parameter(symbol="m_2", **INDEX)

    def __call__(self, z: Array) -> Array:
        return _broken_power_law(z, self.index_below, self.z_break, self.index_above)


class StarFormation(Evolution):
    """The star-formation rate, over today's."""

    citation: ClassVar[str] = "Madau and Dickinson, ARA&A 52 (2014) 415, Eq. 15"

    def __call__(self, z: Array) -> Array:
        return (1 + z) ** 2.7 * (1 + 2.9**-5.6) / (1 + ((1 + z) / 2.9) ** 5.6)


class ActiveGalaxies(Evolution):
    """AGN: (1 + z)^5 up to z = 1.7, constant up to 2.7, then falling as 10^(2.7 - z)."""

    citation: ClassVar[str] = (
        "Hasinger et al., A&A 441 (2005) 417; Ahlers et al., PRD 79 (2009) 083009"
    )

    def __call__(self, z: Array) -> Array:
        return _broken_power_law(z, 5.0, 1.7, 0.0) * 10 ** jnp.minimum(2.7 - z, 0.0)


class TabulatedEvolution(Evolution):
    """An evolution that is linear between given points.

    Args:
        z: Redshifts, from 0 up.
        factor: On the emissivity at each. One above 1 near z = 0 is an overdensity.
    """

    z: tuple[float, ...] = eqx.field(static=True)
    factor: tuple[float, ...] = eqx.field(static=True)

    def __init__(self, z: np.typing.ArrayLike, factor: np.typing.ArrayLike) -> None:
        self.z = tuple(increasing(z, "evolution table: z").tolist())
        self.factor = tuple(non_negative(factor, "evolution table: factor").tolist())
        if self.z[0] != 0 or len(self.z) != len(self.factor):
            raise InputError("evolution table: start at z = 0, and give one factor for each z.")

    def __call__(self, z: Array) -> Array:
        return jnp.interp(z, jnp.array(self.z), jnp.array(self.factor))

    def z_max(self) -> float:
        return self.z[-1]


EVOLUTIONS: dict[str, Any] = {"sfr": StarFormation, "agn": ActiveGalaxies}


def as_evolution(given: Any) -> Evolution | None:
    """Return the evolution that a name or a dict stands for, as in an analysis file."""
    if given is None or isinstance(given, Evolution):
        return given
    if isinstance(given, Mapping):
        return BrokenPowerLaw(**field_values(BrokenPowerLaw, given, "evolution"))
    if not isinstance(given, str):
        raise InputError(f"evolution is {given!r}. Give a name, or subclass uj.Evolution.")
    if given.lower() not in EVOLUTIONS:
        raise InputError(
            f'no evolution "{given}". {suggest(given, EVOLUTIONS)} A table is a TabulatedEvolution.'
        )
    return EVOLUTIONS[given.lower()]()
