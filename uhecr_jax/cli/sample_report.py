"""A posterior's summary, for result.json and for the terminal."""

from dataclasses import asdict
from typing import Any

from uhecr_jax.cli import console, reports
from uhecr_jax.config.fitting import PRIORS
from uhecr_jax.core.formatting import quoted, with_error
from uhecr_jax.results.result import by_entry
from uhecr_jax.sampling.model import stated_priors
from uhecr_jax.sampling.plan import interval_name
from uhecr_jax.sampling.posterior import Posterior

DISTRIBUTIONS = {kind: name for name, kind in PRIORS.items()}


def describe(posterior: Posterior, interval: float) -> dict[str, Any]:
    """Return the content of result.json, apart from the evidence, times and provenance."""
    likelihood, minima = posterior.likelihood, posterior.fit.minima
    report = {
        "r_hat_max": posterior.r_hat_max,
        "ess_bulk_min": posterior.ess_bulk_min,
        "divergences": posterior.divergences,
        "deviance": posterior.fit.best.deviance,
        "problems": posterior.problems,
        "cautions": posterior.cautions,
        "interval": {"name": interval_name(interval), "probability": interval},
        "parameters": posterior.summary(interval),
        "priors": {
            site: {"distribution": DISTRIBUTIONS[type(prior)]} | asdict(prior)
            for site, prior in stated_priors(likelihood).items()
        },
        "minima": [
            {
                "deviance": minimum.deviance,
                "values": minimum.values,
                "weight": weight,
                "draws": visits,
            }
            for minimum, weight, visits in zip(
                minima, posterior.weights, posterior.visits, strict=True
            )
        ],
    }
    return report | reports.describe(likelihood, posterior.fit.best.values)


def _prior_text(prior: dict[str, Any]) -> str:
    name, *numbers = prior.values()
    flat = (n for number in numbers for n in (number if isinstance(number, tuple) else (number,)))
    return f"{name}({', '.join(f'{number:g}' for number in flat)})"


def show(report: dict[str, Any]) -> None:
    """Print the report."""
    console.say(
        f"R-hat at most {report['r_hat_max']:.4f}, at least {report['ess_bulk_min']:.0f} effective "
        f"draws, {report['divergences']} divergences, in {report['seconds']:.0f} s\n"
    )
    priors = report["priors"]
    rows = [["parameter", "median", report["interval"]["name"], "R-hat", "effective", "prior"]]
    for name, figures in by_entry(report["parameters"]).items():
        prior = (
            priors.get(name)
            or priors.get(name.rpartition("[")[0])
            or priors[name.rpartition(".")[0]]
        )
        checks = f"{figures['r_hat']:.3f}", f"{figures['ess_bulk']:.0f}"
        rows.append([name, *quoted(figures), *checks, _prior_text(prior)])
    console.table(rows)
    console.say(
        f"\nln(evidence) = {with_error(report['log_evidence'], report['log_evidence_error'])}"
    )
    if len(report["minima"]) > 1:
        console.say("\nThe minima of the fit:")
        rows = [
            [f"{minimum['deviance']:.2f}", f"{minimum['weight']:.1g}", str(minimum["draws"])]
            for minimum in report["minima"]
        ]
        console.table([["deviance", "rough weight", "draws nearest"], *rows])
    reports.show(report)
