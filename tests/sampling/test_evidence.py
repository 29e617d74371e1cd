"""The evidence against closed forms, and the flat function that outside samplers use."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import central_difference

import uhecr_jax as uj
from uhecr_jax.fitting.curvature import Quadratic
from uhecr_jax.sampling.evidence import evidence

# The two peaks integrate to √(2π) in gamma, and the valley to 0.05 √(2π) in the first knot. Their
# priors are 8 and 10 wide, and the data see no other parameter.
LN_Z = math.log(2 * math.pi * 0.05 / (8 * 10))


@pytest.mark.slow
def test_two_modes_give_their_closed_form(valleys_posterior):
    found = valleys_posterior.evidence
    assert found.error < 0.02
    assert abs(found.log - LN_Z) < 4 * found.error


def within_the_first_mode(likelihood, fit, **options):
    """Return the evidence from a few draws that never left one minimum."""
    start = fit.best.quadratic.vector
    return evidence(likelihood, fit, np.tile(start, (20_000, 1)), np.zeros(20_000, int), **options)


def minima_of(likelihood):
    points = (likelihood.free.pack(likelihood.values() | {"nuclei.gamma": g}) for g in (-2.0, 2.0))
    return uj.Fit(tuple(uj.Minimum(Quadratic.at(likelihood, each)) for each in points), 0)


@pytest.mark.slow
def test_a_mode_that_no_chain_visited_counts_and_no_prior_does(valleys_with):
    priors = {"nuclei.fractions.Fe": uj.Normal(0.1, 0.05), "own.knots": uj.Normal(4.0, 2.0)}
    likelihood = valleys_with(
        ["nuclei.gamma", "own.knots", "nuclei.fractions.Fe", "nuclei.fractions.H"],
        bounds={"own.knots": (0.0, 10.0)},
        priors=priors,
        systematics={"xmax_shift": 2.0},
    )
    found = within_the_first_mode(likelihood, minima_of(likelihood), seed=0)
    gamma = np.linspace(-4, 4, 4001)
    peaks = 0.7 * stats.norm.pdf(gamma, -2, 0.1) + 0.3 * stats.norm.pdf(gamma, 2, 0.2)
    prior = stats.norm.pdf(gamma**2, 4, math.hypot(2, 0.05)) / (special.ndtr(3) - special.ndtr(-2))
    exact = math.log(2 * math.pi * 0.05 / 8 * np.trapezoid(peaks * prior, gamma))
    assert found.error < 0.1  # the second mode adds 0.36
    assert abs(found.log - exact) < 4 * found.error


def test_the_prior_transform_gives_the_priors_of_the_sampler(valleys):
    flat, generator = uj.Flat(valleys), np.random.default_rng(0)
    vectors = flat.prior_transform(generator.random((2000, len(flat.names))))
    assert ((flat.bounds[:, 0] <= vectors) & (vectors <= flat.bounds[:, 1])).all()
    drawn = [flat.values(vector) for vector in vectors]
    expected = {
        "nuclei.gamma": stats.uniform(-4, 8),
        "nuclei.emissivity": stats.loguniform(1e40, 1e52),
        "own.emissivity": stats.truncnorm(-0.5, np.inf, 1e44, 2e44),
        "nuclei.fractions.H": stats.beta(0.7, 5.0, scale=0.6),
        "nuclei.fractions.N": stats.beta(3.0, 2.7, scale=0.6),
    }
    for name, distribution in expected.items():
        assert stats.kstest([each[name] for each in drawn], distribution.cdf).pvalue > 0.001, name
    np.testing.assert_allclose(flat.vector(drawn[0]), vectors[0], rtol=1e-12)
    penalties = sum(valleys.penalties(drawn[0]).values())
    assert flat(vectors[0]) + 2 * flat.ln_likelihood(vectors[0]) == pytest.approx(penalties)


def test_scipy_finds_the_best_fit_with_the_flat_gradient(auger, auger_fit):
    flat = uj.Flat(auger)
    assert flat(flat.vector(auger_fit.best.values)) == pytest.approx(auger_fit.best.deviance)
    steps = np.eye(len(flat.start))
    slopes = [central_difference(lambda t, e=e: flat(flat.start + t * e), 0, 1e-6) for e in steps]
    np.testing.assert_allclose(flat.value_and_gradient(flat.start)[1], slopes, rtol=1e-4)
    near = flat.vector(auger_fit.best.values | {"nuclei.gamma": 1.2})
    found = optimize.minimize(
        flat.value_and_gradient, near, jac=True, bounds=flat.bounds, tol=1e-13
    )
    assert found.fun == pytest.approx(auger_fit.best.deviance, abs=0.01)
    with pytest.raises(uj.InputError, match="emissivity_e44"):
        flat([1.0, 2.0])
