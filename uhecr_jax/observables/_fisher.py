"""The Fisher distribution that blurs a source, as a sum of a few fixed ones.

All that depends on positions is tabulated for a ladder of concentrations κ. Any other κ is an
interpolation between its rungs, so the cost of a deviance does not grow with the sources.
"""

import math
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.data.observatory import Observatory
from uhecr_jax.physics.interpolation import lagrange_basis
from uhecr_jax.support._sphere import unit_vectors

NARROWEST = 0.1  # degrees: directions are published no more exactly
DECLINATIONS = np.linspace(-90, 90, 3601)  # at which an exposure is tabulated
# The rungs are this far apart in asinh(κ / 2), and eight of them give a kernel within 1e-4 of its
# peak. The first four have a negative κ, so that an isotropic kernel is an interpolation too.
_STEP, _REACH = 0.25, 4
_RUNGS = math.ceil(math.asinh(math.radians(NARROWEST) ** -2 / 2) / _STEP) + 2 * _REACH
_HIGHEST_ORDER = 720  # of the Legendre series of an exposure


def ladder() -> Float[np.ndarray, " rung"]:
    """Return the κ of each rung."""
    return 2 * np.sinh(_STEP * (np.arange(_RUNGS) - _REACH + 0.5))


def concentration(law: tuple[Any, ...], lg_rigidity: Any) -> Array:
    """Return κ = 1 / δ², for δ = blurring × (10^19 V / R)^index in degrees."""
    blurring, index = law
    width = blurring * 10 ** (index * (19 - lg_rigidity))
    return 1 / (math.radians(1) ** 2 * jnp.sqrt(width**4 + NARROWEST**4))


def on_rungs(kappa: Array) -> Float[Array, "... rung"]:
    """Return the weights with which the rungs' kernels sum to that of each κ."""
    return _around(jnp.arcsinh(kappa / 2) / _STEP + _REACH - 0.5)


def _lagrange(place: Array) -> Float[Array, "... rung"]:
    """Return the weights of the rungs round a place on the ladder, and zero for all others."""
    first = jnp.floor(place) + 1 - _REACH
    # A blend of the polynomials round its two neighbours has no kink, on which a fit could stall.
    nodes, ends = np.arange(2.0 * _REACH - 1), [(0, 0)] * place.ndim
    below = jnp.pad(lagrange_basis(nodes, place - first), [*ends, (0, 1)])
    above = jnp.pad(lagrange_basis(nodes + 1, place - first), [*ends, (1, 0)])
    near = below + (place - jnp.floor(place))[..., None] * (above - below)
    padded = jnp.pad(near, [*ends, (1, 1)])
    index = (np.arange(_RUNGS) + 1 - first[..., None]).astype(int).clip(0, 2 * _REACH + 1)
    weights = jnp.take_along_axis(padded, index, axis=-1, mode="promise_in_bounds")
    return weights + 0 * place[..., None]  # an index would hide a NaN


_around = jax.custom_jvp(_lagrange)


@_around.defjvp
def _with_slope(place: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    # The slopes are made going forwards, because the transpose of an index is slow.
    weights, slopes = jax.jvp(_lagrange, place, (jnp.ones_like(*place),))
    return weights, slopes * change[0][..., None]


def kernels(cosine: Float[Array, " source"]) -> Float[Array, "rung source"]:
    """Return each rung's density at some angles from its centre, over its mean on the sky."""
    kappa = ladder()[:, None]
    return jnp.exp(kappa * (cosine - 1)) * (-2 * kappa / np.expm1(-2 * kappa))


@lru_cache(maxsize=4)
def exposed(observatory: Observatory) -> Float[np.ndarray, "rung declination"]:
    """Return the mean relative exposure under each rung's kernel, round each of `DECLINATIONS`."""
    from scipy.special import ive  # slow to import

    orders, kappa = np.arange(_HIGHEST_ORDER + 1), ladder()[:, None]
    legendre = np.polynomial.legendre.legvander(np.sin(np.radians(DECLINATIONS)), _HIGHEST_ORDER)
    exposure = (observatory.exposure(DECLINATIONS) * np.cos(np.radians(DECLINATIONS))) @ legendre
    # Blurring multiplies each order of the series by a ratio of Bessel functions.
    damping = np.sign(kappa) ** orders * ive(orders + 0.5, abs(kappa)) / ive(0.5, abs(kappa))
    return (damping * (2 * orders + 1) * exposure / exposure[0]) @ legendre.T


def draw_around(key: Array, ra: Array, dec: Array, kappa: Array) -> Float[Array, "event 3"]:
    """Return a unit vector from the Fisher distribution round each position."""
    depth, turn = jax.random.uniform(key, (2, len(kappa)), float)
    versine = (-jnp.log1p(depth * jnp.expm1(-2 * kappa)) / kappa).clip(0, 2)[:, None]
    sine, turn = jnp.sqrt(versine * (2 - versine)), 2 * jnp.pi * turn[:, None]
    east, north = unit_vectors(ra + 90, 0 * dec, jnp), unit_vectors(ra, dec + 90, jnp)
    sideways = jnp.cos(turn) * east + jnp.sin(turn) * north
    return (1 - versine) * unit_vectors(ra, dec, jnp) + sine * sideways
