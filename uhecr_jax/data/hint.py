"""What a user tells the reader about a file that does not say it itself."""

import math
from dataclasses import dataclass

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import in_unit
from uhecr_jax.data.kinds import BY_NAME, RECOGNISED

LISTS = {"events": "directions", "catalogue": "catalogue"}  # of single things, by their keys
KINDS = (*BY_NAME, *LISTS)
MESSENGERS = tuple(name for name, kind in BY_NAME.items() if kind not in RECOGNISED)


@dataclass(frozen=True)
class Hint:
    """Kind, columns and units of a file. Each is optional, and overrides what the file says.

    Attributes:
        columns: A name for each column, such as "lg_e", "flux", "flux_err" or "skip".
        energy_unit: The unit of the energies, or that in which their logarithm was taken.
        flux_unit: The unit of J, or of E^k J: its power of energy tells k.
        exposure: The exposure behind the counts, in km² sr yr.
        block: The title of the table to read, in a file that holds several.
        kind: What the table holds, one of `KINDS`. Labels that show another kind are an error.
    """

    columns: tuple[str, ...] | None = None
    energy_unit: str | None = None
    flux_unit: str | None = None
    exposure: float | None = None
    block: str | None = None
    kind: str | None = None

    def __post_init__(self) -> None:
        if self.kind is not None and self.kind not in KINDS:
            raise InputError(f'there is no kind "{self.kind}". Choose from: {", ".join(KINDS)}.')
        object.__setattr__(self, "exposure", in_unit(self.exposure, "km2 sr yr", "exposure"))
        if self.exposure is not None and not 0 < self.exposure < math.inf:
            raise InputError(f"exposure = {self.exposure}: give a positive number of km² sr yr.")
