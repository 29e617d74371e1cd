"""Tables that a reader easily gets wrong: in the layouts of real ones, with invented numbers."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import uhecr_jax as uj
from uhecr_jax.config.populations import read_evolution
from uhecr_jax.data.measurements import labelled_kinds
from uhecr_jax.data.reader.physics_tables import read_photon_field
from uhecr_jax.data.releases import load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FILES = Path(__file__).with_name("awkward")
M2 = 1e4  # cm²
# file: kind, the lg E of a row, and some of that row's values
RIGHT = {
    "nu_three_flavours.csv": ("neutrinos", 18, {"area": 1200 * M2}),
    "nu_error_first.csv": ("neutrinos", 18, {"area": 900 * M2}),
    "nu_log_area.csv": ("neutrinos", 18, {"area": 891 * M2}),
    "nu_logarithms_ev.txt": ("neutrinos", 18, {"sensitivity": 1.585e-8}),
    "nu_logarithms.txt": ("neutrinos", 18, {"sensitivity": 1.995e-9}),
    "nu_95.csv": ("neutrinos", 18, {"limit": 1.1e-8}),
    "nu_first_row_empty.csv": ("neutrinos", 18, {"area": 900.75 * M2}),
    "nu_limit.json": ("neutrinos", 18, {"limit": 1.2e-8}),
    "nu_label_per_line.txt": ("neutrinos", 18, {"limit": 3e-7}),
    "nu_two_rows.txt": ("neutrinos", 18, {"sensitivity": 1.5e-9}),
    "gamma_percent.csv": ("gamma-rays", 9.1, {"intensity": 3e-7, "intensity_err": 3e-8}),
    "missing_width.txt": (None, 19.15, {"mean": 771, "mean_err": 7, "sigma": np.nan}),
    "crdb_usine.txt": (None, 19.05, {"flux": 3.787e-20, "flux_err_high": 1.893e-21}),
    "crdb_keys.csv": (None, 19.05, {"flux": 4.102e-20, "lg_e_low": 19.0}),
    "widening_bins.txt": (None, 17.55, {"lg_e_low": 17.5, "lg_e_high": 17.6}),
    "fractions_plus_minus.csv": (None, 18.75, {"H": 0.25, "H_err_low": 0.04, "Fe": 0.02}),
    "xmax_beside_ln_a.txt": ("xmax", 19.05, {"mean": 766, "mean_err": 3}),
}
ASKED = ("nu_two_levels.csv", "nu_scaled.csv", "named_quantity.txt")


def row_at(table, lg_e):
    row = np.abs((table.lg_e_low + table.lg_e_high) / 2 - lg_e).argmin()
    return {name: column[row] for name, column in table.table_columns().items()}


def test_every_file_is_tried():
    names = {path.name for path in FILES.iterdir() if not path.name.startswith("ebl_")}
    assert names == {*RIGHT, *ASKED}


@pytest.mark.parametrize("name", RIGHT)
def test_each_file_gives_its_values_and_is_saved(name, tmp_path):
    kind, lg_e, values = RIGHT[name]
    table = load(FILES / name, uj.Hint(kind=kind))
    found = row_at(table, lg_e)
    assert_allclose([found[key] for key in values], [*values.values()], rtol=3e-4)
    uj.write(table, tmp_path / "saved.ecsv")
    again = load(tmp_path / "saved.ecsv")
    np.testing.assert_equal((again.columns(), again.header()), (table.columns(), table.header()))


def test_two_columns_that_fit_are_a_question_and_each_keeps_its_level():
    path = FILES / "nu_two_levels.csv"
    with pytest.raises(uj.InputError, match="two columns for limit"):
        uj.load_neutrinos(path)
    for columns, limit, level in (("skip,limit", 1.1e-8, 90), ("limit,skip", 5.8e-9, 68)):
        table = uj.load_neutrinos(path, uj.Hint(("energy", *columns.split(","))))
        assert (table.limit[-1], table.confidence) == (limit, level)


def test_a_factor_in_a_label_is_a_question_whatever_the_column_is_called():
    path = FILES / "nu_scaled.csv"
    for columns in (None, ("energy", "limit")):
        with pytest.raises(uj.InputError, match="--flux-unit '1e-8 GeV"):
            uj.load_neutrinos(path, uj.Hint(columns))
        table = uj.load_neutrinos(path, uj.Hint(columns, flux_unit="1e-8 GeV / (s sr cm2)"))
        assert table.limit[-1] == pytest.approx(1.1e-8)


def test_a_renamed_column_is_still_a_logarithm_or_a_percentage():
    area = uj.load_neutrinos(FILES / "nu_log_area.csv", uj.Hint(("lg_e", "area"))).area
    assert area[-1] == pytest.approx(891.25 * M2, 1e-5)
    names = "energy_low", "energy_high", "flux", "flux_err"
    sky = uj.load_gamma_rays(FILES / "gamma_percent.csv", uj.Hint(names))
    assert sky.intensity_err[0] == pytest.approx(3e-8)


def test_a_limit_at_95_percent_stands_for_more_events(saved):
    at_90 = saved((FILES / "nu_95.csv").read_text().replace("95%", "90%"))
    found = [uj.load_neutrinos(each).exposure_at(18.0) for each in (FILES / "nu_95.csv", at_90)]
    assert found[0] / found[1] == pytest.approx(3.09 / 2.44)
    with pytest.raises(uj.InputError, match="80% confidence"):
        uj.load_neutrinos(saved(at_90.read_text().replace("90%", "80%")))


@pytest.mark.parametrize(
    ("name", "note"),
    [("nu_first_row_empty.csv", "line 2 is not read"), ("missing_width.txt", "19.15 has no sigma")],
)
def test_no_row_goes_without_a_note(name, note):
    with pytest.warns(UserWarning, match=note):
        load(FILES / name, uj.Hint(kind=RIGHT[name][0]))


def test_a_named_quantity_leaves_only_the_unit_open(follow):
    with pytest.raises(uj.InputError) as refusal:
        load(FILES / "named_quantity.txt")
    assert str(refusal.value).endswith("named_quantity.txt --energy-unit GeV")
    table = follow(FILES / "named_quantity.txt")
    assert type(table) is labelled_kinds()["ln-a"] and row_at(table, 19.05)["mean"] == 1.5


def test_the_ln_a_beside_xmax_is_read_too():
    table = load(FILES / "xmax_beside_ln_a.txt", uj.Hint(kind="ln-a", block="qgsii04"))
    assert_array_equal(table.mean, [0.6, 0.7, 0.8])


@pytest.mark.parametrize("name", ["crdb_keys.csv", "crdb_usine.txt"])
def test_several_experiments_in_one_export_are_a_question(saved, follow, name):
    text = (FILES / name).read_text()
    rows = "".join(text.splitlines(keepends=True)[-5:])
    path = saved(text + rows.replace("Toy", "Other").replace("e-24", "e-25"))
    with pytest.raises(uj.InputError, match=r'Its blocks are "Toy.*", "Other'):
        load(path)
    assert_array_equal(follow(path).flux, load(FILES / name).flux)
    with pytest.raises(uj.InputError, match="energy axis is EKN"):
        load(saved(text.replace("ETOT", "EKN")))
    with pytest.raises(uj.InputError, match=r"one element or group \(He\)"):
        load(saved(text.replace("AllParticles", "He")))


@pytest.mark.parametrize("name", ["ebl_control", "ebl_logarithms", "ebl_z_range"])
def test_a_photon_field_in_each_form_gives_one_length(name):
    propagation = uj.Analysis.load(FILES / f"{name}.toml").settings.propagation.build()
    found = uj.lengths(propagation, "Fe", [20.0]).interaction["disintegration_ebl"]
    assert_allclose(found, 13.13, rtol=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("log10(E*n/cm^-3)", "log(E*n/cm^-3)", "Write log10"),
        ("log10(E*n/cm^-3)", "log10(E*n) in cm^-3", "is not understood"),
        ("0, 1, 2, 3", "0-3 in steps of 0.5", "no photon field is found"),
    ],
)
def test_a_photon_field_whose_remark_is_unclear_is_refused(saved, old, new, message):
    with pytest.raises(uj.InputError, match=message):
        read_photon_field(saved((FILES / "ebl_logarithms.txt").read_text().replace(old, new)), 2.5)


def test_a_line_of_a_table_of_physics_is_not_lost_in_silence(saved):
    with pytest.warns(UserWarning, match="line 3 is not read as a row"):
        read_evolution(saved("z factor\n0 1\nabout 1 2 or so\n3 1\n"), 2.5)


J = "J [1/(eV km2 sr yr)]"
PLAIN = {
    "spectrum": (["lg(E/eV)", J, "error"], [[19.05, 4e-20, 1e-21], [19.15, 2.5e-20, 1.5e-21]]),
    "xmax": (["lg(E/eV)", "Xmax [g/cm2]", "error"], [[19.05, 770.5, 3.25], [19.15, 772, 4]]),
    "ln-a": (["lg(E/eV)", "<lnA>", "error"], [[19.05, 1.525, 0.1], [19.15, 1.75, 0.125]]),
    "fractions": (["lg(E/eV)", "p", "error", "Fe", "error"],
                  [[19.05, 0.25, 0.1, 0.75, 0.1], [19.15, 0.125, 0.1, 0.875, 0.1]]),
    "neutrinos": (["E [GeV]", "area [m2]"], [[1e7, 50.25], [1e9, 1900.5]]),
    "gamma-rays": (["E_min [GeV]", "E_max [GeV]", "flux [1/(cm2 s sr)]", "error"],
                   [[1.5, 2, 3e-7, 2.5e-8], [2, 4, 1e-7, 1e-8]]),
    "photons": (["E_min [EeV]", "limit 95% CL [1/(km2 sr yr)]"], [[1.5, 0.04], [10, 2.1e-4]]),
}  # fmt: skip


def test_every_kind_is_saved_in_other_ways():
    assert PLAIN.keys() == labelled_kinds().keys()


@pytest.mark.parametrize("kind", PLAIN)
@settings(max_examples=40)
@given(
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" | ", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Table 2", "# made in 2026"]),
    quote=st.sampled_from(["", '"']),
    margin=st.booleans(),
    order=st.sampled_from([1, -1]),
)
@pytest.mark.slow
def test_no_way_of_saving_changes_a_table(
    tmp_path_factory, kind, style, encoding, ending, title, quote, margin, order
):
    (gap, mark), (labels, rows) = style, PLAIN[kind]
    path = tmp_path_factory.getbasetemp() / f"saved-{kind}.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in [labels, *rows]))
    expected = load(path, uj.Hint(kind=kind)).columns()
    cells = [labels, *([f"{x:G}".replace(".", mark) for x in row] for row in rows[::order])]
    lines = [gap.join([""] * margin + [quote + cell + quote for cell in row]) for row in cells]
    path.write_bytes(ending.join([title, *lines, gap * margin]).encode(encoding))
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*no unit")
        np.testing.assert_equal(load(path, uj.Hint(kind=kind)).columns(), expected)


@pytest.mark.parametrize(
    "text",
    [
        f"lg(E/eV),{J},error [%]\n19.05,4e-20,10\n19.15,2e-20,20\n19.25,1e-20,40\n",
        f"lg(E/eV) {J}\n19.05 4e-20 ± 4e-21\n19.15 2e-20 ± 4e-21\n19.25 1e-20 ± 4e-21\n",
        f"lg(E/eV),19.05,19.15,19.25,19.35\n{J},4e-20,2e-20,1e-20,5e-21\nerror" + ",4e-21" * 4,
        f'{{"lg(E/eV)": [19.05, 19.15], "{J}": [4e-20, 2e-20], "error": [4e-21, 4e-21]}}',
    ],
    ids=["percent", "plus-minus", "on its side", "json"],
)
def test_what_one_kind_may_do_a_spectrum_may_too(saved, text):
    spectrum = load(saved(text))
    assert_allclose([spectrum.flux[1], spectrum.flux_err_low[1]], [2e-20, 4e-21])


@pytest.mark.parametrize(
    "rows", ['1e7,60\n1e9,"1,200"', "1e7;60\n1e9;1.200", "1e7\t60\n1e9\t1,200"]
)
def test_a_mark_that_may_group_thousands_is_not_taken_for_a_decimal_one(saved, rows):
    with pytest.raises(uj.InputError, match="a decimal or a thousands mark"):
        uj.load_neutrinos(saved(f"E [GeV]{rows[3]}area [m2]\n{rows}"))
