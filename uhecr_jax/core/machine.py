"""The machine's precision, cores, memory and accelerators, and how work is fitted to them.

Whether JAX computes in float64 is the caller's choice, and never the package's.

The programs here are long chains of small kernels, which XLA cannot spread over cores. But JAX
releases the interpreter while a program runs, so a thread on each core can run one of its own.
"""

import ctypes
import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from uhecr_jax.core.errors import InputError

AHEAD = 8  # items for each thread, so that none waits while the caller stores a result
MEMORY_VARIABLE = "UHECR_JAX_MEMORY"
ACCELERATOR_THREADS = 2
MEMORY_SHARE = 0.5  # of a device, for the batches of those threads together
PROCESS_SHARE = 0.75  # of a GPU, for all the processes on it; it is JAX's default for one
ON_DEMAND = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
_SHARE_VARIABLES = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
_BLAS = Lock()  # the limit holds for the whole process, so only one caller may set and restore it
Item = TypeVar("Item")
Result = TypeVar("Result")


def float_type() -> np.dtype:
    """Return the type of the floats that JAX makes now, in this thread."""
    return jax.dtypes.canonicalize_dtype(float)


def require_float64(reason: str) -> None:
    """Refuse float32, with a sentence that says why."""
    if float_type() != np.float64:
        raise InputError(f'{reason} Call jax.config.update("jax_enable_x64", True) first.')


@contextmanager
def apart_from_float64() -> Iterator[None]:
    """Trace in float32. JAX's caches hold a NumPy constant in the precision of its first use."""
    jax.clear_caches()
    try:
        with jax.enable_x64(False):
            yield
    finally:
        jax.clear_caches()


def core_count() -> int:
    """Return the cores that this process may use, for work in NumPy."""
    import joblib  # which knows a container's quota, and takes 60 ms to import

    return joblib.cpu_count()


def thread_count() -> int:
    """Return how many programs to run at once: one on each core, or two to keep a GPU fed."""
    return core_count() if device_memory() is None else ACCELERATOR_THREADS


def on_all_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return a NumPy function of each item. BLAS gets one thread, as more would wait for ours."""
    with _BLAS, threadpool_limits(1, "blas"):
        return [*in_threads(function, items, core_count())]


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result, None, None]:
    """Yield the function of each item, in order. Closing the generator drops what has not begun."""
    call, pool = _for_thread(function), ThreadPoolExecutor(threads)
    running: deque[Future] = deque()
    try:
        for item in items:
            running.append(pool.submit(call, item))
            if len(running) > AHEAD * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        give_back_memory()


def meanwhile(function: Callable[[], Result]) -> Future[Result]:
    """Begin in another thread what releases the interpreter, as compiling and running do."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(_for_thread(function))
    pool.shutdown(wait=False)
    return future


def _for_thread(function: Callable[..., Result]) -> Callable[..., Result]:
    is_float64 = bool(float_type() == np.float64)

    def call(*arguments: object) -> Result:
        with jax.enable_x64(is_float64):  # a new thread does not inherit the caller's precision
            return jax.device_get(function(*arguments))

    return call


def allowed_memory() -> float | None:
    """Return the bytes that $UHECR_JAX_MEMORY allows, or else the machine's, if they are known."""
    if not (text := os.environ.get(MEMORY_VARIABLE)):
        return machine_memory()
    with suppress(ValueError):
        if (gigabytes := float(text.upper().removesuffix("GB"))) > 0:
            return 1e9 * gigabytes
    raise InputError(f'{MEMORY_VARIABLE} is "{text}". Give a number of GB, such as 16, or inf.')


def machine_memory(root: Path = Path("/sys/fs/cgroup")) -> float | None:
    """Return the bytes of the machine, or of a container's share, from cgroups v2 or v1."""
    found = math.inf
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        found = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # without a limit, v2 says "max"
            found = min(found, int((root / name).read_text()))
    return found if found < math.inf else None


def give_back_memory() -> None:
    """Return freed pages to the system. glibc keeps them in a pool for each thread that ran."""
    with suppress(AttributeError, OSError, TypeError):  # no other C library has this function
        ctypes.CDLL(None).malloc_trim(0)


def device_memory() -> float | None:
    """Return the bytes that JAX may use on an accelerator, or None on a CPU."""
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return None
    return (device.memory_stats() or {}).get("bytes_limit", 2**32)


def batch_bytes() -> float | None:
    """Return the memory that a batch may take on an accelerator, or None on a CPU."""
    memory = device_memory()
    return memory and MEMORY_SHARE * memory / ACCELERATOR_THREADS


def array_elements(function: Callable[..., Any], *arguments: Any) -> int:
    """Return about how many numbers a function makes on its way."""
    equations = jax.make_jaxpr(function)(*arguments).eqns
    return sum(output.aval.size for equation in equations for output in equation.outvars)


def gpu_names() -> list[str]:
    """Return this process's GPUs as CUDA_VISIBLE_DEVICES names them."""
    count = sum(device.platform == "gpu" for device in jax.local_devices())
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return (visible.split(",") if visible else [*map(str, range(count))])[:count]


def worker_environment(index: int, workers: int, gpus: list[str]) -> dict[str, str]:
    """Return the variables that give one of several processes a GPU and a share of its memory."""
    if not gpus:
        return dict(ON_DEMAND)
    # jaxlib refuses both variables at once, so the user's own is the one that is shared out.
    variable = next(
        (name for name in _SHARE_VARIABLES if os.environ.get(name)), _SHARE_VARIABLES[-1]
    )
    share = float(os.environ.get(variable) or PROCESS_SHARE) / math.ceil(workers / len(gpus))
    return ON_DEMAND | {"CUDA_VISIBLE_DEVICES": gpus[index % len(gpus)], variable: f"{share:.4f}"}
