"""The cache on disk: arrays that are slow to make, and the programs that JAX has compiled."""

import os
import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from uhecr_jax.core.fingerprint import code_digest, fingerprint
from uhecr_jax.storage.archives import Arrays, read_arrays, write_arrays

ARRAYS_LIMIT, PROGRAMS_LIMIT = 2**31, 2**29  # bytes
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")


def default_directory() -> Path:
    """Return $UHECR_JAX_CACHE, or the user's cache folder."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("UHECR_JAX_CACHE") or user_cache_path("uhecr-jax"))


def cached(directory: Path | None, depends_on: Any, make: Callable[[], Arrays]) -> Arrays:
    """Return the stored arrays, or make and store them if they are absent, damaged or outdated."""
    if directory is None:
        return make()
    key = fingerprint((code_digest(), depends_on))
    path = directory / f"{key[:32]}.npz"
    with suppress(OSError):
        stored = read_arrays(path) or {}
        if stored.pop("key", None) == key:
            with suppress(OSError):
                path.touch()
            return stored
    arrays = make()
    # A read-only or full disk costs time on the next run, and nothing else.
    with suppress(OSError):
        write_arrays(path, {**arrays, "key": key})
        _prune(directory.glob("[0-9a-f]" * 32 + ".npz"), ARRAYS_LIMIT)
    return arrays


def keep_programs_in(directory: Path) -> None:
    """Let JAX cache its programs in a folder, if that can be written.

    Damaged entries are deleted for as long as the present filters of warnings last.
    """
    import jax

    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        # Not jax_compilation_cache_max_size: among 2,000 entries that takes 36 ms for each new one,
        # and it stores nothing more once it meets an entry that was written without it.
        _prune(directory.glob("*-cache"), PROGRAMS_LIMIT)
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


def _prune(entries: Iterable[Path], limit: int) -> None:
    """Delete the entries that were unused for longest, until the rest fit into `limit` bytes."""
    states, total = {path: path.stat() for path in entries}, 0
    for path in sorted(states, key=lambda p: -max(states[p].st_atime, states[p].st_mtime)):
        total += states[path].st_size
        if total > limit:
            path.unlink()
