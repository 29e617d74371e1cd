"""The redshifts between which the trajectory and combined methods integrate.

Each function takes the rows `[line]` of the particles and their lg Γ today, `[line, gamma]`.
A limit beyond the farthest sources is returned as `z_max`.
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from uhecr_jax.paper.methods.characteristics import Point, march
from uhecr_jax.paper.methods.losses import Losses
from uhecr_jax.physics.constants import LN10

Rows = Int[Array, " line"]
Lines = Float[Array, "line gamma"]
Curves = Float[Array, "line epoch"]


def _epochs(losses: Losses) -> Array:
    return jnp.linspace(0.0, math.log1p(losses.z_max), 33)


def _redshift_where(losses: Losses, rows: Rows, lg_gamma: Lines, gap: Callable) -> Lines:
    """Return the redshift at which the `gap` of a point closes, or else `z_max`."""

    def gaps(point: Point) -> list[Array]:
        return [gap(point), math.log1p(losses.z_max) - point.lookback]

    return jnp.expm1(march(losses, rows[:, None], Point.at(LN10 * lg_gamma), gaps).lookback)


@jax.jit
def critical_curves(losses: Losses, rows: Rows) -> Curves:
    """Return ln Γc of these nuclei, from today back to the farthest sources."""
    return losses.ln_critical(rows[:, None], _epochs(losses))


def short_of_critical(losses: Losses, curve: Float[Array, " epoch"], point: Point) -> Array:
    """Return a gap that closes when a point reaches a critical curve."""
    # Γc (1 + z) hardly changes, so it is this that is interpolated, and held beyond the ends.
    boosted = jnp.interp(point.lookback, _epochs(losses), curve + _epochs(losses))
    return boosted - point.lookback - point.ln_gamma


@jax.jit
def critical_redshift(losses: Losses, rows: Rows, curves: Curves, lg_gamma: Lines) -> Lines:
    """Return z_c, where a particle's Γ reaches a critical curve; zero if it is above (Eq. 11)."""
    gap = partial(jax.vmap(short_of_critical, (None, 0, 0)), losses, curves)
    return _redshift_where(losses.without_decay(), rows, lg_gamma, gap)


@jax.jit
def next_mass_redshift(losses: Losses, rows: Rows, lg_gamma: Lines) -> Lines:
    """Return z_{A+1}, where η = 1, whether or not the parent could decay there."""
    return _redshift_where(losses, rows, lg_gamma, lambda point: point.short_of_depth(1.0))


@jax.jit
def lifetime_redshift(losses: Losses, rows: Rows, lg_gamma: Lines) -> Lines:
    """Return z(τ_A), the redshift that lies one of today's lifetimes in the past."""
    decay, stable = losses.decay(rows[:, None], LN10 * lg_gamma, 0.0), losses.without_decay()
    return _redshift_where(stable, rows, lg_gamma, lambda point: 1 - decay * point.time)


@jax.jit
def cutoff_redshift(losses: Losses, rows: Rows, lg_gamma: Lines, lg_gamma_max: float) -> Lines:
    """Return the redshift at which a particle's Γ reaches Γmax."""
    ln_gamma_max, stable = LN10 * lg_gamma_max, losses.without_decay()
    return _redshift_where(stable, rows, lg_gamma, lambda point: ln_gamma_max - point.ln_gamma)
