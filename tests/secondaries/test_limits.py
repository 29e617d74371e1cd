"""Limits on photons and Fermi's bands: their tables, their terms, and what release 0.2 stored."""

import json
import shutil

import jax
import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose
from support import COARSE, ROOT, population

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.data.messengers import CM2_S, GammaRays

BANDS = np.array([9.0, 10.0, 11.0, 11.9])
SKY = GammaRays(
    lg_e_low=BANDS[:-1], lg_e_high=BANDS[1:], intensity=1e0 / 10 ** BANDS[:-1],
    intensity_err=0.1 / 10 ** BANDS[:-1], name="sky",
)  # fmt: skip


def written(tmp_path, text):
    (tmp_path / "limits.txt").write_text(text)
    return tmp_path / "limits.txt"


@pytest.mark.parametrize(
    ("name", "lowest", "last"),
    [("auger-2024", 18, 0.0021), ("auger-2022", 19, 1.72e-4), ("ta-2019", 18, 0.0013)],
)
def test_the_published_limits_are_known_by_name(name, lowest, last):
    limits = uj.load_photons(name)
    assert (limits.lg_e_low[0], limits.limit[-1], limits.confidence) == (lowest, last, 95)


@pytest.mark.parametrize(
    "text",
    [
        "# 95% CL\nE_min [EeV], limit [km^-2 sr^-1 yr^-1]\n1, 0.04\n10, 0.002",
        "E0 [eV]  upper limit 95% CL [1/(km2 sr yr)]\n1e19 2e-3\n1e18 4e-2",
        "# photon limits, 95% CL\nlg(E/eV);flux [cm-2 s-1 sr-1]\n18;1,2675e-19\n19;6,338e-21",
        "threshold [EeV],Phi(E>E0) [km-2 yr-1 sr-1],CL\n1,0.04,95\n10,0.002,95",
        "# 95% CL\nE_low [EeV] E_high [EeV] limit [1/(km2 sr yr)]\n1 inf <0.04\n10 inf <0.002",
    ],
)
def test_one_table_of_limits_in_every_form_is_one_table(tmp_path, text):
    limits = uj.load_photons(written(tmp_path, text))
    uj.write(limits, tmp_path / "saved.ecsv")
    for own in (limits, uj.load_photons(tmp_path / "saved.ecsv")):
        assert_allclose([own.lg_e_low, own.lg_e_high], [[18, 19]] * 2)
        assert_allclose(own.limit, [0.04, 0.002], rtol=1e-4)
        assert own.confidence == 95


def test_one_row_will_do_and_its_confidence_is_read_or_noted(tmp_path):
    text = "E [EeV] limit [1/(km2 sr yr)]\n10 0.002"
    assert uj.load_photons(
        written(tmp_path, f"# at 90% CL\n{text}")
    ).events_at_limit == pytest.approx(2.303, 1e-3)
    with pytest.warns(UserWarning, match="95% is taken"):
        uj.load_photons(written(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("E [EeV] limit [GeV/(cm2 s sr)]\n1 1e-9\n10 1e-9", "is a differential flux"),
        ("E [EeV] E*flux [1/(km2 sr yr)]\n1 0.1\n10 0.1", "is a differential flux"),
        ("E [EeV] limit\n1 0.04\n10 0.002", "Give it as flux_unit"),
        ("E [eV] limit [1/(km2 sr yr)]\n1 0.04\n10 0.002", "Check their unit"),
        ("E [EeV] limit [1/(km2 sr yr)]\n1 0.04\n10 0", "above zero"),
        ("E [EeV] fraction [%]\n1 0.1\n10 1", "Give columns"),
    ],
)
def test_what_is_no_integral_limit_is_refused(tmp_path, text, message):
    with pytest.raises(uj.InputError, match=message):
        uj.load_photons(written(tmp_path, text))


