"""The parameters of an analysis that are not the model's: its shifts, and those of its terms."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from uhecr_jax.core.declaration import Declaration
from uhecr_jax.core.units import in_unit
from uhecr_jax.parameters import names
from uhecr_jax.parameters.names import Known, Values
from uhecr_jax.parameters.ties import Reader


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
