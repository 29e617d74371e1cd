"""Cutoffs of any sharpness and scaling, spreads of them, and fractions at equal energy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import gamma as gamma_function
from scipy.special import gammainc
from support import COARSE, EDGES, population, with_source

import uhecr_jax as uj
from uhecr_jax.sources.populations import Cutoff
from uhecr_jax.sources.source import EMISSIVITY_UNIT

CUTOFFS = {
    "sharp": lambda x: 1.0 * (x < 1),
    "exponential": lambda x: np.exp(-x),
    "broken-exponential": lambda x: min(1.0, np.exp(1 - x)),
    "sech": lambda x: 2 * np.exp(-x) / (1 + np.exp(-2 * x)),
}
SHAPED = {
    "cutoff_sharpness": 1.6, "charge_index": 0.7, "mass_index": 0.2, "rigidity_spread_index": 5.2
}  # fmt: skip
spectrum = jax.jit(lambda source, lg_energy: source.spectrum(lg_energy))
ln_spread = jax.jit(lambda name, s, beta, ln_x: Cutoff(name, s, beta).ln(ln_x), static_argnums=0)


@given(sharpness=st.floats(0.3, 10), index=st.floats(1.5, 12))
def test_a_spread_of_exponential_cutoffs_is_the_incomplete_gamma_function(sharpness, index):
    x, a = np.geomspace(1e-3, 1e5, 33), index - 1
    exact = gamma_function(1 + a / sharpness) * gammainc(a / sharpness, x**sharpness) / x**a
    found = np.exp(ln_spread("exponential", sharpness, index, np.log(x)))
    np.testing.assert_allclose(found, exact, rtol=2e-4)


@pytest.mark.parametrize("cutoff", CUTOFFS)
def test_a_spread_is_the_average_over_its_sources(cutoff):
    x = np.array([0.05, 0.9, 1.2, 8.0, 900.0])

    def average(x):
        def integrand(t):
            return 4.2 * np.exp(-4.2 * t) * CUTOFFS[cutoff]((x * np.exp(-t)) ** 1.6)

        return quad(integrand, 0, 20, points=[max(np.log(x), 0)], epsabs=0, limit=200)[0]

    found = np.exp(ln_spread(cutoff, 1.6, 5.2, np.log(x)))
    np.testing.assert_allclose(found, [*map(average, x)], rtol=1e-4)


@pytest.mark.parametrize("spread", [None, 7.3])
@given(
    gamma=st.floats(-4, 3), lg_cutoff=st.floats(18, 20), sharpness=st.floats(0.5, 4),
    alpha=st.floats(0, 2), beta=st.floats(-0.1, 1),
)  # fmt: skip
def test_every_shape_has_its_emissivity(spread, gamma, lg_cutoff, sharpness, alpha, beta):
    source = population(
        gamma=gamma, lg_rigidity_cutoff=lg_cutoff, cutoff="sech", cutoff_sharpness=sharpness,
        charge_index=alpha, mass_index=beta, rigidity_spread_index=spread, emissivity=3e44,
    )  # fmt: skip
    lg_energy = 17.8 + 0.002 * (np.arange(12_000) + 0.5)
    number = spectrum(source, np.tile(lg_energy, (2, 1)))
    power = (number * 10**lg_energy).sum(axis=1) * 0.002 * np.log(10)
    np.testing.assert_allclose(power, 3 * EMISSIVITY_UNIT * np.array([0.3, 0.7]), rtol=2e-4)


def test_the_cutoff_scales_with_charge_and_mass():
    source = population(
        gamma=1.0, cutoff="exponential", cutoff_sharpness=2.0, charge_index=0.5, mass_index=0.6
    )
    lg_end = 19.23 + np.log10([[1.0], [7**0.5 * 14**0.6]])
    far_below, at_twice = spectrum(source, lg_end + np.log10([1e-5, 2.0])).T
    np.testing.assert_allclose(at_twice / far_below, np.exp(-4), rtol=1e-6)


def test_the_options_are_parameters_even_if_they_were_not_given(small):
    values = small.values()
    neutral = {f"a.{key}": values[f"a.{key}"] for key in list(SHAPED)[:3]}
    assert list(neutral.values()) == [1, 1, 0]
    assert len(jax.tree.leaves(small.populations)) == 6  # so they cost nothing
    np.testing.assert_allclose(
        uj.flux(small.with_values(neutral), EDGES).by_mass, uj.flux(small, EDGES).by_mass, rtol=1e-6
    )


@pytest.fixture(scope="module")
def derivatives():
    """The deviance of a shaped population and a Galactic one, its gradient and its Hessian."""
    galaxy = uj.Galactic(
        "g", gamma=3.2, lg_rigidity_cutoff=17.53, fractions={"N": 1}, flux=1e-13, flux_at=16.85,
        cutoff="exponential",
    )  # fmt: skip
    source = population(gamma=0.5, lg_rigidity_cutoff=18.43, cutoff="sech", **SHAPED)
    model = uj.Model([source, galaxy], uj.Propagation("talys"), COARSE, lg_energy_min=18.0)
    names = [*(f"a.{key}" for key in SHAPED), "g.gamma", "g.lg_rigidity_cutoff"]
    likelihood = uj.Likelihood(model, uj.Data("auger-2020", lg_energy_min=18.4), names)

    def deviance(vector):
        return likelihood.deviance(likelihood.free.unpack(vector))

    def with_gradient(vector):
        value, gradient = jax.value_and_grad(deviance)(vector)
        return gradient, (value, gradient)

    both = jax.jit(jax.jacfwd(with_gradient, has_aux=True))
    return likelihood, lambda vector: jax.tree.leaves(both(vector)[::-1])


@pytest.mark.slow
def test_gradients_and_hessians_match_finite_differences(derivatives):
    likelihood, at = derivatives
    start = likelihood.free.pack(likelihood.values())
    _, gradient, hessian = at(start)
    for index, step in enumerate(1e-5 * np.eye(len(start))):
        (up, slope_up, _), (down, slope_down, _) = at(start + step), at(start - step)
        assert gradient[index] == pytest.approx(float(up - down) / 2e-5, rel=1e-5)
        np.testing.assert_allclose(hessian[index], (slope_up - slope_down) / 2e-5, rtol=1e-4)


@pytest.mark.slow
def test_they_are_finite_at_every_bound(derivatives):
    likelihood, at = derivatives
    start = likelihood.free.pack(likelihood.values())
    for bounds in likelihood.free.limits:
        for is_moved in np.eye(len(start), dtype=bool):
            assert all(np.isfinite(each).all() for each in at(np.where(is_moved, bounds, start)))


def test_a_spread_whose_emissivity_diverges_is_refused(small):
    with pytest.raises(uj.InputError, match=r"is 2\.9, so the emissivity diverges"):
        population(gamma=-1.1, rigidity_spread_index=4.0)
    model = with_source(small, population(gamma=0.0, rigidity_spread_index=4.0))
    with pytest.raises(uj.InputError, match="diverges"):
        model.with_values({"a.gamma": -1.0})
    at = jax.jit(lambda g: model.with_values({"a.gamma": g}).populations[0].spectrum(EDGES[None]))
    assert np.isnan(at(-1.01)).all()
    assert np.isfinite(at(-0.99)).all()


@pytest.mark.slow
def test_what_a_spread_injects_beyond_the_grid_does_not_matter():
    source = population(gamma=-0.9, lg_rigidity_cutoff=18.0, rigidity_spread_index=4.0)
    edges = np.linspace(19, 20.6, 9)
    usual, longer = (
        uj.flux(uj.Model(source, None, COARSE, lg_energy_min=19, lg_gamma_max=end), edges).total
        for end in (None, 16.0)
    )
    np.testing.assert_allclose(usual, longer, rtol=2e-3)


def test_a_tail_that_the_grid_cuts_short_gives_no_number(small):
    source = population(gamma=-1.0, lg_rigidity_cutoff=20.5, cutoff_sharpness=0.3)
    assert np.isnan(jax.jit(uj.Model.injection)(with_source(small, source)).rate).any()
    longer = uj.Model(source, resolution=COARSE, lazy=True)
    assert np.isfinite(jax.jit(uj.Model.injection)(longer).rate).all()


def test_fractions_at_equal_energy_are_the_shares_injected_there():
    source = population(gamma=-1.0, fractions_at=18.0, emissivity=2e44)
    np.testing.assert_allclose(source.shares_at_equal_energy(18.0), [0.3, 0.7], rtol=1e-9)
    # Below both cutoffs, the power goes as the number times the cutoff to the 2 - γ.
    power = np.array([0.3, 0.7 * 7**3])
    np.testing.assert_allclose(source.amplitudes(), 2 * power / power.sum(), rtol=1e-4)
    with pytest.warns(UserWarning, match="next to no H is injected at fractions_at"):
        uj.Model(population(fractions_at=20.7), lazy=True)


def test_a_parameter_without_effect_cannot_be_free():
    model = uj.Model(population(fractions={"H": 1}), resolution=COARSE, lazy=True)
    with pytest.raises(uj.InputError, match="only protons"):
        uj.Likelihood(model, uj.Data("auger-2020"), ["a.mass_index"])


@pytest.mark.slow
def test_float32_holds_a_spread_and_its_gradient():
    def ln_number(values):
        source = population(gamma=-1.5, lg_rigidity_cutoff=18.0, **values)
        return jnp.log(source.spectrum(jnp.array([[17.0, 18.5, 21.0]] * 2))).sum()

    exact = jax.jit(jax.grad(ln_number))(SHAPED)
    with jax.enable_x64(False):
        rounded = jax.jit(jax.grad(ln_number))(SHAPED)
    np.testing.assert_allclose(jax.tree.leaves(rounded), jax.tree.leaves(exact), rtol=2e-3)
