"""The five published fits of docs/fits.md.

Each has two tests. One holds it to the published values, as nearly as the set-up can be repeated.
The other pins our own output, which the manual quotes.
"""

from functools import cache
from pathlib import Path

import pytest

import uhecr_jax as uj

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
GAMMA, LG_R, M = "nuclei.gamma", "nuclei.lg_rigidity_cutoff", "nuclei.evolution_index"
LG_RATIO, INDEX = "nuclei.environment.lg_escape_ratio", "nuclei.environment.escape_index"

FILES = {
    "auger-2017": ROOT / "fits/auger_jcap2017.toml",
    "heinze": ROOT / "fits/heinze2019.toml",
    "micro": SHARED / "reference/micro.toml",
    "auger-2023": ROOT / "fits/auger_jcap2023.toml",
    "ufa": ROOT / "fits/ufa2015.toml",
}
STARTS = {"auger-2017": 8, "ufa": 2}
# A value, and an absolute tolerance
PUBLISHED = {
    "auger-2017": {GAMMA: (0.96, 0.15), LG_R: (18.68, 0.08)},
    "heinze": {GAMMA: (-0.80, 0.2), LG_R: (18.20, 0.1), M: (4.2, 0.6)},
    "micro": {GAMMA: (-0.36, 0.3), LG_R: (18.283, 0.05), "protons.gamma": (2.64, 0.2)},
    # Its histograms are not public. With the moments the nuclei's γ is 0.4 harder.
    "auger-2023": {"protons.gamma": (3.34, 0.05), GAMMA: (-1.47, 0.5), LG_R: (18.19, 0.07)},
    "ufa": {
        LG_R: (18.52, 0.08),
        LG_RATIO: (2.64, 0.2),
        INDEX: (-0.77, 0.1),
        "nuclei.emissivity": (9.2e44, 0.5e44),
    },
}
OURS = {
    "auger-2017": {"deviance": 181.7, GAMMA: 0.88, LG_R: 18.62},
    "heinze": {"deviance": 24.5, GAMMA: -0.88, LG_R: 18.27, M: 4.69},
    "micro": {"deviance": 57.6, GAMMA: -0.13, LG_R: 18.32, "protons.gamma": 2.51},
    "auger-2023": {"deviance": 99.8, "protons.gamma": 3.35, GAMMA: -1.88, LG_R: 18.14},
    "ufa": {LG_R: 18.56, LG_RATIO: 2.77, INDEX: -0.72},
}


@pytest.fixture(autouse=True)
def downloaded(monkeypatch):
    monkeypatch.setenv("UHECR_JAX_DATA", str(SHARED / "data"))


@cache
def fitted(name):
    likelihood = uj.Analysis.load(FILES[name]).likelihood()
    result = uj.fit(likelihood, starts=STARTS.get(name, 48))
    assert result.converged
    return likelihood, result


@pytest.mark.parametrize("name", FILES)
def test_the_published_values_are_found_again(name):
    best = fitted(name)[1].best.values
    for parameter, (value, tolerance) in PUBLISHED[name].items():
        assert best[parameter] == pytest.approx(value, abs=tolerance), parameter


@pytest.mark.parametrize("name", FILES)
def test_our_own_output_is_what_the_manual_quotes(name):
    best = fitted(name)[1].best
    found = best.values | {"deviance": best.deviance}
    for key, value in OURS[name].items():
        last_digit = 0.1 if key == "deviance" else 0.01
        assert found[key] == pytest.approx(value, abs=last_digit), key


def test_augers_fit_of_2017_has_its_second_minimum_and_an_independent_calculations_shares():
    likelihood, result = fitted("auger-2017")
    others = [(minimum.values[GAMMA], minimum.values[LG_R]) for minimum in result.minima[1:]]
    assert any(other == pytest.approx((2.0, 19.86), abs=0.05) for other in others)
    (nuclei,) = likelihood.model_at(result.best.values).populations
    shares = dict(zip(nuclei.nucleus_names, nuclei.shares_at_equal_energy().tolist(), strict=True))
    found = [shares["He"], shares["N"], shares["Si"]]
    assert found == pytest.approx([0.75, 0.21, 0.04], abs=0.01)
