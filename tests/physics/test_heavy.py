"""Nuclei beyond iron, on made-up totals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import COARSE, heavy_folder, population

import uhecr_jax as uj
from uhecr_jax.observables.flux import MASS_GROUPS
from uhecr_jax.observables.hadronic import model_of
from uhecr_jax.observables.window import nodes_up_to
from uhecr_jax.physics.nuclei import BY_MASS, nucleus
from uhecr_jax.physics.propagation import network_transitions

pytestmark = pytest.mark.filterwarnings("ignore:beyond iron")
EDGES = np.linspace(19.0, 21.0, 6)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return heavy_folder(tmp_path_factory.mktemp("heavy"))


@pytest.fixture(scope="module")
def lead(folder):
    source = population(gamma=0.0, lg_rigidity_cutoff=19.0, fractions={"Pb": 0.5, "N": 0.5})
    with pytest.warns(UserWarning, match="is an approximation"):
        return uj.Model(
            source, uj.Propagation(heavy_cross_sections=folder), COARSE, lg_energy_min=16
        )


@given(st.integers(57, 208))
def test_each_mass_number_has_one_nucleus_that_is_found_by_its_name(mass):
    assert nucleus(BY_MASS[mass].name) == BY_MASS[mass]
    assert 0.39 < BY_MASS[mass].charge / mass < 0.49
    assert nodes_up_to(mass)[-2] < mass <= nodes_up_to(mass)[-1]


def test_a_collision_takes_one_nucleon_then_two_then_many(folder):
    propagation = uj.Propagation(heavy_cross_sections=folder)
    transitions = network_transitions(propagation, 208, [nucleus("Pb")])
    one, two, many, pion = (way for way in transitions.ways if way.parent.mass == 208)
    assert [max(way.products).mass for way in (one, two, many, pion)] == [207, 206, 207, 207]
    assert min(left.mass for left in many.products if left.mass > 1) == 208 - 15
    for way in (way for way in transitions.ways if way.interaction):
        assert sum(left.mass * n for left, n in way.products.items()) == pytest.approx(
            way.parent.mass
        )
    lg_energy = np.arange(5.0, 8.7, 0.0125)  # of the weights; Pb-208 frees two neutrons at 14.1 MeV
    for way, ends in ((one, (6.3, 14.1)), (two, (14.1, 30)), (many, (30, 200))):
        weights = abs(way.interaction.weights[0, : len(lg_energy)])
        seen = 10 ** (lg_energy[weights > 0.01 * weights.max()] - 6)
        assert_allclose(seen[[0, -1]], ends, rtol=0.12)


@pytest.mark.slow
def test_nucleons_are_conserved_from_lead_down(lead):
    injection, clock, weights = lead.injection(), lead.clock, lead.grid.weights
    rate = injection.rate * (lead.grid.lg_gamma > 9)  # so that none leaves the grid
    density = uj.solve(lead.propagation, lead.tables(), uj.Injection(rate, injection.masses))
    time = clock.durations / lead.propagation.cosmology.hubble_rate(clock.z)
    injected = np.einsum("t,a,tapc,p->", time, injection.masses, rate, weights)
    by_mass = np.einsum("a,apc,p->a", density.masses, density.values, weights)
    assert by_mass.sum() == pytest.approx(injected, rel=1e-6)
    assert (by_mass > 0).all()


@pytest.mark.slow
def test_every_sum_over_the_masses_holds_what_is_heavier(lead):
    flux = uj.flux(lead, EDGES)
    assert flux.share(57, 208).max() > 0.9
    assert_allclose(sum(flux.group(*group) for group in MASS_GROUPS), flux.total)
    assert (flux.mass_fractions()["Fe"] >= flux.share(57, 208) - 1e-12).all()
    density = lead.density()
    weights = uj.flux_sum(EDGES, weight=np.log).weights(lead.grid, 208)
    summed = np.tensordot(
        weights[:, [nucleus.mass - 1 for nucleus in lead.rates.followed]], density.values, 3
    ) / np.diff(10**EDGES)
    assert_allclose(
        summed / flux.total, flux.ln_a_moments()[0], rtol=0.01
    )  # whose dips are clipped
    assert {"A = 39–56", "A = 57–208"} < set(uj.curves(uj.plot_spectrum(flux))["curve"])


@pytest.mark.slow
@pytest.mark.parametrize("xmax", ["auger-2014", "auger-2014-moments"])
def test_showers_of_lead_are_extrapolated_with_a_warning(folder, xmax):
    intact = uj.Propagation(photopion="none", cross_section_scale=0.0, heavy_cross_sections=folder)
    only = uj.Model(population(fractions={"Pb": 1.0}), intact, COARSE, lg_energy_min=18.6)
    data = uj.Data(xmax=xmax, hadronic_model="sibyll-2.3d", lg_energy_min=19.0, lg_energy_max=19.2)
    with pytest.warns(UserWarning, match="extrapolated beyond it"):
        likelihood = uj.Likelihood(only, data, method="solver")
    mean, variance = model_of("sibyll-2.3d").gumbel.mean_and_variance(data.xmax.lg_e, np.log(208))
    predicted = likelihood.predictions({})
    if xmax.endswith("moments"):
        assert_allclose(
            [predicted["xmax_mean"], predicted["xmax_width"]], [mean, variance**0.5], atol=0.3
        )
        assert {"Pb", "A = 57–208"} < set(uj.curves(uj.plot_fit(likelihood, {}))["curve"])
    else:
        shown = likelihood.terms[-1].shown(data.xmax, {}, predicted)
        assert_allclose(shown.folded[0], mean, atol=3)  # iron is 30 g/cm² deeper


def test_the_polynomial_in_ln_a_holds_between_its_nodes_up_to_lead():
    model, ln_a = model_of("sibyll-2.3d", 208), np.log([2.0, 10.0, 40.0, 80.0, 130.0, 195.0])
    mean, variance = model.gumbel.mean_and_variance(19.5, ln_a)
    found = model.moments(np.full(6, 19.5), ln_a ** np.arange(1, 7)[:, None])
    assert_allclose(found, [mean, variance**0.5], atol=0.1)


def test_a_weight_that_ends_at_iron_is_refused_only_beyond_it(small):
    window = uj.flux_sum(EDGES, weight=lambda mass: np.arange(57.0)[mass.astype(int)])
    assert np.isfinite(window.weights(small.grid, 14)).all()
    with pytest.raises(uj.InputError, match="the weight of A = 57 is not finite"):
        window.weights(small.grid, 58)


def test_a_users_own_network_may_go_beyond_iron(folder):
    resonance = np.array([10.0, 20.0, 30.0]), np.array([0.0, 100.0, 0.0])
    masses = [mass for mass in range(2, 61) if mass in BY_MASS]
    own = uj.CrossSections([uj.Channel(mass, *resonance, nucleons=1) for mass in masses])
    assert np.isfinite(uj.lengths(uj.Propagation(own), "Ni-60", [20.5]).interaction["total"])
    extended = uj.Propagation(own, heavy_cross_sections=folder)
    chain = network_transitions(extended, 64, [nucleus("Zn")])
    assert [own.mass for own in chain.nuclei] == [64, 63, 62, 61, *masses[::-1]]
    light = uj.CrossSections([channel for channel in own.channels if channel.parent < 15])
    with pytest.raises(uj.InputError, match="need a network that reaches iron"):
        uj.lengths(uj.Propagation(light, heavy_cross_sections=folder), "Zn", [20.5])


def test_what_is_missing_is_named(folder, tmp_path):
    with pytest.raises(uj.InputError, match=r"there is no .*eps\.txt"):
        uj.Propagation(heavy_cross_sections=tmp_path)
    rows = (heavy_folder(tmp_path) / "xs_pd_sum.txt").read_text().splitlines()
    (tmp_path / "xs_pd_sum.txt").write_text("\n".join(rows[:2] + rows[3:]))
    with pytest.raises(uj.InputError, match="has no row for Co-59"):
        uj.lengths(uj.Propagation(heavy_cross_sections=tmp_path), "Se", [20.5])
    with pytest.raises(uj.InputError, match='Use "Te-130", or a network of your own'):
        uj.Model(population(fractions={"Xe-130": 1.0}), lazy=True)
    with pytest.raises(uj.InputError, match="download failed"):  # and only now are they needed
        uj.lengths(uj.Propagation(), "Pb", [20.5])


@pytest.mark.parametrize("name", ["epos-lhc", "qgsjetii-04"])
def test_showers_go_on_narrowing_beyond_iron_as_the_gumbel_distribution_does(name):
    model, ln_a = model_of(name, 208), np.log([56.0, 80.0, 130.0, 208.0])
    widths = model.of_elements(19.5, ln_a)[1] ** 0.5
    of_gumbel = model.gumbel.mean_and_variance(19.5, ln_a)[1] ** 0.5
    assert (np.diff(widths) < 0).all()
    assert_allclose(widths / widths[0], of_gumbel / of_gumbel[0], rtol=0.02)
