"""The Galaxy's lens: the flux at Earth from u is the mean of that outside, over u's tracks.

At each of some twenty rigidities, a matrix takes the harmonics of the sky outside to those at
Earth. Harmonics cannot show a narrow source at a high rigidity. There tracks are all but
deterministic, so the lens also keeps their map, the rays. All directions here are equatorial.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import warn
from uhecr_jax.core.fingerprint import ByDigest
from uhecr_jax.core.machine import in_threads, on_all_cores, thread_count
from uhecr_jax.core.progress import working
from uhecr_jax.core.sphere import galactic_axes, unit_vectors
from uhecr_jax.physics.galactic_field import GalacticField, HeldField
from uhecr_jax.sky.backtracking import LEFT, Ends, Starts, count_trapped, follow
from uhecr_jax.sky.harmonics import degrees_of, gauss_grid, harmonics, orders_of
from uhecr_jax.storage.archives import Arrays
from uhecr_jax.storage.cache import cached, default_directory

L_OUTSIDE, L_EARTH = 24, 32
RAY_STEP, RAY_KNOTS = 2.0, 7  # degrees between the rays; the knots that have them
LG_RIGIDITY_MIN = 17.5  # below it, the lens is that of this rigidity
_STEP = 0.23  # between the knots: 0.1 dex at low rigidities, and 6° of deflection at high ones
_USUAL_DEFLECTION = math.radians(25)  # the median at the knots' unit of rigidity, to first order
_UNITS = (0.1, 2.0)  # the least of that unit in 10^19 V; the most before the knots end higher up
_SHARP = (0.7, 1.25)  # the places between which the rays fade out: about 10^19.1 and 10^18.8 V
# Blurrings, in radians: one that the harmonics hold to 1e-4, and one that rings by under 3%
_HELD, _LEAST = 4.3 / L_OUTSIDE, 2.7 / L_OUTSIDE
# Of a step, in radians. A ray's error must be small beside its distance from the next ray.
_TOLERANCE, _RAY_TOLERANCE = 1e-3, 2e-5
_RINGS = (24, 64, 128)  # of the grid of arrival directions: the least, at high rigidity, the most
_TRACKS_AT_ONCE, _POINTS_AT_ONCE = 16_384, 1024
_MANY_TRAPPED = 1e-3


@dataclass(frozen=True)
class Knots:
    """The rigidities of a lens. Their `place`, asinh(unit / R), goes in equal steps from 0.

    `bending` is 10^19 V / R, times the field's scale.
    """

    unit: float  # in 10^19 V
    step: float
    count: int

    @classmethod
    def for_deflection(cls, deflection: float, variance: float) -> "Knots":
        """Return those for a usual track's angle and ⟨θ²⟩ at 10^19 V, both to first order."""
        unit = max(math.hypot(deflection, variance**0.5) / _USUAL_DEFLECTION, _UNITS[0])
        unit = 10 ** (round(4 * math.log10(unit)) / 4)  # so that like fields share their programs
        last = math.asinh(min(unit, _UNITS[1]) * 10 ** (19 - LG_RIGIDITY_MIN))
        steps = round(last / _STEP)
        return cls(unit, last / steps, steps + 1)

    @property
    def bendings(self) -> Float[np.ndarray, " knot"]:
        """The bending at each knot."""
        return np.sinh(self.step * np.arange(self.count)) / self.unit

    @property
    def sharp_bending(self) -> float:
        """The bending up to which the rays count."""
        return math.sinh(_SHARP[1]) / self.unit

    def place(self, bending: Any) -> Array:
        """Return where some bendings lie among the knots."""
        return jnp.arcsinh(self.unit * bending).clip(max=self.step * (self.count - 1))

    def weights(self, place: Any, count: int | None = None) -> Float[Array, "... coefficient"]:
        """Return the cubic B-splines of the first `count` knots, and of one more at each end."""
        apart = abs(place[..., None] / self.step - np.arange(-1, (count or self.count) + 1))
        return (jnp.maximum(2 - apart, 0) ** 3 - 4 * jnp.maximum(1 - apart, 0) ** 3) / 6

    def sharpness(self, place: Array) -> Array:
        """Return how far the rays count: from 1 at high rigidities to 0."""
        share = ((_SHARP[1] - place) / (_SHARP[1] - _SHARP[0])).clip(0, 1)
        return share**3 * (10 - 15 * share + 6 * share**2)


