"""The integral over redshift that every density of the two methods is (Eqs. 14, 20, 26 and 34)."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.paper.methods.characteristics import Path
from uhecr_jax.paper.methods.generation import Shift
from uhecr_jax.paper.methods.losses import Losses
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.nuclei import lg_rest_energy
from uhecr_jax.sources.source import Source

Homogeneous = Source
_TAIL = 1.0  # dex that a cutoff needs below the highest Γ


def homogeneous(source: Source) -> Homogeneous:
    """Return the source if it fills the universe, as the two methods assume."""
    if not source.placement.is_propagated:
        raise InputError(f'"{source.name}": a Galactic component needs the method "cke".')
    if source.magnetic_horizon:
        raise InputError(f'"{source.name}": a magnetic horizon needs the method "cke".')
    if source.environment is not None:
        raise InputError(f'"{source.name}": an environment needs the method "cke".')
    if source.placement.nearest is not None:
        raise InputError(
            f'population "{source.name}": the trajectory and combined methods need sources that '
            'fill the universe. Give no distance or nearest_distance, or use the method "cke".'
        )
    return source


def middles(edges: Float[Array, "... piece+1"]) -> Float[Array, "... piece"]:
    """Return the value in the middle of each piece of a path."""
    return (edges[..., 1:] + edges[..., :-1]) / 2


@jax.jit
def generated(path: Path, shift: Shift) -> Path:
    """Return a path of secondaries, moved to where their primaries were generated.

    The exposure takes the factor (1 + z) / (1 + z_g) · dlnΓ_g/dlnΓ of Eqs. 17 and 27.
    """
    exposure = path.exposure * jnp.exp(middles(shift.ln_stretch - shift.lookback))
    return Path(path.lookback + shift.lookback, path.ln_gamma + shift.ln_gamma, exposure)


def _share_below(bound: Array | float, middle: Array, width: Array) -> Array:
    return jnp.clip(0.5 + (bound - middle) / width, 0.0, 1.0)


def _injection(source: Homogeneous, index: int, lg_energy: Array, lookback: Array) -> Array:
    """Return dN/dlnΓ per km³ and Gyr of one of a source's nuclei, point by point."""

    def at(lg_e: Array, z: Array) -> Array:
        return source.spectrum(jnp.full((len(source.nuclei), 1), lg_e), z)[index, 0]

    z = jnp.expm1(lookback)
    rate = jnp.vectorize(at)(lg_energy, z) * jnp.exp(source.evolution_index * lookback)
    return rate * source.evolution_at(z)


@partial(jax.jit, static_argnames="index")
def integrate(
    losses: Losses, source: Homogeneous, index: int, path: Path, blur: ArrayLike
) -> Array:
    """Return dn/dlnΓ per km³: the injection of the source's nucleus `index`, summed along a path.

    The piece in which a cutoff falls is split there, so the sum is differentiable in Γmax. No piece
    is taken to be narrower than `blur` dex: that averages a sharp cutoff over a cell of Γ.
    """
    reach = math.log1p(losses.z_max)
    lookback, lg_gamma = middles(path.lookback), middles(path.ln_gamma) / LN10
    duration = jnp.abs(jnp.diff(path.lookback)) + 1e-12
    width = jnp.maximum(jnp.abs(jnp.diff(path.ln_gamma)) / LN10, blur + 1e-12)
    allowed = _share_below(reach, lookback, duration)
    allowed *= _share_below(losses.lg_gamma_max, lg_gamma, width)

    def injection(lg_energy: Array) -> Array:
        return _injection(source, index, lg_energy, jnp.minimum(lookback, reach))

    lg_mass = lg_rest_energy(source.nuclei[index].mass)
    lg_energy = jnp.minimum(lg_gamma, losses.lg_gamma_max) + lg_mass
    if (lg_breaks := source.lg_break()) is not None:
        lg_break = lg_breaks[index]
        below = _share_below(lg_break, lg_energy, width)
        lower, upper = injection(lg_energy + jnp.stack([below - 1, below]) * width / 2)
        rate = below * lower + (1 - below) * upper
        rate = jnp.where(lg_break - lg_mass + _TAIL <= losses.lg_gamma_max, rate, jnp.nan)
    else:
        rate = injection(lg_energy)
    return (path.exposure * allowed * rate).sum(axis=-1)
