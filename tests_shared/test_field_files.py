"""Other people's files, read where they lie in ../shared, against the values of its README."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uhecr_jax as uj
from uhecr_jax.config.populations import read_evolution
from uhecr_jax.data.releases import load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# file: what the message asks for; flux, lower and upper error at lg E = 19.05
SPECTRA = {
    "auger_icrc2011.txt": ({"flux_unit"}, 3.276e-20, 7.57e-22, 7.57e-22),
    "auger_icrc2019.txt": (set(), 3.780e-20, 4.26e-22, 4.26e-22),
    "auger_prd2020_counts.txt": (set(), 3.796e-20, 4.85e-22, 4.92e-22),
    "auger_prd2020_bounds.dat": ({"flux_unit"}, 3.796e-20, 4.85e-22, 4.92e-22),
    "auger_epjc2021.ecsv": (set(), 3.79e-20, 5e-22, 5e-22),
    "auger_epjc2021_crdb.txt": (set(), 3.79e-20, 5e-22, 5e-22),
    "ta_icrc2021.txt": (set(), 4.336e-20, 1.42e-21, 1.39e-21),
    "ta_2013_headless.dat": ({"columns", "flux_unit"}, 4.343e-20, 2.26e-21, 2.26e-21),
}
# file: mean, its error, width, its error at lg E = 19.05; edges of the last bin
XMAX = {
    "auger_prd2014_moments.txt": (766.4, 3.3, 39.0, 3.8, 19.5, 20.0),
    "auger_icrc2017_moments.ecsv": (771.83, 2.81, 44.24, 4.08, 19.5, 20.5),
    "auger_icrc2019_moments.txt": (770.1, 2.6, 39.3, 3.2, 19.6, 20.5),
    "auger_icrc2023_moments.ecsv": (775.24, 2.35, 42.40, 2.90, 19.6, 21.0),
}
LN_A = "auger_icrc2019_lnA.txt"
# file: block; fractions at lg E = 19.05
FRACTIONS = {
    "auger_icrc2023_fractions.ecsv": ("EPOS", {"H": 0.1417, "He": 0.6201}),
    "auger_2025_fractions_eposlhcr.txt": (None, {"H": 0.1239, "N": 0.8644}),
    "auger_2025_fractions_sibyll23e.txt": (None, {"He": 0.7106}),
}


def read_as_advised(name):
    """Return a spectrum, and the hint that the message proposed if it needed one."""
    try:
        return uj.load_spectrum(DATA / "spectrum" / name), {}
    except uj.InputError as refusal:
        hint = tomllib.loads(str(refusal).splitlines()[-3])["spectrum"]
        return uj.load_spectrum(hint.pop("file"), uj.Hint(**hint)), hint


def at_19(measurement, *names):
    row = np.flatnonzero(measurement.lg_e_low == 19.0).item()
    assert measurement.lg_e_high[row] == 19.1
    return [getattr(measurement, name)[row] for name in names]


def test_every_file_is_covered():
    assert {path.name for path in (DATA / "spectrum").iterdir()} == set(SPECTRA)
    assert {path.name for path in (DATA / "xmax").iterdir()} == {*XMAX, LN_A}
    assert {path.name for path in (DATA / "composition").iterdir()} == set(FRACTIONS)


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra(name):
    asked, flux, *errors = SPECTRA[name]
    spectrum, hint = read_as_advised(name)
    assert set(hint) == asked
    assert_allclose(at_19(spectrum, "flux"), flux, rtol=2e-4)
    assert_allclose(at_19(spectrum, "flux_err_low", "flux_err_high"), errors, rtol=3e-3)


@pytest.mark.parametrize("name", SPECTRA)
def test_the_upper_error_of_a_few_events_is_the_larger(name):
    spectrum, _ = read_as_advised(name)
    last = np.flatnonzero(~spectrum.upper_limit)[-1]
    assert spectrum.flux_err_high[last] > 1.3 * spectrum.flux_err_low[last]


def test_upper_limits():
    spectrum, _ = read_as_advised("auger_icrc2011.txt")
    assert_array_equal(spectrum.lg_e_low[spectrum.upper_limit], [20.2, 20.3, 20.4])
    assert_allclose(spectrum.flux_err_high[-3], 1.2e-24, rtol=3e-3)


def test_the_telescope_array_reaches_its_stated_exposure_only_at_high_energy():
    spectrum, _ = read_as_advised("ta_2013_headless.dat")
    assert spectrum.exposure_is_effective
    assert spectrum.exposure[0] < 0.05 * 3555
    assert_allclose(at_19(spectrum, "exposure"), 3555, rtol=0.02)


@pytest.mark.parametrize("name", XMAX)
def test_xmax_moments(name):
    moments = uj.load_xmax(DATA / "xmax" / name)
    values = at_19(moments, "mean", "mean_err", "sigma", "sigma_err")
    edges = moments.lg_e_low[-1], moments.lg_e_high[-1]
    assert_allclose([*values, *edges], XMAX[name], atol=0.005 * ("2023" in name), rtol=0)
    assert_allclose(at_19(moments, "mean_sys"), 7.083 if "2023" in name else 7.8, rtol=2e-3)


@pytest.mark.parametrize("name", FRACTIONS)
def test_mass_fractions(name):
    block, expected = FRACTIONS[name]
    fractions = uj.load_fractions(DATA / "composition" / name, uj.Hint(block=block))
    found = dict(zip(fractions.groups, *at_19(fractions, "fraction"), strict=True))
    assert_allclose([found[group] for group in expected], [*expected.values()], rtol=4e-4)
    assert_allclose(fractions.fraction.sum(axis=1), 1, rtol=2e-3)
    assert fractions.lg_e_low[-1] == 19.6


@pytest.mark.parametrize("path", sorted((DATA / "evolution").iterdir()), ids=lambda path: path.name)
def test_an_evolution_under_its_own_name(path):
    evolution = read_evolution(path, 2.5)
    assert_array_equal([evolution.z, evolution.factor], np.loadtxt(path, skiprows=1).T)


@pytest.mark.parametrize(
    "path", sorted([*DATA.glob("neutrino/*"), *DATA.glob("gamma/*")]), ids=lambda p: p.name
)
def test_no_other_messenger_is_proposed_as_cosmic_rays(path):
    with pytest.raises(uj.InputError) as refusal:
        load(path, key="spectrum")
    assert "is a guess" not in str(refusal.value)


@pytest.mark.parametrize(
    ("block", "mean"), [("sibyll-2.3c", 2.04), ("epos-lhc", 1.59), ("qgsjetii-04", 0.82)]
)
def test_each_block_of_ln_a(block, mean):
    moments = uj.load_xmax(DATA / "xmax" / LN_A, uj.Hint(block=block))
    assert at_19(moments, "mean") == [mean]
    assert np.all(moments.variance_err_high >= moments.variance_err_low)


def test_ln_a_asks_for_the_hadronic_model():
    with pytest.raises(uj.InputError, match=r"EPOS-LHC.*QGSJetII-04"):
        uj.load_xmax(DATA / "xmax" / LN_A)


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("auger-2020", "spectrum/auger_prd2020_counts.txt"),
        ("auger-2017", "xmax/auger_icrc2017_moments.ecsv"),
        ("auger-2014-moments", "xmax/auger_prd2014_moments.txt"),
    ],
)
def test_a_bundled_release_equals_the_published_file(name, file):
    bundled, published = load(name).columns(), load(DATA / file).columns()
    assert bundled.keys() == published.keys()
    for column, values in published.items():
        assert_allclose(bundled[column][: len(values)], values, rtol=1e-12, err_msg=column)
