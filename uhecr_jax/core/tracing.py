"""What a user's function computes, and from which of its arguments, as JAX's trace shows it."""

import hashlib
import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhecr_jax.core.machine import meanwhile

_CONTEXT = re.compile("name|shard|mesh|layout|debug|precision")  # set from outside the code


def is_users(kind: type) -> bool:
    """Return whether a class was written outside the package."""
    return kind.__module__.partition(".")[0] != "uhecr_jax"


@dataclass(frozen=True)
class Program:
    """The `digest` of what a function computes from arguments of these `types`.

    One that cannot be traced on its own has no `types`, and equals no other.
    """

    digest: str
    types: str | None

    @classmethod
    def of(cls, function: Callable[..., Any], *arguments: Any) -> "Program":
        """Trace a function now, whatever JAX remembers of it."""
        try:
            flat, types = _flattened(function, arguments)
            # A new thread is outside the caller's mesh and settings, which would change the trace.
            digest = meanwhile(lambda: trace_digest(jax.make_jaxpr(flat)(*types))).result()
        except Exception:  # a fault in the function shows when it is used, with its own message
            return cls(uuid.uuid4().hex, None)
        return cls(digest, str(types))

    def is_outdated_by(self, now: "Program") -> bool:
        """Return whether a later trace with the same types of arguments computes something else."""
        return self.types is not None and self.types == now.types and self.digest != now.digest


def trace_digest(thing: Any) -> str:
    """Return a digest of a trace with all its constants, but not where or when it was made."""
    if hasattr(thing, "eqns"):
        jaxpr, constants = getattr(thing, "jaxpr", thing), getattr(thing, "consts", ())
        places: dict[int, int] = {}

        def listed(variables: Any) -> list[Any]:
            return [
                trace_digest(np.asarray(variable.val)) if hasattr(variable, "val")
                else places.setdefault(id(variable), len(places))
                for variable in variables
            ]  # fmt: skip

        lines = [
            listed([*jaxpr.constvars, *jaxpr.invars]),
            [*map(trace_digest, map(np.asarray, constants))],
        ]
        for equation in jaxpr.eqns:
            if "callback" in equation.primitive.name and "debug" not in equation.primitive.name:
                raise ValueError("a trace does not show what a call to Python computes")
            options = sorted(
                item for item in equation.params.items() if not _CONTEXT.search(item[0])
            )
            lines += [[equation.primitive.name, trace_digest(options)], listed(equation.invars)]
            lines.append(listed(equation.outvars))
        return hashlib.sha256(str([*lines, listed(jaxpr.outvars)]).encode()).hexdigest()
    if isinstance(thing, list | tuple):
        return f"({','.join(map(trace_digest, thing))})"
    if isinstance(thing, np.ndarray):
        return f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    return "" if callable(thing) or " at 0x" in repr(thing) else repr(thing)


def reads(function: Callable[..., Any], *arguments: Any) -> list[bool]:
    """Return whether the result may depend on each leaf of the arguments."""
    flat, types = _flattened(function, arguments)
    jaxpr = jax.make_jaxpr(flat)(*types).jaxpr
    needed = set(map(id, jaxpr.outvars))
    for equation in reversed(jaxpr.eqns):  # each output is taken to need all of its inputs
        if needed.intersection(map(id, equation.outvars)):
            needed.update(map(id, equation.invars))
    return [id(variable) in needed for variable in jaxpr.invars]


def _flattened(function: Callable[..., Any], arguments: Any) -> tuple[Callable[..., Any], list]:
    """Return a new function of the arguments' leaves, and the types of those."""
    leaves, tree = jax.tree.flatten(arguments)

    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(tree, leaves))

    return flat, [jax.ShapeDtypeStruct(jnp.shape(x), jnp.result_type(x)) for x in leaves]
