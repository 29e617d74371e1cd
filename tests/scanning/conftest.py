"""A coarse analysis, its scan on one device, and the profile by another optimiser."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.fitting.descents import minimise, starting_points
from uhecr_jax.fitting.fit import STARTS
from uhecr_jax.parameters.free import Coordinates


@pytest.fixture(scope="session")
def coarse(auger_analysis):
    axes = {
        "nuclei.gamma": {"min": -2.0, "max": 2.5, "points": 46},
        "nuclei.lg_rigidity_cutoff": {"min": 18.0, "max": 20.0, "points": 81},
    }
    return auger_analysis.with_values(
        {
            "resolution": {"cell_width": 0.2, "nodes": 3, "steps": 24},
            "scan": {"axes": axes, "chunk_size": 100},
        }
    )


@pytest.fixture(scope="session")
def coarse_folder(coarse, cache_directory, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan")
    uj.scan_analysis(coarse, folder=folder, cache_directory=cache_directory)
    return folder


@pytest.fixture(scope="session")
def coarse_scan(coarse, coarse_folder):
    return uj.scan_analysis(coarse, folder=coarse_folder)


@pytest.fixture(scope="session")
def assert_same(coarse_scan):
    def check(scan):
        assert list(scan.data_vars) == list(coarse_scan.data_vars)
        assert scan["converged"].all()
        np.testing.assert_allclose(scan["deviance"], coarse_scan["deviance"], rtol=1e-10)
        for name, expected in coarse_scan.drop_vars(["deviance", "converged"]).items():
            np.testing.assert_allclose(scan[name], expected, atol=1e-7 * float(abs(expected).max()))

    return check


@pytest.fixture(scope="session")
def multi_start():
    """Return the lowest deviance that the fit's L-BFGS finds from many starts, at each point."""

    def search(likelihood, points, starts=STARTS):
        rest = likelihood.free.without(*points)
        drawn = map(likelihood.free.unpack, starting_points(likelihood, starts, seed=1))
        vectors = np.array([rest.pack(each) for each in drawn])
        coordinates = Coordinates(rest, likelihood.values())

        @jax.jit
        def at(likelihood, point):
            def descend(start):
                return minimise(lambda free: likelihood.deviance(free | point), coordinates, start)

            return jnp.nanmin(jax.vmap(descend)(vectors).deviance)

        each_point = (
            dict(zip(points, row, strict=True)) for row in np.transpose([*points.values()])
        )
        return np.array([at(likelihood, point) for point in each_point])

    return search