def softened(kappa: Array, sharpness: Any) -> Array:
    """Return the κ that the harmonics are given, where the rays count so far."""
    return at_least(kappa, sharpness * _HELD**2 + (1 - sharpness) * _LEAST**2)


def at_least(kappa: Any, variance: Any) -> Any:
    """Return a κ that is no narrower than a variance along one axis. A wide one all but stays."""
    return kappa / (1 + (kappa * variance) ** 4) ** 0.25


def spline_through(values: np.ndarray) -> np.ndarray:
    """Return the factors on `Knots.weights` that interpolate some values along their first axis."""
    count = len(values)
    equations = (np.eye(count + 2) + 4 * np.eye(count + 2, k=1) + np.eye(count + 2, k=2)) / 6
    equations[count:] = 0.0  # at each end, two pieces are one cubic
    equations[count, :5] = equations[count + 1, -5:] = [1, -4, 6, -4, 1]
    return np.tensordot(np.linalg.inv(equations)[:, :count].astype(values.dtype), values, 1)


def ray_grid() -> Float[np.ndarray, "dec ra 3"]:
    """Return the arrival directions of the rays, with both poles and both ends in ra."""
    dec, ra = np.mgrid[-90:90.1:RAY_STEP, 0:360.1:RAY_STEP]  # type: ignore[misc]
    return unit_vectors(ra, dec)


class Lens(NamedTuple):
    """The factors on `Knots.weights`. A ray is its deflection's vector and turbulent spread."""

    knots: Knots
    matrices: Float[np.ndarray, "coefficient at_earth outside"]
    rays: Float[np.ndarray, "dec ra coefficient 4"]
    tracks: int
    trapped: int


def lens_of(field: HeldField) -> Lens | None:
    """Return a field's lens, or None if it turns nothing. It is kept in memory and on disk."""
    return _lens_of(field.unscaled)


@lru_cache(maxsize=2)
def _lens_of(field: ByDigest) -> Lens | None:
    stored = cached(default_directory(), ("lens", field), partial(build_lens, field.value))
    if not stored["usual"].any():
        return None
    tracks, trapped = stored["counts"].tolist()
    if trapped > _MANY_TRAPPED * tracks:
        warn(
            f"{trapped:,} of the lens's {tracks:,} tracks did not leave the Galaxy. Each counts as "
            "the mean of the whole sky."
        )
    knots = Knots.for_deflection(*stored["usual"].tolist())
    return Lens(knots, stored["matrices"], stored["rays"], tracks, trapped)


def build_lens(field: GalacticField) -> Arrays:
    """Follow the tracks of a field whose scale is 1."""
    generator = np.random.default_rng(field.seed)
    with working("Building the Galaxy's lens", total=1.2) as show:
        usual = _usual_deflection(field)
        if not usual.any():
            return {"usual": usual}
        knots = Knots.for_deflection(*usual.tolist())
        rings = [_rings(knots.unit * bending) for bending in knots.bendings]
        # The longest tracks go first, so that no lane is left waiting for one at the end.
        pairs = zip(rings[::-1], knots.bendings[::-1], strict=True)
        groups = [_twins(count, bending, generator) for count, bending in pairs]
        arriving = ray_grid().reshape(-1, 3)
        of_rays = [starts_of(arriving, bending) for bending in knots.bendings[:RAY_KNOTS][::-1]]
        ends = follow_all(field, groups, show) + follow_all(field, of_rays, float, _RAY_TOLERANCE)
        ends = ends[::-1]
        matrices = on_all_cores(_matrix, zip(rings, ends[RAY_KNOTS:], strict=True))
        rays = np.array([_rays(arriving, of_knot) for of_knot in ends[:RAY_KNOTS]], np.float32)
    matrices[0] = np.eye(*matrices[0].shape, dtype=np.float32)
    rays = np.moveaxis(spline_through(rays), 0, 1).reshape(*ray_grid().shape[:2], -1, 4)
    counts = np.array([sum(len(part.fate) for part in ends), sum(map(count_trapped, ends))])
    splined = spline_through(np.array(matrices))
    return {"usual": usual, "matrices": splined, "rays": rays, "counts": counts}


