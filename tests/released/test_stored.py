"""What each release stored opens, and goes on. `tools/record_release.py` made these files."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.scanning import store
from uhecr_jax.storage.archives import read_arrays, write_arrays

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/analysis.toml"))
SAMPLE = {"chains": 2, "warmup": 100, "draws": 50}
SAME = 3e-5  # in a deviance: rates are sums over a few shapes, where release 0.1 stored each


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def plugins(release):
    return [*release.glob("plugin.py")]


@pytest.fixture(scope="module")
def analysis(release, plugins):
    return uj.Analysis.load(release / "analysis.toml", plugins)


@pytest.fixture(scope="module")
def run(release, plugins):
    given = [str(release / "analysis.toml"), *(f"--plugin={path}" for path in plugins)]
    return lambda command, out: main([command, *given, "--out", str(out)])


@pytest.fixture(scope="module")
def likelihood(analysis, cache_directory):
    return analysis.likelihood(cache_directory)


@pytest.fixture(scope="module")
def minima(likelihood):
    return uj.fit(likelihood)


@pytest.fixture
def copy(release, tmp_path):
    return lambda name: shutil.copytree(release / name, tmp_path / name)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


def test_a_fit_gives_what_it_gave(release, plugins, analysis, minima, cache_directory):
    result = json.loads((release / "fit/result.json").read_text())
    assert analysis.tables() == result["analysis"]
    assert minima.best.deviance == pytest.approx(result["deviance"], rel=SAME)
    for name, stored in result["parameters"].items():
        found = minima.best.values[name], minima.best.errors[name]
        assert found == pytest.approx((stored["value"], stored["error"]), rel=1e-4)
    best = uj.Analysis.load(release / "fit/best.toml", plugins).likelihood(cache_directory)
    assert uj.fit(best).best.deviance == pytest.approx(result["deviance"], rel=SAME)


@pytest.mark.slow
def test_a_result_keeps_the_defaults_that_it_was_made_with(cache_directory):
    result = uj.load_result(RELEASES[2] / "fit-of-defaults")
    likelihood = result.analysis.likelihood(cache_directory)
    physics = likelihood.model.propagation
    assert (physics.z_max, physics.radio_background) == (2.5, "protheroe")
    assert likelihood.deviance(result.values) == pytest.approx(result.deviance, rel=SAME)
    anew = uj.Analysis.load(RELEASES[2] / "defaults.toml")
    physics = anew.model(lazy=True).propagation
    assert (physics.z_max, physics.radio_background) == (6, "nitu")
    assert (result.analysis.data.energy_errors, anew.data.energy_errors) == ((0.14,), (0.21,))


@pytest.mark.slow
def test_a_mock_is_fitted_and_drawn_again_from_its_seed(
    release, plugins, run, cache_directory, tmp_path
):
    mock = uj.Analysis.load(release / "simulate/mock.toml", plugins)
    assert uj.fit(mock.likelihood(cache_directory)).best.deviance < 60
    assert run("simulate", tmp_path) == 0
    again = uj.Analysis.load(tmp_path / "mock.toml", plugins).data
    for new, old in zip(again.measurements, mock.data.measurements, strict=True):
        for name, column in old.columns().items():
            # A count of thousands may round the other way.
            assert_allclose(new.columns()[name], column, rtol=2e-4, err_msg=name)


def test_a_posterior_and_a_scan_open(az, release, likelihood):
    data = az.from_netcdf(release / "sample/posterior.nc")
    draw = {name: float(data.posterior[name][0, 0]) for name in likelihood.free.names}
    assert_allclose(likelihood.deviance(draw), data.sample_stats["deviance"][0, 0], rtol=SAME)
    scan = xr.load_dataset(release / "scan/scan.nc")
    assert uj.lowest_point(scan)["deviance"] == scan["deviance"].min()
    assert uj.plot_scan(scan).axes


@pytest.mark.slow
def test_a_scan_of_the_command_goes_on(release, run, copy):
    folder, finished = copy("half-scan"), copy("scan")
    chunks = contents(folder / "chunks")
    for out, computed in ((folder, 6), (folder, 0), (finished, 0)):
        assert run("scan", out) == 0
        assert json.loads((out / "result.json").read_text())["computed_points"] == computed
    assert chunks.items() < contents(folder / "chunks").items()
    found, expected = (xr.load_dataset(each / "scan.nc") for each in (folder, release / "scan"))
    assert_allclose(found["deviance"], expected["deviance"], rtol=SAME)


@pytest.mark.slow
def test_a_python_scan_goes_on_from_release_to_release(analysis, likelihood, copy, monkeypatch):
    folder, axes, reports = copy("half-python-scan"), analysis.settings.scan.grid().axes, []
    scan = uj.scan(likelihood, axes, folder=folder, progress=lambda done, _: reports.append(done))
    assert reports == [6, 12]
    monkeypatch.setattr(store, "release", lambda: "a later release")
    later = uj.scan(
        likelihood, axes, folder=folder, progress=lambda *_: pytest.fail("all is there")
    )
    assert_array_equal(later["deviance"], scan["deviance"])


@pytest.mark.parametrize(
    ("stored", "change"),
    [
        (RELEASES[0], {"data.hadronic_model": "qgsjetii-04"}),
        (RELEASES[1], {"fit.bounds": {"systematics.xmax_shift": [-3.5, 6.0]}}),
    ],
    ids=["model", "bounds"],
)
@pytest.mark.slow
def test_a_scan_with_other_numbers_is_kept_safe(stored, change, cache_directory, tmp_path):
    folder = shutil.copytree(stored / "scan", tmp_path / "scan")
    analysis = uj.Analysis.load(stored / "analysis.toml", [*stored.glob("plugin.py")])
    other = analysis.with_values(change)
    before = contents(folder)
    with pytest.raises(uj.InputError, match="another release, and a point has deviance"):
        uj.scan_analysis(other, folder=folder, cache_directory=cache_directory)
    assert contents(folder) == before
    with pytest.warns(UserWarning, match="is kept in .*earlier-1"):
        scan = uj.scan_analysis(
            other, folder=folder, overwrite=True, cache_directory=cache_directory
        )
    assert contents(folder / "earlier-1") == before
    assert_array_equal(
        scan["deviance"], uj.scan_analysis(other, cache_directory=cache_directory)["deviance"]
    )


@pytest.mark.slow
def test_a_checkpoint_goes_on_from_release_to_release(
    release, likelihood, minima, copy, monkeypatch
):
    path, reports = copy("half-sample") / "checkpoint.npz", []
    stored = read_arrays(path)
    if release.name == "0.1.0":  # which stored no deviance to check, so it is refused and kept
        with pytest.raises(uj.InputError, match=r"unfinished run of release 0\.1"):
            uj.sample(likelihood, minima, **SAMPLE, checkpoint=path)
        assert contents(path.parent) == contents(release / "half-sample")
        return
    posterior = uj.sample(likelihood, minima, **SAMPLE, checkpoint=path, progress=reports.append)
    assert reports == [150]
    assert_array_equal(posterior.statistics["energy"][:, :25], stored["energy"][-1])

    monkeypatch.setattr("uhecr_jax.sampling.run.release", lambda: "a later release")
    arrays = read_arrays(path)
    assert_array_equal(
        uj.sample(likelihood, minima, **SAMPLE, checkpoint=path).vectors, posterior.vectors
    )
    write_arrays(path, arrays | {"deviances": arrays["deviances"] + np.array(0.05)})
    with pytest.raises(uj.InputError, match="a release that computes other numbers"):
        uj.sample(likelihood, minima, **SAMPLE, checkpoint=path)


def test_sampling_runs_compare_where_the_users_cache_cannot_be_written(tmp_path):
    runs = [shutil.copytree(RELEASES[-1] / "sample", tmp_path / name) for name in "ab"]
    (tmp_path / "file").touch()
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file" / "cache")}
    command = [sys.executable, "-m", "uhecr_jax", "compare", *runs]
    ended = subprocess.run(command, env=variables, capture_output=True, text=True, check=False)
    assert "LOO" in ended.stdout, ended.stderr
