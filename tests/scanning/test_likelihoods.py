"""Each kind of likelihood and of axis, against L-BFGS or against the deviance itself."""

import jax
import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.results.scan_plan import ScanPlan

GAMMA, CUTOFF = "nuclei.gamma", "nuclei.lg_rigidity_cutoff"


def scanned(analysis, cache_directory):
    """Return the likelihood and each variable's values, which must give the stored deviance."""
    scan = uj.scan_analysis(analysis, cache_directory=cache_directory)
    likelihood = ScanPlan(analysis).freed.likelihood(cache_directory)
    table = scan.stack(point=list(scan.dims)).dropna("point")
    values = {name: table[name].values for name in table.variables if "." in name}
    deviances = jax.jit(jax.vmap(uj.Likelihood.deviance, (None, 0)))(likelihood, values)
    assert scan["converged"].all()
    np.testing.assert_allclose(table["deviance"], deviances, rtol=1e-8)
    return scan, likelihood, values


@pytest.mark.slow
def test_two_populations_with_limits_and_an_energy_shift(coarse, cache_directory, multi_start):
    heavy = coarse.tables()["population"][0] | {"fractions": {"He": 0.4, "N": 0.4, "Si": 0.2}}
    light = heavy | {"name": "light", "gamma": 3.0, "fractions": {"H": 0.5, "He": 0.5}}
    free = ["nuclei.emissivity", "nuclei.fractions.He", "nuclei.fractions.N"]
    free += ["light.emissivity", "light.fractions", "systematics.energy_shift"]
    analysis = coarse.with_values(
        {
            "population": [heavy, light],
            "data.lg_energy_min": 19.0,
            "fit": {"free": free, "bounds": {"nuclei.emissivity": [3e44, 4.5e44]}},
            "priors": {"nuclei.emissivity": {"mean": 5e44, "sigma": 5e43}},
            "scan": {"axes": {GAMMA: [-1.0, 1.0], CUTOFF: [18.3, 18.6, 19.2]}},
        }
    )
    scan, likelihood, values = scanned(analysis, cache_directory)
    np.testing.assert_allclose(scan["nuclei.fractions.Si"], 0.2)
    assert scan["nuclei.emissivity"].max() == pytest.approx(4.5e44)
    lowest = multi_start(likelihood, {name: values[name] for name in scan.dims}, starts=8)
    assert (scan["deviance"].values.ravel() - lowest).max() < 0.01


@pytest.mark.slow
def test_the_spectrum_is_minimised_over_along_a_fraction(
    auger_analysis, auger_fit, cache_directory
):
    name, best = "nuclei.fractions.He", auger_fit.best
    axis = best.values[name] + best.errors[name] * np.array([-0.2, 0.0, 0.2])
    analysis = auger_analysis.with_values({"scan.axes": {name: axis.tolist()}})
    scan, *_ = scanned(analysis, cache_directory)
    np.testing.assert_allclose(scan["deviance"] - best.deviance, [0.04, 0, 0.04], atol=0.01)
    assert float(scan[GAMMA][1]) == pytest.approx(best.values[GAMMA], abs=0.01)


@pytest.mark.slow
def test_a_float32_scan_follows_a_free_ebl_and_a_tie_after_a_float64_one(coarse, cache_directory):
    light = coarse.tables()["population"][0] | {"name": "light", "fractions": {"H": 1.0}}
    analysis = coarse.with_values(
        {
            "population": [coarse.tables()["population"][0] | {"fractions": {"He": 1.0}}, light],
            "ties": {"light.emissivity": "nuclei.emissivity"},
            "fit.free": ["nuclei.emissivity"],
            "scan.axes": {"propagation.ebl_scale": [0.9, 1.1]},
        }
    )
    double, *_ = scanned(analysis, cache_directory)
    single = uj.scan_analysis(
        analysis.with_values({"scan.float32": True}), cache_directory=cache_directory
    )
    np.testing.assert_allclose(single["deviance"], double["deviance"], rtol=1e-3)


@pytest.mark.slow
def test_histograms(coarse, cache_directory):
    """No mixture on a fine grid of them is lower."""
    analysis = coarse.with_values(
        {
            "nuclei.fractions": {"He": 0.5, "N": 0.5},
            "data": {"xmax": "auger-2014", "lg_energy_min": 19.3},
            "fit.free": ["nuclei.fractions"],
            "scan.axes": {CUTOFF: [18.9, 19.1]},
        }
    )
    scan, likelihood, _ = scanned(analysis, cache_directory)
    share = np.linspace(0, 1, 201)
    values = {
        "nuclei.fractions.He": share,
        "nuclei.fractions.N": 1 - share,
        CUTOFF: 19.1 + 0 * share,
    }
    brute = jax.jit(jax.vmap(uj.Likelihood.deviance, (None, 0)))(likelihood, values).min()
    assert -1e-3 < brute - float(scan["deviance"][1]) < 0.05


@pytest.mark.slow
def test_fixed_parameters_and_choices_as_axes(coarse, cache_directory):
    """With nothing free, a point's deviance is that of the analysis with its values."""
    axes = {
        "nuclei.evolution_index": [-2.0, 3.0],
        "data.hadronic_model": ["epos-lhc", "QGSJetII-04"],
        "nuclei.emissivity": [3e44, 4e44, 5e44],
        "nuclei.fractions.He": [0.2, 0.6],
        "nuclei.fractions.N": [0.2, 0.6],
    }
    analysis = coarse.with_values({"fit.free": [], "scan.axes": axes})
    scan = uj.scan_analysis(analysis, cache_directory=cache_directory)
    assert scan["deviance"].dims == tuple(axes)
    assert np.isposinf(scan["deviance"][..., 1, 1]).all()  # 0.6 + 0.6 is more than the whole
    assert np.isfinite(scan["deviance"][..., 0, :]).all()
    by_hand = coarse.with_values(
        {
            "nuclei.evolution_index": 3.0,
            "data.hadronic_model": "qgsjetii-04",
            "nuclei.emissivity": 3e44,
            "nuclei.fractions": {"H": 0.2 / 3, "He": 0.2, "N": 0.6, "Si": 0.1, "Fe": 0.1 / 3},
        }
    )
    expected = jax.jit(uj.Likelihood.deviance)(by_hand.likelihood(cache_directory), {})
    assert float(scan["deviance"][1, 1, 0, 0, 1]) == pytest.approx(float(expected), rel=1e-4)
