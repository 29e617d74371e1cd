"""A posterior in ArviZ's groups, built with xarray so that every release of ArviZ reads it."""

from collections.abc import Mapping
from typing import Any, Protocol

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array

from uhecr_jax import __version__
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.names import Values
from uhecr_jax.sampling.kernel import MAX_TREE_DEPTH

SAMPLE = ("chain", "draw")
_POINTS = "data"
SATURATED = "Minus half of each point's deviance: the log-likelihood less that of a perfect model."


class Sampled(Protocol):
    """What is exported of a `Posterior`."""

    @property
    def likelihood(self) -> Likelihood: ...
    @property
    def vectors(self) -> np.ndarray: ...
    @property
    def statistics(self) -> dict[str, np.ndarray]: ...
    @property
    def seed(self) -> int: ...
    @property
    def draws(self) -> dict[str, np.ndarray]: ...
    @property
    def prior_draws(self) -> dict[str, np.ndarray]: ...
    def thinned(self, count: int) -> dict[str, np.ndarray]: ...


@jax.jit
def _compare(likelihood: Likelihood, key: Array, draws: Values) -> Any:
    def one(drawn: Any) -> Any:
        key, values = drawn
        pointwise = likelihood.pointwise(likelihood.predictions(values))
        return likelihood.draw(key, values), pointwise, likelihood.deviance(values)

    return jax.lax.map(one, (jax.random.split(key, len(next(iter(draws.values())))), draws))


def datatree(posterior: Sampled) -> xr.DataTree:
    """Return the posterior, prior, posterior predictive, log-likelihood, statistics and data."""
    likelihood, (chains, draws) = posterior.likelihood, posterior.vectors.shape[:2]
    key = jax.random.fold_in(jax.random.key(posterior.seed), 1)
    mocks, pointwise, deviance = jax.tree.map(
        lambda array: np.asarray(array).reshape(chains, draws, *array.shape[1:]),
        _compare(likelihood, key, posterior.thinned(chains * draws)),
    )
    depth = np.ceil(np.log2(posterior.statistics["n_steps"] + 1)).astype(int)
    statistics = posterior.statistics | {
        "deviance": deviance,
        "tree_depth": depth,
        "reached_max_treedepth": depth >= MAX_TREE_DEPTH,
    }
    energies: dict[str, np.ndarray] = {}
    order: dict[str, str] = {}  # which no name may change, or LOO would pair the wrong points
    for dataset, term in zip(likelihood.data.datasets, likelihood.terms, strict=True):
        order |= {part: dataset.unnamed(part) for part in term.observed}
        if dataset.is_cosmic_ray:
            centres = (dataset.table.lg_e_low + dataset.table.lg_e_high) / 2
            energies |= {part: centres[term.bins_of(part)] for part in term.observed}
    by_part = {part: -pointwise[part] / 2 for part in sorted(order, key=order.__getitem__)}
    groups = {
        "posterior": _group(posterior.draws),
        "prior": _group({name: drawn[None] for name, drawn in posterior.prior_draws.items()}),
        "posterior_predictive": _group(mocks, energies),
        "log_likelihood": _in_one_array(_group(by_part, energies)),
        "sample_stats": _group(statistics),
        "observed_data": _group(likelihood.observed, energies, leading=()),
    }
    groups["log_likelihood"].attrs["description"] = SATURATED
    return xr.DataTree.from_dict(groups)


def _in_one_array(by_part: xr.Dataset) -> xr.Dataset:
    """Return all points as the one variable that ArviZ wants. The parts stay, as coordinates."""
    arrays = [part.values.reshape(*part.shape[:2], -1) for part in by_part.data_vars.values()]
    joined = np.concatenate(arrays, axis=-1)
    whole = by_part.set_coords(list(by_part.data_vars))
    name = next(name for name in (_POINTS, f"{_POINTS}.all") if name not in by_part)
    return whole.assign({name: ((*SAMPLE, f"{name}_point"), joined)})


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
