"""Tables in random forms are read back, and nothing but InputError comes of any bytes."""

import contextlib
import csv
import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uhecr_jax as uj
from uhecr_jax.data.releases import TABLES, load
from uhecr_jax.data.saved import to_table

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)

YEAR = 365.25 * 86400
ENERGY_UNITS = {"eV": 1, "GeV": 1e9, "EeV": 1e18}
APERTURES = {"km² sr yr": 1, "m^2 s sr": 1e6 * YEAR, "cm2 s sr": 1e10 * YEAR}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


def one_of(*choices):
    return st.sampled_from(choices)


@st.composite
def files(draw, columns):
    """The bytes of a table, saved in any way."""
    labels = draw(st.permutations(list(columns)))
    delimiter, mark = draw(one_of(",", ";", "\t", " ", "|")), draw(one_of(".", ","))
    case = draw(one_of(str, str.upper, str.lower))
    rows = [
        [case(f"{value:.12g}").replace(".", mark) for value in row]
        for row in zip(*(columns[label] for label in labels), strict=True)
    ]
    rows = [[case(label) for label in labels], *rows[:: draw(one_of(1, -1))]]
    for _ in range(draw(st.integers(0, 2))):
        empty = [""] * len(labels) if delimiter != " " else []
        rows.insert(draw(st.integers(0, len(rows))), empty)
    title = draw(one_of([], ["Results of 2021, Malargüe"], ["# typed in"]))
    text = io.StringIO()
    end = draw(one_of("\n", "\r\n", "\r"))
    quoting = draw(one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL))
    csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(
        [title, *rows]
    )
    encoding = draw(one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"))
    return text.getvalue().encode(encoding)


@st.composite
def bins(draw):
    step = draw(one_of(0.05, 0.1, 0.2))
    low = draw(one_of(17.0, 18.0, 18.4)) + step * np.arange(draw(st.integers(2, 8)))
    return low, low + step


@st.composite
def energy_columns(draw, low, high):
    unit = draw(one_of(*ENERGY_UNITS))
    ends = draw(one_of({"": (low + high) / 2}, {" min": low, " max": high}))
    if draw(st.booleans()):
        return {f"E{end} [{unit}]": 10**lg_e / ENERGY_UNITS[unit] for end, lg_e in ends.items()}
    shift = np.log10(ENERGY_UNITS[unit])
    return {f"log10(E/{unit}){end}": lg_e - shift for end, lg_e in ends.items()}


@st.composite
def spectra(draw):
    low, high = draw(bins())
    energy = 10 ** ((low + high) / 2)
    flux = draw(st.floats(2e37, 9e37)) / energy**3
    below, above = (draw(st.floats(0.01, 0.6)) * flux for _ in range(2))
    power, unit, aperture = draw(
        st.tuples(st.integers(0, 3), one_of("eV", "GeV"), one_of(*APERTURES))
    )
    scale = energy**power / ENERGY_UNITS[unit] ** (power - 1) / APERTURES[aperture]
    name = ["J", "E·J", "E²J", "E^3 flux"][power]
    errors = draw(
        one_of(
            {"J err low": below, "J err up": above},
            {"J_low": -below, "J_up": above},
            {"J_low": flux - below, "J_up": flux + above},
        )
    )
    fluxes = {f"{name} [{unit}^{power - 1} / ({aperture})]": flux} | errors
    columns = draw(energy_columns(low, high)) | {k: v * scale for k, v in fluxes.items()}
    truth = {"flux": flux, "flux_err_low": below, "flux_err_high": above}
    return draw(files(columns)), truth | {"lg_e_low": low, "lg_e_high": high}


XMAX = {
    "<Xmax> [g/cm²]": ("mean", 600, 850),
    "Xmax error": ("mean_err", 1, 9),
    "sigma(Xmax)": ("sigma", 15, 70),
    "sigma(Xmax) error": ("sigma_err", 1, 9),
}
LN_A = {
    "<ln A>": ("mean", 0.1, 4),
    "ln A stat": ("mean_err", 0.01, 0.3),
    "V(ln A)": ("variance", -1.5, 3),
    "V(ln A) err low": ("variance_err_low", 0.2, 0.8),
    "V(ln A) err up": ("variance_err_high", 0.2, 0.8),
}


@st.composite
def moments(draw):
    low, high = draw(bins())
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    columns, truth = draw(energy_columns(low, high)), {"lg_e_low": low, "lg_e_high": high}
    for label, (name, least, most) in draw(one_of(XMAX, LN_A)).items():
        columns[label] = truth[name] = random.uniform(least, most, len(low)).round(3)
    return draw(files(columns)), truth


@pytest.mark.filterwarnings("ignore:.*no mean energies")
@pytest.mark.parametrize("tables", [spectra(), moments()], ids=["spectra", "moments"])
@seeded
@given(data=st.data())
@pytest.mark.slow
def test_a_table_in_any_form_is_read_back(path, tables, data):
    content, truth = data.draw(tables)
    path.write_bytes(content)
    measurement = load(path)
    for name, values in truth.items():
        assert_allclose(getattr(measurement, name), values, rtol=1e-8, err_msg=name)


@st.composite
def damaged(draw):
    bundled = one_of(*(table.read_bytes() for table in sorted(TABLES.iterdir())))
    content = draw(bundled | (spectra() | moments()).map(lambda table: table[0]))
    pieces = st.binary(max_size=3) | st.text('0123456789.,;e-"#[]():<\n\t ', max_size=6).map(
        str.encode
    )
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(pieces) + content[start + draw(st.integers(0, 12)) :]
    return content


@settings(seeded, max_examples=200)
@given(st.binary(max_size=200) | st.text("019.,e- \n", max_size=80).map(str.encode) | damaged())
@pytest.mark.slow
def test_any_bytes_give_finite_numbers_or_the_packages_own_error(path, content):
    path.write_bytes(content)
    with contextlib.suppress(uj.InputError), warnings.catch_warnings(action="ignore"):
        columns = to_table(load(path)).itercols()
        assert all(np.isfinite(own).all() for own in columns if own.dtype.kind == "f")
