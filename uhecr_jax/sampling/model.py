"""Any likelihood as a NumPyro model, whole or in its two halves."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array

from uhecr_jax.core.errors import InputError
from uhecr_jax.likelihood.checks import OTHER
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.free import Parameter
from uhecr_jax.parameters.names import Values
from uhecr_jax.parameters.priors import Dirichlet, LogUniform, Normal, Prior, Uniform

INSIDE = 1e-5  # how far a start is moved off a bound, in units of its prior's width
WALK_STEPS = 2000  # that take Dirichlet draws to their product with normal priors
POWER_REACH = 1e3  # a user's own power without bounds lies within this factor of its start


def stated_prior(likelihood: Likelihood, parameter: Parameter) -> Prior:
    """Return a free parameter's prior: the given one within its bounds, or else the default."""
    name, low, high, prior, *_ = parameter
    if parameter.simplex:
        return parameter.dirichlet or Dirichlet()
    if name in likelihood.constraints:
        return likelihood.constraints[name]
    if isinstance(prior, Uniform):
        return type(prior)(low, high)
    if parameter.is_power:
        start = float(np.mean(likelihood.start[name]))
        least, most = parameter.declared.decades or (start / POWER_REACH, start * POWER_REACH)
        low, high = low or least, most if high == math.inf else high
        if 0 < low < high:
            return LogUniform(low, high)
    elif math.isfinite(high - low):
        return Uniform(low, high)
    raise InputError(
        f"priors: {name} has no prior, and a flat one from {parameter.low:g} to "
        f"{parameter.high:g} cannot be normalised. Give it a prior, or finite bounds."
    )


def stated_priors(likelihood: Likelihood) -> dict[str, Prior]:
    """Return the prior of every site. A population's free fractions share "NAME.fractions"."""
    priors: dict[str, Prior] = {}
    for parameter in likelihood.free.parameters:
        site, prior = parameter.simplex or parameter.name, stated_prior(likelihood, parameter)
        if priors.setdefault(site, prior) != prior:
            raise InputError(f'priors: the fractions share one prior. Give it for "{site}".')
    return priors | _priors_on_shares(likelihood)


def _priors_on_shares(likelihood: Likelihood) -> dict[str, Normal]:
    """Return the normal priors on single shares, which multiply their group's Dirichlet prior."""
    free = likelihood.free.parameters
    return {p.name: p.prior for p in free if p.simplex and isinstance(p.prior, Normal)}


def concentrations(likelihood: Likelihood, site: str) -> np.ndarray:
    """Return the Dirichlet concentration of each free fraction, in the order of `free.names`."""
    members = [parameter for parameter in likelihood.free.parameters if parameter.simplex == site]
    given = np.asarray((members[0].dirichlet or Dirichlet()).concentration, float)
    if not given.ndim:
        return np.full(len(members), given)
    # They are given in the order in which the population lists its nuclei.
    places = [list(likelihood.declarations()).index(member.name) for member in members]
    return given[np.argsort(np.argsort(places))]


def _distribution(prior: Prior, parameter: Parameter) -> dist.Distribution:
    if isinstance(prior, Normal):
        low, high = (bound if math.isfinite(bound) else None for bound in parameter[1:3])
        return dist.TruncatedNormal(prior.mean, prior.sigma, low=low, high=high)
    assert isinstance(prior, Uniform)
    flat = dist.LogUniform if isinstance(prior, LogUniform) else dist.Uniform
    return flat(prior.min, prior.max)


def sample_priors(likelihood: Likelihood, given: Values | None = None) -> dict[str, Any]:
    """Declare a site for each free parameter that is not `given`, and return all the values.

    Args:
        likelihood: The model, the data and what is free.
        given: Parameters by name that are the caller's own. They get neither a site nor a prior.
    """
    values, free = likelihood.plain(given or {}), likelihood.free
    for parameter in free.parameters:
        if parameter.name not in values and not parameter.simplex:
            prior = _distribution(stated_prior(likelihood, parameter), parameter)
            values[parameter.name] = numpyro.sample(
                parameter.name, prior.expand(parameter.shape).to_event()
            )
    for site, members in free.simplexes.items():
        names = [free.labels[index] for index in members]
        if all(name in values for name in names):
            continue
        if any(name in values for name in names):
            raise InputError(f"given: the free {site} keep their sum. Give them all, or none.")
        shares = numpyro.sample(site, dist.Dirichlet(jnp.array(concentrations(likelihood, site))))
        total = sum(likelihood.values()[name] for name in names)
        for index, name in enumerate(names):
            values[name] = numpyro.deterministic(name, total * shares[index])
            if prior := _priors_on_shares(likelihood).get(name):
                numpyro.factor(
                    f"{name} prior", -(((values[name] - prior.mean) / prior.sigma) ** 2) / 2
                )
    return values


