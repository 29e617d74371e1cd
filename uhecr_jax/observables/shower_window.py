"""The window of Gumbel moments at a fixed energy scale: three rows a bin, in place of seven."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from uhecr_jax.observables.hadronic import Gumbel
from uhecr_jax.observables.window import Window, ln_a_powers
from uhecr_jax.solver.grid import Grid


@dataclass(frozen=True)
class ShowerWindow(Window):
    """Its rows are the flux, and that times each of `Gumbel.beyond_iron` at `lg_energy`."""

    gumbel: Gumbel = field(kw_only=True)
    lg_energy: tuple[float, ...] = field(kw_only=True)

    def weights(
        self, grid: Grid, heaviest: int, offset: Any = 0.0
    ) -> Float[np.ndarray, "row mass node cell"]:
        low, high = self.row_bins(offset)  # which a tilt moves by different amounts
        place = np.subtract(self.lg_energy, self.lg_low) / np.subtract(self.lg_high, self.lg_low)
        factors = self.gumbel.beyond_iron(low + place * (high - low))
        of_powers = replace(self, mass_weights=ln_a_powers(factors.shape[1] - 1))
        powers = Window.weights(of_powers, grid, heaviest, offset)
        powers = powers.reshape(*factors.shape[1:], *powers.shape[1:])
        return np.concatenate([powers[0], *np.einsum("kpb,pbanc->kbanc", factors, powers)])
