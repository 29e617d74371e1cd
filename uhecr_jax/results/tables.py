"""Results as tables: a short one in text, and one or several side by side in LaTeX."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from uhecr_jax.core.formatting import (
    LIMIT,
    aligned,
    limit_in,
    power_of,
    prior_in_words,
    quoted,
    to_error,
    with_error,
)
from uhecr_jax.core.latex import escaped, labels, tabular

Figures = dict[str, Any]  # of one number: its "value", and its "error" or its "low" and "high"
MISSING = "--"


class Run(Protocol):
    """What the tables show of a `Result`."""

    @property
    def folder(self) -> Path: ...
    @property
    def record(self) -> dict[str, Any]: ...
    @property
    def kind(self) -> str: ...
    @property
    def deviance(self) -> float: ...
    @property
    def problems(self) -> list[str]: ...
    @property
    def notation(self) -> dict[str, dict[str, str]]: ...


def by_entry(parameters: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return a report's parameters with a row for each entry of an array."""
    return {
        name + (str(list(index)) if index else ""): {
            key: np.asarray(figure, object)[index] for key, figure in figures.items()
        }
        for name, figures in parameters.items()
        for index in np.ndindex(np.shape(figures["value"]))
    }


def summary(run: Run) -> str:
    """Return a few lines of text."""
    priors = _priors_of_limits(run)
    rows = [
        [name, _in_text(figures)] for name, figures in by_entry(run.record["parameters"]).items()
    ]
    for row in rows:
        row[-1] += f", with a prior {priors[row[0]]}" if row[0] in priors else ""
    heading = f"{run.kind} in {run.folder}: deviance {run.deviance:.2f}"
    if (evidence := run.record.get("log_evidence")) is not None:
        heading += f", ln(evidence) {with_error(evidence, run.record['log_evidence_error'])}"
    return "\n".join([heading, *aligned(rows), *(f"Do not use it: {p}" for p in run.problems)])


def _priors_of_limits(run: Run) -> dict[str, str]:
    limited = (name for name, figures in run.record["parameters"].items() if limit_in(figures))
    return {name: prior_in_words(run.record["priors"][name]) for name in limited}


def of_directions(record: Mapping[str, Any]) -> float | None:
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


def latex(runs: Mapping[str, Run], further: Sequence[Sequence[str]] = ()) -> str:
    """Return a `tabular` with a column for each run, under its title, and `further` rows below."""
    columns = [by_entry(run.record["parameters"]) for run in runs.values()]
    notation = {name: symbol for run in runs.values() for name, symbol in run.notation.items()}
    names = {
        name: notation.get(name.partition("[")[0], {}) for column in columns for name in column
    }
    rows = []
    for name, label in labels(names).items():
        own = [column.get(name, {}) for column in columns]
        keys = "value", "error", "high", "upper_limit", "lower_limit"
        numbers = [figures.get(key) for figures in own for key in keys]
        power = power_of([number for number in numbers if isinstance(number, float)])
        rows.append([label.text(escaped, power), *(_in_latex(figures, power) for figures in own)])
    totals = [["deviance", *(f"${run.deviance:.1f}$" for run in runs.values())]]
    if any(apart := [of_directions(run.record) for run in runs.values()]):
        cells = [f"${part:.1f}$" if part else MISSING for part in apart]
        totals.append(["of the arrival directions", *cells])
        rest = [run.deviance - (part or 0) for run, part in zip(runs.values(), apart, strict=True)]
        totals.append(["of the rest", *(f"${deviance:.1f}$" for deviance in rest)])
    for title, key in (("degrees of freedom", "degrees_of_freedom"), (r"$\ln Z$", "log_evidence")):
        found = [
            {"value": run.record.get(key), "error": run.record.get(f"{key}_error")}
            for run in runs.values()
        ]
        if key == "degrees_of_freedom":  # directions alone count none
            found = [figures if (figures["value"] or 0) >= 0 else {} for figures in found]
        if any(figures.get("value") is not None for figures in found):
            totals.append([title, *(_in_latex(figures, 0) for figures in found)])
    for name, label in labels(names).items():
        if any(priors := [_priors_of_limits(run).get(name) for run in runs.values()]):
            title = f"prior of the {LIMIT:.0%} limit on "
            totals.append(
                [escaped(title) + label.text(escaped), *(escaped(p or MISSING) for p in priors)]
            )
    if any(run.problems for run in runs.values()):
        totals.append(["converged", *("NO" if run.problems else "yes" for run in runs.values())])
    remarks = dict.fromkeys(f"% {escaped(_meaning(run))}\n" for run in runs.values())
    return "".join(remarks) + tabular([["", *map(escaped, runs)]], rows, [*totals, *further])


def _meaning(run: Run) -> str:
    if run.kind == "sample":
        return f"The median, with the {run.record['interval']['name']}"
    of_fit = "The best fit, with errors from the Hessian; one-sided at a bound"
    return of_fit if run.kind == "fit" else "The lowest point of the grid"


def _in_latex(figures: Figures, power: int) -> str:
    value, error = figures.get("value"), figures.get("error")
    if value is None or isinstance(value, str):
        return MISSING if value is None else escaped(value)
    if limit := limit_in(figures):
        return f"${limit[0]} {limit[1] / 10.0**power:.2g}$"
    if "low" in figures:
        gaps = figures["high"] - value, value - figures["low"]
        middle, up, down = to_error((value, *gaps), min(gaps), power)[0]
        return f"${middle}^{{+{up}}}_{{-{down}}}$"
    if not error:
        return f"${value / 10.0**power:.5g}$"
    middle, spread = to_error((value, error), error, power)[0]
    sides = {None: rf" \pm {spread}", "lower": f"^{{+{spread}}}", "upper": f"_{{-{spread}}}"}
    return f"${middle}{sides[figures.get('at_bound')]}$"
