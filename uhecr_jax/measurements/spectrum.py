"""`[data] spectrum`: a spectrum of all particles, as counts if it has them, and else as a flux."""

from dataclasses import replace

import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Spectrum, bin_width, poisson_errors
from uhecr_jax.measurements.air_showers import CountedData, ShowerData
from uhecr_jax.measurements.term import (
    EMPTY,
    Gaussian,
    Points,
    Poisson,
    ShowerTerm,
    Term,
    on_device,
    positive,
)
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges, Values


class SpectrumData(CountedData):
    """One spectrum, which brings an energy scale."""

    key, is_listed, unused_keys = "spectrum", True, ("energy_scale",)

    def shared_scale(self, owners: list[ShowerData]) -> None:
        return None

    def term(self, model: Model, ranges: Ranges, start: Values) -> Term:
        table, part = self.table, self.part("spectrum")
        window = self.counting_window(table.lg_e_low, table.lg_e_high, ranges, start)
        has_counts = table.counts is not None and table.exposure is not None
        if self.is_folded and (not has_counts or table.exposure_is_effective):
            raise InputError(
                "forward_folding needs raw counts and their true exposure, but "
                f'"{table.name}" is corrected for the resolution already. Turn it off.'
            )
        if has_counts:
            exposure = table.exposure if self.is_folded else _unfolded_exposure(table)
            arrays = on_device(observed={part: table.counts}, exposure=exposure)
            return Counts(window=window, scale=self.scale, **arrays)
        arrays = on_device(
            observed={part: table.flux * _widths(table)},
            errors_low={part: _lower_errors(table) * _widths(table)},
            errors_high={part: table.flux_err_high * _widths(table)},
        )
        return Fluxes(window=window, scale=self.scale, **arrays)


class Counts(ShowerTerm, Poisson):
    """A spectrum's counts, which are Poisson around `exposure` times the flux in the window."""

    exposure: Float[Array, " bin"]

    def predict(self, rows: Array, values: Values) -> Points:
        flux = positive(self.flux(rows, values)[0], EMPTY)
        return dict.fromkeys(self.observed, self.exposure * flux)

    def mock_of(self, table: Spectrum, drawn: dict[str, np.ndarray]) -> Spectrum:
        (counts,) = drawn.values()
        per_event = 1 / (_unfolded_exposure(table) * _widths(table))
        flux, low, high = (per_event * events for events in (counts, *poisson_errors(counts)))
        return _with_flux(replace(table, counts=counts), flux, low, high)


class Fluxes(Gaussian):
    """A spectrum without counts, as ∫ J dE. An upper limit is a zero with that error."""

    def predict(self, rows: Array, values: Values) -> Points:
        return dict.fromkeys(self.observed, self.flux(rows, values)[0])

    def mock_of(self, table: Spectrum, drawn: dict[str, np.ndarray]) -> Spectrum:
        (integrals,) = drawn.values()
        flux = integrals.clip(min=0) / _widths(table)
        errors = _lower_errors(table), table.flux_err_high
        return _with_flux(replace(table, counts=None), flux, *errors)


def _widths(spectrum: Spectrum) -> np.ndarray:
    return bin_width(spectrum.lg_e_low, spectrum.lg_e_high)


def _unfolded_exposure(spectrum: Spectrum) -> np.ndarray:
    assert spectrum.exposure is not None
    return spectrum.exposure / (1.0 if spectrum.unfolding is None else spectrum.unfolding)


def _lower_errors(spectrum: Spectrum) -> np.ndarray:
    return np.where(spectrum.flux_err_low > 0, spectrum.flux_err_low, spectrum.flux_err_high)


def _with_flux(spectrum: Spectrum, flux: np.ndarray, low: np.ndarray, high: np.ndarray) -> Spectrum:
    if not (flux > 0).any():
        raise InputError(
            "the mock spectrum has no event. Raise the exposure, the emissivity or the cutoff."
        )
    low = np.where(flux > 0, low, 0.0)
    return replace(spectrum, flux=flux, flux_err_low=low, flux_err_high=high, upper_limit=flux == 0)
