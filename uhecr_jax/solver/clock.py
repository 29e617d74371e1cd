"""The steps in time: backward differences (BDF) in ln(1 + z), crowded towards today."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from uhecr_jax.core.interpolation import lagrange_slopes

ORDER = 3
Z_NEAR = 0.01
_GROWTH = 0.12  # from one step to the next: backward differences need smooth ones


class Crowd(NamedTuple):
    """Further steps, for sources between two values of ln(1 + z).

    There are `per_e_fold` × (ln(1 + z) / `nearest`)^`growth` of them in each e-fold of distance.
    """

    nearest: float
    farthest: float
    per_e_fold: float
    growth: float = 0.0

    def longest_step(self, lookback: np.ndarray) -> np.ndarray:
        """Return the step in ln(1 + z) that it allows."""
        inside = lookback.clip(self.nearest, self.farthest)
        steps = self.per_e_fold * (inside / self.nearest) ** self.growth
        return inside / steps + _GROWTH * (lookback - self.farthest).clip(min=0)


@dataclass(frozen=True)
class Clock:
    """Steps from an empty universe at `z_max` to z = 0.

    Half of the `usual_steps` are spread evenly in ln(1 + z). Most of the rest shrink in proportion
    to it, down to `Z_NEAR`, because the most energetic particles come from the nearest sources. A
    few crowd at the start, where the chains of fragments first fill. The `crowds` add more.

    With `substeps`, a spectrum that depends on z is averaged over so many points in each step.
    """

    z_max: float
    usual_steps: int
    crowds: tuple[Crowd, ...] = ()
    substeps: int = 0

    @property
    def steps(self) -> int:
        """The number of all the steps."""
        return len(self.lookback) - 1

    @cached_property
    def lookback(self) -> Float[np.ndarray, " epoch"]:
        """ln(1 + z) of each epoch, from the start to today."""
        end = np.log1p(self.z_max)

        def usual(lookback: np.ndarray) -> np.ndarray:
            near = np.log1p(lookback / Z_NEAR) / np.log1p(end / Z_NEAR)
            early = 1 - np.log1p(25 * (1 - lookback / end)) / np.log1p(25)
            return self.usual_steps * (0.5 * lookback / end + 0.35 * near + 0.15 * early)

        # The steps that the crowds need beyond the usual ones, counted from today
        fine = np.append(0.0, np.geomspace(1e-9, 1, 20_000) * end)
        lengths, middles = np.diff(fine), (fine[1:] + fine[:-1]) / 2
        needed = [lengths / crowd.longest_step(middles) for crowd in self.crowds]
        lacking = np.max([np.diff(usual(fine)), *needed], axis=0) - np.diff(usual(fine))
        further = np.append(0.0, np.cumsum(lacking))
        steps = self.usual_steps + math.ceil(further[-1])

        # Bisect for the epochs at which the count of steps is even.
        counts = np.linspace(self.usual_steps + further[-1], 0, steps + 1)
        low, high = np.zeros(steps + 1), np.full(steps + 1, end)
        for _ in range(64):
            middle = (low + high) / 2
            is_short = usual(middle) + np.interp(middle, fine, further) < counts
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return low

    @property
    def z(self) -> Float[np.ndarray, " epoch"]:
        """The redshift of each epoch."""
        return np.expm1(self.lookback)

    @cached_property
    def differences(self) -> Float[np.ndarray, "epoch lag"]:
        """The weights that give dn/dt / H from n at this epoch and the ones before it."""
        weights = np.zeros((self.steps + 1, ORDER + 1))
        weights[0, 0] = 1.0
        for epoch in range(1, self.steps + 1):
            used = -self.lookback[max(epoch - ORDER, 0) : epoch + 1][::-1]
            weights[epoch, : len(used)] = lagrange_slopes(used)[0]
        return weights

    @cached_property
    def durations(self) -> Float[np.ndarray, " epoch"]:
        """The span of ln(1 + z) for which the steps count each epoch's injection."""
        # Today's number of particles that never interact is Σ duration × injection.
        system = sum(np.diag(self.differences[lag:, lag], -lag) for lag in range(ORDER + 1))
        durations = np.linalg.solve(np.transpose(system), np.eye(self.steps + 1)[-1])
        return np.append(0.0, durations[1:])

    def resolves(self, crowd: Crowd) -> bool:
        """Return whether its steps are about as short as a crowd asks."""
        steps, longest = -np.diff(self.lookback), crowd.longest_step(self.lookback[:-1])
        return bool((steps <= 1.1 * longest).all())

    def averaging(
        self, epochs: Int[np.ndarray, " epoch"], substeps: int
    ) -> tuple[Float[np.ndarray, "epoch point"], Float[np.ndarray, "epoch point"]]:
        """Return points in ln(1 + z) over the two steps round each epoch, and weights of sum 1.

        They are those with which linear interpolation hands a point to the epoch.
        """
        lookback = self.lookback[epochs, None, None]
        reach = self.lookback[np.clip(epochs[:, None] + [-1, 1], 0, self.steps), None] - lookback
        nodes, weights = np.polynomial.legendre.leggauss(substeps)
        points = (lookback + reach * (1 + nodes) / 2).reshape(len(epochs), -1)
        weights = (abs(reach) * weights * (1 - nodes)).reshape(points.shape)
        return points, weights / weights.sum(axis=1, keepdims=True)
