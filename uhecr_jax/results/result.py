"""What `fit`, `sample` and `scan` wrote, read back as objects."""

import json
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from uhecr_jax.config.analysis import Analysis
from uhecr_jax.config.cascade import migrate_cascade
from uhecr_jax.config.plugins import Plugins
from uhecr_jax.config.settings import validate
from uhecr_jax.core.errors import InputError
from uhecr_jax.results import citations
from uhecr_jax.results import tables as _tables
from uhecr_jax.results.checksums import require_unchanged
from uhecr_jax.storage.folders import recover

if TYPE_CHECKING:
    import xarray as xr

    from uhecr_jax.sampling.loo import Loo

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run's folder, as `load_result` returns it.

    Args:
        folder: Where it is.
        record: All of its result.json.
        plugins: The user's source models and terms, as `Analysis.load` takes them.
    """

    folder: Path
    record: dict[str, Any]
    plugins: tuple[str | Path | type, ...] = ()

    @property
    def kind(self) -> str:
        """The command that wrote it: "fit", "sample" or "scan"."""
        record = self.record
        return "sample" if "r_hat_max" in record else "fit" if "minima" in record else "scan"

    @property
    def deviance(self) -> float:
        """The lowest deviance that was found, with the penalties of the normal priors."""
        return self.record.get("minima", [self.record])[0]["deviance"]

    @property
    def values(self) -> dict[str, Any]:
        """Each parameter's best value; of a posterior, its median."""
        return self._figures("value")

    @property
    def errors(self) -> dict[str, Any]:
        """Each parameter's 1σ error, or its posterior's standard deviation; NaN if it has none."""
        return self._figures("error")

    @property
    def best(self) -> dict[str, Any]:
        """The parameters at the lowest deviance."""
        if self.kind != "sample":
            return self.values
        return {name: _number(v) for name, v in self.record["minima"][0]["values"].items()}

    @property
    def problems(self) -> list[str]:
        """Why the run cannot be trusted; empty if nothing is known against it."""
        unconverged = self.record.get("unconverged_points")
        found = [
            self.record.get("problem"),
            unconverged and f"{unconverged} points did not converge.",
        ]
        profile = self.record.get("profile", {}).items()
        found += [f"profile of {name}: {own['problem']}" for name, own in profile if own["problem"]]
        return [*self.record.get("problems", ()), *filter(None, found)]

    @property
    def log_evidence(self) -> float | None:
        """ln Z of a sampling run. Release 0.1 computed none."""
        return self.record.get("log_evidence")

    @property
    def log_evidence_error(self) -> float | None:
        """Its standard error."""
        return self.record.get("log_evidence_error")

    @cached_property
    def analysis(self) -> Analysis:
        """The analysis as it was run. A user's own classes must be among the `plugins`.

        It is refused if a file that it reads has changed since.
        """
        analysis = self._analysis
        require_unchanged(analysis, self.record.get("checksums", {}))
        return analysis

    @cached_property
    def _analysis(self) -> Analysis:
        if "analysis" not in self.record:
            raise InputError(f"{self.folder} was written from Python, and holds no analysis.")
        plugins, tables = Plugins.of(self.plugins), deepcopy(self.record["analysis"])
        migrate_cascade(tables)
        settings = validate(tables, self.folder, plugins)
        return Analysis(self.folder / "result.json", settings, plugins)

    @cached_property
    def scan(self) -> "xr.Dataset":
        """The grid of a scan, as `plot_scan` takes it."""
        import xarray as xr

        from uhecr_jax.scanning.result import ENGINE

        return xr.load_dataset(self._file("scan.nc", "scan"), engine=ENGINE)

    @cached_property
    def posterior(self) -> "xr.DataTree":
        """Every group of a sampling run's posterior.nc."""
        import xarray as xr

        with xr.open_datatree(self._file("posterior.nc", "sample"), engine="h5netcdf") as tree:
            return tree.load()

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The draws of each free parameter, by chain and draw."""
        group = self.posterior["posterior"]
        return {
            name: np.asarray(group[name.replace("/", "_")]) for name in self.record["parameters"]
        }

    def thinned(self, count: int) -> dict[str, np.ndarray]:
        """Return at most `count` draws along one axis, for the bands of `plot_fit`."""
        from uhecr_jax.sampling.posterior import thinned

        return thinned(self.draws, count)

    def to_arviz(self) -> Any:
        """Return the posterior with all data points in one array, as `arviz.loo` wants them."""
        from uhecr_jax.sampling.loo import for_arviz

        return for_arviz(self.posterior)

    def loo(self) -> "Loo":
        """Return the leave-one-out cross-validation of a sampling run."""
        from uhecr_jax.sampling.loo import loo

        return loo(self.posterior)

    def to_latex(self) -> str:
        """Return the parameters as a LaTeX `tabular`."""
        return _tables.latex({"value": self})

    def to_bibtex(self) -> str:
        """Return what to cite."""
        return citations.entries(self.record.get("cite", ()))

    @cached_property
    def notation(self) -> dict[str, dict[str, str]]:
        """Each parameter's symbol and unit, as far as they are known."""
        if "notation" in self.record:
            return self.record["notation"]
        try:
            return {
                name: declared.notation for name, declared in self._analysis.declarations().items()
            }
        except InputError:  # its files or its plugins are not at hand
            return {}

    def __repr__(self) -> str:
        return _tables.summary(self)

    def _figures(self, key: str) -> dict[str, Any]:
        return {
            name: _number(figures.get(key)) for name, figures in self.record["parameters"].items()
        }

    def _file(self, name: str, kind: str) -> Path:
        if self.kind != kind:
            raise InputError(f"{self.folder} is from `{self.kind}`. Only `{kind}` writes {name}.")
        if not (self.folder / name).is_file():
            raise InputError(f"{self.folder / name} is missing. Run `{kind}` again.")
        return self.folder / name


def _number(stored: Any) -> Any:
    return stored if isinstance(stored, str) else np.array(stored, float)[()]


def load_result(folder: str | Path, plugins: Iterable[str | Path | type] = ()) -> Result:
    """Return what a `fit`, `sample` or `scan` of this or an earlier release wrote.

    Args:
        folder: The command's `--out`, or any file in it.
        plugins: The user's own classes or Python files. Only the result's `analysis` needs them.
    """
    folder = Path(folder).parent if Path(folder).is_file() else Path(folder)
    path = folder / "result.json"
    recover(folder)
    if not path.is_file() and not (folder / "scan.nc").is_file():
        raise InputError(f"{folder} holds no result.json. Give the --out of a fit, sample or scan.")
    try:
        record = json.loads(path.read_bytes()) if path.is_file() else _of_python_scan(folder)
        if "event" in record:
            raise InputError(
                f"{folder} is from `event`, which fits nothing. Read {path.name} itself."
            )
        result = Result(folder, record, tuple(plugins))
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} is from a later release, {record['version']}. Upgrade.")
        _ = result.deviance, result.best
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged, or is not from uhecr-jax. Run it again.") from None
    return result


def _of_python_scan(folder: Path) -> dict[str, Any]:
    """Return the record of a scan that was made from Python, which writes only scan.nc."""
    import xarray as xr

    from uhecr_jax.scanning.result import ENGINE, describe

    with xr.open_dataset(folder / "scan.nc", engine=ENGINE) as scan:
        stamp = {key: scan.attrs[key] for key in ("format_version", "version")}
        return describe(scan) | json.loads(scan.attrs["provenance"]) | stamp
