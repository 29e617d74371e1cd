"""The bundled releases, and the files that the package writes."""

import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uhecr_jax as uj
from uhecr_jax.data.measurements import LnAMoments, bin_width
from uhecr_jax.data.releases import BY_KEY, DOWNLOADS, load
from uhecr_jax.data.saved import write
from uhecr_jax.storage.files import checksum

pytestmark = pytest.mark.filterwarnings("error")
BUNDLED = [
    (k, name) for k in ("spectrum", "xmax") for name in BY_KEY[k] if (k, name) not in DOWNLOADS
]


def ln_a():
    low = np.array([18.0, 18.1, 18.2])
    values = np.random.default_rng(0).uniform(0.1, 2, (5, 3))
    names = ("mean", "mean_err", "variance", "variance_err_low", "variance_err_high")
    columns = dict(zip(names, values, strict=True))
    return LnAMoments(lg_e=low + 0.04, lg_e_low=low, lg_e_high=low + 0.1, **columns)


@pytest.mark.parametrize("name", ["auger-2020", "auger-2015"])
def test_counts_are_exposure_times_integral_flux_over_unfolding(name):
    spectrum = uj.load_spectrum(name)
    unfolding = 1 if spectrum.exposure_is_effective else spectrum.unfolding
    integral = spectrum.flux * bin_width(spectrum.lg_e_low, spectrum.lg_e_high)
    assert_allclose(spectrum.exposure * integral / unfolding, spectrum.counts, rtol=1e-3)


def test_the_2020_spectrum_holds_all_its_events_and_two_empty_bins():
    spectrum = uj.load_spectrum("auger-2020")
    assert spectrum.counts.sum() == 215030  # as the paper states
    assert_array_equal(spectrum.lg_e_low[spectrum.upper_limit], [20.2, 20.3])
    assert_array_equal(spectrum.unfolding[-3:], 0.967)


def test_empty_bins_take_the_exposure_of_the_last_well_filled_bin():
    spectrum = uj.load_spectrum("auger-2015")
    assert_array_equal(spectrum.exposure[-3:], spectrum.exposure[spectrum.counts == 10].item())


def test_the_2017_moments_have_the_corrected_errors_and_an_open_last_bin():
    moments = uj.load_xmax("auger-2017").above(17.8)
    assert_array_equal(moments.mean_err[:3], [0.96, 1.06, 1.16])
    assert_array_equal(moments.sigma_err[:3], [1.41, 1.54, 1.71])
    assert (moments.lg_e_low[-1], moments.lg_e_high[-1]) == (19.5, 20.5)


def test_the_2014_histograms_have_the_published_means():
    histograms, moments = uj.load_xmax("auger-2014"), uj.load_xmax("auger-2014-moments")
    depth = (histograms.depth_edges[1:] + histograms.depth_edges[:-1]) / 2
    mean = histograms.counts @ depth / histograms.counts.sum(axis=1)
    assert histograms.counts.sum() == 19759
    assert_allclose(mean, moments.mean, rtol=1e-2)  # the moments are corrected for acceptance


def test_above_cuts_energies_and_leaves_depths():
    histograms = uj.load_xmax("auger-2014").above(18.7 + 1e-9)
    assert histograms.lg_e_low[0] == 18.7
    assert (histograms.counts.shape, histograms.depth_edges.shape) == ((9, 100), (101,))


def test_a_release_carries_its_name_and_citation():
    spectrum = uj.load_spectrum("auger-2020")
    assert spectrum.name == "auger-2020" and "Phys. Rev. D 102, 062005" in spectrum.citation


@pytest.mark.parametrize(("key", "name"), [*BUNDLED, ("xmax", "ln A")])
def test_a_written_measurement_is_read_back_exactly(key, name, tmp_path):
    original = replace(ln_a() if name == "ln A" else load(name, key=key), citation="Valiño: #1")
    path = tmp_path / "mock.ecsv"
    write(original, path, {"seed": 3})
    copy = load(path)
    expected = replace(original, name=str(path), checksum=checksum(path))
    assert type(copy) is type(original)
    for field in fields(copy):
        assert_array_equal(getattr(copy, field.name), getattr(expected, field.name), strict=True)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("auger-2020", "format_version: 1", "format_version: 2", "format version 2.*Upgrade"),
        ("auger-2020", "3.7962e-20", "nan", "19.05, flux is missing"),
        ("auger-2014", "[0.0,0.0,", "[0.0,", "damaged"),
        ("auger-2014", "[0.0, 20.0,", "[20.0,", "depth_edges"),
    ],
)
def test_a_changed_file_is_refused(name, old, new, message, tmp_path):
    path = tmp_path / "mock.ecsv"
    write(load(name), path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(uj.InputError, match=message):
        load(path)


@pytest.mark.parametrize(
    ("name", "hint", "message"),
    [
        ("auger2020", None, 'Did you mean "auger-2020"'),
        ("auger-2019", None, "a release of xmax"),
        ("missing.csv", None, "no such file"),
        ("auger-2020", uj.Hint(flux_unit="1 / (eV m2 s sr)"), "name only"),
    ],
)
def test_a_wrong_name_gets_a_remedy(name, hint, message):
    with pytest.raises(uj.InputError, match=message):
        uj.load_spectrum(name, hint)


def test_listing_needs_no_astropy_and_loading_no_jax():
    script = (
        "import sys, uhecr_jax.cli.main, uhecr_jax.data.releases as releases\n"
        "print('astropy' in sys.modules)\n"
        "releases.load('auger-2020')\n"
        "print('jax' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.split() == ["False", "False"], result.stderr


def test_a_catalogue_is_refused_as_a_spectrum():
    with pytest.raises(uj.InputError, match="is a release of catalogue, not of spectrum"):
        uj.Data(spectrum="starbursts-2022")
