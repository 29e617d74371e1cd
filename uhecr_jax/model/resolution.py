"""The grid and the steps in time that the sources' distances and histories need.

Sources that begin abruptly, as one source does, give a spectrum that ends in a cliff. It takes many
steps from their distance to Earth. And a narrow feature in z would be hit or missed by the steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.core.tracing import is_users
from uhecr_jax.model.injection import lg_gamma_needed
from uhecr_jax.parameters import names
from uhecr_jax.parameters.names import Ranges
from uhecr_jax.physics.constants import GIGAYEAR, LN10, MEGAPARSEC
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.nuclei import BY_MASS, lg_rest_energy
from uhecr_jax.physics.pair_production import pair_factor, pair_loss
from uhecr_jax.physics.photon_fields import CMB
from uhecr_jax.physics.propagation import Z_MAX_LIMIT, Propagation
from uhecr_jax.solver.clock import Clock, Crowd
from uhecr_jax.sources.evolution import TabulatedEvolution, evolution_factor
from uhecr_jax.sources.placement import HUBBLE_DISTANCE, Diffuse, Discrete, Placement
from uhecr_jax.sources.source import Source

UNKNOWNS_LIMIT = 2_000_000  # for one nucleus: steps × nodes × cells in five decades
LG_RIGIDITY_MAX = 21.0
SHARP_CELL_WIDTH, CLIFF_CELL_WIDTH = 0.04, 0.05
ROOM = 3.0  # a model holds for distances this far from its own, like their default bounds
_LG_RIGIDITY_LIMIT = 23.5  # the grid is not extended for a power-law tail
_LG_GAMMA_LIMIT = 16.0  # no model's grid ends higher
_Z_USUAL = 2.5  # the usual steps reach this far
_PER_E_FOLD = 14  # steps, for sources at given distances
# A cliff takes so many steps to its source, and more beyond 100 Mpc. Beyond 5 Mpc it takes narrower
# cells too. Measured for 3% in each bin above 1e-3 of the peak in E³ J.
_TO_A_CLIFF, _FAR_INDEX = 50, 0.6
_FAR_CLIFF, _SHARP_CLIFF = 100 / HUBBLE_DISTANCE, 5 / HUBBLE_DISTANCE


@dataclass(frozen=True)
class Resolution:
    """The solver's grid. The error falls as `cell_width`^`nodes`, and as the step squared.

    Args:
        cell_width: In dex of Γ.
        nodes: In each cell.
        steps: In time. A model with a source at a given distance takes more.
    """

    cell_width: float = 0.1
    nodes: int = 4
    steps: int = 72

    def __post_init__(self) -> None:
        if not (0.001 <= self.cell_width <= 0.5 and 1 <= self.nodes <= 5 and self.steps >= 8):
            raise InputError(
                f"{self}: cell_width must be from 0.001 to 0.5, nodes from 1 to 5, and "
                "steps 8 or more."
            )
        unknowns = self.steps * self.nodes * math.ceil(5 / self.cell_width)
        if unknowns > UNKNOWNS_LIMIT:
            raise InputError(
                f"{self} has {unknowns:,} unknowns for each nucleus, and the limit is "
                f"{UNKNOWNS_LIMIT:,}. Take wider cells or fewer steps."
            )


_SAMPLES = 128  # of a history, in each usual step
_VARIANTS = 48  # of a source with free parameters
_LG_ENERGIES = np.arange(17.75, 21.0, 0.5)
_NEGLIGIBLE = 1e-3  # of the energy that is injected
_ROUGH = 3e-3  # of a history's local height: what a cubic through the steps may miss
_FAINT = 0.01  # of its peak: below that, a history's shape does not matter
_ABRUPT = 0.1  # of their distance: sources within it make one cliff
_SOFT_EDGE = 0.05  # in ln(1 + z): the sources behind a nearer nearest_distance smooth its cliff
_TOLERANCE = 3e-3  # of all that is injected up to a step


class Histories(NamedTuple):
    """What some sources inject at a few energies, sampled far more finely than the steps."""

    lookback: Float[np.ndarray, " sample"]  # rising
    injected: Float[np.ndarray, "history sample"]  # the rough ones, each over its peak
    summed: Float[np.ndarray, "variant sample"]  # over the energies

    @classmethod
    def of(cls, variants: Sequence[Source], clock: Clock) -> "Histories":
        """Return those of a source at several values of its parameters."""
        epochs = clock.lookback[::-1]
        places = np.arange(_SAMPLES * clock.steps + 1) / _SAMPLES
        lookback = np.interp(places, np.arange(len(epochs)), epochs)
        rows, sums = [], []
        for source in filter(_has_own_history, variants):
            with jax.ensure_compile_time_eval():
                by_energy = np.nan_to_num(_injected(source, np.expm1(lookback)), posinf=0.0)
            totals = by_energy @ np.gradient(lookback)
            rows += [*by_energy[totals > _NEGLIGIBLE * totals.max()]]
            sums += [by_energy.sum(axis=0)] * bool(totals.max() > 0)
        injected, summed = (
            np.reshape([row / row.max() for row in sampled], (-1, len(lookback)))
            for sampled in (rows, sums)
        )
        neighbours, weights = cubic_stencil(epochs, lookback)
        at_epochs = injected[:, ::_SAMPLES][:, neighbours]
        missed = abs(injected - (at_epochs * weights).sum(axis=-1))
        is_rough = missed > _ROUGH * at_epochs.max(axis=-1).clip(min=_FAINT)
        return cls(lookback, injected[is_rough.any(axis=1)], summed)

    def cliffs(self) -> list[float]:
        """Return the ln(1 + z) at which the injection begins within a step or two."""
        widths, found = np.gradient(self.lookback), []
        reach = np.clip(_SAMPLES * widths, _ABRUPT * self.lookback, 3 * _ABRUPT * self.lookback)
        for injected in (*self.injected, *self.summed):
            is_abrupt = _outshines_nearer(self.lookback, injected * widths, reach)
            is_abrupt[: _SAMPLES // 8] = False  # too few samples are nearer
            found += self.lookback[is_abrupt & (injected > _FAINT)].tolist()
        return found

    def substeps(self, clock: Clock) -> int:
        """Return the fewest points in each step that integrate them, or 0 if none is rough."""
        epochs = np.arange(clock.steps, 0, -1)

        def injected_since(substeps: int) -> Float[np.ndarray, "history epoch"]:
            points, weights = clock.averaging(epochs, substeps)
            means = [(np.interp(points, self.lookback, h) * weights).sum(1) for h in self.injected]
            return np.cumsum(np.multiply(means, clock.durations[epochs]), axis=1)

        if not len(self.injected):
            return 0
        exact = injected_since(2 * _SAMPLES)
        allowed = _TOLERANCE * (exact + 0.1 * exact[:, -1:])
        tried = (4, 8, 16, 32, 64)
        return next(
            (n for n in tried if (abs(injected_since(n) - exact) <= allowed).all()), _SAMPLES
        )


def _has_own_history(source: Source) -> bool:
    """Whether its history is the user's own, and so may have features of any width."""
    if not isinstance(source.placement, Diffuse) or not source.stands_alone:
        return False
    evolution = source.placement.evolution
    is_table = isinstance(evolution, TabulatedEvolution)
    return bool(source.depends_on_z or is_table or (evolution and is_users(type(evolution))))


