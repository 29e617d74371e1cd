"""Goodness of fit: how often the best model's own mock data are fitted worse than the real ones.

Most bins of a histogram, and the last of a spectrum, hold few events, so χ² tables do not apply.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from uhecr_jax.fitting.fit import MAX_STEPS, Fit
from uhecr_jax.fitting.mocks import draw_mocks, fit_mocks
from uhecr_jax.likelihood.likelihood import Likelihood

RIVAL = 25.0  # a minimum this far above the best, 5σ, is not expected to win in any mock


@dataclass(frozen=True, eq=False)
class Goodness:
    """The lowest deviance of the data and of each mock. The `unconverged` may lie too high."""

    deviance: float
    mock_deviances: Float[np.ndarray, " mock"]
    unconverged: int

    @property
    def worse(self) -> int:
        """The number of mocks that are fitted no better than the data."""
        return int(np.count_nonzero(~(self.mock_deviances < self.deviance)))

    @property
    def p_value(self) -> float:
        """(worse + 1) / (mocks + 1). If no mock is worse, it is only an upper estimate."""
        return (self.worse + 1) / (len(self.mock_deviances) + 1)

    @property
    def p_error(self) -> float:
        """The binomial error of the p-value."""
        count = len(self.mock_deviances)
        share = (self.worse + 1) / (count + 2)
        return math.sqrt(share * (1 - share) / count)


def goodness_of_fit(
    likelihood: Likelihood,
    result: Fit,
    mocks: int = 1000,
    seed: int = 0,
    *,
    max_steps: int = MAX_STEPS,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Goodness:
    """Draw mocks at the best fit, and fit each from the best minimum and from its rivals.

    Args:
        likelihood: The model, the data and what is free.
        result: What `fit` gave.
        mocks: Their number.
        seed: Of the random numbers.
        max_steps: The most steps of one descent.
        on_progress: It is told the share of the work that is done.
    """
    best = result.best
    fits = fit_mocks(
        likelihood,
        draw_mocks(likelihood, best.values, mocks, seed),
        [minimum.values for minimum in result.minima if minimum.deviance < best.deviance + RIVAL],
        max_steps=max_steps,
        on_progress=on_progress,
    )
    return Goodness(best.deviance, fits.deviance, int(np.count_nonzero(~fits.converged)))
