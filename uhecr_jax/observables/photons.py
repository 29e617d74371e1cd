"""The flux of photons from the cosmic rays' cascade, from gamma rays to ultra-high energies."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.observables.cascade import END
from uhecr_jax.observables.secondaries import cascade_energy_density, cascade_flux
from uhecr_jax.physics.samples import increasing
from uhecr_jax.support.errors import InputError, warn
from uhecr_jax.support.units import LG_EV
from uhecr_jax.transport._cascade_kernels import LG_ENERGIES as _LG_ENERGIES
from uhecr_jax.transport._photon_rows import PhotonBand, PhotonRows, lg_gamma_for, photon_totals
from uhecr_jax.transport.model import Model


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
        return jnp.asarray(_universal_flux(cascade_energy_density(model), edges))
    return _photons_in(model, _bands_between(edges)) / np.diff(10**edges)


def _universal_flux(energy_density: Array | float, lg_edges: np.ndarray) -> Any:
    if 10 ** lg_edges[-1] > END:
        warn(f'the universal cascade has no photons above {END:g} eV. Take cascade = "solved".')
    return cascade_flux(energy_density, lg_edges)


def _bands_between(lg_edges: np.ndarray) -> list[PhotonBand]:
    return [*map(PhotonBand, lg_edges[:-1].tolist(), lg_edges[1:].tolist())]


def _photons_in(model: Model, bands: Sequence[PhotonBand]) -> Float[Array, " band"]:
    model = model._for_secondaries(lg_gamma_for(bands))._resolved()
    model = model.replaced(rates=model.tables(), _box=model._checked_box())
    with jax.ensure_compile_time_eval():
        rows = PhotonRows.of(model, model.tables()).counting(bands)
    return _totals(model, rows).clip(min=0)  # a cubic may undershoot beyond a cutoff


@jax.jit
def _totals(model: Model, rows: PhotonRows) -> Array:
    return photon_totals(model.propagation, model.tables(), model.injection(), rows)
