"""Profile-likelihood intervals: where the deviance, minimised over all else, stays below a level.

Each connected part of that region holds a minimum. So the profile is followed outwards from every
minimum below the level, and an interval is the union of what they reach.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.fitting.descents import descend_holding
from uhecr_jax.fitting.fit import CONVERGED, MAX_STEPS, Fit, Minimum
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.free import Coordinates
from uhecr_jax.parameters.names import expand

FIRST_STRIDE, GROWTH, STRIDES = 0.6, 1.3, 60  # the first is in units of the Hessian's error
TOLERANCE = 2e-3  # of the last stride: how well an end is found

_descend = jax.jit(descend_holding)


class Span(NamedTuple):
    """A connected piece of an interval. An end `at_bound` is set by a bound, not by the data."""

    low: float
    high: float
    low_at_bound: bool
    high_at_bound: bool


@dataclass(frozen=True)
class Interval:
    """The best `value` and the disjoint `spans` around it. If it is unsure, `problem` says why."""

    value: float
    spans: tuple[Span, ...]
    problem: str | None = None

    def __contains__(self, value: float) -> bool:
        return any(span.low <= value <= span.high for span in self.spans)


def profile_intervals(
    likelihood: Likelihood,
    result: Fit,
    names: Sequence[str] | None = None,
    sigmas: float = 1.0,
    *,
    max_steps: int = MAX_STEPS,
    on_progress: Callable[[float], None] = lambda share: None,
) -> dict[str, Interval]:
    """Return where each parameter's profile is within `sigmas`² of the best: 68% by default.

    Args:
        likelihood: The model, the data and what is free.
        result: What `fit` gave.
        names: The parameters; by default all that are free.
        sigmas: The half-width of the interval, in standard errors.
        max_steps: The most steps of one descent.
        on_progress: It is told the share of the work that is done.
    """
    if not 0 < sigmas <= 10:
        raise InputError(f"sigmas is {sigmas:g}. Give a number above 0, up to 10.")
    likelihood.check()
    free = likelihood.free
    known = dict.fromkeys(free.names)
    chosen = {member for name in names or free.names for member in expand(name, known, "names")}
    indices = [index for index, entry in enumerate(free.entries) if entry.name in chosen]
    intervals = {}
    for index in indices:
        profile = _Profile(likelihood, result.best, index, sigmas, max_steps)
        intervals[free.labels[index]] = profile.interval(result.minima)
        on_progress(len(intervals) / len(indices))
    return intervals


class _Profile:
    """The profile of one entry. It notes in `problem` whatever casts doubt on it."""

    def __init__(
        self, likelihood: Likelihood, best: Minimum, index: int, sigmas: float, max_steps: int
    ) -> None:
        self.likelihood, self.best, self.index = likelihood, best, index
        self.sigmas, self.max_steps = sigmas, max_steps
        self.coordinates = Coordinates(likelihood.free, likelihood.values())
        self.problem: str | None = None
        entry = likelihood.free.entries[index]
        self.low, self.high = entry.low, entry.high
        if entry.simplex:
            self.high = float(best.quadratic.vector[likelihood.free.simplexes[entry.simplex]].sum())

    def interval(self, minima: Iterable[Minimum]) -> Interval:
        level = self.best.deviance + self.sigmas**2
        reached = sorted(
            (self._end(minimum, self.low), self._end(minimum, self.high))
            for minimum in minima
            if minimum.deviance < level
        )
        merged = [reached[0]]
        for low, high in reached[1:]:
            if low <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(high, merged[-1][1])
            else:
                merged.append((low, high))
        spans = tuple(Span(low, high, low == self.low, high == self.high) for low, high in merged)
        return Interval(float(self.best.quadratic.vector[self.index]), spans, self.problem)

    def _excess(self, value: float, start: np.ndarray) -> tuple[float, np.ndarray]:
        """Return √Δ - sigmas, which is nearly linear in the value, and the minimum's place."""
        held = np.where(np.arange(len(start)) == self.index, value, np.nan)
        end = jax.device_get(
            _descend(self.likelihood, self.coordinates, start, held, self.max_steps)
        )
        rise = float(end.deviance) - self.best.deviance
        if rise < -5 * CONVERGED:
            self.problem = (
                f"at {value:.5g} the deviance is {-rise:.2g} below the fit's. Fit from more starts."
            )
        elif not end.converged and not rise < self.sigmas**2:  # too high, and still inside, is safe
            self.problem = self.problem or (
                f"the minimum at {value:.5g} was not reached, so the interval may be too short. "
                "Raise max_steps."
            )
        return math.sqrt(np.nan_to_num(rise, nan=1e6).clip(0, 1e6)) - self.sigmas, end.vector

    def _end(self, minimum: Minimum, bound: float) -> float:
        """Walk from a minimum towards a bound, each fit starting from the one before."""
        vector = minimum.quadratic.vector
        here, error = float(vector[self.index]), float(minimum.quadratic.errors[self.index])
        excess = math.sqrt(minimum.deviance - self.best.deviance) - self.sigmas
        if not 0 < error < self.high - self.low:  # the Hessian is flat, or all but
            error = min(abs(here) or 1.0, self.high - self.low) / 10
        stride = math.copysign(FIRST_STRIDE * self.sigmas * error, bound - here)
        for _ in range(STRIDES):
            if here == bound:
                break
            there = here + stride if abs(stride) < abs(bound - here) else bound
            excess_there, reached = self._excess(there, vector)
            if excess_there > 0:
                return self._crossing({here: excess, there: excess_there}, vector)
            here, excess, vector, stride = there, excess_there, reached, GROWTH * stride
        return bound

    def _crossing(self, bracket: dict[float, float], inside: np.ndarray) -> float:
        from scipy.optimize import brentq  # slow to import, and most fits need no profile

        def excess(value: float) -> float:
            return bracket[value] if value in bracket else self._excess(value, inside)[0]

        low, high = sorted(bracket)
        return float(brentq(excess, low, high, xtol=TOLERANCE * (high - low)))
