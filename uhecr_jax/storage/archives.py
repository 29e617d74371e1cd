"""Named arrays in one file, without pickles. The zip's checksums reveal damage."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from uhecr_jax.storage.files import atomic

Arrays = dict[str, np.ndarray]


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write arrays, numbers and texts atomically."""
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_arrays(path: Path) -> Arrays | None:
    """Return the arrays, or None if the file is damaged. One that is out of reach is an OSError."""
    content = path.read_bytes()
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            return dict(stored)
    except Exception:  # damaged bytes raise errors of many kinds, and each means the same
        return None
