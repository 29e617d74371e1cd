"""A response at some values of the propagation: its rows, swept for each mode."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from uhecr_jax.sources.source import Source
from uhecr_jax.support.errors import _naming
from uhecr_jax.transport._injecting import species_of
from uhecr_jax.transport._photon_rows import (
    ROWS_AT_ONCE,
    PhotonBand,
    PhotonRows,
    folded_photon_events,
    photon_tallies,
)
from uhecr_jax.transport._sweep import Case, Fold
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.modes import Ladder
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.rates import Rates, _of_charges
from uhecr_jax.transport.secondaries import Tallies, Worth, _folded_events, _parts
from uhecr_jax.transport.solver import _check_rates
from uhecr_jax.transport.transpose import _modes, _own_modes, _swept

# A row is one observable: Σ weights × density. The second axis runs over A = 1, 2, 3, ...
Weights = Float[np.ndarray, "row mass_number node cell"]
Folds = list[Float[np.ndarray, "row history column node cell"]]  # by population


class Secondaries(NamedTuple):
    """The `rows` that are sums over the secondaries, and how to get their tables.

    Those of the `worth`, if there are any, come first. The `bands` of photons follow.
    """

    rows: tuple[int, ...]
    worth: Worth | None
    tallies: Callable[[], Tallies | None]
    bands: tuple[PhotonBand, ...] = ()
    photons: Callable[[], PhotonRows] | None = None


def distinct_rows(
    weights: Weights, secondaries: Secondaries | None, charges: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first of each kind of row, and each row's kind. Xmax and a spectrum share bins."""
    tallied = secondaries.rows if secondaries else ()
    sums, twins = weights.sum(axis=(1, 2, 3)), np.arange(len(weights))
    for row in (row for row in range(len(weights)) if row not in tallied):
        is_alike = (sums[:row] == sums[row]) & (charges is None or charges[:row] == charges[row])
        alike = (other for other in np.flatnonzero(is_alike) if other not in tallied)
        twins[row] = next((o for o in alike if np.array_equal(weights[o], weights[row])), row)
    return np.unique(twins, return_inverse=True)


def seen_directly(
    source: Source,
    weights: Weights,
    secondaries: Secondaries | None,
    grid: Grid,
    charges: np.ndarray | None,
) -> Float[np.ndarray, "row 1 nucleus node*cell"]:
    """Return the matrix of a population that is not propagated, and so makes no secondaries."""
    seen = weights[:, [nucleus.mass - 1 for nucleus in source.nuclei], :, -grid.cells :]
    seen = seen if charges is None else _of_charges(seen, charges, source.nuclei)
    seen[[*(secondaries.rows if secondaries else ())]] = 0.0
    return seen.reshape(len(seen), 1, len(source.nuclei), -1)


