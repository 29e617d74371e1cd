"""What the sources' distances and histories ask of the steps in time.

Sources that begin abruptly, as one source does, give a spectrum that ends in a cliff. It takes many
steps from their distance to Earth. And a narrow feature in z would be hit or missed by the steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.parameters import names
from uhecr_jax.parameters.names import Ranges
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.interpolation import cubic_stencil
from uhecr_jax.sources._discrete import Discrete
from uhecr_jax.sources.evolution import TabulatedEvolution
from uhecr_jax.sources.placement import Diffuse, Placement
from uhecr_jax.sources.source import Source
from uhecr_jax.support.tracing import is_users
from uhecr_jax.transport.clock import Clock

_SAMPLES = 128  # of a history, in each usual step
_VARIANTS = 48  # of a source with free parameters
_LG_ENERGIES = np.arange(17.75, 21.0, 0.5)
_NEGLIGIBLE = 1e-3  # of the energy that is injected
_ROUGH = 3e-3  # of a history's local height: what a cubic through the steps may miss
_FAINT = 0.01  # of its peak: below that, a history's shape does not matter
_ABRUPT = 0.1  # of their distance: sources within it make one cliff
_SOFT_EDGE = 0.05  # in ln(1 + z): the sources behind a nearer nearest_distance smooth its cliff
_TOLERANCE = 3e-3  # of all that is injected up to a step


class Cliff(NamedTuple):
    """The range in ln(1 + z) of the sources whose spectrum ends in a cliff."""

    nearest: float
    farthest: float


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
            np.reshape([row / row.max() for row in own], (-1, len(lookback)))
            for own in (rows, sums)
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
    is_own = isinstance(evolution, TabulatedEvolution) or (evolution and is_users(type(evolution)))
    return bool(source.depends_on_z or is_own)


@jax.jit
def _injected(source: Source, z: Array) -> Float[Array, "energy z"]:
    """Return the energy that is injected, but for the factor (1 + z)^m, which is smooth."""
    lg_energy = jnp.tile(_LG_ENERGIES, (len(source.nuclei), 1))
    spectrum = source.unit_spectrum(lg_energy, z if source.depends_on_z else z[:1])
    by_energy = (source.amplitudes()[:, None] * spectrum).sum(axis=1) * 10 ** (_LG_ENERGIES - 18)
    return by_energy.T * source.placement.evolution_at(z)  # type: ignore[attr-defined]


def _outshines_nearer(lookback: np.ndarray, amounts: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return where, among rising distances, the sources give twice as much as all nearer ones."""
    within = np.append(0.0, np.cumsum(amounts))
    nearer, up_to_here = (
        within[lookback.searchsorted(lookback + side)] for side in (-reach, reach)
    )
    return up_to_here - nearer > 2 * nearer


class Demands(NamedTuple):
    """All that one population asks. Its sources at given distances lie from `nearest` to `farthest`
    in ln(1 + z); without any, both are 0."""

    nearest: float
    farthest: float
    cliff: Cliff | None
    histories: Histories
    has_sharp_edge: bool

    @classmethod
    def of(cls, source: Source, ranges: Ranges, cosmology: Cosmology, clock: Clock) -> "Demands":
        """Return them for any values of its parameters within these ranges."""
        variants = _variants(source, ranges) if has_demands(source) else []
        histories, lookbacks = Histories.of(variants, clock), []
        cliffs = histories.cliffs()
        for placement in (own.placement for own in variants if own.placement.nearest is not None):
            with jax.ensure_compile_time_eval():
                lookback, fluxes = jax.device_get(_lookbacks_and_fluxes(placement, cosmology))
            lookback, fluxes = lookback[order := lookback.argsort()], fluxes[order]
            if isinstance(placement, Discrete) or lookback[0] > _SOFT_EDGE:
                cliffs += [
                    *lookback[_outshines_nearer(lookback, fluxes, _ABRUPT * lookback)],
                    lookback[0],
                ]
            lookbacks += [lookback[0], lookback[-1]]
        nearest, farthest = (float(end(lookbacks, default=0.0)) for end in (min, max))
        cliff = Cliff(float(min(cliffs)), float(max(cliffs))) if cliffs else None
        return cls(nearest, farthest, cliff, histories, source.has_sharp_edge)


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
