"""The chain A0 → A0 - 1 → … → 1, with its rates on the CMB as smooth functions of Γ and z."""

from dataclasses import dataclass
from itertools import pairwise

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from scipy.interpolate import CubicSpline

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.machine import require_float64
from uhecr_jax.core.pytree import Module
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.networks.cross_sections import CrossSections
from uhecr_jax.physics.networks.isotopes import Isotopes
from uhecr_jax.physics.nuclei import BY_MASS, IRON
from uhecr_jax.physics.pair_production import pair_factor, pair_loss
from uhecr_jax.physics.photon_fields import CMB
from uhecr_jax.physics.photopion import sophia
from uhecr_jax.physics.propagation import Propagation

_SPACING = 0.01 * LN10
_KNOTS = 5.0 * LN10 + _SPACING * np.arange(1301)  # ln((1 + z) Γ)
_FLOOR = 1e-30  # per Gyr; it gives a logarithm to the rates below their thresholds


@dataclass(frozen=True)
class Chain:
    """Mass numbers from the heaviest down to 1. Each row is the daughter of the row before it.

    The decay that makes a row leaves `daughters` of it and `nucleons` beside them: one and one,
    but for ⁹Be → 2 ⁴He + N, and for D → 2 N, whose nucleons are both counted in `nucleons`.
    """

    masses: tuple[int, ...]
    daughters: tuple[float, ...]
    nucleons: tuple[float, ...]

    @classmethod
    def of(cls, network: CrossSections, heaviest: int) -> "Chain":
        """Return the chain from `heaviest` down, or refuse a network that branches."""
        if heaviest > max(network.masses[0], IRON.mass):
            raise InputError('the paper\'s methods follow no nucleus beyond iron. Use "cke".')
        masses = (*(mass for mass in network.masses if mass <= heaviest), 1)
        daughters, nucleons = [0.0], [0.0]
        for parent, daughter in pairwise(masses):
            for channel in network.of(parent):
                products = network.products(channel)
                emits_one = channel.branching == {1: 1} and not channel.alphas
                if not emits_one or products.keys() != {daughter, 1}:
                    raise InputError(
                        f"{network.name}: A = {parent} does not always lose just one nucleon, and "
                        "the paper's methods follow one chain A → A - 1. "
                        'Set cross_sections = "psb-one-nucleon", or use the method "cke".'
                    )
            daughters.append(products[daughter] if daughter > 1 else 0.0)
            nucleons.append(products[1])
        return cls(masses, tuple(daughters), tuple(nucleons))

    def row(self, mass: int) -> int:
        """Return the place of a mass number."""
        if mass not in self.masses:
            raise InputError(
                f"A = {mass} is not in the chain, which holds {', '.join(map(str, self.masses))}."
            )
        return self.masses.index(mass)

    def yields(self, primary: int) -> tuple[Float[np.ndarray, " mass"], Float[np.ndarray, " mass"]]:
        """Return how many nuclei of each row one primary leaves, and the nucleons with them."""
        nuclei, nucleons = np.zeros((2, len(self.masses)))
        parents = 1.0
        for row in range(self.row(primary) + 1, len(self.masses)):
            nuclei[row], nucleons[row] = parents * self.daughters[row], parents * self.nucleons[row]
            parents = nuclei[row]
        return nuclei, nucleons


