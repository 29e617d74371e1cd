"""What surrounds a source: the photons that break nuclei up, and the fields that hold them."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.alike import on_grids
from uhecr_jax.core.declaration import Scalar, field_values, option, parameter, require_declared
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Extensible, overrides
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.physics.photon_fields import BOLTZMANN, TabulatedField

CITATION = "Unger, Farrar and Anchordoqui, Phys. Rev. D 92 (2015) 123001"
LG_SCALES = (-3.0, 1.0)  # of the photons' energy in eV, for which the rates are tabulated
_LG_LAST_PHOTON, _LAST_WIDTH = 2.0, 0.05  # a power law ends at 100 eV, within this many dex
_INDICES = {"index_below": 1.5, "index_above": -2.0}


class Environment(Extensible):
    """A leaky box round each source. Give it to a population as its `environment`.

    For a field or an escape law of your own, declare its parameters and write `photons` or
    `escape_time`.

    Args:
        **given: `lg_escape_ratio` is lg(τ_esc / τ_int) for iron at 10^19 eV, and τ_esc goes as the
            rigidity to the power `escape_index`. The photons are a black body of `temperature` in
            K; or a power law that breaks at `peak_energy` in eV, from `index_below` (1.5) to
            `index_above` (−2); or a `TabulatedField` as the `file`, taken at z = 0.

    Examples:
        >>> import uhecr_jax as uj
        >>> box = uj.Environment(peak_energy=0.1, lg_escape_ratio=2.5, escape_index=-0.8)
        >>> print(box.index_above)
        -2.0
    """

    lg_escape_ratio: Scalar = parameter(
        range=(0, 4.5), symbol=r"\lg r_\mathrm{esc}", limits=(-20, 6), step=0.1
    )
    escape_index: Scalar | None = parameter(
        None, range=(-1.5, 0), symbol=r"\delta_\mathrm{esc}", limits=(-2.5, 1), step=0.1
    )
    temperature: Scalar | None = parameter(
        None, range=(50, 5000), unit="K", symbol="T", limits=(30, 1e5)
    )
    peak_energy: Scalar | None = parameter(
        None, range=(0.01, 1), unit="eV", symbol=r"\varepsilon_0", limits=(2e-3, 9)
    )
    index_below: Scalar | None = parameter(
        None, range=(0, 3), symbol=r"\alpha_\gamma", limits=(-3, 6), step=0.1
    )
    index_above: Scalar | None = parameter(
        None, range=(-4, -1), symbol=r"\beta_\gamma", limits=(-8, 2), step=0.1
    )
    file: TabulatedField | None = option(None)

    def __init__(self, **given: Any) -> None:
        require_declared(type(self))
        values = field_values(type(self), given, "environment")
        if values["peak_energy"] is not None and not _has_own_photons(self):
            values |= {key: index for key, index in _INDICES.items() if values[key] is None}
        for key, value in values.items():
            setattr(self, key, value)

    def __check_init__(self) -> None:
        if self.escape_index is None and not overrides(self, Environment, "escape_time"):
            raise InputError("environment: escape_index is missing. Give it, such as -0.8.")
        if not isinstance(self.file, TabulatedField | None):
            raise InputError("environment: in Python, the file is a uj.TabulatedField.")
        if _has_own_photons(self):
            if self.file is not None:
                raise InputError(f"{type(self).__name__} has its own photons. Leave out the file.")
            return
        if sum(key is not None for key in (self.temperature, self.peak_energy, self.file)) != 1:
            raise InputError(
                "environment: give its photons in one way: a temperature in K, a peak_energy in "
                "eV, or a file."
            )
        has_index = self.index_below is not None or self.index_above is not None
        if has_index and self.peak_energy is None:
            raise InputError("environment: index_below and index_above go with a peak_energy.")

    def photons(self, energy: Array) -> ArrayLike:
        """Return dn/dε at one energy in eV, up to a factor."""
        if self.file is not None:
            known = self.file.energy
            ln_density = np.log(self.file.proper_density(known, 0.0))
            return jnp.exp(jnp.interp(jnp.log(energy), np.log(known), ln_density, -np.inf, -np.inf))
        x = energy / energy_scale(self)
        if self.peak_energy is None:
            return planck_shape(x, jnp)
        # A short ramp, so that the rates stay smooth as the peak moves under a fixed end
        left = ((_LG_LAST_PHOTON - jnp.log10(energy)) / _LAST_WIDTH + 0.5).clip(0, 1)
        index = jnp.where(x < 1, self.index_below, self.index_above)  # type: ignore[arg-type]
        return jnp.exp(index * jnp.log(x)) * left**2 * (3 - 2 * left)

    def escape_time(self, nucleus: Nucleus, lg_energy: Array) -> ArrayLike:
        """Return τ_esc of one nucleus at one lg(E / eV), up to a factor that all nuclei share."""
        lg_rigidity = lg_energy - jnp.log10(nucleus.charge)
        return jnp.exp(LN10 * self.escape_index * (lg_rigidity - 18))  # type: ignore[operator]

    def probe(self, x: Array, z: Array) -> Any:
        nuclei = [Nucleus(mass, (mass + 1) // 2) for mass in (1, 4, 14, 28)] + [Nucleus(56, 26)]
        photons = self.photons(x) if self.file is None else None
        return photons, [self.escape_time(nucleus, z) for nucleus in nuclei]


def energy_scale(environment: Environment) -> Any:
    """Return ε₀ in eV. The photons are sampled at fixed multiples of it, so it may be a kink."""
    if environment.peak_energy is not None:
        return environment.peak_energy
    return 1.0 if environment.temperature is None else BOLTZMANN * environment.temperature


def is_black_body(environment: Environment) -> bool:
    """Return whether the photons have the `planck_shape`."""
    return environment.temperature is not None and not _has_own_photons(environment)


def _has_own_photons(environment: Environment) -> bool:
    return overrides(environment, Environment, "photons")


def photon_numbers(environment: Environment, lg_x: np.ndarray, step: float) -> Float[Array, " x"]:
    """Return the photons in a `step` of lg ε round each lg(ε / ε₀), up to a factor."""
    if (table := environment.file) is not None:  # from its integral, which misses no narrow line
        lower, upper = (table.tail(10 ** (lg_x + side * step), 0.0) for side in (-0.5, 0.5))
        numbers = (lower - upper) * 100**lg_x
        return jnp.asarray(numbers / (numbers.max() or 1.0))
    energy = energy_scale(environment) * jnp.asarray(10**lg_x)

    def density(energy: Array) -> Array:
        return jnp.asarray(environment.photons(energy), float).reshape(())

    return jnp.vectorize(density)(energy) * 10**lg_x


def escape_times(
    environment: Environment, nuclei: Sequence[Nucleus], lg_energy: np.ndarray
) -> Float[Array, "nucleus energy"]:
    """Return τ_esc of each nucleus on its row of lg(E / eV), up to a factor."""
    if not overrides(environment, Environment, "escape_time"):
        together: Any = Nucleus(*np.array(nuclei, float).T[..., None])
        return jnp.asarray(environment.escape_time(together, jnp.asarray(lg_energy)))

    def at(nucleus: Nucleus, lg_energy: Array, _: Array) -> Array:
        return jnp.asarray(environment.escape_time(nucleus, lg_energy), float).reshape(())

    functions = [partial(at, nucleus) for nucleus in nuclei]
    return on_grids(functions, jnp.asarray(lg_energy), jnp.zeros(1))[0]


def planck_shape(x: Any, xp: Any) -> Any:
    """Return dn/dε at ε = x k T, up to a factor."""
    return x**2 / xp.expm1(xp.minimum(x, 80.0)) * (x < 80)


def as_environment(given: Any) -> Environment | None:
    if isinstance(given, Mapping):
        return Environment(**given)
    if not isinstance(given, Environment | None):
        raise InputError("environment: give a uj.Environment, or its keys as a dict.")
    return given
