"""Whether the steps in time resolve the cliff in which the spectrum of a source ends."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Array

from uhecr_jax.sources._discrete import Discrete
from uhecr_jax.sources.placement import Diffuse
from uhecr_jax.support.declaration import is_traced
from uhecr_jax.support.errors import InputError, warn
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.rates import Rates

FAR = 30.0  # Mpc
TOLERANCE = 0.03
FAINT = 1e-4  # of the highest E³ J: below this a bin is in the far tail, and is not judged
_last_rates: list[Rates] = []  # of the finer steps, for a loop over a source's parameters


def may_show_cliff(model: Model) -> bool:
    """Return whether discrete sources lie mostly beyond `FAR`, or have no background."""

    def is_far(placement: Discrete) -> bool:
        distances, shares = map(np.asarray, placement.members(model.propagation.cosmology))
        return bool(np.average(distances > FAR, weights=shares / distances**2) > 0.5)

    placements = [source.placement for source in model.populations]
    has_background = any(isinstance(own, Diffuse) and own.nearest is None for own in placements)
    return any(not has_background or is_far(own) for own in placements if isinstance(own, Discrete))


def warn_of_cliffs(
    model: Model, lg_edges: np.ndarray, by_mass: Array, by_mass_of: Callable[[Model], Array]
) -> None:
    """Solve again with twice the steps, and warn of the bins that move. Not under `jit`."""
    discrete = [own.name for own in model.populations if isinstance(own.placement, Discrete)]
    if not discrete or is_traced((model, by_mass)):
        return
    finer = model.replaced(clock=replace(model.clock, steps=2 * model.clock.steps))
    try:
        _last_rates[:] = [finer.with_tables(next(iter(_last_rates), None)).tables()]
    except InputError as error:  # the memory that just holds the model itself
        warn(f"the cliff of a source's spectrum is not checked against finer steps: {error}")
        return
    coarse, fine = (
        np.sum(own, axis=0) for own in (by_mass, by_mass_of(finer.with_tables(*_last_rates)))
    )
    coarse, fine = np.asarray(coarse), np.asarray(fine)
    weighted = np.maximum(coarse, fine) * 1000 ** (lg_edges[1:] - lg_edges[0])
    # The finer steps still hold an eighth of the error, or more.
    is_off = (weighted > FAINT * weighted.max()) & (abs(coarse - fine) > 0.75 * TOLERANCE * fine)
    if is_off.any():
        worst = (abs(coarse - fine)[is_off] / np.maximum(coarse, fine)[is_off]).max()
        low, high = lg_edges[:-1][is_off].min(), lg_edges[1:][is_off].max()
        named = ", ".join(f'"{name}"' for name in discrete)
        warn(
            f"the spectrum of {named} ends in a cliff that the steps in time do not resolve: "
            f"from lg E = {low:g} to {high:g} the flux is off by up to {worst:.0%} or more. "
            "Double the resolution's steps until this warning ends."
        )
