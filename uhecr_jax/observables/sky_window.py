"""The window of arrival directions: the flux of each charge, from each origin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.observables.window import Window
from uhecr_jax.physics.nuclei import BY_MASS
from uhecr_jax.solver.grid import Grid
from uhecr_jax.sources.source import Source


@dataclass(frozen=True)
class SkyWindow(Window):
    """Its first weight counts every charge, and the others one each, from 1 up.

    Its `origins` are the isotropic sources, and then the shells of those with positions. With a
    `migration`, its bins are narrow ones of true energy, which that folds into the measured bins.
    """

    origins: int = 1
    migration: tuple[tuple[float, ...], ...] | None = None

    @classmethod
    def of(
        cls, plain: Window, sources: Sequence[Source], migration: np.ndarray | None = None
    ) -> "SkyWindow":
        """Return the window with the bins of a plain one, for the charges that may be blurred."""
        placed = [source for source in sources if source.placement.has_directions]
        injected = [nucleus for source in placed for nucleus in source.nuclei]
        heaviest = max((nucleus.mass for nucleus in injected), default=0)
        # A decay may raise the charge, as far as that of the stable isobar.
        stable = [nucleus for mass, nucleus in BY_MASS.items() if mass <= heaviest]
        charges = max((nucleus.charge for nucleus in (*injected, *stable)), default=0)
        return cls(
            plain.lg_low,
            plain.lg_high,
            plain.mass_weights * (1 + charges),
            plain.reach,
            plain.spacing,
            1 + sum(source.sky.shells for source in placed),
            None if migration is None else tuple(map(tuple, migration.tolist())),
        )

    @property
    def _is_folded_in_rows(self) -> bool:
        return self.migration is not None and self.reach is None

    @property
    def charges(self) -> np.ndarray:
        """The charge that each row of its `weights` counts, or 0 for all."""
        bins = self.migration if self.migration and self._is_folded_in_rows else self.row_bins(0)[0]
        return np.repeat(np.arange(len(self.mass_weights)), len(bins))

    @property
    def rows(self) -> int:
        """The number of rows: those of its `weights`, for each origin."""
        return self.origins * len(self.charges)

    def weights(
        self, grid: Grid, heaviest: int, offset: Any = 0.0
    ) -> Float[np.ndarray, "row mass node cell"]:
        of_all = replace(self, mass_weights=self.mass_weights[:1])
        by_bin = Window.weights(of_all, grid, heaviest, offset)
        if self._is_folded_in_rows:
            by_bin = np.tensordot(np.array(self.migration), by_bin, 1)
        return np.tile(by_bin, (len(self.mass_weights), 1, 1, 1))

    def __call__(
        self, rows: Float[Array, " row"], offset: Array | float = 0.0
    ) -> Float[Array, "origin weight bin"]:
        """Return ∫ J dE of each measured bin, per km² sr yr."""
        if self.reach is None:
            return rows.reshape(self.origins, len(self.mass_weights), -1)
        by_origin = rows.reshape(self.origins, -1)
        seen = jax.vmap(lambda own: Window.__call__(self, own, offset))(by_origin)
        if self.migration is None:
            return seen
        return jnp.matmul(seen, np.transpose(self.migration), precision="highest")
