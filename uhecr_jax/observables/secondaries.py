"""What is counted of the neutrinos and of the cascade: a detector's events, an energy density."""

from typing import Protocol

import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from uhecr_jax.observables._secondary_rows import (
    CASCADE,
    CASCADE_UNIT,
    SecondaryRow,
    secondary_sums,
)
from uhecr_jax.observables.cascade import photons_between
from uhecr_jax.physics.constants import YEAR
from uhecr_jax.physics.samples import increasing
from uhecr_jax.support.units import LG_EV, in_unit
from uhecr_jax.transport.model import Model


class Detector(Protocol):
    """Anything that counts neutrinos."""

    def exposure_at(self, lg_energy: np.ndarray) -> np.ndarray:
        """Return the km² sr yr that multiply the flux of all flavours."""
        ...


def expected_events(model: Model, detector: Detector) -> Array:
    """Return the neutrinos that a detector should see, without its background.

    Args:
        model: Its grid must reach down to their parents; if not, the error says how far.
        detector: What `load_neutrinos` gave, or any object with its method `exposure_at`.
    """
    return secondary_sums(model, [SecondaryRow.of_events(detector.exposure_at)])[0]


def cascade_energy_density(model: Model) -> Array:
    """Return the energy density of the cascade today, in eV / cm³.

    Args:
        model: Its grid is continued down to all the parents. For the "universal" cascade it must
            itself reach Γ = 10^7, as with `lg_energy_min=15.9`, or with an environment 14.7.
    """
    return CASCADE_UNIT * secondary_sums(model, [CASCADE])[0]


def cascade_flux(energy_density: Array | float, lg_edges: ArrayLike) -> Array | np.ndarray:
    """Return a cascade's flux in 1 / (eV km² sr yr), in the universal approximation.

    Args:
        energy_density: In eV / cm³.
        lg_edges: The edges of the bins, in lg(E / eV).
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    per_density = photons_between(edges[:-1], edges[1:]) * 1e10 * YEAR / np.diff(10**edges)
    return in_unit(energy_density, "eV / cm3", "energy_density") * per_density
