"""The nuisance parameters: shifts in units of their errors, and those of a user's terms."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from uhecr_jax.core.declaration import Declaration
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.units import in_unit
from uhecr_jax.parameters import names
from uhecr_jax.parameters.names import Known, Values
from uhecr_jax.parameters.priors import Normal
from uhecr_jax.parameters.ties import Reader

GROUP = "systematics"
PLAUSIBLE = (-20.0, 20.0)


class Role(NamedTuple):
    """A kind of nuisance parameter. One with a `neutral` value is unused until it is named."""

    key: str
    declared: Declaration
    prior: Normal | None = Normal(0.0, 1.0)

    @property
    def name(self) -> str:
        """That of the first such parameter."""
        return f"{GROUP}.{self.key}"

    def shift(self, number: int = 1, owner: str | None = None) -> "ShiftParameter":
        """Return that of the measurement with this number among its kind, and this name."""
        numbered = f"{self.name}_{number}" if number > 1 else self.name
        named = f"{owner}.{self.key}" if owner else numbered
        return ShiftParameter(named, numbered, named, self)


class ShiftParameter(NamedTuple):
    """One parameter. Its `name` is either of its two spellings, `numbered` and `named`."""

    name: str
    numbered: str
    named: str
    role: Role


def _in_sigmas(key: str, symbol: str, reach: float, neutral: float | None = None) -> Role:
    declared = Declaration(
        (-reach, reach), symbol=symbol, step=1.0, plausible=PLAUSIBLE, neutral=neutral
    )
    return Role(key, declared)


XMAX_SHIFT = _in_sigmas("xmax_shift", r"s_{X_\mathrm{max}}", 6.0)
ENERGY_SHIFT = _in_sigmas("energy_shift", "s_E", 3.0)
WIDTH_SHIFT = _in_sigmas("xmax_width_shift", r"s_\sigma", 6.0, neutral=0.0)
ENERGY_TILT = _in_sigmas("energy_tilt", r"s_\mathrm{tilt}", 3.0, neutral=0.0)
HADRONIC_MIX = Role(
    "hadronic_mix",
    Declaration((0.0, 1.0), symbol="h", limits=(0.0, 1.0), step=0.1, neutral=0.0),
    prior=None,
)

# Every analysis knows these, so that it can say why one of them has no effect.
_NO_XMAX = "no Xmax data with systematic errors are given"
_NO_SHOWERS = "it moves no term of your own, and no neutrino or gamma ray"
_WITHOUT_DATA = {
    XMAX_SHIFT: _NO_XMAX,
    ENERGY_SHIFT: _NO_SHOWERS,
    WIDTH_SHIFT: _NO_XMAX,
    ENERGY_TILT: _NO_SHOWERS,
    HADRONIC_MIX: _NO_XMAX,
}


@dataclass(frozen=True)
class Systematics:
    """All the shifts of an analysis."""

    shifts: tuple[ShiftParameter, ...]

    @classmethod
    def of(cls, datasets: Iterable[Any]) -> "Systematics":
        """Return those of some measurements. Several may share one."""
        shifts = [role.shift() for role in _WITHOUT_DATA]
        shifts += [shift for dataset in datasets for shift in dataset.shifts()]
        return cls(tuple({shift.numbered: shift for shift in shifts}.values()))

    def idle(self, datasets: Iterable[Any]) -> dict[str, str]:
        """Return the shifts that move no point of these measurements, and why."""
        reasons = {role.name: reason for role, reason in _WITHOUT_DATA.items()}
        moving = set()
        for dataset in datasets:
            for shift in dataset.shifts():
                if reason := dataset.idle().get(shift.role):
                    reasons[shift.numbered] = reason
                else:
                    moving.add(shift.numbered)
        return {s.name: reasons[s.numbered] for s in self if s.numbered not in moving}

    def __iter__(self) -> Iterator[ShiftParameter]:
        return iter(self.shifts)

    def declarations(self) -> dict[str, Declaration]:
        """Return what is declared of each."""
        return {shift.name: shift.role.declared for shift in self}

    def find(self, key: str) -> ShiftParameter | None:
        """Return the shift that a key of [systematics] sets, in either spelling."""
        for shift in self:
            spellings = shift.named.lower(), shift.numbered
            if key.lower() in spellings or f"{GROUP}.{key.lower()}" in spellings:
                return shift
        return None

    def spelled_by_number(self, names: Collection[str]) -> frozenset[str]:
        """Return the shifts of named measurements that these names call by their numbers."""
        named = (shift for shift in self if shift.name != shift.numbered)
        chosen = [shift for shift in named if shift.numbered in names or GROUP in names]
        if twice := [shift for shift in chosen if shift.named in names]:
            other = twice[0].numbered if twice[0].numbered in names else GROUP
            raise InputError(
                f'"{twice[0].named}" is also called for as "{other}". Keep to one spelling.'
            )
        return frozenset(shift.numbered for shift in chosen)

    def in_use(self, starts: Mapping[str, float], named: Collection[str] = ()) -> dict[str, float]:
        """Return the start of each shift that is not optional, is given a start, or is named."""
        given: dict[str, float] = {}
        for key, value in starts.items():
            if (shift := self.find(key)) is None:
                known = [shift.name.removeprefix(f"{GROUP}.") for shift in self]
                raise InputError(f'systematics: no shift "{key}". {suggest(key, known)}')
            if shift.name in given:
                raise InputError(f'systematics: "{shift.name}" is given twice. Keep one.')
            start = float(in_unit(value, "", key))
            given[shift.name] = shift.role.declared.checked(start, shift.name)
        return {
            shift.name: given.get(shift.name, 0.0)
            for shift in self
            if shift.role.declared.neutral is None or shift.name in given or shift.name in named
        }

    def priors(self, names: Collection[str]) -> dict[str, Normal]:
        """Return the Gaussian prior that each of these has by default."""
        chosen = (shift for shift in self if shift.name in names)
        return {shift.name: shift.role.prior for shift in chosen if shift.role.prior}


class Nuisances(NamedTuple):
    """The `shifts` in use by their names, and the pytrees that are the `owners` of the others.

    `declared` also has the shifts that are not in use, and stay 0 unless they are given.
    """

    shifts: Mapping[str, Any]
    owners: Mapping[str, Any]
    declared: Mapping[str, Declaration]

    def declarations(self) -> dict[str, Declaration]:
        """Return what is declared of each."""
        return {**self.declared, **names.declarations(self.owners)}

    def values(self) -> dict[str, Any]:
        """Return the value of each."""
        return {**dict.fromkeys(self.declared, 0.0), **self.shifts, **names.read(self.owners)}

    def others(self, named: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries that are none of these."""
        nuisances = self.declarations()
        return {name: value for name, value in named.items() if name not in nuisances}

    def shifts_at(self, values: Values) -> dict[str, Any]:
        """Return each shift that is given or in use: as it is given, or else as it is here."""
        declared = self.declared
        given = {name: in_unit(values[name], "", name) for name in declared if name in values}
        return {**self.shifts, **{n: declared[n].checked(value, n) for n, value in given.items()}}

    def with_values(self, values: Values) -> "Nuisances":
        """Return them at other values. A shift that is not 0 is then in use."""
        given = self.shifts_at(values).items()
        shifts = {name: float(value) for name, value in given if value or name in self.shifts}
        return self._replace(shifts=shifts, owners=self._owners_at(values))

    def _owners_at(self, values: Values) -> Mapping[str, Any]:
        changes = {name: values[name] for name in names.leaves(self.owners) if name in values}
        return names.replace(self.owners, changes)

    def reader(self, read_model: Reader) -> Reader:
        """Return the function that gives every parameter, the model's and these."""

        def read(values: Values) -> Known:
            known = read_model(self.others(values))
            stored = dict.fromkeys(self.declared, 0.0) | self.shifts_at(values)
            stored |= names.read(self._owners_at(values), stored=True)
            return Known({**known.stored, **stored}, {**known.declared, **self.declarations()})

        return read
