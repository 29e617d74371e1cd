"""A class of table that is declared outside the package is read and written like any other."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uhecr_jax as uj
from uhecr_jax.data.measurements import TABLE_CLASSES, Binned, Floats, Quantity, TableSchema
from uhecr_jax.data.releases import load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS = "19.04 1.8 0.1 0.2\n19.14 1.9 0.1 0.3\n19.25 2.1 0.2 0.3\n"


@pytest.fixture
def muons():
    @dataclass(frozen=True, eq=False, kw_only=True)
    class MuonDensity(Binned):
        data_key = "muons"
        schema = TableSchema(
            "muons",
            "densities of muons",
            (Quantity("rho_mu", possible=(0, 100), systematic=True),),
            spellings={"rho_mu": "density"},
        )
        units: ClassVar = {"rho_mu": "1 / m2"}

        lg_e: Floats
        rho_mu: Floats
        rho_mu_err: Floats
        rho_mu_sys: Floats | None = None

    yield MuonDensity
    del TABLE_CLASSES["muon-density"]


@pytest.mark.parametrize(
    ("labels", "scale"),
    [("lg(E/eV) rho_mu[m^-2] rho_mu_err rho_mu_sys", 1), ("lgE density[1/km2] stat sys", 1e-6)],
)
def test_it_is_read_by_its_labels_and_saved(muons, saved, tmp_path, labels, scale):
    path = saved(f"{labels}\n{ROWS}")
    table = load(path, key="muons")
    assert type(table) is type(load(path, uj.Hint(kind="muons"))) is muons
    assert_array_equal(table.lg_e_low, [19.0, 19.1, 19.2])
    found = table.rho_mu[-1], table.rho_mu_err[-1], table.rho_mu_sys[-1]
    assert_allclose(found, scale * np.array([2.1, 0.2, 0.3]))
    uj.write(table, tmp_path / "saved.ecsv")
    np.testing.assert_equal(load(tmp_path / "saved.ecsv").columns(), table.columns())
    with pytest.raises(uj.InputError, match=r"holds densities of muons\. Give it as muons"):
        uj.load_xmax(tmp_path / "saved.ecsv")


def test_what_is_wrong_with_it_is_refused(muons, saved):
    for given, message in [
        (saved("lgE density[m-2] stat sys\n" + ROWS.replace("1.9", "190")), "outside 0 to 100"),
        (saved(ROWS), "a name for each, from: .*rho_mu, rho_mu_err"),
        ("auger-2020", "not of muons"),
        ("missing", "no such file"),
    ]:
        with pytest.raises(uj.InputError, match=message):
            load(given, key="muons")