@pytest.mark.parametrize("cell", ["NaN", "about 1.5", ""])
def test_no_first_row_goes_without_a_note(tmp_path, cell):
    text = f"E [EeV],limit 95% CL [1/(km2 sr yr)]\n{cell},0.04\n3,0.004\n10,0.002"
    with pytest.warns(UserWarning, match="line 2 is not read as a row"):
        uj.load_photons(written(tmp_path, text))


def test_limits_that_are_given_as_gamma_rays_are_sent_to_their_own_key(tmp_path):
    text = "E_min [EeV] E_max [EeV] flux [1/(km2 sr yr)] err\n1 2 0.04 0.01\n2 3 0.01 0.01"
    with pytest.raises(uj.InputError, match="as photons"):
        uj.load_gamma_rays(written(tmp_path, text))


def test_the_universal_cascade_is_refused_for_them():
    model = uj.Model(population(), uj.Propagation(cascade="universal"), COARSE, lazy=True)
    with pytest.raises(uj.InputError, match=r'"ta-2019"\. Take cascade = "solved"'):
        uj.Likelihood(model, uj.Data(photons="ta-2019"))


@pytest.mark.slow
def test_the_rows_are_the_spectrum_and_follow_a_free_ebl(cache_directory):
    source = population(lg_rigidity_cutoff=20.5, fractions={"H": 1.0}, emissivity=2e45)
    model = uj.Model(source, uj.Propagation(z_max=1.0), COARSE, lg_energy_min=18.0, lazy=True)
    data, free = uj.Data(gamma_rays=SKY, photons="auger-2022"), ["propagation.ebl_scale"]
    likelihood = uj.Likelihood(model, data, free, cache_directory=cache_directory)
    edges = np.array([*BANDS, *data.messengers[1].lg_e_low, 23.0])
    flux = jax.jit(lambda values: uj.photon_flux(model.with_values(values), edges))
    highest = []
    for scale in (0.6, 1.7):
        values = {"propagation.ebl_scale": scale}
        photons, parts = np.diff(10**edges) * flux(values), likelihood.parts(values)
        in_errors = CM2_S * photons[:3] / SKY.intensity_err
        assert_allclose(likelihood.predictions(values)["gamma_rays"], in_errors, rtol=2e-3)
        assert parts["gamma_rays"] > 0
        over_limits = np.cumsum(photons[:3:-1])[::-1] / data.messengers[1].limit
        assert_allclose(parts["photons"], 6.0 * over_limits.max(), rtol=0.012)
        highest.append(in_errors[-1])
    assert highest[0] > 1.3 * highest[1]


def stored_with_gamma_rays(tmp_path):
    """Return a fit of release 0.2 that has gamma rays, and its analysis."""
    folder = shutil.copytree(ROOT / "tests/released/0.2.0/fit", tmp_path / "fit")
    uj.write(SKY, tmp_path / "sky.ecsv")
    record = json.loads((folder / "result.json").read_text())
    record["analysis"]["data"]["gamma_rays"] = {"file": str(tmp_path / "sky.ecsv")}
    (folder / "result.json").write_text(json.dumps(record))
    return folder, record["analysis"]


def cascade_of(analysis):
    return analysis.model(lazy=True).propagation.cascade


def test_what_release_02_stored_keeps_the_universal_cascade(tmp_path):
    folder, tables = stored_with_gamma_rays(tmp_path)
    stored = uj.load_result(folder).analysis
    assert cascade_of(stored) == cascade_of(stored.with_values({"fit.seed": 1})) == "universal"
    # An analysis file starts a new run, whatever its first comment says.
    heading = (ROOT / "tests/released/0.2.0/fit/best.toml").read_text().splitlines()[0]
    (file := tmp_path / "stored.toml").write_text(f"{heading}\n{tomli_w.dumps(tables)}")
    own = uj.Analysis.load(file)
    assert cascade_of(own) == own.tables()["propagation"]["cascade"] == "solved"


def test_the_command_shows_a_release_whose_name_two_kinds_share(capsys):
    assert main(["data", "auger-2022", "--kind", "photons"]) == 0
    assert "0.000172" in capsys.readouterr().out
