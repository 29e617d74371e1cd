"""The response of the populations behind one horizon: read from the cache, or built and kept."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np

from uhecr_jax.parameters.names import Ranges
from uhecr_jax.physics.nuclei import PROTON
from uhecr_jax.support.archives import Arrays
from uhecr_jax.support.cache import cached
from uhecr_jax.support.precision import float_type
from uhecr_jax.support.tracing import Program
from uhecr_jax.transport._injecting import species_of
from uhecr_jax.transport._polynomial import Group, Polynomial
from uhecr_jax.transport._rows import RowSet
from uhecr_jax.transport.building import build
from uhecr_jax.transport.expansion import Axis
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.modes import SPACING, Ladder
from uhecr_jax.transport.rates import Rates


def response_of_group(
    group: Group,
    whole: Model,
    rates: Callable[[], Rates],
    rows: RowSet,
    histories: tuple[np.ndarray, ...],
    ranges: Ranges,
    grid: Grid,
    cache_directory: Path | None,
) -> tuple[Polynomial, Arrays]:
    """Return the group's polynomial, and its arrays as `build` names them."""
    model, (weights, secondaries, selection) = group.alone(whole), rows
    # A free spacing of the sources gets a ladder of modes, and any other free parameter an axis.
    free = {name: outer for name, outer in group.parameters(whole).items() if outer in ranges}
    axes = tuple(Axis(name, *ranges[outer]) for name, outer in free.items() if name != SPACING)
    ladder = Ladder(*ranges[free[SPACING]]) if SPACING in free else None

    of_secondaries = secondaries and (secondaries.rows, secondaries.weights, secondaries.bands)
    layout = weights, selection, of_secondaries, histories, axes, ladder, float_type().name
    stored = cached(
        cache_directory,
        (*_physics(model, rates, axes), *layout),
        lambda: build(
            model, rates(), weights, secondaries, histories, axes, ladder, grid, selection
        ),
    )
    mixing = jnp.asarray(stored["mixing"], float) if ladder else None
    degrees = jnp.asarray(stored["degrees"])
    return Polynomial(degrees, mixing, ladder, axes, tuple(free.items()), group.places), stored


def _physics(model: Model, rates: Callable[[], Rates], axes: tuple[Axis, ...]) -> tuple:
    """Return all of a model that its matrices depend on. The start of a free parameter is not."""
    centre = model.with_values({axis.name: axis.value(0.0) for axis in axes}).propagation
    code = []
    for process in centre.processes:
        # A user's process may treat any one nucleus of the network in its own way.
        probe = partial(type(process).probe, nuclei=(*rates().nuclei, PROTON))
        code.append(Program.of(probe, process, 0.0, 0.0).digest)
    box, sources = model._own_box(), []
    for source in model.populations:
        kinds = box.kinds if box and source.environment is not None else None
        sources.append((source.placement.is_propagated, species_of(source, box), kinds))
    return centre.contents(), code, model.grid, model.clock, sources
