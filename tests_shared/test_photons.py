"""The rates of photons and electrons against CRPropa's, and the cascades that Fermi allows."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.data.messengers import CM2_S
from uhecr_jax.measurements.gamma_rays import largest_energy_density

SHARED = Path(__file__).resolve().parents[2] / "shared"
LG_ENERGY = np.linspace(10, 23, 261)
FIELDS = {"cmb": ("cmb", 0.05), "gilmore": ("ebl", 0.1), "protheroe": ("radio", 0.1)}


@pytest.fixture(scope="module")
def lengths():
    physics = uj.Propagation(radio_background="protheroe")
    photon, electron = (uj.lengths(physics, name, LG_ENERGY) for name in ("photon", "electron"))
    return photon.interaction | electron.interaction


@pytest.mark.parametrize("path", sorted(SHARED.glob("data/photon/*.txt")), ids=lambda p: p.stem)
def test_the_rates_are_crpropas(lengths, path):
    process, _, field = path.stem.rpartition("_")
    (lg_energy, expected), (name, tolerance) = np.loadtxt(path).T, FIELDS[field]
    found = np.interp(lg_energy, LG_ENERGY, 1 / lengths[f"{process}_{name}"])
    is_short = np.maximum(found, expected) > 1e-3
    if path.stem == "compton_protheroe":
        # CRPropa's table falls to zero at low energies, where a rate must be Thomson's.
        is_cut = lg_energy < 15.5
        assert expected[0] == 0
        assert_allclose(found[is_cut], expected.max(), rtol=0.02)
        is_short &= ~is_cut
    assert_allclose(found[is_short], expected[is_short], rtol=tolerance)
    assert is_short.any() or process == "double_pair"


def bound_of(changes, folder):
    changes["data.gamma_rays"] = {"file": "fermi-igrb-2015", "block": "B"}
    analysis = uj.Analysis.load(SHARED / "reference/cascade_protons.toml").with_values(changes)
    (file := folder / "analysis.toml").write_text(analysis.to_toml())
    assert main(["spectrum", str(file), "--photons", "--out", str(folder), "--overwrite"]) == 0
    report = json.loads((folder / "secondaries.json").read_text())
    return report["cascade_energy_density"], report["cascade_energy_density_bound"]


def test_fermis_bound_is_that_of_the_reference_and_far_lower_for_near_sources(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("UHECR_JAX_DATA", str(SHARED / "data"))
    fermi = uj.load_gamma_rays("fermi-igrb-2015", uj.Hint(block="B"))
    low, high, flux = np.loadtxt(
        SHARED / "reference/cascade_protons.csv", delimiter=",", skiprows=3
    ).T
    ln_above = CubicSpline(low, np.log(np.cumsum((flux * (10**high - 10**low))[::-1])[::-1]))
    photons = CM2_S * (np.exp(ln_above(fermi.lg_e_low)) - np.exp(ln_above(fermi.lg_e_high)))
    expected = 2.00e-7 / (photons / (fermi.intensity + fermi.intensity_err)).max()
    assert_allclose(bound_of({}, tmp_path), [2.00e-7, expected], rtol=0.01)
    _, of_near = bound_of({"protons.evolution_index": -1.0, "propagation.z_max": 1.0}, tmp_path)
    assert 2.5 < largest_energy_density(fermi) / of_near < 3.5