def _usual_deflection(field: GalacticField) -> np.ndarray:
    """Return the median angle and ⟨θ²⟩ at 10^19 V, to first order, from tracks at 10^21 V."""
    arriving, bending = gauss_grid(_RINGS[0])[0].reshape(-1, 3), 0.01
    (ends,) = follow_all(field, [starts_of(arriving, bending)])
    angles = np.linalg.norm(ends.direction - arriving, axis=1)
    angle = np.median(angles) if angles.max() > 1e-6 else 0.0  # else it is rounding
    return np.array([angle / bending, np.median(ends.variance) / bending**2], float)


def _rings(over_unit: float) -> int:
    """Return the rings for a bending. Noise matters most before turbulence erases the image."""
    rings = _RINGS[1] if over_unit < 1.2 else _RINGS[2] * min((4 / over_unit) ** 0.8, 1.0)
    return max(8 * round(rings / 8), _RINGS[0]) if over_unit else _RINGS[0]


def starts_of(arriving: np.ndarray, bending: Any, seed: Any = 0, kick: Any = 0.0) -> Starts:
    """Return tracks from some directions. What they all share may be one number."""
    columns = (np.broadcast_to(column, len(arriving)) for column in (bending, seed, kick))
    return Starts(arriving, *columns)  # type: ignore[arg-type]


def _twins(rings: int, bending: float, generator: np.random.Generator) -> Starts:
    """Return two tracks in each direction. Their opposite turbulence cancels most of the noise."""
    arriving = gauss_grid(rings)[0].reshape(-1, 3)
    seeds, kicks = generator.integers(2**32, size=len(arriving)), np.tile([1, -1], len(arriving))
    return starts_of(arriving.repeat(2, axis=0), bending, seeds.repeat(2), kicks)


@partial(jax.jit, static_argnums=2)
def _follow(field: GalacticField, starts: Starts, is_turbulent: bool, tolerance: Any) -> Ends:
    single = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), field)
    return follow(single, starts, is_turbulent, tolerance)


def follow_all(
    field: GalacticField,
    groups: list[Starts],
    show: Callable[[float], Any] = float,
    tolerance: float = _TOLERANCE,
) -> list[Ends]:
    """Return the ends of some groups of equatorial tracks, followed in float32 on all the cores."""
    direction, bending, seed, kick = map(np.concatenate, zip(*groups, strict=True))
    axes, count = galactic_axes(), len(bending)
    columns = direction @ axes.T, bending, seed, kick
    # Calls of one size need one program. Each takes a share of every group, and straight padding.
    calls = np.arange(count + -count % _TRACKS_AT_ONCE).reshape(_TRACKS_AT_ONCE, -1).T

    def one_call(tracks: np.ndarray) -> Ends:
        direction, bending, seed, kick = (column[tracks.clip(max=count - 1)] for column in columns)
        bending = bending * (tracks < count)
        starts = Starts(*map(np.astype, (direction, bending, seed, kick), ("f4", "f4", "u4", "f4")))  # type: ignore[arg-type]
        is_turbulent = field.coherence_length > 0  # else nothing hides a step's error
        allowed = tolerance if is_turbulent else min(tolerance, _TOLERANCE / 10)
        return _follow(field, starts, is_turbulent, np.float32(allowed))

    found: list[Ends] = []
    for ends in in_threads(one_call, calls, thread_count()):
        count_trapped(ends)  # which refuses a field that is not finite, before the rest
        found.append(ends)
        show(len(found) / len(calls))
    direction, variance, fate = (
        np.stack(parts, axis=1).reshape(calls.size, *parts[0].shape[1:])[:count]
        for parts in zip(*found, strict=True)
    )
    borders = np.cumsum([len(group.bending) for group in groups])[:-1]
    parts = (np.split(column, borders) for column in (direction @ axes, variance, fate))
    return [Ends(*group) for group in zip(*parts, strict=True)]  # type: ignore[arg-type]


