"""Elementary functions as polynomials, good to 1e-9. XLA computes its own one value at a time."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Return c[0] + c[1] x + ..."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def log(x: Array) -> Array:
    """Return the logarithm of a positive number."""
    whole, about = jnp.dtype(f"int{8 * x.dtype.itemsize}"), jnp.finfo(x.dtype)
    bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(x) * 2**0.5, whole)
    bias = about.maxexp - 1
    exponent = (bits >> about.nmant) - bias
    near_one = x * jax.lax.bitcast_convert_type((bias - exponent) << about.nmant, x.dtype)
    ratio = (near_one - 1) / (near_one + 1)
    series = ratio * _polynomial([2 / (2 * n + 1) for n in range(6)], ratio * ratio)
    return series + math.log(2) * exponent.astype(jnp.int32).astype(x.dtype)


def cos_sin(angle: Array) -> tuple[Array, Array]:
    """Return the cosine and the sine of an angle in radians."""
    half = angle / 2 - math.pi * jnp.floor(angle / (2 * math.pi) + 0.5)
    terms = [(-1) ** (n // 2) / math.factorial(n) for n in range(16)]
    cosine, sine = _polynomial(terms[::2], half**2), half * _polynomial(terms[1::2], half**2)
    return 1 - 2 * sine**2, 2 * sine * cosine


def arctan2(y: Array, x: Array) -> Array:
    """Return the angle of a point from the x axis, from -π to π."""
    # Not abs, whose slope at 0 would not match the side that is chosen below
    across, along = jnp.where(y < 0, -y, y), jnp.where(x < 0, -x, x)
    is_steep = across > along
    low, high = jnp.where(is_steep, along, across), jnp.where(is_steep, across, along) + 1e-30
    is_wide = low > math.tan(math.pi / 8) * high
    ratio = jnp.where(is_wide, low - high, low) / jnp.where(is_wide, low + high, high)
    angle = ratio * _polynomial([(-1) ** n / (2 * n + 1) for n in range(11)], ratio * ratio)
    angle = jnp.where(is_wide, angle + math.pi / 4, angle)
    angle = jnp.where(is_steep, math.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, math.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)
