"""Xmax under each hadronic model, and through the detector, against SciPy and Monte Carlo."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.releases import load_xmax
from uhecr_jax.observables.detector import TRUE_DEPTHS, depth_migration
from uhecr_jax.observables.hadronic import HADRONIC_MODELS, hadronic_model

DEPTHS = np.arange(300.0, 2500.0)


def moments_of(density):
    mean = density @ DEPTHS
    return mean, np.sqrt(density @ DEPTHS**2 - mean**2)


def powers_of(model, masses, shares):
    return (np.log(masses) ** np.arange(1, model.powers + 1)[:, None] @ shares)[:, None]


@pytest.mark.parametrize("name", [n for n, model in HADRONIC_MODELS.items() if model.gumbel])
def test_a_gumbel_is_normalised_and_has_its_stated_moments(name):
    gumbel = hadronic_model(name).gumbel
    lg_energy, ln_a = (a.ravel() for a in np.meshgrid([17.8, 19, 20.2], np.log([1, 14, 56])))
    density = np.asarray(jax.jit(gumbel.density)(DEPTHS, lg_energy[:, None], ln_a[:, None]))
    mean, variance = jax.jit(gumbel.mean_and_variance)(lg_energy, ln_a)
    assert_allclose(density.sum(axis=1), 1, rtol=1e-8)
    assert_allclose(moments_of(density), [mean, variance**0.5], rtol=1e-6)


def test_a_gumbel_is_a_mirrored_log_gamma():
    x, powers = 0.5, np.log(14) ** np.arange(3)
    location = (
        powers @ [775.589, -7.047, -2.427]
        + x * powers @ [57.589, -0.743, 0.214]
        + x**2 * powers @ [-0.820, -0.169, -0.027]
    )
    scale = powers @ [29.403, 13.553, -3.154] + x * powers @ [0.096, -0.961, 0.150]
    shape = powers @ [0.563, 0.711, 0.058] + x * powers @ [0.039, 0.067, -0.004]
    depth = np.linspace(680, 1000, 9)
    expected = stats.loggamma.pdf(np.log(shape) - (depth - location) / scale, shape) / scale
    found = hadronic_model("epos-lhc-2013").gumbel.density(depth, 19.5, powers[1])
    assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["epos-lhc", "epos-lhc-2013", "qgsjetii-04"])
@pytest.mark.parametrize("masses", [[1], [14], [56], [1, 56]])
def test_the_two_parametrisations_of_a_model_agree(name, masses):
    model, shares = hadronic_model(name), np.full(len(masses), 1 / len(masses))
    density = shares @ np.asarray(
        jax.jit(model.gumbel.density)(DEPTHS, 19.3, np.log(masses)[:, None])
    )
    mean, width = model.moments(np.array([19.3]), powers_of(model, masses, shares))
    assert_allclose(mean, moments_of(density)[0], rtol=0.01)
    assert_allclose(width, moments_of(density)[1], rtol=0.15)


def test_sibyll_protons_have_the_published_moments():
    model = hadronic_model("Sibyll2.3d")
    mean, width = jax.jit(model.moments)(np.array([19.0]), np.zeros((model.powers, 1)))
    assert_allclose(mean, 815.9, rtol=2e-3)
    assert_allclose(width, 61, rtol=3e-2)  # a rough figure; the coefficients give 62.3


@pytest.mark.parametrize("seed", range(4))
def test_sibyll_moments_are_those_of_the_mixed_distribution(seed):
    model, masses = hadronic_model("sibyll-2.3d"), np.arange(1, 57)
    shares = np.random.default_rng(seed).dirichlet(np.full(56, 0.03))
    density = shares @ np.asarray(
        jax.jit(model.gumbel.density)(DEPTHS, 19.6, np.log(masses)[:, None])
    )
    found = jax.jit(model.moments)(np.array([19.6]), powers_of(model, masses, shares))
    assert_allclose(np.ravel(found), moments_of(density), rtol=3e-4)  # the polynomial in ln A


def test_an_unknown_model_is_named():
    with pytest.raises(InputError, match='Did you mean "epos-lhc"'):
        hadronic_model("epos-lh")


def test_acceptance_acts_on_the_true_depth_and_resolution_after_it():
    data, generator, showers = load_xmax("auger-2014").above(19.5), np.random.default_rng(0), 10**6
    ((x1, x2, l1, l2),), ((narrow, wide, share),) = data.acceptance, data.resolution
    true = generator.gumbel(830, 55, showers)
    chance = np.select(
        [true < x1, true > x2], [np.exp((true - x1) / l1), np.exp((x2 - true) / l2)], 1
    )
    true = true[generator.random(showers) < chance]
    seen = generator.normal(true, np.where(generator.random(len(true)) < share, narrow, wide))
    counts = np.histogram(seen, data.depth_edges)[0]
    (migration,) = depth_migration(data.depth_edges, data.acceptance, data.resolution)
    expected = showers * migration @ stats.gumbel_r.pdf(TRUE_DEPTHS, 830, 55) * 10
    filled = expected > 20
    assert (
        stats.chi2.sf(((counts - expected)[filled] ** 2 / expected[filled]).sum(), filled.sum())
        > 0.01
    )
