"""A scan from start to end: compute what its folder lacks, and assemble the result."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import xarray as xr

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.core.precision import require_float64
from uhecr_jax.likelihood.digests import digests, extra_digests, likelihood_digest
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.scanning.cluster import compute_on
from uhecr_jax.scanning.devices import Job, compute_here
from uhecr_jax.scanning.grid import Choices, ScanGrid
from uhecr_jax.scanning.inheriting import open_folder
from uhecr_jax.scanning.profile import MAX_STEPS, Profile
from uhecr_jax.scanning.result import ENGINE, assemble
from uhecr_jax.scanning.store import Store, gaps
from uhecr_jax.storage.folders import occupied

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[int, int], None]  # told the points that are finished, and their total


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
    job = prepare(likelihood, grid, starts, seed, max_steps, float32)
    with kept_or_temporary(folder) as place:
        store = Store(place, _key(likelihood, job) if folder else "")
        open_folder(store, grid, lambda _: job, overwrite)
        complete(store, grid, lambda _: job, client, chunk_size, progress)
        record = {"seed": seed, "extra": extra_digests(likelihood)} | digests(likelihood.data)
        path = assemble(store, grid, record, likelihood.declarations())
        return xr.load_dataset(path, engine=ENGINE)


def prepare(
    likelihood: Likelihood,
    grid: ScanGrid,
    starts: int | None,
    seed: int,
    max_steps: int,
    float32: bool,
) -> Job:
    """Return the job of one likelihood, after checking the grid against it."""
    require_float64("a scan is set up in float64, even if it runs in float32.")
    likelihood.check()
    grid.check_parameters(likelihood.values(), likelihood.declarations())
    grid.check_bounds(likelihood)
    return Job.of(Profile(likelihood, grid.numbers, starts, seed, max_steps), grid, float32)


def complete(
    store: Store,
    grid: ScanGrid,
    job_for: Callable[[Choices], Job],
    client: "Client | None" = None,
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> None:
    """Compute and store each point that is missing. A job is made only if it has such points."""
    is_own = store.is_claimed() and not store.of_another_release()
    finished = store.finished() if is_own else []
    done = grid.size - sum(map(len, gaps(range(grid.size), finished)))
    report = progress or (lambda *_: None)
    for choices, block in grid.blocks():
        if missing := gaps(block, finished):
            job = job_for(choices)
            store.claim()  # only now, so that input which is refused replaces nothing
            report(done, grid.size)
            compute = compute_here if client is None else partial(compute_on, client)
            with closing(compute(job, missing, chunk_size)) as results:
                for chunk, columns in results:
                    store.add(chunk, columns)
                    done += len(chunk)
                    report(done, grid.size)


@contextmanager
def kept_or_temporary(folder: str | Path | None) -> Iterator[Path]:
    """Yield the folder, closed to other runs, or one that goes away if there is none."""
    if folder is not None:
        with occupied(Path(folder)):
            yield Path(folder)
    else:
        with TemporaryDirectory(prefix="uhecr-jax-") as temporary:
            yield Path(temporary)


def _key(likelihood: Likelihood, job: Job) -> str:
    settings = job.profile.starts, job.profile.max_steps, job.dtype.name, [*job.grid.axes.items()]
    return fingerprint((likelihood_digest(likelihood), settings))
