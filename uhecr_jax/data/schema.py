"""How a class of table tells the reader its labels and its ranges."""

import math
import re
from dataclasses import dataclass, field

LG_ENERGIES = (13.0, 22.0)  # of air showers


@dataclass(frozen=True)
class Quantity:
    """What is measured in each bin. Its errors are in columns such as NAME_err and NAME_sys_low."""

    name: str
    words: set[str] = field(default_factory=set)  # the meanings that name it; else its name does
    possible: tuple[float, float] = (-math.inf, math.inf)  # anything else is refused
    usual: tuple[float, float] = (-math.inf, math.inf)  # by which a bare column is guessed
    optional: bool = False
    systematic: bool = False  # whether its systematic errors are kept
    has_errors: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "words", self.words or {self.name})


@dataclass(frozen=True)
class TableSchema:
    """The columns of a kind of table. Without `quantities`, no labels are read as that kind."""

    name: str  # as in --kind
    title: str  # as in "the file holds ..."
    quantities: tuple[Quantity, ...] = ()
    unit: str | None = None  # of the quantities, if there is a usual one
    extras: tuple[str, ...] = ()  # columns without errors
    at_means: bool = True  # whether an energy is the mean of its bin's events, or the centre
    lg_energies: tuple[float, float] = LG_ENERGIES
    may_be_points: bool = False  # whether energies without edges are points, and not bins
    has_thresholds: bool = False  # whether a row without an upper edge counts all above it
    # Words of labels besides those in `reader.labels`, by their meaning; "" is for idle words.
    spellings: dict[str, str] = field(default_factory=dict)


def stem_of(column: str) -> str:
    """Return the quantity that a column is about: "flux" for "flux_err_low"."""
    return re.sub(r"(_err|_sys)?(_low|_high)?$", "", column)
