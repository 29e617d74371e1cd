"""What a picture of a fit shows of the model: the flux of each mass group, and Xmax."""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.likelihood._composition import ln_a_averages
from uhecr_jax.likelihood._shifts import OF_MIX
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.observables.flux import SHOWN_GROUPS
from uhecr_jax.observables.hadronic import HadronicModel, model_of
from uhecr_jax.observables.window import Window, mass_groups, shower_weights
from uhecr_jax.parameters.names import Values
from uhecr_jax.response.response import DirectSolve, Response
from uhecr_jax.sky.exposure import Exposure, Split

BELOW_THRESHOLD, LG_ENERGY_MAX, BIN_WIDTH = 0.3, 20.4, 0.1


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
    """The function from named values to `Curves`. Map it over a posterior for credible bands.

    They are what the first measurement with an observatory sees, if that `seen_by` matters.
    """

    observer: Response | DirectSolve
    exposure: Exposure | None
    seen_by: str | None = eqx.field(static=True)
    likelihood: Likelihood
    window: Window = eqx.field(static=True)
    hadronic: HadronicModel = eqx.field(static=True)

    def __init__(self, likelihood: Likelihood, for_draws: bool = False) -> None:
        model, data = likelihood.model, likelihood.setup.data
        lowest = data.lg_energy_lowest - BELOW_THRESHOLD
        start = math.ceil(max(lowest, model.lg_energy_min) / BIN_WIDTH - 1e-6)
        last = max(round(LG_ENERGY_MAX / BIN_WIDTH), start + 2)
        edges = (BIN_WIDTH * np.arange(start, last + 1)).tolist()
        self.likelihood = likelihood
        self.hadronic = model_of(data.hadronic_model, model.injected_masses[0])
        groups = [group for group in SHOWN_GROUPS if group[0] <= self.hadronic.heaviest]
        weights = (*mass_groups(groups), *shower_weights(self.hadronic)[1:])
        self.window = Window(tuple(edges[:-1]), tuple(edges[1:]), weights)
        rows = self.window.weights(model.grid, model.injected_masses[0])
        first = next((own for own in data.datasets if own.observatory), data.datasets[0])
        split = Split.of(rows, first.observatory, model, likelihood.setup.ranges)
        self.exposure, self.seen_by = split.exposure, first.label if split.exposure else None
        # For one set of values, a solve for each shell is quicker than so many split rows.
        by_solver = split.exposure is not None and not for_draws
        self.observer = likelihood._further_rows(split.weights, (), split.selection, by_solver)

    @property
    def lg_energy(self) -> Float[np.ndarray, " bin"]:
        """The centres of the bins."""
        return np.add(self.window.lg_low, self.window.lg_high) / 2

    @eqx.filter_jit
    def __call__(self, values: Values) -> Curves:
        """Return the curves. Systematic shifts move the data, and are ignored here."""
        of_model = self.likelihood.of_model(self.likelihood.tied(values))
        seen = self._seen(self.observer(of_model), of_model)
        groups, powers = seen[: -self.hadronic.powers], seen[-self.hadronic.powers :]
        with_total = jnp.concatenate([groups.sum(axis=0, keepdims=True), powers])
        averages = ln_a_averages(with_total, shower_weights(self.hadronic))
        mean, width = self.hadronic_at(values).moments(self.lg_energy, averages)
        flux = groups.clip(min=0) / self._widths
        return Curves(flux, mean, width, averages[0], averages[1] - averages[0] ** 2)

    @eqx.filter_jit
    def by_population(self, values: Values) -> Float[Array, "population bin"]:
        """Return the flux of each population, in the order of the model's."""
        of_model = self.likelihood.of_model(self.likelihood.tied(values))
        groups = [
            self._seen(rows, of_model)[: -self.hadronic.powers]
            for rows in self.observer._by_population(of_model)
        ]
        return jnp.stack(groups).sum(axis=1).clip(min=0) / self._widths

    def hadronic_at(self, values: Values) -> HadronicModel:
        """Return the hadronic model, mixed as these values say."""
        shifts = self.likelihood.nuisances.shifts_at(self.likelihood.tied(values))
        return self.hadronic.at(shifts.get(OF_MIX.of().name, 0.0))

    def _seen(self, rows: Array, values: Values) -> Float[Array, "weight bin"]:
        return self.window(self.exposure(rows, values) if self.exposure else rows)

    @property
    def _widths(self) -> np.ndarray:
        return 10 ** np.array(self.window.lg_high) - 10 ** np.array(self.window.lg_low)
