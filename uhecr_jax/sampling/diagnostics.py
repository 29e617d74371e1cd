"""R-hat and effective sample sizes of ranks (Vehtari et al. 2021, Bayesian Analysis 16, 667).

ArviZ gives the same R-hat, and sizes within 1%. But its import takes a second, and in 0.23 it
fails where the user's cache folder cannot be written, which must not cost a finished run.
"""

import numpy as np
from jaxtyping import Float
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

Series = Float[np.ndarray, "chain draw"]


def r_hat(draws: Series) -> float:
    """Return the larger split R-hat of the bulk and of the tails; infinite if nothing moved."""
    halves = _split(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        both = [
            gelman_rubin(_scores(series)) for series in (halves, abs(halves - np.median(halves)))
        ]
    return float(np.nan_to_num(both, nan=np.inf, posinf=np.inf).max())


def ess_bulk(draws: Series) -> float:
    """Return the effective sample size for the centre of the distribution."""
    return _ess(_scores(_split(draws)))


def ess_tail(draws: Series) -> float:
    """Return the smaller effective sample size of the 5% and 95% quantiles."""
    return min(_ess(1.0 * _split(draws <= edge)) for edge in np.quantile(draws, [0.05, 0.95]))


def _ess(series: Series) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        time = series.size / effective_sample_size(series)
    return float(np.nan_to_num(series.size / np.maximum(time, 1 / np.log10(series.size))))


def _split(draws: Series) -> Series:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _scores(draws: Series) -> Series:
    # Ties share their mean rank. SciPy's function for that takes a second to import.
    _, places, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[places].reshape(draws.shape)
    return np.where(np.isnan(draws).any(), np.nan, ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)))
