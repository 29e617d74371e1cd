"""Which part of the sky an observatory sees, and for how long."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.units import in_unit

EXPOSURE_CITATION = "P. Sommers, Astropart. Phys. 14 (2001) 271"
_WHOLE_SKY = (-90.0, 90.0)
_BANDS = "[lowest zenith angle, highest, exposure], with angles from 0 to 90 degrees"


@dataclass(frozen=True)
class Observatory:
    """An array on the ground that runs all day, and is fully efficient (Sommers 2001).

    Args:
        latitude: In degrees, positive in the north.
        bands: For each range of zenith angles: the lowest and the highest in degrees, and its
            exposure. Only the exposures' ratios count.
        declination: The lowest and the highest that count, in degrees.
    """

    latitude: float
    bands: tuple[tuple[float, float, float], ...]
    declination: tuple[float, float] = _WHOLE_SKY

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
        object.__setattr__(self, "declination", as_declinations(self.declination))
        if not self._seen_share > 1e-4:
            raise InputError(
                f"declination is {list(self.declination)}, which an observatory at a latitude of "
                f"{self.latitude:g} does not see."
            )

    def header(self) -> dict[str, Any]:
        """Return the keys that describe it in a saved table."""
        site = {"latitude": self.latitude, "bands": [list(band) for band in self.bands]}
        band = {} if self.declination == _WHOLE_SKY else {"declination": list(self.declination)}
        return {"observatory": site | band}

    def exposure(self, dec: ArrayLike) -> np.ndarray:
        """Return the exposure at some declinations in degrees, over its mean on the whole sky."""
        dec, (low, high) = np.asarray(in_unit(dec, "deg", "dec")), self.declination
        return (
            self._in_all_bands(np.radians(dec)) * ((low <= dec) & (dec <= high)) / self._seen_share
        )

    @property
    def _seen_share(self) -> float:
        """The share of its exposure that lies within its declinations."""
        if self.declination == _WHOLE_SKY:
            return 1.0
        sines = np.interp(np.linspace(0, 1, 2001), (0, 1), np.sin(np.radians(self.declination)))
        return float(np.trapezoid(self._in_all_bands(np.arcsin(sines)), sines) / 2)

    def _in_all_bands(self, dec: np.ndarray) -> np.ndarray:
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


def as_declinations(given: Any) -> tuple[float, float]:
    """Return a band of declination, in degrees."""
    try:
        low, high = map(float, in_unit(given, "deg", "declination"))
    except (TypeError, ValueError):
        low = high = np.nan
    if not -90 <= low < high <= 90:
        raise InputError(
            f"declination is {given!r:.40}. Give the lowest and the highest in degrees, as in "
            "[24.8, 90]."
        )
    return low, high


_KNOWN = {
    "auger": Observatory(-35.2, ((0, 60, 1),)),  # the vertical events of its spectra
    # ApJ 935, 170. Auger's own code weights the two bands by their events.
    "auger-2022": Observatory(-35.2, ((0, 60, 2040), (60, 80, 595))),
    "ta": Observatory(39.3, ((0, 45, 1),)),  # the surface detector's spectrum
    "ta-2014": Observatory(39.3, ((0, 55, 1),)),  # ApJL 790, L21
}


def as_observatory(given: Any, declination: Any = None) -> Observatory | None:
    """Return one from its name, or from its `latitude` with `bands` or a `zenith_max`."""
    if declination is not None:
        if (whole := as_observatory(given)) is None:
            raise InputError('a declination needs the observatory that saw it, such as "auger".')
        return replace(whole, declination=declination)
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
    if keys.keys() - {"declination"} == {"latitude", "bands"}:
        return Observatory(**keys)
    raise InputError(
        f"observatory is {given!r:.80}. Give one of {', '.join(_KNOWN)}, or a latitude with either "
        f"zenith_max or bands, each {_BANDS}."
    )
