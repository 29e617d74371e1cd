"""The NumPyro model states each prior once, and the sampler's coordinates keep it exact."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import uhecr_jax as uj
from uhecr_jax.sampling.chart import chart_at_minimum, chart_of_draws
from uhecr_jax.sampling.model import stated_priors
from uhecr_jax.sampling.space import Space

SITES = {
    "nuclei.gamma": 1.9,
    "own.knots": np.array([3.6, 7.0]),
    "nuclei.emissivity": 3e45,
    "own.emissivity": 2.5e44,
    "nuclei.fractions": np.array([0.2, 0.1, 0.7]),  # Fe, H, N
    "systematics.xmax_shift": -1.5,
}


def test_the_joint_density_counts_every_prior_and_point_once(valleys):
    joint = jax.jit(lambda sites: log_density(uj.numpyro_model, (valleys,), {}, sites)[0])(SITES)
    data = valleys.pointwise(valleys.predictions(SITES))
    expected = [
        -sum(data.values()) / 2,
        stats.uniform(-4, 8).logpdf(1.9),
        2 * stats.uniform(0, 10).logpdf(5.0),
        stats.loguniform(1e40, 1e52).logpdf(3e45),
        stats.truncnorm(-0.5, np.inf, 1e44, 2e44).logpdf(2.5e44),
        stats.dirichlet([2.0, 0.7, 3.0]).logpdf([0.2, 0.1, 0.7]),
        stats.truncnorm(-6, 6).logpdf(-1.5),
    ]
    np.testing.assert_allclose(joint, sum(expected), rtol=1e-10)


def test_a_given_parameter_has_the_callers_prior_alone(valleys):
    def model():
        shift = numpyro.sample("mine", dist.Normal(0.0, 3.0))
        uj.numpyro_model(valleys, {"systematics.xmax_shift": shift})

    sites = numpyro.handlers.trace(numpyro.handlers.substitute(model, SITES | {"mine": 2.0}))
    sites = sites.get_trace()
    assert not any(name.startswith("systematics") for name in sites)
    assert float(sites["nuclei.fractions.N"]["value"]) == pytest.approx(0.7 * 0.6)  # He keeps 0.4
    with pytest.raises(uj.InputError, match="Give them all, or none"):
        numpyro.handlers.substitute(uj.numpyro_model, SITES)(valleys, {"nuclei.fractions.H": 0.1})


def test_a_chart_is_inverted_and_has_the_jacobian_that_it_states(
    valleys, valleys_fit, valleys_posterior
):
    space = Space(valleys, valleys_fit.best.quadratic)
    vectors = valleys_posterior.vectors[valleys_posterior.draws["nuclei.gamma"] > 0]
    first = chart_at_minimum(space, valleys_fit.best.quadratic)
    chart = chart_of_draws(space, np.array([*map(space.coordinates, vectors)]), first)
    assert chart.bend.any() and chart.skew.any()
    z = np.random.default_rng(0).normal(0, 3, (20, len(space.low)))
    y, jacobians = jax.jit(
        jax.vmap(lambda z: (chart.point(space, z), jax.jacfwd(chart.point, 1)(space, z)))
    )(z)
    back, ln_jacobian = chart.latent(space, np.asarray(y), np)
    assert ((space.low < y) & (y < space.ceiling(np.asarray(y)))).all()
    np.testing.assert_allclose(back, z, rtol=1e-6)
    np.testing.assert_allclose(ln_jacobian, np.linalg.slogdet(jacobians)[1], rtol=1e-8)


@pytest.mark.parametrize(
    ("free", "options", "message"),
    [
        (["own.knots"], {}, "own.knots has no prior.*Give it a prior, or finite bounds"),
        (["nuclei.gamma"], {"priors": {"nuclei.gamma": uj.Normal(9.0, 0.1)}}, "no room"),
        (["nuclei.gamma"], {"priors": {"nuclei.gamma": uj.Uniform(2, 3)}}, "outside its bounds"),
        (["nuclei.fractions"], {"priors": {"nuclei.fractions.H": uj.Dirichlet(2.0)}}, "one prior"),
    ],
)
def test_impossible_priors_are_refused(valleys_with, free, options, message):
    with pytest.raises(uj.InputError, match=message):
        stated_priors(valleys_with(free, **options))
