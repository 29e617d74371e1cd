"""The fit: L-BFGS from many starts at once, and every distinct minimum that it finds."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.formatting import abridged, aligned, with_error
from uhecr_jax.core.machine import in_threads, require_float64, thread_count
from uhecr_jax.fitting.curvature import Quadratic, polish
from uhecr_jax.fitting.descents import descents_from, starting_points
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.names import Values
from uhecr_jax.response.response import Response

STARTS, MAX_STEPS = 48, 500
CONVERGED = 0.01  # the deviance that may be left above a minimum, where 1 is one standard error
NEWTON_STEPS = 30
# A Hessian costs as much as two gradients for each entry. Beyond so many entries, then, a few long
# descents do most of the work of Newton's steps, which only the lowest end gets.
MANY_ENTRIES, FEW_STARTS, MANY_STEPS, FEW_NEWTON_STEPS = 100, 2, 5000, 3
LARGEST_RESPONSE_ERROR = 3e-3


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
                f"the data do not constrain {', '.join(abridged(loose))}. "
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
            [f"Deviance {self.deviance:.2f}, from {self.starts} starts", *abridged(aligned(rows))]
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` returns.

    Args:
        minima: The distinct minima, lowest first.
        lost_starts: The number of starts that ended in none of these.
        runaway: Without a spectrum, one population alone may fit best. Its strength then lies on
            its upper bound, and this has that `parameter` and the `deviance`.
    """

    minima: tuple[Minimum, ...]
    lost_starts: int
    runaway: dict[str, Any] | None = None

    @property
    def best(self) -> Minimum:
        """The lowest point that was found."""
        return self.minima[0]

    @property
    def converged(self) -> bool:
        """Whether that is a well-defined minimum; if not, `best.problem` says why."""
        return self.best.problem is None

    def __repr__(self) -> str:
        lines = [repr(self.best)]
        if others := [f"{minimum.deviance:.2f}" for minimum in self.minima[1:]]:
            lines.append(f"Other minima: {', '.join(others)}")
        return "\n".join(
            lines if self.converged else [*lines, f"Not converged: {self.best.problem}"]
        )


def fit(
    likelihood: Likelihood, starts: int | None = None, seed: int = 0, max_steps: int | None = None
) -> Fit:
    """Minimise the deviance from the model's own values, and from random ones within the bounds.

    Args:
        likelihood: The model, the data and what is free.
        starts: The number of descents, by default 48. With over 100 free numbers it is 2, and only
            the lowest end is kept.
        seed: Of the random numbers.
        max_steps: The most steps of one descent, by default 500. With over 100 it is 5,000.

    Examples:
        >>> import jax, uhecr_jax as uj
        >>> jax.config.update("jax_enable_x64", True)
        >>> likelihood = uj.Analysis.load("fits/auger.toml").likelihood(uj.default_directory())
        >>> best = uj.fit(likelihood).best
        >>> print(f"{best.deviance:.0f}, {best.values['nuclei.gamma']:.1f}")
        58, 1.3
    """
    check_fittable(likelihood)
    is_large = len(likelihood.free.entries) > MANY_ENTRIES
    if starts is None:
        starts = FEW_STARTS if is_large else STARTS
    if max_steps is None:
        max_steps = MANY_STEPS if is_large else MAX_STEPS
    vectors = starting_points(likelihood, starts, seed)
    descents = descents_from(likelihood, vectors, max_steps)
    order = np.argsort(descents.deviance)[: 1 if is_large else None]
    # A descent that has converged on the deviance of the one before it needs no steps of its own.
    is_repeat = descents.converged[order] & (
        np.diff(descents.deviance[order], prepend=np.nan) < 1e-6
    )
    newton_steps = min(max_steps, FEW_NEWTON_STEPS if is_large else NEWTON_STEPS)
    has_spectrum = likelihood.data.measures_flux

    def finish(vector: np.ndarray) -> Quadratic | None:
        found = polish(likelihood, vector, newton_steps)
        return found if has_spectrum or not found else _outshining(likelihood, found, newton_steps)

    polished = in_threads(finish, descents.vector[order[~is_repeat]], thread_count())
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
    best, *others = sorted(minima, key=lambda minimum: minimum.deviance)
    settled = (minimum for minimum in others if minimum.quadratic.distance <= CONVERGED)
    kept = best, *(minimum for minimum in settled if not minimum.quadratic.is_saddle)
    owners = {name.partition(".")[0] for name in likelihood.varied}
    follows_users = any(
        process.name in owners for process in likelihood.model.propagation.processes
    )
    if follows_users and isinstance(likelihood.observer, Response):  # it may have any feature
        warn_if_far(response_error(likelihood, best.values))
    powers = (p.name for p in likelihood.free.parameters if p.is_power and not has_spectrum)
    brightest = next((name for name in powers if best.at_bound.get(name) == "upper"), None)
    runaway = {"parameter": brightest, "deviance": best.deviance} if brightest else None
    return Fit(kept, starts - sum(minimum.starts for minimum in kept), runaway)


def _outshining(likelihood: Likelihood, quadratic: Quadratic, max_steps: int) -> Quadratic:
    """Return the point with a power on its upper bound, if the deviance goes on falling to there.

    Once one population outshines the others, the slope is too gentle for any step to get there.
    """
    start = likelihood.free.pack(likelihood.values())
    for place, entry in enumerate(likelihood.free.entries):
        if entry.is_power and start[place] < quadratic.vector[place] < entry.high < np.inf:
            brightest = np.where(np.arange(len(start)) == place, entry.high, quadratic.vector)
            if Quadratic.at(likelihood, brightest).deviance < quadratic.deviance:
                quadratic = polish(likelihood, brightest, max_steps) or quadratic
    return quadratic


def _add(minima: list[Minimum], new: Minimum) -> None:
    """Append a new minimum, or count it as one more start in a known one."""
    for index, old in enumerate(minima):
        apart = abs(new.quadratic.vector - old.quadratic.vector) > 0.5 * old.quadratic.errors
        if abs(new.deviance - old.deviance) < 5 * CONVERGED and not apart.any():
            lower = min(old, new, key=lambda minimum: minimum.deviance)
            minima[index] = replace(lower, starts=old.starts + 1)
            return
    minima.append(new)


def check_fittable(likelihood: Likelihood) -> None:
    """Refuse a likelihood whose free parameters the data cannot determine."""
    free = likelihood.free
    require_float64("a fit needs float64.")
    free.require_any()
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
    if not likelihood.data.measures_flux and len(powers) == len(likelihood.model.populations):
        raise InputError(
            f"without a spectrum the data cannot constrain {powers[0]}. Add one, or fix it."
        )


def response_error(likelihood: Likelihood, values: Values) -> float:
    """Return the largest relative difference of the response from the solver at these values.

    Rows with less than a millionth of the largest one's flux are judged against that millionth.
    """
    fast, exact = (
        jax.jit(type(version).rows)(version, likelihood.plain(values))
        for version in (likelihood, likelihood.rebuilt({}, "solver"))
    )
    return float((abs(fast - exact) / jnp.maximum(abs(exact), 1e-6 * abs(exact).max())).max())


def warn_if_far(error: float) -> None:
    """Warn of a `response_error` that could bias the fit."""
    if error > LARGEST_RESPONSE_ERROR:
        warn(
            f"at the best fit the response differs from the solver by {error:.3%} at most. Narrow "
            'the bounds on the propagation, or set method = "solver".'
        )
