"""The parameters that vary: their names, bounds and priors, and coordinates without bounds."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import Bounds, Declaration
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.units import in_unit
from uhecr_jax.parameters import shares
from uhecr_jax.parameters.names import Declarations, Values, expand
from uhecr_jax.parameters.priors import Dirichlet, Normal, Prior, Uniform, in_unit_of

NUDGE = 1e-3  # a start exactly on a bound has no gradient, and would never leave it


class Parameter(NamedTuple):
    """One free parameter. A share may have a normal `prior` besides its group's `dirichlet`."""

    name: str
    low: float
    high: float
    prior: Prior | None = None
    shape: tuple[int, ...] = ()
    declared: Declaration = Declaration()
    dirichlet: Dirichlet | None = None

    @property
    def is_power(self) -> bool:
        """Whether it is a strength that may span decades, like an emissivity."""
        return self.declared.kind == "power"

    @property
    def simplex(self) -> str | None:
        """For a share, its group, like "NAME.fractions". A group's free shares keep their sum."""
        return shares.group_of(self.name, self.declared)


@dataclass(frozen=True)
class Free:
    """The free parameters, and their order in the vectors that optimisers use."""

    parameters: tuple[Parameter, ...]

    @classmethod
    def resolve(
        cls,
        start: Values,
        names: Sequence[str],
        bounds: Mapping[str, Bounds],
        priors: Mapping[str, Prior],
        declared: Declarations,
        tied: Collection[str],
    ) -> "Free":
        """Check the names and fill in defaults. "nuclei.fractions" stands for all below it."""
        listed = dict.fromkeys(member for name in names for member in expand(name, start, "free"))
        chosen = [name for name in listed if name not in tied]
        for name in (name for name in names if name in tied):
            warn(f'"{name}" is tied, so it is not free itself.')
        bound_of, prior_of = bounds_by_name(bounds, declared), priors_by_name(priors, declared)
        dirichlets = {name: prior for name, prior in priors.items() if isinstance(prior, Dirichlet)}
        on_group = priors_by_name(dirichlets, declared)
        parameters = (
            _parameter(n, start[n], declared[n], bound_of.get(n), prior_of.get(n), on_group.get(n))
            for n in chosen
        )
        free = cls(tuple(parameters))
        for name, prior in priors.items():
            counts = [n for n in start if n in chosen or (n in tied and isinstance(prior, Normal))]
            if not set(expand(name, start, "priors")) & set(counts):
                warn(f'the prior on "{name}" has no effect: it is not free.')
        for group, members in free.simplexes.items():
            if led := [name for name in tied if shares.group_of(name, declared[name]) == group]:
                raise InputError(
                    f'free: each of {group} gives way to "{led[0]}", which is tied, so none can be '
                    "free. Leave them out, or put a narrow term in extra for the tie."
                )
            if len(members) < 2 or sum(start[free.labels[index]] for index in members) <= 0:
                raise InputError(
                    f"free: {group} sum to 1, so they vary only if two or more are free and not "
                    "all zero. Free another, or none."
                )
            given = (free.entries[members[0]].dirichlet or Dirichlet()).concentration
            if isinstance(given, tuple) and len(given) != len(members):
                raise InputError(
                    f"priors: {group} needs {len(members)} concentrations, or one for all."
                )
        return free

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def entries(self) -> list[Parameter]:
        """The parameter behind each entry of a vector."""
        return [
            parameter for parameter in self.parameters for _ in range(math.prod(parameter.shape))
        ]

    @property
    def labels(self) -> list[str]:
        """A name for each entry of a vector."""
        return [
            parameter.name + (str(list(index)) if index else "")
            for parameter in self.parameters
            for index in np.ndindex(parameter.shape)
        ]

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bound of each entry."""
        return np.array([e.low for e in self.entries]), np.array([e.high for e in self.entries])

    @property
    def simplexes(self) -> dict[str, list[int]]:
        """The entries of each population's free fractions."""
        groups: dict[str, list[int]] = {}
        for index, entry in enumerate(self.entries):
            if entry.simplex:
                groups.setdefault(entry.simplex, []).append(index)
        return groups

    @property
    def ranges(self) -> dict[str, Bounds]:
        """The bounds of each parameter."""
        return {parameter.name: (parameter.low, parameter.high) for parameter in self.parameters}

    def require_any(self) -> None:
        """Refuse to go on with nothing to vary."""
        if not self.parameters:
            raise InputError('no parameter is free. List some, as in free = ["nuclei.gamma"].')

    def without(self, *names: str) -> "Free":
        """Return the rest, when these are held fixed."""
        return Free(
            tuple(parameter for parameter in self.parameters if parameter.name not in names)
        )

    def with_highest_powers(self, start: Values) -> "Free":
        """Return it with an end to each power. Ratios of fluxes may be fitted best at none."""
        bounded = (
            parameter._replace(high=max(decades[1], float(start[parameter.name])))
            if (decades := parameter.declared.decades) and parameter.high == math.inf
            else parameter
            for parameter in self.parameters
        )
        return Free(tuple(bounded))

    def pack(self, values: Values) -> Float[np.ndarray, " entry"]:
        """Return known values as a vector."""
        return np.concatenate([np.zeros(0), *(np.ravel(values[name]) for name in self.names)])

    def unpack(self, vector: Float[Array | np.ndarray, "*batch entry"]) -> dict[str, Any]:
        """Return the values of a vector, or of many, by name."""
        ends = np.cumsum([math.prod(parameter.shape) for parameter in self.parameters])
        pieces = (np if isinstance(vector, np.ndarray) else jnp).split(vector, ends[:-1], -1)
        return {
            p.name: piece.reshape(vector.shape[:-1] + p.shape)[()]
            for p, piece in zip(self.parameters, pieces, strict=False)
        }


