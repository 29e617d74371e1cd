"""`[data] neutrinos`: a neutrino detector."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar

from uhecr_jax.core.declaration import NOT_NEGATIVE
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.data.messengers import FLAVOURS
from uhecr_jax.data.selection import Selection
from uhecr_jax.likelihood._datasets._base import TINY, Dataset, FitContext, Key
from uhecr_jax.likelihood._messengers import NeutrinoCount
from uhecr_jax.likelihood.term import Points, Term
from uhecr_jax.observables.secondary_rows import SecondaryRow


class NeutrinoData(Dataset):
    """A detector, and what its table does not say."""

    key, rank, is_listed, lg_energies = "neutrinos", 40, True, (10.0, 23.0)
    heading = "expected_events"  # without the background
    keys: ClassVar[dict[str, Key]] = {
        **Dataset.keys,
        "flavours": Key(str, choices=FLAVOURS, of_table=True),
        "bin_width": Key(float, (TINY, math.inf), of_table=True),
        "days": Key(float, (TINY, math.inf), unit="day", of_table=True),
        "events": Key(int, NOT_NEGATIVE, of_table=True),
        "background": Key(float, NOT_NEGATIVE, of_table=True),
        "confidence": Key(float, (68, 99), of_table=True),
    }

    @cached_property
    def selection(self) -> Selection:
        """With events, a file's sensitivity is read in place of its limit, if it has both."""
        selection = Selection.of(self.given, self.key, {})
        if self.given.get("events") and selection.whole.limit is not None:
            with suppress(InputError):
                selection = Selection.of(self.given, self.key, {"block": "sensitivity"})
        if self.given.get("events") and selection.whole.limit is not None:
            warn(
                f'the limit of "{selection.whole.name}" gives its exposure only if no event was '
                "seen. With events, give a sensitivity, an exposure or an area."
            )
        return selection

    def term(self, fit: FitContext) -> Term:
        return NeutrinoCount.of(self.table, self.part(self.key))

    def secondary_rows(self) -> list[SecondaryRow]:
        return [SecondaryRow.of_events(self.table.exposure_at)]

    def report(self, predicted: Points) -> dict[str, Any]:
        signal = predicted[self.part(self.key)].item() - self.table.background
        return {self.title: max(signal, 0.0)}


KIND = NeutrinoData
