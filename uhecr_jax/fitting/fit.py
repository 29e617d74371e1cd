"""The fit: L-BFGS from many starts at once, and every distinct minimum that it finds."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from uhecr_jax.fitting._descents import descents_from
from uhecr_jax.fitting._descents import starting_points as starting_points
from uhecr_jax.fitting.curvature import Quadratic, polish
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.observables._cliffs import may_show_cliff
from uhecr_jax.observables.flux import flux
from uhecr_jax.parameters.names import Values
from uhecr_jax.sources._discrete import Discrete
from uhecr_jax.support.aligning import aligned
from uhecr_jax.support.cores import in_threads, thread_count
from uhecr_jax.support.errors import InputError, warn
from uhecr_jax.support.precision import require_float64
from uhecr_jax.support.rounding import with_error
from uhecr_jax.transport._resolving import may_be_unresolved
from uhecr_jax.transport.response import Response

STARTS, MAX_STEPS = 48, 500
CONVERGED = 0.01  # the deviance that may be left above a minimum, where 1 is one standard error
NEWTON_STEPS = 30
_LARGEST_RESPONSE_ERROR = 3e-3
_LG_ENERGY_SEEN = 20.5  # an open last bin holds no event above it


@dataclass(frozen=True, eq=False)
class Minimum:
    """One minimum of the deviance.

    Args:
        quadratic: The deviance there, with its gradient and its Hessian.
        starts: The number of starts that ended in it.
    """

    quadratic: Quadratic
    starts: int = 1

    @property
    def deviance(self) -> float:
        """The deviance."""
        return self.quadratic.deviance

    @property
    def parts(self) -> dict[str, float]:
        """The deviance of each measurement and of each Gaussian prior."""
        return self.quadratic.parts

    @property
    def values(self) -> dict[str, Any]:
        """The free parameters by name."""
        return self.quadratic.free.unpack(self.quadratic.vector)

    @property
    def errors(self) -> dict[str, Any]:
        """Their 1σ errors. At a bound it is one-sided: to where the deviance is higher by 1."""
        return self.quadratic.free.unpack(self.quadratic.errors)

    @property
    def at_bound(self) -> dict[str, str]:
        """For each parameter that sits at a bound, which: "lower" or "upper"."""
        sides = zip(self.quadratic.free.labels, self.quadratic.sides, strict=True)
        return {label: "lower" if side < 0 else "upper" for label, side in sides if side}

    @property
    def problem(self) -> str | None:
        """Why this is not a well-defined minimum, if it is not."""
        if self.quadratic.distance > CONVERGED:
            return (
                f"the deviance may still fall by about {self.quadratic.distance:.2g}. "
                "Raise max_steps, or start closer to the data."
            )
        if loose := self.quadratic.unconstrained:
            return (
                f"the data do not constrain {', '.join(loose)}. "
                "Fix some of these, or give them priors."
            )
        return None

    def __repr__(self) -> str:
        columns = self.quadratic.free.labels, self.quadratic.vector, self.quadratic.errors
        rows = [
            [label, with_error(value, error, self.at_bound.get(label))]
            for label, value, error in zip(*columns, strict=True)
        ]
        return "\n".join(
            [f"Deviance {self.deviance:.2f}, from {self.starts} starts", *aligned(rows)]
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` returns.

    Args:
        minima: The distinct minima, lowest first.
        lost_starts: The number of starts that ended in none.
        runaway: Without a spectrum, the deviance may fall below the best minimum's as a strength
            grows without end. If so, this has that `parameter`, and the `deviance` that it nears.
    """

    minima: tuple[Minimum, ...]
    lost_starts: int
    runaway: dict[str, Any] | None = None

    @property
    def best(self) -> Minimum:
        """The lowest point that was found, other than any `runaway`."""
        return self.minima[0]

    @property
    def converged(self) -> bool:
        """Whether that is a well-defined minimum; if not, `best.problem` says why."""
        return self.best.problem is None

    def __repr__(self) -> str:
        lines = [repr(self.best)]
        if others := [f"{minimum.deviance:.2f}" for minimum in self.minima[1:]]:
            lines.append(f"Other minima: {', '.join(others)}")
        if self.runaway:
            lines.append("Towards an infinite {parameter}: {deviance:.2f}".format(**self.runaway))
        return "\n".join(
            lines if self.converged else [*lines, f"Not converged: {self.best.problem}"]
        )


