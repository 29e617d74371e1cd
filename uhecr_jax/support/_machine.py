"""How much memory the work may take, and giving back what it no longer needs."""

import ctypes
import math
import os
from contextlib import suppress
from pathlib import Path

from uhecr_jax.support.errors import InputError

VARIABLE = "UHECR_JAX_MEMORY"


def allowed_memory() -> float | None:
    """Return the bytes that $UHECR_JAX_MEMORY allows, or else the machine's, if they are known."""
    if not (text := os.environ.get(VARIABLE)):
        return machine_memory()
    with suppress(ValueError):
        if (gigabytes := float(text.upper().removesuffix("GB"))) > 0:
            return 1e9 * gigabytes
    raise InputError(f'{VARIABLE} is "{text}". Give a number of GB, such as 16, or inf.')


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
