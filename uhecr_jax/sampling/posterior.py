"""The draws of a posterior, their summary, and whether they can be trusted.

R-hat and the effective sample sizes are those of ranks (Vehtari et al. 2021, Bayesian Analysis 16,
667). ArviZ gives the same R-hat, and sizes within 1%, but its import takes a second.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Float
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from uhecr_jax.core.formatting import LIMIT_PROBABILITY, aligned, prior_in_words, quoted
from uhecr_jax.fitting.fit import Fit
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.priors import LogUniform
from uhecr_jax.sampling.evidence import Evidence, evidence
from uhecr_jax.sampling.model import draw_priors, stated_prior
from uhecr_jax.sampling.plan import INTERVAL, interval_name

if TYPE_CHECKING:
    from xarray import DataTree


R_HAT_LIMIT = 1.01
REAL_WEIGHT = 0.01  # the share of the posterior from which a minimum must be visited
FEW_DRAWS = 400  # effective ones, below which a quantile is rough
FEW_POINTS = 100  # effective ones, below which the error of the evidence is itself rough
PRIOR_DRAWS = 2000
AT_END = 0.01  # of the draws: with more in the last tenth of its prior, a power is not measured
UNMOVED = 0.08  # the data did not move a posterior whose CDF stays this close to its prior's
Series = Float[np.ndarray, "chain draw"]


@dataclass(frozen=True, eq=False)
class Posterior:
    """What `sample` returns.

    Args:
        likelihood: The model, the data and what is free.
        vectors: The draws, in the order of `likelihood.free.labels`. `draws` has them by name.
        statistics: Those of NUTS, by chain and draw.
        fit: The minima from which the chains started.
        weights: Each minimum's rough share of the posterior.
        seed: That of the run.
    """

    likelihood: Likelihood
    vectors: Float[np.ndarray, "chain draw entry"]
    statistics: dict[str, np.ndarray]
    fit: Fit
    weights: Float[np.ndarray, " minimum"]
    seed: int

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """The draws of each free parameter, by chain and draw."""
        return self.likelihood.free.unpack(self.vectors)

    def thinned(self, count: int) -> dict[str, np.ndarray]:
        """Return at most `count` draws along one axis, evenly spread over the chains."""
        return thinned(self.draws, count)

    @cached_property
    def prior_draws(self) -> dict[str, np.ndarray]:
        """Draws of each free parameter from its prior, along one axis."""
        return draw_priors(self.likelihood, jax.random.key(self.seed), PRIOR_DRAWS)

    def summary(self, interval: float = INTERVAL) -> dict[str, dict[str, Any]]:
        """Return each parameter's figures: `value` is the median, `error` the standard deviation,
        and `low` and `high` end the central interval of this probability. A power that the data
        bound on one side only also has its 95% `upper_limit` or `lower_limit`."""
        interval_name(interval)
        pooled = self._pooled
        low, median, high = np.quantile(pooled, [0.5 - interval / 2, 0.5, 0.5 + interval / 2], 0)
        columns = {
            "value": median,
            "error": pooled.std(axis=0, ddof=1),
            "mean": pooled.mean(axis=0),
        }
        columns |= {"low": low, "high": high} | self._convergence
        named = {key: self.likelihood.free.unpack(column) for key, column in columns.items()}
        return {
            name: {key: named[key][name] for key in named} | self._limits.get(name, {})
            for name in self.draws
        }

    @cached_property
    def _limits(self) -> dict[str, dict[str, float]]:
        """A limit on each power whose draws fill its log-uniform prior to one end.

        Its median and its interval say where that prior ends, and not what the data show.
        """
        limits = {}
        for parameter in self.likelihood.free.parameters:
            prior, draws = stated_prior(self.likelihood, parameter), self.draws[parameter.name]
            if parameter.is_power and isinstance(prior, LogUniform) and not parameter.shape:
                tenth = (prior.max / prior.min) ** 0.1
                is_low = np.mean(draws < prior.min * tenth) > AT_END
                if is_low or np.mean(draws > prior.max / tenth) > AT_END:
                    side, share = (
                        ("upper", LIMIT_PROBABILITY) if is_low else ("lower", 1 - LIMIT_PROBABILITY)
                    )
                    limits[parameter.name] = {f"{side}_limit": float(np.quantile(draws, share))}
        return limits

    @cached_property
    def _convergence(self) -> dict[str, Float[np.ndarray, " entry"]]:
        measures = r_hat, ess_bulk, ess_tail
        series = np.moveaxis(self.vectors, -1, 0)
        return {measure.__name__: np.array(list(map(measure, series))) for measure in measures}

    @property
    def r_hat_max(self) -> float:
        """The largest rank-normalised split R-hat."""
        return float(self._convergence["r_hat"].max())

    @property
    def ess_bulk_min(self) -> float:
        """The smallest bulk effective sample size."""
        return float(self._convergence["ess_bulk"].min())

    @property
    def divergences(self) -> int:
        """The number of divergent trajectories after the warm-up."""
        return int(self.statistics["diverging"].sum())

    @cached_property
    def _nearest(self) -> np.ndarray:
        """For each draw, the minimum that lies nearest to it, in standard errors."""
        errors = self.fit.best.quadratic.errors
        units = np.where(errors > 0, errors, np.inf)
        pulls = ((self._pooled - minimum.quadratic.vector) / units for minimum in self.fit.minima)
        return np.argmin([(pull**2).sum(axis=1) for pull in pulls], axis=0)

    @property
    def _pooled(self) -> Float[np.ndarray, "draw entry"]:
        return self.vectors.reshape(-1, self.vectors.shape[-1])

    @property
    def visits(self) -> np.ndarray:
        """For each minimum, the number of draws that lie nearest to it."""
        return np.bincount(self._nearest, minlength=len(self.fit.minima))

    @cached_property
    def evidence(self) -> Evidence:
        """The `log` of ∫ exp(-D / 2) π over all the minima, and its `error`."""
        return evidence(self.likelihood, self.fit, self._pooled, self._nearest, self.seed)

    def __repr__(self) -> str:
        free, (chains, draws), rows = self.likelihood.free, self.vectors.shape[:2], []
        for label, entry, column in zip(free.labels, free.entries, self._pooled.T, strict=True):
            value, low, high = np.quantile(column, [0.5, 0.16, 0.84])
            limit = self._limits.get(label, {})
            median, interval = quoted({"value": value, "low": low, "high": high} | limit)
            if limit:
                interval += ", " + prior_in_words(vars(stated_prior(self.likelihood, entry)))
            rows.append([label, median, interval])
        heading = (
            f"Posterior: {chains} chains of {draws} draws, R-hat at most {self.r_hat_max:.3f}, "
            f"{self.divergences} divergences"
        )
        table = aligned([["parameter", "median", "central 68%"], *rows])
        return "\n".join(
            [heading, *table, *(f"Do not use it: {problem}" for problem in self.problems)]
        )

    @property
    def problems(self) -> list[str]:
        """Why these draws cannot be trusted; empty if nothing is known against them."""
        problems = []
        if not self.r_hat_max < R_HAT_LIMIT:
            worst = self.likelihood.free.labels[self._convergence["r_hat"].argmax()]
            problems.append(
                f"the chains disagree: R-hat of {worst} is {self.r_hat_max:.3f}, and should be "
                f"below {R_HAT_LIMIT}. Raise warmup and draws."
            )
        if self.divergences:
            problems.append(
                f"{self.divergences} of the trajectories diverged, so a part of the posterior may "
                "be missing. Raise target_acceptance and warmup, or narrow the priors."
            )
        for minimum, weight, visits in zip(self.fit.minima, self.weights, self.visits, strict=True):
            if weight >= REAL_WEIGHT and not visits:
                problems.append(
                    f"no chain visited the minimum at deviance {minimum.deviance:.2f}, which holds "
                    f"about {weight:.0%} of the posterior. Raise chains, or exclude it by a prior."
                )
        return problems

    @property
    def cautions(self) -> list[str]:
        """What a reader of these draws should know, though they may be right."""
        cautions, free = [], self.likelihood.free
        if self.ess_bulk_min < FEW_DRAWS:
            cautions.append(
                f"{self.ess_bulk_min:.0f} effective draws give rough intervals. Raise draws."
            )
        if not self.evidence.effective_points >= FEW_POINTS:
            cautions.append(
                f"the evidence rests on {self.evidence.effective_points:.0f} effective points, so "
                "its error may be too small. Raise draws."
            )
        # The data have not moved a parameter whose deciles are still its prior's.
        prior = np.column_stack(
            [drawn.reshape(len(drawn), -1) for drawn in self.prior_draws.values()]
        )
        shares = np.linspace(0.1, 0.9, 9)
        below = [(self.vectors < edge).mean(axis=(0, 1)) for edge in np.quantile(prior, shares, 0)]
        is_unmoved = (abs(np.array(below) - shares[:, None]) < UNMOVED).all(axis=0)
        loose = [
            label
            for label, entry, unmoved in zip(free.labels, free.entries, is_unmoved, strict=True)
            if entry.name not in self.likelihood.constraints
            and (unmoved or label in self.fit.best.quadratic.unconstrained)
        ]
        if loose:
            cautions.append(
                f"the data do not constrain {', '.join(loose)}: the priors set these intervals. "
                "Fix some of them, or add data."
            )
        return cautions

    def to_datatree(self) -> "DataTree":
        """Return the groups that ArviZ reads. `to_netcdf` of the result writes them."""
        from uhecr_jax.sampling.for_arviz import datatree

        return datatree(self.likelihood, self.draws, self.prior_draws, self.statistics, self.seed)


def thinned(draws: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    """Return at most `count` of the draws by chain, along one axis."""
    chains, length = next(iter(draws.values())).shape[:2]
    places = np.linspace(0, chains * length - 1, min(count, chains * length)).astype(int)
    return {name: drawn[np.divmod(places, length)] for name, drawn in draws.items()}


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
