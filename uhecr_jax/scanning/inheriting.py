"""Going on from a scan that another release began, if this one finds the same at its points."""

from collections.abc import Callable

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.likelihood.digests import deviance_tolerance
from uhecr_jax.scanning.devices import Job
from uhecr_jax.scanning.grid import Choices, ScanGrid
from uhecr_jax.scanning.store import Store

SPREAD = 48  # points for each combination of choices, besides the extremes
RELATIVE_IN_FLOAT32 = 1e-4


def open_folder(
    store: Store, grid: ScanGrid, job_for: Callable[[Choices], Job], overwrite: bool
) -> None:
    """Adopt another release's points if they are this scan's, and refuse a folder that is not."""
    if earlier := store.of_another_release():
        difference = _difference(earlier, grid, job_for)
        if not difference:
            store.adopt(earlier)
        elif not overwrite:
            raise InputError(
                f"{store.folder} holds a scan by another release, and {difference}. It belongs to "
                "a different analysis, or that release computed other numbers. Choose another "
                "folder, or add --overwrite (in Python, overwrite=True), which keeps it in a "
                "subfolder."
            )
    if not overwrite:
        store.check()


def _difference(earlier: Store, grid: ScanGrid, job_for: Callable[[Choices], Job]) -> str | None:
    """Return how the stored points differ from this scan's, if they do."""
    chunks = earlier.finished(tidy=False)
    if not chunks:
        return "it has no chunks to check" if (earlier.folder / "scan.nc").exists() else None
    if max(chunk.stop for chunk in chunks) > grid.size:
        return "it has more points"
    stored = np.unique(np.concatenate([np.arange(chunk.start, chunk.stop) for chunk in chunks]))
    columns, deviance = earlier.names(chunks[0]), earlier.column("deviance", chunks)
    for choices, block in grid.blocks():
        if len(own := stored[(stored >= block.start) & (stored < block.stop)]):
            job, points = job_for(choices), _telling_points(earlier, chunks, own)
            now, then = job.compute(points), deviance[points]
            if set(now) != set(columns):
                return "it has other free parameters"
            relative = RELATIVE_IN_FLOAT32 * (job.dtype != np.float64)
            absolute = deviance_tolerance(np.nan_to_num(then, posinf=0.0))
            for index in np.flatnonzero(~np.isclose(now["deviance"], then, relative, absolute)):
                found = now["deviance"][index]
                return f"a point has deviance {then[index]:.7g} there, and {found:.7g} here"
    return None


def _telling_points(earlier: Store, chunks: list[range], points: np.ndarray) -> np.ndarray:
    """Return some of the points, and those at which a column is extreme, where bounds may bind."""
    places = [*np.linspace(0, len(points) - 1, SPREAD).astype(int)]
    for name in earlier.names(chunks[0]):
        values = earlier.column(name, chunks)[points].reshape(len(points), -1).astype(float)
        places += [*np.where(np.isnan(values), np.inf, values).argmin(axis=0)]
        places += [*np.where(np.isnan(values), -np.inf, values).argmax(axis=0)]
    return points[np.unique(places)]
