"""What the picture of all messengers shows of a model."""

import math
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.observables.secondary_rows import (
    CASCADE,
    CASCADE_UNIT,
    AnySecondaryRow,
    SecondaryRow,
    SecondaryWindow,
)
from uhecr_jax.observables.window import Window, ln_a_powers
from uhecr_jax.parameters.names import Values
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.response.response import DirectSolve, Response
from uhecr_jax.secondaries.photons import PhotonBand
from uhecr_jax.secondaries.sums import LG_SHARE_MAX, lg_gamma_of_cascade

WIDTH = 0.2  # dex
NEUTRINO_RANGE, LG_ENERGY_MAX = (14.6, 20.6), 20.6
# So many bins are one run of the cascade's transpose. A row is their flux times E / 10^_LG_UNIT eV.
_LG_LOWEST_PHOTON, _PHOTON_WIDTH, _LG_UNIT = 7.9, 0.36, 18.0


class Messengers(NamedTuple):
    """Fluxes in 1 / (eV km² sr yr), and the cascade's eV / cm³, which is NaN if it is not known.

    Only a solved cascade has `photons`.
    """

    cascade: Any
    neutrinos: Any
    cosmic_rays: Any
    photons: Any = None


class MessengerCurves(eqx.Module):
    """The function from named values to `Messengers`, over as much as the model's grid covers."""

    observer: Response | DirectSolve
    likelihood: Likelihood
    neutrino_edges: tuple[float, ...] = eqx.field(static=True)
    cosmic_ray_edges: tuple[float, ...] = eqx.field(static=True)
    photon_edges: tuple[float, ...] = eqx.field(static=True)

    def __init__(self, likelihood: Likelihood) -> None:
        model, self.likelihood = likelihood.model, likelihood
        lg_gamma = model.grid.lg_edges[0]
        covered = lg_gamma + LG_NUCLEON_MASS + LG_SHARE_MAX
        self.neutrino_edges = _edges(max(covered, NEUTRINO_RANGE[0]), NEUTRINO_RANGE[1])
        lowest = max(model.lg_energy_min, likelihood.setup.data.lg_energy_lowest - 0.4)
        self.cosmic_ray_edges = edges = _edges(lowest, LG_ENERGY_MAX)
        # The rows, in order: the cascade's energy, the neutrinos, the photons, the cosmic rays
        bins = zip(self.neutrino_edges, self.neutrino_edges[1:], strict=False)
        counted: list[AnySecondaryRow] = [
            SecondaryRow.of_events(partial(_is_between, *ends)) for ends in bins
        ]
        has_cascade = lg_gamma <= lg_gamma_of_cascade(model.populations, model.propagation) + 1e-6
        counted.insert(0, CASCADE if has_cascade else SecondaryRow())
        self.photon_edges = ()
        if model.propagation.cascade == "solved":
            low = _LG_LOWEST_PHOTON if has_cascade else lg_gamma + LG_NUCLEON_MASS
            self.photon_edges = _edges(low, LG_ENERGY_MAX, _PHOTON_WIDTH)
        counted += [
            PhotonBand(*ends, 10 ** (ends[0] - _LG_UNIT)) for ends in pairwise(self.photon_edges)
        ]
        windows = SecondaryWindow(tuple(counted)), Window(edges[:-1], edges[1:], ln_a_powers(0))
        rows = [window.weights(model.grid, model.injected_masses[0]) for window in windows]
        self.observer = likelihood._further_rows(np.concatenate(rows), counted)

    @eqx.filter_jit
    def __call__(self, values: Values) -> Messengers:
        """Return the curves."""
        rows = self.observer(self.likelihood.of_model(self.likelihood.tied(values))).clip(min=0)
        ends = 1, len(self.neutrino_edges), len(rows) + 1 - len(self.cosmic_ray_edges)
        (cascade,), neutrinos, photons, cosmic_rays = jnp.split(rows, ends)
        energies = 10 ** np.array(self.photon_edges)
        return Messengers(
            jnp.where(cascade > 0, CASCADE_UNIT * cascade, jnp.nan),
            neutrinos / np.diff(10 ** np.array(self.neutrino_edges)),
            cosmic_rays / np.diff(10 ** np.array(self.cosmic_ray_edges)),
            photons * (10**_LG_UNIT / energies[:-1] / np.diff(energies)) if len(photons) else None,
        )


def _is_between(low: float, high: float, lg_energy: np.ndarray) -> np.ndarray:
    return (low <= lg_energy) & (lg_energy < high)


def _edges(low: float, high: float, width: float = WIDTH) -> tuple[float, ...]:
    first = math.ceil(low / width - 1e-6)
    return tuple((width * np.arange(first, max(round(high / width), first + 2) + 1)).tolist())
