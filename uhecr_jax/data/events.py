"""Single cosmic rays, with the directions from which they came."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.sphere import check_positions, unit_vectors
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.data.measurements import Binned, Floats, TableSchema
from uhecr_jax.data.observatory import as_observatory

MOST_EVENTS = 100_000  # in a fit
_ROUNDING = 1e-9  # in lg E: an event at 40 EeV is not below 40 EeV


@dataclass(frozen=True, eq=False, kw_only=True)
class Events(Binned):
    """Events sorted by energy. Make them with `load_events`, or `Events.of(lg_e, ra, dec)`.

    Args:
        lg_e_low: The lg(E / eV) of each.
        lg_e_high: The same: an event is a bin of no width.
        name: The file or the release that they came from.
        citation: What to cite.
        checksum: The SHA-256 of that file.
        experiment: Who published them, if they are a release.
        ra: The right ascension, in degrees.
        dec: The declination.
        observatory: The `Observatory` that saw them, if that is known.
        threshold: The lg(E / eV) from which they were kept, if any were cut away.
    """

    data_key = "directions"
    schema = TableSchema("events", "a list of events")
    units: ClassVar = {"ra": "deg", "dec": "deg", "threshold": LG_EV}
    in_header = ("observatory", "threshold")

    ra: Floats
    dec: Floats
    observatory: Any = None
    threshold: float | None = None

    @classmethod
    def of(cls, lg_e: Any, ra: Any, dec: Any, **further: Any) -> Self:
        """Return the events with these lg(E / eV) and directions, in any order."""
        given = zip((lg_e, ra, dec), (LG_EV, "deg", "deg"), ("lg_e", "ra", "dec"), strict=True)
        lg_e, ra, dec = (np.array(in_unit(*column), float, ndmin=1) for column in given)
        if not lg_e.shape == ra.shape == dec.shape or lg_e.ndim > 1:
            raise InputError("lg_e, ra and dec must be lists of one length.")
        if not ((lg_e >= 15) & (lg_e <= 22)).all():
            raise InputError("an event's lg_e is not from 15 to 22. Give log10 of energies in eV.")
        check_positions(ra, dec, "event")
        order = np.argsort(lg_e, kind="stable")
        energies = dict.fromkeys(("lg_e_low", "lg_e_high"), lg_e[order])
        return cls(**energies, ra=ra[order] % 360, dec=dec[order], **further)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "observatory", as_observatory(self.observatory))

    @property
    def lg_e(self) -> Floats:
        """The lg(E / eV) of each."""
        return self.lg_e_low

    def table_columns(self) -> dict[str, np.ndarray]:
        return {"lg_e": self.lg_e, "ra": self.ra, "dec": self.dec}

    def above(self, lg_energy: float) -> Self:
        """Keep the events from `lg_energy` on."""
        least = in_unit(lg_energy, LG_EV, "lg_energy")
        if least <= (-np.inf if self.threshold is None else self.threshold):
            return self
        return replace(self.where(self.lg_e >= least - _ROUNDING), threshold=float(least))

    def below(self, lg_energy: float) -> Self:
        """Keep the events below `lg_energy`."""
        return self.where(self.lg_e < in_unit(lg_energy, LG_EV, "lg_energy") - _ROUNDING)

    def scaled(self, scale: float) -> Self:
        """Return `scale` times as many events, with the same spectrum."""
        count = max(round(scale * len(self.ra)), 1)
        if count > MOST_EVENTS:
            raise InputError(
                f"that would be {count:,} arrival directions, and the limit is {MOST_EVENTS:,}. "
                "Take a lower exposure, or a higher lg_energy_min."
            )
        return self.where(((np.arange(count) + 0.5) * len(self.ra) / count).astype(int))  # type: ignore[arg-type]

    def within(self, ra: Any, dec: Any, radius: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the events within a radius of some positions, and how many isotropy expects.

        All three are in degrees.
        """
        if self.observatory is None:
            raise InputError("the events that isotropy expects depend on the observatory. Give it.")
        ra, dec = np.broadcast_arrays(in_unit(ra, "deg", "ra"), in_unit(dec, "deg", "dec"))
        check_positions(ra.ravel(), dec.ravel(), "position")
        least = np.cos(np.radians(in_unit(radius, "deg", "radius")))
        events, centres = unit_vectors(self.ra, self.dec), unit_vectors(ra, dec).reshape(-1, 3)
        parts = np.array_split(centres, 1 + len(centres) * len(events) // 2_000_000)
        seen = np.concatenate([(part @ events.T >= least).sum(axis=1) for part in parts])
        # The share of each circle of declination that lies within the radius
        circles = np.radians(np.arange(-89.95, 90, 0.1))
        grid = np.radians(np.linspace(-90, 90, 361))  # of the positions' declinations
        cosine = least - np.outer(np.sin(grid), np.sin(circles))
        cosine /= np.outer(np.cos(grid), np.cos(circles))
        exposure = self.observatory.exposure(np.degrees(circles)) * np.cos(circles)
        shares = np.arccos(cosine.clip(-1, 1)) / np.pi @ exposure / exposure.sum()
        return seen.reshape(ra.shape), len(events) * np.interp(np.radians(dec), grid, shares)

    def header(self) -> dict[str, Any]:
        found: dict[str, Any] = {} if self.threshold is None else {"threshold": self.threshold}
        return found | (self.observatory.header() if self.observatory else {})

    def in_bins(self, width: float) -> tuple[Floats, np.ndarray]:
        """Return the lower edges of the bins from the threshold that hold events, and how many."""
        start = self.lg_e[0] if self.threshold is None else self.threshold
        bins, counts = np.unique((self.lg_e - start + _ROUNDING) // width, return_counts=True)
        return np.round(start + width * bins, 10), counts
