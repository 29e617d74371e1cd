"""One mock data set at any exposure, as measurements to be saved and fitted like real ones."""

import jax
import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.likelihood.data import Data
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.names import Values

SCALES = (1e-3, 1e6)


def check_scale(scale: float) -> None:
    """Refuse an exposure that is out of all proportion to the data's."""
    if not SCALES[0] <= scale <= SCALES[1]:
        raise InputError(
            f"the exposure is {scale:.3g} times that of the data. Keep it between {SCALES[0]:g} "
            f"and {SCALES[1]:g} times."
        )


def simulate(
    likelihood: Likelihood, values: Values | None = None, *, seed: int = 0, scale: float = 1.0
) -> Data:
    """Return mock data in the likelihood's bins.

    Args:
        likelihood: The model, the data and what is free.
        values: The true parameters by name. The others keep their start.
        seed: Of the random numbers.
        scale: The factor on the exposure and on all other statistics.
    """
    check_scale(scale)
    data, start = likelihood.data, likelihood.nuisances.values()
    planned = [dataset.table.scaled(scale) for dataset in data.datasets]
    model = likelihood.model
    of_model = model.injected_masses[0], model.populations, model.propagation.cascade
    ranges, shifts = likelihood.varied, likelihood.systematics
    terms = data.with_measurements(planned).terms(ranges, shifts, *of_model)
    larger = likelihood.replaced(terms=tuple(term.with_values(start) for term in terms))
    if [term.window for term in terms] != [term.window for term in likelihood.terms]:
        larger = larger.rebuilt({}, "solver")  # its rows hold the exposure of a detector
    draw = jax.jit(type(likelihood).draw)
    drawn = jax.device_get(draw(larger, jax.random.key(seed), likelihood.plain(values or {})))
    if not all(np.isfinite(points).all() for points in drawn.values()):
        raise InputError("the model predicts nothing finite here. Check its values and bounds.")
    mocks = [
        term.mock_of(template, {key: np.asarray(drawn[key], float) for key in term.observed})
        for template, term in zip(planned, terms, strict=True)
    ]
    tables = [mock.as_mock() for mock in mocks[: len(data.measurements)]]
    return data.with_measurements([*tables, *mocks[len(tables) :]])
