"""The magnetic horizon."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy import units as u
from support import COARSE, EDGES, central_difference, population, with_source

import uhecr_jax as uj
from uhecr_jax.physics.horizon import MODES, mode_weights, suppression
from uhecr_jax.response.expansion import SpacingModes

HORIZON = {"lg_critical_rigidity": 18.3, "spacing": 2.5}
RIGIDITY, SPACING = (f"propagation.magnetic_horizon.{key}" for key in HORIZON)


@pytest.fixture(scope="module")
def behind(small):
    return small.replaced(propagation=uj.Propagation("talys", magnetic_horizon=HORIZON))


def summed(spread, modes, weights):
    return np.exp(-np.outer(spread, modes)) @ weights


def test_the_suppression_and_its_sum_of_exponentials():
    found = suppression(np.array([0.1, 0.15, 0.2, 0.3, 0.5]) ** 2)
    np.testing.assert_allclose(found, [0.0105, 0.237, 0.547, 0.843, 0.967], rtol=4e-3)
    spread = np.geomspace(1e-6, 10, 333)
    assert abs(1 + summed(spread, MODES, mode_weights()) - suppression(spread)).max() < 0.0012


@pytest.mark.parametrize("spacing", [0.5, 1.3, 4.0])
def test_one_set_of_modes_serves_every_spacing(spacing):
    modes, spread = SpacingModes(SPACING, 0.5, 4.0), np.geomspace(1e-6, 1e3, 333)
    found = summed(spread, modes.wavenumbers_squared, modes.weights(spacing, np))
    assert abs(found - 1 - summed(spread / spacing**2, MODES, mode_weights())).max() < 1e-3


def test_protons_are_suppressed_by_the_known_factors():
    source = population(fractions={"H": 1}, lg_rigidity_cutoff=21.0)
    horizon, edges = (
        uj.MagneticHorizon(18.0, 1.0),
        np.add.outer([16, 17, 18], [-0.01, 0.01]).ravel(),
    )
    free = uj.Model(source, uj.Propagation(z_max=1.0), lg_energy_min=15.9)
    behind = free.replaced(propagation=uj.Propagation(z_max=1.0, magnetic_horizon=horizon))
    factors = (uj.flux(behind, edges).total / uj.flux(free, edges).total)[::2]
    np.testing.assert_allclose(factors, [0.015, 0.316, 0.922], rtol=3e-3, atol=1e-3)


def test_dense_sources_give_the_flux_without_fields(small, behind):
    free = uj.flux(small, EDGES).total
    errors = [
        abs(uj.flux(behind.with_values({SPACING: spacing}), EDGES).total / free - 1).max()
        for spacing in (0.3, 0.03, 0.0)
    ]
    assert errors[0] > 10 * errors[1] > 1e4 * errors[2]


def test_no_flux_is_negative_however_strong_the_fields(small, behind):
    free = uj.flux(small, EDGES)
    flux = uj.flux(behind.with_values({RIGIDITY: 21.0, SPACING: 30.0}), EDGES)
    assert flux.by_mass.min() >= 0
    assert (flux.total < 2e-3 * free.total).all()


@pytest.mark.slow
def test_gradients_match_finite_differences(behind):
    start = {RIGIDITY: 18.3, SPACING: 2.5, "a.gamma": 2.0, "propagation.cosmology.h0": 70.0}

    @jax.jit
    def ln_flux(values, model):
        return jnp.log(uj.flux(model.with_values(values), EDGES).total[1])

    gradient = jax.grad(ln_flux)(start, behind)
    for name, value in start.items():
        slope = central_difference(lambda x, n=name: ln_flux(start | {n: x}, behind), value, 1e-4)
        np.testing.assert_allclose(gradient[name], slope, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("free", [[SPACING], [RIGIDITY, SPACING]], ids=["one", "both"])
def test_the_response_is_the_solver(behind, free):
    galaxy = uj.Galactic(
        "g", gamma=3, lg_rigidity_cutoff=17.5, fractions={"N": 1}, flux=1e-13, flux_at=17
    )
    model = with_source(behind, population(), galaxy)
    data = uj.Data("auger-2017", lg_energy_min=18.0, lg_energy_max=18.6)
    bounds = {RIGIDITY: (18.0, 18.6), SPACING: (1.0, 3.0)}
    likelihood = uj.Likelihood(model, data, free, bounds=bounds)
    for values in ({RIGIDITY: 18.07, SPACING: 1.0}, {RIGIDITY: 18.5, SPACING: 2.2}):
        values = {name: values[name] for name in free}
        exact = likelihood.rebuilt({}, "solver").rows(values)
        np.testing.assert_allclose(likelihood.rows(values), exact, rtol=1e-3)
    scan = uj.scan(likelihood, {SPACING: [1.5, 2.5]}, starts=2)
    assert scan["deviance"][1] <= likelihood.deviance({}) * (1 + 1e-9)


@pytest.mark.slow
def test_a_galactic_component_and_the_secondaries_are_left_alone():
    galaxy = uj.Galactic(
        "g", gamma=3, lg_rigidity_cutoff=17.5, fractions={"H": 1}, flux=1e-13, flux_at=17
    )
    sources, edges = [population(fractions={"H": 1}), galaxy], [17.0, 18.0]
    free, behind = (
        uj.Model(sources, uj.Propagation(magnetic_horizon=horizon), COARSE, lg_energy_min=15.9)
        for horizon in (None, HORIZON)
    )
    for of in (
        uj.cascade_energy_density,
        lambda model: uj.neutrino_flux(model, edges).total,
        lambda model: uj.flux(model.with_values({"a.emissivity": 0.0}), edges).total,
    ):
        np.testing.assert_allclose(of(behind), of(free), rtol=1e-12)


def test_what_places_the_sources_in_another_way_is_refused(behind):
    with pytest.raises(uj.InputError, match="places the sources itself"):
        uj.Model(population(nearest_distance=10.0), behind.propagation)
    with pytest.raises(uj.InputError, match="share by distance"):
        uj.share_within(behind, EDGES, 100.0)
    with pytest.raises(uj.InputError, match="no magnetic horizon"):
        uj.flux_by_method(behind, EDGES, "combined")


def test_a_field_gives_the_two_parameters_and_back():
    horizon = uj.MagneticHorizon.of_field(0.002 * u.uG, 100 * u.kpc, 1e-5)
    assert 10**horizon.lg_critical_rigidity == pytest.approx(0.9e18 * 2 * 0.1, rel=0.03)
    assert horizon.spacing == pytest.approx(1e5 ** (1 / 3) / 428.3**0.5, rel=1e-3)
    assert horizon.field(0.1) == pytest.approx((2.0, 0.1, 1e-5))
    with pytest.warns(UserWarning, match="diffusion holds only below"):
        uj.MagneticHorizon.of_field(1.0, 1.0, 1e-2)