def _rays(arriving: np.ndarray, ends: Ends) -> np.ndarray:
    has_left = ends.fate == LEFT
    # No detail outlasts a spread of half a radian, so it ends there.
    spread = np.where(has_left, np.tanh(2 * np.sqrt(ends.variance / 2)), 1.0) / 2
    return np.column_stack([(ends.direction - arriving) * has_left[:, None], spread])


def harmonics_in_parts(vectors: np.ndarray, l_max: int) -> Iterator[np.ndarray]:
    """Yield the harmonics of some points in NumPy, a few at a time, through one program."""
    padded = np.pad(vectors, ((0, -len(vectors) % _POINTS_AT_ONCE), (0, 0)))
    for first in range(0, len(vectors), _POINTS_AT_ONCE):
        with jax.ensure_compile_time_eval():
            part = harmonics(padded[first : first + _POINTS_AT_ONCE], l_max)
        yield np.asarray(part)[:, : len(vectors) - first]


def harmonics_at(vectors: np.ndarray, l_max: int) -> Float[np.ndarray, "harmonic point"]:
    """Return the harmonics of some points in NumPy."""
    return np.hstack([*harmonics_in_parts(vectors, l_max)])


def _matrix(knot: tuple[int, Ends]) -> Float[np.ndarray, "at_earth outside"]:
    """Return the mean, over the arrival directions, of their harmonics times those outside."""
    rings, ends = knot
    grid, ring_weights = gauss_grid(rings)
    orders, longitude = np.arange(-L_EARTH, L_EARTH + 1), np.pi * np.arange(2 * rings) / rings
    waves = np.cos(np.outer(longitude, orders) + np.pi / 2 * (orders < 0)) / (4 * rings)
    # The grid's even and odd longitudes are two estimates. Beside their mean goes half their gap.
    waves = np.hstack([waves, waves * (-1) ** np.arange(2 * rings)[:, None]]).repeat(2, axis=0)
    outside = ends.direction.astype("f4").reshape(rings, -1, 3)
    by_ring = np.array([
        harmonics_at(vectors, L_OUTSIDE) @ (waves * has_left[:, None]).astype("f4")
        for vectors, has_left in zip(outside, (ends.fate == LEFT).reshape(rings, -1), strict=True)
    ]).reshape(rings, -1, 2, len(orders))  # fmt: skip
    degree, order = degrees_of(L_EARTH), orders_of(L_EARTH)
    legendre = harmonics_at(grid[:, 0], L_EARTH)[degree * (degree + 1) + abs(order)] * ring_weights
    both = np.zeros((len(degree), *by_ring.shape[1:3]), "f4")
    for place, m in enumerate(orders):
        both[order == m] = np.tensordot(legendre[order == m].astype("f4"), by_ring[..., place], 1)
    return _denoised(*np.moveaxis(both * (degree < rings)[:, None, None], -1, 0))


def _denoised(mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return a matrix in which each pair of degrees is shrunk by the share that is noise."""
    rows, columns = degrees_of(L_EARTH), degrees_of(L_OUTSIDE)

    def power(matrix: np.ndarray) -> np.ndarray:
        by_row = np.add.reduceat(matrix**2, np.arange(L_EARTH + 1) ** 2)
        return np.add.reduceat(by_row, np.arange(L_OUTSIDE + 1) ** 2, axis=1)

    kept = mean * (1 - power(noise) / (power(mean) + 1e-30)).clip(min=0)[rows][:, columns]
    kept[:, 0] = np.arange(len(kept)) == 0  # isotropy stays, whatever became of the tracks
    return kept
