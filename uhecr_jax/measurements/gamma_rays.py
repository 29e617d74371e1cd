"""`[data] gamma_rays`: an isotropic flux of gamma rays, which bounds the cascade."""

from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.messengers import CM2_S, GammaRays
from uhecr_jax.measurements.dataset import Dataset
from uhecr_jax.measurements.term import Points, Term, on_device
from uhecr_jax.model.model import Model
from uhecr_jax.observables.secondaries import universal_photons
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.response.rows import CASCADE_UNIT, Rows


class GammaRayData(Dataset):
    """An isotropic flux of gamma rays."""

    key, lg_energies = "gamma_rays", (5.0, 15.0)

    def bands(self, unit: np.ndarray | None = None) -> Rows:
        """Return each band's photons in a unit per cm² s sr: by default, all that it allows."""
        unit = self.table.intensity + self.table.intensity_err if unit is None else unit
        return Rows.of_photons(self.table.lg_e_low, self.table.lg_e_high, CM2_S / unit)

    def secondaries(self) -> Rows:
        return Rows.concatenate([Rows.of_cascade(), self.bands()])

    def term(self, model: Model, ranges: Ranges, start: Values) -> Term:
        table, errors = self.table, self.table.intensity_err
        rows, per_row = self.bands(errors), np.ones(())
        if model.propagation.cascade == "universal":  # whose energy is the only row
            photons = CASCADE_UNIT * universal_photons(table.lg_e_low, table.lg_e_high)
            if not photons.any():
                raise InputError(f'every band of "{table.name}" is above the end of the cascade.')
            rows, per_row = Rows.of_cascade(), photons / errors
        observed = {self.part(self.key): table.intensity / errors}
        return CascadeBound(window=rows, **on_device(observed=observed, per_row=per_row))


class CascadeBound(Term):
    """The cascade in units of each band's error. Only an excess over the flux costs."""

    is_bound: ClassVar[bool] = True
    per_row: Float[Array, " band"]

    def predict(self, rows: Array, values: Values) -> Points:
        return dict.fromkeys(self.observed, rows * self.per_row)

    def deviances(self, predicted: Points) -> Points:
        ((part, seen),) = self.observed.items()
        return {part: jnp.maximum(predicted[part] - seen, 0) ** 2}

    def draw(self, key: Array, predicted: Points) -> Points:
        """Other sources make the rest of the flux, so it stays unless the cascade exceeds it."""
        ((part, seen),) = self.observed.items()
        return {part: jnp.maximum(seen, predicted[part])}

    def mock_of(self, table: GammaRays, drawn: dict[str, np.ndarray]) -> GammaRays:
        (in_errors,) = drawn.values()
        return replace(table, intensity=in_errors * table.intensity_err)

    def count_points(self) -> int:
        """A bound is no point."""
        return 0


def largest_energy_density(table: GammaRays) -> float:
    """Return the eV / cm³ at which a universal cascade reaches a band's flux plus its error."""
    photons = universal_photons(table.lg_e_low, table.lg_e_high)
    return float(1 / (photons / (table.intensity + table.intensity_err)).max())
