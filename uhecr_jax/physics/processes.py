"""A user's own physics: a continuous loss, a sink, or a factor on a built-in process."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import field_values, option, require_declared
from uhecr_jax.core.pytree import Extensible
from uhecr_jax.core.tracing import is_users
from uhecr_jax.parameters.names import check_owner
from uhecr_jax.physics.nuclei import BY_MASS, HEAVIEST, IRON, Nucleus

MODIFIER_CASES = (("pion",), ("disintegration",), ("pair",))
_PROBED = (*(nucleus for nucleus in BY_MASS.values() if nucleus.mass <= IRON.mass), HEAVIEST)


class Process(Extensible):
    """A user's own physics. Its `name` starts those of its parameters."""

    starts_parameter_names: ClassVar[bool] = True

    name: str = option()

    def __init__(self, name: str, **given: Any) -> None:
        check_owner(name, "process")
        require_declared(type(self))
        values = field_values(type(self), given | {"name": name}, f'process "{name}"')
        for key, value in values.items():
            setattr(self, key, value)

    def probe(self, x: Array, z: Array, nuclei: Sequence[Nucleus] = _PROBED) -> Any:
        return [process_table(self, nuclei, x, z, case) for case in process_cases(self)]


class EnergyLoss(Process):
    """A continuous loss of energy. Declare its parameters, and write `rate`.

    Args:
        name: It starts the names of its parameters.
        **given: The fields that you declared.
    """

    @abc.abstractmethod
    def rate(self, nucleus: Nucleus, lg_gamma: Array, z: Array) -> ArrayLike:
        """Return −d ln Γ / dx per proper Mpc, for one nucleus at one lg Γ and redshift."""


class Sink(Process):
    """A process that removes a particle, and leaves nothing. Write `rate`.

    Args:
        name: It starts the names of its parameters.
        **given: The fields that you declared.
    """

    @abc.abstractmethod
    def rate(self, nucleus: Nucleus, lg_gamma: Array, z: Array) -> ArrayLike:
        """Return the chance per proper Mpc, for one nucleus at one lg Γ and redshift."""


class Modifier(Process):
    """A factor on the rates of the built-in processes. Write `factor`.

    Args:
        name: It starts the names of its parameters.
        **given: The fields that you declared.
    """

    @abc.abstractmethod
    def factor(self, process: str, nucleus: Nucleus, lg_gamma: Array, z: Array) -> ArrayLike:
        """Return the factor on "pion", "disintegration" or "pair", on every photon field."""


def process_cases(process: Process) -> tuple[tuple[str, ...], ...]:
    """Return each set of arguments that the user's function takes before the nucleus."""
    return MODIFIER_CASES if isinstance(process, Modifier) else ((),)


def process_table(
    process: Any, nuclei: Sequence[Nucleus], lg_gamma: Any, z: Any, case: tuple[str, ...] = ()
) -> Float[Array, "nucleus ..."]:
    """Return a process's rate or factor for each nucleus at each lg Γ, at one redshift."""
    function: Any = process.factor if isinstance(process, Modifier) else process.rate

    def row(nucleus: Nucleus) -> Array:
        def at(lg_gamma: Array) -> Array:
            return jnp.asarray(function(*case, nucleus, lg_gamma, z), float).reshape(())

        return jax.vmap(at)(jnp.ravel(lg_gamma)).reshape(jnp.shape(lg_gamma))

    try:  # one trace for all nuclei, which compiles far sooner
        return jax.vmap(row)(Nucleus(*jnp.asarray(np.array(nuclei, float).T)))
    except Exception:  # it looks at the nucleus in Python; a true fault shows again here
        return jnp.stack([row(nucleus) for nucleus in nuclei])


def process_identity(process: Process) -> tuple:
    """Return what a fingerprint needs of a process, besides the values of its parameters."""
    bases = [base.__name__ for base in type(process).__mro__ if not is_users(base)]
    return bases, process.code_digest
