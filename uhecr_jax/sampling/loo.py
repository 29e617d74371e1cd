"""Leave-one-out cross-validation over the data points, by ArviZ (Vehtari et al. 2017)."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from uhecr_jax.sampling.export import SAMPLE

PARETO_LIMIT = 0.7


class Loo(NamedTuple):
    """Each point's expected log predictive density, and the number of points where it is unsure."""

    pointwise: Float[np.ndarray, " point"]
    unreliable: int

    @property
    def elpd(self) -> float:
        """The sum over the points. Higher is better."""
        return float(self.pointwise.sum())

    @property
    def error(self) -> float:
        """Its standard error, from the scatter of the points."""
        return float(self.pointwise.std() * math.sqrt(len(self.pointwise)))

    def minus(self, other: "Loo") -> "Loo":
        """Return the difference from another model on the same points."""
        return Loo(self.pointwise - other.pointwise, self.unreliable)


def for_arviz(tree: xr.DataTree) -> Any:
    """Return a posterior whose log-likelihood is one array, in the installed ArviZ's container."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
        import arviz

    joined, chains = tree.copy(), {name: tree["posterior"][name] for name in SAMPLE}
    joined["log_likelihood"] = xr.Dataset({"data": ((*SAMPLE, "point"), _points(tree))}, chains)
    return arviz.from_datatree(joined) if arviz.__version__.startswith("0.") else joined


def loo(tree: xr.DataTree) -> Loo:
    """Return the estimate by Pareto-smoothed importance sampling."""
    data = for_arviz(tree)
    import arviz

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the points that are counted below
        found = arviz.loo(data, pointwise=True)
    pointwise = found.loo_i if arviz.__version__.startswith("0.") else found.elpd_i
    varies = _points(tree).std(axis=(0, 1)) > 1e-3  # a bound that is never reached has no tail
    return Loo(pointwise.values, int((varies & ~(found.pareto_k.values <= PARETO_LIMIT)).sum()))


def _points(tree: xr.DataTree) -> Float[np.ndarray, "chain draw point"]:
    arrays = (part.values for _, part in sorted(tree["log_likelihood"].data_vars.items()))
    return np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays], axis=-1)
