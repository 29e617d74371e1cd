"""What every kind of measurement says of itself, so that no other code needs to know the kinds."""

import abc
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from uhecr_jax.core.declaration import OPEN, Bounds
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.units import in_unit
from uhecr_jax.data.measurements import EDGE_TOLERANCE, Binned
from uhecr_jax.data.observatory import Observatory
from uhecr_jax.data.selection import HINTS, RANGE, Selection
from uhecr_jax.likelihood._shifts import Role, ShiftParameter
from uhecr_jax.likelihood.term import Points, Term
from uhecr_jax.observables.hadronic import Choice
from uhecr_jax.observables.secondary_rows import SecondaryRow
from uhecr_jax.parameters.names import Ranges, Values, check_owner
from uhecr_jax.secondaries.photons import PhotonBand
from uhecr_jax.sources.source import Source

TINY = 1e-9  # the lower limit of a number that must be above 0


class Key(NamedTuple):
    """A key of a measurement, in an analysis file and in Python alike.

    Attributes:
        type: What a file may give.
        limits: Of a number, ends included.
        choices: Of a text, or of each text in a list.
        unit: Of a number.
        default: What a stored analysis records if the key is left out.
        of_table: Whether it changes the measured table, and not how that is named or modelled.
        plausible: In a file, any other number is taken for a slip.
    """

    type: Any
    limits: Bounds = OPEN
    choices: tuple[str, ...] = ()
    unit: str = ""
    default: Any = None
    of_table: bool = False
    plausible: Bounds = OPEN

    def checked(self, name: str, value: Any) -> Any:
        """Return a value as a plain one, or refuse it."""
        if self.type is float:
            value = in_unit(value, self.unit, name)
            low, high = self.limits
            is_number = np.ndim(value) == 0 and not isinstance(value, bool | str)
            if not (is_number and low <= value <= high and math.isfinite(value)):
                unit = f", in {self.unit}" if self.unit else ""
                raise InputError(
                    f"{name} is {value!r:.40}. Give a number {span(self.limits)}{unit}."
                )
        elif self.type in (str, bool) and not isinstance(value, self.type):
            wanted = "text" if self.type is str else "True or False"
            raise InputError(f"{name} is {value!r:.40}. Give {wanted}.")
        return value


def span(limits: Bounds) -> str:
    """Return the limits of a key in words."""
    low, high = limits
    if low == TINY:
        return f"above 0 and up to {high:.3g}" if high < math.inf else "above 0"
    return f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"


def overlap(one: Binned, other: Binned) -> Bounds | None:
    """Return the range of lg E that two tables share, if there is one."""
    low, high = max(one.lg_e_low[0], other.lg_e_low[0]), min(one.lg_e_high[-1], other.lg_e_high[-1])
    return (low, high) if high - low > 2 * EDGE_TOLERANCE else None


def _start(dataset: "Dataset") -> tuple[float, float]:
    return dataset.table.lg_e_low[0], dataset.selection.whole.lg_e_low[0]


def _apart(lower: Binned, upper: Binned) -> tuple[float, float] | None:
    """Return an end for one table and a start for another, with which their bins do not overlap."""
    for start in upper.lg_e_low:
        if len(ends := lower.lg_e_high[lower.lg_e_high <= start + EDGE_TOLERANCE]):
            return float(ends[-1]), float(start)
    return None


class CommonSettings(NamedTuple):
    """What [data] says of all its measurements."""

    hadronic_model: Choice = "epos-lhc"
    lg_energy_min: float = 18.7
    lg_energy_max: float | None = None
    energy_errors: tuple[float, ...] = ()
    forward_folding: bool = False
    numbered: frozenset[str] = frozenset()  # the shifts that go by number though they have a name


class FitContext(NamedTuple):
    """What a term is made for: the `ranges` of what varies, and the `start` of the shifts."""

    ranges: Ranges
    start: Values
    heaviest: int  # the highest mass number that may arrive
    sources: Sequence[Source] = ()
    cascade: str = "solved"


