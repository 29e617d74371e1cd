"""Where charts come from: first the curvature at a minimum, and then the draws of the warm-up."""

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri, softmax

from uhecr_jax.fitting.curvature import Quadratic
from uhecr_jax.fitting.fit import Fit
from uhecr_jax.sampling.chart import LOGISTIC_VARIANCE, Chart, skewed
from uhecr_jax.sampling.space import Space

LEADING = 10  # a centre is quadratic in this many coordinates at most
RIDGE = 10.0  # the number of draws that a bend or a flare must outweigh
DRAWS_PER_COORDINATE = 10  # fewer distinct draws than this teach nothing


def chart_at_minimum(space: Space, minimum: Quadratic) -> Chart:
    """Return the chart of a Gaussian with the deviance's curvature, no wider than the priors."""
    y = space.coordinates(minimum.vector)
    jacobian = space.embedding * np.where(space.is_log, np.exp(y * space.is_log), 1.0)
    # Against a bound the slope confines a coordinate, as the curvature does elsewhere.
    confined = (minimum.gradient @ jacobian / 2) ** 2 + 12 / (space.high - space.low) ** 2
    curvature = jacobian.T @ minimum.hessian @ jacobian / 2
    # The Cholesky root of the covariance gives each coordinate's slope and width, given the
    # earlier ones.
    unit = (abs(np.diag(curvature)) + confined) ** -0.5
    values, vectors = np.linalg.eigh((curvature + np.diag(confined)) * np.outer(unit, unit))
    root = unit[:, None] * np.linalg.cholesky((vectors / abs(values).clip(min=1e-10)) @ vectors.T)
    size, leading, spread = len(y), min(len(y), LEADING), np.diag(root)
    return Chart(
        origin=y,
        centre=y,
        slope=np.tril(-spread[:, None] * _inverse(root), -1),
        bend=np.zeros((size, leading, leading)),
        width=spread / np.sqrt(LOGISTIC_VARIANCE),
        flare=np.zeros((size, size)),
        middle=np.zeros(size),
        stretch=np.ones(size),
        skew=np.zeros(size),
    )


def weights(space: Space, fit: Fit) -> Float[np.ndarray, " minimum"]:
    """Return each minimum's share of the posterior, roughly: its height times its volume."""
    ln_weights = []
    for minimum in fit.minima:
        chart = chart_at_minimum(space, minimum.quadratic)
        ln_weight = -minimum.deviance / 2 + np.log(chart.width).sum()
        if space.exponents is not None:
            typical = np.maximum(minimum.quadratic.vector, minimum.quadratic.errors.clip(1e-9, 1))
            ln_weight += space.exponents @ np.log(typical)
        ln_weights.append(ln_weight)
    return softmax(ln_weights)


def chart_of_draws(
    space: Space, draws: Float[np.ndarray, "draw coordinate"], fallback: Chart
) -> Chart:
    """Return the chart found by regressing each coordinate on the earlier ones."""
    (count, size), origin = draws.shape, draws.mean(axis=0)
    if len(np.unique(draws[:, 0])) < DRAWS_PER_COORDINATE * size + 10:
        return fallback
    # Whiten the draws, so that one ridge penalty suits every term.
    unit = draws.std(axis=0)
    correlation = np.atleast_2d(np.corrcoef(draws.T)) + 1e-12 * np.eye(size)
    root = unit[:, None] * np.linalg.cholesky(correlation)
    whiten = _inverse(root)
    white, leading = (draws - origin) @ whiten.T, min(size, LEADING)
    chart = Chart(origin, *map(np.zeros_like, fallback[1:]))._replace(stretch=np.ones(size))
    for i in range(size):
        # The centre: linear in the earlier coordinates, and quadratic in the leading ones
        pairs = np.triu_indices(min(i, leading))
        linear = np.column_stack([np.ones(count), white[:, :i]])
        terms = np.column_stack([linear, white[:, pairs[0]] * white[:, pairs[1]]])
        penalty = np.where(np.arange(terms.shape[1]) > i, RIDGE, 0.0)
        fitted = _regress(terms, draws[:, i] - origin[i], penalty)
        residual = draws[:, i] - origin[i] - terms @ fitted
        bend = np.zeros((leading, leading))
        bend[pairs] = fitted[i + 1 :]
        chart.centre[i], chart.slope[i] = origin[i] + fitted[0], fitted[1 : i + 1] @ whiten[:i]
        chart.bend[i] = whiten[:leading, :leading].T @ bend @ whiten[:leading, :leading]
        # The width, from the residuals and from how their size varies
        chart.width[i] = residual.std() / np.sqrt(LOGISTIC_VARIANCE)
        relative = abs(residual) / abs(residual).mean() - 1
        chart.flare[i] = _regress(white[:, :i], relative, np.full(i, 10 * RIDGE)) @ whiten[:i]
    return _with_skews(chart, chart.latent(space, draws, np)[0])


def _with_skews(chart: Chart, u: Float[np.ndarray, "draw coordinate"]) -> Chart:
    """Return the chart in which a normal z gives the first three moments of u."""
    z = np.sqrt(LOGISTIC_VARIANCE) * ndtri(np.linspace(0.001, 0.999, 500))[:, None]
    trials = np.linspace(-0.6, 0.6, 25)
    skew = np.interp(_skewness(u), _skewness(skewed(z, trials, np)), trials)
    shaped = skewed(z, skew, np)
    stretch = u.std(axis=0) / shaped.std(axis=0)
    middle = u.mean(axis=0) - stretch * shaped.mean(axis=0)
    return chart._replace(middle=middle, stretch=stretch, skew=skew)


def _skewness(columns: np.ndarray) -> np.ndarray:
    return ((columns - columns.mean(axis=0)) ** 3).mean(axis=0) / columns.std(axis=0) ** 3


def _regress(terms: np.ndarray, target: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    return np.linalg.solve(terms.T @ terms + np.diag(penalty), terms.T @ target)


def _inverse(root: np.ndarray) -> np.ndarray:
    """Invert a lower triangle whose rows differ in their units."""
    return np.tril(np.linalg.inv(root / np.diag(root)[:, None])) / np.diag(root)
