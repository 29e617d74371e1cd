"""Where one event came from."""

import json

import numpy as np
import pytest
from astropy import units as u
from numpy.testing import assert_allclose
from support import COARSE, REFERENCE, population, with_source

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.observables.flux import binned


@pytest.mark.slow
def test_amaterasus_distances_are_those_of_the_reference(tmp_path):
    words = ["event", str(REFERENCE / "event.toml"), "--energy", "244", "--error", "29"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    result = json.loads((tmp_path / "result.json").read_text())
    expected = {"protons": (10.9, 29.6), "silicon": (0.74, 1.79), "iron": (3.66, 9.15)}
    for name, distances in expected.items():
        found = result["distance"][name]["median"], result["distance"][name]["upper_90"]
        assert_allclose(found, distances, rtol=0.2 if name == "protons" else 0.1)
        assert sum(result["mass"][name].values()) == pytest.approx(1)
    assert sum(result["probability"].values()) == pytest.approx(1)
    assert (tmp_path / "event.png").is_file()
    with pytest.raises(uj.InputError, match="is from `event`"):
        uj.load_result(tmp_path)


@pytest.mark.slow
def test_an_exact_energy_gives_the_shares_of_plain_solves(sky_model):
    sky_model = uj.Model(sky_model.populations, sky_model.propagation, lg_energy_min=19.6)
    edges, origins = np.log10([59.9e18, 60.1e18]), uj.event_origin(sky_model, 6e19 * u.eV, 0.2)
    fluxes = [binned(with_source(sky_model, s).density(), edges) for s in sky_model.populations]
    totals = np.ravel([flux.total for flux in fluxes])
    assert_allclose([own.probability for own in origins.values()], totals / totals.sum(), rtol=0.02)
    for origin, flux in zip(origins.values(), fluxes, strict=True):
        assert origin.masses[1] == pytest.approx(flux.share(1, 1).item(), abs=0.01)
    assert origins["one"].median == origins["one"].upper_90 == 9
    assert sum(origins["listed"].sources.values()) == pytest.approx(1)
    even = with_source(sky_model, sky_model.populations[0])
    for masses in (None, (2, 14)):
        origin = uj.event_origin(even, 60, 0.2, masses)["even"]
        shares = uj.share_within(even, edges, [origin.median, origin.upper_90], masses)
        assert_allclose(shares.ravel(), [0.5, 0.9], atol=0.02)
    assert origin.median < origins["even"].median  # the protons come from farther


@pytest.mark.slow
def test_a_galactic_source_is_at_earth_and_a_wrong_energy_is_warned_of(sky_model):
    keys = {"gamma": 3, "lg_rigidity_cutoff": 18.0, "fractions": {"N": 1}, "flux_at": 19}
    model = with_source(sky_model, population(), uj.Galactic("galaxy", flux=1e-20, **keys))
    with pytest.warns(UserWarning, match='"galaxy" makes such an event only as one of about'):
        galaxy = uj.event_origin(model, 244, 29)["galaxy"]
    assert (galaxy.upper_90, galaxy.masses[14]) == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2.44e20, 29), "Give it in EeV"),
        ((244, 0), "the error is 0"),
        ((244, 29, (20, 56)), "from 1 to 14 arrive"),
        ((244, 29, (4, 2)), "in that order"),
        ((1, 0.2), "lower lg_energy_min"),
    ],
)
def test_an_impossible_event_is_refused(arguments, message):
    with pytest.raises(uj.InputError, match=message):
        uj.event_origin(uj.Model(population(), None, COARSE, lazy=True), *arguments)
