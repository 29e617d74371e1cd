"""A user's own terms, extras and priors on single fractions."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from own_code import Events, MeanLnA, Scattered
from scipy import stats

import uhecr_jax as uj
from uhecr_jax.sampling.model import draw_priors, stated_priors


def test_the_sums_are_rows_of_the_response_and_the_points_are_counted(build, own_data):
    likelihood = build(["mass.offset"], extra={"two": lambda values: np.zeros(2)})
    bins = len(own_data.spectra[0].flux)
    assert likelihood.observer.matrices[0].shape[1] == bins + 5
    assert likelihood.degrees_of_freedom() == (bins + 3 + 2, 1)


def test_a_parameter_of_a_deviance_is_fitted_and_scanned(pair, own_data, cache_directory):
    noise = Scattered("noise", observed=[1.0, -2.0, 3.0, 4.0])
    data = own_data.with_measurements([*own_data.measurements, noise])
    likelihood = uj.Likelihood(pair, data, ["noise.sigma"], cache_directory=cache_directory)
    scan = uj.scan(likelihood, {"a.gamma": [1.0, 2.0]})
    assert scan["converged"].all()
    assert_allclose(scan["noise.sigma"], np.sqrt(30 / 4), rtol=0.01)
    draw = jax.jit(jax.vmap(lambda key: likelihood.draw(key, {"noise.sigma": 5.0})["noise"]))
    assert np.std(draw(jax.random.split(jax.random.key(0), 500))) == pytest.approx(5, rel=0.05)


def test_a_normal_prior_on_a_fraction_multiplies_the_dirichlet_one(build):
    priors = {"a.fractions.H": uj.Normal(0.9, 0.02), "a.fractions": uj.Dirichlet((2.0, 12.0))}
    likelihood = build(["a.fractions"], priors=priors)
    assert stated_priors(likelihood) == priors
    with pytest.warns(UserWarning, match="sum to 2"):
        penalty = likelihood.penalties({"a.fractions.H": 1.3})["a.fractions.H"]
    assert penalty == pytest.approx(((0.65 - 0.9) / 0.02) ** 2)  # on the true share
    share = np.linspace(0, 1, 2001)
    below = np.cumsum(stats.beta(2, 12).pdf(share) * stats.norm(0.9, 0.02).pdf(share))
    draws = draw_priors(likelihood, jax.random.key(0), 500)["a.fractions.H"]
    assert stats.kstest(draws, lambda x: np.interp(x, share, below / below[-1])).pvalue > 1e-3


class Undeclared(Events):
    bins: int = 3


class MovingSums(MeanLnA):
    def sums(self):
        return [uj.flux_sum(19 + self.offset)] * 2


class Cauchy(Events):
    def deviance(self, observed, expected):
        return 2 * jax.numpy.log1p((observed - expected) ** 2)


EVENTS = {"lg_energy": 20.0, "observed": 3, "exposure": 1e4}


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda: Undeclared("t", **EVENTS), "bins is not declared"),
        (lambda: Events("t", **EVENTS | {"observed": -1}), "observed is -1"),
        (lambda: Events("t", **EVENTS | {"lg_energy": 1e20}), "Give log10"),
        (lambda: Events("spectrum", **EVENTS), "names two parts"),
        (lambda: Events("bump", **EVENTS), "names two parts"),
        (lambda: MeanLnA("t", lg_edges=[19, 20], observed=[1, 2], error=1), "returns the shape"),
        (lambda: MeanLnA("t", lg_edges=[19, 20], observed=1, error=[1, 2]), "one for each point"),
        (lambda: MovingSums("t", lg_edges=[], observed=1, error=1), "sums reads a parameter"),
        (lambda: Cauchy("t", **EVENTS), "needs its own method mock"),
    ],
)
def test_a_mistake_in_a_term_is_named(pair, term, message):
    with pytest.raises(uj.InputError, match=message):
        likelihood = uj.Likelihood(
            pair, uj.Data("auger-2020", lg_energy_min=19, terms=[term()]), method="solver"
        )
        jax.eval_shape(lambda: likelihood.draw(jax.random.key(0), {}))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"x": 3.0}, "Give a function"),
        ({"x": lambda values: None}, "Return a number"),
        ({"x": lambda values: values["a.gama"]}, 'Did you mean "a.gamma"'),
        ({"spectrum": lambda values: 0.0}, "names two parts"),
        ({"systematics.xmax_shift": lambda values: 0.0}, "names two parts"),
    ],
)
def test_a_mistake_in_an_extra_is_named(build, extra, message):
    with pytest.raises(uj.InputError, match=message):
        build(extra=extra).extras({})
