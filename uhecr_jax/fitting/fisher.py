"""The Fisher forecast: the errors that a fit would find, on average, if some values were true."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.formatting import abridged, aligned, with_error
from uhecr_jax.core.pytree import overrides
from uhecr_jax.fitting.curvature import Quadratic
from uhecr_jax.likelihood.likelihood import Likelihood, at_exposure
from uhecr_jax.parameters.names import Values


@dataclass(frozen=True, eq=False)
class Fisher:
    """What `fisher` returns. All is in the parameters' own units, and knows of no bounds.

    Args:
        quadratic: The expected deviance around the true values.
    """

    quadratic: Quadratic

    @property
    def names(self) -> list[str]:
        """The name of each row and column. An array has one for each element."""
        return self.quadratic.free.labels

    @property
    def matrix(self) -> Float[np.ndarray, "entry entry"]:
        """The Fisher information. With free fractions, use `covariance` and not its inverse."""
        return self.quadratic.hessian / 2

    @property
    def covariance(self) -> Float[np.ndarray, "entry entry"]:
        """The inverse of `matrix`, for changes in which the free fractions keep their sum."""
        if loose := self.quadratic.unconstrained:
            raise InputError(
                f"the data do not constrain {', '.join(abridged(loose))}, so there is no "
                "covariance. Fix some of these, or give them normal priors."
            )
        return self.quadratic.covariance

    @property
    def errors(self) -> dict[str, Any]:
        """The 1σ error of each free parameter by name, with all the others free too."""
        return self.quadratic.free.unpack(np.sqrt(np.diag(self.covariance)))

    def __repr__(self) -> str:
        if loose := self.quadratic.unconstrained:
            return f"Fisher forecast, which does not constrain {', '.join(abridged(loose))}"
        columns = self.names, self.quadratic.vector, np.sqrt(np.diag(self.covariance))
        rows = [
            [n, with_error(value, error, None)] for n, value, error in zip(*columns, strict=True)
        ]
        return "\n".join(["Fisher forecast", *abridged(aligned(rows))])


def fisher(likelihood: Likelihood, values: Values | None = None, *, scale: float = 1.0) -> Fisher:
    """Return the Fisher information on the free parameters, Gaussian priors included.

    Args:
        likelihood: The model, the data and what is free.
        values: The true parameters by name. The others keep their start.
        scale: The factor on the exposure and on all other statistics, as in `simulate`. The priors,
            and so the systematic errors, stay as they are.
    """
    _check_forecast(likelihood, scale)
    values = likelihood.plain(values or {})
    truth, free = likelihood.complete(values), likelihood.free
    # The free fractions are rescaled to the sum of all, so the fixed ones must be too.
    values |= {name: truth[name] for name, about in truth.declared.items() if about.kind == "share"}
    vector = free.pack(truth).astype(float)
    planned = likelihood if scale == 1 else at_exposure(likelihood, scale)[1]
    matrix = np.asarray(_information(planned, values, vector))
    if not np.isfinite(matrix).all():
        raise InputError("the model predicts nothing finite here. Check its values and bounds.")
    return Fisher(Quadratic(free, vector, {}, np.zeros_like(vector), 2 * matrix))


def _check_forecast(likelihood: Likelihood, scale: float) -> None:
    likelihood.free.require_any()
    likelihood.check()
    if not 0 < scale < math.inf:
        raise InputError(f"scale is {scale}. Give a factor on the exposure above 0.")
    for name in likelihood.extra_names:
        raise InputError(f'extra: "{name}" has no known Fisher information. Leave it out.')
    for method in ("deviance", "parts", "pointwise", "penalties", "extras"):
        if overrides(likelihood, Likelihood, method):
            raise InputError(
                f"{type(likelihood).__name__} has its own method {method}, so it has no known "
                "Fisher information. Fit mocks instead."
            )


@jax.jit
def _information(likelihood: Likelihood, fixed: Values, vector: Array) -> Array:
    def standardised(vector: Array) -> Array:
        """Return the predictions in units of their scatter at the truth, and the priors' pulls."""
        values = dict(fixed) | likelihood.free.unpack(vector)
        predicted = likelihood.predictions(values)
        at_truth = jax.lax.stop_gradient(predicted)
        points = [
            predicted[part] / jnp.sqrt(variance)
            for term in likelihood.terms
            for part, variance in term.variances(at_truth).items()
        ]
        return jnp.concatenate([*map(jnp.ravel, (*points, *likelihood.pulls(values).values()))])

    jacobian = jax.jacrev(standardised)(vector)  # the solver has only a reverse derivative
    return jnp.matmul(jacobian.T, jacobian, precision="highest")
