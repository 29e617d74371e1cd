"""The points of a scan, numbered so that any range of them can be made on its own."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from uhecr_jax.core.errors import InputError, naming, suggest
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.names import Declarations

POINT_LIMIT = 20_000_000
Choices = dict[str, str]


def check_size(lengths: Sequence[int]) -> None:
    """Refuse a grid without axes, or with too many points."""
    if not lengths:
        raise InputError(
            'there are no axes. Add one, as in "nuclei.gamma" = { min = 0, max = 2, points = 21 }.'
        )
    if math.prod(lengths) > POINT_LIMIT:
        raise InputError(
            f"the grid has {' × '.join(map(str, lengths))} = {math.prod(lengths):,} points, and "
            f"the limit is {POINT_LIMIT:,}. Take fewer points, or split the scan."
        )


def check_axis(given: Any) -> np.ndarray:
    """Return an axis as an array: distinct names, or finite numbers that rise."""
    values = np.asarray(given)
    if values.ndim != 1 or len(values) < 2 or len(np.unique(values)) < len(values):
        raise InputError("an axis is a list of two or more values. Give each once.")
    if values.dtype.kind == "U":
        return values
    values = values.astype(float)
    if not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise InputError("the numbers of an axis must be finite and rise. Sort them.")
    return values


class ScanGrid:
    """Axes of numbers or of names. Points that share all their names are numbered together."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        check_size([np.size(values) for values in axes.values()])
        self.axes = {}
        for name, values in axes.items():
            with naming(f"axes: {name}"):
                self.axes[name] = check_axis(values)
        self.choices = {name: v for name, v in self.axes.items() if v.dtype.kind == "U"}
        self.numbers = {name: v for name, v in self.axes.items() if name not in self.choices}
        self.size = math.prod(map(len, self.axes.values()))

    def combinations(self) -> Iterator[tuple[Choices, range]]:
        """Yield each combination of the choices, and its points."""
        size = math.prod(map(len, self.numbers.values()))
        combinations = itertools.product(*(values.tolist() for values in self.choices.values()))
        for index, chosen in enumerate(combinations):
            yield (
                dict(zip(self.choices, chosen, strict=True)),
                range(index * size, (index + 1) * size),
            )

    def coordinates(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        """Return the numbers at these points."""
        found = {}
        for name, values in reversed(self.numbers.items()):
            indices, place = np.divmod(indices, len(values))
            found[name] = values[place]
        return found

    def arrange(self, column: np.ndarray) -> np.ndarray:
        """Return a value for each point as an array with the axes in their given order."""
        order = [*self.choices, *self.numbers]
        shaped = column.reshape(*(len(self.axes[name]) for name in order), *column.shape[1:])
        return np.moveaxis(shaped, [order.index(name) for name in self.axes], range(len(order)))

    def check_parameters(self, known: Mapping[str, Any], declared: Declarations) -> None:
        """Refuse a numeric axis that is not one number of the model, or that leaves its limits."""
        for name in known:
            if "/" in name:
                raise InputError(f'netCDF cannot hold the name "{name}". Leave out the slash.')
        for name, values in self.numbers.items():
            if name not in known:
                raise InputError(f'axes: no parameter "{name}". {suggest(name, known)}')
            if np.ndim(known[name]):
                raise InputError(
                    f'axes: "{name}" is an array. Scan a parameter that is one number.'
                )
            about = declared[name]
            if about.kind == "share" and not 0 <= values[0] < values[-1] <= 1:
                raise InputError(f"axes: {name} is a fraction. Keep it between 0 and 1.")
            about.checked(values / about.scale, f"axes: {name}")

    def check_bounds(self, likelihood: Likelihood) -> None:
        """Refuse a numeric axis that changes nothing, or that leaves its parameter's bounds."""
        for name, values in self.numbers.items():
            likelihood.ties.refuse_moving(name, "axes")
            if name in likelihood.idle:
                raise InputError(
                    f'axes: "{name}" has no effect, because {likelihood.idle[name]}. Leave it out.'
                )
            low, high = likelihood.ranges.get(name, (-math.inf, math.inf))
            if values[0] < low or values[-1] > high:
                raise InputError(
                    f"axes: {name} runs from {values[0]:g} to {values[-1]:g}, outside its bounds "
                    f"[{low:g}, {high:g}]. Shorten the axis, or widen them."
                )
