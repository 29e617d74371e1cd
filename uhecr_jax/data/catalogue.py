"""A list of sources: where each is, and how bright."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.core.sphere import check_positions
from uhecr_jax.core.units import in_unit

MOST_SOURCES = 50_000
UNITS = {"ra": "deg", "dec": "deg", "distance": "Mpc"}
WEIGHTS = ("flux", "luminosity")


@dataclass(frozen=True, eq=False, repr=False)
class Catalogue:
    """Up to 50,000 sources. Without a `flux` or a `luminosity`, they are equally luminous.

    Args:
        ra: The right ascension of each, in degrees.
        dec: The declination.
        distance: The luminosity distance, in Mpc. Give this or the `redshift`.
        flux: In any band and unit. A source's share of the luminosity goes as flux × distance².
        luminosity: In any unit, in place of the flux.
        names: What pictures and messages call each.
        name: The file or the release that it came from.
        citation: What to cite.
        checksum: The SHA-256 of that file.
        redshift: A model then takes the distances of its own cosmology, not the default's.
        h0: The Hubble constant that the distances assume, such as 100 for Mpc/h. A model scales
            them to its own.
    """

    data_key: ClassVar[str] = "catalogue"

    ra: Any
    dec: Any
    distance: Any = None
    flux: Any = None
    luminosity: Any = None
    names: Sequence[str] = field(default=(), compare=False)
    name: str = field(default="", compare=False)
    citation: str = field(default="", compare=False)
    checksum: str = field(default="", compare=False)
    redshift: Any = None
    h0: float | None = None

    def __post_init__(self) -> None:
        if self.flux is not None and self.luminosity is not None:
            raise InputError("a catalogue has fluxes or luminosities. Give only one of them.")
        if self.distance is None and self.redshift is None:
            raise InputError("a catalogue needs the distance or the redshift of each source.")
        for key, given in self.table_columns().items():
            plain = in_unit(given, UNITS[key], key) if key in UNITS else given
            try:
                column = np.array(np.ma.filled(plain, np.nan), float, ndmin=1).view(np.ndarray)
            except (TypeError, ValueError):
                raise InputError(f"{key} is {given!r:.40}. Give a list of numbers.") from None
            column.flags.writeable = False  # compiled code knows a catalogue by its digest
            object.__setattr__(self, key, column)
        if self.distance is None:
            object.__setattr__(self, "distance", _luminosity_distances(self.redshift))
        count = len(self.ra)
        if not 1 <= count <= MOST_SOURCES:
            raise InputError(f"a catalogue has {count:,} sources. Give from 1 to {MOST_SOURCES:,}.")
        names = tuple(map(str, self.names)) or tuple(f"source {n + 1}" for n in range(count))
        object.__setattr__(self, "names", names)
        if {(len(names),), *map(np.shape, self.table_columns().values())} != {(count,)}:
            raise InputError("the columns of a catalogue must be lists of one length.")
        check_positions(self.ra, self.dec, "source")
        for key, column in [*self.table_columns().items()][2:]:
            is_right = np.isfinite(column) & (column >= 0 if key in WEIGHTS else column > 0)
            if not is_right.all():
                place = is_right.argmin()
                wanted = "of 0 or more" if key in WEIGHTS else "above 0"
                raise InputError(
                    f'the {key} of "{self.names[place]}" is {column[place]:g}. Give one {wanted}.'
                )
            if not column.any():
                raise InputError(f"the {key} of every source is 0.")

    @property
    def shares(self) -> np.ndarray:
        """Each source's share of the luminosity."""
        weights = self.luminosity if self.flux is None else self.flux * self.distance**2
        return np.full(len(self), 1 / len(self)) if weights is None else weights / weights.sum()

    def in_cosmology(self, cosmology: Any) -> "Catalogue":
        """Return it with the distances that its redshifts, or its Mpc/h, have in a `Cosmology`."""
        if self.redshift is not None:
            return replace(self, distance=_luminosity_distances(self.redshift, cosmology))
        h0 = float(cosmology.h0)
        return replace(self, distance=self.distance * self.h0 / h0, h0=h0) if self.h0 else self

    def table_columns(self) -> dict[str, Any]:
        """Return the columns of numbers that it has, by name."""
        columns = {
            key: getattr(self, key)
            for key in ("ra", "dec", "redshift", "distance", "flux", "luminosity")
        }
        return {key: column for key, column in columns.items() if column is not None}

    @cached_property
    def _digest(self) -> str:
        return fingerprint((self.table_columns(), "\n".join(self.names), self.h0))

    def __len__(self) -> int:
        return len(self.ra)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Catalogue) and self._digest == other._digest

    def __repr__(self) -> str:
        span = f"{self.distance.min():.3g} to {self.distance.max():.3g} Mpc"
        return f"Catalogue of {len(self)} sources, from {span}"


def _luminosity_distances(z: np.ndarray, cosmology: Any = None) -> np.ndarray:
    import jax  # slow to import, and most catalogues have distances

    from uhecr_jax.physics.cosmology import Cosmology

    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return (1 + z) * np.asarray((cosmology or Cosmology()).comoving_distance(z))
