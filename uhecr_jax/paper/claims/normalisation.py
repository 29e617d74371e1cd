"""The one number that Figure 18 takes from the data: L0."""

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Spectrum
from uhecr_jax.observables.flux import binned
from uhecr_jax.solver.solve import Density

LG_ENERGY_FIT = 19.0  # the paper means its model for the highest energies only


def fitted_bins(spectrum: Spectrum) -> np.ndarray:
    """Return which bins set the normalisation, or refuse a spectrum that has none."""
    used = (spectrum.lg_e_low + spectrum.lg_e_high > 2 * LG_ENERGY_FIT) & ~spectrum.upper_limit
    used &= spectrum.flux_err_low + spectrum.flux_err_high > 0
    if not used.any():
        raise InputError(
            f"{spectrum.name}: Figure 18 is normalised above 10^{LG_ENERGY_FIT:g} eV, where this "
            "spectrum has no flux with an error. Give one that reaches higher."
        )
    return used


def emissivity_factor(density: Density, spectrum: Spectrum) -> float:
    """Return the factor on a density that fits the measured flux best, by least squares."""
    used = fitted_bins(spectrum)
    bins = zip(spectrum.lg_e_low[used], spectrum.lg_e_high[used], strict=True)
    error = (spectrum.flux_err_low + spectrum.flux_err_high)[used] / 2
    model = np.array([binned(density, edges).total[0] for edges in bins]) / error
    return float(model @ (spectrum.flux[used] / error) / (model @ model))