class Losses(Module):
    """The rates per Gyr along a chain of nuclei, for the paper's methods.

    Methods take the `row` of a nucleus in `chain`, ln Γ and the lookback ln(1 + z), and broadcast
    them. Nothing is injected above `z_max`.

    Args:
        propagation: The physics between the sources and Earth.
        heaviest: The mass number at which the chain starts. It ends at the proton.
        lg_gamma_max: Nothing is injected above this lg Γ. A cutoff within a decade of it gives NaN.
    """

    ln_loss: Float[Array, "mass knot 4"]
    ln_decay: Float[Array, "mass knot 4"]
    cross_section_scale: Array
    cosmology: Cosmology
    chain: Chain = eqx.field(static=True)
    z_max: float = eqx.field(static=True)
    lg_gamma_max: float = eqx.field(static=True)
    lg_gamma_threshold: float = eqx.field(static=True)

    def __init__(
        self, propagation: Propagation, heaviest: int = IRON.mass, lg_gamma_max: float = 13.5
    ) -> None:
        _check(propagation)
        network = small_network(propagation.network())
        self.chain = Chain.of(network, heaviest)
        factors = [pair_factor(BY_MASS[mass]) for mass in self.chain.masses]
        loss = np.outer(factors, _today(pair_loss())) * propagation.pair_production
        if propagation.photopion == "continuous":
            loss[-1] += _today(sophia().energy_loss())[0]
        decay = _today(network.disintegration(self.chain.masses))
        self.ln_loss, self.ln_decay = _spline(loss), _spline(decay)
        self.cross_section_scale = jnp.asarray(propagation.cross_section_scale, float)
        self.cosmology, self.z_max = propagation.cosmology, propagation.z_max
        self.lg_gamma_max = lg_gamma_max
        self.lg_gamma_threshold = float(_KNOTS[np.argmax((decay > 1e-12).any(axis=0))] / LN10)

    def hubble(self, lookback: ArrayLike) -> Array:
        """Return the adiabatic losses, H (Eq. 4)."""
        return self.cosmology.hubble_rate(jnp.expm1(lookback))

    def loss(self, row: ArrayLike, ln_gamma: ArrayLike, lookback: ArrayLike) -> tuple[Array, Array]:
        """Return β = -dlnΓ/dt to pairs, and to pions for a proton (Eq. 6), and dlnβ/dlnΓ."""
        return _redshifted(self.ln_loss, row, ln_gamma, lookback)

    def decay(self, row: ArrayLike, ln_gamma: ArrayLike, lookback: ArrayLike) -> Array:
        """Return 1/τ_A (Eqs. 12 and 19)."""
        return self.cross_section_scale * _redshifted(self.ln_decay, row, ln_gamma, lookback)[0]

    def ln_critical(self, row: ArrayLike, lookback: ArrayLike) -> Array:
        """Return ln Γc, the lowest Γ at which τ_A = τ_Γ (Eq. 8). It is 10^18 / (1 + z) if none."""
        expansion = (self.hubble(lookback) * jnp.exp(-3 * jnp.asarray(lookback)))[..., None]
        decay = self.cross_section_scale * jnp.exp(self.ln_decay[row, :, 0]) + _FLOOR
        excess = jnp.log(decay / (jnp.exp(self.ln_loss[row, :, 0]) + expansion))
        first = jnp.argmax(excess > 0, axis=-1)
        below, above = jnp.unstack(
            jnp.take_along_axis(excess, first[..., None] + np.array([-1, 0]), axis=-1), axis=-1
        )
        crosses = first > 0
        place = first - above / jnp.where(crosses, above - below, 1.0)
        return jnp.where(crosses, _KNOTS[0] + _SPACING * place, _KNOTS[-1]) - lookback

    def without_decay(self) -> "Losses":
        """Return the same losses of Γ for nuclei that never disintegrate."""
        return eqx.tree_at(lambda losses: losses.cross_section_scale, self, jnp.zeros(()))


def critical_lorentz_factor(losses: Losses, mass: int, z: ArrayLike = 0.0) -> Array:
    """Return Γc(z), below which a nucleus slows down sooner than it disintegrates (Eq. 8).

    Args:
        losses: The rates along the chain of nuclei.
        mass: The mass number.
        z: The redshift.
    """
    return jnp.exp(jax.jit(Losses.ln_critical)(losses, losses.chain.row(mass), jnp.log1p(z)))


def _today(interaction: Interaction) -> Float[np.ndarray, "channel knot"]:
    return interaction.total_rate([CMB], _KNOTS / LN10)[0]


def _spline(rate: Float[np.ndarray, "mass knot"]) -> Float[Array, "mass knot 4"]:
    """Return the cubic in each interval of ln(rate), with the constant term first."""
    spline = CubicSpline(np.arange(len(_KNOTS)), np.log(rate + _FLOOR), axis=1)
    return jnp.asarray(spline.c[::-1].transpose(2, 1, 0))


def _redshifted(
    spline: Array, row: ArrayLike, ln_gamma: ArrayLike, lookback: ArrayLike
) -> tuple[Array, Array]:
    """Return (1 + z)³ β0((1 + z) Γ), which is Eq. 3, and its logarithmic slope."""
    intervals = spline.shape[1]
    place = jnp.clip((jnp.add(ln_gamma, lookback) - _KNOTS[0]) / _SPACING, 0, intervals - 1e-6)
    knot = place.astype(int)
    x = place - knot
    a, b, c, d = (spline.ravel()[4 * (row * intervals + knot) + power] for power in range(4))
    rate = jnp.exp(3 * lookback + a + x * (b + x * (c + x * d)))
    return rate, (b + x * (2 * c + 3 * x * d)) / _SPACING


def refuse_fields(propagation: Propagation) -> None:
    """Refuse a magnetic horizon, further photon fields and processes, which the paper has not."""
    for what, given in (
        ("magnetic horizon", propagation.magnetic_horizon),
        ("further photon fields", propagation.fields),
        ("processes of your own", propagation.processes),
    ):
        if given:
            raise InputError(f'the paper\'s methods have no {what}. Use the method "cke".')


def small_network(network: CrossSections | Isotopes) -> CrossSections:
    """Return the network, if it has one nucleus for each mass number as the paper's has."""
    if isinstance(network, Isotopes):
        raise InputError(
            f"{network.name} have every isotope, and the paper's methods follow one chain "
            'A → A - 1. Set cross_sections = "psb-one-nucleon", or use the method "cke".'
        )
    return network


def _check(propagation: Propagation) -> None:
    refuse_fields(propagation)
    where, otherwise = "the trajectory and combined methods", 'or use the method "cke".'
    if propagation.ebl != "none":
        raise InputError(f'{where} are defined on the CMB alone. Set ebl = "none", {otherwise}')
    if propagation.photopion == "stochastic":
        raise InputError(
            f'{where} need continuous losses. Set photopion = "continuous", {otherwise}'
        )
    require_float64(f"{where} resolve lifetimes of 1e-7 Hubble times, which float32 cannot.")
