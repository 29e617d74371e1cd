"""`[[data.terms]]`: a user's own measurement."""

from functools import cached_property
from typing import Any

from uhecr_jax.core.errors import InputError
from uhecr_jax.likelihood._datasets._base import Dataset, FitContext
from uhecr_jax.likelihood.custom import CustomTerm
from uhecr_jax.likelihood.term import Term


class OwnData(Dataset):
    """A user's own term. It holds its name, its settings and its parameters itself."""

    key, rank, is_table = "terms", 100, False

    def _checked(self, entry: Any) -> dict[str, Any]:
        if not isinstance(entry, CustomTerm):
            raise InputError(f"terms: {entry!r:.60} is no instance of a uj.CustomTerm.")
        return {}

    @cached_property
    def table(self) -> CustomTerm:
        return self.entry

    @property
    def label(self) -> str:
        return self.table.name

    def with_table(self, table: Any) -> Any:
        return table

    def shares_events_with(self, other: Dataset) -> bool:
        return False

    def measured(self) -> Any:
        return self.table.options(), self.table.windows()

    def term(self, fit: FitContext) -> Term:
        return self.table.term()

    def lg_energy_lowest(self) -> float | None:
        return min((window.lg_low[0] for window in self.table.windows().windows), default=None)

    def citations(self) -> list[str]:
        return []


KIND = OwnData
