"""A fit's result, for result.json and for the terminal."""

from typing import Any

import jax
import numpy as np

from uhecr_jax.cli import console, reports
from uhecr_jax.core.formatting import with_error
from uhecr_jax.fitting.fit import Fit, Minimum
from uhecr_jax.fitting.mocks import Goodness
from uhecr_jax.fitting.profile import Interval
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.names import Values
from uhecr_jax.results.result import by_entry, directions_deviance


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


def tied_values(likelihood: Likelihood, minimum: Minimum) -> dict[str, Any]:
    """Return the values that the ties give at a minimum."""
    known = likelihood.complete(minimum.values)
    return jax.device_get({name: known[name] for name in known if likelihood.ties.sets(name)})


def _describe_minimum(likelihood: Likelihood, minimum: Minimum) -> dict[str, Any]:
    values, errors = minimum.values, minimum.errors
    parameters = {name: {"value": values[name], "error": errors[name]} for name in values}
    for label, side in minimum.at_bound.items():
        parameters.get(label, {})["at_bound"] = side  # an entry of an array has no row of its own
    return {
        "deviance": minimum.deviance,
        "parts": minimum.parts,
        "parameters": parameters,
        **jax.device_get(_shares(likelihood, values)),
        "tied": tied_values(likelihood, minimum),
        "starts": minimum.starts,
    }


def describe(likelihood: Likelihood, result: Fit) -> dict[str, Any]:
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


def describe_intervals(intervals: dict[str, Interval]) -> dict[str, Any]:
    """Return the 68% profile intervals for result.json."""
    return {
        name: {"spans": [span._asdict() for span in interval.spans], "problem": interval.problem}
        for name, interval in intervals.items()
    }


def describe_goodness(goodness: Goodness) -> dict[str, Any]:
    """Return the goodness of fit for result.json."""
    return {
        "p_value": goodness.p_value,
        "p_error": goodness.p_error,
        "mocks": len(goodness.mock_deviances),
        "worse": goodness.worse,
        "unconverged": goodness.unconverged,
        "median_deviance": np.nanmedian(goodness.mock_deviances),
    }


def doubts(report: dict[str, Any]) -> list[str]:
    """Return why any profile interval cannot be trusted."""
    profile = report.get("profile", {})
    return [f"profile of {name}: {p['problem']}" for name, p in profile.items() if p["problem"]]


def _span(span: dict[str, Any]) -> str:
    def end(side: str) -> str:
        if span[side] is None:
            return "no limit"
        return f"{span[side]:.5g}" + (" (its bound)" if span[f"{side}_at_bound"] else "")

    return f"{end('low')} to {end('high')}"


def _show_goodness(goodness: dict[str, Any]) -> None:
    mocks, worse = goodness["mocks"], goodness["worse"]
    p_value = f"p = {with_error(goodness['p_value'], goodness['p_error'])}"
    if not worse:  # the binomial limit of no event
        p_value = f"p < {1 - 0.05 ** (1 / mocks):.2g} at 95% confidence"
    console.say(
        f"\nGoodness of fit: {p_value}. {worse} of {mocks} mocks are fitted worse; the median "
        f"mock has deviance {goodness['median_deviance']:.1f}."
    )
    if goodness["unconverged"]:
        console.warn(
            f"{goodness['unconverged']} of the mock fits did not converge, so p may be too high by "
            f"up to {goodness['unconverged'] / mocks:.2g}. Raise max_steps."
        )


def show(report: dict[str, Any]) -> None:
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
    of_power = report.get("fractions_of_power", {})
    remarks |= {n: f"{s:.1%} of the power" for n, s in of_power.items() if s is not None}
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
