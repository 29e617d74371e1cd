"""Where the descents at each point of a scan begin.

The basins in the emissivities differ in which nuclei are injected, and a start from an even
mixture nearly always ends in the same one. So each start has one nucleus in each population.
"""

import math

import numpy as np
from jaxtyping import Float

from uhecr_jax.fitting.fit import STARTS, starting_points
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.scanning.unknowns import Unknowns

PER_NONLINEAR = 16  # starts for each parameter that changes a nucleus's flux
PER_CORNER = 3  # starts from each choice of nuclei, if an energy scale is free


def starting_vectors(
    likelihood: Likelihood, unknowns: Unknowns, count: int | None, seed: int
) -> Float[np.ndarray, "start unknown"]:
    """Return the fit's own starts, with each choice of single nuclei in turn for the fractions."""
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
    shifts_energy = any(
        name in unknowns.free.names
        for term in likelihood.terms
        for name in term.energy_scale.parameters
    )
    count = max(corners, 2) * (PER_CORNER if shifts_energy else 1)
    return min(max(count, PER_NONLINEAR * len(unknowns.nonlinear)), STARTS)


def _corners(sizes: list[int], count: int, seed: int) -> np.ndarray:
    """Return an index into each group for each start: all combinations, or else random ones."""
    if math.prod(sizes) > count:
        return np.random.default_rng(seed).integers(sizes, size=(count, len(sizes)))
    combinations = list(np.ndindex(*sizes))
    return np.array([combinations[index % len(combinations)] for index in range(count)], int)
