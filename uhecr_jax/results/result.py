"""What `fit`, `sample` and `scan` wrote, read back as objects, compared, and set as tables."""

import json
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from uhecr_jax.config.analysis import Analysis
from uhecr_jax.config.plugins import Plugins
from uhecr_jax.config.settings import validate
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.formatting import (
    LIMIT_PROBABILITY,
    aligned,
    digits_to_error,
    escaped,
    labels,
    limit_in,
    power_of_ten,
    prior_in_words,
    quoted,
    tabular,
    with_error,
)
from uhecr_jax.migrations import have_same_measurements, migrate_cascade
from uhecr_jax.results.provenance import bibtex, require_unchanged
from uhecr_jax.storage.archives import ENGINE
from uhecr_jax.storage.folders import recover

if TYPE_CHECKING:
    import xarray as xr

    from uhecr_jax.sampling.for_arviz import Loo


FORMAT_VERSION = 1
MISSING = "--"
Figures = dict[str, Any]  # of one number: its "value", and its "error" or its "low" and "high"
# These keys of [data] say how a measurement is modelled or named, not what was measured.
MODELLING_KEYS = (
    "hadronic_model", "forward_folding", "energy_error", "tilt_error", "energy_scale",
    "resolution", "label", "observatory", "declination",
)  # fmt: skip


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
        found = [*self.record.get("problems", ()), self.record.get("problem")]
        if unconverged := self.record.get("unconverged_points"):
            found.append(f"{unconverged} points did not converge.")
        for name, interval in self.record.get("profile", {}).items():
            found.append(interval["problem"] and f"profile of {name}: {interval['problem']}")
        return [*filter(None, found)]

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

        return xr.load_dataset(self._file("scan.nc", "scan"), engine=ENGINE)

    @cached_property
    def posterior(self) -> "xr.DataTree":
        """Every group of a sampling run's posterior.nc."""
        import xarray as xr

        with xr.open_datatree(self._file("posterior.nc", "sample"), engine=ENGINE) as tree:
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
        from uhecr_jax.sampling.for_arviz import to_arviz

        return to_arviz(self.posterior)

    def loo(self) -> "Loo":
        """Return the leave-one-out cross-validation of a sampling run."""
        from uhecr_jax.sampling.for_arviz import loo

        return loo(self.posterior)

    def to_latex(self) -> str:
        """Return the parameters as a LaTeX `tabular`."""
        return latex({"value": self})

    def to_bibtex(self) -> str:
        """Return what to cite."""
        return bibtex(self.record.get("cite", ()))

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
        priors, rows = _priors_of_limits(self), []
        for name, figures in by_entry(self.record["parameters"]).items():
            prior = f", with a prior {priors[name]}" if name in priors else ""
            rows.append([name, _in_text(figures) + prior])
        heading = f"{self.kind} in {self.folder}: deviance {self.deviance:.2f}"
        if self.log_evidence is not None:
            heading += f", ln(evidence) {with_error(self.log_evidence, self.log_evidence_error)}"
        return "\n".join([heading, *aligned(rows), *(f"Do not use it: {p}" for p in self.problems)])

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

    from uhecr_jax.scanning.surface import describe

    with xr.open_dataset(folder / "scan.nc", engine=ENGINE) as scan:
        stamp = {key: scan.attrs[key] for key in ("format_version", "version")}
        return describe(scan) | json.loads(scan.attrs["provenance"]) | stamp


