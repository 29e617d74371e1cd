"""Mock data sets in files, the command that makes them, and the picture of each kind of data."""

import json
import shutil
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from uhecr_jax.cli.main import main
from uhecr_jax.config.analysis import Analysis
from uhecr_jax.data.releases import load
from uhecr_jax.data.saved import write
from uhecr_jax.fitting.mocks import simulate
from uhecr_jax.likelihood.curves import CurveMaker
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.plots.composition import draw_composition

REFERENCE = Path(__file__).parents[1] / "reference"


class KnownRows(eqx.Module):
    model: object
    """An observer that spares the solve."""

    rows: np.ndarray

    def __call__(self, values):
        return self.rows


@pytest.mark.filterwarnings("ignore:.*out of line")
@pytest.mark.parametrize("kind", ["folded", "fluxes", "moments", "ln_a", "histograms"])
def test_a_mock_read_from_its_file_fits_the_model_that_made_it(sky, kinds, kind, tmp_path):
    data = kinds[kind]
    likelihood = Likelihood(sky.model, data, method="solver")
    rows = KnownRows(likelihood.model, sky.rows(likelihood.terms[0].window))
    likelihood = eqx.tree_at(lambda tree: tree.observer, likelihood, rows)
    write(simulate(likelihood, seed=1, scale=100.0).measurements[0], tmp_path / "mock.ecsv")
    mock, (real,) = load(tmp_path / "mock.ecsv"), data.measurements
    (term,) = data.with_measurements([mock]).terms({})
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
def test_the_picture_moves_the_data_as_the_likelihood_does(sky, kinds, auger, kind):
    data, maker = kinds[kind], CurveMaker(auger)
    (term,) = data.terms({})
    drawn, predicted = [], []
    for energy_shift, xmax_shift in [(0.0, 0.0), (1.0, -1.0)]:
        panels, scale = Figure().subplots(2), 1 + 0.14 * energy_shift
        curves = [np.ones_like(maker.lg_energy)] * 2
        predicted.append(sky.predict(term, energy_shift, xmax_shift))
        draw_composition(panels, maker, curves, data, scale, xmax_shift, predicted[-1])
        drawn.append(panels[0].containers[0].lines[0].get_xydata())
    lg_energy, mean = (drawn[1] - drawn[0]).T
    assert_allclose(lg_energy, np.log10(1.14), rtol=1e-9)
    if kind == "ln_a":
        true = sky.predict(term, 1.0)["ln_a_mean"] + np.log(1.14)
        assert_allclose(mean, true - predicted[1]["ln_a_mean"], rtol=1e-9)
    else:
        assert_allclose(mean, -data.xmax.mean_sys, rtol=1e-9)
