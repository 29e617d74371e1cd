"""The evidence, Z = ∫ exp(-D / 2) π, by importance sampling from the charts of all the minima.

D is the deviance without the priors' penalties, and π the normalised prior. A chart is a normalised
density close to the posterior of one minimum, with exponential tails. The estimate of Z is unbiased
however poor the charts are, and does not depend on how the chains shared their time between minima.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import special

from uhecr_jax.core.machine import in_threads, thread_count
from uhecr_jax.fitting.fit import Fit
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.priors import Normal
from uhecr_jax.response.direct import DirectSolve
from uhecr_jax.sampling.chart import (
    NEGLIGIBLE,
    Chart,
    chart_at_minimum,
    chart_of_draws,
    weights_of_minima,
)
from uhecr_jax.sampling.model import concentrations, draw_priors, stated_priors
from uhecr_jax.sampling.space import Space

POINTS_PER_DRAW, MOST_POINTS = 4, 100_000
BATCH = 500  # points in one call, and the fewest from any chart
PRIOR_POINTS = 200_000


class Evidence(NamedTuple):
    """ln Z, its standard error, and the effective number of the points that gave it."""

    log: float
    error: float
    effective_points: float


def evidence(
    likelihood: Likelihood,
    fit: Fit,
    vectors: Float[np.ndarray, "draw entry"],
    nearest: Int[np.ndarray, " draw"],
    seed: int,
) -> Evidence:
    """Return the evidence, with charts made from the draws that are `nearest` to each minimum."""
    space, generator = Space(likelihood, fit.best.quadratic), np.random.default_rng(seed)
    charts, shares = _charts(space, fit, space.coordinates(vectors), nearest)
    # Draw from each chart in proportion to its share.
    calls = np.ceil(shares * min(POINTS_PER_DRAW * len(vectors), MOST_POINTS) / BATCH).astype(int)
    owners = np.repeat(np.arange(len(charts)), calls)
    latent = generator.logistic(size=(len(owners), BATCH, len(space.low)))
    points = [charts[owner].points(space, z) for owner, z in zip(owners, latent, strict=True)]
    # A point's weight is the posterior over the density of the mixture of all charts.
    compiled = _ln_posteriors.lower(likelihood, space, points[0]).compile()
    ln_posterior = [*in_threads(partial(compiled, likelihood, space), points, thread_count())]
    ln_guess = [
        special.logsumexp([chart.ln_density(space, y, np) for chart in charts], 0, calls[:, None])
        for y in points
    ]
    ln_weights = np.ravel(ln_posterior) - np.ravel(ln_guess) + math.log(calls.sum())
    # The priors in that posterior are not normalised, so divide by their integral.
    whole, prior = _ln_mean(ln_weights), _ln_prior_volume(likelihood, space, seed)
    error = math.hypot(whole.error, prior.error)
    return Evidence(
        whole.log - prior.log, error, min(whole.effective_points, prior.effective_points)
    )


def _charts(
    space: Space, fit: Fit, draws: np.ndarray, nearest: np.ndarray
) -> tuple[list[Chart], np.ndarray]:
    """Return a chart for each minimum that was visited or may have weight, and its share."""
    visited = np.bincount(nearest, minlength=len(fit.minima)) / len(nearest)
    shares = (visited + weights_of_minima(space, fit)) / 2
    kept = np.flatnonzero(shares > NEGLIGIBLE)
    charts = [chart_at_minimum(space, fit.minima[index].quadratic) for index in kept]
    return [
        chart_of_draws(space, draws[nearest == index], chart) if visited[index] else chart
        for index, chart in zip(kept, charts, strict=True)
    ], shares[kept]


@jax.jit
def _ln_posteriors(likelihood: Likelihood, space: Space, points: Array) -> Array:
    batch = None if isinstance(likelihood.observer, DirectSolve) else 20
    return jax.lax.map(partial(space.ln_posterior, likelihood), points, batch_size=batch)


def _ln_mean(ln_weights: np.ndarray) -> Evidence:
    """Return the logarithm of the mean weight. Where the model is undefined, it has no weight."""
    ln_weights = np.where(np.isnan(ln_weights), -np.inf, ln_weights)
    weights = np.exp(ln_weights - ln_weights.max())
    return Evidence(
        float(ln_weights.max() + np.log(weights.mean())),
        float(weights.std() / weights.mean() / math.sqrt(len(weights))),
        float(weights.sum() ** 2 / (weights**2).sum()),
    )


def _ln_prior_volume(likelihood: Likelihood, space: Space, seed: int) -> Evidence:
    """Return the integral of all that `Space.ln_posterior` holds besides the data."""
    free, priors = likelihood.free, stated_priors(likelihood)
    ln_volume = 0.0
    for index, low, high in zip(space.embedding.argmax(axis=0), space.low, space.high, strict=True):
        if not free.entries[index].simplex:
            ln_volume += math.log(_width(priors[free.entries[index].name], low, high))
    # A Dirichlet prior's integral is a multivariate beta function.
    for site, members in free.simplexes.items():
        powers, total = concentrations(likelihood, site), space.offset[members].sum()
        ln_volume += special.gammaln(powers).sum() - special.gammaln(powers.sum())
        ln_volume += (powers.sum() - 1) * math.log(total)
    # The other penalties, on shares and on what is tied or fixed, are averaged over those priors.
    counted = {parameter.name for parameter in free.parameters if not parameter.simplex}
    others = [name for name in likelihood.constraints if name not in counted]

    def ln_factor(values: dict[str, np.ndarray]) -> Array:
        penalties = likelihood.penalties(values)
        return -sum(penalties[name] for name in others) / 2  # type: ignore[return-value]

    if {*free.names, *likelihood.ties.following(free.names)}.isdisjoint(others):
        return Evidence(float(ln_volume + ln_factor({})), 0.0, math.inf)
    draws = draw_priors(likelihood, jax.random.key(seed), PRIOR_POINTS, on_shares=False)
    mean = _ln_mean(np.asarray(jax.jit(jax.vmap(ln_factor))(draws)))
    return mean._replace(log=float(mean.log + ln_volume))


def _width(prior: object, low: float, high: float) -> float:
    """Return the integral of a prior whose peak is 1."""
    if not isinstance(prior, Normal):
        return high - low
    below, above = special.ndtr((np.array([low, high]) - prior.mean) / prior.sigma)
    return prior.sigma * math.sqrt(2 * math.pi) * (above - below)
