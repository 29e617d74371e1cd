"""What the pictures of a fit show of the model, as functions of named values.

Map them over a posterior for credible bands.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.likelihood.likelihood import FurtherRows, Likelihood
from uhecr_jax.measurements.systematics import HADRONIC_MIX
from uhecr_jax.measurements.xmax import ln_a_averages
from uhecr_jax.observables.flux import SHOWN_GROUPS
from uhecr_jax.observables.hadronic import HadronicModel, model_of
from uhecr_jax.observables.window import Window, ln_a_powers, mass_groups, shower_weights
from uhecr_jax.parameters.names import Values
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.response.rows import CASCADE_UNIT, Rows
from uhecr_jax.secondaries.sums import LG_SHARE_MAX, lg_gamma_of_cascade

_LG_LOWEST_NEUTRINO, _LG_HIGHEST_MESSENGER = 14.6, 20.6
# So many bins are one run of the cascade's transpose. A row is their flux times E / 10^_LG_UNIT eV.
_LG_LOWEST_PHOTON, _PHOTON_WIDTH, _LG_UNIT = 7.9, 0.36, 18.0


class Curves(NamedTuple):
    """In bins of true energy. The flux of each of `MASS_GROUPS` is in 1 / (eV km² sr yr).

    Any nuclei beyond iron are a sixth group.
    """

    groups: Float[Array, "group bin"]
    xmax_mean: Float[Array, " bin"]
    xmax_width: Float[Array, " bin"]
    ln_a_mean: Float[Array, " bin"]
    ln_a_variance: Float[Array, " bin"]


class CurveMaker(eqx.Module):
    """The function that gives `Curves`, as the first measurement with an observatory sees them.

    `seen_by` is its label, if that matters.
    """

    rows: FurtherRows
    seen_by: str | None = eqx.field(static=True)
    lg_edges: tuple[float, ...] = eqx.field(static=True)
    hadronic: HadronicModel = eqx.field(static=True)

    def __init__(self, likelihood: Likelihood, for_draws: bool = False) -> None:
        model, data = likelihood.model, likelihood.data
        self.lg_edges = _edges(max(data.lg_energy_lowest - 0.3, model.lg_energy_min), 20.4, 0.1)
        self.hadronic = model_of(data.hadronic_model, model.injected_masses[0])
        groups = [group for group in SHOWN_GROUPS if group[0] <= self.hadronic.heaviest]
        weights = (*mass_groups(groups), *shower_weights(self.hadronic)[1:])
        first = next((dataset for dataset in data.datasets if dataset.seen_by), data.datasets[0])
        rows = Window.between(self.lg_edges, weights).rows(model)
        self.rows = FurtherRows(likelihood, rows, first.seen_by, is_single_use=not for_draws)
        self.seen_by = first.label if first.seen_by and model.has_positions else None

    @property
    def lg_energy(self) -> Float[np.ndarray, " bin"]:
        """The centres of the bins."""
        return np.add(self.lg_edges[:-1], self.lg_edges[1:]) / 2

    @eqx.filter_jit
    def __call__(self, values: Values) -> Curves:
        """Return the curves. Systematic shifts move the data, and are ignored here."""
        rows = self.rows(values).reshape(-1, len(self.lg_energy))
        groups, powers = rows[: -self.hadronic.powers], rows[-self.hadronic.powers :]
        with_total = jnp.concatenate([groups.sum(axis=0, keepdims=True), powers])
        averages = ln_a_averages(with_total, shower_weights(self.hadronic))
        mean, width = self.hadronic_at(values).moments(self.lg_energy, averages)
        flux = groups.clip(min=0) / _widths(self.lg_edges)
        return Curves(flux, mean, width, averages[0], averages[1] - averages[0] ** 2)

    def by_population(self, values: Values) -> Float[np.ndarray, "population bin"]:
        """Return the flux of each population, in the order of the model's."""
        rows = np.asarray(self.rows.by_population(values))
        groups = rows.reshape(len(rows), -1, len(self.lg_energy))[:, : -self.hadronic.powers]
        return groups.sum(axis=1).clip(min=0) / _widths(self.lg_edges)

    def hadronic_at(self, values: Values) -> HadronicModel:
        """Return the hadronic model, mixed as these values say."""
        return self.hadronic.at(self.rows.likelihood.shifts_at(values).get(HADRONIC_MIX.name, 0.0))


