"""Neighbours save descents, and lose no basin."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uhecr_jax as uj
from uhecr_jax.scanning.grid import ScanGrid
from uhecr_jax.scanning.newton import is_convex
from uhecr_jax.scanning.profile import Profile
from uhecr_jax.scanning.strips import Strips, solve_strip

INDEX = "nuclei.evolution_index"


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(1, 200), st.data())
def test_each_point_lies_in_its_strip_and_each_strip_in_one_line(line, data):
    strips, points = Strips(line, data.draw(st.integers(1, line))), np.arange(3 * line)
    first = strips.first(strips.holding(points))
    assert ((first <= points) & (points < first + strips.length)).all()
    assert (first // line == (first + strips.length - 1) // line).all()


def test_convexity_is_that_of_the_eigenvalues():
    roots = np.random.default_rng(0).normal(size=(200, 4, 6))
    matrices = roots @ roots.swapaxes(1, 2) - 0.7 * np.eye(4)
    expected = np.linalg.eigvalsh(matrices)[:, 0] > 0
    assert 0.2 < expected.mean() < 0.8
    np.testing.assert_array_equal(jax.vmap(is_convex)(matrices), expected)


def test_a_short_axis_or_many_starts_leave_each_point_on_its_own(auger):
    def length(points, starts=None):
        axes = {"nuclei.gamma": [1, 2], "nuclei.lg_rigidity_cutoff": np.linspace(18, 19, points)}
        return Strips.for_scan(Profile(auger, axes, starts), ScanGrid(axes)).length

    assert [length(14), length(15), length(81), length(81, starts=7)] == [1, 15, 17, 1]


@pytest.mark.slow
def test_strips_find_the_narrow_basins_that_single_points_find(cache_directory):
    """Soft spectra with a high cutoff have pockets, a point or two wide, of protons with iron."""
    analysis = uj.Analysis.load("fits/auger_scan_3d.toml")
    axes = analysis.settings.scan.grid().axes
    axes["nuclei.gamma"] = axes["nuclei.gamma"][46::2]
    axes["nuclei.lg_rigidity_cutoff"] = axes["nuclei.lg_rigidity_cutoff"][49:]
    profile, grid = Profile(analysis.likelihood(cache_directory), axes), ScanGrid(axes)
    strips = Strips.for_scan(profile, grid)
    points = strips.coordinates(grid, np.arange(strips.holding(grid.size)))

    @jax.jit
    def both(profile, strip):
        return solve_strip(profile, strip), jax.vmap(lambda m: profile(strip | {INDEX: m}))(
            strip[INDEX]
        )

    together, alone = jax.lax.map(lambda strip: both(profile, strip), points)
    assert together.converged.all()
    np.testing.assert_allclose(together.deviance, alone.deviance, rtol=1e-9, atol=2e-3)
    assert np.median(together.evaluations) < 0.5 * np.median(alone.evaluations)
