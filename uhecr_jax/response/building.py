"""Building a response: its rows are swept, folded with the histories, expanded and cached."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cache, partial
from itertools import chain
from operator import itemgetter
from pathlib import Path
from threading import Semaphore
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from uhecr_jax.core.errors import naming
from uhecr_jax.core.machine import thread_count
from uhecr_jax.core.precision import float_type
from uhecr_jax.core.tracing import Program
from uhecr_jax.model.box import Box
from uhecr_jax.model.injection import species_of
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges
from uhecr_jax.physics.nuclei import PROTON
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.response import expansion
from uhecr_jax.response.expansion import Axis
from uhecr_jax.response.polynomial import SPACING, Group, Ladder, Polynomial, compressed
from uhecr_jax.response.rows import RowSet, SecondaryTables, Weights
from uhecr_jax.response.sweep import Case, Fold, fourier_modes, own_modes, swept_rows
from uhecr_jax.secondaries.photons import ROWS_AT_ONCE, folded_photon_events, photon_weights
from uhecr_jax.secondaries.sums import folded_events, split_weights
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.memory import check_rows
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.solve import check_rates
from uhecr_jax.sources.source import Source
from uhecr_jax.storage.archives import Arrays
from uhecr_jax.storage.cache import cached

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
            outside, inside = split_weights(weights)
            of_neutrinos = swept_rows(cases, self.rates, outside, self.folds)
        for case in cases:
            firsts = range(0, len(self.tables.bands), ROWS_AT_ONCE)
            with _turns(max(thread_count() // 2, 1)):
                parts = [self._of_photons(case, first) for first in firsts]
            if weights:
                of_events = partial(folded_events, case.propagation, self.rates, inside)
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
        (folded,) = swept_rows([case], self.rates, weights, self.folds)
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


class Matrices:
    """A model's matrices on the cells of `grid`, at any values of its propagation's parameters.

    `histories` has each population's basis of histories, as weights on the epochs.
    """

    def __init__(
        self,
        model: Model,
        rates: Rates,
        rows: RowSet,
        histories: tuple[np.ndarray, ...],
        ladder: Ladder | None,
        grid: Grid,
    ) -> None:
        self.model, self.rates, self.rows, self.ladder, self.grid = model, rates, rows, ladder, grid
        box, sources, self.folds = model._own_box(), [], []
        for source, basis in zip(model.populations, histories, strict=True):
            if source.placement.is_propagated:
                sources.append(source)
                self.folds.append(Fold(basis, species_of(source, box)))
        self.secondaries = None
        if rows.secondaries:
            kinds = box.kinds if box else 0
            self.secondaries = SecondaryFolds(rows.secondaries, rates, sources, self.folds, kinds)
        # The secondaries' rows weigh no flux, so here they are all one row of zeros.
        of_flux, self.copies = rows._replace(secondaries=None).without_copies()
        self.flux_weights = rates.followed(of_flux.weights, of_flux.selection)

    def at(
        self, points: list[dict[str, float]]
    ) -> Iterator[Float[np.ndarray, "mode row column x"]]:
        """Yield the matrices at each point: one for each of the ladder's modes, or else one."""
        # A case is one Fourier mode of a horizon at one point. Without a horizon, that is mode 0.
        cases, mode_weights = [], []
        for propagation in map(self._propagation, points):
            if self.ladder:
                wavenumbers, weights = self.ladder.wavenumbers_squared, None
            else:
                wavenumbers, weights = own_modes(propagation)
            cases.append(fourier_modes(propagation, self.rates, wavenumbers))
            mode_weights.append(weights)

        # All the cases are asked for together, so that they can share the cores.
        of_flux = swept_rows([*chain(*cases)], self.rates, self.flux_weights, self.folds)
        if self.secondaries:
            of_secondaries = self.secondaries.swept([modes[0] for modes in cases])

        for modes, weights in zip(cases, mode_weights, strict=True):
            by_mode = []
            for mode in range(len(modes)):
                # No field acts on the secondaries or a Galactic component: only mode 0 holds them.
                is_field_free = mode == 0
                folded = [fold[self.copies] for fold in next(of_flux)]
                if self.secondaries:
                    swept = next(of_secondaries) if is_field_free else None
                    folded = self.secondaries.added_to(folded, swept)
                by_mode.append(self._side_by_side(folded, is_field_free))
            yield np.array(by_mode) if weights is None else np.tensordot(weights, by_mode, 1)[None]

    def _propagation(self, values: dict[str, float]) -> Propagation:
        there = self.model.with_values(values)
        place = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        with naming(f"at {place}") if place else nullcontext():
            there._check_processes(self.rates.nuclei)
        check_rates(there.propagation, self.rates)
        return there.propagation

    def _side_by_side(
        self, folded: Folds, is_field_free: bool
    ) -> Float[np.ndarray, "row column node*cell"]:
        propagated, grid, blocks = iter(folded), self.grid, []
        for source in self.model.populations:
            if source.placement.is_propagated:
                block = next(propagated)[..., -grid.cells :]
            else:
                block = self.rows.unpropagated(source, grid)
                block = block if is_field_free else np.zeros_like(block)
            blocks.append(block.reshape(len(block), -1, grid.nodes * grid.cells))
        return np.concatenate(blocks, axis=1)


SAMPLES = 1000  # of the parameters, on which a ladder's terms are compressed
_NODES_PER_AXIS = 5  # of a usual expansion, for the estimate of its memory


