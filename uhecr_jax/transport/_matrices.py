"""A response at given values of the propagation: the matrix from the injection to the rows."""

from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain

import numpy as np
from jaxtyping import Float

from uhecr_jax.support.errors import _naming
from uhecr_jax.transport._injecting import species_of
from uhecr_jax.transport._rows import RowSet
from uhecr_jax.transport._secondary_folds import Folds, SecondaryFolds
from uhecr_jax.transport._sweep import Fold
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.modes import Ladder
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.rates import Rates
from uhecr_jax.transport.solver import _check_rates
from uhecr_jax.transport.transpose import _modes, _own_modes, _swept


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
                wavenumbers, weights = _own_modes(propagation)
            cases.append(_modes(propagation, self.rates, wavenumbers))
            mode_weights.append(weights)

        # All the cases are asked for together, so that they can share the cores.
        of_flux = _swept([*chain(*cases)], self.rates, self.flux_weights, self.folds)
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
        with _naming(f"at {place}") if place else nullcontext():
            there._check_processes(self.rates.nuclei)
        _check_rates(there.propagation, self.rates)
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
