"""Points in this process: `vmap` over a batch on each device, called from threads on each core."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int

from uhecr_jax.core import machine
from uhecr_jax.core.machine import apart_from_float64, in_threads, require_float64, thread_count
from uhecr_jax.likelihood.likelihood import Likelihood, without_tables
from uhecr_jax.parameters.names import Values
from uhecr_jax.scanning.grid import ScanGrid
from uhecr_jax.scanning.profile import Lowest, Profile
from uhecr_jax.scanning.store import split
from uhecr_jax.scanning.strips import Indices, Strips, solve_strip
from uhecr_jax.storage.archives import Arrays

# A batch waits for its slowest point, and on a CPU a wide one also outgrows the cache.
CPU_BATCH, CPU_BYTES = 64, 2**27
GPU_BATCH = 2**14
CHUNK_WORK = 2**32  # for each core or device: a few seconds on a core
NONLINEAR_WORK = 30  # such descents take more steps, and each step applies the response
CHUNK_BATCHES = 64
ALONG_POINTS = PartitionSpec("points")
Points = range | Int[np.ndarray, " point"]
Chunks = Generator[tuple[range, Arrays], None, None]


@partial(jax.jit, static_argnums=0)
def solve_batch(
    mesh: Mesh, profile: Profile, indices: Int[Array, " point"], points: Values
) -> Lowest:
    """Return the profile at points, or on strips, that are shared out over the devices."""

    def on_device(profile: Profile, indices: Array, points: Values) -> Lowest:
        return jax.vmap(partial(solve_strip, profile), axis_size=len(indices))(points)

    specs = PartitionSpec(), ALONG_POINTS, ALONG_POINTS
    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=specs, out_specs=ALONG_POINTS, check_vma=False
    )
    return sharded(profile, indices, points)


@dataclass(frozen=True, eq=False)
class Job:
    """All that a process needs to compute any point of one likelihood. It reads no file."""

    profile: Profile  # of NumPy arrays, which keep their precision wherever they are sent
    grid: ScanGrid
    dtype: np.dtype
    point_bytes: int
    names: tuple[str, ...]  # of all the parameters

    @classmethod
    def prepared(
        cls,
        likelihood: Likelihood,
        grid: ScanGrid,
        starts: int | None,
        seed: int,
        max_steps: int,
        float32: bool,
    ) -> "Job":
        """Return the job of one likelihood, after checking the grid against it."""
        require_float64("a scan is set up in float64, even if it runs in float32.")
        likelihood.check()
        grid.check_parameters(likelihood.values(), likelihood.declarations())
        grid.check_bounds(likelihood)
        profile = Profile(likelihood, grid.numbers, starts, seed, max_steps)
        dtype = np.dtype(np.float32 if float32 else np.float64)

        def cast(leaf: Array) -> np.ndarray:
            array = np.asarray(leaf)
            return array.astype(dtype) if array.dtype.kind == "f" else array

        size = profile.array_elements(profile.unknowns.stored(grid.coordinates(np.array(0))))
        light = eqx.tree_at(lambda tree: tree.likelihood, profile, without_tables(likelihood))
        names = tuple(likelihood.values())
        return cls(jax.tree.map(cast, light), grid, dtype, size * dtype.itemsize, names)

    @property
    def strips(self) -> Strips:
        """The neighbours that are solved together."""
        return Strips.for_scan(self.profile, self.grid)

    @property
    def point_work(self) -> int:
        """A measure of the time that one point takes."""
        steps = NONLINEAR_WORK if self.profile.unknowns.nonlinear else 1
        return self.point_bytes * len(self.profile.starts) * steps

    def batch_size(self, points: int | None = None) -> int:
        """Return how many points one device takes at once, of these or of the whole grid."""
        strips = self.strips
        if (memory := machine.batch_bytes()) is None:
            limits = CPU_BATCH, CPU_BYTES / self.point_bytes, CHUNK_WORK / 4 / self.point_work
            return strips.length * math.ceil(2 ** int(np.log2(max(min(limits), 1))) / strips.length)
        most = max(int(min(GPU_BATCH, memory / self.point_bytes) / strips.length), 1)
        whole = strips.holding(np.array(math.prod(map(len, self.grid.numbers.values()))))
        share = math.ceil((points / strips.length if points else whole) / jax.local_device_count())
        return strips.length * math.ceil(share / math.ceil(share / most))  # calls of one size

    def chunk_size(self) -> int:
        """Return how many points one core should compute between two stores."""
        batches = CHUNK_WORK // (self.batch_size() * self.point_work)
        return jax.local_device_count() * self.batch_size() * min(max(batches, 1), CHUNK_BATCHES)

    def compute(self, chunk: Points) -> Arrays:
        """Return the columns of these points, from one thread, as a worker of a cluster does."""
        return _columns(self, _joined([*map(*_calls(self, [chunk]))]))


def compute_here(job: Job, missing: Sequence[range], chunk_size: int | None) -> Chunks:
    """Yield the chunks in order. The threads go on with the next while one is being stored."""
    cores = thread_count()
    # Two threads a core: one that idles between two calls is slow to wake on a virtual machine.
    threads = 2 * cores if machine.batch_bytes() is None else cores
    with closing(in_threads(*_calls(job, missing), threads)) as solved:
        ready: list[Lowest] = []  # a call may end in the middle of a chunk
        count = 0
        for chunk in split(missing, chunk_size or cores * job.chunk_size()):
            while count < len(chunk):
                ready.append(next(solved))
                count += len(ready[-1].deviance)
            whole, count = _joined(ready), count - len(chunk)
            ready = [_cut(whole, len(chunk), None)]
            yield chunk, _columns(job, _cut(whole, 0, len(chunk)))


def _calls(
    job: Job, spans: Sequence[Points]
) -> tuple[Callable[[Indices], Lowest], Iterator[Indices]]:
    """Return the function that solves one call's rising points, and the points of each call.

    A call is a batch of strips for each device, which are dealt to the devices in turn.
    """
    strips, devices = job.strips, jax.local_device_count()
    count = sum(1 for _ in _by_strip(strips, spans))
    batch = job.batch_size(count * strips.length) // strips.length
    program = _program(job, batch)

    def solve(points: Indices) -> Lowest:
        held, order = np.unique(strips.holding(points), return_inverse=True)
        padded = np.pad(held, (0, devices * batch - len(held)), "edge")  # so one program serves all
        solved = jax.device_get(program(padded.reshape(batch, devices).T.ravel().astype(np.int32)))
        dealt = order % devices * batch + order // devices
        places = dealt if strips.length == 1 else (dealt, points - strips.first(held)[order])
        return jax.tree.map(lambda column: column[places], solved)

    def calls(waiting: Iterator[list[Any]]) -> Iterator[Indices]:
        while taken := [*itertools.islice(waiting, devices * batch)]:
            yield np.concatenate(taken, dtype=np.int32)

    return solve, calls(_by_strip(strips, spans))


def _by_strip(strips: Strips, spans: Iterable[Points]) -> Iterator[list[Any]]:
    """Yield these points a strip at a time, so that the memory does not grow with the grid."""
    points: Iterator[Any] = itertools.chain.from_iterable(spans)
    return ([*together] for _, together in itertools.groupby(points, strips.holding))


def _joined(parts: list[Lowest]) -> Lowest:
    if len(parts) == 1:  # a GPU's call may hold many chunks, and is not copied for each
        return parts[0]
    return jax.tree.map(lambda *batches: np.concatenate(batches), *parts)


def _cut(lowest: Lowest, start: int, stop: int | None) -> Lowest:
    return jax.tree.map(lambda column: column[start:stop], lowest)


def _columns(job: Job, lowest: Lowest) -> Arrays:
    """Return the deviance, whether it converged, and the other parameters in the model's order."""
    stored = {name: column.astype(float) for name, column in lowest.values.items()}
    values = job.profile.unknowns.physical(stored)
    return {
        "deviance": lowest.deviance.astype(float),
        "converged": lowest.converged,
        **{name: values[name] for name in job.names if name in values},
    }


@lru_cache(maxsize=1)  # not kept in the job, which must be able to pass from worker to worker
def _program(job: Job, batch: int) -> Callable[[np.ndarray], Lowest]:
    """Return the compiled function of one batch of strips for each device of this process."""
    mesh = Mesh(np.array(jax.local_devices()), ("points",))
    precision = partial(jax.enable_x64, bool(job.dtype == np.float64))

    def coordinates(strips: Indices) -> Values:
        stored = job.profile.unknowns.stored(job.strips.coordinates(job.grid, strips))
        return {name: np.asarray(values, job.dtype) for name, values in stored.items()}

    with precision(), nullcontext() if job.dtype == np.float64 else apart_from_float64():
        profile = jax.device_put(job.profile, NamedSharding(mesh, PartitionSpec()))
        first = np.zeros(mesh.size * batch, np.int32)
        compiled = solve_batch.lower(mesh, profile, first, coordinates(first)).compile()

    def solve(indices: np.ndarray) -> Lowest:
        with precision():
            return compiled(profile, indices, coordinates(indices))

    return solve