def bounds_by_name(bounds: Mapping[str, Bounds], declared: Declarations) -> dict[str, Bounds]:
    """Return the bounds of each parameter that has any, in its own unit."""
    found = {}
    for name, pair in bounds.items():
        for member in expand(name, declared, "bounds"):
            low, high = in_unit(pair, declared[member].unit, f"bounds: {name}")
            if not low < high:
                raise InputError(f"bounds: {member} has {[low, high]}. Put the lower bound first.")
            found[member] = low, high
    return found


def priors_by_name(priors: Mapping[str, Prior], declared: Declarations) -> dict[str, Prior]:
    """Return the prior of each parameter that has one. A share's own comes before its group's."""
    ordered = sorted(priors, key=lambda name: not isinstance(priors[name], Dirichlet))
    return {
        member: in_unit_of(priors[name], declared[member], name)
        for name in ordered
        for member in expand(name, declared, "priors")
    }


def _default_bounds(
    name: str, start: np.ndarray, declared: Declaration, prior: Prior | None
) -> Bounds:
    span = declared.range
    low, high = span(float(start.mean())) if callable(span) else span
    if declared.expanded and isinstance(prior, Normal):
        # The response is expanded over this range, which a narrow prior makes cheap. A scale stays
        # well above 0, because its axis is a logarithm.
        least = prior.mean / 4 if low >= 0 else declared.limits[0]
        low = max(prior.mean - 4 * prior.sigma, least)
        high = min(prior.mean + 4 * prior.sigma, declared.limits[1])
    return min(low, float(start.min())), max(high, float(start.max()))


def _is_far(prior: Prior | None, low: float, high: float) -> bool:
    """Return whether a normal prior lies five standard deviations or more outside some bounds."""
    return isinstance(prior, Normal) and max(low - prior.mean, prior.mean - high) >= 5 * prior.sigma


def _parameter(
    name: str,
    value: Any,
    declared: Declaration,
    bounds: Bounds | None,
    prior: Prior | None,
    dirichlet: Any,
) -> Parameter:
    start = np.asarray(value, float)
    if declared.kind == "share":
        if bounds not in (None, (0, 1)) or isinstance(prior, Uniform):
            raise InputError(
                f"{name}: fractions take no bounds, and only a Dirichlet or a normal prior."
            )
        if _is_far(prior, 0, 1):
            raise InputError(f"priors: {prior} leaves {name} no room: a share is between 0 and 1.")
        return Parameter(name, 0.0, 1.0, prior, (), declared, dirichlet)
    if dirichlet:
        raise InputError(f'priors: a Dirichlet prior is for "NAME.fractions", not for "{name}".')
    if isinstance(prior, Uniform):
        low, high = bounds or (prior.min, prior.max)
        low, high = max(low, prior.min), min(high, prior.max)
    else:
        low, high = bounds or _default_bounds(name, start, declared, prior)
    if _is_far(prior, low, high) or low >= high:
        raise InputError(
            f"priors: {prior} leaves {name} no room within its bounds. Move or widen either."
        )
    if not (low <= start.min() and start.max() <= high):
        raise InputError(
            f"{name} starts at {value}, outside its bounds [{low:g}, {high:g}]. "
            "Move the start, or widen them."
        )
    if declared.limits[0] > low or (declared.positive and low <= 0):
        raise InputError(f"bounds: {name} cannot be {low:g}. Raise its lower bound.")
    if declared.limits[1] < high:
        raise InputError(f"bounds: {name} cannot be {high:g}. Lower its upper bound.")
    if declared.expanded and not math.isfinite(high - low):
        raise InputError(f"bounds: {name} needs finite bounds.")
    return Parameter(name, float(low), float(high), prior, start.shape, declared)


