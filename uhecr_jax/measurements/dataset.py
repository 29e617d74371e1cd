"""What every kind of measurement says of itself, so that no other code needs to know the kinds."""

import abc
import math
from collections.abc import Collection, Mapping
from dataclasses import Field, dataclass, fields, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, get_args

import numpy as np

from uhecr_jax.core.declaration import NOT_NEGATIVE, OPEN, Bounds, keys, option, refuse_unknown_keys
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.data.hint import Hint
from uhecr_jax.data.measurements import EDGE_TOLERANCE, EXPOSURE_UNIT, Binned
from uhecr_jax.data.releases import load
from uhecr_jax.measurements.systematics import Role, ShiftParameter
from uhecr_jax.measurements.term import Points, Term
from uhecr_jax.model.model import Model
from uhecr_jax.observables.hadronic import Choice
from uhecr_jax.parameters.names import Ranges, Values, check_owner
from uhecr_jax.response.rows import Rows

HINTS = tuple(hint.name for hint in fields(Hint))
RANGE = ("lg_energy_min", "lg_energy_max")


class Common(NamedTuple):
    """What [data] says of all its measurements."""

    hadronic_model: Choice = "epos-lhc"
    lg_energy_min: float = 18.7
    lg_energy_max: float | None = None
    energy_errors: tuple[float, ...] = ()
    forward_folding: bool = False
    numbered: frozenset[str] = frozenset()  # the shifts that go by number though they have a name


@dataclass(init=False, repr=False, eq=False)
class Dataset(abc.ABC):
    """One measurement in a fit: its keys, its table, its nuisance parameters and its term.

    A kind sets `key`, which is also its table's `data_key`, declares any further keys with
    `option`, and writes `term`. The keys are the same in an analysis file and in Python.
    """

    key: ClassVar[str]
    lg_energies: ClassVar[Bounds] = (15.0, 23.0)  # within which its range must lie in a file
    is_table: ClassVar[bool] = True  # and not a user's own term
    is_listed: ClassVar[bool] = False  # a stored analysis has a list even of one
    unused_keys: ClassVar[tuple[str, ...]] = ()  # among those that it inherits
    heading: ClassVar[str] = ""  # of its `report` in a result, if it makes one

    file: Any = option(None)  # a release's name, a path or a loaded table
    name: str | None = option(None)  # starts the names of its parameters and its deviances
    label: str = option(None)  # in pictures
    lg_energy_min: float | None = option(None, unit=LG_EV)
    lg_energy_max: float | None = option(None, unit=LG_EV)
    # What the reader is told: see `Hint`
    columns: list[str] | None = option(None)
    energy_unit: str | None = option(None)
    flux_unit: str | None = option(None)
    exposure: float | None = option(None, unit=EXPOSURE_UNIT, limits=NOT_NEGATIVE, positive=True)
    block: str | None = option(None)
    kind: str | None = option(None)

    def __init_subclass__(cls) -> None:
        dataclass(init=False, repr=False, eq=False)(cls)

    def __init__(self, entry: Any, common: Common, datasets: list["Dataset"]) -> None:
        """Take the keys of an entry. `datasets` has the earlier ones, and gets the later ones."""
        given = entry if isinstance(entry, Mapping) else {"file": entry}
        known = self.keys()
        refuse_unknown_keys(given, known, self.key)
        self.given = {key: _checked(known[key], v) for key, v in given.items() if v is not None}
        vars(self).update(self.given)
        self.common, self.datasets, self.earlier = common, datasets, tuple(datasets)
        self.number = len(self.peers) + 1
        if self.name is not None:
            check_owner(self.name, "measurement")
            if self.name in [peer.name for peer in self.peers]:
                raise InputError(f'{self.key}: two are named "{self.name}". Rename one.')
            for other in (other.name for other in datasets if other.name):
                if other != self.name and other.lower() == self.name.lower():
                    raise InputError(
                        f'the names "{other}" and "{self.name}" differ only in letter case. Spell '
                        "them alike if they are of one experiment, or else rename one."
                    )

    @classmethod
    def keys(cls) -> dict[str, Field]:
        """Return the keys that a user may give."""
        return {key: field for key, field in keys(cls).items() if key not in cls.unused_keys}

    def __repr__(self) -> str:
        return f"{self.key}: {self.label}"

    # Its names

    @property
    def peers(self) -> list[Any]:
        """All the measurements of its kind."""
        return [other for other in self.datasets if other.key == self.key]

    @property
    def title(self) -> str:
        """What its `report` is listed under."""
        names = [peer.table.name for peer in self.peers if not peer.name]
        is_unique = names.count(self.table.name) == 1
        return self.name or self.table.name + f" ({self.number})" * (not is_unique)

    def part(self, quantity: str) -> str:
        """Return the name of a part of the deviance, such as "xmax_mean_2" or "ta_xmax_mean"."""
        return f"{self.name}_{quantity}" if self.name else self._numbered(quantity)

    def unnamed(self, part: str) -> str:
        """Return what one of its parts would be called if it had no name."""
        return self._numbered(part.removeprefix(f"{self.name}_")) if self.name else part

    def _numbered(self, quantity: str) -> str:
        return f"{quantity}_{self.number}" if self.number > 1 else quantity

    # Its table

    def read(self) -> None:
        """Set the `whole` table, and the `table` of the bins that are fitted."""
        self.whole = whole = self.loaded(self.block)
        low = -math.inf if self.lg_energy_min is None else self.lg_energy_min
        high = math.inf if self.lg_energy_max is None else self.lg_energy_max
        if not len(whole.above(low).lg_e_low):
            raise InputError(
                f'lg_energy_min = {low:g} is above all of "{whole.name}", whose last bin starts '
                f"at {whole.lg_e_low[-1]:g}. Lower it."
            )
        self.table = whole.above(low).below(high)
        if not len(self.table.lg_e_low):
            raise InputError(
                f'"{whole.name}" has no bin between lg_energy_min = {low:g} and lg_energy_max = '
                f"{high:g}. Widen the range."
            )
        self.label = self.label or self.name or Path(whole.name).name

    def loaded(self, block: str | None) -> Any:
        """Return the table in a block of its file, with the keys that stand in for its header."""
        table = self.file
        if not hasattr(table, "data_key"):
            hints: dict[str, Any] = {hint: getattr(self, hint) for hint in HINTS} | {"block": block}
            hints["columns"] = self.columns and tuple(self.columns)
            table = load(table, Hint(**hints), self.key)
        if getattr(table, "data_key", None) != self.key:
            raise InputError(
                f"{self.key} is a {type(table).__name__}. Give the name, the path or the loaded "
                f"table of {'Xmax or ln A' if self.key == 'xmax' else self.key} data."
            )
        return replace(table, **{k: self.given[k] for k in table.in_header if k in self.given})

    def entry_for(self, table: Any) -> Any:
        """Return the entry of another table, whole, that is named and modelled like this one."""
        dropped = (*RANGE, *HINTS, *table.in_header)
        return {key: v for key, v in self.given.items() if key not in dropped} | {"file": table}

    def measured(self) -> Any:
        """Return all that two runs must share if they are to be compared."""
        return type(self.table).__name__, self.table.table_columns(), self.table.header()

    def shares_events_with(self, other: "Dataset") -> bool:
        """Return whether another measurement would, in bins of the same energy."""
        return bool(self.table.experiment) and self.table.experiment == other.table.experiment

    def refuse_repeats(self) -> None:
        """Refuse bins whose events an earlier measurement of its kind has counted already."""
        for other in filter(self.shares_events_with, self.peers[: self.number - 1]):
            self.refuse_overlap(other)

    def refuse_overlap(self, other: "Dataset") -> None:
        """Refuse a range of energy that it shares with another, and name two that would work."""
        if both := overlap(self.table, other.table):
            lower, upper = sorted((other, self), key=_lowest_edges)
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
        """Return those that it owns or shares. They are known before its file is read."""
        return []

    def idle(self) -> dict[Role, str]:
        """Return the roles that move none of its points, each with the reason."""
        return {}

    def shift(self, role: Role, number: int | None = None) -> ShiftParameter:
        """Return its parameter in a role."""
        shift = role.shift(number or self.number, self.name)
        is_numbered = shift.numbered in self.common.numbered
        return shift._replace(name=shift.numbered) if is_numbered else shift

    def cautions(self, moved: Collection[ShiftParameter], model: Model) -> list[str]:
        """Return what a user should know of a fit in which these shifts are not at rest."""
        return []

    # Its term

    @abc.abstractmethod
    def term(self, model: Model, ranges: Ranges, start: Values) -> Term:
        """Return its term, for shifts that are free in `ranges` or else stay at their `start`."""

    @property
    def seen_by(self) -> Any:
        """The `Observatory` over whose sky its rows are averaged; None for the whole sky."""
        return None

    @property
    def measures_flux(self) -> bool:
        """Whether it may depend on the size of the flux, and not only on its composition."""
        return True

    def secondaries(self) -> Rows:
        """Return what it counts of neutrinos and photons, in units of what it allows."""
        return Rows()

    def lg_energy_lowest(self) -> float | None:
        """Return the lowest lg E of cosmic rays that it looks at, if any."""
        return None

    # In a result

    def citations(self) -> list[str]:
        """Return what to cite for the table, and for the way in which it is predicted."""
        return [self.table.citation]

    def report(self, predicted: Points) -> dict[str, Any]:
        """Return its entries under its `heading` in a result."""
        return {}


