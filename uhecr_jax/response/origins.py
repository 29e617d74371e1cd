"""The origins of the flux, which the sky's rows tell apart.

Origin 0 is all the sources together, and 1 those without a position. Then comes each shell of each
population that has positions. An origin is only another history, so a response needs no further
solve for it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.model.model import Model
from uhecr_jax.solver.solve import Density, solve

_ALL, _ISOTROPIC, _FIRST_SHELL = range(3)


def origins_of(model: Model) -> range:
    """Return the origins whose fluxes sum to the whole: the isotropic sources, and each shell."""
    return range(_ISOTROPIC, _FIRST_SHELL + sum(_shells(model)))


def _shells(model: Model) -> list[int]:
    placements = (source.placement for source in model.populations)
    return [placement.sky.shells if placement.has_directions else 0 for placement in placements]  # type: ignore[attr-defined]


def histories_by_origin(model: Model, place: int) -> Float[Array, "origin epoch"]:
    """Return what one population injects at each epoch, as a part of each origin."""
    source, cosmology, clock = model.populations[place], model.propagation.cosmology, model.clock
    whole = source.placement.history(cosmology, clock, np.arange(clock.steps + 1))
    shells = _shells(model)
    found = jnp.zeros((_FIRST_SHELL + sum(shells), len(whole))).at[_ALL].set(whole)
    if not shells[place]:
        return found.at[_ISOTROPIC].set(whole)
    first = _FIRST_SHELL + sum(shells[:place])
    return found.at[first : first + shells[place]].set(source.shell_histories(cosmology, clock))


def map_origins(model: Model, function: Callable[[Array], Any], first: int = _ALL) -> Any:
    """Return a function of all the populations' histories, for each origin from the `first` on."""
    places = range(len(model.populations))
    histories = jnp.stack([histories_by_origin(model, place) for place in places], axis=1)
    return jax.lax.map(jax.checkpoint(function), histories[first:])


def density_by_origin(model: Model) -> Density:
    """Return the density from the isotropic sources and from each shell, by a solve for each."""
    return _by_origin(model.with_tables(model.tables()))


@jax.jit
def _by_origin(model: Model) -> Density:
    def solved(histories: Array) -> Density:
        return solve(model.propagation, model.tables(), model.injection(None, histories))

    return map_origins(model, solved, _ISOTROPIC)
