"""A bound that is not met is left out of the sensitivities, and they stay as they are."""

import numpy as np
import pytest
from support import COARSE, population

import uhecr_jax as uj
from uhecr_jax.data.messengers import GammaRays
from uhecr_jax.likelihood.likelihood import without_slack_bounds
from uhecr_jax.measurements.gamma_rays import CascadeBound


@pytest.mark.slow
def test_only_a_slack_bound_is_left_out(monkeypatch, cache_directory):
    bands = {"lg_e_low": np.array([9.0, 10.0]), "lg_e_high": np.array([10.0, 11.0])}
    bright = GammaRays(**bands, intensity=np.full(2, 1e-3), intensity_err=np.full(2, 1e-4))
    propagation = uj.Propagation(z_max=1.0, cascade="universal")
    model = uj.Model(population(emissivity=5e44), propagation, COARSE, lazy=True)
    data, free = uj.Data("auger-2020", gamma_rays=bright), ["a.emissivity"]
    likelihood = uj.Likelihood(model, data, free, cache_directory=cache_directory)
    best = uj.fit(likelihood, starts=1).best
    assert len(without_slack_bounds(likelihood, best.parts).terms) == 1
    assert without_slack_bounds(likelihood, best.parts | {"gamma_rays": 0.1}) is likelihood

    def move():
        (found,) = uj.sensitivities(likelihood, best, {"propagation.ebl_scale": 0.1}).values()
        return found.moves["a.emissivity"]

    quick = move()
    monkeypatch.setattr(CascadeBound, "is_bound", False)
    assert quick == pytest.approx(move(), rel=1e-5)
    assert abs(quick) > 1e41
