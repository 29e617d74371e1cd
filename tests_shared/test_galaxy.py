"""The lens's noise, on Auger's 2,635 events."""

from pathlib import Path

import jax
import pytest

import uhecr_jax as uj

ROOT = Path(__file__).parents[1]


def test_two_seeds_of_the_lens_give_the_same_deviance(monkeypatch, cache_directory):
    monkeypatch.setenv("UHECR_JAX_DATA", str(ROOT.parent / "shared" / "data"))
    fitted = {
        "background.gamma": 0.05,
        "background.lg_rigidity_cutoff": 18.335,
        "background.emissivity": 3.3e44,
        "starbursts.luminosity": 3.8e42,
        "resolution": {"cell_width": 0.2, "steps": 24},
        "data": {"directions": {"file": "auger-2022", "lg_energy_min": 19.505}},
        "fit.free": [],
    }
    analysis = uj.Analysis.load(ROOT / "fits" / "auger_starbursts_galaxy.toml").with_values(fitted)
    found = []
    for seed in (0, 1):  # the first is the lens of tests/sky, which may be in the cache
        field = {"model": "base", "coherence_length": 54.8, "seed": seed}
        likelihood = analysis.with_values({"propagation.galactic_field": field}).likelihood(
            cache_directory
        )
        found.append(float(jax.jit(uj.Likelihood.deviance)(likelihood, {})))
    assert len(likelihood.observed["directions"]) == 2635
    assert found[0] != found[1]
    assert found[0] == pytest.approx(found[1], abs=0.5)
