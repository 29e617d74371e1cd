"""Whether JAX computes in float64, which is the caller's choice and never the package's."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np

from uhecr_jax.core.errors import InputError


def float_type() -> np.dtype:
    """Return the type of the floats that JAX makes now, in this thread."""
    return jax.dtypes.canonicalize_dtype(float)


def require_float64(reason: str) -> None:
    """Refuse float32, with a sentence that says why."""
    if float_type() != np.float64:
        raise InputError(f'{reason} Call jax.config.update("jax_enable_x64", True) first.')


@contextmanager
def apart_from_float64() -> Iterator[None]:
    """Trace in float32. JAX's caches hold a NumPy constant in the precision of its first use."""
    jax.clear_caches()
    try:
        with jax.enable_x64(False):
            yield
    finally:
        jax.clear_caches()
