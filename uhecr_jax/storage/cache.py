"""Arrays that are slow to make, kept on disk under a key of all that they depend on."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from uhecr_jax.core.fingerprint import code_digest, fingerprint
from uhecr_jax.storage.archives import Arrays, read_arrays, write_arrays

FORMAT_VERSION = 1
SIZE_LIMIT = 2 * 2**30  # bytes; the entries unused for longest go first


def default_directory() -> Path:
    """Return $UHECR_JAX_CACHE, or the user's cache folder."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("UHECR_JAX_CACHE") or user_cache_path("uhecr-jax"))


def cached(directory: Path | None, depends_on: Any, make: Callable[[], Arrays]) -> Arrays:
    """Return the stored arrays, or make and store them if they are absent, damaged or outdated."""
    if directory is None:
        return make()
    key = fingerprint((FORMAT_VERSION, code_digest(), depends_on))
    path = directory / f"{key[:32]}.npz"
    arrays = _read(path, key)
    if arrays is None:
        arrays = make()
        # A read-only or full disk costs time on the next run, and nothing else.
        with suppress(OSError):
            write_arrays(path, {**arrays, "key": key, "format_version": FORMAT_VERSION})
            prune(directory.glob("[0-9a-f]" * 32 + ".npz"), SIZE_LIMIT)
    return arrays


def _read(path: Path, key: str) -> Arrays | None:
    try:
        arrays = read_arrays(path) or {}
    except OSError:
        return None
    if arrays.pop("key", None) != key or arrays.pop("format_version", None) != FORMAT_VERSION:
        return None
    with suppress(OSError):
        path.touch()
    return arrays


def prune(entries: Iterable[Path], limit: int) -> None:
    """Delete the entries that were unused for longest, until the rest fit into `limit` bytes."""
    states, total = {path: path.stat() for path in entries}, 0
    for path in sorted(states, key=lambda p: -max(states[p].st_atime, states[p].st_mtime)):
        total += states[path].st_size
        if total > limit:
            path.unlink()
