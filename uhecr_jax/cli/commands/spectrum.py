"""`uhecr-jax spectrum`: the flux at Earth of an analysis's sources."""

import argparse

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the method, the secondaries, the distances and the realisations."""
    parser.add_argument(
        "--method",
        choices=("cke", "combined", "trajectory"),
        default="cke",
        help="which of the paper's methods (default: cke)",
    )
    parser.add_argument(
        "--neutrinos", action="store_true", help="also write the neutrinos and the cascade"
    )
    parser.add_argument("--photons", action="store_true", help="also write the photons' spectrum")
    parser.add_argument(
        "--within",
        metavar="MPC",
        type=float,
        nargs="+",
        default=[],
        help="also give the share of the flux from within these comoving distances",
    )
    parser.add_argument(
        "--masses",
        metavar=("LOW", "HIGH"),
        type=int,
        nargs=2,
        help="the mass numbers at Earth that --within counts. Default: all, secondary protons too",
    )
    parser.add_argument(
        "--realisations",
        metavar="N",
        type=int,
        help="also give the bands of N draws of the populations that have a source_density",
    )
    parser.add_argument("--seed", type=int, default=0, help="of those draws. Default: 0")


def run(args: argparse.Namespace) -> int:
    """Write the spectrum, its composition and its origins, and the secondaries if asked."""
    import numpy as np

    from uhecr_jax.cli import spectrum_files
    from uhecr_jax.cli.record import provenance
    from uhecr_jax.cli.spectrum_files import Secondaries
    from uhecr_jax.plots.sky import LG_EDGES
    from uhecr_jax.results.citations import cascade_citations

    is_drawn = args.realisations is not None
    extras = {
        "neutrinos": args.neutrinos,
        "photons": args.photons,
        "the shares by distance": args.within,
    }
    asked = [what for what, is_asked in (extras | {"realisations": is_drawn}).items() if is_asked]
    if args.method != "cke" and asked:
        raise InputError(f"{asked[0]} come from the coupled kinetic equations. Leave out --method.")
    if args.masses and not args.within:
        raise InputError("--masses selects what --within counts. Give distances too.")
    analysis = uj.Analysis.load(args.file, args.plugin)
    record = provenance(analysis, args.seed if is_drawn else None, with_data=False) | {
        "method": args.method
    }
    edges = analysis.settings.output.lg_energy.edges()
    with analysis.errors_naming_file(), console.working("Solving"):
        model = analysis.model(lazy=True)
        drawn = uj.realisations(model, edges, args.realisations, args.seed) if is_drawn else None
        shares = uj.share_within(model, edges, args.within, args.masses) if args.within else ()
        origins = uj.flux_by_origin(model, edges) if args.method == "cke" else None
        flux = origins.total if origins else uj.flux_by_method(model, edges, args.method)
        if not np.isfinite(flux.by_mass).all():
            raise InputError("the flux is not finite. Check the slopes, cutoffs and emissivities.")
        enclosed = [source.name for source in model.populations if source.environment is not None]
        environments = {name: uj.escaping(model, edges, name) for name in enclosed}
        sky = None
        if model.has_positions:
            sky = uj.plot_sky(analysis.model(LG_EDGES[0]))
        if args.neutrinos or args.photons:
            secondaries = Secondaries.of(analysis, args.neutrinos)
            record["cite"] += [
                c for c in cascade_citations(model.propagation) if c not in record["cite"]
            ]
    if args.method != "cke":
        console.warn(
            f"the {args.method} method is the paper's approximation, and can be several times off "
            "for secondary nuclei. Publish the fluxes of the default, cke."
        )
    with spectrum_files.Folder.replacing(args, record, "spectrum") as folder:
        folder.write_spectrum(flux)
        if origins:
            folder.write_origins(origins, dict(zip(args.within, shares, strict=True)), args.masses)
        if drawn:
            folder.write_realisations(drawn, flux)
        if sky:
            folder.picture("sky", sky)
        if environments:
            folder.write_escaping(environments, model)
        if args.neutrinos or args.photons:
            folder.write_secondaries(secondaries, flux)
        if args.photons:
            folder.write_photons(secondaries)
    folder.announce()
    return 0
