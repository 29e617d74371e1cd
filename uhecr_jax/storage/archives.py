"""Named arrays in one file: NumPy's archives, whose checksums reveal damage, and NetCDF."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Final

import numpy as np

from uhecr_jax.storage.files import atomic

Arrays = dict[str, np.ndarray]
ENGINE: Final = "h5netcdf"


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write arrays, numbers and texts atomically, without pickles."""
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


def write_netcdf(path: Path, parts: Iterable[Any]) -> None:
    """Write xarray's objects into one file atomically, with one of them in use at a time."""
    # The file is made in memory, because HDF5 crashes the interpreter when the disk is full.
    content = io.BytesIO()
    for index, part in enumerate(parts):
        part.to_netcdf(content, mode="a" if index else "w", engine=ENGINE)
    with atomic(path) as temporary:
        temporary.write_bytes(content.getbuffer())