class Dataset(abc.ABC):
    """One measurement in a fit: its table, its name, its nuisance parameters and its term.

    A kind sets `key`, which is also its table's `data_key`, and writes `term`. The names of its
    parameters are known without its table, which is read when it is first needed.
    """

    key: ClassVar[str]
    rank: ClassVar[int] = 50  # of its terms among the others'
    keys: ClassVar[dict[str, Key]] = {"name": Key(str), "label": Key(str)}
    lg_energies: ClassVar[Bounds] = (15.0, 23.0)  # within which a file's own range must lie
    is_table: ClassVar[bool] = True  # and not a user's own term
    is_listed: ClassVar[bool] = False  # a stored analysis has a list even of one
    is_cosmic_ray: ClassVar[bool] = False
    heading: ClassVar[str] = ""  # of its `report` in a result, if it makes one

    def __init__(self, entry: Any, shared: CommonSettings, earlier: tuple["Dataset", ...]) -> None:
        self.entry, self.shared, self.earlier = entry, shared, earlier
        same_kind = [other for other in earlier if other.key == self.key]
        self.number, self.given = len(same_kind) + 1, self._checked(entry)
        self.peers: list[Dataset] = same_kind[0].peers if same_kind else []  # all of its kind
        self.peers.append(self)
        if self.name is not None:
            check_owner(self.name, "measurement")
            if self.name in [other.name for other in same_kind]:
                raise InputError(f'{self.key}: two are named "{self.name}". Rename one.')
            for other in (other.name for other in earlier if other.name):
                if other != self.name and other.lower() == self.name.lower():
                    raise InputError(
                        f'the names "{other}" and "{self.name}" differ only in letter case. Spell '
                        "them alike if they are of one experiment, or else rename one."
                    )

    def _checked(self, entry: Any) -> dict[str, Any]:
        given = dict(entry) if isinstance(entry, Mapping) else {"file": entry}
        known = ("file", *RANGE, *HINTS, *self.keys)
        if unknown := sorted(given.keys() - known):
            raise InputError(f'{self.key}: no key "{unknown[0]}". {suggest(unknown[0], known)}')
        return {
            name: self.keys[name].checked(name, value) if name in self.keys else value
            for name, value in given.items()
            if value is not None
        }

    def __repr__(self) -> str:
        return f"{self.key}: {self.label}"

    # Its names

    @property
    def name(self) -> str | None:
        """What starts the names of its parameters and of its parts of the deviance."""
        return self.given.get("name")

    @property
    def label(self) -> str:
        """What a picture calls it."""
        return self.given.get("label") or self.name or Path(self.table.name).name

    @property
    def title(self) -> str:
        """What its `report` is listed under."""
        if self.name:
            return self.name
        names = [other.table.name for other in self.peers if not other.name]
        is_unique = names.count(self.table.name) == 1
        return self.table.name if is_unique else f"{self.table.name} ({self.number})"

    def part(self, kind: str) -> str:
        """Return the name of a part of the deviance, such as "xmax_mean_2" or "ta_xmax_mean"."""
        return f"{self.name}_{kind}" if self.name else self._numbered(kind)

    def unnamed(self, part: str) -> str:
        """Return what one of its parts would be called if it had no name."""
        return self._numbered(part.removeprefix(f"{self.name}_")) if self.name else part

    def _numbered(self, kind: str) -> str:
        return f"{kind}_{self.number}" if self.number > 1 else kind

    # Its table

    @cached_property
    def selection(self) -> Selection:
        """The whole table, and the keys that apply to it."""
        return Selection.of(self.given, self.key, self.defaults())

    def defaults(self) -> dict[str, Any]:
        """Return the keys that hold unless it gives its own."""
        return {}

    @cached_property
    def table(self) -> Any:
        """What is fitted."""
        return self.selection.in_range()

    def with_table(self, table: Any) -> Any:
        """Return the entry of another table, whole, that is named and modelled like this one."""
        given = {name: self.given[name] for name in self.keys if name in self.given}
        return {name: given[name] for name in given if not self.keys[name].of_table} | {
            "file": table
        }

    def measured(self) -> Any:
        """Return all that two runs must share if they are to be compared."""
        return type(self.table).__name__, self.table.table_columns(), self.table.header()

    def shares_events_with(self, other: "Dataset") -> bool:
        """Return whether one of its kind would, in bins of the same energy."""
        return bool(self.table.experiment) and self.table.experiment == other.table.experiment

    def refuse_repeats(self) -> None:
        """Refuse bins whose events an earlier measurement of its kind has counted already."""
        for other in filter(self.shares_events_with, self.peers[: self.number - 1]):
            self.refuse_overlap(other)

    def refuse_overlap(self, other: "Dataset") -> None:
        """Refuse a range of energy that it shares with another, and name two that would work."""
        if both := overlap(self.table, other.table):
            lower, upper = sorted((other, self), key=_start)
            remedy = "Leave one out."
            if ends := _apart(lower.table, upper.table):
                remedy = (
                    f"Leave one out, or part their ranges, as with lg_energy_max = {ends[0]:g} for "
                    f'"{lower.label}" and lg_energy_min = {ends[1]:g} for "{upper.label}".'
                )
            raise InputError(
                f'{self.key}: "{other.label}" and "{self.label}" hold the same events from lg E = '
                f"{both[0]:g} to {both[1]:g}, which would count twice. {remedy}"
            )

    # Its nuisance parameters

    def shifts(self) -> list[ShiftParameter]:
        """Return those that it owns or shares."""
        return []

    def shift(self, role: Role, number: int | None = None) -> ShiftParameter:
        """Return its own parameter in a role."""
        shift = role.of(number or self.number, self.name)
        is_numbered = shift.numbered in self.shared.numbered
        return shift._replace(name=shift.numbered) if is_numbered else shift

    def idle(self) -> dict[Role, str]:
        """Return the roles that move none of its points, each with the reason."""
        return {}

    def cautions(self, moved: Collection[ShiftParameter], heaviest: int) -> list[str]:
        """Return what a user should know of a fit in which these shifts are not at rest."""
        return []

    # Its term

    @abc.abstractmethod
    def term(self, fit: FitContext) -> Term:
        """Return its term."""

    @property
    def observatory(self) -> Observatory | None:
        """The one over whose sky its term averages the flux. Without one, that is the whole sky."""
        return None

    def check_sources(self, sources: Sequence[Source], is_alone: bool) -> None:  # noqa: B027
        """Refuse sources of which it can say nothing. It `is_alone` if no other kind is fitted."""

    def secondary_rows(self) -> list[SecondaryRow]:
        """Return what it counts of the neutrinos and the cascade."""
        return []

    def photon_bands(self) -> list[PhotonBand]:
        """Return what it counts of a solved cascade, in units of what it allows."""
        return []

    def lg_energy_lowest(self) -> float | None:
        """Return the lowest lg E of cosmic rays that it looks at, if any."""
        return None

    @property
    def measures_flux(self) -> bool:
        """Whether it may depend on the size of the flux, and not only on its composition."""
        return True

    # In a result

    def citations(self) -> list[str]:
        """Return what to cite for the table, and for the way in which it is predicted."""
        return [self.table.citation]

    def report(self, predicted: Points) -> dict[str, Any]:
        """Return its entries under its `heading` in a result."""
        return {}
