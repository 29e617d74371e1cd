"""NetCDF files, written whole or not at all."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5netcdf
import xarray as xr

from uhecr_jax.storage.files import atomic


class _Forgiving(io.FileIO):
    """A file that keeps its first `fault` from HDF5, which cannot close a file after one."""

    fault: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and not self.fault:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.fault = error
        self.seek(len(rest), os.SEEK_CUR)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.fault = self.fault or error
            return size or 0


def write_netcdf(path: Path, parts: Iterable[xr.Dataset | xr.DataTree]) -> None:
    """Write xarray objects into one file in turn, so that only one need be in memory."""
    with atomic(path) as temporary, _Forgiving(temporary, "w+") as file:
        try:
            # Not `to_netcdf`: in older releases of xarray it writes an open file as NetCDF 3.
            with h5netcdf.File(file, "w", decode_vlen_strings=True) as netcdf:
                for part in parts:
                    groups = part.to_dict() if isinstance(part, xr.DataTree) else {"/": part}
                    for name, group in groups.items():
                        group.dump_to_store(xr.backends.H5NetCDFStore(netcdf, name, mode="a"))
        finally:
            if file.fault:
                raise OSError(file.fault.errno, file.fault.strerror, str(path)) from None