@jax.jit
def _injected(source: Source, z: Array) -> Float[Array, "energy z"]:
    """Return the energy that is injected, but for the factor (1 + z)^m, which is smooth."""
    lg_energy = jnp.tile(_LG_ENERGIES, (len(source.nuclei), 1))
    spectrum = source.unit_spectrum(lg_energy, z if source.depends_on_z else z[:1])
    by_energy = (source.amplitudes()[:, None] * spectrum).sum(axis=1) * 10 ** (_LG_ENERGIES - 18)
    return by_energy.T * evolution_factor(source.evolution, z)


def _outshines_nearer(lookback: np.ndarray, amounts: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return where, among rising distances, the sources give twice as much as all nearer ones."""
    within = np.append(0.0, np.cumsum(amounts))
    nearer, up_to_here = (
        within[lookback.searchsorted(lookback + side)] for side in (-reach, reach)
    )
    return up_to_here - nearer > 2 * nearer


class Demands:
    """What some populations ask of the grid and the steps, for any values within some ranges.

    For each population that has any, `distances` holds the range in ln(1 + z) of its sources at
    given distances, and `cliffs` that of the sources whose spectrum ends in a cliff.
    """

    def __init__(self, sources: Sequence[Source], propagation: Propagation, ranges: Ranges) -> None:
        self.z_max, self.has_sharp_edge = propagation.z_max, any(s.has_sharp_edge for s in sources)
        self.distances, self.cliffs, self.histories = [], [], []
        for source in filter(has_demands, sources):
            variants = _variants(source, ranges)
            self.histories.append(Histories.of(variants, usual_clock(self.z_max, None)))
            cliffs, ends = self.histories[-1].cliffs(), []
            for placement in (v.placement for v in variants if v.placement.nearest is not None):
                with jax.ensure_compile_time_eval():
                    found = _lookbacks_and_fluxes(placement, propagation.cosmology)
                lookback, fluxes = jax.device_get(found)
                lookback, fluxes = lookback[order := lookback.argsort()], fluxes[order]
                if isinstance(placement, Discrete) or lookback[0] > _SOFT_EDGE:
                    is_cliff = _outshines_nearer(lookback, fluxes, _ABRUPT * lookback)
                    cliffs += [*lookback[is_cliff], lookback[0]]
                ends += [lookback[0], lookback[-1]]
            if max(ends, default=0.0):
                self.distances.append((float(min(ends)), float(max(ends))))
            if cliffs:
                self.cliffs.append((float(min(cliffs)), float(max(cliffs))))

    def layout(
        self, z_seen: float, resolution: Resolution | None, room: float
    ) -> tuple[float, Clock]:
        """Return the cells' width and the steps, also for distances that differ by a factor `room`.

        The steps start at `z_seen`, unless a source at a given distance lies beyond it.
        """
        is_within = all(room * farthest < math.log1p(z_seen) for _, farthest in self.distances)
        clock = usual_clock(min(z_seen, self.z_max) if is_within else self.z_max, resolution)
        crowds = [_steps_beyond(near * HUBBLE_DISTANCE / room, clock) for near, _ in self.distances]
        fineness = min(clock.usual_steps / Resolution.steps, 1.0)  # fewer are the user's wish
        for nearest, farthest in self.cliffs:
            crowds += _to_a_cliff(nearest / room, farthest * room, fineness)
        clock = replace(clock, crowds=tuple(dict.fromkeys(crowds)))
        clock = replace(clock, substeps=self._substeps(clock))
        if resolution:
            return resolution.cell_width, clock
        if self.has_sharp_edge:
            return SHARP_CELL_WIDTH, clock
        is_sharp = any(farthest > _SHARP_CLIFF for _, farthest in self.cliffs)
        return CLIFF_CELL_WIDTH if is_sharp else Resolution.cell_width, clock

    def are_met(self, clock: Clock, needed: Clock) -> bool:
        """Return whether some steps are as long and as fine as those that `layout` gave."""
        is_fine = (
            all(map(clock.resolves, needed.crowds)) and self._substeps(clock) <= clock.substeps
        )
        return clock.z_max >= needed.z_max and is_fine

    def _substeps(self, clock: Clock) -> int:
        return max((histories.substeps(clock) for histories in self.histories), default=0)


def has_demands(source: Source) -> bool:
    """Return whether a population may need other steps than the usual ones."""
    return source.placement.nearest is not None or _has_own_history(source)


def _variants(source: Source, ranges: Ranges) -> list[Source]:
    """Return a source as it is, and at values of which half lie on the ends of their ranges."""
    tree, generator = {source.name: source}, np.random.default_rng(0)
    start, shaping = names.read(tree), source.history_parameters()
    spans = {n: span for n, span in ranges.items() if n in shaping and np.isfinite(span).all()}
    drawn = (
        {
            name: np.interp(generator.uniform(-0.5, 1.5, np.shape(start[name])), (0, 1), span)
            for name, span in spans.items()
        }
        for _ in range(_VARIANTS if spans else 0)
    )
    return [source, *(names.replace(tree, values)[source.name] for values in drawn)]


@jax.jit
def _lookbacks_and_fluxes(placement: Placement, cosmology: Cosmology) -> tuple[Array, ArrayLike]:
    distances: Array = jnp.atleast_1d(placement.nearest)  # type: ignore[arg-type]
    shares = np.ones(1)
    if isinstance(placement, Discrete):
        distances, shares = placement.members(cosmology)
    return jnp.log1p(cosmology.redshift(distances)), shares / distances**2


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


def lg_gamma_of_cutoffs(sources: Sequence[Source], ranges: Ranges) -> float:
    """Return the lg Γ that a grid must reach for the cutoffs that these ranges allow."""
    ends = lg_rigidity_ends(sources, ranges)
    for name, end in ends.items():
        if lg_gamma_needed(end) > _LG_GAMMA_LIMIT:
            raise InputError(
                f"bounds: {name} may take the cutoff to {end:g}, beyond any grid. Narrow them."
            )
    return lg_gamma_needed(max(ends.values(), default=-math.inf))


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


def usual_clock(z_max: float, resolution: Resolution | None) -> Clock:
    """Return the steps of sources that fill the universe."""
    return Clock(z_max, resolution.steps if resolution else _usual_steps(z_max))


def _steps_beyond(distance: float, clock: Clock) -> Crowd:
    """Return the steps that tell apart the sources at any distance from this one on, in Mpc."""
    per_e_fold = _PER_E_FOLD * clock.usual_steps / _usual_steps(clock.z_max)
    return Crowd(distance / HUBBLE_DISTANCE, math.inf, per_e_fold)


def resolving(clock: Clock, distance: float) -> Clock:
    """Return a clock with those steps too."""
    return replace(clock, crowds=(*clock.crowds, _steps_beyond(distance, clock)))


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
        return _pion_horizon(float(lg_gamma + lg_rest_energy(heaviest)), heaviest)
    return math.inf


@cache
def _pion_horizon(lg_energy: float, heaviest: int) -> float:
    """Return the redshift beyond which whatever arrives at this energy would have made pions.

    Each nucleus is followed back with its pair losses on the CMB alone. Its parents, its
    break-up and all other photons only bring that redshift nearer.
    """
    nuclei = [nucleus for mass, nucleus in BY_MASS.items() if mass <= heaviest]
    lg_gamma = lg_energy - lg_rest_energy([nucleus.mass for nucleus in nuclei])
    factors = np.array([*map(pair_factor, nuclei)])
    nodes, step = np.arange(7.0, 11.5, 0.1), 0.005
    per_hubble = pair_loss().rate(CMB, nodes, [0.0]).ravel() / (70 * GIGAYEAR / MEGAPARSEC)
    for lookback in np.arange(0, math.log1p(Z_MAX_LIMIT), step):
        on_cmb = lg_gamma + lookback / LN10
        if on_cmb.min() > 11.0:
            return max(math.ceil(2 * math.expm1(lookback)) / 2, _Z_USUAL)
        denser = math.exp(3 * lookback) / math.sqrt(0.3 * math.exp(3 * lookback) + 0.7)
        lg_gamma += step / LN10 * (1 + factors * denser * np.interp(on_cmb, nodes, per_hubble))
    return math.inf
