"""A user's own physics: a continuous loss, a sink, or a factor on a built-in process.

`ActiveProcesses` combines them with the built-in rates.
"""

import abc
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import field_values, is_traced, option, require_declared
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Extensible
from uhecr_jax.core.tracing import is_users
from uhecr_jax.parameters.names import check_owner
from uhecr_jax.physics.constants import GIGAYEAR, MEGAPARSEC, SPEED_OF_LIGHT
from uhecr_jax.physics.nuclei import BY_MASS, HEAVIEST, IRON, Nucleus

_MODIFIER_CASES = (("pion",), ("disintegration",), ("pair",))
_PROBED = (*(nucleus for nucleus in BY_MASS.values() if nucleus.mass <= IRON.mass), HEAVIEST)
MPC_PER_GYR = SPEED_OF_LIGHT * GIGAYEAR / MEGAPARSEC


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
        return [_process_table(self, nuclei, x, z, case) for case in _process_cases(self)]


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


def _process_cases(process: Process) -> tuple[tuple[str, ...], ...]:
    """Return each set of arguments that the user's function takes before the nucleus."""
    return _MODIFIER_CASES if isinstance(process, Modifier) else ((),)


def _process_table(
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


class ActiveProcesses(NamedTuple):
    """Rates are per Gyr. Their first axis runs over the `nuclei`, and the rest as `lg_gamma`."""

    processes: Sequence[Process]
    nuclei: Sequence[Nucleus]
    lg_gamma: np.ndarray
    z: Any

    def factor(self, process: str) -> Array | None:
        """Return the product of the modifiers of a built-in process, if there are any."""
        modifiers = [process for process in self.processes if isinstance(process, Modifier)]
        can_be_modified = (process,) in _MODIFIER_CASES  # the expansion and decays cannot
        if not (modifiers and can_be_modified):
            return None
        return jnp.prod(
            jnp.stack([self.of(modifier, (process,)) for modifier in modifiers]), axis=0
        )

    def modified(self, process: str, rate: Any) -> Any:
        """Return a built-in process's rate, or anything in proportion to it, with its factor."""
        factor = self.factor(process)
        return rate if factor is None else factor * rate

    def total(self, kind: type, **built_in: Any) -> Any:
        """Return the sum of the `built_in` rates, modified, and of the user's of this `kind`."""
        rates = [self.modified(name, rate) for name, rate in built_in.items() if rate is not None]
        rates += [
            MPC_PER_GYR * self.of(process)
            for process in self.processes
            if isinstance(process, kind)
        ]
        return sum(rates[1:], rates[0]) if rates else 0.0

    def of(self, process: Process, case: tuple[str, ...] = ()) -> Array:
        """Return what a user's process gives. What is negative becomes NaN."""
        process.require_unchanged(f'process "{process.name}"')
        table = _process_table(process, self.nuclei, self.lg_gamma, self.z, case)
        return table + jnp.where(_is_possible(table), 0.0, jnp.nan)


def _is_possible(table: Array) -> Array:
    return (table >= 0) & (table < jnp.inf)


@partial(jax.jit, static_argnums=(1, 2))
def _first_fault(
    process: Process, case: tuple[str, ...], nuclei: tuple[Nucleus, ...], lg_gamma: Array, z: Array
) -> tuple[Array, Array]:
    """Return for each redshift the first impossible value and its place, or else any value."""

    def at(z: Array) -> tuple[Array, Array]:
        table = _process_table(process, nuclei, lg_gamma, z, case).ravel()
        place = _is_possible(table).argmin()
        return table[place], place

    return jax.lax.map(at, z)


def check_processes(
    processes: Sequence[Process], nuclei: Sequence[Nucleus], lg_gamma: np.ndarray, z: np.ndarray
) -> None:
    """Refuse a rate or a factor that is negative or not finite, unless JAX is tracing it."""
    lg_gamma, z, nuclei = np.sort(lg_gamma, axis=None), np.sort(z), tuple(sorted(nuclei))
    for process in processes:
        if is_traced(process) or not process.stands_alone:
            continue
        process.require_unchanged(f'process "{process.name}"')
        for case in _process_cases(process):
            with jax.ensure_compile_time_eval():
                values, places = jax.device_get(_first_fault(process, case, nuclei, lg_gamma, z))
            if len(wrong := np.flatnonzero(~_is_possible(values))):
                nucleus, node = divmod(places[wrong[0]], len(lg_gamma))
                what = f'factor on "{case[0]}"' if case else "rate"
                raise InputError(
                    f'process "{process.name}": its {what} is {values[wrong[0]]:.3g} for '
                    f"{nuclei[nucleus].name} at lg Γ = {lg_gamma[node]:.2f} and z = "
                    f"{z[wrong[0]]:.3g}. It must be finite, and 0 or more."
                )
