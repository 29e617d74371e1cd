"""The rows of neutrinos and photons in a response: swept, and folded with the histories."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from operator import itemgetter
from threading import Semaphore
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from uhecr_jax.sources.source import Source
from uhecr_jax.support.cores import thread_count
from uhecr_jax.transport._photon_rows import (
    ROWS_AT_ONCE,
    folded_photon_events,
    photon_weights,
)
from uhecr_jax.transport._rows import SecondaryTables
from uhecr_jax.transport._secondaries import (
    _folded_events,
    _parts,
)
from uhecr_jax.transport._sweep import Case, Fold
from uhecr_jax.transport.rates import Rates
from uhecr_jax.transport.transpose import _swept

Folds = list[Float[np.ndarray, "row history column node cell"]]  # by propagated population
# A batch of photons' rows is large and fills two cores, so those of other threads wait their turn.
# Not the turns of `transpose.py`: a batch holds this one while its sweeps wait for those.
_turns = cache(Semaphore)


class SecondaryFolds(NamedTuple):
    """The `sources` that are propagated, each with its entry in `folds`.

    A source with an environment has a further column for each kind of event in it.
    """

    tables: SecondaryTables
    rates: Rates
    sources: list[Source]
    folds: list[Fold]
    event_kinds: int

    def swept(self, cases: list[Case]) -> Iterator[Folds]:
        """Yield the secondaries' rows for each case."""
        if weights := jax.device_get(self.tables.of_emitters()):
            outside, inside = _parts(weights)
            of_neutrinos = _swept(cases, self.rates, outside, self.folds)
        for case in cases:
            firsts = range(0, len(self.tables.bands), ROWS_AT_ONCE)
            with _turns(max(thread_count() // 2, 1)):
                parts = [self._of_photons(case, first) for first in firsts]
            if weights:
                of_events = partial(_folded_events, case.propagation, self.rates, inside)
                parts.insert(0, self._with_events(next(of_neutrinos), of_events))
            yield [np.concatenate(rows) for rows in zip(*parts, strict=True)]

    def added_to(self, of_flux: Folds, of_secondaries: Folds | None) -> Folds:
        """Return the folds of all the rows. Without `of_secondaries`, their rows stay zero."""
        found = []
        for place, source in enumerate(self.sources):
            kinds = 0 if source.environment is None else self.event_kinds
            found.append(np.pad(of_flux[place], [(0, 0), (0, 0), (0, kinds), (0, 0), (0, 0)]))
            if of_secondaries is not None:
                found[-1][[*self.tables.rows]] = of_secondaries[place]
        return found

    def _of_photons(self, case: Case, first: int) -> Folds:
        """Return a few of the photons' rows, from the `first` on. Each case has its own cascade."""
        assert self.tables.photons is not None
        bands = self.tables.bands[first : first + ROWS_AT_ONCE]
        # Filled up with copies of the last band, so that one program serves every batch
        padding = [bands[-1]] * (ROWS_AT_ONCE - len(bands))
        rows = self.tables.photons().counting([*bands, *padding])
        padded = jax.device_get(photon_weights(case.propagation, self.rates, rows))
        weights, of_injection = jax.tree.map(itemgetter(slice(len(bands))), padded)
        (folded,) = _swept([case], self.rates, weights, self.folds)
        return self._with_events(folded, partial(folded_photon_events, rows.sources, of_injection))

    def _with_events(self, folded: Folds, of_events: Callable[[Any], Any]) -> Folds:
        """Return the folds with an environment's events, which are a function of its histories."""
        found = []
        for of_nuclei, source, fold in zip(folded, self.sources, self.folds, strict=True):
            if source.environment is None:
                found.append(of_nuclei)
            else:
                found.append(np.concatenate([of_nuclei, of_events(fold.histories)], axis=2))
        return found
