"""Even shares and little padding, on devices that are mocked; and the share of each worker."""

import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from uhecr_jax.core import machine
from uhecr_jax.core.errors import InputError
from uhecr_jax.fitting import mocks
from uhecr_jax.scanning import devices
from uhecr_jax.scanning.grid import ScanGrid
from uhecr_jax.scanning.profile import Lowest
from uhecr_jax.solver import memory

GRID = ScanGrid({"a": np.arange(46.0), "b": np.arange(41.0)})


def pretend(monkeypatch, count, platform="gpu", memory=2**35):
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": memory})
    monkeypatch.setattr(jax, "local_devices", lambda: [device] * count)
    monkeypatch.setattr(jax, "local_device_count", lambda: count)


@pytest.mark.parametrize("starts", [5, 48])  # in strips, and point by point
@pytest.mark.parametrize("chunk_size", [None, 100])
@pytest.mark.parametrize("platform", ["cpu", "gpu"])
@pytest.mark.parametrize("count", [1, 4, 8])
def test_the_devices_get_even_shares_and_little_padding(
    monkeypatch, count, platform, chunk_size, starts
):
    pretend(monkeypatch, count, platform)
    calls = []

    def solve(strips):
        points = np.add.outer(job.strips.first(strips), np.arange(length))
        calls.append(points.reshape(count, -1))
        points = points if length > 1 else points[:, 0]
        return Lowest(points, points >= 0, points, {})

    monkeypatch.setattr(devices, "_program", lambda job, batch: solve)
    unknowns = SimpleNamespace(nonlinear=(), physical=dict, free=SimpleNamespace(parameters=[0]))
    profile = SimpleNamespace(starts=[0] * starts, unknowns=unknowns)
    job = devices.Job(profile, GRID, np.dtype(float), 200_000, ())
    length = job.strips.length
    assert length == (21 if starts == 5 else 1)
    missing = [range(0, 700), range(730, GRID.size)]
    for chunk, columns in devices.compute_here(job, missing, chunk_size):
        assert columns["deviance"].tolist() == [*chunk]
    computed, wanted = np.hstack(calls), sum(map(len, missing))
    needed = np.unique(job.strips.first(job.strips.holding(np.concatenate(missing))))
    assert np.array_equal(np.unique(computed[:, ::length]), needed)
    assert computed.size < 1.11 * wanted
    shares = [len(np.unique(share[::length])) for share in computed]
    assert np.ptp(shares) <= 1
    calls.clear()
    assert not [*devices.compute_here(job, [], chunk_size)]
    assert job.compute(range(100))["deviance"].tolist() == [*range(100)]
    assert platform == "cpu" or calls[0].size < 100 + count * length


def test_a_batch_of_mocks_fits_the_devices_memory(auger, monkeypatch):
    sizes = []
    for size in (2**26, 2**28, 2**40):
        with monkeypatch.context() as patch:
            patch.setattr(machine, "batch_bytes", lambda size=size: size / 4)
            sizes.append(mocks.default_batch_size(auger))
    assert sizes[1] == pytest.approx(4 * sizes[0], abs=4)
    assert sizes[2] == mocks.ACCELERATOR_BATCH


def test_beside_a_gpu_the_host_keeps_its_cores_and_the_batches_share_half_of_its_memory(
    monkeypatch,
):
    monkeypatch.setattr(machine, "core_count", lambda: 16)
    pretend(monkeypatch, 1, memory=2**35)
    together = threading.Barrier(16, timeout=30)
    assert len(machine.on_all_cores(lambda _: together.wait(), range(16))) == 16
    assert machine.thread_count() * machine.batch_bytes() == 2**34


def test_what_outgrows_a_gpu_is_refused_although_the_host_could_hold_it(small, monkeypatch):
    memory.check_memory(small.grid, small.clock)
    pretend(monkeypatch, 1, memory=10**5)
    with pytest.raises(InputError, match="on the accelerator"):
        memory.check_memory(small.grid, small.clock)


def test_each_worker_gets_one_gpu_and_a_share_of_it(monkeypatch):
    pretend(monkeypatch, 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    found = [machine.worker_environment(i, 4, machine.gpu_names()) for i in range(4)]
    assert [each["CUDA_VISIBLE_DEVICES"] for each in found] == ["3", "5", "3", "5"]
    assert float(found[0]["XLA_PYTHON_CLIENT_MEM_FRACTION"]) == 0.375


def test_a_share_that_the_user_has_set_is_divided_under_its_own_name(monkeypatch):
    monkeypatch.setenv("XLA_CLIENT_MEM_FRACTION", "0.5")
    found = machine.worker_environment(0, 2, ["0"])
    assert float(found["XLA_CLIENT_MEM_FRACTION"]) == 0.25
    assert "XLA_PYTHON_CLIENT_MEM_FRACTION" not in found  # jaxlib refuses both at once
