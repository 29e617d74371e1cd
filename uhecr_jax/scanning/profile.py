"""The profile deviance: the lowest deviance at one point, over all that is left free."""

from collections.abc import Collection
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.machine import array_elements
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.measurements.term import Points
from uhecr_jax.parameters.names import Values
from uhecr_jax.response.response import Response
from uhecr_jax.scanning.newton import LocalDeviance, NewtonDescent, Vector, descend
from uhecr_jax.scanning.unknowns import Unknowns, starting_vectors

MAX_STEPS = 200
SAME = 1e-3  # a later start must be lower by this, so that rounding does not choose among equals
Table = Float[Array, "row nucleus"]
Compared = tuple[Points, Float[Array, " pull"]]  # the predictions, and the priors' residuals


class Lowest(NamedTuple):
    """The lowest basin at a point, and the evaluations that all the descents there took."""

    deviance: Array
    converged: Array
    evaluations: Array
    values: dict[str, Array]


class Profile(eqx.Module):
    """A likelihood, minimised over its free parameters other than `axes`. It is a pytree.

    Call it with a number for each axis. Here an emissivity is named "NAME.emissivity_e44".
    """

    likelihood: Likelihood
    starts: Float[Array, "start unknown"]
    unknowns: Unknowns = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)

    def __init__(
        self,
        likelihood: Likelihood,
        axes: Collection[str],
        starts: int | None = None,
        seed: int = 0,
        max_steps: int = MAX_STEPS,
    ) -> None:
        if not isinstance(likelihood.observer, Response):
            raise InputError('a scan needs the response. Leave out method = "solver".')
        self.likelihood, self.max_steps = likelihood, max_steps
        self.unknowns = Unknowns.left_free(likelihood, axes)
        self.starts = jnp.asarray(starting_vectors(likelihood, self.unknowns, starts, seed))

    def __call__(self, point: Values) -> Lowest:
        """Return the lowest minimum. It is infinite where the fractions exceed the whole."""
        table = self.table(point)
        if not self.unknowns.free.parameters:
            deviance, _ = self._evaluate(self.starts[0], point, table)
            only = NewtonDescent.before(self.starts[0])._replace(
                deviance=deviance, converged=jnp.isfinite(deviance), evaluations=jnp.array(1)
            )
            return self.lowest(point, only)

        def keep_lower(best: NewtonDescent, start: Vector) -> tuple[NewtonDescent, None]:
            return lower(best, self.descend(point, table, start, self.max_steps)), None

        best, _ = jax.lax.scan(keep_lower, NewtonDescent.before(self.starts[0]), self.starts)
        return self.lowest(point, best)

    def table(self, point: Values) -> Table | None:
        """Return each nucleus's rows for all the steps, if only emissivities and shifts vary."""
        return None if self.unknowns.nonlinear else self._table(self.unknowns.for_likelihood(point))

    def descend(
        self,
        point: Values,
        table: Table | None,
        start: Vector,
        max_steps: int | Array,
        is_near: bool | Array = False,
    ) -> NewtonDescent:
        """Return the descent from one start."""
        low, high = map(jnp.asarray, self.unknowns.free.limits)
        return descend(lambda x: self._local(x, point, table), start, low, high, max_steps, is_near)

    def lowest(self, point: Values, best: NewtonDescent) -> Lowest:
        """Return where a descent has ended, in named parameters."""
        unknowns = self.unknowns
        given = unknowns.given(best.vector, point)
        values, gauge = unknowns.values(given), sum(gauge**2 for gauge in unknowns.gauges(given))
        is_possible = unknowns.is_possible(point)
        return Lowest(
            jnp.where(is_possible, best.deviance - gauge, jnp.inf),
            best.converged | ~is_possible,
            best.evaluations,
            {n: jnp.where(is_possible, v, jnp.nan) for n, v in values.items() if n not in point},
        )

    def array_elements(self, point: Values) -> int:
        """Return about how many numbers one step at one point makes."""
        tangents = 1 + self.starts.shape[1]
        rows_and_nuclei = jax.eval_shape(self._table, point)
        comparing = tangents * array_elements(
            self._evaluate, self.starts[0], point, rows_and_nuclei
        )
        tables = tangents if self.unknowns.nonlinear else 1
        return comparing + tables * array_elements(self._table, point)

    def _table(self, values: Values) -> Table:
        likelihood = self.likelihood
        assert isinstance(likelihood.observer, Response)
        return likelihood.observer.by_nucleus(likelihood.of_model(likelihood.tied(values)))

    def _evaluate(
        self, vector: Vector, point: Values, table: Table | None
    ) -> tuple[Array, Compared]:
        """Return the likelihood's own deviance, with its rows taken from the table."""
        unknowns = self.unknowns
        given = unknowns.given(vector, point)
        values = unknowns.for_likelihood(unknowns.values(given))
        table = self._table(values) if table is None else table
        amplitudes = unknowns.amplitudes(self.likelihood.model_at(values), given)
        # Term by term: XLA then drops the joining of their gradients, which is slow in a batch.
        ends = np.cumsum(self.likelihood.weighting.sizes)
        rows = jnp.concatenate(
            [jnp.dot(part, amplitudes, precision="highest") for part in jnp.split(table, ends[:-1])]
        )
        likelihood, gauges = self.likelihood.with_rows(rows, values), unknowns.gauges(given)
        compared = likelihood.predictions(values), _flat((gauges, likelihood.pulls(values)))
        return likelihood.deviance(values) + sum(gauge**2 for gauge in gauges), compared

    @jax.jit  # so that each `vmap` around a loop batches it once, and not for every guess
    def _local(self, vector: Vector, point: Values, table: Table | None) -> LocalDeviance:
        observed = self.likelihood.observed

        def first_order(vector: Vector) -> Any:
            evaluate = jax.value_and_grad(self._evaluate, has_aux=True)
            (deviance, (predicted, pulls)), gradient = evaluate(vector, point, table)
            points = {key: predicted[key] for key in observed if key in predicted}
            return (gradient, (points, pulls)), (deviance, gradient, predicted, pulls)

        (hessian, jacobian), known = jax.jacfwd(first_order, has_aux=True)(vector)
        deviance, gradient, predicted, pulls = known
        # A point's slope over its residual is 2 / variance, for Poisson and Gaussian points alike.
        slopes = jax.grad(lambda points: _flat(self.likelihood.pointwise(points)).sum())(predicted)
        events = [
            key for term in self.likelihood.terms if term.is_unbinned for key in term.observed
        ]
        binned = [key for key in observed if key in predicted and key not in events]
        misses = {key: predicted[key] - observed[key] for key in binned}
        weights = {key: jnp.where(m == 0, 2.0, abs(slopes[key] / m)) for key, m in misses.items()}
        weights |= {key: slopes[key] ** 2 / 2 for key in events}  # each event's score, squared
        by_part = jax.tree.map(_information, (weights, jnp.full_like(pulls, 2.0)), jacobian)
        fisher = jax.tree.reduce(jnp.add, by_part)
        if self.likelihood.has_users_code() or self.likelihood.data.custom:
            # Only a user's own code may constrain an unknown that moves no point.
            unseen = jnp.where(jnp.diag(fisher) > 0, 0.0, abs(jnp.diag(hessian)) + gradient**2)
            fisher += jnp.diag(unseen)
        return LocalDeviance(deviance, gradient, hessian, fisher)


def lower(best: NewtonDescent, new: NewtonDescent) -> NewtonDescent:
    """Return the lower of two descents, with the evaluations of both."""
    margin = jnp.where(new.converged & ~best.converged, -SAME, SAME)
    is_lower = new.deviance < best.deviance - margin
    kept = jax.tree.map(lambda a, b: jnp.where(is_lower, a, b), new, best)
    return kept._replace(evaluations=best.evaluations + new.evaluations)


def _flat(tree: Any) -> Array:
    return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(leaf) for leaf in jax.tree.leaves(tree))])


def _information(weights: Array, jacobian: Array) -> Float[Array, "unknown unknown"]:
    slopes = jacobian.reshape(-1, jacobian.shape[-1])
    return jnp.einsum("p,pi,pj->ij", weights.ravel(), slopes, slopes, precision="highest")
