import jax
import numpy as np
import pytest
from scipy.special import exp1, expn
from support import EDGES, SHAPE, central_difference, population, with_source

import uhecr_jax as uj
from uhecr_jax.observables.flux import binned

YEAR = 3.15576e7


def single(distance, luminosity=1e44, **changes):
    return uj.SingleSource("a", distance=distance, luminosity=luminosity, **SHAPE | changes)


@pytest.fixture(scope="module")
def beyond_ten():
    source = population(nearest_distance=10.0, evolution_index=2.0)
    return uj.Model(
        source, uj.Propagation(z_max=1.0), uj.Resolution(0.2, 2, 200), lg_energy_min=18.0
    )


@pytest.mark.slow
def test_a_population_is_the_sum_of_single_sources_over_distance(beyond_ten):
    cosmology = beyond_ten.propagation.cosmology
    nodes, weights = np.polynomial.legendre.leggauss(60)
    span = np.log(cosmology.comoving_distance(1.0) / 10)
    distances = 10 * np.exp(span * (nodes + 1) / 2)
    volumes = 4 * np.pi * distances**3 * weights * span / 2
    luminosities = 1e44 / YEAR * volumes * (1 + cosmology.redshift(distances)) ** 2
    sources = map(single, distances.tolist(), luminosities.tolist())
    densities = [with_source(beyond_ten, each).density() for each in sources]
    total = binned(jax.tree.map(lambda *each: sum(each), *densities), EDGES).total
    np.testing.assert_allclose(total, uj.flux(beyond_ten, EDGES).total, rtol=3e-3)


@pytest.mark.parametrize("distance", [3.7, 2000.0])
def test_without_interactions_a_source_dims_with_its_luminosity_distance(distance):
    source = single(distance, fractions={"H": 1.0}, cutoff="exponential", lg_rigidity_cutoff=21.0)
    propagation = uj.Propagation(ebl="none", photopion="none", pair_production=False, z_max=1.0)
    found = uj.flux(uj.Model(source, propagation, lg_energy_min=18.0), EDGES).total
    z = float(propagation.cosmology.redshift(distance))
    x = 10 ** (EDGES - 21) * (1 + z)
    per_year = 1e44 * YEAR * 6.241509e11 / 1e21 / exp1(10**-3.2) * -np.diff(expn(2, x) / x)
    area = 4 * np.pi * (distance * 3.08567758e19) ** 2
    np.testing.assert_allclose(
        found, per_year / (1 + z) / area / (4 * np.pi) / np.diff(10**EDGES), rtol=1e-3
    )


@pytest.mark.slow
def test_a_near_source_is_converged_at_the_default_resolution():
    source = single(3.7, fractions={"He": 1.0}, lg_rigidity_cutoff=19.5)
    default, fine = (
        binned(
            uj.Model(source, resolution=uj.Resolution(steps=steps), lg_energy_min=18.0).density(),
            EDGES,
        ).total
        for steps in (uj.Resolution().steps, 300)
    )
    np.testing.assert_allclose(default, fine, rtol=5e-3)


@pytest.mark.slow
def test_a_local_overdensity_adds_the_sources_within_it(beyond_ten):
    z = float(beyond_ten.propagation.cosmology.redshift(50.0))
    table = uj.TabulatedEvolution([0, z, z * 1.001, 1], [4, 4, 1, 1])
    dense, everywhere, outside = (
        with_source(beyond_ten, population(**change)).density()
        for change in ({"evolution": table}, {}, {"nearest_distance": 50.0})
    )
    expected = jax.tree.map(lambda all_of, far: all_of + 3 * (all_of - far), everywhere, outside)
    np.testing.assert_allclose(binned(dense, EDGES).total, binned(expected, EDGES).total, rtol=1e-2)


def test_the_gradient_in_a_distance_matches_finite_differences(beyond_ten):
    @jax.jit
    def injected(distance):
        rate = beyond_ten.with_values({"a.nearest_distance": distance}).injection().rate
        return (rate.sum(axis=(1, 2, 3)) * beyond_ten.clock.durations)[-40:].sum()

    np.testing.assert_allclose(
        jax.grad(injected)(12.0), central_difference(injected, 12.0, 1e-3), rtol=1e-5
    )


def test_a_source_beyond_z_max_or_a_short_table_is_refused():
    with pytest.raises(uj.InputError, match="z_max"):
        uj.Model(single(9000.0), lazy=True)
    with pytest.raises(uj.InputError, match="ends at z = 1"):
        uj.Model(population(evolution=uj.TabulatedEvolution([0, 1], [1, 1])), lazy=True)
