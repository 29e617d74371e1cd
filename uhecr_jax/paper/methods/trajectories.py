"""Single trajectories A(z) and Γ(z), backwards in time, by Diffrax (sections 2.2 to 2.4)."""

import math
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.paper.methods.losses import Losses
from uhecr_jax.physics.constants import LN10

_TOLERANCE = 1e-9
_LONGEST = 24.0  # of arc length: a link that has not ended by then never does
_STEPS = 512


class Trajectory(eqx.Module):
    """Points along each link A → A + 1. A link's last point, which repeats, is the transition.

    `jacobian` is dΓ(z)/dΓ by Eq. 68. `allowed` is false if the primary is not reached below Γmax.
    """

    z: Float[Array, "link point"]
    lg_gamma: Float[Array, "link point"]
    mass: Float[Array, "link point"]
    jacobian: Float[Array, "link point"]
    allowed: Bool[Array, ""]

    @property
    def z_next(self) -> Array:
        """The redshift of the first transition, A → A + 1."""
        return self.z[..., 0, -1]

    @property
    def z_generation(self) -> Array:
        """z_g, where the primary is reached."""
        return self.z[..., -1, -1]

    @property
    def lg_gamma_generation(self) -> Array:
        """lg Γ_g, of the primary."""
        return self.lg_gamma[..., -1, -1]


class _State(NamedTuple):
    lookback: Array
    ln_gamma: Array
    ln_jacobian: Array
    share: Array  # of the way from A to A + 1: the lifetimes that have passed

    @classmethod
    def at(cls, lg_gamma: ArrayLike, z: ArrayLike) -> "_State":
        return cls(*jnp.array([jnp.log1p(z), LN10 * lg_gamma, 0.0, 0.0]))


def _per_gyr(losses: Losses, row: Array, state: _State, blend: ArrayLike) -> _State:
    """Return Eqs. 9 and 67 per unit of time, with rates `blend` of the way to the parent's."""
    rows = jnp.stack([row, jnp.maximum(row - 1, 0)])
    weights = jnp.stack([1 - blend, blend])
    hubble = losses.hubble(state.lookback)
    loss, slope = losses.loss(rows, state.ln_gamma, state.lookback)
    decay = losses.decay(rows, state.ln_gamma, state.lookback)
    return _State(
        lookback=hubble,
        ln_gamma=hubble + weights @ loss,
        ln_jacobian=hubble + weights @ (loss * (1 + slope)),  # db/dΓ, with b = β Γ
        share=jnp.exp(weights @ jnp.log(decay + 1e-100)),
    )


def _link(losses: Losses, row: Array, start: _State, continuous: Array) -> tuple[_State, Array]:
    """Return the points of one link, and whether it came to its end."""

    def velocity(_: Any, state: _State, __: Any) -> _State:
        rate = _per_gyr(losses, row, state, continuous * jnp.clip(state.share, 0.0, 1.0))
        # In this arc length, a fast break-up needs no more steps than the slow losses before it.
        speed = rate.ln_gamma + rate.share / (1 + state.share)
        return jax.tree.map(lambda leaf: leaf / speed, rate)

    def past_transition(t: Any, y: _State, args: Any, **_: Any) -> Array:
        """Positive once a lifetime has passed and the parent can decay (section 2.3)."""
        return jnp.minimum(y.share - 1, y.ln_gamma - losses.ln_critical(row - 1, y.lookback))

    root_finder: Any = optimistix.Newton(_TOLERANCE, _TOLERANCE)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(velocity),
        diffrax.Tsit5(),
        t0=0.0,
        t1=_LONGEST,
        dt0=0.01,
        y0=start,
        saveat=diffrax.SaveAt(t0=True, steps=True),
        stepsize_controller=diffrax.PIDController(_TOLERANCE, _TOLERANCE, dtmax=0.1),
        event=diffrax.Event(past_transition, root_finder),
        max_steps=_STEPS,
        throw=False,
    )
    saved = jnp.isfinite(solution.ts)
    index = jnp.minimum(jnp.arange(len(saved)), saved.sum() - 1)
    return jax.tree.map(lambda leaf: leaf[index], solution.ys), solution.event_mask


