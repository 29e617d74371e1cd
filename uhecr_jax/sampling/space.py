"""The independent coordinates of a posterior, in which every bounded prior is flat.

They are the parameters themselves, with the logarithm of those that are log-uniform, and without
each population's largest fraction, which is what the others leave.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.fitting.curvature import Quadratic
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.priors import LogUniform, Normal, Uniform
from uhecr_jax.sampling.model import concentrations, stated_priors

ENDLESS = 1e4  # standard deviations, at which a normal prior without a bound is cut
TINY = 1e-300
Point = Float[Any, "*batch coordinate"]


class Space(eqx.Module):
    """Coordinate i lies between `low[i]` and `high[i] - earlier_fractions[i] @ y`.

    Stick-breaking: a fraction is at most 1 minus the earlier ones of its population.
    """

    low: Float[np.ndarray, " coordinate"]
    high: Float[np.ndarray, " coordinate"]
    earlier_fractions: Float[np.ndarray, "coordinate coordinate"]
    is_log: Bool[np.ndarray, " coordinate"]
    embedding: Float[np.ndarray, "entry coordinate"]
    offset: Float[np.ndarray, " entry"]
    exponents: Float[np.ndarray, " entry"] | None  # of the Dirichlet priors, unless all are flat

    def __init__(self, likelihood: Likelihood, best: Quadratic) -> None:
        free, priors = likelihood.free, stated_priors(likelihood)
        entry_priors = [priors[entry.simplex or entry.name] for entry in free.entries]
        is_log = np.array([isinstance(prior, LogUniform) for prior in entry_priors])
        low, high = free.limits
        # Finite bounds for every entry, from its prior
        for index, prior in enumerate(entry_priors):
            if isinstance(prior, Uniform):
                low[index], high[index] = prior.min, prior.max
            elif isinstance(prior, Normal):
                reach = abs(best.vector[index] - prior.mean) + ENDLESS * prior.sigma
                low[index] = max(low[index], prior.mean - reach)
                high[index] = min(high[index], prior.mean + reach)
        _check_within_priors(best, low, high)
        # A group of fractions keeps its sum. The largest is no coordinate: it takes what is left.
        self.offset, exponents = np.zeros((2, len(entry_priors)))
        together = np.zeros((len(entry_priors), len(entry_priors)))
        for site, members in free.simplexes.items():
            high[members] = free.pack(likelihood.values())[members].sum()
            self.offset[members[best.vector[members].argmax()]] = high[members[0]]
            exponents[members] = concentrations(likelihood, site) - 1
            together[np.ix_(members, members)] = 1
        low[is_log], high[is_log] = np.log(low[is_log]), np.log(high[is_log])
        # A chart makes each coordinate depend on the earlier ones, so their order matters.
        order = _order(best)
        self.low, self.high, self.is_log = low[order], high[order], is_log[order]
        self.earlier_fractions = np.tril(together[np.ix_(order, order)], -1)
        self.embedding = best.directions[:, order]
        self.exponents = exponents if exponents.any() else None

    def vector(self, y: Point, xp: Any = jnp) -> Float[Any, "*batch entry"]:
        """Return the parameters in the order of `free.labels`."""
        natural = xp.where(self.is_log, xp.exp(xp.where(self.is_log, y, 0.0)), y)
        return self.offset + (self.embedding * natural[..., None, :]).sum(axis=-1)

    def coordinates(self, vector: Float[np.ndarray, "*batch entry"]) -> Point:
        """Return the coordinates of known parameters."""
        natural = vector[..., self.embedding.argmax(axis=0)]
        return np.where(self.is_log, np.log(natural.clip(min=TINY)), natural).clip(
            self.low, self.high
        )

    def ceiling(self, y: Point) -> Point:
        """Return each coordinate's upper bound, given the earlier ones."""
        return self.high - (self.earlier_fractions * y[..., None, :]).sum(axis=-1)

    def ln_posterior(self, likelihood: Likelihood, y: Point) -> Array:
        """Return the log density in these coordinates. The deviance holds the normal priors."""
        vector = self.vector(y)
        ln_density = -likelihood.deviance(likelihood.free.unpack(vector)) / 2
        if self.exponents is None:
            return ln_density
        return ln_density + (self.exponents * jnp.log(jnp.maximum(vector, TINY))).sum()


def _order(best: Quadratic) -> list[int]:
    """Put first what leans on a bound, and last the emissivities, which the rest all but fix."""
    entries = best.free.entries

    def rank(index: int) -> int:
        entry = entries[index]
        if best.sides[index]:
            return 0
        if entry.is_power:
            return 3
        return 2 if entry.simplex else 1

    return sorted(np.flatnonzero(best.directions.any(axis=0)), key=rank)


def _check_within_priors(best: Quadratic, low: np.ndarray, high: np.ndarray) -> None:
    """Refuse a default prior that cuts off an emissivity which the data ask for."""
    reach = 3 * best.errors
    is_cut = (best.vector > high * (1 + 1e-9)) | ((reach < best.vector) & (best.vector < low))
    for index, entry in enumerate(best.free.entries):
        if entry.is_power and is_cut[index] and not best.sides[index]:
            raise InputError(
                f"priors: the best fit has {entry.name} = {best.vector[index]:.3g}, outside its "
                f"default prior from {low[index]:.3g} to {high[index]:.3g}. Give it a prior."
            )
