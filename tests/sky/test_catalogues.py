"""A catalogue is the sum of its sources."""

import jax
import numpy as np
import pytest
from astropy import units as u
from astropy.cosmology import FlatLambdaCDM
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import COARSE, SHAPE, central_difference, population, with_source

import uhecr_jax as uj
from uhecr_jax.observables.flux import binned
from uhecr_jax.sources.placement import redshift_at, shells_of

EDGES = np.linspace(18.8, 19.6, 5)


def single(**keys):
    return uj.SingleSource("a", **SHAPE | {"distance": 10.0, "luminosity": 1e42} | keys)


@given(st.floats(-4, np.log10(20)))
def test_a_luminosity_distance_gives_its_redshift(lg_z):
    cosmology, z = uj.Cosmology(), 10**lg_z
    found = jax.jit(redshift_at)(cosmology, (1 + z) * cosmology.comoving_distance(z))
    assert found == pytest.approx(z, rel=1e-9)


@given(st.integers(0, 99), st.floats(1, 300))
def test_shells_give_each_sources_dimmed_flux_within_3e_4_of_the_undimmed(seed, length):
    distances = 10 ** np.random.default_rng(seed).uniform(0, 2.5, 200)
    shells = shells_of(uj.Catalogue(0 * distances, 0 * distances, distances), 0.1)
    found = shells.matrix() @ (np.exp(-shells.distances / length) / shells.distances**2)
    assert len(shells.distances) <= 26
    assert_allclose(200 * found * distances**2, np.exp(-distances / length), atol=3e-4)


@pytest.fixture(scope="module")
def by_source(sky_model, catalogue):
    distances = catalogue.distance / (1 + redshift_at(uj.Cosmology(), catalogue.distance))
    own = zip(distances.tolist(), (4e41 * catalogue.shares).tolist(), strict=True)
    sources = [single(distance=distance, luminosity=power) for distance, power in own]
    fluxes = [binned(with_source(sky_model, source).density(), EDGES).total for source in sources]
    return np.array(distances), np.array(fluxes)


@pytest.mark.slow
def test_its_flux_and_its_shares_by_distance_are_those_of_its_sources(sky_model, by_source):
    (distances, fluxes), listed = by_source, with_source(sky_model, sky_model.populations[1])
    assert_allclose(uj.flux(listed, EDGES).total, fluxes.sum(axis=0), rtol=1e-4)
    within = uj.share_within(listed, EDGES, 1.001 * distances[5])
    assert_allclose(within, fluxes[:6].sum(axis=0) / fluxes.sum(axis=0), atol=5e-3)


@pytest.mark.slow
def test_thousands_of_sources_on_shells_equal_their_exact_histories(sky_model):
    distances = 8 * 10 ** np.random.default_rng(0).uniform(0, 1.5, 3000)
    many = population(catalogue=uj.Catalogue(distances, 0 * distances, distances), luminosity=1e43)
    model, cosmology = with_source(sky_model, many), sky_model.propagation.cosmology
    injection = model.injection()
    comoving, shares = many.placement.members(cosmology)
    epochs = np.arange(model.clock.steps + 1)
    one = single().placement
    histories = jax.vmap(lambda d: one.replaced(distance=d).history(cosmology, model.clock, epochs))
    exact = model.injection(None, (shares @ histories(comoving))[None])
    found, expected = (
        binned(uj.solve(model.propagation, model.rates, own), EDGES).total
        for own in (injection, exact)
    )
    assert_allclose(found, expected, rtol=1e-3)


def test_the_gradient_in_the_hubble_constant_matches_finite_differences(sky_model):
    @jax.jit
    def injected(h0):
        rate = sky_model.with_values({"propagation.cosmology.h0": h0}).injection().rate
        return (rate.sum(axis=(1, 2, 3)) * np.sin(np.arange(len(rate))))[-30:].sum()

    assert_allclose(jax.grad(injected)(68.0), central_difference(injected, 68.0, 1e-4), rtol=1e-5)


