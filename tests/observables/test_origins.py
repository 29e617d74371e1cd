"""Galactic components, sources at a redshift, and where the flux comes from."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from scipy.integrate import quad
from support import COARSE, EDGES, REFERENCE, SHAPE, population, with_source

import uhecr_jax as uj
from uhecr_jax.cli.main import main

GALAXY = {"gamma": 3.2, "lg_rigidity_cutoff": 17.48, "flux": 1.06e-13, "flux_at": 16.85}


def galaxy(**changes):
    keys = GALAXY | {"fractions": {"H": 0.25, "N": 0.75}, "cutoff": "exponential"}
    return uj.Galactic("galaxy", **keys | changes)


@pytest.fixture(scope="module")
def mixed(small):
    return with_source(small, population(), galaxy())


@pytest.mark.slow
def test_a_galactic_component_arrives_as_it_is():
    edges = np.linspace(17.5, 18.5, 11)
    flux = uj.flux(uj.Model(galaxy(), uj.Propagation("talys")), edges)

    def exact(low, high, charge):
        def integrand(lg_e):
            power_law = 1.06e-13 * 10 ** (-3.2 * (lg_e - 16.85))
            return power_law * np.exp(-(10 ** (lg_e - 17.48)) / charge) * np.log(10) * 10**lg_e

        return quad(integrand, low, high, epsabs=0)[0] / (10**high - 10**low)

    for mass, charge, share, rtol in ((1, 1, 0.25, 3e-3), (14, 7, 0.75, 1e-4)):
        expected = share * np.vectorize(exact)(edges[:-1], edges[1:], charge)
        np.testing.assert_allclose(flux.group(mass, mass), expected, rtol=rtol)
    assert not flux.group(2, 13).any()


@pytest.mark.slow
def test_the_response_holds_a_galactic_component(mixed):
    data, values = uj.Data("auger-2020", "auger-2019", lg_energy_min=18.4), {"galaxy.flux": 3e-13}
    response, solver = (
        uj.Likelihood(mixed, data, ["galaxy.flux"], method=method).rows(values)
        for method in ("response", "solver")
    )
    np.testing.assert_allclose(response, solver, rtol=1e-6)


def test_a_galactic_component_is_refused_where_it_has_no_meaning(mixed):
    with pytest.raises(uj.InputError, match='needs the method "cke"'):
        uj.flux_by_method(mixed, EDGES, "combined")
    with pytest.raises(uj.InputError, match='no key "emissivity"'):
        galaxy(emissivity=1e44)
    with pytest.raises(uj.InputError, match="has no emissivity_above"):
        galaxy(emissivity_above=17.0)


@pytest.mark.slow
def test_a_source_at_a_redshift_is_one_at_its_distance():
    cosmology = uj.Cosmology(h0=67.0)
    distance = float(cosmology.comoving_distance(0.03))
    model = uj.Model(
        uj.SingleSource("a", **SHAPE, luminosity=1e43, redshift=0.03),
        uj.Propagation(cosmology=cosmology), COARSE, lazy=True,
    )  # fmt: skip
    same = with_source(model, uj.SingleSource("a", **SHAPE, luminosity=1e43, distance=distance))
    np.testing.assert_allclose(model.injection().rate, same.injection().rate, rtol=1e-8)
    with pytest.raises(uj.InputError, match="a distance in Mpc or else a redshift"):
        uj.SingleSource("a", **SHAPE, luminosity=1e43, redshift=0.03, distance=100)
    with pytest.raises(uj.InputError, match="a redshift of 7 is not between"):
        uj.Model(uj.SingleSource("a", **SHAPE, luminosity=1e43, redshift=7.0))


def test_the_origins_add_up_and_each_is_its_own_source(mixed):
    origins, total = uj.flux_by_origin(mixed, EDGES), uj.flux(mixed, EDGES)
    np.testing.assert_allclose(origins.total.by_mass, total.by_mass, rtol=1e-9)
    assert list(origins.parts) == ["a.H", "a.N", "galaxy.H", "galaxy.N"]
    for parts in (origins.by_element, origins.by_population):
        np.testing.assert_allclose(sum(each.total for each in parts.values()), total.total, 1e-6)
    alone = mixed.with_values({"galaxy.flux": 0.0}).with_shares({"a.fractions.N": 1.0})
    np.testing.assert_allclose(origins.parts["a.N"].total, 0.7 * uj.flux(alone, EDGES).total, 1e-9)
    assert not origins.by_element["H"].group(2, 56).any()


def test_mass_fractions_share_each_mass_linearly_in_ln_a():
    flux = uj.Flux(np.array([[1.0], [2.0], [1.0]]), (28, 2, 1), (19.0, 19.1))
    found = {group: share.item() for group, share in flux.mass_fractions().items()}
    assert found == pytest.approx({"H": 0.5, "He": 0.25, "N": 0.125, "Fe": 0.125})


def test_without_losses_the_share_within_a_distance_is_the_analytic_one():
    source = population(gamma=2.0, lg_rigidity_cutoff=21.0, fractions={"H": 1})
    free = uj.Propagation(ebl="none", photopion="none", pair_production=False, z_max=1.0)
    shares = uj.share_within(uj.Model(source, free), [18.0, 18.1], [10, 1000, 1e5] * u.Mpc)

    def up_to(z):  # ∫ dt (1 + z)^(1 - γ)
        return quad(lambda z: 1 / (1 + z) ** 2 / float(free.cosmology.hubble_rate(z)), 0, z)[0]

    expected = [up_to(float(free.cosmology.redshift(d))) / up_to(1.0) for d in (10.0, 1000.0)]
    np.testing.assert_allclose(shares[:, 0], [*expected, 1.0], rtol=2e-3)


@pytest.mark.slow
def test_single_and_galactic_sources_count_by_their_distance():
    single = uj.SingleSource("one", **SHAPE, luminosity=1e43, redshift=0.01)
    model = uj.Model([single, galaxy()], resolution=COARSE, lg_energy_min=18)
    parts = uj.flux_by_origin(model, EDGES)
    near, far = uj.share_within(model, EDGES, [41.0, 45.0])
    galactic = parts.by_population["galaxy"].total / parts.total.total
    np.testing.assert_allclose(near, galactic, rtol=0.02, atol=1e-6)
    np.testing.assert_allclose(far, 1)


@pytest.mark.slow
def test_the_command_writes_the_origins_and_the_composition(tmp_path):
    file = str(REFERENCE / "shapes.toml")
    assert main(["spectrum", file, "--out", str(tmp_path), "--within", "30", "300"]) == 0
    spectrum, origins, composition = (
        Table.read(tmp_path / f"{name}.ecsv") for name in ("spectrum", "origins", "composition")
    )
    for start, count in (("flux_population_", 3), ("flux_from_", 5)):
        columns = [origins[name] for name in origins.colnames if name.startswith(start)]
        assert len(columns) == count
        np.testing.assert_allclose(sum(columns), spectrum["flux"], rtol=1e-5)
    assert (origins["share_within_30_Mpc"] <= origins["share_within_300_Mpc"]).all()
    masses = [name for name in spectrum.colnames if name.startswith("flux_A")]
    ln_a = (
        sum(np.log(int(name[6:])) * spectrum[name].value for name in masses)
        / spectrum["flux"].value
    )
    np.testing.assert_allclose(composition["ln_a_mean"], ln_a, rtol=1e-9)
    groups = {"H": 1, "He": 4, "N": 14, "Fe": 56}  # sharing in ln A keeps its mean
    shared = sum(np.log(mass) * composition[f"fraction_{name}"] for name, mass in groups.items())
    np.testing.assert_allclose(shared, ln_a, rtol=1e-9)
