"""Cosmic rays followed back from the Sun, to where they entered the Galaxy.

Along the arrival direction u, du/ds = -u × B / (1.081 kpc µG · R / 10^18 V). Turbulence is a
diffusion of u on the sphere. Dozens of tracks take Cash and Karp's steps side by side, and a
lane whose track has ended takes the next. Each coordinate is an array of its own, for XLA to
vectorise.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, UInt32

from uhecr_jax.core.declaration import is_traced
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.machine import device_memory
from uhecr_jax.core.sphere import angles_of, first_off_sphere, unit_vectors
from uhecr_jax.core.units import in_unit
from uhecr_jax.physics.galactic_field import UNGER_FARRAR, GalacticField, as_field
from uhecr_jax.physics.galactic_models import Vector

LARMOR_RADIUS = 10.81007  # kpc, at 10^19 V in 1 µG
TOLERANCE = 2.5e-5  # radians in one step, up to 10^19 V; above, it falls as the deflections do
_AT_JUMPS = 0.15  # of that, for a field that may have jumps, whose error a step underrates
MOST_STEPS = 20_000
_LANE_BYTES = 512  # of each coordinate on a CPU: more would outgrow its first cache
_ACCELERATOR_LANES, _STEPS_PER_REFILL = 2**17, 3
_LG_RIGIDITIES = (15.0, 25.0)
_RIM = 2e-5  # of the field's radius, within which a track is at its edge
_MOST_VARIANCE = 0.3  # rad², of one step's turbulence
_SHORTEST_STEP = 1e-7  # kpc
LEFT, TRAPPED, NOT_FINITE, _RUNNING = range(4)  # a track's fate

_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_FIFTH_ORDER = (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771)
_FOURTH_ORDER = (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4)


class Tracks(NamedTuple):
    """Where some cosmic rays came from.

    Args:
        l: The Galactic longitude outside the Galaxy, in degrees from 0 to 360.
        b: The latitude.
        is_trapped: Whether a track never left. Its `l` and `b` are then NaN.
    """

    l: Float[Array, "*track"]  # noqa: E741
    b: Float[Array, "*track"]
    is_trapped: Bool[Array, "*track"]


class Starts(NamedTuple):
    """Arrival directions. Two tracks of one seed and opposite `kick` meet opposite turbulence."""

    direction: Float[Array, "track 3"]
    bending: Float[Array, " track"]  # 10^19 V / R
    seed: UInt32[Array, " track"]
    kick: Float[Array, " track"]  # 1 or -1; with 0 the turbulence is only summed


class Ends(NamedTuple):
    """Directions outside the Galaxy; for a track that met a field that is not finite, its place."""

    direction: Float[Array, "track 3"]
    variance: Float[Array, " track"]  # ⟨θ²⟩ of the turbulence on its way
    fate: Float[Array, " track"]


class _Lanes(NamedTuple):
    place: Vector
    direction: Vector
    curvature: Array  # per kpc and µG
    seed: Array
    kick: Array
    length: Array  # of the next step
    last_length: Array
    variance: Array
    steps: Array
    fate: Array


def backtrack(
    field: GalacticField | str,
    l: ArrayLike,  # noqa: E741
    b: ArrayLike,
    lg_rigidity: ArrayLike,
    key: Array | None = None,
) -> Tracks:
    """Return the directions from which cosmic rays entered the Galaxy. The arguments broadcast.

    It works under `jit`, `vmap` and `grad`. Below about 10^18.6 V tracks are chaotic, and their
    gradients mean nothing.

    Args:
        field: A `GalacticField`, or a model's name.
        l: The Galactic longitudes of arrival, in degrees.
        b: The latitudes.
        lg_rigidity: lg(R / V), where R is the energy over the charge.
        key: With a JAX key, each track also meets a turbulent field of its own.

    Examples:
        >>> import uhecr_jax as uj
        >>> outside = uj.backtrack("base", l=155.7, b=19.8, lg_rigidity=19.0)
        >>> print(f"{outside.l:.0f}, {outside.b:.0f}")
        157, 17
    """
    field = as_field(field)
    field.require_unchanged("the Galactic field")
    given = in_unit(l, "deg", "l"), in_unit(b, "deg", "b")
    lg_rigidity = in_unit(lg_rigidity, "dex(V)", "lg_rigidity")
    _check(*given, lg_rigidity)
    tracks, ends = _backtrack(field, *(jnp.asarray(a, float) for a in (*given, lg_rigidity)), key)
    if not is_traced(ends) and (trapped := count_trapped(ends)):
        warn(
            f"{trapped:,} of {tracks.l.size:,} tracks did not leave the Galaxy in {MOST_STEPS:,} "
            "steps. Their directions are NaN."
        )
    return tracks


def _check(longitude: Any, latitude: Any, lg_rigidity: Any) -> None:
    is_known = not is_traced((longitude, latitude))
    if is_known and (
        fault := first_off_sphere(np.ravel(longitude), np.ravel(latitude), ("l", "b"))
    ):
        raise InputError(fault[1])
    check_rigidities(lg_rigidity)


def check_rigidities(lg_rigidity: Any) -> None:
    """Refuse rigidities that are no logarithms of volts, unless JAX is tracing them."""
    if not is_traced(lg_rigidity):
        numbers, (low, high) = np.ravel(lg_rigidity), _LG_RIGIDITIES
        for wrong in numbers[~((numbers >= low) & (numbers <= high))]:
            raise InputError(
                f"lg_rigidity is {wrong:g}. Give log10 of the rigidity in V, from {low:g} to "
                f"{high:g}."
            )


def count_trapped(ends: Ends) -> int:
    """Return how many tracks never left. Refuse a field in which one met no number."""
    fate = np.asarray(ends.fate)
    for place in np.asarray(ends.direction)[fate == NOT_FINITE]:
        x, y, z = place.round(2) + 0.0
        raise InputError(
            f"the Galactic field is not finite at x = {x:g}, y = {y:g}, z = {z:g} kpc, or next to "
            "it. Check its `at` and its parameters."
        )
    return int((fate == TRAPPED).sum())


@jax.jit
def _backtrack(
    field: GalacticField, longitude: Array, latitude: Array, lg_rigidity: Array, key: Array | None
) -> tuple[Tracks, Ends]:
    longitude, latitude, lg_rigidity = jnp.broadcast_arrays(longitude, latitude, lg_rigidity)
    shape, size = longitude.shape, longitude.size
    seeds = jnp.zeros(size, jnp.uint32) if key is None else jax.random.bits(key, [size], jnp.uint32)
    bending = 10 ** (19 - lg_rigidity.ravel()) * field.scale
    direction = unit_vectors(longitude.ravel(), latitude.ravel(), jnp)
    unscaled = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), field.replaced(scale=1.0))
    is_turbulent = key is not None and field.coherence_length > 0
    ends = _with_slopes(unscaled, Starts(direction, bending, seeds, jnp.ones(size)), is_turbulent)
    # A safe direction stands in for one that is none, so that the others keep their gradients.
    has_left = ends.fate == LEFT
    angles = angles_of(jnp.where(has_left[:, None], ends.direction, 1.0), jnp)
    longitude, latitude = (jnp.where(has_left, angle, jnp.nan).reshape(shape) for angle in angles)
    return Tracks(longitude, latitude, (ends.fate == TRAPPED).reshape(shape)), ends


def _in_one_queue(field: GalacticField, starts: Starts, is_turbulent: bool) -> Ends:
    """Under `vmap` too, tracks in one field share the lanes, and none waits for the slowest."""
    single = partial(follow, is_turbulent=is_turbulent)
    queued = jax.custom_batching.custom_vmap(single)

    @queued.def_vmap
    def _(size: int, are_batched: list[Any], field: GalacticField, starts: Starts) -> Any:
        def for_each(column: Array, is_batched: bool) -> Array:
            return column if is_batched else jnp.broadcast_to(column, (size, *column.shape))

        starts = jax.tree.map(for_each, starts, are_batched[1])
        if any(jax.tree.leaves(are_batched[0])):
            axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, are_batched[0])
            ends = jax.vmap(single, (axes, 0))(field, starts)
        else:
            ends = queued(field, jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), starts))
            ends = jax.tree.map(lambda a: a.reshape(size, -1, *a.shape[1:]), ends)
        return ends, Ends(True, True, True)  # type: ignore[arg-type]

    return queued(field, starts)


_with_slopes = jax.custom_jvp(_in_one_queue, nondiff_argnums=(2,))


@partial(_with_slopes.defjvp, symbolic_zeros=True)
def _slopes(is_turbulent: bool, primals: Any, tangents: Any) -> tuple[Ends, Ends]:
    """JAX cannot reverse a loop of unknown length. So each track's Jacobian is made going forwards:
    in its own start, and in each number of the field that is differentiated."""
    (field, starts), (of_field, of_starts) = primals, tangents
    leaves, structure = jax.tree.flatten(field)
    changes = [of_starts.direction, of_starts.bending, *jax.tree.leaves(of_field)]
    moving = [n for n, change in enumerate(changes) if not isinstance(change, SymbolicZero)]
    shapes = [(3,), (), *map(jnp.shape, leaves)]

    def shifted(shifts: list[Array]) -> tuple[Array, Ends]:
        inputs = [starts.direction, starts.bending, *leaves]
        for place, shift in zip(moving, shifts, strict=True):
            inputs[place] += shift
        moved = starts._replace(direction=inputs[0], bending=inputs[1])
        ends = follow(jax.tree.unflatten(structure, inputs[2:]), moved, is_turbulent)
        return jnp.where((ends.fate == LEFT)[:, None], ends.direction, 0.0), ends

    jacobians, ends = jax.jacfwd(shifted, has_aux=True)([jnp.zeros(shapes[n]) for n in moving])
    total = jnp.zeros_like(ends.direction)
    for place, jacobian in zip(moving, jacobians, strict=True):
        change = changes[place][:, None] if place < 2 else changes[place]  # for each track, or all
        total += (jacobian * change).reshape(*total.shape, -1).sum(axis=-1)
    return ends, Ends(total, jnp.zeros_like(ends.variance), jnp.zeros_like(ends.fate))


def follow(
    field: GalacticField, starts: Starts, is_turbulent: bool, tolerance: float = TOLERANCE
) -> Ends:
    """Return where tracks end, in the precision of their starts. The field's `scale` must be 1."""
    count, dtype = len(starts.bending), starts.bending.dtype
    width = min(
        count, _LANE_BYTES // dtype.itemsize if device_memory() is None else _ACCELERATOR_LANES
    )
    zero = jnp.zeros(width, dtype)
    tolerance *= 1.0 if field.model in UNGER_FARRAR else _AT_JUMPS

    def started(track: Array) -> _Lanes:
        direction, bending, seed, kick = (column.at[track].get(mode="clip") for column in starts)
        place = zero + field.sun, zero, zero
        fate = jnp.where(track < count, zero + _RUNNING, LEFT)
        first = zero + 0.2
        curvature = bending / LARMOR_RADIUS
        return _Lanes(place, (*direction.T,), curvature, seed, kick, first, zero, zero, zero, fate)

    def some_steps(state: tuple[_Lanes, Array, Array, Array]) -> tuple[Any, ...]:
        lanes, track, waiting, ends = state
        step = partial(_step, field, is_turbulent=is_turbulent, tolerance=tolerance)
        lanes = jax.lax.fori_loop(0, _STEPS_PER_REFILL, lambda _, lanes: step(lanes), lanes)
        has_ended = lanes.fate != _RUNNING
        is_lost = lanes.fate == NOT_FINITE
        last = (jnp.where(is_lost, x, u) for x, u in zip(lanes.place, lanes.direction, strict=True))
        ends = ends.at[track].set(jnp.stack([*last, lanes.variance, lanes.fate], 1), mode="drop")
        taken = jnp.cumsum(has_ended, dtype=jnp.int32)
        track = jnp.where(has_ended, jnp.minimum(waiting + taken - 1, count), track)
        lanes = jax.tree.map(partial(jnp.where, has_ended), started(track), lanes)
        return lanes, track, jnp.minimum(waiting + taken[-1], count), ends

    ends, first = jnp.zeros((count, 5), dtype), jnp.arange(width, dtype=jnp.int32)
    if count:
        state = started(first), first, jnp.int32(width), ends
        ends = jax.lax.while_loop(lambda state: (state[1] < count).any(), some_steps, state)[3]
    return Ends(ends[:, :3], ends[:, 3], ends[:, 4])


