"""The steps in time follow the sources' distances, their histories and their reach."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from support import COARSE, population

import uhecr_jax as uj
from uhecr_jax.observables.flux import binned
from uhecr_jax.solver.clock import Clock, Crowd

EDGES = np.arange(18.0, 21.05, 0.1)
LOW = {"lg_energy_min": 18.0}
FREE = uj.Propagation(ebl="none", photopion="none", pair_production=False, z_max=2.5)


def bump(z, z_peak, width):
    return jnp.exp(-(((z - z_peak) / width) ** 2) / 2)


def burst(nucleus, lg_energy, z, z_peak, width):
    return 10 ** (18 - lg_energy) * jnp.exp(-(10 ** (lg_energy - 20.5))) * bump(z, z_peak, width)


class Burst(uj.Evolution):
    z_peak: uj.Scalar = uj.parameter()
    width: uj.Scalar = uj.parameter()

    def __call__(self, z):
        return bump(z, self.z_peak, self.width)


def bursting(z_peak, width):
    parameters = {"z_peak": z_peak, "width": width}
    return uj.CustomPopulation("a", burst, nuclei=["H"], parameters=parameters, emissivity=None)


def assert_within_3_percent(found, exact):
    weighted = exact * 1000 ** EDGES[1:]
    matters = weighted > 1e-3 * weighted.max()
    assert_allclose(found[matters], exact[matters], rtol=0.03)


def on_fine_steps(model, z_max, crowd):
    """Return the flux on steps and cells that were not chosen by the model."""
    near = model.replaced(propagation=model.propagation.replaced(z_max=z_max))
    fine = near._on(0.04, Clock(z_max, 150, (crowd,), 8), model.grid.lg_edges[0])
    return binned(fine.density(), EDGES).total


@pytest.mark.slow
@pytest.mark.parametrize(("distance", "nucleus"), [(1000.0, "H"), (100.0, "Fe")])
def test_one_sources_cliff_is_right_in_a_flux_under_jit_and_in_a_response(distance, nucleus):
    shape = {"gamma": 2.0, "lg_rigidity_cutoff": 20.5, "fractions": {nucleus: 1.0}}
    model = uj.Model(uj.SingleSource("a", distance=distance, luminosity=1e42, **shape), **LOW)
    z = float(model.propagation.cosmology.redshift(distance))
    exact = on_fine_steps(model, 1.1 * z, Crowd(np.log1p(z), 9.0, 600))
    flux = jax.jit(lambda gamma: uj.flux(model.with_values({"a.gamma": gamma}), EDGES).total)
    assert_within_3_percent(flux(2.0), exact)
    response = uj.Response(model, uj.flux_sum(EDGES).weights(model.grid, model.injected_masses[0]))
    assert_within_3_percent(response({}) / np.diff(10**EDGES), exact)


@pytest.mark.slow
@pytest.mark.parametrize(("z_peak", "width"), [(0.5, 0.012), (0.03, 0.0005)])
def test_a_narrow_feature_is_integrated_even_if_it_narrows_later(z_peak, width):
    def flux(width):
        return uj.flux(broad.with_values({"a.width": width}), [18.0, 18.1]).total.item()

    def by_hand(width):
        def injected(z):
            spectrum = burst(None, 18.05 + np.log10(1 + z), z, z_peak, width) / (1 + z)
            return spectrum / FREE.cosmology.hubble_rate(z)

        return quad(injected, max(z_peak - 8 * width, 0), min(z_peak + 8 * width, 2.5))[0]

    broad = uj.Model(bursting(z_peak, 1.0), FREE, **LOW)
    assert flux(width) / flux(1.0) == pytest.approx(by_hand(width) / by_hand(1.0), rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("z_peak", "width"), [(0.5, 0.012), (0.1, 0.025)])
def test_sources_that_begin_far_away_end_their_spectrum_rightly(z_peak, width):
    source = population(fractions={"H": 1.0}, evolution=Burst(z_peak=z_peak, width=width))
    model = uj.Model(source, uj.Propagation(z_max=2.5), **LOW)
    exact = on_fine_steps(model, 2.5, Crowd(np.log1p(z_peak), np.log1p(z_peak), 600))
    assert_within_3_percent(uj.flux(model, EDGES).total, exact)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["distance", "nearest_distance"])
def test_a_response_is_the_solver_at_every_distance_within_its_bounds(name):
    place = {"distance": 100.0, "luminosity": 1e43} if name == "distance" else {name: 100.0}
    source = population(fractions={"He": 1.0}, **place)
    model = uj.Model(source, uj.Propagation(z_max=1.0), lg_energy_min=18.7)
    data, free = uj.Data({"file": "auger-2020", "lg_energy_max": 19.2}), [f"a.{name}"]
    fast = uj.Likelihood(model, data, free, bounds={free[0]: (10.0, 300.0)})
    distances = {free[0]: np.geomspace(10, 300, 61)}
    found, exact = (
        jax.lax.map(likelihood.predictions, distances)["spectrum"]
        for likelihood in (fast, fast.rebuilt({}, "solver"))
    )
    assert_allclose(found, exact, rtol=1e-4)


@given(st.floats(0.0, 2.0), st.floats(0.5, 2.0))
def test_a_broad_feature_takes_no_further_step(z_peak, width):
    model = uj.Model(bursting(z_peak, width * (1 + z_peak)), FREE, COARSE, lazy=True)
    assert model.clock == Clock(2.5, COARSE.steps)


def test_the_default_z_max_is_as_far_as_the_tables_reach():
    short = population(evolution=uj.TabulatedEvolution([0, 1, 4], [1, 8, 2]))
    assert uj.Propagation().z_max == uj.Propagation(ebl="none").z_max == 6
    assert uj.Propagation(ebl="dominguez").z_max == pytest.approx(3.9)
    assert uj.Model(short, lazy=True).propagation.z_max == 4


def test_a_fit_above_the_ankle_skips_the_far_epochs():
    model = uj.Model(population(), lg_energy_min=18.7, lazy=True)
    assert (model.propagation.z_max, model.clock) == (6, Clock(2.5, 72))


@pytest.mark.slow
@pytest.mark.parametrize(("nucleus", "lowest"), [("N", 17.5), ("Fe", 18.4)])
def test_the_epochs_that_are_skipped_change_no_flux(nucleus, lowest):
    source = population(fractions={nucleus: 1.0}, lg_rigidity_cutoff=20.5, evolution="sfr")
    edges = lowest + np.arange(4) / 10
    whole = uj.Model(source, uj.Propagation(z_max=6.0), lg_energy_min=lowest)
    found = uj.flux(uj.Model(source, lg_energy_min=lowest), edges).total
    assert_allclose(found, uj.flux(whole, edges).total, rtol=1e-3)


@pytest.mark.slow
def test_neutrinos_come_from_every_epoch():
    source = population(fractions={"H": 1.0}, lg_rigidity_cutoff=20.5, evolution="sfr")
    usual, whole, short = (
        uj.neutrino_flux(uj.Model(source, physics, COARSE, lg_energy_min=16.5), [17.0, 17.2]).total
        for physics in (uj.Propagation(), uj.Propagation(z_max=6.0), uj.Propagation(z_max=2.5))
    )
    assert_allclose(usual, whole, rtol=1e-12)
    assert short < 0.9 * usual
