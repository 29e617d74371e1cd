"""A scan from start to end: compute what its folder lacks, and assemble the result."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from uhecr_jax import __version__
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.likelihood.digests import (
    deviance_tolerance,
    digests,
    extra_digests,
    likelihood_digest,
)
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.names import Declarations
from uhecr_jax.scanning.cluster import compute_on
from uhecr_jax.scanning.devices import Job, compute_here
from uhecr_jax.scanning.grid import Choices, ScanGrid
from uhecr_jax.scanning.profile import MAX_STEPS
from uhecr_jax.scanning.store import Store, gaps
from uhecr_jax.storage.archives import ENGINE, write_netcdf
from uhecr_jax.storage.folders import occupied, replacing

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[int, int], None]  # told the points that are finished, and their total
# Another release's scan goes on if this one finds the same deviance at some of its points.
CHECKED_POINTS = 48  # for each combination of choices, besides the extremes
RELATIVE_IN_FLOAT32 = 1e-4


def scan(
    likelihood: Likelihood,
    axes: Mapping[str, Any],
    *,
    folder: str | Path | None = None,
    overwrite: bool = False,
    client: "Client | None" = None,
    starts: int | None = None,
    seed: int = 0,
    max_steps: int = MAX_STEPS,
    float32: bool = False,
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the deviance on a grid, minimised over the other free parameters at each point.

    Args:
        likelihood: The model, the data and what is free.
        axes: Rising numbers for each parameter, in its unit. One that the response depends on, such
            as an evolution index, must be free in the likelihood.
        folder: Where finished chunks are kept, so that the same call goes on from them.
        overwrite: Whether to replace the scan of another analysis in that folder.
        client: A Dask client, whose workers then do the work.
        starts: The descents at each point; by default one from each injected nucleus.
        seed: Of the random numbers.
        max_steps: The most evaluations of one descent.
        float32: Whether to compute in single precision.
        chunk_size: The points that are stored together; by default a few seconds' work.
        progress: It is told the points that are finished, and their total.

    Examples:
        >>> import jax, uhecr_jax as uj
        >>> jax.config.update("jax_enable_x64", True)
        >>> likelihood = uj.Analysis.load("fits/auger.toml").likelihood(uj.default_directory())
        >>> axes = {"nuclei.gamma": [0.9, 1.3], "nuclei.lg_rigidity_cutoff": [18.4, 18.65]}
        >>> uj.lowest_point(uj.scan(likelihood, axes))["nuclei.gamma"]
        1.3
    """
    grid = ScanGrid(likelihood.plain(axes))
    if grid.choices:
        raise InputError(
            f'axes: "{next(iter(grid.choices))}" is a choice, which changes the likelihood. '
            "Use scan_analysis."
        )
    for name, count in {"starts": starts, "max_steps": max_steps, "chunk_size": chunk_size}.items():
        if count is not None and count < 1:
            raise InputError(f"{name} is {count}. Give 1 or more.")
    job = Job.prepared(likelihood, grid, starts, seed, max_steps, float32)
    settings = job.profile.starts, max_steps, job.dtype.name, [*grid.axes.items()]
    key = fingerprint((likelihood_digest(likelihood), settings)) if folder else ""
    record = {"seed": seed, "extra": extra_digests(likelihood)} | digests(likelihood.data)
    work = Scan(grid, lambda _: job, key, likelihood.declarations(), chunk_size)
    return work.run(record, folder, overwrite, client, progress)


