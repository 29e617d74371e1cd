"""The published tables of neutrinos and gamma rays give their published numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.data.messengers import CM2_S
from uhecr_jax.measurements.gamma_rays import largest_energy_density

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
LG_ENERGY = np.linspace(12, 22, 20_001)


@pytest.fixture(autouse=True)
def downloaded(monkeypatch):
    monkeypatch.setenv("UHECR_JAX_DATA", str(DATA))


def events(detector, of_one_flavour):
    """From E²Φ in GeV / (cm² s sr)."""
    per_ln_e = 3 * of_one_flavour / 10 ** (LG_ENERGY - 9) / CM2_S
    return np.trapezoid(detector.exposure_at(LG_ENERGY) * per_ln_e, np.log(10) * LG_ENERGY)


@pytest.mark.parametrize(("model", "expected"), [("ehlert2024", 0.2428), ("auger2023", 0.0536)])
def test_km3net_expects_its_published_events(model, expected):
    curve = json.loads((DATA / f"neutrino/neutrinos_{model}_km3net_copy.json").read_text())
    energy, lg_flux = np.array(
        sorted(zip(*(each.values() for each in curve.values()), strict=True))
    ).T
    flux = 10 ** np.interp(10 ** (LG_ENERGY - 9), energy, lg_flux, -np.inf, -np.inf)
    assert events(uj.load_neutrinos("km3net-arca", days=335), flux) == pytest.approx(expected, 2e-3)


def test_augers_bins_give_its_integral_limit():
    path, hint = DATA / "neutrino/auger_2023_limit.csv", uj.Hint(flux_unit="GeV / (cm2 s sr)")
    assert 2.44 / events(uj.load_neutrinos(path, hint, flavours="one"), 1.0) == pytest.approx(
        3.5e-9, 0.02
    )
    with pytest.raises(uj.InputError, match="flavours"):
        events(uj.load_neutrinos(path, hint), 1.0)


def test_icecube_is_read_by_name_and_from_a_copy():
    for name in ("icecube-2025", DATA / "neutrino/icecube_ehe_2025_limit.csv"):
        detector = uj.load_neutrinos(name)
        assert (detector.flavours, detector.bin_width) == ("all", 1.0)
        assert detector.limit[5] == 1.147e-8
    assert (
        uj.load_neutrinos("icecube-2025", uj.Hint(block="sensitivity")).sensitivity[5] == 1.091e-8
    )


def test_icecubes_result_allows_what_its_sensitivity_would_exclude():
    curve = json.loads((DATA / "neutrino/neutrinos_auger2023_km3net_copy.json").read_text())
    energy, lg_flux = np.array(sorted(zip(*(c.values() for c in curve.values()), strict=True))).T
    flux = 10 ** np.interp(10 ** (LG_ENERGY - 9), energy, lg_flux, -np.inf, -np.inf)
    for seen, expected in ((0, 1.85), (3, 4.5)):  # a limit is no exposure once events were seen
        (detector,) = uj.Data(neutrinos={"file": "icecube-2025", "events": seen}).neutrinos
        assert events(detector, flux) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("path", sorted(DATA.glob("neutrino/neutrinos_*")), ids=lambda p: p.name)
def test_a_models_flux_is_no_detector(path):
    with pytest.raises(uj.InputError):
        uj.load_neutrinos(path)


@pytest.mark.parametrize(("block", "bound"), [("A", 1.8e-7), ("B", 2.2e-7), ("C", 1.9e-7)])
def test_fermi_bounds_the_cascade(block, bound):
    data = uj.load_gamma_rays("fermi-igrb-2015", uj.Hint(block=block))
    assert largest_energy_density(data) == pytest.approx(bound, abs=0.05e-7)


def test_heinzes_best_fit_makes_the_published_neutrinos():
    analysis = uj.Analysis.load(ROOT / "fits/heinze2019.toml")
    best = analysis.with_values(uj.fit(analysis.likelihood()).best.values)
    edges = np.linspace(15.5, 18.0, 26)
    flux = uj.neutrino_flux(best.model(16.0), edges).total
    weighted = flux * 10 ** (edges[1:] + edges[:-1] - 9) * CM2_S
    assert float(weighted.max()) == pytest.approx(3.08e-10, rel=0.4)
    assert edges[weighted.argmax()] == pytest.approx(np.log10(6e16), abs=0.25)
