"""The flux of cosmogenic neutrinos, in bins of energy."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.observables.flux import INTENSITY_PER_DENSITY
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.physics.samples import increasing
from uhecr_jax.support.errors import InputError
from uhecr_jax.support.units import LG_EV
from uhecr_jax.transport._secondaries import LG_SHARE_MAX as LG_SHARE_MAX
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.neutrinos import NeutrinoYields, _density_from_sources, neutrino_density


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
        above, kind = [*above, _density_from_sources(model, yields, edges)], _WithSources
    scale = INTENSITY_PER_DENSITY / np.diff(10**edges)
    return kind(*((-jnp.diff(counts) * scale).clip(min=0) for counts in above))
