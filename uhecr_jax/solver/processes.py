"""All the processes that act on some nuclei at one redshift, the built-in and the user's own."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from uhecr_jax.core.declaration import is_traced
from uhecr_jax.core.errors import InputError
from uhecr_jax.physics.constants import GIGAYEAR, MEGAPARSEC, SPEED_OF_LIGHT
from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.physics.processes import (
    MODIFIER_CASES,
    Modifier,
    Process,
    process_cases,
    process_table,
)

MPC_PER_GYR = SPEED_OF_LIGHT * GIGAYEAR / MEGAPARSEC


class ActiveProcesses(NamedTuple):
    """Rates are per Gyr. Their first axis runs over the `nuclei`, and the rest as `lg_gamma`."""

    processes: Sequence[Process]
    nuclei: Sequence[Nucleus]
    lg_gamma: np.ndarray
    z: Any

    def factor(self, process: str) -> Array | None:
        """Return the product of the modifiers of a built-in process, if there are any."""
        modifiers = [process for process in self.processes if isinstance(process, Modifier)]
        can_be_modified = (process,) in MODIFIER_CASES  # the expansion and decays cannot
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
        table = process_table(process, self.nuclei, self.lg_gamma, self.z, case)
        return table + jnp.where(_is_possible(table), 0.0, jnp.nan)


def _is_possible(table: Array) -> Array:
    return (table >= 0) & (table < jnp.inf)


@partial(jax.jit, static_argnums=(1, 2))
def _first_fault(
    process: Process, case: tuple[str, ...], nuclei: tuple[Nucleus, ...], lg_gamma: Array, z: Array
) -> tuple[Array, Array]:
    """Return for each redshift the first impossible value and its place, or else any value."""

    def at(z: Array) -> tuple[Array, Array]:
        table = process_table(process, nuclei, lg_gamma, z, case).ravel()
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
        for case in process_cases(process):
            with jax.ensure_compile_time_eval():
                values, places = jax.device_get(_first_fault(process, case, nuclei, lg_gamma, z))
            if len(wrong := np.flatnonzero(~((values >= 0) & (values < np.inf)))):
                nucleus, node = divmod(places[wrong[0]], len(lg_gamma))
                what = f'factor on "{case[0]}"' if case else "rate"
                raise InputError(
                    f'process "{process.name}": its {what} is {values[wrong[0]]:.3g} for '
                    f"{nuclei[nucleus].name} at lg Γ = {lg_gamma[node]:.2f} and z = "
                    f"{z[wrong[0]]:.3g}. It must be finite, and 0 or more."
                )
