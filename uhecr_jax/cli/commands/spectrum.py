"""`uhecr-jax spectrum`: the flux at Earth of an analysis's sources."""

import argparse
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Column, Table

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.cli.output import Output, provenance
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.progress import working
from uhecr_jax.data.measurements import FLUX_UNIT
from uhecr_jax.likelihood.curves import Messengers
from uhecr_jax.measurements.gamma_rays import largest_energy_density
from uhecr_jax.observables.flux import MASS_GROUPS
from uhecr_jax.observables.secondaries import lg_energy_for_neutrinos, universal_flux
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.plots.escaping import plot_escaping
from uhecr_jax.plots.messengers import draw_messengers
from uhecr_jax.plots.sky import LG_EDGES
from uhecr_jax.plots.spectrum import plot_neutrinos, plot_realisations
from uhecr_jax.response.direct import solve_secondaries
from uhecr_jax.response.rows import CASCADE_UNIT, Rows
from uhecr_jax.results.provenance import cascade_citations
from uhecr_jax.secondaries.sums import lg_gamma_of_cascade

_BOUND = "cascade_energy_density_bound"
_QUANTILES = {"q025": 0.025, "q16": 0.16, "median": 0.5, "q84": 0.84, "q975": 0.975}


def run(args: argparse.Namespace) -> int:
    """Write the spectrum, its composition and its origins, and the secondaries if asked."""
    is_drawn = args.realisations is not None
    extras = {
        "neutrinos": args.neutrinos,
        "photons": args.photons,
        "the shares by distance": args.within,
        "realisations": is_drawn,
    }
    asked = [what for what, is_asked in extras.items() if is_asked]
    if args.method != "cke" and asked:
        raise InputError(f"{asked[0]} come from the coupled kinetic equations. Leave out --method.")
    if args.masses and not args.within:
        raise InputError("--masses selects what --within counts. Give distances too.")
    analysis = uj.Analysis.load(args.file, args.plugin)
    record = provenance(analysis, args.seed if is_drawn else None, with_data=False)
    with (
        Output.replacing(args, record | {"method": args.method}) as output,
        analysis.errors_naming_file(),
        working("Solving"),
    ):
        _solve_and_write(output, analysis, args)
    if args.method != "cke":
        console.warn(
            f"the {args.method} method is the paper's approximation, and can be several times off "
            "for secondary nuclei. Publish the fluxes of the default, cke."
        )
    output.announce()
    return 0


def _solve_and_write(output: Output, analysis: uj.Analysis, args: argparse.Namespace) -> None:
    model, edges = analysis.model(lazy=True), analysis.settings.output.lg_energy.edges()
    if args.neutrinos or args.photons:
        cited = output.record["cite"]
        cited += [paper for paper in cascade_citations(model.propagation) if paper not in cited]
    is_drawn = args.realisations is not None
    drawn = uj.realisations(model, edges, args.realisations, args.seed) if is_drawn else None
    shares = uj.share_within(model, edges, args.within, args.masses) if args.within else ()
    origins = uj.flux_by_origin(model, edges) if args.method == "cke" else None
    flux = origins.total if origins else uj.flux_by_method(model, edges, args.method)
    if not np.isfinite(flux.by_mass).all():
        raise InputError("the flux is not finite. Check the slopes, cutoffs and emissivities.")

    _write_spectrum(output, flux)
    if origins:
        _write_origins(output, origins, dict(zip(args.within, shares, strict=True)), args.masses)
    if drawn:
        _write_realisations(output, drawn, flux)
    if model.has_positions:
        output.picture("sky", uj.plot_sky(analysis.model(LG_EDGES[0])))
    if model.is_lensed:
        output.picture("galaxy", uj.plot_galaxy(model.propagation.galactic_field))
    if enclosed := [source.name for source in model.populations if source.environment is not None]:
        _write_escaping(output, {name: uj.escaping(model, edges, name) for name in enclosed}, model)
    if args.neutrinos or args.photons:
        _write_secondaries(output, analysis, args, flux)


