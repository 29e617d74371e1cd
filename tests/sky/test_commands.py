"""The sky through the commands and their files."""

import re
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from astropy.table import Table
from numpy.testing import assert_allclose
from support import SHAPE

import uhecr_jax as uj
from uhecr_jax.cli.commands.fit import show_report
from uhecr_jax.cli.main import main

pytestmark = pytest.mark.slow
NAME = r"$\odd{"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, events):
    folder = tmp_path_factory.mktemp("sky")
    uj.write(events, folder / "events.ecsv")
    (folder / "own.txt").write_text(f"id a d x s\n{NAME} 200 -40 10 3\nB 30 0 20 1\n")
    columns = ["name", "ra", "dec", "distance", "flux"]
    listed = {"catalogue": {"file": "own.txt", "columns": columns}, "luminosity": 3e41}
    tables = {
        "propagation": {"z_max": 1.0},
        "resolution": {"steps": 24},
        "population": [
            SHAPE | {"name": "even", "emissivity": 1e44, "source_density": 1e-4},
            SHAPE | {"name": "listed"} | listed,
        ],
        "data": {"directions": {"file": "events.ecsv", "lg_energy_min": 19.2, "bin_width": 0.2}},
        "fit": {
            "free": ["listed.luminosity", "listed.blurring"],
            "starts": 4,
            "isotropy_mocks": 300,
        },
        "sample": {"chains": 2, "warmup": 150, "draws": 300},
        "output": {"lg_energy": {"min": 19.0, "max": 20.0, "step": 0.2}},
    }
    tables["fit"]["sensitivities"] = {"listed.blurring_index": 0.02, "propagation.ebl_scale": 0.1}
    (folder / "a.toml").write_text(tomli_w.dumps(tables))
    assert run("simulate", folder / "a.toml", "--exposure", "2x", "--out", folder / "mock") == 0
    assert run("fit", folder / "mock/mock.toml", "--out", folder / "fit") == 0
    return folder


def run(*words):
    return main([*map(str, words)])


def test_the_fit_of_a_mock_sky_gives_its_truth_its_shares_and_its_significance(folder):
    result = uj.load_result(folder / "fit")
    for name, truth in {"listed.luminosity": 3e41, "listed.blurring": 15}.items():
        assert abs(result.values[name] - truth) < 3 * result.errors[name] < truth
    record = result.record
    assert record["directions"] == {"directions": {"events": 1200}}
    assert (record["isotropy"]["stronger"], record["isotropy"]["mocks"]) == (0, 300)
    origins = uj.flux_by_origin(result.analysis.with_values(result.values).model(), [19.6, 19.604])
    share = origins.by_population["listed"].total / origins.total.total
    assert record["flux_share_at_40_eev"]["listed"] == pytest.approx(share.item(), rel=2e-3)
    assert str(folder / "own.txt") in record["checksums"]
    assert NAME in Table.read(folder / "fit/sky-curves.ecsv")["curve"]


def test_the_directions_deviance_stands_apart_from_that_with_degrees_of_freedom(folder, capsys):
    result = uj.load_result(folder / "fit")
    record = result.record | {"degrees_of_freedom": 25, "deviance": 18.7}
    record["minima"] = [record["minima"][0] | {"deviance": 18.7}]
    record["parts"] = {"directions": -15.0, "spectrum": 33.7}
    show_report(record)
    assert "33.70 for 25 degrees of freedom, and -15.00 from the dir" in capsys.readouterr().out
    latex = replace(result, record=record).to_latex()
    assert re.search(r"arrival directions *& \$-15.0\$.*\n.*of the rest *& \$33.7\$", latex)


def test_the_sensitivity_to_a_blurring_is_that_of_a_refit(folder):
    result = uj.load_result(folder / "fit")
    moved = result.analysis.with_values({"listed.blurring_index": 1.02})
    again = uj.fit(moved.likelihood(uj.default_directory()), starts=4).best.values
    move = result.record["sensitivities"]["listed.blurring_index"]["moves"]["listed.blurring"]
    assert again["listed.blurring"] - result.values["listed.blurring"] == pytest.approx(
        move, rel=0.1
    )


def test_a_posterior_agrees_with_the_fit_and_can_be_compared(folder, capsys):
    run("sample", folder / "mock/mock.toml", "--out", folder / "sample")
    fitted, sampled = uj.load_result(folder / "fit"), uj.load_result(folder / "sample")
    for name, error in fitted.errors.items():
        assert sampled.values[name] == pytest.approx(fitted.values[name], abs=0.4 * error)
        assert sampled.errors[name] == pytest.approx(error, rel=0.25)
    assert len(sampled.loo().pointwise) == 1200
    run("compare", folder / "fit", folder / "sample")
    assert f"{fitted.deviance:.2f}" in capsys.readouterr().out.splitlines()[-1]


def test_spectrum_draws_the_sky_and_the_realisations(folder):
    options = "--realisations", 200, "--seed", 3, "--within", 30, "--masses", 2, 14
    assert run("spectrum", folder / "a.toml", *options, "--out", folder / "flux") == 0
    bands, total = (Table.read(folder / f"flux/{n}.ecsv") for n in ("realisations", "spectrum"))
    assert (
        np.diff([bands[f"flux_{q}"] for q in ("q025", "q16", "median", "q84")], axis=0) > 0
    ).all()
    assert_allclose(bands["flux_median"][0], total["flux"][0], rtol=0.05)
    assert bands.meta["seed"] == 3
    assert "share_within_30_Mpc_A2_14" in Table.read(folder / "flux/origins.ecsv").colnames
    assert (folder / "flux/sky.png").is_file()
