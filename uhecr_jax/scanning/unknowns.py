"""What is left to minimise over at a point of a scan, as a vector with bounds, and its starts.

Free fractions become weights that need only be positive. If the emissivity is free too, it is
their sum: the weights are then the nuclei's own emissivities, in which the flux is linear.
Emissivities are in units of 1e44, so that float32 can hold them.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import SCALED
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.machine import float_type
from uhecr_jax.core.units import POWER_UNIT
from uhecr_jax.fitting.descents import starting_points
from uhecr_jax.fitting.fit import STARTS
from uhecr_jax.likelihood.data import energy_scales
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.model.model import Model
from uhecr_jax.parameters import shares
from uhecr_jax.parameters.free import Free, Parameter
from uhecr_jax.parameters.names import Values

GAUGE_WIDTH = 0.1  # of the penalty that fixes the weights' arbitrary sum; any width would do
PER_NONLINEAR = 16  # starts for each parameter that changes a nucleus's flux
PER_CORNER = 3  # starts from each choice of nuclei, if an energy scale is free


class Mixture(NamedTuple):
    """A group of fractions. The free ones, its `movers`, share what the fixed ones leave."""

    population: str
    start: tuple[tuple[str, float], ...]
    movers: tuple[str, ...]
    power: str | None  # the emissivity, if it is the sum of the weights

    @property
    def total(self) -> float:
        """The sum of all the fractions."""
        return sum(value for _, value in self.start)

    def weight(self, given: Values) -> Any:
        """Return the sum of the movers' weights."""
        return sum(given.get(name, start) for name, start in self.start if name in self.movers)

    def left(self, given: Values) -> Any:
        """Return the movers' share. It is negative at a point that asks for more than the whole."""
        held = (given.get(name, start) for name, start in self.start if name not in self.movers)
        return self.total - sum(held)

    def parts(self, given: Values) -> dict[str, Any]:
        """Return each fraction times the sum of the weights."""
        left, weight = jnp.maximum(self.left(given), 0.0), self.weight(given)
        return {
            name: given.get(name, start) * (left if name in self.movers else weight)
            for name, start in self.start
        }


@dataclass(frozen=True)
class Unknowns:
    """The map from a vector and a point of the grid to named parameters."""

    free: Free
    mixtures: tuple[Mixture, ...]
    nonlinear: tuple[str, ...]  # the unknowns that change a nucleus's flux at unit emissivity
    scaled: tuple[str, ...] = ()  # the parameters that are held in units of 1e44

    @classmethod
    def left_free(cls, likelihood: Likelihood, axes: Collection[str]) -> "Unknowns":
        """Return what a likelihood leaves free when these parameters are given."""
        rest, declared = likelihood.free.without(*axes).parameters, likelihood.declarations()
        mixtures = [*filter(None, (_mixture(likelihood, g, axes) for g in shares.groups(declared)))]
        entries = []
        for parameter in rest:
            name, unit = parameter.declared.stored_name(parameter.name), parameter.declared.scale
            if name not in [mixture.power for mixture in mixtures]:
                high = math.inf if parameter.simplex else parameter.high / unit
                entries.append(Parameter(name, parameter.low / unit, high, shape=parameter.shape))
        of_model = likelihood.of_model(declared).items()
        shaping = {name for name, about in of_model if not (about.linear or about.angular)}
        nonlinear = (
            name
            for name, *_ in rest
            if shaping.intersection({name, *likelihood.ties.following([name])})
        )
        scaled = tuple(name for name in declared if declared[name].scaled)
        return cls(Free(tuple(entries)), tuple(mixtures), tuple(nonlinear), scaled)

    def stored(self, values: Values) -> dict[str, Any]:
        """Return parameters with the powers in units of 1e44, under the names that say so."""
        scaled = {n + SCALED: value / POWER_UNIT for n, value in values.items() if n in self.scaled}
        return {name: value for name, value in values.items() if name not in self.scaled} | scaled

    def physical(self, stored: Values) -> dict[str, Any]:
        """Return parameters under their usual names, in their physical units."""
        values = dict(stored)
        for name in (name for name in self.scaled if name + SCALED in stored):
            values[name] = values.pop(name + SCALED) * POWER_UNIT
        return values

    def for_likelihood(self, stored: Values) -> Values:
        """Return parameters as every other tool gives them, unless float32 cannot hold them."""
        return self.physical(stored) if float_type() == np.float64 else stored

    def vector(self, values: Values) -> Float[np.ndarray, " unknown"]:
        """Return the vector that stands for these values."""
        given = self.stored(values)
        for mixture in self.mixtures:
            # Emissivities of exactly zero would leave the composition undefined.
            weights = np.array([given[name] for name in mixture.movers]) + 1e-3
            size = (given[mixture.power] or 1.0) if mixture.power else 1.0
            given |= dict(zip(mixture.movers, size * weights / weights.sum(), strict=True))
        return self.free.pack(given)

    def given(self, vector: Float[Array, " unknown"], point: Values) -> dict[str, Any]:
        """Return the point's coordinates and the unknowns by name, with weights for fractions."""
        return {**point, **self.free.unpack(vector)}

    def values(self, given: Values) -> dict[str, Any]:
        """Return the parameters. A population that vanishes has its free fractions equal."""
        values = dict(given)
        for mixture in self.mixtures:
            weight = mixture.weight(given)
            free = (name for name in mixture.movers if name in given)
            safe = {**given, **{name: jnp.where(weight > 0, given[name], 1.0) for name in free}}
            values |= {n: part / mixture.weight(safe) for n, part in mixture.parts(safe).items()}
            if mixture.power:
                values[mixture.power] = weight
        return values

    def amplitudes(self, model: Model, given: Values) -> Float[Array, " nucleus"]:
        """Return the amplitude of each population's each nucleus, for a model at these values."""
        amplitudes = {source.name: source.amplitudes() for source in model.populations}
        for mixture in self.mixtures:
            if mixture.power:  # no division by the emissivity, so this is smooth at zero
                parts = jnp.stack([*mixture.parts(given).values()])
                amplitudes[mixture.population] = parts / mixture.total
        return jnp.concatenate(list(amplitudes.values()))

    def gauges(self, given: Values) -> list[Array]:
        """Return residuals that hold the sum of weights at 1 where it is not the emissivity."""
        loose = (m for m in self.mixtures if not m.power and m.movers[0] in self.free.names)
        return [(mixture.weight(given) - 1) / GAUGE_WIDTH for mixture in loose]

    def is_possible(self, point: Values) -> Array:
        """Return whether the fractions that a point asks for fit into the whole."""
        return jnp.array([mixture.left(point) > -1e-6 for mixture in self.mixtures], bool).all()


