"""The same result on any devices, on a cluster, and after anything is killed."""

import json
import os
import shutil
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest
import xarray as xr
from distributed import Client

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.scanning.cluster import local_cluster


def chunks(folder):
    return sorted(folder.glob("chunks/[0-9]*.npz"))


@pytest.fixture
def file(coarse, tmp_path):
    (tmp_path / "analysis.toml").write_text(coarse.to_toml())
    return tmp_path / "analysis.toml"


@pytest.mark.slow
def test_the_command_on_four_devices_goes_on_after_a_kill(file, tmp_path, assert_same):
    out = tmp_path / "out"
    command = [sys.executable, "-m", "uhecr_jax", "scan", file, "--out", out]
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=4"
    environment = os.environ | {"XLA_FLAGS": flags}
    with subprocess.Popen(command, env=environment) as child:
        while len(chunks(out)) < 3 and child.poll() is None:
            time.sleep(0.005)
        child.kill()
    kept = {path: path.stat().st_mtime_ns for path in chunks(out)}
    assert len(kept) >= 3
    assert not (out / "result.json").exists()

    subprocess.run(command, env=environment, check=True)
    result, scan = json.loads((out / "result.json").read_text()), xr.load_dataset(out / "scan.nc")
    assert_same(scan)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert result["devices"] == 4
    assert 0 < result["computed_points"] == result["points"] - 100 * len(kept)
    assert result["deviance"] == scan["deviance"].min()
    at_lowest = scan.sel({name: result["parameters"][name]["value"] for name in scan.dims})
    assert at_lowest["deviance"] == result["deviance"]
    assert (out / "scan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_local_cluster_keeps_to_loopback_and_outlives_a_worker(
    coarse, cache_directory, assert_same
):
    killed = []
    with local_cluster(2) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        sockets = [s for each in (psutil.Process(), *workers) for s in each.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

        def kill_a_busy_worker(done, total):
            if done and not killed:
                busy = [address for address, tasks in client.processing().items() if tasks]
                killed.append(client.run(os.getpid, workers=busy[:1])[busy[0]])
                next(each for each in workers if each.pid == killed[0]).kill()

        scan = uj.scan_analysis(
            coarse, client=client, cache_directory=cache_directory, progress=kill_a_busy_worker
        )
    assert killed
    assert_same(scan)


@pytest.mark.slow
def test_a_worker_of_another_release_is_refused(coarse, cache_directory, tmp_path):
    def pretend(version):
        import uhecr_jax

        uhecr_jax.__version__ = version

    def change_midway(done, total):
        if done:
            client.run(pretend, "9.9")

    scan = partial(uj.scan_analysis, coarse, folder=tmp_path, cache_directory=cache_directory)
    with local_cluster(1) as client:
        with pytest.raises(uj.InputError, match=r"a worker runs uhecr-jax 9\.9"):
            scan(client=client, progress=change_midway)
        kept = chunks(tmp_path)
        with pytest.raises(uj.InputError, match=r"the worker tcp.* runs uhecr-jax 9\.9"):
            scan(client=client)
    assert kept and chunks(tmp_path) == kept


@pytest.mark.slow
def test_a_scheduler_needs_no_package_and_its_death_is_named(coarse, cache_directory, tmp_path):
    place, dask = tmp_path / "scheduler.json", "from dask.__main__ import main; main()"
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    local += ["--scheduler-file", place]
    without = f"import sys; sys.modules['uhecr_jax'] = None; {dask}"
    scheduler = subprocess.Popen([sys.executable, "-c", without, "scheduler", "--port=0", *local])
    worker = subprocess.Popen([sys.executable, "-c", dask, "worker", "--no-nanny", *local])
    try:
        with Client(scheduler_file=str(place), set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            with pytest.raises(ConnectionError, match="the scheduler has gone"):
                uj.scan_analysis(
                    coarse,
                    folder=tmp_path / "out",
                    client=client,
                    cache_directory=cache_directory,
                    progress=lambda done, total: done and scheduler.kill(),
                )
    finally:
        for process in (scheduler, worker):
            process.kill()
            process.wait()
    assert chunks(tmp_path / "out")


@pytest.mark.slow
def test_the_key_covers_what_is_no_array(auger_analysis, cache_directory, tmp_path):
    changes = {"data.xmax": "auger-2014", "data.lg_energy_min": 19.5, "fit.free": []}
    changes["resolution"] = {"cell_width": 0.2, "nodes": 2, "steps": 24}
    histograms, axes = auger_analysis.with_values(changes), {"nuclei.gamma": [0.0, 1.0]}
    epos, qgsjet = (
        histograms.with_values({"data.hadronic_model": name}).likelihood(cache_directory)
        for name in ("epos-lhc", "qgsjetii-04")
    )
    first = uj.scan(epos, axes, folder=tmp_path)
    walled = histograms.likelihood(cache_directory, extra={"x": lambda v: v["nuclei.gamma"] < 0.5})
    for other, options in ((qgsjet, {}), (walled, {}), (epos, {"max_steps": 9})):
        with pytest.raises(uj.InputError, match="different analysis"):
            uj.scan(other, axes, folder=tmp_path, **options)
    found = float(uj.scan(qgsjet, axes, folder=tmp_path, overwrite=True)["deviance"][1])
    assert found == pytest.approx(float(qgsjet.deviance({"nuclei.gamma": 1.0})))
    assert found != pytest.approx(float(first["deviance"][1]))


def test_the_number_of_cores_changes_nothing(coarse, cache_directory, monkeypatch, assert_same):
    monkeypatch.setattr("uhecr_jax.scanning.devices.thread_count", lambda: 5)
    assert_same(uj.scan_analysis(coarse, cache_directory=cache_directory))


def test_lost_and_damaged_chunks_are_made_again_in_any_size(
    coarse, coarse_folder, cache_directory, tmp_path, assert_same
):
    folder = shutil.copytree(coarse_folder, tmp_path / "out")
    (folder / "chunks" / "100-200.npz").unlink()
    (folder / "chunks" / "300-400.npz").write_bytes(b"")
    damaged = folder / "chunks" / "700-800.npz"
    damaged.write_bytes(damaged.read_bytes()[:400] + bytes(8) + damaged.read_bytes()[408:])
    reports = []
    scan = uj.scan_analysis(
        coarse.with_values({"scan.chunk_size": 70, "fit.starts": 7}),
        folder=folder,
        cache_directory=cache_directory,
        progress=lambda done, total: reports.append(total - done),
    )
    assert reports == [300, 230, 200, 130, 100, 30, 0]
    assert_same(scan)


@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_chunks(coarse, cache_directory, tmp_path):
    likelihood = coarse.likelihood(cache_directory)
    axes, reports = {"nuclei.gamma": [0.0, 1.0], "nuclei.lg_rigidity_cutoff": [18.4, 18.6]}, []

    def interrupt(done, total):
        reports.append(done)
        if reports == [0, 1, 2]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        uj.scan(likelihood, axes, folder=tmp_path, chunk_size=1, progress=interrupt)
    assert uj.scan(likelihood, axes, folder=tmp_path, progress=interrupt)["converged"].all()
    assert reports == [0, 1, 2, 2, 4]


def test_the_folder_of_another_analysis_is_refused_unless_overwritten(
    coarse, coarse_folder, file, tmp_path, capsys
):
    folder = shutil.copytree(coarse_folder, tmp_path / "out")
    before, arguments = chunks(folder), ["scan", str(file), "--out", str(folder)]
    axes = {"nuclei.gamma": [0.0, 1.0], "nuclei.lg_rigidity_cutoff": [18.4, 18.6]}
    file.write_text(coarse.with_values({"scan.axes": axes}).to_toml())
    assert main(arguments) == 2
    assert "belongs to a different analysis" in capsys.readouterr().err
    assert chunks(folder) == before
    assert main([*arguments, "--overwrite"]) == 0
    assert [path.name for path in chunks(folder)] == ["0-4.npz"]
    assert "at an end of the axis nuclei.gamma" in capsys.readouterr().err


@pytest.mark.parametrize("has_chunks", [False, True])
def test_the_result_of_a_fit_is_not_replaced(coarse_folder, file, tmp_path, has_chunks):
    if has_chunks:
        shutil.copytree(coarse_folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / "result.json").write_text('{"deviance": 58.0}')
    assert main(["scan", str(file), "--out", str(tmp_path)]) == 2
    assert (tmp_path / "result.json").read_text() == '{"deviance": 58.0}'


@pytest.mark.slow
def test_points_that_do_not_converge_are_flagged(coarse, file, tmp_path, capsys):
    axes = {"nuclei.gamma": [0.0, 1.0], "nuclei.lg_rigidity_cutoff": [18.4, 18.6]}
    file.write_text(coarse.with_values({"scan": {"axes": axes, "max_steps": 1}}).to_toml())
    assert main(["scan", str(file), "--out", str(tmp_path)]) == 1
    assert "4 points did not converge" in capsys.readouterr().err
    assert not xr.load_dataset(tmp_path / "scan.nc")["converged"].any()
