"""The fits of our own that the README and the manual quote. The published ones are tested in
tests_shared/test_published_fits.py."""

import pytest
from support import ROOT

import uhecr_jax as uj

pytestmark = pytest.mark.slow


def test_our_own_output_is_what_the_readme_quotes(cache_directory):
    likelihood = uj.Analysis.load(ROOT / "fits/auger_evolving.toml").likelihood(cache_directory)
    result = uj.fit(likelihood)
    best, (points, unknowns) = result.best, likelihood.degrees_of_freedom()
    assert result.converged
    assert points - unknowns == 26
    # Each to the last digit that is quoted
    assert best.deviance == pytest.approx(30.1, abs=0.05)
    assert best.values["nuclei.gamma"] == pytest.approx(-0.77, abs=0.005)
    assert best.values["nuclei.lg_rigidity_cutoff"] == pytest.approx(18.25, abs=0.005)
    assert best.values["nuclei.evolution_index"] == pytest.approx(4.3, abs=0.05)


def test_our_own_output_for_both_observatories_is_what_the_manual_quotes(cache_directory):
    best = uj.fit(uj.Analysis.load(ROOT / "fits/auger_ta.toml").likelihood(cache_directory)).best
    assert best.deviance == pytest.approx(80.6, abs=0.05)
    assert 0.21 * best.values["ta.energy_shift"] == pytest.approx(-0.108, abs=0.001)
    assert 0.1 * best.values["ta.energy_tilt"] == pytest.approx(-0.17, abs=0.005)
