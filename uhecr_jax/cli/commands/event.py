"""`uhecr-jax event`: how far away the source of one event lies."""

import argparse
from typing import Any

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.cli.output import Output

_LISTED = 10  # of a catalogue's likeliest sources


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what was measured."""
    parser.add_argument("--energy", metavar="EEV", type=float, required=True, help="as measured")
    parser.add_argument("--error", metavar="EEV", type=float, required=True, help="one sigma")
    parser.add_argument(
        "--masses",
        metavar=("LOW", "HIGH"),
        type=int,
        nargs=2,
        help="the mass numbers that it may have had at Earth. Default: all",
    )


def run(args: argparse.Namespace) -> int:
    """Write the result and its picture."""
    import math

    from uhecr_jax.cli.record import provenance
    from uhecr_jax.observables.event import true_energies
    from uhecr_jax.plots.event import plot_event

    lowest = math.log10(true_energies(args.energy, args.error)[0]) + 18
    analysis = uj.Analysis.load(args.file, args.plugin)
    with analysis.errors_naming_file(), console.working("Following the event back"):
        model = analysis.model(lowest, lazy=True)
        origins = uj.event_origin(model, args.energy, args.error, args.masses)
    title = f"An event of {args.energy:g} ± {args.error:g} EeV"
    title += ", with A = {} to {} at Earth".format(*args.masses) if args.masses else ""
    measured = {"energy": args.energy, "error": args.error, "masses": args.masses}
    with Output.replacing(args, provenance(analysis, with_data=False), "event") as output:
        output.picture("event", plot_event(origins, title))
        output.json("result.json", {"event": measured} | _describe(origins))
    console.say(f"{title}. Distances are comoving.\n")
    heading = ["population", "probability", "median", "90% within", "likeliest mass at Earth"]
    console.table([heading, *(_row(name, origin) for name, origin in origins.items())])
    console.say()
    output.announce()
    return 0


def _describe(origins: dict[str, "uj.EventOrigin"]) -> dict[str, Any]:
    named = origins.items()
    return {
        "distance": {name: {"median": own.median, "upper_90": own.upper_90} for name, own in named},
        "probability": {name: own.probability for name, own in named},
        "mass": {name: own.masses for name, own in named},
        "true_energy": {name: own.true_energy for name, own in named},
        "sources": {
            name: dict([*own.sources.items()][:_LISTED]) for name, own in named if own.sources
        },
    }


def _row(name: str, origin: "uj.EventOrigin") -> list[str]:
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
