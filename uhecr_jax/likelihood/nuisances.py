"""The parameters of an analysis that are not the model's: its shifts, and those of its terms."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from uhecr_jax.core.declaration import Declaration
from uhecr_jax.core.units import in_unit
from uhecr_jax.likelihood._shifts import OF_ENERGY, OF_XMAX, XMAX_SHIFT
from uhecr_jax.parameters import names
from uhecr_jax.parameters.known import Known
from uhecr_jax.parameters.names import Values
from uhecr_jax.parameters.ties import Reader


class Nuisances(NamedTuple):
    """The `shifts` in use by their names, and the pytrees that are the `owners` of the others.

    `declared` also has the shifts that are not in use, and stay 0 unless they are given.
    """

    shifts: Mapping[str, Any]
    owners: Mapping[str, Any]
    declared: Mapping[str, Declaration] | None = None

    def _of_shifts(self) -> Mapping[str, Declaration]:
        roles = {name: OF_XMAX if name == XMAX_SHIFT else OF_ENERGY for name in self.shifts}
        return self.declared or {name: role.declared for name, role in roles.items()}

    def declarations(self) -> dict[str, Declaration]:
        """Return what is declared of each."""
        return {**self._of_shifts(), **names.declarations(self.owners)}

    def values(self) -> dict[str, Any]:
        """Return the value of each."""
        return {**dict.fromkeys(self._of_shifts(), 0.0), **self.shifts, **names.read(self.owners)}

    def others(self, named: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries that are none of these."""
        nuisances = self.declarations()
        return {name: value for name, value in named.items() if name not in nuisances}

    def shifts_at(self, values: Values) -> dict[str, Any]:
        """Return each shift that is given or in use: as it is given, or else as it is here."""
        declared = self._of_shifts()
        given = {name: in_unit(values[name], "", name) for name in declared if name in values}
        return {**self.shifts, **{n: declared[n].checked(value, n) for n, value in given.items()}}

    def reader(self, of_model: Reader) -> Reader:
        """Return the function that gives every parameter, the model's and these."""

        def read(values: Values) -> Known:
            known = of_model(self.others(values))
            changes = {name: values[name] for name in names.leaves(self.owners) if name in values}
            stored = dict.fromkeys(self._of_shifts(), 0.0) | self.shifts_at(values)
            stored |= names.read(names.replace(self.owners, changes), stored=True)
            return Known({**known.stored, **stored}, {**known.declared, **self.declarations()})

        return read
