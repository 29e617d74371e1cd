"""A response of low rank gives what the whole one gives, on the spectra that the bounds allow."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.fitting import descents
from uhecr_jax.response import response

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def evolving(cache_directory):
    return uj.Analysis.load(ROOT / "fits/auger_evolving.toml").likelihood(cache_directory)


@pytest.fixture(scope="module")
def found(evolving):
    return uj.fit(evolving)


def test_it_changes_no_deviance_within_25_of_the_minimum_by_a_hundredth(evolving, found):
    thin = evolving.replaced(
        observer=response.at_low_rank(evolving.observer, descents._samples(evolving))
    )
    (whole,), (matrix,) = evolving.observer._matrices, thin.observer._matrices
    assert matrix.values.shape[1] < np.prod(whole.values.shape[:3]) / 2  # the rank, and the rows
    best, free = found.best.quadratic, evolving.free
    correlation = best.covariance / np.outer(best.errors, best.errors)
    steps = np.random.default_rng(0).multivariate_normal(0 * best.vector, correlation, 200)
    near = best.vector + best.errors * steps / 2
    deviances = jax.jit(jax.vmap(lambda own, x: own.deviance(free.unpack(x)), (None, 0)))
    exact, approximate = (deviances(own, near.clip(*free.limits)) for own in (evolving, thin))
    is_near = exact < best.deviance + 25
    assert is_near.sum() > 50
    assert_allclose(approximate[is_near], exact[is_near], rtol=0, atol=0.01)
    values = evolving.of_model(found.best.values)
    by_nucleus = [own.observer.by_nucleus(values) for own in (evolving, thin)]
    assert_allclose(*(own / by_nucleus[0].max() for own in by_nucleus), atol=1e-5)


def test_a_fit_that_descends_on_it_ends_on_the_whole_response(evolving, found, monkeypatch):
    monkeypatch.setattr(response, "_WORTH_COMPRESSING", 0)
    assert descents._for_descents(evolving).observer._matrices[0].mixing is not None
    assert uj.fit(evolving).best.deviance == pytest.approx(found.best.deviance, abs=1e-6)
