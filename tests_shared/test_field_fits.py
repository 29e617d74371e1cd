"""Other people's files, read where they lie in ../shared, each taken through a fit."""

from pathlib import Path

import pytest

from uhecr_jax.data.hint import Hint
from uhecr_jax.data.releases import load_xmax
from uhecr_jax.fitting.fit import fit
from uhecr_jax.likelihood.data import Data
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.model.model import Model
from uhecr_jax.model.resolution import Resolution
from uhecr_jax.sources.populations import Population

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
AUGER, TA = DATA / "spectrum/auger_icrc2019.txt", DATA / "spectrum/ta_icrc2021.txt"
SHAPE = ["nuclei.gamma", "nuclei.lg_rigidity_cutoff", "nuclei.emissivity"]
COMPOSITION = ["nuclei.fractions", "systematics.xmax_shift"]


@pytest.fixture(scope="module")
def model():
    """The standard model without iron, which halves the work."""
    fractions = {"H": 0.05, "He": 0.35, "N": 0.3, "Si": 0.3}
    nuclei = Population(
        "nuclei", gamma=1.3, lg_rigidity_cutoff=18.65, fractions=fractions, emissivity=4.7e44
    )
    return Model(nuclei, resolution=Resolution(steps=36), lg_energy_min=18.0)


def best_fit(model, data, free):
    result = fit(Likelihood(model, data, free), starts=4)
    assert result.converged, result.best.problem
    assert 2e44 < result.best.values["nuclei.emissivity"] < 2e45
    return result.best


@pytest.mark.parametrize("name", ["auger_icrc2019_moments.txt", "auger_icrc2019_lnA.txt"])
def test_auger_2019_asks_for_hard_spectra_and_a_shallower_xmax(model, name):
    xmax = load_xmax(DATA / "xmax" / name, Hint(block="epos-lhc") if "lnA" in name else None)
    best = best_fit(model, Data(AUGER, xmax), SHAPE + COMPOSITION)
    assert best.values["nuclei.gamma"] < 1.8
    assert 18.0 < best.values["nuclei.lg_rigidity_cutoff"] < 19.0
    assert best.values["systematics.xmax_shift"] < 0


def test_the_telescope_array_sees_more_flux_than_auger(model):
    best = best_fit(model, Data(TA), SHAPE)
    assert best.values["nuclei.emissivity"] > 4.7e44


def test_two_spectra_agree_once_the_telescope_arrays_energies_are_lowered(model):
    data = Data([AUGER, TA], energy_errors=[0.14, 0.21])
    best = best_fit(model, data, [*SHAPE, "systematics.energy_shift_2"])
    # The two collaborations find a difference of 9% at the ankle, which grows with the energy.
    assert 0.85 < 1 + 0.21 * best.values["systematics.energy_shift_2"] < 0.97
    assert {"spectrum", "spectrum_2"} <= set(best.parts)
