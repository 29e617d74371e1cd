"""What tables mean: bins, errors, limits, counts and blocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uhecr_jax as uj

pytestmark = pytest.mark.filterwarnings("error")

J = "J [1/(eV km2 sr yr)]"
SPECTRUM = f"lg(E/eV),{J},err\n19.05,4e-20,1e-21\n19.15,2e-20,1e-21\n19.25,1e-20,1e-21\n"
XMAX = "lg(E/eV),Xmax [g/cm2],err,sigma,err\n"
WIDTHS = np.diff(10 ** np.array([19.0, 19.1, 19.2, 19.3]))


@pytest.mark.parametrize(
    ("columns", "measured", "limit"),
    [
        ("err", "1e-21", "<3e-21,"),
        ("err", "1e-21", "0,3e-21"),
        ("J_low,J_up", "3e-20,5e-20", "0,0,3e-21"),
        ("err,is_upper_limit", "1e-21,no", "3e-21,,yes"),
        ("err,upper limit", "1e-21,", ",,3e-21"),
    ],
)
def test_each_way_to_write_an_upper_limit(saved, columns, measured, limit):
    text = f"lg(E/eV),{J},{columns}\n19.05,4e-20,{measured}\n19.15,{limit}\n"
    spectrum = uj.load_spectrum(saved(text))
    assert_array_equal(spectrum.upper_limit, [False, True])
    assert (spectrum.flux[1], spectrum.flux_err_high[1]) == (0, 3e-21)


def test_counts_and_exposure_give_the_flux_with_poisson_errors(saved):
    text = "exposure = 30 km2 sr yr\nlg(E/eV) N\n19.05 4\n19.15 1\n19.25 0\n"
    spectrum = uj.load_spectrum(saved(text))
    assert_allclose(spectrum.flux * WIDTHS * 30, [4, 1, 0], rtol=1e-12)
    # Gehrels (1986), Tables 1 and 2: one event means 0.173 to 3.300
    assert_allclose(spectrum.flux_err_low[1] * WIDTHS[1] * 30, 1 - 0.173, rtol=1e-3)
    assert_allclose(spectrum.flux_err_high[1] * WIDTHS[1] * 30, 3.300 - 1, rtol=1e-3)
    assert_array_equal(spectrum.exposure, 30)
    assert spectrum.upper_limit[2] and not spectrum.exposure_is_effective


def test_an_exposure_that_does_not_hold_in_every_bin_gives_way_to_the_effective_one(saved):
    text = f"lg(E/eV),{J},err,N\n19.05,4e-20,4e-21,100\n19.15,2e-20,1e-21,300\n19.25,0,1e-22,0\n"
    with pytest.warns(UserWarning, match="do not give the counts"):
        spectrum = uj.load_spectrum(saved(text), uj.Hint(exposure=4600))
    expected = np.array([100 / 4e-20, 300 / 2e-20]) / WIDTHS[:2]
    assert_allclose(spectrum.exposure, expected[[0, 1, 1]], rtol=1e-12)
    assert spectrum.exposure_is_effective


def test_an_open_last_bin_is_recognised_by_its_mean_energy(saved):
    rows = "".join(f"{lg_e},770,3,40,4\n" for lg_e in (19.25, 19.34, 19.44, 19.55, 19.73))
    with pytest.warns(UserWarning, match="open from lg E = 19.6"):
        moments = uj.load_xmax(saved(XMAX + rows))
    assert_array_equal(moments.lg_e_low, [19.2, 19.3, 19.4, 19.5, 19.6])
    assert moments.lg_e_high[-1] == 20.5


def test_a_shifted_energy_scale_is_not_rounded_away(saved):
    spectrum = uj.load_spectrum(saved(SPECTRUM.replace("5,", "54,")))
    assert_allclose(spectrum.lg_e_low, [19.004, 19.104, 19.204], rtol=1e-12)


@pytest.mark.parametrize("middle", [np.mean, lambda pair: np.sqrt(np.prod(pair))])
def test_widths_in_energy_give_the_edges_around_either_kind_of_centre(saved, middle):
    bins = [(10, 20), (20, 50), (50, 100)]
    rows = "".join(f"{middle(b)},{b[1] - b[0]},{b[0] ** -3 * 1e-17},1e-24\n" for b in bins)
    spectrum = uj.load_spectrum(saved(f"E [EeV],bin width,{J},err\n{rows}"))
    assert_allclose(10 ** (spectrum.lg_e_low - 18), [10, 20, 50], rtol=1e-9)


def test_systematic_bounds_are_not_taken_for_errors(saved):
    header = "lg(E/eV),Xmax [g/cm2],stat,sys low,sys up,sigma,stat\n"
    moments = uj.load_xmax(saved(header + "19.05,770,3,760,778,40,4\n19.15,772,3,764,780,40,4\n"))
    assert_array_equal(moments.mean_sys, [9, 8])


def test_units_may_stand_in_a_row_of_their_own_or_in_a_remark(saved):
    rows = "11.22;4e-20;1e-21\n14.13;2e-20;1e-21\n"
    for header in (
        "E;J;err\nEeV;1/(eV km2 sr yr);\n",
        "E in EeV, J in 1/(eV km2 sr yr)\nE;J;err\n",
    ):
        spectrum = uj.load_spectrum(saved(header + rows))
        assert_array_equal([spectrum.lg_e_low, spectrum.flux], [[19, 19.1], [4e-20, 2e-20]])


def test_a_column_of_text_does_not_part_an_error_from_its_quantity(saved):
    text = f"lg(E/eV),{J},array,err\n19.05,4e-20,north,1e-21\n19.15,2e-20,south,2e-21\n"
    with pytest.warns(UserWarning, match='left out: "array"'):
        assert_array_equal(uj.load_spectrum(saved(text)).flux_err_low, [1e-21, 2e-21])


def test_a_threshold_keeps_a_bin_whose_edge_was_rounded(saved):
    text = f"E_min [EeV],E_max [EeV],{J},err\n4.0,5.0,4e-19,1e-21\n5.0,6.3,2e-19,1e-21\n"
    assert_array_equal(uj.load_spectrum(saved(text)).above(18.7).flux, [2e-19])


def test_a_remark_or_a_repeated_header_does_not_end_the_table(saved):
    text = SPECTRUM.replace("19.15", "# second detector\n19.15")
    text = text.replace("19.25", SPECTRUM.splitlines()[0] + "\n19.25")
    assert_array_equal(uj.load_spectrum(saved(text)).flux, [4e-20, 2e-20, 1e-20])


def test_a_block_is_found_by_whole_words_in_any_case(saved):
    block = "# model: {0}\nlg(E/eV) lnA err var err\n19.05 {1} .1 .5 .3\n19.15 {1} .1 .5 .3\n"
    path = saved(block.format("EPOS-LHC-R", 1) + block.format("EPOS-LHC", 2))
    assert_array_equal(uj.load_xmax(path, uj.Hint(block="epos_lhc")).mean, [2, 2])
    with pytest.raises(uj.InputError, match='"EPOS-LHC-R", "EPOS-LHC"'):
        uj.load_xmax(path, uj.Hint(block="epos"))


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("e-20", "e-18", "likely a mistake of units"),
        ("2e-20", "2e-23", "19.15 is orders of magnitude out of line"),
        ("19.25", "19.42", "not evenly spaced"),
        ("(E/eV)", "E", "no unit of energy"),
    ],
)
def test_what_is_doubtful_is_noted(saved, old, new, note):
    with pytest.warns(UserWarning, match=note):
        uj.load_spectrum(saved(SPECTRUM.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2e-20", "2e-2O", 'line 3, column 2: "2e-2O" is not a number'),
        ("19.15", "#DIV/0!", "line 3, column 1"),
        ("2e-20,", "", "line 3 has 2 cells"),
        ("2e-20", "-2e-20", "flux is negative"),
        ("1e-21", "0", "not above zero"),
        ("19.15", "19.05", "two rows are at lg E = 19.05"),
        ("km2 sr yr", "m2 sr s", "likely a mistake of units"),
        ("eV km2", "km2", "a unit of E.1 J"),
        ("J [", "E^3 J [", "a unit of E.0 J"),
        ("lg(E/eV)", "E [eV]", "not an ultra-high energy"),
        ("err\n", "err\n" + "19.0,1,1\n" * 2000, "limit of 2000 rows"),
        ("err\n", "err\n" + " " * 2_000_000, "limit of 2 MB"),
        ("2e-20", "1," * 100, "limit of 100 columns"),
        ("lg(", "# %ECSV 1.0\n" + "# - comment\n" * 12_000, "ECSV header is past the limit"),
        ("lg(", "PK\x03\x04", "Save its table as CSV"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_wrong_is_refused_with_its_place(saved, old, new, message):
    path = saved(SPECTRUM.replace(old, new))
    with pytest.raises(uj.InputError, match=message) as refusal:
        uj.load_spectrum(path)
    assert str(refusal.value).startswith(str(path))


@pytest.mark.parametrize(
    ("row", "note"),
    [
        (",1e-21", "flux is missing"),
        ("2e-20,0", "flux_err_low is not above zero"),
        ("2e-20,-", "flux_err_low is missing"),
        ("0,0", "flux_err_high is not above zero"),
    ],
)
def test_one_odd_row_is_left_out_and_the_others_keep_their_bins(saved, row, note):
    with pytest.warns(UserWarning, match=f"19.15 is left out: {note}"):
        spectrum = uj.load_spectrum(saved(SPECTRUM.replace("2e-20,1e-21", row)))
    assert_array_equal([spectrum.lg_e_high, spectrum.flux], [[19.1, 19.3], [4e-20, 1e-20]])


def test_a_row_without_errors_takes_those_of_its_counts(saved):
    text = f"lg(E/eV),{J},err,N\n19.05,4e-20,2e-20,4\n19.15,1e-20,0,1\n"
    with pytest.warns(UserWarning, match="19.15 has no errors"):
        assert_allclose(uj.load_spectrum(saved(text)).flux_err_high, [2e-20, 2.3e-20], rtol=1e-3)


def test_one_mistyped_bound_does_not_turn_bounds_into_errors(saved):
    rows = "19.05,4e-20,3e-20,5e-20\n19.15,2e-20,1e-20,3e-21\n19.25,1e-20,9e-21,2e-20\n"
    with pytest.raises(uj.InputError, match=r"19\.15, flux is not between"):
        uj.load_spectrum(saved(f"lg(E/eV),{J},low,up\n{rows}"))


def test_a_spectrum_is_not_xmax(saved):
    with pytest.raises(uj.InputError, match="Give it as spectrum"):
        uj.load_xmax(saved(SPECTRUM))