def by_entry(parameters: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return a report's parameters with a row for each entry of an array."""
    return {
        name + (str(list(index)) if index else ""): {
            key: np.asarray(figure, object)[index] for key, figure in figures.items()
        }
        for name, figures in parameters.items()
        for index in np.ndindex(np.shape(figures["value"]))
    }


def _priors_of_limits(run: Result) -> dict[str, str]:
    limited = (name for name, figures in run.record["parameters"].items() if limit_in(figures))
    return {name: prior_in_words(run.record["priors"][name]) for name in limited}


def directions_deviance(record: Mapping[str, Any]) -> float | None:
    """Return the part of a fit's deviance that is relative to isotropy, and has no freedom."""
    if "directions" not in record or "parts" not in record:
        return None
    return sum(record["parts"][part] for part in record["directions"])


def _in_text(figures: Figures) -> str:
    if "low" in figures:
        return "{} ({})".format(*quoted(figures))
    if isinstance(value := figures["value"], float):
        return with_error(value, figures.get("error"), figures.get("at_bound"))
    return str(value)


def latex(runs: Mapping[str, Result], further: Sequence[Sequence[str]] = ()) -> str:
    """Return a `tabular` with a column for each run, under its title, and `further` rows below."""
    columns = [by_entry(run.record["parameters"]) for run in runs.values()]
    notation = {name: symbol for run in runs.values() for name, symbol in run.notation.items()}
    names = {
        name: notation.get(name.partition("[")[0], {}) for column in columns for name in column
    }
    rows = []
    for name, label in labels(names).items():
        by_run = [column.get(name, {}) for column in columns]
        keys = "value", "error", "high", "upper_limit", "lower_limit"
        numbers = [figures.get(key) for figures in by_run for key in keys]
        power = power_of_ten([number for number in numbers if isinstance(number, float)])
        rows.append(
            [label.text(escaped, power), *(_in_latex(figures, power) for figures in by_run)]
        )
    totals = [["deviance", *(f"${run.deviance:.1f}$" for run in runs.values())]]
    if any(apart := [directions_deviance(run.record) for run in runs.values()]):
        cells = [f"${part:.1f}$" if part else MISSING for part in apart]
        totals.append(["of the arrival directions", *cells])
        rest = [run.deviance - (part or 0) for run, part in zip(runs.values(), apart, strict=True)]
        totals.append(["of the rest", *(f"${deviance:.1f}$" for deviance in rest)])
    counts = [run.record.get("degrees_of_freedom", -1) for run in runs.values()]
    if max(counts) >= 0:  # directions alone count none
        totals.append(["degrees of freedom", *(f"${n}$" if n >= 0 else MISSING for n in counts)])
    if any(run.log_evidence is not None for run in runs.values()):
        found = ({"value": r.log_evidence, "error": r.log_evidence_error} for r in runs.values())
        totals.append([r"$\ln Z$", *(_in_latex(figures, 0) for figures in found)])
    for name, label in labels(names).items():
        if any(priors := [_priors_of_limits(run).get(name) for run in runs.values()]):
            title = f"prior of the {LIMIT_PROBABILITY:.0%} limit on "
            totals.append(
                [escaped(title) + label.text(escaped), *(escaped(p or MISSING) for p in priors)]
            )
    if any(run.problems for run in runs.values()):
        totals.append(["converged", *("NO" if run.problems else "yes" for run in runs.values())])
    remarks = dict.fromkeys(f"% {escaped(_meaning(run))}\n" for run in runs.values())
    return "".join(remarks) + tabular([["", *map(escaped, runs)]], rows, [*totals, *further])


def _meaning(run: Result) -> str:
    if run.kind == "sample":
        return f"The median, with the {run.record['interval']['name']}"
    fitted = "The best fit, with errors from the Hessian; one-sided at a bound"
    return fitted if run.kind == "fit" else "The lowest point of the grid"


def _in_latex(figures: Figures, power: int) -> str:
    value, error = figures.get("value"), figures.get("error")
    if value is None or isinstance(value, str):
        return MISSING if value is None else escaped(value)
    if limit := limit_in(figures):
        return f"${limit[0]} {limit[1] / 10.0**power:.2g}$"
    if "low" in figures:
        gaps = figures["high"] - value, value - figures["low"]
        middle, up, down = digits_to_error((value, *gaps), min(gaps), power)[0]
        return f"${middle}^{{+{up}}}_{{-{down}}}$"
    if not error:
        return f"${value / 10.0**power:.5g}$"
    middle, spread = digits_to_error((value, error), error, power)[0]
    sides = {None: rf" \pm {spread}", "lower": f"^{{+{spread}}}", "upper": f"_{{-{spread}}}"}
    return f"${middle}{sides[figures.get('at_bound')]}$"


def require_same_data(first: Result, other: Result) -> None:
    """Refuse two runs whose deviances measure different things."""
    records = first.record, other.record
    for result in (first, other):
        if not {"analysis", "data_digest"} & result.record.keys():
            raise InputError(f"{result.folder} does not record its data. Run it again.")
    one, two = map(_measured, records)
    differing = [key for key in one | two if one.get(key) != two.get(key)] if one and two else []
    where = f" They differ in {', '.join(differing)} of [data]." if differing else ""
    if not have_same_measurements(*records, differing):
        raise InputError(
            f"{first.folder} and {other.folder} are not on the same data, so their deviances and "
            f"evidences cannot be compared.{where} Run both with the same measurements and bins."
        )
    extras = [sorted(record.get("extra", {}).values()) for record in records]
    if extras[0] != extras[1]:
        names = sorted({name for record in records for name in record.get("extra", {})})
        raise InputError(
            f"{first.folder} and {other.folder} are not on the same data: they differ in what "
            f"extra or a subclass adds to the deviance ({', '.join(names)}). Give both the same."
        )


def _measured(record: dict[str, Any]) -> dict[str, Any]:
    """Return what [data] says of the measurements, with a file's checksum for its path."""

    def reduced(entry: Any, is_term: bool = False) -> Any:
        if isinstance(entry, list):
            return [reduced(table, is_term) for table in entry]
        if is_term or not isinstance(entry, dict):
            return entry
        kept = {
            key: reduced(value, key == "terms")
            for key, value in entry.items()
            if key not in (*MODELLING_KEYS, "name") and value != []
        }
        if Path(kept.get("file", "")).is_absolute():  # a release may gain a column, and is the same
            kept["file"] = record["checksums"].get(kept["file"])
        return kept

    return reduced(record.get("analysis", {}).get("data", {}))
