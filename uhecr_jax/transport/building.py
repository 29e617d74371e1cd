"""The matrices of a response: those at the nodes of its expansion, as a few terms."""

import numpy as np

from uhecr_jax.sources.source import Source
from uhecr_jax.support.archives import Arrays
from uhecr_jax.support.precision import float_type
from uhecr_jax.transport import expansion
from uhecr_jax.transport._box import Box
from uhecr_jax.transport._injecting import species_of
from uhecr_jax.transport._matrices import Matrices
from uhecr_jax.transport._rows import RowSet, SecondaryTables, Weights
from uhecr_jax.transport.expansion import Axis
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.memory import _check_rows
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.modes import Ladder, compressed
from uhecr_jax.transport.rates import Rates

SAMPLES = 1000  # of the parameters, on which a ladder's terms are compressed
_NODES_PER_AXIS = 5  # of a usual expansion, for the estimate of its memory


def build(
    model: Model,
    rates: Rates,
    weights: Weights,
    secondaries: SecondaryTables | None,
    spreads: tuple[np.ndarray, ...],
    axes: tuple[Axis, ...],
    ladder: Ladder | None,
    grid: Grid,
    selection: np.ndarray | None = None,
) -> Arrays:
    """Return the degrees of the terms, and each population's matrix on the cells of `grid`.

    `spreads` has each population's basis of histories, as `history_basis` gives it.
    """
    sources = model.populations
    widths = [_columns(source, model._own_box(), secondaries) for source in sources]
    sizes = [len(spread) * width for spread, width in zip(spreads, widths, strict=True)]
    terms = _NODES_PER_AXIS ** len(axes) * (len(ladder.wavenumbers_squared) if ladder else 1)
    _check_rows(model.grid, model.clock, len(weights), weights.shape[1], sum(sizes) * terms)
    distinct, copies = RowSet(weights, secondaries, selection).without_copies()
    matrices = Matrices(model, rates, distinct, spreads, ladder, grid)

    # Grow the polynomial in the free parameters of the propagation. With none it has one term.
    judged = ladder.weights(np.geomspace(ladder.low, ladder.high, 7), np) if ladder else np.eye(1)

    def relative_size(error: np.ndarray, exact: np.ndarray) -> float:
        # Judged on an injection E^-2 of every nucleus, which reaches every observable.
        reference = 10 ** -(grid.lg_gamma.ravel() - grid.lg_edges[0])
        rows = abs(exact[0] @ reference).sum(axis=1)
        errors = abs(np.tensordot(judged, error @ reference, 1)).sum(axis=-1)
        return float((errors / (rows + 1e-7 * rows.max())).max())

    of_users = {process.name for process in model.propagation.processes}
    unknown = [axis.name for axis in axes if axis.name.partition(".")[0] in of_users]
    degrees, coefficients = expansion._expand(axes, matrices.at, relative_size, unknown)
    found, coefficients = {"degrees": degrees}, coefficients.reshape(-1, *coefficients.shape[2:])
    if ladder:  # Terms times modes are many, and a few sums of them give all that is needed.
        by_mode = ladder.weights(np.geomspace(ladder.low, ladder.high, SAMPLES), np)
        samples = expansion.sampled(degrees, SAMPLES)[:, :, None] * by_mode[:, None]
        found["mixing"], coefficients = compressed(coefficients, samples.reshape(SAMPLES, -1))

    # Put the copies of rows back, and cut the columns into the populations.
    blocks = np.split(
        coefficients.astype(float_type(), copy=False)[:, copies], np.cumsum(sizes)[:-1], axis=2
    )
    return found | {
        f"matrix_{index}": block.reshape(*block.shape[:2], -1, width, block.shape[-1])
        for index, (block, width) in enumerate(zip(blocks, widths, strict=True))
    }


def _columns(source: Source, box: Box | None, secondaries: SecondaryTables | None) -> int:
    """Return the number of a population's species, and of its kinds of event if they count."""
    species = len(species_of(source, box))
    if box is None or source.environment is None or secondaries is None:
        return species
    return species + box.kinds
