"""Neutrinos and photons at Earth: their fluxes, a detector's events, and the cascade's energy."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.data.messengers import NeutrinoDetector
from uhecr_jax.model.model import Model
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LG_NUCLEON_MASS, SPEED_OF_LIGHT, YEAR
from uhecr_jax.physics.tabulated import increasing
from uhecr_jax.response.direct import solve_secondaries
from uhecr_jax.response.rows import CASCADE_UNIT, Rows
from uhecr_jax.secondaries.cascade import LG_ENERGIES
from uhecr_jax.secondaries.neutrinos import NeutrinoYields, density_from_sources, neutrino_density
from uhecr_jax.secondaries.sums import LG_SHARE_MAX

UNIVERSAL_CITATION = "Berezinsky and Kalashev, arXiv:1603.03989"
UNIVERSAL_BREAK, UNIVERSAL_END = 1.2e8, 3.8e11  # eV


class NeutrinoFlux(NamedTuple):
    """All flavours together, in 1 / (eV km² sr yr), averaged over each bin.

    Args:
        pions: From the decay of pions.
        neutron_decay: From every β decay: of free neutrons, and in a network with isotopes of
            nuclei.
    """

    pions: Float[Array, " bin"]
    neutron_decay: Float[Array, " bin"]

    @property
    def total(self) -> Float[Array, " bin"]:
        """The flux from both origins."""
        return self.pions + self.neutron_decay

    @property
    def sources(self) -> Float[Array, " bin"]:
        """The flux from the sources' environments. A model that has any makes it a third field."""
        return jnp.zeros_like(self.pions)


class _WithSources(NamedTuple):
    """A `NeutrinoFlux`, with the neutrinos of the pions in the sources and of their neutrons."""

    pions: Float[Array, " bin"]
    neutron_decay: Float[Array, " bin"]
    sources: Float[Array, " bin"]

    @property
    def total(self) -> Float[Array, " bin"]:
        return self.pions + self.neutron_decay + self.sources


def lg_energy_for_neutrinos(lg_energy: float) -> float:
    """Return the `lg_energy_min` that a model needs for neutrinos above 10^`lg_energy` eV."""
    return lg_energy - LG_SHARE_MAX


def neutrino_flux(
    model: Model, lg_edges: ArrayLike, yields: NeutrinoYields | None = None
) -> NeutrinoFlux:
    """Return the neutrinos of all flavours, cosmogenic and from any environment.

    The flux is in 1 / (eV km² sr yr).

    Args:
        model: The sources and their propagation.
        lg_edges: The edges of the bins, in lg(E / eV).
        yields: `NeutrinoYields(model)`. Make it once if you call this many times.
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    needed = lg_energy_for_neutrinos(edges[0])
    if model.grid.lg_edges[0] + LG_NUCLEON_MASS > needed + 1e-6:
        raise InputError(
            f"neutrinos of 10^{edges[0]:g} eV come from nucleons below the model's grid. "
            f"Build it with lg_energy_min = {math.floor(10 * needed) / 10:g}."
        )
    model = model.for_secondaries().resolved()
    model = model.with_tables(model.tables())
    yields = yields or NeutrinoYields(model)
    above = [*neutrino_density(model, yields, edges)]
    kind: Any = NeutrinoFlux
    if any(source.environment for source in model.populations):
        above, kind = [*above, density_from_sources(model, yields, edges)], _WithSources
    scale = INTENSITY_PER_DENSITY / np.diff(10**edges)
    return kind(*((-jnp.diff(counts) * scale).clip(min=0) for counts in above))


def expected_events(model: Model, detector: NeutrinoDetector) -> Array:
    """Return the neutrinos that a detector should see, without its background.

    Args:
        model: Its grid must reach down to their parents; if not, the error says how far.
        detector: What `load_neutrinos` gave, or any object whose `exposure_at(lg_energy)` gives the
            km² sr yr that multiply the flux of all flavours.
    """
    return solve_secondaries(model, Rows.of_neutrinos(detector.exposure_at))[0]


def cascade_energy_density(model: Model) -> Array:
    """Return the energy density of the cascade today, in eV / cm³.

    Args:
        model: Its grid is continued down to all the parents. For the "universal" cascade it must
            itself reach Γ = 10^7, as with `lg_energy_min=15.9`, or with an environment 14.7.
    """
    return CASCADE_UNIT * solve_secondaries(model, Rows.of_cascade())[0]


def universal_photons(lg_low: ArrayLike, lg_high: ArrayLike) -> Float[np.ndarray, " band"]:
    """Return the photons per cm² s sr in some bands, for a universal cascade of 1 eV / cm³.

    Whatever started it, dn/dE falls as E^-3/2 below a break and as E^-2 up to where the EBL absorbs
    it. A simulated cascade has no such sharp end.
    """

    def above(lg_energy: ArrayLike) -> np.ndarray:
        x = np.minimum(10 ** np.asarray(lg_energy, float), UNIVERSAL_END) / UNIVERSAL_BREAK
        return np.where(x < 1, 2 * x**-0.5 - 1, 1 / x)

    energy = UNIVERSAL_BREAK * (2 + math.log(UNIVERSAL_END / UNIVERSAL_BREAK))
    return 1e5 * SPEED_OF_LIGHT / (4 * math.pi) * (above(lg_low) - above(lg_high)) / energy


def cascade_flux(energy_density: Array | float, lg_edges: ArrayLike) -> Array | np.ndarray:
    """Return a cascade's flux in 1 / (eV km² sr yr), in the universal approximation.

    Args:
        energy_density: In eV / cm³.
        lg_edges: The edges of the bins, in lg(E / eV).
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    per_density = universal_photons(edges[:-1], edges[1:]) * 1e10 * YEAR / np.diff(10**edges)
    return in_unit(energy_density, "eV / cm3", "energy_density") * per_density


def check_photon_edges(edges: np.ndarray) -> None:
    """Refuse bins beyond the energies of the cascade."""
    if edges[0] < LG_ENERGIES[0] or edges[-1] > LG_ENERGIES[1]:
        raise InputError(
            "lg_edges: give log10 of energies in eV, from {:g} to {:g}.".format(*LG_ENERGIES)
        )


def photon_flux(model: Model, lg_edges: ArrayLike) -> Float[Array, " bin"]:
    """Return the photons' flux in 1 / (eV km² sr yr), averaged over each bin.

    It tabulates the cascade at each call, which takes seconds. Under `jax.jit` that is done once.

    Args:
        model: The sources and their propagation. Its grid is continued down to all the parents.
        lg_edges: The edges of the bins in lg(E / eV), from 5 to 23.
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    check_photon_edges(edges)
    if model.propagation.cascade == "universal":
        return jnp.asarray(universal_flux(cascade_energy_density(model), edges))
    photons = solve_secondaries(model, Rows.of_photons(edges[:-1], edges[1:]))
    return photons.clip(min=0) / np.diff(10**edges)  # a cubic may undershoot beyond a cutoff


def universal_flux(energy_density: Array | float, lg_edges: np.ndarray) -> Any:
    """Return `cascade_flux`, with a warning if the bins reach beyond its end."""
    if 10 ** lg_edges[-1] > UNIVERSAL_END:
        warn(
            f"the universal cascade has no photons above {UNIVERSAL_END:g} eV. Take cascade = "
            '"solved".'
        )
    return cascade_flux(energy_density, lg_edges)
