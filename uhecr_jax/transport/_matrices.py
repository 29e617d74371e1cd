"""A response at some values of the propagation: its rows, swept for each mode."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from uhecr_jax.sources.source import Source
from uhecr_jax.support.errors import _naming
from uhecr_jax.transport._injecting import species_of
from uhecr_jax.transport._sweep import Fold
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


class Secondaries(NamedTuple):
    """The `rows` that are sums over neutrinos and the cascade, and how to get their tables."""

    rows: tuple[int, ...]
    worth: Worth
    tallies: Callable[[], Tallies]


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
            tallies, inside = _parts(jax.device_get(self.secondaries.tallies()))
            of_secondaries = _swept([own[0] for own in cases], self.rates, tallies, self.folds)
        for own_cases, (_, shares) in zip(cases, modes, strict=True):
            by_mode: list[np.ndarray] = []
            for case in own_cases:
                folded = [own[self.copies] for own in next(of_flux)]
                # No field acts on the secondaries or a Galactic component: only mode 0 holds them.
                if self.secondaries:
                    tallied = None if by_mode else next(of_secondaries)
                    folded = self._with_secondaries(folded, tallied, case.propagation, inside)
                by_mode.append(self._side_by_side(folded, has_local=not by_mode))
            yield np.array(by_mode) if shares is None else np.tensordot(shares, by_mode, 1)[None]

    def _with_secondaries(
        self,
        folded: list[np.ndarray],
        tallied: list[np.ndarray] | None,
        propagation: Propagation,
        inside: Any,
    ) -> list[np.ndarray]:
        """Return the folds with any tallied rows, and columns for an environment's events."""
        assert self.secondaries is not None
        rows, found = [*self.secondaries.rows], []
        for place, (spread, source) in enumerate(self.propagated):
            species = folded[place].shape[2]
            kinds = 0 if source.environment is None else inside.shape[1]
            own = np.pad(folded[place], [(0, 0), (0, 0), (0, kinds), (0, 0), (0, 0)])
            if tallied is not None:
                own[rows, :, :species] = tallied[place]
            if tallied is not None and kinds:
                own[rows, :, species:] = _folded_events(propagation, self.rates, inside, spread)
            found.append(own)
        return found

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
