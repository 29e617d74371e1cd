"""A source model is one class: its normalisation, its placements and its parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from own_code import Bump
from scipy.stats import norm
from support import EDGES, SHAPE, central_difference, population, with_source

import uhecr_jax as uj
from uhecr_jax.sources.source import EMISSIVITY_UNIT

spectrum = jax.jit(lambda source, lg_energy: source.spectrum(lg_energy))
BUMP = Bump("b", lg_peak=18.5, emissivity=3e44, fractions={"H": 0.3, "N": 0.7})


@given(lg_peak=st.floats(17.5, 20), width=st.floats(0.1, 0.5))
def test_each_nucleus_carries_its_share_of_the_emissivity(lg_peak, width):
    source = BUMP.replaced(lg_peak=lg_peak, width=width)
    peaks, sigma = lg_peak + np.log10([1, 7]), width * np.log(10)
    # ∫ E dN of a log-normal above the bound
    above = norm.sf((17.8 - peaks) / width - sigma)
    energy = 10**peaks * np.exp(sigma**2 / 2) * sigma * np.sqrt(2 * np.pi) * above
    expected = 3 * EMISSIVITY_UNIT * np.array([0.3, 0.7]) / energy
    assert_allclose(spectrum(source, peaks[:, None])[:, 0], expected, rtol=2e-3)


class Steeper(uj.Population):
    more: uj.Scalar = uj.parameter(0.0)

    def shape(self, nucleus, lg_energy, z):
        return super().shape(nucleus, lg_energy, z) * 10 ** (-self.more * (lg_energy - 19))


@pytest.mark.parametrize("cutoff", ["broken-exponential", "sharp"])
def test_a_changed_power_law_is_followed_with_its_break(pair, cutoff):
    own = Steeper("a", **SHAPE | {"gamma": 1.5}, more=0.5, cutoff=cutoff)
    inject = jax.jit(lambda model: model.injection().rate)
    found, expected = (inject(with_source(pair, s)) for s in (own, population(cutoff=cutoff)))
    assert_allclose(found, expected, rtol=1e-4, atol=1e-12 * expected.max())


def test_any_model_can_be_a_single_source():
    keys = {"lg_peak": 18.5, "fractions": {"N": 1.0}, "distance": 4.0, "luminosity": 1e40}
    assert list(uj.Model(Bump("b", **keys), lazy=True).values())[3:5] == [
        "b.luminosity",
        "b.distance",
    ]
    with pytest.raises(uj.InputError, match="a single source has a distance"):
        Bump("b", **keys, emissivity=1e44)


class Misnamed(uj.Source):
    gamma: uj.Scalar = uj.parameter(7.0)
    weights: dict = uj.parameter({"low": 0.5, "high": 0.5}, kind="share")
    strength: uj.Scalar = uj.parameter(2.0, kind="power")

    def shape(self, nucleus, lg_energy, z):
        return jnp.exp(-self.gamma * (lg_energy - 19) ** 2) * (self.weights["low"] + self.strength)


def test_a_parameter_is_what_it_is_declared_to_be_whatever_its_name(pair, own_data):
    model = with_source(pair, Misnamed("m", fractions={"N": 1.0}))
    free = uj.Likelihood(
        model, own_data, ["m.gamma", "m.weights", "m.strength"], method="solver"
    ).free
    gamma, _, _, strength = free.parameters
    assert (gamma.low, gamma.high, strength.is_power) == (-np.inf, np.inf, True)
    assert free.simplexes == {"m.weights": [1, 2]}


def test_nothing_is_read_from_the_name_of_a_functions_argument(pair, own_data):
    start = {"gamma": 2.0, "fractions": {"a": 0.5, "b": 0.7}}
    source = uj.CustomPopulation(
        "c", lambda _, lg_e, z, gamma, fractions: jnp.exp(-gamma * (lg_e - 19) ** 2),
        nuclei=["N"], parameters=start,
    )  # fmt: skip
    model, names = with_source(pair, source), ["c.gamma", "c.fractions"]
    assert model.with_values({"c.fractions.a": -3.0}).values()["c.fractions.b"] == 0.7
    free = uj.Likelihood(model, own_data, names, method="solver").free
    assert np.isinf(free.limits).all() and not free.simplexes


def test_a_function_may_close_over_what_is_being_differentiated():
    def at(slope):
        source = uj.CustomPopulation(
            "c", lambda _, e, z: jnp.exp(-slope * (e - 19) ** 2), nuclei=["N"]
        )
        return jnp.log(
            uj.Model(source, lazy=True).populations[0].spectrum(np.array([[19.5]]))
        ).sum()

    assert_allclose(jax.grad(at)(3.0), central_difference(at, 3.0, 1e-5), rtol=1e-6)


def shaped(function):
    return type("Own", (uj.Source,), {"shape": function})("own", fractions={"N": 1.0})


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (lambda self, _, lg_e, z: 10 ** (19 - lg_e), "Give its shape a cutoff"),
        (lambda self, _, lg_e, z: 19 - lg_e, "negative or not finite at lg E = 19.0"),
        (lambda self, _, lg_e, z: 1.0 * (lg_e < 17), "cut off below emissivity_above"),
    ],
)
def test_a_shape_without_a_meaningful_emissivity_is_warned_of(shape, message):
    with pytest.warns(UserWarning, match=message):
        uj.Model(shaped(shape), lazy=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Bump("b", fractions={"N": 1}), "lg_peak is missing"),
        (lambda: Bump("b", lg_peak=18.0, widht=1.0, fractions={"N": 1}), 'Did you mean "width"'),
        (lambda: Bump("b", lg_peak=18.0, width=0.0, fractions={"N": 1}), "from 0.01 to 5"),
        (
            lambda: shaped(lambda self, _, e, z: self.evolution_index * e),
            "reads own.evolution_index",
        ),
        (lambda: uj.parameter(kind="fraction"), "no kind of parameter"),
        (lambda: population(evolution="sfh"), 'Did you mean "sfr"'),
    ],
)
def test_a_mistake_in_a_source_is_named(make, message):
    with pytest.raises(uj.InputError, match=message):
        make()


def test_an_evolution_is_given_as_in_a_file(pair):
    broken = {"index_below": 3.0, "z_break": 1.0, "index_above": 0.0}
    assert population(evolution=broken).evolution == uj.BrokenPowerLaw(3.0, 1.0, 0.0)
    named, made = (with_source(pair, population(evolution=e)) for e in ("sfr", uj.StarFormation()))
    assert_allclose(uj.flux(named, EDGES[4:]).total, uj.flux(made, EDGES[4:]).total, rtol=1e-12)