def _dot(first: Sequence[Array], second: Sequence[Array]) -> Array:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _step(field: GalacticField, lanes: _Lanes, is_turbulent: bool, tolerance: float) -> _Lanes:
    """Try one step on each running track, and choose the length of its next."""
    place, direction, curvature = lanes.place, lanes.direction, lanes.curvature
    # Short enough to see the disc and its arms, and to stop at the edge
    longest = 0.3 if is_turbulent else 1.0
    length = jnp.minimum(lanes.length, longest + 0.7 * jax.lax.stop_gradient(abs(place[2])))
    variance, seed = lanes.variance, lanes.seed
    if is_turbulent:
        rms = jax.vmap(field.turbulence)(*place).astype(curvature.dtype)
        per_kpc = field.coherence_length / 2e3 * (rms * curvature) ** 2
        length /= jax.lax.stop_gradient(jnp.maximum(length * per_kpc / _MOST_VARIANCE, 1.0))
        # A kick stands for half of the step before it, and half of the next.
        gained = per_kpc * (lanes.last_length + length) / 2
        direction, seed = _kicked(direction, seed, lanes.kick, gained)
        variance += gained
    ahead, room = _dot(place, direction), (field.edge * (1 - _RIM)) ** 2 - _dot(place, place)
    length = jnp.minimum(length, jnp.sqrt(jnp.maximum(ahead**2 + room, 1e-12)) - ahead)

    end, error = _cash_karp(field, (*place, *direction), length, curvature)
    error = jax.lax.stop_gradient(
        error * (jnp.maximum(curvature, 1 / LARMOR_RADIUS) / tolerance) ** 2
    )
    radius = jnp.sqrt(_dot(end[:3], end[:3])) / field.edge
    is_finite = jnp.isfinite(error + radius)
    is_accurate = is_finite & ((error <= 1) | (length < _SHORTEST_STEP))
    is_taken = is_accurate & (radius < 1 + 2 * _RIM) & (lanes.fate == _RUNNING)
    factor = (0.85 * jax.lax.rsqrt(jnp.sqrt(jnp.sqrt(error + 1e-20)))).clip(0.15, 4.0)
    factor = jnp.where(is_taken, factor, jnp.where(is_finite, jnp.minimum(factor, 0.8), 0.1))

    fate = jnp.where(lanes.steps >= MOST_STEPS, TRAPPED, lanes.fate)
    fate = jnp.where(is_taken & (radius > 1 - 3 * _RIM), LEFT, fate)
    fate = jnp.where(~is_finite & ~(length > 1e-4), NOT_FINITE, fate)
    norm = jax.lax.rsqrt(_dot(end[3:], end[3:]))
    moved = lanes._replace(
        place=end[:3], direction=tuple(norm * u for u in end[3:]), seed=seed,
        last_length=length, variance=variance,
    )  # fmt: skip
    return jax.tree.map(partial(jnp.where, is_taken), moved, lanes)._replace(
        length=jax.lax.stop_gradient(length) * factor,
        steps=lanes.steps + 1,
        fate=jnp.where(lanes.fate == _RUNNING, fate, lanes.fate),
    )