def _mixture(likelihood: Likelihood, group: str, axes: Collection[str]) -> Mixture | None:
    """Return how a group of shares varies. If none is free, they give way in proportion."""
    declared, rest = likelihood.declarations(), likelihood.free.without(*axes)
    start = {name: float(likelihood.values()[name]) for name in shares.groups(declared)[group]}
    free = [parameter.name for parameter in rest.parameters if parameter.simplex == group]
    if not free and not any(name in axes for name in start):
        return None
    movers = [name for name in start if name in free] or [
        name for name in start if name not in axes and start[name] > 0
    ]
    if not movers:
        raise InputError(
            f"axes: {group} sum to 1, and none is left to take up the rest. Scan fewer, or "
            "free another."
        )
    owner = group.partition(".")[0]
    plain = [source.name for source in likelihood.model.populations if source.has_plain_amplitudes]
    powers = (
        parameter.declared.stored_name(parameter.name)
        for parameter in rest.parameters
        if parameter.is_power
        and parameter.declared.linear
        and parameter.name.partition(".")[0] == owner
        and (parameter.low, parameter.high) == (0, math.inf)
    )
    is_sum = free and owner in plain and declared[free[0]].linear
    return Mixture(
        owner, tuple(start.items()), tuple(movers), next(powers, None) if is_sum else None
    )


def starting_vectors(
    likelihood: Likelihood, unknowns: Unknowns, count: int | None, seed: int
) -> Float[np.ndarray, "start unknown"]:
    """Return the fit's own starts, with each choice of single nuclei in turn for the fractions.

    The basins in the emissivities differ in which nuclei are injected, and a start from an even
    mixture nearly always ends in the same one.
    """
    groups = [
        mixture.movers for mixture in unknowns.mixtures if mixture.movers[0] in unknowns.free.names
    ]
    count = count or _default_count(likelihood, unknowns, math.prod(map(len, groups)))
    corners = _corners([len(group) for group in groups], count, seed)
    vectors = []
    for vector, corner in zip(starting_points(likelihood, count, seed), corners, strict=True):
        values = likelihood.values() | likelihood.free.unpack(vector)
        for group, chosen in zip(groups, corner, strict=True):
            values |= {name: float(name == group[chosen]) for name in group}
        vectors.append(unknowns.vector(values))
    return np.array(vectors)


def _default_count(likelihood: Likelihood, unknowns: Unknowns, corners: int) -> int:
    of_energies = {name for scale in energy_scales(likelihood.data) for name in scale.parameters}
    shifts_energy = not of_energies.isdisjoint(unknowns.free.names)
    count = max(corners, 2) * (PER_CORNER if shifts_energy else 1)
    return min(max(count, PER_NONLINEAR * len(unknowns.nonlinear)), STARTS)


def _corners(sizes: list[int], count: int, seed: int) -> np.ndarray:
    """Return an index into each group for each start: all combinations, or else random ones."""
    if math.prod(sizes) > count:
        return np.random.default_rng(seed).integers(sizes, size=(count, len(sizes)))
    combinations = list(np.ndindex(*sizes))
    return np.array([combinations[index % len(combinations)] for index in range(count)], int)