def _write_spectrum(output: Output, flux: uj.Flux) -> None:
    """Write the flux by mass, charge and isotope, and its composition."""
    rows = sorted(zip(flux.masses, np.array(flux.by_mass), strict=True))
    output.picture("spectrum", uj.plot_spectrum(flux))
    by_mass = {f"flux_A{mass}": row for mass, row in rows}
    _write_bins(output, "spectrum.ecsv", flux.lg_edges, {"flux": flux.total} | by_mass)
    by_charge = {f"flux_Z{charge}": part for charge, part in flux.by_charge.items()}
    by_isotope = {f"flux_{name}": part for name, part in flux.by_isotope.items()}
    _write_bins(output, "isotopes.ecsv", flux.lg_edges, by_charge | by_isotope)
    columns = dict(zip(("ln_a_mean", "ln_a_variance"), flux.ln_a_moments(), strict=True))
    columns |= {f"fraction_{group}": share for group, share in flux.mass_fractions().items()}
    is_filled = np.asarray(flux.total) > 0
    shown = {name: np.where(is_filled, column, np.nan) for name, column in columns.items()}
    _write_bins(output, "composition.ecsv", flux.lg_edges, shown)


def _write_origins(
    output: Output,
    origins: uj.Origins,
    within: Mapping[float, Any],
    masses: tuple[int, int] | None = None,
) -> None:
    """Write the flux by population and by injected element, and its shares by distance."""
    output.picture("origins", uj.plot_origins(origins, within, masses))
    columns = {"flux": origins.total.total}
    for kind, fluxes in (("population", origins.by_population), ("from", origins.by_element)):
        columns |= {f"flux_{kind}_{name}": flux.total for name, flux in fluxes.items()}
    if len(origins.by_population) > 1:
        columns |= {f"flux_{name}": flux.total for name, flux in origins.parts.items()}
    ending = "_A{}_{}".format(*masses) if masses else ""
    columns |= {f"share_within_{d:g}_Mpc{ending}": share for d, share in within.items()}
    _write_bins(output, "origins.ecsv", origins.lg_edges, columns)


def _write_realisations(output: Output, drawn: uj.Realisations, continuous: uj.Flux) -> None:
    """Write the mean and the quantiles of the flux and of ⟨ln A⟩."""
    output.picture("realisations", plot_realisations(drawn, continuous))
    columns = {}
    for name, values in (("flux", drawn.flux), ("ln_a", drawn.ln_a_mean)):
        columns[f"{name}_mean"] = values.mean(axis=0)
        columns |= {f"{name}_{q}": np.quantile(values, at, axis=0) for q, at in _QUANTILES.items()}
    _write_bins(output, "realisations.ecsv", drawn.lg_edges, columns)


def _write_escaping(
    output: Output, by_population: Mapping[str, uj.Escaping], model: uj.Model
) -> None:
    """Write E² dN/dE before and after each environment, by mass group, and the times."""
    declared = model.declarations()
    units = {
        name: "erg / s" if f"{name}.luminosity" in declared else "erg / (Mpc3 yr)"
        for name in by_population
    }
    output.picture("escaping", plot_escaping(by_population, units))
    columns: dict[str, Any] = {}
    for name, spectra in by_population.items():
        edges, prefix = np.array(spectra.escaping.lg_edges), f"{name}_" * (len(by_population) > 1)
        squared = 10 ** (edges[1:] + edges[:-1])
        for what, flux in (("accelerated", spectra.accelerated), ("escaping", spectra.escaping)):
            groups = {f"_A{low}_{high}": flux.group(low, high) for low, high in MASS_GROUPS}
            for masses, values in ({"": flux.total} | groups).items():
                columns[f"{prefix}{what}{masses}"] = Column(squared * values, unit=units[name])
        for what in ("escape_time", "interaction_time"):
            times = getattr(spectra, what).items()
            columns |= {f"{prefix}{what}_{element}": np.array(time) for element, time in times}
    output.table(
        "escaping.ecsv", Table({"lg_e_low": edges[:-1], "lg_e_high": edges[1:], **columns})
    )


