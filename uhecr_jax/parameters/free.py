"""The parameters that vary: their names, bounds and priors."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import Bounds, Declaration
from uhecr_jax.core.errors import InputError, suggest, warn
from uhecr_jax.core.units import in_unit
from uhecr_jax.parameters import shares
from uhecr_jax.parameters.names import Declarations, Values, expand
from uhecr_jax.parameters.priors import Dirichlet, Normal, Prior, Uniform, in_unit_of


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
            free._check_simplex(group, members, start)
        return free

    def _check_simplex(self, group: str, members: list[int], start: Values) -> None:
        if len(members) < 2 or sum(start[self.labels[index]] for index in members) <= 0:
            raise InputError(
                f"free: {group} sum to 1, so they vary only if two or more are free and not all "
                "zero. Free another, or none."
            )
        given = (self.entries[members[0]].dirichlet or Dirichlet()).concentration
        if isinstance(given, tuple) and len(given) != len(members):
            raise InputError(
                f"priors: {group} needs {len(members)} concentrations, or one for all."
            )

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

    def place(self, label: str) -> int:
        """Return the place of a free number in a vector."""
        if label not in self.labels:
            raise InputError(f'"{label}" is not a free number. {suggest(label, self.labels)}')
        return self.labels.index(label)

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

    def unpack(self, vector: Float[Array | np.ndarray, " entry"]) -> dict[str, Any]:
        """Return a vector's values by name."""
        ends = np.cumsum([math.prod(parameter.shape) for parameter in self.parameters])
        pieces = (np if isinstance(vector, np.ndarray) else jnp).split(vector, ends[:-1])
        return {
            p.name: piece.reshape(p.shape)[()]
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