@dataclass(frozen=True)
class Scan:
    """A grid, its job for each combination of choices, and a digest of all that they depend on."""

    grid: ScanGrid
    job_for: Callable[[Choices], Job]
    key: str
    declared: Declarations
    chunk_size: int | None

    def run(
        self,
        record: Mapping[str, Any],
        folder: str | Path | None,
        overwrite: bool,
        client: "Client | None",
        progress: Progress | None,
    ) -> xr.Dataset:
        """Return the finished scan. In a folder it takes the place of any other result."""
        place = TemporaryDirectory(prefix="uhecr-jax-") if folder is None else nullcontext(folder)
        with place as path, occupied(Path(path)):
            store = self.open(Path(path), overwrite)
            self.complete(store, client, progress or (lambda *_: None))
            is_own = not store.foreign_file()
            with replacing(store.folder, "scan", overwrite=not is_own, adds=is_own) as staging:
                name = self.write(store, record, staging).name
            return xr.load_dataset(store.folder / name, engine=ENGINE)

    def open(self, folder: Path, overwrite: bool) -> Store:
        """Return the store in a folder that is this scan's, or empty, or may be overwritten."""
        store = Store(folder, self.key)
        if earlier := store.by_another_release():
            if not (difference := self._difference(earlier)):
                store.adopt(earlier)
            elif not overwrite:
                raise InputError(
                    f"{folder} holds a scan by another release, and {difference}. It belongs to "
                    "a different analysis, or that release computed other numbers. Choose another "
                    "folder, or add --overwrite (in Python, overwrite=True), which keeps it in a "
                    "subfolder."
                )
        if not overwrite and (foreign := store.foreign_file()):
            raise InputError(
                f"{foreign} belongs to a different analysis. Choose another folder, or add "
                "--overwrite (in Python, overwrite=True)."
            )
        return store

    def complete(self, store: Store, client: "Client | None", progress: Progress) -> None:
        """Compute and store each missing point. A job is made only if it has such points."""
        is_own = store.is_claimed() and not store.by_another_release()
        finished, size = store.finished() if is_own else [], self.grid.size
        done = size - sum(map(len, gaps(range(size), finished)))
        compute = compute_here if client is None else partial(compute_on, client)
        for choices, points in self.grid.combinations():
            if missing := gaps(points, finished):
                job = self.job_for(choices)
                store.claim()  # only now, so that input which is refused replaces nothing
                progress(done, size)
                with closing(compute(job, missing, self.chunk_size)) as results:
                    for chunk, columns in results:
                        store.add(chunk, columns)
                        done += len(chunk)
                        progress(done, size)

    def write(self, store: Store, record: Mapping[str, Any], folder: Path) -> Path:
        """Write scan.nc into a folder from the chunks, one variable at a time."""
        grid, chunks = self.grid, store.finished()
        if gaps(range(grid.size), chunks):
            raise InputError(
                f"chunks in {store.folder} went missing during the scan. Run it again."
            )
        labels = {
            name: {k: text for k, text in (("units", about.unit), ("symbol", about.symbol)) if text}
            for name, about in self.declared.items()
        }
        axes = {name: (name, values, labels.get(name)) for name, values in grid.axes.items()}
        attributes = {**store.stamp, "version": __version__, "provenance": json.dumps(record)}

        def parts() -> Iterator[xr.Dataset]:
            yield xr.Dataset(coords=axes, attrs=attributes)
            for name in store.names(chunks[0]):
                values = grid.arrange(store.column(name, chunks))
                inner = [f"{name}_dim_{index}" for index in range(values.ndim - len(axes))]
                yield xr.Dataset({name: ([*axes, *inner], values, labels.get(name))})

        write_netcdf(folder / "scan.nc", parts())
        return folder / "scan.nc"

    def _difference(self, earlier: Store) -> str | None:
        """Return how the points of another release differ from this scan's, if they do."""
        chunks = earlier.finished(tidy=False)
        if not chunks:
            return "it has no chunks to check" if (earlier.folder / "scan.nc").exists() else None
        if max(chunk.stop for chunk in chunks) > self.grid.size:
            return "it has more points"
        stored = np.unique(np.concatenate([np.arange(chunk.start, chunk.stop) for chunk in chunks]))
        columns, deviance = earlier.names(chunks[0]), earlier.column("deviance", chunks)
        for choices, span in self.grid.combinations():
            if len(within := stored[(stored >= span.start) & (stored < span.stop)]):
                job, points = self.job_for(choices), _telling_points(earlier, chunks, within)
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
    places = [*np.linspace(0, len(points) - 1, CHECKED_POINTS).astype(int)]
    for name in earlier.names(chunks[0]):
        values = earlier.column(name, chunks)[points].reshape(len(points), -1).astype(float)
        places += [*np.where(np.isnan(values), np.inf, values).argmin(axis=0)]
        places += [*np.where(np.isnan(values), -np.inf, values).argmax(axis=0)]
    return points[np.unique(places)]
