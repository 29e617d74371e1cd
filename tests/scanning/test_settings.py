"""The table [scan], and what is refused before any work."""

import shutil
import socket

import dask
import distributed  # noqa: F401  (its defaults must be loaded before a test overrides one)
import pytest
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.results.scan_plan import ScanPlan
from uhecr_jax.scanning.cluster import connect, local_cluster
from uhecr_jax.scanning.store import gaps

HUGE = {"min": 0.0, "max": 1.0, "points": 10**12}


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({}, "there are no axes"),
        ({"nuclei.gamma": HUGE}, "1,000,000,000,000 points, and the limit is 20,000,000"),
        ({"nuclei.gama": [1, 2]}, 'Did you mean "nuclei.gamma"'),
        ({"nuclei.gamma": [2, 1]}, "scan.axes.nuclei.gamma: .* rise"),
        ({"nuclei.gamma": [1]}, "two or more"),
        ({"nuclei.gamma": 1.0}, "scan.axes.nuclei.gamma: .* list"),
        ({"nuclei.gamma": {"min": 2, "max": 1, "points": 3}}, "min less than max"),
        ({"nuclei.gamma": {"min": 1, "max": 2, "point": 3}}, 'Did you mean "points"'),
        ({"nuclei.gamma": ["a", "b"]}, "takes numbers"),
        ({"nuclei.fractions.He": [0.5, 1.5]}, "between 0 and 1"),
        ({"nuclei.emissivity": [44, 45]}, "not its logarithm"),
        ({"nuclei.lg_rigidity_cutoff": [1e18, 1e19]}, "log10"),
        ({"propagation.ebl": [1, 2]}, "is a choice"),
        ({"propagation.ebl": ["gilmore", "gilmour"]}, 'Did you mean "gilmore"'),
        ({"propagation.ebl": ["gilmore", "Gilmore"]}, "Give each once"),
    ],
)
def test_bad_axes_are_refused(auger_analysis, axes, message):
    with pytest.raises(uj.InputError, match=f"auger.toml: .*{message}"):
        uj.scan_analysis(auger_analysis.with_values({"scan.axes": axes}))


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"nuclei.gamma": [0, 5]}, "outside its bounds"),
        ({"nuclei.evolution_index": [0, 1]}, "List it as free"),
        ({"systematics.energy_shift": [0, 1]}, "List it as free"),
        ({"propagation.ebl": ["gilmore", "none"]}, "Use scan_analysis"),
    ],
)
def test_axes_that_a_likelihood_does_not_cover_are_refused(auger, axes, message):
    with pytest.raises(uj.InputError, match=message):
        uj.scan(auger, axes)


def test_names_need_no_quotes_and_numbers_serve_as_labels(auger_analysis):
    axes = {"nuclei": {"gamma": {"min": -2, "max": 2.5, "points": 46}, "evolution_index": [0, 1]}}
    grid = auger_analysis.with_values({"scan.axes": axes}).settings.scan.grid()
    assert list(grid.axes) == ["nuclei.gamma", "nuclei.evolution_index"]
    assert grid.axes["nuclei.gamma"].tolist() == [tenths / 10 for tenths in range(-20, 26)]


def test_a_scan_is_known_by_its_files_contents_and_not_their_paths(auger_analysis, tmp_path):
    def key(path, **changes):
        changes = {"data.spectrum": str(path)} | {f"scan.{k}": v for k, v in changes.items()}
        return ScanPlan(auger_analysis.with_values(changes)).scan.key

    table = ROOT / "uhecr_jax" / "data" / "tables" / "spectrum-auger-2020.ecsv"
    moved = shutil.copy(table, tmp_path / "moved.ecsv")
    assert key(moved) == key(table) != key(table, float32=True)
    shutil.copy(table.with_name("spectrum-auger-2015.ecsv"), moved)
    assert key(moved) != key(table)


def test_gaps_between_overlapping_chunks():
    done = [range(30, 60), range(12), range(15, 18), range(16, 17)]
    assert gaps(range(10, 25), done) == [range(12, 15), range(18, 25)]


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(uj.InputError, match="no Dask scheduler answers"):
            connect(f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_cluster_needs_a_worker():
    with pytest.raises(uj.InputError, match="1 to 256 workers"), local_cluster(0):
        pass
