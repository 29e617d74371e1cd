"""A finished scan as a labelled netCDF file, and its lowest point."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Final

import numpy as np
import xarray as xr

from uhecr_jax import __version__
from uhecr_jax.core.declaration import Declaration
from uhecr_jax.core.errors import InputError
from uhecr_jax.parameters.names import Declarations
from uhecr_jax.scanning.grid import ScanGrid
from uhecr_jax.scanning.store import Store, gaps
from uhecr_jax.storage.folders import replacing
from uhecr_jax.storage.netcdf import write_netcdf

ENGINE: Final = "h5netcdf"


def assemble(
    store: Store,
    grid: ScanGrid,
    record: Mapping[str, Any],
    declared: Declarations | None = None,
    folder: Path | None = None,
) -> Path:
    """Write scan.nc from the chunks, with only one variable in memory at a time.

    Without another `folder` to write in, it takes the place of any other result in the store's.
    """
    if folder is None:
        is_own = not store._foreign()
        with replacing(store.folder, "scan", overwrite=not is_own, adds=is_own) as staging:
            return store.folder / assemble(store, grid, record, declared, staging).name
    chunks, path = store.finished(), folder / "scan.nc"
    if gaps(range(grid.size), chunks):
        raise InputError(f"chunks in {store.folder} went missing during the scan. Run it again.")
    labels = {name: _labels(declaration) for name, declaration in (declared or {}).items()}
    coordinates = {name: (name, values, labels.get(name)) for name, values in grid.axes.items()}
    attributes = {**store.stamp, "version": __version__, "provenance": json.dumps(record)}

    def parts() -> Iterator[xr.Dataset]:
        yield xr.Dataset(coords=coordinates, attrs=attributes)
        for name in store.names(chunks[0]):
            values = grid.arrange(store.column(name, chunks))
            own = [f"{name}_dim_{index}" for index in range(values.ndim - len(grid.axes))]
            yield xr.Dataset({name: ([*grid.axes, *own], values, labels.get(name))})

    write_netcdf(path, parts())
    return path


def _labels(declared: Declaration) -> dict[str, str]:
    return {
        key: text for key, text in (("units", declared.unit), ("symbol", declared.symbol)) if text
    }


def lowest_point(scan: xr.Dataset) -> dict[str, Any]:
    """Return each axis and each variable, by name, at the point of lowest deviance.

    Args:
        scan: What `scan` gave, or a result's `scan`.
    """
    deviance = scan["deviance"]
    place = np.unravel_index(np.nanargmin(deviance.values), deviance.shape)
    point = scan.isel(dict(zip(deviance.dims, place, strict=True)))
    return {str(name): point[name].values.tolist() for name in (*deviance.dims, *scan.data_vars)}


def describe(scan: xr.Dataset) -> dict[str, Any]:
    """Return the lowest point and the convergence, as result.json has them."""
    lowest, converged = lowest_point(scan), scan["converged"]
    numeric = [str(name) for name in converged.dims if scan[name].dtype.kind == "f"]
    deviance, _ = lowest.pop("deviance"), lowest.pop("converged")
    return {
        "deviance": deviance,
        "parameters": {name: {"value": value} for name, value in lowest.items()},
        "at_edge": [name for name in numeric if lowest[name] in scan[name].values[[0, -1]]],
        "converged": bool(converged.all()),
        "points": converged.size,
        "unconverged_points": int((~converged).sum()),
    }