def fit(
    likelihood: Likelihood, starts: int = STARTS, seed: int = 0, max_steps: int = MAX_STEPS
) -> Fit:
    """Minimise the deviance from the model's own values, and from random ones within the bounds.

    Args:
        likelihood: The model, the data and what is free.
        starts: The number of descents.
        seed: Of the random numbers.
        max_steps: The most steps of one descent.

    Examples:
        >>> import jax, uhecr_jax as uj
        >>> jax.config.update("jax_enable_x64", True)
        >>> likelihood = uj.Analysis.load("fits/auger.toml").likelihood(uj.default_directory())
        >>> best = uj.fit(likelihood).best
        >>> print(f"{best.deviance:.0f}, {best.values['nuclei.gamma']:.1f}")
        58, 1.3
    """
    check_fittable(likelihood)
    vectors = starting_points(likelihood, starts, seed)
    descents = descents_from(likelihood, vectors, max_steps)
    order = np.argsort(descents.deviance)
    # A descent that has converged on the deviance of the one before it needs no steps of its own.
    is_repeat = descents.converged[order] & (
        np.diff(descents.deviance[order], prepend=np.nan) < 1e-6
    )
    steps = partial(polish, likelihood, max_steps=min(max_steps, NEWTON_STEPS))
    polished = in_threads(steps, descents.vector[order[~is_repeat]], thread_count())
    minima: list[Minimum] = []
    for repeats in is_repeat:
        if not repeats:
            quadratic = next(polished)
        if quadratic is not None:
            _add(minima, Minimum(quadratic))
    if not minima:
        raise InputError(
            "the deviance is not finite at any start. Check the starting values and the bounds."
        )
    minima, runaway = _without_runaways(likelihood, minima)
    best, *others = sorted(minima, key=lambda minimum: minimum.deviance)
    settled = (minimum for minimum in others if minimum.quadratic.distance <= CONVERGED)
    kept = best, *(minimum for minimum in settled if not minimum.quadratic.is_saddle)
    if any(map(may_be_unresolved, likelihood.model.populations)):  # a feature may have narrowed
        likelihood.model_at(best.values)._warn_if_unresolved()
    if any(isinstance(own.placement, Discrete) for own in likelihood.model.populations):
        _check_cliffs_at(likelihood, best.values)
    owners = {name.partition(".")[0] for name in likelihood.setup.ranges}
    follows_users = any(own.name in owners for own in likelihood.model.propagation.processes)
    if follows_users and isinstance(likelihood.observer, Response):  # it may have any feature
        _warn_if_far(response_error(likelihood, best.values))
    return Fit(kept, starts - sum(minimum.starts for minimum in kept), runaway)


def _check_cliffs_at(likelihood: Likelihood, values: Values) -> None:
    model, tables = likelihood.model_at(values), likelihood.setup.data.cosmic_rays
    if tables and may_show_cliff(model):
        low = max(min(table.lg_e_low[0] for table in tables), model.lg_energy_min)
        high = min(max(table.lg_e_high[-1] for table in tables), _LG_ENERGY_SEEN)
        edges = low + 0.1 * np.arange(max(round((high - low) / 0.1), 1) + 1)
        flux(model.with_tables(likelihood.setup.rates), edges)


def _without_runaways(
    likelihood: Likelihood, minima: list[Minimum]
) -> tuple[list[Minimum], dict[str, Any] | None]:
    """Part the minima from the ends at which one population outshines all others: no minima."""
    if likelihood.setup.data.measures_flux:
        return minima, None
    entries, start = likelihood.free.entries, likelihood.free.pack(likelihood.values())

    def endless(minimum: Minimum) -> str | None:
        vector = minimum.quadratic.vector
        for place, entry in enumerate(entries):
            if entry.is_power and entry.high == np.inf and vector[place] > start[place]:
                brighter = np.where(np.arange(len(vector)) == place, 1e12 * vector, vector)
                if Quadratic.at(likelihood, brighter).deviance < minimum.deviance + CONVERGED:
                    return entry.name
        return None

    ends = [(minimum, endless(minimum)) for minimum in minima]
    finite = [minimum for minimum, name in ends if name is None]
    lowest, name = min(ends, key=lambda end: end[0].deviance)
    if name is None:
        return finite, None
    warn(
        f"the deviance falls to {lowest.deviance:.2f}, below that of any minimum, as {name} grows "
        "without end: these data are fitted best by that population alone. Add a spectrum."
    )
    return finite or minima, {"parameter": name, "deviance": lowest.deviance}


def _add(minima: list[Minimum], new: Minimum) -> None:
    for index, old in enumerate(minima):
        apart = abs(new.quadratic.vector - old.quadratic.vector) > 0.5 * old.quadratic.errors
        if abs(new.deviance - old.deviance) < 5 * CONVERGED and not apart.any():
            lower = min(old, new, key=lambda minimum: minimum.deviance)
            minima[index] = replace(lower, starts=old.starts + 1)
            return
    minima.append(new)


def check_fittable(likelihood: Likelihood) -> None:
    """Refuse a likelihood whose free parameters the data cannot determine."""
    free, setup = likelihood.free, likelihood.setup
    require_float64("a fit needs float64.")
    if not free.parameters:
        raise InputError('no parameter is free. List some, as in free = ["nuclei.gamma"].')
    likelihood.check()
    if likelihood.has_users_code():  # which may constrain anything
        return
    points, unknowns = likelihood.degrees_of_freedom()
    points += sum(len(*term.observed.values()) for term in likelihood.terms if term.is_unbinned)
    if points < unknowns:
        raise InputError(
            f"{points} data points cannot constrain {unknowns} free parameters. "
            "Lower lg_energy_min, add data, or free fewer."
        )
    powers = [
        parameter.name
        for parameter in free.parameters
        if parameter.is_power and parameter.prior is None
    ]
    if not setup.data.measures_flux and len(powers) == len(likelihood.model.populations):
        raise InputError(
            f"without a spectrum the data cannot constrain {powers[0]}. Add one, or fix it."
        )


@jax.jit
def _rows(likelihood: Likelihood, values: Values) -> Array:
    return likelihood.rows(values)


def response_error(likelihood: Likelihood, values: Values) -> float:
    """Return the largest relative difference of the response from the solver at these values.

    Rows with less than a millionth of the largest one's flux are judged against that millionth.
    """
    own, exact = (
        _rows(version, likelihood.plain(values))
        for version in (likelihood, likelihood.rebuilt({}, "solver"))
    )
    return float((abs(own - exact) / jnp.maximum(abs(exact), 1e-6 * abs(exact).max())).max())


def _warn_if_far(error: float) -> None:
    if error > _LARGEST_RESPONSE_ERROR:
        warn(
            f"at the best fit the response differs from the solver by {error:.3%} at most. Narrow "
            'the bounds on the propagation, or set method = "solver".'
        )
