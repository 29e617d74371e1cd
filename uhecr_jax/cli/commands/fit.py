"""`uhecr-jax fit`: find the minima of the deviance."""

import argparse
from pathlib import Path
from typing import Any

import jax
import numpy as np
import tomli_w

import uhecr_jax as uj
from uhecr_jax.cli import console, reports
from uhecr_jax.cli.output import Output, plain, provenance
from uhecr_jax.config.declared import LEAST_POWER
from uhecr_jax.config.fitting import FitSection
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.formatting import with_error
from uhecr_jax.core.machine import meanwhile
from uhecr_jax.core.progress import working
from uhecr_jax.fitting.fit import Fit, Minimum
from uhecr_jax.fitting.mocks import check_mocks
from uhecr_jax.fitting.sensitivity import check_changes
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.names import Values
from uhecr_jax.results.result import by_entry, directions_deviance
from uhecr_jax.storage.files import write_text


def run(args: argparse.Namespace) -> int:
    """Write the result, best.toml and the pictures."""
    analysis = uj.Analysis.load(args.file, args.plugin)
    settings = analysis.settings.fit
    with analysis.errors_naming_file():
        with working("Building the response"):
            likelihood = analysis.likelihood(uj.default_directory())
        check_changes(likelihood, settings.sensitivities or {})
        if args.mocks is not None:
            check_mocks(likelihood, args.mocks)
        with working(f"Fitting from {settings.starts} starts"):
            result = uj.fit(likelihood, settings.starts, settings.seed, settings.max_steps)
        extras, values = _extras(args, settings, likelihood, result), result.best.values
    with Output.replacing(args, provenance(analysis, settings.seed)) as output:
        # Drawing holds the interpreter and the solves do not, so they share the time.
        drawing = meanwhile(lambda: reports.draw_model(output, likelihood, values))
        try:
            with analysis.errors_naming_file():
                mocks = settings.isotropy_mocks
                extras |= reports.describe_isotropy(likelihood, values, mocks, settings.seed)
                with working("Varying the fixed parameters"):
                    report = _describe(likelihood, result)
                    if result.converged:
                        moves = uj.sensitivities(likelihood, result.best, settings.sensitivities)
                        report["sensitivities"] = {n: move._asdict() for n, move in moves.items()}
                report |= extras
        finally:
            with working("Drawing"):
                drawing.exception()  # it must not write into a folder that is being removed
        drawing.result()
        write_best(
            analysis, values | report["tied"], result.best.deviance, output.path / "best.toml"
        )
        output.result(report, analysis)
    show_report(plain(report))
    console.say()
    output.announce("best.toml")
    if not result.converged:
        console.fail(f"the fit did not converge: {result.best.problem}")
    doubts = {name: p["problem"] for name, p in report.get("profile", {}).items() if p["problem"]}
    for name, problem in doubts.items():
        console.fail(f"profile of {name}: {problem}")
    return int(bool(doubts) or not result.converged)


def write_best(analysis: uj.Analysis, values: dict[str, Any], deviance: float, path: Path) -> None:
    """Write the analysis with the best values, even if they are ones that no file may start at."""
    # A population that the fit all but switches off must not look like a logarithm.
    declared = analysis.declarations()
    off = {name: 0.0 for name, v in values.items() if declared[name].scaled and v < LEAST_POWER}
    heading = (
        f"# The best fit: deviance {deviance:.2f}, by uhecr-jax {uj.__version__}.\n"
        + analysis.plugins.reminder
    )
    write_text(path, heading + tomli_w.dumps(analysis.tables(values | off)))
    try:
        uj.Analysis.load(path, analysis.plugins.classes.values())
    except InputError as error:
        cause = str(error).replace(str(path), path.name)
        console.warn(f"the best fit is no valid start, so check it before you use it. {cause}")


def _extras(
    args: argparse.Namespace, settings: FitSection, likelihood: Likelihood, result: Fit
) -> dict[str, Any]:
    """Return what --profile and --mocks add to the report."""
    extras: dict[str, Any] = {}
    steps = settings.max_steps
    if not result.converged:
        if args.profile or args.mocks:
            console.warn("--profile and --mocks need a converged fit, and are left out.")
        return extras
    if args.profile:
        with working("Profiling", total=1.0) as show:
            intervals = uj.profile_intervals(likelihood, result, max_steps=steps, on_progress=show)
        extras["profile"] = {
            name: {"spans": [span._asdict() for span in found.spans], "problem": found.problem}
            for name, found in intervals.items()
        }
    if args.mocks:
        with working(f"Fitting {args.mocks} mocks", total=1.0) as show:
            goodness = uj.goodness_of_fit(
                likelihood, result, args.mocks, settings.seed, max_steps=steps, on_progress=show
            )
        extras["goodness"] = {
            "p_value": goodness.p_value,
            "p_error": goodness.p_error,
            "mocks": len(goodness.mock_deviances),
            "worse": goodness.worse,
            "unconverged": goodness.unconverged,
            "median_deviance": np.nanmedian(goodness.mock_deviances),
        }
    return extras


