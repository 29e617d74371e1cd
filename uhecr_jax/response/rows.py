"""The rows that a response is asked for. A row is one observable, such as the flux in a bin."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from uhecr_jax.secondaries.photons import PhotonBand, PhotonRows
from uhecr_jax.secondaries.sums import EmitterWeights, SecondaryWeights
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.selection import selected
from uhecr_jax.sources.source import Source

# A row is Σ weights × density. The second axis runs over A = 1, 2, 3, ...
Weights = Float[np.ndarray, "row mass_number node cell"]


class SecondaryTables(NamedTuple):
    """The `rows` that are sums over the secondaries, and the functions that make their tables.

    The rows of the `weights`, if there are any, come first. The `bands` of photons follow.
    """

    rows: tuple[int, ...]
    weights: SecondaryWeights | None
    of_emitters: Callable[[], EmitterWeights | None]
    bands: tuple[PhotonBand, ...] = ()
    photons: Callable[[], PhotonRows] | None = None


class RowSet(NamedTuple):
    """All the rows. With a `selection`, each may count only some charges or rigidities."""

    weights: Weights
    secondaries: SecondaryTables | None = None
    selection: np.ndarray | None = None

    @property
    def of_secondaries(self) -> list[int]:
        """The rows that sum over no cosmic ray."""
        return [*self.secondaries.rows] if self.secondaries else []

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first of each set of equal rows, and each row's set.

        Xmax and a spectrum often need the flux in the same bins.
        """
        weights, selection = self.weights, self.selection
        sums, first_equal = weights.sum(axis=(1, 2, 3)), np.arange(len(weights))
        is_of_flux = ~np.isin(first_equal, self.of_secondaries)
        for row in np.flatnonzero(is_of_flux):
            # Equal sums are a quick test, which leaves few rows to compare in full.
            may_be_equal = is_of_flux[:row] & (sums[:row] == sums[row])
            if selection is not None:
                may_be_equal &= selection[:row] == selection[row]
            for earlier in np.flatnonzero(may_be_equal):
                if np.array_equal(weights[earlier], weights[row]):
                    first_equal[row] = earlier
                    break
        return np.unique(first_equal, return_inverse=True)

    def without_copies(self) -> tuple["RowSet", np.ndarray]:
        """Return the distinct rows, and the place of each row among them."""
        firsts, copies = self.distinct()
        secondaries, selection = self.secondaries, self.selection
        if secondaries:
            secondaries = SecondaryTables(tuple(copies[self.of_secondaries]), *secondaries[1:])
        if selection is not None:
            selection = selection[firsts]
        return RowSet(self.weights[firsts], secondaries, selection), copies

    def unpropagated(self, source: Source, grid: Grid) -> Float[np.ndarray, "row 1 nucleus x"]:
        """Return the matrix of a population that is not propagated, and so makes no secondaries."""
        seen = self.weights[:, [nucleus.mass - 1 for nucleus in source.nuclei], :, -grid.cells :]
        if self.selection is not None:
            seen = selected(seen, self.selection, source.nuclei, grid.lg_gamma)
        seen[self.of_secondaries] = 0.0
        return seen.reshape(len(seen), 1, len(source.nuclei), -1)
