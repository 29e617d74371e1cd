"""The formulas of the published models of the Galaxy's field.

Lengths are in kpc and fields in µG. The centre is the origin, l = 0 is +x and l = 90° is +y. Each
part of a field is given along r, φ and z.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from uhecr_jax.core.vector_math import arctan2, cos_sin, log

Parameters = Mapping[str, Any]
Vector = tuple[Any, Any, Any]

UNGER_FARRAR_EDGE, JF12_EDGE = 30.0, 20.0
_JF12_PITCH = math.radians(11.5)
_ARM_ENDS = (5.1, 6.3, 7.1, 8.3, 9.8, 11.4, 12.7, 15.5)  # where each crosses the -x axis
_ROTATION = -240 * 1.0227122e-3  # of the Galaxy, in kpc / Myr
_RADIAN = math.pi / 180


class _Place(NamedTuple):
    x: Array
    y: Array
    r: Array
    h: Array  # |z|
    is_north: Array

    @classmethod
    def of(cls, x: Array, y: Array, z: Array) -> "_Place":
        return cls(x, y, jnp.sqrt(x * x + y * y + 1e-18), abs(z) + 1e-12, z >= 0)

    def signed(self, value: Array) -> Array:
        """Return the value in the north, and its negative in the south."""
        return jnp.where(self.is_north, value, -value)

    def cartesian(self, parts: list[Vector], edge: float) -> Vector:
        """Return the sum of some parts along x, y and z, and nothing beyond the edge."""
        outward, around, up = map(sum, zip(*parts, strict=True))
        is_inside = self.r**2 + self.h**2 <= edge**2
        per_radius = is_inside / self.r
        b_x, b_y = outward * self.x - around * self.y, outward * self.y + around * self.x
        return b_x * per_radius, b_y * per_radius, up * is_inside


def _sigmoid(u: Array) -> Array:
    return 1 / (1 + jnp.exp(-u.clip(-40, 40)))


def _power(base: Array, exponent: Any) -> Array:
    return jnp.exp(exponent * log(base))


def unger_farrar(model: str, p: Parameters, x: Array, y: Array, z: Array) -> Vector:
    """Return the field of one of the eight models of ApJ 970, 95."""
    at = _Place.of(x, y, z)
    in_halo = _sigmoid((at.h - p["disc_height"]) * (1 / p["disc_width"]))
    pitch = _RADIAN * p["pitch"]
    disc = (1 - in_halo) * (_spur if model == "spur" else _spiral)(p, at, jnp.tan(pitch))
    outward, up = (_coasting_x if model == "expX" else _x_field)(p, at)
    if model == "twistX":
        around = _twist(p, at, outward, up)
    else:
        around = jnp.where(at.is_north, p["toroidal_north"], p["toroidal_south"]) * in_halo
        around *= jnp.exp(at.h * (-1 / p["toroidal_height"]))
        around *= _sigmoid((p["toroidal_radius"] - at.r) * (1 / p["toroidal_width"]))
    parts = [(disc * jnp.sin(pitch), disc * jnp.cos(pitch), 0.0), (outward, around, up)]
    return at.cartesian(parts, UNGER_FARRAR_EDGE)


def _spiral(p: Parameters, at: _Place, slope: Array) -> Array:
    cosine, sine = cos_sin(log(at.r / 5) * (1 / slope))
    # The first Fourier mode, at the angle φ - ln(r / 5) / tan(pitch). The others are its powers.
    first = (at.x * cosine + at.y * sine) / at.r, (at.y * cosine - at.x * sine) / at.r
    (cosine, sine), total = first, 0.0
    for order in (1, 2, 3):
        strength, phase = p[f"disc_b{order}"], order * _RADIAN * p[f"disc_phase{order}"]
        total += cosine * (strength * jnp.cos(phase)) + sine * (strength * jnp.sin(phase))
        cosine, sine = cosine * first[0] - sine * first[1], sine * first[0] + cosine * first[1]
    falling = jnp.exp(-2 * at.r.clip(max=35))  # one exponential for both ends of the disc
    inside = falling / ((1 + math.exp(10) * falling) * (falling + math.exp(-40)))
    return 5 / at.r * (1 - jnp.exp(-(at.r**2).clip(max=60))) * inside * total


def _spur(p: Parameters, at: _Place, slope: Array) -> Array:
    def apart(angle: Array) -> Array:
        return abs((angle + math.pi) % (2 * math.pi) - math.pi)

    azimuth, phase = arctan2(at.y, at.x) % (2 * math.pi), _RADIAN * p["disc_phase1"]
    across = apart(azimuth - log(at.r / 8.2) / slope - phase) / (_RADIAN * p["spur_width"])
    along = p["spur_length"] - apart(azimuth - _RADIAN * p["spur_centre"]) / _RADIAN
    # Only the turn of the spiral that passes the Sun counts.
    radius, turn = 8.2 * jnp.exp((azimuth - phase) * slope), jnp.exp(2 * math.pi * slope)
    is_nearest = (2 * at.r > radius * (1 + 1 / turn)) & (2 * at.r < radius * (1 + turn))
    profile = jnp.exp(-(across**2).clip(max=120) / 2) * _sigmoid(along / 5)
    return is_nearest * p["disc_b1"] * 8.2 / at.r * profile


def _x_field(p: Parameters, at: _Place) -> tuple[Array, Array]:
    height = _power(at.h * (1 / p["poloidal_height"]), p["poloidal_power"])
    spread = _power(1 + height, -1 / p["poloidal_power"])
    inside = _sigmoid((p["poloidal_radius"] - at.r * spread) * (1 / p["poloidal_width"]))
    up = p["poloidal_b"] * spread**2 * inside
    return at.signed(up * at.r * height / (at.h * (1 + height))), up


def _coasting_x(p: Parameters, at: _Place) -> tuple[Array, Array]:
    power = p["poloidal_power"]
    coasting, radial = p["poloidal_coasting"] ** power, _power(at.r, power)
    height = _power(at.h * (1 / jnp.tan(_RADIAN * p["poloidal_angle"])), power)
    difference = coasting + height - radial
    root = jnp.sqrt(difference**2 + 4 * coasting * radial)
    widening_to_power = (root + difference) / (2 * coasting)
    widening = _power(widening_to_power, 1 / power)
    foot = at.r / widening  # where the field line meets the plane
    at_foot = p["poloidal_b"] * jnp.exp(foot * (-1 / p["poloidal_radius"])) / (root * widening)
    up = at_foot * (radial + coasting * widening_to_power) / widening
    return at.signed(at_foot * height * foot / at.h), up


def _twist(p: Parameters, at: _Place, outward: Array, up: Array) -> Array:
    """Return what the Galaxy's differential rotation makes of the X field."""
    in_r, in_z = 1 - jnp.exp(-at.r / 1.6), 2 * _sigmoid(-at.h / 5)
    shear = outward * in_z * ((1 - in_r) / 1.6 - in_r / at.r)
    shear -= at.signed(up * in_r * in_z * (2 - in_z) / 10)
    return p["twisting_time"] * _ROTATION * shear


