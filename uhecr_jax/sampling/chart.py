"""A chart: a reparametrisation in which the posterior round one minimum is nearly a round Gaussian.

It is an autoregressive normalising flow, from a latent z in Rⁿ to the bounded coordinates y. Each
z_i is skewed into u_i. Then y_i is the quantile sigmoid(u_i) of a logistic distribution that is cut
at its bounds, whose centre is quadratic in the earlier coordinates and whose log width is linear in
them. Far from a bound that is linear in u_i, so it bends no valley.

A chart is made from the curvature at a minimum, and later from the draws of the warm-up.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri, softmax

from uhecr_jax.fitting.curvature import Quadratic
from uhecr_jax.fitting.fit import Fit
from uhecr_jax.sampling.space import TINY, Point, Space

LOGISTIC_VARIANCE = 3.29  # π² / 3
KNEE = 3.0  # of z, over which a skew changes the slope
LEADING = 10  # a centre is quadratic in this many coordinates at most
RIDGE = 10.0  # the number of draws that a bend or a flare must outweigh
DRAWS_PER_COORDINATE = 10  # fewer distinct draws than this teach nothing
NEGLIGIBLE = 1e-5  # a minimum of less weight gets no chart


class Chart(NamedTuple):
    """Index i of each field says how coordinate i depends on the earlier y - `origin`.

    The methods that take `xp` run in NumPy too, and on many points at once.
    """

    origin: Float[Any, " coordinate"]
    centre: Float[Any, " coordinate"]  # of the logistic, at the origin
    slope: Float[Any, "coordinate coordinate"]  # of the centre
    bend: Float[Any, "coordinate leading leading"]  # the centre's quadratic term
    width: Float[Any, " coordinate"]  # of the logistic, at the origin
    flare: Float[Any, "coordinate coordinate"]  # the slope of ln(width)
    middle: Float[Any, " coordinate"]  # u = middle + stretch × skewed(z, skew)
    stretch: Float[Any, " coordinate"]
    skew: Float[Any, " coordinate"]

    def point(self, space: Space, z: Point) -> Point:
        """Return the coordinates of a latent point."""

        def fill(y: Point, coordinate: Any) -> tuple[Point, None]:
            conditional, is_filled, u, low, high, earlier_fractions = coordinate
            room = high - (earlier_fractions * y).sum() - low
            value = low + conditional._above_low(y - self.origin, u, low, room, jnp)
            return jnp.where(is_filled, value, y), None

        u = self.middle + self.stretch * _skewed(z, self.skew, jnp)
        each = self, jnp.eye(len(z), dtype=bool), u, space.low, space.high, space.earlier_fractions
        return jax.lax.scan(fill, jnp.asarray(self.origin), each)[0]

    def points(self, space: Space, z: Float[np.ndarray, "point coordinate"]) -> Point:
        """Return the coordinates of many latent points, in NumPy."""
        u, y = self.middle + self.stretch * _skewed(z, self.skew, np), self.origin + 0 * z
        for i, low in enumerate(space.low):
            conditional, room = Chart(*(table[i] for table in self)), space.ceiling(y)[:, i] - low
            y[:, i] = low + conditional._above_low(y - self.origin, u[:, i], low, room, np)
        return y

    def latent(self, space: Space, y: Point, xp: Any = jnp) -> tuple[Point, Array]:
        """Return the latent point of coordinates, and ln |dy/dz|."""
        centre, width = self._conditional((y - self.origin)[..., None, :], xp)
        # The distances from both bounds, in widths
        below, above = (y - space.low) / width, (space.ceiling(y) - y) / width
        span = below + above
        inside_low, inside_high, inside = (
            -xp.expm1(-xp.maximum(gap, TINY)) for gap in (below, above, span)
        )
        # Undo the cut at the bounds, then the centre, and last the skew.
        w = below + xp.log(inside_low / inside_high)
        u = w - _softplus_step((centre - space.low) / width, span, xp)
        unit = (u - self.middle) / self.stretch
        z = _skewed(unit, -self.skew, xp)
        du_dz = self.stretch * xp.sqrt((unit**2 + KNEE**2) / (z**2 + KNEE**2))
        return z, xp.log(width * inside_low * inside_high / inside * du_dz).sum(axis=-1)

    def ln_density(self, space: Space, y: Point, xp: Any = jnp) -> Array:
        """Return the log density of y, if z is logistic: the chart's guess at the posterior."""
        z, ln_jacobian = self.latent(space, y, xp)
        return ln_logistic(z, xp) - ln_jacobian

    def _above_low(self, away: Point, u: Any, low: Any, room: Any, xp: Any) -> Any:
        """Return how far a coordinate lies above its lower bound. The chart is cut to that one."""
        centre, width = self._conditional(away, xp)
        w = u + _softplus_step((centre - low) / width, room / width, xp)
        return width * _softplus_step(w, room / width, xp)

    def _conditional(self, away: Point, xp: Any) -> tuple[Array, Array]:
        """Return the centre and the width of each coordinate's logistic, at y - `origin`."""
        leading = away[..., : self.bend.shape[-1]]
        curve = (self.bend * leading[..., None] * leading[..., None, :]).sum(axis=(-2, -1))
        flare = (self.flare * away).sum(axis=-1)
        return (
            self.centre + (self.slope * away).sum(axis=-1) + curve,
            self.width * xp.exp(flare / xp.sqrt(1 + flare**2)),  # by a factor e at most
        )


def _skewed(z: Any, skew: Any, xp: Any) -> Any:
    """Return KNEE sinh(asinh(z / KNEE) + asinh(skew)), whose inverse has the opposite skew."""
    return z * xp.sqrt(1 + skew**2) + skew * xp.sqrt(z**2 + KNEE**2)


def ln_logistic(z: Point, xp: Any = jnp) -> Array:
    """Return the log density of independent standard logistic variables."""
    return (z - 2 * xp.logaddexp(z, 0.0)).sum(axis=-1)


def _softplus_step(x: Any, span: Any, xp: Any) -> Any:
    """Return x, clipped smoothly to between 0 and `span`."""
    return xp.logaddexp(x, 0.0) - xp.logaddexp(x - span, 0.0)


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


def weights_of_minima(space: Space, fit: Fit) -> Float[np.ndarray, " minimum"]:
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
    # Whiten the draws, so that one ridge penalty suits every regressor.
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
        regressors = np.column_stack([linear, white[:, pairs[0]] * white[:, pairs[1]]])
        penalty = np.where(np.arange(regressors.shape[1]) > i, RIDGE, 0.0)
        fitted = _regress(regressors, draws[:, i] - origin[i], penalty)
        residual = draws[:, i] - origin[i] - regressors @ fitted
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
    skew = np.interp(_skewness(u), _skewness(_skewed(z, trials, np)), trials)
    shaped = _skewed(z, skew, np)
    stretch = u.std(axis=0) / shaped.std(axis=0)
    middle = u.mean(axis=0) - stretch * shaped.mean(axis=0)
    return chart._replace(middle=middle, stretch=stretch, skew=skew)


def _skewness(columns: np.ndarray) -> np.ndarray:
    return ((columns - columns.mean(axis=0)) ** 3).mean(axis=0) / columns.std(axis=0) ** 3


def _regress(regressors: np.ndarray, target: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    return np.linalg.solve(regressors.T @ regressors + np.diag(penalty), regressors.T @ target)


def _inverse(root: np.ndarray) -> np.ndarray:
    """Invert a lower triangle whose rows differ in their units."""
    return np.tril(np.linalg.inv(root / np.diag(root)[:, None])) / np.diag(root)