def _write_secondaries(
    output: Output, analysis: uj.Analysis, args: argparse.Namespace, cosmic_rays: uj.Flux
) -> None:
    """Solve on a grid that reaches all their parents. Write their report, picture and fluxes."""
    settings = analysis.settings
    data = analysis.data if settings.data and settings.data.files else None
    detectors = data.of_kind("neutrinos") if data else []
    edges = settings.output.neutrino_lg_energy.edges()
    rows = Rows.concatenate([Rows.of_cascade(), *(dataset.secondaries() for dataset in detectors)])
    *sources, propagation = analysis.parts.values()
    lg_gamma = min(rows.lg_gamma_for_neutrinos, lg_gamma_of_cascade(sources, propagation))
    model = analysis.model(min(lg_energy_for_neutrinos(edges[0]), lg_gamma + LG_NUCLEON_MASS))

    cascade, *events = solve_secondaries(model, rows).tolist()
    energy_density, names = CASCADE_UNIT * cascade, [detector.title for detector in detectors]
    report: dict[str, Any] = {
        "cascade_energy_density": energy_density,
        "expected_events": dict(zip(names, events, strict=True)),
    }
    photon_edges, photons = settings.output.photon_edges(), None
    if propagation.cascade == "solved":
        photons = _solve_photons(model, photon_edges, data, report)
    elif data and (bounds := data.of_kind("gamma_rays")):
        report[_BOUND] = min(largest_energy_density(bound.table) for bound in bounds)
    neutrinos = uj.neutrino_flux(model, edges) if args.neutrinos else None

    curves = Messengers(energy_density, neutrinos and neutrinos.total, cosmic_rays.total, photons)
    all_edges = edges, cosmic_rays.lg_edges, photon_edges
    output.picture("messengers", draw_messengers(curves, all_edges, data))
    output.json("secondaries.json", report)
    if neutrinos:
        output.picture("neutrinos", plot_neutrinos(edges, neutrinos))
        columns = {f"flux_{origin}": part for origin, part in neutrinos._asdict().items()}
        _write_bins(output, "neutrinos.ecsv", edges, {"flux": neutrinos.total} | columns)
    if args.photons:
        flux = universal_flux(energy_density, photon_edges) if photons is None else photons
        _write_bins(output, "photons.ecsv", photon_edges, {"flux": flux})


def _solve_photons(
    model: uj.Model, lg_edges: np.ndarray, data: uj.Data | None, report: dict[str, Any]
) -> np.ndarray:
    """Return the photons' flux, and add to the report how near it comes to what the data allow."""
    bounds, limits = (data.of_kind(key) if data else [] for key in ("gamma_rays", "photons"))
    groups = [Rows.of_photons(lg_edges[:-1], lg_edges[1:]), *(bound.bands() for bound in bounds)]
    groups += [limit.secondaries() for limit in limits]
    rows = np.asarray(solve_secondaries(model, Rows.concatenate(groups))).clip(min=0)
    photons, *shares = np.split(rows, np.cumsum([*map(len, groups)])[:-1])
    largest = [float(share.max()) for share in shares]
    if nearest := max(largest[: len(bounds)], default=0.0):
        report[_BOUND] = report["cascade_energy_density"] / nearest
    for limit, share in zip(limits, largest[len(bounds) :], strict=True):
        report.setdefault(limit.heading, {})[limit.title] = share
    return photons / np.diff(10**lg_edges)


def _write_bins(output: Output, name: str, lg_edges: Any, columns: Mapping[str, Any]) -> None:
    units = {key: FLUX_UNIT for key in columns if key.startswith("flux")}
    arrays = {"lg_e_low": lg_edges[:-1], "lg_e_high": lg_edges[1:], **columns}
    output.table(
        name, Table({key: np.array(column) for key, column in arrays.items()}, units=units)
    )
