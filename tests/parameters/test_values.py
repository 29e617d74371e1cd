"""A value means what it says, or is refused: shares, limits, units and float32."""

import astropy.units as u
import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import COARSE, EDGES, population

import uhecr_jax as uj
from uhecr_jax.data.measurements import XmaxMoments

FIVE = {"H": 0.1, "He": 0.3, "N": 0.3, "Si": 0.25, "Fe": 0.05}
PER_GPC3 = u.erg / u.Gpc**3 / u.yr


@pytest.fixture(scope="module")
def five():
    return uj.Model(population(fractions=FIVE), lazy=True)


def shares(model):
    return [model.values()[f"a.fractions.{name}"] for name in FIVE]


def test_the_shares_that_are_reported_are_those_injected(five):
    with pytest.warns(UserWarning, match=r"a\.fractions sum to 1\.95.*with_shares"):
        changed = five.with_values({"a.fractions.Fe": 1.0})
    assert changed.values()["a.fractions.Fe"] == pytest.approx(1 / 1.95)
    assert_allclose(shares(changed), changed.populations[0].amplitudes(), rtol=1e-12)
    traced = jax.jit(lambda x: shares(five.with_values({"a.fractions.Fe": x})))(1.0)
    assert_allclose(traced, shares(changed), rtol=1e-12)
    with pytest.warns(UserWarning, match="sum to 100"):
        assert population(fractions={"H": 25, "N": 75}).fractions == {"H": 0.25, "N": 0.75}


@given(name=st.sampled_from([*FIVE]), share=st.floats(0, 1))
def test_one_share_is_set_exactly_and_the_others_keep_their_proportions(five, name, share):
    expected = [share if n == name else v * (1 - share) / (1 - FIVE[name]) for n, v in FIVE.items()]
    assert_allclose(shares(five.with_shares({f"a.fractions.{name}": share})), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: population(fractions={"H": -0.2, "N": 1.2}), r"fractions\.H is -0\.2"),
        (lambda _: population(fractions={"H": 0.0}), "all zero"),
        (lambda _: population(emissivity=-1e40), "emissivity is -1e"),
        (lambda _: uj.Propagation(ebl_scale=-1), "ebl_scale is -1"),
        (lambda _: uj.Cosmology(h0=0.0), "above 0"),
        (lambda _: uj.BrokenPowerLaw(1.0, -1.0, 0.0), "z_break is -1"),
        (lambda m: m.with_values({"a.fractions.He": -0.1}), "0 or more"),
        (lambda m: m.with_values({"propagation.ebl_scale": -1}), "0 or more"),
        (lambda m: m.with_shares({"a.fractions.He": 0.7, "a.fractions.N": 0.7}), "sum to 1.4"),
        (lambda m: m.with_shares({"a.fractions.He": -0.1}), "0 or more"),
        (lambda m: m.with_shares({"a.gamma": 0.5}), "not a share"),
        (lambda _: population(emissivity=1e44 * u.erg / u.s), "has the unit erg / s"),
        (lambda _: population(gamma=2 * u.eV), "Give a plain number"),
    ],
)
def test_a_value_without_meaning_is_refused(five, make, message):
    with pytest.raises(uj.InputError, match=message):
        make(five)


def test_such_a_value_gives_nan_where_it_cannot_be_refused(small, auger):
    edited = eqx.tree_at(lambda model: model.propagation.ebl_scale, small, -1.0)
    assert np.isnan(uj.flux(edited, EDGES).total).all()
    deviance = jax.jit(auger.deviance)
    assert np.isnan(deviance({"nuclei.fractions.H": -0.1}))
    assert np.isfinite(deviance({"nuclei.fractions.H": 0.1}))


