"""The standard scan: against the fit, in float32, and lowered for a GPU."""

import jax
import numpy as np
import pytest
import xarray as xr
from jax.sharding import Mesh
from support import assert_lowers_for_cuda

import uhecr_jax as uj
from uhecr_jax.core.machine import apart_from_float64
from uhecr_jax.scanning.devices import Job, solve_batch
from uhecr_jax.scanning.grid import ScanGrid
from uhecr_jax.scanning.profile import Profile
from uhecr_jax.scanning.strips import Strips
from uhecr_jax.scanning.surface import basins, refined

GAMMA, CUTOFF = "nuclei.gamma", "nuclei.lg_rigidity_cutoff"


@pytest.fixture(scope="module")
def axes(auger_analysis):
    return auger_analysis.settings.scan.grid().axes


@pytest.fixture(scope="module")
def standard(auger, axes):
    return uj.scan(auger, axes)


def test_the_lowest_point_is_next_to_the_fits_minimum(standard, auger_fit):
    lowest, best = uj.lowest_point(standard), auger_fit.best
    assert standard["converged"].all()
    assert 0 <= lowest["deviance"] - best.deviance < 1
    assert abs(lowest[GAMMA] - best.values[GAMMA]) < 0.1
    assert abs(lowest[CUTOFF] - best.values[CUTOFF]) < 0.05


def test_the_marked_minima_are_the_fits(standard, auger_fit):
    surface = refined(standard["deviance"])
    places = basins(surface.values)
    assert len(places) == 2
    for place, minimum in zip(places, auger_fit.minima, strict=False):
        marked = surface[place]
        assert float(marked) == pytest.approx(minimum.deviance, abs=0.3)
        for name in (GAMMA, CUTOFF):
            assert abs(marked[name] - minimum.values[name]) < 0.5 * minimum.errors[name]


@pytest.mark.slow
def test_no_multi_start_fit_is_lower_at_fifty_random_points(standard, auger, axes, multi_start):
    generator = np.random.default_rng(0)
    points = {name: generator.choice(values, 50) for name, values in axes.items()}
    scanned = standard["deviance"].sel({name: xr.DataArray(each) for name, each in points.items()})
    excess = (scanned - multi_start(auger, points)).max().item()
    assert excess < 0.1


def test_the_stored_parameters_give_the_stored_deviance(standard, auger):
    table = standard.stack(point=[GAMMA, CUTOFF])
    values = {name: table[name].values for name in auger.free.names}
    deviances = jax.jit(jax.vmap(uj.Likelihood.deviance, (None, 0)))(auger, values)
    np.testing.assert_allclose(deviances, table["deviance"], rtol=1e-9)


@pytest.mark.slow
def test_a_float32_scan_is_within_a_tenth_near_the_minimum(standard, auger, axes):
    single, exact = uj.scan(auger, axes, float32=True), standard["deviance"]
    error = abs(single["deviance"] - exact)
    assert single["converged"].all()
    assert 0 < error.where(exact < exact.min() + 100).max() < 0.1
    assert (error / exact).max() < 1e-3


@pytest.mark.slow
def test_float32_keeps_the_flux_and_the_deviance_of_the_best_fit(auger, axes, auger_fit):
    values = auger_fit.best.values
    scaled = {name: np.float32(v) for name, v in values.items() if name != "nuclei.emissivity"}
    scaled["nuclei.emissivity_e44"] = np.float32(values["nuclei.emissivity"] / 1e44)
    single = Job.prepared(auger, ScanGrid(axes), None, 0, 200, float32=True).profile.likelihood

    @jax.jit
    def evaluate(likelihood, values):
        return likelihood.predictions(values)["spectrum"], likelihood.deviance(values)

    with apart_from_float64():
        counts, deviance = jax.device_get(evaluate(single, scaled))
    assert counts.dtype == deviance.dtype == np.float32
    np.testing.assert_allclose(counts, evaluate(auger, values)[0], rtol=1e-3)
    assert deviance == pytest.approx(auger_fit.best.deviance, abs=0.1)


def test_the_deviance_and_its_gradient_lower_for_cuda(auger):
    values = {name: auger.values()[name] for name in auger.free.names}
    assert_lowers_for_cuda(uj.Likelihood.deviance, auger, values)
    assert_lowers_for_cuda(jax.grad(uj.Likelihood.deviance, argnums=1), auger, values)


def test_a_chunk_lowers_for_cuda(auger, axes):
    mesh, indices = Mesh(np.array(jax.devices()), ("points",)), np.arange(64)
    profile, grid = Profile(auger, axes), ScanGrid(axes)
    for points in (
        grid.coordinates(indices),
        Strips.for_scan(profile, grid).coordinates(grid, indices),
    ):
        assert_lowers_for_cuda(lambda *each: solve_batch(mesh, *each), profile, indices, points)
