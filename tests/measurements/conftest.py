"""Terms are tested on densities from one compiled solver, so that none needs a response."""

import jax
import numpy as np
import pytest

from uhecr_jax.model.model import Model
from uhecr_jax.model.resolution import Resolution
from uhecr_jax.observables.flux import binned
from uhecr_jax.sources.populations import Population


class Sky:
    """A model near the standard best fit, and what any term predicts for it."""

    def __init__(self):
        fractions = {"H": 0.02, "He": 0.33, "N": 0.3, "Si": 0.31, "Fe": 0.04}
        nuclei = Population(
            "nuclei", gamma=1.35, lg_rigidity_cutoff=18.66, fractions=fractions, emissivity=4.7e44
        )
        self.model = Model(nuclei, resolution=Resolution(steps=24), lg_energy_min=17.7)
        self.density = self.model.density()

    def rows(self, term, shifts=None, density=None):
        density = density or self.density
        weights = term.rows(self.model, shifts or {}).weights[:, np.array(density.masses) - 1]
        return np.tensordot(weights, density.values, axes=3)

    def predict(self, term, energy_shift=0.0, xmax_shift=0.0, rows=None):
        shifts = {"systematics.energy_shift": energy_shift, "systematics.xmax_shift": xmax_shift}
        return self.predicted(term, self.rows(term, shifts) if rows is None else rows, shifts)

    def flux(self, measurement, offset=0.0):
        edges = np.append(measurement.lg_e_low, measurement.lg_e_high[-1]) + offset
        return jax.device_get(_binned(self.density, tuple(edges.tolist())))

    predicted = staticmethod(jax.jit(lambda term, rows, shifts: term.predict(rows, shifts)))
    deviances = staticmethod(jax.jit(lambda term, predicted: term.deviances(predicted)))
    draw = staticmethod(jax.jit(lambda term, key, predicted: term.draw(key, predicted)))


_binned = jax.jit(binned, static_argnums=1)


@pytest.fixture(scope="session")
def sky():
    return Sky()


@pytest.fixture(scope="session")
def kinds():
    """One `Data` of each kind, which makes one term."""
    from dataclasses import replace

    from uhecr_jax.data.measurements import LnAMoments
    from uhecr_jax.data.releases import load_spectrum
    from uhecr_jax.likelihood.data import Data

    low, ones = np.linspace(18.7, 19.4, 8), np.ones(8)
    ln_a = LnAMoments(
        lg_e_low=low, lg_e_high=low + 0.1, lg_e=low + 0.05, mean=2 * (low - 18), name="ln A",
        mean_err=0.1 * ones, mean_sys=0.3 * ones, variance=0.5 * ones,
        variance_err_low=0.2 * ones, variance_err_high=0.4 * ones,
    )  # fmt: skip
    fluxes = replace(load_spectrum("auger-2020"), counts=None, exposure=None, unfolding=None)
    return {
        "counts": Data("auger-2020"),
        "folded": Data("auger-2020", forward_folding=True),
        "fluxes": Data(fluxes),
        "moments": Data(xmax="auger-2017"),
        "sibyll": Data(xmax="auger-2017", hadronic_model="Sibyll 2.3d"),
        "ln_a": Data(xmax=ln_a),
        "histograms": Data(xmax="auger-2014"),
    }
