"""The terms of a measured spectrum: its counts if it has them, and else its flux."""

from dataclasses import replace

import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Spectrum, bin_width, poisson_errors
from uhecr_jax.likelihood.term import (
    EMPTY,
    CountingTerm,
    Gaussian,
    Points,
    Seen,
    Setting,
    Shifts,
    Term,
    on_device,
    positive,
)
from uhecr_jax.observables.detector import energy_migration
from uhecr_jax.observables.window import ln_a_powers


def spectrum_term(spectrum: Spectrum, setting: Setting) -> Term:
    """Return the term that suits a spectrum."""
    if setting.forward_folding and (spectrum.counts is None or spectrum.exposure_is_effective):
        raise InputError(
            "forward_folding needs raw counts and their true exposure, but "
            f'"{spectrum.name}" is corrected for the resolution already. Turn it off.'
        )
    has_counts = spectrum.counts is not None and spectrum.exposure is not None
    return (Counts if has_counts else Fluxes).of(spectrum, setting)


class Counts(CountingTerm):
    """A spectrum's counts, which are Poisson around `exposure` times the flux in the window."""

    exposure: Float[Array, " bin"]
    migration: Float[Array, "bin true"] | None

    @classmethod
    def of(cls, spectrum: Spectrum, setting: Setting) -> "Counts":
        """Return the term, with the model smeared in energy or else with the unfolding factors."""
        bins, migration = (spectrum.lg_e_low, spectrum.lg_e_high), None
        exposure = spectrum.exposure
        if setting.forward_folding:
            edges, migration = energy_migration(*bins, resolution=setting.resolution)
            bins = edges[:-1], edges[1:]
        else:
            exposure = _unfolded_exposure(spectrum)
        observed = {setting.part("spectrum"): spectrum.counts}
        return cls(
            **on_device(observed=observed, exposure=exposure, migration=migration),
            **setting.looking_at(*bins, ln_a_powers(0)),
        )

    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        flux = seen[0] if self.migration is None else (self.migration * seen[0]).sum(axis=1)
        return dict.fromkeys(self.observed, self.exposure * positive(flux, EMPTY))

    def mock_of(self, measurement: Spectrum, drawn: dict[str, np.ndarray]) -> Spectrum:
        (counts,) = drawn.values()
        per_event = 1 / (_unfolded_exposure(measurement) * _widths(measurement))
        flux, low, high = (per_event * events for events in (counts, *poisson_errors(counts)))
        return _with_flux(replace(measurement, counts=counts), flux, low, high)


class Fluxes(Gaussian):
    """A spectrum without counts, as ∫ J dE. An upper limit is a zero with that error."""

    @classmethod
    def of(cls, spectrum: Spectrum, setting: Setting) -> "Fluxes":
        """Return the term."""
        name, width = setting.part("spectrum"), _widths(spectrum)
        arrays = on_device(
            observed={name: spectrum.flux * width},
            errors_low={name: _lower_errors(spectrum) * width},
            errors_high={name: spectrum.flux_err_high * width},
        )
        bins = spectrum.lg_e_low, spectrum.lg_e_high
        return cls(**arrays, **setting.looking_at(*bins, ln_a_powers(0)))

    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        return dict.fromkeys(self.observed, seen[0])

    def mock_of(self, measurement: Spectrum, drawn: dict[str, np.ndarray]) -> Spectrum:
        (integrals,) = drawn.values()
        flux = integrals.clip(min=0) / _widths(measurement)
        errors = _lower_errors(measurement), measurement.flux_err_high
        return _with_flux(replace(measurement, counts=None), flux, *errors)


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
