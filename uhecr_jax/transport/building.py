"""The matrices of a response: its rows, swept for each mode and each node of its expansion."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from uhecr_jax.sources.source import Source
from uhecr_jax.support.archives import Arrays
from uhecr_jax.support.errors import _naming
from uhecr_jax.support.fingerprint import fingerprint
from uhecr_jax.support.precision import float_type
from uhecr_jax.transport import expansion
from uhecr_jax.transport._box import Box
from uhecr_jax.transport._injecting import species_of
from uhecr_jax.transport._sweep import Fold
from uhecr_jax.transport.expansion import Axis
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.memory import _check_rows
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.modes import Ladder, compressed
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.rates import Rates
from uhecr_jax.transport.secondaries import Tallies, Worth, _folded_events, _parts
from uhecr_jax.transport.solver import _check_rates
from uhecr_jax.transport.transpose import _modes, _own_modes, _swept

# A row is one observable: Σ weights × density. The second axis runs over A = 1, 2, 3, ...
Weights = Float[np.ndarray, "row mass_number node cell"]
SAMPLES = 1000  # of the parameters, on which a ladder's terms are compressed
_NODES_PER_AXIS = 5  # of a usual expansion, for the estimate of its memory


class Secondaries(NamedTuple):
    """The `rows` that are sums over neutrinos and the cascade, and how to get their tables."""

    rows: tuple[int, ...]
    worth: Worth
    tallies: Callable[[], Tallies]


def build(
    model: Model,
    rates: Rates,
    weights: Weights,
    secondaries: Secondaries | None,
    spreads: tuple[np.ndarray, ...],
    axes: tuple[Axis, ...],
    ladder: Ladder | None,
    grid: Grid,
) -> Arrays:
    """Return the degrees of the terms, and each population's matrix on the cells of `grid`."""
    sources = model.populations
    widths = [_columns(source, model._own_box(), secondaries) for source in sources]
    sizes = [len(spread) * width for spread, width in zip(spreads, widths, strict=True)]
    terms = _NODES_PER_AXIS ** len(axes) * (len(ladder.wavenumbers_squared) if ladder else 1)
    _check_rows(model.grid, model.clock, len(weights), weights.shape[1], sum(sizes) * terms)
    firsts, copies = _distinct(weights, secondaries)
    if secondaries:
        secondaries = secondaries._replace(rows=tuple(copies[[*secondaries.rows]]))
    matrices = _Matrices(model, rates, weights[firsts], secondaries, spreads, ladder, grid)
    judged = ladder.weights(np.geomspace(ladder.low, ladder.high, 7), np) if ladder else np.eye(1)

    def relative_size(error: np.ndarray, exact: np.ndarray) -> float:
        # Judged on an injection E^-2 of every nucleus, which reaches every observable.
        reference = 10 ** -(grid.lg_gamma.ravel() - grid.lg_edges[0])
        rows = abs(exact[0] @ reference).sum(axis=1)
        errors = abs(np.tensordot(judged, error @ reference, 1)).sum(axis=-1)
        return float((errors / (rows + 1e-7 * rows.max())).max())

    of_users = {process.name for process in model.propagation.processes}
    unknown = [axis.name for axis in axes if axis.name.partition(".")[0] in of_users]
    degrees, coefficients = expansion._expand(axes, matrices.at, relative_size, unknown)
    found, coefficients = {"degrees": degrees}, coefficients.reshape(-1, *coefficients.shape[2:])
    if ladder:
        by_mode = ladder.weights(np.geomspace(ladder.low, ladder.high, SAMPLES), np)
        samples = expansion.sampled(degrees, SAMPLES)[:, :, None] * by_mode[:, None]
        found["mixing"], coefficients = compressed(coefficients, samples.reshape(SAMPLES, -1))
    blocks = np.split(
        coefficients.astype(float_type(), copy=False)[:, copies], np.cumsum(sizes)[:-1], axis=2
    )
    return found | {
        f"matrix_{index}": block.reshape(*block.shape[:2], -1, width, block.shape[-1])
        for index, (block, width) in enumerate(zip(blocks, widths, strict=True))
    }


def _columns(source: Source, box: Box | None, secondaries: Secondaries | None) -> int:
    """Return the number of a population's species, and of its kinds of event if they count."""
    has_events = box is not None and source.environment is not None and secondaries is not None
    return len(species_of(source, box)) + (box.kinds if box and has_events else 0)


def _distinct(weights: Weights, secondaries: Secondaries | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the first of each kind of row, and each row's kind. Xmax and a spectrum share bins."""
    tallied = secondaries.rows if secondaries else ()
    keys = [str(row) if row in tallied else fingerprint(own) for row, own in enumerate(weights)]
    kinds = [*dict.fromkeys(keys)]
    return np.array([*map(keys.index, kinds)]), np.array([*map(kinds.index, keys)])


def _seen_directly(
    source: Source, weights: Weights, secondaries: Secondaries | None, grid: Grid
) -> Float[np.ndarray, "row 1 nucleus node*cell"]:
    """Return the matrix of a population that is not propagated, and so makes no secondaries."""
    seen = weights[:, [nucleus.mass - 1 for nucleus in source.nuclei], :, -grid.cells :]
    seen[[*(secondaries.rows if secondaries else ())]] = 0.0
    return seen.reshape(len(seen), 1, len(source.nuclei), -1)


class _Matrices:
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
    ) -> None:
        self.model, self.rates, self.weights, self.secondaries = model, rates, weights, secondaries
        self.ladder, self.grid = ladder, grid
        pairs = zip(spreads, model.populations, strict=True)
        self.propagated = [pair for pair in pairs if pair[1].placement.is_propagated]
        box = model._own_box()
        self.folds = [Fold(spread, species_of(source, box)) for spread, source in self.propagated]
        firsts, self.copies = _distinct(weights, None)  # the secondaries weigh no flux
        self.of_flux = rates.followed(weights[firsts])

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
                block = has_local * _seen_directly(source, self.weights, self.secondaries, grid)
            blocks.append(block.reshape(len(block), -1, grid.nodes * grid.cells))
        return np.concatenate(blocks, axis=1)
