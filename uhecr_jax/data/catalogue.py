"""A list of sources: where each is, and how bright."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.core.sphere import check_positions
from uhecr_jax.core.units import in_unit

MOST_SOURCES = 50_000
UNITS = {"ra": "deg", "dec": "deg", "distance": "Mpc"}


@dataclass(frozen=True, eq=False, repr=False)
class Catalogue:
    """Up to 50,000 sources. Without a `flux` or a `luminosity`, they are equally luminous.

    Args:
        ra: The right ascension of each, in degrees.
        dec: The declination.
        distance: The luminosity distance, in Mpc.
        flux: In any band and unit. A source's share of the luminosity goes as flux × distance².
        luminosity: In any unit, in place of the flux.
        names: What pictures and messages call each.
        name: The file or the release that it came from.
        citation: What to cite.
        checksum: The SHA-256 of that file.
    """

    data_key: ClassVar[str] = "catalogue"

    ra: Any
    dec: Any
    distance: Any
    flux: Any = None
    luminosity: Any = None
    names: Sequence[str] = field(default=(), compare=False)
    name: str = field(default="", compare=False)
    citation: str = field(default="", compare=False)
    checksum: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if self.flux is not None and self.luminosity is not None:
            raise InputError("a catalogue has fluxes or luminosities. Give only one of them.")
        for key, given in self.table_columns().items():
            plain = in_unit(given, UNITS[key], key) if key in UNITS else given
            try:
                column = np.array(np.ma.filled(plain, np.nan), float, ndmin=1).view(np.ndarray)
            except (TypeError, ValueError):
                raise InputError(f"{key} is {given!r:.40}. Give a list of numbers.") from None
            column.flags.writeable = False  # compiled code knows a catalogue by its digest
            object.__setattr__(self, key, column)
        count = len(self.ra)
        if not 1 <= count <= MOST_SOURCES:
            raise InputError(f"a catalogue has {count:,} sources. Give from 1 to {MOST_SOURCES:,}.")
        names = tuple(map(str, self.names)) or tuple(f"source {n + 1}" for n in range(count))
        object.__setattr__(self, "names", names)
        if {(len(names),), *map(np.shape, self.table_columns().values())} != {(count,)}:
            raise InputError("the columns of a catalogue must be lists of one length.")
        check_positions(self.ra, self.dec, "source")
        for key, column in [*self.table_columns().items()][2:]:
            is_right = np.isfinite(column) & (column > 0 if key == "distance" else column >= 0)
            if not is_right.all():
                place = is_right.argmin()
                wanted = "above 0, in Mpc" if key == "distance" else "of 0 or more"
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

    def table_columns(self) -> dict[str, Any]:
        """Return the columns of numbers that it has, by name."""
        columns = {key: getattr(self, key) for key in (*UNITS, "flux", "luminosity")}
        return {key: column for key, column in columns.items() if column is not None}

    @cached_property
    def _digest(self) -> str:
        return fingerprint((self.table_columns(), "\n".join(self.names)))

    def __len__(self) -> int:
        return len(self.ra)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Catalogue) and self._digest == other._digest

    def __repr__(self) -> str:
        span = f"{self.distance.min():.3g} to {self.distance.max():.3g} Mpc"
        return f"Catalogue of {len(self)} sources, from {span}"
