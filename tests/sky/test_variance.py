"""Realisations against Campbell's theorem, with one source's flux from plain solves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import COARSE, SHAPE, population, with_source

import uhecr_jax as uj
from uhecr_jax.observables.flux import binned
from uhecr_jax.physics.constants import YEAR

EDGES, DENSITY, NEAREST = np.linspace(18.6, 19.8, 7), 1e-4, 15.0


@pytest.fixture(scope="module")
def sparse():
    source = population(source_density=DENSITY, nearest_distance=NEAREST, evolution_index=2.0)
    return uj.Model(source, uj.Propagation(z_max=1.0), lg_energy_min=18.6)


@pytest.mark.slow
def test_the_mean_and_the_variance_are_campbells(sparse):
    cosmology = sparse.propagation.cosmology
    nodes, weights = np.polynomial.legendre.leggauss(40)
    span = np.log(cosmology.comoving_distance(1.0) / NEAREST)
    distances = NEAREST * np.exp(span * (nodes + 1) / 2)
    numbers = DENSITY * 4 * np.pi * distances**3 * weights * span / 2
    numbers *= (1 + cosmology.redshift(distances)) ** 2
    power = 1e44 / YEAR / DENSITY
    sources = (
        uj.SingleSource("a", distance=d, luminosity=power, **SHAPE) for d in distances.tolist()
    )
    of_one = np.array([binned(with_source(sparse, own).density(), EDGES).total for own in sources])
    drawn, continuous = uj.realisations(sparse, EDGES, 40_000, seed=1), uj.flux(sparse, EDGES)
    assert_allclose(drawn.flux.mean(axis=0), continuous.total, rtol=0.01)
    assert_allclose(drawn.flux.mean(axis=0), numbers @ of_one, rtol=0.01)
    assert_allclose(drawn.flux.var(axis=0), numbers @ of_one**2, rtol=0.04)
    weighted = np.average(drawn.ln_a_mean, axis=0, weights=drawn.flux)
    assert_allclose(weighted, continuous.ln_a_moments()[0], atol=0.01)


@pytest.mark.slow
def test_a_seed_repeats_them_and_other_populations_stay(sparse):
    both = with_source(sparse, *sparse.populations, population("b", nearest_distance=NEAREST))
    alone, beside = (uj.realisations(model, EDGES, 5, seed=2).flux for model in (sparse, both))
    assert_allclose(
        beside - alone,
        [uj.flux(with_source(sparse, both.populations[1]), EDGES).total] * 5,
        rtol=1e-6,
    )
    assert not np.allclose(alone, uj.realisations(sparse, EDGES, 5, seed=3).flux, atol=0)


def test_a_realisation_is_a_catalogue_of_equal_sources_and_the_rest(sparse):
    lazy = sparse.with_tables(None)
    near, far = uj.realisation(lazy, seed=1, sources=3000).populations
    count = len(near.catalogue)
    assert (near.name, far.name, far.source_density) == ("a", "a_far", None)
    assert count == pytest.approx(3000, abs=4 * 3000**0.5)
    assert near.luminosity_e44 / count == pytest.approx(1 / YEAR / DENSITY)
    distances, shares = near.placement.members(sparse.propagation.cosmology)
    assert_allclose(shares, 1 / count)
    assert NEAREST < distances.min() < distances.max() < far.nearest_distance
    assert np.mean(distances < far.nearest_distance / 2) == pytest.approx(0.12, abs=0.025)
    assert_array_equal(uj.realisation(lazy, 1, 3000).populations[0].catalogue.ra, near.catalogue.ra)


@pytest.mark.slow
def test_a_dense_realisation_has_the_continuous_flux(sparse):
    dense = with_source(sparse, population(source_density=0.1, nearest_distance=NEAREST))
    found = uj.flux(uj.realisation(dense, sources=30_000), EDGES).total
    assert_allclose(found, uj.flux(dense, EDGES).total, rtol=0.01)


def test_what_has_no_realisations_is_refused():
    horizon = {"lg_critical_rigidity": 18.3, "spacing": 2.0}
    for keys, count, message in (
        ({}, 5, "no population has a source_density"),
        ({"source_density": 1e-4, "magnetic_horizon": horizon}, 5, "behind a magnetic horizon"),
        ({"source_density": 1e-4}, 0, "0 realisations"),
    ):
        with pytest.raises(uj.InputError, match=message):
            uj.realisations(uj.Model(population(**keys), None, COARSE, lazy=True), EDGES, count)
