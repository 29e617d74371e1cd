"""Digests that say whether two things are the same: some values, or the package's own code."""

import dataclasses
import hashlib
from collections.abc import Mapping
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import uhecr_jax

_NUMBERS_FROM = (".py", ".ecsv", ".toml")
PRESENTING = ("cli", "paper", "plots")  # no number of a fit, a scan or a posterior comes from these
_SUFFIXES = (".py", ".ecsv", ".toml")


@dataclasses.dataclass(frozen=True)
class ByDigest:
    """A value that is known by a digest, so that it can be a static field or a cache's key."""

    digest: str
    value: Any = dataclasses.field(compare=False, repr=False)


def fingerprint(value: Any, is_code_known: bool = False) -> str:
    """Return a digest of nested dataclasses, containers, arrays and plain values.

    It covers a pytree's static fields too, but no field that is declared with `compare=False`.
    Stored scans and checkpoints hold such digests, so the recipe must not change. With
    `is_code_known`, a function or other object counts by its type: a `Program` stands for it.
    """
    digest = partial(fingerprint, is_code_known=is_code_known)
    if hasattr(value, "__array__") or isinstance(value, float):
        array = np.ascontiguousarray(value)
        return hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.data).hexdigest()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        compared = (field.name for field in dataclasses.fields(value) if field.compare)
        return digest((type(value).__name__, {n: getattr(value, n) for n in compared}))
    if isinstance(value, Mapping):
        return digest(sorted(value.items()))
    if isinstance(value, list | tuple):
        return hashlib.sha256(",".join(map(digest, value)).encode()).hexdigest()
    if value is None or isinstance(value, str | int):
        return repr(value)
    if is_code_known:
        return type(value).__name__
    raise TypeError(f"a {type(value).__name__} has no fingerprint, so it cannot be cached")


@cache
def code_digest() -> str:
    """Return a digest of all the code and tables from which a number may come."""
    package, digest = Path(__file__).parents[1], hashlib.sha256(version("ebltable").encode())
    for path in sorted(package.glob("*/**/*")):
        if path.suffix in _SUFFIXES and path.relative_to(package).parts[0] not in PRESENTING:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def release() -> str:
    """Return what computes the numbers here. Between two releases, the code itself tells."""
    return f"uhecr-jax {uhecr_jax.__version__} ({code_digest()[:8]}) on JAX {version('jax')}"