def jf12(p: Parameters, x: Array, y: Array, z: Array) -> Vector:
    """Return the field of Jansson and Farrar, ApJ 757, 14."""
    at = _Place.of(x, y, z)
    in_halo = _sigmoid((at.h - p["disc_height"]) * (2 / p["disc_width"]))
    disc = (1 - in_halo) * 5 / at.r
    ring = (at.r > 3) * (at.r < 5) * p["ring_b"] * disc
    arms = (at.r >= 5) * _by_arm([p[f"arm_b{arm}"] for arm in range(1, 9)], at) * disc

    radius = jnp.where(at.is_north, p["toroidal_radius_north"], p["toroidal_radius_south"])
    around = jnp.where(at.is_north, p["toroidal_north"], p["toroidal_south"]) * in_halo
    around *= jnp.exp(at.h * (-1 / p["toroidal_height"]))
    around *= _sigmoid((radius - at.r) * (2 / p["toroidal_width"]))

    # The X field's lines are straight, and meet the plane at `foot`.
    run = at.h * (1 / jnp.tan(_RADIAN * p["poloidal_angle"]))
    core = p["poloidal_core"] + run
    is_steep = at.r < core
    thinning = jnp.where(is_steep, p["poloidal_core"] / core, 1 - run / at.r)
    foot, run = thinning * at.r, jnp.where(is_steep, run * at.r / core, run)
    strength = p["poloidal_b"] * jnp.exp(foot * (-1 / p["poloidal_radius"])) * thinning
    strength *= jnp.where(is_steep, thinning, 1.0) / jnp.sqrt(run**2 + at.h**2)
    is_beyond_bulge = at.r**2 + at.h**2 >= 1
    halo = [is_beyond_bulge * b for b in (at.signed(strength * run), around, strength * at.h)]
    spiral = arms * math.sin(_JF12_PITCH), arms * math.cos(_JF12_PITCH) + ring, 0.0
    return at.cartesian([spiral, (*halo,)], JF12_EDGE)  # type: ignore[list-item]


def _by_arm(values: list[Any], at: _Place) -> Array:
    """Return the value of the arm of JF12 in which a place lies."""
    slope = math.tan(_JF12_PITCH)
    radius = at.r * jnp.exp((math.pi - arctan2(at.y, at.x)) * slope)
    for _ in range(2):
        radius = jnp.where(radius > _ARM_ENDS[-1], radius * math.exp(-2 * math.pi * slope), radius)
    found = 0 * radius
    for end, value in zip(_ARM_ENDS[::-1], values[::-1], strict=True):
        found = jnp.where(radius < end, value, found)
    return found


def turbulence_squared(x: Array, y: Array, z: Array) -> Array:
    """Return the mean square of JF12's turbulent field, as Planck tuned it (A&A 596, A103)."""
    at = _Place.of(x, y, z)
    halo = 7.332**2 * jnp.exp(-2 * at.r / 10.97 - (at.h**2 / 2.84**2).clip(max=60))
    disc = jnp.where(at.r < 5, 3.9, 5 / at.r * _by_arm([3.12, 6.24] * 4, at))
    disc = disc**2 * jnp.exp(-(at.h**2 / 0.61**2).clip(max=60))
    return (at.r**2 + at.h**2 <= JF12_EDGE**2) * (halo + disc)
