"""`[data] neutrinos`: the events of a neutrino detector."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import NOT_NEGATIVE, option
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.data.messengers import FLAVOURS, NeutrinoDetector
from uhecr_jax.measurements.dataset import Dataset
from uhecr_jax.measurements.term import EMPTY, Points, Poisson, Term, on_device, positive
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.response.rows import Rows


class NeutrinoData(Dataset):
    """A detector, and what its table does not say."""

    key, is_listed, lg_energies = "neutrinos", True, (10.0, 23.0)
    heading = "expected_events"  # without the background

    flavours: str | None = option(None, choices=FLAVOURS)
    bin_width: float | None = option(None, limits=NOT_NEGATIVE, positive=True)
    days: float | None = option(None, unit="day", limits=NOT_NEGATIVE, positive=True)
    events: int | None = option(None, limits=NOT_NEGATIVE)
    background: float | None = option(None, limits=NOT_NEGATIVE)
    confidence: float | None = option(None, limits=(68, 99))

    def loaded(self, block: str | None) -> Any:
        """With events, a file's sensitivity is read in place of its limit, if it has both."""
        detector = super().loaded(block)
        if self.events and detector.limit is not None:
            with suppress(InputError):
                detector = super().loaded(block or "sensitivity")
        if self.events and detector.limit is not None:
            warn(
                f'the limit of "{detector.name}" gives its exposure only if no event was '
                "seen. With events, give a sensitivity, an exposure or an area."
            )
        return detector

    def secondaries(self) -> Rows:
        return Rows.of_neutrinos(self.table.exposure_at)

    def term(self, model: Model, ranges: Ranges, start: Values) -> Term:
        """A limit or a sensitivity stands for no event, unless some are given."""
        detector, rows = self.table, self.secondaries()
        if detector.events is None and not detector.is_differential:
            raise InputError(f'"{detector.name}" needs events: the number that it saw, or 0.')
        observed = {self.part(self.key): np.array([detector.events or 0], float)}
        arrays = on_device(observed=observed, background=float(detector.background))
        return NeutrinoCount(window=rows, **arrays)

    def report(self, predicted: Points) -> dict[str, Any]:
        signal = predicted[self.part(self.key)].item() - self.table.background
        return {self.title: max(signal, 0.0)}


class NeutrinoCount(Poisson):
    """All of a detector's events, which are Poisson around the signal plus the background."""

    background: Float[Array, ""]

    def predict(self, rows: Array, values: Values) -> Points:
        return dict.fromkeys(self.observed, positive(rows, EMPTY) + self.background)

    def mock_of(self, table: NeutrinoDetector, drawn: dict[str, np.ndarray]) -> Any:
        (events,) = drawn.values()
        if table.limit is not None:  # which stands for an exposure only without events
            table = replace(table, limit=None, sensitivity=table.limit)
        return replace(table, events=int(events.item()))