def test_a_name_a_path_and_a_table_give_the_same_population(tmp_path):
    table = uj.load_catalogue("starbursts-2022")
    uj.write(table, tmp_path / "own.ecsv")
    for given_as in (
        "starbursts-2022",
        tmp_path / "own.ecsv",
        {"file": str(tmp_path / "own.ecsv")},
    ):
        source = population(catalogue=given_as, luminosity=1e42)
        assert source.catalogue == table
        assert (source.blurring, source.blurring_index) == (15, 1)
    assert single(ra=13 * u.hourangle, dec=1 * u.rad).ra == pytest.approx(195)


NEAR_AND_FAR = uj.Catalogue([0, 0], [0, 0], [4.0, 9e4], names=["near", "far"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"catalogue": NEAR_AND_FAR, "luminosity": 1e42}, '"far" is at 90000 Mpc.*z_max = 6'),
        ({"catalogue": "starbursts-2022"}, "a catalogue needs a luminosity"),
        ({"catalogue": "starbursts", "luminosity": 1e42}, 'Did you mean "starbursts-2022"'),
        ({"catalogue": "starbursts-2022", "luminosity": 1e42, "ra": 3.0}, "a catalogue needs"),
        ({"distance": 4.0, "luminosity": 1e42, "ra": 3.0}, "an ra and a dec"),
        ({"distance": 4.0, "luminosity": 1e42, "ra": 3.0, "dec": 91}, "off the sphere"),
        ({"distance": 4.0, "luminosity": 1e42, "blurring": 3.0}, "without a position has no blur"),
        ({"distance": 4.0, "luminosity": 1e42, "ra": 3, "dec": 0, "blurring": -1}, "0 or more"),
        ({"distance": 0.0, "luminosity": 1e42, "ra": 3, "dec": 0}, "distance is 0"),
        ({"source_density": -4.0}, "not its logarithm"),
        (
            {
                "catalogue": "starbursts-2022",
                "luminosity": 1e42,
                "magnetic_horizon": {"lg_critical_rigidity": 18.3, "spacing": 2.0},
            },
            "a magnetic horizon places the sources itself",
        ),
    ],
)
def test_impossible_places_are_refused_by_name(keys, message):
    with pytest.raises(uj.InputError, match=message):
        uj.Model(population(**keys), resolution=COARSE, lazy=True)


@pytest.mark.slow
@pytest.mark.parametrize("by", ["redshift", "h0"])
def test_redshifts_and_mpc_over_h_follow_the_models_cosmology_and_a_fits(by):
    def model(cosmology, **distances):
        listed = uj.Catalogue([10, 200], [5, -40], flux=[1, 0.02], **distances)
        source = population(catalogue=listed, luminosity=1e42)
        return uj.Model(source, uj.Propagation(cosmology=cosmology), COARSE, lg_energy_min=18.9)

    z, other, edges = np.array([0.005, 0.03]), uj.Cosmology(55.0, 0.4, 0.6), [19.0, 19.2, 19.4]
    given = {"redshift": z} if by == "redshift" else {"distance": 3000 * z, "h0": 100}
    there = (
        FlatLambdaCDM(55, 0.4).luminosity_distance(z).value if by == "redshift" else 3000 * z / 0.55
    )
    right, found = (model(other, **keys) for keys in ({"distance": there}, given))
    assert_allclose(found.populations[0].catalogue.distance, there, rtol=1e-6)
    expected = uj.flux(right, edges).total
    assert_allclose(uj.flux(found, edges).total, expected, rtol=1e-6)
    start = model(uj.Cosmology(58.0, 0.4, 0.6), **given)
    moved = start.with_values({"propagation.cosmology.h0": 55.0})
    assert_allclose(uj.flux(moved, edges).total, expected, rtol=2e-3)
