"""Lists of events and catalogues of sources, as people write them. The numbers are invented."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import uhecr_jax as uj
from uhecr_jax.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RA, DEC, DISTANCE, FLUX = (
    [201.375, 11.25, 150.0],
    [-43.0, -25.5, 69.75],
    [3.7, 4.0, 20],
    [2, 1, 0.5],
)
ROWS = "A 201.375 -43.0 3.7 2\nB 11.25 -25.5 4.0 1\nC 150.0 69.75 20 0.5\n"
CATALOGUES = {
    "plain": "name ra dec distance flux\n" + ROWS,
    "units": "# Name  RA [deg]  Dec [deg]  D_L [Mpc]  Flux(1.4GHz)[Jy]\n" + ROWS,
    "title": "Table 3: 3 galaxies\n\nID,RAJ2000,DEJ2000,Dist,S1.4\n" + ROWS.replace(" ", ","),
    "row of units": "name ra dec d flux\n- deg deg Mpc Jy\n" + ROWS,
    "spreadsheet": "name;ra;dec;distance;flux\r\n" + ROWS.replace(" ", ";").replace(".", ","),
    "hours and kpc": "name RAh dec d_kpc flux\nA 13.425 -43 3700 2\nB 0.75 -25.5 4e3 1\n"
    "C 10 69.75 2e4 0.5\n",
    "sexagesimal": "name ra dec distance flux\nA 13:25:30 -43:00:00 3.7 2\n"
    "B 00h45m00s -25d30m00s 4 1\nC 10:00:00.0 +69:45:00 20 0.5\n",
    "modulus and logarithm": "name ra dec m-M log10(flux)\nA 201.375 -43 27.8410086 0.30103\n"
    "B 11.25 -25.5 28.0103 0\nC 150 69.75 31.50515 -0.30103\n",
    "much text": "name type class note ra dec distance flux\n"
    + "".join(f"{row[0]} S x y{row[1:]}\n" for row in ROWS.splitlines()),
    "an empty column": "name ra dec distance e_flux flux\nA 201.375 -43.00  3.7       2.0\n"
    "B  11.250 -25.50  4.0       1.0\nC 150.000  69.75 20.0       0.5\n",
    "json": f'{{"name": ["A", "B", "C"], "ra": {RA}, "dec": {DEC}, "distance": {DISTANCE}, '
    f'"flux": {FLUX}}}',
}


@pytest.mark.parametrize("layout", CATALOGUES)
def test_each_layout_gives_the_same_catalogue(saved, layout):
    found = uj.load_catalogue(saved(CATALOGUES[layout]))
    columns = found.ra, found.dec, found.distance, found.flux
    assert_allclose(columns, [RA, DEC, DISTANCE, FLUX], rtol=1e-6)
    assert found.names == ("A", "B", "C")


def test_the_shares_go_as_flux_times_distance_squared_or_as_luminosity_or_are_equal(saved):
    weights = np.multiply(FLUX, np.square(DISTANCE))
    for last, expected in (("flux", weights), ("L", FLUX), ("sfr", [1, 1, 1])):
        found = uj.load_catalogue(saved(f"name ra dec distance {last}\n{ROWS}"))
        assert_allclose(found.shares, np.divide(expected, sum(expected)))
    with pytest.warns(UserWarning, match='equally luminous.*"sfr"'):
        uj.load_catalogue(saved(f"name ra dec distance sfr\n{ROWS}"))


@pytest.mark.parametrize("labels", ["l b", "GLON GLAT"])
def test_galactic_coordinates_become_equatorial(saved, labels):
    found = uj.load_catalogue(saved(f"{labels} distance\n0 0 1\n309.516 19.417 3.7\n"))
    assert_allclose([found.ra, found.dec], [[266.405, 201.365], [-28.936, -43.019]], atol=2e-3)


def test_a_table_of_the_aas_is_read_with_its_units(tmp_path):
    columns = {"RAdeg": RA * u.deg, "DEdeg": DEC * u.deg, "E": [60.0, 45.0, 150.0] * u.EeV}
    Table(columns).write(tmp_path / "t.mrt", format="ascii.mrt")
    events = uj.load_events(tmp_path / "t.mrt")
    assert_allclose([10 ** (events.lg_e - 18), events.ra], [[45, 60, 150], [11.25, 201.375, 150]])


@pytest.mark.parametrize(
    "energies", ["E 50 200", "E[eV] 5e19 2e20", "energy 5e19 2e20", "lgE 19.69897 20.30103"]
)
def test_an_energy_is_read_in_any_usual_form(saved, energies):
    label, low, high = energies.split()
    events = uj.load_events(saved(f"year {label} ra dec\n2004 {high} -20 5\n2005 {low} 100 -50\n"))
    assert_allclose([10 ** (events.lg_e - 18), events.ra], [[50, 200], [100, 340]], rtol=1e-6)


def test_energies_that_may_be_logarithms_are_a_question(saved):
    path = saved("E ra dec\n19.7 100 5\n20.1 200 -50\n")
    with pytest.raises(uj.InputError, match="energy_unit"):
        uj.load_events(path)
    assert uj.load_events(path, uj.Hint(columns=("lg_e", "ra", "dec"))).lg_e[0] == 19.7
    assert uj.load_events(path, uj.Hint(energy_unit="EeV")).lg_e[0] == pytest.approx(19.29447)


HOURS = "".join(f"{2 * n + 1} {15 * n - 80} 5\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ra dec distance\n100 5 1\n30 95 2\n", "line 3: dec is 95, which is off the sphere"),
        ("ra dec distance\n400 5 1\n", "ra is 400, which is off the sphere"),
        ("ra dec distance\n" + HOURS, "look like hours"),
        ("RAdeg DEdeg distance\n" + HOURS, "look like hours"),
        ("ra dec distance\n1 0.5 1\n4 -1 2\n6 1.5 3\n", "look like radians"),
        ("ra dec distance\n100 5 1\n30 9 0\n", "line 3: the distance is 0"),
        ("ra dec distance flux\n100 5 1 2\n30 9 4 N/A\n", "line 3: flux is N/A"),
        ("ra dec distance flux\n100 5 1 N/A\n30 9 4 1\n", "line 2: flux is N/A"),
        ("ra dec distance flux\n100 5 1 2\n30 9 4 -1\n", "line 3: the flux is negative"),
        ("name ra dec distance\nA 100 5 1\nB C 30 9 4\nD 5 5 5\n", "line 3 has 5 cells"),
        ("name ra dec distance\nA 100 5\nB 30 9 4\nD 50 5 5\n", "line 2 has 3 cells"),
        ("ra dec z\n100 5 4700\n", "beyond z = 10"),
        ("ra dec comoving_distance\n100 5 10\n", "no column for distance"),
        ("RA1875 DE1875 distance\n100 5 10\n", "no columns for ra and dec"),
        ("ra dec distance flux lum\n100 5 1 2 3\n", "both a flux and a luminosity"),
        ("ra dec d dist\n100 5 1 2\n", "two columns for distance"),
        ("ra dec Jmag Kmag d\n100 5 9 8 2\n", "two columns for magnitude"),
        ("ra dec d\n13:25:30 -43:00:00 4\n11.25 -25:30:00 4\n", "line 3: ra is 11.25"),
        ("ra dec d\n13:75:30 -43:00:00 4\n", "minutes or seconds above 60"),
        ("ra dec d\n100 5 nan\n30 9 nan\n", "no rows with|no row has"),
        ("100 5 1\n", "No header names its 3 columns"),
    ],
)
def test_what_cannot_be_a_catalogue_is_refused_with_its_cause(saved, text, message):
    with pytest.raises(uj.InputError, match=message):
        uj.load_catalogue(saved(text))


def test_names_given_replace_the_labels_and_keep_their_units(saved):
    path = saved("a[h] b x[kpc] y z\n13.425 -43 3700 1 2\n")
    found = uj.load_catalogue(path, uj.Hint(columns=("ra", "dec", "distance", "skip", "flux")))
    assert_allclose([found.ra, found.distance, found.flux], [[201.375], [3.7], [2]])


@given(st.lists(st.tuples(st.floats(25, 359), st.floats(-90, 90), st.floats(17, 21)), min_size=1))
def test_what_is_written_is_read_back_exactly(tmp_path_factory, rows):
    ra, dec, lg_e = np.transpose(rows)
    path = tmp_path_factory.mktemp("lists") / "list.ecsv"
    events = uj.Events.of(lg_e, ra, dec, observatory="ta-2014").above(16.5)
    uj.write(events, path)
    again = uj.load_events(path)
    np.testing.assert_equal((again.columns(), again.header()), (events.columns(), events.header()))
    catalogue = uj.Catalogue(ra, dec, lg_e, luminosity=lg_e, names=[f"a, #{x}" for x in ra])
    uj.write(catalogue, path)
    assert uj.load_catalogue(path) == catalogue


def test_the_command_prints_both_kinds_and_keeps_them_apart(saved, capsys, tmp_path):
    assert main(["data", "starbursts-2022"]) == 0
    (tmp_path / "printed").write_text(capsys.readouterr().out)
    assert len(uj.load_catalogue(tmp_path / "printed")) == 44
    path = str(saved("E ra dec\n50 100 5\n"))
    assert main(["data", path, "--kind", "events"]) == 0
    assert_array_equal(Table.read(capsys.readouterr().out, format="ascii.ecsv")["ra"], [100])
    assert (
        main(["data", path]) == main(["data", str(tmp_path / "printed"), "--kind", "events"]) == 2
    )
    assert "--kind events" in capsys.readouterr().err


def test_50000_sources_are_read_and_one_more_is_refused(saved):
    rows = "ra dec distance note\n" + f"100 5 10 {'x' * 50}\n" * 50_000
    assert len(uj.load_catalogue(saved(rows))) == 50_000
    with pytest.raises(uj.InputError, match="50,001 sources"):
        uj.Catalogue(*np.ones((3, 50_001)))
