"""The steps in time: backward differences (BDF) in ln(1 + z), crowded towards today."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from uhecr_jax.physics.interpolation import lagrange_slopes

ORDER = 3


@dataclass(frozen=True)
class Clock:
    """`steps` steps from an empty universe at `z_max` to z = 0.

    Half of them are spread evenly in ln(1 + z). Most of the rest shrink in proportion to it, down
    to `z_near`, because the most energetic particles come from the nearest sources. A few crowd
    at the start, where the chains of fragments first fill.
    """

    z_max: float
    steps: int
    z_near: float

    @cached_property
    def lookback(self) -> Float[np.ndarray, " epoch"]:
        """ln(1 + z) of each epoch, from the start to today."""
        end = np.log1p(self.z_max)

        def progress(lookback: np.ndarray) -> np.ndarray:
            near = np.log1p(lookback / self.z_near) / np.log1p(end / self.z_near)
            early = 1 - np.log1p(25 * (1 - lookback / end)) / np.log1p(25)
            return 0.5 * lookback / end + 0.35 * near + 0.15 * early

        # Bisect for the epochs at which the progress is even.
        low, high = np.zeros(self.steps + 1), np.full(self.steps + 1, end)
        for _ in range(64):
            middle = (low + high) / 2
            is_short = progress(middle) < np.linspace(1, 0, self.steps + 1)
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
