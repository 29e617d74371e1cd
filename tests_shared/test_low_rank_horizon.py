"""The response of low rank where a fit uses it: behind a free horizon, at the default resolution.

On a coarser grid, or without a horizon, its error is several times smaller.
"""

from pathlib import Path

import jax
import numpy as np
from numpy.testing import assert_allclose

import uhecr_jax as uj
from uhecr_jax.fitting.descents import _for_descents

ROOT = Path(__file__).resolve().parents[1]


def test_it_changes_no_deviance_within_25_of_the_minimum_by_a_hundredth(monkeypatch):
    monkeypatch.setenv("UHECR_JAX_DATA", str(ROOT.parent / "shared" / "data"))
    whole = uj.Analysis.load(ROOT / "fits/auger_horizon.toml").likelihood()
    thin, best, free = _for_descents(whole), uj.fit(whole, starts=4).best.quadratic, whole.free
    assert thin.observer._matrices[1].mixing is not None
    generator = np.random.default_rng(0)
    correlation = best.covariance / np.outer(best.errors, best.errors)
    near = best.vector + best.errors * generator.multivariate_normal(
        0 * best.vector, correlation, 300
    )
    # The horizon's parameters end at their lower bounds, where the covariance would leave them.
    of_horizon = ["magnetic_horizon" in entry.name for entry in free.entries]
    near[150:, of_horizon] += 0.5 * generator.random((150, 2))
    deviances = jax.jit(jax.vmap(lambda own, x: own.deviance(free.unpack(x)), (None, 0)))
    exact, approximate = (deviances(own, near.clip(*free.limits)) for own in (whole, thin))
    is_near = exact < best.deviance + 25
    assert min(is_near[:150].sum(), is_near[150:].sum()) > 50
    assert_allclose(approximate[is_near], exact[is_near], rtol=0, atol=0.01)
