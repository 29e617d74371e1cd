"""JAX's compiled programs, kept on disk. JAX itself neither mends that folder nor limits it."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from uhecr_jax.storage.cache import prune

SIZE_LIMIT = 2**29  # bytes
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")


def keep_programs_in(directory: Path) -> None:
    """Use a folder if it can be written, for as long as the present filters of warnings last."""
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        prune(directory.glob("*-cache"), SIZE_LIMIT)
    if not os.access(directory, os.W_OK):
        return
    jax.config.update("jax_compilation_cache_dir", str(directory))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    show = warnings.showwarning

    def drop_or_show(message: Any, *place: Any, **options: Any) -> None:
        # JAX names the function whose entry it cannot read, and then compiles and stores it.
        if unreadable := _UNREADABLE.match(str(message)):
            with suppress(OSError):
                for path in directory.iterdir():
                    if path.name.startswith(unreadable[1] + "-"):
                        path.unlink()
        else:
            show(message, *place, **options)

    warnings.showwarning = drop_or_show
    warnings.filterwarnings("always", _UNREADABLE.pattern)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