class Coordinates(eqx.Module):
    """The map from an optimiser's unbounded coordinates to the free parameters.

    It is stationary at a bound: a sine between two bounds, and a square at a fraction's or an
    emissivity's zero. A minimum on a bound is then an ordinary one, and not a slope without end.
    """

    start: Float[Array, " entry"]
    free: Free = eqx.field(static=True)

    def __init__(self, free: Free, start: Values) -> None:
        self.free, self.start = free, np.asarray(free.pack(start), float)  # type: ignore[assignment]

    def values(self, x: Float[Array, " entry"]) -> dict[str, Any]:
        """Return the parameters by name."""
        return self.free.unpack(self.vector(x))

    def vector(self, x: Float[Array, " entry"]) -> Float[Array, " entry"]:
        """Return the parameters in the order of `free.labels`."""
        low, high, has_low, has_high = self._warped_limits()
        bounded = low + (high - low) * jnp.sin(x) ** 2
        one_sided = jnp.where(has_low, low + x**2, jnp.where(has_high, high - x**2, x))
        warped = jnp.where(has_low & has_high, bounded, one_sided)
        vector = jnp.where(
            self._is_power, self._unit * jnp.sinh(jnp.where(self._is_power, warped, 0)), warped
        )
        for members in self.simplexes:
            squares = x**2 * members
            vector = jnp.where(
                members, squares / squares.sum() * (self.start * members).sum(), vector
            )
        return vector

    def inverse(
        self, vector: Float[Array, " entry"], nudge: float = NUDGE
    ) -> Float[Array, " entry"]:
        """Return coordinates for these parameters, a little off any bound that they are on."""
        low, high, has_low, has_high = self._warped_limits()
        warped = self._warp(vector)
        bounded = jnp.arcsin(jnp.sqrt(((warped - low) / (high - low)).clip(nudge, 1 - nudge)))
        one_sided = jnp.sqrt(jnp.where(has_low, warped - low, high - warped).clip(min=nudge))
        x = jnp.where(has_low & has_high, bounded, jnp.where(has_low | has_high, one_sided, warped))
        for members in self.simplexes:
            x = jnp.where(members, jnp.sqrt((vector / (vector * members).sum()).clip(min=nudge)), x)
        return x

    def gauge(self, x: Float[Array, " entry"]) -> Array:
        """Return a term to add to the deviance. It fixes the length of the fractions' coordinates,
        on which nothing else depends, and is zero at any minimum."""
        return jnp.asarray(
            sum(100 * ((x**2 * members).sum() - 1) ** 2 for members in self.simplexes)
        )

    @property
    def simplexes(self) -> list[np.ndarray]:
        """Which entries belong to each group of fractions."""
        places = np.arange(len(self.start))
        return [np.isin(places, group) for group in self.free.simplexes.values()]

    @property
    def _is_power(self) -> np.ndarray:
        return np.array([entry.is_power for entry in self.free.entries])

    @property
    def _unit(self) -> Array:
        usual = np.array([entry.declared.scale for entry in self.free.entries])
        return jnp.where(self._is_power, 1e-3 * jnp.where(self.start > 0, self.start, usual), 1.0)

    def _warp(self, vector: Any) -> Array:
        """Make the emissivities logarithmic, except close to zero."""
        return jnp.where(self._is_power, jnp.arcsinh(vector / self._unit), vector)

    def _warped_limits(self) -> tuple[Array, Array, np.ndarray, np.ndarray]:
        low, high = self.free.limits
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        low, high = np.where(has_low, low, 0.0), np.where(has_high, high, 1.0)
        return self._warp(low), self._warp(high), has_low, has_high
