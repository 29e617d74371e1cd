"""Environments against SourceProp's rates and its fit, and on today's data."""

from pathlib import Path

import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.model.box import STEP
from uhecr_jax.model.model import box_of
from uhecr_jax.physics.constants import HBAR_C
from uhecr_jax.physics.nuclei import nucleus
from uhecr_jax.physics.photon_fields import BOLTZMANN
from uhecr_jax.physics.processes import MPC_PER_GYR
from uhecr_jax.solver.network import scaled

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
BOX = {"temperature": 500.0, "lg_escape_ratio": 2.0, "escape_index": -0.7}
SHAPE = {"gamma": 1.0, "lg_rigidity_cutoff": 18.5, "fractions": {"N": 0.3, "Si": 0.3, "Fe": 0.4}}


@pytest.fixture(autouse=True)
def downloaded(monkeypatch):
    monkeypatch.setenv("UHECR_JAX_DATA", str(DATA))


def with_isotopes(environment, **options):
    source = uj.Population("a", environment=environment, **SHAPE)
    return uj.Model(source, uj.Propagation("crpropa"), lg_energy_min=16.5, **options)


def test_the_rates_on_a_black_body_are_sourceprops():
    model, lg_gamma = with_isotopes(BOX, lazy=True), np.linspace(6, 14, 201)
    box, on_grid = box_of(model), (lg_gamma > 6) & (lg_gamma < 13)
    # The kernels sum x³ / (eˣ − 1) over their steps, without its constants.
    density = (500 * BOLTZMANN / HBAR_C) ** 3 / np.pi**2 * STEP * np.log(10) / MPC_PER_GYR
    rates = density * box.kernels.rates(model.populations[0].environment, lg_gamma[on_grid])
    channels = box.network.spans["disintegration"]
    totals = scaled(box.network.rates, model.propagation)[:, channels] @ rates[channels]
    table = np.loadtxt(DATA / "environment/disintegration_500K.txt")
    for own in map(nucleus, SHAPE["fractions"]):
        (row,) = table[(table[:, 0] == own.charge) & (table[:, :2].sum(axis=1) == own.mass)]
        theirs = row[2:][on_grid]
        near = theirs > 0.7 * theirs.max()
        np.testing.assert_allclose(totals[box.species.index(own)][near], theirs[near], rtol=0.15)
    lg_tabulated, theirs, _ = np.loadtxt(DATA / "environment/pions_500K.txt")[:201][on_grid].T
    np.testing.assert_allclose(lg_tabulated, lg_gamma[on_grid])
    near = theirs > 0.1 * theirs.max()
    np.testing.assert_allclose(rates[-box.landing.shape[2]][near], theirs[near], rtol=0.03)


def test_with_every_isotope_nucleons_are_conserved():
    def nucleons(environment):
        model = with_isotopes(environment, lazy=True)
        injection = model.injection()
        masses = [getattr(own, "mass", own) for own in injection.masses]
        return np.einsum("a,apc,p", masses, injection.rate[-1], model.grid.weights)

    assert nucleons(BOX) == pytest.approx(nucleons(None), rel=1e-7)
    assert np.isfinite(uj.flux(with_isotopes(BOX), [18.0, 19.0, 20.0]).by_isotope["C-13"]).all()


def test_todays_data_constrain_the_temperature():
    result = uj.fit(uj.Analysis.load(ROOT / "fits/auger_environment.toml").likelihood(), starts=1)
    name = "nuclei.environment.temperature"
    assert result.converged
    assert not result.best.at_bound
    assert result.best.errors[name] < result.best.values[name]
