"""The integral over redshift that every density of the trajectory and combined methods is.

The two differ only in the paths along which they take it (Eqs. 14, 20, 26 and 34).
"""

import abc
import math
from functools import partial
from typing import get_args

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.pytree import Module
from uhecr_jax.paper.methods import limits
from uhecr_jax.paper.methods.characteristics import Path, follow
from uhecr_jax.paper.methods.generation import Shift, to_primary
from uhecr_jax.paper.methods.limits import Curves, Lines, Rows
from uhecr_jax.paper.methods.losses import Losses
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.nuclei import lg_rest_energy
from uhecr_jax.sources.evolution import evolution_factor
from uhecr_jax.sources.source import Source

ByMass = Float[Array, "mass gamma"]
_TAIL = 1.0  # dex that a cutoff needs below the highest Γ


class Method(Module):
    """Densities today, as dn/dlnΓ per km³, with one row for each of `losses.chain.masses`.

    `lg_gamma` is one list for all the rows, or one for each. With `blur` in dex, a sharp cutoff is
    averaged over cells of that width. Without `links`, trajectories are explosive (Eq. 13).
    """

    losses: Losses
    links: Shift | None

    @abc.abstractmethod
    def primary_paths(self, rows: Rows, lg_gamma: Lines) -> Path:
        """Return the paths of nuclei, or protons, that arrive as they were injected."""

    @abc.abstractmethod
    def secondary_paths(self, primary: int, lg_gamma: Lines) -> Path:
        """Return the paths of the daughter of each nucleus in the chain."""

    @abc.abstractmethod
    def proton_paths(self, primary: int, lg_gamma: Lines) -> Path:
        """Return the paths of the protons from each nucleus in the chain."""

    def primaries(self, source: Source, lg_gamma: ArrayLike, blur: ArrayLike = 0.0) -> ByMass:
        """Return the density of the particles that arrive as they were injected."""
        source, lines = homogeneous(source), self._by_mass(lg_gamma)
        density = jnp.zeros_like(lines)
        for index, primary in enumerate(source.nuclei):
            row = self.losses.chain.row(primary.mass)
            path = self.primary_paths(jnp.array([row]), lines[row, None])
            density = density.at[row].set(integrate(self.losses, source, index, path, blur)[0])
        return density

    def secondaries(self, source: Source, lg_gamma: ArrayLike, blur: ArrayLike = 0.0) -> ByMass:
        """Return the density of the secondary nuclei."""
        return self._products(False, source, lg_gamma, blur)

    def protons(self, source: Source, lg_gamma: ArrayLike, blur: ArrayLike = 0.0) -> ByMass:
        """Return the density of the protons that were born together with each A."""
        return self._products(True, source, lg_gamma, blur)

    def density(self, source: Source, lg_gamma: ArrayLike, blur: ArrayLike = 0.0) -> ByMass:
        """Return the density of every mass number, with all protons in the last row (Eq. 29)."""
        lines = self._by_mass(lg_gamma)
        density = self.primaries(source, lines, blur) + self.secondaries(source, lines, blur)
        return density.at[-1].add(self.protons(source, lines[-1], blur).sum(axis=0))

    @property
    def parents(self) -> Rows:
        """The rows of all the nuclei. Their daughters are one row further."""
        return jnp.arange(len(self.losses.chain.masses) - 1)

    @property
    def nucleons(self) -> Rows:
        """The proton's row, once for each parent."""
        return jnp.full_like(self.parents, len(self.parents))

    def parent_curves(self) -> Curves:
        """Return Γc(z) of each parent. Below it, its daughter is not made (Eq. 11)."""
        return limits.critical_curves(self.losses, self.parents)

    def ancestor_curves(self, primary: int) -> Curves:
        """Return the highest Γc(z) from the primary down to each parent.

        Below it no proton is freed: the nucleons stay in a stable ancestor, such as ⁴He.
        """
        descends = self.parents[:, None] >= self.losses.chain.row(primary)
        return jax.lax.cummax(jnp.where(descends, self.parent_curves(), 0.0))

    def secondary_limits(self, lg_gamma: Lines) -> tuple[Lines, Lines]:
        """Return z_min and z_{A+1} of each parent's daughter."""
        daughters = self.parents + 1
        z_min = limits.critical_redshift(self.losses, daughters, self.parent_curves(), lg_gamma)
        return z_min, limits.next_mass_redshift(self.losses, daughters, lg_gamma)

    def generation_redshift(self, primary: int, lg_gamma: Lines) -> Lines:
        """Return z_{A0}, where the trajectory of each parent's daughter reaches the primary."""
        z_next = jnp.maximum(*self.secondary_limits(lg_gamma))
        stable = self.losses.without_decay()
        path = paths(stable, self.parents + 1, lg_gamma, z_next, self.losses.z_max)
        lookback = path.lookback + self.shift(primary, path.lookback, path.ln_gamma).lookback
        return jnp.expm1(lookback[..., 0])

    def shift(self, primary: int, lookback: Array, ln_gamma: Array) -> Shift:
        """Return the shift from the decay of each parent back to the generation of the primary."""
        if self.links is None:
            return Shift(*[jnp.zeros_like(lookback)] * 3)
        row = self.losses.chain.row(primary)
        return to_primary(self.losses, self.links, row, lookback, ln_gamma)

    def generation_limit(self, primary: int, lg_gamma: Lines, lg_gamma_max: float) -> Lines:
        """Return the redshift beyond which a proton's primary would have been above Γmax."""
        path = paths(self.losses, self.nucleons, lg_gamma, 0.0, self.losses.z_max)
        ln_gamma = path.ln_gamma + self.shift(primary, path.lookback, path.ln_gamma).ln_gamma
        limit = jnp.vectorize(jnp.interp, signature="(),(n),(n)->()")
        return jnp.expm1(limit(LN10 * lg_gamma_max, ln_gamma, path.lookback))

    def _by_mass(self, lg_gamma: ArrayLike) -> ByMass:
        lines = jnp.atleast_1d(jnp.asarray(lg_gamma, float))
        return jnp.broadcast_to(lines, (len(self.losses.chain.masses), lines.shape[-1]))

    def _products(
        self, are_protons: bool, source: Source, lg_gamma: ArrayLike, blur: ArrayLike
    ) -> ByMass:
        paths_of = self.proton_paths if are_protons else self.secondary_paths
        source, lines = homogeneous(source), self._by_mass(lg_gamma)
        density = jnp.zeros_like(lines)
        for index, primary in enumerate(source.nuclei):
            number = self.losses.chain.yields(primary.mass)[are_protons][1:, None]
            if number.any():
                path = paths_of(primary.mass, lines[1:])
                path = generated(path, self.shift(primary.mass, path.lookback, path.ln_gamma))
                made = number * integrate(self.losses, source, index, path, blur)
                density = density.at[1:].add(made)
        return density