def build(
    model: Model,
    rates: Rates,
    weights: Weights,
    secondaries: SecondaryTables | None,
    spreads: tuple[np.ndarray, ...],
    axes: tuple[Axis, ...],
    ladder: Ladder | None,
    grid: Grid,
    selection: np.ndarray | None = None,
) -> Arrays:
    """Return the degrees of the terms, and each population's matrix on the cells of `grid`.

    `spreads` has each population's basis of histories, as `history_basis` gives it.
    """
    sources = model.populations
    widths = [_columns(source, model._own_box(), secondaries) for source in sources]
    sizes = [len(spread) * width for spread, width in zip(spreads, widths, strict=True)]
    terms = _NODES_PER_AXIS ** len(axes) * (len(ladder.wavenumbers_squared) if ladder else 1)
    check_rows(model.grid, model.clock, len(weights), weights.shape[1], sum(sizes) * terms)
    distinct, copies = RowSet(weights, secondaries, selection).without_copies()
    matrices = Matrices(model, rates, distinct, spreads, ladder, grid)

    # Grow the polynomial in the free parameters of the propagation. With none it has one term.
    judged = ladder.weights(np.geomspace(ladder.low, ladder.high, 7), np) if ladder else np.eye(1)

    def relative_size(error: np.ndarray, exact: np.ndarray) -> float:
        # Judged on an injection E^-2 of every nucleus, which reaches every observable.
        reference = 10 ** -(grid.lg_gamma.ravel() - grid.lg_edges[0])
        rows = abs(exact[0] @ reference).sum(axis=1)
        errors = abs(np.tensordot(judged, error @ reference, 1)).sum(axis=-1)
        return float((errors / (rows + 1e-7 * rows.max())).max())

    of_users = {process.name for process in model.propagation.processes}
    unknown = [axis.name for axis in axes if axis.name.partition(".")[0] in of_users]
    degrees, coefficients = expansion.grow_expansion(axes, matrices.at, relative_size, unknown)
    found, coefficients = {"degrees": degrees}, coefficients.reshape(-1, *coefficients.shape[2:])
    if ladder:  # Terms times modes are many, and a few sums of them give all that is needed.
        by_mode = ladder.weights(np.geomspace(ladder.low, ladder.high, SAMPLES), np)
        samples = expansion.sampled(degrees, SAMPLES)[:, :, None] * by_mode[:, None]
        found["mixing"], coefficients = compressed(coefficients, samples.reshape(SAMPLES, -1))

    # Put the copies of rows back, and cut the columns into the populations.
    blocks = np.split(
        coefficients.astype(float_type(), copy=False)[:, copies], np.cumsum(sizes)[:-1], axis=2
    )
    return found | {
        f"matrix_{index}": block.reshape(*block.shape[:2], -1, width, block.shape[-1])
        for index, (block, width) in enumerate(zip(blocks, widths, strict=True))
    }


def _columns(source: Source, box: Box | None, secondaries: SecondaryTables | None) -> int:
    """Return the number of a population's species, and of its kinds of event if they count."""
    species = len(species_of(source, box))
    if box is None or source.environment is None or secondaries is None:
        return species
    return species + box.kinds


def response_of_group(
    group: Group,
    whole: Model,
    rates: Callable[[], Rates],
    rows: RowSet,
    histories: tuple[np.ndarray, ...],
    ranges: Ranges,
    grid: Grid,
    cache_directory: Path | None,
) -> tuple[Polynomial, Arrays]:
    """Return the group's polynomial, and its arrays as `build` names them."""
    model, (weights, secondaries, selection) = group.alone(whole), rows
    # A free spacing of the sources gets a ladder of modes, and any other free parameter an axis.
    free = {name: outer for name, outer in group.parameters(whole).items() if outer in ranges}
    axes = tuple(Axis(name, *ranges[outer]) for name, outer in free.items() if name != SPACING)
    ladder = Ladder(*ranges[free[SPACING]]) if SPACING in free else None

    of_secondaries = secondaries and (secondaries.rows, secondaries.weights, secondaries.bands)
    layout = weights, selection, of_secondaries, histories, axes, ladder, float_type().name
    stored = cached(
        cache_directory,
        (*_physics(model, rates, axes), *layout),
        lambda: build(
            model, rates(), weights, secondaries, histories, axes, ladder, grid, selection
        ),
    )
    mixing = jnp.asarray(stored["mixing"], float) if ladder else None
    degrees = jnp.asarray(stored["degrees"])
    return Polynomial(degrees, mixing, ladder, axes, tuple(free.items()), group.places), stored


def _physics(model: Model, rates: Callable[[], Rates], axes: tuple[Axis, ...]) -> tuple:
    """Return all of a model that its matrices depend on. The start of a free parameter is not."""
    centre = model.with_values({axis.name: axis.value(0.0) for axis in axes}).propagation
    code = []
    for process in centre.processes:
        # A user's process may treat any one nucleus of the network in its own way.
        probe = partial(type(process).probe, nuclei=(*rates().nuclei, PROTON))
        code.append(Program.of(probe, process, 0.0, 0.0).digest)
    box, sources = model._own_box(), []
    for source in model.populations:
        kinds = box.kinds if box and source.environment is not None else None
        sources.append((source.placement.is_propagated, species_of(source, box), kinds))
    return centre.contents(), code, model.grid, model.clock, sources
