"""`uhecr-jax sample` on the standard analysis."""

import json

import numpy as np
import pytest
import xarray as xr

import uhecr_jax as uj
from uhecr_jax.cli.commands import sample as command
from uhecr_jax.cli.main import main
from uhecr_jax.sampling.posterior import ess_bulk, r_hat


@pytest.fixture(scope="module")
def out(auger_analysis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    assert main(["sample", str(auger_analysis.path), "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def result(out):
    return json.loads((out / "result.json").read_text())


@pytest.mark.slow
def test_the_default_run_converges(out, result):
    assert result["r_hat_max"] < 1.01
    assert result["divergences"] == 0
    assert result["ess_bulk_min"] >= 1000
    assert result["interval"]["name"] == "central 68% credible interval"
    assert result["problems"] == result["cautions"] == []
    assert result["minima"][1]["draws"] < 40  # the minimum at 73 traps no chain
    gamma = result["parameters"]["nuclei.gamma"]
    assert gamma["low"] < gamma["value"] < gamma["high"] < gamma["low"] + 0.3
    files = {path.name for path in out.glob("[!.]*")}
    pictures = {name + end for name in ("corner", "fit") for end in (".png", "-curves.ecsv")}
    assert files == {"result.json", "posterior.nc", "parameters.tex", "cite.bib", *pictures}
    assert result["log_evidence_error"] < 0.03


@pytest.mark.slow
def test_arviz_cross_validates_all_the_points(az, out):
    result = uj.load_result(out)
    theirs, own = az.loo(result.to_arviz(), pointwise=True), result.loo()
    assert len(own.pointwise) == theirs.n_data_points == 17 + 9 + 9
    assert own.error == pytest.approx(theirs.se)
    assert -result.deviance < own.elpd < -result.deviance / 2


@pytest.mark.slow
def test_arviz_reads_the_file_and_agrees_with_the_result(az, out, result):
    data = az.from_netcdf(out / "posterior.nc")
    r_hat, ess = az.rhat(data), az.ess(data)
    for name, each in result["parameters"].items():
        assert float(r_hat[name]) == pytest.approx(each["r_hat"], rel=1e-6)
        assert float(ess[name]) == pytest.approx(each["ess_bulk"], rel=0.03)
    assert set(data.prior.data_vars) == set(data.posterior.data_vars) == set(result["parameters"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # of Pareto shapes
def test_arviz_cross_validates_the_bare_file(az, out):
    found = az.loo(az.from_netcdf(out / "posterior.nc"))
    elpd = found.elpd_loo if az.__version__.startswith("0.") else found.elpd
    assert elpd == pytest.approx(uj.load_result(out).loo().elpd)


@pytest.mark.slow
def test_the_groups_agree_with_each_other(out):
    with xr.open_datatree(out / "posterior.nc") as tree:
        points = sum(each.values.sum(axis=-1) for each in tree["log_likelihood"].data_vars.values())
        shift = tree["posterior"]["systematics.xmax_shift"].values
        np.testing.assert_allclose(
            shift**2 - 2 * points, tree["sample_stats"]["deviance"], rtol=1e-9
        )
        counts, mocks = tree["observed_data"]["spectrum"], tree["posterior_predictive"]["spectrum"]
        totals = mocks.sum("spectrum_lg_energy")
        # The total is known to √N, and a mock scatters by as much again.
        assert float(totals.mean()) == pytest.approx(float(counts.sum()), rel=1e-3)
        assert float(totals.var()) == pytest.approx(2 * float(counts.sum()), rel=0.15)


@pytest.mark.slow
def test_a_run_that_is_too_short_fails_loudly_and_replaces_a_foreign_checkpoint(
    auger_analysis, out, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(command, "_write", lambda *_: None)  # the pictures are tested above
    short = {"sample.warmup": 100, "sample.draws": 10}
    (tmp_path / "short.toml").write_text(auger_analysis.with_values(short).to_toml())
    np.savez(tmp_path / "checkpoint.npz", key="another")
    assert (
        main(["sample", str(tmp_path / "short.toml"), "--out", str(tmp_path), "--overwrite"]) == 1
    )
    assert "error: do not use these draws: the chains disagree" in capsys.readouterr().err
    assert json.loads((tmp_path / "result.json").read_text())["problems"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [("chains = 1", "Take 2 to 64"), ("draws = 60000", "10 to 50000"), ("interval = 68", "0.68")],
)
def test_bad_settings_are_refused_at_once(auger_analysis, tmp_path, capsys, setting, message):
    (tmp_path / "bad.toml").write_text(f"{auger_analysis.path.read_text()}\n[sample]\n{setting}\n")
    assert main(["sample", str(tmp_path / "bad.toml"), "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_chains_that_never_moved_are_not_converged():
    assert r_hat(np.ones((4, 100))) == np.inf
    assert ess_bulk(np.ones((4, 100))) == 0


def test_the_diagnostics_of_draws_with_ties_are_arvizs(az):
    draws = np.random.default_rng(0).normal(size=(4, 200)).round(1) + 0.2 * np.arange(4)[:, None]
    assert r_hat(draws) == pytest.approx(float(az.rhat(draws)), rel=1e-9)
