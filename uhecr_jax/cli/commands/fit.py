"""`uhecr-jax fit`: find the minima of the deviance."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.cli.output import Output
from uhecr_jax.core.errors import InputError
from uhecr_jax.storage.files import write_text

if TYPE_CHECKING:
    from uhecr_jax.config.fitting import FitSection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the slower extras; the analysis file holds all else."""
    parser.add_argument(
        "--profile", action="store_true", help="add 68%% profile-likelihood intervals"
    )
    parser.add_argument(
        "--mocks", metavar="N", type=int, help="add a goodness of fit from N mock data sets"
    )


def run(args: argparse.Namespace) -> int:
    """Write the result, best.toml and the pictures."""
    from uhecr_jax.cli import fit_report, record
    from uhecr_jax.cli.reports import describe_isotropy
    from uhecr_jax.core.machine import meanwhile
    from uhecr_jax.fitting.mocks import check_mocks
    from uhecr_jax.fitting.sensitivity import check_changes

    analysis = uj.Analysis.load(args.file, args.plugin)
    settings = analysis.settings.fit
    with analysis.errors_naming_file():
        with console.working("Building the response"):
            likelihood = analysis.likelihood(uj.default_directory())
        check_changes(likelihood, settings.sensitivities or {})
        if args.mocks is not None:
            check_mocks(likelihood, args.mocks)
        with console.working(f"Fitting from {settings.starts} starts"):
            result = uj.fit(likelihood, settings.starts, settings.seed, settings.max_steps)
        extras = _extras(args, settings, likelihood, result)
    best = result.best.values | fit_report.tied_values(likelihood, result.best)
    with Output.replacing(args, record.provenance(analysis, settings.seed), "fit") as output:
        # Drawing holds the interpreter and the solves do not, so they share the time.
        drawing = meanwhile(lambda: draw_model(output, likelihood, result.best.values))
        try:
            with analysis.errors_naming_file():
                mocks = settings.isotropy_mocks
                extras |= describe_isotropy(likelihood, result.best.values, mocks, settings.seed)
                with console.working("Varying the fixed parameters"):
                    report = _describe(settings, likelihood, result) | extras
        finally:
            with console.working("Drawing"):
                drawing.exception()  # it must not write into a folder that is being removed
        drawing.result()
        write_best(analysis, best, result.best.deviance, output.path / "best.toml")
        output.result(report, analysis)
    fit_report.show(record.plain(report))
    console.say()
    output.announce("best.toml")
    if not result.converged:
        console.fail(f"the fit did not converge: {result.best.problem}")
    doubts = fit_report.doubts(report)
    for doubt in doubts:
        console.fail(doubt)
    return int(bool(doubts) or not result.converged)


def draw_model(
    output: Output, likelihood: "uj.Likelihood", values: dict[str, Any], *bands: Any
) -> None:
    """Draw the model over the data, and the sky and the messengers if they are fitted."""

    output.picture("fit", uj.plot_fit(likelihood, values, *bands))
    if likelihood.data.of_kind("directions"):
        output.picture("sky", uj.plot_sky(likelihood, values))
    if likelihood.data.messengers:
        output.picture("messengers", uj.plot_messengers(likelihood, values, *bands))


def write_best(
    analysis: "uj.Analysis", values: dict[str, Any], deviance: float, path: Path
) -> None:
    """Write the analysis with the best values, even if they are ones that no file may start at."""
    import tomli_w

    from uhecr_jax.config.declared import LEAST_POWER

    # A population that the fit all but switches off must not look like a logarithm.
    declared = analysis.declarations()
    off = {name: 0.0 for name, v in values.items() if declared[name].scaled and v < LEAST_POWER}
    heading = (
        f"# The best fit: deviance {deviance:.2f}, by uhecr-jax {uj.__version__}.\n"
        + analysis.plugins.reminder
    )
    write_text(path, heading + tomli_w.dumps(analysis.tables(values | off)))
    try:
        type(analysis).load(path, analysis.plugins.classes.values())
    except InputError as error:
        cause = str(error).replace(str(path), path.name)
        console.warn(f"the best fit is no valid start, so check it before you use it. {cause}")


def _describe(
    settings: "FitSection", likelihood: "uj.Likelihood", result: "uj.Fit"
) -> dict[str, Any]:
    """Return the report, with the sensitivities if the fit has converged."""
    from uhecr_jax.cli import fit_report

    report = fit_report.describe(likelihood, result)
    if result.converged:
        moves = uj.sensitivities(likelihood, result.best, settings.sensitivities)
        report["sensitivities"] = {name: move._asdict() for name, move in moves.items()}
    return report


def _extras(
    args: argparse.Namespace, settings: "FitSection", likelihood: "uj.Likelihood", result: "uj.Fit"
) -> dict[str, Any]:
    """Return what --profile and --mocks add to the report."""
    from uhecr_jax.cli import fit_report

    extras: dict[str, Any] = {}
    steps = settings.max_steps
    if not result.converged:
        if args.profile or args.mocks:
            console.warn("--profile and --mocks need a converged fit, and are left out.")
        return extras
    if args.profile:
        with _bar("Profiling") as show:
            intervals = uj.profile_intervals(likelihood, result, max_steps=steps, on_progress=show)
        extras["profile"] = fit_report.describe_intervals(intervals)
    if args.mocks:
        with _bar(f"Fitting {args.mocks} mocks") as show:
            goodness = uj.goodness_of_fit(
                likelihood, result, args.mocks, settings.seed, max_steps=steps, on_progress=show
            )
        extras["goodness"] = fit_report.describe_goodness(goodness)
    return extras


@contextmanager
def _bar(description: str) -> Iterator[Callable[[float], None]]:
    with console.progress() as bars:
        task = bars.add_task(description, total=1.0)
        yield lambda share: bars.update(task, completed=share)
