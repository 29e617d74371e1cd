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

_PROBED = (*(nucleus for nucleus in BY_MASS.values() if nucleus.mass <= IRON.mass), HEAVIEST)


class Process(Extensible):
    _names_its_parameters: ClassVar[bool] = True
    _cases: ClassVar[tuple[tuple[str, ...], ...]] = ((),)  # the arguments before the nucleus

    name: str = option()

    def __init__(self, name: str, **given: Any) -> None:
        check_owner(name, "process")
        require_declared(type(self))
        values = field_values(type(self), given | {"name": name}, f'process "{name}"')
        for key, value in values.items():
            setattr(self, key, value)

    @abc.abstractmethod
    def _value(self, *arguments: Any) -> ArrayLike: ...

    def _table(
        self, nuclei: Sequence[Nucleus], lg_gamma: Any, z: Any, case: tuple[str, ...] = ()
    ) -> Float[Array, "nucleus ..."]:
        """Return the user's function of each nucleus at each lg Γ, at one redshift."""

        def of_nucleus(nucleus: Nucleus) -> Array:
            def at(lg_gamma: Array) -> Array:
                return jnp.asarray(self._value(*case, nucleus, lg_gamma, z), float).reshape(())

            return jax.vmap(at)(jnp.ravel(lg_gamma)).reshape(jnp.shape(lg_gamma))

        try:  # one trace for all nuclei, which compiles far sooner
            return jax.vmap(of_nucleus)(Nucleus(*jnp.asarray(np.array(nuclei, float).T)))
        except Exception:  # it looks at the nucleus in Python; a true fault shows again here
            return jnp.stack([of_nucleus(nucleus) for nucleus in nuclei])

    @property
    def _kind(self) -> tuple:
        """All that it computes, but for the values of its parameters."""
        bases = [base.__name__ for base in type(self).__mro__ if not is_users(base)]
        return bases, self.code_digest

    def probe(self, x: Array, z: Array, nuclei: Sequence[Nucleus] = _PROBED) -> Any:
        return [self._table(nuclei, x, z, case) for case in self._cases]


class EnergyLoss(Process):
    """A continuous loss of energy. Declare its parameters, and write `rate`.

    Args:
        name: It starts the names of its parameters.
        **given: The fields that you declared.
    """

    @abc.abstractmethod
    def rate(self, nucleus: Nucleus, lg_gamma: Array, z: Array) -> ArrayLike:
        """Return −d ln Γ / dx per proper Mpc, for one nucleus at one lg Γ and redshift."""

    def _value(self, *arguments: Any) -> ArrayLike:
        return self.rate(*arguments)


class Sink(Process):
    """A process that removes a particle, and leaves nothing. Write `rate`.

    Args:
        name: It starts the names of its parameters.
        **given: The fields that you declared.
    """

    @abc.abstractmethod
    def rate(self, nucleus: Nucleus, lg_gamma: Array, z: Array) -> ArrayLike:
        """Return the chance per proper Mpc, for one nucleus at one lg Γ and redshift."""

    def _value(self, *arguments: Any) -> ArrayLike:
        return self.rate(*arguments)


class Modifier(Process):
    """A factor on the rates of the built-in processes. Write `factor`.

    Args:
        name: It starts the names of its parameters.
        **given: The fields that you declared.
    """

    _cases: ClassVar[tuple[tuple[str, ...], ...]] = (("pion",), ("disintegration",), ("pair",))

    @abc.abstractmethod
    def factor(self, process: str, nucleus: Nucleus, lg_gamma: Array, z: Array) -> ArrayLike:
        """Return the factor on "pion", "disintegration" or "pair", on every photon field."""

    def _value(self, *arguments: Any) -> ArrayLike:
        return self.factor(*arguments)
