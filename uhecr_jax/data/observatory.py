"""Which part of the sky an observatory sees, and for how long."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uhecr_jax.support.errors import InputError, suggest
from uhecr_jax.support.units import in_unit

_CITATION = "P. Sommers, Astropart. Phys. 14 (2001) 271"
_BANDS = "[lowest zenith angle, highest, exposure], with angles from 0 to 90 degrees"


@dataclass(frozen=True)
class Observatory:
    """An array on the ground that runs all day, and is fully efficient (Sommers 2001).

    Args:
        latitude: In degrees, positive in the north.
        bands: For each range of zenith angles: the lowest and the highest in degrees, and its
            exposure. Only the exposures' ratios count.
    """

    latitude: float
    bands: tuple[tuple[float, float, float], ...]

    def __post_init__(self) -> None:
        latitude = in_unit(self.latitude, "deg", "latitude")
        if isinstance(latitude, bool) or not isinstance(latitude, int | float | np.number):
            raise InputError(f"latitude is {latitude!r:.40}. Give a number of degrees.")
        if not -90 <= latitude <= 90:
            raise InputError(f"latitude is {latitude:g}. Give degrees from -90 to 90.")
        try:
            low, high, exposure = bands = np.array(self.bands, float, ndmin=2).T
            is_right = ((low >= 0) & (low < high) & (high <= 90) & (exposure > 0)).all()
        except (TypeError, ValueError):
            is_right = False
        if not (is_right and np.isfinite(bands).all()):
            raise InputError(f"bands is {self.bands!r:.80}. Give each as {_BANDS}.")
        if high.max() <= np.pi / 2:
            raise InputError(f"the zenith angles end at {high.max():g}. Give degrees, not radians.")
        object.__setattr__(self, "latitude", float(latitude))
        object.__setattr__(self, "bands", tuple(map(tuple, bands.T.tolist())))

    def exposure(self, dec: ArrayLike) -> np.ndarray:
        """Return the exposure at some declinations in degrees, over its mean on the whole sky."""
        dec = np.radians(in_unit(dec, "deg", "dec"))
        total, shares = np.zeros(np.shape(dec)), np.array(self.bands)[:, 2]
        for (low, high, _), share in zip(self.bands, shares / shares.sum(), strict=True):
            # The sky's mean of what lies below a zenith angle t is π sin²t / 4.
            mean = np.pi / 4 * (np.sin(np.radians(high)) ** 2 - np.sin(np.radians(low)) ** 2)
            total += share * (self._below(high, dec) - self._below(low, dec)) / mean
        return total.clip(min=0)

    def _below(self, zenith: float, dec: np.ndarray) -> np.ndarray:
        latitude = np.radians(self.latitude)
        level, swing = np.sin(latitude) * np.sin(dec), np.cos(latitude) * np.cos(dec)
        hour_angle = np.arccos(np.clip((np.cos(np.radians(zenith)) - level) / swing, -1, 1))
        return swing * np.sin(hour_angle) + hour_angle * level


_KNOWN = {
    "auger-2022": Observatory(-35.2, ((0, 60, 95_700), (60, 80, 26_300))),  # ApJ 935, 170
    "ta-2014": Observatory(39.3, ((0, 55, 1),)),  # ApJL 790, L21
}


def _as_observatory(given: Any) -> Observatory | None:
    """Return one from its name, or from its `latitude` with `bands` or a `zenith_max`."""
    if given is None or isinstance(given, Observatory):
        return given
    if isinstance(given, str):
        if given.lower() not in _KNOWN:
            raise InputError(f'no observatory "{given}". {suggest(given, _KNOWN)}')
        return _KNOWN[given.lower()]
    keys = {str(key).lower(): v for key, v in given.items()} if isinstance(given, Mapping) else {}
    if keys.keys() == {"latitude", "zenith_max"}:
        zenith_max = in_unit(keys["zenith_max"], "deg", "zenith_max")
        return Observatory(keys["latitude"], ((0, zenith_max, 1),))
    if keys.keys() == {"latitude", "bands"}:
        return Observatory(**keys)
    raise InputError(
        f"observatory is {given!r:.80}. Give one of {', '.join(_KNOWN)}, or a latitude with either "
        f"zenith_max or bands, each {_BANDS}."
    )
