"""The observables of a response, from a solve each time."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.parameters.names import Values
from uhecr_jax.support.pytree import Module
from uhecr_jax.transport._matrices import Secondaries, Weights
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.secondaries import Tallies, totals


class DirectSolve(Module):
    """What a `Response` gives, from a solve each time. Any parameter may vary."""

    model: Model
    weights: Float[Array, "row mass node cell"]
    tallies: Tallies | None
    secondary_rows: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self, model: Model, weights: Weights, secondaries: Secondaries | None = None
    ) -> None:
        rates = model.tables()
        self.model = model.with_tables(rates)
        self.weights = jnp.asarray(rates.followed(weights))
        self.tallies = secondaries.tallies() if secondaries else None
        self.secondary_rows = secondaries.rows if secondaries else ()

    def __call__(self, values: Values) -> Float[Array, " row"]:
        """Return the observables."""
        return self._of(self.model.with_values(values))

    def _by_population(self, values: Values) -> list[Float[Array, " row"]]:
        model = self.model.with_values(values)
        alone = (
            eqx.tree_at(lambda tree: tree.populations, model, (source,))
            for source in model.populations
        )
        return [self._of(own) for own in alone]

    def _of(self, model: Model) -> Float[Array, " row"]:
        rows = jnp.tensordot(self.weights, model.density().values, axes=3, precision="highest")
        if self.tallies is None:
            return rows
        sums = totals(model.propagation, model.tables(), model.injection(), self.tallies)
        return rows.at[np.array(self.secondary_rows)].set(sums)
