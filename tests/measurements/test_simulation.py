"""Mock data sets in files, the command that makes them, and the picture of each kind of data."""

import json
import shutil
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import terms_of

from uhecr_jax.cli.main import main
from uhecr_jax.config.analysis import Analysis
from uhecr_jax.data.releases import load
from uhecr_jax.data.saved import write
from uhecr_jax.fitting.mocks import simulate
from uhecr_jax.likelihood.likelihood import Likelihood

REFERENCE = Path(__file__).parents[1] / "reference"


class KnownRows(eqx.Module):
    """An observer that spares the solve."""

    model: object

    rows: np.ndarray

    def __call__(self, values):
        return self.rows


@pytest.mark.filterwarnings("ignore:.*out of line")
@pytest.mark.parametrize("kind", ["folded", "fluxes", "moments", "ln_a", "histograms"])
def test_a_mock_read_from_its_file_fits_the_model_that_made_it(sky, kinds, kind, tmp_path):
    data = kinds[kind]
    likelihood = Likelihood(sky.model, data, method="solver")
    rows = KnownRows(likelihood.model, sky.rows(likelihood.terms[0]))
    likelihood = eqx.tree_at(lambda tree: tree.observer, likelihood, rows)
    write(simulate(likelihood, seed=1, scale=100.0).measurements[0], tmp_path / "mock.ecsv")
    mock, (real,) = load(tmp_path / "mock.ecsv"), data.measurements
    (term,) = terms_of(data.with_measurements([mock]))
    predicted = jax.device_get(sky.predict(term))
    deviances = np.concatenate(
        [
            d[predicted[n] > 1] if d.ndim > 1 else d
            for n, d in jax.device_get(sky.deviances(term, predicted)).items()
        ]
    )
    assert abs(deviances.mean() - 1) < 3 * np.sqrt(2 / len(deviances))
    if kind in ("folded", "histograms"):
        assert_allclose(mock.counts.sum(), 100 * real.counts.sum(), rtol=0.05)
    else:
        error = "flux_err_high" if kind == "fluxes" else "mean_err"
        assert_allclose(getattr(mock, error), getattr(real, error) / 10, rtol=1e-12)


@pytest.mark.slow
def test_a_mock_folder_is_fitted_wherever_it_is_moved(tmp_path, monkeypatch, capsys):
    source = tmp_path / "source.toml"
    standard = Analysis.load(REFERENCE / "auger.toml")
    truth = {"nuclei.gamma": 1.3, "nuclei.lg_rigidity_cutoff": 18.65}
    source.write_text(standard.with_values(truth | {"fit.sensitivities": {}}).to_toml())
    options = ["--seed", "3", "--exposure", "604257", "--out", str(tmp_path / "first")]
    assert main(["simulate", str(source), *options]) == 0
    moved = shutil.move(tmp_path / "first", tmp_path / "moved")
    assert_allclose(load(moved / "mock-spectrum-1.ecsv").exposure, 604257, rtol=1e-12)
    monkeypatch.chdir(tmp_path)
    assert main(["fit", "moved/mock.toml", "--profile", "--mocks", "128"]) == 0
    result = json.loads((tmp_path / "out/fit/result.json").read_text())
    for name, value in truth.items():
        found, (span,) = result["parameters"][name], result["profile"][name]["spans"]
        assert abs(found["value"] - value) < 3 * found["error"]
        assert span["low"] < found["value"] < span["high"]
    assert result["goodness"]["p_value"] > 0.01
    assert "Goodness of fit: p = " in capsys.readouterr().out


@pytest.mark.slow
def test_an_analysis_without_data_gets_augers_bins_and_free_parameters(tmp_path):
    assert main(["simulate", str(REFERENCE / "mixed_psb.toml"), "--out", str(tmp_path)]) == 0
    analysis = Analysis.load(tmp_path / "mock.toml")
    assert [len(each.lg_e_low) for each in analysis.data.measurements] == [17, 9]
    free = {name.partition(".")[2] for name in analysis.settings.fit.free}
    assert free == {"gamma", "lg_rigidity_cutoff", "emissivity", "fractions"}


@pytest.mark.parametrize("exposure", ["10", "nan", "0x", "much", "1e9x"])
def test_an_impossible_exposure_is_refused(exposure, tmp_path, capsys):
    options = ["--exposure", exposure, "--out", str(tmp_path)]
    assert main(["simulate", str(REFERENCE / "auger.toml"), *options]) == 2
    assert "write 10x" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["moments", "ln_a", "histograms"])
def test_the_picture_moves_the_data_as_the_likelihood_does(sky, kinds, kind):
    data, (term,) = kinds[kind], terms_of(kinds[kind])
    shifts = {"systematics.energy_shift": 1.0, "systematics.xmax_shift": -1.0}
    predicted = sky.predict(term, 1.0, -1.0)
    before, after = (term.shown(data.xmax, s, predicted).values[0] for s in ({}, shifts))
    if kind == "ln_a":
        true = sky.predict(term, 1.0)["ln_a_mean"] + np.log(1.14)
        assert_allclose(after - before, true - predicted["ln_a_mean"], rtol=1e-9)
    else:
        assert_allclose(after - before, -data.xmax.mean_sys, rtol=1e-9)
