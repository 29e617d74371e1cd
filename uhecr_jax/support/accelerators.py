"""How much work fits on a GPU, and how the GPUs of a machine are shared between processes."""

import math
import os
from collections.abc import Callable
from typing import Any

import jax

MEMORY_SHARE = 0.25  # of a device, for one batch
PROCESS_SHARE = 0.75  # of a GPU, for all the processes on it; it is JAX's default for one
ON_DEMAND = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
_SHARE_VARIABLES = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")


def batch_bytes() -> float | None:
    """Return the memory that a batch may take on an accelerator, or None on a CPU."""
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return None
    return MEMORY_SHARE * (device.memory_stats() or {}).get("bytes_limit", 2**32)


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
