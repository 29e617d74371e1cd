"""`uhecr-jax lengths`: interaction and loss lengths, for an analysis's physics and nuclei."""

import argparse

import numpy as np
from astropy.table import Table, vstack

import uhecr_jax as uj
from uhecr_jax.cli.output import Output, provenance
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.progress import working
from uhecr_jax.observables.lengths import as_particle
from uhecr_jax.plots.lengths import plot_lengths

MOST_PANELS = 40


def run(args: argparse.Namespace) -> int:
    """Write lengths.ecsv and its picture."""
    analysis = uj.Analysis.load(args.file, args.plugin)
    model, bins = analysis.model(lazy=True), analysis.settings.output
    asked = [*map(as_particle, args.nuclei)] if args.nuclei else model.injected[::-1]
    cases = dict.fromkeys((particle, z) for particle in asked for z in args.z)
    tables, found, energies = [], {}, {}
    with analysis.errors_naming_file(), working("Integrating"):
        if len(cases) > MOST_PANELS:
            raise InputError(f"ask for at most {MOST_PANELS} pairs of a nucleus and a redshift.")
        for particle, z in cases:
            name = particle if isinstance(particle, str) else particle.name
            photon_bins = bins.photon_lg_energy if isinstance(particle, str) else None
            lg_energy, title = (photon_bins or bins.lg_energy).edges(), f"{name}, z = {z:g}"
            energies[title] = lg_energy
            found[title] = uj.lengths(model.propagation, particle, lg_energy, z)
            by_kind = found[title]._asdict().items()
            columns = {f"{kind}_{n}": v for kind, curves in by_kind for n, v in curves.items()}
            place = {"nucleus": [name] * len(lg_energy), "z": np.full_like(lg_energy, z)}
            units = dict.fromkeys(columns, "Mpc")
            tables.append(Table(place | {"lg_e": lg_energy} | columns, units=units))
    table = vstack(tables).filled(np.inf)  # a process that a particle does not have
    with Output.replacing(args, provenance(analysis, with_data=False)) as output:
        output.picture("lengths", plot_lengths(energies, found))
        output.table("lengths.ecsv", table)
    output.announce()
    return 0
