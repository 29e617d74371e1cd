"""Every core at work.

The programs here are long chains of small kernels, which XLA cannot spread over cores. But JAX
releases the interpreter while a program runs, so a thread on each core can run one of its own.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np

from uhecr_jax.support.precision import float_type

AHEAD = 8  # items for each thread, so that none waits while the caller stores a result
Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """Return the cores that this process may use, or the two threads that keep a GPU fed."""
    if jax.default_backend() != "cpu":
        return 2
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


def cpu_quota(root: Path = Path("/sys/fs/cgroup")) -> float:
    """Return the cores' worth of time that a container is given, from cgroups v2 or v1."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # without a limit, v2 says "max" and v1 says -1
            quota, period = map(int, " ".join((root / n).read_text() for n in names).split())
            return quota / period if quota > 0 else math.inf
    return math.inf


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
