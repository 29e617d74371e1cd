"""Real spherical harmonics, each with a mean square of 1 on the sky, in the order l² + l + m."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


def degrees_of(l_max: int) -> Int[np.ndarray, " harmonic"]:
    """Return each harmonic's l."""
    return np.repeat(np.arange(l_max + 1), 2 * np.arange(l_max + 1) + 1)


def orders_of(l_max: int) -> Int[np.ndarray, " harmonic"]:
    """Return each harmonic's m. Those below 0 go as sin |m|φ, and the others as cos mφ."""
    degree = degrees_of(l_max)
    return np.arange(len(degree)) - degree * (degree + 1)


@partial(jax.jit, static_argnums=1)
def harmonics(vectors: Float[Array, "point 3"], l_max: int) -> Float[Array, "harmonic point"]:
    """Return them at some unit vectors. Each is (x + iy)^|m| times a polynomial in z."""
    x, y, z = vectors.T
    degree, order = np.mgrid[: l_max + 1, : l_max + 1]
    with np.errstate(all="ignore"):
        rising = np.sqrt((4 * degree**2 - 1) / (degree**2 - order**2))
        falling = rising / np.roll(rising, 1, axis=0)
    rising, falling = np.where(order < degree, rising, 0), np.where(order < degree - 1, falling, 0)
    positive = np.arange(1, l_max + 1)
    diagonal = np.diag(np.append(1.0, np.sqrt(2 * np.cumprod(1 + 0.5 / positive))))

    def next_degree(last_two: tuple[Array, Array], factors: Any) -> tuple[Any, Array]:
        polynomial = factors[0] * z * last_two[0] - factors[1] * last_two[1] + factors[2]
        return (polynomial, last_two[0]), polynomial

    def next_order(power: tuple[Array, Array], _: None) -> tuple[Any, Any]:
        return (x * power[0] - y * power[1], x * power[1] + y * power[0]), power

    factors = jnp.asarray(np.stack([rising, falling, diagonal], axis=1)[..., None], z.dtype)
    nothing = jnp.zeros((l_max + 1, len(z)), z.dtype)
    polynomials = jax.lax.scan(next_degree, (nothing, nothing), factors)[1]
    powers = jnp.concatenate(jax.lax.scan(next_order, (1 + 0 * z, 0 * z), length=l_max + 1)[1])
    size, is_sine = abs(orders_of(l_max)), orders_of(l_max) < 0
    return polynomials[degrees_of(l_max), size] * powers[size + is_sine * (l_max + 1)]


def gauss_grid(rings: int) -> tuple[Float[np.ndarray, "ring 2*ring 3"], Float[np.ndarray, " ring"]]:
    """Return unit vectors whose mean is exact up to l = 2 rings - 1, and each ring's weight."""
    z, weights = np.polynomial.legendre.leggauss(rings)
    longitude, radius = np.pi * np.arange(2 * rings) / rings, np.sqrt(1 - z**2)[:, None]
    axes = radius * np.cos(longitude), radius * np.sin(longitude), z[:, None]
    return np.stack(np.broadcast_arrays(*axes), axis=-1), weights / 2
