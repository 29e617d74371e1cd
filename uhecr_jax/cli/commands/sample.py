"""`uhecr-jax sample`: draw from the posterior with NUTS."""

import argparse
import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.cli.output import Output

if TYPE_CHECKING:
    from uhecr_jax.config.sampling import SampleSection

CHECKPOINT = "checkpoint.npz"
BAND_DRAWS = 500


def run(args: argparse.Namespace) -> int:
    """Write posterior.nc, the pictures and the result."""
    started = time.perf_counter()
    from uhecr_jax.cli import record, sample_report
    from uhecr_jax.sampling.checkpoint import ForeignCheckpoint
    from uhecr_jax.sampling.run import check_samplable
    from uhecr_jax.storage.folders import set_aside

    analysis = uj.Analysis.load(args.file, args.plugin)
    fitting, settings = analysis.settings.fit, analysis.settings.sample
    checkpoint = args.out / CHECKPOINT
    with analysis.errors_naming_file():
        with console.working("Building the response"):
            likelihood = analysis.likelihood(uj.default_directory())
        check_samplable(likelihood)
        with console.working(f"Fitting from {fitting.starts} starts"):
            minima = uj.fit(likelihood, fitting.starts, fitting.seed, fitting.max_steps)
        try:
            posterior = _sample(likelihood, minima, settings, checkpoint)
        except ForeignCheckpoint:
            if not args.overwrite:
                raise
            set_aside(args.out, [checkpoint])
            posterior = _sample(likelihood, minima, settings, checkpoint)
    with console.working("Integrating the evidence"):
        began = time.perf_counter()
        report: dict[str, Any] = {
            "log_evidence": posterior.evidence.log,
            "log_evidence_error": posterior.evidence.error,
        }
        report["log_evidence_seconds"] = time.perf_counter() - began
    with Output.replacing(args, record.provenance(analysis, settings.seed), "sample") as output:
        with console.working("Predicting and drawing"):
            _write(posterior, settings.interval, output)
            report |= sample_report.describe(posterior, settings.interval)
        report["seconds"] = time.perf_counter() - started
        output.result(report, analysis)
    checkpoint.unlink()
    sample_report.show(report)
    console.say()
    output.announce("posterior.nc")
    for caution in report["cautions"]:
        console.warn(caution)
    for problem in report["problems"]:
        console.fail(f"do not use these draws: {problem}")
    return int(bool(report["problems"]))


def _sample(
    likelihood: "uj.Likelihood", minima: "uj.Fit", settings: "SampleSection", checkpoint: Path
) -> "uj.Posterior":

    with console.progress() as bars:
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


def _write(posterior: "uj.Posterior", interval: float, output: Output) -> None:
    from uhecr_jax.cli.commands.fit import draw_model
    from uhecr_jax.storage.archives import write_netcdf

    tree = posterior.to_datatree()
    tree["posterior"].attrs |= {
        "format_version": output.record["format_version"],
        "provenance": json.dumps(output.record),
        "problems": " ".join(posterior.problems),
    }
    write_netcdf(output.path / "posterior.nc", [tree])
    output.picture("corner", uj.plot_corner(posterior, interval=interval))
    best, draws = posterior.fit.best.values, posterior.thinned(BAND_DRAWS)
    draw_model(output, posterior.likelihood, best, draws, interval)
