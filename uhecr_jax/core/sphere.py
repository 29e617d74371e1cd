"""Directions on the sky. Every angle here is in degrees, and equatorial ones are ICRS."""

from functools import cache
from typing import Any

import numpy as np

from uhecr_jax.core.errors import InputError

Angles = tuple[np.ndarray, np.ndarray]


def unit_vectors(longitude: Any, latitude: Any, xp: Any = np) -> Any:
    """Return them along a new last axis. `xp` is NumPy or `jax.numpy`."""
    around, up = xp.radians(longitude), xp.radians(latitude)
    return xp.stack([xp.cos(up) * xp.cos(around), xp.cos(up) * xp.sin(around), xp.sin(up)], axis=-1)


def angles_of(vectors: Any, xp: Any = np) -> tuple[Any, Any]:
    """Return the longitude, from 0 to 360, and the latitude of some vectors."""
    x, y, z = xp.moveaxis(vectors, -1, 0)
    return xp.degrees(xp.arctan2(y, x)) % 360, xp.degrees(xp.arctan2(z, xp.hypot(x, y)))


def to_equatorial(longitude: np.ndarray, latitude: np.ndarray, frame: str = "galactic") -> Angles:
    """Return the right ascension and the declination of positions in one of Astropy's frames."""
    if frame == "icrs":
        return longitude, latitude
    from astropy.coordinates import SkyCoord

    position = SkyCoord(longitude, latitude, unit="deg", frame=frame).icrs
    return position.ra.deg, position.dec.deg


def to_galactic(ra: np.ndarray, dec: np.ndarray) -> Angles:
    """Return the Galactic longitude and latitude."""
    from astropy.coordinates import SkyCoord

    position = SkyCoord(ra, dec, unit="deg").galactic
    return position.l.deg, position.b.deg


@cache
def galactic_axes() -> np.ndarray:
    """Return the matrix that turns equatorial vectors into Galactic ones."""
    return unit_vectors(*to_equatorial(np.array([0.0, 90, 0]), np.array([0.0, 0, 90])))


def first_off_sphere(
    longitude: Any, latitude: Any, names: tuple[str, str] = ("ra", "dec")
) -> tuple[int, str] | None:
    """Return the place of the first position that is none, and what is wrong with it."""
    for name, angles, (low, high) in zip(
        names, np.atleast_1d(longitude, latitude), ((-180, 360), (-90, 90)), strict=True
    ):
        is_off = ~((low <= angles) & (angles <= high))
        if is_off.any():
            place = int(is_off.argmax())
            wanted = f"Give degrees from {low} to {high}."
            return place, f"{name} is {angles[place]:g}, which is off the sphere. {wanted}"
    return None


def check_positions(ra: Any, dec: Any, what: str) -> None:
    """Refuse a position that is off the sphere. `what` is the word for one of them."""
    if fault := first_off_sphere(ra, dec):
        raise InputError(f"{what} {fault[0] + 1}: {fault[1]}" if np.ndim(ra) else fault[1])