def _checked(key: Field, value: Any) -> Any:
    """Return the value of a key without its unit, or refuse it."""
    declared, wanted = key.metadata["option"], ""
    kind = next(iter(get_args(key.type)), key.type)  # without its None
    if kind is float:
        value, (low, high) = in_unit(value, declared.unit, key.name), declared.limits
        is_number = np.ndim(value) == 0 and not isinstance(value, bool | str)
        is_inside = is_number and low <= value <= high and math.isfinite(value)
        if declared.limits != OPEN and not (is_inside and (value or not declared.positive)):
            wanted = f"a number {declared.allowed}" + f", in {declared.unit}" * bool(declared.unit)
    elif kind in (str, bool) and not isinstance(value, kind):  # type: ignore[arg-type]
        wanted = "text" if kind is str else "True or False"
    if wanted:
        raise InputError(f"{key.name} is {value!r:.40}. Give {wanted}.")
    return value


def overlap(one: Binned, other: Binned) -> Bounds | None:
    """Return the range of lg E that two tables share, if there is one."""
    low, high = max(one.lg_e_low[0], other.lg_e_low[0]), min(one.lg_e_high[-1], other.lg_e_high[-1])
    return (low, high) if high - low > 2 * EDGE_TOLERANCE else None


def _lowest_edges(dataset: Dataset) -> tuple[float, float]:
    return dataset.table.lg_e_low[0], dataset.whole.lg_e_low[0]


def _apart(lower: Binned, upper: Binned) -> tuple[float, float] | None:
    """Return an end for one table and a start for another, with which their bins do not overlap."""
    for start in upper.lg_e_low:
        if len(ends := lower.lg_e_high[lower.lg_e_high <= start + EDGE_TOLERANCE]):
            return float(ends[-1]), float(start)
    return None
