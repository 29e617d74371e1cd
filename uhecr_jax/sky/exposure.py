"""What an observatory sees of sources with positions: its exposure weights their blurred flux.
Behind the Galaxy's lens, even the whole sky has such a weight: the magnification.

That weight depends on a source's position and on the rigidity. So each row is split by the shells
of the sources, and into the B-splines of a few knots in lg R. The weight is then a spline through
its values at those knots, for any blurring, and the response does not depend on it.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.pytree import Module
from uhecr_jax.data.observatory import Observatory
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.physics.nuclei import BY_MASS
from uhecr_jax.response.rows import SELECTION, Rows, Weights
from uhecr_jax.sky.blurring import BlurredSky
from uhecr_jax.sky.lensed import exposed_in, lens_in, sky_of
from uhecr_jax.solver.memory import check_rows
from uhecr_jax.solver.solve import lg_rigidities

_SPACING = 0.25  # dex between the knots, for a blurring that goes as 1 / R
_LG_RIGIDITY_MAX = 20.5  # a row's last knot stands for all the little flux beyond
_SPARE_KNOTS = 4  # at each end, over which the spline forgets that it ends


class Exposure(Module):
    """The map from the split rows of every origin to the rows as an observatory sees them."""

    sky: BlurredSky
    exposed: Any
    lg_knots: Float[Array, " knot"]
    spline: Float[Array, "knot split"]  # from the weight at the knots to that of each split row
    sums: Float[Array, "row split"]

    def with_values(self, values: Values) -> "Exposure":
        """Return the map with any blurring that is among these values."""
        return self.replaced(sky=self.sky.with_values(values))

    def __call__(self, rows: Float[Array, " origin*split"], values: Values) -> Float[Array, " row"]:
        """Return the rows, with any blurring that is among these values."""
        at_knots = self.sky.with_values(values).mean_exposure(self.exposed, self.lg_knots)
        weights = jnp.matmul(at_knots, self.spline, precision="highest")
        weights = jnp.concatenate([jnp.ones_like(weights[:1]), weights])  # isotropy is seen whole
        seen = (rows.reshape(weights.shape) * weights).sum(axis=0)
        return jnp.matmul(self.sums, seen, precision="highest")


class Weighting(Module):
    """The stage between a response and the terms, which weights each term's rows by its view."""

    exposures: tuple[Exposure | None, ...]
    sizes: tuple[int, ...] = eqx.field(static=True)  # of each term's part of the response

    def with_values(self, values: Values) -> "Weighting":
        """Return the map with any blurring that is among these values."""
        exposures = tuple(exposure and exposure.with_values(values) for exposure in self.exposures)
        return self.replaced(exposures=exposures)

    def __call__(self, rows: Float[Array, " row"], values: Values) -> list[Float[Array, " row"]]:
        """Return the rows of each term."""
        pairs = zip(self.exposures, jnp.split(rows, np.cumsum(self.sizes)[:-1]), strict=True)
        return [exposure(part, values) if exposure else part for exposure, part in pairs]


def weighted(
    parts: Iterable[tuple[Rows, Observatory | None]], model: Model, ranges: Ranges
) -> tuple[Rows, Weighting]:
    """Return the rows to ask of a response, and the way from them to what each observatory sees."""
    split, exposures = zip(*(_split(*part, model, ranges) for part in parts), strict=True)
    check_rows(model.grid, model.clock, sum(map(len, split)), model.injected_masses[0])
    return Rows.concatenate(split), Weighting(exposures, tuple(rows.size(model) for rows in split))


def _split(
    rows: Rows, observatory: Observatory | None, model: Model, ranges: Ranges
) -> tuple[Rows, Exposure | None]:
    """Return the rows as they are, unless sources with positions meet an exposure or a lens."""
    placed = [source for source in model.populations if source.placement.has_directions]
    if not placed or rows.has_origins or (weights := rows.weights) is None:
        return rows, None
    if observatory is None and lens_in(model) is None:
        return rows, None
    names = [f"{source.name}.blurring_index" for source in placed]
    indices = [*model.values(names).values(), *(ranges[n][1] for n in names if n in ranges)]
    spacing = _SPACING / max(1.0, *map(float, indices))
    heaviest = max(nucleus.mass for source in placed for nucleus in source.nuclei)
    split, owners, knots = by_rigidity(weights, model, heaviest, spacing)
    every = np.arange(knots.min() - _SPARE_KNOTS, knots.max() + _SPARE_KNOTS + 1)
    apart = abs(every - every[:, None])
    at_knots = 4.0 * (apart == 0) + (apart == 1)  # each B-spline's value, but for a factor
    spline = np.linalg.inv(at_knots / at_knots.sum(axis=1, keepdims=True))[knots - every[0]].T
    sky, sums = sky_of(model), np.eye(len(weights))[:, owners]
    tables = exposed_in(model, observatory), spacing * every, spline, sums
    return split, Exposure(sky, *jax.tree.map(jnp.asarray, tables))


def by_rigidity(
    weights: Weights, model: Model, heaviest: int, spacing: float
) -> tuple[Rows, np.ndarray, np.ndarray]:
    """Return rows split into B-splines in lg R, and each one's row and knot, in `spacing`."""
    spans = _knots_of(weights[:, :heaviest], model, spacing)
    owners = np.repeat(np.arange(len(spans)), [*map(len, spans)])
    check_rows(model.grid, model.clock, len(owners), weights.shape[1])

    knots, selection = np.concatenate(spans), np.zeros(len(owners), SELECTION)
    is_first, is_last = (np.diff(owners, **{end: -1}) != 0 for end in ("prepend", "append"))
    selection["low"] = np.where(is_first, -np.inf, spacing * knots)
    selection["high"] = np.where(is_last, np.inf, spacing * (knots + 1))
    selection["spacing"] = spacing

    return Rows.by_origin(weights[owners], selection), owners, knots


def _knots_of(weights: Weights, model: Model, spacing: float) -> Sequence[np.ndarray]:
    """Return, for each row, the knots whose B-splines reach the rigidities that it counts."""
    masses = [mass for mass in range(1, weights.shape[1] + 1) if mass in BY_MASS]
    lg_rigidity = lg_rigidities([BY_MASS[mass] for mass in masses], model.grid.lg_gamma)
    spans = []
    for row in weights[:, np.subtract(masses, 1)]:
        counted = lg_rigidity[row != 0] if row.any() else np.array([_LG_RIGIDITY_MAX])
        low, high = counted.min(), min(counted.max(), max(_LG_RIGIDITY_MAX, counted.min() + 1))
        spans.append(
            np.arange(np.round(low / spacing) - 1, np.round(high / spacing) + 2, dtype=int)
        )
    return spans
