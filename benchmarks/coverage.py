"""How often the 68% profile intervals hold the truth, on mocks of the standard fit's best model.

Usage: python benchmarks/coverage.py [MOCKS]
"""

import math
import sys
from collections import Counter

import jax
import numpy as np
from measure import FITS, report

from uhecr_jax.config.analysis import Analysis
from uhecr_jax.fitting.fit import fit
from uhecr_jax.fitting.mocks import draw_mocks, fit_mocks
from uhecr_jax.fitting.profile import profile_intervals
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.measurements import systematics
from uhecr_jax.storage.cache import default_directory

NOMINAL = math.erf(0.5**0.5)
MOCKS, STARTS, MAPPED_MOCKS = 200, 12, 2000


def show(name: str, covered: int, count: int) -> None:
    """Print a share beside the lowest that chance allows: three binomial errors below nominal."""
    error = math.sqrt(NOMINAL * (1 - NOMINAL) / count)
    report(f"  {name}", covered / count, at_least=round(NOMINAL - 3 * error, 3))


def whole_intervals(likelihood: Likelihood, best: dict, count: int) -> None:
    """Treat each mock as `uhecr-jax fit --profile` treats data, from starts that know no truth."""
    draw, generator = jax.jit(Likelihood.draw), np.random.default_rng(0)
    covered, doubtful, disjoint = Counter(), 0, 0
    for seed, key in enumerate(jax.random.split(jax.random.key(0), count)):
        # The calibration reads zero, so the true shift is off by the calibration's error.
        truth = best | {systematics.XMAX_SHIFT.name: np.float64(generator.normal())}
        mock = likelihood.with_observed(draw(likelihood, key, truth))
        result = fit(mock, STARTS, seed)
        intervals = profile_intervals(mock, result)
        covered.update({name: int(truth[name] in each) for name, each in intervals.items()})
        doubtful += not result.converged or any(each.problem for each in intervals.values())
        disjoint += any(len(each.spans) > 1 for each in intervals.values())
        print(f"{seed + 1} of {count} mocks", end="\r", file=sys.stderr)
    print(f"Share of {count} intervals that hold the truth; {NOMINAL:.3f} is nominal")
    for name in best:
        show(
            f"{name} = {0 if name == systematics.XMAX_SHIFT.name else best[name]:.4g}",
            covered[name],
            count,
        )
    print(f"  {disjoint} mocks have a disjoint interval; {doubtful} report a problem", flush=True)


def likelihood_ratios(likelihood: Likelihood, minima: list[dict], count: int) -> None:
    """An interval holds the truth if holding a parameter there costs less than 1: no search."""
    truth = minima[0]
    mocks = draw_mocks(likelihood, truth, count, seed=1)
    free = fit_mocks(likelihood, mocks, minima)
    print(f"By likelihood ratio, on {count} mocks, of which {free.converged.sum()} converged")
    for name in ("nuclei.gamma", "nuclei.fractions.Si"):
        held = fit_mocks(likelihood, mocks, minima, held={name: truth[name]})
        show(name, np.count_nonzero(held.deviance - free.deviance <= 1), count)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    likelihood = Analysis.load(FITS / "auger.toml").likelihood(default_directory())
    minima = [each.values for each in fit(likelihood).minima[:2]]
    whole_intervals(likelihood, minima[0], int(sys.argv[1]) if sys.argv[1:] else MOCKS)
    likelihood_ratios(likelihood, minima, MAPPED_MOCKS)


if __name__ == "__main__":
    main()
