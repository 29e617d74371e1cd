"""The solved cascade: its reference, its energy, its convergence, and its gradients."""

import jax
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose
from support import COARSE, REFERENCE, central_difference, population, read_reference

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY

pytestmark = pytest.mark.slow
FINE = np.linspace(5, 23, 361)


def energy_density(flux):
    """In eV / cm³. Below the lowest bin, the spectrum goes on as E^-3/2."""
    by_bin = np.asarray(flux) * np.diff(10**FINE) * 10 ** (FINE[1:] - 0.025)
    return (by_bin.sum() + by_bin[0] / (10**0.025 - 1)) / INTENSITY_PER_DENSITY / 1e15


def test_the_command_gives_the_brute_force_cascade(tmp_path):
    file = REFERENCE / "cascade_protons.toml"
    assert main(["spectrum", str(file), "--photons", "--out", str(tmp_path)]) == 0
    found, expected = (
        Table.read(tmp_path / "photons.ecsv"),
        read_reference(file.with_suffix(".csv")),
    )
    assert found.colnames == list(expected)
    for name, column in expected.items():
        assert_allclose(found[name], column, rtol=0.01 if name == "flux" else 1e-9)
    assert (tmp_path / "messengers.png").exists()
    assert not (tmp_path / "neutrinos.ecsv").exists()


def test_doubling_the_resolution_changes_no_band_by_2_percent():
    source = population(lg_rigidity_cutoff=20.5, fractions={"H": 1.0}, evolution_index=3.0)
    edges, physics = np.arange(7.0, 20.6, 0.25), uj.Propagation(z_max=2.0)
    fluxes = (
        uj.photon_flux(uj.Model(source, physics, resolution, lazy=True), edges)
        for resolution in (None, uj.Resolution(0.05, steps=144))
    )
    assert_allclose(*fluxes, rtol=0.02)


ENVIRONMENT = {"temperature": 300.0, "lg_escape_ratio": 2.0, "escape_index": -0.5}


@pytest.mark.parametrize(
    ("source", "physics"),
    [
        ({"gamma": 1.0, "lg_rigidity_cutoff": 20.5}, {"magnetic_field": 1.0}),
        ({"environment": ENVIRONMENT}, {"pair_production": False}),
        ({}, {"pair_production": False, "photopion": "none"}),  # which leaves the β decays
    ],
    ids=["synchrotron", "environment", "decays"],
)
def test_the_photons_hold_the_energy_that_the_cosmic_rays_gave(source, physics):
    model = uj.Model(population(**source), uj.Propagation(z_max=1.0, **physics), COARSE, lazy=True)
    given = float(uj.cascade_energy_density(model))
    assert energy_density(uj.photon_flux(model, FINE)) == pytest.approx(given, rel=0.01, abs=0)


@pytest.fixture(scope="module")
def protons():
    source = population(gamma=3.2, lg_rigidity_cutoff=20.5, fractions={"H": 1.0})
    return uj.Model(source, uj.Propagation(z_max=2.0), COARSE, lg_energy_min=15.9, lazy=True)


def with_physics(model, **keys):
    return model.replaced(propagation=model.propagation.replaced(**keys))


def test_slow_protons_add_the_13_percent_that_we_quote_and_the_universal_cascade_stays(protons):
    universal = with_physics(protons, cascade="universal")
    solved, above_1e7 = map(uj.cascade_energy_density, (protons, universal))
    assert solved / above_1e7 == pytest.approx(1.13, abs=0.01)
    with pytest.warns(UserWarning, match="has no photons above"):
        flux = uj.photon_flux(universal, [9.0, 10.0, 13.0])
    assert_allclose(flux, uj.cascade_flux(above_1e7, [9.0, 10.0, 13.0]))


def test_it_is_differentiable_in_the_sources_the_ebl_and_the_cosmology(protons):
    start = {"a.gamma": 2.5, "propagation.ebl_scale": 1.1, "propagation.cosmology.h0": 70.0}

    @jax.jit
    @jax.value_and_grad
    def ln_fluxes(values):
        return jax.numpy.log(uj.photon_flux(protons.with_values(values), [11.5, 18.0, 20.0])).sum()

    for name, slope in ln_fluxes(start)[1].items():
        expected = central_difference(
            lambda v, n=name: ln_fluxes(start | {n: v})[0], start[name], 1e-4
        )
        assert_allclose(slope, expected, rtol=1e-5, err_msg=name)


def test_radio_photons_and_a_magnetic_field_each_lower_the_highest_photons(protons):
    settings = {"radio_background": "none"}, {"radio_background": "protheroe"}, {}
    fluxes = [
        uj.photon_flux(with_physics(protons, **keys), [19.0, 20.0]).item() for keys in settings
    ]
    assert fluxes[0] > 1.3 * fluxes[1] > 1.3**2 * fluxes[2]
    magnetised = with_physics(protons, magnetic_field=1.0, radio_background="protheroe")
    cooled = uj.photon_flux(magnetised, [19.0, 20.0]).item()
    assert 0.3 * fluxes[1] < cooled < 0.9 * fluxes[1]  # the pions' own photons stay


def test_float32_gives_the_same_photons(protons):
    edges = np.arange(8.0, 20.1, 1.0)
    with jax.enable_x64(False):
        source = population(gamma=3.2, lg_rigidity_cutoff=20.5, fractions={"H": 1.0})
        single = uj.photon_flux(
            uj.Model(source, uj.Propagation(z_max=2.0), COARSE, float32=True), edges
        )
    assert single.dtype == np.float32
    assert_allclose(single, uj.photon_flux(protons, edges), rtol=2e-3)


def test_energies_that_are_not_followed_are_refused(protons):
    with pytest.raises(uj.InputError, match="from 5 to 23"):
        uj.photon_flux(protons, [1e9, 1e10])
