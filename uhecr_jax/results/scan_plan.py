"""The scan of an analysis file: a likelihood for each combination of choices, and its record."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from uhecr_jax.config.analysis import Analysis
from uhecr_jax.config.scanning import ScanSection
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.likelihood.digests import digests, likelihood_digest
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.results.provenance import checksums, citations
from uhecr_jax.scanning.devices import Job
from uhecr_jax.scanning.grid import Choices, ScanGrid
from uhecr_jax.scanning.scan import Progress, Scan

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """What [scan] asks for. Responses are built on demand, and kept in `cache_directory`."""

    analysis: Analysis
    cache_directory: Path | None = None

    @property
    def settings(self) -> ScanSection:
        """The table [scan]."""
        if self.analysis.settings.scan is None:
            raise InputError(
                f"{self.analysis.path}: there is nothing to scan. Add a table [scan.axes], with "
                '"nuclei.gamma" = { min = -2.0, max = 2.5, points = 46 }, say.'
            )
        return self.analysis.settings.scan

    @cached_property
    def grid(self) -> ScanGrid:
        """The points."""
        with self.analysis.errors_naming_file():
            return self.settings.grid()

    @cached_property
    def freed(self) -> Analysis:
        """The analysis with each numeric axis free over its range, for the response to cover."""
        analysis, fit = self.analysis, self.analysis.settings.fit
        start, declared = analysis.values(), analysis.declarations()
        with analysis.errors_naming_file():
            self.grid.check_parameters(start, declared)
        bounds = {}
        for name, values in self.grid.numbers.items():
            ends = [float(values[0]), float(values[-1]), float(start[name])]
            if name in (analysis.settings.ties or ()):
                continue  # the likelihood refuses it
            if declared[name].scaled:
                analysis.with_values({name: values[-1]})  # refuses a logarithm given by mistake
            if declared[name].kind != "share":
                bounds[name] = [min(ends), max(ends)]
        # An axis takes the place of its parameter's bounds. A Gaussian prior still counts.
        priors = analysis.tables()["priors"]
        return analysis.with_values(
            {
                "fit.free": [*fit.free, *bounds],
                "fit.bounds": {n: v for n, v in fit.bounds.items() if n not in bounds} | bounds,
                "priors": {n: v for n, v in priors.items() if n not in bounds or "sigma" in v},
            }
        )

    def job(self, choices: Choices) -> Job:
        """Return the job of one combination of the choices."""
        settings, seed = self.settings, self.analysis.settings.fit.seed
        likelihood = self._likelihood(choices)
        with self.analysis.errors_naming_file():
            return Job.prepared(
                likelihood, self.grid, settings.starts, seed, settings.max_steps, settings.float32
            )

    @cached_property
    def sources(self) -> dict[str, Any]:
        """The checksums of the files that any choice reads, and what to cite for them all."""
        chosen = [self.analysis.with_values(choices) for choices, _ in self.grid.combinations()]
        cited = (text for analysis in chosen for text in citations(analysis, True))
        return {
            "checksums": {
                n: v for analysis in chosen for n, v in checksums(analysis, True).items()
            },
            "cite": list(dict.fromkeys(cited)),
        }

    @cached_property
    def scan(self) -> Scan:
        """The work. Its key leaves out what cannot change the numbers."""
        tables = self.freed.settings.model_dump(
            exclude={
                "output": True,
                "sample": True,
                "fit": {"starts", "max_steps", "sensitivities"},
                "scan": {"chunk_size"},
            }
        )
        contents, code = _by_content(tables, self.sources["checksums"]), None
        if self.analysis.users_classes():  # the settings do not show a plugin's code
            code = likelihood_digest(self._likelihood(next(self.grid.combinations())[0]))
        key = fingerprint((contents, list(self.grid.axes), code), is_code_known=True)
        declared = self.analysis.declarations()
        return Scan(self.grid, self.job, key, declared, self.settings.chunk_size)

    def _likelihood(self, choices: Choices) -> Likelihood:
        return self.freed.with_values(choices).likelihood(self.cache_directory)


def _by_content(value: Any, checksum_of: Mapping[str, str]) -> Any:
    """Return settings with each file's checksum for its path, so that the files may move."""
    if isinstance(value, dict):
        return {key: _by_content(member, checksum_of) for key, member in value.items()}
    if isinstance(value, list):
        return [_by_content(member, checksum_of) for member in value]
    return [checksum_of[value]] if isinstance(value, str) and value in checksum_of else value


def scan_analysis(
    analysis: Analysis,
    *,
    folder: str | Path | None = None,
    overwrite: bool = False,
    client: "Client | None" = None,
    cache_directory: Path | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the scan that an analysis describes, as `uhecr-jax scan` makes it.

    Args:
        analysis: Its [scan] has the axes, which may also be choices.
        folder: Where finished chunks are kept, so that the same call goes on from them.
        overwrite: Whether to replace the scan of another analysis in that folder.
        client: A Dask client, whose workers then do the work.
        cache_directory: Where to keep responses, such as `default_directory()`.
        progress: It is told the points that are finished, and their total.
    """
    plan = ScanPlan(analysis, cache_directory)
    scan = plan.scan  # first, since it checks the axes
    record = {"analysis": analysis.tables(), **plan.sources, **digests(analysis.data)}
    return scan.run(record, folder, overwrite, client, progress)
