"""`uhecr-jax spectrum` against the references and the peers, judged by their own script."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.observables.flux import MASS_GROUPS
from uhecr_jax.physics.tabulated import read_bundled

SHARED = Path(__file__).resolve().parents[2] / "shared"
CASES = {
    "reference/paper_nitrogen": 0.01,
    "reference/mixed_psb": 0.03,
    "reference/shapes": 0.03,
    "reference/isotopes_mixed": 0.03,
    "data/peers/simprop_talys_proton": 0.05,
    "data/peers/simprop_talys_nitrogen": 0.10,
    "data/peers/simprop_talys_iron": 0.25,
}


@pytest.mark.parametrize("case", CASES)
def test_the_spectrum_passes_the_comparison(case, tmp_path):
    assert_passes(f"{SHARED / case}.toml", case, CASES[case], tmp_path)


@pytest.mark.parametrize("primary", ["proton", "nitrogen", "iron"])
def test_with_its_tables_and_its_ebl_crpropa_is_met(primary, tmp_path, monkeypatch):
    monkeypatch.setenv("UHECR_JAX_DATA", str(SHARED / "data"))
    case, file = f"reference/crpropa_{primary}", tmp_path / "case.toml"
    changes = {"propagation.cross_sections": "crpropa", "propagation.ebl_evolution": "scaled"}
    file.write_text(uj.Analysis.load(f"{SHARED / case}.toml").with_values(changes).to_toml())
    assert_passes(file, case, 0.05, tmp_path)


def test_short_lived_isotopes_may_decay_at_once():
    network = uj.Propagation(SHARED / "data" / "crpropa").network()
    source = uj.Population("a", gamma=2.0, lg_rigidity_cutoff=20.5, fractions={"Fe": 1.0})
    usual, every = (
        uj.flux(uj.Model(source, uj.Propagation(each), lg_energy_min=18), np.linspace(18, 20.5, 26))
        for each in (network, replace(network, shortest_half_life=0.0))
    )
    assert (len(usual.isotopes), len(every.isotopes)) == (133 + 1, 185 + 1)
    for masses in MASS_GROUPS:
        judged = every.group(*masses) > 0.02 * every.total
        np.testing.assert_allclose(usual.group(*masses)[judged], every.group(*masses)[judged], 1e-3)


def assert_passes(file, case, tolerance, tmp_path):
    assert main(["spectrum", str(file), "--out", str(tmp_path)]) == 0
    compare = SHARED / "reference" / "compare.py"
    command = [
        sys.executable,
        compare,
        f"{SHARED / case}.csv",
        tmp_path / "spectrum.ecsv",
        str(tolerance),
    ]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_bundled_photopion_cross_section_is_sophias():
    gev, microbarn = np.loadtxt(SHARED / "data" / "photopion" / "xs_proton.txt").T
    table, judged = read_bundled("sophia_cross_section"), (gev > 0.16) & (gev < 1e7)
    own = np.interp(gev[judged] * 1e3, table["photon_energy"], table["sigma"]) * 1e3
    np.testing.assert_allclose(own, microbarn[judged], rtol=0.02)
