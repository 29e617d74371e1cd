"""`uhecr-jax sample`: draw from the posterior with NUTS."""

import argparse
import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import uhecr_jax as uj
from uhecr_jax.cli import console, reports
from uhecr_jax.cli.output import Output, provenance
from uhecr_jax.config.fitting import PRIORS, SampleSection
from uhecr_jax.core.formatting import quoted, with_error
from uhecr_jax.core.progress import progress, working
from uhecr_jax.results.result import by_entry
from uhecr_jax.sampling.model import stated_priors
from uhecr_jax.sampling.plan import interval_name
from uhecr_jax.sampling.posterior import Posterior
from uhecr_jax.sampling.run import ForeignCheckpoint, check_samplable
from uhecr_jax.storage.archives import write_netcdf
from uhecr_jax.storage.folders import set_aside

CHECKPOINT = "checkpoint.npz"
BAND_DRAWS = 500
DISTRIBUTIONS = {prior: name for name, prior in PRIORS.items()}


def run(args: argparse.Namespace) -> int:
    """Write posterior.nc, the pictures and the result."""
    started = time.perf_counter()
    analysis = uj.Analysis.load(args.file, args.plugin)
    fitting, settings = analysis.settings.fit, analysis.settings.sample
    checkpoint = args.out / CHECKPOINT
    with analysis.errors_naming_file():
        with working("Building the response"):
            likelihood = analysis.likelihood(uj.default_directory())
        check_samplable(likelihood)
        with working(f"Fitting from {fitting.starts} starts"):
            minima = uj.fit(likelihood, fitting.starts, fitting.seed, fitting.max_steps)
        try:
            posterior = _sample(likelihood, minima, settings, checkpoint)
        except ForeignCheckpoint:
            if not args.overwrite:
                raise
            set_aside(args.out, [checkpoint])
            posterior = _sample(likelihood, minima, settings, checkpoint)
    with working("Integrating the evidence"):
        began = time.perf_counter()
        report: dict[str, Any] = {
            "log_evidence": posterior.evidence.log,
            "log_evidence_error": posterior.evidence.error,
        }
        report["log_evidence_seconds"] = time.perf_counter() - began
    with Output.replacing(args, provenance(analysis, settings.seed)) as output:
        with working("Predicting and drawing"):
            _write(posterior, settings.interval, output)
            report |= _describe(posterior, settings.interval)
        report["seconds"] = time.perf_counter() - started
        output.result(report, analysis)
    checkpoint.unlink()
    _show(report)
    console.say()
    output.announce("posterior.nc")
    for caution in report["cautions"]:
        console.warn(caution)
    for problem in report["problems"]:
        console.fail(f"do not use these draws: {problem}")
    return int(bool(report["problems"]))


def _sample(
    likelihood: uj.Likelihood, minima: uj.Fit, settings: SampleSection, checkpoint: Path
) -> Posterior:

    with progress() as bars:
        warmup = bars.add_task(f"Warming up {settings.chains} chains", total=settings.warmup)
        draws = bars.add_task("Sampling", total=settings.draws)

        def show(done: int) -> None:
            bars.update(warmup, completed=min(done, settings.warmup))
            bars.update(draws, completed=max(done - settings.warmup, 0))

        plan = settings.model_dump(exclude={"interval"})
        try:
            return uj.sample(likelihood, minima, **plan, checkpoint=checkpoint, progress=show)
        except KeyboardInterrupt:
            if checkpoint.exists():
                console.say(f"The same command goes on from {checkpoint}.")
            raise


def _write(posterior: Posterior, interval: float, output: Output) -> None:
    tree = posterior.to_datatree()
    tree["posterior"].attrs |= {
        "format_version": output.record["format_version"],
        "provenance": json.dumps(output.record),
        "problems": " ".join(posterior.problems),
    }
    write_netcdf(output.path / "posterior.nc", [tree])
    output.picture("corner", uj.plot_corner(posterior, interval=interval))
    best, draws = posterior.fit.best.values, posterior.thinned(BAND_DRAWS)
    reports.draw_model(output, posterior.likelihood, best, draws, interval)


def _describe(posterior: Posterior, interval: float) -> dict[str, Any]:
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


def _show(report: dict[str, Any]) -> None:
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
