"""Chunks on a Dask cluster. Workers send their results back, and need no shared file system."""

import itertools
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import jax

from uhecr_jax.core import machine
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import release
from uhecr_jax.scanning import parcel
from uhecr_jax.scanning.devices import Chunks, Job
from uhecr_jax.scanning.store import split

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
WORKER_LIMIT = 256
PATIENCE = 5  # seconds, for a scheduler to show that it is alive
QUEUED = 64  # chunks that wait for a worker, besides one for each thread


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a cluster needs Dask. Install it: pip install "dask[distributed]"'
        ) from None
    return distributed


@contextmanager
def local_cluster(workers: int) -> Iterator["Client"]:
    """Yield a client of new worker processes that listen on loopback only."""
    if not 1 <= workers <= WORKER_LIMIT:
        raise InputError(f"a local cluster has 1 to {WORKER_LIMIT} workers, not {workers}.")
    distributed = _distributed()
    gpus, shared = machine.gpu_names(), {}
    if compiled := jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        shared["JAX_COMPILATION_CACHE_DIR"] = compiled

    class OneDeviceEach(distributed.LocalCluster):  # type: ignore[name-defined]
        def new_worker_spec(self) -> dict[int, Any]:
            ((index, spec),) = super().new_worker_spec().items()
            variables = shared | machine.worker_environment(index, workers, gpus)
            return {index: spec | {"options": spec["options"] | {"env": variables}}}

    with (
        OneDeviceEach(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=None,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def connect(address: str) -> "Client":
    """Return a client of a running cluster."""
    distributed = _distributed()
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f'no Dask scheduler answers at "{address}" ({error}). Give the address that it '
            "printed, as in tcp://HOST:8786."
        ) from None


def _check_workers(client: "Client") -> None:
    """Refuse workers of another release. One that joins later is checked with each chunk."""

    def installed() -> str:  # sent by value, so that any release can answer
        try:
            import uhecr_jax
        except ImportError:
            return "no uhecr-jax"
        try:
            from uhecr_jax.core.fingerprint import release
        except ImportError:
            return f"uhecr-jax {uhecr_jax.__version__}"
        return release()

    for address, found in client.run(installed).items():
        parcel.require_release(release(), found, f"the worker {address}")


def compute_on(
    client: "Client", job: Job, missing: Iterable[range], chunk_size: int | None
) -> Chunks:
    """Yield the chunks as they finish. Dask hands those of a dead worker to another."""
    distributed = _distributed()
    try:
        yield from _chunks(client, job, missing, chunk_size)
    except distributed.KilledWorker as error:
        raise _interruption(f"the workers keep dying ({error})") from None
    except Exception as error:  # which one depends on the call that finds the scheduler gone
        if isinstance(error, distributed.CancelledError) or not _answers(client):
            raise _interruption("the scheduler has gone, or has dropped the tasks") from None
        if isinstance(error, ImportError):  # a worker that joined late lacks the package
            _check_workers(client)
        raise


def _interruption(cause: str) -> ConnectionError:
    return ConnectionError(f"{cause}. The finished chunks are kept: run the scan again")


def _answers(client: "Client") -> bool:
    if client.status != "running" or client.scheduler is None:
        return False
    try:
        client.sync(client.scheduler.identity, callback_timeout=PATIENCE)
    except (OSError, RuntimeError):
        return False
    return True


def _chunks(client: "Client", job: Job, missing: Iterable[range], chunk_size: int | None) -> Chunks:
    def run(*arguments: Any) -> Any:  # sent by value, so that the scheduler needs no uhecr-jax
        import uhecr_jax.scanning.parcel

        return uhecr_jax.scanning.parcel.run(*arguments)

    _check_workers(client)
    with warnings.catch_warnings():
        # The scheduler can run a task again, whereas scattered data die with their worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        sent = client.submit(bytes, parcel.packed(job), pure=False)
    submit = partial(client.submit, run, sent, release(), pure=False)
    waiting = split(missing, chunk_size or submit(None).result())
    running: dict[Any, range] = {}
    finishing = _distributed().as_completed(loop=client.loop)
    while True:
        room = QUEUED + sum(client.nthreads().values()) - len(running)
        for chunk in itertools.islice(waiting, max(room, 0)):
            running[future := submit(chunk)] = chunk
            finishing.add(future)
        if not running:
            return
        future = next(finishing)
        yield running.pop(future), future.result()