@jax.jit
def _links(
    losses: Losses, first: int, last: int, start: _State, continuous: Array, lg_gamma_max: Array
) -> Trajectory:
    """Return every link of the chain from the lightest up; those outside the range stand still."""

    def step(state: _State, row: Array) -> tuple[_State, tuple[_State, Array]]:
        def link() -> tuple[_State, Array]:
            return _link(losses, row, state, continuous)

        def rest() -> tuple[_State, Array]:
            return jax.tree.map(lambda leaf: jnp.full(_STEPS + 1, leaf), state), jnp.array(True)

        points, ended = jax.lax.cond((last < row) & (row <= first), link, rest)
        end = jax.tree.map(lambda leaf: leaf[-1], points)
        return end._replace(share=jnp.zeros(())), (points, ended)

    masses = np.array(losses.chain.masses)[:, None]
    end, links = jax.lax.scan(step, start, jnp.arange(len(masses)), reverse=True)
    points, ended = links
    share = jnp.where(continuous, points.share.clip(max=1), points.share == points.share[:, -1:])
    return Trajectory(
        z=jnp.expm1(points.lookback),
        lg_gamma=points.ln_gamma / LN10,
        mass=masses + share * (np.roll(masses, 1) - masses),
        jacobian=jnp.exp(points.ln_jacobian),
        allowed=ended.all() & (end.ln_gamma < LN10 * lg_gamma_max),
    )


def trajectory(
    losses: Losses,
    mass: int,
    lg_gamma: ArrayLike,
    primary: int = 56,
    *,
    z: ArrayLike = 0.0,
    continuous: bool = False,
    lg_gamma_max: ArrayLike = math.inf,
) -> Trajectory:
    """Return the past of a nucleus, up to the primary (Eq. 9).

    Args:
        losses: The rates along the chain of nuclei.
        mass: Its mass number at `z`.
        lg_gamma: Its lg Γ there.
        primary: The mass number that was injected.
        z: The redshift from which it is followed back.
        continuous: Whether the rates change smoothly from A to A + 1. If not, they are those of A
            until it reaches A + 1.
        lg_gamma_max: The lg Γ beyond which it is not followed.
    """
    first, last = losses.chain.row(mass), losses.chain.row(primary)
    if not 1 < mass < primary:
        raise InputError(
            f"a trajectory leads from a nucleus up to its primary, not {mass} to {primary}."
        )
    links = _links(losses, first, last, _State.at(lg_gamma, z), continuous, lg_gamma_max)
    return _rows(links, np.arange(first, last, -1))


@jax.jit
def _rows(links: Trajectory, rows: Array) -> Trajectory:
    return jax.tree.map(lambda leaf: leaf[rows] if leaf.ndim else leaf, links)


@eqx.filter_jit
def _characteristic(losses: Losses, row: Array, start: _State, z: Array, adjoint: Any) -> _State:
    def velocity(_: Any, state: _State, __: Any) -> _State:
        rate = _per_gyr(losses, row, state, 0.0)._replace(share=jnp.zeros(()))
        return jax.tree.map(lambda leaf: leaf / rate.lookback, rate)

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(velocity),
        diffrax.Tsit5(),
        t0=0.0,
        t1=jnp.log1p(z),
        dt0=1e-4,
        y0=start,
        stepsize_controller=diffrax.PIDController(_TOLERANCE, _TOLERANCE),
        adjoint=adjoint,
        max_steps=1024,
    )
    inside = solution.ys.ln_gamma[0] <= LN10 * losses.lg_gamma_max
    return jax.tree.map(lambda leaf: jnp.where(inside, leaf[0], jnp.nan), solution.ys)


def characteristic(
    losses: Losses, mass: int, lg_gamma: ArrayLike, z: ArrayLike, forward_mode: bool = False
) -> tuple[Array, Array]:
    """Return lg Γ at redshift z of a particle that keeps its A, and dΓ(z)/dΓ (Eqs. 42 and 68).

    Both are NaN if Γ has left the range of `losses` by then. With `forward_mode` it compiles
    sooner, and suits `jax.jvp` in the place of `jax.grad`.
    """
    adjoint = diffrax.ForwardMode() if forward_mode else diffrax.RecursiveCheckpointAdjoint()
    row, start = jnp.asarray(losses.chain.row(mass)), _State.at(lg_gamma, 0.0)
    end = _characteristic(losses, row, start, jnp.asarray(z, float), adjoint)
    return end.ln_gamma / LN10, jnp.exp(end.ln_jacobian)
