"""The releases that are downloaded."""

from pathlib import Path

import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.data.releases import DOWNLOADS, load
from uhecr_jax.measurements.fractions import errors_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


@pytest.fixture(autouse=True)
def downloaded(monkeypatch):
    monkeypatch.setenv("UHECR_JAX_DATA", str(SHARED / "data"))


@pytest.mark.parametrize(("key", "name"), DOWNLOADS)
def test_each_download_has_the_checksum_of_its_file_and_is_read(key, name):
    assert DOWNLOADS[key, name].is_here
    block = {"auger-2023": "EPOS", "fermi-igrb-2015": "A"}.get(name)
    measurement = load(name, uj.Hint(block=block), key)
    inside = {"gamma_rays": 10, "directions": 19.6}.get(key, 18.7)
    assert measurement.lg_e_low[0] < inside < measurement.lg_e_high[-1]
    if key == "fractions":
        assert measurement.all_groups == ("H", "He", "N", "Fe")
        assert np.min(errors_of(measurement)) > 0


def test_the_bundled_2019_moments_are_augers_own_above_the_lowest_bins():
    own, augers = (
        uj.load_xmax(name).above(18.1)
        for name in ("auger-2019", SHARED / "data/xmax/auger_icrc2019_moments.txt")
    )
    for column in ("lg_e_low", "mean", "mean_err", "sigma", "sigma_err"):
        np.testing.assert_allclose(getattr(own, column), getattr(augers, column), rtol=1e-6)
