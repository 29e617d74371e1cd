"""The observables of a response, from a solve each time."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.pytree import Module
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Values
from uhecr_jax.response.rows import ModelTables, Rows, Weights, histories_by_origin, origins_of
from uhecr_jax.secondaries.photons import PhotonTables, photon_energy
from uhecr_jax.secondaries.sums import LG_GAMMA_LEAST, EmitterWeights, secondary_totals
from uhecr_jax.solver.solve import Density, solve


class DirectSolve(Module):
    """What a `Response` gives, from a solve each time. Any parameter may vary."""

    model: Model
    _of_flux: Float[Array, "row nucleus node cell"]
    _of_emitters: EmitterWeights | None
    _of_photons: tuple[PhotonTables, Float[Array, "band node"]] | None
    _row_index: Int[Array, " value"]
    _has_origins: bool = eqx.field(static=True)

    def __init__(
        self, model: Model, rows: Rows | Weights, tables: ModelTables | None = None
    ) -> None:
        rows, index = Rows.of_flux(rows).distinct(model)
        rows.check_grid(model)
        tables = tables or ModelTables(model)
        rates = model.replaced(rates=tables.rates).tables()
        self.model = model.with_tables(rates)
        self._row_index, self._has_origins = jnp.asarray(index), rows.has_origins
        self._of_flux = jnp.asarray(rows.on_nuclei(rates.followed, model.grid))
        self._of_emitters = self._of_photons = None
        if rows.sums:
            self._of_emitters = EmitterWeights.of(model, rates, tables.yields, rows.sums)
        if rows.bands:
            self._of_photons = tables.photons, tables.photons.weights(rows.bands)

    def __call__(self, values: Values) -> Float[Array, " row"]:
        """Return the observables."""
        return _solved(self._at(values), None)

    def by_population(self, values: Values) -> list[Float[Array, " row"]]:
        """Return each population's part of the observables."""
        counts, observer = [len(s.nuclei) for s in self.model.populations], self._at(values)
        factors = jnp.asarray(np.repeat(np.eye(len(counts)), counts, axis=1))
        return [*jax.lax.map(lambda only_one: _solved(observer, only_one), factors)]

    def _at(self, values: Values) -> "DirectSolve":
        model = self.model.with_values(values)
        return self.replaced(model=model.with_tables(model.tables()))


@jax.jit
def _solved(observer: DirectSolve, factors: Float[Array, " injected"] | None) -> Array:
    model = observer.model
    physics = model.propagation, model.tables()

    def of_flux(histories: Array | None) -> Array:
        density = solve(*physics, model.injection(factors, histories))
        return jnp.tensordot(observer._of_flux, density.values, axes=3, precision="highest")

    parts = []
    if len(observer._of_flux):
        parts.append(_map_origins(model, of_flux) if observer._has_origins else of_flux(None)[None])
    injection = model.injection(factors) if observer._of_emitters or observer._of_photons else None
    if observer._of_emitters:
        parts.append(secondary_totals(*physics, injection, observer._of_emitters)[None])
    if observer._of_photons:
        tables, weights = observer._of_photons
        energy = photon_energy(*physics, injection, tables)
        parts.append(jnp.matmul(weights, energy, precision="highest")[None])
    # The secondaries belong to the first origin, which is all sources.
    padded = [jnp.pad(part, ((0, len(parts[0]) - len(part)), (0, 0))) for part in parts]
    return jnp.hstack(padded).ravel()[observer._row_index]


def with_parents_of_photons(model: Model, rows: Rows) -> Model:
    """Return the model with every epoch, and its grid continued to a solved cascade's parents."""
    is_solved = model.propagation.cascade == "solved" and any(row.cascade for row in rows.sums)
    return model.for_secondaries(LG_GAMMA_LEAST if is_solved else rows.lg_gamma_for_photons)


def solve_secondaries(model: Model, rows: Rows) -> Float[Array, " row"]:
    """Return some rows of neutrinos and photons, from one solve."""
    model = with_parents_of_photons(model, rows).resolved()
    rows.check_grid(model)  # before any time goes into the rates
    model = model.with_tables(model.tables())
    with jax.ensure_compile_time_eval():
        observer = DirectSolve(model, rows)
    return _solved(observer, None)


def density_by_origin(model: Model, factors: Array | None = None) -> Density:
    """Return the density from the isotropic sources and from each shell, by a solve for each."""
    return _by_origin(model.with_tables(model.tables()), factors)


@jax.jit
def _by_origin(model: Model, factors: Array | None) -> Density:
    def solved(histories: Array) -> Density:
        return solve(model.propagation, model.tables(), model.injection(factors, histories))

    return _map_origins(model, solved, origins_of(model).start)


def _map_origins(model: Model, function: Callable[[Array], Any], first: int = 0) -> Any:
    """Return a function of all the populations' histories, for each origin from the `first` on."""
    places = range(len(model.populations))
    histories = jnp.stack([histories_by_origin(model, place) for place in places], axis=1)
    return jax.lax.map(jax.checkpoint(function), histories[first:])
