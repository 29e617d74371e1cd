"""The grid and the steps in time that some sources need."""

import math
from collections.abc import Sequence

import numpy as np

from uhecr_jax.parameters import names
from uhecr_jax.parameters.names import Ranges
from uhecr_jax.sources.placement import HUBBLE_DISTANCE
from uhecr_jax.sources.source import Source
from uhecr_jax.transport.clock import Clock
from uhecr_jax.transport.propagation import Resolution

LG_RIGIDITY_MAX = 21.0
SHARP_CELL_WIDTH = 0.04
Z_NEAR = 0.01
_LG_RIGIDITY_LIMIT = 23.5  # the grid is not extended for a power-law tail


def lg_rigidity_ends(sources: Sequence[Source], ranges: Ranges) -> dict[str, float]:
    """Return the highest cutoff that each parameter's range allows, if it is above the start's."""
    ends = {}
    for source in (source for source in sources if source.lg_rigidity_end() is not None):
        tree = {source.name: source}
        spectral = names.spectral(tree)
        for name in (name for name in ranges if name in spectral):
            moved = (names.replace(tree, {name: bound})[source.name] for bound in ranges[name])
            if (end := max(map(_end, moved))) > _end(source):
                ends[name] = end
    return ends


def lg_rigidity_max(sources: Sequence[Source], ranges: Ranges | None = None) -> float:
    """Return the cutoff that a grid must hold: 10^21 V, or the highest that the sources reach."""
    starts = (
        _end(source, LG_RIGIDITY_MAX) for source in sources if source.lg_rigidity_end() is not None
    )
    return max([LG_RIGIDITY_MAX, *starts, *lg_rigidity_ends(sources, ranges or {}).values()])


def _end(source: Source, least: float = -math.inf) -> float:
    """Return the rigidity of the exponential cutoff that reaches as far as a source's shape."""
    end = max(np.asarray(source.lg_rigidity_end()).item(), least)
    return max(end, min(end + (source.lg_tail() or 0.0), _LG_RIGIDITY_LIMIT))


def default_resolution(sources: Sequence[Source], z_max: float) -> Resolution:
    """Return narrower cells for a sharp cutoff, and more steps where fronts cross the grid."""
    is_sharp = any(source.has_sharp_edge for source in sources)
    far = max(math.log1p(z_max) / math.log1p(2.5), 1.0) ** 2
    factor = max(far, *(source.placement.finer_steps for source in sources))
    return Resolution(
        SHARP_CELL_WIDTH if is_sharp else Resolution.cell_width,
        steps=round(Resolution.steps * factor),
    )


def clock_for(sources: Sequence[Source], z_max: float, steps: int) -> Clock:
    """Return the steps, more of them and closer in if the nearest sources are at a distance."""
    distances = [
        source.placement.nearest for source in sources if source.placement.nearest is not None
    ]
    clock = Clock(z_max, steps, Z_NEAR)
    return resolving(clock, float(np.min(np.asarray(distances)))) if distances else clock


def resolving(clock: Clock, distance: float) -> Clock:
    """Return more steps, which crowd close enough to today for a source at a distance in Mpc."""
    z_near = min(distance / HUBBLE_DISTANCE / 4, clock.z_near)
    e_folds = math.log1p(math.log1p(clock.z_max) / z_near)
    return Clock(clock.z_max, max(clock.steps, round(clock.steps * e_folds / 3.5)), z_near)
