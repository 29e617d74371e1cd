"""Many Python functions as a few JAX functions: those that differ only in their numbers are one.

A user's code may look at a nucleus in Python, so it is traced for each. To compile each trace would
take minutes for a few dozen nuclei. But most traces do the same to their arguments.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Float

from uhecr_jax.core.tracing import trace_digest


class _Split(NamedTuple):
    """A function's `steps` on its arguments, and all the other `numbers` that those take."""

    steps: Any
    numbers: list[Any]


def on_grids(
    functions: Sequence[Callable[[Array, Array], Array]],
    first: Float[Array, "function x"],
    second: Float[Array, " y"],
) -> Float[Array, "y function x"]:
    """Return each function of two numbers, on the grid of its row of `first` with `second`."""
    try:
        splits = [_split(function) for function in functions]
        alike = defaultdict(list)
        for index, split in enumerate(splits):
            types = [str(variable.aval) for variable in split.steps.invars]
            alike[trace_digest(split.steps), *types].append(index)
    except Exception:  # such as a call to Python; a true fault shows again here
        return jnp.stack([*map(partial(_on_grid, second=second), functions, first)], axis=1)
    parts = [
        _together([splits[i] for i in group], first[np.array(group)], second)
        for group in alike.values()
    ]
    if len(parts) == 1:
        return parts[0]
    return jnp.concatenate(parts, axis=1)[:, np.argsort(np.concatenate([*alike.values()]))]


def _on_grid(function: Callable[[Array, Array], Array], first: Array, second: Array) -> Array:
    return jax.vmap(jax.vmap(function, (0, None)), (None, 0))(first, second)


def _together(splits: list[_Split], first: Array, second: Array) -> Array:
    steps = core.jaxpr_as_fun(core.ClosedJaxpr(splits[0].steps, ()))
    numbers, axes = [], []
    for versions in zip(*(split.numbers for split in splits), strict=True):
        is_known = not any(isinstance(number, jax.core.Tracer) for number in versions)
        is_shared = all(
            np.array_equal(number, versions[0]) if is_known else number is versions[0]
            for number in versions
        )
        numbers.append(
            versions[0] if is_shared else np.stack(versions) if is_known else jnp.stack(versions)
        )
        axes.append(None if is_shared else 0)

    def on_one_grid(numbers: list[Any], first: Array) -> Array:
        return _on_grid(lambda x, y: steps(*numbers, x, y)[0], first, second)

    return jax.vmap(on_one_grid, (axes, 0), out_axes=1)(numbers, first)


def _split(function: Callable[[Array, Array], Array]) -> _Split:
    traced = jax.make_jaxpr(function)(jnp.zeros(()), jnp.zeros(()))
    jaxpr = traced.jaxpr
    varying, fixed, steps = set(map(id, jaxpr.invars)), [], []
    taken: list[Any] = []
    places: list[Any] = []

    def as_argument(atom: Any) -> Any:
        if id(atom) in varying:
            return atom
        taken.append(atom)
        places.append(core.Var(atom.aval))
        return places[-1]

    for equation in jaxpr.eqns:
        if varying.isdisjoint(map(id, equation.invars)):
            fixed.append(equation)
        else:
            steps.append(equation.replace(invars=[*map(as_argument, equation.invars)]))
            varying.update(map(id, equation.outvars))
    results = [*map(as_argument, jaxpr.outvars)]
    unnamed = jaxpr.debug_info.with_unknown_names()
    before = jaxpr.replace(invars=[], eqns=fixed, outvars=taken, debug_info=unnamed)
    after = jaxpr.replace(
        constvars=[],
        invars=[*places, *jaxpr.invars],
        eqns=steps,
        outvars=results,
        debug_info=unnamed,
    )
    found = core.jaxpr_as_fun(core.ClosedJaxpr(before, traced.consts))()
    numbers = [
        number if isinstance(number, jax.Array) else np.asarray(number, place.aval.dtype)
        for number, place in zip(found, places, strict=True)
    ]
    return _Split(after, numbers)
