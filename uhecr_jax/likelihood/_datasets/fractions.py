"""`[data] fractions`: mass fractions."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.data.measurements import GROUPS, MassFractions
from uhecr_jax.likelihood._datasets._base import Dataset, FitContext, Key, overlap
from uhecr_jax.likelihood._datasets._showers import OF_THE_SKY, ON_A_SCALE, OfShowers
from uhecr_jax.likelihood._shifts import OF_MIX, OF_WIDTH, OF_XMAX, ShiftParameter
from uhecr_jax.likelihood.fractions import Fractions
from uhecr_jax.likelihood.term import Term


class FractionsData(OfShowers):
    """Mass fractions, or some `groups` of them, as they are or times their scale's spectrum."""

    key, rank = "fractions", 30
    keys: ClassVar[dict[str, Key]] = {
        **OfShowers.keys,
        **ON_A_SCALE,
        **OF_THE_SKY,
        "groups": Key(list[str], choices=GROUPS, of_table=True),
        "times_spectrum": Key(bool, default=False, of_table=True),
    }

    @cached_property
    def table(self) -> MassFractions:
        table = replace(self.selection.in_range(), templates=self.selection.whole.all_groups)
        if (groups := self.given.get("groups")) is not None:
            table = table.of_groups([groups] if isinstance(groups, str) else groups)
        if not self.given.get("times_spectrum") or table.flux is not None:
            return table
        if self.owned.owner.key != "spectrum":
            raise InputError(
                "fractions: times_spectrum needs a spectrum on their energy scale. Add one."
            )
        return table.times(self.owned.owner.selection.whole)

    def shares_events_with(self, other: Dataset) -> bool:
        has_groups_of_other = not set(self.table.groups).isdisjoint(other.table.groups)
        return has_groups_of_other and super().shares_events_with(other)

    def refuse_repeats(self) -> None:
        """An experiment's fractions are of the showers of its Xmax data. A user's may be."""
        super().refuse_repeats()
        for other in self.earlier:
            if other.key != "xmax" or not isinstance(other, OfShowers):
                continue
            if Dataset.shares_events_with(self, other):
                self.refuse_overlap(other)
            elif other.owned == self.owned and (both := overlap(other.table, self.table)):
                warn(
                    f"the Xmax data and the fractions are both fitted from lg E = {both[0]:g} to "
                    f"{both[1]:g}. If they come from the same events, those count twice and the "
                    "errors are too small. Give each its own lg_energy_min or lg_energy_max."
                )

    def cautions(self, moved: Collection[ShiftParameter], heaviest: int) -> list[str]:
        of_showers = [shift.name for shift in moved if shift.role in (OF_XMAX, OF_WIDTH, OF_MIX)]
        found = super().cautions(moved, heaviest)
        if of_showers:
            found.append(
                f'the fractions of "{self.label}" stay as they were published: they do not move '
                f"with {', '.join(of_showers)}, though the Xmax data do."
            )
        return found

    def term(self, fit: FitContext) -> Term:
        return Fractions.of(self.table, self.setting(fit))

    @property
    def measures_flux(self) -> bool:
        return self.table.flux is not None


KIND = FractionsData
