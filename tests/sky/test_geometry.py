"""The exposure, and the Fisher distribution as a sum of fixed kernels."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import kstest

import uhecr_jax as uj
from uhecr_jax.core.sphere import unit_vectors
from uhecr_jax.data.observatory import _KNOWN
from uhecr_jax.sky import blurring

AUGER = _KNOWN["auger-2022"]
SINES = (np.arange(4000) + 0.5) / 2000 - 1
HOURS = np.arange(0.125, 360, 0.25)


@given(st.floats(-90, 90), st.floats(10, 90))
def test_an_exposure_has_a_mean_of_one(latitude, zenith_max):
    observatory = uj.Observatory(
        latitude, [(0, zenith_max / 2, 3), (zenith_max / 2, zenith_max, 1)]
    )
    dec = np.linspace(-90, 90, 200_001)
    mean = np.average(observatory.exposure(dec), weights=np.cos(np.radians(dec)))
    assert mean == pytest.approx(1, abs=1e-3)


def test_the_exposure_is_the_area_seen_over_a_day():
    dec = np.linspace(-89, 60, 30)
    cosine = unit_vectors(*np.meshgrid(HOURS, dec)) @ unit_vectors(0, -35.2)
    area = (cosine * (cosine > np.cos(np.radians(60)))).mean(axis=1)
    found = uj.Observatory(-35.2, [(0, 60, 1)]).exposure(dec)
    assert_allclose(found / found.max(), area / area.max(), atol=2e-3)
    assert AUGER.exposure(44.7) > 0 == AUGER.exposure(44.9)


@given(st.floats(-4, 5.5))
def test_the_fixed_kernels_give_any_kernel_within_1e_4_of_its_peak(lg_kappa):
    kappa, versine = 10**lg_kappa, np.append(0, np.geomspace(1e-8, 2, 200))
    exact = np.exp(-kappa * versine) * 2 * kappa / -np.expm1(-2 * kappa)
    found = blurring.kernel_weights(np.array(kappa)) @ blurring.kernels(1 - versine)
    assert_allclose(found, exact, atol=1e-4 * exact[0], rtol=0)


@pytest.mark.parametrize("width", [3.0, 15.0, 120.0])
def test_the_exposure_under_a_kernel_is_its_integral_over_the_sky(width):
    kappa, dec = np.radians(width) ** -2, np.degrees(np.arcsin(SINES))
    sky, centres = unit_vectors(*np.meshgrid(HOURS[::4], dec)), [-60.0, 20.0, 44.0, 60.0]
    kernels = np.exp(kappa * (sky @ unit_vectors(np.zeros(4), np.array(centres)).T - 1)).sum(axis=1)
    tabulated = blurring.kernel_weights(np.array(kappa)) @ blurring.exposed(AUGER)
    found = np.interp(centres, blurring.DECLINATIONS, tabulated)
    assert_allclose(found, AUGER.exposure(dec) @ kernels / kernels.sum(axis=0), atol=2e-4)


@pytest.mark.parametrize("kappa", [1e-9, 2.0, 3e4])
def test_draws_follow_the_fisher_distribution(kappa):
    ones = np.ones(4000)
    drawn = blurring.draw_around(jax.random.key(0), 30 * ones, -70 * ones, kappa * ones)
    versine = 1 - np.asarray(drawn) @ unit_vectors(30, -70)
    assert kstest(np.expm1(-kappa * versine) / np.expm1(-2 * kappa), "uniform").pvalue > 0.01
    assert_allclose(np.linalg.norm(drawn, axis=1), 1, atol=1e-12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("auger-2202", 'Did you mean "auger-2022"'),
        ({"latitude": 100, "zenith_max": 55}, "latitude is 100"),
        ({"latitude": 39}, "either zenith_max or bands"),
        ({"latitude": 39, "bands": [[60, 0, 1]]}, "bands is"),
        ({"latitude": 39, "zenith_max": 0.96}, "not radians"),
        (None, "needs the observatory"),
        ("ta-2014", "ra = 10, dec = -60, where the exposure is zero"),
    ],
)
def test_an_observatory_that_cannot_have_seen_the_events_is_refused(given, message):
    events = uj.Events.of([19.7, 19.8], [100, 10], [0, -60])
    with pytest.raises(uj.InputError, match=message):
        uj.Data(directions={"file": events, "observatory": given})


def test_the_limit_on_events_counts_those_within_the_range_of_energy():
    lg_e = np.repeat([18.9, 19.7], [100_000, 10])
    events = uj.Events.of(lg_e, 0 * lg_e, 0 * lg_e, observatory="auger-2022")
    (kept,) = uj.Data(directions=events, lg_energy_min=19.6).measurements
    assert len(kept.ra) == 10
    with pytest.raises(uj.InputError, match=r"100,010 events .* the limit is 100,000"):
        uj.Data(directions=events)
