"""The significance of arrival directions against isotropy, from mock skies.

Under isotropy a luminosity of 0 lies on its bound and the blurring has no value, so no table of χ²
applies. The data and every mock are searched alike: over the strength of the sources that have
positions, and over their blurring if that is free. All else stays as it was fitted.
"""

import math
from collections.abc import Sequence
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core import machine
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.machine import in_threads, require_float64, thread_count
from uhecr_jax.fitting.mocks import Goodness
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.measurements.directions import Directions
from uhecr_jax.parameters.names import Values
from uhecr_jax.sky.blurring import DECLINATIONS, NARROWEST
from uhecr_jax.sky.lensed import LensedSky

MOCKS, _MOST_MOCKS, _MOCKS_AT_ONCE = 10_000, 10_000_000, 250
_FIRST_SHARES = (0.0, 0.6, 0.95, 1 - 1e-9)
_FACTORS = 8  # each between 1e-30 and 1e30
_BLURRINGS, _MOST_STEPS, _GAIN_LEFT = 20, 100, 1e-3
# The mock events are drawn from a lattice of equally likely directions. A large catalogue makes
# each costly, and its sky smooth.
_LATTICE, _PAIRS = (4_000, 30_000), 1e8
_RAYS_COST = 300  # of a source behind a lens, in sources without one
_SWITCHED_OFF, _ANY_LUMINOSITY = 1e30, 1e42  # erg / s


class Anisotropy(NamedTuple):
    """How far the events prefer the model's sky to an isotropic one.

    Args:
        statistic: The largest fall in the directions' deviance that the search finds.
        mock_statistics: The same for each isotropic mock.
    """

    statistic: float
    mock_statistics: Float[np.ndarray, " mock"]

    @property
    def stronger(self) -> int:
        """The number of mocks that look at least as anisotropic as the data."""
        return self._ranked.worse

    @property
    def p_value(self) -> float:
        """(stronger + 1) / (mocks + 1). If no mock is stronger, it is only an upper estimate."""
        return self._ranked.p_value

    @property
    def p_error(self) -> float:
        """The binomial error of the p-value."""
        return self._ranked.p_error

    @property
    def sigma(self) -> float:
        """The one-sided significance of that p-value, and 0 above one half."""
        return max(-NormalDist().inv_cdf(min(self.p_value, 0.5)), 0.0) + 0.0

    @property
    def _ranked(self) -> Goodness:
        return Goodness(self.statistic, self.mock_statistics, 0)


class _Search(NamedTuple):
    """The sources' density over that of isotropy, and their `odds` against the isotropic flux."""

    at_events: Float[Array, "event blurring"]
    on_lattice: Float[Array, "bin*point blurring"]
    odds: Float[Array, "event blurring"]
    first_point: Int[Array, " event"]  # of its bin's lattice


