"""The bases of the package's pytrees."""

import abc
import copy
import dataclasses
from typing import Any, Self

import equinox as eqx

from uhecr_jax.core.declaration import check_field, keys
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.tracing import Program, is_users


class Module(eqx.Module):
    """A pytree whose methods `jax.jit` can take, and whose parameters are within their limits."""

    def __check_init__(self) -> None:
        for key, field in keys(type(self)).items():
            if "declared" in field.metadata:
                check_field(field, getattr(self, field.name), key)

    def replaced(self, **fields: Any) -> Self:
        """Return a copy with other fields, static ones too. Nothing is converted or checked."""
        changed = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(changed, name, value)
        return changed

    def __hash__(self) -> int:
        try:
            return super().__hash__()
        except TypeError:  # it holds arrays
            return id(self)


class Extensible(Module):
    """A pytree that may run a user's code.

    JAX knows a compiled function by its identity, and misses a change to a global that it reads.
    So what the code computes is a static field: other code is compiled anew.
    """

    _program: Program | None = dataclasses.field(
        default=None, init=False, repr=False, compare=False, metadata={"static": True}
    )

    def __check_init__(self) -> None:
        object.__setattr__(self, "_program", self._traced() if self.has_users_code() else None)

    @property
    def code_digest(self) -> str | None:
        """The digest of what the user's code computes, if there is any."""
        return self._program and self._program.digest  # type: ignore[return-value]

    @property
    def stands_alone(self) -> bool:
        """Whether its code can be run outside the trace in which it was made."""
        return self._program is None or self._program.types is not None

    def has_users_code(self) -> bool:
        """Return whether `probe` runs any code from outside the package."""
        return is_users(type(self))

    @abc.abstractmethod
    def probe(self, x: Any, z: Any) -> Any:
        """Return what the user's code makes of its parameters and of two further numbers."""

    def require_unchanged(self, what: str) -> None:
        """Refuse to go on if the user's code no longer computes what it did at the start."""
        if self._program is not None and self._program.is_outdated_by(self._traced()):
            raise InputError(
                f"{what} no longer computes what it did when it was made: a global or an "
                "outer variable that it reads has changed. Make it anew."
            )

    def _traced(self) -> Program:
        return Program.of(type(self).probe, self.replaced(_program=None), 0.0, 0.0)


def overrides(instance: object, base: type, *methods: str) -> bool:
    """Return whether an object's class has replaced any of these methods of a base class."""
    return any(getattr(type(instance), name) is not getattr(base, name) for name in methods)
