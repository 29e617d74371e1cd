"""A population whose injection is the user's own function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import POWER_UNIT, in_unit
from uhecr_jax.physics.constants import ERG
from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.sources.evolution import Evolution
from uhecr_jax.sources.placement import placed
from uhecr_jax.sources.source import EMISSIVITY_UNIT, Source


class CustomPopulation(Source):
    """A population that injects any JAX function. A subclass of `Source` can do more.

    Args:
        name: It starts the names of its parameters.
        function: `function(nucleus, lg_energy, z, **parameters)` gets one `Nucleus`, lg(E / eV) and
            a redshift, and returns dN/dlnE.
        nuclei: The names of those that are injected.
        parameters: By name, any pytree of arrays, such as the weights of a neural network.
        emissivity: The sum over the nuclei at z = 0 is scaled to this, in erg / (Mpc³ yr). With
            None, the function is the number per Mpc³ and year, in units of 1e38.
        emissivity_above: The lg(E / eV) above which the power is counted.
        evolution_index: m: at redshift z the emissivity is (1 + z)^m times today's.
        evolution: A further factor: an `Evolution`, "sfr", "agn", or the fields of a
            `BrokenPowerLaw` as a dict.
        nearest_distance: No source is nearer than this, in comoving Mpc.
        **further: A `luminosity` in erg / s with a `distance` or a `redshift` makes one source.
            A `magnetic_horizon`, or False, replaces that of the propagation. With an
            `environment`, the function gives what is accelerated.
    """

    parameters: dict[str, Any] = eqx.field(kw_only=True, metadata={"inline": True, "by_name": True})
    function: Callable[..., ArrayLike] = eqx.field(static=True, kw_only=True, compare=False)
    constants: Any = eqx.field(static=True, kw_only=True, compare=False)  # no arrays: activations
    injected: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        name: str,
        function: Callable[..., ArrayLike],
        *,
        nuclei: Sequence[str],
        parameters: Mapping[str, Any] | None = None,
        emissivity: ArrayLike | None = 1e44,
        emissivity_above: float = 17.8,
        evolution_index: ArrayLike = 0.0,
        evolution: Evolution | str | Mapping[str, ArrayLike] | None = None,
        nearest_distance: ArrayLike | None = None,
        **further: Any,
    ) -> None:
        if unknown := further.keys() - {"magnetic_horizon", "environment", *self.placement_keys()}:
            raise InputError(
                f'population "{name}": no key "{min(unknown)}". A function\'s go in parameters.'
            )
        arrays, constants = eqx.partition(dict(parameters or {}), eqx.is_array_like)
        leaves, structure = jax.tree.flatten(constants)
        super().__init__(
            name, function=function, constants=(structure, tuple(leaves)), injected=tuple(nuclei),
            fractions={}, emissivity_above=emissivity_above,
            **placed(emissivity, evolution_index, evolution, nearest_distance, further),
        )  # fmt: skip
        self.parameters = jax.tree.map(lambda x: in_unit(x, "", f'a parameter of "{name}"'), arrays)

    @property
    def nucleus_names(self) -> tuple[str, ...]:
        return self.injected

    def has_users_code(self) -> bool:
        return True

    def shape(self, nucleus: Nucleus, lg_energy: Array, z: Array) -> ArrayLike:
        parameters = eqx.combine(self.parameters, jax.tree.unflatten(*self.constants))
        return self.function(nucleus, lg_energy, z, **parameters)

    def amplitudes(self) -> Float[Array, " nucleus"]:
        """Return the emissivity in 1e44 erg / (Mpc³ yr), which all the nuclei share."""
        power = self.placement.power
        return jnp.full(len(self.nuclei), 1.0 if power is None else power)

    def unit_spectrum(
        self, lg_energy: Float[Array, "nucleus energy"], z: Float[Array, " z"]
    ) -> Float[Array, "z nucleus energy"]:
        """Return the function's values per km³ and Gyr."""
        if self.placement.power is None:
            return self._shapes(lg_energy, z) * (1e38 / POWER_UNIT * EMISSIVITY_UNIT / ERG)
        power_eev = self._energy_by_node()[1].sum()
        return self._shapes(lg_energy, z) / power_eev * (EMISSIVITY_UNIT / 1e18)

    def flaw(self) -> str | None:
        return None if self.placement.power is None else super().flaw()