def isotropy_test(
    likelihood: Likelihood, values: Values, mocks: int = MOCKS, seed: int = 0
) -> Anisotropy:
    """Return how often an isotropic sky fits the model's sources as well as the real one does.

    Args:
        likelihood: The model, the arrival directions and what is free.
        values: Parameters by name, such as a fit's. The others keep their start.
        mocks: The number of isotropic skies, each with the real events' energies.
        seed: Of the random numbers.
    """
    require_float64("a test of isotropy needs float64.")
    placed = [
        source.name for source in likelihood.model.populations if source.placement.has_directions
    ]
    terms = [term for term in likelihood.terms if isinstance(term, Directions)]
    if not (placed and terms):
        raise InputError("a test of isotropy needs arrival directions, and a source's position.")
    if not 1 <= mocks <= _MOST_MOCKS:
        raise InputError(f"{mocks} mocks cannot be drawn. Ask for 1 to {_MOST_MOCKS:,}.")
    _warn_if_tuned(likelihood, len(terms), placed)
    values = _switched_on(likelihood, likelihood.plain(values), placed)
    sources = sum(len(population.ra) for population in terms[0].sky.populations)
    sources *= _RAYS_COST if isinstance(terms[0].sky, LensedSky) else 1
    points = int(np.clip(_PAIRS / sources, *_LATTICE))
    lattices = [_lattice(np.asarray(term.exposure), points) for term in terms]
    search = _search(likelihood, values, _blurrings(likelihood, placed), lattices)
    keys = jax.random.split(jax.random.key(seed), -(-mocks // _MOCKS_AT_ONCE))
    _mock_statistics.lower(search, keys[0], points).compile()  # once, before the threads start
    found = in_threads(lambda key: _mock_statistics(search, key, points), keys, thread_count())
    observed = jax.jit(_statistic)(search.at_events, search.odds)
    return Anisotropy(float(observed), np.concatenate([*found])[:mocks])


def _warn_if_tuned(likelihood: Likelihood, tables: int, placed: Sequence[str]) -> None:
    powers = [parameter.name for parameter in likelihood.free.parameters if parameter.is_power]
    held = [
        name for name in likelihood.free.names if not (name in powers or name.endswith(".blurring"))
    ]
    strengths = [name for name in powers if name.partition(".")[0] in placed]
    if tables < len(likelihood.terms):  # the other measurements decide all that shapes the flux
        held = [name for name in held if likelihood.declarations()[name].angular]
    if tuned := held + strengths[1:]:
        warn(
            f"the test of isotropy holds {', '.join(tuned)} as fitted to these very events, so its "
            "p-value is too low. Fix them beforehand."
        )


def _switched_on(likelihood: Likelihood, values: Values, placed: Sequence[str]) -> dict[str, float]:
    """Return the values, with a luminosity whose sky can be seen if the fit has left none."""
    known, names = likelihood.complete(values), [f"{name}.luminosity" for name in placed]
    if max(known[name] for name in names) > _SWITCHED_OFF:
        return dict(values)
    leading = [name for name in names if not likelihood.ties.sets(name)]
    return {**values, **dict.fromkeys(leading, _ANY_LUMINOSITY)}


def _blurrings(likelihood: Likelihood, placed: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the values that are tried of each free blurring. Several move in step."""
    free = [name for name in likelihood.free.names if name.removesuffix(".blurring") in placed]
    bounds = {name: likelihood.ranges[name] for name in free}
    return {
        name: np.geomspace(max(low, NARROWEST), min(high, max(1e3, 10 * low)), _BLURRINGS)
        for name, (low, high) in bounds.items()
    }


def _lattice(exposure: np.ndarray, points: int) -> Float[np.ndarray, "2 point"]:
    """Return the ra and dec of a Fibonacci lattice, spread like an isotropic flux's events."""
    density = exposure * np.cos(np.radians(DECLINATIONS))
    below = np.append(0.0, np.cumsum(density[1:] + density[:-1]))
    dec = np.interp((np.arange(points) + 0.5) / points, below / below[-1], DECLINATIONS)
    return np.array([np.arange(points) * 180 * (3 - 5**0.5) % 360, dec])


@jax.jit
def _search(
    likelihood: Likelihood, values: Values, blurrings: Values, lattices: Sequence[Array]
) -> _Search:
    rows = likelihood.rows(values)

    def predictions(blurring: Values) -> dict[str, Array]:
        return likelihood.predictions_from_rows(rows, {**values, **blurring})

    predicted = jax.vmap(predictions, axis_size=_BLURRINGS if blurrings else 1)(blurrings)
    terms, parts, done = [term for term in likelihood.terms if isinstance(term, Directions)], [], 0
    for term, (ra, dec) in zip(terms, lattices, strict=True):
        arriving = term.arriving(predicted)
        factors = jax.vmap(term.sky.factors)(arriving)
        on_lattice = jax.vmap(partial(term.sky.mapped, ra, dec))(factors).T.clip(min=0)
        # The lattice's own mean, so that isotropy holds on it exactly.
        means = on_lattice.mean(axis=1) + jnp.finfo(float).tiny ** 0.5
        at_events = jnp.concatenate(
            [
                jax.vmap(partial(term.sky.at, table, place=place), out_axes=1)(factors)
                for place, table in enumerate(term.tables)
            ]
        ).clip(min=0)
        # Without a background, the sources are set against one of their own spectrum.
        background = arriving.isotropic.T.clip(min=1e-12 * arriving.isotropic.max())
        odds = means / jnp.where(background > 0, background, means)
        on_lattice = (on_lattice / means[:, None]).reshape(-1, means.shape[1])
        first_point = jnp.asarray(done + term.bins * len(ra))
        parts.append(
            _Search(at_events / means[term.bins], on_lattice, odds[term.bins], first_point)
        )
        done += len(on_lattice)
    return jax.tree.map(lambda *by_term: jnp.concatenate(by_term), *parts)


def _statistic(densities: Float[Array, "event blurring"], odds: Array) -> Array:
    """Return twice the largest log-likelihood over isotropy's, for any strength of the sources.

    The unknown is their share of the flux where the odds are usual: 1 is an endless strength.
    """
    odds = odds / odds.mean(axis=0)
    # An event's density is the ratio of 1 + share × these.
    above, below = odds * densities - 1, odds - 1

    def step(search: tuple[Array, ...]) -> tuple[Array, ...]:
        share, low, high, _, count = search
        upper, lower = above / (1 + share * above), below / (1 + share * below)
        slope, curvature = (upper - lower).sum(axis=0), (upper**2 - lower**2).sum(axis=0)
        low, high = jnp.where(slope > 0, share, low), jnp.where(slope > 0, high, share)
        newton = share + slope / curvature
        # Newton's step, or else half of the range that is known to hold the maximum
        is_inside = (curvature > 0) & (newton >= low) & (newton <= high)
        moved = jnp.where(is_inside, newton, (low + high) / 2)
        return moved, low, high, abs(slope * (moved - share)).max(), count + 1

    def gain(share: Array | float) -> Array:
        # A logarithm costs ten times a product, so it is taken of several events at once.
        ratios = (1 + share * above) / (1 + share * below)
        ratios = jnp.pad(ratios, ((0, -len(ratios) % _FACTORS), (0, 0)), constant_values=1.0)
        return jnp.log(math.prod(jnp.split(ratios, _FACTORS))).sum(axis=0)

    # There may be a second maximum, where the sources outshine the background in every bin.
    zero, shares = jnp.zeros(odds.shape[1]), jnp.array(_FIRST_SHARES)
    tried = jnp.stack([zero, *map(gain, _FIRST_SHARES[1:])])
    start: Any
    start = shares[tried.argmax(0)], zero, zero + shares[-1], jnp.asarray(jnp.inf), jnp.asarray(0)
    share = jax.lax.while_loop(lambda s: (s[3] > _GAIN_LEFT) & (s[4] < _MOST_STEPS), step, start)[0]
    return 2 * jnp.maximum(gain(share).max(), tried.max())


@jax.jit
def _mock_statistics(search: _Search, key: Array, points: int) -> Float[Array, " mock"]:
    def mock_statistic(key: Array) -> Array:
        chosen = jax.random.randint(key, search.first_point.shape, 0, points)
        return _statistic(search.on_lattice[search.first_point + chosen], search.odds)

    # One mock fills a core's cache. An accelerator takes as many at once as fit.
    memory, needed = machine.batch_bytes(), 64 * search.odds.size  # eight arrays of that size
    at_once = int(np.clip(memory // needed, 1, _MOCKS_AT_ONCE)) if memory else None
    return jax.lax.map(mock_statistic, jax.random.split(key, _MOCKS_AT_ONCE), batch_size=at_once)
