"""Lists as astronomers have them. The files in lists/, and all numbers here, are invented."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import Angle, SkyCoord
from astropy.io import fits
from astropy.table import QTable, Table
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uhecr_jax as uj

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LISTS = Path(__file__).with_name("lists")


def with_notes(load, *given):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return load(*given), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("plus_minus.csv", {"flux": [6.0, 7.5, 4.5], "distance": [4.1, 3.2, 15]}),
        ("split_angles_silent.csv", {"ra": [44], "dec": [-14.75]}),
        ("split_angles.txt", {"ra": [37.5, 116.4, 197.55, 328.5], "dec": [-0.5]}),
        ("log_luminosity.csv", {"shares": [1 / 1.0111]}),
        ("magnitudes.csv", {"shares": [1 / 1.0101]}),
        ("capital_l.csv", {"shares": [1 / 3] * 3}),
        ("unit_row.csv", {"distance": [3.7, 3.6, 0.78]}),
        ("unit_row.txt", {"distance": [0.78]}),
        ("binary.fits", {"ra": [48], "dec": [-33], "distance": [17.5]}),
        ("ipac.tbl", {"ra": [41.25], "dec": [-12.5], "distance": [14.2]}),
        ("skycoord.ecsv", {"ra": [20], "dec": [-30], "distance": [5]}),
        ("redshift.csv", {"distance": [17.184, 43.158]}),
        ("radians.csv", {"dec": [-43.029]}),
        ("prefixed.csv", {"ra": [212, 72], "dec": [-50, -30]}),
        ("energy_unit_row.txt", {"lg_e": [np.log10(46e18)]}),
    ],
)
def test_each_sample_is_read_rightly(follow, name, right):
    is_events = name.startswith(("radians", "prefixed", "energy"))
    found, notes = with_notes(follow, LISTS / name, None, "events" if is_events else "catalogue")
    for key, first in right.items():
        assert_allclose(getattr(found, key)[: len(first)], first, rtol=2e-5)
    assert "unit_row" not in name or "no unit" not in notes


def test_a_lost_first_row_is_named_and_a_label_may_stand_on_each_line():
    with pytest.warns(UserWarning, match='line 2 is not read as a row: "1000000,#VALUE!"'):
        uj.load_neutrinos(LISTS / "nu_first_row.csv")
    detector = uj.load_neutrinos(LISTS / "nu_label_per_line.txt")
    assert detector.area[detector.lg_e_low == 18] == pytest.approx(700e4)


# One catalogue, in any layout and format


def sexagesimal(angles, unit, sep, sign=False):
    return Angle(angles, u.deg).to_string(unit, sep=sep, precision=5, pad=True, alwayssign=sign)


def in_parts(sky):
    ra, dec = sky.ra.hms, sky.dec.signed_dms
    return {
        "RAh": ra.h.astype(int), "RAm": ra.m.astype(int), "RAs": ra.s.round(7),
        "DE-": np.where(dec.sign < 0, "-", "+"), "DEd": dec.d.astype(int),
        "DEm": dec.m.astype(int), "DEs": dec.s.round(7),
    }  # fmt: skip


def with_marks(of_ra, of_dec):
    return lambda sky: {
        "RA": sexagesimal(sky.ra, u.hour, of_ra),
        "Dec": sexagesimal(sky.dec, u.deg, of_dec, sign=True),
    }


def in_frame(frame, *labels):
    def columns(sky):
        there = sky.transform_to(frame).spherical
        return dict(zip(labels, (there.lon.deg * u.deg, there.lat.deg * u.deg), strict=True))

    return columns


POSITIONS = {
    "degrees": in_frame("icrs", "RAJ2000", "DEJ2000"),
    "prefixed": in_frame("icrs", "host_ra", "host_dec"),
    "galactic": in_frame("galactic", "L", "B"),
    "supergalactic": in_frame("supergalactic", "SGL", "SGB"),
    "1950": in_frame("fk4", "RA1950", "DE1950"),
    "radians": lambda sky: {"ra": sky.ra.rad * u.rad, "dec": sky.dec.rad},
    "hours": lambda sky: {"ra": sky.ra.hour * u.h, "dec": sky.dec.deg},
    "colons": with_marks(":", ":"),
    "letters": with_marks("hms", "dms"),
    "symbols": with_marks("ʰᵐˢ", "°′″"),
    "blanks": with_marks(" ", " "),
    "parts": in_parts,
    "one cell": lambda sky: {"coordinates": sky.to_string("hmsdms", sep=":", precision=5)},
}
DISTANCES = {
    "Mpc": lambda d, z: {"Dist": d * u.Mpc},
    "kpc": lambda d, z: {"D": 1e3 * d * u.kpc},
    "modulus": lambda d, z: {"m-M": (5 * np.log10(d) + 25) * u.mag},
    "logarithm": lambda d, z: {"logD": np.log10(d)},
    "Mpc/h": lambda d, z: {"D [Mpc/h]": 0.7 * d},
    "redshift": lambda d, z: {"z": z},
    "velocity": lambda d, z: {"cz": 299792.458 * z * u.km / u.s},
}
WEIGHTS = {
    "flux": lambda power, d: {"flux": power / d**2 * u.Jy},
    "luminosity": lambda power, d: {"lum": 1e40 * power * u.erg / u.s},
    "logarithm": lambda power, d: {"logL": 40 + np.log10(power)},
    "magnitude": lambda power, d: {"Kmag": (10 - 2.5 * np.log10(power / d**2)) * u.mag},
    "absolute": lambda power, d: {"M_K": (-20 - 2.5 * np.log10(power)) * u.mag},
}


def as_text(delimiter, units="label", decimal=".", encoding="utf-8", newline="\n"):
    """Return the writer of a table as text. Without a delimiter, its columns are aligned."""

    def write(table, path):
        def cell(value):
            if isinstance(value, float):
                return repr(value).replace(".", decimal)
            return f'"{value}"' if delimiter == " " and " " in str(value) else str(value)

        stated = [str(column.unit or "").replace(" ", "") for column in table.itercols()]
        names = [name.replace(" ", "") for name in table.colnames]
        header = [[n + f"[{unit}]" * bool(unit) for n, unit in zip(names, stated, strict=True)]]
        if units == "row":
            header = [names, [unit or "-" for unit in stated]]
        rows = [*header, *([*map(cell, row)] for row in table.as_array().tolist())]
        lines = [delimiter.join(r) if delimiter else "".join(f"{c:>36}" for c in r) for r in rows]
        path.write_bytes(newline.join(["# Invented sources", *lines, ""]).encode(encoding))
        return path

    return write


def by_astropy(layout):
    def write(table, path):
        table.write(path, format=layout, overwrite=True)
        return path

    return write


FORMATS = {
    **{name: by_astropy(name) for name in ("fits", "votable", "ascii.ecsv", "ascii.ipac")},
    "ascii.mrt": by_astropy("ascii.mrt"),
    "csv": as_text(","),
    "spreadsheet": as_text(";", "row", ",", "utf-8-sig", "\r\n"),
    "unicode text": as_text("\t", "row", encoding="utf-16", newline="\r\n"),
    "blanks": as_text(" "),
    "aligned": as_text("", "row"),
    "table": lambda table, path: table,
    "quantities": lambda table, path: QTable(table),
    "frame": lambda table, path: Table(
        {c.name + f" [{c.unit}]" * bool(c.unit): c.value for c in table.itercols()}
    ).to_pandas(),
}
UNWRITABLE = {  # Astropy writes these formats in ASCII with plain names, and its MRT garbles DEd
    "fits": ("symbols",),
    "ascii.ipac": ("Mpc/h", "parts", "modulus"),
    "ascii.mrt": ("Mpc/h", "symbols", "parts"),
}


@pytest.mark.parametrize("form", FORMATS)
@settings(max_examples=12, phases=[Phase.generate])
@given(data=st.data(), seed=st.integers(0, 2**32 - 1))
def test_a_random_catalogue_is_read_back_in_any_format_and_layout(
    tmp_path_factory, form, data, seed
):
    random, count = np.random.default_rng(seed), data.draw(st.integers(4, 9))
    ra, dec = random.uniform(30, 330, count), random.uniform(-80, 80, count)
    dec[0] = -0.5  # whose whole degrees have no sign
    z, power = random.uniform(1e-3, 0.05, count), 10 ** random.uniform(-3, 3, count)
    truth = uj.Catalogue(ra, dec, redshift=z, luminosity=power)
    arguments = [(SkyCoord(ra, dec, unit="deg"),), (truth.distance, z), (power, truth.distance)]
    table = Table({"name": [f"NGC {7**n}" for n in range(count)]})
    for layouts, given_to in zip((POSITIONS, DISTANCES, WEIGHTS), arguments, strict=True):
        possible = [name for name in layouts if name not in UNWRITABLE.get(form, ())]
        table.update(layouts[data.draw(st.sampled_from(possible))](*given_to))
    path = tmp_path_factory.mktemp("lists") / "table.dat"
    found = uj.load_catalogue(FORMATS[form](Table(table), path)).in_cosmology(uj.Cosmology())
    assert_allclose([found.ra, found.dec], [ra, dec], atol=1e-4)
    assert_allclose([found.distance, found.shares], [truth.distance, truth.shares], rtol=1e-5)
    assert found.names == tuple(table["name"])


# What people type

RIGHT = {"ra": [201.375, 11.25], "dec": [-43.0, -0.5], "distance": [3.7, 0.8], "flux": [2, 1]}
ROWS = "A 201.375 -43.0 3700 2\nB 11.25 -0.5 800 1\n"
TYPED = {
    "a remark": "# Distances are in kpc.\nname ra dec D flux\n" + ROWS,
    "a list of columns": "# D: luminosity distance [kpc]\n# name ra dec D flux\n" + ROWS,
    "in words": "Angles in degrees, distances in kiloparsecs\nname ra dec dist flux\n" + ROWS,
    "a short row of units": "name ra dec D flux\n(deg) (deg) (kpc) (Jy)\n" + ROWS,
    "numbered columns": "name ra dec D/kpc flux\n1 2 3 4 5\n" + ROWS,
    "a factor": "name ra dec D[10^3pc] flux\n" + ROWS,
    "a footer": f"name ra dec d_kpc flux\n{ROWS}End of table\n",
    "six numbers": "name RA Dec D flux\nA 13 25 30.0 -43 00 00 3.7 2\nB 00 45 00 -00 30 00 .8 1\n",
    "marks and blanks": "name RA Dec D flux\nA 13h 25m 30s -43° 00' 00\" 3.7 2\n"
    "B 00h 45m 00s −00° 30′ 00″ 0.8 1\n",
    "merged labels": "name,RA,,,Dec,,,D,flux\nA,13,25,30,-43,0,0,3.7,2\nB,0,45,0,0,-30,0,0.8,1\n",
    "bare parts": "name RAh m s DEd m s D flux\nA 13 25 30 -43 0 0 3.7 2\nB 0 45 0 -0 30 0 .8 1\n",
    "south": "name,RA,Dec,D,flux\nA,13h25.5m,43°00′ S,3.7,2\nB,0h45m,0°30′ S,0.8,1\n",
    "degree signs": "name,RA,Dec,D,flux\nA,201.375°,-43°,3.7,2\nB,11.25°,-0.5°,0.8,1\n",
    "hours in a remark": "# RA in hours, Dec in degrees\nname ra dec D flux\nA 13.425 -43 3.7 2\n"
    "B 0.75 -0.5 0.8 1\n",
    "errors in some rows": "name ra dec D flux\nA 201.375 -43 3.7 +/- 0.1 2\nB 11.25 -.5 0.8 1\n",
    "errors with a label": "name,ra,dec,D,e_D,flux\nA,201.375,-43,3.7,±0.1,2\n"
    "B,11.25,-0.5,0.8,±0.1,1\n",
    "a spectral index": "name alpha ra dec D flux\nA 0.7 201.375 -43 3.7 2\nB 1 11.25 -.5 .8 1\n",
    "a diameter": "ra,dec,D [arcmin],D [Mpc],flux\n201.375,-43,25,3.7,2\n11.25,-0.5,20,0.8,1\n",
    "a magnitude too": "ra dec D Bmag flux\n201.375 -43 3.7 7.8 2\n11.25 -0.5 0.8 8.1 1\n",
    "a natural logarithm": "ra dec D ln(flux)\n201.375 -43 3.7 0.69314718\n11.25 -0.5 0.8 0\n",
    "blank cells": "name     ra       dec    note  D    flux\n"
    "NGC 253  201.375  -43.0        3.7  2\nM82      11.25    -0.5   x     0.8  1\n",
    "a footnote": "name ra dec D flux\n" + ROWS + "# distances in kpc\n",
    "a note below": "name ra dec D flux\n" + ROWS + "\nNote: distances in kpc\n",
    "flags": "ra,x,dec,D,flux\n201.375,+,-43,3.7,2\n11.25,-,-0.5,0.8,1\n",
}


@pytest.mark.parametrize("layout", TYPED)
def test_each_typed_layout_gives_the_same_catalogue(saved, layout):
    found, notes = with_notes(uj.load_catalogue, saved(TYPED[layout]))
    assert_allclose([getattr(found, key) for key in RIGHT], [*RIGHT.values()], rtol=1e-7)
    assert "no unit" not in notes or not re.search("pc|parsec", TYPED[layout])


VIZIER = (
    "_RAJ2000\t_DEJ2000\tDist\tS1.4\ndeg\tdeg\t{}\t{}\n---\t---\t---\t---\n"
    "201.375\t-43\t{}\t{}\n11.25\t-0.5\t{}\t{}\n"
)


@pytest.mark.parametrize(
    ("text", "question", "answer"),
    [
        ("name ra dec D[furlong] flux\n" + ROWS, "understood only in part", "distance [kpc]=D"),
        ("# Sizes in kpc\nname ra dec D flux\n" + ROWS, "names kpc", "distance [kpc]=D"),
        ("# distances in 1000 pc\nname ra dec D flux\n" + ROWS, "1000 pc", "distance [kpc]=D"),
        ("ra dec D flux\n201.375 -43 3.7 -3.69897\n11.25 -.5 .8 -4\n", "logar", "lg_flux=flux"),
        (
            "# The flux is a magnitude\nra dec D flux\n201.375 -43 3.7 9.247425\n11.25 -.5 .8 10\n",
            "magnitudes",
            "magnitude=flux",
        ),
        (VIZIER.format("Mpc", "[Jy]", 3.7, 0.30103, 0.8, 0), "logarithms", "lg_flux=S1.4"),
        (VIZIER.format("[Mpc]", "Jy", 0.56820172, 2, -0.09691001, 1), "logar", "lg_distance=Dist"),
        (
            "# The distance is a modulus\nra dec D flux\n201.375 -43 27.8410086 2\n"
            "11.25 -.5 24.5154499 1\n",
            "moduli",
            "modulus=D",
        ),
        ("name ra dec D[kpc] L(Jy)\n" + ROWS, "has the unit of a flux", "flux=L"),
        (
            "ra,dec,D,flux (erg/s)\n201.375,-43,3.7,2.738e41\n11.25,-.5,.8,6.4e39\n",
            "has the unit of a luminosity",
            "luminosity=flux",
        ),
        (
            "ra,dec,log D,flux\n201.375,-43,0.56820172,2\n11.25,-.5,-0.09691001,1\n",
            None,
            "lg_distance=log D",
        ),
        (
            "ra,dec,D,Ks,J\n201.375,-43,3.7,9.247425,1\n11.25,-.5,.8,10,1\n",
            None,
            "magnitude=Ks",
        ),
    ],
)
def test_what_is_in_doubt_is_a_question_whose_answer_works(saved, text, question, answer):
    if question:
        with pytest.raises(uj.InputError, match=question):
            uj.load_catalogue(saved(text))
    found = uj.load_catalogue(saved(text), uj.Hint(columns=(answer,)))
    assert_allclose(found.distance, RIGHT["distance"])
    assert_allclose(found.shares, uj.Catalogue(**RIGHT).shares, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "question"),
    [
        ("ra x dec y D\n13 25 -43 10 3.7\n100 45 20 30 0.8\n", "only a part of its angle"),
        ("RA(hh.mm) dec D\n13.25 -43.1 3.7\n", "only a part of its angle"),
        ("ra dec D L B\n201.4 -43 3.7 50 8\n11.2 -25 4 2 9\n", "not the Galactic longitude"),
        ("ra dec D mag\n201.4 -43 3.7 -21\n11.2 -25 4 -19\n", "apparent or absolute"),
        ("# B1950 or J2000\nra dec D\n201.4 -43 3.7\n", "either equinox"),
        ("ra,dec,m,D\n201.4,-43.5,8,3.7\n11.2,-25.1,9,4\n", "not its minutes"),
        ("ra,dec,D,Bmag\n201.4,-43,3.7,8\n11.2,-25,4,-99\n50,5,4,9\n", "line 3.*-99"),
        ("name,ra,dec,D\nA,201.4,-43,3.7\nB,11.2,-25,4\nMean,106.3,-34,3.85\n", "no source"),
    ],
)
def test_a_label_that_may_mislead_is_a_question(saved, text, question):
    with pytest.raises(uj.InputError, match=question):
        uj.load_catalogue(saved(text))


@pytest.mark.parametrize("mark", ";\t")
def test_a_first_row_with_another_delimiter_is_named(saved, mark):
    first = mark.join(["201.375", "-43.25", "58"])
    with pytest.warns(UserWarning, match="line 2 is not read as a row"):
        uj.load_events(saved(f"ra,dec,E (EeV)\n{first}\n187.5,12.5,66\n40.6,-0.5,84\n"))


def test_a_name_for_a_column_keeps_what_its_label_says(saved):
    old = saved("RA (1950),Dec (1950),D\n200.641,-42.99,3.7\n")
    for columns in (None, ("ra", "dec", "distance")):
        found = uj.load_catalogue(old, uj.Hint(columns=columns))
        assert_allclose([found.ra[0], found.dec[0]], [201.375, -43.25], atol=2e-3)
    with pytest.raises(uj.InputError, match=r"energy \[J\].*only in part"):
        uj.load_events(saved("ra,dec,E (J)\n201,-43,9.3\n"), uj.Hint(columns=("energy=E",)))


def test_a_signal_to_noise_ratio_is_no_flux(saved):
    with pytest.warns(UserWarning, match="equally luminous"):
        found = uj.load_catalogue(saved("ra,dec,D [Mpc],S/N\n201,-43,3.7,50\n11,-25,4,7\n"))
    assert found.flux is None


def test_a_redshift_in_km_per_s_is_a_velocity(saved):
    found = uj.load_catalogue(saved("ra,dec,redshift (km/s)\n201,-43,2997.92458\n"))
    assert_allclose(found.redshift, [0.01])


def test_rows_without_a_distance_are_left_out_with_their_count(saved):
    rows = "A,10,5,,\nB,200,-30,4000,1\nC,30,9,-99,1\nD,40,9,-300,1\nE,250,60,800,2\n"
    with pytest.warns(UserWarning, match=r"3 of 5 rows have no distance.*\(line 2, 4, 5\)"):
        assert uj.load_catalogue(saved(f"name,ra,dec,cz [km/s],flux\n{rows}")).names == ("B", "E")
    masked = Table({"ra": [100, 200], "dec": [5, 6], "dist": np.ma.array([1, 2], mask=[1, 0])})
    with pytest.warns(UserWarning, match=r"1 of 2 rows.*\(row 1\)"):
        assert uj.load_catalogue(masked).ra == [200]


def test_a_table_in_memory_stands_wherever_a_file_does():
    sky = SkyCoord([309.516, 0] * u.deg, [19.417, 0] * u.deg, [3.7, 8] * u.Mpc, frame="galactic")
    shape = {"gamma": 1.0, "lg_rigidity_cutoff": 18.7, "fractions": {"N": 1.0}, "luminosity": 1e41}
    listed = uj.Population("a", catalogue=sky, **shape).catalogue
    assert_allclose([listed.ra, listed.distance], [[201.365, 266.405], [3.7, 8]], atol=2e-3)
    events = {"file": Table({"E": [50, 60] * u.EeV, "where": sky}), "observatory": "auger"}
    assert_allclose(uj.Data(directions=events).measurements[0].dec, listed.dec)
    with pytest.raises(uj.InputError, match="this int is no table"):
        uj.load_events(3)


def test_a_spectrum_is_read_from_fits_and_only_the_first_table_with_a_note(tmp_path):
    real = uj.load_spectrum("auger-2020").below(20.0)
    columns = {key: getattr(real, key) for key in ("lg_e_low", "lg_e_high", "flux")}
    units = dict.fromkeys(("flux", "flux_err"), "eV-1 km-2 sr-1 yr-1")
    part = fits.table_to_hdu(Table(columns | {"flux_err": real.flux_err_high}, units=units))
    fits.HDUList([fits.PrimaryHDU(), part, part.copy()]).writeto(tmp_path / "two.fits")
    with pytest.warns(UserWarning, match="several tables"):
        assert_allclose(uj.load_spectrum(tmp_path / "two.fits").flux, real.flux)


def test_a_table_of_the_cds_is_read_by_the_readme_beside_it(tmp_path):
    head, _, rows = (LISTS / "split_angles.txt").read_text().rpartition("-" * 80 + "\n")
    (tmp_path / "ReadMe").write_text(head + "-" * 80 + "\n")
    (tmp_path / "t1.txt").write_text(rows)
    assert uj.load_catalogue(tmp_path / "t1.txt") == uj.load_catalogue(LISTS / "split_angles.txt")


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"\x89HDF\r\n\x1a\n", "an HDF5 file.*Table.read"),
        (b"PK\3\4", "a workbook.*read_excel"),
        (b"SIMPLE  =", "cannot be read as FITS"),
    ],
)
def test_another_format_is_named_with_the_way_to_pass_its_table(saved, start, message):
    with pytest.raises(uj.InputError, match=message):
        uj.load_catalogue(saved(start + bytes(40)))


@pytest.mark.parametrize("keys", [{"redshift": [0.01, 0.1]}, {"distance": [30, 300], "h0": 100}])
def test_redshifts_and_mpc_over_h_are_saved_as_such(tmp_path, keys):
    uj.write(catalogue := uj.Catalogue([10, 200], [5, -40], **keys), tmp_path / "saved.ecsv")
    assert uj.load_catalogue(tmp_path / "saved.ecsv") == catalogue
