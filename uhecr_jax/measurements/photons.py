"""`[data] photons`: limits on the photons above some thresholds."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import option
from uhecr_jax.core.errors import InputError
from uhecr_jax.data.messengers import PhotonLimits
from uhecr_jax.measurements.dataset import Dataset
from uhecr_jax.measurements.term import EMPTY, Points, Poisson, Term, positive
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.response.rows import Rows
from uhecr_jax.secondaries.cascade import LG_ENERGIES

_SHARPNESS = 64  # of the norm that picks the most binding limit: two equal ones give 1.1% more
_ALONE = ".own"  # ends the name of what one table's limits alone would count


class PhotonData(Dataset):
    """One experiment's limits on the photons above some thresholds."""

    key, is_listed, lg_energies = "photons", True, (14.0, 22.0)
    heading = "photons_over_limit"  # at the most binding threshold

    confidence: float | None = option(None, limits=(68, 99.9))

    def refuse_repeats(self) -> None:
        """Of all an experiment's limits only the most binding counts."""

    def secondaries(self, at_limit: float = 1.0) -> Rows:
        """Return the rows that have the value `at_limit` where the flux meets each limit."""
        low, high = self.table.lg_e_low, self.table.lg_e_high
        high = np.where(high > low, high, LG_ENERGIES[1])
        return Rows.of_photons(low, high, at_limit / self.table.limit)

    def term(self, model: Model, ranges: Ranges, start: Values) -> Term:
        """A limit stands for no event."""
        if (cascade := model.propagation.cascade) != "solved":
            raise InputError(
                f'the {cascade} cascade has no photons for the limits of "{self.label}". '
                'Take cascade = "solved".'
            )
        sharing = [peer for peer in self.peers if peer is self or self.shares_events_with(peer)]
        counted = sharing if sharing[0] is self else [self]
        return PhotonCount(
            observed={self.part(self.key): jnp.array([float(self.table.events)])},
            window=Rows.concatenate(
                [peer.secondaries(peer.table.events_at_limit) for peer in counted]
            ),
            thresholds=len(self.table.limit),
            is_first=sharing[0] is self,
        )

    def report(self, predicted: Points) -> dict[str, Any]:
        events = predicted[self.part(self.key) + _ALONE].item()
        return {self.title: events / self.table.events_at_limit}


class PhotonCount(Poisson):
    """The photons above an experiment's most binding threshold, as a Poisson count.

    Its thresholds share their events, so they are not summed. If it has several tables, the term
    of the first counts for them all, and the others expect no further photon.
    """

    thresholds: int = eqx.field(static=True)  # of its own table, whose rows come first
    is_first: bool = eqx.field(static=True)

    def predict(self, rows: Array, values: Values) -> Points:
        (part,), counts = self.observed, positive(rows, EMPTY)
        counted = _smooth_maximum(counts) if self.is_first else jnp.full(1, EMPTY)
        return {part: counted, part + _ALONE: _smooth_maximum(counts[: self.thresholds])}

    def mock_of(self, table: PhotonLimits, drawn: dict[str, np.ndarray]) -> PhotonLimits:
        (events,) = drawn.values()
        return replace(table, events=int(events.item()))


def _smooth_maximum(counts: Array) -> Float[Array, "1"]:
    return jnp.exp(jax.nn.logsumexp(_SHARPNESS * jnp.log(counts), keepdims=True) / _SHARPNESS)