def _cash_karp(
    field: GalacticField, start: tuple[Array, ...], length: Array, curvature: Array
) -> tuple[Any, Array]:
    """Return the place and direction after a step, and its squared error at unit curvature."""

    def field_at(x: Array, y: Array, z: Array) -> list[Array]:
        found = field.at(x, y, z)
        if not hasattr(found, "__len__") or len(found) != 3 or any(map(jnp.ndim, found)):
            raise InputError("a Galactic field's `at` must return three numbers: B along x, y, z.")
        return [jnp.asarray(component, length.dtype) for component in found]

    def slope(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, y, z = state[3:]
        b_x, b_y, b_z = jax.vmap(field_at)(*state[:3])
        return x, y, z, b_y * z - b_z * y, b_z * x - b_x * z, b_x * y - b_y * x

    def summed(weights: Any, slopes: Any, axis: int) -> Any:
        return sum(weight * stage[axis] for weight, stage in zip(weights, slopes, strict=True))

    def advanced(weights: Any, slopes: Any) -> tuple[Array, ...]:
        steps = [length] * 3 + [length * curvature] * 3
        return tuple(start[n] + steps[n] * summed(weights, slopes, n) for n in range(6))

    def next_stage(slopes: Any, weights: Array) -> tuple[Any, None]:
        return (*slopes[1:], slope(advanced(weights, slopes))), None

    # A loop, or XLA would compile the field six times, and its second derivatives without end.
    stages = jnp.array([(0,) * (6 - len(row)) + row for row in ((), *_STAGES)], length.dtype)
    slopes = jax.lax.scan(next_stage, ((0 * length,) * 6,) * 6, stages)[0]
    difference = np.subtract(_FIFTH_ORDER, _FOURTH_ORDER).tolist()
    error = length**2 * sum(summed(difference, slopes, n) ** 2 for n in (3, 4, 5))
    return advanced(_FIFTH_ORDER, slopes), error


def _kicked(direction: Vector, seed: Array, sign: Array, variance: Array) -> tuple[Any, Array]:
    """Return a direction after it has diffused by ⟨θ²⟩ = `variance`, and the next seed."""
    noise = []
    for _ in range(3):  # a hash of a counter, since JAX's generator would cost as much as the step
        seed += np.uint32(0x9E3779B9)
        bits = (seed ^ (seed >> 16)) * np.uint32(0x7FEB352D)
        bits = (bits ^ (bits >> 15)) * np.uint32(0x846CA68B)
        bits ^= bits >> 16
        halves = (bits >> 16).astype(jnp.int32) - (bits & 0xFFFF).astype(jnp.int32)
        noise.append(halves.astype(sign.dtype) * (6**0.5 / 2**16))  # triangular, of variance 1
    # The last factor makes ⟨cos θ⟩ that of the diffusion, to second order.
    size = sign * jnp.sqrt(variance / 2 * (1 + 0.2 * variance) + 1e-30)
    along = _dot(direction, noise)
    turn = tuple(size * (n - along * u) for n, u in zip(noise, direction, strict=True))
    quarter = _dot(turn, turn) / 4
    return [
        ((1 - quarter) * u + t) / (1 + quarter) for u, t in zip(direction, turn, strict=True)
    ], seed
