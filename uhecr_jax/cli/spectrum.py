"""`uhecr-jax spectrum`: the flux at Earth of an analysis's sources."""

import argparse

from uhecr_jax.cli import console
from uhecr_jax.support.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the method, the neutrinos and the distances."""
    parser.add_argument(
        "--method",
        choices=("cke", "combined", "trajectory"),
        default="cke",
        help="which of the paper's methods (default: cke)",
    )
    parser.add_argument(
        "--neutrinos", action="store_true", help="also write the neutrinos and the cascade"
    )
    parser.add_argument(
        "--within",
        metavar="MPC",
        type=float,
        nargs="+",
        default=[],
        help="also give the share of the flux from within these comoving distances",
    )


def run(args: argparse.Namespace) -> int:
    """Write the spectrum, its composition and its origins, and the neutrinos if asked."""
    import numpy as np

    from uhecr_jax.cli import spectrum_files
    from uhecr_jax.cli.record import provenance
    from uhecr_jax.cli.secondaries import Secondaries
    from uhecr_jax.config.analysis import Analysis
    from uhecr_jax.observables.escaping import escaping
    from uhecr_jax.observables.origins import flux_by_origin, share_within
    from uhecr_jax.paper.flux import flux_by_method

    if args.method != "cke" and (args.neutrinos or args.within):
        asked = "neutrinos" if args.neutrinos else "the shares by distance"
        raise InputError(f"{asked} come from the coupled kinetic equations. Leave out --method.")
    analysis = Analysis.load(args.file, args.plugin)
    record = provenance(analysis, with_data=False) | {"method": args.method}
    edges = analysis.settings.output.lg_energy.edges()
    with analysis.errors_naming_file(), console.working("Solving"):
        model = analysis.model(lazy=True)
        shares = share_within(model, edges, args.within) if args.within else ()
        origins = flux_by_origin(model, edges) if args.method == "cke" else None
        flux = origins.total if origins else flux_by_method(model, edges, args.method)
        if not np.isfinite(flux.by_mass).all():
            raise InputError("the flux is not finite. Check the slopes, cutoffs and emissivities.")
        enclosed = [source.name for source in model.populations if source.environment is not None]
        environments = {name: escaping(model, edges, name) for name in enclosed}
        if args.neutrinos:
            secondaries = Secondaries.of(analysis)
    if args.method != "cke":
        console.warn(
            f"the {args.method} method is the paper's approximation, and can be several times off "
            "for secondary nuclei. Publish the fluxes of the default, cke."
        )
    with spectrum_files.Folder.replacing(args, record, "spectrum") as folder:
        folder.write_spectrum(flux)
        if origins:
            folder.write_origins(origins, dict(zip(args.within, shares, strict=True)))
        if environments:
            folder.write_escaping(environments, model)
        if args.neutrinos:
            folder.write_secondaries(secondaries, flux)
    folder.announce()
    return 0