def check_choice(key: str, choice: str, choices: object) -> None:
    """Refuse a choice that a `Literal` does not list."""
    if choice not in get_args(choices):
        raise InputError(f'{key}: there is no "{choice}". {suggest(choice, get_args(choices))}')


def paths(losses: Losses, rows: Rows, lg_gamma: Lines, z_min: ArrayLike, z_max: ArrayLike) -> Path:
    """Return the paths between two limits, each of which may be one number for all."""
    ends = (jnp.full(lg_gamma.shape, z, float) for z in (z_min, z_max))
    return follow(losses, rows[:, None], lg_gamma, *ends)


def homogeneous(source: Source) -> Source:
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


def _injection(source: Source, index: int, lg_energy: Array, lookback: Array) -> Array:
    """Return dN/dlnΓ per km³ and Gyr of one of a source's nuclei, point by point."""

    def at(lg_e: Array, z: Array) -> Array:
        return source.spectrum(jnp.full((len(source.nuclei), 1), lg_e), z)[index, 0]

    z = jnp.expm1(lookback)
    rate = jnp.vectorize(at)(lg_energy, z) * jnp.exp(source.evolution_index * lookback)
    return rate * evolution_factor(source.evolution, z)


@partial(jax.jit, static_argnames="index")
def integrate(losses: Losses, source: Source, index: int, path: Path, blur: ArrayLike) -> Array:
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
