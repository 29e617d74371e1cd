"""The grid and the steps in time that some sources need."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from uhecr_jax.parameters import names
from uhecr_jax.parameters.names import Ranges
from uhecr_jax.physics.constants import GIGAYEAR, LN10, MEGAPARSEC
from uhecr_jax.physics.nuclei import BY_MASS, lg_rest_energy
from uhecr_jax.physics.pair_production import pair_factor, pair_loss
from uhecr_jax.physics.photon_fields import CMB
from uhecr_jax.sources.placement import HUBBLE_DISTANCE
from uhecr_jax.sources.source import Source
from uhecr_jax.transport._resolving import Demands
from uhecr_jax.transport.clock import Clock, Crowd
from uhecr_jax.transport.propagation import Z_MAX_LIMIT, Propagation, Resolution

LG_RIGIDITY_MAX = 21.0
SHARP_CELL_WIDTH, CLIFF_CELL_WIDTH = 0.04, 0.05
ROOM = 3.0  # a model holds for distances this far from its own, like their default bounds
_LG_RIGIDITY_LIMIT = 23.5  # the grid is not extended for a power-law tail
_Z_USUAL = 2.5  # the usual steps reach this far
_PER_E_FOLD = 14  # steps, for sources at given distances
# A cliff takes so many steps to its source, and more beyond 100 Mpc. Beyond 5 Mpc it takes narrower
# cells too. Measured for 3% in each bin above 1e-3 of the peak in E³ J.
_TO_A_CLIFF, _FAR_CLIFF, _FAR_INDEX, _SHARP_CLIFF = (
    50,
    100 / HUBBLE_DISTANCE,
    0.6,
    5 / HUBBLE_DISTANCE,
)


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


class Layout(NamedTuple):
    """The width of the cells, and the steps."""

    cell_width: float
    clock: Clock

    @classmethod
    def of(
        cls,
        populations: Sequence[Demands],
        z_max: float,
        z_seen: float,
        resolution: Resolution | None,
        room: float,
    ) -> "Layout":
        """Return one that also holds for distances that differ by the factor `room`.

        The steps start at `z_seen`, unless a source at a given distance lies beyond it.
        """
        is_within = all(room * own.farthest < math.log1p(z_seen) for own in populations)
        clock = usual_clock(min(z_seen, z_max) if is_within else z_max, resolution)
        crowds = [
            beyond(own.nearest * HUBBLE_DISTANCE / room, clock)
            for own in populations
            if own.farthest
        ]
        cliffs = [own.cliff for own in populations if own.cliff]
        fineness = min(clock.usual_steps / Resolution.steps, 1.0)  # fewer are the user's wish
        for nearest, farthest in cliffs:
            crowds += _to_a_cliff(nearest / room, farthest * room, fineness)
        clock = replace(clock, crowds=tuple(dict.fromkeys(crowds)))
        clock = replace(clock, substeps=max(own.histories.substeps(clock) for own in populations))
        if resolution:
            return cls(resolution.cell_width, clock)
        if any(own.has_sharp_edge for own in populations):
            return cls(SHARP_CELL_WIDTH, clock)
        is_sharp = any(cliff.farthest > _SHARP_CLIFF for cliff in cliffs)
        return cls(CLIFF_CELL_WIDTH if is_sharp else Resolution.cell_width, clock)

    def serves(self, needed: "Layout", populations: Sequence[Demands]) -> bool:
        """Return whether it is as long and as fine as the one that some populations need."""
        clock = self.clock
        return (
            self.cell_width <= needed.cell_width
            and clock.z_max >= needed.clock.z_max
            and all(map(clock.resolves, needed.clock.crowds))
            and all(own.histories.substeps(clock) <= clock.substeps for own in populations)
        )


def usual_clock(z_max: float, resolution: Resolution | None) -> Clock:
    """Return the steps of sources that fill the universe."""
    return Clock(z_max, resolution.steps if resolution else _usual_steps(z_max))


def beyond(distance: float, clock: Clock) -> Crowd:
    """Return the steps that tell apart the sources at any distance from this one on, in Mpc."""
    per_e_fold = _PER_E_FOLD * clock.usual_steps / _usual_steps(clock.z_max)
    return Crowd(distance / HUBBLE_DISTANCE, math.inf, per_e_fold)


def resolving(clock: Clock, distance: float) -> Clock:
    """Return a clock with those steps too."""
    return replace(clock, crowds=(*clock.crowds, beyond(distance, clock)))


def _usual_steps(z_max: float) -> int:
    """Return more steps where fronts cross the grid."""
    return round(Resolution.steps * max(math.log1p(z_max) / math.log1p(_Z_USUAL), 1.0) ** 2)


def _to_a_cliff(nearest: float, farthest: float, fineness: float) -> list[Crowd]:
    crowds = [Crowd(nearest, farthest, fineness * _TO_A_CLIFF)]
    if farthest > _FAR_CLIFF:
        nearest = max(nearest, _FAR_CLIFF)
        steps = fineness * _TO_A_CLIFF * (nearest / _FAR_CLIFF) ** _FAR_INDEX
        crowds.append(Crowd(nearest, farthest, steps, _FAR_INDEX))
    return crowds


def farthest_seen(propagation: Propagation, lg_gamma: float, heaviest: int) -> float:
    """Return the redshift beyond which no cosmic ray arrives with the energy that the heaviest
    nucleus has at a lg Γ. Up to z = 2.5 a nearer start would save no step."""
    physics = propagation.physics
    if physics.pair_production and physics.photopion != "none" and not physics.modifiers:
        return _horizon(float(lg_gamma + lg_rest_energy(heaviest)), heaviest)
    return math.inf


@cache
def _horizon(lg_energy: float, heaviest: int) -> float:
    """Return the redshift beyond which whatever arrives at this energy would have made pions.

    Each nucleus is followed back with its pair losses on the CMB alone. Its parents, its
    break-up and all other photons only bring that redshift nearer.
    """
    nuclei = [nucleus for mass, nucleus in BY_MASS.items() if mass <= heaviest]
    lg_gamma = lg_energy - lg_rest_energy([nucleus.mass for nucleus in nuclei])
    factors = np.array([*map(pair_factor, nuclei)])
    nodes, step = np.arange(7.0, 11.5, 0.1), 0.005
    per_hubble = pair_loss().rate(CMB(), nodes, [0.0]).ravel() / (70 * GIGAYEAR / MEGAPARSEC)
    for lookback in np.arange(0, math.log1p(Z_MAX_LIMIT), step):
        on_cmb = lg_gamma + lookback / LN10
        if on_cmb.min() > 11.0:
            return max(math.ceil(2 * math.expm1(lookback)) / 2, _Z_USUAL)
        denser = math.exp(3 * lookback) / math.sqrt(0.3 * math.exp(3 * lookback) + 0.7)
        lg_gamma += step / LN10 * (1 + factors * denser * np.interp(on_cmb, nodes, per_hubble))
    return math.inf
