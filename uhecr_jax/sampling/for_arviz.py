"""A posterior in ArviZ's groups, and its leave-one-out cross-validation (Vehtari et al. 2017).

The groups are built with xarray, so that every release of ArviZ reads them.
"""

import math
import os
import warnings
from collections.abc import Mapping
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from uhecr_jax import __version__
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.measurements.air_showers import ShowerData
from uhecr_jax.parameters.names import Values
from uhecr_jax.sampling.chains import MAX_TREE_DEPTH

SAMPLE = ("chain", "draw")
SATURATED = "Minus half of each point's deviance: the log-likelihood less that of a perfect model."
PARETO_LIMIT = 0.7


@jax.jit
def _compare(likelihood: Likelihood, key: Array, draws: Values) -> Any:
    def one(drawn: Any) -> Any:
        key, values = drawn
        pointwise = likelihood.pointwise(likelihood.predictions(values))
        return likelihood.draw(key, values), pointwise, likelihood.deviance(values)

    return jax.lax.map(one, (jax.random.split(key, len(next(iter(draws.values())))), draws))


def datatree(
    likelihood: Likelihood, draws: Values, prior_draws: Values, nuts: dict[str, Any], seed: int
) -> xr.DataTree:
    """Return the posterior, prior, posterior predictive, log-likelihood, statistics and data."""
    pooled = {name: drawn.reshape(-1, *drawn.shape[2:]) for name, drawn in draws.items()}
    mocks, pointwise, deviance = jax.tree.map(
        lambda array: np.asarray(array).reshape(*nuts["n_steps"].shape, *array.shape[1:]),
        _compare(likelihood, jax.random.fold_in(jax.random.key(seed), 1), pooled),
    )
    depth = np.ceil(np.log2(nuts["n_steps"] + 1)).astype(int)
    statistics = nuts | {
        "deviance": deviance,
        "tree_depth": depth,
        "reached_max_treedepth": depth >= MAX_TREE_DEPTH,
    }
    energies: dict[str, np.ndarray] = {}
    order: dict[str, str] = {}  # which no name may change, or LOO would pair the wrong points
    for dataset, term in zip(likelihood.data.datasets, likelihood.terms, strict=True):
        order |= {part: dataset.unnamed(part) for part in term.observed}
        if isinstance(dataset, ShowerData):
            centres = (dataset.table.lg_e_low + dataset.table.lg_e_high) / 2
            energies |= {part: centres[term.bins_of(part)] for part in term.observed}
    by_part = {part: -pointwise[part] / 2 for part in sorted(order, key=order.__getitem__)}
    groups = {
        "posterior": _group(draws),
        "prior": _group({name: drawn[None] for name, drawn in prior_draws.items()}),
        "posterior_predictive": _group(mocks, energies),
        "log_likelihood": _in_one_array(_group(by_part, energies)),
        "sample_stats": _group(statistics),
        "observed_data": _group(likelihood.observed, energies, leading=()),
    }
    groups["log_likelihood"].attrs["description"] = SATURATED
    return xr.DataTree.from_dict(groups)


def _in_one_array(by_part: xr.Dataset) -> xr.Dataset:
    """Return all points as the one variable that ArviZ wants. The parts stay, as coordinates."""
    name, parts = "data.all" if "data" in by_part else "data", list(by_part.data_vars)
    joined = (*SAMPLE, f"{name}_point"), _joined(by_part, parts)
    return by_part.set_coords(parts).assign({name: joined})


def _joined(group: Any, parts: list[Any]) -> Float[np.ndarray, "chain draw point"]:
    arrays = (group[part].values for part in parts)
    return np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays], axis=-1)


def _group(
    arrays: Mapping[str, Any],
    energies: Mapping[str, np.ndarray] | None = None,
    leading: tuple[str, ...] = SAMPLE,
) -> xr.Dataset:
    """Name the axes. A measurement's first one holds the centres of its bins in lg(E / eV)."""
    variables, coordinates = {}, {}
    for name, array in arrays.items():
        label = name.replace("/", "_")  # NetCDF takes a slash for a group
        axes = [*leading, *(f"{label}_dim_{axis}" for axis in range(array.ndim - len(leading)))]
        if energies and name in energies:
            axes[len(leading)] = f"{label}_lg_energy"
            coordinates[f"{label}_lg_energy"] = energies[name]
        variables[label] = axes, np.asarray(array)
        coordinates |= {
            axis: np.arange(size)
            for axis, size in zip(axes, array.shape, strict=True)
            if axis not in coordinates
        }
    made_by = {"inference_library": "uhecr-jax", "inference_library_version": __version__}
    return xr.Dataset(variables, coordinates, made_by)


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


def _arviz() -> Any:
    """Import ArviZ. Release 0.23 announces its successor, and notes that in the user's cache."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        try:
            import arviz
        except OSError:  # that cache cannot be written, so the note goes elsewhere
            with TemporaryDirectory() as cache, patch.dict(os.environ, XDG_CACHE_HOME=cache):
                import arviz
    return arviz


def to_arviz(tree: xr.DataTree) -> Any:
    """Return a posterior whose log-likelihood is one array, in the installed ArviZ's container."""
    arviz = _arviz()

    joined, chains = tree.copy(), {name: tree["posterior"][name] for name in SAMPLE}
    # Up to release 0.2 each part was a variable of its own.
    points = _joined(tree["log_likelihood"], sorted(tree["log_likelihood"].data_vars))
    joined["log_likelihood"] = xr.Dataset({"data": ((*SAMPLE, "point"), points)}, chains)
    return arviz.from_datatree(joined) if arviz.__version__.startswith("0.") else joined


def loo(tree: xr.DataTree) -> Loo:
    """Return ArviZ's estimate, by Pareto-smoothed importance sampling."""
    arviz, data = _arviz(), to_arviz(tree)

    with warnings.catch_warnings(action="ignore"):  # of the points that are counted below
        found = arviz.loo(data, pointwise=True)
    pointwise = found.loo_i if arviz.__version__.startswith("0.") else found.elpd_i
    # A bound that is never reached has no tail.
    varies = data["log_likelihood"]["data"].values.std(axis=(0, 1)) > 1e-3
    return Loo(pointwise.values, int((varies & ~(found.pareto_k.values <= PARETO_LIMIT)).sum()))
