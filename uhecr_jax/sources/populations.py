"""Power-law sources: populations that fill the universe, and single sources."""

from collections.abc import Mapping
from typing import Any

from jax.typing import ArrayLike

from uhecr_jax.sources.evolution import Evolution
from uhecr_jax.sources.placement import _placed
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
            **_placed(emissivity, evolution_index, evolution, nearest_distance, further),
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
