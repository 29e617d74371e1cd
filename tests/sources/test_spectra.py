import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from support import population

import uhecr_jax as uj
from uhecr_jax.physics.nuclei import nucleus
from uhecr_jax.sources.source import EMISSIVITY_UNIT

CUTOFFS = {
    "sharp": lambda x: 1.0 * (x < 1),
    "exponential": lambda x: np.exp(-x),
    "broken-exponential": lambda x: min(1.0, np.exp(1 - x)),
    "sech": lambda x: 1 / np.cosh(x),
}
spectrum = jax.jit(lambda source, lg_energy: source.spectrum(lg_energy))


@pytest.mark.parametrize("cutoff", CUTOFFS)
@given(gamma=st.floats(-4, 4), lg_cutoff=st.floats(17.9, 21), bound=st.sampled_from([10.12, 17.8]))
def test_a_spectrum_has_its_shape_and_its_emissivity(cutoff, gamma, lg_cutoff, bound):
    source = population(
        gamma=gamma,
        lg_rigidity_cutoff=lg_cutoff,
        cutoff=cutoff,
        emissivity=3e44,
        emissivity_above=bound,
    )
    x = np.array([0.01, 0.9, 3.0])
    ends = 10**lg_cutoff * np.array([1.0, 7.0])
    for found, end, share in zip(
        spectrum(source, np.log10(ends[:, None] * x)), ends, (0.3, 0.7), strict=True
    ):
        power = quad(
            lambda t: np.exp((2 - gamma) * t) * CUTOFFS[cutoff](np.exp(t)),
            np.log(10**bound / end), 5, points=[0], epsabs=0, limit=200,
        )[0]  # fmt: skip
        shape = x ** (1 - gamma) * [CUTOFFS[cutoff](each) for each in x]
        np.testing.assert_allclose(
            found, 3 * EMISSIVITY_UNIT * share * shape / (end * power), rtol=1e-4
        )


def test_a_custom_power_law_is_the_built_in_one():
    def power_law(nucleus, lg_energy, z, gamma):
        x = 10 ** (lg_energy - 19.23) / nucleus.charge
        return x ** (1 - gamma) * jnp.exp(-x)

    custom = uj.CustomPopulation("a", power_law, nuclei=["N"], parameters={"gamma": 2.0})
    lg_energy = np.linspace(17, 21, 9)[None]
    built_in = population(cutoff="exponential", fractions={"N": 1.0})
    np.testing.assert_allclose(
        spectrum(custom, lg_energy), spectrum(built_in, lg_energy), rtol=1e-6
    )


def test_an_unnormalised_function_counts_per_mpc3_and_year():
    custom = uj.CustomPopulation("a", lambda *_: 2.0, nuclei=["H"], emissivity=None)
    np.testing.assert_allclose(
        spectrum(custom, np.array([[19.0]])), 2e38 * 1e9 / 3.08568e19**3, rtol=1e-5
    )


def test_shares_at_equal_energy_weigh_light_nuclei_more_on_a_hard_spectrum():
    # With γ = 1 and a sharp cutoff, a nucleus's energy goes as Z R - E0.
    source = population(gamma=1.0, lg_rigidity_cutoff=19.8, cutoff="sharp")
    ratio = (0.3 / (100 - 1)) / (0.7 / (700 - 1))
    np.testing.assert_allclose(
        source.shares_at_equal_energy(), np.array([ratio, 1]) / (1 + ratio), rtol=1e-9
    )


def test_evolutions_have_their_published_shapes():
    z = jnp.linspace(0, 6, 601)
    star_formation = uj.StarFormation()(z)
    assert star_formation[0] == pytest.approx(1.0)
    assert z[star_formation.argmax()] == pytest.approx(1.86, abs=0.02)
    np.testing.assert_allclose(
        uj.ActiveGalaxies()(jnp.array([1.0, 2.0, 3.7])), [32, 2.7**5, 2.7**5 / 10], rtol=1e-12
    )
    np.testing.assert_allclose(
        uj.BrokenPowerLaw(3.0, 1.0, -1.0)(jnp.array([0.5, 3.0])), [1.5**3, 4], rtol=1e-12
    )


def test_nuclei_are_named_by_symbol_or_isotope():
    assert nucleus("Fe") == (56, 26)
    assert nucleus("Ca-40") == nucleus("Ca") == (40, 20)
    for name, advice in (("Xx", "A = 1 to 208"), ("lead", 'mean "Pb"'), ("fe", 'mean "Fe"')):
        with pytest.raises(uj.InputError, match=advice):
            nucleus(name)
    with pytest.raises(uj.InputError, match='Use "Ca-40", or cross_sections = "crpropa"'):
        uj.Model(population(fractions={"Ar-40": 1}), lazy=True)
    with pytest.raises(uj.InputError, match="same nucleus"):
        population(fractions={"He": 0.5, "He-4": 0.5})


def test_any_population_may_be_one_source():
    keys = {"gamma": 2.0, "lg_rigidity_cutoff": 19.0, "fractions": {"N": 1.0}}
    place = {"distance": 3.8, "luminosity": 1e40}
    single = uj.SingleSource("a", **keys, **place)
    assert uj.Population("a", **keys, **place).placement == single.placement
    own = uj.CustomPopulation("a", lambda _, x, z: 10 ** (36 - 2 * x), nuclei=["N"], **place)
    assert own.placement == single.placement
    with pytest.raises(uj.InputError, match="This one has evolution_index, luminosity, distance"):
        uj.Population("a", **keys, **place, evolution_index=2.0)
    for wrong in ({"luminosity": 1e40}, {"distance": 3.8}, place | {"redshift": 0.01}):
        with pytest.raises(uj.InputError, match="a single source has a distance in Mpc or else"):
            uj.Population("a", **keys, **wrong)


def test_a_source_shows_the_keys_of_its_placement_and_nothing_else_of_it():
    far = population(redshift=0.01, distance=None, luminosity=1e40, evolution=None)
    assert (far.redshift, far.distance, far.luminosity_e44) == (0.01, None, pytest.approx(1e-4))
    assert population(evolution_index=2.0).evolution_index == 2
    assert not hasattr(far, "history") and not hasattr(far, "evolution_index")
    for field in uj.Source.placement_keys().values():
        assert hasattr(uj.Source, field.name)
