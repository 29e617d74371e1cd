"""Each term of the deviance against an independent calculation."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import terms_of

from uhecr_jax.core.errors import InputError
from uhecr_jax.likelihood.data import Data
from uhecr_jax.observables.detector import TRUE_DEPTHS
from uhecr_jax.observables.flux import Flux


def only_term(data):
    (term,) = terms_of(data)
    return term


def numbers(sky, measurement):
    """Return ∫ J dE by mass and bin."""
    edges = np.append(measurement.lg_e_low, measurement.lg_e_high[-1])
    return sky.flux(measurement).by_mass * np.diff(10**edges)


def test_counts_have_the_poisson_deviance(sky, kinds):
    term, (spectrum,) = only_term(kinds["counts"]), kinds["counts"].spectra
    mean = spectrum.exposure * numbers(sky, spectrum).sum(axis=0) / spectrum.unfolding
    n = spectrum.counts
    expected = 2 * (stats.poisson.logpmf(n, n) - stats.poisson.logpmf(n, mean))
    assert_allclose(sky.deviances(term, sky.predict(term))["spectrum"], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "key", "dropped"),
    [
        ("moments", "xmax_mean", ("sigma", "sigma_err")),
        ("ln_a", "ln_a_mean", ("variance", "variance_err_low", "variance_err_high")),
    ],
)
def test_means_without_widths_have_the_deviance_of_the_means(sky, kinds, kind, key, dropped):
    means = replace(kinds[kind].xmax, **dict.fromkeys(dropped))
    whole, term = only_term(kinds[kind]), only_term(Data(xmax=means))
    predicted = sky.predict(term, 0.3, 0.5)
    deviances = sky.deviances(term, predicted)
    assert set(deviances) == {key} and term.count_points() == len(means.mean)
    assert_allclose(deviances[key], sky.deviances(whole, sky.predict(whole, 0.3, 0.5))[key], 1e-12)
    mock = term.mock_of(means, jax.device_get(sky.draw(term, jax.random.key(0), predicted)))
    assert mock.columns().keys() == means.columns().keys()


def test_only_xmax_data_are_fitted_as_xmax(kinds):
    with pytest.raises(InputError, match="xmax is a Spectrum"):
        Data(xmax=kinds["counts"].spectra[0])


def augers_smooth_spectrum(lg_low, lg_high):
    """Return ∫ J dE, up to a factor, of the fitted shape in Phys. Rev. D 102, 062005."""
    lg_energy = np.linspace(lg_low, lg_high, 101)
    energy = 10 ** (lg_energy - 18)
    flux = energy**-3.29
    for knee, before, after in [(5, 3.29, 2.51), (13, 2.51, 3.05), (46, 3.05, 5.1)]:
        flux *= (1 + (energy / knee) ** 20) ** ((before - after) / 20)
    return np.trapezoid(flux * energy, lg_energy, axis=0)


def test_forward_folding_gives_the_published_unfolding_factors(sky, kinds):
    term, (spectrum,) = only_term(kinds["folded"]), kinds["folded"].spectra
    rows = np.array(term.window.migration) @ augers_smooth_spectrum(*term.window.row_bins(0.0))
    folded = sky.predict(term, rows=rows)["spectrum"]
    true = spectrum.exposure * augers_smooth_spectrum(spectrum.lg_e_low, spectrum.lg_e_high)
    assert_allclose(true / folded, spectrum.unfolding, rtol=5e-3)


def test_a_corrected_spectrum_is_not_folded_again():
    with pytest.raises(InputError, match="corrected for the resolution already"):
        terms_of(Data("auger-2015", forward_folding=True))


def test_the_error_towards_the_model_counts_and_a_limit_is_one_sigma(sky, kinds):
    term, (spectrum,) = only_term(kinds["fluxes"]), kinds["fluxes"].spectra
    width = 10**spectrum.lg_e_high - 10**spectrum.lg_e_low
    above = sky.deviances(term, {"spectrum": (spectrum.flux + spectrum.flux_err_high) * width})
    below = sky.deviances(term, {"spectrum": (spectrum.flux - 2 * spectrum.flux_err_low) * width})
    assert spectrum.upper_limit.any()
    assert_allclose(above["spectrum"], 1, rtol=1e-9)
    assert_allclose(below["spectrum"], np.where(spectrum.upper_limit, 0, 4), rtol=1e-9)


def test_moments_follow_augers_formula(sky, kinds):
    xmax = kinds["moments"].xmax
    flux, ln_a, x = numbers(sky, xmax), np.log(sky.density.masses), xmax.lg_e - 19
    first, second = (ln_a**power @ flux / flux.sum(axis=0) for power in (1, 2))
    f = 0.15 - 55.6 / np.log(10) + 0.83 * x
    showers = (3284 - 260 * x + 132 * x**2) * (1 + (-0.462 - 0.0008 * x) * first + 0.059 * second)
    found = sky.predict(only_term(kinds["moments"]), xmax_shift=-2.0)
    assert_allclose(found["xmax_mean"], 806.1 + 55.6 * x + f * first + 2 * xmax.mean_sys, rtol=1e-6)
    assert_allclose(found["xmax_width"] ** 2, showers + f**2 * (second - first**2), rtol=1e-4)


def test_ln_a_moments_are_weighted_by_the_flux(sky, kinds):
    xmax = kinds["ln_a"].xmax
    expected = jax.jit(Flux.ln_a_moments)(sky.flux(xmax))
    found = sky.predict(only_term(kinds["ln_a"]))
    assert_allclose([found["ln_a_mean"], found["ln_a_variance"]], expected, rtol=1e-4)


@pytest.mark.parametrize("shifts", [(0.0, 1.0), (1.0, 0.0)])
def test_a_shift_moves_ln_a_as_it_moves_the_xmax_that_ln_a_came_from(sky, kinds, shifts):
    xmax, x = kinds["moments"].xmax, kinds["moments"].xmax.lg_e[:8] - 19
    depth = sky.predict(only_term(kinds["moments"]), *shifts)["xmax_mean"][:8]
    f = 0.15 - 55.6 / np.log(10) + 0.83 * x
    in_ln_a = xmax.mean_sys[:8] / -f / kinds["ln_a"].xmax.mean_sys
    found = sky.predict(only_term(kinds["ln_a"]), shifts[0], shifts[1] * in_ln_a)["ln_a_mean"]
    assert_allclose(found, (depth - 806.1 - 55.6 * x) / f, rtol=5e-3)


def test_histograms_have_the_multinomial_deviance(sky, kinds):
    term, counts = only_term(kinds["histograms"]), kinds["histograms"].xmax.counts
    predicted, events = sky.predict(term), counts.sum(axis=1, keepdims=True)
    expected = np.asarray(predicted["xmax_histograms"])
    assert_allclose(expected.sum(axis=1, keepdims=True), events, rtol=1e-12)
    filled = counts > 0
    deviance = 2 * counts[filled] @ np.log(counts[filled] / expected[filled])
    assert_allclose(sky.deviances(term, predicted)["xmax_histograms"].sum(), deviance, rtol=1e-10)


def test_the_mass_nodes_stand_for_all_masses(sky, kinds):
    term, xmax = only_term(kinds["histograms"]), kinds["histograms"].xmax
    ln_a = np.log(sky.density.masses)[:, None, None]
    shapes = jax.jit(term.hadronic.gumbel.density)(TRUE_DEPTHS, xmax.lg_e[:, None], ln_a)
    exact = np.einsum("ab,abt,bmt->bm", numbers(sky, xmax), shapes, term.migration)
    exact *= (xmax.counts.sum(axis=1) / exact.sum(axis=1))[:, None]
    found = sky.predict(term)["xmax_histograms"]
    assert_allclose(found[exact > 1], exact[exact > 1], rtol=0.01)


def test_histograms_shift_as_the_moments_do(sky, kinds):
    term, xmax = only_term(kinds["histograms"]), kinds["histograms"].xmax
    depth = (xmax.depth_edges[1:] + xmax.depth_edges[:-1]) / 2
    before, after = (sky.predict(term, xmax_shift=s)["xmax_histograms"] @ depth for s in (0, 1))
    assert_allclose((after - before) / xmax.counts.sum(axis=1), -xmax.mean_sys, rtol=0.06)


@pytest.mark.parametrize("mean", [3.0, 9e3, 2e4, 1e9])
def test_mock_counts_are_poisson_at_any_exposure(sky, kinds, mean):
    means = {"spectrum": np.full(40_000, mean)}
    counts = np.asarray(sky.draw(only_term(kinds["counts"]), jax.random.key(0), means)["spectrum"])
    assert_array_equal(counts, np.round(counts))
    assert abs(counts.mean() - mean) < 3 * np.sqrt(mean / len(counts))
    assert_allclose(counts.var(), mean, rtol=0.03)


def test_mocks_with_unequal_errors_have_chi_square_deviances(sky, kinds):
    term = only_term(kinds["ln_a"])
    predicted, keys = sky.predict(term), jax.random.split(jax.random.key(0), 500)
    off = (
        jax.vmap(sky.draw, (None, 0, None))(term, keys, predicted)["ln_a_variance"]
        - predicted["ln_a_variance"]
    )
    deviances = np.ravel(off / np.where(off > 0, 0.2, 0.4)) ** 2
    assert stats.kstest(deviances, stats.chi2(1).cdf).pvalue > 0.01


def test_mock_histograms_keep_their_totals(sky, kinds):
    term = only_term(kinds["histograms"])
    drawn = sky.draw(term, jax.random.key(0), sky.predict(term))["xmax_histograms"]
    assert_array_equal(drawn.sum(axis=1), kinds["histograms"].xmax.counts.sum(axis=1))
