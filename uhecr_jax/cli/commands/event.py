"""`uhecr-jax event`: where the source of one event lies."""

import argparse
import math
from collections import defaultdict
from typing import Any

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.cli.output import Output, provenance
from uhecr_jax.core.progress import working
from uhecr_jax.observables.event import true_energies
from uhecr_jax.physics.galactic_field import FIELD_MODELS, TURBULENCE_CITATION, UNGER_FARRAR
from uhecr_jax.plots.origins import plot_event

_LISTED = 10  # of a catalogue's likeliest sources


def run(args: argparse.Namespace) -> int:
    """Write the result and its picture."""
    lowest = math.log10(true_energies(args.energy, args.error)[0]) + 18
    analysis = uj.Analysis.load(args.file, args.plugin)
    with analysis.errors_naming_file(), working("Following the event back"):
        model = analysis.model(lowest, lazy=True)
        fields = _all_fields(model) if args.all_fields else None
        origins = uj.event_origin(
            model, args.energy, args.error, args.masses, ra=args.ra, dec=args.dec, fields=fields
        )
    title = f"An event of {args.energy:g} ± {args.error:g} EeV"
    title += ", with A = {} to {} at Earth".format(*args.masses) if args.masses else ""
    measured = {"energy": args.energy, "error": args.error, "masses": args.masses}
    record = provenance(analysis, with_data=False)
    regions = {name: origin.region for name, origin in origins.items() if origin.region}
    if args.ra is not None:
        measured |= {"ra": args.ra, "dec": args.dec, "all_fields": args.all_fields}
    if args.all_fields:
        record["cite"] = [
            *dict.fromkeys([*record["cite"], FIELD_MODELS["base"], TURBULENCE_CITATION])
        ]
    with Output.replacing(args, record) as output:
        output.picture("event", plot_event(origins, title))
        if regions:
            from uhecr_jax.plots.galaxy import plot_regions

            output.picture("origin", plot_regions(origins, model, args.ra, args.dec, title))
        output.json("result.json", {"event": measured} | _describe(origins))
    console.say(f"{title}. Distances are comoving.\n")
    heading = ["population", "probability", "median", "90% within", "likeliest mass at Earth"]
    console.table([heading, *(_row(name, origin) for name, origin in origins.items())])
    if regions:
        console.say("\nOutside the Galaxy:")
        rows = [
            [n, f"{r.l:.1f}°", f"{r.b:.1f}°", f"{r.area_90:,.0f} deg²"] for n, r in regions.items()
        ]
        console.table([["population", "mean l", "mean b", "90% within"], *rows])
    for name, origin in origins.items():
        if likeliest := [*origin.sources.items()][:3]:
            console.say(
                f"\nThe likeliest of {name}: " + ", ".join(f"{n} {p:.1%}" for n, p in likeliest)
            )
    console.say()
    output.announce()
    return 0


def _all_fields(model: uj.Model) -> list[uj.GalacticField]:
    """Return the eight models, with the turbulence and the scale of the analysis's field."""
    own = model.propagation.galactic_field
    keys = {key: getattr(own, key) for key in ("coherence_length", "scale", "seed") if own}
    return [uj.GalacticField(name, **keys) for name in UNGER_FARRAR]


def _describe(origins: dict[str, uj.EventOrigin]) -> dict[str, Any]:
    report: dict[str, Any] = defaultdict(dict)
    for name, origin in origins.items():
        report["distance"][name] = {"median": origin.median, "upper_90": origin.upper_90}
        report["probability"][name] = origin.probability
        report["mass"][name] = origin.masses
        report["true_energy"][name] = origin.true_energy
        if region := origin.region:
            report["region"][name] = {"l": region.l, "b": region.b, "area_90": region.area_90}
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
