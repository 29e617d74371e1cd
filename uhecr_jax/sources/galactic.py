"""The end of the Galactic cosmic rays, which reach Earth unchanged."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LN10
from uhecr_jax.sources.placement import Kinds, Local
from uhecr_jax.sources.power_law import PowerLaw
from uhecr_jax.support.declaration import Scalar, option, parameter
from uhecr_jax.support.errors import InputError
from uhecr_jax.support.units import LG_EV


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
