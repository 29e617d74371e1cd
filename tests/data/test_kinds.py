"""What a table holds is settled before it is read. The files are in the layouts of real ones."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uhecr_jax as uj
from uhecr_jax.data.hint import kind_names
from uhecr_jax.data.measurements import labelled_kinds
from uhecr_jax.data.releases import load
from uhecr_jax.data.saved import write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAYOUTS = Path(__file__).with_name("layouts")
ERRORS = "flux_err_low flux_err_high"
# file: kind, lg E of a bin, its columns and their values
PLAIN = {
    "lna_paired_labels.txt": (
        "ln-a", 19.05, "mean mean_err variance variance_err_low variance_err_high",
        [1.52, 0.12, 0.70, 0.38, 0.41],
    ),
    "lna_mean_only.txt": ("ln-a", 19.05, "mean mean_err", [2.90, 0.053]),
    "xmax_mean_only.txt": ("xmax", 19.05, "mean mean_err", [771.8, 2.8]),
    "fractions.txt": ("fractions", 19.05, "H H_err_low H_err_high", [0.14, 0.08, 0.09]),
    "labels_dashes.txt": ("spectrum", 18.05, f"flux {ERRORS}", [4.136e-17, 5.26e-19, 5.01e-19]),
    "xmax_missing_width.txt": ("xmax", 19.05, "mean mean_err sigma sigma_err", [770, 9, 45, 7]),
    "labels_spaced_bounds.txt": ("spectrum", 19.05, f"flux {ERRORS}", [3.779e-20, *[4.3e-22] * 2]),
    "weighted_flux_named_mean.txt": ("spectrum", 19.05, "flux flux_err_low", [3.684e-20, 4.56e-22]),
}  # fmt: skip
ASKED = {
    "errors_swapped.dat": ("spectrum", 20.15, ERRORS, [6.11e-25, 1.70e-24]),
    "exposure_line_decimal.dat": ("spectrum", 19.05, "flux", [4.390e-20]),
}
ROWS = "19.05 4e-20 1e-21\n19.15 2e-20 1e-21\n19.25 1e-20 1e-21\n"
J = "[1/(eV km2 sr yr)]"


@pytest.mark.parametrize("name", PLAIN | ASKED)
def test_each_layout_gives_its_values(follow, name):
    kind, lg_e, names, values = (PLAIN | ASKED)[name]
    measurement = (load if name in PLAIN else follow)(LAYOUTS / name)
    row, columns = np.abs(measurement.lg_e_low + 0.05 - lg_e).argmin(), measurement.table_columns()
    assert type(measurement) is labelled_kinds()[kind]
    assert_allclose([columns[each][row] for each in names.split()], values, rtol=1e-3)
    assert ("counts" in columns) == (name == "errors_swapped.dat")


@pytest.mark.parametrize("name", PLAIN)
def test_each_kind_is_saved_and_read_back(tmp_path, name):
    measurement = load(LAYOUTS / name)
    write(measurement, tmp_path / "saved.ecsv")
    np.testing.assert_equal(load(tmp_path / "saved.ecsv").columns(), measurement.columns())
    for kind in set(kind_names()) - {PLAIN[name][0]}:
        with pytest.raises(uj.InputError):
            load(tmp_path / "saved.ecsv", uj.Hint(kind=kind))


@pytest.mark.parametrize("hint", [uj.Hint(), uj.Hint(kind="spectrum"), uj.Hint(flux_unit=J[1:-1])])
@pytest.mark.parametrize(
    ("text", "what"),
    [
        ((LAYOUTS / "events.csv").read_text(), "a list of events"),
        ("# year day theta E[EeV] RA Dec\n2004 125 47.7 62.2 267.2 -11.4\n", "a list of events"),
        ((LAYOUTS / "xmax_histograms.txt").read_text(), "Xmax histograms.*acceptance"),
        ((LAYOUTS / "one_element_flux.txt").read_text(), r"one element or group \(H\)"),
        (f"# Iron spectrum\nlgE J{J} err\n{ROWS}", r"one element or group \(Iron\)"),
        (f"lgE J_He{J} err\n{ROWS}", r"one element or group \(He\)"),
        (f"# all flavours\nlgE J{J} err\n{ROWS}", "neutrinos or gamma rays"),
    ],
    ids=lambda text: text[:16],
)
def test_what_is_not_fitted_is_named(saved, text, what, hint):
    with pytest.raises(uj.InputError, match=what) as refusal:
        load(saved(text), hint)
    assert "uhecr-jax data" not in str(refusal.value)


@pytest.mark.parametrize(
    "header",
    [
        f"# Energy, zenith 0-60\n# Energy spectrum by year\nlgE J{J} err",
        f"# all-particle; the exposure assumes a proton spectrum\nlgE J{J} err",
    ],
)
def test_a_remark_does_not_make_a_spectrum_something_else(saved, header):
    assert load(saved(f"{header}\n{ROWS}")).flux[0] == 4e-20


def test_a_mean_and_a_sigma_with_bare_errors_are_xmax(saved):
    path = saved("lgE mean err sigma err\n19.05 771 3 44 4\n19.15 773 3 34 4\n")
    assert_array_equal(load(path).sigma, [44, 34])


def test_the_depths_of_single_showers_are_no_means(saved):
    rows = "".join(f"{18.5 + 0.004 * n:.3f} {700 + 37 * n % 90} 20\n" for n in range(30))
    with pytest.raises(uj.InputError, match="a list of events"):
        load(saved("lgE Xmax dXmax\n" + rows))
    with pytest.raises(uj.InputError, match="a list of events"):
        load(saved("E/EeV Xmax dXmax\n12.3 780 20\n4.5 700 18\n33 760 15\n6.1 820 19\n"))


def test_sigma_is_an_error_where_no_column_is_a_width(saved):
    labels = "lgE <lnA> sigma_stat sigma_sys V(lnA) sigma_stat\n"
    moments = load(saved(labels + "19.05 1.5 .1 .3 .7 .4\n19.15 1.7 .1 .3 .3 .4\n"))
    found = [moments.mean_err, moments.mean_sys, moments.variance_err_low]
    assert_array_equal(np.transpose(found)[0], [0.1, 0.3, 0.4])


def test_crdb_tells_the_kind_of_its_y(saved):
    header = "#Source: CRDB\n#Y Quantity: Xmax\n#Columns: x, y, y statistical errors\n"
    moments = load(saved(header + "1.122e9 745 0.1 0.1\n1.413e9 744 0.1 0.1\n"))
    assert_array_equal(moments.mean, [745, 744])


def test_the_kind_is_asked_for_where_nothing_tells_it(saved):
    path = saved("lgE mean err\n19.05 1.9 0.1\n19.15 2.0 0.1\n19.25 2.3 0.2\n")
    with pytest.raises(uj.InputError, match="--kind KIND"):
        load(path)
    assert_array_equal(load(path, uj.Hint(kind="ln-a")).mean, [1.9, 2.0, 2.3])
    assert_allclose(load(path, uj.Hint(flux_unit="1e24 eV2 / (m2 s sr)")).flux[0], 4.245e-20, 1e-3)
    assert load(saved("# Mean ln A\n" + path.read_text())).variance is None


def test_one_kind_is_not_taken_for_another(saved):
    with pytest.raises(uj.InputError, match="labelled as ln A moments, not as a spectrum"):
        load(LAYOUTS / "lna_mean_only.txt", uj.Hint(kind="spectrum"))
    with pytest.raises(uj.InputError, match="holds mass fractions"):
        uj.load_xmax(LAYOUTS / "fractions.txt")
    with pytest.raises(uj.InputError, match="look like Xmax moments"):
        uj.load_spectrum(saved("19.05 771.8 2.8\n19.15 773.1 3.0\n"))
    with pytest.raises(uj.InputError, match="fluxes of single elements"):
        load(
            saved("lgE p err He err\n19.05 4e-21 1e-21 2e-20 1e-21\n19.15 2e-21 1e-21 1e-20 1e-21")
        )


def test_a_width_under_an_unknown_label_is_asked_for(saved, follow):
    path = saved("lgE Xmax err Breite Fehler\n19.05 771 3 44 4\n19.15 773 3 34 4\n")
    with pytest.raises(uj.InputError, match='"Breite" is not understood'):
        load(path)
    assert_array_equal(follow(path).sigma, [44, 34])


def test_a_unit_that_failed_is_not_proposed(saved, follow):
    path = saved("lgE J[1/(m2 s sr)] err\n19.05 1.31e-14 2e-16\n19.15 9.0e-15 1e-16\n")
    with pytest.raises(uj.InputError) as refusal:
        load(path)
    assert "--flux-unit" not in str(refusal.value)
    assert_allclose(follow(path).flux[0], 3.684e-20, rtol=1e-3)
    with pytest.raises(uj.InputError, match="in no usual unit") as refusal:
        load(saved("lgE J err\n" + ROWS.replace("e-2", "e-7")))
    assert "uhecr-jax data" not in str(refusal.value)


@pytest.mark.parametrize(
    "labels",
    [
        f"lgE J {J} lower error upper error",
        f"lgE J {J} J lower error J upper error",
        f"lgE, J {J}, stat (low, up)",
        f"lgE J{J} dJ- dJ+",
        f"lgE J{J} err_dn err_up",
        f"lgE J{J} -1sigma +1sigma",
        f"lgE y{J} yerr_minus yerr_plus",
        f"lgE | flux {J} | neg. error | pos. error",
    ],
)
def test_ordinary_labels_of_errors(saved, labels):
    spectrum = load(saved(f"# {labels}\n" + ROWS.replace("\n", " 3e-21\n")))
    assert_array_equal([spectrum.flux_err_low, spectrum.flux_err_high], [[1e-21] * 3, [3e-21] * 3])


LONG = "lgE,model,element,fraction,error\n" + "".join(
    f"{lg_e},{model},{element},{share},0.1\n"
    for model, shares in (("EPOS-LHC", (0.3, 0.7)), ("Sibyll2.3d", (0.1, 0.9)))
    for lg_e in (19.05, 19.15)
    for element, share in zip(("proton", "Fe"), shares, strict=True)
)
WIDE = "lgE f_p_EPOS df_p_EPOS fFe_EPOS dFe_EPOS p_Sibyll2.3d p_err_Sibyll2.3d Fe_Sibyll2.3d "
WIDE += "Fe_err_Sibyll2.3d\n" + "".join(f"{x} .3 .1 .7 .1 .1 .1 .9 .1\n" for x in (19.05, 19.15))
PERCENT = "lgE,p [%],error,Fe [%],error\n19.05,10,10,90,10\n19.15,10,10,90,10\n"


@pytest.mark.parametrize("text", [LONG, WIDE, PERCENT], ids=["long", "wide", "percent"])
def test_mass_fractions_in_each_form(saved, text):
    fractions = uj.load_fractions(saved(text), uj.Hint(block="sibyll-2.3d"))
    assert fractions.groups == ("H", "Fe")
    assert_allclose(fractions.fraction, [[0.1, 0.9]] * 2, rtol=1e-12)
    assert_allclose(fractions.above(19.1).fraction_err_high, [[0.1, 0.1]], rtol=1e-12)


def test_the_errors_of_a_small_fraction_are_not_its_bounds(saved):
    rows = "".join(f"{lg_e} .99 .1 .01 .01 .009 .05\n" for lg_e in (19.05, 19.15, 19.25))
    fractions = load(saved("lgE p p_low p_up Fe Fe_low Fe_up\n" + rows))
    assert_array_equal(fractions.fraction_err_low[0], [0.1, 0.009])


def test_a_long_table_asks_for_its_model_and_refuses_a_repeated_element(saved):
    with pytest.raises(uj.InputError, match=r'"EPOS-LHC", "Sibyll2\.3d"'):
        load(saved(LONG))
    with pytest.raises(uj.InputError, match="line 3: H is given twice"):
        load(saved(LONG.replace("Fe", "p")), uj.Hint(block="epos-lhc"))
