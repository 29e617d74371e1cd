import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import REFERENCE, read_reference

import uhecr_jax as uj
from uhecr_jax.physics.constants import CMB_TEMPERATURE, HBAR_C, NUCLEON_MASS
from uhecr_jax.physics.decays import share_above
from uhecr_jax.physics.networks.published import published_network
from uhecr_jax.physics.pair_production import pair_loss
from uhecr_jax.physics.photon_fields import CMB
from uhecr_jax.physics.photopion import sophia

TABLE = read_reference(REFERENCE / "rates_cmb.csv")
PAIR = pair_loss()


def assert_matches(interaction, column, rtol, lg_gamma_max=12.0):
    per_year = interaction.total_rate([CMB], TABLE["lg_gamma"])[0, 0] / 1e9
    judged = (TABLE[column] > 1e-12) & (TABLE["lg_gamma"] <= lg_gamma_max)
    np.testing.assert_allclose(per_year[judged], TABLE[column][judged], rtol=rtol)


def test_pair_and_pion_rates_match_the_reference():
    assert_matches(PAIR, "pair_loss", 0.01)
    assert_matches(sophia().weighted(), "pion_rate", 0.05)
    assert_matches(sophia().energy_loss(), "pion_loss", 0.15, lg_gamma_max=11.0)


@pytest.mark.parametrize("model", ["psb-one-nucleon", "psb"])
def test_disintegration_matches_the_reference(model):
    network = published_network(model)
    assert len(network.masses) == 51
    for mass in (2, 3, 4, 9, 14, 24, 40, 56):
        assert_matches(network.disintegration([mass]), f"disintegration_A{mass}", 0.01)


@given(st.floats(0, 6), st.floats(8.5, 12))
def test_rates_on_the_cmb_scale_with_redshift(z, lg_gamma):
    then = PAIR.total_rate([CMB], np.array([lg_gamma]), [z])
    today = PAIR.total_rate([CMB], np.array([lg_gamma + np.log10(1 + z)]))
    np.testing.assert_allclose(then, (1 + z) ** 3 * today, rtol=1e-9)


def test_a_tabulated_black_body_gives_the_rates_of_the_cmb():
    energy, z = np.geomspace(1e-7, 0.05, 1500), np.array([0.0, 1.0])
    planck = energy**2 / (
        np.pi**2 * HBAR_C**3 * np.expm1(energy / (CMB_TEMPERATURE * (1 + z[:, None])))
    )
    lg_gamma = np.linspace(9, 12, 7)
    for comoving, density in ((False, planck), (True, planck / (1 + z[:, None]) ** 3)):
        field = uj.TabulatedField(z, energy, density, comoving)
        np.testing.assert_allclose(
            PAIR.total_rate([field], lg_gamma, z), PAIR.total_rate([CMB], lg_gamma, z), rtol=1e-3
        )


@pytest.mark.parametrize("model", ["psb-one-nucleon", "psb", "talys"])
def test_every_channel_conserves_nucleons(model):
    network = published_network(model)
    for channel in network.channels:
        left = sum(mass * number for mass, number in network.products(channel).items())
        assert left == pytest.approx(channel.parent, rel=1e-12)


def test_unbound_remnants_fall_apart_as_each_model_says():
    psb, talys = published_network("psb"), published_network("talys")
    assert psb.products(psb.of(9)[0]) == {4: 2, 1: 1}
    assert psb.products(psb.of(10)[1]) == {4: 1, 1: 6}
    assert talys.products(talys.of(12)[1]) == {4: 3}
    assert talys.products(talys.of(6)[0]) == {4: 1, 1: 2}


def test_the_energy_that_a_nucleon_loses_is_found_in_the_pions_products():
    table = sophia()
    found = table.neutrinos.energy_share + table.electromagnetic_share + table.baryon_pair_share
    np.testing.assert_allclose(found, 1 - table.nucleon.energy_share, rtol=0.01)
    np.testing.assert_allclose(table.nucleon.number.sum(axis=1), 1, rtol=1e-12)


def test_a_neutrons_antineutrino_has_the_known_mean_energy():
    lg_share = np.linspace(-8, -2, 3000)
    mean_share = np.trapezoid(share_above(lg_share), 10**lg_share)
    assert mean_share * NUCLEON_MASS == pytest.approx(0.48e6, rel=0.01)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: uj.Channel(4, [20, 10], [1, 1], 1), "index 1, after 20"),
        (lambda: uj.Channel(4, [10, 20], [1, -1], 1), "-1 at index 1"),
        (lambda: uj.Channel(4, [10, 20], [1, 1], 5), "between 1 and 4"),
        (lambda: uj.CrossSections([uj.Channel(4, [10, 20], [1, 1], 1)]), "leaves A = 3"),
        (lambda: uj.TabulatedField([0, 1], [1, 2], [[1, 1]], True), "one row"),
        (
            lambda: uj.TabulatedField([0, 1], [1, 2], np.ones((2, 2)), True).tail(1.0, 2.0),
            "z = 2 is",
        ),
    ],
)
def test_a_faulty_table_is_refused(build, message):
    with pytest.raises(uj.InputError, match=message):
        build()
