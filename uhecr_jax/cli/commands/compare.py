"""`uhecr-jax compare`: runs on the same data, side by side."""

import argparse
import math
from typing import TYPE_CHECKING

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.formatting import digits_to_error, with_error
from uhecr_jax.results.result import MISSING, latex, require_same_data
from uhecr_jax.storage.files import write_text

if TYPE_CHECKING:
    from uhecr_jax.sampling.for_arviz import Loo

HEADINGS = ("run", "kind", "deviance", "ln(evidence)", "from the best", "LOO", "from the best")
NEITHER = ("-", "-")  # a figure, and its difference from the best


def run(args: argparse.Namespace) -> int:
    """Print the deviance, the evidence and LOO of each run, as far as it has them."""
    runs = {str(folder): uj.load_result(folder) for folder in args.runs}
    if len(args.runs) < 2:
        raise InputError("there is nothing to compare with. Give two folders or more.")
    if args.latex and args.latex.exists() and not args.overwrite:
        raise InputError(f"{args.latex} exists. Choose another --latex, or add --overwrite.")
    first, *others = runs.values()
    for other in others:
        require_same_data(first, other)
    loos = {name: run.loo() for name, run in runs.items() if run.kind == "sample"}
    evidences, predictions = _evidences(runs), _predictions(loos)
    rows = [
        [
            name,
            run.kind,
            f"{run.deviance:.2f}",
            *evidences.get(name, NEITHER),
            *predictions.get(name, NEITHER),
        ]
        for name, run in runs.items()
    ]
    console.table([HEADINGS, *rows])
    if args.latex:
        write_text(args.latex, _latex(runs, loos))
        console.say(f"\nWrote {args.latex}")
    for name, loo in loos.items():
        if loo.unreliable:
            console.warn(
                f"LOO of {name} is rough: {loo.unreliable} of its {len(loo.pointwise)} points have "
                "a Pareto k above 0.7, and weigh too much to be left out without a new run."
            )
        if name not in evidences:
            console.warn(f"{name} is from a release that computed no evidence. Sample it again.")
    for name, run in runs.items():
        for problem in run.problems:
            console.fail(f"do not use {name}: {problem}")
    return int(any(run.problems for run in runs.values()))


def _evidences(runs: dict[str, uj.Result]) -> dict[str, tuple[str, str]]:
    """Return each run's ln Z, and its ln Bayes factor against the highest."""
    known = {
        name: (run.log_evidence, run.log_evidence_error or 0.0)
        for name, run in runs.items()
        if run.log_evidence is not None
    }
    top, spread = best = max(known.values(), default=(0.0, 0.0))
    found = {}
    for name, (value, error) in known.items():
        gap = "0" if (value, error) == best else with_error(value - top, math.hypot(error, spread))
        found[name] = with_error(value, error), gap
    return found


def _predictions(loos: dict[str, "Loo"]) -> dict[str, tuple[str, str]]:
    """Return each run's LOO, and its difference from the highest, point by point."""
    found = {}
    for name, loo in loos.items():
        gap = loo.minus(max(loos.values(), key=lambda loo: loo.elpd))
        found[name] = (
            with_error(loo.elpd, loo.error),
            with_error(gap.elpd, gap.error) if gap.error else "0",
        )
    return found


def _latex(runs: dict[str, uj.Result], loos: dict[str, "Loo"]) -> str:
    cells = {
        n: r"${} \pm {}$".format(*digits_to_error((e.elpd, e.error), e.error, 0)[0])
        for n, e in loos.items()
    }
    further = [["LOO", *(cells.get(name, MISSING) for name in runs)]] if loos else []
    short = {run.folder.resolve().name: run for run in runs.values()}
    return latex(short if len(short) == len(runs) else runs, further)
