"""The neutrinos and the photons of an analysis, for `uhecr-jax spectrum`."""

from typing import Any, NamedTuple

import numpy as np

from uhecr_jax.config.analysis import Analysis
from uhecr_jax.likelihood._messengers import largest_energy_density
from uhecr_jax.likelihood.dataset import Data
from uhecr_jax.observables._secondary_rows import CASCADE, CASCADE_UNIT, secondary_sums, weights_of
from uhecr_jax.observables.neutrinos import NeutrinoFlux, lg_energy_for_neutrinos, neutrino_flux
from uhecr_jax.observables.photons import _bands_between, _photons_in
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.transport._secondaries import _lg_gamma_of_cascade
from uhecr_jax.transport.model import Model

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
        rows = [CASCADE, *(row for detector in detectors for row in detector.secondary_rows())]
        *sources, propagation = analysis._parts.values()
        lg_gamma = min(weights_of(rows).lg_gamma_needed, _lg_gamma_of_cascade(sources, propagation))
        of_parents = lg_gamma + LG_NUCLEON_MASS
        model = analysis.model(min(lg_energy_for_neutrinos(edges[0]), of_parents))
        cascade, *events = secondary_sums(model, rows).tolist()
        names = [detector.title for detector in detectors]
        report: dict[str, Any] = {
            "cascade_energy_density": CASCADE_UNIT * cascade,
            "expected_events": dict(zip(names, events, strict=True)),
        }
        photon_edges, photons = settings.output._photon_edges(), None
        if propagation.cascade == "solved":
            photons = _solve_photons(model, photon_edges, data, report)
        elif data and data.gamma_rays:
            report[_BOUND] = min(
                largest_energy_density(own.table) for own in data.of_kind("gamma_rays")
            )
        neutrinos = neutrino_flux(model, edges) if with_neutrinos else None
        return cls(edges, neutrinos, report, data, photon_edges, photons)


def _solve_photons(
    model: Model, lg_edges: np.ndarray, data: Data | None, report: dict[str, Any]
) -> np.ndarray:
    """Return their flux, and add to the report how near it comes to what the data allow."""
    bounds, limits = (data.of_kind(key) if data else [] for key in ("gamma_rays", "photons"))
    groups = [_bands_between(lg_edges), *(own.photon_bands() for own in (*bounds, *limits))]
    rows = np.asarray(_photons_in(model, [band for group in groups for band in group]))
    photons, *shares = np.split(rows, np.cumsum([*map(len, groups)])[:-1])
    largest = [float(own.max()) for own in shares]
    if nearest := max(largest[: len(bounds)], default=0.0):
        report[_BOUND] = report["cascade_energy_density"] / nearest
    for own, share in zip(limits, largest[len(bounds) :], strict=True):
        report.setdefault(own.heading, {})[own.title] = share
    return photons / np.diff(10**lg_edges)
