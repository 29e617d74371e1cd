"""Where the sources are, and how strong: all over the universe, at one distance, or close by."""

from collections.abc import Mapping
from dataclasses import MISSING, Field
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.declaration import (
    NOT_NEGATIVE,
    Scalar,
    default_of,
    field_values,
    keys,
    option,
    parameter,
)
from uhecr_jax.core.errors import InputError
from uhecr_jax.parameters.undeclared import around
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.sources.discrete import Listed, PointAtDistance
from uhecr_jax.sources.discrete import PointAtRedshift as PointAtRedshift
from uhecr_jax.sources.discrete import Single as Single
from uhecr_jax.sources.evolution import INDEX, Evolution, as_evolution
from uhecr_jax.sources.placing import HUBBLE_DISTANCE as HUBBLE_DISTANCE
from uhecr_jax.sources.placing import POWER as _POWER
from uhecr_jax.sources.placing import Epochs as Epochs
from uhecr_jax.sources.placing import Placement as Placement

_SUBSTEPS = 16
_DENSITIES = (1e-10, 1e2)  # of sources, per Mpc³


class Diffuse(Placement):
    """Identical sources that fill the universe beyond `nearest_distance`."""

    emissivity_e44: Scalar | None = parameter(
        1e44, unit="erg / (Mpc3 yr)", symbol="L_0", decades=(1e40, 1e52), **_POWER
    )
    evolution_index: Scalar = parameter(0.0, symbol="m", step=1.0, **INDEX)
    evolution: Evolution | None = eqx.field(
        default=None, converter=as_evolution, metadata={"by_name": True}
    )
    nearest_distance: Scalar | None = parameter(
        None, range=around, unit="Mpc", symbol=r"d_\mathrm{min}", limits=NOT_NEGATIVE
    )
    source_density: float | None = option(None, unit="1 / Mpc3")

    def __check_init__(self) -> None:
        density, (least, most) = self.source_density, _DENSITIES
        if density is not None and not (
            isinstance(density, int | float) and least <= density <= most
        ):
            raise InputError(
                f"source_density is {density!r:.40}. Give the sources per Mpc³, from {least:g} to "
                f"{most:g}, and not its logarithm."
            )
        if isinstance(self.nearest_distance, int | float) and not self.nearest_distance:
            object.__setattr__(self, "nearest_distance", None)

    @property
    def power(self) -> Scalar | None:
        return self.emissivity_e44

    @property
    def nearest(self) -> Scalar | None:
        return self.nearest_distance

    def history(
        self, cosmology: Cosmology, clock: Epochs, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return the emissivity at each epoch over today's.

        What may have kinks or jumps is averaged over the two steps around the epoch, with the
        weight that linear interpolation gives it. The result is then smooth in where they lie.
        """
        lookback = clock.lookback[epochs]
        power_law = jnp.exp(self.evolution_index * jnp.asarray(lookback))
        if self.evolution is None and self.nearest_distance is None:
            return power_law
        neighbours = clock.lookback[np.clip(epochs[:, None] + [-1, 1], 0, clock.steps)]
        reach = (neighbours - lookback[:, None])[..., None]  # [epoch, side, 1]
        nearest = jnp.zeros(())
        if self.nearest_distance is not None:
            nearest = jnp.log1p(cosmology.redshift(self.nearest_distance))
        start, end = (
            jnp.maximum(jnp.asarray(lookback[:, None, None] + side), nearest)
            for side in (0 * reach, reach)
        )
        nodes, weights = np.polynomial.legendre.leggauss(max(clock.substeps, _SUBSTEPS))
        points = start + (end - start) * (nodes + 1) / 2
        hat = 1 - (points - lookback[:, None, None]) / np.where(reach == 0, 1.0, reach)
        factor = self.evolution_at(jnp.expm1(points))
        covered = (np.sign(reach) * (end - start) * weights * hat * factor).sum(axis=(1, 2))
        return power_law * covered / np.abs(reach).sum(axis=(1, 2))

    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        own = 0.0 if self.nearest_distance is None else self.nearest_distance
        return self.replaced(nearest_distance=jnp.maximum(own, distance))

    def evolution_at(self, z: Array) -> Array | float:
        """Return the factor besides (1 + z)^m."""
        if self.evolution is None:
            return 1.0
        self.evolution.require_unchanged(f"the evolution {type(self.evolution).__name__}")
        return self.evolution(z)

    @property
    def reach(self) -> float:
        return super().reach if self.evolution is None else self.evolution.z_max()


class Local(Placement):
    """Sources so near that nothing happens on the way. `flux` multiplies their spectrum."""

    is_propagated: ClassVar[bool] = False

    flux: Scalar = parameter(
        unit="1 / (eV km2 sr yr)",
        symbol="J_0",
        kind="power",
        linear=True,
        plausible=(0, 1e3),
        decades=(1e-26, 1e-4),
    )

    @property
    def power(self) -> Scalar:
        return self.flux

    @property
    def nearest(self) -> None:
        return None

    def history(
        self, cosmology: Cosmology, clock: Epochs, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return 1 today, and else 0."""
        return jnp.asarray(epochs == clock.steps, float)

    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        return self.replaced(flux=self.flux * (distance == 0))


Kinds = tuple[type[Placement], ...]
PLACEMENTS: Kinds = (Diffuse, PointAtDistance, PointAtRedshift, Listed)


def keys_of(kinds: Kinds) -> dict[str, Field]:
    """Return the keys of all these placements."""
    return {key: field for kind in kinds for key, field in keys(kind).items()}


def placement_kind(kinds: Kinds, given: Mapping[str, Any]) -> type[Placement]:
    """Return the first placement if it has all the given keys, else the one that they suit."""
    if given.keys() <= keys(kinds[0]).keys():
        return kinds[0]
    for kind in kinds:
        needed = {key for key, field in keys(kind).items() if default_of(field) is MISSING}
        if needed <= given.keys() <= keys(kind).keys():
            return kind
    if "catalogue" in given:
        raise InputError(
            "a catalogue needs a luminosity in erg/s, the sum over its sources, and may have a "
            f"blurring and a blurring_index. This one has {', '.join(given)}."
        )
    raise InputError(
        "a single source has a distance in Mpc or else a redshift, and a luminosity in erg/s. An "
        "emissivity, an evolution and a nearest_distance do not apply to it. This one has "
        f"{', '.join(given)}."
    )


def placed(
    emissivity: Any, evolution_index: Any, evolution: Any, nearest: Any, further: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a source's keys, without those of a `Diffuse` placement that are at their defaults."""
    given = {"emissivity": emissivity, "evolution_index": evolution_index}
    given |= {"evolution": evolution, "nearest_distance": nearest}
    defaults = dict(zip(given, (1e44, 0.0, None, None), strict=True))

    def is_default(key: str) -> bool:
        return type(given[key]) is type(defaults[key]) and given[key] == defaults[key]

    return {key: value for key, value in given.items() if not is_default(key)} | dict(further)


def place(kinds: Kinds, given: Mapping[str, Any], where: str) -> Placement:
    """Return the placement that a user's keys describe."""
    kind = placement_kind(kinds, given)
    return kind(**field_values(kind, given, where))
