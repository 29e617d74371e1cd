"""Simulation-based calibration (Talts et al. 2018, arXiv:1804.06788).

A truth drawn from the prior ranks uniformly among the posterior draws of its own mock data, if the
priors, the mocks and the sampler are all right.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.stats import chisquare

import uhecr_jax as uj
from uhecr_jax.sampling.model import draw_priors

RANKED_DRAWS = 99

_draw = jax.jit(lambda likelihood, key, values: likelihood.draw(key, values))
_deviances = jax.jit(lambda likelihood, draws: jax.vmap(likelihood.deviance)(draws))


class Trial(NamedTuple):
    """One mock's posterior, and how many of `RANKED_DRAWS` draws lie below each true value."""

    posterior: uj.Posterior
    ranks: dict[str, int]


def calibrate(
    likelihood: uj.Likelihood, mocks: int, seed: int = 0, starts: int = 8, **settings: Any
) -> Iterator[Trial]:
    """Yield a trial for each mock, fitted from `starts` points and sampled with these settings.

    The deviance is ranked too: it tells a posterior from one that ignores the data.
    """
    prior_key, *keys = jax.random.split(jax.random.key(seed), mocks + 1)
    truths, free = draw_priors(likelihood, prior_key, mocks), likelihood.free
    for index, key in enumerate(keys):
        truth = {name: drawn[index] for name, drawn in truths.items()}
        mock = likelihood.with_observed(_draw(likelihood, key, truth))
        posterior = uj.sample(mock, uj.fit(mock, starts), seed=(seed + index) % 2**32, **settings)
        draws = posterior.thinned(RANKED_DRAWS)
        together = {name: np.concatenate([[truth[name]], draws[name]]) for name in free.names}
        columns = np.column_stack(
            [
                *(column.reshape(len(column), -1) for column in together.values()),
                _deviances(mock, together),
            ]
        )
        ranks = (columns[1:] < columns[0]).sum(axis=0).tolist()
        yield Trial(posterior, dict(zip([*free.labels, "deviance"], ranks, strict=True)))


def uniformity(ranks: list[int], bins: int = 10) -> float:
    """Return the p-value of Pearson's test that ranks are uniform; `bins` must divide 100."""
    return float(chisquare(np.histogram(ranks, bins, (0, RANKED_DRAWS + 1))[0]).pvalue)
