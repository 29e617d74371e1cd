"""The neutrinos and the cascade of an analysis, for `uhecr-jax spectrum --neutrinos`."""

from typing import Any, NamedTuple

import numpy as np

from uhecr_jax.config.analysis import Analysis
from uhecr_jax.likelihood.dataset import Data
from uhecr_jax.likelihood.messengers import largest_energy_density
from uhecr_jax.observables.neutrinos import NeutrinoFlux, lg_energy_for_neutrinos, neutrino_flux
from uhecr_jax.observables.secondaries import CASCADE, CASCADE_UNIT, tallied, worth_of
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.transport.secondaries import _lg_gamma_of_cascade


class Secondaries(NamedTuple):
    """The neutrinos' flux in its bins, the content of secondaries.json, and the data if any."""

    lg_edges: np.ndarray
    neutrinos: NeutrinoFlux
    report: dict[str, Any]
    data: Data | None

    @classmethod
    def of(cls, analysis: Analysis) -> "Secondaries":
        """Compute them, on a grid that reaches all their parents."""
        settings = analysis.settings
        data = analysis.data if settings.data and settings.data.files else None
        detectors = data.of_kind("neutrinos") if data else []
        edges = settings.output.neutrino_lg_energy.edges()
        rows = [CASCADE, *(tally for detector in detectors for tally in detector.tallies())]
        *sources, _ = analysis._parts.values()
        lg_gamma = min(worth_of(rows).lg_gamma_needed, _lg_gamma_of_cascade(sources))
        of_parents = lg_gamma + LG_NUCLEON_MASS
        model = analysis.model(min(lg_energy_for_neutrinos(edges[0]), of_parents))
        cascade, *events = tallied(model, rows).tolist()
        names = [detector.title for detector in detectors]
        report: dict[str, Any] = {
            "cascade_energy_density": CASCADE_UNIT * cascade,
            "expected_events": dict(zip(names, events, strict=True)),
        }
        if data and data.gamma_rays:
            bounds = (largest_energy_density(own.table) for own in data.of_kind("gamma_rays"))
            report["cascade_energy_density_bound"] = min(bounds)
        return cls(edges, neutrino_flux(model, edges), report, data)
