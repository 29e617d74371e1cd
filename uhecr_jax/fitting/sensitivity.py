"""How the best fit moves with the parameters that were held fixed.

At a minimum the gradient g in the free parameters vanishes, whatever the fixed θ is. So by
implicit differentiation the minimum moves by -H⁻¹ ∂g/∂θ for a unit change in θ.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.machine import give_back_memory, in_threads
from uhecr_jax.core.units import in_unit
from uhecr_jax.fitting.curvature import Quadratic
from uhecr_jax.fitting.fit import Minimum
from uhecr_jax.likelihood.data import energy_scales
from uhecr_jax.likelihood.likelihood import Likelihood, with_start, without_slack_bounds
from uhecr_jax.parameters import shares
from uhecr_jax.parameters.names import expand
from uhecr_jax.physics.horizon import MODES
from uhecr_jax.response.response import Response

# Of the change. ∂g/∂θ is a difference of exact gradients, so that no response needs θ free.
STEP = 1e-4
MOST_ROWS = 200  # of a response that is built anew; with more, the solver itself is quicker
_THREADS = 2  # each holds the memory of a response, or of a gradient


class Sensitivity(NamedTuple):
    """How far each free parameter moves, to first order, when a fixed one rises by `change`."""

    change: float
    moves: dict[str, Any]


def _default_changes(likelihood: Likelihood) -> dict[str, float]:
    """Return a change for each fixed number that can move the fit.

    Fractions are left out, and so are options of a shape that are not in use.
    """
    changes, declared = {}, likelihood.declarations()
    skipped = {*likelihood.free.names, *likelihood.idle, *likelihood.ties.leaders}
    for name, value in likelihood.values().items():
        is_number = declared[name].kind != "share" and not np.ndim(value)
        if name not in skipped and is_number and not declared[name].is_neutral(value):
            changes[name] = declared[name].step or 0.1 * (abs(float(value)) or declared[name].scale)
    return changes


def sensitivities(
    likelihood: Likelihood, minimum: Minimum, changes: Mapping[str, float] | None = None
) -> dict[str, Sensitivity]:
    """Return the effect of changing each fixed parameter. Parameters at a bound stay there.

    Args:
        likelihood: The model, the data and what is free.
        minimum: One of a fit's, such as its `best`.
        changes: By name, the change of a fixed parameter in its unit. By default all are changed.
    """
    likelihood.check()
    changes = (
        _default_changes(likelihood) if changes is None else check_changes(likelihood, changes)
    )
    free, start = likelihood.free, likelihood.values() | minimum.values
    rows = sum(likelihood.weighting.sizes)
    rows *= 1 + len(MODES) * len(likelihood.model.horizons())

    is_quick_to_build = likelihood.has_plain_response and rows <= MOST_ROWS
    binding = without_slack_bounds(likelihood, minimum.parts)  # the cascade is the dearest part
    solved = cache(lambda: binding.rebuilt({}, "solver"))

    def gradient(job: tuple[dict[str, float], bool]) -> np.ndarray:
        fixed, by_solver = job
        vector = free.pack(start | fixed)
        if by_solver:
            is_same = not _moves_bins(likelihood, fixed)  # then the rows' weights are shared
            changed = with_start(solved(), fixed) if is_same else binding.rebuilt(fixed, "solver")
            return np.asarray(_gradient(changed, vector))
        changed = _on_same_response(likelihood, fixed) or binding.rebuilt(fixed)
        if len(changed.terms) < len(likelihood.terms):
            return np.asarray(_gradient(changed, vector))
        return Quadratic.at(changed, vector).gradient  # which the fit has compiled

    if not changes:
        return {}
    quadratic, result = minimum.quadratic, {}
    steps = [_stepped(likelihood, start, name, STEP * change) for name, change in changes.items()]
    jobs = [
        (step, not (is_quick_to_build or _on_same_response(likelihood, step))) for step in steps
    ]
    # Each way has its own rounding, and is compiled before the threads start.
    here = {by_solver: gradient(({}, by_solver)) for by_solver in {job[1] for job in jobs}}
    give_back_memory()  # which the compiler has left
    gradients = zip(changes.items(), jobs, in_threads(gradient, jobs, _THREADS), strict=True)
    for (name, change), (stepped, by_solver), there in gradients:
        moves = free.pack(start | stepped) - quadratic.vector
        moves -= quadratic.covariance @ (there - here[by_solver]) / 2
        result[name] = Sensitivity(change, free.unpack(moves / STEP))
    return result


def _moves_bins(likelihood: Likelihood, fixed: dict[str, Any]) -> bool:
    of_energies = {name for scale in energy_scales(likelihood.data) for name in scale.parameters}
    return not of_energies.isdisjoint(likelihood.tied(fixed))


def _on_same_response(likelihood: Likelihood, fixed: dict[str, Any]) -> Likelihood | None:
    """Return the likelihood at other values, if they leave its response's matrices as they are."""
    response, tied = likelihood.observer, likelihood.tied(fixed)
    if not isinstance(response, Response) or _moves_bins(likelihood, fixed):
        return None
    return None if any(map(response.is_built_in, tied)) else with_start(likelihood, fixed)


def _stepped(
    likelihood: Likelihood, start: dict[str, Any], name: str, step: float
) -> dict[str, Any]:
    """Return a parameter's new value. For a share the free ones give way, or else all others."""
    stepped = {name: start[name] + step}
    for group, members in shares.groups(likelihood.declarations()).items():
        if name in members:
            fixed = [member for member in members if member not in likelihood.free.names]
            kept = fixed if len(fixed) < len(members) else [name]
            return shares.giving_way(
                {member: start[member] for member in members} | stepped, kept, group
            )
    return stepped


def check_changes(likelihood: Likelihood, changes: Mapping[str, float]) -> dict[str, float]:
    """Return the changes by parameter, or say which name is not that of a fixed number."""
    values, declared = likelihood.values(), likelihood.declarations()
    named = {
        member: in_unit(changes[name], declared[member].unit_of_change, f"sensitivities: {name}")
        for name in changes
        for member in expand(name, values, "sensitivities")
    }
    for name in named:
        likelihood.ties.refuse_moving(name, "sensitivities")
        if name in likelihood.free.names or np.ndim(values[name]):
            raise InputError(f'sensitivities: "{name}" is not a fixed number. Leave it out.')
    return named


@jax.jit
def _gradient(likelihood: Likelihood, vector: Array) -> Array:
    return jax.grad(lambda x: likelihood.deviance(likelihood.free.unpack(x)))(vector)
