"""Which populations are behind which magnetic horizon."""

from collections.abc import Sequence
from typing import NamedTuple

from uhecr_jax.physics.horizon import MagneticHorizon
from uhecr_jax.sources.source import Source
from uhecr_jax.transport.propagation import Propagation


class HorizonGroup(NamedTuple):
    """A horizon, and the names of the populations that are behind it."""

    horizon: MagneticHorizon
    populations: list[str]


def horizon_of(source: Source, propagation: Propagation) -> MagneticHorizon | None:
    """Return a population's own horizon, or else the propagation's, if either applies."""
    stated = source.magnetic_horizon
    horizon = propagation.magnetic_horizon if stated is None else stated
    is_behind = isinstance(horizon, MagneticHorizon) and source.placement.is_propagated
    return horizon if is_behind else None  # type: ignore[return-value]


def horizons(sources: Sequence[Source], propagation: Propagation) -> dict[str, HorizonGroup]:
    """Return each horizon that is in use, by its owner: "propagation", or a population."""
    found: dict[str, HorizonGroup] = {}
    for source in sources:
        if horizon := horizon_of(source, propagation):
            owner = "propagation" if source.magnetic_horizon is None else source.name
            found.setdefault(owner, HorizonGroup(horizon, [])).populations.append(source.name)
    return found
