"""A folder holds the old result or the new one, whole, and nothing that could be taken for it."""

import errno
import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.cli import output
from uhecr_jax.cli.main import main
from uhecr_jax.sampling.run import read_checkpoint
from uhecr_jax.scanning.store import Store
from uhecr_jax.storage.folders import FILES, MANIFEST, occupied, replacing

STORED = ROOT / "tests/released/0.2.0"
SHARED = st.sampled_from(["result.json", "sky.png", "fit.png", "spectrum.ecsv", "best.toml"])


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    named = {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
    return {name: text for name, text in named.items() if name != MANIFEST}


def filled(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("old")
    return folder


def write(folder, command, *names, overwrite=True, inputs=(), text="new"):
    with occupied(folder), replacing(folder, command, overwrite, inputs) as staging:
        for name in names:
            (staging / name).write_text(text)


@pytest.fixture(scope="module")
def quick(auger_analysis, tmp_path_factory):
    path = tmp_path_factory.mktemp("quick") / "quick.toml"
    axes = {"nuclei.gamma": [1.2, 1.4], "nuclei.lg_rigidity_cutoff": [18.6, 18.7]}
    path.write_text(
        auger_analysis.with_values({"fit.sensitivities": {}, "scan.axes": axes}).to_toml()
    )
    return str(path)


@pytest.mark.slow
@pytest.mark.parametrize(("earlier", "command"), [("sample", "fit"), ("fit", "scan")])
def test_a_command_replaces_anothers_result_or_else_leaves_it_whole(
    quick, tmp_path, monkeypatch, capsys, earlier, command
):
    folder = filled(shutil.copytree(STORED / earlier, tmp_path / "out"), "notes.txt")
    before, arguments = content(folder), [command, quick, "--out", str(folder), "--overwrite"]

    def full(path, text):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    with monkeypatch.context() as patch:
        patch.setattr(output, "write_text", full)  # which writes the very last files
        assert main(arguments) == 2
    assert f"error: {folder}: No space left on device." in capsys.readouterr().err
    assert {name: kept for name, kept in content(folder).items() if name in before} == before
    assert main(arguments) == 0
    assert main([command, quick, "--out", str(tmp_path / "fresh")]) == 0
    aside = {f"earlier-1/{name}" for name in before if name != "notes.txt"}  # it had no manifest
    assert set(content(folder)) == {*content(tmp_path / "fresh"), "notes.txt", *aside}


@pytest.mark.parametrize("limit", [100, 20_000])
def test_a_full_disk_under_hdf5_is_a_plain_error(tmp_path, limit):
    script = f"""
import resource, signal, sys, numpy, pathlib, xarray, h5netcdf, h5py
from uhecr_jax.storage.archives import write_netcdf
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
try:
    parts = [xarray.Dataset({{name: ("x", numpy.ones(5000))}}) for name in "abc"]
    write_netcdf(pathlib.Path(sys.argv[1]), parts)
except OSError as error:
    print(error.strerror)
"""
    path = filled(tmp_path, "scan.nc") / "scan.nc"
    ran = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "File too large\n", "")
    assert content(tmp_path) == {"scan.nc": b"old"}


@given(st.integers(0, 6))
def test_a_move_that_fails_is_undone(tmp_path_factory, failing):
    folder = filled(tmp_path_factory.mktemp("out"), "result.json", "posterior.nc", "fit.png")
    before, calls, rename = content(folder), iter(range(99)), Path.rename

    def flaky(source, target):
        if next(calls) == failing:
            raise OSError(errno.EIO, "Input/output error")
        return rename(source, target)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="Input/output"):
        patch.setattr(Path, "rename", flaky)
        write(folder, "fit", "result.json", "fit.png", "best.toml")
    assert content(folder) == before


def test_what_another_command_wrote_is_set_aside_only_when_overwriting(tmp_path):
    filled(tmp_path, "spectrum.ecsv", "neutrinos.png", "messengers.png", "mock.toml", "mock-1.ecsv")
    write(tmp_path, "lengths", "lengths.ecsv", overwrite=False)
    assert len(content(tmp_path)) == 6
    with pytest.warns(UserWarning, match="is kept in .*earlier-1"):
        write(tmp_path, "fit", "result.json", inputs=[tmp_path / "mock.toml"])
    aside = ("spectrum.ecsv", "neutrinos.png", "messengers.png", "lengths.ecsv")
    kept = {"result.json", "mock.toml", "mock-1.ecsv", *(f"earlier-1/{name}" for name in aside)}
    assert set(content(tmp_path)) == kept


def test_a_runs_own_input_stays(tmp_path):
    write(tmp_path, "fit", "result.json", "best.toml", "fit.png", text="old")
    with pytest.warns(UserWarning, match=r"best\.toml is from the earlier result"):
        write(tmp_path, "sample", "result.json", inputs=[tmp_path / "best.toml"])
    assert content(tmp_path) == {"result.json": b"new", "best.toml": b"old"}


