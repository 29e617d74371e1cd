"""The spectra and rates of photons and electrons, against their limits and textbook totals."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import REFERENCE

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.physics import electromagnetic as em
from uhecr_jax.physics.decays import electron_shares
from uhecr_jax.physics.pair_production import _phi, bethe_heitler, pair_channels, pair_loss
from uhecr_jax.physics.photopion import photons_and_electrons, sophia
from uhecr_jax.secondaries.cascade import CascadeGrid, kernels_on


def breit_wheeler(s):
    b = np.sqrt((1 - 4 / s).clip(min=1e-30))
    return 3 / 4 / s * ((3 - b**4) * np.log((1 + b) ** 2 * s.clip(min=4) / 4) - 2 * b * (2 - b**2))


def klein_nishina(x):
    logarithm = (1 - 4 / x - 8 / x**2) * np.log1p(x)
    return 3 / 4 / x * (logarithm + 0.5 + 8 / x - 0.5 / (1 + x) ** 2)


@given(st.floats(0.05, 9.0))
def test_the_spectra_sum_to_the_total_cross_sections(lg_kappa):
    kappa = 10**lg_kappa
    s = np.geomspace(1e-2, 4 * kappa, 100_000)
    for name, sigma in (("pair", breit_wheeler), ("compton", klein_nishina)):
        expected = np.trapezoid(s * sigma(s), s) / (8 * kappa**2)
        assert em.COLLISIONS[name].rates(np.array([[kappa]])).sum() == pytest.approx(expected, 2e-3)


@given(st.floats(-17.0, -5.0))
def test_an_electron_has_thomsons_rate_and_loss(lg_kappa):
    rates = em.COLLISIONS["compton"].rates(np.array([[10**lg_kappa]]))[0]
    assert rates.sum() == pytest.approx(1, rel=1e-3)
    assert rates @ np.exp(em.LN_SHARE) == pytest.approx(4 / 3 * 10**lg_kappa, rel=1e-3, abs=0)


def test_every_collision_on_the_grid_conserves_energy_even_in_the_thomson_limit():
    transfers, absorption = kernels_on(CascadeGrid(0.1))
    to_electrons, to_photons, among_electrons = transfers.sum(axis=2).T
    assert_allclose(to_electrons, absorption, rtol=1e-6)
    on_grid = to_photons > 1e-14  # the light of a lower κ falls below the lowest node
    assert to_photons[on_grid].min() < 2e-14
    assert_allclose(-among_electrons[on_grid], to_photons[on_grid], rtol=1e-6)


def test_a_field_with_the_cmbs_energy_cools_as_the_cmb_does_and_its_light_holds_that():
    loss = uj.lengths(uj.Propagation(magnetic_field=1 * u.uG), "electron", [9.0], z=1.0).loss
    assert loss["synchrotron"] / loss["compton_cmb"] == pytest.approx(3.24**2, rel=3e-3)
    ln_x = np.linspace(-20, 5, 2000)
    assert np.trapezoid(em.synchrotron_spectrum(np.exp(ln_x)), ln_x) == pytest.approx(1, rel=2e-3)
    # At 1 G the cyclotron energy is 1.158e-8 eV.
    critical = 1e19 * em.synchrotron(1.0, 1e19, 0.0)[1]
    assert critical == pytest.approx(1.5 * (1e19 / 511e3) ** 2 * 1.158e-17, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "expected"), [("protheroe", [393, 55.6, 12.5]), ("nitu", [53.6, 7.69, 1.76])]
)
def test_the_radio_backgrounds_give_their_known_lengths(model, expected):
    found = uj.lengths(uj.Propagation(radio_background=model), "photon", [18.0, 19.0, 20.0])
    assert_allclose(found.interaction["pair_radio"], expected, rtol=4e-3)


@pytest.mark.parametrize("k", [2.1, 5.0, 30.0, 1e3, 1e6])
def test_the_pairs_spectrum_holds_blumenthals_energy_loss(k):
    delta, sigma = bethe_heitler(k)
    slope = np.diff(_phi(k * np.array([0.9999, 1.0001]))).item() / (2e-4 * k)
    assert sigma.min() >= 0
    assert 2 * k * delta @ sigma == pytest.approx(slope, rel=5e-3)


def test_the_sources_spectra_hold_their_energy():
    channels, pairs = pair_channels()
    whole = pair_loss().weights[0]
    assert_allclose(channels.weights.sum(axis=0), whole, atol=1e-12 * whole.max())
    assert_allclose(pairs.energy_share, 1)
    photons, electrons = photons_and_electrons()
    assert_allclose(photons.energy_share + electrons.energy_share, sophia().electromagnetic_share)
    # An electron is one of a charged pion's four leptons.
    assert_allclose(electrons.energy_share[:20] / sophia().neutrinos.energy_share[:20], 0.35, 0.1)
    lg_x, (chances,) = electron_shares([])
    assert chances.sum() == pytest.approx(1)
    assert chances @ 10**lg_x * 938.272 == pytest.approx(0.511 + 0.303, rel=5e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cascade": "solve"}, 'no model "solve"'),
        ({"cascade": None}, "the name of a model"),
        ({"radio_background": "arcade"}, "radio_background: no model"),
        ({"magnetic_field": -1.0}, "from 0 to 1000, in nG"),
        ({"magnetic_field": "1 nG"}, "from 0 to 1000, in nG"),
        ({"magnetic_field": 1.0, "cascade": "universal"}, "no effect"),
    ],
)
def test_a_wrong_setting_is_named(keys, message):
    with pytest.raises(uj.InputError, match=message):
        uj.Propagation(**keys)


def test_the_command_gives_the_lengths_of_photons_and_electrons_beside_a_nucleus(tmp_path):
    file, asked = REFERENCE / "cascade_protons.toml", ["photon", "Electron", "H"]
    assert main(["lengths", str(file), "--nuclei", *asked, "--out", str(tmp_path)]) == 0
    table = Table.read(tmp_path / "lengths.ecsv")
    photon, electron, proton = (table[table["nucleus"] == n] for n in ("photon", "electron", "H-1"))
    assert (photon["lg_e"][0], proton["lg_e"][0]) == (8.0, 17.5)
    assert np.isinf([*photon["interaction_compton_cmb"], *proton["interaction_pair_cmb"]]).all()
    assert photon["interaction_pair_ebl"][-1] < 1000  # at 3 TeV
    mean_free_path = 1 / (411 * u.cm**-3 * 6.652e-25 * u.cm**2)
    assert electron["interaction_compton_cmb"][0] == pytest.approx(
        mean_free_path.to_value("Mpc"), 2e-3
    )
