"""A `vmap` whose memory does not grow with the batch."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

CPU_CHUNK, ACCELERATOR_CHUNK = 256, 16384  # on a CPU, a chunk's spectra stay in the cache


def in_chunks(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of pytrees of arrays, which `vmap` evaluates a chunk at a time.

    Its derivatives are those of the plain function, and take the whole batch at once.
    """
    mapped = jax.custom_batching.custom_vmap(function)

    @mapped.def_vmap
    def _(count: int, is_batched: Any, *arguments: Any) -> tuple[Any, Any]:
        results = _map_in_chunks(function, count, jax.tree.leaves(is_batched), arguments)
        return results, jax.tree.map(lambda _: True, results)

    # JAX cannot transpose a `custom_vmap`, so the derivative goes round it.
    wrapped = eqx.filter_custom_jvp(lambda *arguments: mapped(*arguments))
    wrapped.def_jvp(lambda primals, tangents: eqx.filter_jvp(function, primals, tangents))
    return wrapped


def _map_in_chunks(
    function: Callable[..., Any], count: int, is_batched: list[bool], arguments: Any
) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    size = min(count, CPU_CHUNK if jax.default_backend() == "cpu" else ACCELERATOR_CHUNK)
    of_leaves = jax.vmap(
        lambda *leaves: function(*jax.tree.unflatten(structure, leaves)),
        [0 if has_axis else None for has_axis in is_batched],
    )

    def chunk(first: Any) -> Any:
        pairs = zip(leaves, is_batched, strict=True)
        return of_leaves(
            *(jax.lax.dynamic_slice_in_dim(x, first, size) if cut else x for x, cut in pairs)
        )

    def fill(index: Any, results: Any) -> Any:
        # The last chunk overlaps its neighbour. Joining a remainder would copy all the results.
        first = jnp.minimum(index * size, count - size)
        return jax.tree.map(
            lambda whole, part: jax.lax.dynamic_update_slice_in_dim(whole, part, first, 0),
            results,
            chunk(first),
        )

    if size == count:
        return of_leaves(*leaves)
    shapes = jax.eval_shape(chunk, 0)
    empty = jax.tree.map(lambda part: jnp.zeros((count, *part.shape[1:]), part.dtype), shapes)
    return jax.lax.fori_loop(0, -(-count // size), fill, empty)
