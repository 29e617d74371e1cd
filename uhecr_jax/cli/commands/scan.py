"""`uhecr-jax scan`: map the deviance over a grid."""

import argparse
import os
import time
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import xarray as xr

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.cli.output import Output, provenance
from uhecr_jax.core.machine import ON_DEMAND
from uhecr_jax.core.progress import progress, working
from uhecr_jax.results.scan_plan import ScanPlan
from uhecr_jax.scanning.cluster import connect, local_cluster
from uhecr_jax.scanning.store import Store
from uhecr_jax.scanning.surface import describe
from uhecr_jax.storage.archives import ENGINE


def run(args: argparse.Namespace) -> int:
    """Write scan.nc, its picture and the result, going on from the chunks that are there."""
    if args.workers is not None:  # or else this process would keep 75% of every GPU from them
        os.environ.update(ON_DEMAND)
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # each thread runs its own batches
    analysis = uj.Analysis.load(args.file, args.plugin)
    plan = ScanPlan(analysis, uj.default_directory())
    with working("Opening the folder"):
        store = plan.scan.open(args.out, args.overwrite)
    effort = _compute(plan, store, args)
    store.claim()
    record = provenance(analysis, analysis.settings.fit.seed) | plan.sources
    with Output.replacing(args, record) as output:
        path = plan.scan.write(store, record, output.path)
        with working("Drawing"), xr.open_dataset(path, engine=ENGINE) as scan:
            report = describe(scan)
            output.picture("scan", uj.plot_scan(scan))
        output.result(report | effort | store.stamp, analysis)
    _show(report)
    console.say()
    output.announce("scan.nc")
    if not report["converged"]:
        console.fail(
            f"{report['unconverged_points']:,} points did not converge, and may lie too high; "
            '"converged" in scan.nc says which. Raise max_steps under [scan], or free fewer.'
        )
    return int(not report["converged"])


def _client(args: argparse.Namespace) -> AbstractContextManager:
    if args.workers is not None:
        return local_cluster(args.workers)
    return nullcontext() if args.scheduler is None else connect(args.scheduler)


def _compute(plan: ScanPlan, store: Store, args: argparse.Namespace) -> dict[str, Any]:
    """Finish the scan. Return the points that this run computed, and its seconds from the first."""
    first: list[tuple[int, float]] = []
    with _client(args) as client, progress() as bars:
        bar = bars.add_task("Building the response", total=None)

        def advance(done: int, total: int) -> None:
            if not first:
                first.append((done, time.perf_counter()))
            bars.update(
                bar, completed=done, total=total, description=f"{done:,} of {total:,} points"
            )

        plan.scan.complete(store, client, advance)
        stored, began = first[0] if first else (plan.grid.size, time.perf_counter())
        seconds = time.perf_counter() - began
    if stored:
        console.say(f"Went on from {stored:,} points that were in {args.out}")
    devices = jax.local_device_count() if client is None else None
    return {"computed_points": plan.grid.size - stored, "seconds": seconds, "devices": devices}


def _show(report: dict[str, Any]) -> None:
    console.say(f"The lowest of {report['points']:,} points has deviance {report['deviance']:.2f}:")
    values = {name: figures["value"] for name, figures in report["parameters"].items()}
    console.table([(n, f"{v:.5g}" if isinstance(v, float) else str(v)) for n, v in values.items()])
    for name in report["at_edge"]:
        console.warn(
            f"the lowest point is at an end of the axis {name}. It may fall further beyond."
        )
