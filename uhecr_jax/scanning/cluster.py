"""Chunks on a Dask cluster. Workers send their results back, and need no shared file system.

A job travels to them as bytes, with any classes that the user wrote.
"""

import abc
import io
import itertools
import logging
import pickle
import sys
import types
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import field, fields, is_dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax

from uhecr_jax.core import machine
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import release
from uhecr_jax.scanning.devices import Chunks, Job
from uhecr_jax.scanning.store import split

if TYPE_CHECKING:
    from distributed import Client


LOOPBACK = "127.0.0.1"
WORKER_LIMIT = 256
PATIENCE = 5  # seconds, for a scheduler to show that it is alive
QUEUED = 64  # chunks that wait for a worker, besides one for each thread
_MADE_ANEW = {
    "__dict__", "__weakref__", "__abstractmethods__", "_abc_impl", "__dataclass_fields__",
    "__dataclass_params__", "__match_args__", "__abstractvars__", "__abstractclassvars__",
    "__annotations__", "__annotate__", "__annotate_func__", "__annotations_cache__",
}  # fmt: skip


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
        _require_release(release(), found, f"the worker {address}")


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
        import uhecr_jax.scanning.cluster

        return uhecr_jax.scanning.cluster.on_worker(*arguments)

    _check_workers(client)
    with warnings.catch_warnings():
        # The scheduler can run a task again, whereas scattered data die with their worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        sent = client.submit(bytes, packed(job), pure=False)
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


def packed(job: Job) -> bytes:
    """Return the job as bytes that a worker can open without the user's files."""
    import cloudpickle  # which Dask brings

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, type) and issubclass(thing, eqx.Module) and _is_local(thing):
                return _class_by_value(thing)
            return super().reducer_override(thing)

    with io.BytesIO() as stream:
        Pickler(stream).dump(job)
        return stream.getvalue()


def _is_local(cls: type) -> bool:
    """Whether a class is defined in a script, a notebook, a plugin or a function."""
    is_imported = cls.__module__ != "__main__" and cls.__module__ in sys.modules
    return not is_imported or "<locals>" in cls.__qualname__


def _class_by_value(cls: Any) -> tuple:
    """Equinox needs a class's fields when it is made; cloudpickle would add them afterwards."""
    # Since Python 3.14 a class does not hold its annotations, so identity tells its own fields.
    inherited = {id(old) for base in cls.__mro__[1:] if is_dataclass(base) for old in fields(base)}
    metadata = {new.name: dict(new.metadata) for new in fields(cls) if id(new) not in inherited}
    rest = {n: v for n, v in vars(cls).items() if n not in {*_MADE_ANEW, *metadata}}
    made = cls.__name__, cls.__bases__, cls.__module__, metadata
    return _new_class, made, rest, None, None, _fill_class


def _new_class(name: str, bases: tuple, module: str, metadata: dict[str, dict]) -> type:
    declared = {key: field(metadata=entries, kw_only=True) for key, entries in metadata.items()}
    namespace = {"__module__": module, "__annotations__": dict.fromkeys(declared, Any), **declared}
    return types.new_class(name, bases, exec_body=lambda body: body.update(namespace))


def _fill_class(cls: type, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        type.__setattr__(cls, name, value)
    abc.update_abstractmethods(cls)


@lru_cache(maxsize=1)
def _opened(parcel: bytes) -> Job:
    return pickle.loads(parcel)  # from the user's own client, as every task of Dask's is


def _require_release(client: str, worker: str, where: str = "a worker") -> None:
    """Refuse a worker whose numbers may differ from the client's."""
    if worker != client:
        raise InputError(
            f"{where} runs {worker}, and this is {client}. Install the same on every worker. The "
            "finished chunks are kept."
        )


def on_worker(parcel: bytes, sender: str, chunk: range | None) -> Any:
    """Return a chunk's columns, or without one the size that a chunk should have."""
    _require_release(sender, release())
    job = _opened(parcel)
    return job.chunk_size() if chunk is None else job.compute(chunk)