def test_quantities_are_converted_wherever_a_unit_is_documented(five, auger_analysis):
    source = population(
        emissivity=5e53 * PER_GPC3, nearest_distance=2e4 * u.kpc, lg_rigidity_cutoff=10 * u.EV,
        emissivity_above=1 * u.EeV, fractions={"H": 30 * u.percent, "N": 0.7},
    )  # fmt: skip
    cosmology = uj.Cosmology(h0=7e4 * u.m / u.s / u.Mpc)
    model = uj.Model(
        source, uj.Propagation(cosmology=cosmology), lg_energy_min=1 * u.EeV, lazy=True
    )
    expected = {"a.emissivity": 5e44, "a.nearest_distance": 20, "a.lg_rigidity_cutoff": 19}
    expected |= {"a.fractions.H": 0.3, "propagation.cosmology.h0": 70}
    assert model.values(expected) == pytest.approx(expected)
    assert source.emissivity_above == pytest.approx(18) and 17.9 < model.lg_energy_min <= 18
    assert five.with_values({"a.emissivity": 5e53 * PER_GPC3}).values()[
        "a.emissivity"
    ] == pytest.approx(5e44)
    single = uj.SingleSource(
        "s",
        gamma=1,
        lg_rigidity_cutoff=19,
        fractions={"N": 1},
        distance=1 * u.Gpc,
        luminosity=1e33 * u.W,
    )
    assert (single.distance, single.luminosity_e44) == pytest.approx((1000, 1e-4))
    changed = auger_analysis.with_values({"nuclei.emissivity": 5e53 * PER_GPC3})
    assert changed.settings.population[0].emissivity == pytest.approx(5e44)

    channel = uj.Channel(2, [2e3, 3e4] * u.keV, [1e-3, 0] * u.barn, 1)
    assert_allclose([channel.energy, channel.sigma], [[2, 30], [1, 0]])
    field = uj.TabulatedField([0, 1], [1, 10] * u.meV, np.ones((2, 2)) / u.eV / u.m**3, True)
    assert_allclose([field.energy, field.density[0]], [[1e-3, 1e-2], [1e-6, 1e-6]])
    assert uj.Hint(exposure=1e6 * u.m**2 * u.sr * u.yr).exposure == pytest.approx(1)
    columns = uj.load_xmax("auger-2017").columns()
    in_si = columns | {"mean": 10 * columns["mean"] * u.kg / u.m**2}
    assert_allclose(XmaxMoments(**in_si).mean, columns["mean"])


def test_bounds_priors_and_edges_may_be_quantities(small):
    assert uj.flux(small, 10**EDGES * u.eV).lg_edges == pytest.approx(EDGES)
    likelihood = uj.Likelihood(
        small, uj.Data("auger-2020", lg_energy_min=10 * u.EeV), ["a.emissivity"], method="solver",
        bounds={"a.emissivity": [1e52, 1e54] * PER_GPC3},
        priors={"a.emissivity": uj.Normal(1e53 * PER_GPC3, 1e52 * PER_GPC3)},
    )  # fmt: skip
    assert likelihood.ranges["a.emissivity"] == pytest.approx((1e43, 1e45))
    assert likelihood.penalties({"a.emissivity": 1.2e53 * PER_GPC3})[
        "a.emissivity"
    ] == pytest.approx(4)


def test_float32_is_refused_with_the_line_that_enables_float64():
    with jax.enable_x64(False), pytest.raises(uj.InputError, match=r'"jax_enable_x64", True'):
        uj.Model(population(), lazy=True)


def test_a_likelihood_is_refused_in_float32():
    with jax.enable_x64(False), pytest.raises(uj.InputError, match=r"needs float64.*enable_x64"):
        uj.Likelihood(uj.Model(population(), lazy=True, float32=True), uj.Data("auger-2020"))


@pytest.mark.slow
def test_in_float32_a_share_has_its_gradient(small):
    def slopes(model, of):
        return jax.jacfwd(lambda x: of(uj.flux(model.with_values({"a.gamma": x}), EDGES)))(2.0)

    def shares_and_mean(flux):
        return flux.share(5, 22), flux.ln_a_moments()[0]

    def ratio(flux):
        return flux.group(5, 22) / flux.total

    expected = slopes(small, shares_and_mean)
    assert_allclose(expected[0], slopes(small, ratio), rtol=1e-9)
    with jax.enable_x64(False):
        model = uj.Model(
            small.populations, small.propagation, COARSE, lg_energy_min=18.0, float32=True
        )
        assert_allclose(slopes(model, shares_and_mean), expected, rtol=1e-2, atol=1e-4)
