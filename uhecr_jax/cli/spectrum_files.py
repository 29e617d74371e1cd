"""The tables and pictures that `uhecr-jax spectrum` writes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Column, Table

from uhecr_jax.cli.output import Output
from uhecr_jax.config.analysis import Analysis
from uhecr_jax.data.measurements import FLUX_UNIT
from uhecr_jax.likelihood.curves import Messengers
from uhecr_jax.likelihood.data import Data
from uhecr_jax.measurements.gamma_rays import largest_energy_density
from uhecr_jax.model.model import Model
from uhecr_jax.observables.escaping import Escaping
from uhecr_jax.observables.flux import MASS_GROUPS, Flux
from uhecr_jax.observables.origins import Origins
from uhecr_jax.observables.realisations import Realisations
from uhecr_jax.observables.secondaries import (
    NeutrinoFlux,
    lg_energy_for_neutrinos,
    neutrino_flux,
    universal_flux,
)
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.plots.escaping import plot_escaping
from uhecr_jax.plots.messengers import draw_messengers
from uhecr_jax.plots.origins import plot_origins
from uhecr_jax.plots.realisations import plot_realisations
from uhecr_jax.plots.spectrum import plot_neutrinos, plot_spectrum
from uhecr_jax.response.direct import solve_secondaries
from uhecr_jax.response.rows import CASCADE_UNIT, Rows
from uhecr_jax.secondaries.sums import lg_gamma_of_cascade

_BOUND = "cascade_energy_density_bound"


class Secondaries(NamedTuple):
    """The neutrinos' flux in its bins, the content of secondaries.json, and the data if any.

    A solved cascade adds the `photons`' flux between the `photon_edges`.
    """

    lg_edges: np.ndarray
    neutrinos: NeutrinoFlux | None
    report: dict[str, Any]
    data: Data | None
    photon_edges: np.ndarray = np.zeros(0)
    photons: np.ndarray | None = None

    @classmethod
    def of(cls, analysis: Analysis, with_neutrinos: bool = True) -> "Secondaries":
        """Compute them, on a grid that reaches all their parents."""
        settings = analysis.settings
        data = analysis.data if settings.data and settings.data.files else None
        detectors = data.of_kind("neutrinos") if data else []
        edges = settings.output.neutrino_lg_energy.edges()
        rows = Rows.concatenate([Rows.of_cascade(), *(one.secondaries() for one in detectors)])
        *sources, propagation = analysis.parts.values()
        lg_gamma = min(rows.lg_gamma_for_neutrinos, lg_gamma_of_cascade(sources, propagation))
        of_parents = lg_gamma + LG_NUCLEON_MASS
        model = analysis.model(min(lg_energy_for_neutrinos(edges[0]), of_parents))
        cascade, *events = solve_secondaries(model, rows).tolist()
        names = [detector.title for detector in detectors]
        report: dict[str, Any] = {
            "cascade_energy_density": CASCADE_UNIT * cascade,
            "expected_events": dict(zip(names, events, strict=True)),
        }
        photon_edges, photons = settings.output.photon_edges(), None
        if propagation.cascade == "solved":
            photons = _solve_photons(model, photon_edges, data, report)
        elif data and data.gamma_rays:
            report[_BOUND] = min(
                largest_energy_density(bound.table) for bound in data.of_kind("gamma_rays")
            )
        neutrinos = neutrino_flux(model, edges) if with_neutrinos else None
        return cls(edges, neutrinos, report, data, photon_edges, photons)


def _solve_photons(
    model: Model, lg_edges: np.ndarray, data: Data | None, report: dict[str, Any]
) -> np.ndarray:
    """Return their flux, and add to the report how near it comes to what the data allow."""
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


_QUANTILES = {"q025": 0.025, "q16": 0.16, "median": 0.5, "q84": 0.84, "q975": 0.975}


class Folder(Output):
    """The output of `uhecr-jax spectrum`."""

    def write_spectrum(self, flux: Flux) -> None:
        """Write the flux by mass, charge and isotope, and its composition."""
        rows = sorted(zip(flux.masses, np.array(flux.by_mass), strict=True))
        self.picture("spectrum", plot_spectrum(flux))
        by_mass = {f"flux_A{mass}": row for mass, row in rows}
        self._table("spectrum.ecsv", flux.lg_edges, {"flux": flux.total} | by_mass)
        by_charge = {f"flux_Z{charge}": part for charge, part in flux.by_charge.items()}
        by_isotope = {f"flux_{name}": part for name, part in flux.by_isotope.items()}
        self._table("isotopes.ecsv", flux.lg_edges, by_charge | by_isotope)
        columns = dict(zip(("ln_a_mean", "ln_a_variance"), flux.ln_a_moments(), strict=True))
        columns |= {f"fraction_{group}": share for group, share in flux.mass_fractions().items()}
        is_filled = np.asarray(flux.total) > 0
        shown = {name: np.where(is_filled, column, np.nan) for name, column in columns.items()}
        self._table("composition.ecsv", flux.lg_edges, shown)

    def write_origins(
        self, origins: Origins, within: Mapping[float, Any], masses: tuple[int, int] | None = None
    ) -> None:
        """Write the flux by population and by injected element, and its shares by distance."""
        self.picture("origins", plot_origins(origins, within, masses))
        columns = {"flux": origins.total.total}
        for kind, fluxes in (("population", origins.by_population), ("from", origins.by_element)):
            columns |= {f"flux_{kind}_{name}": flux.total for name, flux in fluxes.items()}
        if len(origins.by_population) > 1:
            columns |= {f"flux_{name}": flux.total for name, flux in origins.parts.items()}
        ending = "_A{}_{}".format(*masses) if masses else ""
        columns |= {f"share_within_{d:g}_Mpc{ending}": share for d, share in within.items()}
        self._table("origins.ecsv", origins.lg_edges, columns)

    def write_realisations(self, drawn: Realisations, continuous: Flux) -> None:
        """Write the mean and the quantiles of the flux and of ⟨ln A⟩."""
        self.picture("realisations", plot_realisations(drawn, continuous))
        columns = {}
        for name, values in (("flux", drawn.flux), ("ln_a", drawn.ln_a_mean)):
            columns[f"{name}_mean"] = values.mean(axis=0)
            columns |= {
                f"{name}_{q}": np.quantile(values, at, axis=0) for q, at in _QUANTILES.items()
            }
        self._table("realisations.ecsv", drawn.lg_edges, columns)

    def write_escaping(self, by_population: Mapping[str, Escaping], model: Model) -> None:
        """Write E² dN/dE before and after each environment, by mass group, and the times."""
        declared = model.declarations()
        units = {
            name: "erg / s" if f"{name}.luminosity" in declared else "erg / (Mpc3 yr)"
            for name in by_population
        }
        self.picture("escaping", plot_escaping(by_population, units))
        columns: dict[str, Any] = {}
        for name, spectra in by_population.items():
            edges, prefix = (
                np.array(spectra.escaping.lg_edges),
                f"{name}_" * (len(by_population) > 1),
            )
            squared = 10 ** (edges[1:] + edges[:-1])
            for what, flux in (
                ("accelerated", spectra.accelerated),
                ("escaping", spectra.escaping),
            ):
                groups = {f"_A{low}_{high}": flux.group(low, high) for low, high in MASS_GROUPS}
                for masses, values in ({"": flux.total} | groups).items():
                    columns[f"{prefix}{what}{masses}"] = Column(squared * values, unit=units[name])
            for what in ("escape_time", "interaction_time"):
                times = getattr(spectra, what).items()
                columns |= {f"{prefix}{what}_{element}": np.array(time) for element, time in times}
        self.table(
            "escaping.ecsv", Table({"lg_e_low": edges[:-1], "lg_e_high": edges[1:], **columns})
        )

    def write_secondaries(self, secondaries: Secondaries, cosmic_rays: Flux) -> None:
        """Write the picture of all messengers, their report, and any neutrinos by their origin."""
        lg_edges, flux, report, data, photon_edges, photons = secondaries
        neutrinos = flux and flux.total
        curves = Messengers(report["cascade_energy_density"], neutrinos, cosmic_rays.total, photons)
        edges = lg_edges, cosmic_rays.lg_edges, photon_edges
        self.picture("messengers", draw_messengers(curves, edges, data))
        self.json("secondaries.json", report)
        if flux:
            self.picture("neutrinos", plot_neutrinos(lg_edges, flux))
            columns = {f"flux_{origin}": part for origin, part in flux._asdict().items()}
            self._table("neutrinos.ecsv", lg_edges, {"flux": flux.total} | columns)

    def write_photons(self, secondaries: Secondaries) -> None:
        """Write the photons' flux."""
        edges, flux = secondaries.photon_edges, secondaries.photons
        if flux is None:
            flux = universal_flux(secondaries.report["cascade_energy_density"], edges)
        self._table("photons.ecsv", edges, {"flux": flux})

    def _table(self, name: str, lg_edges: Any, columns: Mapping[str, Any]) -> None:
        units = {key: FLUX_UNIT for key in columns if key.startswith("flux")}
        arrays = {"lg_e_low": lg_edges[:-1], "lg_e_high": lg_edges[1:], **columns}
        self.table(
            name, Table({key: np.array(column) for key, column in arrays.items()}, units=units)
        )
