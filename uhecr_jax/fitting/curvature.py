"""The last steps to a minimum, and its errors, from the Hessian in the physical parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.free import Free

FLAT = 1e-9  # an eigenvalue of the correlation-scaled Hessian below which nothing is constrained
SETTLED = 1e-7  # the deviance that a further Newton step would gain


@jax.jit
def _derivatives(likelihood: Likelihood, vector: Float[Array, " entry"]) -> Any:
    def deviance(vector: Array) -> Any:
        parts = likelihood.account(likelihood.free.unpack(vector))
        return sum(parts.values()), parts

    def gradient(vector: Array) -> Any:
        slope, parts = jax.grad(deviance, has_aux=True)(vector)
        return slope, (slope, parts)

    hessian, (slope, parts) = jax.jacfwd(gradient, has_aux=True)(vector)
    return parts, slope, hessian


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The deviance to second order around a vector of parameters."""

    free: Free
    vector: Float[np.ndarray, " entry"]
    parts: dict[str, float]
    gradient: Float[np.ndarray, " entry"]
    hessian: Float[np.ndarray, "entry entry"]

    @classmethod
    def at(cls, likelihood: Likelihood, vector: np.ndarray) -> "Quadratic":
        """Differentiate a likelihood twice."""
        parts, gradient, hessian = jax.device_get(_derivatives(likelihood, vector))
        return cls(likelihood.free, vector, jax.tree.map(float, parts), gradient, hessian)

    @property
    def deviance(self) -> float:
        """The deviance itself."""
        return sum(self.parts.values())

    @cached_property
    def directions(self) -> Float[np.ndarray, "entry entry"]:
        """Column i raises entry i. A fraction takes from the largest, whose column is zero."""
        directions = np.eye(len(self.vector))
        for members in self.free.simplexes.values():
            directions[members[self.vector[members].argmax()], members] -= 1
        return directions

    @cached_property
    def sides(self) -> Float[np.ndarray, " entry"]:
        """-1 or 1 for an entry that is pressed against its lower or upper bound, else 0."""
        low, high = self.free.limits
        slope = self.gradient @ self.directions
        curvature = abs(np.diag(self.directions.T @ self.hessian @ self.directions))
        # Pressed: a Newton step in this entry alone would cross the bound, and gain little more.
        gap = np.where(slope > 0, self.vector - low, high - self.vector).clip(max=1e100)
        return -np.sign(slope) * ((gap * curvature < abs(slope)) & (gap * abs(slope) < 1e-2))

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The eigenvalues within the bounds, and the eigenvectors with and without units."""
        movable = self.directions[:, self.directions.any(axis=0) & (self.sides == 0)]
        reduced = movable.T @ self.hessian @ movable
        scale = np.sqrt(abs(np.diag(reduced)))
        scale[scale == 0] = 1.0
        curvatures, vectors = np.linalg.eigh(reduced / np.outer(scale, scale))
        return curvatures, movable @ (vectors / scale[:, None]), movable @ vectors

    @cached_property
    def covariance(self) -> Float[np.ndarray, "entry entry"]:
        """Twice the inverse Hessian, with the pressed entries held at their bounds."""
        curvatures, modes, _ = self._modes
        return 2 * (modes / np.where(abs(curvatures) > FLAT, abs(curvatures), np.inf)) @ modes.T

    @property
    def step(self) -> Float[np.ndarray, " entry"]:
        """Newton's step, which also takes the pressed entries on to their bounds."""
        low, high = self.free.limits
        onto = np.select([self.sides < 0, self.sides > 0], [low - self.vector, high - self.vector])
        first = self.directions @ onto
        return first - self.covariance @ (self.gradient + self.hessian @ first) / 2

    @property
    def distance(self) -> float:
        """The deviance that is expected to be left above the minimum."""
        return float(-self.gradient @ self.step / 2)

    @property
    def is_saddle(self) -> bool:
        """Whether the deviance curves downwards in some direction."""
        return bool((self._modes[0] < -1e3 * FLAT).any())

    @property
    def unconstrained(self) -> list[str]:
        """The entries along which the deviance is flat, or curves downwards."""
        curvatures, _, modes = self._modes
        is_flat = abs(modes[:, curvatures <= FLAT]).max(axis=1, initial=0) > 0.1
        return [label for label, flat in zip(self.free.labels, is_flat, strict=True) if flat]

    @property
    def errors(self) -> Float[np.ndarray, " entry"]:
        """1σ. For a pressed entry: how far from the bound the deviance has risen by 1."""
        errors = np.sqrt(np.diag(self.covariance))
        for index in np.flatnonzero(self.sides):
            away = -self.sides[index] * self.directions[:, index]
            followed = away - self.covariance @ self.hessian @ away / 2
            slope, curvature = self.gradient @ away, max(followed @ self.hessian @ followed, 0.0)
            errors[index] = 2 / (slope + np.sqrt(slope**2 + 2 * curvature))
            if self.free.entries[index].is_power and self.sides[index] > 0:
                errors[index] = min(errors[index], self.vector[index])  # it cannot fall below 0
        for members in self.free.simplexes.values():
            # The only fraction left is as sure as the others.
            errors[members] = np.where(errors[members] > 0, errors[members], errors[members].max())
        return np.where(np.isin(self.free.labels, self.unconstrained), np.inf, errors)


def polish(likelihood: Likelihood, vector: np.ndarray, max_steps: int) -> Quadratic | None:
    """Take Newton's steps to the minimum. Return None if the start is not finite."""
    here = Quadratic.at(likelihood, vector)
    if not _is_finite(here):
        return None
    # A step that had to be cut is likely followed by another, and each trial costs a Hessian.
    first = 0
    for _ in range(max_steps):
        for cuts in range(first, 8):
            trial = Quadratic.at(likelihood, _inside(here, here.vector + 0.4**cuts * here.step))
            if _is_finite(trial) and trial.deviance <= here.deviance + 1e-10:
                break
        else:
            break
        is_last, here, first = here.distance < SETTLED, trial, max(cuts - 1, 0)
        if is_last:
            break
    return here


def _is_finite(quadratic: Quadratic) -> bool:
    return bool(np.isfinite(quadratic.deviance) and np.isfinite(quadratic.hessian).all())


def _inside(start: Quadratic, vector: np.ndarray) -> np.ndarray:
    vector = vector.clip(*start.free.limits)
    for members in start.free.simplexes.values():
        vector[members] *= start.vector[members].sum() / vector[members].sum()
    return vector