class Matrices:
    """A model's matrices, at any values of its propagation's parameters."""

    def __init__(
        self,
        model: Model,
        rates: Rates,
        weights: Weights,
        secondaries: Secondaries | None,
        spreads: tuple[np.ndarray, ...],
        ladder: Ladder | None,
        grid: Grid,
        charges: np.ndarray | None,
    ) -> None:
        self.model, self.rates, self.weights, self.secondaries = model, rates, weights, secondaries
        self.ladder, self.grid, self.charges = ladder, grid, charges
        pairs = zip(spreads, model.populations, strict=True)
        self.propagated = [pair for pair in pairs if pair[1].placement.is_propagated]
        box = model._own_box()
        self.folds = [Fold(spread, species_of(source, box)) for spread, source in self.propagated]
        firsts, self.copies = distinct_rows(weights, None, charges)  # secondaries weigh no flux
        self.of_flux = rates.followed(weights[firsts], None if charges is None else charges[firsts])

    def at(
        self, points: list[dict[str, float]]
    ) -> Iterator[Float[np.ndarray, "mode row column x"]]:
        """Yield the ladder's modes at each point, or else the one sum of the horizon's own."""
        physics = [*map(self._propagation, points)]
        ladder = self.ladder and (self.ladder.wavenumbers_squared, None)
        modes = [ladder or _own_modes(propagation) for propagation in physics]
        cases = [
            _modes(propagation, self.rates, wavenumbers)
            for propagation, (wavenumbers, _) in zip(physics, modes, strict=True)
        ]
        of_flux = _swept([*chain(*cases)], self.rates, self.of_flux, self.folds)
        if self.secondaries:
            of_secondaries = self._of_secondaries([by_mode[0] for by_mode in cases])
        for own_cases, (_, shares) in zip(cases, modes, strict=True):
            by_mode: list[np.ndarray] = []
            for _ in own_cases:
                folded = [fold[self.copies] for fold in next(of_flux)]
                # No field acts on the secondaries or a Galactic component: only mode 0 holds them.
                if self.secondaries:
                    folded = self._with_secondaries(
                        folded, None if by_mode else next(of_secondaries)
                    )
                by_mode.append(self._side_by_side(folded, has_local=not by_mode))
            yield np.array(by_mode) if shares is None else np.tensordot(shares, by_mode, 1)[None]

    def _with_secondaries(self, folded: Folds, tallied: Folds | None) -> Folds:
        """Return the folds with any tallied rows, and columns for an environment's events."""
        assert self.secondaries is not None
        found, box = [], self.model._own_box()
        for place, (_, source) in enumerate(self.propagated):
            kinds = box.kinds if box and source.environment is not None else 0
            found.append(np.pad(folded[place], [(0, 0), (0, 0), (0, kinds), (0, 0), (0, 0)]))
            if tallied is not None:
                found[-1][[*self.secondaries.rows]] = tallied[place]
        return found

    def _of_secondaries(self, cases: list[Case]) -> Iterator[Folds]:
        """Yield their rows for each case."""
        assert self.secondaries is not None
        if tallies := jax.device_get(self.secondaries.tallies()):
            outside, inside = _parts(tallies)
            of_tallies = _swept(cases, self.rates, outside, self.folds)
        for case in cases:
            parts = [*self._of_photons(case)]
            if tallies:
                events = partial(_folded_events, case.propagation, self.rates, inside)
                parts.insert(0, self._with_events(next(of_tallies), events))
            yield [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]

    def _of_photons(self, case: Case) -> Iterator[Folds]:
        """Yield the photons' rows, a few at a time. Each case has a cascade of its own."""
        assert self.secondaries is not None
        bands, tables = self.secondaries.bands, self.secondaries.photons
        for first in range(0, len(bands), ROWS_AT_ONCE):
            assert tables is not None
            batch = bands[first : first + ROWS_AT_ONCE]
            # Always as many rows, so that one program serves them all.
            rows = tables().counting([*batch, *batch[-1:] * (ROWS_AT_ONCE - len(batch))])
            tallies, of_made = jax.tree.map(
                lambda table: np.asarray(table)[: len(batch)],  # noqa: B023
                photon_tallies(case.propagation, self.rates, rows),
            )
            (folded,) = _swept([case], self.rates, tallies, self.folds)
            yield self._with_events(folded, partial(folded_photon_events, rows.sources, of_made))

    def _with_events(self, folded: Folds, of_events: Callable[[np.ndarray], Any]) -> Folds:
        """Return the folds with an environment's events, which are a function of its histories."""
        return [
            fold
            if source.environment is None
            else np.concatenate([fold, of_events(spread)], axis=2)
            for fold, (spread, source) in zip(folded, self.propagated, strict=True)
        ]

    def _propagation(self, values: dict[str, float]) -> Propagation:
        there = self.model.with_values(values)
        place = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        with _naming(f"at {place}") if place else nullcontext():
            there._check_processes(self.rates.nuclei)
        _check_rates(there.propagation, self.rates)
        return there.propagation

    def _side_by_side(
        self, folded: list[np.ndarray], has_local: bool
    ) -> Float[np.ndarray, "row column node*cell"]:
        propagated, grid, blocks = iter(folded), self.grid, []
        for source in self.model.populations:
            if source.placement.is_propagated:
                block = next(propagated)[..., -grid.cells :]
            else:
                block = has_local * seen_directly(
                    source, self.weights, self.secondaries, grid, self.charges
                )
            blocks.append(block.reshape(len(block), -1, grid.nodes * grid.cells))
        return np.concatenate(blocks, axis=1)
