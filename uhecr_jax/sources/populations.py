"""Power-law sources: populations that fill the universe, single sources, and the Galaxy's."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import Scalar, option, parameter
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import LG_EV
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LN10
from uhecr_jax.sources.evolution import Evolution
from uhecr_jax.sources.placement import Kinds, Local, placed
from uhecr_jax.sources.power_law import PowerLaw


class Population(PowerLaw):
    """Identical sources that fill the universe, and inject a power law with a cutoff.

    Args:
        name: It starts the names of its parameters.
        gamma: The index γ in dN/dE ∝ E^-γ.
        lg_rigidity_cutoff: lg(R / V).
        fractions: By nucleus, its share of the energy above `emissivity_above`.
        emissivity: The energy injected today, in erg / (Mpc³ yr).
        emissivity_above: The lg(E / eV) above which the power is counted.
        cutoff: "broken-exponential", "exponential", "sech" or "sharp".
        evolution_index: m: at redshift z the emissivity is (1 + z)^m times today's.
        evolution: A further factor: an `Evolution`, "sfr", "agn", or the fields of a
            `BrokenPowerLaw` as a dict.
        nearest_distance: No source is nearer than this, in comoving Mpc.
        **further: `cutoff_sharpness`, `charge_index`, `mass_index` and `rigidity_spread_index`
            shape the cutoff. `fractions_at` makes the fractions shares of the number at that lg(E /
            eV). A `luminosity` with a `distance` or a `redshift` makes it one source, and with
            a `catalogue` several, whose arrival directions have a `blurring` and a
            `blurring_index`. A `source_density`, per Mpc³, is for realisations. A
            `magnetic_horizon`, or False, replaces that of the propagation. An `environment` lies
            between the accelerator and the propagation.

    Examples:
        >>> import uhecr_jax as uj
        >>> fractions = {"He": 0.4, "N": 0.6}
        >>> source = uj.Population("a", gamma=-1.0, lg_rigidity_cutoff=18.2, fractions=fractions)
        >>> [nucleus.charge for nucleus in source.nuclei]
        [2, 7]
    """

    def __init__(
        self,
        name: str,
        *,
        gamma: ArrayLike,
        lg_rigidity_cutoff: ArrayLike,
        fractions: Mapping[str, ArrayLike],
        emissivity: ArrayLike = 1e44,
        emissivity_above: float = 17.8,
        cutoff: str = "broken-exponential",
        evolution_index: ArrayLike = 0.0,
        evolution: Evolution | str | Mapping[str, ArrayLike] | None = None,
        nearest_distance: ArrayLike | None = None,
        **further: Any,
    ) -> None:
        super().__init__(
            name, gamma, lg_rigidity_cutoff, fractions, cutoff, emissivity_above,
            **placed(emissivity, evolution_index, evolution, nearest_distance, further),
        )  # fmt: skip


class SingleSource(PowerLaw):
    """One steady source of a power law with a cutoff. Its flux is averaged over the whole sky.

    Args:
        name: It starts the names of its parameters.
        gamma: The index γ in dN/dE ∝ E^-γ.
        lg_rigidity_cutoff: lg(R / V).
        fractions: By nucleus, its share of the energy above `emissivity_above`.
        distance: Comoving, in Mpc.
        redshift: In place of the distance.
        luminosity: The energy injected, in erg / s.
        emissivity_above: The lg(E / eV) above which the power is counted.
        cutoff: "broken-exponential", "exponential", "sech" or "sharp".
        **further: `cutoff_sharpness`, `charge_index`, `mass_index` and `rigidity_spread_index`
            shape the cutoff. `fractions_at` makes the fractions shares of the number at that lg(E /
            eV). An `environment` lies between the accelerator and the propagation. `ra` and `dec`,
            in degrees, place it on the sky, where it has a `blurring` and a `blurring_index`.
    """

    def __init__(
        self,
        name: str,
        *,
        gamma: ArrayLike,
        lg_rigidity_cutoff: ArrayLike,
        fractions: Mapping[str, ArrayLike],
        distance: ArrayLike | None = None,
        redshift: ArrayLike | None = None,
        luminosity: ArrayLike,
        emissivity_above: float = 17.8,
        cutoff: str = "broken-exponential",
        **further: Any,
    ) -> None:
        position = {"distance": distance, "redshift": redshift}
        further |= {key: value for key, value in position.items() if value is not None}
        super().__init__(
            name, gamma, lg_rigidity_cutoff, fractions, cutoff, emissivity_above,
            luminosity=luminosity, **further,
        )  # fmt: skip


class Galactic(PowerLaw):
    """J = `flux` × share × (E / 10^`flux_at`)^-γ cutoff(E / Z R) at Earth, for each nucleus.

    Args:
        name: It starts the names of the parameters.
        gamma: The index γ.
        lg_rigidity_cutoff: lg(R / V).
        fractions: By nucleus, its share of `flux`.
        flux: Of the power law without its cutoff, in 1 / (eV km² sr yr).
        flux_at: The lg(E / eV) at which it has that flux.
        cutoff: As in a `Population`.
        **further: The other keys of a population's cutoff, such as `cutoff_sharpness`.
    """

    placements: ClassVar[Kinds] = (Local,)
    unused_keys: ClassVar[tuple[str, ...]] = (
        "emissivity_above",
        "fractions_at",
        "magnetic_horizon",
        "environment",
    )

    gamma: Scalar = parameter(range=(1, 5), symbol=r"\gamma", step=0.1, plausible=(-15, 15))
    lg_rigidity_cutoff: Scalar = parameter(
        range=(15.5, 19), unit="dex(V)", symbol=r"\lg R", step=0.1, plausible=(14, 23)
    )
    flux_at: float = option(unit=LG_EV, plausible=(12, 22))

    def __init__(
        self,
        name: str,
        *,
        gamma: ArrayLike,
        lg_rigidity_cutoff: ArrayLike,
        fractions: Mapping[str, ArrayLike],
        flux: ArrayLike,
        flux_at: float,
        cutoff: str = "broken-exponential",
        **further: Any,
    ) -> None:
        if unused := sorted(further.keys() & self.unused_keys):
            raise InputError(f'"{name}": a Galactic component has no {unused[0]}. Leave it out.')
        super().__init__(
            name, gamma, lg_rigidity_cutoff, fractions, cutoff, flux=flux, flux_at=flux_at,
            **further,
        )  # fmt: skip

    def unit_spectrum(
        self, lg_energy: Float[Array, "nucleus energy"], z: Float[Array, " z"]
    ) -> Float[Array, "#z nucleus energy"]:
        """Return dn/dlnE per km³ of each nucleus, for a flux of 1."""
        ln_scale = LN10 * self.flux_at - math.log(INTENSITY_PER_DENSITY)
        ln_power_law = (1 - self.gamma) * LN10 * (lg_energy - self.flux_at)
        ln_cutoff = self._cutoff.ln(LN10 * (lg_energy - self.lg_break()[:, None]))
        return jnp.exp(ln_scale + ln_power_law + ln_cutoff)[None]

    def check_values(self) -> None:
        """Its flux is finite whatever its energy sums to."""
        if self._has_own_shape:
            raise InputError("a Galactic component keeps its shape. Write unit_spectrum instead.")

    def flaw(self) -> None:
        return None
