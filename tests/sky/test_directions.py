"""The deviance of arrival directions against a sum by hand, and its mocks against their truth."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest
from support import COARSE, SHAPE, central_difference, population, with_source

import uhecr_jax as uj
from uhecr_jax.core import machine
from uhecr_jax.core.sphere import unit_vectors
from uhecr_jax.fitting import isotropy
from uhecr_jax.observables.detector import energy_migration
from uhecr_jax.observables.flux import binned

pytestmark = pytest.mark.slow
EDGES = np.array([19.2, 19.4, 19.6, 19.8])
DEC = np.degrees(np.arcsin((np.arange(500) + 0.5) / 250 - 1))
SKY = np.stack(np.meshgrid(np.arange(0.25, 360, 0.5), DEC)).reshape(2, -1)
_deviance = jax.jit(uj.Likelihood.deviance)


def deviance(likelihood, values):
    return float(_deviance(likelihood, values))


@pytest.fixture(scope="module")
def apart(sky_model, catalogue):
    """The background's density, and each source's with its position and its blurring."""
    even, listed, one = sky_model.populations
    distances, shares = listed.placement.members(sky_model.propagation.cosmology)
    found = [(one, one.ra, one.dec, 8.0, 0.5)]
    for distance, share, ra, dec in zip(
        distances, shares, catalogue.ra, catalogue.dec, strict=True
    ):
        source = uj.SingleSource("a", distance=float(distance), luminosity=4e41 * share, **SHAPE)
        found.append((source, ra, dec, 20.0, 1.0))
    densities = [(with_source(sky_model, own).density(), *rest) for own, *rest in found]
    return with_source(sky_model, even).density(), densities


def flux_by_hand(apart, towards, factor=1.0, is_folded=False, bins=EDGES):
    """Return ∫ J dE of each bin from some directions, source by source and charge by charge."""
    edges, folding = (
        energy_migration(bins[:-1], bins[1:]) if is_folded else (bins, np.eye(len(bins) - 1))
    )
    edges, centres = edges + np.log10(factor), factor * 10 ** (bins[:-1] + np.diff(bins) / 2)
    folding = folding * np.diff(10**edges)
    total = np.tile(folding @ binned(apart[0], edges).total, (towards.shape[1], 1))
    for density, ra, dec, blurring, index in apart[1]:
        cosine = unit_vectors(*towards) @ unit_vectors(ra, dec)
        for charge, flux in binned(density, edges).by_charge.items():
            kappa = np.radians(blurring * (1e19 * charge / centres) ** index) ** -2
            kernel = np.exp(kappa * (cosine[:, None] - 1)) * 2 * kappa / -np.expm1(-2 * kappa)
            total += kernel * (folding @ np.asarray(flux))
    return total


def deviance_by_hand(apart, events, **options):
    exposure = events.observatory.exposure(SKY[1])
    means = exposure @ flux_by_hand(apart, SKY, **options) / exposure.sum()
    at_events = flux_by_hand(apart, np.array([events.ra, events.dec]), **options) / means
    return -2 * np.log(at_events[np.arange(600), np.digitize(events.lg_e, EDGES) - 1]).sum()


def test_the_deviance_is_the_sum_by_hand_by_the_response_and_by_the_solver(
    directions, apart, events
):
    found = deviance(directions, {})
    assert found == pytest.approx(deviance_by_hand(apart, events), rel=1e-3)
    assert deviance(directions.rebuilt({}, "solver"), {}) == pytest.approx(found, rel=1e-8)
    assert directions.degrees_of_freedom() == (0, 2)


@pytest.mark.parametrize("is_free", [False, True])
def test_it_follows_the_energy_shift_and_the_forward_folding(directions_of, apart, events, is_free):
    shift = "systematics.energy_shift"
    likelihood = directions_of(
        [shift] * is_free, {"forward_folding": True}, systematics={} if is_free else {shift: 1.5}
    )
    found = jax.jit(uj.Likelihood.parts)(likelihood, {shift: 1.5} if is_free else {})["directions"]
    expected = deviance_by_hand(apart, events, factor=1.21, is_folded=True)
    assert found == pytest.approx(expected, rel=3e-3)
    assert abs(expected / deviance_by_hand(apart, events, factor=1.21) - 1) > 0.01


def test_a_map_is_the_sum_by_hand(sky_model, apart):
    towards, narrow = SKY[:, ::997], np.linspace(19.2, 19.8, 31)
    found = uj.sky_flux(sky_model, EDGES, *towards) * np.diff(10**EDGES)
    by_hand = flux_by_hand(apart, towards, bins=narrow).reshape(-1, 3, 10).sum(axis=2)
    assert_allclose(found, by_hand, rtol=2e-3)


def test_isotropy_gives_zero_and_no_blurring_gives_nan(directions):
    assert deviance(directions, {"listed.luminosity": 0.0, "one.luminosity": 0.0}) == 0
    assert abs(deviance(directions, {"listed.blurring": 1e5, "one.blurring": 1e5})) < 1e-3
    assert np.isnan(deviance(directions, {"listed.blurring": -1.0}))


def test_gradients_equal_finite_differences_and_are_finite_at_the_bounds(directions):
    values = {"listed.luminosity": 3e41, "listed.blurring": 11.0, "one.blurring_index": 0.7}
    values |= {"listed.gamma": 1.8, "even.lg_rigidity_cutoff": 19.31}
    gradient = jax.jit(jax.grad(uj.Likelihood.deviance, 1))
    for name, slope in gradient(directions, values).items():

        def moved(value, name=name):
            return deviance(directions, values | {name: value})

        expected = central_difference(moved, values[name], 1e-6 * values[name])
        assert slope == pytest.approx(expected, rel=1e-5, abs=0)
    for ends in ({"listed.luminosity": 0.0, "listed.blurring": 0.01}, {"listed.gamma": -4.0}):
        assert np.isfinite([*gradient(directions, values | ends).values()]).all()


def test_mock_events_fall_where_exposure_times_flux_puts_them(directions, apart, events):
    drawn = uj.draw_mocks(directions, {}, 100).observed["directions"][:, :350].reshape(-1, 2)
    density = events.observatory.exposure(SKY[1]) * flux_by_hand(apart, SKY)[:, 0]
    cells = np.linspace(0, 360, 13), np.degrees(np.arcsin(np.linspace(-1, 0.6, 9)))
    seen, expected = (
        np.histogram2d(*a, cells, weights=w)[0] for a, w in ((drawn.T, None), (SKY, density))
    )
    expected *= len(drawn) / density.sum()
    assert ((seen - expected) ** 2 / expected).sum() < 96 + 4 * 192**0.5
    assert expected.max() > 3 * np.median(expected)


def test_mock_skies_give_back_their_truth_with_the_right_coverage(directions):
    truth = {"listed.luminosity": 6e41, "listed.blurring": 6.0}
    mocks = uj.draw_mocks(directions, truth, 320, seed=1)
    fits = uj.fit_mocks(directions, mocks, [truth])
    assert fits.converged.all()
    for name, value in truth.items():
        rise = uj.fit_mocks(directions, mocks, [truth], held={name: value}).deviance - fits.deviance
        assert np.mean(rise < 1) == pytest.approx(0.683, abs=3 * 0.026)
        assert np.mean(rise < 4) == pytest.approx(0.954, abs=3 * 0.012)
        assert np.median(fits.values[name]) == pytest.approx(value, rel=0.03)


def test_the_p_value_against_isotropy_is_uniform_for_isotropic_skies(directions):
    values, none = {"one.luminosity": 0.0}, {"listed.luminosity": 0.0, "one.luminosity": 0.0}
    null = uj.isotropy_test(directions, values, 4000).mock_statistics
    skies = uj.draw_mocks(directions, none, 200, seed=3)  # drawn and fitted without the lattice
    without = directions.rebuilt(values)
    starts = [{"listed.luminosity": 2e40, "listed.blurring": width} for width in (3, 8, 25, 70)]
    fitted = -uj.fit_mocks(without, skies, starts).deviance
    assert 0.1 < np.mean(null == 0) < 0.5
    assert kstest(fitted.clip(min=0.05), null.clip(min=0.05)).pvalue > 0.01


@pytest.mark.parametrize("luminosity", [4e41, 4e43])
def test_a_strong_sky_beats_every_isotropic_one_by_its_fitted_deviance(
    directions, sky_model, luminosity
):
    truth = {"one.luminosity": 0.0, "listed.blurring": 8.0, "listed.luminosity": luminosity}
    mock = uj.simulate(directions, truth, seed=4)
    model = sky_model.with_values({"one.luminosity": 0.0})
    likelihood = uj.Likelihood(model, mock, directions.free.names)
    best = uj.fit(likelihood, starts=4).best
    test = uj.isotropy_test(likelihood, best.values, 500)
    assert (test.stronger, test.p_value) == (0, 1 / 501)
    assert -0.97 * best.deviance < test.statistic < -best.deviance + 0.01


def test_a_sky_without_a_background_is_fitted_best_on_the_luminositys_bound(directions, sky_model):
    alone = {"even.emissivity": 0.0, "one.luminosity": 0.0, "listed.blurring": 10.0}
    mock, model = uj.simulate(directions, alone), sky_model.with_values({"one.luminosity": 0.0})
    # The model is blurred twice as much as the mock, so any background makes it worse.
    likelihood = uj.Likelihood(model.with_values({"even.gamma": 3.0}), mock, ["listed.luminosity"])
    result = uj.fit(likelihood, starts=4)
    assert result.converged
    assert result.best.at_bound == {"listed.luminosity": "upper"}
    assert result.runaway == {"parameter": "listed.luminosity", "deviance": result.best.deviance}
    endless = deviance(likelihood, {"even.emissivity": 0.0})
    assert result.best.deviance == pytest.approx(endless, abs=0.01)
    test = uj.isotropy_test(likelihood, result.best.values, 1)
    assert test.statistic == pytest.approx(-endless, rel=0.01)


def test_the_default_sensitivities_include_the_energy_scale_and_the_propagation(directions):
    moved = uj.sensitivities(directions, uj.fit(directions, starts=2).best)
    assert {"systematics.energy_shift", "propagation.ebl_scale", "even.evolution_index"} < {*moved}


def test_a_scan_of_directions_alone_finds_the_fits_minimum(directions, sky_model):
    likelihood = uj.Likelihood(
        sky_model, uj.simulate(directions, {"listed.blurring": 6.0}, seed=5), directions.free.names
    )
    best = uj.fit(likelihood, starts=4).best
    widths = best.values["listed.blurring"] + np.array([0, 1]) * best.errors["listed.blurring"]
    scan = uj.scan(likelihood, {"listed.blurring": widths})
    assert scan["deviance"][0] == pytest.approx(best.deviance, abs=0.01)
    assert scan["deviance"][1] == pytest.approx(best.deviance + 1, abs=0.3)


def test_what_directions_cannot_tell_is_refused(events, sky_model):
    data, (even, listed, _) = uj.Data(directions=events), sky_model.populations
    nowhere = uj.SingleSource("nowhere", distance=9.0, luminosity=4e40, **SHAPE)
    for sources, message in (
        ([even], "no source has a position"),
        ([listed, nowhere], '"nowhere" has no'),
    ):
        with pytest.raises(uj.InputError, match=message):
            uj.Likelihood(with_source(sky_model, *sources), data)
    with pytest.raises(uj.InputError, match="no arrival directions are fitted"):
        whole_sky = replace(uj.load_spectrum("auger-2020"), observatory=None)
        uj.Likelihood(sky_model, uj.Data(whole_sky), ["one.blurring"])


def test_a_model_without_positions_is_isotropic_beside_a_spectrum(events):
    model = uj.Model(population(), resolution=COARSE, lg_energy_min=18.5)
    likelihood = uj.Likelihood(model, uj.Data("auger-2020", directions=events))
    assert jax.jit(uj.Likelihood.parts)(likelihood, {})["directions"] == 0
    (mock,) = uj.simulate(likelihood, scale=5).of_kind("directions")
    seen, expected = mock.table.within(100, -40, 40)
    assert abs(seen - expected) < 4 * expected**0.5


def test_the_bins_of_a_list_that_was_cut_higher_start_at_its_first_event(events):
    (cut,) = uj.Data(
        directions={"file": events, "lg_energy_min": 19.1, "bin_width": 0.2}
    ).measurements
    assert (cut.threshold, len(cut.ra)) == (19.21, 600)


@pytest.mark.filterwarnings("ignore:the test of isotropy holds")
def test_an_accelerators_batch_of_isotropic_skies_equals_the_loop(directions, monkeypatch):
    loop = uj.isotropy_test(directions, {}, 250).mock_statistics
    monkeypatch.setattr(machine, "batch_bytes", lambda: 4e7)
    isotropy._mock_statistics.clear_cache()
    assert_allclose(uj.isotropy_test(directions, {}, 250).mock_statistics, loop, atol=1e-6)