@jax.jit
def _shares(likelihood: Likelihood, values: Values) -> dict[str, dict[str, Any]]:
    """Return the fractions in both conventions."""
    found: dict[str, dict[str, Any]] = {"fractions_at_equal_energy": {}, "fractions_of_power": {}}
    for source in likelihood.model_at(values).populations:
        if source.fractions and source.placement.is_propagated:
            names = [f"{source.name}.fractions.{name}" for name in source.fractions]
            at_equal_energy = source.shares_at_equal_energy(source.fractions_at or 18.0)
            found["fractions_at_equal_energy"] |= zip(names, at_equal_energy, strict=True)
            if source.fractions_at is not None:
                found["fractions_of_power"] |= zip(names, source.shares_of_power(), strict=True)
    return found


def _describe_minimum(likelihood: Likelihood, minimum: Minimum) -> dict[str, Any]:
    values, errors = minimum.values, minimum.errors
    parameters = {name: {"value": values[name], "error": errors[name]} for name in values}
    for label, side in minimum.at_bound.items():
        parameters.get(label, {})["at_bound"] = side  # an entry of an array has no row of its own
    known = likelihood.complete(values)
    return {
        "deviance": minimum.deviance,
        "parts": minimum.parts,
        "parameters": parameters,
        **jax.device_get(_shares(likelihood, values)),
        "tied": jax.device_get({name: known[name] for name in known if likelihood.ties.sets(name)}),
        "starts": minimum.starts,
    }


def _describe(likelihood: Likelihood, result: Fit) -> dict[str, Any]:
    """Return the content of result.json, apart from the provenance."""
    minima = [_describe_minimum(likelihood, minimum) for minimum in result.minima]
    points, unknowns = likelihood.degrees_of_freedom()
    return minima[0] | {
        "converged": result.converged,
        "problem": result.best.problem,
        "degrees_of_freedom": points - unknowns,
        "covariance": {"names": likelihood.free.labels, "matrix": result.best.quadratic.covariance},
        "minima": minima,
        "lost_starts": result.lost_starts,
        **({"runaway": result.runaway} if result.runaway else {}),
        **reports.describe(likelihood, result.best.values),
    }


def _span(span: dict[str, Any]) -> str:
    def end(side: str) -> str:
        if span[side] is None:
            return "no limit"
        return f"{span[side]:.5g}" + (" (its bound)" if span[f"{side}_at_bound"] else "")

    return f"{end('low')} to {end('high')}"


def _show_goodness(goodness: dict[str, Any]) -> None:
    mocks, worse = goodness["mocks"], goodness["worse"]
    p_value = reports.p_value_text(goodness, worse)
    console.say(
        f"\nGoodness of fit: {p_value}. {worse} of {mocks} mocks are fitted worse; the median "
        f"mock has deviance {goodness['median_deviance']:.1f}."
    )
    if goodness["unconverged"]:
        console.warn(
            f"{goodness['unconverged']} of the mock fits did not converge, so p may be too high by "
            f"up to {goodness['unconverged'] / mocks:.2g}. Raise max_steps."
        )


def show_report(report: dict[str, Any]) -> None:
    """Print the report."""
    parts = " + ".join(
        f"{value:.1f} {name.removeprefix('systematics.')}"
        for name, value in report["parts"].items()
        if value
    )
    deviance, freedom = report["deviance"], report["degrees_of_freedom"]
    counted = f" for {freedom} degrees of freedom" * (freedom >= 0)  # directions count none
    total = f"{deviance:.2f}{counted}"
    if counted and (apart := directions_deviance(report)):
        total = f"{deviance - apart:.2f}{counted}, and {apart:.2f} from the directions."
        total += f" In all {deviance:.2f}"
    console.say(f"Deviance {total}: {parts}\n")
    shares = report["fractions_at_equal_energy"]
    remarks = {n: f"{s:.1%} at equal energy" for n, s in shares.items() if s is not None}
    power_shares = report.get("fractions_of_power", {})
    remarks |= {n: f"{s:.1%} of the power" for n, s in power_shares.items() if s is not None}
    rows = [
        [label, with_error(**figures), remarks.get(label, "")]
        for label, figures in by_entry(report["parameters"]).items()
    ]
    tied = by_entry({name: {"value": value} for name, value in report.get("tied", {}).items()})
    console.table(
        [*rows, *([name, f"{figures['value']:.5g}", "tied"] for name, figures in tied.items())]
    )
    if runaway := report.get("runaway"):
        console.say(
            f"\n{runaway['parameter']} is on its upper bound: these data are fitted best by that "
            "population alone, and only a spectrum can tell its strength."
        )
    if "profile" in report:
        console.say("\n68% profile intervals, where the deviance is within 1 of the best:")
        profile = report["profile"]
        console.table([[n, ", and ".join(map(_span, profile[n]["spans"]))] for n in profile])
    if "goodness" in report:
        _show_goodness(report["goodness"])
    shown = [
        n
        for n, figures in report["parameters"].items()
        if n not in shares and not np.ndim(figures["value"])
    ]
    if len(report["minima"]) > 1:
        console.say("\nAll minima:")
        rows = [
            [
                f"{m['deviance']:.2f}",
                str(m["starts"]),
                *(f"{m['parameters'][n]['value']:.4g}" for n in shown),
            ]
            for m in report["minima"]
        ]
        console.table([["deviance", "starts", *shown], *rows])
    if report.get("sensitivities"):
        console.say("\nHow the best fit moves with what is fixed, to first order:")
        rows = [
            [name, f"{found['change']:+g}", *(f"{found['moves'][n]:+.2g}" for n in shown)]
            for name, found in report["sensitivities"].items()
        ]
        console.table([["fixed", "change", *shown], *rows])
    reports.show(report)
