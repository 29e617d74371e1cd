"""The weights of a response's matrices, for the populations behind each magnetic horizon."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.errors import InputError
from uhecr_jax.model.injection import horizon_owner
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Values, declarations
from uhecr_jax.physics.horizon import MODES, mode_weights
from uhecr_jax.response import expansion
from uhecr_jax.response.expansion import Axis

HORIZON = "propagation.magnetic_horizon."
SPACING = f"{HORIZON}spacing"
WIDEST = 100  # the ratio of its bounds
TOLERANCE = 1e-4  # of the matrices that are kept, on average


@dataclass(frozen=True)
class SpacingModes:
    """The Fourier modes that serve every spacing of the sources from `low` to `high`.

    Only k / spacing² enters a solve, and each exp(-k s / spacing²) is a sum of these modes'
    exponentials. The first is the mode without fields.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        if not self.high <= WIDEST * self.low:
            raise InputError(
                f"bounds: a horizon's spacing may span a factor of {WIDEST} at most. Raise its "
                "lower bound."
            )

    @cached_property
    def wavenumbers_squared(self) -> Float[np.ndarray, " mode"]:
        """k / spacing² of each."""
        least, most = MODES[0] / self.high**2, MODES[-1] / self.low**2
        count = math.ceil(math.log(most / least) / math.log(MODES[1] / MODES[0])) + 1
        return np.append(0.0, np.geomspace(least, most, count))

    @cached_property
    def _projection(self) -> tuple[np.ndarray, np.ndarray]:
        """Some spreads at unit spacing, and the matrix from F - 1 there to the modes' weights."""
        wavenumbers = self.wavenumbers_squared[1:]
        spreads = np.geomspace(0.01 / wavenumbers[-1], 10 / wavenumbers[0], 5 * len(wavenumbers))
        return spreads, np.linalg.pinv(np.exp(-np.outer(spreads, wavenumbers)), 1e-6)

    def weights(self, spacing: Any, xp: Any = jnp) -> Float[Array, "... mode"]:
        """Return the weights with which the modes sum to the flux at a spacing."""
        spreads, to_weights = (table.copy() for table in self._projection)
        exponents = np.outer(spreads, MODES) / xp.asarray(spacing)[..., None, None] ** 2
        lacking = (xp.exp(-exponents) * mode_weights().copy()).sum(axis=-1)
        of_modes = (to_weights * lacking[..., None, :]).sum(axis=-1)
        return xp.concatenate([xp.ones_like(of_modes[..., :1]), of_modes], axis=-1)

    def spanning(self, count: int) -> Float[np.ndarray, "spacing mode"]:
        """Return the weights at some spacings over the whole range."""
        return self.weights(np.geomspace(self.low, self.high, count), np)  # type: ignore[return-value]


def compressed(
    matrices: Float[np.ndarray, "term row ..."], samples: Float[np.ndarray, "sample term"]
) -> tuple[Float[np.ndarray, "kept term"], Float[np.ndarray, "kept row ..."]]:
    """Return the map to a few new terms, and their matrices, which give these sums of the old."""
    # A root of the terms' Gram matrix, in which every row counts alike
    sizes = abs(matrices[0]).reshape(matrices.shape[1], -1).max(axis=1)
    rows = (
        matrices[:, row].reshape(len(matrices), -1) / size for row, size in enumerate(sizes) if size
    )
    squares, vectors = np.linalg.eigh(sum(row @ row.T for row in rows))
    root = vectors * np.sqrt(squares.clip(min=0))
    # The leading singular vectors of the sampled sums
    left, values, right = np.linalg.svd(samples @ root, full_matrices=False)
    kept = np.count_nonzero(np.cumsum(values[::-1] ** 2) > TOLERANCE**2 * (values**2).sum())
    mixing = (root @ right[:kept].T).T / values[0]
    return mixing, np.tensordot(
        (left[:, :kept] / values[:kept]).T @ samples * values[0], matrices, 1
    )


class Group(NamedTuple):
    """The `places` of the populations that share the horizon of an `owner`, or have none."""

    owner: str | None
    places: tuple[int, ...]

    def alone(self, model: Model) -> Model:
        """Return the model of these populations, with their horizon as the propagation's."""
        horizon = model.horizons()[self.owner] if self.owner else None
        sources = [
            model.populations[place].replaced(magnetic_horizon=None) for place in self.places
        ]
        propagation = model.propagation.replaced(magnetic_horizon=horizon)
        return model.replaced(populations=tuple(sources), propagation=propagation)

    def parameters(self, model: Model) -> dict[str, str]:
        """Return the whole model's name for each parameter of the propagation of `alone`."""
        declared = declarations({"propagation": self.alone(model).propagation})
        return {name: name.replace(HORIZON, f"{self.owner}.magnetic_horizon.") for name in declared}


def groups_of(model: Model) -> list[Group]:
    """Return the populations by horizon. Those that are not propagated join the first group."""
    sources, propagation = model.populations, model.propagation
    first = next((source for source in sources if source.placement.is_propagated), sources[0])
    owners = [
        horizon_owner(s if s.placement.is_propagated else first, propagation) for s in sources
    ]
    return [
        Group(owner, tuple(place for place, other in enumerate(owners) if other == owner))
        for owner in dict.fromkeys(owners)
    ]


class Polynomial(eqx.Module):
    """The weights of a group's matrices.

    `names` pairs each free parameter's name in the group with its name in the whole model.
    """

    degrees: Int[Array, "degree axis"]
    mixing: Float[Array, "term degree*mode"] | None  # with the sources' spacing free
    modes: SpacingModes | None = eqx.field(static=True)
    axes: tuple[Axis, ...] = eqx.field(static=True)
    names: tuple[tuple[str, str], ...] = eqx.field(static=True)
    places: tuple[int, ...] = eqx.field(static=True)

    def terms(self, values: Values) -> Float[Array, " term"]:
        """Return the weight of each term."""
        on_axes = {name: values[in_model] for name, in_model in self.names}
        terms = expansion.terms(self.axes, self.degrees, on_axes)
        if self.modes is None or self.mixing is None:
            return terms
        by_mode = jnp.outer(terms, self.modes.weights(on_axes[SPACING])).ravel()
        return jnp.dot(self.mixing, by_mode, precision="highest")
