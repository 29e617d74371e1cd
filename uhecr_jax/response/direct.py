"""The observables of a response, from a solve each time."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.pytree import Module
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Values
from uhecr_jax.response.origins import SkyRows, all_histories
from uhecr_jax.response.rows import SecondaryTables, Weights
from uhecr_jax.secondaries.photons import PhotonRows, photon_totals
from uhecr_jax.secondaries.sums import EmitterWeights, secondary_totals
from uhecr_jax.solver.solve import solve


class DirectSolve(Module):
    """What a `Response` gives, from a solve each time. Any parameter may vary."""

    model: Model
    weights: Float[Array, "row mass node cell"]
    _of_emitters: EmitterWeights | None
    _photons: PhotonRows | None
    secondary_rows: tuple[int, ...] = eqx.field(static=True)
    _picks: Int[Array, " row"] | None  # with rows of the sky: among those of all the origins

    def __init__(
        self,
        model: Model,
        weights: Weights,
        secondaries: SecondaryTables | None = None,
        sky: SkyRows | None = None,
    ) -> None:
        rates = model.tables()
        self.model = model.with_tables(rates)
        self.weights = jnp.asarray(rates.followed(weights, None if sky is None else sky.selection))
        self._of_emitters = secondaries.of_emitters() if secondaries else None
        self._photons = None
        if secondaries and secondaries.photons:
            self._photons = secondaries.photons().counting(secondaries.bands)
        self.secondary_rows = secondaries.rows if secondaries else ()
        self._picks = (
            None if sky is None else jnp.asarray(sky.picks(model, np.arange(len(weights))))
        )

    def __call__(self, values: Values) -> Float[Array, " row"]:
        """Return the observables."""
        return self._of(self.model.with_values(values))

    def _by_population(self, values: Values) -> list[Float[Array, " row"]]:
        model = self.model.with_values(values)
        counts = [len(source.nuclei) for source in model.populations]
        factors = np.repeat(np.eye(len(counts)), counts, axis=1)
        return [*jax.lax.map(partial(self._of, model), jnp.asarray(factors))]

    def _of(self, model: Model, factors: Array | None = None) -> Float[Array, " row"]:
        ready = model.replaced(rates=model.tables(), _box=model._checked_box())
        return _rows(self.replaced(model=ready), factors)


@jax.jit
def _rows(observer: DirectSolve, factors: Float[Array, " injected"] | None) -> Float[Array, " row"]:
    model, rates = observer.model, observer.model.tables()

    def rows_of(histories: Array | None) -> Array:
        density = solve(model.propagation, rates, model._injection(factors, histories))
        return jnp.tensordot(observer.weights, density.values, axes=3, precision="highest")

    if observer._picks is None:
        rows = rows_of(None)
    else:  # one solve for each origin of the flux
        rows = jax.lax.map(jax.checkpoint(rows_of), all_histories(model)).ravel()
    if observer.secondary_rows:  # they are among the rows of the first origin: all sources
        physics = model.propagation, rates, model.injection(factors)
        sums = (
            []
            if observer._of_emitters is None
            else [secondary_totals(*physics, observer._of_emitters)]
        )
        if observer._photons is not None:
            sums.append(photon_totals(*physics, observer._photons))
        rows = rows.at[np.array(observer.secondary_rows)].set(jnp.concatenate(sums))
    return rows if observer._picks is None else rows[observer._picks]