class Messengers(NamedTuple):
    """Fluxes in 1 / (eV km² sr yr), and the cascade's eV / cm³, which is NaN if it is not known.

    Only a solved cascade has `photons`.
    """

    cascade: Any
    neutrinos: Any
    cosmic_rays: Any
    photons: Any = None


class MessengerCurves(eqx.Module):
    """The function that gives `Messengers`, over as much as the model's grid covers."""

    rows: FurtherRows
    neutrino_edges: tuple[float, ...] = eqx.field(static=True)
    cosmic_ray_edges: tuple[float, ...] = eqx.field(static=True)
    photon_edges: tuple[float, ...] = eqx.field(static=True)

    def __init__(self, likelihood: Likelihood) -> None:
        model, highest = likelihood.model, _LG_HIGHEST_MESSENGER
        lg_gamma = model.grid.lg_edges[0]
        covered = lg_gamma + LG_NUCLEON_MASS + LG_SHARE_MAX
        self.neutrino_edges = _edges(max(covered, _LG_LOWEST_NEUTRINO), highest, 0.2)
        lowest = max(model.lg_energy_min, likelihood.data.lg_energy_lowest - 0.4)
        self.cosmic_ray_edges = _edges(lowest, highest, 0.2)
        has_cascade = lg_gamma <= lg_gamma_of_cascade(model.populations, model.propagation) + 1e-6
        self.photon_edges = ()
        if model.propagation.cascade == "solved":
            low = _LG_LOWEST_PHOTON if has_cascade else lg_gamma + LG_NUCLEON_MASS
            self.photon_edges = _edges(low, highest, _PHOTON_WIDTH)

        edges = np.array(self.photon_edges)
        parts = [
            Rows.of_cascade() if has_cascade else Rows.of_neutrinos(np.zeros_like),
            Rows.of_neutrinos(*(partial(_is_between, *e) for e in pairwise(self.neutrino_edges))),
            Rows.of_photons(edges[:-1], edges[1:], 10 ** (edges[:-1] - _LG_UNIT)),
            Window.between(self.cosmic_ray_edges, ln_a_powers(0)).rows(model),
        ]
        self.rows = FurtherRows(likelihood, Rows.concatenate(parts))

    @eqx.filter_jit
    def __call__(self, values: Values) -> Messengers:
        """Return the curves."""
        rows = self.rows(values).clip(min=0)
        ends = 1, len(self.neutrino_edges), len(rows) + 1 - len(self.cosmic_ray_edges)
        (cascade,), neutrinos, photons, cosmic_rays = jnp.split(rows, ends)
        per_row = 10 ** (_LG_UNIT - np.array(self.photon_edges[:-1])) / _widths(self.photon_edges)
        return Messengers(
            jnp.where(cascade > 0, CASCADE_UNIT * cascade, jnp.nan),
            neutrinos / _widths(self.neutrino_edges),
            cosmic_rays / _widths(self.cosmic_ray_edges),
            photons * per_row if len(photons) else None,
        )


def _widths(lg_edges: tuple[float, ...]) -> np.ndarray:
    return np.diff(10 ** np.array(lg_edges))


def _is_between(low: float, high: float, lg_energy: np.ndarray) -> np.ndarray:
    return (low <= lg_energy) & (lg_energy < high)


def _edges(low: float, high: float, width: float) -> tuple[float, ...]:
    first = math.ceil(low / width - 1e-6)
    return tuple((width * np.arange(first, max(round(high / width), first + 2) + 1)).tolist())
