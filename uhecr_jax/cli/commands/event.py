"""`uhecr-jax event`: how far away the source of one event lies."""

import argparse
import math
from collections import defaultdict
from typing import Any

import uhecr_jax as uj
from uhecr_jax.core.progress import working
from uhecr_jax.cli import console
from uhecr_jax.cli.output import Output, provenance
from uhecr_jax.observables.event import true_energies
from uhecr_jax.plots.origins import plot_event

_LISTED = 10  # of a catalogue's likeliest sources


def run(args: argparse.Namespace) -> int:
    """Write the result and its picture."""
    lowest = math.log10(true_energies(args.energy, args.error)[0]) + 18
    analysis = uj.Analysis.load(args.file, args.plugin)
    with analysis.errors_naming_file(), working("Following the event back"):
        model = analysis.model(lowest, lazy=True)
        origins = uj.event_origin(model, args.energy, args.error, args.masses)
    title = f"An event of {args.energy:g} ± {args.error:g} EeV"
    title += ", with A = {} to {} at Earth".format(*args.masses) if args.masses else ""
    measured = {"energy": args.energy, "error": args.error, "masses": args.masses}
    with Output.replacing(args, provenance(analysis, with_data=False)) as output:
        output.picture("event", plot_event(origins, title))
        output.json("result.json", {"event": measured} | _describe(origins))
    console.say(f"{title}. Distances are comoving.\n")
    heading = ["population", "probability", "median", "90% within", "likeliest mass at Earth"]
    console.table([heading, *(_row(name, origin) for name, origin in origins.items())])
    console.say()
    output.announce()
    return 0


def _describe(origins: dict[str, uj.EventOrigin]) -> dict[str, Any]:
    report: dict[str, Any] = defaultdict(dict)
    for name, origin in origins.items():
        report["distance"][name] = {"median": origin.median, "upper_90": origin.upper_90}
        report["probability"][name] = origin.probability
        report["mass"][name] = origin.masses
        report["true_energy"][name] = origin.true_energy
    listed = {n: dict([*o.sources.items()][:_LISTED]) for n, o in origins.items() if o.sources}
    return report | {"sources": listed}


def _row(name: str, origin: uj.EventOrigin) -> list[str]:
    if not origin.probability:
        return [name, "0", "-", "-", "-"]
    mass = max(origin.masses, key=origin.masses.__getitem__)
    distances = (f"{distance:.3g} Mpc" for distance in (origin.median, origin.upper_90))
    return [
        name,
        f"{origin.probability:.3g}",
        *distances,
        f"A = {mass} ({origin.masses[mass]:.0%})",
    ]
