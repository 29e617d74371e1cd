"""What neutrino detectors, gamma-ray telescopes and searches for photons have published."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.data.measurements import EXPOSURE_UNIT, Binned, Floats, Quantity, TableSchema
from uhecr_jax.physics.constants import LN10, YEAR

FLAVOURS = ("all", "one", "mean")
EVENTS_AT_LIMIT = 2.44  # Feldman and Cousins's 90% limit, with no event and no background
_EVENTS_AT_LEVEL = {68: 1.29, 90: EVENTS_AT_LIMIT, 95: 3.09, 99: 4.74}  # and at each level, in %
E2_FLUX_UNIT, AREA_UNIT, INTENSITY_UNIT = "GeV / (cm2 s sr)", "cm2", "1 / (cm2 s sr)"
CM2_S = 1e-10 / YEAR  # in km² yr


@dataclass(frozen=True, eq=False, kw_only=True)
class NeutrinoDetector(Binned):
    """A detector's table, with one of `area`, `exposure`, `sensitivity` and `limit`.

    A row with equal edges is a point, and the table is then interpolated between its rows.

    Attributes:
        area: The effective area in cm², averaged over the sky. It needs `days`.
        exposure: In km² sr yr.
        sensitivity: A differential sensitivity in E²Φ, in GeV / (cm² s sr).
        limit: The same for a limit with no event seen.
        flavours: Whether the table is summed over "all", is for "one", or is their "mean".
        bin_width: The decades over which each point of a limit or a sensitivity was set.
        days: The time of observation.
        events: The number seen.
        background: The number expected from anything but the model's neutrinos.
        confidence: That of a limit or a sensitivity: 68, 90, 95 or 99%.
    """

    data_key = "neutrinos"
    schema = TableSchema(
        "neutrinos",
        "a neutrino detector",
        (
            Quantity("flux", optional=True, has_errors=False),
            Quantity("area", possible=(0, 1e20), optional=True, has_errors=False),
            Quantity("exposure", {"aperture"}, (0, 1e20), optional=True, has_errors=False),
            Quantity("limit", {"excluded"}, (1e-20, 1), optional=True, has_errors=False),
            Quantity("sensitivity", {"reach"}, (1e-20, 1), optional=True, has_errors=False),
        ),
        extras=("upper_limit", "confidence"),
        at_means=False,
        lg_energies=(10.0, 23.0),
        may_be_points=True,
        spellings={
            "area": "area aeff",
            "aperture": "exposure",
            "excluded": "limit upperlimit ul",
            "reach": "sensitivity expectedlimit",
            "flag": "isupperlimit isul",
            "confidence": "confidence cl",
            "": "neutrino nu ν effective eff level total all flavour flavor flavours flavors per "
            "single summed over averaged sky diffuse icecube auger km3net arca anita ara grand",
        },
    )
    units: ClassVar = {
        "area": AREA_UNIT, "exposure": EXPOSURE_UNIT, "sensitivity": E2_FLUX_UNIT,
        "limit": E2_FLUX_UNIT, "days": "day",
    }  # fmt: skip
    in_header = ("flavours", "bin_width", "days", "events", "background", "confidence")

    area: Floats | None = None
    exposure: Floats | None = None
    sensitivity: Floats | None = None
    limit: Floats | None = None
    flavours: str | None = None
    bin_width: float | None = None
    days: float | None = None
    events: float | None = None
    background: float = 0.0
    confidence: float = 90

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.columns()) != 3:
            raise InputError("a detector has one of area, exposure, sensitivity and limit.")
        if self.flavours not in (None, *FLAVOURS):
            raise InputError(
                f'no flavours "{self.flavours}". {suggest(str(self.flavours), FLAVOURS)}'
            )
        for key in self.in_header[1:]:
            value = getattr(self, key)
            if value is not None and not (isinstance(value, int | float) and 0 <= value < np.inf):
                raise InputError(f"{key} is {value!r}. Give a number that is not negative.")
        if self.confidence not in _EVENTS_AT_LEVEL:
            raise InputError(
                f"a limit at {self.confidence:g}% confidence cannot be turned into an exposure. "
                f"Give one at {', '.join(map(str, _EVENTS_AT_LEVEL))}%."
            )
        if self.days is not None and self.area is None:
            raise InputError(f'"{self.name}" holds its time of observation already. Give no days.')
        if self.bin_width is not None and not (self.is_differential and 0 < self.bin_width <= 3):
            raise InputError("bin_width is for a limit or a sensitivity, in decades up to 3.")

    @property
    def quantity(self) -> str:
        """The name of the column that it has."""
        return [*self.columns()][-1]

    @property
    def is_differential(self) -> bool:
        """Whether it is a limit or a sensitivity."""
        return self.area is None and self.exposure is None

    @property
    def has_bins(self) -> bool:
        """Whether its rows are bins, and not points."""
        return bool((self.lg_e_high > self.lg_e_low).all())

    def open_questions(self) -> list[str]:
        """Return the keys that must be given before events can be counted."""
        asked = {
            'flavours = "all", "one" or "mean"': self.flavours is None,
            "days": self.area is not None and not self.days,
            "bin_width, in decades": self.is_differential and not (self.bin_width or self.has_bins),
        }
        return [question for question, is_open in asked.items() if is_open]

    def exposure_at(self, lg_energy: np.ndarray) -> np.ndarray:
        """Return the km² sr yr that multiply the flux of all flavours; 0 outside the table."""
        if questions := self.open_questions():
            raise InputError(
                f'"{self.name}" leaves open what cannot be guessed. Look it up in its source, and '
                f"give {'; '.join(questions)}."
            )
        low, high, values = self.columns().values()
        row = np.searchsorted(low, lg_energy, side="right").clip(min=1) - 1
        if self.has_bins:
            value, is_inside = values[row], (low[row] <= lg_energy) & (lg_energy < high[row])
        else:
            is_inside = (low[0] <= lg_energy) & (lg_energy <= low[-1])
            value = np.interp(10**lg_energy, 10**low, values)
            if self.is_differential:
                value = np.exp(np.interp(lg_energy, low, np.log(values)))
        if self.is_differential:
            width = LN10 * (self.bin_width or (high - low)[row])
            events = _EVENTS_AT_LEVEL[int(self.confidence)]
            value = CM2_S * events * 10 ** (lg_energy - 9) / (width * value)
            return is_inside * value / (1 if self.flavours == "all" else 3)
        if self.days:
            value = CM2_S * 4 * np.pi * 86_400 * self.days * value
        return is_inside * value / (1 if self.flavours == "mean" else 3)

    def scaled(self, scale: float) -> Self:
        factor = 1 / scale if self.is_differential else scale
        column: dict[str, Any] = {self.quantity: factor * getattr(self, self.quantity)}
        return replace(self, background=scale * self.background, **column)


@dataclass(frozen=True, eq=False, kw_only=True)
class GammaRays(Binned):
    """The isotropic flux in each band, in photons / (cm² s sr), and its upper error."""

    data_key = "gamma_rays"
    schema = TableSchema(
        "gamma-rays",
        "gamma rays",
        (Quantity("flux", {"mean", "value", "flux"}),),
        at_means=False,
        lg_energies=(5.0, 15.0),
        spellings={  # a bound needs the whole error, so two kinds of it are a question
            "err": "stat statistical sys syst systematic",
            "flux": "igrb",
            "": "photon photons gamma γ total isotropic band fermi",
        },
    )
    units: ClassVar = {"intensity": INTENSITY_UNIT}

    intensity: Floats
    intensity_err: Floats

    @classmethod
    def from_table_columns(cls, columns: Mapping[str, Any]) -> Self:
        named = {"intensity": columns.get("flux"), "intensity_err": columns.get("flux_err_high")}
        return super().from_table_columns({**named, **columns})

    def scaled(self, scale: float) -> Self:
        """Its errors are mostly systematic, and stay."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class PhotonLimits(Binned):
    """One experiment's upper limits on the photons above each `lg_e_low`.

    A row whose `lg_e_high` is higher counts only the photons between the two.

    Attributes:
        limit: In 1 / (km² sr yr).
        confidence: That of the limits, in %.
        events: Only for a mock: the photons that it drew, at the exposure that the limits imply.
    """

    data_key = "photons"
    schema = TableSchema(
        "photons",
        "limits on photons",
        (Quantity("limit", {"excluded", "flux"}, (1e-12, 1e9), has_errors=False),),
        extras=("confidence",),
        at_means=False,
        lg_energies=(14.0, 22.0),
        has_thresholds=True,
        spellings={
            "excluded": "limit upperlimit ul",
            "confidence": "confidence cl",
            "energy": "threshold thresh thr th",
            "": "photon photons gamma γ integral integrated level 95 auger ta > >e >e0 e>e0 >eth "
            "e>eth above",
        },
    )
    units: ClassVar = {"limit": "1 / (km2 sr yr)"}
    in_header = ("confidence", "events")

    limit: Floats
    confidence: float = 95
    events: float = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, low, high in (("confidence", 68, 99.9), ("events", 0, 1e300)):
            value = getattr(self, key)
            if not (isinstance(value, int | float) and low <= value <= high):
                raise InputError(f"{key} is {value!r:.40}. Give a number from {low:g} to {high:g}.")
        if (np.asarray(self.limit) <= 0).any():
            raise InputError("a limit on the photons must be above zero.")

    @property
    def events_at_limit(self) -> float:
        """The mean count that a limit stands for, if none was seen: 3.0 at 95%."""
        return -math.log(1 - self.confidence / 100)

    def scaled(self, scale: float) -> Self:
        return replace(self, limit=self.limit / scale)

    def as_mock(self) -> Self:
        """Of one experiment's limits only the most binding counts, in a mock too."""
        return replace(super().as_mock(), experiment=self.experiment and f"mock {self.experiment}")