def observe(likelihood: Likelihood, values: Values) -> None:
    """Declare a factor for each measurement, and one for the rest of the deviance.

    Each is minus half of a deviance. The priors of the free parameters are left out.

    Args:
        likelihood: The model, the data and what is free.
        values: Parameters by name, such as a fit's. The others keep their start.
    """
    values = likelihood.plain(values)
    pointwise = likelihood.pointwise(likelihood.predictions(values))
    for name, deviances in pointwise.items():
        numpyro.factor(name, -deviances / 2)
    following = likelihood.ties.following(values)
    # Whatever else the deviance holds, less the priors that have sites of their own
    if likelihood.has_users_code() or following.intersection(likelihood.constraints):
        priors = [pull**2 for n, pull in likelihood.pulls(values).items() if n not in following]
        counted = sum(map(jnp.sum, (*pointwise.values(), *priors)))
        numpyro.factor(OTHER, -(likelihood.deviance(values) - counted) / 2)


def _draw_data(likelihood: Likelihood, values: Values) -> None:
    """Declare a site for each measurement, which holds a mock of it."""
    # One draw serves all the sites, because a table's fractions are not independent.
    if (key := numpyro.prng_key()) is None:
        raise InputError(
            "observed=False draws data, so it is for Predictive or handlers.seed. To infer from "
            "a mock, use likelihood.with_observed(mock)."
        )
    for name, points in likelihood.draw(key, values).items():
        numpyro.deterministic(name, points)


def numpyro_model(
    likelihood: Likelihood, given: Values | None = None, observed: bool = True
) -> dict[str, Any]:
    """Declare the priors and the data, and return the values.

    Args:
        likelihood: The model, the data and what is free.
        given: Parameters by name that are the caller's own. They get neither a site nor a prior.
        observed: If not, the data are drawn, for `Predictive`. The sites are named as in
            `likelihood.observed`.
    """
    values = sample_priors(likelihood, given)
    (observe if observed else _draw_data)(likelihood, values)
    return values


def numpyro_start(likelihood: Likelihood, values: Values) -> dict[str, Any]:
    """Return the value of each site of `numpyro_model`, for `numpyro.infer.init_to_value`.

    A value on a bound, like a fraction of zero, is moved just inside: NumPyro cannot start there.

    Args:
        likelihood: That of the model.
        values: Some parameters by name, such as a fit's. The others keep their start.
    """
    known, free = likelihood.complete(values), likelihood.free
    sites = {}
    for parameter in (parameter for parameter in free.parameters if not parameter.simplex):
        prior = stated_prior(likelihood, parameter)
        low, high = (prior.min, prior.max) if isinstance(prior, Uniform) else parameter[1:3]
        width = low if isinstance(prior, LogUniform) else getattr(prior, "sigma", high - low)
        margin = INSIDE * min(width, high - low)
        sites[parameter.name] = np.clip(known[parameter.name], low + margin, high - margin)
    for site, members in free.simplexes.items():
        shares = np.maximum([known[free.labels[index]] for index in members], INSIDE)
        sites[site] = shares / shares.sum()
    return sites


def draw_priors(
    likelihood: Likelihood, key: Array, count: int, on_shares: bool = True
) -> dict[str, np.ndarray]:
    """Return `count` draws from the prior, by default with the normal ones on single shares."""
    seeded = partial(numpyro.handlers.seed, partial(sample_priors, likelihood))
    # This generator compiles in a fraction of the default one's time.
    words = jnp.tile(jax.random.key_data(key), 2)
    keys = jax.random.split(jax.random.wrap_key_data(words, impl="rbg"), count)
    drawn = jax.jit(partial(jax.lax.map, lambda key: seeded(key)()))(keys)
    draws = {name: np.asarray(drawn[name]) for name in likelihood.free.names}
    normals = _priors_on_shares(likelihood) if on_shares else {}
    generator = np.random.default_rng(np.asarray(words))
    for site, members in likelihood.free.simplexes.items():
        if normals.keys() & (names := [likelihood.free.labels[index] for index in members]):
            start = np.column_stack([draws[name] for name in names])
            shares = _walk(
                start, concentrations(likelihood, site), [*map(normals.get, names)], generator
            )
            draws |= dict(zip(names, shares.T, strict=True))
    return draws


def _walk(
    shares: np.ndarray, concentration: np.ndarray, normals: list[Normal | None], generator: Any
) -> np.ndarray:
    """Take Dirichlet draws to that prior times the normal ones, by Metropolis steps of any size."""
    mean, sigma = np.transpose(
        [(prior.mean, prior.sigma) if prior else (0, np.inf) for prior in normals]
    )

    def ln_density(shares: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            by_share = (concentration - 1) * np.log(shares) - ((shares - mean) / sigma) ** 2 / 2
        return np.where((shares > 0).all(axis=1), by_share.sum(axis=1), -np.inf)

    units, lg_least = np.eye(len(mean)), np.log10(min(sigma.min(), 0.01))
    for _ in range(WALK_STEPS):
        # Move a random amount from one fraction to another, which keeps their sum.
        giver, taker = generator.choice(len(mean), 2, replace=False)
        step = generator.normal(size=(len(shares), 1)) * 10 ** generator.uniform(lg_least, 0)
        trial = shares + step * (units[taker] - units[giver])
        is_taken = np.log(generator.random(len(shares))) + ln_density(shares) < ln_density(trial)
        shares = np.where(is_taken[:, None], trial, shares)
    return shares
