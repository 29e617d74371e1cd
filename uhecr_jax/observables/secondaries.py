"""Neutrinos and photons at Earth: their fluxes, a detector's events, and the cascade's energy."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.model.model import Model
from uhecr_jax.observables.cascade import END, photons_between
from uhecr_jax.observables.flux import INTENSITY_PER_DENSITY
from uhecr_jax.observables.secondary_rows import CASCADE, CASCADE_UNIT, SecondaryRow, secondary_sums
from uhecr_jax.physics.constants import LG_NUCLEON_MASS, YEAR
from uhecr_jax.physics.tabulated import increasing
from uhecr_jax.secondaries.cascade import LG_ENERGIES as _LG_ENERGIES
from uhecr_jax.secondaries.neutrinos import NeutrinoYields, density_from_sources, neutrino_density
from uhecr_jax.secondaries.photons import PhotonBand, PhotonRows, lg_gamma_for, photon_totals
from uhecr_jax.secondaries.sums import LG_SHARE_MAX as LG_SHARE_MAX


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
    model = model._for_secondaries()._resolved()
    model = model.replaced(rates=model.tables(), _box=model._checked_box())
    yields = yields or NeutrinoYields(model)
    above = [*neutrino_density(model, yields, edges)]
    kind: Any = NeutrinoFlux
    if model._box is not None:
        above, kind = [*above, density_from_sources(model, yields, edges)], _WithSources
    scale = INTENSITY_PER_DENSITY / np.diff(10**edges)
    return kind(*((-jnp.diff(counts) * scale).clip(min=0) for counts in above))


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


def photon_flux(model: Model, lg_edges: ArrayLike) -> Float[Array, " bin"]:
    """Return the photons' flux in 1 / (eV km² sr yr), averaged over each bin.

    It tabulates the cascade at each call, which takes seconds. Under `jax.jit` that is done once.

    Args:
        model: The sources and their propagation. Its grid is continued down to all the parents.
        lg_edges: The edges of the bins in lg(E / eV), from 5 to 23.
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    if edges[0] < _LG_ENERGIES[0] or edges[-1] > _LG_ENERGIES[1]:
        raise InputError(
            "lg_edges: give log10 of energies in eV, from {:g} to {:g}.".format(*_LG_ENERGIES)
        )
    if model.propagation.cascade == "universal":
        return jnp.asarray(universal_flux(cascade_energy_density(model), edges))
    return photons_in(model, bands_between(edges)) / np.diff(10**edges)


def universal_flux(energy_density: Array | float, lg_edges: np.ndarray) -> Any:
    if 10 ** lg_edges[-1] > END:
        warn(f'the universal cascade has no photons above {END:g} eV. Take cascade = "solved".')
    return cascade_flux(energy_density, lg_edges)


def bands_between(lg_edges: np.ndarray) -> list[PhotonBand]:
    return [*map(PhotonBand, lg_edges[:-1].tolist(), lg_edges[1:].tolist())]


def photons_in(model: Model, bands: Sequence[PhotonBand]) -> Float[Array, " band"]:
    model = model._for_secondaries(lg_gamma_for(bands))._resolved()
    model = model.replaced(rates=model.tables(), _box=model._checked_box())
    with jax.ensure_compile_time_eval():
        rows = PhotonRows.of(model, model.tables()).counting(bands)
    return _totals(model, rows).clip(min=0)  # a cubic may undershoot beyond a cutoff


@jax.jit
def _totals(model: Model, rows: PhotonRows) -> Array:
    return photon_totals(model.propagation, model.tables(), model.injection(), rows)