def test_a_users_files_outlast_an_overwrite(tmp_path):
    own = ("spectrum.pdf", "sky.png", "mock-notes.ecsv", "chunks/0-4.npz")
    filled(tmp_path, *own, "spectrum.png")
    with pytest.warns(UserWarning, match=r"earlier-1: spectrum\.png"):
        write(tmp_path, "spectrum", "spectrum.ecsv", "spectrum.png")
    for command, mark in (("simulate", "mock.toml"), ("fit", "result.json")):
        write(tmp_path, command, mark, overwrite=False)
        write(tmp_path, command, mark, overwrite=False)
    kept = {name for name, text in content(tmp_path).items() if text == b"old"}
    assert kept == {*own, "earlier-1/spectrum.png"}


def test_only_what_is_as_it_was_written_is_deleted(tmp_path):
    write(tmp_path, "fit", "result.json", "fit.png", "fit.pdf", "best.toml", text="first")
    filled(tmp_path, "best.toml", "fit.svg")  # the user edits one, and adds another
    with pytest.warns(UserWarning, match=r"earlier-1: best\.toml\.$"):
        write(tmp_path, "fit", "result.json", "fit.png")
    edited = {"earlier-1/best.toml": b"old", "fit.svg": b"old"}
    assert content(tmp_path) == {"result.json": b"new", "fit.png": b"new", **edited}


@pytest.mark.filterwarnings("ignore:what was in the way")
@given(st.lists(st.tuples(st.sampled_from(["fit", "sample", "spectrum", "user"]), st.sets(SHARED))))
def test_no_order_of_runs_and_edits_loses_a_users_file(tmp_path_factory, steps):
    folder, own = tmp_path_factory.mktemp("out"), set()
    for number, (command, names) in enumerate(steps):
        if command != "user":
            write(folder, command, *{FILES[command][0], *names}, text=f"run {number}")
        for name in names if command == "user" else ():
            own.discard(content(folder).get(name))
            (folder / name).write_bytes(text := f"{name} of step {number}".encode())
            own.add(text)
        assert own <= set(content(folder).values())


KILLED = """
import os, sys, pathlib
from uhecr_jax.storage.folders import occupied, replacing
folder, calls = pathlib.Path(sys.argv[1]), iter(range(int(sys.argv[2])))
def dying(step):
    return lambda *a, **k: os._exit(9) if next(calls, None) is None else step(*a, **k)
with occupied(folder), replacing(folder, "fit", True) as staging:
    for name in ("result.json", "fit.png", "best.toml"):
        (staging / name).write_text("new")
    os.rename, os.unlink, os.rmdir = map(dying, (os.rename, os.unlink, os.rmdir))
"""


@pytest.mark.filterwarnings("ignore:what was in the way")
def test_after_a_kill_at_any_step_the_next_run_finds_one_whole_result(tmp_path):
    new = dict.fromkeys(("result.json", "fit.png", "best.toml", "earlier-1/best.toml"), b"new")
    new["earlier-1/best.toml"], outcomes = b"old", []
    for step in itertools.count():
        folder = tmp_path / str(step)
        write(folder, "sample", "result.json", "fit.png", "posterior.nc", text="first")
        old = content(filled(folder, "best.toml"))
        if not subprocess.run([sys.executable, "-c", KILLED, folder, str(step)]).returncode:
            break
        assert main(["fit", "any.toml", "--out", str(folder)]) == 2  # it holds a result
        assert content(folder) in (old, new)
        outcomes.append(content(folder) == new)
    assert outcomes == sorted(outcomes)
    assert min(outcomes.count(True), outcomes.count(False)) >= 5


def test_a_result_that_a_killed_release_0_3_had_moved_away_opens(tmp_path):
    shutil.copytree(STORED / "fit", tmp_path / ".partial-0123456789ab/old")
    filled(tmp_path, ".partial-0123456789ab/new/result.json", "best.toml")
    with pytest.warns(UserWarning, match=r"earlier-1: best\.toml"):
        assert uj.load_result(tmp_path).deviance == uj.load_result(STORED / "fit").deviance
    assert content(tmp_path) == content(STORED / "fit") | {"earlier-1/best.toml": b"old"}


def test_a_second_run_into_one_folder_is_refused_at_once(quick, auger, tmp_path, capsys):
    with occupied(tmp_path / "out"):
        assert main(["fit", quick, "--out", str(tmp_path / "out"), "--overwrite"]) == 2
        with pytest.raises(uj.InputError, match="another run is writing"):
            uj.scan(auger, {"nuclei.gamma": [1.0, 1.5]}, folder=tmp_path / "out")
    assert "another run is writing into" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_a_scan_and_a_chain_set_aside_files_that_only_have_their_names(tmp_path):
    filled(tmp_path, "scan.json", "chunks/0-4.npz", "checkpoint.npz")
    with pytest.warns(UserWarning, match="what was in the way|is damaged"):
        Store(tmp_path, "key").claim()
        assert read_checkpoint(tmp_path / "checkpoint.npz") is None
    kept = {name for name, text in content(tmp_path).items() if text == b"old"}
    assert kept == {"earlier-1/scan.json", "earlier-1/chunks/0-4.npz", "earlier-2/checkpoint.npz"}
