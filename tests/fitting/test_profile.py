"""Profile intervals and fits of mocks, on the standard fit."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from uhecr_jax.core.errors import InputError
from uhecr_jax.fitting.mocks import draw_mocks, fit_mocks, goodness_of_fit
from uhecr_jax.fitting.profile import profile_intervals

XMAX_SHIFT = "systematics.xmax_shift"

GAMMA, MOCKS = "nuclei.gamma", 250


def slsqp_profile(likelihood, best, name, value):
    """Return the deviance with one parameter fixed, from an optimiser that shares no code."""
    free, gradient = likelihood.free, jax.jit(jax.value_and_grad(likelihood.deviance))
    unit, (fractions,) = best.quadratic.errors, free.simplexes.values()

    def objective(x):
        deviance, slopes = gradient(free.unpack(x * unit))
        return float(deviance), free.pack(slopes) * unit

    low, high = free.limits
    low[free.labels.index(name)] = high[free.labels.index(name)] = value
    start, bounds = best.quadratic.vector.clip(low, high) / unit, np.transpose([low, high] / unit)
    total = {"type": "eq", "fun": lambda x: (x * unit)[fractions].sum() - 1}
    return optimize.minimize(
        objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=total, tol=1e-9
    ).fun


@pytest.mark.parametrize("name", [GAMMA, "nuclei.emissivity", "nuclei.fractions.He"])
def test_the_deviance_rises_by_one_at_each_end(auger, auger_fit, name):
    interval = profile_intervals(auger, auger_fit, [name])[name]
    (span,) = interval.spans
    assert interval.problem is None
    assert span.low < auger_fit.best.values[name] < span.high
    rises = [slsqp_profile(auger, auger_fit.best, name, end) for end in span[:2]]
    assert_allclose(np.subtract(rises, auger_fit.best.deviance), 1, rtol=0.01)


def test_an_end_at_a_bound_is_marked(auger, auger_fit):
    (interval,) = profile_intervals(auger, auger_fit, ["nuclei.fractions.H"]).values()
    (span,) = interval.spans
    assert (span.low, span.low_at_bound, span.high_at_bound) == (0, True, False)


def test_a_second_minimum_within_the_level_makes_a_second_span(auger, auger_fit):
    best, second = auger_fit.minima[:2]
    sigmas = (second.deviance - best.deviance + 0.05) ** 0.5
    interval = profile_intervals(auger, auger_fit, [GAMMA], sigmas)[GAMMA]
    lower, upper = interval.spans
    assert lower.low < second.values[GAMMA] < lower.high < upper.low < best.values[GAMMA]
    gap = (lower.high + upper.low) / 2
    assert gap not in interval
    assert slsqp_profile(auger, best, GAMMA, gap) > best.deviance + sigmas**2


def test_a_missed_minimum_and_an_unfinished_descent_are_reported(auger, auger_fit):
    missed = replace(auger_fit, minima=auger_fit.minima[1:])
    assert "more starts" in profile_intervals(auger, missed, [GAMMA], 3.0)[GAMMA].problem
    assert "max_steps" in profile_intervals(auger, auger_fit, [GAMMA], max_steps=2)[GAMMA].problem


def test_bad_requests_are_refused(auger, auger_fit):
    with pytest.raises(InputError, match=r'Did you mean "nuclei\.gamma"'):
        profile_intervals(auger, auger_fit, ["nuclei.gama"])
    with pytest.raises(InputError, match="Ask for 1 to"):
        goodness_of_fit(auger, auger_fit, 0)


@pytest.mark.slow
def test_mocks_repeat_the_calibration_too_and_intervals_cover(auger, auger_fit):
    truth = auger_fit.best.values
    mocks = draw_mocks(auger, truth, MOCKS, seed=1)
    again = draw_mocks(auger, truth, MOCKS, seed=1)
    assert_array_equal(mocks.observed["spectrum"], again.observed["spectrum"])
    assert stats.kstest(mocks.centres[XMAX_SHIFT] - truth[XMAX_SHIFT], "norm").pvalue > 0.01
    free = fit_mocks(auger, mocks, [truth])
    held = fit_mocks(auger, mocks, [truth], held={XMAX_SHIFT: truth[XMAX_SHIFT]})
    assert free.converged.mean() > 0.98
    assert_array_equal(held.values[XMAX_SHIFT], truth[XMAX_SHIFT])
    covered = np.count_nonzero(held.deviance - free.deviance <= 1)
    assert stats.binomtest(covered, MOCKS, 0.6827).pvalue > 0.01


@pytest.mark.slow
def test_mocks_fitted_in_one_vmap_end_where_they_do_alone(auger, auger_fit):
    truth = auger_fit.best.values
    mocks = jax.tree.map(lambda each: each[:7], jax.device_get(draw_mocks(auger, truth, MOCKS)))
    alone, together = (fit_mocks(auger, mocks, [truth], batch_size=size) for size in (1, 4))
    assert_allclose(together.deviance, alone.deviance, rtol=1e-6)


@pytest.mark.slow
def test_the_standard_fit_is_a_poor_one_and_its_mocks_follow_chi_square(auger, auger_fit):
    goodness = goodness_of_fit(auger, replace(auger_fit, minima=(auger_fit.best,)), MOCKS)
    points, unknowns = auger.degrees_of_freedom()
    assert_allclose(goodness.mock_deviances.mean(), points - unknowns, rtol=0.1)
    assert goodness.p_value < 0.02
    typical = replace(goodness, deviance=np.median(goodness.mock_deviances))
    assert_allclose(typical.p_value, 0.5, rtol=0.01)
